"""Which results a gas allows, in what units, and under what names."""

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

from markovgraph._support.summaries import DIGITS, with_error
from markovgraph.models.crystals.arrhenius import BOLTZMANN
from markovgraph.models.gas.composition import Composition

TITLES = {
    "conductivity": "conductivity",
    "haven_ratio": "Haven ratio",
    "collective": "collective D",
    "tracer": "tracer D",
    "correlation_factor": "correlation factor",
    "thermodynamic_factor": "thermodynamic factor",
    "chemical": "chemical D",
    "onsager": "Onsager D",
}
TENSORS = ("onsager", "collective", "tracer", "chemical", "conductivity")
NEED_TRACERS = ("tracer", "correlation_factor", "haven_ratio")
NEED_OPEN_CELL = ("thermodynamic_factor", "chemical")


class Scales(NamedTuple):
    """What turns a gas's coefficients into physical quantities."""

    temperature: float | None
    boltzmann: float
    length_unit: str | None
    charges: Mapping[str, float]
    default_frequency: bool = False
    """Whether the attempt frequency is 1 only because none was given."""

    @property
    def physical(self) -> bool:
        """Whether they are kelvin, eV and a unit of length."""
        in_kelvin = math.isclose(self.boltzmann, BOLTZMANN, rel_tol=1e-3)
        return in_kelvin and self.length_unit is not None


class Quantity(NamedTuple):
    """One result: the method of `Transport` that gives it, its species, and its unit or ""."""

    name: str
    species: tuple[str, ...] = ()
    unit: str = ""


def quantities(composition: Composition, dims: int, scales: Scales) -> list[Quantity]:
    """List the results that a gas allows."""
    names = [composition.species[x] for x in composition.carriers]
    unit, found = "cm²/s" if scales.length_unit else "", []
    charges = [scales.charges.get(name) for name in names]
    charged = None not in charges and any(charges)
    if charged and scales.temperature is not None:
        siemens = {3: "S/cm", 2: "S"}.get(dims, "") if scales.physical else ""
        found.append(Quantity("conductivity", (), siemens))
    if charged or len(names) == 1:
        found.append(Quantity("haven_ratio"))
    for own in zip(names):
        found += [Quantity(name, own, unit) for name in ("collective", "tracer")]
        found.append(Quantity("correlation_factor", own))
        if len(names) == 1:
            found += [Quantity("thermodynamic_factor", own), Quantity("chemical", own, unit)]
    pairs = itertools.combinations_with_replacement(names, 2)
    return found + [Quantity("onsager", pair, unit) for pair in pairs]


def title(quantity: str, species: str) -> str:
    """Name a result for reading."""
    return TITLES[quantity] + (f" ({species})" if species else "")


def value_text(value: float, error: float) -> str:
    """Write a value with its error, unless that is mere round-off."""
    return f"{value + 0.0:.{DIGITS}g}" if error <= 1e-9 * abs(value) else with_error(value, error)
