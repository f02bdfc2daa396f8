"""Forward substitution up a tree, from the vacancy's entry to the seam, and the sums that it gives.

A path through the trap ends inside the open cell. It gets to its exit from the last node of the
seam that it visits, or straight from the entry, and only the periods crossed before then are not
fixed by that exit. So the time at each node and those periods give all the moments of a step.
"""

from markovgraph._compile.decorators import inlined, inner
from markovgraph._compile.simd import (
    SWEEP,
    WEIGHT,
    filled,
    flat,
    keep_lanes,
    load,
    only_weight,
    store,
    sum_lanes,
    without_weight,
)
from markovgraph._compile.structs import window
from markovgraph._support.types import Floats
from markovgraph.models.alloy.costs import LOOK, ROW
from markovgraph.models.alloy.kps.dissection.moments import ESCAPE, MEAN, TIME
from markovgraph.models.alloy.kps.dissection.tree import (
    EliminationTree,
    EntryPath,
    PartFront,
    front_of,
)
from markovgraph.models.alloy.kps.elimination import ROUND_OFF, per_weight
from markovgraph.models.alloy.kps.trap import Trap


@inner
def substitute_forward(tree: EliminationTree, side: int, entry: int, seam_flow: Floats) -> float:
    """Carry the vacancy up its path, and add its first arrivals on the seam. Return the work."""
    cuts, path, width = tree.dissection, tree.paths[side], tree.moments.width
    # This side's version must outlast the making of the other side's.
    tree.latest = path.version
    copy, part = tree.versions[path.version].copy, cuts.part[entry]
    for level in range(len(path.parts)):
        path.parts[level] = 0
    level, front = cuts.layout[part].level, front_of(tree, copy[part])
    arrivals, reached, work = path.arrivals[level], 0, 0.0
    for column in range(width):
        arrivals[column] = 0.0
    for row in range(front.rows):
        arrivals[width + row] = front.nodes[row] == entry

    while True:
        path.parts[level] = part
        for row in range(front.rows - 1, front.boundary - 1, -1):
            time = arrivals[width + row] * front.inverse[row]
            reached += time > 0
            for column in range(0, width + row if time > 0 else 0, SWEEP):
                onward = load(front.table[row], column, SWEEP)
                store(arrivals, column, load(arrivals, column, SWEEP) + onward * time)
        work += LOOK * front.rows
        if part == 1 or front.boundary == 0:
            break
        below, boundary, places = arrivals, front.boundary, tree.store.from_child[part & 1]
        part, level = part >> 1, level - 1
        front, arrivals = front_of(tree, copy[part]), path.arrivals[level]
        for column in range(0, width + front.rows, SWEEP):
            store(arrivals, column, keep_lanes(load(below, column, SWEEP), 0, width - column))
        for row in range(boundary):
            arrivals[width + places[front.first + row]] = below[width + row]

    for row in range(front.boundary):
        node, chance = front.nodes[row], arrivals[width + row]
        seam_flow[cuts.site[node]] += (cuts.period[node] + only_weight(1.0)) * chance
        reached += chance > 0
    path.top, path.reached = part, reached
    return work


@inlined
def top_of(tree: EliminationTree, path: EntryPath) -> tuple[PartFront, Floats]:
    """Return a path's last front, whose Schur boundary is the seam if any, and its arrivals."""
    front = front_of(tree, tree.versions[path.version].copy[path.top])
    return front, path.arrivals[tree.dissection.layout[path.top].level]


@inner
def open_seam(tree: EliminationTree, path: EntryPath, seam_flow: Floats) -> None:
    """Give each node of the seam the flow of its site, less its own period."""
    top = top_of(tree, path)[0]
    for row in range(top.boundary):
        node = top.nodes[row]
        flow = seam_flow[tree.dissection.site[node]]
        path.flow[node] = flow - tree.dissection.period[node] * flow[WEIGHT]


@inner
def sum_over_seam(
    tree: EliminationTree, side: int, seam_flow: Floats, winding: Floats
) -> tuple[float, bool]:
    """Sum the exits' columns over the solved seam. Return the time, and whether the trap wraps.

    `winding` gets the mean covariance of the periods crossed, given the last node of the seam.
    `scratch.numbers` is left with their mean at each node.
    """
    path, sums = tree.paths[side], tree.scratch.sums
    top, arrivals = top_of(tree, path)
    open_seam(tree, path, seam_flow)
    for column in range(0, tree.moments.width, SWEEP):
        x = y = z = filled(0.0, SWEEP)
        total = load(arrivals, column, SWEEP)
        for row in range(top.boundary):
            exits, here = load(top.table[row], column, SWEEP), path.flow[top.nodes[row]]
            x, y, z = x + exits * here[0], y + exits * here[1], z + exits * here[2]
            total += exits * here[WEIGHT]
        store(sums[0], column, x)
        store(sums[1], column, y)
        store(sums[2], column, z)
        store(sums[WEIGHT], column, total)
    return sums[WEIGHT, TIME], _sum_residuals(tree, top, arrivals, path.flow, winding)


@inlined
def _sum_residuals(
    tree: EliminationTree, top: PartFront, arrivals: Floats, flow: Floats, winding: Floats
) -> bool:
    """Do as `winding_covariance` does, for the jumps to the seam and between its nodes."""
    stay = tree.scratch.numbers
    x = y = z = only_weight(0.0)
    for row in range(top.boundary):
        here = per_weight(flow[top.nodes[row]])
        for axis in range(4):
            stay[axis, row] = here[axis]
        weighted = without_weight(here) * arrivals[tree.moments.width + row]
        x, y, z = x + weighted * here[0], y + weighted * here[1], z + weighted * here[2]
    winding[0], winding[1], winding[2] = x, y, z

    # Two axes at a time: a plane needs one pass, and space two more.
    covariance, jumps = window(flat(winding), 0, (3, 4)), 0.0
    for one in range(1 if tree.moments.dims == 2 else 3):
        two = (one + 1) % 3
        square, product, other, jumps = _square_residuals(tree, top, stay[one], stay[two])
        covariance[one, one] += square
        covariance[one, two] += product
        covariance[two, one] += product
        if tree.moments.dims == 2:
            covariance[two, two] += other
    spread = covariance[0, 0] + covariance[1, 1] + covariance[2, 2]
    return bool(spread > ROUND_OFF * (1 + jumps))


@inlined
def _square_residuals(
    tree: EliminationTree, top: PartFront, x: Floats, y: Floats
) -> tuple[float, float, float, float]:
    """Sum x², xy, y² and 1 over the jumps between the seam's nodes, for the changes of x and y."""
    time = tree.scratch.numbers[WEIGHT]
    xx = xy = yy = jumps = filled(0.0, SWEEP)
    for column in range(0, top.boundary, SWEEP):
        times, xs, ys = load(time, column, SWEEP), load(x, column, SWEEP), load(y, column, SWEEP)
        for row in range(column + 1, top.boundary):
            rates = load(top.table[row], tree.moments.width + column, SWEEP)
            count = keep_lanes(rates * (times + time[row]), 0, row - column)
            dx, dy = xs - x[row], ys - y[row]
            xx, xy, yy = xx + count * dx * dx, xy + count * dx * dy, yy + count * dy * dy
            jumps += count
    return sum_lanes(xx), sum_lanes(xy), sum_lanes(yy), sum_lanes(jumps)


@inner
def add_exit_moments(
    tree: EliminationTree,
    side: int,
    entry: int,
    trap: Trap,
    winding: bool,
    first: Floats,
    second: Floats,
) -> float:
    """Right after `sum_over_seam`, add a side's exits to the moments of a step. Return the work.

    The square of the fast atoms' displacement holds some of the spread from winding, and the rest
    is in `trap.winding`. So without `winding` a trap that wraps leaves that square out.
    """
    sums, product, dims = tree.scratch.sums, tree.moments.product, tree.moments.dims
    path, stay, squares = tree.paths[side], tree.scratch.numbers, tree.scratch.quads
    top = top_of(tree, path)[0]
    x = y = z = only_weight(0.0)
    for row in range(top.boundary):
        here = path.flow[top.nodes[row]] * top.table[row, ESCAPE]
        x, y, z = x + here * stay[0, row], y + here * stay[1, row], z + here * stay[2, row]
    squares[0], squares[1], squares[2] = x, y, z

    # The observable is the sum of three terms: the exit's own, the periods, and a constant shift.
    mean, shift, left_out = stay[0], stay[1], dims * (trap.wraps and not winding)
    for i in range(len(product)):
        mean[i], shift[i] = sums[WEIGHT, MEAN + i], flat(trap.offset)[i]
        if i < dims:
            mean[i] += sums[i, ESCAPE]
            shift[i] -= flat(tree.dissection.position)[4 * entry + i]
        flat(first)[i] += mean[i] + shift[i]
        for j in range(0 if i < left_out else i + 1):
            square = sums[WEIGHT, product[i, j]] if product[i, j] else 0.0
            if j < dims:
                square += sums[j, MEAN + i]
            if i < dims:
                square += sums[i, MEAN + j] + flat(squares)[4 * i + j]
            square += shift[i] * (mean[j] + shift[j]) + mean[i] * shift[j]
            flat(second[i])[j] += square
    return ROW * top.boundary / 2 + LOOK * len(product) ** 2
