"""Steering an estimate: its corrector, its trajectory length, its split of effort, and its end.

Every choice rests on counted work and on the samples so far, so a seed repeats it anywhere.
"""

import math

import numpy as np

from markovgraph.estimation.control.forecast import Forecast
from markovgraph.estimation.control.pilots import SMALLEST_PILOT, Pilots
from markovgraph.estimation.control.run import Counts, Run
from markovgraph.estimation.statistics.jackknife import divide
from markovgraph.sampling.batches import MILLISECOND
from markovgraph.sampling.walker import Features, Walker

_GROWTH = 6
_GAIN_TO_SWITCH = 1.1
_NEGLIGIBLE_EXTRA = 0.02
_WORTH_A_CORRECTOR = 20 * MILLISECOND
_LEAST_WORK = 3 * MILLISECOND
"""Cheap walkers do at least this much, which makes it less likely that they overlook a state."""
_NO_WAIT = 400 * MILLISECOND
_MOST_PILOT_WORK = 60_000 * MILLISECOND
"""Trajectories stop growing here, so that a walk that never turns diffusive still ends."""


class Planner:
    """Drives one estimate. `latest` is always the best run to report, should it be interrupted."""

    def __init__(self, pilots: Pilots, offers: list[Features]) -> None:
        self._pilots, self._goal = pilots, pilots.goal
        self._offers = list(offers)
        self._most = pilots.goal.trajectories or math.inf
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
            pilots.pool.expect(self._expected(run, standing) - run.work(run.counts))
            # Correctors are compared at a length where the extra part has begun to tell.
            early = standing.lengthen > 1 and run.schedule.steps == pilots.first_steps
            if not early and (trial := self._better_corrected(run, standing)):
                # The trial was picked for its luck as well as its merit, so it is not reused.
                fresh = pilots.new_run(trial.walker, trial.corrector, self._length_after(trial))
                run = self._adopt(pilots.warm_up(fresh))
            elif standing.lengthen > 1:
                if SMALLEST_PILOT * run.paths.cost > _MOST_PILOT_WORK:
                    return run
                run = self._adopt(pilots.lengthened(run, standing.lengthen))
            elif run.two_levels is None:
                run.two_levels = standing.two_levels
            elif not _grow(run, self._wanted(run, standing)):
                return run

    def _length_after(self, trial: Run) -> int:
        """The length with which a corrected walker starts."""
        steps, first = trial.schedule.steps, self._pilots.first_steps
        if self._goal.steps:
            return steps
        promise = self._pilots.forecast(trial)
        if _extra_share(promise) < _NEGLIGIBLE_EXTRA or steps > 4 * first:
            return max(steps // 4, first)
        # A run far cheaper than its pilots will go past the precision, and must have less bias.
        return 4 * steps if 3 * promise.work < self._pilots.pool.work else steps

    def _fill(self, walker: Walker, corrector: str | None, steps: int | None) -> None:
        """Run the trajectories that the user counted, and the draws that best go with them."""
        pilots, total = self._pilots, self._goal.trajectories
        assert total is not None
        assert steps is not None
        run = self._adopt(pilots.new_run(walker, corrector, steps))
        run.paths.extend(total, announce=True)
        if any(run.samplers[1:]) and total >= SMALLEST_PILOT:
            standing = pilots.forecast(pilots.warm_up(run))
            run.two_levels = standing.two_levels
            _grow(run, _in_proportion(run, standing.needs, total), math.inf)

    def _expected(self, run: Run, standing: Forecast) -> float:
        """The work that the whole estimate would take with this run's walker."""
        goal = self._goal
        steps = goal.steps or run.schedule.steps * standing.lengthen
        counted = self._most * run.paths.cost * steps / run.schedule.steps
        return (
            min(counted, standing.work * standing.lengthen) if goal.stops_at_precision else counted
        )

    def _wanted(self, run: Run, standing: Forecast) -> Counts:
        """The counts to work towards next; no more than the run has, if it is finished."""
        goal, needs = self._goal, standing.needs
        if goal.stops_at_precision and standing.met:
            return self._worth_the_pilots(run, needs)
        if all(need <= count for need, count in zip(needs, run.counts, strict=True)):
            # The forecast leaves the bias out of the error, and so may ask for too little.
            needs = run.counts.scaled(1.2)
        limit = goal.trajectories
        if limit and (needs.trajectories > limit or not goal.stops_at_precision):
            wanted = _in_proportion(run, standing.needs, limit)
            return _if_worth_a_round(run, wanted, 1.5)._replace(trajectories=limit)
        return needs

    def _worth_the_pilots(self, run: Run, needs: Counts) -> Counts:
        """A run far cheaper than its pilots goes on a little, since that costs next to nothing."""
        pairs = zip(run.counts, needs, strict=True)
        reached = min((count / need for count, need in pairs if need), default=0.0)
        elsewhere = self._pilots.pool.work - reached * run.work(needs)
        # Draws and long corrected trajectories have little bias for a smaller error to lay bare.
        drawn = needs.trajectories * run.paths.cost < run.work(needs) / 4
        if drawn or (run.corrector and run.schedule.steps > 4 * self._pilots.first_steps):
            elsewhere = max(elsewhere, min(8 * elsewhere, _NO_WAIT))
        wanted = needs.scaled(elsewhere / max(run.work(needs), 1.0))
        least = max(wanted.trajectories, min(_LEAST_WORK / run.paths.cost, 4096))
        trajectories = min(least, self._most)
        return _if_worth_a_round(run, wanted._replace(trajectories=trajectories), 2)

    def _better_corrected(self, run: Run, standing: Forecast) -> Run | None:
        """Return a pilot of the richest corrector that is affordable and pays, if there is one."""
        expected = self._expected(run, standing)
        due = expected >= self._next_attempt and _has_room_to_gain(run, standing)
        if due:
            self._next_attempt = _GROWTH * expected
        for position, offer in reversed(list(enumerate(self._offers))):
            if not (due or offer.exact):
                continue
            trial = self._pilots.corrected(offer, run.schedule.steps, expected)
            if trial is None:
                continue  # It stays on offer, in case the work ahead grows.
            del self._offers[position]
            if self._beats(self._pilots.forecast(trial), standing):
                del self._offers[:position]
                return trial
        return None

    def _beats(self, trial: Forecast, standing: Forecast) -> bool:
        """Whether a corrected walker is cheaper, or shows that the other's bound was not tight."""

        def burden(found: Forecast) -> float:
            # The bias, and so the length that will be needed, grows with the extra part.
            growth = 1 if self._goal.steps else max(_extra_share(found), _NEGLIGIBLE_EXTRA)
            # A corrector adds no bias, so any length that it needs, the other needs too.
            return found.work * math.sqrt(min(found.lengthen, standing.lengthen) * growth)

        new, old = trial.analysis, standing.analysis
        lower = bool((new.value + 4 * new.error < old.value - 4 * old.error).any())
        return lower or _GAIN_TO_SWITCH * burden(trial) < burden(standing)

    def _adopt(self, run: Run) -> Run:
        self._runs = [*filter(None, [self.latest]), run]
        return run


def _grow(run: Run, wanted: Counts, growth: float = _GROWTH) -> bool:
    """Sample towards `wanted`, a round at a time, and return whether anything was added."""
    before = run.counts
    for sampler, count in zip(run.samplers, wanted, strict=True):
        if sampler is not None:
            # Draws are kept when trajectories restart, so they can afford bolder rounds.
            factor = growth if sampler is run.paths else growth**2
            sampler.extend(math.ceil(min(count, factor * sampler.count)))
    return run.counts != before


def _if_worth_a_round(run: Run, wanted: Counts, factor: float) -> Counts:
    """Keep only the counts that are well above what the run has."""
    return Counts._make(w * (w > factor * n) for w, n in zip(wanted, run.counts, strict=True))


def _in_proportion(run: Run, needs: Counts, trajectories: int) -> Counts:
    """Scale the best split to a fixed number of trajectories, within a few times their work."""
    drawing = run.work(needs._replace(trajectories=0))
    if not drawing:
        return Counts(trajectories)
    affordable = max(3 * trajectories * run.paths.cost, 20 * MILLISECOND) / drawing
    factor = trajectories / needs.trajectories if needs.trajectories else math.inf
    return needs.scaled(min(factor, affordable))._replace(trajectories=trajectories)


def _extra_share(standing: Forecast) -> float:
    """The most that the extra part seems to be of any coefficient."""
    analysis = standing.analysis
    extra = analysis.extra.value + analysis.extra.error
    return float(divide(extra, np.abs(analysis.value) + analysis.error).max())


def _has_room_to_gain(run: Run, standing: Forecast) -> bool:
    """A corrector shrinks the extra part, so that must matter, and be much of the work."""
    own = run.work(standing.needs._replace(apart=0)) * standing.lengthen
    return _extra_share(standing) > _NEGLIGIBLE_EXTRA and own >= standing.work / 4
