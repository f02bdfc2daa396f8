"""A user's functions on an array, called from Python with every index and result checked."""

import inspect
import math
import types
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from numba import cloudpickle
from numba.core.errors import NumbaError

from markovgraph._support.types import Floats, Ints
from markovgraph.errors import MarkovGraphError
from markovgraph.network.wording import label
from markovgraph.sampling.arrays.compiling import compiled, python_of
from markovgraph.sampling.arrays.faults import compile_error, error_at, failing_line, writing_line

ARGUMENTS = {
    "rates": ("state", "parameters", "out"),
    "apply": ("state", "event", "parameters"),
    "update": ("state", "event", "parameters", "out", "changed"),
    "features": ("state", "parameters", "out"),
    "equilibrium": ("state", "parameters", "rng"),
}
TOTAL_RATE = (1e-300, 1e308)
"""Between these, a holding time is within the range of a double."""
_LEAST_ROOM = 1024


class ArrayFunctions:
    """All that defines an array model's chain. It pickles by value, wherever it was written."""

    def __init__(
        self,
        given: dict[str, Any],
        start: np.ndarray,
        parameters: Any,
        displacement: Floats,
        feature_count: int,
    ) -> None:
        given = {name: _checked_function(name, f) for name, f in given.items()}
        self.start, self.displacement, self.feature_count = start, displacement, feature_count
        self.events, self.width = displacement.shape
        self.parameters = _read_only(parameters)
        self.fast = {name: compiled(f, checked=False) for name, f in given.items()}
        self.checked = {name: compiled(f, checked=True) for name, f in given.items()}

    def __getstate__(self) -> bytes:
        # Plain pickle would send a notebook's functions and named tuples by name alone.
        return cloudpickle.dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))
        self.parameters, self.start = _read_only(self.parameters), self.start.copy()

    def array(self, state: Any) -> np.ndarray:
        """Turn the tuple that names a state into a new array like the start."""
        start = self.start
        try:
            return np.array(state, start.dtype).reshape(start.shape)
        except (TypeError, ValueError, OverflowError):
            raise MarkovGraphError(
                f"{label(state)} is not a state of this model. Give a tuple of {start.size} "
                f"entries of the type {start.dtype}."
            ) from None

    def rates(self, state: np.ndarray) -> Floats:
        """Return the rate of each event."""
        out = self._call("rates", lambda: (state, self.parameters, np.zeros(self.events)))[1][2]
        if not _are_rates(out):
            blank = np.zeros(self.events)
            raise self._bad_rate("rates", state, out, (state, self.parameters, blank), blank)
        return out

    def after(self, state: np.ndarray, event: int) -> np.ndarray:
        """Return the state that an event leads to."""
        result, (after, *_) = self._call("apply", lambda: (state.copy(), event, self.parameters))
        if isinstance(result, np.ndarray | tuple) and not np.array_equal(result, after):
            raise self.error("apply", "returns a new state. Change `state` in place instead.")
        return after

    def updated(self, state: np.ndarray, event: int, before: Floats) -> tuple[Floats, Ints]:
        """Return the rates as `update` leaves them after an event, and the events that it lists."""

        def arguments() -> tuple[Any, ...]:
            return state, event, self.parameters, before.copy(), self.room_for_changes()

        count, (*_, out, changed) = self._call("update", arguments)
        if not _are_rates(out):
            again = arguments()
            raise self._bad_rate("update", state, out, again, again[3])
        whole = isinstance(count, int | np.integer) and 0 <= count <= len(changed)
        if not whole or ((changed[:count] < 0) | (changed[:count] >= self.events)).any():
            raise self.error(
                "update",
                f"returned {label(count)}, and listed {label(changed[: count if whole else 0])}. "
                f"Put events from 0 to {self.events - 1} in `changed`, and return how many.",
            )
        return out, changed[:count]

    def room_for_changes(self) -> Ints:
        """Make the array in which `update` lists events, some perhaps more than once."""
        return np.full(max(self.events, _LEAST_ROOM), -1, np.int64)

    def features(self, state: np.ndarray) -> Floats:
        """Return the features of a state."""
        count = self.feature_count
        out = self._call("features", lambda: (state, self.parameters, np.zeros(count)))[1][2]
        if not np.isfinite(out).all():
            index, blank = int(np.isfinite(out).argmin()), np.zeros(count)
            function = self.checked["features"]
            line = writing_line(function, (state, self.parameters, blank), blank, index)
            problem = f"feature {index} is {out[index]} in the state {name_of(state)}."
            raise error_at(function, line, f"{problem} It must be finite.")
        return out

    def drawn(self, rng: np.random.Generator) -> np.ndarray:
        """Draw a state from the equilibrium law."""
        return self._call("equilibrium", lambda: (self.start.copy(), self.parameters, rng))[1][0]

    def error(self, name: str, problem: str) -> MarkovGraphError:
        """Make an error about one of the functions as a whole."""
        function = self.checked[name]
        return error_at(function, None, f"{function.__name__} {problem}")

    def _call(self, name: str, arguments: Callable[[], Sequence[Any]]) -> tuple[Any, Sequence[Any]]:
        """Return a function's result and its arguments, which are made anew to replay a fault."""
        function, used = self.checked[name], arguments()
        try:
            return function(*used), used
        except Exception as error:
            # Another model may have compiled the same function, for other types.
            if isinstance(error, NumbaError) or not getattr(function, "signatures", True):
                raise compile_error(function, error) from None
            if not (isinstance(error, IndexError) or "cannot assign slice" in str(error)):
                raise
        again = arguments()
        where = f"in the state {name_of(again[0])}"
        if "event" in ARGUMENTS[name]:
            where += f", for event {again[1]}"
        line, problem = failing_line(function, again)
        raise error_at(
            function,
            line,
            f"{function.__name__} goes past the end of an array {where}: {problem}. The state has "
            f"the shape {self.start.shape}, and the displacements give {self.events} events.",
        )

    def _bad_rate(
        self, name: str, state: np.ndarray, rate: Floats, arguments: Sequence[Any], out: Floats
    ) -> MarkovGraphError:
        event = int(((rate >= 0) & (rate < math.inf)).argmin())
        function = self.checked[name]
        return error_at(
            function,
            writing_line(function, arguments, out, event),
            f"the rate of event {event} is {rate[event]:g} in the state {name_of(state)}. It must "
            "be finite and not negative.",
        )


def as_tuple(state: np.ndarray) -> tuple[Any, ...]:
    """Turn an array into the hashable state that graphs and results are keyed by."""
    return tuple(state.ravel().tolist())


def name_of(state: np.ndarray) -> str:
    """Write a state for a message."""
    return label(as_tuple(state))


def _are_rates(rate: Floats) -> bool:
    return bool(rate.min() >= 0 and rate.max() < math.inf)


def _checked_function(name: str, function: Any) -> Any:
    usage = f"{name}({', '.join(ARGUMENTS[name])})"
    if not isinstance(python_of(function), types.FunctionType):
        raise MarkovGraphError(
            f"{name} is {label(function)}. Give a plain function {usage}, or one from numba.njit. "
            "What it needs besides goes in parameters=."
        )
    try:
        inspect.signature(python_of(function)).bind(*ARGUMENTS[name])
    except TypeError as error:
        problem = f"{function.__name__} cannot be called as {usage}: {error}."
        raise error_at(function, None, problem) from None
    return function


def _read_only(value: Any) -> Any:
    """Copy the parameters. Threads share them, so Numba is told to refuse a write to them."""
    if isinstance(value, tuple):
        items = [_read_only(item) for item in value]
        return type(value)._make(items) if hasattr(value, "_make") else tuple(items)  # type: ignore[attr-defined]
    try:
        if isinstance(value, list | np.ndarray):
            value = np.array(value, order="C")
            value.flags.writeable = False
        numba.typeof(value)
    except Exception:
        raise MarkovGraphError(
            f"Numba cannot take the parameter {label(value)}. Give numbers and arrays of numbers, "
            "alone, in a tuple or in a named tuple."
        ) from None
    return value
