"""Which sites the tree of a large trap holds, and which of its parts a change has made stale.

The members are whole clusters: the trap, and others that were once part of a trap. Leaving those
in does no harm, and spares a search of the trap at each step.

There are two *versions* of the tree, since a step needs the traps on both sides of its saddle.
A new version is made from the latest one and replaces the other.
"""

from typing import NamedTuple

import numpy as np

from markovgraph._compile.decorators import inlined, inner, signed, unsigned
from markovgraph._compile.wide import BLOCK, count_bits, unequal
from markovgraph._support.types import Ints
from markovgraph.models.alloy.kps.costs import COST
from markovgraph.models.alloy.kps.rules import FAST

LATEST = 2
"""The entry of `Members.version` after those of the two sides."""
_COUNT, _ALLOWED = range(2)
_GROWTH = 2
"""A tree is built afresh when it would have this many times the members that it started with."""


class Members(NamedTuple):
    """The first axis of `occupant`, `inside`, `tally` and `copy` is the version."""

    capacity: int
    """The most members that there is room for."""
    version: Ints
    """(3,): the version that each side uses, and the latest."""
    occupant: Ints
    """(2, whole blocks): the configuration."""
    inside: Ints
    """(2, whole blocks): flags for the members."""
    tally: Ints
    """(2, 2): their number, and how many there may be before the tree is built afresh."""
    copy: Ints
    """(2, 2 parts): the copy of each part that is in use, or 0 for an empty one."""
    stale: Ints
    """(2 parts,): flags."""
    queue: Ints


def new_members(sites: int, parts: int, largest: int) -> Members:
    """Make room for traps of up to `largest` sites."""
    occupant, inside = np.zeros((2, 2, sites + -sites % BLOCK), np.uint8)
    return Members(
        capacity=_GROWTH * largest,
        version=np.zeros(3, np.int64),
        occupant=occupant,
        inside=inside,
        tally=np.zeros((2, 2), np.int64),
        copy=np.zeros((2, 2 * parts), np.uint32),
        stale=np.zeros(2 * parts, np.uint8),
        queue=np.zeros(max(sites, parts) + 2, np.uint32),
    )


@inlined
def forget(members: Members) -> None:
    """Have the next tree built afresh, as after a new draw of the atoms."""
    members.tally[members.version[LATEST], _COUNT] = 0


@inner
def follow(
    neighbours: Ints, occupant: Ints, part: Ints, members: Members, side: int, root: int
) -> float:
    """Start a side's version, for the present occupants and the trap of `root`. Return the work."""
    old = members.version[LATEST]
    new = members.version[side] = members.version[LATEST] = 1 - old
    inside, copy, known = members.inside[new], members.copy[new], members.occupant[new]
    for site in range(len(occupant)):
        known[site] = occupant[site]
    count, allowed = members.tally[old, _COUNT], members.tally[old, _ALLOWED]
    work = COST.compared * len(occupant)
    while True:
        keep = count > 0
        for site in range(len(inside)):
            inside[site] = members.inside[old, site] if keep else 0
        for index in range(len(copy)):
            copy[index] = members.copy[old, index] if keep else 0
        seeds = 0
        if keep:
            seeds, lost = _compare(neighbours, part, members, new)
            count -= lost
        if not inside[root]:
            members.queue[seeds], inside[root] = root, 1
            seeds += 1
        room = allowed - count if keep else members.capacity
        joined = _flood(neighbours, part, members, new, seeds, room)
        work += COST.site * joined
        if joined <= room:
            break
        count = 0
    members.tally[new, _COUNT] = count + joined
    members.tally[new, _ALLOWED] = allowed if keep else _GROWTH * joined
    return work


@inlined
def _compare(neighbours: Ints, part: Ints, members: Members, new: int) -> tuple[int, int]:
    """Drop the members that a slow atom took, and queue the new fast sites that touch a member.

    Return the numbers queued and dropped.
    """
    occupant, inside, seeds, lost = members.occupant[new], members.inside[new], 0, 0
    for block in range(0, len(occupant), BLOCK):
        changes = unequal(occupant, members.occupant[1 - new], block)
        while changes:
            site = block + count_bits(~changes & (changes - 1))
            changes &= changes - 1
            if inside[site]:
                _flag_upwards(members.stale, part[site])
                inside[site] = 0
                lost += 1
            touches = False
            for slot in range(neighbours.shape[1]):
                other = neighbours[site, slot]
                _flag_upwards(members.stale, part[other] * inside[other])
                touches |= inside[other] != 0
            if touches and occupant[site] == FAST:
                members.queue[seeds], inside[site] = site, 1
                seeds += 1
    return seeds, lost


@inlined
def _flood(neighbours: Ints, part: Ints, members: Members, new: int, seeds: int, room: int) -> int:
    """Take in the queued sites' clusters. Count the new members, or any number over `room`."""
    occupant, inside, queue = members.occupant[new], members.inside[new], members.queue
    done, found = 0, seeds
    while done < found <= room:
        site = queue[done]
        done += 1
        _flag_upwards(members.stale, part[site])
        for slot in range(neighbours.shape[1]):
            queue[unsigned(found)] = other = neighbours[site, slot]
            joins = (occupant[other] == FAST) & (inside[other] == 0)
            inside[other] |= joins
            found += joins
    return found


@inlined
def _flag_upwards(stale: Ints, start: int) -> None:
    part = signed(start)
    while part and not stale[part]:
        stale[part] = 1
        part >>= 1
