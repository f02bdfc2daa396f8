"""Which stretches of a trajectory are squared, for the curve and for the slopes."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from markovgraph._support.types import Floats, Ints

_STEPS_PER_ORIGIN = 32


class Stretches(NamedTuple):
    """Stretches of a trajectory, between checkpoints. Each adds weight × square to a term."""

    term: Ints
    start: Ints
    after_start: Ints
    """One step later: the bridging law leaves out the drift of the first state."""
    end: Ints
    weight: Floats


@dataclass(frozen=True, eq=False)
class Schedule:
    """The terms that are summed over trajectories: first the curve's lags, then the slopes.

    Slope j is that of ℓ·D_ℓ between the even lags ``dyadic_lags[j + 1]`` and ``dyadic_lags[j]``,
    which halve from the whole trajectory down. Short ones are averaged over several time origins.
    """

    steps: int
    lags: Ints
    dyadic_lags: tuple[int, ...]
    candidates: tuple[int, ...]
    """The slopes that may give the estimate. Longer ones check them, and shorter ones show how
    the slope falls."""
    checkpoints: Ints
    stretches: Stretches

    @property
    def terms(self) -> int:
        """How many terms there are."""
        return len(self.lags) + len(self.dyadic_lags) - 1


@functools.lru_cache(maxsize=64)
def make_schedule(steps: int, lags: Sequence[int] | None = None, *, free: bool = False) -> Schedule:
    """Plan the sums for trajectories of `steps` steps. The curve always ends at `steps`.

    The estimate is the longest slope, as in the paper, unless the choice of lag is left `free`.
    Then `steps` is a power of two, from 64.
    """
    wanted = _spread_lags(steps) if lags is None else lags
    curve = sorted({lag for lag in wanted if lag < steps} | {steps})
    dyadic_lags = _dyadic_lags(steps, 8 if free else 6)
    # Many origins sharpen the short slopes, but every checkpoint costs time.
    coarsest = dyadic_lags[min(3 if free else 2, len(dyadic_lags) - 1)]
    finest = [lag for lag in dyadic_lags[: 7 if free else 6] if lag >= _STEPS_PER_ORIGIN]
    spacing = min([coarsest, *finest])
    candidates = tuple(range(1, dyadic_lags.index(spacing))) if free else (0,)

    rows = [(term, 0, lag, 1 / lag) for term, lag in enumerate(curve)]
    for slope in range(len(dyadic_lags) - 1):
        long, short = dyadic_lags[slope : slope + 2]
        origins = range(0, steps - long + 1, max(short // 2 if free else short, spacing, 2))
        weight = 1 / (len(origins) * (long - short))
        for origin in origins:
            rows.append((len(curve) + slope, origin, long, weight))
            if short:
                rows.append((len(curve) + slope, origin, short, -weight))

    terms, start, length, weights = map(np.array, zip(*rows, strict=True))
    ends = (start, start + 1, start + length)
    checkpoints = np.unique(np.concatenate(ends))
    first, second, last = (np.searchsorted(checkpoints, end) for end in ends)
    stretches = Stretches(terms, first, second, last, weights)
    return Schedule(steps, np.array(curve), dyadic_lags, candidates, checkpoints, stretches)


def _spread_lags(steps: int) -> list[int]:
    """1, 2, 3, 4, 6, 8, 12, …: two to the octave."""
    return [base << octave for octave in range(steps.bit_length()) for base in (1, 3)]


def _dyadic_lags(steps: int, slopes: int) -> tuple[int, ...]:
    # Odd lags oscillate on bipartite chains, and only even ones bound D from above.
    dyadic_lags = [steps // 2 * 2]
    while dyadic_lags[-1] >= 4 and len(dyadic_lags) <= slopes:
        dyadic_lags.append(dyadic_lags[-1] // 4 * 2)
    return tuple(dyadic_lags) if len(dyadic_lags) > 1 else (max(dyadic_lags[0], 1), 0)
