"""How states, edges and values are written in messages."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from markovgraph._support.types import Bools

_LONGEST_LABEL = 80


def label(state: object) -> str:
    """Write a state or a value as it was typed, shortened if it is long."""
    text = repr(state.item() if isinstance(state, np.generic) else state)
    return text if len(text) <= _LONGEST_LABEL else f"{text[:50]} … {text[-25:]}"


def arrow(source: object, target: object) -> str:
    """Write an edge."""
    return f"{label(source)} → {label(target)}"


def vector(value: ArrayLike) -> str:
    """Write a flattened displacement."""
    words = [f"{number + 0.0:.7g}" for number in np.ravel(value).tolist()]
    return words[0] if len(words) == 1 else f"({', '.join(words)})"


def some_of(states: Sequence[object], chosen: Bools) -> str:
    """Write the first few of the states that a mask marks."""
    marked = np.flatnonzero(chosen)
    return some((states[int(i)] for i in marked), len(marked))


def some(states: Iterable[object], count: int, shown: int = 4) -> str:
    """Write the first few of `count` states, as a set."""
    words = [label(state) for state, _ in zip(states, range(shown), strict=False)]
    return "{" + ", ".join(words) + (f", … {count:,} in all" if count > shown else "") + "}"
