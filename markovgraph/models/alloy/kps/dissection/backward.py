"""The way back down a large trap's tree: to one exit that is drawn, or to every site.

The flow at a part's pivots follows from that on its rim, and from the arrivals if it is on the
vacancy's path.
"""

from markovgraph._compile.decorators import inlined, inner, signed, unsigned
from markovgraph._compile.doubles import WEIGHT, Quad, lane, load, moment, store, weighing
from markovgraph._support.types import Floats, Ints
from markovgraph.models.alloy.kps.costs import COST
from markovgraph.models.alloy.kps.dissection.forward import open_seam, summit_of
from markovgraph.models.alloy.kps.dissection.moments import ESCAPE
from markovgraph.models.alloy.kps.dissection.ordering import LEVEL
from markovgraph.models.alloy.kps.dissection.tree import Shape, Tree, shape_of
from markovgraph.models.alloy.kps.elimination import per_weight
from markovgraph.sampling.random.generator import Stream, uniform


@inlined
def passing(cumulative: Floats, count: int, target: float) -> int:
    """Find where the first `count` of some summed chances pass `target`."""
    # Round-off must not carry the target past the last entry that has a chance.
    target = min(target, cumulative[count - 1] * (1 - 2.0**-52))
    # Counting is quicker than bisection, whose branches would be mispredicted.
    index = 0
    for entry in range(count - 1):
        index += cumulative[entry] <= target
    return index


@inlined
def _is_on_path(tree: Tree, side: int, part: int) -> bool:
    path, level = tree.passage.path[side], tree.dissection.layout[part, LEVEL]
    return bool(path[level] == part)


@inlined
def _substitute(tree: Tree, side: int, part: int, shape: Shape) -> float:
    """Find the flow at a part's pivots, and return the work. `scratch.quads` gets it by row."""
    table, nodes, flow = tree.parts.table, tree.parts.nodes[shape.first :], tree.passage.flow[side]
    known, width, on_path = tree.scratch.quads, tree.moments.width, _is_on_path(tree, side, part)
    arrivals = tree.passage.arrivals[side, tree.dissection.layout[part, LEVEL]]
    for row in range(shape.rim):
        store(known, row, load(flow, nodes[row]))
    for row in range(shape.rim, shape.rows):
        a = weighing(arrivals[unsigned(width + row)] if on_path else 0.0)
        b = c = d = weighing(0.0)
        for column in range(0, row, 4):
            at = shape.table + row * shape.stride + width + column
            a = a + load(known, column) * table[unsigned(at)]
            b = b + load(known, column + 1) * table[unsigned(at + 1)]
            c = c + load(known, column + 2) * table[unsigned(at + 2)]
            d = d + load(known, column + 3) * table[unsigned(at + 3)]
        here = ((a + b) + (c + d)) * tree.parts.inverse[unsigned(shape.first + row)]
        store(known, row, here)
        store(flow, nodes[unsigned(row)], here)
    return COST.visited + COST.substituted * shape.rows * (shape.rows - shape.rim)


@inner
def fill_stay(
    tree: Tree, side: int, entry: int, seam_flow: Floats, sites: Ints, stay: Floats
) -> tuple[float, float]:
    """Fill `stay`, as in `Factor`, for the `sites` of a trap. Return the time and the work."""
    copy, queue = tree.members.copy[tree.members.version[side]], tree.members.queue
    open_seam(tree, side, summit_of(tree, side)[0], seam_flow)
    queue[0] = tree.passage.summit[side]
    found, done, work = 1, 0, 0.0
    while done < found:
        part = signed(queue[done])
        done += 1
        work += _substitute(tree, side, part, shape_of(tree.parts, copy[part]))
        for child in (2 * part, 2 * part + 1):
            if copy[child]:
                queue[found] = child
                found += (shape_of(tree.parts, copy[child]).rim > 0) | _is_on_path(
                    tree, side, child
                )

    position, time = tree.dissection.position, 0.0
    for site in sites:
        here = per_weight(load(tree.passage.flow[side], site))
        store(stay, site, here + load(position, site) - load(position, entry))
        time += lane(here, WEIGHT)
    return time, work


@inner
def draw_exit(
    tree: Tree, side: int, entry: int, winding: bool, stream: Stream
) -> tuple[int, Quad, float]:
    """Draw the site that the vacancy leaves from, after `cross_seam`.

    Return it, the fast atoms' mean displacement, and the work. That mean is given the site alone,
    or with `winding` also given the last node of the seam, as the covariance of `cross_seam` is.
    """
    parts, passage, cumulative = tree.parts, tree.passage, tree.scratch.numbers[0]
    copy, flow = tree.members.copy[tree.members.version[side]], passage.flow[side]
    if winding:
        _draw_last_node(tree, side, stream)
    part, work = passage.summit[side], 0.0
    while True:
        shape, total = shape_of(parts, copy[part]), 0.0
        work += _substitute(tree, side, part, shape)
        for row in range(shape.rows):
            total += tree.scratch.quads[row, WEIGHT] * parts.escape[unsigned(shape.first + row)]
            cumulative[row] = total
        for index in range(2):
            child = 2 * part + index
            below = shape_of(parts, copy[child])
            if copy[child] and _is_on_path(tree, side, child):
                total += passage.arrivals[side, tree.dissection.layout[child, LEVEL], ESCAPE]
            for row in range(below.rim):
                total += _leaving(tree, flow, below, row)
            cumulative[shape.rows + index] = total
        choice = passing(cumulative, shape.rows + 2, uniform(stream) * total)
        if choice < shape.rows or not total > 0:
            break
        part = 2 * part + choice - shape.rows
    site, position = signed(parts.nodes[shape.first + choice]), tree.dissection.position
    moved = moment(per_weight(load(flow, site))) + load(position, site) - load(position, entry)
    return site, moved, work


@inlined
def _leaving(tree: Tree, flow: Floats, shape: Shape, row: int) -> float:
    """Return the chance of going from a node of a rim to an exit in its piece, with no return."""
    time = flow[tree.parts.nodes[unsigned(shape.first + row)], WEIGHT]
    return float(time * tree.parts.table[unsigned(shape.table + row * shape.stride + ESCAPE)])


@inlined
def _draw_last_node(tree: Tree, side: int, stream: Stream) -> None:
    """Keep only the flow from one node of the seam, or only that straight from the entry."""
    (top, arrivals), flow = summit_of(tree, side), tree.passage.flow[side]
    cumulative, total = tree.scratch.numbers[0], 0.0
    for row in range(top.rim):
        total += _leaving(tree, flow, top, row)
        cumulative[row] = total
    cumulative[top.rim] = total = total + arrivals[ESCAPE]
    choice = passing(cumulative, top.rim + 1, uniform(stream) * total)
    for row in range(top.rim):
        if row != choice:
            store(flow, tree.parts.nodes[top.first + row], weighing(0.0))
    for level in range(tree.passage.path.shape[1] if choice < top.rim else 0):
        tree.passage.path[side, level] = 0
