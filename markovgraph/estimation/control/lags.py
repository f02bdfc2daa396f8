"""Choosing the lag at which each coefficient's slope is read."""

from dataclasses import replace

import numpy as np

from markovgraph._support.types import Bools, Floats
from markovgraph.estimation.control.constants import BIAS_SHARE, GROWTH, TRUSTED_LAG
from markovgraph.estimation.control.run import Goal, Run
from markovgraph.estimation.statistics.analysis import Analysis
from markovgraph.estimation.statistics.batch_sums import BatchSums
from markovgraph.estimation.statistics.diagnostics import IMMATERIAL


def aim_of(analysis: Analysis, goal: Goal) -> Floats:
    """The standard error that each coefficient is to reach."""
    size = np.maximum(np.abs(analysis.value), analysis.noise)
    return np.maximum(goal.precision * size, analysis.round_off)


def choose_slopes(run: Run, sums: BatchSums, weights: Floats, goal: Goal) -> tuple[Analysis, Bools]:
    """Give each watched coefficient the slope of least error, among those with little bias.

    Also say which have no such slope, and so need longer trajectories.
    """
    if goal.steps:
        return Analysis(sums, weights), np.zeros(len(weights), bool)
    candidates, width = np.array(run.schedule.candidates), weights.shape[-1]
    sums = replace(sums, slope=np.ones(width, int))
    every = Analysis(
        sums, np.tile(weights, (len(candidates), 1, 1)), candidates.repeat(len(weights))
    )
    errors = np.where(_settled(run, every, goal), every.error, np.inf).reshape(len(candidates), -1)
    chosen = candidates[errors.argmin(axis=0), None]
    # A component serves several coefficients, and takes the longest lag that any of them needs.
    slope = np.where(weights.any(axis=1), chosen, candidates[-1]).min(axis=0)
    return Analysis(replace(sums, slope=slope), weights), np.isinf(errors.min(axis=0))


def _settled(run: Run, analysis: Analysis, goal: Goal) -> Bools:
    """Whether the bias will be small beside the noise, when the run has ended."""
    aim, noise = aim_of(analysis, goal), analysis.noise
    final_noise = np.minimum(noise, aim)
    if goal.trajectories and not goal.stops_at_precision:
        final_noise = noise * np.sqrt(run.paths.count / goal.trajectories)
    # A small pilot would have to extrapolate too far, so it looks only a round or two ahead.
    final_noise = np.maximum(final_noise, noise / GROWTH)
    # Where a run is far more precise than was asked, a bias only widens its error bar.
    allowed = np.maximum(BIAS_SHARE * final_noise, IMMATERIAL * aim)
    settled = analysis.bias <= np.maximum(allowed, analysis.round_off)
    if analysis.exact_slope is not None or goal.intra_only:
        return settled
    # A corrector takes out the early fall of the slope, which would have shown what follows.
    early = analysis.lag < TRUSTED_LAG * (2 if run.corrector else 1)
    extra = analysis.extra.value - analysis.extra.error
    return settled & ~(early & (extra > analysis.lag * np.maximum(allowed, BIAS_SHARE * aim)))
