"""What the readers and writers share: graphs to and from plain rows of edges."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import networkx as nx
import numpy as np

from markovgraph._parsing.text import Source
from markovgraph._support.types import Floats, Ints, State
from markovgraph.errors import MarkovGraphError

EdgeRow: TypeAlias = tuple[State, State, Any, dict[Any, Any]]
"""The source, the target, the key or None, and the attributes."""

# NetworkX's readers pass attributes as keywords, so they fail on any with one of these names.
NODE_PARAMETERS = {"self", "node_for_adding"}
EDGE_PARAMETERS = {"self", "u_of_edge", "v_of_edge", "u_for_edge", "v_for_edge"}


def edge_rows(graph: nx.Graph) -> Iterator[EdgeRow]:
    """Yield each edge as it is stored, so once for an undirected graph."""
    if graph.is_multigraph():
        return iter(graph.edges(keys=True, data=True))
    return ((source, target, None, data) for source, target, data in graph.edges(data=True))


def assemble(
    path: Path,
    nodes: Sequence[tuple[State, dict[Any, Any]]],
    edges: Sequence[EdgeRow],
    attributes: dict[Any, Any],
    *,
    directed: bool | None,
    multigraph: bool | None,
) -> nx.Graph:
    """Build a graph. With `multigraph` None, it is one only if some edges are parallel."""
    graph = nx.Graph() if directed is not None and not directed else nx.DiGraph()
    if not multigraph:
        graph.add_nodes_from(state for state, _ in nodes)
        graph.add_edges_from((source, target, data) for source, target, _, data in edges)
    if multigraph or (multigraph is None and graph.number_of_edges() < len(edges)):
        graph = nx.MultiDiGraph() if graph.is_directed() else nx.MultiGraph()
        graph.add_nodes_from(state for state, _ in nodes)
        graph.add_edges_from(edges)
    if graph.number_of_edges() < len(edges):
        source, target = _first_repeat(edges, graph)
        remedy = "give each its own key" if graph.is_multigraph() else "mark it as a multigraph"
        raise MarkovGraphError(
            f"{path} lists the edge from {source!r} to {target!r} twice. Remove one, or {remedy}."
        )
    for state, data in nodes:
        graph.nodes[state].update(data)
    graph.graph.update(attributes)
    return graph


def directed_graph(
    states: Sequence[State], source: Ints, target: Ints, data: Iterable[dict[str, Any]]
) -> nx.DiGraph:
    """Build a DiGraph, or a MultiDiGraph if some edges are parallel. The ends index `states`."""
    pairs = np.sort(source.astype(np.int64) * len(states) + target)
    parallel = bool((pairs[1:] == pairs[:-1]).any())
    graph = nx.MultiDiGraph() if parallel else nx.DiGraph()
    graph.add_nodes_from(states)
    # Filling the two adjacency maps directly is several times faster than add_edges_from, which
    # looks up both states again and copies each edge's attributes.
    names, out, into = list(graph), list(graph._succ.values()), list(graph._pred.values())
    for u, v, attributes in zip(source.tolist(), target.tolist(), data, strict=True):
        if parallel:
            bundle = out[u][names[v]] = into[v].setdefault(names[u], {})
            bundle[len(bundle)] = attributes
        else:
            out[u][names[v]] = into[v][names[u]] = attributes
    return graph


def graph_of_rates(states: Sequence[State], source: Ints, target: Ints, rate: Floats) -> nx.DiGraph:
    """Build a graph whose edges have only a rate, leaving out those of rate zero."""
    kept = rate > 0
    data = ({"rate": value} for value in rate[kept].tolist())
    return directed_graph(states, source[kept], target[kept], data)


def check_version(path: Source, version: Any, newest: int) -> None:
    """Refuse a version of one of our formats that this release does not know."""
    if version not in range(1, newest + 1):
        raise MarkovGraphError(
            f"{path} is in version {version!r} of the format, and this markovgraph reads up to "
            f"version {newest}. Upgrade markovgraph, or mend the number if it was edited."
        )


def _first_repeat(edges: Sequence[EdgeRow], graph: nx.Graph) -> tuple[State, State]:
    seen = type(graph)()
    for source, target, key, _ in edges:
        edge = (source, target, key) if graph.is_multigraph() else (source, target)
        if seen.has_edge(*edge) and (key is not None or not graph.is_multigraph()):
            break
        seen.add_edge(*edge)
    return source, target
