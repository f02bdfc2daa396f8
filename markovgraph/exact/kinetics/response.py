"""Diffusion against frequency and time.

D(s) = (s² / 2) ∫ exp(−st) ⟨x²(t)⟩ dt is the D of the chain's circuit with one more node, the
ground, to which each state is joined by the conductance s π and no displacement.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from markovgraph._compile.small import compiled_if_repeated
from markovgraph._support.types import Complexes, Floats
from markovgraph.exact.circuits.circuit import (
    Circuit,
    leading_edges,
    too_weak,
    unit_of,
    voltage_drops,
)
from markovgraph.exact.curve import diffusion_curve
from markovgraph.exact.diffusion import diffusion
from markovgraph.exact.kinetics.laplace import checked_values, contours, invert, whole_steps
from markovgraph.exact.steps import mean_square, own_spread, steps_of
from markovgraph.network.graphs import Observable
from markovgraph.network.network import as_network
from markovgraph.network.reversibility import Reversible, reversible
from markovgraph.network.tree import spanning_tree
from markovgraph.reduction.factors import beyond_range
from markovgraph.reduction.gauge import reversible_gauge, shifted_on
from markovgraph.reduction.plan import MAX_MEMORY, plan_elimination

_DIGITS = 14.0


def diffusion_spectrum(
    system: Any,
    frequencies: ArrayLike,
    *,
    observable: Observable = None,
    tolerance: float | None = None,
    max_states: int | None = None,
    max_memory: float = MAX_MEMORY,
) -> Complexes:
    """Compute the diffusion matrix against frequency, at any stiffness.

    The AC conductivity of n carriers per volume, of charge q, is σ(ω) = n q² D(ω) / kT.

    Parameters
    ----------
    system : graph, Network or model
        A reversible chain with a displacement.
    frequencies : array_like
        Angular frequencies ω, in the unit of the rates. Each costs one elimination.
    observable, tolerance, max_states, max_memory
        As in `diffusion`.

    Returns
    -------
    ndarray, complex, (frequencies, k, k)
        D(s = iω), where D(s) = (s² / 2) ∫ exp(−st) ⟨x ⊗ x⟩ dt. Its real part rises from D at ω = 0
        to the uncorrelated matrix, and its imaginary part is positive for ω > 0. For a chain in
        discrete time it is the one-sided Fourier sum of the steps' correlations, which has the
        period 2π / time_step.

    References
    ----------
    Scher and Lax, Phys. Rev. B 7, 4491 (1973). Dyre and Schrøder, Rev. Mod. Phys. 72, 873 (2000).

    Examples
    --------
    >>> from markovgraph import Network
    >>> ring = Network.from_edges([0, 1, 1, 0], [1, 0, 0, 1], [1, 1, 2, 2], [1, -1, 1, -1])
    >>> diffusion_spectrum(ring, [0, 6, 1e9]).ravel().round(4)
    array([1.3333+0.j    , 1.4167+0.0833j, 1.5   +0.j    ])
    """
    points: Any = 1j * checked_values("frequencies", frequencies, signed=True)
    network = as_network(system, observable, need_observable=True, max_states=max_states)
    grounded = _GroundedCircuit(reversible(network, tolerance), max_memory)
    if network.time_step is not None:
        points = np.expm1(points * network.time_step) / network.time_step
    result = np.empty((len(points), *grounded.constant.shape), complex)
    if (points == 0).any():
        result[points == 0] = diffusion(network, tolerance=tolerance, max_memory=max_memory).matrix
    with compiled_if_repeated(grounded.plan.size, len(points)):
        for index in np.flatnonzero(points):
            result[index] = grounded.response(points[index])
    return result


def mean_square_displacement(
    system: Any,
    times: ArrayLike,
    *,
    observable: Observable = None,
    tolerance: float | None = None,
    max_states: int | None = None,
    max_memory: float = MAX_MEMORY,
) -> Floats:
    """Compute ⟨x ⊗ x⟩ against real time, for a walker that starts in equilibrium.

    Parameters
    ----------
    system : graph, Network or model
        A reversible chain with a displacement. Its waits are taken to be exponential, unless it is
        in discrete time.
    times : array_like
        In any order. One time costs 14 eliminations, and a range of them about 30 a decade.
    observable, tolerance, max_states, max_memory
        As in `diffusion`.

    Returns
    -------
    ndarray, (times, k, k)
        Its trace is the mean square displacement. It tends to 2 D t.

    See Also
    --------
    diffusion_curve : The same against the number of steps.

    References
    ----------
    Weideman and Trefethen, Math. Comp. 76, 1341 (2007), for the inverse Laplace transform.

    Examples
    --------
    >>> from markovgraph import Network
    >>> ring = Network.from_edges([0, 1, 1, 0], [1, 0, 0, 1], [1, 1, 2, 2], [1, -1, 1, -1])
    >>> mean_square_displacement(ring, [0, 0.01, 100]).ravel().round(4).tolist()
    [0.0, 0.0299, 266.7222]
    """
    times = checked_values("times", times)
    network = as_network(system, observable, need_observable=True, max_states=max_states)
    assert network.displacement is not None
    result = np.zeros((len(times), *[network.displacement.shape[1]] * 2))
    with np.errstate(over="ignore", invalid="ignore"):
        if network.time_step is not None:
            lags = whole_steps(times, network.time_step)
            curve = diffusion_curve(network, lags[lags > 0].tolist(), tolerance=tolerance)
            result[lags > 0] = 2 * network.time_step * lags[lags > 0, None, None] * curve
        else:
            grounded = _GroundedCircuit(reversible(network, tolerance), max_memory)
            later = times[times > 0]
            if paths := contours(later, _DIGITS, growing=True):
                with compiled_if_repeated(grounded.plan.size, sum(len(p.nodes) for p in paths)):
                    result[times > 0] = invert(lambda s: 2 * grounded.response(s) / s, later, paths)
    if not np.isfinite(result).all():
        raise beyond_range("The mean square displacement")
    return result


class _GroundedCircuit:
    """A chain's circuit with the ground as its last node, planned once for every s."""

    def __init__(self, balance: Reversible, max_memory: float) -> None:
        network, gauge, (steps, _) = balance.network, reversible_gauge(balance), steps_of(balance)
        loops = np.flatnonzero(network.source == network.target)
        self.constant = own_spread(steps, network.covariance)
        self.constant += mean_square(steps.flux[loops], gauge.shifted[loops])
        # The ground holds the pieces of a crystal together, so the bridges between them can go.
        pairs, conductance = leading_edges(balance, steps.flux * ~network.is_bridge)
        occupancy = balance.equilibrium.values()
        timed = np.flatnonzero(occupancy)
        self.conductance, self.occupancy = conductance[pairs], occupancy[timed]
        self.count, self.max_memory = len(network) + 1, max_memory
        self.source = np.concatenate([network.source[pairs], timed])
        self.target = np.concatenate([network.target[pairs], np.full(len(timed), len(network))])
        self.displacement = np.concatenate([gauge.shifted[pairs], gauge.potential[timed]])
        states = np.arange(self.count) < len(network)
        self.plan = plan_elimination(self.source, self.target, states, max_memory=max_memory)

    def response(self, s: complex) -> Complexes:
        """Return D(s), for s off the negative real axis."""
        if not len(self.conductance):
            return self.constant.astype(complex)
        conductance = np.concatenate([self.conductance, s * self.occupancy])
        strength = np.abs(conductance)
        # The displacements must vanish on the strongest edges, and which those are depends on s.
        tree = spanning_tree(self.count, self.source, self.target, strength)
        weakest = np.append(np.tile(strength, 2), 0.0)[tree.edge[tree.order[1:]]].min()
        if too_weak(min(weakest, self.conductance.max()), strength.max()):
            raise beyond_range(f"The span of the fluxes and of the frequency {abs(s):.3g}")
        shifted = shifted_on(tree, self.source, self.target, self.displacement)
        scaled: Any = conductance / unit_of(strength)
        circuit = Circuit(self.count, self.source, self.target, scaled, shifted)
        drops, _ = voltage_drops(circuit, self.plan, self.max_memory)
        # Where Σ c (d + Δφ)² is stationary it equals Σ c |d + Δφ|², whose terms do not cancel.
        squares = [
            mean_square(part, drops.real) + mean_square(part, drops.imag)
            for part in (conductance.real, conductance.imag)
        ]
        return self.constant + squares[0] + 1j * squares[1]
