"""Edges from the user's arrays, whose ends are states or their positions."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from markovgraph._support.types import Ints, State
from markovgraph.errors import MarkovGraphError
from markovgraph.network.edges import Edges
from markovgraph.network.wording import label


def edges_from_arrays(source: Any, target: Any, rate: Any, states: Sequence[State] | None) -> Edges:
    """Number the ends of the edges, which are states or, given `states`, positions in it."""
    if not (hasattr(source, "__len__") and hasattr(target, "__len__")):
        raise MarkovGraphError("source and target must be arrays or lists, with an entry per edge.")
    if len(source) != len(target):
        raise MarkovGraphError(
            f"source has {len(source):,} entries and target has {len(target):,}. "
            "Give one of each per edge."
        )
    ends = _integers(source), _integers(target)
    if np.isscalar(rate):
        rate = np.full(len(source), rate)
    if states is not None:
        states = distinct_states(states)
        first, second = (_positions(end, len(states)) for end in ends)
        return Edges(states, first, second, rate)
    if ends[0] is None or ends[1] is None:
        return Edges(*_number_labels(source, target), rate)
    return Edges(*_number_integers(ends[0], ends[1]), rate)


def distinct_states(states: Sequence[State]) -> Sequence[State]:
    """Copy a list of states, and refuse one that is named twice."""
    if isinstance(states, range):
        return states
    copied = tuple(states.tolist() if isinstance(states, np.ndarray) else states)
    try:
        if len(set(copied)) == len(copied):
            return copied
    except TypeError as error:
        raise MarkovGraphError(f"States must be hashable, such as tuples: {error}.") from None
    state, count = Counter(copied).most_common(1)[0]
    raise MarkovGraphError(f"The state {label(state)} is listed {count} times. List each once.")


def _integers(ends: Any) -> Ints | None:
    try:
        values = np.asarray(ends)
    except ValueError:
        return None
    if values.ndim != 1 or values.dtype.kind not in "iuf":
        return None
    with np.errstate(invalid="ignore"):
        whole = values.astype(np.int64)
    return whole if values.dtype.kind == "i" or (whole == values).all() else None


def _positions(ends: Ints | None, count: int) -> Ints:
    if ends is None:
        raise MarkovGraphError(
            "With states=, source and target must be integer positions in that list."
        )
    outside = np.flatnonzero((ends < 0) | (ends >= count))
    if outside.size:
        raise MarkovGraphError(
            f"Unknown state at position {ends[outside[0]]}, on edge {outside[0]}. "
            f"With {count:,} states, give positions from 0 to {count - 1}."
        )
    return ends


def _number_integers(source: Ints, target: Ints) -> tuple[Sequence[State], Ints, Ints]:
    if len(source) and min(source.min(), target.min()) == 0:
        count = int(max(source.max(), target.max())) + 1
        if count <= 2 * len(source):
            seen = np.zeros(count, bool)
            seen[source] = seen[target] = True
            if seen.all():
                return range(count), source, target
    labels, ends = np.unique(np.concatenate([source, target]), return_inverse=True)
    return tuple(labels.tolist()), ends[: len(source)].copy(), ends[len(source) :].copy()


def _number_labels(source: Any, target: Any) -> tuple[Sequence[State], Ints, Ints]:
    positions: dict[State, int] = {}
    numbered = []
    for ends in (source, target):
        if isinstance(ends, np.ndarray):
            ends = ends.tolist() if ends.ndim == 1 else map(tuple, ends.tolist())
        try:
            numbered.append([positions.setdefault(end, len(positions)) for end in ends])
        except TypeError as error:
            raise MarkovGraphError(f"States must be hashable, such as tuples: {error}.") from None
    return tuple(positions), np.array(numbered[0], np.int64), np.array(numbered[1], np.int64)
