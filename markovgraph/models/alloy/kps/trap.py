"""The vacancy's trap: the sites that it reaches by fast jumps, their bonds, and the ways out."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from markovgraph._compile.decorators import inlined, inner
from markovgraph._compile.simd import quad_array
from markovgraph._support.types import Floats, Ints
from markovgraph.models.alloy.kps.rules import FAST, SaddleRules

_BOND = np.dtype([("source", "u4"), ("target", "u4"), ("centre", "u4")])
_EXIT = np.dtype([("site", "u4"), ("slot", "u2"), ("jump", "u2"), ("rate", "f8")])


@dataclass
class Trap:
    """The trap on one side of a saddle, and what is known of the vacancy's way through it."""

    sites: Ints
    """In breadth-first order."""
    escape: Floats
    """Their summed rates into saddles."""
    bonds: Any
    """The `source`, `target` and `centre` of each fast bond."""
    exits: Any
    """The `site`, `slot`, `jump` and `rate` of each exit."""
    seen: Ints
    """(all sites,): the last search that met each site."""
    stay: Floats
    """(all sites,) quads: the mean displacement on arriving at a site, and the time spent there."""
    cumulative: Floats
    """The summed chances of the exits."""
    offset: Floats
    """(blocks,) quads: the observable from the saddle to the site of entry."""
    winding: Floats
    """(3,) quads: the covariance that comes from loops round the cell."""
    size: int = 0
    bond_count: int = 0
    exit_count: int = 0
    searches: int = 0
    sealed: bool = False
    """Whether frozen atoms are all around it."""
    wraps: bool = False
    summed: bool = False
    """Whether its exits are summed in the tree of `dissection`. The lists are then not whole."""

    @classmethod
    def of(cls, rules: SaddleRules) -> "Trap":
        """Make room for the largest trap. The search writes past the end of each list."""
        sites, z = rules.neighbours.shape
        room = rules.limit + z + 1
        return cls(
            sites=np.zeros(room, np.uint32),
            escape=np.zeros(room),
            bonds=np.zeros(room * z, _BOND),
            exits=np.zeros(room * z, _EXIT),
            seen=np.zeros(sites, np.int64),
            stay=quad_array(sites),
            cumulative=np.zeros(room * z),
            offset=quad_array(rules.blocks),
            winding=quad_array(3),
        )


@inlined
def find_trap(rules: SaddleRules, occupant: Ints, trap: Trap, root: int, limit: int) -> int:
    """List the trap of `root` by breadth-first search. Return its size, or any above the `limit`.

    Occupants are random, so a branch on them would often be mispredicted. Every candidate is
    written to each list instead, and kept by moving the list's end.
    """
    sites, seen, rates = trap.sites, trap.seen, rules.exit_rates[int(trap.sealed)]
    trap.searches = search = trap.searches + 1
    sites[0], seen[root] = root, search
    size, done, bond_count, exit_count = 1, 0, 0, 0
    while done < size <= limit:
        site, escape = sites[done], 0.0
        first, neighbours = rules.centre[site], rules.neighbours[site]
        for slot in range(rules.z):
            other, centre = neighbours[slot], first + slot
            mover = occupant[other]
            fast, rate = mover == FAST, rates[mover]
            sites[size] = other
            size += fast & (seen[other] != search)
            seen[other] = search
            bond, way = trap.bonds[bond_count], trap.exits[exit_count]
            bond.source, bond.target, bond.centre = site, other, centre
            bond_count += fast & rules.forward[centre]
            way.site, way.slot = site, slot
            way.jump, way.rate = centre * rules.species + mover, rate
            exit_count += rate > 0
            escape += rate
        trap.escape[done] = escape
        done += 1
    trap.size, trap.bond_count, trap.exit_count = size, bond_count, exit_count
    return size


@inner
def pick(cumulative: Floats, count: int, target: float) -> int:
    """Find where the first `count` of some summed chances pass `target`."""
    # Round-off must not carry the target past the last entry that has a chance.
    target = min(target, cumulative[count - 1] * (1 - 2.0**-52))
    # Counting is quicker than bisection, whose branches would be mispredicted.
    index = 0
    for entry in range(count - 1):
        index += cumulative[entry] <= target
    return index
