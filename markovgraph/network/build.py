"""Adding reversible pairs of edges to a graph."""

from typing import TYPE_CHECKING, Any

import numpy as np

from markovgraph._types import State
from markovgraph.errors import MarkovGraphError
from markovgraph.network.edges import checked_rates, stacked
from markovgraph.network.wording import arrow

if TYPE_CHECKING:
    import networkx as nx


def add_transition(
    G: "nx.DiGraph",
    u: State,
    v: State,
    rate: float,
    reverse_rate: float | None = None,
    **observables: Any,
) -> None:
    """Add the edge from `u` to `v` at `rate` to the graph `G`, and its reverse at `reverse_rate`.

    `reverse_rate` defaults to `rate`. Each of the `observables`, such as ``displacement``, changes
    sign on the reverse edge; text, booleans and names that end in ``_covariance`` are copied as
    they are. A `MultiDiGraph` gains a new pair at each call. A `DiGraph` holds one pair between
    two states: a second call replaces its rates, and is refused if the observables differ.

    >>> import networkx as nx
    >>> G = nx.MultiDiGraph()
    >>> add_transition(G, "a", "b", 1.0, 2.0, displacement=0.5)
    >>> G.edges["b", "a", 0]
    {'rate': 2.0, 'displacement': -0.5}
    """
    if not G.is_directed():
        raise MarkovGraphError(
            "add_transition adds two directed edges. Start from nx.MultiDiGraph() or nx.DiGraph()."
        )

    def place(i: int) -> str:
        return "edge " + (arrow(v, u) if i else arrow(u, v))

    rates = checked_rates([rate, rate if reverse_rate is None else reverse_rate], place).tolist()
    forward: dict[str, Any] = {"rate": rates[0]}
    backward: dict[str, Any] = {"rate": rates[1]}
    for name, value in observables.items():
        if value is None or isinstance(value, str | bool | np.bool_):
            forward[name] = backward[name] = value
            continue
        values = stacked([value], name, place)[0]
        reverse = values.copy() if name.endswith("_covariance") else 0.0 - values
        forward[name], backward[name] = (
            (values, reverse) if values.ndim else (float(values), float(reverse))
        )
    if not G.is_multigraph():
        _refuse_parallel(G, u, v, forward, backward)
    G.add_edges_from([(u, v, forward), (v, u, backward)])


def _refuse_parallel(
    graph: "nx.DiGraph", u: State, v: State, forward: dict[str, Any], backward: dict[str, Any]
) -> None:
    def differ(old: dict[str, Any], new: dict[str, Any]) -> bool:
        shared = (old.keys() & new.keys()) - {"rate"}
        return not all(np.array_equal(old[name], new[name]) for name in shared)

    if (
        (u == v and differ(forward, backward))
        or differ(graph.get_edge_data(u, v, {}), forward)
        or differ(graph.get_edge_data(v, u, {}), backward)
    ):
        raise MarkovGraphError(
            f"A DiGraph holds only one edge {arrow(u, v)}, so one of two different transitions "
            "would be lost. Start from nx.MultiDiGraph()."
        )
