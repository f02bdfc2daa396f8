"""Logs of sums as NumPy arrays, in memory or in an .npy file that is read a block at a time."""

import math
import os
import tokenize
from collections.abc import Callable, Iterator, Sequence
from typing import BinaryIO, NamedTuple

import numpy as np

from markovgraph._parsing.text import FilePath, open_bytes
from markovgraph._support.types import Floats, Ints
from markovgraph.errors import MarkovGraphError
from markovgraph.estimation.events.checks import WHAT_A_LOG_NEEDS
from markovgraph.estimation.events.runs import RunTracker
from markovgraph.estimation.events.summed import RowChecker, rows_per_block

_MAGIC = np.lib.format.MAGIC_PREFIX
_FIELDS = ("rate", "drift", "square", "displacement")
_LAYOUT = (
    "A log of sums has a row for each step: the rate, the k entries of the drift, the k² of the "
    "square and the k of the displacement. That makes 4, 9 or 16 columns for k = 1, 2 or 3, and "
    f"one more in front may number the runs. Or give a structured array with the fields {_FIELDS}."
)


class ArrayLog:
    """Turns an array into rows of sums. `read` gives the array's rows between two indices."""

    def __init__(
        self,
        name: str,
        shape: tuple[int, ...],
        dtype: np.dtype,
        read: Callable[[int, int], np.ndarray],
        species: Sequence[str] | None = None,
    ) -> None:
        self._name, self._read = name, read
        found = _structured_shape(shape, dtype) if dtype.names else _plain_shape(shape, dtype)
        if found is None:
            raise MarkovGraphError(
                f"{name} holds an array of the shape {shape} and the type {dtype}. {_LAYOUT} "
                f"{WHAT_A_LOG_NEEDS}"
            )
        count = 1 if isinstance(species, str | None) else len(species)
        if species and found and not dtype.names and found[0] % count == 0:
            found = count, found[0] // count
        self.shape, self._count = found, shape[0]

    def __iter__(self) -> Iterator[tuple[Floats, Ints]]:
        """Yield rows, with their positions in their runs."""
        width, tracker = math.prod(self.shape), RunTracker()
        checker, size = RowChecker(width), rows_per_block(width)
        for first in range(0, self._count, size):

            def error(row: int, problem: str, first: int = first) -> MarkovGraphError:
                return MarkovGraphError(f"{self._name}, row {first + row} (from 0): {problem}")

            rows, run, step = _split(self._read(first, min(first + size, self._count)), width)
            checker.check(rows, error)
            if run is None and step is None:
                yield rows, np.arange(first, first + len(rows))
                continue
            runs = np.zeros(len(rows), int) if run is None else tracker.runs(run, error)
            yield rows, tracker.positions(runs, step, error)


def _plain_shape(shape: tuple[int, ...], dtype: np.dtype) -> tuple[int, ...] | None:
    if len(shape) != 2 or dtype.kind not in "fiu":
        return None
    width = math.isqrt(shape[1]) - 1
    if width < 1 or shape[1] - (width + 1) ** 2 > 1:
        return None
    return (width,) if width > 1 else ()


def _structured_shape(shape: tuple[int, ...], dtype: np.dtype) -> tuple[int, ...] | None:
    if len(shape) != 1 or dtype.hasobject or not set(_FIELDS) <= set(dtype.names or ()):
        return None
    fields = [dtype[name] for name in _FIELDS]
    width = math.prod(found := fields[-1].shape)
    sizes = [math.prod(field.shape) for field in fields]
    numeric = all(field.base.kind in "fiu" for field in fields)
    counters = [dtype[name] for name in ("run", "step") if name in (dtype.names or ())]
    numeric &= all(counter.kind in "fiu" for counter in counters)
    fits = width and len(found) <= 2 and sizes == [1, width, width * width, width]
    return found if numeric and fits else None


def _split(block: np.ndarray, width: int) -> tuple[Floats, np.ndarray | None, Floats | None]:
    """Return the rows of sums, and the run and the step of each if the log has them."""
    if names := block.dtype.names:
        rows = np.hstack([block[name].reshape(len(block), -1) for name in _FIELDS])
        run = block["run"] if "run" in names else None
        step = block["step"].astype(float) if "step" in names else None
    else:
        rows, step = block[:, -((width + 1) ** 2) :], None
        run = block[:, 0] if rows.shape != block.shape else None
    return np.require(rows, float, ["C", "W", "A", "E"]), run, step


def is_npy(path: FilePath) -> bool:
    """Whether a file starts as NumPy's do."""
    with open_bytes(path) as file:
        return file.read(len(_MAGIC)) == _MAGIC


class NpyHeader(NamedTuple):
    """What an .npy file says of its array."""

    shape: tuple[int, ...]
    by_columns: bool
    dtype: np.dtype

    @classmethod
    def read(cls, path: FilePath, file: BinaryIO) -> "NpyHeader":
        """Read it, and leave the file at the first row."""
        formats = np.lib.format
        try:
            old = formats.read_magic(file) == (1, 0)
            found = (formats.read_array_header_1_0 if old else formats.read_array_header_2_0)(file)
            if min(found[0], default=0) < 0:
                raise ValueError(f"the shape is {found[0]}")
        except (ValueError, TypeError, SyntaxError, tokenize.TokenError) as error:
            raise MarkovGraphError(
                f"The header of {path} cannot be read: {error}. Write the file again."
            ) from None
        return cls(*found)


def holds_sums(path: FilePath) -> bool:
    """Tell an .npy log from a matrix of rates, which is square."""
    with open_bytes(path) as file:
        shape, _, dtype = NpyHeader.read(path, file)
    return bool(dtype.names) or (_plain_shape(shape, dtype) is not None and shape[0] != shape[1])


def npy_log(
    path: FilePath, file: BinaryIO, species: Sequence[str] | None
) -> tuple[ArrayLog, int | None]:
    """Return the log in an open file, and the row at which it is cut off, if it is."""
    shape, by_columns, dtype = NpyHeader.read(path, file)
    start, row_bytes = file.tell(), math.prod(shape[1:]) * dtype.itemsize
    by_columns = by_columns and len(shape) == 2

    def read(first: int, end: int) -> np.ndarray:
        block = np.empty((end - first, *shape[1:]), dtype, order="F" if by_columns else "C")
        for index, part in enumerate(block.T if by_columns else [block]):
            file.seek(start + (index * shape[0] + first) * part.strides[0])
            file.readinto(part.view(np.uint8))  # type: ignore[attr-defined]
        return block

    log = ArrayLog(str(path), shape, dtype, read, species)
    stored, promised = os.fstat(file.fileno()).st_size - start, shape[0] * row_bytes
    if stored == promised:
        return log, None
    if stored > promised or by_columns:
        raise MarkovGraphError(
            f"{path} has {stored:,} bytes of data, where the {shape[0]:,} steps in its header take "
            f"{promised:,}. Write one array to the file, with its true shape in the header."
        )
    whole = stored // row_bytes
    return ArrayLog(str(path), (whole, *shape[1:]), dtype, read, species), whole
