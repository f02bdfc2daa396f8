"""Saddle insertion: a state of no duration in the middle of chosen transitions."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from markovgraph._support.types import Bools, Floats, Ints, State
from markovgraph.errors import MarkovGraphError
from markovgraph.network.edges import Edges
from markovgraph.network.graphs import Observable, directed_edges, is_graph
from markovgraph.network.network import Network, as_network, network_from
from markovgraph.network.wording import arrow, label
from markovgraph.reduction.attributes import (
    add_edges,
    attribute_name,
    edge_data,
    graph_without_edges,
)
from markovgraph.reduction.pairs import transition_leaders
from markovgraph.reduction.states import is_predicate

if TYPE_CHECKING:
    import networkx as nx


@dataclass(frozen=True)
class Saddle:
    """The state that `insert_saddles` puts in the middle of a transition.

    Parameters
    ----------
    first, second : state
        The states on its two sides.
    index : int, default 0
        Tells parallel saddles between the same two states apart.
    """

    first: State
    second: State
    index: int = 0


class _Augmented(NamedTuple):
    """A network with saddles, and where its parts came from."""

    network: Network
    leader: Ints
    """For each saddle, the old edge from its first state to its second."""
    origin: Ints
    """For each edge, the old edge that it is, or is half of."""
    share: Floats
    """For each edge, its part of that edge's displacement: 1, 1/2 or −1/2."""


def insert_saddles(
    system: Any,
    edges: Iterable[Sequence[Any]] | Callable[[Any, Any, dict[str, Any]], bool],
    *,
    observable: Observable = None,
) -> "nx.MultiDiGraph":
    """Split transitions in two at a `Saddle`, and return the augmented network.

    The rates into a saddle are doubled, it is left at once to either side with even odds, and each
    half carries half of the observable. So the diffusion matrix, the equilibrium and the
    first-passage times between the old states stay as they were.

    Parameters
    ----------
    system : graph, Network or model
    edges : iterable or function
        Pairs ``(u, v)``, or a predicate ``(u, v, data)``. Choosing either direction splits both.
        Each parallel transition or self-loop gets a saddle of its own, and ``(u, v, key)`` picks
        one edge of a multigraph.
    observable : str or function, optional
        The name of an edge attribute to use in place of ``displacement``, or a function ``(u, v,
        data)``.

    Returns
    -------
    networkx.MultiDiGraph

    Examples
    --------
    >>> import networkx as nx
    >>> graph = nx.Graph([("a", "b", {"rate": 3.0})])
    >>> insert_saddles(graph, [("a", "b")]).edges["a", Saddle("a", "b"), 0]
    {'rate': 6.0}
    """
    network = as_network(system, observable)
    name = attribute_name(observable)
    if is_graph(system):
        old = [data for _, _, data in directed_edges(system) if data["rate"] > 0]
    else:
        old = edge_data(network, name)
    chosen = _chosen(system, network, old, edges)
    leaders = transition_leaders(network)
    result = _augment(network, leaders, chosen)
    timed = np.flatnonzero(result.network.has_own_time).tolist()
    graph = graph_without_edges(system, result.network, observable, timed)
    halved = _antisymmetric_attributes(old, leaders, result.leader) - {name}
    data = edge_data(result.network, name)
    for new, origin, share in zip(data, result.origin.tolist(), result.share.tolist(), strict=True):
        for key, value in old[origin].items():
            if key not in new and key != f"{name}_covariance":
                new[key] = np.multiply(value, share) if share != 1 and key in halved else value
    add_edges(graph, result.network, data)
    _place(graph, network, result)
    return graph


def saddled_network(network: Network, slow: Bools) -> Network:
    """Do what `insert_saddles` does, for the marked edges. The saddles follow the old states."""
    return _augment(network, transition_leaders(network), slow).network


def _chosen(system: Any, network: Network, data: list[dict[str, Any]], edges: Any) -> Bools:
    states = network.states
    if is_predicate(edges):
        rows = zip(network.source.tolist(), network.target.tolist(), data, strict=True)
        return np.array([bool(edges(states[u], states[v], d)) for u, v, d in rows], bool)
    chosen = np.zeros(len(data), bool)
    for edge in edges if isinstance(edges, Iterable) else [edges]:
        if not isinstance(edge, tuple | list | np.ndarray) or len(edge) not in (2, 3):
            raise MarkovGraphError(
                f"edges holds {label(edge)}. Give pairs (u, v), or a function (u, v, data)."
            )
        u, v = network.index(edge[0]), network.index(edge[1])
        found = [
            e
            for a, b in ((u, v), (v, u))
            for e in range(network.offsets[a], network.offsets[a + 1])
            if network.target[e] == b
        ]
        if len(edge) == 3 and is_graph(system):
            named = edge[2] if isinstance(edge[2], dict) else system.get_edge_data(*edge)
            found = [e for e in found if data[e] is named]
        if not found:
            key = f" with the key {label(edge[2])}" if len(edge) == 3 else ""
            raise MarkovGraphError(
                f"There is no edge {arrow(edge[0], edge[1])}{key} to put a saddle on. Give pairs "
                "of states that a positive rate joins."
            )
        chosen[found] = True
    return chosen


def _augment(network: Network, leaders: Ints, chosen: Bools) -> _Augmented:
    count = len(network)
    leader = np.unique(leaders[chosen])
    saddle_of = np.full(len(leaders), -1)
    saddle_of[leader] = np.arange(len(leader))
    saddle_of = saddle_of[leaders]
    split = saddle_of >= 0

    # The old edges stay where they were, and each saddle's two exits follow them.
    sides = np.stack([network.source[leader], network.target[leader]], axis=1)
    source = np.concatenate([network.source, np.arange(len(leader)).repeat(2) + count])
    target = np.concatenate([np.where(split, saddle_of + count, network.target), sides.ravel()])
    rate = np.concatenate([np.where(split, 2.0, 1.0) * network.rate, np.ones(sides.size)])
    origin = np.concatenate([np.arange(len(leaders)), leader.repeat(2)])
    share = np.concatenate([np.where(split, 0.5, 1.0), np.tile([-0.5, 0.5], len(leader))])

    time = np.append(np.full(count, np.nan), np.zeros(len(leader)))
    own = np.flatnonzero(network.has_own_time)
    time[own] = network.holding_time[own] * (
        network.total_rate[own] / np.bincount(source, rate)[own]
    )
    edges = Edges(
        (*network.states, *_name(network, sides)), source, target, rate, holding_time=time
    )
    if network.displacement is not None:
        halves = (network.displacement[origin] * share[:, None]).reshape(-1, *network.shape)
        edges = edges._replace(displacement=halves, species=network.species)
    if network.covariance is not None:
        # A crossing takes four half steps on average, two of them into the saddle. Only those two
        # can carry the covariance where it depends on the side that the walker came from.
        covariance = network.covariance
        uneven = np.zeros(len(leaders), bool)
        uneven[leaders[(covariance != covariance[leaders]).any(axis=(1, 2))]] = True
        entering = np.where(split, np.where(uneven[leaders], 0.5, 0.25), 1.0)
        part = np.concatenate([entering, np.where(uneven[leader], 0.0, 0.25).repeat(2)])
        edges = edges._replace(covariance=covariance[origin] * part[:, None, None])
    return _Augmented(network_from(edges), leader, origin, share)


def _name(network: Network, sides: Ints) -> list[Saddle]:
    states = network.states
    taken = {state for state in states if isinstance(state, Saddle)}
    last: dict[tuple[int, int], int] = {}
    saddles = []
    for u, v in sides.tolist():
        index = last.get((u, v), -1) + 1
        while taken and Saddle(states[u], states[v], index) in taken:
            index += 1
        last[u, v] = index
        saddles.append(Saddle(states[u], states[v], index))
    return saddles


def _antisymmetric_attributes(data: list[dict[str, Any]], leaders: Ints, split: Ints) -> set[str]:
    """Name the other observables: the attributes that change sign with every split edge."""
    partner = np.arange(len(leaders))
    followers = np.flatnonzero(leaders != partner)
    partner[leaders[followers]] = followers
    pairs = [(data[e], data[partner[e]]) for e in split.tolist() if partner[e] != e]
    names = set()
    for key in {key for there, _ in pairs for key in there} - {"rate", "displacement_covariance"}:
        present = [(a.get(key), b.get(key)) for a, b in pairs if key in a or key in b]
        try:
            values = np.array(present)
        except ValueError:
            continue
        if values.dtype.kind in "if" and np.allclose(values[:, 0], -values[:, 1], atol=0):
            names.add(key)
    return names


def _place(graph: "nx.MultiDiGraph", network: Network, result: _Augmented) -> None:
    """Give each saddle a position halfway along its transition, if its states have one."""
    given = [graph.nodes[state].get("pos") for state in network.states]
    known = np.array([value is not None for value in given])
    try:
        values = np.array([value for value in given if value is not None], float)
    except (TypeError, ValueError):
        return
    if values.ndim != 2:
        return
    position = np.full((len(network), values.shape[1]), np.nan)
    position[known] = values
    step = _steps(network, position, graph.graph.get("cell"))[result.leader]
    first, second = network.source[result.leader], network.target[result.leader]
    middles = (position[first] + step / 2).tolist()
    saddles = result.network.states[len(network) :]
    for saddle, middle, placed in zip(saddles, middles, known[first] & known[second], strict=True):
        if placed:
            graph.nodes[saddle]["pos"] = tuple(middle)


def _steps(network: Network, position: Floats, cell: Any) -> Floats:
    """Return how far each edge goes in the picture, where it may cross a periodic boundary."""
    step = position[network.target] - position[network.source]
    lattice = np.zeros((0, step.shape[1])) if cell is None else np.array(cell, float, ndmin=2)
    if lattice.shape[1] != step.shape[1]:
        lattice = np.zeros((0, step.shape[1]))
    inverse = np.linalg.pinv(lattice)

    def wrapped(vectors: Floats) -> Floats:
        return vectors - np.rint(vectors @ inverse) @ lattice

    if network.displacement is not None and network.shape in (step.shape[1:], ()):
        displacement = network.displacement
        size = np.abs(displacement).max(axis=1)
        agrees = np.abs(wrapped(displacement - step)).max(axis=1) < 1e-6 * size
        # The observable may be no position at all: trust it if the picture bears it out.
        if displacement.shape == step.shape and agrees.any() and 4 * agrees.sum() >= len(agrees):
            return displacement
    return wrapped(step)
