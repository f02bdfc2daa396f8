"""How states, edges and values are written in messages."""

from collections.abc import Iterable, Sequence
from itertools import islice, pairwise

import numpy as np
from numpy.typing import ArrayLike

from markovgraph._support.types import Bools

_LONGEST_LABEL = 80


def label(state: object) -> str:
    """Write a state or a value as it was typed, shortened if it is long."""
    return labels([state])[0]


def labels(states: Iterable[object]) -> list[str]:
    """Write states that appear together. Long ones keep the parts that tell them apart."""
    texts = [repr(state.item() if isinstance(state, np.generic) else state) for state in states]
    short = [
        text if len(text) <= _LONGEST_LABEL else f"{text[:50]} … {text[-25:]}" for text in texts
    ]
    if len(set(short)) == len(set(texts)):
        return short
    # Two texts first differ where some two neighbours between them, in sorted order, do.
    forks = {_first_difference(*pair) for pair in pairwise(sorted(set(texts)))}
    return [text if len(text) <= _LONGEST_LABEL else _around(text, forks) for text in texts]


def _first_difference(first: str, second: str) -> int:
    differing = (i for i, (a, b) in enumerate(zip(first, second, strict=False)) if a != b)
    return next(differing, len(first))


def _around(text: str, forks: set[int]) -> str:
    """Keep the two ends of a text, and a few characters round each of the positions `forks`."""
    kept = sorted(
        {i for at in (0, len(text), *forks) for i in range(at - 8, at + 9) if 0 <= i < len(text)}
    )
    return text[0] + "".join(text[j] if j == i + 1 else f" … {text[j]}" for i, j in pairwise(kept))


def arrow(source: object, target: object) -> str:
    """Write an edge."""
    return " → ".join(labels([source, target]))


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
    words = labels(islice(states, shown))
    return "{" + ", ".join(words) + (f", … {count:,} in all" if count > shown else "") + "}"
