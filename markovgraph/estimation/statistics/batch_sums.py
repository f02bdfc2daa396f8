"""What an estimate is made from: a run's sums, and what its walker knows without sampling."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.errors import MarkovGraphError
from markovgraph.estimation.statistics.jackknife import Sampled
from markovgraph.estimation.statistics.schedule import Schedule
from markovgraph.estimation.statistics.tally import COUNT, MATRICES, TIME
from markovgraph.sampling.walker import ExactSlopes, LeastErrors, RareStates


class Known(NamedTuple):
    """What a walker knows of its chain. The fields are explained in `Walker`."""

    mean_time: float | None = None
    isotropic: bool = False
    tail: float | None = None
    knows_rare_jumps: bool = False
    rare_states: RareStates | None = None
    exact_slopes: ExactSlopes | None = None
    least_errors: LeastErrors | None = None
    replica_size: int = 1
    """The trajectories in each replica."""
    has_kps: bool = True


@dataclass(frozen=True, eq=False)
class BatchSums:
    """All that a run has gathered, as sums over independent batches."""

    schedule: Schedule
    paths: Floats
    """The rows of the trajectories' tally."""
    draws: Floats | None = None
    """The rows of the equilibrium states' tally, if the intra part is to come from them."""
    intra_only: bool = False
    scale: Floats | None = None
    """(k,): the uncorrelated part before any corrector, which sets the size of round-off."""
    split_term: Floats | None = None
    """The rows of the tally of a term that the walker leaves out, as in `Split`."""
    known: Known = field(default_factory=Known)
    slope: Ints | None = None
    """(k,): which slope of the schedule gives each component's estimate. By default, the first."""
    earlier: "BatchSums | None" = None
    """The same walker's run of shorter trajectories, which knows how the early slopes fall."""

    @property
    def trajectories(self) -> int:
        """How many trajectories were run."""
        return int(self.paths[:, COUNT].sum())

    @property
    def groups(self) -> int:
        """How many groups of equilibrium states count towards the intra part."""
        tallies = (rows for rows in (self.draws, self.split_term) if rows is not None)
        return sum(int(rows[:, COUNT].sum()) for rows in tallies)

    def mean_time(self) -> Sampled:
        """The mean time of a step."""
        return Sampled.ratio(self.paths[:, TIME], self.paths[:, COUNT])

    def uncorrelated(self, width: int) -> Floats:
        """The diagonal of E[V + e²] / 2τ̄."""
        rows, columns = np.triu_indices(width)
        totals = self.paths.sum(axis=0)
        static = totals[MATRICES : MATRICES + 2 * len(rows)].reshape(2, -1).sum(axis=0)
        return static[rows == columns] / (2 * self.time().sum())

    def require_in_range(self, width: int) -> None:
        """Refuse sums that have overflowed, or that are too near zero to keep their digits."""
        with np.errstate(all="ignore"):
            sizes = np.append(self.uncorrelated(width), self.mean_time().value)
        squares = np.abs(self.paths[:, MATRICES:]).max()
        smallest = min(sizes[sizes > 0].min(initial=1.0), squares or 1.0)
        vanished = squares > 0 and not sizes[:-1].any()
        if vanished or smallest < 1e-302 or not (sizes < 1e302).all() or not squares < 1e302:
            raise MarkovGraphError(
                f"The mean time of a step is {sizes[-1]:.3g} and D is at most "
                f"{sizes[:-1].max():.3g}, which is beyond the range of a double. Choose other "
                "units for the rates or the displacements."
            )

    def time(self) -> Floats:
        """Each batch's time for estimates of the limit: from the exact τ̄ where that is known."""
        if self.known.mean_time is None:
            return self.paths[:, TIME]
        return self.paths[:, COUNT] * self.known.mean_time
