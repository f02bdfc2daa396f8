"""Carrying a user's node and graph attributes over to a transformed graph."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from markovgraph._support.types import Floats, State
from markovgraph.network.edges import LOG_WEIGHT
from markovgraph.network.graphs import Observable, is_graph
from markovgraph.network.network import Network

if TYPE_CHECKING:
    import networkx as nx


def attribute_name(observable: Observable) -> str:
    """Return the edge attribute under which a transformed graph holds the observable."""
    return observable if isinstance(observable, str) else "displacement"


def graph_without_edges(
    system: Any, network: Network, observable: Observable, timed: Sequence[int]
) -> "nx.MultiDiGraph":
    """Start the graph of a `network` made from `system`. The `timed` states get a holding time."""
    import networkx as nx

    graph = nx.MultiDiGraph()
    graph.add_nodes_from(network.states)
    if is_graph(system):
        graph.graph.update(system.graph)
        # Steps no longer take equal times, nor do the states keep their weights.
        graph.graph.pop("time_step", None)
        for state, data in graph.nodes(data=True):
            if state in system:
                data.update(system.nodes[state])
                data.pop("holding_time", None)
                data.pop(LOG_WEIGHT, None)
        for name in ("A", "B"):  # The two sets that come with a landscape's files.
            members = graph.graph.get(name)
            if isinstance(members, list | tuple | set | frozenset):
                graph.graph[name] = type(members)(_without_lost(members, system, graph))
    if network.species is not None:
        graph.graph.setdefault("species", network.species)
    elif callable(observable):
        graph.graph.pop("species", None)
    for i in timed:
        graph.nodes[network.states[i]]["holding_time"] = float(network.holding_time[i])
    return graph


def _without_lost(members: Any, before: "nx.Graph", after: "nx.Graph") -> list[State]:
    return [state for state in members if state in after or state not in before]


def edge_data(network: Network, name: str) -> list[dict[str, Any]]:
    """Return the attributes of each edge, with the observable under `name`."""
    columns: dict[str, Any] = {"rate": network.rate.tolist()}
    if network.displacement is not None:
        columns[name] = _values(network.displacement.reshape(len(network.rate), *network.shape))
    if network.covariance is not None:
        spread = network.covariance if network.shape else network.covariance[:, 0, 0]
        columns[f"{name}_covariance"] = _values(spread)
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _values(array: Floats) -> Any:
    return array.tolist() if array.ndim == 1 else array.copy()


def add_edges(graph: "nx.MultiDiGraph", network: Network, data: list[dict[str, Any]]) -> None:
    """Add the network's edges to its graph, with these attributes."""
    states = list(network.states)
    for u, v, values in zip(network.source.tolist(), network.target.tolist(), data, strict=True):
        key = graph.add_edge(states[u], states[v])
        graph.get_edge_data(states[u], states[v], key).update(values)
