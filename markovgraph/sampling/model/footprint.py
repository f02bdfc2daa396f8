"""Counting the bytes that a model's transitions hold, so that what keeps them stays bounded."""

import gc
import sys
from types import FunctionType, ModuleType
from typing import Any

MEBIBYTE = 2**20
_DEPTH = 5
"""How deep into a state to look, as in an object with a dictionary of tuples of tuples."""
_TRANSITIONS_PER_SAMPLE = 1024
_SLOTS = 4 * 8
"""The pointers to a transition's target, rate, displacement and mark."""


class Footprint:
    """The bytes of the transitions so far. One is measured now and then, and stands for others."""

    def __init__(self, overhead: int = 0) -> None:
        """`overhead` is what the caller adds to each transition."""
        self.bytes, self._overhead = 0, overhead + _SLOTS
        self._each = self._unmeasured = 0

    def add(self, state: Any, exits: Any) -> int:
        """Count the transitions out of a state, and return the bytes so far."""
        count = len(exits.target)
        self._unmeasured -= count
        if self._unmeasured < 0:
            # Transitions may be of several kinds, and a model mostly lists them kind by kind.
            rows = [(exits.target[i], exits.rate[i], exits.displacement[i]) for i in (0, -1)]
            self._each = self._overhead + max(_own_bytes(row, state) for row in rows)
            self._unmeasured = _TRANSITIONS_PER_SAMPLE
        self.bytes += count * self._each
        return self.bytes


def _own_bytes(values: tuple[Any, ...], source: Any) -> int:
    """Measure the objects within `values` that they do not share with `source`."""
    seen: dict[int, Any] = {}
    _reach([source], seen)
    return sum(map(sys.getsizeof, _reach(list(values), seen)))


def _reach(level: list[Any], seen: dict[int, Any]) -> list[Any]:
    found: list[Any] = []
    for _ in range(_DEPTH):
        distinct = dict(zip(map(id, level), level, strict=True))
        fresh = [
            value
            for key, value in distinct.items()
            if key not in seen and not isinstance(value, type | ModuleType | FunctionType)
        ]
        seen.update(distinct)
        found += fresh
        level = gc.get_referents(*fresh)
    return found
