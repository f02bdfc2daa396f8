"""The lattice planes by which a cluster's progress round the periodic cell is measured."""

import itertools
from typing import NamedTuple

import numpy as np

from markovgraph._support.types import Ints
from markovgraph.models.lattices import Lattice


class Planes(NamedTuple):
    """The m families of close-packed planes. A jump moves on by one plane of a family at most.

    A loop that winds round the cell by some period must cross a known number of planes of each
    family. One family would not do: most paths that cross it miss their own periodic image.
    """

    normals: Ints
    """(m, 3): their Miller indices, in primitive cells."""
    pace: Ints
    """(m,): the fewest jumps from one plane to the next: 1, or 2 with two sublattices."""
    crossed: Ints
    """(periods, m): the planes that a loop crosses, for each of the shortest periods."""

    @classmethod
    def of(cls, lattice: Lattice) -> "Planes":
        """Find the families in which as many jumps lie as in the planes of some axis."""
        signs = itertools.product((0, 1, -1), repeat=lattice.dims)
        directions = np.array([sign for sign in signs if sign > (0,) * lattice.dims])
        rises = lattice.shifts @ directions.T
        in_plane, is_axis = (rises == 0).sum(axis=(0, 1)), np.abs(directions).sum(axis=1) == 1
        kept = (np.abs(rises).max(axis=(0, 1)) == 1) & (in_plane >= in_plane[is_axis].min())
        ends = lattice.basis[lattice.neighbours[: lattice.sublattices]]
        in_two_jumps = (rises + rises.max(axis=1)[ends]).max(axis=(0, 1))

        crossed = np.unique(np.abs(directions * lattice.size @ directions[kept].T), axis=0)
        is_shortest = (crossed[:, None] >= crossed).all(axis=2).sum(axis=1) == 1
        normals = np.pad(directions[kept], ((0, 0), (0, 3 - lattice.dims)))
        arrays = normals, 2 // in_two_jumps[kept], crossed[is_shortest]
        return cls._make(np.ascontiguousarray(array, np.int64) for array in arrays)

    @property
    def levels(self) -> int:
        """The planes that the shortest loop crosses."""
        return int(self.crossed.max(axis=1).min())

    @property
    def fewest_sites(self) -> int:
        """The sites of the shortest loop."""
        return int((self.crossed * self.pace).max(axis=1).min())
