"""The vacancy's trap: the sites that it reaches by fast jumps, their bonds, and the ways out."""

from typing import NamedTuple

import numpy as np

from markovgraph._compile.decorators import inlined, signed, unsigned
from markovgraph._support.types import Floats, Ints
from markovgraph.models.alloy.kps.rules import FAST, Rules

SITES, BONDS, EXITS, SEALED, WRAPS, SUMMED = range(6)
"""The columns of `Clusters.tally`."""


class Clusters(NamedTuple):
    """The traps on the two sides of a saddle. The first axis of each array is the side."""

    tally: Ints
    """(2, 6): the numbers of its sites, bonds and exits, and three flags: frozen atoms seal it,
    it wraps, and its exits are summed in the tree, so that the lists are not whole."""
    sites: Ints
    """(2, n), in breadth-first order."""
    escape: Floats
    """(2, n): their summed rates into saddles."""
    bonds: Ints
    """(2, m, 3): the two ends of each fast bond, and its centre."""
    exits: Ints
    """(2, m, 4): the site, slot, mover and jump of each exit."""
    rates: Floats
    """(2, m): the rate of each exit."""
    seen: Ints
    """(sites + 1,): the last search that met each site, and then the number of searches."""


def new_clusters(rules: Rules) -> Clusters:
    """Make room for the largest traps. The search writes past the end of each list."""
    sites, z = rules.neighbours.shape
    room = rules.limit + z + 1
    return Clusters(
        tally=np.zeros((2, 6), np.int64),
        sites=np.zeros((2, room), np.uint32),
        escape=np.zeros((2, room)),
        bonds=np.zeros((2, room * z, 3), np.uint32),
        exits=np.zeros((2, room * z, 4), np.uint32),
        rates=np.zeros((2, room * z)),
        seen=np.zeros(sites + 1, np.int64),
    )


@inlined
def find_cluster(
    rules: Rules, occupant: Ints, clusters: Clusters, side: int, root: int, limit: int
) -> int:
    """List the trap that holds `root`, and return its size, or any size above the `limit`.

    The side's tally must already say whether the trap is sealed.

    Occupants are random, so a branch on them would often be mispredicted. Every candidate is
    written to each list instead, and kept by moving the list's end.
    """
    sites, bonds, exits = clusters.sites[side], clusters.bonds[side], clusters.exits[side]
    seen, one, species = clusters.seen, unsigned(1), len(rules.counts)
    count = clusters.tally[side]
    rates = rules.exit_rates[count[SEALED]]
    seen[-1] += 1
    search = seen[-1]
    sites[0], seen[root] = root, search
    size, done, bond_count, exit_count = one, one - one, one - one, one - one
    while done < size <= unsigned(limit):
        site, escape = sites[done], 0.0
        first = signed(rules.centre[site])
        for slot in range(rules.neighbours.shape[1]):
            other, centre = rules.neighbours[site, slot], first + slot
            mover = occupant[other]
            fast, rate = unsigned(mover == FAST), rates[mover]
            sites[size] = other
            size += fast & unsigned(seen[other] != search)
            seen[other] = search
            bonds[bond_count, 0], bonds[bond_count, 1] = site, other
            bonds[bond_count, 2] = centre
            bond_count += fast & unsigned(rules.forward[unsigned(centre)])
            exits[exit_count, 0], exits[exit_count, 1] = site, slot
            exits[exit_count, 2], exits[exit_count, 3] = mover, centre * species + mover
            clusters.rates[side, exit_count] = rate
            exit_count += unsigned(rate > 0)
            escape += rate
        clusters.escape[side, done] = escape
        done += one
    count[SITES], count[BONDS], count[EXITS] = size, bond_count, exit_count
    return signed(size)
