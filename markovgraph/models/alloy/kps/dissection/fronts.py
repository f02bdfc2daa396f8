"""Multifrontal elimination of the stale parts of a tree, and the closing of the cell at its seam.

Inside the open cell a bond is a bare rate. As in `elimination`, a pivot is the sum of the rates
that remain, so nothing is subtracted from a rate. Displacements enter only at the seam.
"""

from markovgraph._compile.decorators import inlined, inner
from markovgraph._compile.simd import (
    SWEEP,
    WIDE,
    filled,
    keep_lanes,
    load,
    only_weight,
    store,
    sum_lanes,
)
from markovgraph._compile.structs import window
from markovgraph._support.types import Ints
from markovgraph.models.alloy.costs import ROW, VECTOR
from markovgraph.models.alloy.kps.dissection.moments import ESCAPE
from markovgraph.models.alloy.kps.dissection.tree import (
    OVERRUN,
    SKEW,
    EliminationTree,
    PartFront,
    front_of,
)
from markovgraph.models.alloy.kps.elimination import DenseFront, clear_front
from markovgraph.models.alloy.kps.rules import FAST, SaddleRules


@inner
def refactorise(
    rules: SaddleRules, occupant: Ints, tree: EliminationTree, sealed: bool, seam: DenseFront
) -> tuple[int, float]:
    """Redo the stale parts of the latest version, children first, and fill the front of the `seam`.

    Return the rows of that front, and the work.
    """
    copy, queue, width = tree.versions[tree.latest].copy, tree.queue, tree.moments.width
    queue[0] = 1
    found, done, work = tree.stale[1], 0, 0.0
    while done < found:
        for side in range(2):
            queue[found] = child = 2 * queue[done] + side
            found += tree.stale[child]
        done += 1

    for index in range(found - 1, -1, -1):
        part = queue[index]
        tree.stale[part] = 0
        owned, bonds = _flag_own_nodes(rules, occupant, tree, part)
        if not owned + _flag_boundaries(tree, copy, part):
            copy[part] = 0
            continue
        copy[part] = 2 * part + (tree.versions[1 - tree.latest].copy[part] == 2 * part)
        front = _new_front(tree, part, copy[part])
        for side in range(2):
            _extend_add(tree, front, side, front_of(tree, copy[2 * part + side]))
        _add_exits(rules, occupant, tree, front, owned, sealed)
        _add_bonds(rules, tree, front, bonds)
        _eliminate_pivots(tree, front)
        _schur_update(front, width)
        vectors = front.rows * (width + 8 + front.rows / 2) / 16
        work += ROW * (3 + owned) + VECTOR * vectors * (6 + front.rows - front.boundary)
    top = front_of(tree, copy[1])
    return _close_seam(tree, top, seam), work + VECTOR * top.boundary**2


@inlined
def _flag_own_nodes(
    rules: SaddleRules, occupant: Ints, tree: EliminationTree, part: int
) -> tuple[int, int]:
    """List and count a part's own members and their bonds to earlier nodes, and flag their ends."""
    cuts, scratch = tree.dissection, tree.scratch
    inside, owned, bonds = tree.versions[tree.latest].inside, 0, 0
    for index in range(cuts.layout[part].owned, cuts.layout[part + 1].owned):
        scratch.owned[owned] = site = cuts.owned[index]
        owned += inside[site]
    for index in range(owned):
        site = scratch.owned[index]
        scratch.present[site] = 1
        for slot in range(rules.z):
            node = cuts.earlier[site, slot]
            scratch.bonds[2 * bonds], scratch.bonds[2 * bonds + 1] = site, node
            bonds += (occupant[rules.neighbours[site, slot]] == FAST) & (node != site)
    for index in range(bonds):
        scratch.present[scratch.bonds[2 * index + 1]] = 1
    return owned, bonds


@inlined
def _flag_boundaries(tree: EliminationTree, copy: Ints, part: int) -> int:
    """Flag the Schur boundaries of a part's children, and return the sum of their sizes."""
    count = 0
    for side in range(2):
        child = front_of(tree, copy[2 * part + side])
        for row in range(child.boundary):
            tree.scratch.present[child.nodes[row]] = 1
        count += child.boundary
    return count


@inlined
def _new_front(tree: EliminationTree, part: int, copy: int) -> PartFront:
    """Give the flagged nodes rows of zeros in a copy, and clear the flags."""
    cuts, present, entry = tree.dissection, tree.scratch.present, tree.store.copies[copy]
    first, pivots, rows, boundary = entry.first, cuts.layout[part].pivots, 0, 0
    for index in range(cuts.layout[part].front, cuts.layout[part + 1].front):
        tree.store.nodes[first + rows] = node = cuts.fronts[index]
        tree.scratch.row[node] = rows
        rows += present[node]
        present[node] = 0
        boundary = rows if index < pivots else boundary
    width = tree.moments.width
    entry.rows, entry.boundary = rows, boundary
    entry.stride = ((width + rows + OVERRUN + WIDE - 1) & -WIDE) + SKEW
    front = front_of(tree, copy)
    for row in range(rows):
        front.escape[row] = 0.0
        for column in range(0, width + row + 1, WIDE):
            store(front.table[row], column, filled(0.0, WIDE))
    return front


@inlined
def _extend_add(tree: EliminationTree, front: PartFront, side: int, child: PartFront) -> None:
    """Add a child's Schur complement to a front. Its rows keep their order there."""
    width = tree.moments.width
    places = window(tree.store.from_child[side], front.first, child.boundary)
    for row in range(child.boundary):
        places[row] = place = tree.scratch.row[child.nodes[row]]
        source, target = child.table[row], front.table[place]
        for column in range(0, width, WIDE):
            exits = keep_lanes(load(source, column, WIDE), 0, width - column)
            store(target, column, load(target, column, WIDE) + exits)
        # Two at a time. An odd one out lands on the diagonal, which means nothing.
        for column in range(0, row, 2):
            target[width + places[column]] += source[width + column]
            target[width + places[column + 1]] += source[width + column + 1]


@inlined
def _add_exits(
    rules: SaddleRules,
    occupant: Ints,
    tree: EliminationTree,
    front: PartFront,
    owned: int,
    sealed: bool,
) -> None:
    """Add the exits of the members that a part owns."""
    scratch, moments, z = tree.scratch, tree.moments, rules.z
    of_jump = moments.of_jump[int(sealed)]
    for index in range(owned):
        site = scratch.owned[index]
        row, centre = scratch.row[site], rules.centre[site]
        for column in range(0, moments.width, WIDE):
            exits = filled(0.0, WIDE)
            for slot in range(z):
                jump = (centre + slot) * rules.species + occupant[rules.neighbours[site, slot]]
                exits += load(of_jump[jump], column, WIDE)
            exits = exits * load(moments.of_site[site], column, WIDE)
            store(front.table[row], column, load(front.table[row], column, WIDE) + exits)
            if column == 0:
                front.escape[row] = exits[ESCAPE]


@inlined
def _add_bonds(rules: SaddleRules, tree: EliminationTree, front: PartFront, bonds: int) -> None:
    """Add the bonds that `_flag_own_nodes` has listed."""
    row, ends = tree.scratch.row, tree.scratch.bonds
    for index in range(bonds):
        column = tree.moments.width + row[ends[2 * index + 1]]
        front.table[row[ends[2 * index]], column] += rules.fast_rate


@inlined
def _eliminate_pivots(tree: EliminationTree, front: PartFront) -> None:
    """Add to each pivot's row, the last first, the paths through the pivots after it."""
    table, width = front.table, tree.moments.width
    chances, via = tree.scratch.numbers[0], tree.scratch.indices
    for row in range(front.rows - 1, front.boundary - 1, -1):
        end, joined = width + row, 0
        for pivot in range(row + 1, front.rows):
            rate = table[pivot, end]
            via[joined], chances[joined] = pivot, rate * front.inverse[pivot]
            joined += rate > 0
        total = filled(0.0, SWEEP)
        for column in range(0, end + OVERRUN, SWEEP):
            entries = load(table[row], column, SWEEP)
            for index in range(joined):
                entries += load(table[via[index]], column, SWEEP) * chances[index]
            entries = keep_lanes(entries, 0, end - column)
            store(table[row], column, entries)
            total += keep_lanes(entries, width - column, SWEEP)
        front.inverse[row] = 1 / (sum_lanes(total) + table[row, ESCAPE])


@inlined
def _schur_update(front: PartFront, width: int) -> None:
    """Add the paths through the pivots to the rows of the Schur boundary, four rows at a time."""
    table, last = front.table, front.boundary - 1
    for one in range(0, front.boundary if front.rows > front.boundary else 0, 4):
        # The last row may be taken more than once, each time with the same result.
        two, three, four = min(one + 1, last), min(one + 2, last), min(one + 3, last)
        for column in range(0, width + four, SWEEP):
            a, b = load(table[one], column, SWEEP), load(table[two], column, SWEEP)
            c, d = load(table[three], column, SWEEP), load(table[four], column, SWEEP)
            for pivot in range(front.boundary, front.rows):
                rates = table[pivot]
                onward = load(rates, column, SWEEP) * front.inverse[pivot]
                a, b = a + onward * rates[width + one], b + onward * rates[width + two]
                c, d = c + onward * rates[width + three], d + onward * rates[width + four]
            store(table[one], column, a)
            store(table[two], column, b)
            store(table[three], column, c)
            store(table[four], column, d)


@inlined
def _close_seam(tree: EliminationTree, top: PartFront, seam: DenseFront) -> int:
    """Join each site's images, so that a bond between two of them gains their periods."""
    periods, joined = tree.scratch.quads, tree.scratch.indices
    rows, last = 1, -1
    for row in range(top.boundary):
        site = tree.dissection.site[top.nodes[row]]
        rows += site != last
        seam.sites[rows - 1] = last = site
        joined[row], periods[row] = rows - 1, tree.dissection.period[top.nodes[row]]
    table = clear_front(seam, rows)
    for row in range(top.boundary):
        bonds, rates = table[joined[row]], top.table[row]
        bonds[0] += only_weight(rates[ESCAPE])
        away = only_weight(1.0) - periods[row]
        for column in range(row):
            bonds[joined[column]] += (periods[column] + away) * rates[tree.moments.width + column]
    return rows
