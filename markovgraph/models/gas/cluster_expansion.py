"""A cluster expansion from icet, as explicit clusters on the sites of a gas."""

import functools
import os
from typing import Any

import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.errors import MarkovGraphError
from markovgraph.models.gas.composition import Composition
from markovgraph.models.gas.energies import Energies
from markovgraph.models.gas.supercell import Bonds, Supercell

_VACANT = "X"
_SAME_PLACE = 0.01
"""In Å."""


def add_cluster_expansion(
    energies: Energies, expansion: Any, composition: Composition, kT: float
) -> None:
    """Add an expansion of the energy per site of its own structure, which is icet's convention.

    References
    ----------
    M. Ångqvist et al., Adv. Theory Simul. 2, 1900015 (2019).
    """
    cell, expansion = energies.cell, _loaded(expansion)
    space = expansion.get_cluster_space_copy()
    structure = space.primitive_structure
    homes = _matching_sites(cell, structure, space.chemical_symbols)
    functions = {
        index: _point_functions(space, index, composition, sites) for index, sites in homes.items()
    }
    parameters = iter(expansion.parameters[1:])
    for orbit in map(space.orbit_list.get_orbit, range(len(space.orbit_list))):
        elements = [(element, next(parameters)) for element in orbit.cluster_vector_elements]
        for cluster in orbit.clusters if any(value for _, value in elements) else ():
            indices = [site.index for site in cluster.lattice_sites]
            table = _energy_table(elements, [functions[index] for index in indices])
            spans = np.array(cluster.positions) - cluster.positions[0]
            for home in homes[indices[0]].tolist():
                sites = _sites_at(cell, cell.origins[home] + spans)
                first, second = np.triu_indices(len(sites), 1)
                pairs = cell.basis(sites[first]), cell.relative(sites[second], sites[first])
                cell.require_no_images(
                    Bonds(*pairs, spans[second] - spans[first]), "shares a cluster with"
                )
                energies.add(sites.tolist(), table * len(structure) / kT)


def _loaded(expansion: Any) -> Any:
    if isinstance(expansion, str | os.PathLike):
        try:
            from icet import ClusterExpansion
        except ImportError:
            raise MarkovGraphError(
                "A cluster expansion needs icet. Install it with: pip install icet"
            ) from None
        os.stat(expansion)
        try:
            return ClusterExpansion.read(os.fspath(expansion))
        except Exception as error:
            raise MarkovGraphError(
                f"icet cannot read {expansion}: {error}. Give a file from ClusterExpansion.write."
            ) from error
    if not hasattr(expansion, "get_cluster_space_copy"):
        raise MarkovGraphError(
            f"cluster_expansion is {expansion!r:.80}. Give icet's ClusterExpansion, or its file."
        )
    return expansion


def _energy_table(elements: list[tuple[Any, float]], functions: list[Floats]) -> Floats:
    """Return one cluster's share of its orbit, for every set of occupants."""
    table = np.zeros([len(own[0]) for own in functions])
    for element, parameter in elements:
        for permutation in element["site_permutations"]:
            chosen = np.array(element["multicomponent_vector"])[permutation]
            factors = [own[alpha] for own, alpha in zip(functions, chosen, strict=True)]
            table += (
                parameter / element["multiplicity"] * functools.reduce(np.multiply.outer, factors)
            )
    return table


def _matching_sites(cell: Supercell, structure: Any, symbols: list[list[str]]) -> dict[int, Ints]:
    """Find the basis sites that are copies of each site on which the expansion allows a choice."""
    vectors = np.array(structure.cell)
    repeats = cell.vectors @ np.linalg.inv(vectors) if cell.dims == 3 else np.full((3, 3), 0.5)
    copies = round(abs(np.linalg.det(repeats)))
    homes: dict[int, Ints] = {}
    fits = np.abs((repeats - np.rint(repeats)) @ vectors).max() < _SAME_PLACE
    for index in [index for index, own in enumerate(symbols) if fits and len(own) > 1]:
        homes[index] = np.flatnonzero(_gaps(cell.origins - structure.positions[index], vectors)[0])
        fits &= len(homes[index]) == copies
    if not fits:
        raise MarkovGraphError(
            "The crystal's sites are not those of the cluster expansion, whose structure icet may "
            "have shifted or turned. Build the crystal from that structure: "
            "Crystal.from_atoms(expansion.primitive_structure, cutoff, ...)."
        )
    return homes


def _gaps(vectors: Floats, periods: Floats) -> tuple[Any, Ints]:
    """Tell which vectors are whole periods, and how many of each."""
    whole = np.rint(vectors @ np.linalg.inv(periods))
    return np.linalg.norm(vectors - whole @ periods, axis=-1) < _SAME_PLACE, whole.astype(np.int64)


def _sites_at(cell: Supercell, positions: Floats) -> Ints:
    same, cells = _gaps(positions[:, None] - cell.origins, cell.vectors)
    basis = same.argmax(axis=1)
    return cell.site(cells[np.arange(len(basis)), basis], basis)


def _point_functions(space: Any, index: int, composition: Composition, sites: Ints) -> Floats:
    """(functions, occupants): the expansion's basis on one of its sites."""
    from ase.data import atomic_numbers

    symbols, names = list(space.chemical_symbols[index]), composition.species
    present = composition.allowed[sites, :-1].any(axis=0) & (composition.counts[:-1] > 0)
    for name in np.array(names)[present].tolist():
        if name not in symbols:
            raise MarkovGraphError(
                f"The gas lets {name!r} onto sites where the cluster expansion knows only "
                f"{symbols}. Use those names, or confine it with sublattices=."
            )
    spare = [symbol for symbol in symbols if symbol not in names]
    if _VACANT not in spare and len(spare) != 1 and (present & composition.mobile).any():
        raise MarkovGraphError(
            f"The cluster expansion has {symbols} on the sites of a mobile species, and no symbol "
            f"for a vacancy. Fit it with {_VACANT!r} among them."
        )
    vacant = _VACANT if _VACANT in spare else (spare or symbols)[0]
    codes = space.species_maps[index]
    occupants = [
        codes[atomic_numbers[name if name in symbols else vacant]] for name in (*names, "")
    ]
    return np.array(
        [
            [space.evaluate_cluster_function(len(symbols), alpha, code) for code in occupants]
            for alpha in range(len(symbols) - 1)
        ]
    )
