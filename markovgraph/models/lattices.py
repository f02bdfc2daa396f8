"""Periodic lattices with a neighbour distance of 1."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.errors import MarkovGraphError, TooLargeError

MAX_SITES = 2**24

_HEXAGONAL = np.array([[1, 0], [1 / 2, math.sqrt(3) / 2]])
_FACE_CENTRED = (1 - np.eye(3)) / math.sqrt(2)
_STACKED = np.array([[1, 0, 0], [1 / 2, math.sqrt(3) / 2, 0], [0, 0, math.sqrt(8 / 3)]])

# The primitive vectors as rows, and the sites of a cell in fractions of them.
_PRIMITIVE_CELLS: dict[str, tuple[Floats, list[list[float]]]] = {
    "square": (np.eye(2), [[0, 0]]),
    "triangular": (_HEXAGONAL, [[0, 0]]),
    "honeycomb": (math.sqrt(3) * _HEXAGONAL, [[0, 0], [1 / 3, 1 / 3]]),
    "sc": (np.eye(3), [[0, 0, 0]]),
    "bcc": ((1 - 2 * np.eye(3)) / math.sqrt(3), [[0, 0, 0]]),
    "fcc": (_FACE_CENTRED, [[0, 0, 0]]),
    "hcp": (_STACKED, [[0, 0, 0], [1 / 3, 1 / 3, 1 / 2]]),
    "diamond": (math.sqrt(8 / 3) * _FACE_CENTRED, [[0, 0, 0], [1 / 4, 1 / 4, 1 / 4]]),
}
LATTICES = tuple(_PRIMITIVE_CELLS)


@dataclass(frozen=True, eq=False)
class Lattice:
    """The sites of a periodic cell and the bonds between them, as read-only arrays.

    Site ``index * sublattices + basis`` lies in the primitive cell with that C-order index. A
    *slot* is one of a site's z bonds. In a cell of size 2, two slots may lead to the same site.
    """

    name: str
    size: tuple[int, ...]
    """Primitive cells along each axis."""
    vectors: Floats
    """(dims, dims): the primitive vectors, as rows."""
    cell: Floats
    """(dims, dims): the periodic vectors, as rows."""
    positions: Floats
    """(sites, dims)."""
    coordinates: Ints
    """(sites, dims): the primitive cell of each site."""
    basis: Ints
    """(sites,): the sublattice of each site."""
    neighbours: Ints
    """(sites, z), 32-bit: the site at the end of each slot."""
    jumps: Floats
    """(basis, z, dims): the vector from a site to that neighbour."""
    shifts: Ints
    """(basis, z, dims): the same in primitive cells."""
    opposite: Ints
    """(basis, z): the slot by which the neighbour leads back."""

    @property
    def sites(self) -> int:
        return len(self.basis)

    @property
    def dims(self) -> int:
        return len(self.size)

    @property
    def sublattices(self) -> int:
        return len(self.jumps)

    @property
    def coordination(self) -> int:
        return int(self.neighbours.shape[1])

    def site(self, coordinates: Ints, basis: Ints | int) -> Ints:
        """Find the sites with these cell coordinates (..., dims), which may lie in any image."""
        return _site_index(self.size, self.sublattices, coordinates, basis)

    def seen_from(self, origin: int) -> Ints:
        """List the sites in the order they take once `origin` is translated to the first cell."""
        return self.site(self.coordinates + self.coordinates[origin], self.basis)

    def __reduce__(self) -> tuple[object, ...]:
        return build_lattice, (self.name, self.size)

    def __repr__(self) -> str:
        return f"build_lattice({self.name!r}, {self.size})"


def build_lattice(name: str, size: int | Sequence[int]) -> Lattice:
    """Build a periodic cell of a named lattice.

    `name` is one of `LATTICES`. `size` counts primitive cells: one number, or one for each axis.

    >>> lattice = build_lattice("honeycomb", (4, 3))
    >>> lattice.sites, lattice.coordination
    (24, 3)
    """
    vectors, fractions = primitive_cell(name)
    name = name.lower()
    origins = fractions @ vectors
    size = _checked_size(name, size, len(vectors), len(origins))

    ends, shifts = _bonds(vectors, origins)
    jumps = shifts @ vectors + origins[ends] - origins[:, None]
    jumps[np.abs(jumps) < 1e-12] = 0.0
    opposite = np.linalg.norm(jumps[ends] + jumps[:, :, None], axis=-1).argmin(axis=-1)

    cells = np.indices(size).reshape(len(size), -1).T
    coordinates = np.repeat(cells, len(origins), axis=0)
    basis = np.tile(np.arange(len(origins)), len(cells))
    neighbours = np.empty((len(basis), ends.shape[1]), np.int32)
    for slot in range(ends.shape[1]):
        reached = coordinates + shifts[basis, slot]
        neighbours[:, slot] = _site_index(size, len(origins), reached, ends[basis, slot])

    positions = coordinates @ vectors + origins[basis]
    cell = vectors * np.array(size)[:, None]
    arrays: list[Any] = [vectors.copy(), cell, positions, coordinates, basis, neighbours]
    arrays += [jumps, shifts, opposite]
    for array in arrays:
        array.flags.writeable = False
    return Lattice(name, size, *arrays)


def primitive_cell(name: str) -> tuple[Floats, Floats]:
    """Return a named lattice's primitive vectors as rows, and its sites in fractions of them."""
    if not isinstance(name, str) or name.lower() not in _PRIMITIVE_CELLS:
        raise MarkovGraphError(f"Unknown lattice {name!r}. Give one of {', '.join(LATTICES)}.")
    vectors, fractions = _PRIMITIVE_CELLS[name.lower()]
    return vectors, np.array(fractions, float)


def _checked_size(name: str, size: Any, dims: int, sublattices: int) -> tuple[int, ...]:
    lengths: list[Any] = (
        list(size) if isinstance(size, list | tuple | np.ndarray) else [size] * dims
    )
    if len(lengths) != dims or not all(isinstance(n, int | np.integer) and n > 1 for n in lengths):
        raise MarkovGraphError(
            f"size is {size!r}. The {name} lattice needs a whole number of primitive cells, "
            f"2 or more: one number, or {dims} of them."
        )
    sites = sublattices * math.prod(map(int, lengths))
    if sites > MAX_SITES:
        raise TooLargeError(
            f"size {size!r} gives {sites:,} sites on the {name} lattice, and the limit is "
            f"{MAX_SITES:,}. size counts primitive cells along one axis, not sites."
        )
    return tuple(map(int, lengths))


def _bonds(vectors: Floats, origins: Floats) -> tuple[Ints, Ints]:
    """Return the sublattice (basis, z) and the cell shift (basis, z, dims) of each neighbour."""
    bonds = np.array(
        [
            [
                (end, *shift)
                for shift in itertools.product((-1, 0, 1), repeat=len(vectors))
                for end, point in enumerate(origins)
                if math.isclose(np.linalg.norm(shift @ vectors + point - origin), 1)
            ]
            for origin in origins
        ]
    )
    return bonds[..., 0], np.ascontiguousarray(bonds[..., 1:])


def _site_index(
    size: tuple[int, ...], sublattices: int, coordinates: Ints, basis: Ints | int
) -> Ints:
    cells = np.ravel_multi_index(tuple(np.moveaxis(coordinates, -1, 0)), size, mode="wrap")
    return cells * sublattices + basis
