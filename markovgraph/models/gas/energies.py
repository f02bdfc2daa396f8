"""The energy of a gas, as a polynomial in the occupations of its sites.

Pairs with a vacancy, and cluster expansions in any basis, are all rewritten with the empty lattice
as their zero. A *term* then adds its energy wherever each of its sites holds a given species.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.errors import MarkovGraphError
from markovgraph.models.crystals.inputs import number, positive
from markovgraph.models.gas.composition import VACANCY, by_pair
from markovgraph.models.gas.supercell import SAME_SHELL, Bonds, Supercell

Members: TypeAlias = tuple[tuple[int, int], ...]
"""Sites, each with the species that it must hold."""
ANY = -1
"""Pads the rows of `Terms` that have fewer members than the longest."""
_MOST_ENTRIES = 2**22


class Terms(NamedTuple):
    """The terms that a particle on one basis site can belong to, by their other members."""

    sites: Ints
    """(terms, members): relative to the particle's cell."""
    species: Ints
    """(terms, members)."""
    energy: Floats

    def members(self) -> Iterator[tuple[Members, float]]:
        """Yield each term without its padding."""
        for sites, species, energy in zip(*(part.tolist() for part in self), strict=True):
            yield tuple(pair for pair in zip(sites, species, strict=True) if pair[1] != ANY), energy


class Energies:
    """Collects the energies of a gas, in units of kT, and evaluates them."""

    def __init__(self, cell: Supercell, species: int) -> None:
        self.cell = cell
        self.site = np.zeros((cell.sublattices, species))
        """The energy of a lone particle, by basis site and species."""
        self._terms: dict[tuple[int, int], dict[Members, float]] = defaultdict(dict)
        self._arrays: dict[tuple[int, int], Terms] = {}

    def add(self, sites: Sequence[int], table: Floats) -> None:
        """Add a cluster and all its translations, given its energy for each set of occupants.

        `table` has an axis for each of the `sites`, with the vacancy last.
        """
        table, vacant = np.array(table, float), self.site.shape[1]
        round_off = 1e-14 * np.abs(table).max()
        # Differences from the vacancy along each axis are the polynomial's coefficients.
        for axis in range(table.ndim):
            view = np.moveaxis(table, axis, 0)
            view[:-1] -= view[-1]
        places = np.array(sites)
        seen_from = self.cell.relative(places, places[:, None]).tolist()
        for occupants in np.argwhere(np.abs(table) > round_off).tolist():
            energy = float(table[tuple(occupants)])
            present = [index for index, x in enumerate(occupants) if x != vacant]
            for own in present:
                key = seen_from[own][own], occupants[own]
                others = tuple(
                    sorted((seen_from[own][i], occupants[i]) for i in present if i != own)
                )
                if others:
                    self._terms[key][others] = self._terms[key].get(others, 0.0) + energy
                else:
                    self.site[key] += energy

    @property
    def interacting(self) -> bool:
        """Whether there is any term of two or more particles."""
        return any(any(terms.values()) for terms in self._terms.values())

    def terms(self, basis: int, species: int) -> Terms:
        """Return the terms around a particle. No cluster may be added afterwards."""
        if (basis, species) not in self._arrays:
            found = {key: e for key, e in self._terms.get((basis, species), {}).items() if e}
            width = max(map(len, found), default=1)
            rows = [[*members, *[(0, ANY)] * (width - len(members))] for members in found]
            table = np.array(rows, np.int64).reshape(len(rows), width, 2)
            energy = np.array(list(found.values()))
            self._arrays[basis, species] = Terms(table[..., 0], table[..., 1], energy)
        return self._arrays[basis, species]

    def of_particles(
        self, table: Ints, rows: Ints, sites: Ints, species: int, emptied: Ints | None = None
    ) -> Floats:
        """Return what a particle adds at each of `sites`, in the configurations ``table[rows]``.

        The sites `emptied` count as vacant.
        """
        return self._summed(table, rows, sites, species, emptied, shared=False)

    def total(self, table: Ints) -> Floats:
        """Return the energy of each of the configurations (rows, sites)."""
        energy = np.zeros(len(table))
        for species in range(self.site.shape[1]):
            rows, sites = np.nonzero(table == species)
            shares = self._summed(table, rows, sites, species, None, shared=True)
            energy += np.bincount(rows, shares, len(table))
        return energy

    def _summed(
        self, table: Ints, rows: Ints, sites: Ints, species: int, emptied: Ints | None, shared: bool
    ) -> Floats:
        basis = self.cell.basis(sites)
        energy = self.site[basis, species]
        for home in range(self.cell.sublattices):
            terms = self.terms(home, species)
            if not len(terms.energy):
                continue
            needed = terms.species != ANY
            values = terms.energy / (1 + needed.sum(axis=1)) if shared else terms.energy
            chosen = np.flatnonzero(basis == home)
            for part in np.array_split(chosen, 1 + len(chosen) * needed.size // _MOST_ENTRIES):
                others = self.cell.translate(terms.sites, sites[part, None, None])
                held = table[rows[part, None, None], others] == terms.species
                if emptied is not None:
                    held &= others != emptied[part, None, None]
                energy[part] += (held | ~needed).all(axis=2) @ values
        return energy


def add_pairs(energies: Energies, given: Any, species: Sequence[str], kT: float) -> None:
    """Add the option `pair_energies`."""
    cell, names = energies.cell, [*species, VACANCY]
    pairs = by_pair("pair_energies", given, species)
    for (x, y), value in pairs.items():
        label = f"{names[x]}-{names[y]}"
        if x > y and (y, x) in pairs:
            if not np.array_equal(value, pairs[y, x]):
                raise MarkovGraphError(
                    f"The pair {label!r} has two energies, {pairs[y, x]!r} and {value!r}. "
                    "The order of a pair does not matter, so give it once."
                )
            continue
        limits, values = _by_distance(cell, label, value)
        if not values.any():
            continue
        bonds = cell.neighbours(limits[np.flatnonzero(values)[-1]])
        lengths = np.linalg.norm(bonds.vector, axis=1)
        shell = np.searchsorted(limits * (1 + SAME_SHELL), lengths).clip(max=len(values) - 1)
        bonds, strengths = Bonds(*(a[values[shell] != 0] for a in bonds)), values[shell] / kT
        cell.require_no_images(bonds, f"has a {label} bond to")
        table = np.zeros((len(names), len(names)))
        table[x, y] = table[y, x] = 0.5  # Each bond is listed from both ends.
        for home, other, strength in zip(*bonds[:2], strengths[strengths != 0], strict=True):
            energies.add((home, other), strength * table)


def _by_distance(cell: Supercell, label: str, value: Any) -> tuple[Floats, Floats]:
    """Return rising distances, and the energy of a pair up to each."""
    what = f"The energy of the pair {label!r}"
    if isinstance(value, Mapping):
        rows = sorted((positive(f"A distance of {label!r}", r), e) for r, e in value.items())
        return np.array([r for r, _ in rows]), np.array([number(what, e) for _, e in rows])
    listed = value if isinstance(value, list | tuple) or np.ndim(value) == 1 else [value]
    return cell.shells(len(listed)), np.array([number(what, energy) for energy in listed])
