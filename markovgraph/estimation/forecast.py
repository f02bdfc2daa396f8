"""What a run still needs to reach its goal: longer trajectories, more of them, or more draws."""

import math
from typing import NamedTuple

import numpy as np

from markovgraph._types import Bools, Floats
from markovgraph.estimation.analysis import Analysis
from markovgraph.estimation.doubts import FEWEST_RARE_VISITS, IMMATERIAL, caged, rare_contribution
from markovgraph.estimation.run import Goal, Run
from markovgraph.sampling.walker import RareStates

BIAS_SHARE = 0.4
"""The bias that is accepted, in standard errors. It is added to the error, in quadrature."""
CAGE_SHARE = 0.25
_SKEW_TO_STOP = 0.25
_STEADY_BATCHES = 100
_MARGIN = 1.1
"""Aim a little past the goal, so that the next round is usually the last."""
_ONE_LEVEL_ADVANTAGE = 0.75
"""Draws guard against states that trajectories miss, so one level must be clearly cheaper."""
_PATIENCE = 1e9
"""The work after which a coefficient that cannot be told from zero no longer holds a run up."""


class Counts(NamedTuple):
    """How many samples of each kind a run needs in all."""

    trajectories: float
    draws: float

    def work(self, run: Run) -> float:
        """What they cost."""
        drawing = self.draws * run.draws.cost if run.draws else 0.0
        return self.trajectories * run.paths.cost + drawing


class Forecast(NamedTuple):
    """A run's standing."""

    analysis: Analysis
    lengthen: int
    """By what factor its trajectories are too short; 1 if they will do."""
    needs: Counts
    two_levels: bool
    work: float
    """The work to reach the goal from nothing, at the present length."""
    met: bool


def forecast(
    run: Run, analysis: Analysis, goal: Goal, rare: RareStates | None, spent: float
) -> Forecast:
    """Judge a run from the `analysis` of its watched coefficients, after `spent` work in all."""
    size = np.abs(analysis.value)
    aim = np.maximum(goal.precision * np.maximum(size, analysis.noise), analysis.round_off)
    watched = (aim > 0) & ~(_looks_like_zero(analysis) & (spent > _PATIENCE))
    two_levels = analysis.evidence.draws is not None and (
        run.two_levels or _two_levels_pay(run, analysis, np.where(aim > 0, aim, np.inf), rare)
    )
    aim = np.where(watched, aim, np.inf)
    needs = _two_levels(run, analysis, aim) if two_levels else _one_level(run, analysis, aim, rare)

    precise = (analysis.error <= np.maximum(goal.precision * size, analysis.round_off))[watched]
    seen_rare = two_levels or run.paths.count >= _for_rare_visits(run, analysis, aim, rare)
    met = bool(precise.all()) and seen_rare
    fewest = _for_a_steady_error(analysis, aim, two_levels)
    if run.paths.count < fewest:
        met, needs = False, needs._replace(trajectories=max(needs.trajectories, fewest))
    if spent < max(_PATIENCE, 8 * needs.work(run)) and _skewed(analysis, aim).any():
        met, needs = False, _doubled_where_skewed(run, analysis, aim, needs)

    lengthen = 1 if goal.steps else _lengthening(analysis, goal, aim, watched)
    return Forecast(analysis, lengthen, needs, two_levels, needs.work(run), met)


def _looks_like_zero(analysis: Analysis) -> Bools:
    return (np.abs(analysis.value) < 3 * analysis.error) & (analysis.error < 1e-3 * analysis.scale)


def _two_levels_pay(run: Run, analysis: Analysis, aim: Floats, rare: RareStates | None) -> bool:
    together, apart = _one_level(run, analysis, aim, rare), _two_levels(run, analysis, aim)
    return together.work(run) >= _ONE_LEVEL_ADVANTAGE * apart.work(run)


def _one_level(run: Run, analysis: Analysis, aim: Floats, rare: RareStates | None) -> Counts:
    variance = analysis.one_level.error**2 * run.paths.count
    if rare is not None:
        # Trajectories that have not met the rare states yet do not show their variance.
        per_trajectory = rare.probability * run.schedule.steps
        variance = np.maximum(variance, rare_contribution(analysis, rare) ** 2 / per_trajectory)
    for_precision = _MARGIN * float((variance / aim**2).max())
    return Counts(max(for_precision, _for_rare_visits(run, analysis, aim, rare)), 0.0)


def _for_rare_visits(run: Run, analysis: Analysis, aim: Floats, rare: RareStates | None) -> float:
    """The trajectories that it takes to meet the rare states often enough, if they matter."""
    if rare is None or not (rare_contribution(analysis, rare) > 3 * IMMATERIAL * aim).any():
        return 0.0
    return FEWEST_RARE_VISITS / (rare.probability * run.schedule.steps)


def _two_levels(run: Run, analysis: Analysis, aim: Floats) -> Counts:
    """The cheapest split: each level's count goes as its spread over the root of its cost."""
    assert run.draws is not None
    levels = ((analysis.upper_level, run.paths), (analysis.intra, run.draws))
    spreads = np.array([part.error * math.sqrt(made.count) / aim for part, made in levels])
    roots = np.sqrt([[made.cost] for _, made in levels])
    counts = _MARGIN * spreads / roots * (spreads * roots).sum(axis=0)
    return Counts(*counts.max(axis=1).tolist())


def _for_a_steady_error(analysis: Analysis, aim: Floats, two_levels: bool) -> float:
    """An error from few trajectories is itself noisy, in proportion to their share of it."""
    from_paths = analysis.upper_level if two_levels else analysis.one_level
    share = from_paths.error / np.maximum(analysis.noise, IMMATERIAL * aim)
    return _STEADY_BATCHES * min(float(share.max()), 1.0) ** 4


def _skewed(analysis: Analysis, aim: Floats) -> Bools:
    matters = analysis.best.error > np.maximum(IMMATERIAL * aim, analysis.round_off)
    return (analysis.best.skew > _SKEW_TO_STOP) & matters


def _doubled_where_skewed(run: Run, analysis: Analysis, aim: Floats, needs: Counts) -> Counts:
    """More samples of the level whose outliers make the error bar unsafe."""
    if run.draws is not None and analysis.evidence.draws is not None and needs.draws:
        j = _skewed(analysis, aim).argmax()
        if (
            np.abs(analysis.intra.pulls[:, j]).max()
            > np.abs(analysis.upper_level.pulls[:, j]).max()
        ):
            return needs._replace(draws=max(needs.draws, 2 * run.draws.count))
    return needs._replace(trajectories=max(needs.trajectories, 2 * run.paths.count))


def _lengthening(analysis: Analysis, goal: Goal, aim: Floats, watched: Bools) -> int:
    if (caged(analysis, CAGE_SHARE) & watched).any():
        return 4
    final_noise = np.minimum(analysis.noise, aim)
    if goal.trajectories and not goal.stops_at_precision:
        final_noise = analysis.noise * math.sqrt(analysis.evidence.trajectories / goal.trajectories)
    # A small pilot would have to extrapolate too far, so it looks only a round or two ahead.
    final_noise = np.maximum(final_noise, analysis.noise / 4)
    # Where a run is far more precise than was asked, a bias only widens its error bar.
    allowed = np.maximum(BIAS_SHARE * final_noise, IMMATERIAL * aim)
    excess = float(np.divide(analysis.bias, allowed).max())
    return 1 if excess <= 1 else 2 if excess <= 5 else 4
