"""The walkers of a user's own model, by plain kMC or by kinetic path sampling."""

import contextlib
import copy
import math
import threading
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.sampling.model.indicators import Indicators
from markovgraph.sampling.model.local_chain import LocalChain, LocalChainWalker
from markovgraph.sampling.model.monitors import TraceRecorder, monitor_names
from markovgraph.sampling.model.neighbourhood import Neighbourhood
from markovgraph.sampling.model.starts import Rejection, Start, candidate, node_near, weighted
from markovgraph.sampling.model.states import StateFunction
from markovgraph.sampling.model.table import ChainRules, Sink, StateTable, at_node
from markovgraph.sampling.replicas import ReplicaWalker, Trace
from markovgraph.sampling.steps import Steps, record_steps
from markovgraph.sampling.walker import Draws, Features, Paths, Walker

DRAWS_PER_GROUP = 4
REVISIT_COST = 500.0
"""Nominal nanoseconds for a step from a state that is in the table."""
_STEPS_PER_FIT_START = 64
_STEPS_BETWEEN_CHECKS = 4096


class ModelWalker(LocalChainWalker):
    """Walks a model in Python. Each thread and each process fills a table of its own."""

    threaded = False
    hint = (
        "This model runs in Python, at microseconds a step. As a markovgraph.ArrayModel, or as a "
        "models.LatticeGas if it is one, it would be compiled and run tens of times faster."
    )

    def __init__(
        self,
        rules: ChainRules,
        starts: Any,
        species: tuple[str, ...] | None,
        choices: Mapping[str, str],
        basis: StateFunction | None,
        step_cost: float,
        local_chain: LocalChain | None = None,
    ) -> None:
        self.local_chain = local_chain
        self.rules, self.starts, self.basis, self.step_cost = rules, starts, basis, step_cost
        self.shape, self.species, self.choices = rules.shape, species, choices
        self.method = "kmc" if rules.trap_limit is None else "kps"
        self._local = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        # Workers only walk, and so need no local chain.
        fields = self.rules, self.starts, self.species, self.choices, self.basis, self.step_cost
        return type(self), fields

    @property
    def table(self) -> StateTable:
        """This thread's table of recent states."""
        if not hasattr(self._local, "table"):
            self._local.table = StateTable(self.rules)
        return self._local.table

    @abstractmethod
    def start(self, rng: np.random.Generator) -> Start:
        """Find where a trajectory may begin."""

    def features(self) -> Sequence[Features]:
        """Offer the user's features."""
        return () if self.basis is None else (_ModelFeatures(self, self.basis),)

    def _recording(
        self, sink: Sink, rng: np.random.Generator
    ) -> contextlib.AbstractContextManager[None]:
        # The noise has a stream of its own, since when it is drawn depends on the table.
        noise = np.random.default_rng(rng.integers(2**63)) if self.table.traps else None
        return self.table.recording(sink, noise)

    def _advance(
        self, node: Any, steps: int, rng: np.random.Generator, stop: Ints, *, record: bool = True
    ) -> Any:
        for taken in range(0, steps, _STEPS_BETWEEN_CHECKS):
            if stop[0]:
                break
            count = min(steps - taken, _STEPS_BETWEEN_CHECKS)
            node = self.table.advance(node, count, rng, record=record)
        return node


class DrawnWalker(ModelWalker):
    """Starts each trajectory from the model's own equilibrium draws."""

    can_draw = True
    starts: Rejection

    def __init__(self, *fields: Any) -> None:
        super().__init__(*fields)
        self.choices = {"start": self.starts.words, **self.choices}

    def start(self, rng: np.random.Generator) -> Start:
        """Draw from the jump chain's law."""
        return self.starts.draw(self.table, rng)

    def walk(self, count: int, marks: Ints, rng: np.random.Generator, stop: Ints) -> Paths:
        """Run trajectories from the jump chain's law."""
        length = int(marks[-1])
        paths = Paths.zeros(count, len(marks), math.prod(self.shape))
        weight, idle = np.ones(count), np.zeros(count)
        done, cost = 0, count * length

        def record(steps: Steps) -> None:
            nonlocal done
            record_steps(paths, marks, done, steps)
            done += len(steps.time)

        with self._recording(record, rng):
            for row in range(count):
                node, weight[row], idle[row], spent = self.start(rng)
                cost += spent
                self._advance(node, length, rng, stop)
        return weighted(paths._replace(work=cost * self.step_cost), weight, length * idle)

    def draw(self, count: int, rng: np.random.Generator) -> Draws:
        """Weigh each draw by its steps per unit time, so that it stands for one unit of time."""
        table, width = self.table, math.prod(self.shape)
        weight = np.zeros(count * DRAWS_PER_GROUP)
        pieces: list[Floats] = [np.zeros((0, width, width))]
        with table.recording(lambda steps: pieces.append(steps.variance)):
            for i in range(len(weight)):
                node, weight[i] = candidate(table, rng)
                if weight[i]:
                    table.visit(node)
                table.make_room()
        variance = np.zeros((len(weight), width, width))
        variance[weight > 0] = weight[weight > 0, None, None] * np.concatenate(pieces)
        grouped = variance.reshape(count, DRAWS_PER_GROUP, width, width).sum(axis=1)
        return Draws(
            np.full(count, float(DRAWS_PER_GROUP)), grouped, 3 * len(weight) * self.step_cost
        )


class BurnInWalker(ModelWalker, ReplicaWalker):
    """Starts each replica near the model's start, and discards its first steps."""

    starts: Neighbourhood
    slow_mixing_advice = (
        "Give the model a method equilibrium_state(rng) or a long burn_in, or mark the "
        "transitions that leave its traps as slow and use method='kps'."
    )

    def __init__(self, *fields: Any) -> None:
        super().__init__(*fields)
        asked = getattr(self.rules.model, "burn_in", None)
        self.burn_in = _STEPS_PER_FIT_START if asked is None else int(asked)
        self.monitored = monitor_names(math.prod(self.shape))

    def start(self, rng: np.random.Generator) -> Start:
        """Make the first guess at a burn-in."""
        node = self._burnt_in(self.burn_in, rng, np.zeros(1, np.int64))
        return Start(node, 1.0, 0.0, self.burn_in + 1)

    def replica(
        self, burn_in: int, count: int, checkpoints: Ints, rng: np.random.Generator, stop: Ints
    ) -> Iterator[Trace]:
        """Burn in by plain steps, and walk on."""
        node, length = self._burnt_in(burn_in, rng, stop), int(checkpoints[-1])
        discarded, at_once = burn_in + 1, _STEPS_BETWEEN_CHECKS // len(checkpoints) + 1
        for done in range(0, count, at_once):
            rows = min(at_once, count - done)
            recorder = TraceRecorder(rows, checkpoints, math.prod(self.shape))
            with self._recording(recorder.add, rng):
                node = self._advance(node, rows * length, rng, stop)
            if stop[0]:
                return
            yield recorder.trace(rows * length * self.step_cost, discarded * self.step_cost)
            discarded = 0

    def _burnt_in(self, steps: int, rng: np.random.Generator, stop: Ints) -> Any:
        node = node_near(self.table, self.starts.draw(rng))
        # Lattices are often bipartite, and then only a random parity reaches both halves.
        return self._advance(node, steps + (rng.random() < 0.5), rng, stop, record=False)


class _ModelFeatures(Features):
    def __init__(self, walker: ModelWalker, function: StateFunction) -> None:
        self._walker, self._function = walker, function
        self.name, self.count = f"fitted on {function.size:,} features of the state", function.size
        self.is_guess = isinstance(function.function, Indicators)

    def moments(self, samples: int, rng: np.random.Generator) -> tuple[Floats, Floats, float]:
        walker, function, table = self._walker, self._function, self._walker.table
        gram = np.zeros((self.count, self.count))
        cross = np.zeros((self.count, math.prod(walker.shape)))
        cost = 2 * samples
        for done in range(0, samples, _STEPS_PER_FIT_START):
            start = walker.start(rng)
            length = min(samples - done, _STEPS_PER_FIT_START)
            nodes, pieces = table.path(start.node, length, rng)
            change = np.diff([at_node(node, function, function) for node in nodes], axis=0)
            gram += start.weight * change.T @ change
            cross += start.weight * change.T @ np.concatenate([p.displacement for p in pieces])
            cost += start.cost
        return gram, cross, cost * walker.step_cost

    def corrected(self, weights: Floats) -> Walker:
        walker = copy.copy(self._walker)
        corrector, chain = replace(self._function, weights=weights), self._walker.local_chain
        walker.rules = walker.rules._replace(corrector=corrector)
        walker.local_chain = chain and chain.corrected(corrector)
        # The features are then needed at every target, not only where the walk goes.
        factor = 2 if walker.rules.trap_limit is None else 0.5
        walker.step_cost += factor * (walker.step_cost - REVISIT_COST)
        walker.basis = None
        return walker
