"""Ratios and control variates over independent batches, with jackknife errors."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from markovgraph._support.types import Floats, Ints

_DISAGREEMENT = 4.0
"""Standard errors by which two estimates of one number may differ before one is distrusted."""
_FEWEST_TO_FIT = 8


@dataclass(frozen=True, eq=False)
class Sampled:
    """An array of estimates, with their jackknife deviations: how far they fall without a batch."""

    value: Floats
    deviations: Floats
    """(batches, *value.shape)."""
    shares: Floats
    """Each batch's share of the time, shaped to multiply `deviations`."""

    @classmethod
    def ratio(cls, sums: Floats, time: Floats) -> "Sampled":
        """Estimate E[sums] / E[time]. The time is random too, and is correlated with the sums."""
        time = time.reshape(-1, *[1] * (sums.ndim - 1))
        total = time.sum()
        value = sums.sum(axis=0) / total
        return cls(value, divide(sums - value * time, total - time), time / total)

    def __add__(self, other: "Sampled") -> "Sampled":
        return Sampled(self.value + other.value, self.deviations + other.deviations, self.shares)

    def __sub__(self, other: "Sampled") -> "Sampled":
        return Sampled(self.value - other.value, self.deviations - other.deviations, self.shares)

    def __getitem__(self, index: Any) -> "Sampled":
        value = self.value[index]
        return Sampled(value, self.deviations[:, index], self.shares.reshape(-1, *[1] * value.ndim))

    def pick(self, rows: Ints) -> "Sampled":
        """Take one entry from each column of a table of estimates."""
        columns = np.arange(len(rows))
        deviations = self.deviations[:, rows, columns]
        return Sampled(self.value[rows, columns], deviations, self.shares.reshape(-1, 1))

    def scaled(self, factor: Floats | float) -> "Sampled":
        """Multiply by exact numbers, which have no more axes than the estimates."""
        return Sampled(self.value * factor, self.deviations * factor, self.shares)

    def plus_independent(self, other: "Sampled") -> "Sampled":
        """Add an estimate made from other batches."""
        deviations = np.concatenate([self.deviations, other.deviations])
        return Sampled(
            self.value + other.value, deviations, np.concatenate([self.shares, other.shares])
        )

    @property
    def error(self) -> Floats:
        """The standard error; inf with one batch."""
        return jackknife_error(self.deviations)

    @property
    def skew(self) -> Floats:
        """The size of the estimate's skewness: about 1/√m where m rare events carry it."""
        deviations = divide(self.deviations, np.abs(self.deviations).max(axis=0))
        squares = deviations * deviations
        return divide(np.abs((squares * deviations).sum(axis=0)), squares.sum(axis=0) ** 1.5)


class ControlVariate(NamedTuple):
    """An estimate plus the multiple of a zero-mean control that makes its variance least."""

    fitted: Sampled
    """With the one weight fitted on all batches."""
    unbiased: Sampled
    """With each batch weighted by a fit on the others, which removes the fit's bias."""
    weight: Floats
    weight_error: Floats


def control_variate(
    estimate: Sampled, other: Sampled, control: Sampled | None = None
) -> ControlVariate:
    """Improve `estimate` with `control`, by default ``other - estimate``, whose mean is zero.

    `other` is the estimate that a weight of 1 leads to. A batch's deviation is taken with the
    weight fitted on the other batches, so that the fit cannot make the error look smaller.
    """
    control = other - estimate if control is None else control
    unit = _unit(control.deviations)
    products = (estimate.deviations / unit) * (control.deviations / unit)
    squares = (control.deviations / unit) ** 2
    # An estimate that has missed its rare jumps is both wrong and steady, and would win the fit.
    usable = (np.abs(control.value) <= _DISAGREEMENT * control.error) & other.deviations.any(axis=0)
    usable &= len(squares) >= _FEWEST_TO_FIT
    product, square = products.sum(axis=0), squares.sum(axis=0)
    weight = -divide(product, square) * usable
    rest = square - squares
    weights = -divide(product - products, rest * (rest > 1e-9 * square)) * usable

    deviations = estimate.deviations + weights * control.deviations
    # Each batch's part of the control. They must add up to it, or its noise would leak through.
    parts = control.deviations * (1 - control.shares)
    parts = parts + (control.value - parts.sum(axis=0)) * control.shares / control.shares.sum()
    return ControlVariate(
        Sampled(estimate.value + weight * control.value, deviations, estimate.shares),
        Sampled(estimate.value + (weights * parts).sum(axis=0), deviations, estimate.shares),
        weight,
        jackknife_error(weights - weights.mean(axis=0)),
    )


def variance_ratio(top: Sampled, bottom: Sampled) -> tuple[Floats, Floats]:
    """Return var(top) / var(bottom) and its standard error. Two exact estimates give 1."""
    unit = _unit(top.deviations)
    above, below = (top.deviations / unit) ** 2, (bottom.deviations / unit) ** 2
    total_above, total_below = above.sum(axis=0), below.sum(axis=0)
    ratio = np.where(total_above > 0, np.inf, 1.0)
    np.divide(total_above, total_below, out=ratio, where=total_below > 0)
    relative = jackknife_error(divide(above, total_above) - divide(below, total_below))
    return ratio, np.multiply(ratio, relative, out=np.zeros_like(ratio), where=relative > 0)


def jackknife_error(deviations: Floats) -> Floats:
    """The standard error, from how far an estimate moves when each batch is left out."""
    count = len(deviations)
    if count < 2:
        return np.full(deviations.shape[1:], np.inf)
    unit = _unit(deviations)
    return unit * np.sqrt((count - 1) / count * ((deviations / unit) ** 2).sum(axis=0))


def significant(batches: int) -> float:
    """How many standard errors make a difference real.

    Squares are skewed, and few batches give loose errors: both make large ratios more common.
    """
    return 3.5 + 30 / batches


def _unit(deviations: Floats) -> Floats:
    """A power of two near their size. In that unit their squares neither overflow nor vanish."""
    return np.ldexp(1.0, np.frexp(np.abs(deviations).max(axis=0))[1] - 1)


def divide(top: Any, bottom: Any) -> Floats:
    """Divide, giving zero where the denominator is zero."""
    return top / np.where(bottom == 0, np.inf, bottom)
