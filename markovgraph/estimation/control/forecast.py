"""What a run still needs to reach its goal: longer trajectories, more of them, or more draws."""

import math
from typing import NamedTuple

import numpy as np

from markovgraph._support.types import Bools, Floats
from markovgraph.estimation.control.run import Counts, Goal, Run
from markovgraph.estimation.statistics.analysis import Analysis
from markovgraph.estimation.statistics.diagnostics import (
    FEWEST_RARE_VISITS,
    IMMATERIAL,
    caged,
    rare_contribution,
)
from markovgraph.estimation.statistics.jackknife import Sampled, jackknife_error
from markovgraph.sampling.walker import RareStates

BIAS_SHARE = 0.4
"""The bias that is accepted, in standard errors. It is added to the error, in quadrature."""
CAGE_SHARE = 0.25
_SKEW_TO_STOP = 0.25
_TAIL = 1.5
"""A vacancy in two dimensions leaves up to this much of the extra part, over ℓ, past the lag ℓ."""
_TRUSTED_LAG = 32
_STEADY_BATCHES = 100
_MARGIN = 1.1
"""Aim a little past the goal, so that the next round is usually the last."""
_ONE_LEVEL_ADVANTAGE = 0.85
"""Draws guard against states that trajectories miss, so one level must be clearly cheaper."""
_SHARES = np.linspace(0, 1, 11)[:, None]
"""Of the intra part that trajectories might give, with the rest from draws."""
_PATIENCE = 1e9
"""The work after which a coefficient that cannot be told from zero no longer holds a run up."""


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
    two_levels = analysis.drawn is not None and (
        run.two_levels or _two_levels_pay(run, analysis, np.where(aim > 0, aim, np.inf), rare)
    )
    aim = np.where(watched, aim, np.inf)
    needs = _needs(run, analysis, aim, rare, two_levels)

    precise = (analysis.error <= np.maximum(goal.precision * size, analysis.round_off))[watched]
    seen_rare = two_levels or run.paths.count >= _for_rare_visits(run, analysis, aim, rare)
    met = bool(precise.all()) and seen_rare
    fewest = _for_a_steady_error(run, analysis, aim, two_levels)
    if run.paths.count < fewest:
        met, needs = False, needs._replace(trajectories=max(needs.trajectories, fewest))
    work = run.work(needs)
    if spent < max(_PATIENCE, 8 * work) and _skewed(analysis, aim).any():
        met, needs = False, _doubled_where_skewed(run, analysis, aim, needs, two_levels)

    lengthen = 1 if goal.steps else _lengthening(run, analysis, goal, aim, watched)
    return Forecast(analysis, lengthen, needs, two_levels, work, met)


def _looks_like_zero(analysis: Analysis) -> Bools:
    return (np.abs(analysis.value) < 3 * analysis.error) & (analysis.error < 1e-3 * analysis.scale)


def _two_levels_pay(run: Run, analysis: Analysis, aim: Floats, rare: RareStates | None) -> bool:
    one, two = (run.work(_needs(run, analysis, aim, rare, both)) for both in (False, True))
    return one >= _ONE_LEVEL_ADVANTAGE * two


def _parts(
    run: Run, analysis: Analysis, two_levels: bool
) -> tuple[Sampled, Sampled | None, Sampled | None]:
    """The estimate's independent terms, in the order of `Counts`, at their cheapest mixture."""
    one, drawn = analysis.one_level, analysis.drawn
    if not (two_levels and drawn and run.draws):
        return one, None, analysis.apart
    upper, shares = analysis.upper_level, _SHARES[: 1 if analysis.evidence.rare_states else None]
    walking = jackknife_error(upper.pulls[:, None] + shares * (one - upper).pulls[:, None])
    roots = walking * math.sqrt(run.paths.work) + (1 - shares) * drawn.error * math.sqrt(
        run.draws.work
    )
    share = shares[roots.argmin(axis=0), 0]
    return upper + (one - upper).scaled(share), drawn.scaled(1 - share), analysis.apart


def _needs(
    run: Run, analysis: Analysis, aim: Floats, rare: RareStates | None, two_levels: bool
) -> Counts:
    """The cheapest split: each term's count goes as its spread over the root of its cost."""
    spreads, roots = np.zeros((3, len(aim))), np.ones((3, 1))
    for i, (part, sampler) in enumerate(
        zip(_parts(run, analysis, two_levels), run.samplers, strict=True)
    ):
        if part and sampler:
            spreads[i], roots[i] = part.error * math.sqrt(sampler.count), math.sqrt(sampler.cost)
    fewest = 0.0
    if rare is not None and not two_levels:
        # Trajectories that have not met the rare states yet do not show their variance.
        per_trajectory = rare.probability * run.schedule.steps
        spreads[0] = np.maximum(spreads[0], rare_contribution(analysis, rare) / per_trajectory**0.5)
        fewest = _for_rare_visits(run, analysis, aim, rare)
    spreads /= aim
    counts = (_MARGIN * spreads / roots * (spreads * roots).sum(axis=0)).max(axis=1).tolist()
    return Counts(max(counts[0], fewest), *counts[1:])


def _for_rare_visits(run: Run, analysis: Analysis, aim: Floats, rare: RareStates | None) -> float:
    """The trajectories that it takes to meet the rare states often enough, if they matter."""
    if rare is None or not (rare_contribution(analysis, rare) > 3 * IMMATERIAL * aim).any():
        return 0.0
    return FEWEST_RARE_VISITS / (rare.probability * run.schedule.steps)


def _for_a_steady_error(run: Run, analysis: Analysis, aim: Floats, two_levels: bool) -> float:
    """An error from few trajectories is itself noisy, in proportion to their share of it."""
    from_paths = _parts(run, analysis, two_levels)[0]
    share = from_paths.error / np.maximum(analysis.noise, IMMATERIAL * aim)
    return _STEADY_BATCHES * min(float(share.max()), 1.0) ** 4


def _skewed(analysis: Analysis, aim: Floats) -> Bools:
    matters = analysis.best.error > np.maximum(IMMATERIAL * aim, analysis.round_off)
    return (analysis.best.skew > _SKEW_TO_STOP) & matters


def _doubled_where_skewed(
    run: Run, analysis: Analysis, aim: Floats, needs: Counts, two_levels: bool
) -> Counts:
    """More samples of the kind whose outliers make the error bar unsafe."""
    j = _skewed(analysis, aim).argmax()
    worst = np.argmax(
        [np.abs(p.pulls[:, j]).max() if p else 0 for p in _parts(run, analysis, two_levels)]
    )
    counts = list(needs)
    counts[worst] = max(counts[worst], 2 * run.counts[worst])
    return Counts._make(counts)


def _tail_may_hide(run: Run, analysis: Analysis, allowed: Floats) -> bool:
    """Whether the slope is taken so early that a bias too faint to see could matter."""
    lag, extra = run.schedule.ladder[run.schedule.best + 1], analysis.extra
    # A corrector takes out the early fall of the slope, which would have shown the tail.
    if analysis.evidence.intra_only or lag >= _TRUSTED_LAG * (2 if run.corrector else 1):
        return False
    return bool((_TAIL * (extra.value - extra.error) > lag * allowed).any())


def _lengthening(run: Run, analysis: Analysis, goal: Goal, aim: Floats, watched: Bools) -> int:
    if (caged(analysis, CAGE_SHARE) & watched).any():
        return 4
    final_noise = np.minimum(analysis.noise, aim)
    if goal.trajectories and not goal.stops_at_precision:
        final_noise = analysis.noise * math.sqrt(analysis.evidence.trajectories / goal.trajectories)
    # A small pilot would have to extrapolate too far, so it looks only a round or two ahead.
    final_noise = np.maximum(final_noise, analysis.noise / 4)
    # Where a run is far more precise than was asked, a bias only widens its error bar.
    allowed = np.maximum(BIAS_SHARE * final_noise, IMMATERIAL * aim)
    if _tail_may_hide(run, analysis, np.maximum(allowed, BIAS_SHARE * aim)):
        return 4
    excess = float(np.divide(analysis.bias, allowed).max())
    return 1 if excess <= 1 else 2 if excess <= 5 else 4
