"""The slowest relaxation times of a reversible chain, each to high relative accuracy.

An eigensolver resolves eigenvalues only to 1e-16 of the largest, whether it is given the generator
or its inverse. So the spectrum is read through windows. Killing the walker at a rate σ gives a
chain that the engine solves without subtraction. The chance of dying in each state is an operator
with eigenvalues θ = σ / (σ + λ), between 0 and 1, and it resolves those rates λ that are near σ.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from markovgraph._support.types import Floats
from markovgraph.errors import ConvergenceWarning, MarkovGraphError
from markovgraph.exact.timescales import implied_timescales
from markovgraph.network.network import as_network
from markovgraph.network.reversibility import Reversible, reversible
from markovgraph.reduction.factors import beyond_range, factorise
from markovgraph.reduction.moments import pack
from markovgraph.reduction.plan import MAX_MEMORY, check_memory, plan_elimination

# A value of θ is read only this far from 0 and 1, and is mere round-off within the second margin.
_WINDOW, _RESOLUTION = 1e-2, 1e-12
_RESIDUAL = 1e-9
_KRYLOV_DEPTH, _RESTARTS, _SPARE_VECTORS = 6, 60, 4


def relaxation_times(
    system: Any,
    count: int = 5,
    *,
    tolerance: float | None = None,
    max_states: int | None = None,
    max_memory: float = MAX_MEMORY,
) -> Floats:
    """Return the slowest relaxation times of a reversible chain, each to high relative accuracy.

    Parameters
    ----------
    system : graph, Network or model
    count : int, default 5
        How many. There is one fewer than the states in which time passes, and a small chain
        returns all that it has.
    tolerance, max_states, max_memory
        As in `diffusion`.

    Returns
    -------
    ndarray
        −1/λ for the eigenvalues λ of the generator other than 0, slowest first. For a chain in
        discrete time they are the implied timescales, ``−step / ln |λ|``, for the eigenvalues λ
        of its transition matrix.

    Examples
    --------
    >>> from markovgraph import Network
    >>> relaxation_times(Network.from_edges([0, 1], [1, 0], [1.0, 3.0])).round(12)
    array([0.25])
    """
    if not isinstance(count, int | np.integer) or count < 1:
        raise MarkovGraphError(f"count is {count!r}. Give a whole number, from 1.")
    network = as_network(system, False, max_states=max_states)
    if network.time_step is not None:
        solve = partial(relaxation_times, tolerance=tolerance, max_memory=max_memory)
        return implied_timescales(network, solve, count)
    return slowest_times(KilledChain(reversible(network, tolerance), max_memory), count)


def slowest_times(killed: "KilledChain", count: int, residual: float = _RESIDUAL) -> Floats:
    """Return −1/λ for the generator's slowest modes, each converged to the `residual`."""
    network, max_memory = killed.network, killed.max_memory
    size = len(killed.timed)
    count = min(count, size - 1)
    if not count:
        return np.empty(0)
    width = min(size, count + 1 + _SPARE_VECTORS)
    check_memory(32 * size * min(size, width * _KRYLOV_DEPTH) / 2**30, max_memory, size)
    block: Floats = np.random.default_rng(0).standard_normal((size, width))
    times: list[float] = []
    lifetime = float(network.holding_time.max())
    while len(times) < count:
        wanted = slice(len(times) + 1, count + 1)  # The first eigenvalue is the equilibrium's.
        values, block = _largest(killed.operator(lifetime), block, wanted, residual)
        values = np.clip(values[wanted], _RESOLUTION, 1 - _RESOLUTION)
        found = lifetime * (values / (1 - values))
        readable = (values > _WINDOW) & (values < 1 - _WINDOW)
        read = int(np.argmin(np.append(readable, False)))
        times.extend(found[:read])
        if read < len(found):
            lifetime = float(found[read])
            if not 1e-295 < lifetime < 1e295:
                raise beyond_range("A relaxation time")
    return np.array(times)


def slowest_modes(killed: "KilledChain", count: int, lifetime: float) -> Floats:
    """Return an orthonormal basis of the equilibrium and the next `count` − 1 modes, times √π.

    `lifetime` is the relaxation time of the last. There is a row for each state where time passes.
    """
    size = len(killed.timed)
    block = np.random.default_rng(0).standard_normal((size, min(size, count + _SPARE_VECTORS)))
    found = _largest(killed.operator(lifetime), block, slice(count), _RESIDUAL, windowed=False)
    return found[1][:, :count]


class KilledChain:
    """The chain with one more state, to which every other leads at the same rate."""

    def __init__(self, balance: Reversible, max_memory: float) -> None:
        self.network, self.max_memory = balance.network, max_memory
        count = len(self.network)
        self.source = np.concatenate([self.network.source, np.arange(count)])
        self.target = np.concatenate([self.network.target, np.full(count, count)])
        # Rates that were rounded are evened out, or the operator would not be quite symmetric.
        flux = balance.balance.take(self.network.source).times(balance.channel_rate)
        self.chance = self.network.probability * np.sqrt(
            flux.take(balance.reverse).over(flux).values()
        )
        alive = np.arange(count + 1) < count
        self.plan = plan_elimination(self.source, self.target, alive, max_memory=max_memory)
        self.timed = np.flatnonzero(balance.equilibrium.mantissa)
        mantissa, exponent = balance.equilibrium.take(self.timed)
        if exponent.min() < -1900:
            raise beyond_range("The span of the equilibrium")
        self.root = np.ldexp(np.sqrt(mantissa * (1 + exponent % 2)), exponent // 2)[:, None]

    def operator(self, lifetime: float) -> Callable[[Floats], Floats]:
        """Return the chance of dying in each state, made symmetric by √π."""
        network = self.network
        total = network.holding_time + lifetime
        dying, stepping = network.holding_time / total, lifetime / total
        chances = np.concatenate([self.chance * stepping[network.source], dying])
        factors = factorise(
            self.plan, self.source, self.target, pack(chances), max_memory=self.max_memory
        )
        if factors.too_deep().size:
            raise beyond_range("The number of steps in the slowest relaxation time")

        def apply(block: Floats) -> Floats:
            values = np.zeros((len(network) + 1, block.shape[1]))
            values[self.timed] = block * (dying[self.timed, None] / self.root)
            return factors.solve(values)[self.timed] * self.root

        return apply


def _largest(
    apply: Callable[[Floats], Floats],
    block: Floats,
    wanted: slice,
    goal: float,
    windowed: bool = True,
) -> tuple[Floats, Floats]:
    """Return the largest eigenvalues and their vectors, by a restarted block Krylov method.

    A block finds repeated eigenvalues, which symmetry and all the slower modes both give.
    """
    size, width = block.shape
    rng = np.random.default_rng(1)
    for _ in range(_RESTARTS):
        basis = np.eye(size) if size <= 2 * width * _KRYLOV_DEPTH else np.linalg.qr(block)[0]
        image = apply(basis)
        while basis.shape[1] < min(size, width * _KRYLOV_DEPTH):
            # A little noise gives a new direction where the space has already closed.
            fresh = image[:, -width:] + 1e-30 * rng.standard_normal(block.shape)
            for _ in range(3):
                fresh = np.linalg.qr(fresh - basis @ (basis.T @ fresh))[0]
            basis, image = np.hstack([basis, fresh]), np.hstack([image, apply(fresh)])
        projected = basis.T @ image
        values, vectors = np.linalg.eigh((projected + projected.T) / 2)
        values, vectors = values[::-1][:width], vectors[:, ::-1][:, :width]
        block = basis @ vectors
        residual = np.linalg.norm(image @ vectors - block * values, axis=0)[wanted]
        readable = (values[wanted] > _WINDOW) & (values[wanted] < 1 - _WINDOW) | (not windowed)
        # Outside the window a rough value is enough to say where to look next.
        if not readable[0] or residual[readable].max() < goal:
            return values, block
    warnings.warn(
        f"The relaxation times have converged only to about {residual[readable].max():.1g}, since "
        "many lie close together. Ask for a larger count, which takes in the whole cluster.",
        ConvergenceWarning,
        stacklevel=4,
    )
    return values, block
