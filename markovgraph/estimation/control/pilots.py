"""Starting runs, and judging them. A *pilot* is a run's first few samples."""

import math

from markovgraph._support.types import Bools, Floats
from markovgraph.estimation.control.constants import (
    FIRST_STEPS,
    GROWTH,
    PILOT_SAMPLES,
    TASK_WORK,
    UNNOTICED_WORK,
)
from markovgraph.estimation.control.forecast import Forecast, forecast
from markovgraph.estimation.control.lags import choose_slopes
from markovgraph.estimation.control.replicas import BurnIn, Replicas
from markovgraph.estimation.control.run import Goal, Run
from markovgraph.estimation.control.sampler import Sampler, Seeds
from markovgraph.estimation.statistics.analysis import Analysis
from markovgraph.estimation.statistics.batch_sums import Known
from markovgraph.estimation.statistics.diagnostics import Flaw, Remedy, Targets, diagnose
from markovgraph.estimation.statistics.mixing import SEGMENTS
from markovgraph.estimation.statistics.schedule import make_schedule
from markovgraph.sampling.batches import Pool
from markovgraph.sampling.replicas import ReplicaWalker
from markovgraph.sampling.walker import Draw, Walker


class Pilots:
    """Makes the runs of one estimate, which share its goal, its workers and its seed."""

    def __init__(
        self, walker: Walker, split_draw: Draw | None, goal: Goal, pool: Pool, seeds: Seeds
    ) -> None:
        """`split_draw` samples the term of D that the `walker` leaves out."""
        self.walker, self.goal, self.pool, self.seeds = walker, goal, pool, seeds
        self._split = Sampler.of_draws(walker, split_draw, pool, seeds) if split_draw else None
        self.targets = Targets.of(walker.shape, walker.species, walker.isotropic)
        rare = walker.rare_states()
        self._rare = rare if rare is not None and rare.probability > 0 else None
        self._burn_in: BurnIn | None = None
        self._scale: Floats | None = None
        """The uncorrelated part of the walker as it was given, once that is known."""

    @property
    def first_steps(self) -> int:
        """The length of a first pilot. A fixed run uses it only to settle its choices."""
        goal = self.goal
        least = max(FIRST_STEPS, self.walker.first_steps)
        if goal.steps:
            return min(goal.steps, least) if goal.is_fixed else goal.steps
        return 2 ** math.ceil(math.log2(max([least, *(goal.lags or ())])))

    def new_run(
        self,
        walker: Walker,
        corrector: str | None,
        steps: int,
        *,
        draws: Sampler | None = None,
        total: int | None = None,
    ) -> Run:
        """Start a run with no trajectories, of `total` in the end if that is known.

        It may take over the same walker's `draws`.
        """
        goal, pool, seeds = self.goal, self.pool, self.seeds
        schedule = make_schedule(steps, goal.lags, free=not goal.steps)
        if draws is None and walker.can_draw and goal.two_levels is not False:
            draws = Sampler.of_draws(walker, walker.draw, pool, seeds)
        replicas = None
        if isinstance(walker, ReplicaWalker):
            self._burn_in = self._burn_in or BurnIn.probe(walker, pool, seeds.next_generator())
            replicas = Replicas.of(walker, schedule, self._burn_in)
            replicas = replicas.sharing(total) if total else replicas
            paths = Sampler.of_replicas(replicas, pool, seeds)
        else:
            paths = Sampler.of_paths(walker, schedule, pool, seeds)
        if self._split is not None:
            # It comes first, since trajectories alone must never be reported.
            self._split.extend(PILOT_SAMPLES)
        rare = self._rare
        known = Known(
            walker.mean_time,
            walker.isotropic,
            self.walker.tail,
            self.walker.knows_rare_jumps,
            rare if rare and (walker is self.walker or rare.with_corrector) else None,
            None if goal.intra_only else walker.exact_slopes(schedule.dyadic_lags),
            walker.least_errors(schedule.dyadic_lags, paths.unit * steps),
            paths.unit,
            self.walker.has_kps,
        )
        return Run(walker, corrector, schedule, known, paths, draws, self._split, replicas)

    def warm_up(self, run: Run, work: float = 0.0) -> Run:
        """Give each level of a run enough samples for a first forecast, or `work`'s worth."""
        for sampler in filter(None, run.samplers):
            sampler.extend(PILOT_SAMPLES * sampler.unit)
            most = (sampler is run.paths and self.goal.trajectories) or math.inf
            affordable = max(work, TASK_WORK / 2) / sampler.cost
            sampler.extend(int(min(affordable, GROWTH**2 * PILOT_SAMPLES, most)))
        run.least_work = min(GROWTH * self.pool.work, UNNOTICED_WORK)
        return run

    def lengthened(self, run: Run, remedy: Remedy) -> Run:
        """Start afresh, with longer trajectories or longer replicas."""
        steps = run.schedule.steps
        if remedy is Remedy.LONGER:
            steps *= GROWTH
        elif self._burn_in is not None:
            span = GROWTH * max(self._burn_in.span, steps)
            self._burn_in = self._burn_in._replace(span=span)
            # Whatever makes replicas slow to agree may make the slope slow to level off.
            steps = steps if self.goal.steps else max(steps, span // SEGMENTS)
        longer = self.new_run(run.walker, run.corrector, steps, draws=run.draws)
        longer.earlier = run.sums(False, self._scale) if remedy is Remedy.LONGER else None
        return longer

    def forecast(self, run: Run) -> Forecast:
        """Say what the run still needs."""
        self.pool.advance(TASK_WORK)
        return forecast(run, *self.judge(run), self.goal, self.pool.work)

    def judge(self, run: Run) -> tuple[Analysis, Bools, list[Flaw]]:
        """Estimate the watched coefficients; say which need longer lags, and find the flaws."""
        goal, (names, weights) = self.goal, self.targets
        sums = run.sums(goal.intra_only, self._scale)
        sums.require_in_range(weights.shape[-1])
        if self._scale is None:
            self._scale = sums.uncorrelated(weights.shape[-1])
        analysis, too_short = choose_slopes(run, sums, weights, goal)
        flaws = run.replicas.flaws(run.paths.mixing, goal.precision) if run.replicas else []
        return analysis, too_short, flaws + diagnose(analysis, names, goal.precision)
