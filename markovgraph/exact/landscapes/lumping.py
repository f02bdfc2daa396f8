"""The conductances between sets of states that keep the integrals of their correlation functions.

This is the optimal lumping of Hummer and Szabo. In a circuit it keeps the effective resistances
between the sets, when a current is fed to each in proportion to its local equilibrium. Elimination
down to one *core* state a set gives all that they depend on with no subtraction. Going back from
resistances to conductances does subtract, so that small step is done with as many digits as needed.
"""

import decimal
from typing import Any, NamedTuple

import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.network.network import Network
from markovgraph.network.scaled import Scaled
from markovgraph.reduction.absorbing import absorb
from markovgraph.reduction.factors import require_finite
from markovgraph.reduction.plan import check_memory

# A conductance that carries less than this part of the current between its two sets is dropped.
_NEGLIGIBLE = decimal.Decimal("1e-14")
_WORTH_REFITTING, _REFITS = 1e-6, 4
# Doubles give the rates of decay to about 1e-6 while they are within this of the fastest.
_RESOLVED = 1e-10


class Lumped(NamedTuple):
    """The rates between the sets."""

    rate: Floats
    """(sets, sets), with no negative entry."""
    joined: np.ndarray
    """Where there should be a rate, even if it has underflowed."""
    dropped: float
    """The negative rates' share of the currents, which bounds their effect on anything."""
    error: float
    """The relative change that is left in a relaxation time, for want of the negative rates."""


def lump(
    network: Network,
    equilibrium: Scaled,
    label: Ints,
    cores: Ints,
    chance: Floats,
    max_memory: float,
) -> Lumped:
    """Lump the states by `label`. `chance` is the jump matrix between the sets' cores."""
    count, weight = len(cores), equilibrium.sums(label)
    check_memory(48 * len(network) * count / 2**30, max_memory, len(network))
    members = label[:, None] == np.arange(count)
    local = members.T * equilibrium.over(weight.take(label)).values()
    transient = np.ones(len(network), bool)
    transient[cores] = False
    factors = absorb(network, transient, max_memory=max_memory, sink=np.arange(len(network)))
    # From local equilibrium in each set: the first core reached, and the time in each set before.
    arrival = local @ factors.harmonic(1.0 * members * ~transient[:, None])
    stay = local @ factors.solve(members * network.holding_time[:, None])
    require_finite(stay, "The time to reach", network.states, cores)

    leaving = equilibrium.take(cores).over(Scaled(*np.frexp(network.holding_time[cores])))
    with np.errstate(divide="ignore"):
        logs = np.append(
            leaving.log()[:, None] + np.log(chance), weight.log() - np.log(stay.diagonal())
        )
    with decimal.localcontext(prec=50 + int(np.ptp(logs[np.isfinite(logs)]))):
        total = _exact(*weight)
        resistance = _resistances(
            _symmetric(_exact(*leaving)[:, None] * _exact(chance)),
            _exact(arrival),
            _symmetric(_exact(stay) / total),
        )
        conductance = _conductances(resistance)
        carried = conductance * resistance
        joined = (carried > _NEGLIGIBLE).astype(bool)
        signed = (conductance / total[:, None]).astype(float)
        dropped = float(-np.minimum(carried, 0).sum()) / 2
    np.fill_diagonal(signed, 0)
    rate, error = np.where(joined, signed, 0.0), dropped
    if dropped > _WORTH_REFITTING:
        rate, error = _refitted(signed, rate, dropped)
    return Lumped(rate, joined, dropped, error)


def _refitted(signed: Floats, rate: Floats, dropped: float) -> tuple[Floats, float]:
    """Rescale the positive rates as little as will restore the relaxation times of the signed.

    These are Gauss–Newton steps in the logs of the conductances. Return the rates and the misfit.
    """
    wanted = _modes(signed)[0]
    if not wanted[0] > _RESOLVED * wanted[-1]:
        return rate, dropped
    u, v = np.nonzero(np.triu(rate))
    best = rate, dropped
    for _ in range(_REFITS):
        decay, modes = _modes(rate)
        misfit = np.log(wanted / decay)
        if np.abs(misfit).max() < best[1]:
            best = rate.copy(), float(np.abs(misfit).max())
        drops = np.sqrt(rate[u, v])[:, None] * modes[u] - np.sqrt(rate[v, u])[:, None] * modes[v]
        change = np.zeros_like(rate)
        change[u, v] = np.linalg.lstsq((drops**2 / decay).T, misfit, rcond=0.01)[0]
        rate = rate * np.exp(np.clip(change + change.T, -0.1, 0.1))
    return best


def _modes(rate: Floats) -> tuple[Floats, Floats]:
    """Return the rates of decay of a small reversible chain, and its modes times √π."""
    symmetric = np.sign(rate) * np.sqrt(np.abs(rate)) * np.sqrt(np.abs(rate.T))
    decay, modes = np.linalg.eigh(np.diag(rate.sum(axis=1)) - symmetric)
    return decay[1:], modes[:, 1:]


def _resistances(conductance: Any, arrival: Any, inner: Any) -> Any:
    """Return the resistance between each two sets: that of the cores' mesh, plus that within."""
    np.fill_diagonal(conductance, 0)
    laplacian = np.diag(conductance.sum(axis=1)) - conductance
    fed = (arrival / arrival.sum(axis=1)[:, None])[:, 1:]
    potential = fed @ _inverse(laplacian[1:, 1:]) @ fed.T + inner
    return potential.diagonal()[:, None] + potential.diagonal() - 2 * potential


def _conductances(resistance: Any) -> Any:
    """Return the mesh that has these effective resistances."""
    conductance = np.zeros_like(resistance)
    laplacian = _inverse((resistance[1:, :1] + resistance[:1, 1:] - resistance[1:, 1:]) / 2)
    conductance[1:, 1:] = -laplacian
    conductance[0, 1:] = conductance[1:, 0] = laplacian.sum(axis=1)
    return _symmetric(conductance + decimal.Decimal(0))


def _inverse(matrix: Any) -> Any:
    """Invert a positive definite matrix by Gauss–Jordan elimination."""
    matrix = matrix.copy()
    for pivot in range(len(matrix)):
        column, scale = matrix[:, pivot].copy(), matrix[pivot, pivot]
        matrix[:, pivot], matrix[pivot, pivot], column[pivot] = 0, 1, 0
        matrix[pivot] /= scale
        matrix -= np.outer(column, matrix[pivot])
    return matrix


def _symmetric(matrix: Any) -> Any:
    return (matrix + matrix.T) / 2


def _exact(values: Floats, exponent: Any = 0) -> Any:
    """Turn doubles, times powers of two, into an array of decimals."""
    convert = np.frompyfunc(lambda x, n: decimal.Decimal(x) * decimal.Decimal(2) ** n, 2, 1)
    return convert(values, exponent)
