"""Arrhenius laws, fitted to the rows of a gas's sweep."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from markovgraph._support.types import Floats
from markovgraph.errors import MarkovGraphError
from markovgraph.estimation.measurement import Measurement
from markovgraph.models.gas.quantities import TENSORS

Row = Mapping[str, Any]


class Law(NamedTuple):
    """prefactor · exp(−energy / kT)."""

    energy: Measurement
    prefactor: float


def lines(rows: Iterable[Row], along: str) -> list[list[Row]]:
    """Group the rows that differ only in the column `along`, and what follows from it."""
    grouped = defaultdict(list)
    for row in rows:
        fixed = ["model", "lattice", "size", "coefficient", "species", "temperature"]
        if along == "temperature":
            fixed += [name for name in row if name.startswith("count_")]
        elif along == "size":
            fixed.append("filling")
        grouped[tuple(str(row[name]) for name in fixed if name != along)].append(row)
    return list(grouped.values())


def thermal_values(line: Sequence[Row], column: str = "value") -> tuple[Floats, Floats]:
    """Return what follows an Arrhenius law, with its errors: D, or the conductivity times T."""
    error = "error" if column == "value" else f"{column}_error"
    table = np.array([[row[column], row[error], row["temperature"]] for row in line], float).T
    factor = table[2] if line[0]["coefficient"] == "conductivity" else 1
    return table[0] * factor, table[1] * factor


def fit_law(line: Sequence[Row], column: str = "value") -> Law | None:
    """Fit a straight line to the log against 1/kT, if there are two positive values to fit.

    Points count equally, so that a curved plot's slope does not depend on their errors.
    """
    values, errors = thermal_values(line, column)
    beta = np.array([1 / (row["boltzmann"] * row["temperature"]) for row in line])
    usable = (values > 0) & np.isfinite(beta)
    if len(set(beta[usable])) < 2:
        return None
    beta, logs, errors = beta[usable], np.log(values[usable]), errors[usable] / values[usable]
    spread = beta - beta.mean()
    weights = -spread / (spread @ spread)
    energy = weights @ logs
    misfit = logs - logs.mean() + energy * spread
    scatter = math.sqrt(misfit @ misfit / max(len(beta) - 2, 1) * (weights @ weights))
    error = max(float(np.linalg.norm(weights * errors)), scatter)
    return Law(Measurement(energy, error), math.exp(logs.mean() + energy * beta.mean()))


def activation_energy(rows: Sequence[Row], coefficient: str, where: Row) -> Measurement:
    """Fit the one line of a `coefficient` whose columns have the values `where`."""
    if not rows or "filling" not in rows[0]:
        raise MarkovGraphError("An activation energy needs a sweep of gases over temperature.")
    known = [name for name in TENSORS if any(row["coefficient"] == name for row in rows)]
    if coefficient not in known:
        raise MarkovGraphError(f"The sweep has no {coefficient!r} to fit. Give one of {known}.")
    chosen = [row for row in rows if row["coefficient"] == coefficient]
    for column, wanted in where.items():
        values = list(dict.fromkeys(row.get(column) for row in chosen))
        chosen = [row for row in chosen if column in row and _same(row[column], wanted)]
        if not chosen:
            raise MarkovGraphError(f"No point has {column} {wanted!r}. The sweep has {values}.")
    first, *others = lines(chosen, "temperature")
    if others:
        columns = ("species", "filling", "size", *first[0])
        column = next(name for name in columns if first[0][name] != others[0][0][name])
        raise MarkovGraphError(
            f"The sweep has {1 + len(others)} lines of {coefficient!r}. Pick one, as in "
            f"{column}={first[0][column]!r}."
        )
    if (law := fit_law(first)) is None:
        raise MarkovGraphError(
            f"An activation energy needs a positive {coefficient!r} at two temperatures or more."
        )
    return law.energy


def _same(value: Any, wanted: Any) -> bool:
    """A filling is a ratio of whole numbers, and is asked for as a round one."""
    if isinstance(value, float) and isinstance(wanted, int | float):
        return math.isclose(value, wanted, rel_tol=1e-3, abs_tol=5e-3)
    return str(value) == str(wanted)
