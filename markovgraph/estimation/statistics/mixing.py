"""Whether replicas have forgotten their starts, by three published tests on what they monitor.

Each replica is cut into segments, and the mean of a monitored quantity over a segment is one draw.

References
----------
A. Gelman et al., *Bayesian Data Analysis*, 3rd edition (2013), chapter 11: split R-hat.
J. Geweke, in *Bayesian Statistics 4* (1992): the start of a chain against its second half.
"""

from dataclasses import dataclass

import numpy as np

from markovgraph._support.types import Floats
from markovgraph.estimation.statistics.jackknife import divide

SEGMENTS = 16
_HALF = SEGMENTS // 2


@dataclass(frozen=True, eq=False)
class Mixing:
    """Additive sums over replicas, for each of p monitored quantities."""

    replicas: int
    sums: Floats
    """(5, p): of the halves' means, their squares and their variances; of the trend, and its
    square. The trend is the mean of the first eighth less that of the second half."""

    @classmethod
    def of(cls, segments: Floats) -> "Mixing":
        """Summarise the means of some replicas' segments, (replicas, SEGMENTS, p)."""
        halves = segments.reshape(-1, _HALF, segments.shape[-1])
        means = halves.mean(axis=1)
        trend = segments[:, : SEGMENTS // 8].mean(axis=1) - means[1::2]
        terms = means, means**2, halves.var(axis=1, ddof=1), trend, trend**2
        return cls(len(segments), np.array([term.sum(axis=0) for term in terms]))

    def __add__(self, other: "Mixing") -> "Mixing":
        return Mixing(self.replicas + other.replicas, self.sums + other.sums)

    @property
    def mean(self) -> Floats:
        """The mean of each quantity."""
        return self.sums[0] / (2 * self.replicas)

    @property
    def between(self) -> Floats:
        """The variance of the halves' means."""
        return _variance(self.sums[0], self.sums[1], 2 * self.replicas)

    @property
    def r_hat(self) -> Floats:
        """Split R-hat: 1 where each half of each replica has seen all that the others have."""
        stuck = (self._within == 0) & (self.between > 0)
        return np.where(stuck, np.inf, np.sqrt(divide(self._pooled, self._within)))

    @property
    def effective_size(self) -> Floats:
        """How many independent draws the segments are worth."""
        sizes = divide(2 * self.replicas * self._pooled, self.between)
        return np.where(self.between > 0, sizes, np.inf)

    @property
    def trend(self) -> tuple[Floats, Floats]:
        """How far the replicas' starts lie above their ends, and its standard error."""
        variance = _variance(self.sums[3], self.sums[4], self.replicas)
        return self.sums[3] / self.replicas, np.sqrt(variance / self.replicas)

    @property
    def _within(self) -> Floats:
        return self.sums[2] / (2 * self.replicas)

    @property
    def _pooled(self) -> Floats:
        return (_HALF - 1) / _HALF * self._within + self.between


def _variance(total: Floats, squares: Floats, count: int) -> Floats:
    return np.maximum(squares - total * total / count, 0) / max(count - 1, 1)
