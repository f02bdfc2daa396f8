"""Adding reversible pairs of edges to a graph."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from markovgraph._support.types import State
from markovgraph.errors import MarkovGraphError
from markovgraph.network.edges import checked_rates, stacked
from markovgraph.network.enumeration import explore, first_state, state_limit
from markovgraph.network.model import hashable, is_model
from markovgraph.network.network import network_from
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
    """Add an edge and its reverse to a graph.

    A `MultiDiGraph` gains a new pair at each call. A `DiGraph` holds one pair between two states: a
    second call replaces its rates, and is refused if the observables differ.

    Parameters
    ----------
    G : networkx.DiGraph or networkx.MultiDiGraph
        It is changed in place.
    u, v : hashable
    rate : float
    reverse_rate : float, optional
        By default it is `rate`.
    **observables
        Such as ``displacement``. Each changes sign on the reverse edge. Text, booleans and names
        that end in ``_covariance`` are copied as they are.

    Examples
    --------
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


def build_network(
    model: Any, *, start: State = None, depth: int | None = None, max_states: int | None = None
) -> "nx.MultiDiGraph":
    """Build the graph of a `model`: all that it reaches, or what lies within `depth` steps.

    Parameters
    ----------
    model : Model
    start : hashable, optional
        The state to explore from. By default it is the model's own.
    depth : int, optional
        Transitions that lead further than so many steps are left out.
    max_states : int, optional
        More states raise `TooLargeError`. The default is 200,000, or 2,000,000 for the whole of a
        model that has a ``state_count``.

    Returns
    -------
    networkx.MultiDiGraph
        Slow transitions have the attribute ``slow=True``.

    Examples
    --------
    >>> class Line:
    ...     start = 0
    ...     def transitions(self, x):
    ...         return [(x + 1, 1.0, +1), (x - 1, 1.0, -1)]
    >>> sorted(build_network(Line(), depth=2))
    [-2, -1, 0, 1, 2]
    """
    if not is_model(model):
        raise MarkovGraphError(
            f"This {type(model).__name__} is not a model. Give an instance of a class with a "
            "transitions(state) method."
        )
    if depth is not None and not (isinstance(depth, int | np.integer) and depth >= 0):
        raise MarkovGraphError(f"depth is {depth!r}. Give a whole number of steps, from 0.")
    limit = state_limit(model if depth is None else None, max_states)
    first = first_state(model) if start is None else hashable(start)
    edges, slow = explore(model, first, math.inf if depth is None else depth, limit)
    graph = network_from(edges).to_graph()
    states = edges.states
    keys: dict[tuple[int, int], int] = {}
    for u, v, marked in zip(edges.source.tolist(), edges.target.tolist(), slow, strict=True):
        keys[u, v] = key = keys.get((u, v), -1) + 1
        if marked:
            graph.edges[states[u], states[v], key]["slow"] = True
    return graph
