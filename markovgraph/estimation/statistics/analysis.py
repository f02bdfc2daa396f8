"""The law of total diffusion: from batches of sums to estimates of chosen coefficients."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.estimation.statistics.batch_sums import BatchSums
from markovgraph.estimation.statistics.bias import remaining_bias
from markovgraph.estimation.statistics.jackknife import (
    Sampled,
    control_variate,
    divide,
    significant,
)
from markovgraph.estimation.statistics.tally import MATRICES, TIME, pack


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

    def __init__(self, sums: BatchSums, weights: Floats, slope: Ints | None = None) -> None:
        """`slope` numbers each one's slope. By default it is the longest among its components'."""
        self.sums, self.weights = sums, weights
        if slope is None:
            chosen = np.zeros(weights.shape[-1], int) if sums.slope is None else sums.slope
            slope = np.where(weights.any(axis=1), chosen, chosen.max()).min(axis=1)
        self.slope = slope
        self._sums = _project(sums.paths, weights)
        self._means = Sampled.ratio(self._sums, 2 * sums.time())
        self._lags, self._terms = len(sums.schedule.lags), sums.schedule.terms

    @property
    def lag(self) -> Ints:
        """The shorter lag of each coefficient's slope."""
        return np.array(self.sums.schedule.dyadic_lags)[self.slope + 1]

    @cached_property
    def curves(self) -> Curves:
        """The paper's estimates of D_ℓ, which divide by the conditioned time τ̂."""
        return self._curves(Sampled.ratio(self._sums, 2 * self.sums.paths[:, TIME]))

    def _curves(self, means: Sampled, chosen: slice = slice(None)) -> Curves:
        lags = self.sums.schedule.lags[chosen, None]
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
        if self.sums.schedule.dyadic_lags[-1] == 0:
            # With a single lag there is no slope, and E[e²] does not drop out.
            return slopes + self._means[1:2].scaled(1 / self.sums.schedule.dyadic_lags[0])
        return slopes

    @cached_property
    def _slope_pair(self) -> tuple[Sampled, Sampled]:
        return self._conditioned_slopes.pick(self.slope), self._standard_slopes.pick(self.slope)

    @cached_property
    def disagreement(self) -> Sampled:
        """Each standard slope less the conditioned one, as (slopes, q). Its mean is zero."""
        return self._standard_slopes - self._conditioned_slopes

    @property
    def walked(self) -> Sampled:
        """The intra part of the states that the trajectories visit."""
        return self._means[0]

    @cached_property
    def extra(self) -> Sampled:
        """The extra part, free of the 1/L bias."""
        return self._means[0] - self._slope_pair[0]

    @cached_property
    def one_level(self) -> Sampled:
        """The best estimate from the trajectories alone."""
        return (
            self._means[0] if self.sums.intra_only else control_variate(*self._slope_pair).unbiased
        )

    @cached_property
    def upper_level(self) -> Sampled:
        """What the trajectories add to an intra part that comes from elsewhere."""
        if self.sums.intra_only:
            return self.extra.scaled(0.0)
        conditioned, standard = self._slope_pair
        return control_variate(self.extra.scaled(-1.0), standard, standard - conditioned).unbiased

    @cached_property
    def drawn(self) -> Sampled | None:
        """The intra part of the walker's equilibrium states."""
        return self._from_draws(self.sums.draws)

    @cached_property
    def split_term(self) -> Sampled | None:
        """The part of D and of its intra part that the walker leaves out."""
        return self._from_draws(self.sums.split_term)

    @property
    def left_out(self) -> tuple[Floats | float, Floats | float]:
        """The value and the error of `split_term`, or zeros."""
        return (self.split_term.value, self.split_term.error) if self.split_term else (0.0, 0.0)

    def _from_draws(self, rows: Floats | None) -> Sampled | None:
        if rows is None:
            return None
        return Sampled.ratio(_project(rows, self.weights), 2 * rows[:, TIME])[0]

    @cached_property
    def intra(self) -> Sampled:
        """The walker's own intra part, from equilibrium states if there are any."""
        return self.drawn or self._means[0]

    @cached_property
    def own(self) -> Sampled:
        """The best estimate of the limit, but for the term that the walker leaves out."""
        own = self.one_level
        if self.drawn:
            one = self.drawn.scaled(0.0).plus_independent(self.one_level)
            own = self.drawn.plus_independent(self.upper_level)
            # The trajectories' intra and extra parts rise and fall together, so a mixture of one
            # level and two has less noise than either.
            own = own if self.sums.known.rare_states else control_variate(own, one).unbiased
        return own

    @cached_property
    def best(self) -> Sampled:
        """The best estimate of the limit."""
        return self.own.plus_independent(self.split_term) if self.split_term else self.own

    @cached_property
    def longest(self) -> Sampled:
        """The optimal estimate of D_L, for the whole trajectory."""
        ends = self._curves(self._means, slice(-1, None))
        return control_variate(ends.conditioned, ends.standard).fitted[0]

    @cached_property
    def exact_slope(self) -> Floats | None:
        """The mean of `best`, where the walker can compute it."""
        exact = self.sums.known.exact_slopes
        if exact is None or self.sums.intra_only:
            return None
        return (self.weights * exact.slopes[self.slope]).sum(axis=(1, 2))

    @cached_property
    def bias(self) -> Floats:
        """How far `best` lies above the limit: exactly, or judged from how the slopes fall."""
        known, lags = self.sums.known, self.sums.schedule.dyadic_lags
        if self.exact_slope is not None and known.exact_slopes is not None:
            limit = (self.weights * known.exact_slopes.limit).sum(axis=(1, 2))
            return np.abs(self.exact_slope - limit)
        if self.sums.intra_only or len(lags) < 3:
            return np.zeros(len(self.weights))
        falls, errors = self._falls(lags[:-2])
        columns = zip(falls.T, errors.T, self.slope, strict=True)
        batches = len(self.sums.paths)
        seen = np.array([remaining_bias(*column, batches, known.tail) for column in columns])
        if known.least_errors is None:
            return seen
        least = (self.weights * known.least_errors.bias[self.slope]).sum(axis=(1, 2))
        return np.maximum(seen, np.abs(least))

    def _falls(self, lags: tuple[int, ...]) -> tuple[Floats, Floats]:
        """Each slope's fall from the next shorter one, and its error, for slopes up to `lags`."""
        conditioned, standard = self._conditioned_slopes, self._standard_slopes
        # A standard estimate that has missed its rare jumps is steady, and would hide the fall.
        gap = self.disagreement[-1]
        agrees = np.abs(gap.value) < significant(len(self.sums.paths)) * gap.error
        standard = standard.scaled(1.0 * agrees)
        own = control_variate(conditioned[1:] - conditioned[:-1], standard[1:] - standard[:-1])
        falls = own.unbiased.value[: len(lags)]
        errors = np.hypot(own.unbiased.error, self.round_off)[: len(lags)]
        if (earlier := self.sums.earlier) and earlier.schedule.steps in lags:
            first = lags.index(earlier.schedule.steps)
            more, other = Analysis(earlier, self.weights)._falls(lags[first:])
            # The mean by inverse variances.
            both = slice(first, first + len(more))
            share = divide(errors[both], np.hypot(errors[both], other))
            falls[both] += share**2 * (more - falls[both])
            errors[both] = share * other
        return falls, errors

    @cached_property
    def scale(self) -> Floats:
        """The most that each coefficient could be: its size if no step were correlated."""
        diagonal = self.sums.uncorrelated(self.weights.shape[-1])
        if self.sums.scale is not None:
            diagonal = np.maximum(diagonal, self.sums.scale)
        roots = np.sqrt(diagonal)
        own = (np.abs(self.weights) * np.outer(roots, roots)).sum(axis=(1, 2))
        return own + np.abs(self.left_out[0])

    @cached_property
    def round_off(self) -> Floats:
        """The least error that is claimed, for a coefficient that has no noise at all."""
        return self.scale * np.finfo(float).eps * max(self.sums.schedule.steps, 256)

    @cached_property
    def noise(self) -> Floats:
        """The standard error of `best`."""
        floor = np.maximum(np.maximum(self.round_off, self.resolution), self.least_noise)
        return np.maximum(self.best.error, floor)

    @cached_property
    def least_noise(self) -> Floats:
        """The noise that known states must add, although the run may have met none of them."""
        known, least = self.sums.known, self.sums.known.least_errors
        if least is None or least.noise is None or least.sizes is None:
            return np.zeros(len(self.weights))
        parts = self.weights.diagonal(axis1=1, axis2=2) * least.sizes
        shares = divide(parts, np.abs(parts).sum(axis=1, keepdims=True))
        variance = np.einsum("qa,ab,qb->q", shares, least.noise, shares).clip(0)
        replicas = self.sums.trajectories / known.replica_size
        return np.abs(self.best.value) * np.sqrt(variance / replicas)

    @property
    def resolution(self) -> Floats | float:
        """What one more step could change.

        The variance of a step counts jumps that are too rare for the run to have taken. Were they
        undone at once, as in a cage, no trajectory would have shown it.
        """
        sums = self.sums
        known = sums.known.knows_rare_jumps or sums.known.exact_slopes is not None
        if known or sums.intra_only or sums.slope is None:
            return 0.0
        return self.scale / (sums.trajectories * sums.schedule.steps)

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
