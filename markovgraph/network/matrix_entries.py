"""The entries of a square matrix and the names of its states, from any kind of array."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from markovgraph._support.types import Bools, Floats, Ints, State
from markovgraph.errors import MarkovGraphError
from markovgraph.network.arrays import distinct_states
from markovgraph.network.edges import Edges
from markovgraph.network.wording import label, some

_PROBABILITY_NOISE = 1e-8
"""Probabilities come from exponentials and eigenvectors of matrices, which lose many digits."""
_TOTALS = {"all", "total", "totals", "sum", "grand total"}


def matrix_entries(matrix: Any, states: Sequence[State] | None, *, fill: bool) -> Edges:
    """List the entries that are not zero, of a dense or sparse matrix or of a pandas DataFrame.

    With `fill`, a DataFrame may lack the row or the column of a state, which is then empty.
    """
    states = None if states is None else distinct_states(states)
    if hasattr(matrix, "columns") and hasattr(matrix, "index"):
        matrix, states = _aligned(matrix, states, fill)
    matrix = matrix if hasattr(matrix, "tocoo") else _dense(matrix)
    if matrix.dtype.kind not in "fiub":
        raise MarkovGraphError(f"The matrix holds {matrix.dtype} values. Give real numbers.")
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise MarkovGraphError(
            f"The matrix has the shape {matrix.shape}. Give a square one, or use "
            "Network.from_edges for a list of edges."
        )
    count = matrix.shape[0]
    states = range(count) if states is None else states
    if len(states) != count:
        raise MarkovGraphError(
            f"The matrix has {count:,} rows, but states has {len(states):,} names. Give one a row."
        )
    if isinstance(matrix, np.ndarray):
        row, column = np.nonzero(matrix)
        value = matrix[row, column].astype(float)
    else:
        entries = matrix.astype(float).tocsr().tocoo()
        entries.sum_duplicates()
        row, column, value = entries.row, entries.col, entries.data
    noise = 1e-6 if matrix.dtype == np.float32 else 1e-12
    kept = (value != 0) & ~_round_off(row, column, value, count, noise)
    edges = Edges(states, row[kept].astype(np.int64), column[kept].astype(np.int64), value[kept])
    _refuse_totals(edges)
    return edges


def _refuse_totals(edges: Edges) -> None:
    """A pivot table ends with the totals of its rows, which would pass for a state."""
    count = len(edges.states)
    for index, name in enumerate(() if isinstance(edges.states, range) else edges.states):
        if index and isinstance(name, str) and name.strip().casefold() in _TOTALS:
            totals = np.bincount(edges.source, edges.rate * (edges.target == index), count)
            if np.allclose(2 * totals, np.bincount(edges.source, edges.rate, count), 1e-2, 0):
                raise MarkovGraphError(
                    f"The column {label(name)} holds the totals of the rows, and is not a state. "
                    "Remove that column and its row."
                )


def _dense(matrix: Any) -> np.ndarray:
    try:
        array = np.asarray(matrix)
        return array.astype(float) if array.dtype.kind == "O" else array
    except (TypeError, ValueError):
        labels = " Make the names of the rows its index." if hasattr(matrix, "columns") else ""
        raise MarkovGraphError(
            f"The matrix is not a table of numbers. Give rows of equal length.{labels}"
        ) from None


def _round_off(row: Ints, column: Ints, value: Floats, count: int, noise: float) -> Bools:
    """Mark the entries that a subtraction left in the place of a zero."""
    negative, diagonal = value < 0, row == column
    if not (negative.any() and np.isfinite(value).all()):
        return np.zeros(len(value), bool)
    # Each row has its own scale, in a stiff matrix.
    largest = np.zeros(count)
    np.maximum.at(largest, row, value)
    probabilities = np.abs(np.bincount(row, value, count) - 1) < 1e-4
    floor = largest * np.where(probabilities, max(noise, _PROBABILITY_NOISE), noise)
    small = negative & (-value <= floor[row])
    if (negative & diagonal & ~small & (largest[row] > 0)).any():
        small &= ~diagonal  # A generator's diagonal is small beside its row if it is transposed.
    # A row of nothing but noise shows itself by having no exit, or a negative one.
    suspect = largest == 0
    suspect[row[negative & ~diagonal & ~small]] = True
    suspect[row[np.abs(value) > noise * largest.max()]] = False
    return small | suspect[row]


def _aligned(
    frame: Any, states: Sequence[State] | None, fill: bool
) -> tuple[np.ndarray, Sequence[State] | None]:
    """Put a DataFrame's columns in the order of its rows, and return its states."""
    values = _dense(frame)
    rows, columns = (list(distinct_states(axis.tolist())) for axis in (frame.index, frame.columns))
    # A CSV file gives an index of numbers under a header of text.
    spelled = {str(name): name for name in rows}
    exact = set(rows)
    columns = [name if name in exact else spelled.get(str(name), name) for name in columns]
    names = list(dict.fromkeys(rows + columns))
    if not len(names) == len(rows) == len(columns):
        numbered = [axis == list(range(len(axis))) for axis in (rows, columns)]
        # The axes of a cross-tabulation have titles, and their numbers are true labels.
        titled = all(getattr(axis, "name", None) for axis in (frame.index, frame.columns))
        unnamed = any(numbered) and not (titled and exact & set(columns))
        if len(rows) == len(columns) and unnamed:
            names = rows = columns = columns if numbered[0] else rows
        elif len(rows) == len(columns) and states is not None and not exact & set(columns):
            return values, states
        elif not (fill and exact & set(columns)):
            odd = [name for name in names if name not in exact & set(columns)]
            raise MarkovGraphError(
                f"The rows and the columns of the DataFrame differ in {some(odd, len(odd))}. Give "
                "both the same names, or pass frame.to_numpy() to match them by position."
            )
    if states is not None and set(states) == set(names):
        names = list(states)
    position = {name: i for i, name in enumerate(names)}
    square = np.zeros((len(names),) * 2, values.dtype)
    square[np.ix_([position[name] for name in rows], [position[name] for name in columns])] = values
    if states is None and names != list(range(len(names))):
        states = tuple(names)
    return square, states
