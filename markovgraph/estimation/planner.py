"""Steering an estimate: its corrector, its trajectory length, its split of effort, and its end.

Every choice rests on counted work and on the samples so far, so a seed repeats it anywhere.
"""

import math

import numpy as np

from markovgraph.estimation.forecast import Counts, Forecast
from markovgraph.estimation.pilots import SMALLEST_PILOT, Pilots
from markovgraph.estimation.run import Run
from markovgraph.sampling.batches import MILLISECOND
from markovgraph.sampling.walker import Features, Walker

_GROWTH = 6
_MOST_OVERSHOOT = 6
_GAIN_TO_SWITCH = 1.1
_RICHER_MAY_COST = 1.6
"""Richer features also cut the bias, and so the length that is needed, which no pilot can see."""
_NEGLIGIBLE_EXTRA = 0.02
_WORTH_A_CORRECTOR = 20 * MILLISECOND
_LEAST_WORK = 3 * MILLISECOND
"""Cheap walkers do at least this much, which makes it less likely that they overlook a state."""
_MOST_PILOT_WORK = 60_000 * MILLISECOND
"""Trajectories stop growing here, so that a walk that never turns diffusive still ends."""


class Planner:
    """Drives one estimate. `latest` is always the best run to report, should it be interrupted."""

    def __init__(self, pilots: Pilots, offers: list[Features]) -> None:
        self._pilots, self._goal = pilots, pilots.goal
        self._offers = list(offers)
        self._next_attempt = _WORTH_A_CORRECTOR
        self._runs: list[Run] = []

    @property
    def latest(self) -> Run | None:
        """The newest adopted run, or the one before while the newest has too little to show."""
        enough = min(SMALLEST_PILOT, self._goal.trajectories or SMALLEST_PILOT)
        started = [run for run in self._runs if run.paths.count]
        telling = [run for run in started if run.paths.count >= enough] or started
        return telling[-1] if telling else None

    def carry_out(self, walker: Walker, corrector: str | None, *, insist: bool) -> None:
        """Run to the goal. With `insist`, the one offer is used whether or not it pays."""
        pilots, goal = self._pilots, self._goal
        if goal.is_fixed and not self._offers:
            self._fill(walker, corrector, goal.steps)
            return
        run = pilots.warm_up(self._adopt(pilots.new_run(walker, corrector, pilots.first_steps)))
        pilots.scale = run.uncorrelated()
        if insist:
            expected = self._expected(run, pilots.forecast(run))
            trial = pilots.corrected(self._offers.pop(), run.schedule.steps, expected, insist=True)
            run = self._adopt(trial or run)
        if goal.is_fixed:
            run = self._better_corrected(run, pilots.forecast(run)) or run
            self._fill(run.walker, run.corrector, goal.steps)
            return
        run = self._converge(run)
        if goal.trajectories and run.paths.count > goal.trajectories:
            self._fill(run.walker, run.corrector, run.schedule.steps)

    def _converge(self, run: Run) -> Run:
        pilots = self._pilots
        while True:
            standing = pilots.forecast(run)
            pilots.pool.expect(self._expected(run, standing) - run.work)
            # Correctors are compared at a length where the extra part has begun to tell.
            early = standing.lengthen > 1 and run.schedule.steps == pilots.first_steps
            if not early and (trial := self._better_corrected(run, standing)):
                # The trial was picked for its luck as well as its merit, so it is not reused.
                steps = max(trial.schedule.steps // 4, pilots.first_steps)
                fresh = pilots.new_run(trial.walker, trial.corrector, steps)
                run = self._adopt(pilots.warm_up(fresh))
            elif standing.lengthen > 1:
                if SMALLEST_PILOT * run.paths.cost > _MOST_PILOT_WORK:
                    return run
                run = self._adopt(pilots.lengthened(run, standing.lengthen))
            elif run.two_levels is None:
                run.two_levels = standing.two_levels
            elif not _grow(run, self._wanted(run, standing)):
                return run

    def _fill(self, walker: Walker, corrector: str | None, steps: int | None) -> None:
        """Run the trajectories that the user counted, and the draws that best go with them."""
        pilots, total = self._pilots, self._goal.trajectories
        assert total is not None
        assert steps is not None
        run = self._adopt(pilots.new_run(walker, corrector, steps))
        run.paths.extend(total, announce=True)
        if run.draws is not None and total >= SMALLEST_PILOT:
            standing = pilots.forecast(pilots.warm_up(run))
            run.two_levels = standing.two_levels
            if run.two_levels:
                run.draws.extend(math.ceil(_in_proportion(run, standing.needs, total).draws))

    def _expected(self, run: Run, standing: Forecast) -> float:
        """The work that the whole estimate would take with this run's walker."""
        goal = self._goal
        steps = goal.steps or run.schedule.steps * standing.lengthen
        counted = (goal.trajectories or math.inf) * run.paths.cost * steps / run.schedule.steps
        return (
            min(counted, standing.work * standing.lengthen) if goal.stops_at_precision else counted
        )

    def _wanted(self, run: Run, standing: Forecast) -> Counts:
        """The counts to work towards next; no more than the run has, if it is finished."""
        goal, needs = self._goal, standing.needs
        if goal.stops_at_precision and standing.met:
            return self._worth_the_pilots(run, needs)
        if needs.trajectories <= run.paths.count and needs.draws <= run.drawn:
            # The forecast leaves the bias out of the error, and so may ask for too little.
            needs = Counts(1.2 * run.paths.count, 1.2 * run.drawn)
        limit = goal.trajectories
        if limit and (needs.trajectories > limit or not goal.stops_at_precision):
            draws = _in_proportion(run, standing.needs, limit).draws
            return Counts(limit, draws if draws > 1.5 * run.drawn else 0)
        return needs

    def _worth_the_pilots(self, run: Run, needs: Counts) -> Counts:
        """A run far cheaper than its pilots goes on a little, since that costs next to nothing."""
        elsewhere = self._pilots.pool.work - run.work
        factor = min(elsewhere / max(needs.work(run), 1.0), _MOST_OVERSHOOT)
        least = max(factor * needs.trajectories, min(_LEAST_WORK / run.paths.cost, 4096))
        trajectories = min(least, self._goal.trajectories or math.inf)
        return Counts(
            trajectories if trajectories > 2 * run.paths.count else 0,
            factor * needs.draws if factor * needs.draws > 2 * run.drawn else 0,
        )

    def _better_corrected(self, run: Run, standing: Forecast) -> Run | None:
        """Try the next offers while the work ahead justifies it, and return the best that pays."""
        best = None
        while self._offers and (self._offers[0].exact or _has_room_to_gain(best or run, standing)):
            expected = self._expected(best or run, standing)
            if expected < self._next_attempt and not self._offers[0].exact:
                break
            trial = self._pilots.corrected(self._offers[0], run.schedule.steps, expected)
            if trial is None:
                self._next_attempt = 2 * expected
                break
            offer = self._offers.pop(0)
            promise = self._pilots.forecast(trial)
            if _beats(promise, standing, richer=(best or run).corrector is not None):
                best, standing = trial, promise
            elif not offer.exact:
                self._offers.clear()  # richer features would cost more for still less
        return best

    def _adopt(self, run: Run) -> Run:
        self._runs = [*filter(None, [self.latest]), run]
        return run


def _grow(run: Run, wanted: Counts) -> bool:
    """Sample towards `wanted`, a round at a time, and return whether anything was added."""
    before = run.paths.count, run.drawn
    run.paths.extend(math.ceil(min(wanted.trajectories, _GROWTH * run.paths.count)))
    if run.draws is not None and run.two_levels:
        # Draws are kept when trajectories restart, so they can afford bolder rounds.
        run.draws.extend(math.ceil(min(wanted.draws, _GROWTH**2 * run.drawn)))
    return (run.paths.count, run.drawn) != before


def _in_proportion(run: Run, needs: Counts, trajectories: int) -> Counts:
    """Scale the best split to a fixed number of trajectories, within a few times their work."""
    if run.draws is None or not needs.draws:
        return Counts(trajectories, 0)
    affordable = max(3 * trajectories * run.paths.cost, 20 * MILLISECOND) / run.draws.cost
    ratio = needs.draws / needs.trajectories if needs.trajectories else math.inf
    return Counts(trajectories, min(ratio * trajectories, affordable))


def _has_room_to_gain(run: Run, standing: Forecast) -> bool:
    """A corrector shrinks the extra part, so that must matter, and trajectories take real work."""
    extra = standing.analysis.extra
    sizeable = extra.value + 2 * extra.error > _NEGLIGIBLE_EXTRA * np.abs(standing.analysis.value)
    walking = standing.needs.trajectories * run.paths.cost * standing.lengthen
    return bool(sizeable.any()) and walking >= standing.work / 4


def _beats(trial: Forecast, standing: Forecast, *, richer: bool) -> bool:
    """Whether a corrected walker is cheaper, or shows that the other's bound was far from tight."""
    ratio = _RICHER_MAY_COST if richer else 1 / _GAIN_TO_SWITCH
    cheaper = trial.work * trial.lengthen**0.5 < ratio * standing.work * standing.lengthen**0.5
    new, old = trial.analysis, standing.analysis
    return cheaper or bool((new.value + 4 * new.error < old.value - 4 * old.error).any())
