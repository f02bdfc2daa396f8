"""The walkers of an array model: from equilibrium draws if it has them, or else by replicas."""

import copy
import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from markovgraph._support.types import Floats, Ints, State
from markovgraph.sampling.arrays.checks import WINDOW_WORK, check_balance, moving_state
from markovgraph.sampling.arrays.engine import ArrayEngine
from markovgraph.sampling.model.local_chain import LocalChain, LocalChainWalker
from markovgraph.sampling.model.monitors import monitor_names
from markovgraph.sampling.model.neighbourhood import Neighbourhood
from markovgraph.sampling.model.starts import Rejection, weighted
from markovgraph.sampling.model.walker import DRAWS_PER_GROUP
from markovgraph.sampling.replicas import ReplicaWalker, Trace
from markovgraph.sampling.walker import Draws, Features, Paths, Walker

_PIECE_BYTES = 2**21
_CHECK_SHARE = 0.02
"""The share of a run's work that goes to further checks of detailed balance."""
_BOUND_DRAWS = 128
_MANY_EVENTS = 200
"""From here on, updating the rates that change is several times faster than finding all anew."""
_CALL_WORK = 5e3
"""The nominal nanoseconds of a checked call from Python."""


class ArraySetting(NamedTuple):
    """What a walker needs to know beside its engine."""

    shape: tuple[int, ...]
    species: tuple[str, ...] | None
    tolerance: float | None


class _ArrayWalker(LocalChainWalker):
    """What the two kinds of walker share."""

    def __init__(
        self, engine: ArrayEngine, setting: ArraySetting, local_chain: LocalChain | None
    ) -> None:
        self.shape, self.species, self._setting = setting.shape, setting.species, setting
        self.local_chain = local_chain
        if "update" not in engine.functions.fast and engine.functions.events > _MANY_EVENTS:
            self.hint = (
                f"Every step finds all {engine.functions.events:,} rates anew. If an event changes "
                "only a few of them, give the ArrayModel a function update=."
            )
        self.use(engine)

    def __getstate__(self) -> dict[str, Any]:
        # Workers only walk, and so need no local chain.
        return vars(self) | {"local_chain": None}

    def use(self, engine: ArrayEngine) -> None:
        """Take an engine, and compile its loop before several threads each set about that."""
        self.engine, rng = engine, np.random.default_rng(0)
        functions = engine.functions
        drawn = "equilibrium" in functions.fast
        state = moving_state(functions, rng) if drawn else functions.start.copy()
        engine.walk(state, 1, np.arange(2), rng, _never())

    def features(self) -> Sequence[Features]:
        """Offer the model's features."""
        return (_ArrayFeatures(self),) if "features" in self.engine.functions.fast else ()

    @abstractmethod
    def typical_state(self, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        """Return a state that is near enough to equilibrium for a fit, and its work."""

    def _pieces(self, count: int, checkpoints: int) -> Iterator[int]:
        """Cut a number of trajectories into pieces of bounded memory."""
        functions = self.engine.functions
        numbers = checkpoints * (1 + 4 * functions.width) + 3 * functions.width**2
        size = max(_PIECE_BYTES // (8 * numbers + functions.start.nbytes), 1)
        return (min(size, count - done) for done in range(0, count, size))

    def _spot_check(self, state: np.ndarray, work: float, rng: np.random.Generator) -> None:
        if rng.random() * WINDOW_WORK < _CHECK_SHARE * work:
            check_balance(self.engine.functions, state, rng, self._setting.tolerance)


class ArrayReplicas(_ArrayWalker, ReplicaWalker):
    """Walks replicas from near the model's start, each after a burn-in of its own."""

    slow_mixing_advice = (
        "Give the model a function equilibrium= or a long burn_in=, or mark the events that leave "
        "its traps as slow= and use method='kps'."
    )

    def __init__(
        self,
        engine: ArrayEngine,
        setting: ArraySetting,
        local_chain: LocalChain | None,
        starts: Neighbourhood,
        burn_in: int | None,
    ) -> None:
        super().__init__(engine, setting, local_chain)
        self._starts = starts
        # By default every part of the system gets to move some tens of times.
        self.burn_in = 256 + math.ceil(32 * engine.pilot.possible) if burn_in is None else burn_in
        self._uncorrected = engine
        self.monitored = monitor_names(engine.functions.width)

    def replica(
        self, burn_in: int, count: int, checkpoints: Ints, rng: np.random.Generator, stop: Ints
    ) -> Iterator[Trace]:
        """Make `burn_in` steps from the start, then walk `count` trajectories in a row."""
        state, work = self._burnt_in(burn_in, rng, stop)
        for size in self._pieces(count, len(checkpoints)):
            trace = self.engine.walk(state, size, checkpoints, rng, stop)
            if stop[0]:
                return
            self._spot_check(state, work + trace.paths.work, rng)
            yield trace._replace(burn_in_work=work)
            work = 0.0

    def typical_state(self, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        """Return the end of a burn-in."""
        return self._burnt_in(self.burn_in, rng, _never())

    def _burnt_in(
        self, steps: int, rng: np.random.Generator, stop: Ints
    ) -> tuple[np.ndarray, float]:
        state = self.engine.functions.array(self._starts.draw(rng))
        # Lattices are often bipartite, and then only a random parity reaches both halves.
        if steps := steps and steps + int(rng.integers(2)):
            trace = self._uncorrected.walk(state, 1, np.array([0, steps]), rng, stop)
            return state, trace.paths.work + 20 * _CALL_WORK
        return state, 10 * _CALL_WORK


class ArrayDraws(_ArrayWalker):
    """Starts each trajectory from an equilibrium draw, by the rule of `Rejection`."""

    can_draw = True

    def __init__(
        self, engine: ArrayEngine, setting: ArraySetting, local_chain: LocalChain | None
    ) -> None:
        super().__init__(engine, setting, local_chain)
        totals = engine.accept(_BOUND_DRAWS, 0.0, np.random.default_rng(0)).total_rate
        rejection = Rejection.of(totals)
        self._bound, self.choices = rejection.bound, {"start": rejection.words}

    def walk(self, count: int, marks: Ints, rng: np.random.Generator, stop: Ints) -> Paths:
        """Run trajectories from the jump chain's law."""
        paths, total, idle = self._from_draws(count, marks, self._bound, rng, stop)
        return weighted(paths, np.maximum(total / self._bound, 1), marks[-1] * idle / self._bound)

    def draw(self, count: int, rng: np.random.Generator) -> Draws:
        """Weigh each draw by its steps per unit time, so that it stands for one unit of time."""
        draws = count * DRAWS_PER_GROUP
        paths, total, idle = self._from_draws(draws, np.arange(2), 0.0, rng, _never())
        groups = np.arange(0, draws, DRAWS_PER_GROUP)
        variance = np.add.reduceat(total[:, None, None] * paths.variance, groups)
        return Draws(np.add.reduceat(1 + idle, groups), variance, paths.work)

    def typical_state(self, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        """Return an accepted draw."""
        accepted = self.engine.accept(1, self._bound, rng)
        return accepted.states[0].reshape(self.engine.functions.start.shape), accepted.work

    def _from_draws(
        self, count: int, checkpoints: Ints, bound: float, rng: np.random.Generator, stop: Ints
    ) -> tuple[Paths, Floats, Floats]:
        """Return unweighted trajectories, with the total rate and the idle draws of each start."""
        state, pieces, work = self.engine.functions.start.copy(), [], 0.0
        for size in self._pieces(count, len(checkpoints)):
            starts, total, idle, drawing = self.engine.accept(size, bound, rng)
            paths = self.engine.walk(state, size, checkpoints, rng, stop, starts=starts).paths
            pieces.append((*paths.sums, total, idle))
            work += drawing + paths.work
        self._spot_check(state, work, rng)
        *sums, total, idle = map(np.concatenate, zip(*pieces, strict=True))
        return Paths._make([*sums, work]), total, idle


class _ArrayFeatures(Features):
    def __init__(self, walker: _ArrayWalker) -> None:
        self._walker, self.count = walker, walker.engine.functions.feature_count
        self.name = f"fitted on {self.count:,} features of the state"

    def moments(self, samples: int, rng: np.random.Generator) -> tuple[Floats, Floats, float]:
        engine, functions = self._walker.engine, self._walker.engine.functions
        gram, cross = np.zeros((self.count, self.count)), np.zeros((self.count, functions.width))
        longest = max(min(_PIECE_BYTES // (functions.start.nbytes + 8 * self.count), 256), 1)
        state, work = self._walker.typical_state(rng)
        for done in range(0, samples, longest):
            if done and self._walker.can_draw:
                state = self._walker.typical_state(rng)[0]
            checkpoints = np.arange(min(longest, samples - done) + 1)
            trail = np.tile(state.ravel(), (len(checkpoints), 1))
            paths = engine.walk(state, 1, checkpoints, rng, _never(), trail=trail).paths
            values = [functions.features(row.reshape(state.shape)) for row in trail]
            change = np.diff(values, axis=0)
            gram += change.T @ change
            cross += change.T @ np.diff(paths.displacement[0], axis=0)
            work += paths.work + len(trail) * (_CALL_WORK + self.count**2 / 8)
        return gram, cross, work

    def corrected(self, weights: Floats) -> Walker:
        walker, engine = copy.copy(self._walker), self._walker.engine
        functions, chain = engine.functions, self._walker.local_chain

        def corrector(state: State) -> Floats:
            return functions.features(functions.array(state)) @ weights

        walker.use(ArrayEngine(functions, engine.pilot, weights))
        walker.local_chain = chain and chain.corrected(corrector)
        return walker


def _never() -> Ints:
    """Make a stop flag that nothing sets."""
    return np.zeros(1, np.int64)
