"""Steering an estimate: its corrector, its trajectory length, its split of effort, and its end.

The loop is: judge the run; then try a corrector, start again with longer trajectories, or sample
more. Every choice rests on counted work and on the samples so far, so a seed repeats it anywhere.
"""

import math
from collections.abc import Sequence

import numpy as np

from markovgraph.estimation.control.constants import (
    FIRST_STEPS,
    FIT_SHARE,
    GROWTH,
    MARGIN,
    NEGLIGIBLE_EXTRA,
    PATIENCE,
    PILOT_SAMPLES,
    STEADY_SAMPLES,
    TASK_WORK,
    UNNOTICED_WORK,
)
from markovgraph.estimation.control.correctors import fit
from markovgraph.estimation.control.forecast import Forecast
from markovgraph.estimation.control.pilots import Pilots
from markovgraph.estimation.control.run import Counts, Run
from markovgraph.estimation.statistics.diagnostics import Flaw, Remedy
from markovgraph.estimation.statistics.jackknife import divide
from markovgraph.sampling.replicas import ReplicaWalker
from markovgraph.sampling.walker import Features


class Planner:
    """Drives one estimate. `latest` is always the best run to report, should it be interrupted."""

    def __init__(self, pilots: Pilots, bases: Sequence[Features]) -> None:
        """`bases` are the candidates for a corrector, from the cheapest to the richest."""
        self._pilots, self._goal, self._bases = pilots, pilots.goal, list(bases)
        self._next_attempt = 2 * GROWTH * TASK_WORK
        self._runs: list[Run] = []
        self.uncorrected: Run | None = None
        """The newest run with no corrector, which gives the system's own intra part."""
        self.pilot_flaws: list[Flaw] = []
        """Flaws of the burn-in that a run of a fixed count may be too short to show again."""

    @property
    def latest(self) -> Run | None:
        """The newest adopted run, or the one before while the newest has too little to show."""
        enough = min(PILOT_SAMPLES, self._goal.trajectories or PILOT_SAMPLES)
        started = [run for run in self._runs if run.paths.count]
        telling = [run for run in started if len(run.paths.tally.filled()) >= enough] or started
        return telling[-1] if telling else None

    def carry_out(self, corrector: str | None, *, insist: bool) -> None:
        """Run to the goal. With `insist`, the one basis is used whether or not it pays."""
        pilots, goal, walker = self._pilots, self._goal, self._pilots.walker
        if goal.is_fixed and not self._bases and not isinstance(walker, ReplicaWalker):
            self._fill(pilots.new_run(walker, corrector, goal.steps or 1))
            return
        run = pilots.new_run(walker, corrector, pilots.first_steps)
        if goal.is_fixed and not insist and _pilot_work(run) > PATIENCE:
            # A long pilot must not dwarf the run that was asked for.
            asked = pilots.new_run(walker, corrector, goal.steps or 1, total=goal.trajectories)
            if asked.work(Counts(goal.trajectories or 0)) < _pilot_work(run):
                self._fill(asked)
                return
        run = self._start(run)
        standing = pilots.forecast(run)
        # A fit that needs no samples costs nothing, and cannot lose.
        if self._bases and (insist or self._bases[-1].exact):
            trial = self._corrected(run, standing, self._bases[-1], insist=True)
            run, self._bases = self._start(trial or run), []
            standing = pilots.forecast(run)
        run, standing = self._converge(run, standing)
        total = goal.trajectories
        if total and (goal.is_fixed or run.paths.count > total):
            self.pilot_flaws = [flaw for flaw in standing.flaws if flaw.remedy is Remedy.BURN_IN]
            steps = goal.steps or run.schedule.steps
            self._fill(pilots.new_run(run.walker, run.corrector, steps, total=total))

    def _converge(self, run: Run, standing: Forecast) -> tuple[Run, Forecast]:
        pilots = self._pilots
        # Restarts end somewhere, since some walks never turn diffusive, or never settle.
        dearest_pilot = max(PATIENCE, GROWTH**2 * _pilot_work(run))
        if self._goal.is_fixed:
            asked = max(self._expected(run, standing), UNNOTICED_WORK, _pilot_work(run))
            dearest_pilot = min(dearest_pilot, asked)
        while True:
            pilots.pool.expect(self._expected(run, standing) - run.work(run.counts))
            # Correctors are compared at a length where the extra part has begun to tell.
            first = run.schedule.steps == pilots.first_steps <= GROWTH**2 * FIRST_STEPS
            early = standing.restart and first
            if not early and (trial := self._better_corrected(run, standing)):
                # The trial was picked for its luck as well as its merit, so it is not reused.
                run = self._start(
                    pilots.new_run(trial.walker, trial.corrector, trial.schedule.steps)
                )
            elif standing.restart:
                if _pilot_work(run) > dearest_pilot:
                    return run, standing
                run = self._start(pilots.lengthened(run, standing.restart))
            elif self._goal.is_fixed or not _grow(run, self._wanted(run, standing)):
                return run, standing
            standing = pilots.forecast(run)

    def _start(self, run: Run) -> Run:
        self._runs = [*filter(None, [self.latest]), run]
        self.uncorrected = self.uncorrected if run.corrector else run
        return self._pilots.warm_up(run)

    def _fill(self, run: Run) -> None:
        """Run the trajectories that the user counted, and the draws that best go with them."""
        pilots, total = self._pilots, self._goal.trajectories or 0
        self._runs = [*filter(None, [self.latest]), run]
        run.paths.extend(total, final=True)
        if any(run.samplers[1:]) and total >= PILOT_SAMPLES * run.paths.unit:
            needs = pilots.forecast(pilots.warm_up(run)).needs
            _grow(run, _in_proportion(run, needs, total), math.inf)

    def _expected(self, run: Run, standing: Forecast) -> float:
        """The work that the whole estimate would take with this run's walker."""
        goal, longer = self._goal, GROWTH if standing.restart else 1
        steps = goal.steps or run.schedule.steps * longer
        counted = (goal.trajectories or math.inf) * run.paths.cost * steps / run.schedule.steps
        return min(counted, standing.work * longer) if goal.stops_at_precision else counted

    def _wanted(self, run: Run, standing: Forecast) -> Counts:
        """The counts to work towards next, within the user's count of trajectories."""
        needs, limit = standing.needs, self._goal.trajectories
        if not limit or (self._goal.stops_at_precision and needs.trajectories <= limit):
            return needs
        wanted = _in_proportion(run, needs, limit)
        # The draws' share moves a little with each round, which must not keep the run going.
        worth = (w * (w > 2 * n) for w, n in zip(wanted, run.counts, strict=True))
        return Counts._make(worth)._replace(trajectories=limit)

    def _better_corrected(self, run: Run, standing: Forecast) -> Run | None:
        """Return a pilot of the richest corrector that is affordable and pays, if there is one."""
        expected = self._expected(run, standing)
        half_done = not standing.restart and 2 * run.work(run.counts) > expected
        if half_done or expected < self._next_attempt or not _has_room_to_gain(standing):
            return None
        self._next_attempt = GROWTH * expected
        for position, basis in reversed(list(enumerate(self._bases))):
            may_pay = _may_pay(basis, run, standing, expected)
            if not may_pay or (trial := self._corrected(run, standing, basis)) is None:
                continue
            trial = self._pilots.warm_up(trial, FIT_SHARE**2 * expected)
            if self._beats(self._pilots.forecast(trial), standing):
                del self._bases[: position + 1]
                return trial
        return None  # They stay candidates, in case the work ahead grows.

    def _corrected(
        self, run: Run, standing: Forecast, basis: Features, *, insist: bool = False
    ) -> Run | None:
        """Fit a corrector and start its run, unless that is too dear beside the work ahead."""
        pilots = self._pilots
        walker = fit(basis, self._expected(run, standing), pilots.seeds, pilots.pool, insist=insist)
        return None if walker is None else pilots.new_run(walker, basis.name, run.schedule.steps)

    def _beats(self, trial: Forecast, standing: Forecast) -> bool:
        """Whether a corrected walker is cheaper, or shows that the other's bound was not tight."""

        def burden(found: Forecast) -> float:
            # The bias, and so the length that will be needed, grows with the extra part.
            growth = 1 if self._goal.steps else max(_extra_share(found), NEGLIGIBLE_EXTRA)
            return found.work * math.sqrt(growth)

        new, old = trial.analysis, standing.analysis
        lower = bool((new.value + 4 * new.error < old.value - 4 * old.error).any())
        return lower or MARGIN * burden(trial) < burden(standing)


def _pilot_work(run: Run) -> float:
    return PILOT_SAMPLES * run.paths.unit * run.paths.cost


def _grow(run: Run, wanted: Counts, growth: float = 2 * GROWTH) -> bool:
    """Sample towards `wanted`, a round at a time, and return whether anything was added."""
    before = run.counts
    for sampler, count in zip(run.samplers, wanted, strict=True):
        if sampler is not None:
            # Draws are kept when trajectories restart, so they can afford bolder rounds.
            factor = growth if sampler is run.paths else growth**2
            # A forecast from few replicas is rough, and they are dear, so those only double.
            few = sampler is run.paths and sampler.count <= 2 * STEADY_SAMPLES * sampler.unit
            factor = 2 if few and run.replicas and growth < math.inf else factor
            sampler.extend(min(count, factor * sampler.count))
    return run.counts != before


def _in_proportion(run: Run, needs: Counts, trajectories: int) -> Counts:
    """Scale the best split to a fixed number of trajectories, within a few times their work."""
    drawing = run.work(needs._replace(trajectories=0))
    if not drawing:
        return Counts(trajectories)
    affordable = GROWTH * max(trajectories * run.paths.cost, TASK_WORK) / drawing
    factor = trajectories / needs.trajectories if needs.trajectories else math.inf
    return needs.scaled(min(factor, affordable))._replace(trajectories=trajectories)


def _extra_share(standing: Forecast) -> float:
    """The most that the extra part seems to be of any coefficient."""
    analysis = standing.analysis
    extra = analysis.extra.value + analysis.extra.error
    return float(divide(extra, np.abs(analysis.value) + analysis.error).max())


def _may_pay(basis: Features, run: Run, standing: Forecast, expected: float) -> bool:
    """Slower steps must leave a trial and a run affordable, and spare the other coefficients."""
    if basis.slowdown == 1:
        return True
    analysis = standing.analysis
    needs = divide(analysis.noise, np.abs(analysis.value)) ** 2
    untouched = ~analysis.weights[:, basis.components].any(axis=(1, 2))
    outweighed = basis.slowdown * needs[untouched].max(initial=0.0) > needs.max()
    least = basis.slowdown * _pilot_work(run) * (1 + STEADY_SAMPLES / PILOT_SAMPLES)
    return not outweighed and least < expected


def _has_room_to_gain(standing: Forecast) -> bool:
    """A corrector shrinks the extra part, so that must matter, and be much of the work."""
    own = (standing.work - standing.split_work) * (GROWTH if standing.restart else 1)
    return _extra_share(standing) > NEGLIGIBLE_EXTRA and GROWTH * own >= standing.work
