"""Elimination of large traps, part by part along the lattice's dissection.

The traps on the two sides of a saddle differ by one atom, so they share all parts but those above
the sites that changed. Every part has two copies: a new trap takes over the other side's copy
where it can, and writes to the spare one where it cannot.
"""

from typing import NamedTuple

import numpy as np

from markovgraph._jit import inlined, inner, signed, unsigned
from markovgraph._types import Floats, Ints
from markovgraph.errors import TooLargeError
from markovgraph.models.alloy.traps.clusters import SITES, Clusters
from markovgraph.models.alloy.traps.dissection import Dissection, dissection
from markovgraph.models.alloy.traps.elimination import (
    SMALL,
    SMALL_BONDS,
    Factor,
    Front,
    clear_front,
    eliminate,
    new_factor,
    new_front,
    row_length,
)
from markovgraph.models.alloy.traps.quads import add_to, load, quad_array, store, weighing
from markovgraph.models.alloy.traps.rules import Rules
from markovgraph.models.lattices import Lattice

MAX_BYTES = 2**34
"""The most room that is set aside for the worst case. Only what traps use is ever touched."""

_STAR, _BOND, _RIM, _MESH = range(4)
_ELIMINATED, _KEPT, _FILLED = range(3)


class Parts(NamedTuple):
    """What is left of each part once it is eliminated: a mesh of bonds between its rim's sites.

    Copy c of part p is number 2p + c.
    """

    tree: Dissection
    place: Ints
    """(copies, 4): where each copy's stars, their bonds, its rim and its mesh are stored."""
    tally: Ints
    """(copies, 3): the sites eliminated in it, those on its rim, and those at or below it."""
    rims: Ints
    meshes: Floats
    """Quads: the lower triangle of each mesh, by rows."""
    copy: Ints
    """(2, parts): the copy that the last large trap on each side uses."""
    size: Ints
    """(2,): the size of those traps."""
    sites: Ints
    """(2, n): their sites."""
    links: Ints
    """(2, sites): as in `Clusters`, but by site, and 0 outside the trap."""
    escape: Floats
    """(2, sites)."""
    changed: Ints
    """(parts,): flags."""
    present: Ints
    """(sites,): flags for the front in hand."""
    queue: Ints
    """(parts,)."""


def new_solver(rules: Rules, lattice: Lattice) -> tuple[Parts, Front, Factor]:
    """Make room to solve any trap up to the size limit."""
    if rules.limit > SMALL:
        tree = dissection(lattice)
    else:
        nothing = np.zeros(0, np.uint32)
        tree = Dissection(nothing, nothing, np.zeros(3, np.int64), np.zeros(2, np.int64))
    rim = np.minimum(tree.own - tree.start[:-1], rules.limit)
    own = np.minimum(tree.start[1:] - tree.own, rules.limit)
    needs = np.c_[own, own * rim + own * (own + 1) // 2, rim, rim * (rim + 1) // 2].repeat(2, 0)
    stars, bonds, rims, meshes = needs.sum(axis=0).tolist()
    if (room := 32 * (bonds + meshes)) > MAX_BYTES:
        raise TooLargeError(
            f"The largest traps of this cell could take {room / 2**30:.0f} GiB, and the limit is "
            f"{MAX_BYTES >> 30} GiB. Give a trap_limit, a smaller size, or method='kmc'."
        )
    parts = Parts(
        tree=tree,
        place=needs.cumsum(axis=0) - needs + (2 * SMALL, 2 * SMALL_BONDS, 0, 0),
        tally=np.zeros((len(needs), 3), np.int64),
        rims=np.zeros(rims, np.uint32),
        meshes=quad_array(meshes),
        copy=np.zeros((2, len(rim)), np.uint8),
        size=np.zeros(2, np.int64),
        sites=np.zeros((2, rules.limit), np.uint32),
        links=np.zeros((2, lattice.sites), np.uint16),
        escape=np.zeros((2, lattice.sites)),
        changed=np.zeros(len(rim), np.uint8),
        present=np.zeros(lattice.sites, np.uint8),
        queue=np.zeros(len(rim), np.uint32),
    )
    rows = max(SMALL, int((rim + own).max())) + 1
    return parts, new_front(lattice.sites, rows), new_factor(rules, stars, bonds)


def forget(parts: Parts) -> None:
    """Drop both traps, so that the work on the next one does not depend on them."""
    if parts.size.any():
        for array in (parts.tally, parts.copy, parts.size, parts.links):
            array.fill(0)


@inner
def factorise_large(
    rules: Rules, clusters: Clusters, side: int, parts: Parts, front: Front, factor: Factor
) -> tuple[int, int, int]:
    """Eliminate a large trap. Count the parts redone, their fronts' entries, and the runs."""
    _mark_changes(clusters, side, parts)
    queue, copy, count = parts.queue, parts.copy[side], len(parts.changed)
    for part in range(count):
        copy[part] = parts.copy[1 - side, part] ^ parts.changed[part]

    queue[0], redone, done = 1, signed(parts.changed[1]), 0
    while done < redone:
        for child in range(2 * queue[done], min(2 * queue[done] + 2, count)):
            queue[redone] = child
            redone += parts.changed[child]
        done += 1
    entries = runs = 0
    for index in range(redone - 1, -1, -1):
        part = signed(queue[index])
        parts.changed[part] = 0
        this = 2 * part + copy[part]
        rows, kept = _list_front(rules, side, parts, part, front)
        _assemble(rules, side, parts, part, front, rows, kept)
        place = parts.place[this]
        runs += eliminate(front, rows, kept, factor, place[_STAR], place[_BOND])
        _keep_mesh(parts, this, front, rows, kept)
        entries += rows * (rows - 1) // 2

    _list_stars(parts, side, factor.order[side])
    return redone, entries, runs


@inlined
def _mark_changes(clusters: Clusters, side: int, parts: Parts) -> None:
    """Record this side's trap, and flag the parts in which it differs from the other side's."""
    links, theirs, sites = parts.links[side], parts.links[1 - side], parts.sites[side]
    escape, their_escape = parts.escape[side], parts.escape[1 - side]
    for index in range(parts.size[side]):
        links[sites[index]] = 0
    parts.size[side] = clusters.tally[side, SITES]
    for index in range(parts.size[side]):
        site = sites[index] = clusters.sites[side, index]
        links[site], escape[site] = clusters.links[side, index], clusters.escape[side, index]
        if links[site] != theirs[site] or escape[site] != their_escape[site]:
            _flag_upwards(parts.changed, parts.tree.part[site])
    sites = parts.sites[1 - side]
    for index in range(parts.size[1 - side]):
        if not links[sites[index]]:
            _flag_upwards(parts.changed, parts.tree.part[sites[index]])


@inlined
def _flag_upwards(changed: Ints, start: int) -> None:
    part = signed(start)
    while part and not changed[part]:
        changed[part] = 1
        part >>= 1


@inlined
def _list_front(rules: Rules, side: int, parts: Parts, part: int, front: Front) -> tuple[int, int]:
    """List the trap's sites in a part's front. Return the number of rows, and of those kept."""
    tree, links, present = parts.tree, parts.links[side], parts.present
    for index in range(tree.start[part], tree.own[part]):
        present[tree.fronts[index]] = 0
    filled = 0
    for child in range(2 * part, min(2 * part + 2, len(parts.changed))):
        below = 2 * child + parts.copy[side, child]
        rim = parts.rims[parts.place[below, _RIM] :]
        for index in range(parts.tally[below, _KEPT]):
            present[rim[index]] = 1
        filled += parts.tally[below, _FILLED]
    for index in range(tree.own[part], tree.start[part + 1]):
        site = tree.fronts[index]
        for slot in range(rules.neighbours.shape[1]):
            present[rules.neighbours[site, slot]] |= links[site] >> slot & 1

    rows = unsigned(1)
    for index in range(tree.start[part], tree.own[part]):
        front.sites[rows] = site = tree.fronts[index]
        rows += unsigned(present[site])
    kept = signed(rows)
    for index in range(tree.own[part], tree.start[part + 1]):
        front.sites[rows] = site = tree.fronts[index]
        rows += unsigned(links[site] != 0)

    count = parts.tally[2 * part + parts.copy[side, part]]
    count[_ELIMINATED], count[_KEPT] = signed(rows) - kept, kept - 1
    count[_FILLED] = filled + count[_ELIMINATED]
    return signed(rows), kept


@inlined
def _assemble(
    rules: Rules, side: int, parts: Parts, part: int, front: Front, rows: int, kept: int
) -> None:
    """Fill a front with the bonds of its own sites and the meshes of its two children."""
    clear_front(front, rows)
    length = row_length(rows)
    for row in range(kept, rows):
        site = front.sites[row]
        store(front.bonds, row * length, weighing(parts.escape[side, site]))
        for slot in range(rules.neighbours.shape[1]):
            other = rules.neighbours[site, slot]
            column = signed(front.row[other])
            wanted = parts.links[side, site] >> slot & (parts.tree.part[other] <= part)
            # Bonds to earlier rows come with those rows or in a mesh. Row 0 takes them unread.
            at = row * length + column if wanted & (column < row) else 0
            hop = load(rules.hop, rules.centre[site] + slot) + weighing(1.0)
            add_to(front.bonds, at, hop * rules.fast_rate)

    columns = front.via
    for child in range(2 * part, min(2 * part + 2, len(parts.changed))):
        below = 2 * child + parts.copy[side, child]
        rim, at = parts.rims[parts.place[below, _RIM] :], parts.place[below, _MESH]
        columns[0] = 0
        for index in range(parts.tally[below, _KEPT]):
            row = columns[index + 1] = front.row[rim[index]]
            for column in range(index + 1):
                add_to(front.bonds, row * length + columns[column], load(parts.meshes, at + column))
            at += index + 1


@inlined
def _keep_mesh(parts: Parts, this: int, front: Front, rows: int, kept: int) -> None:
    length, at = row_length(rows), parts.place[this, _MESH]
    for row in range(1, kept):
        parts.rims[parts.place[this, _RIM] + row - 1] = front.sites[row]
        for column in range(row):
            store(parts.meshes, at + column, load(front.bonds, row * length + column))
        at += row


@inlined
def _list_stars(parts: Parts, side: int, order: Ints) -> None:
    """List the trap's stars from the top part down, skipping the pieces that it does not reach."""
    queue, copy = parts.queue, parts.copy[side]
    queue[0], found, done, listed = 1, 1, 0, 0
    while done < found:
        part = signed(queue[done])
        this = 2 * part + copy[part]
        first, count = parts.place[this, _STAR], parts.tally[this, _ELIMINATED]
        for index in range(count):
            order[unsigned(listed + index)] = first + index
        listed += count
        for child in range(2 * part, min(2 * part + 2, len(copy))):
            queue[found] = child
            found += parts.tally[2 * child + copy[child], _FILLED] > 0
        done += 1
