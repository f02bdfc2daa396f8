"""The intra and extra parts of the observable as it was given, with no corrector.

A corrector changes both parts and leaves D alone. The intra part is a plain average over states, so
any uncorrected samples give it, however short. The extra part is then intra − D.
"""

import numpy as np

from markovgraph._support.types import Floats
from markovgraph.estimation.statistics.analysis import Analysis
from markovgraph.estimation.statistics.batch_sums import BatchSums
from markovgraph.estimation.statistics.jackknife import divide


def uncorrected_parts(analysis: Analysis, uncorrected: BatchSums) -> Floats:
    """Return the intra and the extra part, each as a value and an error: (2, 2, q).

    The `uncorrected` sums are either those of the `analysis`, or independent of them.
    """
    if uncorrected is analysis.sums:
        intra = analysis.intra
        walked = analysis.one_level.scaled(0.0)
        extra = (intra.plus_independent(walked) if analysis.drawn else intra) - analysis.own
    else:
        intra = Analysis(uncorrected, analysis.weights).intra
        extra = intra.plus_independent(analysis.own.scaled(-1.0))
    split, split_error = analysis.left_out
    value = intra.value + split - analysis.value
    # Where the law says that there is no negative extra part, noise may not show one.
    definite = np.linalg.eigvalsh(analysis.weights).min(axis=1) > -1e-12
    value = np.where(definite, value.clip(0), value) * (np.abs(value) > analysis.round_off)
    # The error of D also holds its bias, and what the samples were too few to show.
    with np.errstate(invalid="ignore"):
        unseen = analysis.error * np.sqrt(
            np.fmax(1 - divide(analysis.best.error, analysis.error) ** 2, 0)
        )
    intra_error = np.maximum(np.hypot(intra.error, split_error), analysis.round_off)
    extra_error = np.fmax(np.hypot(extra.error, unseen), analysis.round_off)
    return np.array([[analysis.value + value, intra_error], [value, extra_error]])
