"""Which stretches of a trajectory are squared, for the curve and for the slopes."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from markovgraph._support.types import Floats, Ints

_MOST_SLOPES = 8
_STEPS_PER_ORIGIN = 32


class Stretches(NamedTuple):
    """Stretches of a trajectory, as positions in its marks. Each adds weight × square to a term."""

    term: Ints
    start: Ints
    after_start: Ints
    """One step later: the bridging law leaves out the drift of the first state."""
    end: Ints
    weight: Floats


@dataclass(frozen=True, eq=False)
class Schedule:
    """The terms that are summed over trajectories: first the curve's lags, then the slopes.

    Slope j is that of ℓ·D_ℓ between the even lags ``ladder[j + 1]`` and ``ladder[j]``, which halve
    from the whole trajectory down. Short ones are averaged over several time origins.
    """

    steps: int
    lags: Ints
    ladder: tuple[int, ...]
    best: int
    """The slope that gives the best estimate. Longer ones only check it."""
    marks: Ints
    stretches: Stretches

    @property
    def terms(self) -> int:
        """How many terms there are."""
        return len(self.lags) + len(self.ladder) - 1


@functools.lru_cache(maxsize=64)
def make_schedule(steps: int, best: int = 0, lags: Sequence[int] | None = None) -> Schedule:
    """Plan the sums for trajectories of `steps` steps. The curve always ends at `steps`."""
    wanted = _spread_lags(steps) if lags is None else lags
    curve = sorted({lag for lag in wanted if lag < steps} | {steps})
    ladder = _ladder(steps, min(best + 6, _MOST_SLOPES))
    # Many origins sharpen the short slopes that reveal a bias, but every mark costs time.
    coarsest = ladder[min(best + 2, 3, len(ladder) - 1)]
    finest = _STEPS_PER_ORIGIN // 2 if best else _STEPS_PER_ORIGIN
    spacing = min([coarsest, *(lag for lag in ladder[:6] if lag >= finest)])

    rows = [(term, 0, lag, 1 / lag) for term, lag in enumerate(curve)]
    for slope in range(len(ladder) - 1):
        long, short = ladder[slope : slope + 2]
        origins = range(0, steps - long + 1, max(short, spacing, 2))
        weight = 1 / (len(origins) * (long - short))
        for origin in origins:
            rows.append((len(curve) + slope, origin, long, weight))
            if short:
                rows.append((len(curve) + slope, origin, short, -weight))

    terms, start, length, weights = map(np.array, zip(*rows, strict=True))
    ends = (start, start + 1, start + length)
    marks = np.unique(np.concatenate(ends))
    first, second, last = (np.searchsorted(marks, end) for end in ends)
    stretches = Stretches(terms, first, second, last, weights)
    return Schedule(steps, np.array(curve), ladder, min(best, len(ladder) - 2), marks, stretches)


def _spread_lags(steps: int) -> list[int]:
    """1, 2, 3, 4, 6, 8, 12, …: two to the octave."""
    return [base << octave for octave in range(steps.bit_length()) for base in (1, 3)]


def _ladder(steps: int, slopes: int) -> tuple[int, ...]:
    # Odd lags oscillate on bipartite chains, and only even ones bound D from above.
    ladder = [steps // 2 * 2]
    while ladder[-1] >= 4 and len(ladder) <= slopes:
        ladder.append(ladder[-1] // 4 * 2)
    return tuple(ladder) if len(ladder) > 1 else (max(ladder[0], 1), 0)
