"""Transition path theory: the flux of the paths from one set of states straight to another."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from markovgraph._support.summaries import Columns, Row, Summary, Tabular
from markovgraph._support.types import Bools, Floats, Ints, State
from markovgraph.exact.equilibrium import ROUND_OFF, jump_law, step_rates, time_shares
from markovgraph.exact.passage import solve_committor, two_sets
from markovgraph.network.edges import Edges
from markovgraph.network.network import Network, as_network, network_from
from markovgraph.network.pieces import require_connected
from markovgraph.network.reversibility import Reversible
from markovgraph.network.scaled import Scaled
from markovgraph.reduction.differences import differences
from markovgraph.reduction.factors import Factors, beyond_range
from markovgraph.reduction.gauge import balance_if_any
from markovgraph.reduction.plan import MAX_MEMORY
from markovgraph.reduction.states import States, keyed


@dataclass(frozen=True, eq=False)
class ReactiveFlux(Tabular):
    """The paths that leave the sources and reach the targets before they return to them."""

    total: float
    """How many such paths there are per unit of time."""
    rate: float
    """`total` over the share of the time in which the sources were visited last: k(A → B)."""
    reverse_rate: float
    """The same for the targets: k(B → A)."""
    forward_committor: Mapping[State, float] = field(repr=False)
    """The chance of reaching the targets before the sources."""
    backward_committor: Mapping[State, float] = field(repr=False)
    """The chance of having come from the sources rather than from the targets."""
    flux: Mapping[tuple[State, State], float] = field(repr=False)
    """How often such paths step from u to v, keyed by ``(u, v)``, wherever they do."""
    net_flux: Mapping[tuple[State, State], float] = field(repr=False)
    """The flux from u to v less that from v to u, wherever this is positive."""

    @property
    def rows(self) -> Sequence[Row]:
        """A dictionary for each edge with a net flux, largest first."""
        edges = sorted(self.net_flux, key=self.net_flux.__getitem__, reverse=True)
        ends = {"source": [u for u, _ in edges], "target": [v for _, v in edges]}
        return Columns(ends | {"net_flux": [self.net_flux[edge] for edge in edges]})

    def _summary(self) -> Summary:
        rates = f"The rate is {self.rate:.6g}, and the reverse rate {self.reverse_rate:.6g}."
        return Summary.of(self.rows, [f"The total flux is {self.total:.6g}. {rates}"])


def reactive_flux(
    system: Any,
    sources: States,
    targets: States,
    *,
    max_states: int | None = None,
    max_memory: float = MAX_MEMORY,
) -> ReactiveFlux:
    """Return the rate from one set of states to another, and the edges that carry it.

    Parameters
    ----------
    system : graph, Network or model
        It need not be reversible, but its states must all reach each other.
    sources, targets : state, collection of states, boolean mask or predicate
        Two sets that do not overlap.
    max_states, max_memory
        As in `diffusion`.

    Returns
    -------
    ReactiveFlux

    See Also
    --------
    pathways : The paths that carry most of the flux.

    References
    ----------
    Metzner, Schütte and Vanden-Eijnden, Multiscale Model. Simul. 7, 1192 (2009).

    Examples
    --------
    >>> path = Network.from_edges([0, 1, 1, 2], [1, 0, 2, 1], 1.0)
    >>> print(f"{reactive_flux(path, [0], [2]).rate:.6f}")
    0.333333
    """
    network = as_network(system, False, max_states=max_states)
    start, goal = two_sets(network, sources, targets)
    found = fluxes(network, start, goal, balance_if_any(network, ROUND_OFF), max_memory)
    return ReactiveFlux(
        total=found.total,
        rate=found.rate,
        reverse_rate=found.reverse_rate,
        forward_committor=keyed(network, found.forward),
        backward_committor=keyed(network, found.backward),
        flux=_by_edge(network, found.source, found.target, found.gross),
        net_flux=_by_edge(network, found.source, found.target, found.net),
    )


class Fluxes(NamedTuple):
    """A `ReactiveFlux` as arrays, with one edge for each ordered pair of states."""

    total: float
    rate: float
    reverse_rate: float
    forward: Floats
    backward: Floats
    source: Ints
    target: Ints
    gross: Floats
    net: Floats


def fluxes(
    network: Network, start: Bools, goal: Bools, balance: Reversible | None, max_memory: float
) -> Fluxes:
    """Do what `reactive_flux` does. Given the `balance`, no net flux comes from a subtraction."""
    if balance is None:
        require_connected(network, "strong")
    law = jump_law(network, max_memory) if balance is None else balance.weight
    shares = time_shares(network, law)
    steps = step_rates(network, law, shares)

    forward, factors = solve_committor(network, start, goal, max_memory)
    backwards = network if balance else _reversed(network, law)
    from_start = solve_committor(backwards, goal, start, max_memory)[0]
    from_goal = forward if balance else solve_committor(backwards, start, goal, max_memory)[0]

    reactive = steps.times(from_start[network.source]).times(forward[network.target])
    total = _sum(reactive.times(start[network.source].astype(float)))
    rates = [total.over(_sum(shares.times(last))) for last in (from_start, from_goal)]
    if any(not number.mantissa[0] or abs(number.exponent[0]) > 1020 for number in (total, *rates)):
        raise beyond_range("The reactive flux or its rate")

    pairs, pair = np.unique((network.source << 32) | network.target, return_inverse=True)
    source, target = pairs >> 32, pairs & 0xFFFFFFFF
    flux = np.where(source != target, np.bincount(pair, reactive.values()), 0.0)
    if balance is None:
        net = _difference(flux, pairs, (target << 32) | source)
    else:
        rise = _committor_rises(factors, start, goal, source, target)
        net = np.bincount(pair, steps.times(np.maximum(rise, 0.0)[pair]).values()).astype(float)
    overall, rate, reverse_rate = (float(number.values()[0]) for number in (total, *rates))
    return Fluxes(overall, rate, reverse_rate, forward, from_start, source, target, flux, net)


def _sum(terms: Scaled) -> Scaled:
    return terms.sums(np.zeros(len(terms.mantissa), np.int64))


def _reversed(network: Network, law: Scaled) -> Network:
    """Return the jump chain run backwards in time."""
    steps = law.take(network.source).times(network.probability)
    chance = steps.over(law.take(network.target)).values()
    return network_from(Edges(network.states, network.target, network.source, chance))


def _difference(flux: Floats, pairs: Ints, opposite: Ints) -> Floats:
    """Subtract the flux the other way, and drop what is only the round-off of doing so."""
    found = np.minimum(pairs.searchsorted(opposite), len(pairs) - 1)
    net = flux - np.where(pairs[found] == opposite, flux[found], 0.0)
    return np.where(net > 1e-13 * flux, net, 0.0)


def _by_edge(
    network: Network, source: Ints, target: Ints, values: Floats
) -> dict[tuple[State, State], float]:
    states, shown = network.states, values > 0
    rows = zip(source[shown].tolist(), target[shown].tolist(), values[shown].tolist(), strict=True)
    return {(states[u], states[v]): value for u, v, value in rows}


def _committor_rises(
    factors: Factors, start: Bools, goal: Bools, source: Ints, target: Ints
) -> Floats:
    """Return q(target) − q(source) on a reversible chain, even where q is flat to 100 digits."""
    lumped = np.select([start, goal], [start.argmax(), goal.argmax()], np.arange(len(goal)))
    return differences(factors, lumped[source], lumped[target], goal[:, None])[:, 0]
