"""The mean and the variance of one more step, in a form that subtracts no large squares."""

from typing import NamedTuple

import numpy as np

from markovgraph._compile.decorators import kernel
from markovgraph._compile.small import by_size
from markovgraph._support.types import Bools, Floats, Ints
from markovgraph.network.reversibility import Reversible
from markovgraph.reduction.factors import beyond_range
from markovgraph.reduction.gauge import antisymmetric


class Steps(NamedTuple):
    """A reversible jump chain, with weights already divided by twice the mean holding time."""

    offsets: Ints
    target: Ints
    probability: Floats
    displacement: Floats
    weight: Floats
    """(n,): ρ / 2τ̄."""
    flux: Floats
    """(edges,): ρ P / 2τ̄."""


def steps_of(balance: Reversible) -> tuple[Steps, float]:
    """Return the jump chain and its mean holding time τ̄."""
    network = balance.network
    # ρ / τ̄ is π / τ, but that form fails at a saddle. Any state where time passes gives τ̄.
    longest = int(np.argmax(balance.equilibrium.values()))
    if not len(network.rate):
        mean_time, half_pace, shift = np.inf, 0.0, 0
    else:
        time, shift = np.frexp(network.holding_time[longest])
        time *= balance.weight.mantissa[longest] / balance.equilibrium.mantissa[longest]
        shift += balance.weight.exponent[longest] - balance.equilibrium.exponent[longest]
        if abs(shift) > 1020:
            raise beyond_range("The mean holding time")
        mean_time, half_pace = np.ldexp(time, int(shift)), 0.5 / time
    weight = balance.weight._replace(exponent=balance.weight.exponent - shift)
    weight = weight.times(np.full(1, half_pace))
    flux = weight.take(network.source).times(network.probability).values()
    steps = Steps(
        network.offsets,
        network.target,
        network.probability,
        antisymmetric(balance),
        weight.values(),
        flux,
    )
    return steps, float(mean_time)


def one_step(steps: Steps, ahead: Floats, *, moving: bool = True) -> tuple[Floats, Floats]:
    """Return the mean of d + ahead(χ′) from each state, and its variance averaged over ρ / 2τ̄.

    Without `moving`, d is left out.
    """
    mean = np.empty_like(ahead)
    dims = ahead.shape[1]
    variance = np.zeros((2, dims, dims))
    by_size(add_step, len(steps.target))(
        steps, ahead, float(moving), mean, variance, np.empty((dims + 1, dims))
    )
    return mean, variance.sum(axis=0)


def mean_square(weight: Floats, values: Floats) -> Floats:
    """Return Σ weight · values ⊗ values, summed pairwise so that round-off does not pile up."""
    dims = values.shape[1]
    result = np.empty((dims, dims))
    for i in range(dims):
        weighted = weight * values[:, i]
        for j in range(i + 1):
            result[i, j] = result[j, i] = (weighted * values[:, j]).sum()
    return result


def require_in_range(matrix: Floats, moves: Bools) -> None:
    """Refuse a matrix that has overflowed, or underflowed in a component that `moves`."""
    if not np.isfinite(matrix).all() or (matrix.diagonal()[moves] < 1e-305).any():
        raise beyond_range("The diffusion matrix")


def own_spread(steps: Steps, covariance: Floats | None) -> Floats:
    """Return what the edges' own covariances add to every diffusion matrix."""
    dims = steps.displacement.shape[1]
    result = np.zeros((dims, dims))
    if covariance is not None:
        for i, j in zip(*np.triu_indices(dims), strict=True):
            result[i, j] = result[j, i] = (steps.flux * covariance[:, i, j]).sum()
    return result


@kernel(_nrt=False)
def add_step(
    steps: Steps, ahead: Floats, moving: float, mean: Floats, variance: Floats, scratch: Floats
) -> None:
    """Fill in `mean`, and add to ``variance[0]``. Its round-off is gathered in ``variance[1]``."""
    dims = ahead.shape[1]
    for state in range(len(ahead)):
        begin, end = steps.offsets[state], steps.offsets[state + 1]
        likeliest = begin
        for edge in range(begin, end):
            if steps.probability[edge] > steps.probability[likeliest]:
                likeliest = edge
        for i in range(dims):
            # Measured from the likeliest outcome, a step that is all but sure has no false spread.
            base = offset = 0.0
            if begin < end:
                base = moving * steps.displacement[likeliest, i] + ahead[steps.target[likeliest], i]
            for edge in range(begin, end):
                outcome = moving * steps.displacement[edge, i] + ahead[steps.target[edge], i]
                offset += steps.probability[edge] * (outcome - base)
            mean[state, i] = base + offset
            for j in range(dims):
                scratch[i, j] = 0.0
        for edge in range(begin, end):
            for i in range(dims):
                outcome = moving * steps.displacement[edge, i] + ahead[steps.target[edge], i]
                scratch[dims, i] = gap = outcome - mean[state, i]
                for j in range(i + 1):
                    scratch[i, j] += steps.flux[edge] * gap * scratch[dims, j]
        for i in range(dims):
            for j in range(i + 1):
                total = variance[0, i, j] + scratch[i, j]
                variance[1, i, j] += scratch[i, j] - (total - variance[0, i, j])
                variance[0, i, j] = variance[0, j, i] = total
                variance[1, j, i] = variance[1, i, j]
