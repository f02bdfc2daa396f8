"""Gases as the points of a sweep."""

import hashlib
import inspect
import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from markovgraph.estimation.estimate import estimate
from markovgraph.models.gas.lattice_gas import LatticeGas
from markovgraph.models.gas.quantities import TENSORS, Quantity, quantities
from markovgraph.models.gas.runs import solved_transport
from markovgraph.models.gas.transport import Transport
from markovgraph.models.sweep_file import AXES, GAS_FORMAT, Row, gas_columns
from markovgraph.models.sweep_points import Points

_ONLY_FOR_SAMPLING = ("time_limit", "workers", "executor", "progress")


class GasPoints(Points):
    """Each point is a `LatticeGas.transport`, with a row for each of its results."""

    def columns(self, model: LatticeGas) -> list[str]:
        return gas_columns(model.species)

    def identity(self, model: LatticeGas) -> str:
        # A name says nothing of a function or of a cluster expansion, so what they give is added.
        kinetics = model._kinetics
        tried = kinetics.functions.tried if kinetics.functions else []
        sites = np.ndindex(kinetics.energies.site.shape)
        terms = [np.sort(kinetics.energies.terms(*site).energy) for site in sites]
        rates = _digest(kinetics.frequency, kinetics.barrier, kinetics.energies.site, tried, *terms)
        return " ".join([*map(str, _parameters(model).values()), rates])

    def labels(self, model: LatticeGas) -> list[tuple[str, str]]:
        return [(name, ",".join(species)) for name, species, _ in _quantities(model)]

    def defaults(self) -> dict[str, Any]:
        functions: tuple[Any, ...] = (solved_transport, estimate, LatticeGas.transport)
        found = [p for f in functions for p in inspect.signature(f).parameters.values()]
        return {"max_memory": None} | {p.name: p.default for p in found if p.kind is p.KEYWORD_ONLY}

    def run(self, model: LatticeGas, options: Mapping[str, Any]) -> list[Row] | None:
        if options.get("exact"):
            options = {name: x for name, x in options.items() if name not in _ONLY_FOR_SAMPLING}
        found = model.transport(**options)
        given = {(row["quantity"], row["species"]) for row in found.rows}
        if not found.complete:
            return None
        run = found.estimate
        shared = _parameters(model) | {
            "method": run.method if run else "exact",
            "corrector": (run and run.corrector) or "",
            "trajectories": run.trajectories if run else 0,
            "steps": run.steps if run else 0,
            "warnings": " ".join(found.warnings),
            "format": GAS_FORMAT,
        }
        return [
            shared | _result(found, quantity, label in given)
            for quantity, label in zip(_quantities(model), self.labels(model), strict=True)
        ]


def _quantities(gas: LatticeGas) -> list[Quantity]:
    return quantities(gas._kinetics.composition, gas.shape[1], gas._scales)


def _result(found: Transport, quantity: Quantity, available: bool) -> Row:
    """One result, with the diagonal of its tensor. What the run could not give is left empty."""
    name, species, unit = quantity
    columns = [("value", "error"), *((axis, f"{axis}_error") for axis in AXES)]
    pairs = []
    if available:
        options = {"unit": unit or None} if name in TENSORS else {}
        mean = getattr(found, name)(*species, **options)
        pairs.append((mean.value, mean.error))
        if name in TENSORS:
            value, error = found.tensor(name, *species, **options)
            pairs += zip(value.diagonal().tolist(), error.diagonal().tolist(), strict=True)
    row: Row = {"coefficient": name, "species": ",".join(species), "unit": unit}
    for names, pair in zip(columns, pairs + [(math.nan, math.nan)] * 4, strict=False):
        row.update(zip(names, pair, strict=True))
    return row


def _parameters(gas: LatticeGas) -> Row:
    """Describe a point. Its `model` is the same at every size, filling and temperature."""
    crystal, composition = gas.crystal, gas._kinetics.composition
    options = gas._options._asdict() | {"filling": None, "charges": gas.charges or None}
    words = [f"{name}={_text(value)}" for name, value in options.items() if value is not None]
    rates = () if crystal._rate_function else (crystal._frequencies, crystal._barriers)
    structure = _digest(crystal.cell, crystal.positions, crystal._site_energies, *rates)
    return {
        "model": " ".join(["LatticeGas", *words, f"structure={structure}{gas.length_unit or ''}"]),
        "lattice": gas.lattice if isinstance(gas.lattice, str) else "crystal",
        "size": "x".join(map(str, gas.size[:1] if len(set(gas.size)) == 1 else gas.size)),
        **{f"count_{name}": count for name, count in gas.counts.items()},
        "filling": int(composition.counts[composition.carriers].sum()) / gas.sites,
        "temperature": math.nan if gas.temperature is None else gas.temperature,
        "boltzmann": gas.boltzmann,
    }


def _digest(*arrays: Any) -> str:
    """Hash numbers to nine digits, so that round-off does not change it."""
    text = " ".join(f"{x + 0.0:.9g}" for array in arrays for x in np.ravel(array).tolist())
    return hashlib.sha256(text.encode()).hexdigest()[:8]


def _text(value: Any) -> str:
    """Write down an option, in a form that is the same in every process."""
    if isinstance(value, Mapping):
        return "{" + " ".join(sorted(f"{key}:{_text(item)}" for key, item in value.items())) + "}"
    if isinstance(value, set | frozenset):
        return _text(sorted(value, key=str))
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        return "[" + " ".join(map(_text, value)) + "]"
    if isinstance(value, int | float | np.number | np.ndarray):
        return f"{float(value):.12g}"
    if isinstance(value, str | os.PathLike):
        return os.path.basename(value)
    return getattr(value, "__name__", type(value).__name__)
