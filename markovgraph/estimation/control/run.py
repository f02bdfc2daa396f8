"""What the user asks for, and a run that works towards it."""

from dataclasses import dataclass
from typing import NamedTuple

from markovgraph._support.types import Floats
from markovgraph.estimation.control.replicas import Replicas
from markovgraph.estimation.control.sampler import Sampler
from markovgraph.estimation.statistics.batch_sums import BatchSums, Known
from markovgraph.estimation.statistics.schedule import Schedule
from markovgraph.sampling.walker import Walker


@dataclass(frozen=True)
class Goal:
    """The options of `estimate` that steer a run. None leaves a choice to the planner."""

    precision: float
    trajectories: int | None
    steps: int | None
    stops_at_precision: bool
    """If not, `trajectories` is the count, and `precision` only sets which flaws matter."""
    two_levels: bool | None
    intra_only: bool
    lags: tuple[int, ...] | None

    @property
    def is_fixed(self) -> bool:
        """Whether the user has set both the number and the length of the trajectories."""
        return self.steps is not None and not self.stops_at_precision


class Counts(NamedTuple):
    """Numbers of samples of each kind."""

    trajectories: float
    draws: float = 0.0
    split_draws: float = 0.0

    def scaled(self, factor: float) -> "Counts":
        """Multiply them all."""
        return Counts._make(factor * count for count in self)


@dataclass(eq=False)
class Run:
    """One walker's trajectories of one length, and its equilibrium states."""

    walker: Walker
    corrector: str | None
    schedule: Schedule
    known: Known
    paths: Sampler
    draws: Sampler | None
    """Gives the intra part, in a run with two levels."""
    split_draws: Sampler | None
    """Gives the term that the walker leaves out. All the runs of an estimate share it."""
    replicas: Replicas | None
    least_work: float = 0.0
    earlier: BatchSums | None = None

    @property
    def samplers(self) -> tuple[Sampler, Sampler | None, Sampler | None]:
        """The samplers, in the order of `Counts`."""
        return self.paths, self.draws, self.split_draws

    @property
    def counts(self) -> Counts:
        """How many samples it has."""
        return Counts._make(sampler.count if sampler else 0 for sampler in self.samplers)

    def work(self, counts: Counts) -> float:
        """What so many samples cost."""
        return sum(n * s.cost for n, s in zip(counts, self.samplers, strict=True) if s)

    def sums(self, intra_only: bool, scale: Floats | None) -> BatchSums:
        """What has been gathered."""
        draws, split = (s.tally.filled() if s and s.count > 1 else None for s in self.samplers[1:])
        paths = self.paths.tally.filled()
        return BatchSums(
            self.schedule, paths, draws, intra_only, scale, split, self.known, earlier=self.earlier
        )
