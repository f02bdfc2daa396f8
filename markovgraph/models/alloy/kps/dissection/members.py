"""Which sites the tree of a large trap holds, and which of its parts a change has made stale.

The *members* are whole clusters: the trap, and others that were once part of a trap. Leaving those
in does no harm. It spares `find_trap` at each step, since only what has just joined is searched.
"""

from markovgraph._compile.decorators import inlined, inner
from markovgraph._support.types import Ints
from markovgraph.models.alloy.costs import LOOK, VECTOR
from markovgraph.models.alloy.kps.dissection.tree import CHUNK, GROWTH, EliminationTree, TreeVersion
from markovgraph.models.alloy.kps.rules import FAST, SaddleRules


@inlined
def forget_members(tree: EliminationTree) -> None:
    """Have the next tree built afresh, as after a new draw of the atoms."""
    tree.versions[tree.latest].members = 0


@inner
def update_members(
    rules: SaddleRules, occupant: Ints, tree: EliminationTree, side: int, root: int
) -> float:
    """Start a side's version, for the present occupants and the trap of `root`. Return the work."""
    old, new = tree.versions[tree.latest], tree.versions[1 - tree.latest]
    tree.latest = tree.paths[side].version = 1 - tree.latest
    for site in range(len(occupant)):
        new.occupant[site] = occupant[site]
    count, work = old.members, VECTOR * len(occupant) / 8
    while True:
        keep = count > 0
        for site in range(len(new.inside)):
            new.inside[site] = old.inside[site] * keep
        for part in range(len(new.copy)):
            new.copy[part] = old.copy[part] * keep
        seeds = 0
        if keep:
            seeds, lost = _compare(rules, tree, old, new)
            count -= lost
        if not new.inside[root]:
            tree.queue[seeds], new.inside[root] = root, 1
            seeds += 1
        room = old.allowed - count if keep else GROWTH * rules.limit
        joined = _flood(rules, tree, new, seeds, room)
        work += LOOK * rules.z * joined
        if joined <= room:
            break
        count = 0
    new.members, new.allowed = count + joined, old.allowed if keep else GROWTH * joined
    return work


@inlined
def _compare(
    rules: SaddleRules, tree: EliminationTree, old: TreeVersion, new: TreeVersion
) -> tuple[int, int]:
    """Drop the members that a slow atom took, and queue the new fast sites that touch a member.

    Return the numbers queued and dropped.
    """
    part, inside, seeds, lost = tree.dissection.part, new.inside, 0, 0
    for start in range(0, len(inside), CHUNK):
        # A loop of fixed length with no branch becomes one vector comparison.
        changed = False
        for index in range(CHUNK):
            changed |= new.occupant[start + index] != old.occupant[start + index]
        for site in range(start, start + CHUNK * changed):
            if new.occupant[site] == old.occupant[site]:
                continue
            if inside[site]:
                _flag_upwards(tree.stale, part[site])
                inside[site] = 0
                lost += 1
            touches = 0
            for slot in range(rules.z):
                other = rules.neighbours[site, slot]
                _flag_upwards(tree.stale, part[other] * inside[other])
                touches |= inside[other]
            if touches and new.occupant[site] == FAST:
                tree.queue[seeds], inside[site] = site, 1
                seeds += 1
    return seeds, lost


@inlined
def _flood(
    rules: SaddleRules, tree: EliminationTree, new: TreeVersion, seeds: int, room: int
) -> int:
    """Take in the queued sites' clusters. Count the new members, or any number over `room`."""
    done, found = 0, seeds
    while done < found <= room:
        site = tree.queue[done]
        done += 1
        _flag_upwards(tree.stale, tree.dissection.part[site])
        for slot in range(rules.z):
            tree.queue[found] = other = rules.neighbours[site, slot]
            joins = (new.occupant[other] == FAST) & (new.inside[other] == 0)
            new.inside[other] |= joins
            found += joins
    return found


@inlined
def _flag_upwards(stale: Ints, part: int) -> None:
    while part and not stale[part]:
        stale[part] = 1
        part >>= 1
