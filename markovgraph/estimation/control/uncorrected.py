"""Sampling the system's own intra part, which a corrected run no longer shows.

The run before the corrector has samples of it already, and they often suffice.
"""

import contextlib

import numpy as np

from markovgraph.estimation.control.constants import PARTS_SHARE, PILOT_SAMPLES, TASK_WORK
from markovgraph.estimation.control.pilots import Pilots
from markovgraph.estimation.control.run import Run
from markovgraph.estimation.statistics.analysis import Analysis
from markovgraph.estimation.statistics.batch_sums import BatchSums
from markovgraph.estimation.statistics.jackknife import divide
from markovgraph.sampling.batches import OutOfTimeError


def extended(pilots: Pilots, earlier: Run | None, final: Run | None) -> Run | None:
    """Take the `earlier` run towards the precision, at a small share of the `final` one's work."""
    if earlier is None or final is None or final.corrector is None:
        return None
    with contextlib.suppress(OutOfTimeError):
        if _span(earlier) < _span(final):
            fresh = pilots.new_run(earlier.walker, None, final.schedule.steps)
            fresh.paths.extend(PILOT_SAMPLES // 2 * fresh.paths.unit)
            earlier = fresh
        sampler = earlier.draws or earlier.paths
        intra = Analysis(earlier.sums(True, None), pilots.targets.weights).intra
        shortfall = divide(intra.error, pilots.goal.precision * np.abs(intra.value)).max() ** 2
        work = min((shortfall - 1) * sampler.work, PARTS_SHARE * pilots.pool.work)
        sampler.extend(sampler.count + max(work, TASK_WORK) / sampler.cost)
    return earlier


def uncorrected_sums(earlier: Run | None, final: Run) -> BatchSums | None:
    """Return the `earlier` run's sums, unless its burn-in has since proved too short."""
    if earlier is None or final.corrector is None or _span(earlier) < _span(final):
        return None
    return earlier.sums(True, None)


def _span(run: Run) -> int:
    return run.replicas.burn_in.span if run.replicas else 0
