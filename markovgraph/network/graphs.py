"""The graph conventions: how the edges of a NetworkX graph are read and written."""

import math
import sys
from collections.abc import Callable, Iterator
from itertools import chain
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

from markovgraph._support.types import Ints, State
from markovgraph.errors import MarkovGraphError
from markovgraph.network.edges import LOG_WEIGHT, Edges, stacked
from markovgraph.network.wording import arrow, label

if TYPE_CHECKING:
    import networkx as nx

Data: TypeAlias = dict[str, Any]
Observable: TypeAlias = str | Callable[[Any, Any, Data], Any] | Literal[False] | None
"""An edge attribute's name, a function of the edge, None for the default, or False for none."""


def is_graph(system: object) -> bool:
    """Tell a NetworkX graph, without importing NetworkX for those who have none."""
    networkx = sys.modules.get("networkx")
    return networkx is not None and isinstance(system, networkx.Graph)


def directed_edges(graph: "nx.Graph") -> Iterator[tuple[State, State, Data]]:
    """Yield ``(u, v, data)`` for each directed edge, rates of zero included.

    Those with a positive rate come in the order of the graph's `Network`. An undirected edge
    comes once each way, so an undirected self-loop comes twice.
    """
    parallel, directed = graph.is_multigraph(), graph.is_directed()
    for u, neighbours in graph.adjacency():
        for v, entry in neighbours.items():
            for data in entry.values() if parallel else (entry,):
                yield u, v, data
                if not directed and u == v:
                    yield u, v, data


def edges_from_graph(graph: "nx.Graph", observable: Observable, needed: bool = False) -> Edges:
    """Collect a graph's attributes in bulk. `needed` is whether the job uses the observable."""
    if not is_graph(graph):
        raise MarkovGraphError(f"Expected a NetworkX graph, but got {type(graph).__name__}.")
    states, source, target, attributes = _adjacency(graph)
    if not graph.is_directed():
        copies = 1 + (source == target)
        source, target = source.repeat(copies), target.repeat(copies)
        attributes = [attributes[i] for i in np.arange(len(copies)).repeat(copies).tolist()]
    rate = [data.get("rate") for data in attributes]
    if rate and rate[0] is None and "weight" in attributes[0]:
        raise MarkovGraphError(
            f"The rate of edge {arrow(states[source[0]], states[target[0]])} is missing, but it "
            "has a 'weight'. If that is the rate, read the file with rate='weight', or copy it to "
            "each edge's 'rate'."
        )
    edges = Edges(states, source, target, rate, holding_time=_own_times(graph, states))
    edges = edges._replace(time_step=graph.graph.get("time_step"))
    if states and all(LOG_WEIGHT in data for data in graph.nodes.values()):
        edges = edges._replace(log_weight=[graph.nodes[state][LOG_WEIGHT] for state in states])
    if observable is False:
        return edges
    if callable(observable):
        return _with_function(edges, attributes, observable, graph)
    if not (observable is None or isinstance(observable, str)):
        raise MarkovGraphError(
            f"observable is {label(observable)}. Give the name of an edge attribute, or a "
            "function (u, v, data)."
        )
    name = observable or "displacement"
    if graph.is_directed():
        return _with_attribute(edges, attributes, name, graph)
    if needed or name != "displacement":
        raise MarkovGraphError(
            f"An undirected edge does not say which way its {name!r} points. Pass a callable, "
            "observable=lambda u, v, data: ..., or build a MultiDiGraph with add_transition."
        )
    return edges


def graph_from(network: Any) -> "nx.MultiDiGraph":
    """Write a `Network` as a graph, the inverse of `edges_from_graph`."""
    import networkx as nx

    graph = nx.MultiDiGraph()
    if network.species is not None:
        graph.graph["species"] = network.species
    if network.time_step is not None:
        graph.graph["time_step"] = network.time_step
    states = list(network.states)
    graph.add_nodes_from(states)
    if network.log_weight is not None:
        for state, weight in zip(states, network.log_weight.tolist(), strict=True):
            graph.nodes[state][LOG_WEIGHT] = weight
    for i in np.flatnonzero(network.has_own_time).tolist():
        graph.nodes[states[i]]["holding_time"] = float(network.holding_time[i])
    attributes: list[dict[str, Any]] = [{"rate": rate} for rate in network.rate.tolist()]
    if network.displacement is not None:
        values = network.displacement.reshape(len(network.rate), *network.shape).copy()
        for data, value in zip(
            attributes, values if network.shape else values.tolist(), strict=True
        ):
            data["displacement"] = value
    if network.covariance is not None:
        for edge in np.flatnonzero(network.covariance.any(axis=(1, 2))).tolist():
            spread = network.covariance[edge].copy()
            attributes[edge]["displacement_covariance"] = spread if network.shape else spread.item()
    for u, v, data in zip(
        network.source.tolist(), network.target.tolist(), attributes, strict=True
    ):
        graph.add_edge(states[u], states[v], **data)
    return graph


def _adjacency(graph: "nx.Graph") -> tuple[tuple[State, ...], Ints, Ints, list[Data]]:
    rows = dict(graph.adjacency())
    positions = dict(zip(rows, range(len(rows)), strict=True))
    degrees = np.fromiter(map(len, rows.values()), np.int64, len(rows))
    source = np.arange(len(rows), dtype=np.int64).repeat(degrees)
    neighbours = chain.from_iterable(rows.values())
    target = np.fromiter(map(positions.__getitem__, neighbours), np.int64, len(source))
    entries = list(chain.from_iterable([row.values() for row in rows.values()]))
    if graph.is_multigraph():
        bundles = entries
        entries = [data for bundle in bundles for data in bundle.values()]
        if len(entries) != len(bundles) or not all(bundles):
            copies = np.fromiter(map(len, bundles), np.int64, len(bundles))
            source, target = source.repeat(copies), target.repeat(copies)
    return tuple(rows), source, target, entries


def _own_times(graph: "nx.Graph", states: tuple[State, ...]) -> list[Any] | None:
    own = {state: time for state, time in graph.nodes(data="holding_time") if time is not None}
    for state, time in own.items():
        if isinstance(time, float | np.floating) and math.isnan(time):
            raise MarkovGraphError(
                f"The holding_time of state {label(state)} is nan. Give a finite time, or remove "
                "the attribute to use 1 / (sum of rates)."
            )
    return [own.get(state, math.nan) for state in states] if own else None


def _column(attributes: list[Data], name: str) -> list[Any] | None:
    values = [data.get(name) for data in attributes]
    for value in values:
        if value is not None:
            return values
    return None


def _with_attribute(edges: Edges, attributes: list[Data], name: str, graph: "nx.Graph") -> Edges:
    values = _column(attributes, name)
    if values is None:
        if name == "displacement":
            return edges
        known = sorted({str(key) for data in attributes for key in data} - {"rate"})
        raise MarkovGraphError(
            f"No edge has the attribute {name!r}. Give observable= one that they have ({known}), "
            "or a function (u, v, data)."
        )
    edges = edges._replace(
        displacement=values,
        covariance=_column(attributes, f"{name}_covariance"),
        species=graph.graph.get("species"),
        observable_name=name,
    )
    return edges if name == "displacement" else _with_fitting_species(edges)


def _with_function(
    edges: Edges, attributes: list[Data], function: Callable[..., Any], graph: "nx.Graph"
) -> Edges:
    states = edges.states
    ends = zip(edges.source.tolist(), edges.target.tolist(), attributes, strict=True)
    results = [function(states[u], states[v], data) for u, v, data in ends]
    if results and all(result is None for result in results):
        raise MarkovGraphError(
            "The observable function returned None for every edge. Return a number or an array."
        )
    values = stacked(results, "observable", edges.place)
    if not graph.is_directed():
        # The function cannot tell the two directions of a self-loop apart.
        values[np.flatnonzero(edges.source == edges.target)[1::2]] *= -1
    return _with_fitting_species(
        edges._replace(
            displacement=values, species=graph.graph.get("species"), observable_name="observable"
        )
    )


def _with_fitting_species(edges: Edges) -> Edges:
    """The graph's species describe its displacement; keep them only for a matching array."""
    values = stacked(edges.displacement, edges.observable_name, edges.place)
    fits = edges.species is not None and values.ndim == 3 and values.shape[1] == len(edges.species)
    return edges._replace(displacement=values, species=edges.species if fits else None)
