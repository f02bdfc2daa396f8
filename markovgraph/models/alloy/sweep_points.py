"""Alloys as the points of a sweep."""

import inspect
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from markovgraph._support.coefficients import coefficient_names
from markovgraph.estimation.estimate import estimate
from markovgraph.estimation.results import Estimate
from markovgraph.models.alloy.base import Alloy
from markovgraph.models.sweep_file import ALLOY_FORMAT, MEASUREMENTS, Row, alloy_columns
from markovgraph.models.sweep_points import Points, as_text


class AlloyPoints(Points):
    """Each point is an `estimate`, with a row for each coefficient."""

    def columns(self, model: Alloy) -> list[str]:
        return alloy_columns(model.species)

    def identity(self, model: Alloy) -> str:
        return " ".join(map(str, _parameters(model).values()))

    def labels(self, model: Alloy) -> list[tuple[str, str]]:
        return [(name, "") for name in coefficient_names(model.species)]

    def defaults(self) -> dict[str, Any]:
        return {name: p.default for name, p in inspect.signature(estimate).parameters.items()}

    def run(self, model: Alloy, options: Mapping[str, Any]) -> list[Row] | None:
        result = estimate(model, **options)
        if not result.complete:
            return None
        return [_row(model, result, name) for name in coefficient_names(model.species)]


def _parameters(alloy: Alloy) -> Row:
    arguments = alloy._arguments()
    size = "x".join(map(str, np.ravel(arguments["size"])))
    others = {
        name: arguments[name] for name in arguments.keys() - {"size", "rates", "counts", "lattice"}
    }
    return {
        "model": f"{type(alloy).__name__} {as_text(others)}".strip(),
        "lattice": alloy.lattice.name,
        "size": size,
        **{f"count_{name}": count for name, count in alloy.counts.items()},
        **{f"rate_{name}": rate for name, rate in alloy.rates.items()},
    }


def _row(alloy: Alloy, result: Estimate, name: str) -> Row:
    coefficient, shares = result.coefficient(name), alloy.concentrations
    numbers = {
        "solute_fraction": sum(alloy.count_array[1:]) / alloy.count_array.sum(),
        "concentration": math.nan if "," in name else shares.get(name, 1.0),
        "value": coefficient.value,
        "error": coefficient.error,
    }
    for part in MEASUREMENTS:
        measurement = getattr(coefficient, part)
        numbers |= {part: measurement.value, f"{part}_error": measurement.error}
    return {
        **_parameters(alloy),
        **{key: float(x) if math.isfinite(x) else math.nan for key, x in numbers.items()},
        "coefficient": name,
        "method": result.method,
        "corrector": result.corrector or "",
        "trajectories": result.trajectories,
        "steps": result.steps,
        "draws": result.draws,
        "upper_bound": result.upper_bound,
        "warnings": " ".join(result.warnings),
        "format": ALLOY_FORMAT,
    }
