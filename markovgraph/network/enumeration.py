"""Listing the states of a model, as a `Network` or as a graph."""

import math
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import numpy as np

from markovgraph._types import State
from markovgraph.errors import MarkovGraphError, TooLargeError
from markovgraph.network.edges import Edges
from markovgraph.network.model import exits_of, hashable, is_model, start_state
from markovgraph.network.network import Network, network_from

if TYPE_CHECKING:
    import networkx as nx

MAX_STATES = 2_000_000
"""The default limit for a model that states its size."""
MAX_EXPLORED_STATES = 200_000
"""The default limit for one that does not, where finding out that it is too large takes time."""


def enumerate_network(model: Any, *, max_states: int | None = None) -> Network:
    """List every state that the model reaches, by its own ``network()`` if it has one."""
    limit = _limit(model, max_states)
    if callable(getattr(model, "network", None)):
        return model.network()
    return network_from(_explore(model, _first_state(model), math.inf, limit)[0])


def build_network(
    model: Any, *, start: State = None, depth: int | None = None, max_states: int | None = None
) -> "nx.MultiDiGraph":
    """Build the graph of a `model`: all that it reaches, or what lies within `depth` steps.

    `start` is the state to explore from, by default the model's own. With a `depth`, transitions
    that lead further are left out. Slow transitions get the edge attribute ``slow=True``. More
    than `max_states` states raise `TooLargeError`; the default is 200,000, or 2,000,000 for the
    whole of a model that has a ``state_count``.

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
    limit = _limit(model if depth is None else None, max_states)
    first = _first_state(model) if start is None else hashable(start)
    edges, slow = _explore(model, first, math.inf if depth is None else depth, limit)
    graph = network_from(edges).to_graph()
    states = edges.states
    keys: dict[tuple[int, int], int] = {}
    for u, v, marked in zip(edges.source.tolist(), edges.target.tolist(), slow, strict=True):
        keys[u, v] = key = keys.get((u, v), -1) + 1
        if marked:
            graph.edges[states[u], states[v], key]["slow"] = True
    return graph


def _first_state(model: Any) -> State:
    return start_state(model, np.random.default_rng(0))


def _limit(model: Any, max_states: int | None) -> int:
    """Settle the limit, and refuse at once a model that says it is past it."""
    count = getattr(model, "state_count", None)
    count = count() if callable(count) else count
    if max_states is None:
        max_states = MAX_EXPLORED_STATES if count is None else MAX_STATES
    elif not (isinstance(max_states, int | float | np.number) and max_states >= 1):
        raise MarkovGraphError(f"max_states is {max_states!r}. Give a number, from 1.")
    if count is not None and count > max_states:
        if count == math.inf:
            raise _too_large("infinitely many", max_states)
        size = f"{count:,}" if count < 10**12 else f"{Decimal(int(count)):.2e}"
        raise _too_large(size, max_states)
    return max_states


def _too_large(size: str, limit: int) -> TooLargeError:
    return TooLargeError(
        f"The model has {size} states, and the limit is max_states={limit:,}. Sample it with "
        "estimate, look at a part with build_network(model, depth=...), or raise the limit."
    )


def _explore(model: Any, start: State, depth: float, limit: int) -> tuple[Edges, list[bool]]:
    """Search breadth first. Return the edges in order of source, and which of them are slow."""
    states, distance, positions = [start], [0], {start: 0}
    rows: list[tuple[int, int, Any, Any, bool]] = []
    for u, state in enumerate(states):  # The list grows as states are found.
        for target, rate, displacement, slow in zip(*exits_of(model, state), strict=True):
            if isinstance(rate, int | float | np.number) and rate == 0:
                continue
            v = positions.get(hashable(target))
            if v is None:
                if distance[u] >= depth:
                    continue
                if len(states) >= limit:
                    raise _too_large(f"more than {limit:,}", limit)
                v = positions[target] = len(states)
                states.append(target)
                distance.append(distance[u] + 1)
            rows.append((u, v, rate, displacement, slow))
    source, ends, rates, displacements, marks = (
        [row[column] for row in rows] for column in range(5)
    )
    edges = Edges(tuple(states), np.array(source, np.int64), np.array(ends, np.int64), rates)
    if rows:
        edges = edges._replace(displacement=displacements, species=getattr(model, "species", None))
    return edges, [bool(mark) for mark in marks]
