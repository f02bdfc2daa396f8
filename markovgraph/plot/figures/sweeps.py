"""A sweep's coefficients against composition."""

import itertools
import math
import os
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from markovgraph.errors import MarkovGraphError
from markovgraph.plot import palette
from markovgraph.plot.figures.axes import (
    LINE_COLORS,
    MARKERS,
    STANDARD_ERRORS,
    add_legend,
    axes_or_new,
    spans_decades,
)
from markovgraph.plot.figures.gas_sweeps import gas_sweep

Row = Mapping[str, Any]
_AXIS_NAMES = {
    "variance_reduction": "variance reduction η",
    "control_variate": "control variate c*",
    "correlation_ratio": "correlation ratio φ",
}


def sweep(
    rows: str | os.PathLike[str] | Iterable[Row] | Any,
    coefficients: str | Sequence[str] | None = None,
    *,
    x: str | None = None,
    y: str = "value",
    per_atom: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Plot a sweep against composition, or that of a gas against temperature, with 95% error bars.

    Each size, lattice and set of rates has its own line. A point that raised a warning is hollow,
    and an upper bound is a triangle that points down.

    Parameters
    ----------
    rows : Sweep, path-like or iterable of dict
        The sweep, its CSV file, or its rows.
    coefficients : str or sequence of str, optional
        Those to show. For alloys they are such as ``["B", "A+B"]``, and by default each species.
        For gases they are methods of `Transport`, such as "haven_ratio"; by default σT against
        temperature, and the collective and tracer D against anything else.
    x : str, optional
        A column: by default the composition, or else the setting that varies. For a gas,
        "temperature" gives an Arrhenius plot with the activation energy, and is the default if it
        varies.
    y : str, optional
        A column: by default the best estimate. A gas has "xx", "yy" and "zz" too.
    per_atom : bool
        Divide an alloy's D by the concentration, which gives D*.
    ax : matplotlib.axes.Axes, optional
        By default that of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import markovgraph as mg
    >>> rows = [
    ...     {"coefficient": "B", "solute_fraction": 0.1, "value": 0.13, "error": 0.01},
    ...     {"coefficient": "B", "solute_fraction": 0.5, "value": 453.0, "error": 4.0},
    ... ]
    >>> mg.plot.sweep(rows).get_yscale()
    'log'
    """
    table = _table(rows)
    if "filling" in table[0]:
        return gas_sweep(table, coefficients, x, y, ax)
    settings = [c for c in table[0] if c in ("lattice", "size") or c.startswith("rate_")]
    varying = [column for column in settings if len({row.get(column) for row in table}) > 1]
    x = x or _default_x(table, varying)
    for column in ["coefficient", x, y] + ["concentration"] * per_atom:
        if any(column not in row for row in table):
            raise MarkovGraphError(f"The sweep has no column {column!r}. It has {list(table[0])}.")
    names = _coefficient_names(table, coefficients)
    series = defaultdict(list)
    for name in names:
        for row in (row for row in table if row["coefficient"] == name):
            others = (c for c in varying if c != x)
            series[name, ", ".join(_setting(c, row[c]) for c in others)].append(row)

    ax = axes_or_new(ax)
    groups = list(dict.fromkeys(group for _, group in series))
    symbol = "D*" if per_atom else "D"
    shown = []
    for (name, group), points in series.items():
        rank = groups.index(group) if len(groups) > 1 else names.index(name)
        marker = MARKERS[(names.index(name) if len(names) > 1 else rank) % len(MARKERS)]
        label = f"{symbol}({name})" + (f", {group}" if group else "")
        color = LINE_COLORS[rank % len(LINE_COLORS)]
        shown.append(_plot_series(ax, points, x, y, per_atom, label, color=color, marker=marker))
    _explain_marks(ax, list(itertools.chain(*series.values())))
    if spans_decades(np.concatenate(shown)):
        ax.set_yscale("log", nonpositive="mask" if 0 in np.concatenate(shown) else "clip")
    if x.startswith("rate_") and spans_decades([row[x] for row in table]):
        ax.set_xscale("log")
    ax.set_xlabel(x.replace("_", " "), parse_math=False)
    ax.set_ylabel(
        _AXIS_NAMES.get(y, symbol if y == "value" else f"{symbol}, {y}"), parse_math=False
    )
    if len(series) > 6:
        add_legend(ax, loc="center left", bbox_to_anchor=(1, 0.5))
    else:
        add_legend(ax)
    return ax


def _table(rows: Any) -> list[Row]:
    if isinstance(rows, str | os.PathLike):
        from markovgraph.models.sweep_file import read_sweep

        rows = read_sweep(rows)
    rows = getattr(rows, "rows", rows)
    table = list(rows) if isinstance(rows, Iterable) else []
    if not table or not all(isinstance(row, Mapping) for row in table):
        raise MarkovGraphError(
            "There are no rows to plot. Give a sweep, its rows, or its CSV file."
        )
    return table


def _default_x(table: Sequence[Row], varying: Sequence[str]) -> str:
    """Choose the composition, unless each line would then have one point."""
    lines = {tuple(row.get(column) for column in varying) for row in table}
    points = {tuple(row.get(column) for column in ["solute_fraction", *varying]) for row in table}
    return varying[-1] if varying and len(points) == len(lines) else "solute_fraction"


def _coefficient_names(table: Sequence[Row], wanted: str | Sequence[str] | None) -> list[str]:
    known = list(dict.fromkeys(row["coefficient"] for row in table))
    if not wanted:
        return [name for name in known if not set(name) & set(",+")] or known
    names = [wanted] if isinstance(wanted, str) else list(wanted)
    for name in names:
        if name not in known:
            raise MarkovGraphError(f"The sweep has no coefficient {name!r}. Give some of {known}.")
    return names


def _setting(column: str, value: Any) -> str:
    if column.startswith("rate_"):
        return f"ν({column.removeprefix('rate_')}) = {palette.number_text(value)}"
    return f"size {value}" if column == "size" else str(value)


def _plot_series(
    ax: Axes, rows: list[Row], x: str, y: str, per_atom: bool, label: str, color: str, marker: str
) -> np.ndarray:
    """Plot one line with its error bars and marks, and return its values."""
    try:
        rows = sorted(rows, key=lambda row: float(row[x]))
        places = np.array([float(row[x]) for row in rows])
    except ValueError:  # Lattices, and sizes such as "16x8", are categories.
        places = np.array([str(row[x]) for row in rows])
    error_column = "error" if y == "value" else f"{y}_error"
    divisor = np.array([(row["concentration"] or math.nan) if per_atom else 1 for row in rows])
    values = np.array([row[y] for row in rows], dtype=float) / divisor
    errors = np.array([row.get(error_column, math.nan) for row in rows], dtype=float) / divisor
    values[np.isinf(values)], errors[np.isinf(errors)] = math.nan, math.nan
    ax.errorbar(places, values, STANDARD_ERRORS * errors, fmt="none", color=color, linewidth=1)
    ax.plot(places, values, color=color, linewidth=1.2 * (len(set(places)) == len(places)))
    ax.plot([], [], color=color, linewidth=1.2, marker=marker, markersize=4.5, label=label)
    for row, place, value in zip(rows, places, values, strict=True):
        shape = "v" if row.get("upper_bound") else marker
        face = "white" if row.get("warnings") else color
        ax.plot([place], [value], shape, color=color, markerfacecolor=face, markersize=4.5)
    return values


def _explain_marks(ax: Axes, rows: Sequence[Row]) -> None:
    if any(row.get("warnings") for row in rows):
        ax.plot([], [], "o", color="0.3", markerfacecolor="white", markersize=4.5, label="in doubt")
    if any(row.get("upper_bound") for row in rows):
        ax.plot([], [], "v", color="0.3", markersize=4.5, label="upper bound")
