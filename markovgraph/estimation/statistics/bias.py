"""How far a slope still lies above its limit, judged from how the slopes fall with the lag.

On a reversible chain the slope at even lags is D plus decaying exponentials with positive weights.
Its fall over an octave therefore shrinks faster and faster for a single relaxation, and halves for
the 1/ℓ tail of a vacancy in two dimensions. A bias well under the error bar cannot be seen
directly, so it is extrapolated from the last octave over which the fall is clear.
"""

import numpy as np

from markovgraph._support.types import Floats

_DECAYS = np.linspace(0.3, 0.9, 25)
"""The factors by which a fall may shrink in an octave.

A faster relaxation may be hiding a slower one, and a fall that has not begun to shrink is taken to
sum to ten times its size.
"""
_PRIOR = ((_DECAYS - 0.5) / 0.1) ** 2
"""Noisy falls say little about their decay, which is then taken to be that of a 1/ℓ tail."""


def remaining_bias(falls: Floats, errors: Floats, best: int, batches: int) -> float:
    """Estimate the size of the bias of slope number `best`.

    ``falls[j]`` is slope j + 1 less slope j, where slope 0 has the longest lags.
    """
    falls = falls if falls[-1] >= 0 else -falls  # a cross coefficient may rise to its limit
    # Falls are skewed, and few batches give loose errors: both make large ratios more common.
    clear = np.flatnonzero(falls > (3.3 + 30 / batches) * errors)
    if not len(clear):
        return 0.0

    # Fit a geometric decay to the last clear fall, the one before it, and all that come after.
    anchor = clear[0]
    scores, errors = falls[: anchor + 2] / errors[: anchor + 2], errors[: anchor + 2]
    shapes = _DECAYS[:, None] ** (anchor - np.arange(len(scores))) / errors
    overlaps = (shapes * scores).sum(axis=1)
    sizes = overlaps / (shapes * shapes).sum(axis=1)
    fit = np.argmin(_PRIOR - sizes * overlaps)
    decay = _DECAYS[fit]
    return float(abs(sizes[fit]) * decay ** max(anchor - best + 1, 0) / (1 - decay))
