"""From the options of a `LatticeGas` to its rate law."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from markovgraph._support.types import Bools
from markovgraph.errors import MarkovGraphError
from markovgraph.models.crystals import inputs
from markovgraph.models.crystals.crystal import Crystal
from markovgraph.models.gas import barriers
from markovgraph.models.gas.cluster_expansion import add_cluster_expansion
from markovgraph.models.gas.composition import (
    Composition,
    by_species,
    compose,
    given_counts,
    require_known,
    species_names,
)
from markovgraph.models.gas.energies import Energies, add_pairs
from markovgraph.models.gas.hops import BarrierFunctions, surroundings_of
from markovgraph.models.gas.kinetics import Kinetics
from markovgraph.models.gas.supercell import Supercell
from markovgraph.models.lattices import primitive_cell

_UNITS = "Energies are in eV and temperatures in kelvin; for reduced units, give boltzmann=1."


class Options(NamedTuple):
    """The options that set the rates, as `LatticeGas` was given them."""

    barrier: Any
    attempt_frequency: Any
    site_energies: Any
    pair_energies: Any
    cluster_expansion: Any
    barrier_shifts: Any
    barrier_range: Any
    immobile: Any
    sublattices: Any
    filling: Any


def as_crystal(lattice: Any, spacing: float | None, length_unit: str | None) -> Crystal:
    """Build the crystal of a named lattice, on which every jump has the rate 1."""
    if isinstance(lattice, Crystal):
        if spacing is not None or length_unit is not None:
            raise MarkovGraphError(
                "A Crystal brings its own lengths. Leave out spacing, and give length_unit to it."
            )
        return lattice
    vectors, fractions = primitive_cell(lattice)
    distance = 1.0 if spacing is None else inputs.positive("spacing", spacing)
    return Crystal(distance * vectors, fractions, distance, rate=1.0, length_unit=length_unit)


def assemble(
    crystal: Crystal,
    size: Any,
    counts: Mapping[str, int] | None,
    options: Options,
    temperature: float | None,
    boltzmann: float,
    charges: Any = None,
) -> Kinetics:
    """Check every option, and put all energies in units of kT."""
    cell = Supercell(crystal, size)
    given = given_counts(counts, options.filling, cell.sites)
    occupancies = crystal.occupancies
    if options.cluster_expansion is not None:  # Its structure has "X" for a vacancy.
        occupancies = tuple({x: site[x] for x in site if x != "X"} for site in occupancies)
    species = species_names(given, occupancies)
    heights = barriers.for_each_species("barrier", options.barrier, species)
    attempts = barriers.for_each_species("attempt_frequency", options.attempt_frequency, species)
    immobile = options.immobile
    if immobile is None and any(occupancies):
        immobile = _bystanders(species, given, options, crystal, charges)
    mobile = _mobile(species, immobile, heights, attempts)
    composition = compose(cell, species, given, occupancies, mobile, options.sublattices)
    moving = np.isin(np.arange(len(species)), composition.carriers)

    kT = 1.0 if temperature is None else boltzmann * temperature
    lone = barriers.lone_particle(crystal, cell, temperature, kT)
    own = None if heights else lone.barrier * kT
    barrier = barriers.tabulate("barrier", heights, own, species, moving, cell) / kT
    own = None if attempts else lone.frequency
    frequency = barriers.tabulate("attempt_frequency", attempts, own, species, moving, cell)
    allowed = composition.allowed[:, :-1]
    frequency *= allowed[cell.target] & allowed[cell.basis(cell.source)]
    frequency[lone.frequency == 0] = 0.0

    energies = _energies(cell, composition, options, kT)
    shifts = barriers.shift_table(_or_empty(options.barrier_shifts), species) / kT
    called = barriers.functions_among(heights, species, moving)
    thermal = energies.interacting or energies.site.any() or shifts.any() or called
    if temperature is None and (thermal or crystal._barriers.any() or (heights and barrier.any())):
        raise MarkovGraphError(f"These rates need a temperature. Give temperature=. {_UNITS}")
    energies.site += lone.site_energy[:, None]
    energies.site -= energies.site.min(axis=0)

    reach = options.barrier_range
    bonds = cell.neighbours(None if reach is None else inputs.positive("barrier_range", reach))
    neighbours = [np.unique(bonds.other[bonds.home == b]) for b in range(cell.sublattices)]
    around = surroundings_of(cell, bonds) if called or shifts.any() else []
    functions = BarrierFunctions(called, cell, around, species, kT) if called else None
    kinetics = Kinetics(
        cell, composition, energies, frequency, barrier, shifts, neighbours, around, functions
    )
    kinetics.check(_UNITS)
    return kinetics


def _or_empty(option: Any) -> Any:
    return {} if option is None else option


def _bystanders(
    species: tuple[str, ...],
    counts: Mapping[str, Any],
    options: Options,
    crystal: Crystal,
    charges: Any,
) -> list[str]:
    """List the crystal's elements that do not hop: those with no count or rate of their own."""
    present = [name for name in species if not np.array_equal(counts.get(name, 1), 0)]
    if len(present) < 2:
        return []
    tables = (options.barrier, options.attempt_frequency, counts)
    named = {key for table in tables if isinstance(table, Mapping) for key in table}
    if named.intersection(present):
        return [name for name in present if name not in named]
    # A site is labelled by its selected element, so that is likely the one meant to hop.
    labels = {re.split("[^a-z]", str(kind).lower())[0] for kind in crystal.kinds}
    unselected = [name for name in present if name.lower() not in labels]
    uncharged = [name for name in present if isinstance(charges, Mapping) and name not in charges]
    guesses = (uncharged, unselected, present[1:])
    guess = next(names for names in guesses if 0 < len(names) < len(present))
    raise MarkovGraphError(
        f"The crystal's sites hold {present}. Say which of them do not hop, as in "
        f"immobile={guess}, or give immobile=[] if all do."
    )


def _mobile(
    species: tuple[str, ...], immobile: Any, heights: Mapping[str, Any], attempts: Mapping[str, Any]
) -> Bools:
    """Tell which species hop."""
    if not isinstance(immobile, list | tuple | set | frozenset):
        immobile = [] if immobile is None else [immobile]
    require_known("immobile", immobile, species)
    return np.array(
        [
            name not in immobile and not barriers.cannot_move(heights.get(name), attempts.get(name))
            for name in species
        ]
    )


def _energies(cell: Supercell, composition: Composition, options: Options, kT: float) -> Energies:
    species = composition.species
    energies = Energies(cell, len(species))
    for name, given in by_species(
        "site_energies", _or_empty(options.site_energies), species
    ).items():
        if isinstance(given, Mapping):
            if unknown := [kind for kind in given if kind not in cell.kinds]:
                raise MarkovGraphError(
                    f"site_energies names {unknown[0]!r}, which is not a kind of site. Give some "
                    f"of {list(dict.fromkeys(cell.kinds))}."
                )
            given = dict.fromkeys(cell.kinds, 0.0) | dict(given)
        values = inputs.per_site(f"The site energy of {name!r}", given, cell.kinds)
        energies.site[:, species.index(name)] += values / kT
    add_pairs(energies, _or_empty(options.pair_energies), species, kT)
    if options.cluster_expansion is not None:
        add_cluster_expansion(energies, options.cluster_expansion, composition, kT)
    return energies
