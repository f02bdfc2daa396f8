"""What the user asks for, and a run that works towards it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from markovgraph._support.types import Floats
from markovgraph.estimation.control.sampler import Sampler
from markovgraph.estimation.statistics.analysis import Evidence
from markovgraph.estimation.statistics.schedule import Schedule
from markovgraph.sampling.walker import Walker

DEFAULT_PRECISION = 0.01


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
    apart: float = 0.0

    def scaled(self, factor: float) -> "Counts":
        """Multiply them all."""
        return Counts._make(factor * count for count in self)


@dataclass(eq=False)
class Run:
    """One walker's trajectories of one length, and its equilibrium states."""

    walker: Walker
    corrector: str | None
    schedule: Schedule
    paths: Sampler
    draws: Sampler | None
    apart: Sampler | None
    """Samples the part that the walker leaves out. All the runs of an estimate share it."""
    two_levels: bool | None
    """Whether the intra part comes from `draws`; None until that is decided."""

    @property
    def samplers(self) -> tuple[Sampler, Sampler | None, Sampler | None]:
        """The samplers that are in use, in the order of `Counts`."""
        return self.paths, None if self.two_levels is False else self.draws, self.apart

    @property
    def counts(self) -> Counts:
        """How many samples it has."""
        return Counts._make(sampler.count if sampler else 0 for sampler in self.samplers)

    def work(self, counts: Counts) -> float:
        """What so many samples cost."""
        return sum(n * s.cost for n, s in zip(counts, self.samplers, strict=True) if s)

    def evidence(self, intra_only: bool, scale: Floats | None, rare_states: bool) -> Evidence:
        """What has been gathered. While the levels are undecided, the draws are part of it."""
        draws, apart = (s.tally.filled() if s and s.count > 1 else None for s in self.samplers[1:])
        known = self.walker.mean_time, self.walker.isotropic
        paths = self.paths.tally.filled()
        return Evidence(self.schedule, paths, draws, intra_only, scale, *known, apart, rare_states)

    def uncorrelated(self) -> Floats:
        """The diagonal of the uncorrelated part."""
        return self.evidence(False, None, False).uncorrelated(math.prod(self.walker.shape))
