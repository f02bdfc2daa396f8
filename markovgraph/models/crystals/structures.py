"""From the atoms of a structure to the sites of a crystal: merging, sharing and selecting."""

import re
import warnings
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from markovgraph._support.types import Bools, Floats, Ints
from markovgraph.errors import MarkovGraphError
from markovgraph.models.crystals.inputs import number
from markovgraph.models.crystals.jumps import pairs_within
from markovgraph.network.components import components

Selection: TypeAlias = str | Iterable[Hashable] | None

_SAME_ATOM = 0.03
"""Å. Three decimals of a fractional coordinate leave copies of one atom up to this far apart."""
_NEARLY_COINCIDENT = 0.5
"""Å. Sites closer than this are a split position or a mistake, not the two ends of a jump."""
_MAX_PAIRS = 20_000_000
_CHARGE = re.compile(r"1?[-+]$")
"""A higher charge is not dropped: Fe2+ would select the sites of Fe3+ too."""


class Occupant(NamedTuple):
    """An element on a site."""

    element: str
    label: Hashable
    fraction: float


class Structure(NamedTuple):
    """The distinct sites of a cell, in Å, each with all that shares it."""

    cell: Floats
    periodic: Bools
    positions: Floats
    occupants: list[list[Occupant]]

    def labelled(self, kinds: Sequence[Hashable]) -> "Structure":
        """Return the structure with a new label for each site."""
        if len(kinds) != len(self.occupants):
            raise MarkovGraphError(
                f"There are {len(kinds)} kinds for {len(self.occupants)} sites. Give one for each "
                "site of the structure, selected or not."
            )
        sites = zip(self.occupants, kinds, strict=True)
        return self._replace(occupants=[[o._replace(label=k) for o in site] for site, k in sites])


def coinciding(positions: Floats, periods: Floats, reach: Floats | float) -> tuple[Ints, Floats]:
    """Group the points within `reach` of each other. Return each one's group, and their centres.

    Groups are numbered in the order of their first points.
    """
    count = len(positions)
    reach = np.broadcast_to(reach, count)
    first, second, gaps = pairs_within(positions, periods, float(reach.max()), _MAX_PAIRS)
    near = np.linalg.norm(gaps, axis=1) <= np.maximum(reach[first], reach[second])
    group = components(count, first[near], second[near])
    leaders = positions[np.unique(group, return_index=True)[1]]
    offsets = positions - leaders[group]
    offsets -= np.round(offsets @ np.linalg.pinv(periods)) @ periods
    sums = np.zeros_like(leaders)
    np.add.at(sums, group, offsets)
    return group, leaders + sums / np.bincount(group)[:, None]


def structure_of_atoms(atoms: Any, kinds: Sequence[Hashable] | None) -> Structure:
    """Take the sites of ASE's atoms, with the occupancies that its CIF reader leaves in them."""
    if not hasattr(atoms, "get_chemical_symbols"):
        raise MarkovGraphError(
            f"Cannot take sites from a {type(atoms).__name__}. Give an ase.Atoms, or use from_cif."
        )
    if not atoms.pbc.any() or not atoms.cell.array[atoms.pbc].any(axis=1).all():
        raise MarkovGraphError("These atoms are not periodic. Set their cell, and pbc=True.")
    if not len(atoms):
        raise MarkovGraphError("There are no atoms. Give a structure with one at least.")
    if kinds is not None and len(kinds) != len(atoms):
        raise MarkovGraphError(
            f"There are {len(kinds)} kinds for {len(atoms)} atoms. Give one for each atom."
        )
    cell = atoms.cell.complete().array
    group, centres = coinciding(atoms.positions, cell[atoms.pbc], _SAME_ATOM)
    shared = atoms.info.get("occupancy", {})
    rows = atoms.arrays.get("spacegroup_kinds", atoms.get_tags())
    sites: list[dict[str, Occupant]] = [{} for _ in centres]
    for atom, symbol in enumerate(atoms.get_chemical_symbols()):
        fractions = shared.get(str(rows[atom]), {})
        # An atom whose element was changed after reading no longer has the file's occupancies.
        for element, fraction in (fractions if symbol in fractions else {symbol: 1}).items():
            label = element if kinds is None else kinds[atom]
            known = 1.0 if isinstance(fraction, str) else float(fraction)  # CIF's "?" and "."
            sites[group[atom]].setdefault(element, Occupant(element, label, known))
    return Structure(cell, atoms.pbc.copy(), centres, [list(site.values()) for site in sites])


def crystal_arguments(structure: Structure, select: Selection, merge: float) -> dict[str, Any]:
    """Return the arguments of a `Crystal` on the sites that hold any of what is selected."""
    wanted = _wanted(structure, select)
    chosen = [i for i, site in enumerate(structure.occupants) if _leader(site, wanted)]
    if not chosen:
        raise MarkovGraphError(
            f"No site holds any of {select!r}. Select an element or a label that is occupied."
        )
    positions, sites = structure.positions[chosen], [structure.occupants[i] for i in chosen]
    periods = structure.cell[structure.periodic]
    if number("merge", merge, 0):
        group, positions = coinciding(positions, periods, merge)
        parts, sites = sites, [[] for _ in positions]
        for index, part in zip(group.tolist(), parts, strict=True):
            sites[index] += part
    kinds = [leader.label for site in sites if (leader := _leader(site, wanted))]
    _warn_of_close_sites(positions, periods, kinds)
    return {
        "cell": structure.cell,
        "sites": positions @ np.linalg.inv(structure.cell),
        "kinds": kinds,
        "occupancies": [_fractions(site) for site in sites],
        "periodic": structure.periodic,
        "length_unit": "Å",
    }


def _wanted(structure: Structure, select: Selection) -> set[Hashable]:
    """Return the selected elements and labels, as the structure spells them."""
    everyone = [occupant for site in structure.occupants for occupant in site]
    elements = list(dict.fromkeys(occupant.element for occupant in everyone))
    known = list(dict.fromkeys([*elements, *(occupant.label for occupant in everyone)]))
    if select is None:
        return set(known)
    wanted: set[Hashable] = set()
    for name in (
        select if isinstance(select, Iterable) and not isinstance(select, str) else [select]
    ):
        found = [name] if name in known else [k for k in known if _same_word(k, name)]
        found = found or [e for e in elements if e == _CHARGE.sub("", str(name))]
        found += [isotope for isotope in "DT" if name == "H" and isotope in elements]
        if not found:
            raise MarkovGraphError(f"The structure has no {name!r}. Select some of {known[:60]}.")
        wanted.update(found)
    return wanted


def _same_word(first: Hashable, second: Hashable) -> bool:
    return str(first).casefold() == str(second).casefold()


def _leader(site: list[Occupant], wanted: set[Hashable]) -> Occupant | None:
    """Return the most abundant of a site's selected occupants, which names the site.

    An occupancy of zero lists an empty site. It counts unless something else is there instead.
    """
    empty = not any(occupant.fraction for occupant in site)
    selected = [o for o in site if {o.element, o.label} & wanted and (o.fraction or empty)]
    return max(selected, key=lambda occupant: occupant.fraction, default=None)


def _fractions(site: list[Occupant]) -> dict[str, float]:
    totals: defaultdict[str, float] = defaultdict(float)
    for occupant in site:
        totals[occupant.element] += occupant.fraction
    return {element: min(total, 1.0) for element, total in totals.items()}


def _warn_of_close_sites(positions: Floats, periods: Floats, kinds: list[Hashable]) -> None:
    first, second, gaps = pairs_within(positions, periods, _NEARLY_COINCIDENT, _MAX_PAIRS)
    if not len(gaps):
        return
    lengths = np.linalg.norm(gaps, axis=1)
    u, v = first[lengths.argmin()], second[lengths.argmin()]
    warnings.warn(
        f"Sites {u} ({kinds[u]}) and {v} ({kinds[v]}) nearly coincide: they are "
        f"{lengths.min():.2g} Å apart, and {len(np.union1d(first, second))} sites have a neighbour "
        f"within {_NEARLY_COINCIDENT} Å. Each counts as a site with its own jumps, which raises D. "
        f"If they are one split position, give merge={_NEARLY_COINCIDENT}.",
        stacklevel=4,
    )
