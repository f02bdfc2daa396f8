"""The sites around a vacancy or a saddle, on whose occupations a corrector depends.

A corrector of the alloy is linear in the occupations. The weight of an atom is a vector that
depends on where the atom is, and turns with the lattice's symmetry. Few such vector fields exist,
so few numbers need fitting:

    φ_X = Σ_i Σ_f  fields[centre, i, :, f] · weights[f, species at site i, X]
"""

import functools
import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.models.alloy.symmetry import symmetry
from markovgraph.models.lattices import Lattice, build_lattice

MOST_FEATURES = 300
"""A corrector with more weights for each species costs more to fit than it saves."""


class Addresses(NamedTuple):
    """How kernels find site i of a stencil: ``wrap[anchor[site] + offsets[centre, i]]``.

    `wrap` covers a cell of twice the size, so the sum needs no modulo. All are unsigned.
    """

    anchor: Ints
    """(sites,): where a site's primitive cell starts in `wrap`."""
    offsets: Ints
    """(centres, n)."""
    wrap: Ints
    """(2^dims · sites,)."""


@dataclass(frozen=True, eq=False)
class Stencil:
    """The n distinct sites around each kind of centre.

    A vacancy's centre is its sublattice. A saddle's is ``sublattice * z + slot``, from either end
    of its bond: both ends see the same sites with the same fields.
    """

    sites: Ints
    """(centres, n): the sites, nearest first, for a centre in the first primitive cell."""
    fields: Floats
    """(centres, n, dims, count): a basis of the vector fields that have the symmetry."""
    addresses: Addresses
    whole: bool
    """Whether it covers the cell, so that a larger radius would add nothing."""


def vacancy_stencil(lattice: Lattice, radius: float) -> Stencil:
    """Return the sites within `radius` of the vacancy, without the vacancy's own."""
    return _stencil(lattice.name, lattice.size, radius, False)


def saddle_stencil(lattice: Lattice, radius: float) -> Stencil:
    """Return the sites within `radius` of the middle of a bond, without its two ends."""
    return _stencil(lattice.name, lattice.size, radius, True)


def addresses(lattice: Lattice, sites: Ints) -> Addresses:
    """Make any sites (centres, n), given for the first primitive cell, addressable from all."""
    doubled = tuple(2 * length for length in lattice.size)
    anchor = np.ravel_multi_index(tuple(lattice.coordinates.T), doubled) * lattice.sublattices
    grid = np.arange(lattice.sites, dtype=np.uint32).reshape(*lattice.size, -1)
    wrap = np.tile(grid, (2,) * lattice.dims + (1,)).ravel()
    offsets = anchor[sites] + lattice.basis[sites]
    return Addresses(anchor.astype(np.uint32), offsets.astype(np.uint32), wrap)


@functools.lru_cache(maxsize=16)
def _stencil(name: str, size: tuple[int, ...], radius: float, on_bonds: bool) -> Stencil:
    lattice = build_lattice(name, size)
    # A centre is a pair of ends: a bond's, or twice the vacancy's site.
    first: Ints = np.arange(lattice.sublattices)
    second: Ints = first
    shift: Ints = np.zeros((len(first), lattice.dims), np.int64)
    if on_bonds:
        second = lattice.basis[lattice.neighbours[first]].ravel()
        first, shift = first.repeat(lattice.coordination), lattice.shifts.reshape(-1, lattice.dims)
    around = [
        _within(lattice, radius, u, v, s)
        for u, v, s in zip(first.tolist(), second.tolist(), shift, strict=True)
    ]
    sites = _padded(around)
    images, rotations = _images(lattice, sites, first, second, shift)
    fields = _symmetric_fields(images, rotations, around)
    whole = min(map(len, around)) == lattice.sites - 1 - on_bonds
    return Stencil(sites, fields, addresses(lattice, sites), whole)


def _within(lattice: Lattice, radius: float, first: int, second: int, shift: Ints) -> Ints:
    """List the sites within `radius` of the point between two ends, nearest first."""
    origins = lattice.positions[: lattice.sublattices]
    middle = (origins[first] + origins[second] + shift @ lattice.vectors) / 2
    reach = np.ceil(radius * np.linalg.norm(np.linalg.inv(lattice.vectors), axis=0)).astype(int) + 2
    cells = np.indices(2 * reach + 1).reshape(lattice.dims, -1).T - reach
    distance = np.linalg.norm((cells @ lattice.vectors)[:, None] + origins - middle, axis=-1)
    cell, basis = np.nonzero(distance <= radius + 1e-9)
    order = np.argsort(distance[cell, basis].round(9), kind="stable")
    found = dict.fromkeys(lattice.site(cells[cell], basis)[order].tolist())
    ends = (first, lattice.site(shift, second))
    return np.array([site for site in found if site not in ends], np.int64)


def _padded(rows: list[Ints]) -> Ints:
    """Fill up the shorter rows with repeats of their first site, whose fields stay zero."""
    width = max(map(len, rows))
    return np.array([np.r_[row, np.repeat(row[:1], width - len(row))] for row in rows])


def _images(
    lattice: Lattice, sites: Ints, first: Ints, second: Ints, shift: Ints
) -> tuple[Ints, Floats]:
    """Return where each operation takes each entry of `sites`, flattened, and its rotation."""
    group = symmetry(lattice)
    cells, bases = group.apply(lattice.coordinates[sites], lattice.basis[sites])
    ends = [group.apply(0 * shift, first), group.apply(shift, second)]
    centres = np.column_stack([first, second, shift])
    keys, entries = np.unique(
        np.arange(len(sites))[:, None] * lattice.sites + sites, return_index=True
    )
    images = []
    # A saddle is the same from both ends, so swapping them is one more symmetry.
    for (start, start_basis), (end, end_basis) in itertools.permutations(ends):
        moved = np.dstack([start_basis, end_basis, end - start])
        centre = (moved[:, :, None] == centres).all(axis=-1).argmax(axis=-1)
        site = lattice.site(cells - start[:, :, None], bases)
        images.append(entries[keys.searchsorted(centre[..., None] * lattice.sites + site)])
    rotations = np.concatenate([group.rotations] * 2)
    return np.concatenate(images).reshape(len(rotations), -1), rotations


def _symmetric_fields(images: Ints, rotations: Floats, around: list[Ints]) -> Floats:
    """Give each orbit one field for each direction that its own symmetry leaves unchanged."""
    lengths = np.array([len(row) for row in around])
    done = (np.arange(lengths.max()) >= lengths[:, None]).ravel()
    orbits = []
    for entry in range(len(done)):
        if not done[entry]:
            orbit = images[:, entry]
            done[orbit] = True
            values, vectors = np.linalg.eigh(rotations[orbit == entry].mean(axis=0))
            orbits += [(orbit, vector @ rotations) for vector in vectors.T[values > 0.5]]
    fields = np.zeros((len(done), rotations.shape[1], len(orbits)))
    for index, (orbit, vectors) in enumerate(orbits):
        fields[orbit, :, index] = vectors
    return fields.reshape(len(around), lengths.max(), *fields.shape[1:])
