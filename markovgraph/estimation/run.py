"""What the user asks for, and a run that works towards it."""

import math
from dataclasses import dataclass

from markovgraph._types import Floats
from markovgraph.estimation.analysis import Evidence
from markovgraph.estimation.sampler import Sampler
from markovgraph.estimation.schedule import Schedule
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


@dataclass(eq=False)
class Run:
    """One walker's trajectories of one length, and its equilibrium states."""

    walker: Walker
    corrector: str | None
    schedule: Schedule
    paths: Sampler
    draws: Sampler | None
    two_levels: bool | None
    """Whether the intra part comes from `draws`; None until that is decided."""

    @property
    def drawn(self) -> int:
        """How many groups of equilibrium states there are."""
        return 0 if self.draws is None else self.draws.count

    @property
    def work(self) -> float:
        """The work that both levels have taken."""
        return self.paths.work + (0 if self.draws is None else self.draws.work)

    def evidence(self, intra_only: bool, scale: Floats | None) -> Evidence:
        """What has been gathered. While the levels are undecided, the draws are part of it."""
        draws = None
        if self.draws is not None and self.draws.count > 1 and self.two_levels is not False:
            draws = self.draws.tally.filled()
        paths = self.paths.tally.filled()
        known = self.walker.mean_time, self.walker.isotropic
        return Evidence(self.schedule, paths, draws, intra_only, scale, *known)

    def uncorrelated(self) -> Floats:
        """The diagonal of the uncorrelated part."""
        return self.evidence(False, None).uncorrelated(math.prod(self.walker.shape))
