"""Matrices of rates, probabilities or counts, dense or sparse, as edges."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from markovgraph._support.types import Bools, Floats, Ints, State
from markovgraph.errors import MarkovGraphError
from markovgraph.network.counts import reversible_estimate
from markovgraph.network.edges import Edges, checked_rates
from markovgraph.network.matrix_entries import matrix_entries
from markovgraph.network.wording import label

TOLERANCE = 1e-4
"""By how much a row's sum may be off, by default, whatever the digits of its entries."""
_KINDS = ("auto", "rate", "generator", "stochastic", "counts")
_TRANSPOSE = "Rows must be the source states: transpose it, as in Network.from_matrix(matrix.T)"
_MOST_ROUNDING = 0.05
"""A row that misses one by more than this is not taken for rounded probabilities."""
_FEWEST_COUNTS = 10
"""Whole numbers below this, with no diagonal, are the rates of a small example."""


def edges_from_matrix(
    matrix: Any, kind: str, states: Sequence[State] | None, time_step: float, tolerance: float
) -> Edges:
    """List the entries of a matrix as edges. `Network.from_matrix` describes the arguments."""
    if kind not in _KINDS:
        raise MarkovGraphError(f"kind is {kind!r}. Give one of {_KINDS}.")
    if not (isinstance(time_step, int | float | np.number) and 0 < time_step < math.inf):
        raise MarkovGraphError(f"time_step is {time_step!r}. Give a positive, finite time.")
    edges = matrix_entries(matrix, states, fill=kind == "counts")
    signed = (edges.source == edges.target) & (kind in ("auto", "generator"))
    checked_rates(np.where(signed, np.abs(edges.rate), edges.rate), edges.place)
    if kind == "auto":
        kind = _guessed_kind(edges, tolerance, time_step != 1)
    if kind == "counts":
        return _in_discrete_time(reversible_estimate(edges), time_step)
    if kind == "stochastic":
        _require_stochastic(edges, tolerance)
        return _in_discrete_time(edges, time_step)
    if kind == "generator":
        edges = _from_generator(edges, tolerance)
    if time_step != 1:
        raise MarkovGraphError(
            f"time_step is {time_step}, but this matrix holds rates. Leave time_step out, or give "
            "probabilities or counts."
        )
    return edges


def _guessed_kind(edges: Edges, tolerance: float, has_step: bool) -> str:
    """Tell what a matrix holds. A diagonal is the clue: rates seldom have a positive one."""
    if (edges.rate < 0).any():
        return "generator"
    stays = (edges.source == edges.target).any()
    sums = [_sums(edges, ends, edges.rate) for ends in (edges.source, edges.target)]
    slack = _rounding(edges, tolerance)
    rounded = len(edges.rate) and any(not _off_one(totals, slack).any() for totals in sums)
    if rounded and (stays or has_step):
        _warn_of_loss(edges, sums[0], tolerance)
        return "stochastic"
    if any((np.abs(totals - 1) <= tolerance).all() for totals in sums):
        _require_stochastic(edges, tolerance)
        _warn_of_guess(
            "The rows of this matrix sum to one, so it was taken for the probabilities of a chain "
            "in discrete time. Give kind='stochastic' to confirm that, or kind='rate'."
        )
        return "stochastic"
    if has_step:
        row = int(np.argmax(_off_one(sums[0], slack)))
        raise MarkovGraphError(
            f"time_step is given, but this matrix holds rates, as it seems: the row of state "
            f"{label(edges.states[row])} sums to {sums[0][row]:g}, not to one. Give kind='counts' "
            "for counts, raise tolerance= for rounded probabilities, or leave time_step out."
        )
    if stays or (rounded and sums[0].all()) or _looks_counted(edges, *sums):
        _warn_of_guess(
            f"This matrix was taken for rates: its rows sum to between {sums[0].min():g} and "
            f"{sums[0].max():g}{', and it has a diagonal' if stays else ''}. Give kind='rate' to "
            "confirm that, kind='counts' for counts of transitions, or kind='stochastic' for "
            "probabilities."
        )
    return "rate"


def _looks_counted(edges: Edges, leaving: Floats, entering: Floats) -> bool:
    """A trajectory leaves each state as often as it enters, which rates do only by symmetry."""
    if (
        edges.rate.max(initial=0) < _FEWEST_COUNTS
        or edges.rate.max() > 1e9
        or (edges.rate % 1).any()
    ):
        return False
    if not (np.abs(leaving - entering) <= np.maximum(1, 0.02 * leaving)).all():
        return False
    forth, back = np.lexsort((edges.target, edges.source)), np.lexsort((edges.source, edges.target))
    return bool(np.ptp(leaving)) and not np.array_equal(edges.rate[forth], edges.rate[back])


def _warn_of_loss(edges: Edges, totals: Floats, tolerance: float) -> None:
    """Warn of a row that lacks more than the rounding of the entries that it shows."""
    shown = np.bincount(edges.source, minlength=len(totals)) * _last_place(edges, tolerance) / 2
    short = _off_one(totals, np.maximum(tolerance, shown + 1e-7))
    if short.any() and not _off_one(totals, _rounding(edges, tolerance)).any():
        row = int(np.argmax(short))
        _warn_of_guess(
            f"This matrix was taken for rounded probabilities, and each row was scaled to sum to "
            f"one. That of state {label(edges.states[row])} sums to {totals[row]:g}. Give "
            "kind='stochastic' to confirm that, or add a state for what is lost.",
            stacklevel=6,
        )


def _warn_of_guess(message: str, stacklevel: int = 5) -> None:
    warnings.warn(message, stacklevel=stacklevel)


def _sums(edges: Edges, ends: Ints, values: Floats) -> Floats:
    return np.bincount(ends, values, len(edges.states)).astype(float, copy=False)


def _off_one(totals: Floats, slack: float | Floats) -> Bools:
    """An empty row is a dead end, and is not off."""
    return (np.abs(totals - 1) > slack) & (totals > 0)


def _rounding(edges: Edges, tolerance: float) -> float:
    """Return how far the digits that are shown may leave a row's sum from one."""
    worst = len(edges.states) * _last_place(edges, tolerance) / 2
    return max(tolerance, min(worst + 1e-7, _MOST_ROUNDING)) if worst else tolerance


def _last_place(edges: Edges, tolerance: float) -> float:
    """Return the unit of the last decimal shown, or 0 if there are many or the user is strict."""
    # With a fixed number of significant digits, it is the large entries that are rounded most.
    large = edges.rate[edges.rate >= min(0.1, edges.rate.max(initial=0) / 2)]
    if tolerance >= TOLERANCE:
        for decimals in range(2, 6):
            # The margin lets through decimals that were stored in single precision.
            if (np.abs(large - large.round(decimals)) < 1e-7 * large).all():
                return 10.0**-decimals
    return 0.0


def _require_stochastic(edges: Edges, tolerance: float) -> None:
    rows, columns = (_sums(edges, ends, edges.rate) for ends in (edges.source, edges.target))
    for slack in (tolerance, _rounding(edges, tolerance)):
        if not _off_one(rows, slack).any():
            return
        if not _off_one(columns, slack).any():
            raise MarkovGraphError(
                f"This matrix's columns sum to one, and its rows do not. {_TRANSPOSE}. "
                "If it holds rates, pass kind='rate'."
            )
    i = int(np.argmax(_off_one(rows, slack)))
    raise MarkovGraphError(
        f"The row of state {label(edges.states[i])} sums to {rows[i]:g}, but a stochastic matrix's "
        "rows sum to one. Raise tolerance= if it was rounded, or pass kind='rate' or kind='counts'."
    )


def _in_discrete_time(edges: Edges, time_step: float) -> Edges:
    """Scale each row so that a step takes exactly `time_step`. That keeps a chain reversible."""
    totals = _sums(edges, edges.source, edges.rate)
    totals[np.abs(totals - 1) < 1e-15] = 1
    return edges._replace(rate=edges.rate / totals[edges.source] / time_step, time_step=time_step)


def _from_generator(edges: Edges, tolerance: float) -> Edges:
    def unbalanced(ends: Ints) -> Bools:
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
