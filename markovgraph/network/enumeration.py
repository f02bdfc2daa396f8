"""Listing the states of a model, up to a limit."""

import math
from decimal import Decimal
from typing import Any

import numpy as np

from markovgraph._support.types import State
from markovgraph.errors import MarkovGraphError, TooLargeError
from markovgraph.network.edges import Edges
from markovgraph.network.model import exits_of, hashable, start_state

MAX_STATES = 2_000_000
"""The default limit for a model that states its size."""
MAX_EXPLORED_STATES = 200_000
"""The default limit for one that does not, where finding out that it is too large takes time."""


def first_state(model: Any) -> State:
    """The state from which a model is explored, the same at every call."""
    return start_state(model, np.random.default_rng(0))


def state_limit(model: Any, max_states: int | None) -> int:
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


def explore(model: Any, start: State, depth: float, limit: int) -> tuple[Edges, list[bool]]:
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
