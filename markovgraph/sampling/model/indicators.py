"""Features for a model that gives none: which value each entry of a tuple state has.

Only entries with a few recurring values count, such as a site's type or a bond's direction. One
that keeps taking new values may be a position, and a corrector must not cancel the walk itself.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from markovgraph._support.types import Floats, State

_MOST_FEATURES = 256


@dataclass(frozen=True, eq=False)
class Indicators:
    """A function of the state, with a 1 for each pair of an entry and its value."""

    columns: Mapping[tuple[int, Any], int]

    @classmethod
    def among(cls, states: Sequence[State]) -> "Indicators | None":
        """Choose the entries, from `states` in the order of their distance from the start."""
        tuples = [state for state in states if isinstance(state, tuple)]
        if len(tuples) < len(states) or len(set(map(len, tuples))) > 1:
            return None
        pairs: list[tuple[int, Any]] = []
        for entry, values in enumerate(zip(*tuples, strict=True)):
            near = dict.fromkeys(values[: len(values) // 2])
            if len(near) > 1 and len(near) == len(set(values)):
                pairs += [(entry, value) for value in near]
        if not 0 < len(pairs) <= _MOST_FEATURES:
            return None
        return cls({pair: column for column, pair in enumerate(pairs)})

    def __call__(self, state: Any) -> Floats:
        row = np.zeros(len(self.columns))
        pairs = enumerate(state) if isinstance(state, tuple) else ()
        row[[self.columns[pair] for pair in pairs if pair in self.columns]] = 1.0
        return row
