"""Graphs, and ways to compare them, that the tests of files share."""

from fractions import Fraction

import networkx as nx
import numpy as np

import markovgraph as mg


def exactly(value):
    """Return a form that compares equal only for the same types and the same bits."""
    if isinstance(value, np.ndarray):
        return "array", value.dtype.kind, value.dtype.itemsize, value.shape, exactly(value.tolist())
    if isinstance(value, dict):
        return "dict", sorted((repr(exactly(k)), exactly(v)) for k, v in value.items())
    if isinstance(value, set | frozenset):
        return type(value), sorted(repr(exactly(item)) for item in value)
    if isinstance(value, list | tuple):
        return type(value), [exactly(item) for item in value]
    if isinstance(value, mg.Saddle):
        return mg.Saddle, exactly([value.first, value.second, value.index])
    return type(value), repr(value)


def contents(graph):
    edges = graph.edges(keys=True, data=True) if graph.is_multigraph() else graph.edges(data=True)
    return type(graph), exactly([graph.graph, list(graph.nodes(data=True)), list(edges)])


def _in_order(value):
    """Like repr, under which two equal sets may list their items in different orders."""
    if isinstance(value, frozenset):
        return "{" + ", ".join(sorted(map(_in_order, value))) + "}"
    return "(" + ", ".join(map(_in_order, value)) + ")" if isinstance(value, tuple) else repr(value)


def rates(graph):
    return sorted(graph.edges(data="rate"), key=_in_order)


def steps(graph):
    """Return each edge with its rate and its displacement, in an order of their own."""
    return sorted(
        (
            (u, v, data["rate"], np.asarray(data.get("displacement", 0.0)).tolist())
            for u, v, data in graph.edges(data=True)
        ),
        key=_in_order,
    )


def save(folder, text, name="network.csv"):
    path = folder / name
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def round_trip(graph, path, **options):
    mg.write(graph, path, **options)
    return mg.read(path)


def two_ways():
    graph = nx.MultiDiGraph()
    mg.add_transition(graph, "a", "b", 1, displacement=1)
    mg.add_transition(graph, "a", "b", 2, displacement=-1)
    return graph


def version_one():
    """The graph in samples/version1.*, which uses every feature of that version."""
    saddle = mg.Saddle((0, (1, 2)), "1", 1)
    graph = nx.MultiDiGraph(species=("A", "B"), A=[1, saddle], cell=np.eye(2), id="kept")
    graph.add_node((0, (1, 2)), pos=(0.0, 0.5), id="clash")
    graph.add_node(1, pos=np.array([1.0, 0.25]), counts=np.array([[1, 2]], dtype=np.int8))
    graph.add_node("1", pos=[2, 2], note="α < β & \r\n", holding_time=float("inf"))
    graph.add_node(saddle, holding_time=0, slow=True)
    graph.add_node(b"\x00\xff", tags={"x"}, table={1: 2j, "$": Fraction(1, 3)})
    graph.add_node(frozenset({2}), nothing=None)
    graph.add_node((3, "x"))
    graph.add_edge(1, "1", rate=0.1, displacement=np.array([[1.0, 0.0], [0.0, -1.0]]))
    graph.add_edge(1, "1", rate=2, displacement=((0, 1), (0, 0)), source="clash")
    graph.add_edge(saddle, (0, (1, 2)), key=("up", (1,)), rate=1e-300)
    graph.add_edge((3, "x"), (3, "x"), key="loop", rate=1e300, displacement_covariance=np.eye(4))
    return graph
