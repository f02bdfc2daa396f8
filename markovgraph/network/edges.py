"""Raw edge lists, and the one validation that turns them into the arrays of a `Network`."""

import array
import contextlib
import math
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any, NamedTuple, TypeVar

import numpy as np

from markovgraph._support.types import Floats, Ints, State
from markovgraph.errors import MarkovGraphError
from markovgraph.network.wording import arrow, label, vector

Array = TypeVar("Array", bound=np.ndarray)
Place = Callable[[int], str]
"""Names the edge or state at a position, for a message. Called only on failure."""
LOG_WEIGHT = "log_boltzmann_weight"
"""The node attribute that holds `Network.log_weight`."""
_STEP_ROUNDING = 1e-4


class Edges(NamedTuple):
    """A chain before validation. Only the ends of its edges are known to be sound."""

    states: Sequence[State]
    source: Ints
    target: Ints
    rate: Any
    displacement: Any = None
    """An array, or a list in which None stands for zero."""
    covariance: Any = None
    holding_time: Any = None
    """Per state, with NaN for 1 / (sum of rates)."""
    species: Sequence[str] | None = None
    observable_name: str = "displacement"
    time_step: Any = None
    log_weight: Any = None

    def place(self, edge: int) -> str:
        """Name an edge."""
        return "edge " + arrow(self.states[self.source[edge]], self.states[self.target[edge]])


def read_only(values: Array) -> Array:
    """Forbid writing to an array of our own."""
    values.flags.writeable = False
    return values


def validated(edges: Edges) -> dict[str, Any]:
    """Check everything, drop edges of rate zero, sort by source, and give a network's fields."""
    count = len(edges.states)
    if not count:
        raise MarkovGraphError("The network is empty. Add states, and edges with a 'rate'.")
    _check_length(edges.rate, "rate", len(edges.source), "edge")
    rate = checked_rates(edges.rate, edges.place)
    displacement, covariance, shape = _observable(edges)

    ends = map(np.ascontiguousarray, (edges.source, edges.target))  # Or kernels compile twice.
    columns = [*ends, rate, displacement, covariance]
    if not rate.all() or (edges.source[1:] < edges.source[:-1]).any():
        kept = np.flatnonzero(rate)
        kept = kept[np.argsort(edges.source[kept], kind="stable")]
        columns = [None if column is None else column.take(kept, axis=0) for column in columns]
    names = "source", "target", "rate", "displacement", "covariance"
    fields: dict[str, Any] = dict(zip(names, columns, strict=True))

    offsets = np.zeros(count + 1, np.int64)
    np.cumsum(np.bincount(fields["source"], minlength=count), out=offsets[1:])
    total: Any = np.bincount(fields["source"], fields["rate"], count)
    holding_time = _holding_times(edges, total)
    return fields | {
        "states": edges.states,
        "offsets": offsets,
        "holding_time": holding_time,
        "time_step": _time_step(edges, holding_time),
        "log_weight": _log_weights(edges),
        "shape": shape,
        "species": None if displacement is None else checked_species(edges.species, shape),
    }


def _check_length(values: Any, name: str, count: int, unit: str) -> None:
    try:
        found = f"{len(values):,} entries" if len(values) != count else ""
    except TypeError:
        found = f"the value {label(values)}"
    if found:
        raise MarkovGraphError(f"{name} has {found}. Give {count:,} entries, one per {unit}.")


def real_numbers(values: Any, name: str, place: Place) -> Floats:
    """Copy numbers into an array, refusing text, None and anything else that is not real."""
    if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "fiub":
        return values.astype(float)
    if not isinstance(values, list):
        values = values.tolist() if isinstance(values, np.ndarray) else list(values)
    try:
        return np.frombuffer(array.array("d", values))
    except (TypeError, ValueError, OverflowError):
        for i, value in enumerate(values):
            try:
                array.array("d", [value])
            except (TypeError, ValueError, OverflowError):
                fault = "missing" if value is None else label(value)
                raise MarkovGraphError(
                    f"The {name} of {place(i)} is {fault}. Set '{name}' to a finite real number."
                ) from None
        raise


def checked_rates(values: Any, place: Place) -> Floats:
    """Copy rates into an array, refusing any that is missing, negative or not finite."""
    rate = real_numbers(values, "rate", place)
    if rate.size and not (rate.min() >= 0 and rate.max() < math.inf):
        edge = int(np.argmin((rate >= 0) & (rate < math.inf)))
        raise MarkovGraphError(
            f"The rate of {place(edge)} is {rate[edge]:g}. A rate must be finite and not "
            "negative; zero means no edge."
        )
    return rate


def stacked(values: Any, name: str, place: Place, shape: tuple[int, ...] | None = None) -> Floats:
    """Copy finite values of one shape into an array. None or a plain 0 is a zero of any shape."""
    result = _real_array(values)
    if result is None or (shape is not None and result.shape[1:] != shape):
        result = _stacked_one_by_one(values, name, place, shape)
    if not np.isfinite(result).all():
        i = int(np.argmin(np.isfinite(result).reshape(len(result), -1).all(axis=1)))
        raise MarkovGraphError(
            f"The {name} of {place(i)} is {vector(result[i])}. It must be finite."
        )
    return result


def _real_array(values: Any) -> Floats | None:
    if isinstance(values, list) and values and type(values[0]) in (tuple, list):
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            return _looked_up(values) if _few_distinct(values) else _flattened(values)
    try:
        result = np.array(values, order="C")
    except ValueError:
        return None
    return result.astype(float, copy=False) if result.dtype.kind in "fiub" else None


def _few_distinct(values: list[Any]) -> bool:
    try:
        return len(values) > 256 and len(set(values[:256])) < 64
    except TypeError:
        return False


def _looked_up(values: list[Any]) -> Floats:
    """Convert each distinct tuple once, since a lattice has only a few."""
    numbers: defaultdict[Any, int] = defaultdict(lambda: len(numbers))
    which = np.fromiter(map(numbers.__getitem__, values), np.int64, len(values))
    return _flattened(list(numbers)).take(which, axis=0)


def _flattened(values: list[Any]) -> Floats:
    """Convert nested tuples level by level, which is several times faster than NumPy's way."""
    shape = [len(values)]
    while values and type(values[0]) in (tuple, list):
        if not set(map(type, values)) <= {tuple, list}:
            raise TypeError
        (length,) = set(map(len, values))
        shape.append(length)
        values = list(chain.from_iterable(values))
    return np.frombuffer(array.array("d", values)).reshape(shape)


def _stacked_one_by_one(
    values: Any, name: str, place: Place, shape: tuple[int, ...] | None
) -> Floats:
    given = [
        i
        for i, value in enumerate(values)
        if not (value is None or (isinstance(value, int | float | np.number) and value == 0))
    ]
    block = _real_array([values[i] for i in given]) if given else np.zeros((0, *(shape or ())))
    if block is None or (shape is not None and block.shape[1:] != shape):
        rows = [_one_value(values[i], name, place, i) for i in given]
        expected = rows[0].shape if shape is None else shape
        for i, row in zip(given, rows, strict=True):
            if row.shape != expected:
                model = f"that of {place(given[0])} has" if shape is None else "the others have"
                raise MarkovGraphError(
                    f"The {name} of {place(i)} has the shape {row.shape}, but {model} the shape "
                    f"{expected}. Give it one shape everywhere."
                )
        block = np.array(rows)
    result = np.zeros((len(values), *block.shape[1:]))
    result[given] = block
    return result


def _one_value(value: Any, name: str, place: Place, i: int) -> Floats:
    try:
        entries = np.array(value, object)
        return np.array(array.array("d", entries.ravel().tolist())).reshape(entries.shape)
    except (TypeError, ValueError, OverflowError):
        raise MarkovGraphError(
            f"The {name} of {place(i)} is {label(value)}. Give a real number, a vector, or a "
            "(species, dims) array."
        ) from None


def _observable(edges: Edges) -> tuple[Floats | None, Floats | None, tuple[int, ...]]:
    count, name = len(edges.source), edges.observable_name
    if edges.displacement is None:
        if edges.covariance is not None:
            raise MarkovGraphError(f"There is a covariance but no {name}. Give both, or neither.")
        return None, None, ()
    _check_length(edges.displacement, name, count, "edge")
    displacement = stacked(edges.displacement, name, edges.place)
    shape = displacement.shape[1:]
    if len(shape) > 2 or 0 in shape:
        raise MarkovGraphError(
            f"The {name} of an edge has the shape {shape}. Give a number, a vector, or a "
            "(species, dims) array."
        )
    width = math.prod(shape)
    covariance = None if edges.covariance is None else _covariances(edges, shape)
    return displacement.reshape(count, width), covariance, shape


def _covariances(edges: Edges, shape: tuple[int, ...]) -> Floats | None:
    count, width, name = len(edges.source), math.prod(shape), f"{edges.observable_name}_covariance"
    _check_length(edges.covariance, name, count, "edge")
    values = stacked(edges.covariance, name, edges.place)
    if not values.any():
        return None
    if values.shape[1:] not in ((width, width), shape + shape):
        edge = int(np.argmax(values.reshape(count, -1).any(axis=1)))
        raise MarkovGraphError(
            f"The {name} of {edges.place(edge)} has the shape {values.shape[1:]}. "
            f"An observable of shape {shape} needs {(width, width)}."
        )
    values = values.reshape(count, width, width)
    # Leave room for entries that were rounded when they were saved.
    slack = 1e-4 * np.abs(values).max(axis=(1, 2))
    skew = np.abs(values - values.transpose(0, 2, 1)).max(axis=(1, 2))
    faulty = (skew > slack) | (np.linalg.eigvalsh(values)[:, 0] < -slack - 1e-300)
    if faulty.any():
        edge = int(np.argmax(faulty))
        raise MarkovGraphError(
            f"The {name} of {edges.place(edge)} is {values[edge].tolist()}. "
            "A covariance must be symmetric, with no negative variance in any direction."
        )
    return values


def _holding_times(edges: Edges, total: Floats) -> Floats:
    def place(i: int) -> str:
        return f"state {label(edges.states[i])}"

    with np.errstate(divide="ignore", over="ignore"):
        times = 1 / total
    if edges.holding_time is not None:
        _check_length(edges.holding_time, "holding_time", len(total), "state")
        own = real_numbers(edges.holding_time, "holding_time", place)
        faulty = (own < 0) | (np.isinf(own) & (total > 0))
        if faulty.any():
            i = int(np.argmax(faulty))
            raise MarkovGraphError(
                f"The holding_time of {place(i)} is {own[i]:g}. It must be finite and not negative."
            )
        times = np.where(np.isnan(own) | (total == 0), times, own)
    beyond = np.isinf(total) | (np.isinf(times) & (total > 0))
    if beyond.any():
        i = int(np.argmax(beyond))
        raise MarkovGraphError(
            f"The rates out of {place(i)} sum to {total[i]:g}, so its holding time is beyond the "
            "range of a double. Choose another unit of time."
        )
    return times


def _time_step(edges: Edges, holding_time: Floats) -> float | None:
    """Return the time step, if every step does take that long. A graph may have been edited."""
    step = edges.time_step
    if not (isinstance(step, int | float | np.number) and 0 < step < math.inf):
        return None
    off = np.isfinite(holding_time) & (np.abs(holding_time - step) > _STEP_ROUNDING * step)
    if not off.any():
        return float(step)
    i = int(np.argmax(off))
    warnings.warn(
        f"The graph's time_step is {step:g}, but a step from state {label(edges.states[i])} takes "
        f"{holding_time[i]:g}, so it was taken to be in continuous time. Add self-loops until the "
        "rates out of each state sum to 1 / time_step, or delete G.graph['time_step'].",
        stacklevel=6,
    )
    return None


def _log_weights(edges: Edges) -> Floats | None:
    if edges.log_weight is None:
        return None
    return stacked(edges.log_weight, LOG_WEIGHT, lambda i: f"state {label(edges.states[i])}", ())


def checked_species(species: Any, shape: tuple[int, ...]) -> tuple[str, ...] | None:
    """Check that the names fit the first axis of an observable."""
    if species is None:
        return None
    names = (species,) if isinstance(species, str) else tuple(map(str, species))
    count = shape[0] if shape else 1
    if len(names) != count or len(set(names)) != count:
        raise MarkovGraphError(
            f"species is {names}, but an observable of shape {shape} needs {count} different "
            "names, one for each entry of its first axis."
        )
    return names
