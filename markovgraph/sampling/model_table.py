"""Walking a user's model: a bounded table of recent states, and the loop that steps through it.

The loop does no more than a bare kMC loop would. It notes which events were taken, and everything
else is done for thousands of steps at once, on arrays.
"""

import contextlib
import math
import sys
from bisect import bisect_right
from collections.abc import Callable, Iterator
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from markovgraph._types import Floats, Ints, State
from markovgraph.errors import MarkovGraphError, NotReversibleError
from markovgraph.network.edges import checked_rates, stacked
from markovgraph.network.model import exits_of, hashable
from markovgraph.network.wording import label
from markovgraph.sampling.model_states import (
    SpotChecks,
    StateFunction,
    Survey,
    joined,
    place_among,
)
from markovgraph.sampling.model_traps import Crossing, TrapChain
from markovgraph.sampling.network_walker import square_roots
from markovgraph.sampling.steps import Steps, step_moments

_CACHE_BYTES = 2**25
_EVENTS = (2**8, 2**15)
"""The fewest and the most transitions that the table holds before it starts afresh."""
_STEPS_PER_FLUSH = 4096

Sink = Callable[[Steps, Ints], None]
"""Takes the steps made since it was last called, and the events that they took."""


class DeadEndError(NotReversibleError):
    """The walk has reached a state with no transitions."""


class Rules(NamedTuple):
    """All that defines the chain that is walked. Unlike a table, it can be pickled and shared."""

    model: Any
    shape: tuple[int, ...]
    capacity: int
    """How many transitions to keep."""
    checked: bool = True
    tolerance: float | None = None
    trap_limit: int | None = None
    """None for plain kMC."""
    corrector: StateFunction | None = None

    @classmethod
    def of(cls, model: Any, survey: Survey, **options: Any) -> "Rules":
        """Size the table to the model's states and observable."""
        size = sys.getsizeof(next(iter(survey.known))) + 8 * survey.width * (2 + survey.width)
        capacity = min(max(_CACHE_BYTES // size, _EVENTS[0]), _EVENTS[1])
        return cls(model, survey.shape, capacity, **options)


class Row(NamedTuple):
    """The events out of a node. The table holds plain tuples of these fields, which are quicker."""

    first: int
    cumulative: list[float]
    target: Any


class Table:
    """The recent nodes of a chain. What it holds changes its speed, but never a result."""

    def __init__(self, rules: Rules) -> None:
        self.rules, self._width = rules, math.prod(rules.shape)
        self.checks = SpotChecks(rules.model, rules.tolerance, rules.trap_limit is not None)
        self.traps = None
        self._expand: Callable[[Any], Any] = self.checks.exits
        if rules.trap_limit is not None:
            self.traps = TrapChain(self.checks, rules.shape, rules.trap_limit, rules.capacity // 8)
            self._expand = self.traps.outlook
        elif not rules.checked:
            self._expand = lambda state: exits_of(rules.model, state)
        self._stride = max(rules.capacity // (64 if self.traps is None else 1024), 4)
        self._sink: Sink | None = None
        self._noise: np.random.Generator | None = None
        self._clear()

    def _clear(self) -> None:
        self._rows: dict[Any, tuple[int, list[float], Any]] = {}
        self._leaving: dict[Any, float] = {}
        self._potentials: dict[State, Floats] = {}
        self._new_nodes: list[Any] = []
        self._new_exits: list[Any] = []
        self._taken: list[int] = []
        self._reached: list[Any] = []
        self._arrays: dict[str, np.ndarray] = {}
        self._events = self._settled = 0

    @property
    def mean_degree(self) -> float:
        """The mean number of events out of the nodes that are held."""
        return self._events / max(len(self._rows), 1)

    @contextlib.contextmanager
    def recording(self, sink: Sink, noise: np.random.Generator | None = None) -> Iterator[None]:
        """Send recorded steps to `sink`. With `noise`, those that have a covariance draw from it."""
        self._sink, self._noise = sink, noise
        try:
            yield
            self._flush()
            self.checks.check(growth=1.25)
        except BaseException:
            self._clear()
            raise
        finally:
            self._sink = self._noise = None

    def advance(self, node: Any, count: int, rng: np.random.Generator, record: bool = True) -> Any:
        """Take `count` steps, and return the node reached."""
        for done in range(0, count, self._stride):
            find, take = self._rows.get, (self._taken if record else []).append
            try:
                for draw in rng.random(min(self._stride, count - done)).tolist():
                    first, cumulative, target = find(node) or self._add(node)
                    choice = bisect_right(cumulative, draw * cumulative[-1])
                    take(first + choice)
                    node = target[choice]
            except TypeError:
                hashable(node)
                raise
            self.make_room()
        return node

    def path(
        self, node: Any, count: int, rng: np.random.Generator
    ) -> tuple[list[Any], list[Steps], DeadEndError | None]:
        """Return the nodes of a walk, its steps in pieces, and the dead end that stopped it."""
        nodes, pieces = [node], []

        def keep(steps: Steps, events: Ints) -> None:
            nodes.extend(map(self._reached.__getitem__, events.tolist()))
            pieces.append(steps)

        with self.recording(keep):
            try:
                self.advance(node, count, rng)
            except DeadEndError as error:
                return nodes, pieces, error
        return nodes, pieces, None

    def row(self, node: Any) -> Row:
        """Look up a node, or raise `DeadEndError`."""
        return Row(*(self._rows.get(node) or self._add(node)))

    def visit(self, node: Any) -> None:
        """Record a step from a node without moving, for the sake of its time and variance."""
        self._taken.append(self.row(node).first)
        self.make_room()

    def leaving(self, node: Any) -> float:
        """Return the chance that a step of the reduced chain is no flicker."""
        self.row(node)
        return self._leaving[node]

    def make_room(self) -> None:
        """Pass on the recorded steps if they are many, and start afresh if the table is full."""
        full = self._events > self.rules.capacity
        if full or len(self._taken) >= _STEPS_PER_FLUSH:
            self._flush()
        if full:
            self._clear()

    def _add(self, node: Any) -> tuple[int, list[float], Any]:
        exits = self._expand(node)
        try:
            cumulative = list(accumulate(exits.rate))
            sound = 1e-300 < cumulative[-1] < 1e308
        except (TypeError, ValueError, IndexError):
            sound = False
        if not sound:
            raise _unsound(node, exits)
        row = self._rows[node] = self._events, cumulative, exits.target
        self._events += len(cumulative)
        self._new_nodes.append(node)
        self._new_exits.append(exits)
        if self.traps:
            self._leaving[node] = exits.leaving
        return row

    def _flush(self) -> None:
        if self._new_nodes:
            self._settle()
        if not self._taken:
            return
        arrays, events = self._arrays, np.array(self._taken)
        self._taken = []
        rows, made = arrays["row"][events], arrays["displacement"].take(events, axis=0)
        if self.traps and self._noise is not None:
            distinct, which = np.unique(events, return_inverse=True)
            roots = square_roots(arrays["covariance"][distinct], self._width)[which]
            made += (roots * self._noise.standard_normal(made.shape)[:, None, :]).sum(axis=2)
        time, drift, variance = (arrays[name].take(rows, axis=0) for name in Steps._fields[:3])
        assert self._sink is not None
        self._sink(Steps(time, drift, variance, made), events)

    def _settle(self) -> None:
        """Validate the new rows, and add their moments to the arrays."""
        nodes, exits = self._new_nodes, self._new_exits
        self._new_nodes, self._new_exits = [], []
        place = place_among(nodes, exits)
        rate, reached = checked_rates(joined(exits, "rate"), place), joined(exits, "target")
        offsets = np.cumsum([0, *(len(row.rate) for row in exits)])
        owner = np.arange(len(nodes)).repeat(np.diff(offsets))
        if self.traps:
            steps = np.concatenate([row.displacement for row in exits])
        else:
            steps = stacked(joined(exits, "displacement"), "displacement", place, self.rules.shape)
            steps = steps.reshape(len(rate), self._width)
        if self.rules.corrector is not None:
            live = np.flatnonzero(rate)
            after = np.array([self._potential(reached[event]) for event in live.tolist()])
            steps[live] += after - np.array([self._potential(node) for node in nodes])[owner[live]]
        time, drift, variance, _ = step_moments(
            offsets, rate, steps, np.zeros(len(nodes), np.int64)
        )
        if self.traps:
            covariance = np.concatenate([row.covariance for row in exits])
            chance = rate * time[owner]
            variance += np.add.reduceat(chance[:, None, None] * covariance, offsets[:-1])
            time = np.array([row.time for row in exits])
            self._store(len(self._reached), covariance=covariance)
        self._store(len(self._reached), row=self._settled + owner, displacement=steps)
        self._store(self._settled, time=time, drift=drift, variance=variance)
        self._reached += reached
        self._settled += len(nodes)

    def _store(self, at: int, **columns: np.ndarray) -> None:
        for name, values in columns.items():
            array, end = self._arrays.get(name, values[:0]), at + len(values)
            if end > len(array):
                grown = np.empty((2 * end, *values.shape[1:]), values.dtype)
                grown[:at] = array[:at]
                array = self._arrays[name] = grown
            array[at:end] = values

    def _potential(self, node: Any) -> Floats:
        assert self.rules.corrector is not None
        value = self._potentials.get(hashable(node))
        if value is None:
            value = self._potentials[node] = at_node(node, self._potential, self.rules.corrector)
        return value


def at_node(
    node: Any, at_end: Callable[[State], Floats], at_state: Callable[[State], Floats]
) -> Floats:
    """Extend a function of the user's states to saddles, as the mean over their two ends."""
    if isinstance(node, Crossing):
        return (at_end(node.state) + at_end(node.target)) / 2
    return at_state(node)


def _unsound(node: Any, exits: Any) -> MarkovGraphError:
    total = math.fsum(checked_rates(list(exits.rate), place_among([node], [exits])) / 2) * 2
    if total:
        return MarkovGraphError(
            f"The rates out of state {label(node)} sum to {total:g}, so its holding time is beyond "
            "the range of a double. Choose another unit of time."
        )
    return DeadEndError(
        f"The chain is not reversible: the walk reached the state {label(node)}, which has no "
        "transitions. Give it the reverse of each transition that leads to it."
    )
