"""Steps that come as sums over their candidate events.

A step is one *row* of (k + 1)² numbers: Σk, then Σk·d, then Σk·d⊗d row by row, and then the
displacement that was made. The observable is flattened, species first, to k components.
"""

import math

import numpy as np

from markovgraph._compile.decorators import inlined, kernel
from markovgraph._support.types import Floats
from markovgraph.estimation.events.candidates import RowError, beyond_range
from markovgraph.network.wording import vector
from markovgraph.sampling.steps import Steps

ROUNDING = 1e-3
"""The relative error that is put down to a log's few digits."""
_RESIDUE = 1e-9
"""What a running sum may keep, through round-off, of the largest term that has passed through."""
_BLOCK_BYTES = 2**22
_SOUND, _NOT_FINITE, _BAD_RATE, _NEGATIVE_VARIANCE, _ASYMMETRIC = range(5)


def rows_per_block(width: int) -> int:
    """How many rows to handle at once, so that memory stays bounded."""
    return max(_BLOCK_BYTES // (8 * (width + 1) ** 2), 1)


class RowChecker:
    """Refuses rows that no list of events could have been summed to."""

    def __init__(self, width: int) -> None:
        self._width, self._largest_square = width, 0.0

    def check(self, rows: Floats, error: RowError) -> None:
        """Check the next rows."""
        row, fault, a, b, largest = _first_fault(rows, self._width, self._largest_square)
        if fault != _SOUND:
            raise error(row, self._problem(rows[row], fault, a, b))
        self._largest_square = largest

    def _problem(self, row: Floats, fault: int, a: int, b: int) -> str:
        width = self._width
        rate, drift, square, made = np.split(row, [1, 1 + width, len(row) - width])
        if fault == _NOT_FINITE:
            parts = {"rate": rate, "drift": drift, "square": square, "displacement": made}
            name = next(name for name, part in parts.items() if not np.isfinite(part).all())
            return f"the {name} is {vector(parts[name])}. It must be finite."
        if fault == _BAD_RATE:
            least = f"the rate is {row[0]:g}. Give Σk, the total rate, which is above 0."
            return beyond_range(row[0]) if row[0] > 0 else least
        if fault == _ASYMMETRIC:
            return (
                f"the square has {square[a * width + b]:g} at [{a}, {b}], and "
                f"{square[b * width + a]:g} at [{b}, {a}]. Give the whole symmetric matrix "
                "Σk·d⊗d, and check the order of the columns."
            )
        return (
            f"the square {square[a * width + a]:g}{f' of component {a}' * (width > 1)} is too "
            f"small for the drift {drift[a]:g} and the rate {row[0]:g}. Give Σk, Σk·d and Σk·d⊗d "
            "over all the candidate events, undivided. Sum them anew now and then, if they are "
            "running sums."
        )


@kernel(_nrt=False)
def _first_fault(rows: Floats, width: int, largest: float) -> tuple[int, int, int, int, float]:
    """Return the row, the fault and its entry of the square, and the largest square so far."""
    for i in range(len(rows)):
        finite = True
        for j in range(rows.shape[1]):
            finite &= abs(rows[i, j]) < math.inf
        if not finite:
            return i, _NOT_FINITE, 0, 0, largest
        if not 0 < 1 / rows[i, 0] < math.inf:
            return i, _BAD_RATE, 0, 0, largest
        for a in range(width):
            largest = max(largest, _square(rows, i, width, a, a))
        for a in range(width):
            own, drift = _square(rows, i, width, a, a), rows[i, 1 + a]
            # The Cauchy–Schwarz inequality.
            if drift * (drift / rows[i, 0]) > (1 + ROUNDING) * own + _RESIDUE * largest:
                return i, _NEGATIVE_VARIANCE, a, a, largest
            for b in range(a):
                gap = abs(_square(rows, i, width, a, b) - _square(rows, i, width, b, a))
                if gap > ROUNDING * (own + _square(rows, i, width, b, b)) + _RESIDUE * largest:
                    return i, _ASYMMETRIC, a, b, largest
    return 0, _SOUND, 0, 0, largest


@inlined
def _square(rows: Floats, i: int, width: int, a: int, b: int) -> float:
    return rows[i, 1 + (1 + a) * width + b]


def row_moments(rows: Floats, width: int) -> Steps:
    """Condition each step on its sums."""
    count = len(rows)
    drift, made = np.empty((2, count, width))
    steps = Steps(np.empty(count), drift, np.empty((count, width, width)), made)
    _fill_moments(rows, steps)
    return steps


@kernel(_nrt=False)
def _fill_moments(rows: Floats, steps: Steps) -> None:
    time, drift, variance, made = steps
    width = drift.shape[1]
    for i in range(len(rows)):
        time[i] = wait = 1 / rows[i, 0]
        for a in range(width):
            drift[i, a], made[i, a] = rows[i, 1 + a] * wait, rows[i, 1 + (1 + width) * width + a]
            for b in range(a + 1):
                spread = _square(rows, i, width, a, b) * wait - drift[i, a] * drift[i, b]
                variance[i, a, b] = variance[i, b, a] = spread
            # Where a step has no choice, the difference is round-off of either sign.
            variance[i, a, a] = max(variance[i, a, a], 0.0)
