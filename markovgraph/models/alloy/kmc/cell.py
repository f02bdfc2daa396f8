"""The configuration that a kMC kernel walks on, and the random alloy's exact start.

A small cell is filled with the host, and the solutes go to shuffled sites (Fisher and Yates). In a
cell that a trajectory will see little of, a site draws its atom only when the vacancy first comes
near. So a short trajectory is cheap in any cell.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from markovgraph._compile.decorators import inlined, inner
from markovgraph._compile.structs import Constant
from markovgraph._support.types import Floats, Ints
from markovgraph.models.alloy.base import Alloy
from markovgraph.models.alloy.stencil import Addresses, addresses
from markovgraph.sampling.random.generator import Stream, below, uniform

_UNKNOWN = 255


class ExchangeRules(NamedTuple):
    """The lattice and the rates. `width` is k, the number of the observable's components."""

    z: int
    species: int
    width: int
    neighbours: Ints
    """Flat (sites, z)."""
    basis: Ints
    """(sites,): each site's sublattice."""
    in_range: Addresses
    """The sites that a step reads, around a vacancy on each sublattice."""
    jumps: Floats
    """(basis, z, dims)."""
    rates: Floats
    """(species,)."""
    counts: Ints
    """(species,)."""
    mover_odds: Floats
    """(species,): the running sum of each species' share of the steps."""
    host: int
    """The commonest species."""

    @classmethod
    def of(cls, alloy: Alloy, in_range: Ints | None, *, unrolled: bool) -> "ExchangeRules":
        """Describe an alloy. By default a step reads the vacancy's neighbours.

        `unrolled` compiles in the lengths of a step's short loops. That halves its time, but each
        lattice and number of species then compiles anew.
        """
        lattice, (species, dims), counts = alloy.lattice, alloy.shape, alloy.count_array
        in_range = lattice.neighbours[: lattice.sublattices] if in_range is None else in_range
        flows, length = np.cumsum(alloy.rate_array * counts), Constant if unrolled else int
        return cls(
            z=length(lattice.coordination),
            species=length(species),
            width=length(species * dims),
            neighbours=lattice.neighbours.astype(np.uint32).ravel(),
            basis=lattice.basis.astype(np.uint8),
            in_range=addresses(lattice, in_range),
            jumps=np.ascontiguousarray(lattice.jumps),
            rates=alloy.rate_array,
            counts=counts,
            mover_odds=flows / flows[-1],
            host=int(counts.argmax()),
        )


@dataclass
class Cell:
    """A configuration, which kernels change in place."""

    occupancy: Ints
    """The species at each site. The vacant site holds any species, which has no effect."""
    unvisited: Ints
    """Flags for the sites around which some atoms may be unknown."""
    pool: Ints
    """What is shuffled, with the part yet to draw first: the atoms if `lazy`, else the sites."""
    lazy: bool
    left: int = 0
    """The length of that part."""

    @classmethod
    def of(cls, alloy: Alloy, lazy: bool) -> "Cell":
        """Make room for a configuration."""
        sites = alloy.lattice.sites
        pool = (alloy.atoms if lazy else np.arange(sites)).astype(np.uint32)
        return cls(np.zeros(sites, np.uint8), np.zeros(sites, np.uint8), pool, lazy)


@inner
def draw_start(rules: ExchangeRules, cell: Cell, stream: Stream) -> int:
    """Start from the jump chain's law, and return the vacant site.

    That law is proportional to the sum of the neighbours' rates. So one neighbour is drawn with
    the odds of rate × count, and all other atoms are placed uniformly.
    """
    occupancy, pool = cell.occupancy, cell.pool
    vacancy = below(stream, len(rules.jumps))
    neighbour = rules.neighbours[vacancy * rules.z + below(stream, rules.z)]
    mover, draw, cell.left = 0, uniform(stream), len(pool)
    while rules.mover_odds[mover] <= draw:
        mover += 1

    filler = _UNKNOWN if cell.lazy else rules.host
    for site in range(len(occupancy)):
        occupancy[site] = filler
    if cell.lazy:
        for site in range(len(occupancy)):
            cell.unvisited[site] = 1
        index = cell.left = len(pool) - 1
        while pool[index] != mover:
            index -= 1
        pool[index], pool[cell.left] = pool[cell.left], pool[index]
    else:
        for species in range(len(rules.counts)):
            wanted = 0 if species == rules.host else rules.counts[species] - (species == mover)
            while wanted:
                taken = _take(cell, stream)
                if taken != vacancy and taken != neighbour:
                    occupancy[taken] = species
                    wanted -= 1
    occupancy[vacancy], occupancy[neighbour] = 0, mover
    return vacancy


@inlined
def reveal_around(rules: ExchangeRules, cell: Cell, vacancy: int, stream: Stream) -> None:
    """Draw an atom for each site in the vacancy's range that has none yet."""
    anchor, offsets = rules.in_range.anchor[vacancy], rules.in_range.offsets[rules.basis[vacancy]]
    for index in range(len(offsets)):
        site = rules.in_range.wrap[anchor + offsets[index]]
        if cell.occupancy[site] == _UNKNOWN:
            cell.occupancy[site] = _take(cell, stream)
    cell.unvisited[vacancy] = 0


@inlined
def _take(cell: Cell, stream: Stream) -> int:
    """Draw one of the entries that are left, and move it behind them."""
    pool, last = cell.pool, cell.left - 1
    index, cell.left = below(stream, last + 1), last
    entry = pool[index]
    pool[index], pool[last] = pool[last], entry
    return entry
