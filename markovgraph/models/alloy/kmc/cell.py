"""The configuration that a kMC kernel walks on, and the random alloy's exact start.

A small cell is filled with the host, and the solutes are dealt to shuffled sites. In a cell that a
trajectory will see little of, a site gets its atom from a shuffled pool only when the vacancy
first comes near. So a short trajectory is cheap in any cell.
"""

from collections.abc import Sized
from typing import NamedTuple

import numpy as np

from markovgraph._compile.decorators import inlined, inner, unsigned
from markovgraph._support.types import Bools, Floats, Ints
from markovgraph.models.alloy.base import Alloy
from markovgraph.models.alloy.stencil import Addresses, addresses
from markovgraph.sampling.random.generator import Stream, below, uniform

_UNDEALT = 255
STOP_MASK = 2**14 - 1
"""Kernels look at the stop flag when a count has none of these bits."""


class Sizes(NamedTuple):
    """The lengths of a step's short loops, as the lengths of sequences.

    A tuple's length is part of its type, so those loops are unrolled, which halves a step's time
    but compiles once for each length. Arrays share one compiled kernel.
    """

    slots: Sized
    species: Sized
    components: Sized

    @classmethod
    def of(cls, alloy: Alloy, width: int, *, unrolled: bool) -> "Sizes":
        """Describe an alloy, with an observable of `width` components."""
        lengths = alloy.lattice.coordination, len(alloy.species), width
        return cls(*((0,) * length if unrolled else np.empty(length) for length in lengths))


class Geometry(NamedTuple):
    """What kernels need of a lattice. Indices are unsigned, which spares a test for each use."""

    neighbours: Ints
    basis: Ints
    sight: Addresses
    """The sites that a step reads, around a vacancy on each sublattice."""

    @classmethod
    def of(cls, alloy: Alloy, view: Ints | None = None) -> "Geometry":
        """Describe an alloy's lattice. By default a step reads the vacancy's neighbours."""
        lattice = alloy.lattice
        view = lattice.neighbours[: lattice.sublattices] if view is None else view
        tables = lattice.neighbours.astype(np.uint32), lattice.basis.astype(np.uint8)
        return cls(*tables, addresses(lattice, view))


class Cell(NamedTuple):
    """A configuration, which kernels change in place."""

    occupancy: Ints
    """The species at each site. The vacant site holds any species, which has no effect."""
    unseen: Bools
    """The sites around which some atoms may be yet to deal."""
    lazy: bool
    pool: Ints
    """What is shuffled, with the part yet to deal first: the atoms if `lazy`, else the sites."""
    undealt: Ints
    """(1,): the length of that part."""
    host: int
    counts: Ints

    @classmethod
    def of(cls, alloy: Alloy, lazy: bool = False) -> "Cell":
        """Make room for a configuration."""
        sites, counts = alloy.lattice.sites, alloy.count_array
        pool = (alloy.atoms if lazy else np.arange(sites)).astype(np.uint32)
        blank = np.zeros(sites, np.uint8), np.zeros(sites, bool)
        return cls(*blank, lazy, pool, np.zeros(1, np.int64), int(counts.argmax()), counts)


@inner
def deal(cell: Cell, geometry: Geometry, odds: Floats, stream: Stream) -> int:
    """Start from the jump chain's law, and return the vacant site.

    That law is proportional to the sum of the neighbours' rates. So one neighbour is drawn with
    the cumulative `odds` of rate × count, and all other atoms are placed uniformly.
    """
    occupancy, pool, neighbours = cell.occupancy, cell.pool, geometry.neighbours
    vacancy = below(stream, len(geometry.sight.offsets))
    neighbour = neighbours[vacancy, below(stream, neighbours.shape[1])]
    mover, draw, left = 0, uniform(stream), len(pool)
    while odds[mover] <= draw:
        mover += 1

    filler = _UNDEALT if cell.lazy else cell.host
    for site in range(len(occupancy)):
        occupancy[site] = filler
    if cell.lazy:
        for site in range(len(cell.unseen)):
            cell.unseen[site] = True
        index = cell.undealt[0] = left - 1
        while pool[index] != mover:
            index -= 1
        pool[index], pool[-1] = pool[-1], pool[index]
    else:
        for species in range(len(cell.counts)):
            wanted = 0 if species == cell.host else cell.counts[species] - (species == mover)
            while wanted:
                taken = _take(pool, left, stream)
                left -= 1
                if taken != vacancy and taken != neighbour:
                    occupancy[taken] = species
                    wanted -= 1
    occupancy[vacancy], occupancy[neighbour] = 0, mover
    return vacancy


@inlined
def deal_around(cell: Cell, geometry: Geometry, vacancy: int, stream: Stream) -> None:
    """Give an atom to each site in the vacancy's view that has none yet."""
    sight, left = geometry.sight, cell.undealt[0]
    for i in range(sight.offsets.shape[1]):
        site = sight.wrap[sight.anchor[vacancy] + sight.offsets[geometry.basis[vacancy], i]]
        if cell.occupancy[site] == _UNDEALT:
            cell.occupancy[site] = _take(cell.pool, left, stream)
            left -= 1
    cell.undealt[0], cell.unseen[vacancy] = left, False


@inlined
def _take(pool: Ints, left: int, stream: Stream) -> int:
    """Draw one of the first `left` entries, and move it behind the others."""
    index, last = unsigned(below(stream, left)), unsigned(left - 1)
    entry = pool[index]
    pool[index], pool[last] = pool[last], entry
    return entry
