"""Calling a user's model, and checking the states that it shows."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from markovgraph._support.types import Bools, Floats, State
from markovgraph.errors import MarkovGraphError, NotReversibleError
from markovgraph.network.edges import Edges, Place, checked_rates, checked_species, stacked
from markovgraph.network.model import Exits, exits_of, hashable
from markovgraph.network.network import Network, network_from
from markovgraph.network.reversibility import balanced
from markovgraph.network.wording import arrow, label
from markovgraph.sampling.model.footprint import MEBIBYTE, Footprint

# The first states are all checked, and after them one window in each period.
_FIRST_WINDOW = 512
_WINDOW = 128
_PERIOD = 8192
_WINDOW_BYTES, SURVEY_BYTES = 8 * MEBIBYTE, 16 * MEBIBYTE
"""With states so large or so well connected, a window or a survey ends early."""
_LISTING_OVERHEAD = 200
"""The bytes that a transition takes in the lists and arrays of a network."""
_FURTHEST_LOOK = 1000
_THIN_FRONT, _THIN_REACH = 16, 8
"""Where few states border those listed, the model is a line with branches. Its listing goes this
many times further, since each state there is likely to be visited."""


class SpotChecks:
    """Calls a model, and checks detailed balance among windows of the states that it is asked."""

    def __init__(self, model: Any, tolerance: float | None, marks: bool) -> None:
        """`marks` is whether the slow marks are used, and so must agree in both directions."""
        self._model, self._tolerance, self._marks = model, tolerance, marks
        self._window: dict[State, Exits] = {}
        self._room, self._checked, self._pause = _FIRST_WINDOW, 0, 0
        self._footprint = Footprint(_LISTING_OVERHEAD)

    def exits(self, state: State) -> Exits:
        """Ask the model for the transitions out of a state."""
        exits = exits_of(self._model, state)
        if self._pause:
            self._pause -= 1
        elif state not in self._window:
            self._window[state] = exits
            self._footprint.add(state, exits)
            heavy = self._footprint.bytes > _WINDOW_BYTES and len(self._window) > 1
            if heavy or len(self._window) >= self._room:
                self.verify(self._window)
                pause = _PERIOD * min(len(self._window), _WINDOW) // _WINDOW
                self._footprint = Footprint(_LISTING_OVERHEAD)
                self._window, self._room, self._checked, self._pause = {}, _WINDOW, 0, pause
        return exits

    def check_if_due(self) -> None:
        """Check a window that is not full, since a small model may never fill it."""
        if len(self._window) > self._checked * (1 if self._checked < _WINDOW else 1.5):
            self.verify(self._window)
            self._checked = len(self._window)

    def verify(self, known: Mapping[State, Exits]) -> None:
        """Refuse any fault in the transitions among the `known` states."""
        network, slow = network_among(known)
        reverse = balanced(network, self._tolerance).reverse
        if self._marks and (slow != slow[reverse]).any():
            edge = np.argmax(slow != slow[reverse])
            u, v = network.states[network.source[edge]], network.states[network.target[edge]]
            raise NotReversibleError(
                f"Only one of the transition {arrow(u, v)} and its reverse is marked slow. "
                "Mark both directions alike."
            )


def place_among(states: Iterable[State], exits: Iterable[Any]) -> Place:
    """Name a transition by its position in the joined lists of several states."""

    def place(position: int) -> str:
        ends = [(u, v) for u, row in zip(states, exits, strict=True) for v in row.target]
        return "the transition " + arrow(*ends[position])

    return place


def joined(rows: Iterable[Any], column: str) -> list[Any]:
    """Join one column of several states' transitions."""
    return list(chain.from_iterable([getattr(row, column) for row in rows]))


def network_among(known: Mapping[State, Exits], species: Any = None) -> tuple[Network, Bools]:
    """Return the network of the transitions that stay among these states, and its slow edges."""
    rows = list(known.values())
    place = place_among(known, rows)
    rate = checked_rates(joined(rows, "rate"), place)
    displacement = stacked(joined(rows, "displacement"), "displacement", place)
    positions = {state: i for i, state in enumerate(known)}
    target = np.array([positions.get(hashable(v), -1) for v in joined(rows, "target")], np.int64)
    source = np.arange(len(rows)).repeat([len(row.target) for row in rows])
    kept = (target >= 0) & (rate > 0)
    edges = Edges(tuple(known), source[kept], target[kept], rate[kept], displacement[kept])
    return network_from(edges._replace(species=species)), np.array(joined(rows, "slow"), bool)[kept]


class StateListing(NamedTuple):
    """A first look at a model: the states nearest to a start."""

    known: dict[State, Exits]
    whole: bool
    """Whether they are all the states that can be reached."""
    shape: tuple[int, ...]
    species: tuple[str, ...] | None
    seconds: float
    """The time of the quickest call of the model."""

    @classmethod
    def around(cls, model: Any, start: State, count: int) -> "StateListing":
        """List `count` states, or more along a line or until a displacement shows its shape."""
        known: dict[State, Exits] = {}
        queue, seen, moves = deque([start]), {start}, False
        seconds, footprint = math.inf, Footprint(_LISTING_OVERHEAD)
        while queue and (
            len(known) < (count if moves else max(count, _FURTHEST_LOOK))
            or (len(queue) <= _THIN_FRONT and len(known) < _THIN_REACH * count)
        ):
            state, began = queue.popleft(), time.perf_counter()
            known[state] = exits = exits_of(model, state)
            seconds = min(seconds, time.perf_counter() - began)
            moves = moves or not all(np.isscalar(d) and d == 0 for d in exits.displacement)
            for target, rate in zip(exits.target, exits.rate, strict=True):
                if _is_positive(rate) and hashable(target) not in seen:
                    seen.add(target)
                    queue.append(target)
            if footprint.add(state, exits) > SURVEY_BYTES and moves and len(known) > 1:
                break
        rows = list(known.values())
        steps = stacked(joined(rows, "displacement"), "displacement", place_among(known, rows))
        shape = steps.shape[1:]
        species = checked_species(getattr(model, "species", None), shape) if moves else None
        return cls(known, not queue, shape, species, seconds)

    @property
    def width(self) -> int:
        """How many components the observable has."""
        return math.prod(self.shape)

    @property
    def has_slow(self) -> bool:
        """Whether any of their transitions is marked slow."""
        return any(any(exits.slow) for exits in self.known.values())


def _is_positive(rate: Any) -> bool:
    """Pass over a faulty rate, which is named when all the rates are checked together."""
    try:
        return bool(rate > 0)
    except (TypeError, ValueError):
        return False


def checked_row(value: Any, name: str, state: State, size: int | None) -> Floats:
    """Flatten what a user's function gave for a state, which must be `size` finite numbers."""
    try:
        row = np.array(value, float).ravel()
    except (TypeError, ValueError):
        row = np.array([np.nan])
    if len(row) != (size or max(len(row), 1)) or not np.isfinite(row).all():
        count = "finite numbers" if size is None else f"{size} finite number(s)"
        raise MarkovGraphError(
            f"The {name} gave {label(value)} for the state {label(state)}. "
            f"Return {count} for every state."
        )
    return row


@dataclass(frozen=True, eq=False)
class StateFunction:
    """A user's function of the state, checked, and then multiplied by `weights` if given."""

    function: Callable[[State], Any]
    name: str
    size: int
    weights: Floats | None = None

    def __call__(self, state: State) -> Floats:
        row = checked_row(self.function(state), self.name, state, self.size)
        return row if self.weights is None else row @ self.weights
