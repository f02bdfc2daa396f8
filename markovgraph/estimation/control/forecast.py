"""What a run still needs to reach its goal: longer trajectories, more of them, or more draws."""

import math
import operator
from typing import NamedTuple

import numpy as np

from markovgraph._support.types import Bools, Floats
from markovgraph.estimation.control.constants import (
    GROWTH,
    MARGIN,
    PATIENCE,
    STEADY_SAMPLES,
    UNNOTICED_WORK,
)
from markovgraph.estimation.control.lags import aim_of
from markovgraph.estimation.control.run import Counts, Goal, Run
from markovgraph.estimation.statistics.analysis import Analysis
from markovgraph.estimation.statistics.diagnostics import IMMATERIAL, Flaw, Remedy
from markovgraph.estimation.statistics.jackknife import Sampled, jackknife_error

Terms = tuple[Sampled, Sampled | None, Sampled | None]
"""The independent terms of an estimate, in the order of `Counts`."""


class Forecast(NamedTuple):
    """A run's standing."""

    analysis: Analysis
    flaws: list[Flaw]
    restart: Remedy | None
    """What a new run should have, if this one cannot reach the goal."""
    needs: Counts
    """The samples to work towards; no more than the run has, once the goal is met."""
    work: float
    """The work to reach the precision from nothing, at the present length."""
    split_work: float
    """The part of it that goes on the term which the walker leaves out."""


def forecast(
    run: Run, analysis: Analysis, too_short: Bools, flaws: list[Flaw], goal: Goal, spent: float
) -> Forecast:
    """Judge a run from the `analysis` of its watched coefficients, after `spent` work in all."""
    aim = aim_of(analysis, goal)
    # A coefficient that cannot be told from zero would never reach a relative precision.
    null = (np.abs(analysis.value) < 3 * analysis.error) & (analysis.error < 1e-3 * analysis.scale)
    watched = (aim > 0) & ~(null & (GROWTH * spent > PATIENCE))
    aim = np.where(watched, aim, np.inf)
    terms = _terms(run, analysis)
    needs = _cheapest_counts(run, terms, aim, analysis)
    work, split_work = run.work(needs), run.work(Counts(0, 0, needs.split_draws))
    # The longest candidate has few origins and one check, so it is not built on for long.
    cramped = (analysis.slope == 1) & (needs.trajectories > GROWTH**2 * run.paths.count)
    # The spread of frozen disorder is the same at every lag, and only more replicas lower it.
    cramped &= run.replicas is None or run.replicas.walker.quenched_time is None

    target = np.maximum(goal.precision * np.abs(analysis.value), analysis.round_off)
    remedies = {flaw.remedy for flaw in flaws}
    if not goal.stops_at_precision:
        pass  # Only the proportions matter.
    elif (analysis.error <= target)[watched].all():
        # Going on costs next to nothing while the run is cheap beside its set-up.
        cheap = run.work(run.counts) < run.least_work and work > 0
        cheap &= bool((analysis.noise > analysis.round_off).any())
        needs = needs.scaled(MARGIN * run.least_work / work if cheap else 0.0)
    elif Remedy.MORE not in remedies and all(map(operator.le, needs, run.counts)):
        # The counts leave the bias out of the error, and so may ask for too little.
        needs = run.counts.scaled(MARGIN**2)

    # An error from few trajectories is itself noisy, in proportion to their share of it.
    share = min((terms[0].error / np.maximum(analysis.noise, IMMATERIAL * aim)).max(), 1.0)
    steady = STEADY_SAMPLES * run.paths.unit * share**4
    needs = needs._replace(trajectories=max(needs.trajectories, steady))
    if Remedy.MORE in remedies and spent < max(PATIENCE, GROWTH * work):
        needs = _doubled_where_skewed(run, terms, needs)

    restart = None
    if Remedy.BURN_IN in remedies:
        restart = Remedy.BURN_IN
    elif watched.any() and not goal.steps:
        # Past halfway, a bias that is no flaw costs less in the error bar than a new start would.
        late = max(run.work(needs) / 2, UNNOTICED_WORK) < run.work(run.counts)
        short = Remedy.LONGER in remedies or (not late and ((too_short | cramped) & watched).any())
        restart = Remedy.LONGER if short else None
    work = max(work, steady * run.paths.cost)
    return Forecast(analysis, flaws, restart, needs, work, split_work)


def _terms(run: Run, analysis: Analysis) -> Terms:
    """Split the estimate, at the mixture of one level and two that is cheapest."""
    one, drawn = analysis.one_level, analysis.drawn
    if not (drawn and run.draws):
        return one, None, analysis.split_term
    # The share of the intra part that the trajectories give, with the rest from the draws.
    shares = np.linspace(0, 1, 1 if run.known.rare_states else 11)[:, None]
    upper = analysis.upper_level
    walking = upper.deviations[:, None] + shares * (one - upper).deviations[:, None]
    roots = jackknife_error(walking) * math.sqrt(run.paths.work)
    roots = roots + (1 - shares) * drawn.error * math.sqrt(run.draws.work)
    share = shares[roots.argmin(axis=0), 0]
    return upper + (one - upper).scaled(share), drawn.scaled(1 - share), analysis.split_term


def _cheapest_counts(run: Run, terms: Terms, aim: Floats, analysis: Analysis) -> Counts:
    """Neyman's allocation: each term's count goes as its spread over the root of its cost."""
    spreads, roots = np.zeros((3, len(aim))), np.ones((3, 1))
    for i, (term, sampler) in enumerate(zip(terms, run.samplers, strict=True)):
        if term and sampler:
            spreads[i] = term.error / aim * math.sqrt(sampler.count)
            roots[i] = math.sqrt(sampler.cost)
    counts = (MARGIN * spreads / roots * (spreads * roots).sum(axis=0)).max(axis=1).tolist()
    resolved = MARGIN * run.paths.count * float(np.max(analysis.resolution / aim))
    return Counts(max(counts[0], resolved), *counts[1:])


def _doubled_where_skewed(run: Run, terms: Terms, needs: Counts) -> Counts:
    """More samples of the kind with the largest outliers, or else more trajectories."""
    sizes = np.array([np.abs(t.deviations).max(axis=0) if t else 0 * terms[0].value for t in terms])
    skews = np.array([t.skew if t else 0 * terms[0].value for t in terms])
    worst = int((skews * (sizes == sizes.max(axis=0))).max(axis=1).argmax())
    counts = list(needs)
    for kind in {worst} if run.known.knows_rare_jumps else {0, worst}:
        counts[kind] = max(counts[kind], 2 * run.counts[kind])
    return Counts._make(counts)
