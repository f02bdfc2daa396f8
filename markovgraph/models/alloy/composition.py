"""Checks on an alloy's species, rates and counts."""

import math
import numbers
from collections.abc import Mapping

from markovgraph.errors import MarkovGraphError
from markovgraph.models.lattices import Lattice

MAX_SPECIES = 250
"""A site's occupant is held in one byte."""
DEFAULT_SOLUTE_FRACTION = 0.3
_RATE_RANGE = (1e-100, 1e100)


def is_real(value: object) -> bool:
    """Tell whether a value is a finite number."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def checked_rates(rates: Mapping[str, float]) -> dict[str, float]:
    """Return the rate of each species, as floats."""
    if not isinstance(rates, Mapping) or not 0 < len(rates) <= MAX_SPECIES:
        raise MarkovGraphError(
            f"rates is {rates!r}. Give the exchange rate of each of 1 to {MAX_SPECIES} species "
            "by name, such as {'A': 1, 'B': 1e5}."
        )
    low, high = _RATE_RANGE
    for name, rate in rates.items():
        if not isinstance(name, str) or not name or name != name.strip() or set(name) & set("+,"):
            raise MarkovGraphError(
                f"{name!r} cannot name a species. Give text with no '+' or ',', which combine "
                "species in the name of a coefficient, and no space at either end."
            )
        if not is_real(rate) or not (rate == 0 or low <= float(rate) <= high):
            raise MarkovGraphError(
                f"The rate of {name!r} is {rate!r}. Give 0, or a number from {low:g} to {high:g}."
            )
    return {name: float(rate) for name, rate in rates.items()}


def checked_counts(
    counts: Mapping[str, int] | None, species: tuple[str, ...], lattice: Lattice
) -> dict[str, int]:
    """Return the number of atoms of every species. The one with no count fills the cell."""
    atoms = lattice.sites - 1
    if counts is None:
        solutes = round(DEFAULT_SOLUTE_FRACTION * lattice.sites)
        counts = {species[1]: solutes} if len(species) == 2 else {}
    if not isinstance(counts, Mapping):
        raise MarkovGraphError(
            f"counts is {counts!r}. Give numbers of atoms by name, such as {{{species[-1]!r}: 3}}."
        )
    for name, count in counts.items():
        if name not in species:
            raise MarkovGraphError(
                f"counts names {name!r}, which has no rate. The species are {list(species)}."
            )
        if not is_real(count) or count < 0 or count != int(count):
            raise MarkovGraphError(
                f"The count of {name!r} is {count!r}. Give a whole number of atoms, "
                f"from 0 to the {atoms} that the cell holds."
            )

    fillers = [name for name in species if name not in counts]
    given = sum(map(int, counts.values()))
    if len(fillers) > 1:
        raise MarkovGraphError(
            f"The species {fillers} have no count. Give counts for all species but one, "
            "which fills the remaining sites."
        )
    if given > atoms or (given < atoms and not fillers):
        remedy = "Lower them" if given > atoms else "Leave out one species, to fill the rest"
        raise MarkovGraphError(
            f"The counts {dict(counts)} add up to {given}, but the cell has {lattice.sites} sites "
            f"and holds {atoms} atoms beside the vacancy. {remedy}, or change size."
        )
    return {name: int(counts.get(name, atoms - given)) for name in species}
