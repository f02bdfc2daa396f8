"""How far a slope still lies above its limit, judged from how the slopes fall with the lag.

On a reversible chain the slope at even lags is D plus decaying exponentials with positive weights.
A bias well under the error bar cannot be seen directly, so it is extrapolated from the last octaves
over which the fall is clear. The excess is taken to be A·(1 + ℓ/aθ)^(−a): a power law past the lag
θ, and a single exponential for large a. Every such curve is weighted by its likelihood.

So a fall that is small but has not begun to shrink counts for much, since it fits curves whose
fall is still to come.
"""

import functools

import numpy as np

from markovgraph._support.types import Floats
from markovgraph.estimation.statistics.jackknife import significant

_EXPONENTS = (0.5, 1.0, 1.5, 2.5, 5.0, 50.0)
"""From the tail of a walk among barriers in one dimension, to a single relaxation."""
_ONSETS = 2.0 ** np.arange(-4, 4.1, 0.25)
"""θ, in units of the lag of the last clear fall."""
_PRIOR = (1 + _ONSETS) ** -3
"""A late onset needs a large fall that is still to come. Only clear data should argue for one."""
_FITTED_OCTAVES = 3
"""Clear falls that are fitted. Earlier ones belong to faster relaxations."""
_MISFIT = 0.1
"""The share of a fall by which even the best of the curves may miss it."""


def remaining_bias(
    falls: Floats, errors: Floats, slope: int, batches: int, tail: float | None = None
) -> float:
    """Estimate the root mean square bias of slope number `slope`.

    ``falls[j]`` is slope j + 1 less slope j, where slope 0 has the longest lags. `tail` is the
    least exponent that is possible.
    """
    if not (np.isfinite(errors).all() and errors.all()):
        return 0.0
    scores = falls / errors
    # A cross coefficient may rise to its limit.
    scores = scores * np.sign(scores[np.abs(scores).argmax()])
    # Neighbouring falls that are faint alone may be clear together.
    paired = (scores + np.append(scores[1:], 0.0)) / np.sqrt(2)
    clear = np.flatnonzero(scores > significant(batches))
    clear = clear if len(clear) else np.flatnonzero(paired > significant(batches))
    if not len(clear):
        return 0.0

    last, unit = int(clear[0]), errors[clear[0]]
    fitted = slice(last + _FITTED_OCTAVES)
    falls = (scores * (errors / unit))[fitted]
    errors = np.hypot(errors[fitted] / unit, _MISFIT * falls)
    excess = _curves(last, len(scores) + 1, min(tail or 0.0, _EXPONENTS[-1]))
    shapes = np.diff(excess)[:, fitted] / errors
    overlaps = (shapes * (falls / errors)).sum(axis=1)
    amplitudes = overlaps / (shapes * shapes).sum(axis=1)
    log_likelihood = amplitudes * overlaps / 2
    weights = np.exp(log_likelihood - log_likelihood.max()) * np.resize(_PRIOR, len(excess))
    return float(unit * np.average((amplitudes * excess[:, slope]) ** 2, weights=weights) ** 0.5)


@functools.cache
def _curves(last: int, slopes: int, tail: float) -> Floats:
    """Return each curve's excess at each slope, as its mean over that slope's octave of lags."""
    exponents = np.array([a for a in _EXPONENTS if a >= tail])[:, None, None, None]
    lags = 2.0 ** (last - np.arange(slopes))[:, None] * np.linspace(1.0625, 1.9375, 8)
    curves = (1 + lags / (exponents * _ONSETS[:, None, None])) ** -exponents
    return curves.mean(axis=-1).reshape(-1, slopes)
