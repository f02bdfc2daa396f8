"""Starting runs, and judging them by small pilots."""

from dataclasses import replace

from markovgraph._support.types import Floats
from markovgraph.estimation.control.correctors import fit
from markovgraph.estimation.control.forecast import Forecast, forecast
from markovgraph.estimation.control.run import Goal, Run
from markovgraph.estimation.control.sampler import Sampler, Seeds
from markovgraph.estimation.statistics.analysis import Analysis
from markovgraph.estimation.statistics.diagnostics import Targets
from markovgraph.estimation.statistics.schedule import make_schedule
from markovgraph.sampling.batches import MILLISECOND, Pool
from markovgraph.sampling.walker import Draw, Features, Walker

SMALLEST_PILOT = 32
_LARGEST_PILOT = 512
_PILOT_WORK = 1 * MILLISECOND
_FORECAST_WORK = 2 * MILLISECOND
_FIRST_STEPS = 64
_CHECKING_SLOPES = 2
"""Where the length is ours to choose, the estimate starts with lags up to a quarter of it."""
_PILOT_SHARE = 0.01


class Pilots:
    """Makes the runs of one estimate, which share its goal, its workers and its seed."""

    def __init__(
        self, walker: Walker, apart: Draw | None, goal: Goal, pool: Pool, seeds: Seeds
    ) -> None:
        """`apart` draws the part of D that the `walker` leaves out."""
        self.goal, self.pool, self.seeds = goal, pool, seeds
        self._apart = Sampler.of_draws(walker, apart, pool, seeds) if apart else None
        self.targets = Targets.of(walker.shape, walker.species, walker.isotropic)
        rare = walker.rare_states()
        self.rare = rare if rare is not None and rare.probability > 0 else None
        self.scale: Floats | None = None
        """The uncorrelated part of the walker as it was given, once that is known."""

    @property
    def first_steps(self) -> int:
        """The length of a first pilot. A fixed run uses it only to compare correctors."""
        steps = self.goal.steps or _FIRST_STEPS
        return min(steps, _FIRST_STEPS) if self.goal.is_fixed else steps

    def new_run(
        self, walker: Walker, corrector: str | None, steps: int, draws: Sampler | None = None
    ) -> Run:
        """Start a run with no trajectories. It may take over the same walker's `draws`."""
        schedule = make_schedule(steps, 0 if self.goal.steps else _CHECKING_SLOPES, self.goal.lags)
        two_levels = self.goal.two_levels if walker.can_draw else False
        if draws is None and two_levels is not False:
            draws = Sampler.of_draws(walker, walker.draw, self.pool, self.seeds)
        paths = Sampler.of_paths(walker, schedule, self.pool, self.seeds)
        if self._apart is not None:
            # It comes first, since trajectories alone must never be reported.
            self._apart.extend(SMALLEST_PILOT)
        return Run(walker, corrector, schedule, paths, draws, self._apart, two_levels)

    def warm_up(self, run: Run, work: float = 0.0) -> Run:
        """Give each level of a run enough samples for a first forecast, or `work`'s worth."""
        for sampler in run.samplers:
            if sampler is not None:
                sampler.extend(SMALLEST_PILOT)
                most = (sampler is run.paths and self.goal.trajectories) or _LARGEST_PILOT
                affordable = int(max(work, _PILOT_WORK) / sampler.cost)
                sampler.extend(min(affordable, _LARGEST_PILOT, most))
        return run

    def lengthened(self, run: Run, factor: int) -> Run:
        """Take the slope at longer lags: from the same trajectories if they allow, or new ones."""
        schedule = run.schedule
        if factor == 2 and schedule.best > 1:
            return replace(run, schedule=replace(schedule, best=schedule.best - 1))
        steps = (schedule.steps * factor) << (_CHECKING_SLOPES - schedule.best)
        return self.warm_up(self.new_run(run.walker, run.corrector, steps, run.draws))

    def corrected(
        self, offer: Features, steps: int, expected: float, *, insist: bool = False
    ) -> Run | None:
        """Fit a corrector and run its pilot, unless that is too dear beside the `expected` work."""
        walker = fit(offer, expected, self.seeds, self.pool, insist=insist)
        if walker is None:
            return None
        return self.warm_up(self.new_run(walker, offer.name, steps), _PILOT_SHARE * expected)

    def analyse(self, run: Run) -> Analysis:
        """Estimate the watched coefficients."""
        evidence = run.evidence(self.goal.intra_only, self.scale, self.rare is not None)
        return Analysis(evidence, self.targets.weights)

    def forecast(self, run: Run) -> Forecast:
        """Say what the run still needs."""
        self.pool.advance(_FORECAST_WORK)
        return forecast(run, self.analyse(run), self.goal, self.rare, self.pool.work)
