"""The symmetry operations of a lattice that its periodic cell keeps."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.models.lattices import Lattice


class Symmetry(NamedTuple):
    """Operations x -> x @ rotation + translation, one for each rotation or reflection."""

    rotations: Floats
    """(operations, dims, dims)."""
    matrices: Ints
    """(operations, dims, dims): the rotations, acting on cell coordinates."""
    shifts: Ints
    """(operations, basis, dims): the cell to which each site of the first cell goes."""
    bases: Ints
    """(operations, basis): the sublattice to which it goes."""

    def apply(self, coordinates: Ints, basis: Ints) -> tuple[Ints, Ints]:
        """Return the cell coordinates and sublattices of sites' images, by operation."""
        turned = np.tensordot(coordinates, self.matrices, (-1, 1))
        return np.moveaxis(turned, -2, 0) + self.shifts[:, basis], self.bases[:, basis]


def is_isotropic(lattice: Lattice) -> bool:
    """Tell whether the cell's symmetry makes D a multiple of the identity."""
    rotations, identity = symmetry(lattice).rotations, np.eye(lattice.dims)
    averaged = np.einsum("gia,gjb->ijab", rotations, rotations) / len(rotations)
    return np.allclose(averaged, np.multiply.outer(identity, identity) / lattice.dims)


@functools.lru_cache(maxsize=8)
def symmetry(lattice: Lattice) -> Symmetry:
    """Find the operations that map both the lattice and its periodic images onto themselves."""
    vectors, size = lattice.vectors, np.array(lattice.size)
    inverse, metric = np.linalg.inv(vectors), vectors @ vectors.T

    # A primitive vector goes to a lattice vector of equal length, which is within one cell.
    nearby = np.array(list(itertools.product((-1, 0, 1), repeat=lattice.dims)))
    lengths = ((nearby @ vectors) ** 2).sum(axis=1)
    images = [nearby[np.abs(lengths - length) < 1e-9] for length in metric.diagonal()]
    matrices = np.array(list(itertools.product(*images)))
    rigid = np.abs(matrices @ metric @ matrices.mT - metric).max(axis=(1, 2)) < 1e-9
    periodic = (size[:, None] * matrices % size == 0).all(axis=(1, 2))
    matrices = matrices[rigid & periodic]

    # Try each site of the first cell as the image of the origin. `gaps` runs over the matrix,
    # that image, the site that is moved, and the sublattice on which it might land.
    fractions = lattice.positions[: lattice.sublattices] @ inverse
    gaps = (fractions @ matrices)[:, None, :, None] + fractions[:, None, None] - fractions
    lands = np.abs(gaps - gaps.round()).max(axis=-1) < 1e-9
    kept, origin = np.nonzero(lands.any(axis=-1).all(axis=-1))
    gaps, lands, matrices = gaps[kept, origin], lands[kept, origin], matrices[kept]
    shifts = gaps[lands].round().astype(np.int64).reshape(len(kept), -1, lattice.dims)
    return Symmetry(inverse @ matrices @ vectors, matrices, shifts, lands.argmax(axis=-1))
