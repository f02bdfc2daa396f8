"""Rate, generator and stochastic matrices, dense or sparse, as edges."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from markovgraph._support.types import Floats, Ints, State
from markovgraph.errors import MarkovGraphError
from markovgraph.network.edges import Edges, checked_rates, distinct_states
from markovgraph.network.wording import label

_KINDS = ("auto", "rate", "generator", "stochastic")
_TRANSPOSE = "Rows must be the source states: transpose it, as in Network.from_matrix(matrix.T)"


def edges_from_matrix(
    matrix: Any, kind: str, states: Sequence[State] | None, time_step: float, tolerance: float
) -> Edges:
    """List the entries of a matrix as edges. `Network.from_matrix` describes the arguments."""
    if kind not in _KINDS:
        raise MarkovGraphError(f"kind is {kind!r}. Give one of {_KINDS}.")
    if not 0 < time_step < math.inf:
        raise MarkovGraphError(f"time_step is {time_step}. Give a positive, finite time.")
    count, row, column, value = _entries(matrix)
    states = range(count) if states is None else distinct_states(states)
    if len(states) != count:
        raise MarkovGraphError(
            f"The matrix has {count:,} rows, but states has {len(states):,} names. Give one a row."
        )
    edges = Edges(states, row, column, value)
    diagonal = row == column
    checked_rates(np.where(diagonal, np.abs(value), value), edges.place)
    if kind == "generator" or (kind == "auto" and (value < 0).any()):
        edges = _from_generator(edges, tolerance)
    elif kind == "stochastic" or (kind == "auto" and _sums_to_one(edges, tolerance)):
        return _from_stochastic(edges, time_step, tolerance)
    if time_step != 1:
        raise MarkovGraphError(
            f"time_step is {time_step}, but this matrix holds rates. Leave time_step out, or give "
            "a stochastic matrix, whose rows sum to one."
        )
    return edges


def _entries(matrix: Any) -> tuple[int, Ints, Ints, Floats]:
    sparse = hasattr(matrix, "tocoo")
    try:
        if not sparse:
            matrix = np.asarray(matrix)
            if matrix.dtype.kind == "O":
                matrix = matrix.astype(float)
    except (TypeError, ValueError):
        raise MarkovGraphError(
            "The matrix is not a table of numbers. Give rows of equal length."
        ) from None
    if matrix.dtype.kind not in "fiub":
        raise MarkovGraphError(f"The matrix holds {matrix.dtype} values. Give real numbers.")
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise MarkovGraphError(
            f"The matrix has the shape {matrix.shape}. Give a square one, or use "
            "Network.from_edges for a list of edges."
        )
    if sparse:
        entries = matrix.astype(float).tocsr().tocoo()
        entries.sum_duplicates()
        row, column, value = entries.row, entries.col, entries.data
    else:
        row, column = np.nonzero(matrix)
        value = matrix[row, column]
    return matrix.shape[0], row.astype(np.int64), column.astype(np.int64), value.astype(float)


def _sums(edges: Edges, ends: Ints, values: Floats) -> Floats:
    return np.bincount(ends, values, len(edges.states)).astype(float, copy=False)


def _from_generator(edges: Edges, tolerance: float) -> Edges:
    def unbalanced(ends: Ints) -> np.ndarray:
        size = _sums(edges, ends, np.abs(edges.rate) / 2)
        return np.abs(_sums(edges, ends, edges.rate)) > tolerance * size

    rows = unbalanced(edges.source)
    if rows.any():
        if not unbalanced(edges.target).any():
            raise MarkovGraphError(
                f"This generator's columns sum to zero, and its rows do not. {_TRANSPOSE}."
            )
        i = int(np.argmax(rows))
        raise MarkovGraphError(
            f"The row of state {label(edges.states[i])} sums to "
            f"{_sums(edges, edges.source, edges.rate)[i]:g}, but a generator's rows sum to zero. "
            "Add a state for what is lost, set the diagonal to zero to use the other entries as "
            "rates, or raise tolerance= if they were rounded."
        )
    kept = edges.source != edges.target
    return Edges(edges.states, edges.source[kept], edges.target[kept], edges.rate[kept])


def _off_one(edges: Edges, ends: Ints, tolerance: float) -> np.ndarray:
    return np.abs(_sums(edges, ends, edges.rate) - 1) > tolerance


def _sums_to_one(edges: Edges, tolerance: float) -> bool:
    return any(not _off_one(edges, ends, tolerance).any() for ends in (edges.source, edges.target))


def _from_stochastic(edges: Edges, time_step: float, tolerance: float) -> Edges:
    rows = _off_one(edges, edges.source, tolerance)
    totals = _sums(edges, edges.source, edges.rate)
    if rows.any():
        if not _off_one(edges, edges.target, tolerance).any():
            raise MarkovGraphError(
                f"This matrix's columns sum to one, and its rows do not. {_TRANSPOSE}. "
                "If it holds rates, pass kind='rate'."
            )
        i = int(np.argmax(rows))
        raise MarkovGraphError(
            f"The row of state {label(edges.states[i])} sums to {totals[i]:g}, but a stochastic "
            "matrix's rows sum to one. Raise tolerance= if it was rounded, or pass kind='rate'."
        )
    # Rows are not rescaled: a rate matrix whose rows happen to sum to nearly one keeps its rates.
    return edges._replace(rate=edges.rate / time_step)
