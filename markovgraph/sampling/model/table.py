"""Walking a user's model: a bounded table of recent states, and the loop that steps through it.

The loop does no more than a bare kMC loop would. It notes which events were taken, and everything
else is done for thousands of steps at once, on arrays.
"""

import contextlib
import math
from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from markovgraph._support.types import Floats, State
from markovgraph.errors import MarkovGraphError, NotReversibleError
from markovgraph.network.edges import checked_rates, stacked
from markovgraph.network.model import exits_of, hashable
from markovgraph.network.wording import label
from markovgraph.sampling.model.footprint import MEBIBYTE, Footprint
from markovgraph.sampling.model.states import (
    SpotChecks,
    StateFunction,
    StateListing,
    place_among,
)
from markovgraph.sampling.model.traps import Crossing, ReducedExits, TrapChain
from markovgraph.sampling.network.walker import square_roots
from markovgraph.sampling.steps import Steps, step_moments

_MOST_BYTES, _MOST_TRANSITIONS = 24 * MEBIBYTE, 2**16
"""The table starts afresh at either. The second keeps the garbage collector's passes short."""
_STEPS_PER_FLUSH = 1024
_SURELY_KEPT = 1024
"""Past this many transitions, a cheap model's new states are kept only on trial."""
_TRIAL = 8
_COSTLY_SECONDS = 3e-4

Sink = Callable[[Steps], None]
"""Takes the steps made since it was last called."""


class DeadEndError(NotReversibleError):
    """The walk has reached a state with no transitions."""


class ChainRules(NamedTuple):
    """All that defines the chain that is walked. Unlike a table, it can be pickled and shared."""

    model: Any
    shape: tuple[int, ...]
    costly: bool
    """Whether a call of the model is slow. It comes from a clock, but steers only the cache."""
    checked: bool = True
    tolerance: float | None = None
    trap_limit: int | None = None
    """None for plain kMC."""
    corrector: StateFunction | None = None
    capacity: int = _MOST_TRANSITIONS
    """How many transitions to keep at most."""

    @classmethod
    def of(cls, model: Any, survey: StateListing, **options: Any) -> "ChainRules":
        """Take what the survey has shown."""
        return cls(model, survey.shape, survey.seconds > _COSTLY_SECONDS, **options)


@dataclass(slots=True)
class _NewRows:
    """Rows that are not in the arrays yet, as flat lists of what the model gave."""

    nodes: list[Any] = field(default_factory=list)
    firsts: list[int] = field(default_factory=list)
    rates: list[Any] = field(default_factory=list)
    displacements: list[Any] = field(default_factory=list)
    rises: list[Floats] = field(default_factory=list)
    reduced: list[ReducedExits] = field(default_factory=list)
    """In place of the displacements, for kinetic path sampling."""


class StateTable:
    """The recent nodes of a chain. What it holds changes its speed, but never a result."""

    def __init__(self, rules: ChainRules) -> None:
        self.rules, self._width = rules, math.prod(rules.shape)
        self.checks = SpotChecks(rules.model, rules.tolerance, rules.trap_limit is not None)
        self.traps = None
        self._expand: Callable[[Any], Any] = self.checks.exits
        if rules.trap_limit is not None:
            self.traps = TrapChain(self.checks, rules.shape, rules.trap_limit)
            self._expand = self.traps.exits_of
        elif not rules.checked:
            self._expand = lambda state: exits_of(rules.model, state)
        self._surely_kept = math.inf if rules.costly else _SURELY_KEPT
        self._corrected = rules.corrector is not None
        self._sink: Sink | None = None
        self._noise: np.random.Generator | None = None
        self._rows: dict[Any, tuple[int, list[float], Any]] = {}
        self._taken: list[int] = []
        self._clear()

    def _clear(self) -> None:
        # In place, since the loop of `advance` holds these two.
        self._rows.clear()
        self._taken.clear()
        # An event has a cumulative rate and a place in the lists, and rows in arrays that grow.
        numbers = 1 + self._width * (1 + self._width * (self.traps is not None))
        self._footprint = Footprint(64 + 16 * numbers + 400 * self._corrected)
        self._seen: set[int] = set()
        self._on_trial: deque[Any] = deque()
        self._leaving: dict[Any, float] = {}
        self._potentials: dict[State, Floats] = {}
        self._new = _NewRows()
        self._arrays: dict[str, np.ndarray] = {}
        self._events = self._settled_events = self._settled_rows = 0

    @contextlib.contextmanager
    def recording(self, sink: Sink, noise: np.random.Generator | None = None) -> Iterator[None]:
        """Send recorded steps to `sink`. With `noise`, those with a covariance draw from it."""
        self._sink, self._noise = sink, noise
        try:
            yield
            self._flush()
            self.checks.check_if_due()
        except BaseException:
            self._clear()
            raise
        finally:
            self._sink = self._noise = None

    def advance(
        self,
        node: Any,
        count: int,
        rng: np.random.Generator,
        *,
        record: bool = True,
        trail: list[Any] | None = None,
    ) -> Any:
        """Take `count` steps, and return the node reached. `trail` collects those on the way."""
        add = self._add
        for done in range(0, count, _STEPS_PER_FLUSH):
            find, take = self._rows.get, (self._taken if record else []).append
            try:
                for draw in rng.random(min(_STEPS_PER_FLUSH, count - done)).tolist():
                    first, cumulative, target = find(node) or add(node)
                    choice = bisect_right(cumulative, draw * cumulative[-1])
                    take(first + choice)
                    node = target[choice]
                    if trail is not None:
                        trail.append(node)
            except TypeError:
                hashable(node)
                raise
            self.make_room()
        return node

    def path(
        self, node: Any, count: int, rng: np.random.Generator, *, may_end: bool = False
    ) -> tuple[list[Any], list[Steps]]:
        """Return the nodes of a walk and its steps, in pieces. It `may_end` at a dead end."""
        nodes: list[Any] = [node]
        pieces: list[Steps] = []
        with self.recording(pieces.append), contextlib.suppress(*[DeadEndError] * may_end):
            self.advance(node, count, rng, trail=nodes)
        return nodes, pieces

    def total_rate(self, state: State) -> float:
        """Return the sum of the rates out of a state, or raise `DeadEndError`."""
        return float(self._row(state)[1][-1])

    def degree(self, node: Any) -> int:
        """Count the events out of a node."""
        return len(self._row(node)[1])

    def leaving(self, node: Any) -> float:
        """Return the chance that a step of the reduced chain is no flicker."""
        self._row(node)
        return self._leaving[node]

    def visit(self, node: Any) -> None:
        """Record a step from a node without moving, for the sake of its time and variance."""
        self._taken.append(self._row(node)[0])

    def make_room(self) -> None:
        """Pass on the recorded steps if they are many."""
        if len(self._taken) >= _STEPS_PER_FLUSH:
            self._flush()

    def _row(self, node: Any) -> tuple[int, list[float], Any]:
        return self._rows.get(node) or self._add(node)

    def _add(self, node: Any) -> tuple[int, list[float], Any]:
        """Make a node's row: its first event, its cumulative rates, and its targets."""
        if self._events > self.rules.capacity or self._footprint.bytes > _MOST_BYTES:
            self._flush()
            self._clear()
        exits = self._expand(node)
        rates, new = exits.rate, self._new
        try:
            cumulative = [*accumulate(rates)]
            sound = 1e-300 < cumulative[-1] < 1e308
        except (TypeError, ValueError, IndexError):
            sound = False
        if not sound:
            raise _unsound(node, exits)
        first = self._events
        self._footprint.add(node, exits)
        row = self._rows[node] = first, cumulative, exits.target
        self._events = first + len(rates)
        new.nodes.append(node)
        new.firsts.append(first)
        new.rates += rates
        if self._corrected:
            new.rises += self._rises(node, exits)
        if self.traps:
            new.reduced.append(exits)
            self._leaving[node] = exits.leaving
            return row
        new.displacements += exits.displacement
        # In a huge model most states never recur, and the garbage collector's passes over their
        # targets would cost more than a cache saves. So a state stays only once it has come back.
        if first > self._surely_kept and (key := hash(node)) not in self._seen:
            self._seen.add(key)
            self._on_trial.append(node)
            if len(self._on_trial) > _TRIAL:
                del self._rows[self._on_trial.popleft()]
        return row

    def _flush(self) -> None:
        if self._new.nodes:
            self._settle()
        if not self._taken:
            return
        arrays, events = self._arrays, np.fromiter(self._taken, np.int64, len(self._taken))
        self._taken.clear()
        rows, made = arrays["row"][events], arrays["displacement"].take(events, axis=0)
        if self.traps and self._noise is not None:
            distinct, which = np.unique(events, return_inverse=True)
            roots = square_roots(arrays["covariance"][distinct], self._width)[which]
            made += (roots * self._noise.standard_normal(made.shape)[:, None, :]).sum(axis=2)
        time, drift, variance = (arrays[name].take(rows, axis=0) for name in Steps._fields[:3])
        assert self._sink is not None
        self._sink(Steps(time, drift, variance, made))

    def _settle(self) -> None:
        """Validate the new rows, and add their moments to the arrays."""
        new, self._new = self._new, _NewRows()
        offsets = np.array([*new.firsts, self._events]) - self._settled_events
        owner = np.arange(len(new.nodes)).repeat(np.diff(offsets))

        def place(event: int) -> str:
            node = new.nodes[owner[event]]
            return place_among([node], [self._expand(node)])(event - offsets[owner[event]])

        rate = checked_rates(new.rates, place)
        if self.traps:
            steps = np.concatenate([exits.displacement for exits in new.reduced])
        else:
            steps = stacked(new.displacements, "displacement", place, self.rules.shape)
            steps = steps.reshape(len(rate), self._width)
        if new.rises:
            steps += new.rises
        first = np.zeros(len(new.nodes), np.int64)
        time, drift, variance, _ = step_moments(offsets, rate, steps, first)
        if self.traps:
            covariance = np.concatenate([exits.covariance for exits in new.reduced])
            chance = rate * time[owner]
            variance += np.add.reduceat(chance[:, None, None] * covariance, offsets[:-1])
            time = np.array([exits.time for exits in new.reduced])
            self._store(self._settled_events, covariance=covariance)
        self._store(self._settled_events, row=self._settled_rows + owner, displacement=steps)
        self._store(self._settled_rows, time=time, drift=drift, variance=variance)
        self._settled_events = self._events
        self._settled_rows += len(new.nodes)

    def _store(self, at: int, **columns: np.ndarray) -> None:
        for name, values in columns.items():
            array, end = self._arrays.get(name, values[:0]), at + len(values)
            if end > len(array):
                grown = np.empty((2 * end, *values.shape[1:]), values.dtype)
                grown[:at] = array[:at]
                array = self._arrays[name] = grown
            array[at:end] = values

    def _rises(self, node: Any, exits: Any) -> list[Floats]:
        """Return the corrector's change on each event. One of rate zero may lead nowhere."""
        here, events = self._potential(node), zip(exits.target, exits.rate, strict=True)
        return [(self._potential(target) if rate else here) - here for target, rate in events]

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
