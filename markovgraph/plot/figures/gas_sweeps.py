"""A gas's coefficients against temperature or filling."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from markovgraph.errors import MarkovGraphError
from markovgraph.models.crystals.arrhenius import BOLTZMANN
from markovgraph.models.gas.activation import fit_law, lines, thermal_values
from markovgraph.models.gas.quantities import TENSORS, TITLES, title, value_text
from markovgraph.plot import palette
from markovgraph.plot.figures.axes import (
    LINE_COLORS,
    MARKERS,
    STANDARD_ERRORS,
    add_legend,
    axes_or_new,
    mark_temperatures,
    spans_decades,
)

Row = Mapping[str, Any]


def gas_sweep(
    table: list[Row], wanted: str | Sequence[str] | None, x: str | None, y: str, ax: Axes | None
) -> Axes:
    """Plot the rows of a gas's sweep, as `sweep` describes."""
    varying = [c for c in ("temperature", "filling", "size") if _varies(table, c)]
    x = x or [*varying, "filling"][0]
    for column in (x, y):
        if column not in table[0]:
            raise MarkovGraphError(f"The sweep has no column {column!r}. It has {list(table[0])}.")
    table = [row for row in table if math.isfinite(row[y])]
    names = _coefficients(table, wanted, x)
    found = lines((row for name in names for row in table if row["coefficient"] == name), x)
    thermal = x == "temperature" and set(names) <= set(TENSORS)
    kelvin = math.isclose(table[0]["boltzmann"], BOLTZMANN, rel_tol=1e-3)

    ax, shown = axes_or_new(ax), []
    labels = [_labels(line[0], [c for c in varying if c != x], kelvin) for line in found]
    kinds, settings = (list(dict.fromkeys(part)) for part in zip(*labels, strict=True))
    for line, (kind, setting) in zip(found, labels, strict=True):
        rank = settings.index(setting) if len(settings) > 1 else kinds.index(kind)
        look: dict[str, Any] = {"color": LINE_COLORS[rank % len(LINE_COLORS)], "linewidth": 1.2}
        words = [kind] * (len(kinds) > 1 or not (setting or thermal)) + [setting]
        line.sort(key=lambda row: (len(row[x]), row[x]) if isinstance(row[x], str) else row[x])
        places = np.array([row[x] for row in line])
        error = "error" if y == "value" else f"{y}_error"
        values, errors = np.array([[row[y], row.get(error, math.nan)] for row in line]).T
        curve = values
        if thermal:
            values, errors = curve, _ = thermal_values(line, y)
            if law := fit_law(line, y):
                curve = law.prefactor * np.exp(-law.energy / (line[0]["boltzmann"] * places))
                energy = value_text(law.energy.value, law.energy.error)
                words.append(f"Eₐ = {energy}{' eV' * kelvin}")
            places = (1000 if kelvin else 1) / places
        ax.plot(places, curve, **look)
        ax.errorbar(places, values, STANDARD_ERRORS * errors, fmt="none", **look)
        look |= {"marker": MARKERS[kinds.index(kind) % len(MARKERS)], "markersize": 4.5}
        ax.plot([], [], label=", ".join(filter(None, words)) or kind, **look)
        for row, place, value in zip(line, places, values, strict=True):
            ax.plot(place, value, markerfacecolor="white" if row["warnings"] else None, **look)
        shown += values.tolist()
    if any(row["warnings"] for line in found for row in line):
        ax.plot([], [], "o", color="0.3", markerfacecolor="white", markersize=4.5, label="in doubt")

    if spans_decades(shown) or (thermal and min(shown) > 0):
        ax.set_yscale("log", nonpositive="clip")
    inverse = "1000 / T (1/K)" if kelvin else "1 / T"
    ax.set_xlabel(inverse if thermal else x.replace("_", " "), parse_math=False)
    ax.set_ylabel(_axis_name(found[0][0], y, thermal, kelvin), parse_math=False)
    if thermal and kelvin:
        mark_temperatures(ax)
    if len(found) > 4:
        add_legend(ax, loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=1 if thermal else 2)
    else:
        ax.margins(y=0.13)  # Room for a line of legend, whatever the shape of the curve
        add_legend(ax)
    return ax


def _varies(table: Sequence[Row], column: str) -> bool:
    return len({str(row[column]) for row in table}) > 1


def _coefficients(table: Sequence[Row], wanted: str | Sequence[str] | None, x: str) -> list[str]:
    known = list(dict.fromkeys(row["coefficient"] for row in table))
    if not wanted:
        conducts = x == "temperature" and "conductivity" in known
        wanted = (
            ["conductivity"] if conducts else [n for n in ("collective", "tracer") if n in known]
        )
    names = [wanted] if isinstance(wanted, str) else list(wanted)
    if missing := [name for name in names or ["collective"] if name not in known]:
        raise MarkovGraphError(f"The sweep has no value of {missing[0]!r}. Give some of {known}.")
    if len({(name in TENSORS, name == "conductivity") for name in names}) > 1:
        raise MarkovGraphError(f"{names} have different units. Plot them on separate axes.")
    return names


def _labels(row: Row, others: Sequence[str], kelvin: bool) -> tuple[str, str]:
    """Say what a line shows, and at which settings."""
    words = {
        "temperature": f"{row['temperature']:g} K" if kelvin else f"T = {row['temperature']:g}",
        "filling": f"filling {palette.number_text(row['filling'], 2)}",
        "size": f"size {row['size']}",
    }
    return title(row["coefficient"], row["species"]), ", ".join(words[name] for name in others)


def _axis_name(row: Row, y: str, thermal: bool, kelvin: bool) -> str:
    name, unit = row["coefficient"], row["unit"]
    symbol = "D" if name in TENSORS else TITLES[name]
    if name == "conductivity":
        symbol = "σT" if thermal else "σ"
        unit = unit.replace("S", "S K") if thermal and kelvin else unit
    return symbol + ("" if y == "value" else f", {y}") + (f" ({unit})" if unit else "")
