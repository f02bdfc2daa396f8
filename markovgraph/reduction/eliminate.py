"""Reduced networks: a chain as it looks when watched only outside its transient states."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from markovgraph._compile.decorators import kernel, signed
from markovgraph._compile.small import by_size
from markovgraph._support.types import Bools, Floats, Ints
from markovgraph.network.graphs import Observable
from markovgraph.network.network import Network, as_network, states_in
from markovgraph.network.wording import arrow
from markovgraph.reduction.attributes import (
    add_edges,
    attribute_name,
    edge_data,
    graph_without_edges,
)
from markovgraph.reduction.factors import beyond_range, factorise, require_finite, too_deep
from markovgraph.reduction.fronts import SMALLEST
from markovgraph.reduction.gauge import Gauge, balance_if_any, general_gauge, reversible_gauge
from markovgraph.reduction.moments import flicker_moments, mix_entry, pack, square
from markovgraph.reduction.plan import MAX_MEMORY, plan_elimination
from markovgraph.reduction.states import States, mask_of, require_way_out

if TYPE_CHECKING:
    import networkx as nx

# A chance this small changes no result that its state's other exits carry.
_NEGLIGIBLE = 1e-150


class _Links(NamedTuple):
    """At most one entry for each ordered pair of states, sorted by source and then target."""

    source: Ints
    target: Ints
    entries: Floats

    def where(self, chosen: Bools) -> "_Links":
        return _Links(self.source[chosen], self.target[chosen], self.entries[chosen])


def eliminate(
    system: Any,
    transient: States,
    *,
    keep_flickers: bool = False,
    observable: Observable = None,
    tolerance: float | None = None,
    max_memory: float = MAX_MEMORY,
) -> "nx.MultiDiGraph":
    """Remove the `transient` states from any chain, and return the reduced network.

    The diffusion matrix, committors and mean first-passage times stay as they were, at any
    stiffness.

    Parameters
    ----------
    system : graph, Network or model
    transient : collection of states, boolean mask or predicate
    keep_flickers : bool, default False
        Keep returns to the same state as loops. By default they are folded into its exits, unless
        it has no other exit.
    observable : str or function, optional
        The name of an edge attribute to use in place of ``displacement``, or a function ``(u, v,
        data)``.
    tolerance : float, optional
        A chain that is reversible within it gives one that is reversible too.
    max_memory : float, optional
        A job that needs more GiB than this raises `TooLargeError`.

    Returns
    -------
    networkx.MultiDiGraph
        Each edge stands for all paths between two kept states, and carries the mean and the
        covariance of the observable along them. Each state's ``holding_time`` includes the time
        spent on the way.

    References
    ----------
    Wales, J. Chem. Phys. 130, 204111 (2009), for graph transformation.

    Examples
    --------
    >>> import networkx as nx
    >>> path = nx.path_graph(3)
    >>> nx.set_edge_attributes(path, 1.0, "rate")
    >>> eliminate(path, [1]).nodes[0]["holding_time"]
    3.0
    """
    network = as_network(system, observable)
    reduced = reduced_network(
        network,
        mask_of(network, transient),
        keep_flickers=keep_flickers,
        tolerance=tolerance,
        max_memory=max_memory,
    )
    timed = np.flatnonzero(np.isfinite(reduced.holding_time)).tolist()
    graph = graph_without_edges(system, reduced, observable, timed)
    add_edges(graph, reduced, edge_data(reduced, attribute_name(observable)))
    return graph


def reduced_network(
    network: Network,
    transient: Bools,
    keep_flickers: bool = False,
    *,
    tolerance: float | None = None,
    max_memory: float = MAX_MEMORY,
) -> Network:
    """Do what `eliminate` does, on arrays. The kept states stay in their order."""
    require_way_out(network, transient)
    balance = balance_if_any(network, tolerance, in_pieces=True)
    gauge, dims = None, 0
    if network.displacement is not None:
        dims = network.displacement.shape[1]
        if balance is None:
            gauge = general_gauge(network, np.ones(len(network), bool), tolerance, max_memory)
        else:
            gauge = reversible_gauge(balance)
    drift = gauge is not None and gauge.drift
    entries = pack(network.probability, gauge.shifted if gauge else None, network.covariance)
    plan = plan_elimination(network.source, network.target, transient, max_memory=max_memory)
    factors = factorise(
        plan, network.source, network.target, entries, max_memory=max_memory, dims=dims, drift=drift
    )
    for state in factors.too_deep():
        raise too_deep(network.states[state])

    direct = ~(transient[network.source] | transient[network.target])
    source, target = factors.left_ends()
    links = _merged(
        np.concatenate([source, network.source[direct]]),
        np.concatenate([target, network.target[direct]]),
        np.concatenate([factors.left, entries[direct]]),
        dims,
    )
    with np.errstate(over="ignore", invalid="ignore"):
        if balance is not None:
            links = _paired(links, network, dims)
        if not drift:
            links.entries[links.source == links.target, 1 : 1 + dims] = 0
        time = factors.carried(network.holding_time)
        if not keep_flickers:
            links = _without_flickers(links, time, dims)
        return _as_network(network, ~transient, links, time, gauge)


def _merged(source: Ints, target: Ints, entries: Floats, dims: int) -> _Links:
    """Mix parallel entries."""
    present = np.flatnonzero(entries[:, 0])
    keys, link = np.unique((source[present] << 32) | target[present], return_inverse=True)
    mixed = np.zeros((len(keys), entries.shape[1], 1))
    by_size(_mix_all, len(link) / 4)(mixed, link, entries, present, dims)
    return _Links(keys >> 32, keys & 0xFFFFFFFF, mixed[:, :, 0])


@kernel(_nrt=False)
def _mix_all(mixed: Floats, link: Ints, entries: Floats, present: Ints, dims: int) -> None:
    for i in range(len(link)):
        mix_entry(mixed, link[i], signed(0), entries, present[i], dims)


def _paired(links: _Links, network: Network, dims: int) -> _Links:
    """Give each link of a reversible chain a reverse, with exactly the opposite mean."""
    source, target, entries = links
    keys, wanted = (source << 32) | target, (target << 32) | source
    reverse = np.minimum(keys.searchsorted(wanted), len(keys) - 1)
    sound = (keys[reverse] == wanted) & (np.minimum(entries[:, 0], entries[reverse, 0]) >= SMALLEST)
    for link in np.flatnonzero(~sound & (entries[:, 0] > _NEGLIGIBLE)):
        edge = arrow(network.states[target[link]], network.states[source[link]])
        raise beyond_range(f"The chance of the reduced edge {edge}")
    # The covariances are left alone: each holds the flickers cancelled at its own source.
    mean = entries[:, 1 : 1 + dims]
    mean[:] = mean / 2 - mean[reverse] / 2
    return links.where(sound)


def _without_flickers(links: _Links, time: Floats, dims: int) -> _Links:
    """Fold each loop into its state's other exits, and lengthen `time` in place to match."""
    loop = links.source == links.target
    leaving = np.bincount(links.source[~loop], links.entries[~loop, 0], len(time))
    loop &= leaving[links.source] > 0
    leaving[leaving == 0] = 1
    state, flicker = links.source[loop], links.entries[loop]
    added = np.zeros((len(time), flicker.shape[1]))
    added[state] = flicker_moments(flicker, leaving[state], dims)
    exits = links.where(~loop)
    exits.entries[:] += added[exits.source]
    exits.entries[:, 0] /= leaving[exits.source]
    time /= leaving
    return exits


def _as_network(
    network: Network, kept: Bools, links: _Links, time: Floats, gauge: Gauge | None
) -> Network:
    """Turn chances into rates, put the potential back, and renumber the kept states."""
    source, target, entries = links
    states = network.states
    require_finite(time[source], "The holding time of", states, source)
    require_finite(entries, "The displacement out of", states, source)
    # Where no time passes the rates give only the odds.
    rate = entries[:, 0] / np.where(time > 0, time, 1.0)[source]
    unfit = np.zeros(len(network), bool)
    unfit[source[(rate < SMALLEST) | (rate > 1 / SMALLEST)]] = True
    rate = np.where(unfit[source], entries[:, 0], rate)
    displacement = covariance = None
    if gauge is not None:
        dims = gauge.shifted.shape[1]
        displacement = entries[:, 1 : 1 + dims] + gauge.rise(source, target)
        covariance = square(entries[:, 1 + dims :], dims)
    number = np.cumsum(kept) - 1
    rows = np.flatnonzero(kept)
    return Network(
        states=tuple(states_in(network, kept)),
        offsets=np.append(source.searchsorted(rows), len(source)),
        source=number[source],
        target=number[target],
        rate=rate,
        holding_time=time[rows],
        displacement=displacement,
        covariance=covariance,
        shape=network.shape,
        species=network.species,
    )
