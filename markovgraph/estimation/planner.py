"""Steering a run: its corrector, its trajectory length, its split of effort, and when to stop.

Every choice rests on counted work and on the samples so far, so a seed repeats it anywhere.
"""

import math

from markovgraph._types import Floats
from markovgraph.estimation.analysis import Analysis
from markovgraph.estimation.correctors import fit
from markovgraph.estimation.doubts import Targets
from markovgraph.estimation.forecast import Counts, Forecast, forecast
from markovgraph.estimation.run import Goal, Run
from markovgraph.estimation.sampler import Sampler, Seeds
from markovgraph.estimation.schedule import make_schedule
from markovgraph.sampling.batches import MILLISECOND, Pool
from markovgraph.sampling.walker import Features, Walker

_FIRST_STEPS = 64
_CHECKING_SLOPES = 2
"""Where the length is ours to choose, the estimate uses lags up to a quarter of it."""
_PILOT_SAMPLES = (32, 512)
_PILOT_WORK = 1 * MILLISECOND
_FEWEST_STEPS_WORK = 3 * MILLISECOND
"""Cheap walkers do at least this much, which makes it less likely that they overlook a state."""
_GROWTH = 6
_FIT_SHARE = 0.06
"""The share of the expected work that one attempt at a corrector may spend on its fit."""
_GAIN_TO_SWITCH = 1.1
_MOST_PILOT_WORK = 60_000 * MILLISECOND
"""Trajectories stop growing here, so that a walk that never turns diffusive still ends."""


class Planner:
    """Drives one estimate. `latest` is always the best run to report, should it be interrupted."""

    def __init__(self, walker: Walker, goal: Goal, pool: Pool, seeds: Seeds) -> None:
        self.goal, self.pool, self.seeds = goal, pool, seeds
        self.targets = Targets.of(walker.shape, walker.species)
        rare = walker.rare_states()
        self.rare = rare if rare is not None and rare.probability > 0 else None
        self.scale: Floats | None = None
        self._runs: list[Run] = []

    @property
    def latest(self) -> Run | None:
        """The newest adopted run, or the one before while the newest has too little to show."""
        enough = [run for run in self._runs if run.paths.count >= _PILOT_SAMPLES[0]]
        some = enough or [run for run in self._runs if run.paths.count]
        return some[-1] if some else None

    def analyse(self, run: Run) -> Analysis:
        """Estimate the watched coefficients."""
        return Analysis(run.evidence(self.goal.intra_only, self.scale), self.targets.weights)

    def carry_out(
        self, walker: Walker, corrector: str | None, offers: list[Features], insist: bool
    ) -> None:
        """Run to the goal. Each of the `offers` is tried once it is affordable, or if `insist`."""
        goal = self.goal
        if goal.steps and goal.is_fixed:
            run = self._adopt(self._new_run(walker, corrector, goal.steps))
            if offers:
                run = self._with_best_corrector(run, offers, insist)
            self._fill(run)
            return
        run = self._adopt(self._pilot(walker, corrector, goal.steps or _FIRST_STEPS))
        self.scale = run.uncorrelated()
        if insist:
            run = self._adopt(self._trial(offers.pop(), self._forecast(run).work, insist) or run)
        self._converge(run, offers)

    def _converge(self, run: Run, offers: list[Features]) -> None:
        while True:
            standing = self._forecast(run)
            self.pool.expect(standing.work - run.paths.work - (run.draws.work if run.draws else 0))
            better = self._try_offer(offers, standing)
            if better is not None:
                # The trial was picked for its luck as well as its merit, so it is not reused.
                run = self._adopt(
                    self._pilot(better.walker, better.corrector, better.schedule.steps)
                )
            elif standing.lengthen > 1:
                if _PILOT_SAMPLES[0] * run.paths.cost > _MOST_PILOT_WORK:
                    return
                run = self._adopt(self._lengthened(run, standing.lengthen))
            elif run.two_levels is None:
                run.two_levels = standing.two_levels
            elif not self._grow(run, standing):
                return

    def _grow(self, run: Run, standing: Forecast) -> bool:
        """Take the next round of samples, and return whether any were needed and allowed."""
        goal, paths = self.goal, run.paths
        least = min(_FEWEST_STEPS_WORK / paths.cost, 8 * _PILOT_SAMPLES[1])
        if not goal.stops_at_precision:
            assert goal.trajectories is not None
            needs = self._in_proportion(run, standing.needs, goal.trajectories)
        elif standing.met:
            needs = Counts(least if 1.5 * paths.count < least else 0, 0)
        else:
            # The forecast leaves the bias out of the error, so it may wrongly ask for nothing.
            needs = standing.needs
            if needs.trajectories <= paths.count and needs.draws <= _count(run.draws):
                needs = Counts(1.1 * paths.count, 1.1 * _count(run.draws))

        before = paths.count, _count(run.draws)
        most = min(_GROWTH * paths.count, goal.trajectories or math.inf)
        paths.extend(math.ceil(min(needs.trajectories, most)))
        if paths.count == before[0] == goal.trajectories:
            needs = (
                self._in_proportion(run, needs, paths.count) if goal.stops_at_precision else needs
            )
            if needs.draws < 1.5 * before[1]:
                return False
        if run.draws is not None and run.two_levels:
            run.draws.extend(math.ceil(min(needs.draws, _GROWTH**2 * run.draws.count)))
        return (paths.count, _count(run.draws)) != before

    def _fill(self, run: Run) -> None:
        """Run the trajectories that the user counted, and the draws that best go with them."""
        total = self.goal.trajectories
        assert total is not None
        for stage in (min(total, _PILOT_SAMPLES[0]), total):
            self.pool.expect((total - run.paths.count) * run.paths.cost)
            run.paths.extend(stage)
        if run.draws is None or total < 2:
            return
        self._sample_pilot(run.draws)
        standing = self._forecast(run)
        run.two_levels = standing.two_levels
        if run.two_levels:
            run.draws.extend(math.ceil(self._in_proportion(run, standing.needs, total).draws))

    def _in_proportion(self, run: Run, needs: Counts, trajectories: int) -> Counts:
        """Scale the best split to a fixed number of trajectories, within a few times their work."""
        if run.draws is None or not needs.draws:
            return Counts(trajectories, 0)
        affordable = max(3 * trajectories * run.paths.cost, 20 * MILLISECOND) / run.draws.cost
        ratio = needs.draws / needs.trajectories if needs.trajectories else math.inf
        return Counts(trajectories, min(ratio * trajectories, affordable))

    def _with_best_corrector(self, run: Run, offers: list[Features], insist: bool) -> Run:
        """Try the offers on short pilots, within a share of the work that the user's counts set."""
        assert self.goal.trajectories is not None
        steps = run.schedule.steps
        best = self._pilot(run.walker, run.corrector, min(steps, _FIRST_STEPS))
        self.scale = best.uncorrelated()
        total = self.goal.trajectories * steps * best.paths.cost / best.schedule.steps
        for offer in offers:
            trial = self._trial(offer, total, insist)
            if trial is not None and (
                insist or _beats(self._forecast(trial), self._forecast(best))
            ):
                best = trial
        return self._adopt(self._new_run(best.walker, best.corrector, steps))

    def _try_offer(self, offers: list[Features], standing: Forecast) -> Run | None:
        """Try the next offers while the work ahead justifies it, and return one that pays."""
        while offers and (offers[0].exact or standing.work > 2 * self._last_refusal):
            trial = self._trial(offers[0], standing.work, insist=False)
            if trial is None:
                self._last_refusal = standing.work
                return None
            offers.pop(0)
            if _beats(self._forecast(trial), standing):
                return trial
        return None

    _last_refusal = 10 * MILLISECOND

    def _trial(self, offer: Features, expected: float, insist: bool) -> Run | None:
        """Fit a corrector and run its pilot, or return None if that is too dear."""
        budget = max(_FIT_SHARE * expected, 20 * MILLISECOND * insist)
        walker = fit(offer, budget, self.seeds, self.pool, insist=insist)
        if walker is None:
            return None
        steps = self.goal.steps or _FIRST_STEPS
        if not self.goal.stops_at_precision:
            steps = min(steps, _FIRST_STEPS)
        run = self._pilot(walker, offer.name, steps)
        while run.paths.work < budget / 4 and (factor := self._forecast(run).lengthen) > 1:
            run = self._lengthened(run, factor)
        return run

    def _new_run(
        self, walker: Walker, corrector: str | None, steps: int, draws: Sampler | None = None
    ) -> Run:
        schedule = make_schedule(steps, 0 if self.goal.steps else _CHECKING_SLOPES, self.goal.lags)
        two_levels = self.goal.two_levels if walker.can_draw else False
        if draws is None and two_levels is not False:
            draws = Sampler.of_draws(walker, self.pool, self.seeds)
        paths = Sampler.of_paths(walker, schedule, self.pool, self.seeds)
        return Run(walker, corrector, schedule, paths, draws, two_levels)

    def _pilot(
        self, walker: Walker, corrector: str | None, steps: int, draws: Sampler | None = None
    ) -> Run:
        run = self._new_run(walker, corrector, steps, draws)
        if not self._runs:
            self._adopt(run)
        self._sample_pilot(run.paths, self.goal.trajectories if not self.goal.steps else None)
        if run.draws is not None:
            self._sample_pilot(run.draws)
        return run

    def _lengthened(self, run: Run, factor: int) -> Run:
        return self._pilot(run.walker, run.corrector, run.schedule.steps * factor, run.draws)

    def _sample_pilot(self, sampler: Sampler, most: int | None = None) -> None:
        fewest, plenty = (min(count, most or count) for count in _PILOT_SAMPLES)
        sampler.extend(fewest)
        sampler.extend(min(int(_PILOT_WORK / sampler.cost), plenty))

    def _forecast(self, run: Run) -> Forecast:
        return forecast(run, self.analyse(run), self.goal, self.rare, self.pool.work)

    def _adopt(self, run: Run) -> Run:
        self._runs = [old for old in [self.latest] if old is not None and old is not run] + [run]
        return run


def _beats(trial: Forecast, standing: Forecast) -> bool:
    """Whether a corrected walker is cheaper, or shows that the other's bound was far from tight."""
    new, old = trial.analysis, standing.analysis
    tighter = new.value + 4 * new.error < old.value - 4 * old.error
    return trial.work * _GAIN_TO_SWITCH < standing.work or bool(tighter.any())


def _count(sampler: Sampler | None) -> int:
    return 0 if sampler is None else sampler.count
