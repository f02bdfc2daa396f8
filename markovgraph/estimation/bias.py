"""How far a slope still lies above its limit, judged from how the slopes fall with the lag.

On a reversible chain the slope at even lags is D plus decaying exponentials with positive weights.
Its fall over an octave therefore shrinks faster and faster for a single relaxation, and halves for
the 1/ℓ tail of a vacancy in two dimensions. A bias well under the error bar cannot be seen
directly, so it is extrapolated from the last octave over which the fall is clear.
"""

_FASTEST_DECAY = 0.3
"""Assumed at most, because a faster relaxation may be hiding a slower one."""
_SLOWEST_DECAY = 0.9
"""Assumed for a fall that has not begun to shrink: its sum is then ten times the last fall."""


def remaining_bias(falls: list[float], errors: list[float], best: int, batches: int) -> float:
    """Estimate the size of the bias of slope number `best`.

    ``falls[j]`` is slope j + 1 less slope j, where slope 0 has the longest lags.
    """
    # Falls are skewed, and few batches give loose errors: both make large ratios more common.
    threshold = 3.3 + 30 / batches
    sign = 1 if falls[-1] >= 0 else -1  # a cross coefficient may rise to its limit
    clear = next((j for j, fall in enumerate(falls) if sign * fall > threshold * errors[j]), None)
    if clear is None:
        return 0.0

    # The fall was picked for being large, so it is taken one error lower.
    fall = sign * falls[clear] - errors[clear]
    decay = 0.5
    if clear + 1 < len(falls):
        decay = fall / max(sign * falls[clear + 1], fall)
    if clear > 0:
        decay = min(decay, (sign * falls[clear - 1] + errors[clear - 1]) / fall)
    decay = min(max(decay, _FASTEST_DECAY), _SLOWEST_DECAY)
    return fall * decay ** max(clear - best + 1, 0) / (1 - decay)  # type: ignore[no-any-return]
