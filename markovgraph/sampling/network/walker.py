"""The compiled walker of a network that is held in arrays."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from markovgraph._compile.decorators import kernel
from markovgraph._support.types import Floats, Ints
from markovgraph.network.reversibility import Reversible
from markovgraph.sampling.network.solution import Solution
from markovgraph.sampling.random.alias import Aliases, alias_tables, pick
from markovgraph.sampling.random.generator import Stream, normal, stream, uniform
from markovgraph.sampling.walker import Draws, ExactSlopes, Features, Paths, RareStates, Walker

_DRAWS_PER_GROUP = 16
_RARE = 0.01
_STEPS_BETWEEN_CHECKS = 1 << 16


class _Tables(NamedTuple):
    """What a step reads. Each symmetric matrix is a flat row."""

    start: Aliases
    jumps: Aliases
    target: Ints
    displacement: Floats
    spread: Floats
    """(edges, k, k): a square root of each edge's covariance; no rows if there is none."""
    drift: Floats
    statics: Floats
    """(n, 1 + 2k²): τ, V and e ⊗ e."""


class NetworkWalker(Walker):
    """Kinetic Monte Carlo on a reversible network, which may be the reduced chain of another."""

    can_draw = True

    def __init__(
        self,
        chain: Reversible,
        solution: Solution,
        method: str = "kmc",
        choices: Mapping[str, str] | None = None,
        corrector: Floats | None = None,
        features: Callable[[], Floats] | None = None,
    ) -> None:
        """`corrector` holds φ for each state, as (n, k). `features` tabulates the user's."""
        network = chain.network
        assert network.displacement is not None
        self.shape, self.species, self.method = network.shape, network.species, method
        self.choices = {"start": "drawn from the jump chain's exact law", **(choices or {})}
        self._chain, self._solution, self._features = chain, solution, features
        self._law = chain.weight.values()
        self.mean_time = float(chain.weight.times(network.holding_time).values().sum())

        displacement = network.displacement.copy()
        if corrector is not None:
            displacement += corrector[network.target] - corrector[network.source]
        drift, variance = state_moments(chain, displacement)
        squares = drift[:, :, None] * drift[:, None, :]
        statics = [network.holding_time[:, None], variance, squares]
        self._tables = _Tables(
            alias_tables(np.array([0, len(network)]), self._law),
            alias_tables(network.offsets, network.probability),
            network.target.astype(np.int64),
            displacement,
            square_roots(network.covariance, drift.shape[1]),
            drift,
            np.hstack([part.reshape(len(network), -1) for part in statics]),
        )

    def __getstate__(self) -> dict[str, Any]:
        # Fits and solves are made in the calling process, and may hold what does not pickle.
        return vars(self) | dict.fromkeys(["_chain", "_solution", "_features"])

    def features(self) -> Sequence[Features]:
        """Offer the user's features, or else the relaxation vector."""
        chain, solution = self._chain, self._solution
        if self._features is not None:
            return [TabulatedFeatures("fitted on the given features", chain, self, self._features)]
        if solution.is_correlated:
            return [TabulatedFeatures("the relaxation vector", chain, self, solution.relaxation)]
        return []

    def corrected(self, corrector: Floats) -> "NetworkWalker":
        """Return a walker of the same chain, with φ for each state as (n, k)."""
        return NetworkWalker(self._chain, self._solution, self.method, self.choices, corrector)

    def exact_slopes(self, lags: Sequence[int]) -> ExactSlopes | None:
        """Compute what the slopes will be."""
        assert self.mean_time is not None
        with np.errstate(over="ignore"):  # The solver refuses such units, in words.
            intra = np.einsum("s,sab->ab", self._law, self._variance) / (2 * self.mean_time)
        return self._solution.slopes(self._tables.displacement, intra, lags)

    def walk(self, count: int, marks: Ints, rng: np.random.Generator, stop: Ints) -> Paths:
        """Run trajectories from the jump chain's law."""
        tables = self._tables
        width = tables.drift.shape[1]
        paths = Paths.zeros(count, len(marks), width)
        _walk(tables, marks, stream(rng), stop, paths)
        cost = 8 + width * (width + 2) + (12 * width if len(tables.spread) else 0)
        return paths._replace(work=float(count * (cost * marks[-1] + 3 * width * len(marks))))

    def draw(self, count: int, rng: np.random.Generator) -> Draws:
        """Draw states, favouring those of large variance so that no rare one is missed."""
        assert self.mean_time is not None
        laws, weight = self._importance
        states = _pick_many(laws, stream(rng), count * _DRAWS_PER_GROUP).reshape(count, -1)
        variance = np.einsum("gs,gsab->gab", weight[states], self._variance[states])
        time = np.full(count, _DRAWS_PER_GROUP * self.mean_time)
        return Draws(time, variance, float(states.size * (20 + 2 * variance[0].size)))

    def rare_states(self) -> RareStates | None:
        """Find the components whose intra part comes from a small share of the steps."""
        assert self.mean_time is not None
        mean, relative = self._relative_variance
        second = (self._law[:, None] * relative * relative).sum(axis=0)
        rare = second > 1 / _RARE
        if not rare.any():
            return None
        contribution = mean * rare / (2 * self.mean_time)
        return RareStates("rarely visited states", float(1 / second.max()), contribution)

    @property
    def _variance(self) -> Floats:
        width = self._tables.drift.shape[1]
        return self._tables.statics[:, 1 : 1 + width * width].reshape(-1, width, width)

    @property
    def _relative_variance(self) -> tuple[Floats, Floats]:
        """The mean of V's diagonal, and each state's diagonal over that mean."""
        diagonal = self._variance.diagonal(axis1=1, axis2=2)
        mean = (self._law[:, None] * diagonal).sum(axis=0)
        return mean, diagonal / np.where(mean > 0, mean, np.inf)

    @cached_property
    def _importance(self) -> tuple[Aliases, Floats]:
        favour = 1 + self._relative_variance[1].mean(axis=1)
        favour /= (self._law * favour).sum()
        return alias_tables(np.array([0, len(favour)]), self._law * favour), 1 / favour


class TabulatedFeatures(Features):
    """Features with a value for every state of a network, so that the fit needs no samples."""

    exact = True

    def __init__(
        self, name: str, chain: Reversible, walker: NetworkWalker, values: Callable[[], Floats]
    ) -> None:
        self.name, self.count = name, 1
        self._chain, self._walker, self._make_values = chain, walker, values

    @cached_property
    def _values(self) -> Floats:
        return self._make_values()

    def moments(self, samples: int, rng: np.random.Generator) -> tuple[Floats, Floats, float]:
        """Sum over all edges, each weighted by its flux."""
        network = self._chain.network
        assert network.displacement is not None
        change = self._values[network.target] - self._values[network.source]
        weighted = change * self._chain.flux.values()[:, None]
        return weighted.T @ change, weighted.T @ network.displacement, 20.0 * change.size

    def corrected(self, weights: Floats) -> Walker:
        """Return the walker with φ = values · weights."""
        return self._walker.corrected(self._values @ weights)


def state_moments(chain: Reversible, displacement: Floats) -> tuple[Floats, Floats]:
    """Return e and V for each state."""
    network = chain.network
    starts, probability = network.offsets[:-1], network.probability
    drift = np.add.reduceat(probability[:, None] * displacement, starts)
    spread = displacement - drift[network.source]
    squares = spread[:, :, None] * spread[:, None, :]
    if network.covariance is not None:
        squares += network.covariance
    return drift, np.add.reduceat(probability[:, None, None] * squares, starts)


def square_roots(covariance: Floats | None, width: int) -> Floats:
    """Return matrices R with R Rᵀ equal to each covariance, or none if there are none."""
    if covariance is None:
        return np.zeros((0, width, width))
    # Scaling to correlations keeps a small component beside one that is 1e20 times larger.
    size = np.sqrt(np.maximum(covariance.diagonal(axis1=1, axis2=2), 0))
    unit = np.where(size > 0, size, 1)
    values, vectors = np.linalg.eigh(covariance / unit[:, :, None] / unit[:, None, :])
    return np.ascontiguousarray(
        size[:, :, None] * vectors * np.sqrt(np.maximum(values, 0))[:, None]
    )


@kernel
def _pick_many(laws: Aliases, random: Stream, count: int) -> Ints:
    picked = np.empty(count, np.int64)
    for i in range(count):
        picked[i] = pick(laws, 0, uniform(random))
    return picked


@kernel
def _walk(tables: _Tables, marks: Ints, random: Stream, stop: Ints, paths: Paths) -> None:
    width = tables.drift.shape[1]
    for row in range(len(paths.time)):
        statics, moved, drifted = (
            np.zeros(tables.statics.shape[1]),
            np.zeros(width),
            np.zeros(width),
        )
        state, taken = pick(tables.start, 0, uniform(random)), 0
        for mark in range(1, len(marks)):
            while taken < marks[mark]:
                if stop[0]:
                    return
                steps = min(marks[mark] - taken, _STEPS_BETWEEN_CHECKS)
                state = _advance(tables, state, steps, random, statics, moved, drifted)
                taken += steps
            for a in range(width):
                paths.displacement[row, mark, a] = moved[a]
                paths.drift[row, mark, a] = drifted[a]
        paths.time[row] = statics[0]
        for a in range(width):
            for b in range(width):
                paths.variance[row, a, b] = statics[1 + a * width + b]
                paths.drift_square[row, a, b] = statics[1 + (width + a) * width + b]


@kernel(_nrt=False)
def _advance(
    tables: _Tables,
    state: int,
    steps: int,
    random: Stream,
    statics: Floats,
    moved: Floats,
    drifted: Floats,
) -> int:
    """Take `steps` steps, add them to the running sums, and return the state reached."""
    for _ in range(steps):
        edge = pick(tables.jumps, state, uniform(random))
        for a in range(len(statics)):
            statics[a] += tables.statics[state, a]
        for a in range(len(moved)):
            moved[a] += tables.displacement[edge, a]
            drifted[a] += tables.drift[state, a]
        if len(tables.spread):
            for b in range(len(moved)):
                noise = normal(random)
                for a in range(len(moved)):
                    moved[a] += tables.spread[edge, a, b] * noise
        state = tables.target[edge]
    return state
