"""Elimination of the stale parts of a large trap's tree, and the closing of the cell at its seam.

Inside the open cell a bond is a bare rate. As in `elimination`, a pivot is the sum of the rates
that remain, so nothing is subtracted from a rate. Displacements enter only at the seam.
"""

from markovgraph._compile.decorators import inlined, inner, signed, unsigned, unsigned32
from markovgraph._compile.doubles import add_to, lane, load, store, weighing
from markovgraph._compile.wide import (
    RUN,
    after,
    before,
    count_bits,
    load_run,
    spread_run,
    store_run,
    sum_run,
    zero_run,
)
from markovgraph._support.types import Ints
from markovgraph.models.alloy.kps.costs import COST
from markovgraph.models.alloy.kps.dissection.members import LATEST
from markovgraph.models.alloy.kps.dissection.moments import ESCAPE
from markovgraph.models.alloy.kps.dissection.ordering import FRONT, OWNED, PIVOTS
from markovgraph.models.alloy.kps.dissection.tree import (
    OVERRUN,
    Parts,
    Scratch,
    Shape,
    Tree,
    shape_of,
)
from markovgraph.models.alloy.kps.elimination import Front, clear_front, row_length
from markovgraph.models.alloy.kps.rules import FAST, Rules

_ALL_LANES = 2**RUN - 1


@inner
def refresh(
    rules: Rules, occupant: Ints, tree: Tree, sealed: bool, front: Front
) -> tuple[int, float]:
    """Redo the stale parts of the latest version, and fill `front` with the seam.

    Return the rows of that front, and the work.
    """
    members, parts, scratch, width = tree.members, tree.parts, tree.scratch, tree.moments.width
    version, queue, work = members.version[LATEST], members.queue, 0.0
    copy, inside = members.copy[version], members.inside[version]
    queue[0], found, done = 1, signed(members.stale[1]), 0
    while done < found:
        for child in (2 * queue[done], 2 * queue[done] + 1):
            queue[found] = child
            found += members.stale[child]
        done += 1

    for index in range(found - 1, -1, -1):
        part = signed(queue[index])
        members.stale[part] = 0
        children = shape_of(parts, copy[2 * part]), shape_of(parts, copy[2 * part + 1])
        owned = _find_nodes(rules, occupant, tree, inside, part, children)
        if not (owned or children[0].rim or children[1].rim):
            copy[part] = 0
            continue
        copy[part] = 2 * part + (members.copy[1 - version, part] == 2 * part)
        shape = _list_rows(tree, part, copy[part])
        _map_children(parts, scratch, width, shape, children)
        _add_children(parts, scratch, width, shape)
        _add_sites(rules, occupant, tree, shape, owned, sealed)
        _eliminate_pivots(parts, scratch, width, shape)
        _bypass_pivots(parts, width, shape)
        runs = shape.rows * (width + RUN / 2 + shape.rows / 2) / RUN
        work += COST.part + COST.owned * owned
        work += runs * (COST.merged + COST.bypassed * (shape.rows - shape.rim))
    top = shape_of(parts, copy[1])
    return _close_seam(tree, top, front), work + COST.folded * top.rim**2


@inlined
def _find_nodes(
    rules: Rules, occupant: Ints, tree: Tree, inside: Ints, part: int, children: tuple[Shape, Shape]
) -> int:
    """Flag the nodes of a front. List the members that its part owns, and count them."""
    cuts, present, owned = tree.dissection, tree.scratch.present, tree.scratch.owned
    count = unsigned(0)
    for index in range(cuts.layout[part, OWNED], cuts.layout[part + 1, OWNED]):
        owned[count] = site = cuts.owned[unsigned(index)]
        count += unsigned(inside[site])
    for index in range(signed(count)):
        site = owned[index]
        present[site] = 1
        for slot in range(rules.neighbours.shape[1]):
            present[
                _link(cuts.earlier[site, slot], occupant[rules.neighbours[site, slot]], site)
            ] = 1
    for child in children:
        for row in range(child.rim):
            present[tree.parts.nodes[unsigned(child.first + row)]] = 1
    return signed(count)


@inlined
def _link(earlier: int, mover: int, site: int) -> int:
    """Return the earlier node that a slot joins a site to, or else the site, with no branch."""
    return unsigned32(site ^ ((site ^ earlier) & -signed(mover == FAST)))


@inlined
def _list_rows(tree: Tree, part: int, copy: int) -> Shape:
    """Give the flagged nodes their rows in a copy, and clear the flags."""
    cuts, parts, present = tree.dissection, tree.parts, tree.scratch.present
    first, pivots, rows, rim = shape_of(parts, copy).first, cuts.layout[part, PIVOTS], 0, 0
    for index in range(cuts.layout[part, FRONT], cuts.layout[part + 1, FRONT]):
        parts.nodes[unsigned(first + rows)] = node = cuts.fronts[unsigned(index)]
        tree.scratch.row[node] = rows
        rows += present[node]
        present[node] = 0
        rim = rows if index < pivots else rim
    runs = (tree.moments.width + rows + OVERRUN + RUN - 1) // RUN
    entry = parts.shapes[copy]
    entry[3], entry[4], entry[5] = rows, rim, runs * RUN + RUN // 2
    return shape_of(parts, copy)


@inlined
def _map_children(
    parts: Parts, scratch: Scratch, width: int, shape: Shape, children: tuple[Shape, Shape]
) -> None:
    """Find where the children's rims go in a front. Their columns keep their order in it."""
    masks, starts = parts.masks[shape.masks :], scratch.starts
    for row in range(0, shape.rows, RUN):
        # A row that a child lacks is read from the zeros at the start of the table.
        store_run(starts[0], row, zero_run())
        store_run(starts[1], row, zero_run())
        store_run(parts.escape, shape.first + row, zero_run())
    for run in range(shape.stride // RUN):
        masks[2 * run] = masks[2 * run + 1] = (1 << min(max(width - run * RUN, 0), RUN)) - 1
    for side in range(2):
        child = children[side]
        for index in range(child.rim):
            row = scratch.row[parts.nodes[unsigned(child.first + index)]]
            starts[side, row] = child.table + index * child.stride
            run, bit = divmod(unsigned(width + row), unsigned(RUN))
            masks[unsigned(2 * signed(run) + side)] |= 1 << signed(bit)


@inlined
def _add_children(parts: Parts, scratch: Scratch, width: int, shape: Shape) -> None:
    """Start a front as the sum of its children's rims, with no spreading where none is needed."""
    table, masks, starts = parts.table, parts.masks[shape.masks :], scratch.starts
    left = right = 0
    for run in range(shape.stride // RUN):
        column, lefts, rights = run * RUN, masks[2 * run], masks[2 * run + 1]
        rows, at = range(max(column - width, 0), shape.rows), shape.table + column
        if lefts & rights == _ALL_LANES:
            for row in rows:
                first = load_run(table, starts[0, unsigned(row)] + left)
                second = load_run(table, starts[1, unsigned(row)] + right)
                store_run(table, at + row * shape.stride, first + second)
        elif lefts | rights:
            for row in rows:
                first = spread_run(table, starts[0, unsigned(row)] + left, lefts)
                second = spread_run(table, starts[1, unsigned(row)] + right, rights)
                store_run(table, at + row * shape.stride, first + second)
        else:
            for row in rows:
                store_run(table, at + row * shape.stride, zero_run())
        left, right = left + count_bits(lefts), right + count_bits(rights)


@inlined
def _add_sites(
    rules: Rules, occupant: Ints, tree: Tree, shape: Shape, owned: int, sealed: bool
) -> None:
    """Add the exits of the members that a part owns, and their bonds to earlier nodes."""
    table, scratch, moments = tree.parts.table, tree.scratch, tree.moments
    z, species, length = rules.neighbours.shape[1], len(rules.counts), moments.of_site.shape[1]
    of_jump, earlier = moments.of_jump[signed(sealed)], tree.dissection.earlier
    for index in range(owned):
        site = scratch.owned[index]
        row, centre = signed(scratch.row[site]), signed(rules.centre[site])
        start = shape.table + row * shape.stride
        for column in range(0, length, RUN):
            exits = zero_run()
            for slot in range(z):
                jump = (centre + slot) * species + occupant[rules.neighbours[site, slot]]
                exits = exits + load_run(of_jump, jump * length + column)
            exits = exits * load_run(moments.of_site, site * length + column)
            store_run(table, start + column, load_run(table, start + column) + exits)
            if column == 0:
                tree.parts.escape[unsigned(shape.first + row)] = lane(exits, ESCAPE)
    # Slots with no bond add to the diagonal, so in the other order they would wait on each other.
    for slot in range(z):
        for index in range(owned):
            site = scratch.owned[index]
            node = _link(earlier[site, slot], occupant[rules.neighbours[site, slot]], site)
            start = shape.table + signed(scratch.row[site]) * shape.stride + moments.width
            table[unsigned(start + scratch.row[node])] += rules.fast_rate


@inlined
def _eliminate_pivots(parts: Parts, scratch: Scratch, width: int, shape: Shape) -> None:
    """Add to each pivot's row, the last first, the paths through the pivots after it."""
    table, inverse = parts.table, parts.inverse[shape.first :]
    chances, via = scratch.numbers[0], scratch.starts[0]
    for row in range(shape.rows - 1, shape.rim - 1, -1):
        start, end, joined = shape.table + row * shape.stride, width + row, unsigned(0)
        for pivot in range(row + 1, shape.rows):
            via[joined] = other = shape.table + pivot * shape.stride
            rate = table[unsigned(other + end)]
            chances[joined] = rate * inverse[unsigned(pivot)]
            joined += unsigned(rate > 0)
        total = zero_run()
        for column in range(0, end + OVERRUN, RUN):
            run = load_run(table, start + column)
            for index in range(signed(joined)):
                run = run + load_run(table, via[index] + column) * chances[index]
            run = before(run, end - column)
            store_run(table, start + column, run)
            total = total + after(run, width - column)
        inverse[unsigned(row)] = 1 / (sum_run(total) + table[unsigned(start + ESCAPE)])


@inlined
def _bypass_pivots(parts: Parts, width: int, shape: Shape) -> None:
    """Add the paths through the pivots to the rows of the rim, four rows at a time."""
    table, inverse, stride = parts.table, parts.inverse[shape.first :], shape.stride
    last = shape.rim - 1
    for one in range(0, shape.rim if shape.rows > shape.rim else 0, 4):
        # The last row may be taken more than once, each time with the same result.
        two, three, four = min(one + 1, last), min(one + 2, last), min(one + 3, last)
        for column in range(0, width + four, RUN):
            at = shape.table + column
            a, b = load_run(table, at + one * stride), load_run(table, at + two * stride)
            c, d = load_run(table, at + three * stride), load_run(table, at + four * stride)
            for pivot in range(shape.rim, shape.rows):
                onward = load_run(table, at + pivot * stride) * inverse[unsigned(pivot)]
                rates = shape.table + pivot * stride + width
                a = a + onward * table[unsigned(rates + one)]
                b = b + onward * table[unsigned(rates + two)]
                c = c + onward * table[unsigned(rates + three)]
                d = d + onward * table[unsigned(rates + four)]
            store_run(table, at + one * stride, a)
            store_run(table, at + two * stride, b)
            store_run(table, at + three * stride, c)
            store_run(table, at + four * stride, d)


@inlined
def _close_seam(tree: Tree, top: Shape, front: Front) -> int:
    """Join each site's images, so that a bond between two of them gains their periods."""
    table, periods, joined = tree.parts.table, tree.scratch.quads, tree.scratch.starts[0]
    rows, last = 1, -1
    for row in range(top.rim):
        node = tree.parts.nodes[unsigned(top.first + row)]
        site = signed(tree.dissection.site[node])
        rows += site != last
        front.sites[rows - 1] = last = site
        joined[row] = rows - 1
        store(periods, row, load(tree.dissection.period, node))
    clear_front(front, rows)
    for row in range(top.rim):
        start, at = top.table + row * top.stride, joined[row] * row_length(rows)
        add_to(front.bonds, at, weighing(table[start + ESCAPE]))
        away = weighing(1.0) - load(periods, row)
        for column in range(row):
            rate = table[unsigned(start + tree.moments.width + column)]
            add_to(front.bonds, at + joined[column], (load(periods, column) + away) * rate)
    return rows
