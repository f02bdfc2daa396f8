"""The vacancy's way up a large trap's tree, from its entry to the seam, and the sums that it gives.

A path through the trap ends inside the open cell. It gets to its exit from the last node of the
seam that it visits, or straight from the entry, and only the periods crossed before then are not
fixed by that exit. So the time at each node and those periods give all the moments of a step.
"""

from markovgraph._compile.decorators import inlined, inner, signed, unsigned
from markovgraph._compile.doubles import WEIGHT, add_to, lane, load, moment, store, weighing
from markovgraph._compile.wide import (
    RUN,
    before,
    count_bits,
    load_run,
    spread_run,
    store_run,
    sum_run,
    zero_run,
)
from markovgraph._support.types import Floats
from markovgraph.models.alloy.kps.costs import COST
from markovgraph.models.alloy.kps.dissection.members import LATEST
from markovgraph.models.alloy.kps.dissection.moments import ESCAPE, MEAN, TIME
from markovgraph.models.alloy.kps.dissection.ordering import LEVEL
from markovgraph.models.alloy.kps.dissection.tree import Shape, Tree, shape_of
from markovgraph.models.alloy.kps.elimination import ROUND_OFF, per_weight


@inner
def climb(tree: Tree, side: int, entry: int, seam_flow: Floats) -> float:
    """Carry the vacancy up its path, and add its first arrivals on the seam. Return the work."""
    cuts, parts, passage, width = tree.dissection, tree.parts, tree.passage, tree.moments.width
    # This side's version must outlast the making of the other side's.
    version = tree.members.version[LATEST] = tree.members.version[side]
    copy, path = tree.members.copy[version], passage.path[side]
    for level in range(len(path)):
        path[level] = 0
    part = signed(cuts.part[entry])
    level, shape = cuts.layout[part, LEVEL], shape_of(parts, copy[part])
    arrivals, reached, work = passage.arrivals[side, level], 0, 0.0
    for column in range(0, shape.stride - RUN // 2, RUN):
        store_run(arrivals, column, zero_run())
    for row in range(shape.rows):
        arrivals[width + row] = parts.nodes[shape.first + row] == entry

    while True:
        path[level] = part
        for row in range(shape.rows - 1, shape.rim - 1, -1):
            time = arrivals[unsigned(width + row)] * parts.inverse[unsigned(shape.first + row)]
            reached += time > 0
            for column in range(0, width + row if time > 0 else 0, RUN):
                onward = load_run(parts.table, shape.table + row * shape.stride + column)
                store_run(arrivals, column, load_run(arrivals, column) + onward * time)
        work += COST.climbed * shape.rows
        if part == 1 or shape.rim == 0:
            break
        below, child, taken = arrivals, part & 1, 0
        part, level = part >> 1, level - 1
        shape, arrivals = shape_of(parts, copy[part]), passage.arrivals[side, level]
        for run in range(shape.stride // RUN):
            mask = parts.masks[shape.masks + 2 * run + child]
            store_run(arrivals, run * RUN, spread_run(below, taken, mask))
            taken += count_bits(mask)

    for row in range(shape.rim):
        node, chance = parts.nodes[shape.first + row], arrivals[width + row]
        add_to(seam_flow, cuts.site[node], (load(cuts.period, node) + weighing(1.0)) * chance)
        reached += chance > 0
    passage.summit[side], passage.reached[side] = part, reached
    return work


@inlined
def summit_of(tree: Tree, side: int) -> tuple[Shape, Floats]:
    """Return the summit of a side's path, and the arrivals there. Its rim is the seam, if any."""
    part, members = tree.passage.summit[side], tree.members
    shape = shape_of(tree.parts, members.copy[members.version[side], part])
    return shape, tree.passage.arrivals[side, tree.dissection.layout[part, LEVEL]]


@inlined
def open_seam(tree: Tree, side: int, top: Shape, seam_flow: Floats) -> None:
    """Give each node of the seam the flow of its site, less its own period."""
    for row in range(top.rim):
        node = tree.parts.nodes[unsigned(top.first + row)]
        flow = load(seam_flow, tree.dissection.site[node])
        flow = flow - load(tree.dissection.period, node) * lane(flow, WEIGHT)
        store(tree.passage.flow[side], node, flow)


@inner
def cross_seam(tree: Tree, side: int, seam_flow: Floats, covariance: Floats) -> tuple[float, bool]:
    """Sum the exits' columns over the solved seam. Return the time, and whether the trap wraps.

    `covariance` gets the mean covariance of the periods crossed, given the last node of the seam.
    `scratch.numbers` is left with their mean at each node.
    """
    table, flow, sums = tree.parts.table, tree.passage.flow[side], tree.passage.sums[side]
    top, arrivals = summit_of(tree, side)
    open_seam(tree, side, top, seam_flow)
    for column in range(0, tree.moments.width, RUN):
        x = y = z = zero_run()
        total = load_run(arrivals, column)
        for row in range(top.rim):
            exits = load_run(table, top.table + row * top.stride + column)
            here = flow[tree.parts.nodes[unsigned(top.first + row)]]
            x, y, z = x + exits * here[0], y + exits * here[1], z + exits * here[2]
            total = total + exits * here[WEIGHT]
        store_run(sums[0], column, x)
        store_run(sums[1], column, y)
        store_run(sums[2], column, z)
        store_run(sums[WEIGHT], column, total)
    return sums[WEIGHT, TIME], _sum_misses(tree, top, arrivals, flow, covariance)


@inlined
def _sum_misses(tree: Tree, top: Shape, arrivals: Floats, flow: Floats, covariance: Floats) -> bool:
    """Do as `winding_covariance` does, for the jumps to the seam and between its nodes."""
    stay, width = tree.scratch.numbers, tree.moments.width
    x = y = z = weighing(0.0)
    for row in range(top.rim):
        here = per_weight(load(flow, tree.parts.nodes[unsigned(top.first + row)]))
        for axis in range(4):
            stay[axis, row] = lane(here, axis)
        weighted = moment(here) * arrivals[width + row]
        x, y = x + weighted * lane(here, 0), y + weighted * lane(here, 1)
        z = z + weighted * lane(here, 2)

    store(covariance, 0, x)
    store(covariance, 1, y)
    store(covariance, 2, z)

    # Two axes at a time: a plane needs one pass, and space two more.
    jumps = 0.0
    for one in range(1 if tree.moments.dims == 2 else 3):
        two = (one + 1) % 3
        square, product, other, jumps = _square_misses(tree, top, stay[one], stay[two])
        covariance[one, one] += square
        covariance[one, two] += product
        covariance[two, one] += product
        if tree.moments.dims == 2:
            covariance[two, two] += other
    spread = covariance[0, 0] + covariance[1, 1] + covariance[2, 2]
    return spread > ROUND_OFF * (1 + jumps)


@inlined
def _square_misses(
    tree: Tree, top: Shape, x: Floats, y: Floats
) -> tuple[float, float, float, float]:
    """Sum x², xy, y² and 1 over the jumps between the seam's nodes, for the changes of x and y."""
    time, rates = tree.scratch.numbers[WEIGHT], top.table + tree.moments.width
    xx = xy = yy = jumps = zero_run()
    for column in range(0, top.rim, RUN):
        times, xs, ys = load_run(time, column), load_run(x, column), load_run(y, column)
        for row in range(column + 1, top.rim):
            count = load_run(tree.parts.table, rates + row * top.stride + column)
            count = before(count * (times + time[unsigned(row)]), row - column)
            dx, dy = xs - x[unsigned(row)], ys - y[unsigned(row)]
            xx, xy, yy = xx + count * dx * dx, xy + count * dx * dy, yy + count * dy * dy
            jumps = jumps + count
    return sum_run(xx), sum_run(xy), sum_run(yy), sum_run(jumps)


@inner
def add_exit_moments(
    tree: Tree, side: int, entry: int, offset: Floats, quiet: bool, first: Floats, second: Floats
) -> float:
    """Right after `cross_seam`, add a side's exits to the moments in `Space`. Return the work.

    The square of the fast atoms' displacement holds some of the spread from winding, and the rest
    is in the covariance from `cross_seam`. So a `quiet` step leaves that square out.
    """
    sums, product, dims = tree.passage.sums[side], tree.moments.product, tree.moments.dims
    top, stay, squares = summit_of(tree, side)[0], tree.scratch.numbers, tree.scratch.quads
    x = y = z = weighing(0.0)
    for row in range(top.rim):
        here = load(tree.passage.flow[side], tree.parts.nodes[unsigned(top.first + row)])
        here = here * tree.parts.table[unsigned(top.table + row * top.stride + ESCAPE)]
        x, y, z = x + here * stay[0, row], y + here * stay[1, row], z + here * stay[2, row]
    store(squares, 0, x)
    store(squares, 1, y)
    store(squares, 2, z)

    # The observable is the sum of three terms: the exit's own, the periods, and a constant shift.
    mean, shift = tree.scratch.numbers[0], tree.scratch.numbers[1]
    for i in range(len(product)):
        mean[i], shift[i] = sums[WEIGHT, MEAN + i], offset[i >> 2, i & 3]
        if i < dims:
            mean[i] += sums[i, ESCAPE]
            shift[i] -= tree.dissection.position[entry, i]
        first[i >> 2, i & 3] += mean[i] + shift[i]
        for j in range(0 if quiet and i < dims else i + 1):
            square = sums[WEIGHT, product[i, j]] if product[i, j] else 0.0
            if j < dims:
                square += sums[j, MEAN + i]
            if i < dims:
                square += sums[i, MEAN + j] + squares[i, j]
            square += shift[i] * (mean[j] + shift[j]) + mean[i] * shift[j]
            second[i, j >> 2, j & 3] += square
    return COST.seam * top.rim + COST.exit * len(product) ** 2
