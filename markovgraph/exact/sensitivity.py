"""What controls a diffusion coefficient: each transition's and each state's degree of rate control.

D = Σ c (d + Δμ)² is stationary in the corrector μ, so each of its terms is ∂D / ∂ln c.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from markovgraph._support.coefficients import coefficient_weights, species_count, unit_vector
from markovgraph._support.summaries import Columns, Row, Summary, Tabular
from markovgraph._support.types import Floats, Ints, State
from markovgraph.errors import MarkovGraphError
from markovgraph.exact.choice import check_method, warn_if_doubtful
from markovgraph.exact.circuits.solvers import minimise, share_bound
from markovgraph.exact.diffusion import spans_too_widely
from markovgraph.exact.steps import steps_of
from markovgraph.network.edge_names import edge_names, is_multigraph
from markovgraph.network.graphs import Observable, is_graph
from markovgraph.network.network import Network, as_network, bridged
from markovgraph.network.reversibility import Reversible, reversible
from markovgraph.reduction.factors import beyond_range
from markovgraph.reduction.gauge import reversible_gauge
from markovgraph.reduction.pairs import paired_off
from markovgraph.reduction.plan import MAX_MEMORY
from markovgraph.reduction.states import keyed

# The relative step in 1/T. Logs of Arrhenius rates are linear in it, so only others feel its size.
_STEP = 1e-4


class Shares(dict[tuple[Any, ...], float]):
    """Shares by edge. The key ``(u, v)`` finds the sum of all those between two states."""

    def __missing__(self, key: Any) -> float:
        if isinstance(key, tuple) and len(key) == 2 and frozenset(key) in self._between:
            return self._between[frozenset(key)]
        raise KeyError(key)

    @cached_property
    def _between(self) -> dict[frozenset[State], float]:
        return _sums([frozenset(edge[:2]) for edge in self], list(self.values()))


class _Jumps(NamedTuple):
    """What the shares by kind of jump are found from, when they are asked for."""

    network: Network
    edges: Ints
    share: Floats
    kinds: Sequence[Hashable] | None
    activation_energy: Callable[[], float] | None


@dataclass(frozen=True, eq=False)
class Sensitivity(Tabular):
    """The shares of control over a diffusion coefficient.

    A *transition* is an edge together with its reverse. Its share is ∂ln D / ∂ln k when both of its
    rates are scaled alike, as when its saddle is lowered.
    """

    value: float
    """The coefficient."""
    transitions: Mapping[tuple[Any, ...], float] = field(repr=False)
    """The share of each transition, largest first. They sum to 1.

    A transition is named by one of its edges: ``(u, v)``, or ``(u, v, key)`` in a multigraph or
    where transitions are parallel. Looking up ``[u, v]`` works either way round, and adds up
    parallel ones.
    """
    states: Mapping[State, float] = field(repr=False)
    """∂ln D / ∂(E / kT) for each state, its saddles being fixed. That is its equilibrium share."""
    error: float
    """A bound on the error that iteration has left in any share. It is 0 after elimination."""
    method: str
    """``"direct"`` or ``"iterative"``."""
    _jumps: _Jumps = field(repr=False)

    @cached_property
    def kinds(self) -> Mapping[tuple[Hashable, Hashable], float]:
        """For a crystal, the shares summed by the kinds of the two sites. Otherwise empty."""
        return Shares(_sums(self._kind_pairs, self._jumps.share.tolist()))

    @cached_property
    def shells(self) -> Mapping[tuple[Hashable, Hashable, float], float]:
        """The same, told apart also by the length of the jump, to five digits."""
        network, edges, share, *_ = self._jumps
        assert network.displacement is not None
        lengths = np.linalg.norm(network.displacement[edges], axis=1).tolist()
        pairs = zip(self._kind_pairs, lengths, strict=False)
        return _sums([(*pair, float(f"{length:.5g}")) for pair, length in pairs], share.tolist())

    @cached_property
    def activation_energy(self) -> float | None:
        """For a crystal with a temperature, −∂ln D / ∂(1/kT) there. Otherwise None.

        It is the saddles' energy averaged by share, less the sites' averaged at equilibrium.
        """
        return self._jumps.activation_energy() if self._jumps.activation_energy else None

    @property
    def rows(self) -> Sequence[Row]:
        """A dictionary for each transition, with its share, largest first."""
        shares = self.transitions
        return Columns({"transition": list(shares), "share": list(shares.values())})

    def _summary(self) -> Summary:
        note = f"D = {self.value:.6g}. A share is ∂ln D / ∂ln k for a transition's two rates k."
        return Summary.of(self.rows, [note])

    @cached_property
    def _kind_pairs(self) -> list[tuple[Hashable, ...]]:
        network, edges, _, kinds, _ = self._jumps
        if kinds is None:
            return []
        rank = {kind: i for i, kind in enumerate(dict.fromkeys(kinds))}
        ends = zip(network.source[edges].tolist(), network.target[edges].tolist(), strict=True)
        return [tuple(sorted((kinds[u], kinds[v]), key=rank.__getitem__)) for u, v in ends]


def sensitivity(
    system: Any,
    coefficient: str | int | tuple[str | int, str | int] | None = None,
    *,
    direction: ArrayLike | None = None,
    observable: Observable = None,
    method: str = "auto",
    tolerance: float | None = None,
    max_states: int | None = None,
    max_memory: float = MAX_MEMORY,
) -> Sensitivity:
    """Find each transition's and each state's share of control over a diffusion coefficient.

    Parameters
    ----------
    system : graph, Network, Crystal or model
        A reversible chain with a displacement.
    coefficient : str, int or pair, optional
        A species such as ``"B"``, a sum such as ``"A+B"``, or a pair such as ``("A", "B")``, whose
        shares may be negative. By default all species summed.
    direction : array_like, optional
        A Cartesian direction, in place of the mean over directions.
    observable, method, tolerance, max_states, max_memory
        As in `diffusion`.

    Returns
    -------
    Sensitivity

    References
    ----------
    Campbell, ACS Catal. 7, 2770 (2017), for the degree of rate control.

    Examples
    --------
    In series, the slow step is in control.

    >>> rates, steps = [1, 1, 9, 9, 9, 9], [1, -1] * 3
    >>> ring = Network.from_edges([0, 1, 1, 2, 2, 0], [1, 0, 2, 1, 0, 2], rates, steps)
    >>> {edge: round(share, 3) for edge, share in sensitivity(ring).transitions.items()}
    {(0, 1): 0.818, (0, 2): 0.091, (1, 2): 0.091}
    """
    check_method(method)
    network = as_network(system, observable, need_observable=True, max_states=max_states)
    weights, projection = _chosen(network, coefficient, direction)
    balance = reversible(network, tolerance)
    steps, _ = steps_of(balance)
    if spans_too_widely(balance, steps):
        raise beyond_range("The span of the equilibrium fluxes")
    drops = reversible_gauge(balance).shifted
    method, pairs, minimum = minimise(balance, steps.flux, drops, method, max_memory, refine=True)
    drops[pairs] = drops[balance.reverse[pairs]] = minimum.drops  # Their sign does not matter.
    drops = drops[balance.reverse]

    weighted = np.sqrt(steps.flux)[:, None] * drops
    along = weighted @ projection
    terms = ((along @ weights) * along).sum(axis=1)
    if network.covariance is not None:
        terms += steps.flux * np.tensordot(network.covariance, projection @ weights @ projection.T)
    value = float(terms.sum())
    round_off = 1e-14 * np.abs(weighted) @ np.abs(projection)
    if not abs(value) > ((round_off @ np.abs(weights)) * (round_off + np.abs(along))).sum():
        raise MarkovGraphError(
            "This coefficient is zero, so nothing controls it: no cycle of transitions carries the "
            "observable that way. Choose another coefficient or direction."
        )
    error = share_bound(minimum)
    warn_if_doubtful(error, "the error of a share only by {}")

    leaders = paired_off(network, balance.reverse)
    edges = np.flatnonzero((leaders == np.arange(len(leaders))) & ~network.is_bridge)
    share = np.bincount(leaders, terms / value)[edges].astype(float)
    order = np.argsort(-np.abs(share).astype(np.float32), kind="stable")  # Round-off is a tie.
    edges, share = edges[order], share[order]
    energy = None
    if (kT := getattr(system, "thermal_energy", None)) is not None:
        at = system.network, system.temperature, kT, tolerance
        energy = partial(_activation_energy, balance, terms / value, *at)
    return Sensitivity(
        value=value,
        transitions=Shares(zip(_names(system, network, edges), share.tolist(), strict=True)),
        states=keyed(network, balance.equilibrium.values()),
        error=error,
        method=method,
        _jumps=_Jumps(network, edges, share, _site_kinds(system), energy),
    )


def _chosen(network: Network, coefficient: Any, direction: Any) -> tuple[Floats, Floats]:
    """Return W and the projection R such that the coefficient is the sum of W ∘ (Rᵀ D R)."""
    pair = coefficient if isinstance(coefficient, tuple | list) else (coefficient,)
    if not 1 <= len(pair) <= 2:
        raise MarkovGraphError(f"coefficient is {coefficient!r}. Give one species, or a pair.")
    weights = coefficient_weights(network.shape, network.species, *pair)
    if direction is None:
        return weights, np.eye(len(weights))
    count = species_count(network.shape, network.species)
    dims = len(weights) // count
    projection = np.kron(np.eye(count), unit_vector(direction, dims)[:, None])
    return dims * weights[::dims, ::dims], projection


def _names(system: Any, network: Network, edges: Ints) -> list[tuple[Any, ...]]:
    source, target = network.source[edges], network.target[edges]
    pair = np.sort((np.minimum(source, target) << 32) | np.maximum(source, target))
    parallel = bool((pair[1:] == pair[:-1]).any())
    return edge_names(system, network, edges, keyed=parallel or is_multigraph(system))


def _site_kinds(system: Any) -> Sequence[Hashable] | None:
    """A crystal has `kinds`, and its graph the node attribute ``kind``."""
    if is_graph(system):
        kinds = [kind for _, kind in system.nodes(data="kind")]
        return kinds if all(kind is not None for kind in kinds) else None
    return system.kinds if hasattr(system, "thermal_energy") else None


def _activation_energy(
    balance: Reversible,
    share: Floats,
    network_at: Callable[[float], Network],
    temperature: float,
    kT: float,
    tolerance: float | None,
) -> float:
    """Apply the chain rule: the `share` of each edge, times the change of its log conductance."""
    logs = []
    for step in (-_STEP, _STEP):
        nearby = reversible(bridged(network_at(temperature / (1 + step))), tolerance)
        weight, network = nearby.balance.log(), nearby.network
        # An edge's conductance is w k / Σw, and Σw changes as its terms do on average.
        weight -= balance.equilibrium.values() @ weight
        logs.append((weight[network.source] + np.log(network.rate))[~network.is_bridge])
    return kT * math.fsum(share[~balance.network.is_bridge] * (logs[0] - logs[1])) / (2 * _STEP)


def _sums(keys: Sequence[Any], values: Sequence[float]) -> dict[Any, float]:
    """Add up the values of equal keys, and put the largest first. There may be no keys at all."""
    sums: dict[Any, float] = defaultdict(float)
    for key, value in zip(keys, values, strict=False):
        sums[key] += value
    return dict(sorted(sums.items(), key=lambda item: -abs(item[1])))
