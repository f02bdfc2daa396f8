"""The law of total diffusion: from batches of sums to estimates of chosen coefficients."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from markovgraph._support.types import Floats
from markovgraph.estimation.statistics.batch_sums import COUNT, MATRICES, TIME, pack
from markovgraph.estimation.statistics.bias import remaining_bias
from markovgraph.estimation.statistics.jackknife import Sampled, blend
from markovgraph.estimation.statistics.schedule import Schedule


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that a run has gathered."""

    schedule: Schedule
    paths: Floats
    """The rows of the trajectories' tally."""
    draws: Floats | None = None
    """The rows of the equilibrium states' tally, if the intra part is to come from them."""
    intra_only: bool = False
    scale: Floats | None = None
    """(k,): the uncorrelated part before any corrector, which sets the size of round-off."""
    exact_time: float | None = None
    """τ̄, if the walker knows it."""
    isotropic: bool = False
    apart: Floats | None = None
    """The rows of the tally of a part that the walker leaves out, as in `Split`."""
    rare_states: bool = False
    """Whether trajectories are known to miss states that the intra part owes much to."""

    @property
    def trajectories(self) -> int:
        """How many trajectories were run."""
        return int(self.paths[:, COUNT].sum())

    @property
    def groups(self) -> int:
        """How many groups of equilibrium states count towards the intra part."""
        tallies = (rows for rows in (self.draws, self.apart) if rows is not None)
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

    def time(self) -> Floats:
        """Each batch's time for estimates of the limit: from the exact τ̄ where that is known."""
        if self.exact_time is None:
            return self.paths[:, TIME]
        return self.paths[:, COUNT] * self.exact_time


class Curves(NamedTuple):
    """The terms of D_ℓ, with the lag on the first axis."""

    standard: Sampled
    """E[(Σd)²] / 2ℓτ̄."""
    intra: Sampled
    """E[V] / 2τ̄, the same at every lag."""
    drift: Sampled
    """E[e²] / 2ℓτ̄."""
    extra: Sampled
    """E[(e_1 + … + e_{ℓ−1})²] / 2ℓτ̄."""

    @property
    def conditioned(self) -> Sampled:
        """The bridging law."""
        return self.intra + self.drift - self.extra


class Analysis:
    """Estimates of the q coefficients ``(weights[j] * D).sum()``, along each array's last axis."""

    def __init__(self, evidence: Evidence, weights: Floats) -> None:
        self.evidence = evidence
        self.weights = weights
        schedule = evidence.schedule
        self._sums = _project(evidence.paths, weights)
        self._means = Sampled.ratio(self._sums, 2 * evidence.time())
        self._lags = len(schedule.lags)
        self._terms = schedule.terms

    @cached_property
    def curves(self) -> Curves:
        """The paper's estimates of D_ℓ, which divide by the conditioned time τ̂."""
        return self._curves(Sampled.ratio(self._sums, 2 * self.evidence.paths[:, TIME]))

    def _curves(self, means: Sampled, chosen: slice = slice(None)) -> Curves:
        lags = self.evidence.schedule.lags[chosen, None]
        return Curves(
            standard=means[2 : 2 + self._lags][chosen],
            intra=means[0:1].scaled(np.ones(lags.shape)),
            drift=means[1:2].scaled(1 / lags),
            extra=means[2 + self._terms : 2 + self._terms + self._lags][chosen],
        )

    # Estimates of the limit, from the slopes of ℓ·D_ℓ.

    @cached_property
    def _standard_slopes(self) -> Sampled:
        return self._means[2 + self._lags : 2 + self._terms]

    @cached_property
    def _conditioned_slopes(self) -> Sampled:
        slopes = self._means[0:1] - self._means[2 + self._terms + self._lags :]
        if self.evidence.schedule.ladder[-1] == 0:
            # With a single lag there is no slope, and E[e²] does not drop out.
            return slopes + self._means[1:2].scaled(1 / self.evidence.schedule.ladder[0])
        return slopes

    @cached_property
    def _slope_pair(self) -> tuple[Sampled, Sampled]:
        best = self.evidence.schedule.best
        return self._conditioned_slopes[best], self._standard_slopes[best]

    @cached_property
    def extra(self) -> Sampled:
        """The extra part, free of the 1/L bias."""
        return self._means[0] - self._slope_pair[0]

    @cached_property
    def one_level(self) -> Sampled:
        """The best estimate from the trajectories alone."""
        return self._means[0] if self.evidence.intra_only else blend(*self._slope_pair).unbiased

    @cached_property
    def upper_level(self) -> Sampled:
        """What the trajectories add to an intra part that comes from elsewhere."""
        if self.evidence.intra_only:
            return self.extra.scaled(0.0)
        conditioned, standard = self._slope_pair
        return blend(self.extra.scaled(-1.0), standard, standard - conditioned).unbiased

    @cached_property
    def drawn(self) -> Sampled | None:
        """The intra part of the walker's equilibrium states."""
        return self._from_draws(self.evidence.draws)

    @cached_property
    def apart(self) -> Sampled | None:
        """The part of D and of its intra part that the walker leaves out."""
        return self._from_draws(self.evidence.apart)

    @property
    def left_out(self) -> tuple[Floats | float, Floats | float]:
        """The value and the error of `apart`, or zeros."""
        return (self.apart.value, self.apart.error) if self.apart else (0.0, 0.0)

    def _from_draws(self, rows: Floats | None) -> Sampled | None:
        if rows is None:
            return None
        return Sampled.ratio(_project(rows, self.weights), 2 * rows[:, TIME])[0]

    @cached_property
    def intra(self) -> Sampled:
        """The walker's own intra part, from equilibrium states if there are any."""
        return self.drawn or self._means[0]

    @cached_property
    def best(self) -> Sampled:
        """The best estimate of the limit."""
        own = self.one_level
        if self.drawn:
            one = self.drawn.scaled(0.0).plus_independent(self.one_level)
            own = self.drawn.plus_independent(self.upper_level)
            # The trajectories' intra and extra parts rise and fall together, so a mixture of one
            # level and two has less noise than either.
            own = own if self.evidence.rare_states else blend(own, one).unbiased
        return own.plus_independent(self.apart) if self.apart else own

    @cached_property
    def longest(self) -> Sampled:
        """The optimal estimate of D_L, for the whole trajectory."""
        ends = self._curves(self._means, slice(-1, None))
        return blend(ends.conditioned, ends.standard).fitted[0]

    @cached_property
    def bias(self) -> Floats:
        """How far `best` seems to lie above the limit, from how the slopes still fall."""
        schedule = self.evidence.schedule
        if self.evidence.intra_only or len(schedule.ladder) < 3:
            return np.zeros(len(self.weights))
        conditioned, standard = self._conditioned_slopes, self._standard_slopes
        falls = blend(conditioned[1:] - conditioned[:-1], standard[1:] - standard[:-1]).unbiased
        errors = np.hypot(falls.error, self.round_off)
        columns = zip(falls.value.T, errors.T, strict=True)
        batches = len(self.evidence.paths)
        return np.array([remaining_bias(*column, schedule.best, batches) for column in columns])

    @cached_property
    def scale(self) -> Floats:
        """The most that each coefficient could be: its size if no step were correlated."""
        diagonal = self.evidence.uncorrelated(self.weights.shape[-1])
        if self.evidence.scale is not None:
            diagonal = np.maximum(diagonal, self.evidence.scale)
        roots = np.sqrt(diagonal)
        own = (np.abs(self.weights) * np.outer(roots, roots)).sum(axis=(1, 2))
        return own + np.abs(self.left_out[0])

    @cached_property
    def round_off(self) -> Floats:
        """The least error that is claimed, for a coefficient that has no noise at all."""
        return self.scale * np.finfo(float).eps * max(self.evidence.schedule.steps, 256)

    @cached_property
    def noise(self) -> Floats:
        """The standard error of `best`."""
        return np.maximum(self.best.error, self.round_off)

    @cached_property
    def value(self) -> Floats:
        """The value to report: `best`, with mere round-off shown as zero."""
        return np.where(np.abs(self.best.value) < self.round_off, 0.0, self.best.value)

    @cached_property
    def error(self) -> Floats:
        """The error to report: the noise, with the remaining bias added in quadrature."""
        return np.hypot(self.noise, self.bias)


def _project(rows: Floats, weights: Floats) -> Floats:
    """Each matrix of a tally as coefficients: (batches, matrices, q)."""
    packed = pack(weights)
    sums = rows[:, MATRICES:].reshape(len(rows), -1, len(packed))
    # Not BLAS, whose sums depend on its number of threads.
    projected = np.zeros((*sums.shape[:2], packed.shape[1]))
    for entry, column in zip(*np.nonzero(packed), strict=True):
        projected[:, :, column] += packed[entry, column] * sums[:, :, entry]
    return projected
