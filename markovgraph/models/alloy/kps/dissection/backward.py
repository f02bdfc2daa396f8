"""Back substitution down a tree: along one branch to an exit that is drawn, or to every site.

The flow at a part's pivots follows from that on its Schur boundary, and from the arrivals if it is
on the vacancy's path.
"""

from markovgraph._compile.decorators import inlined, inner
from markovgraph._compile.simd import WEIGHT, Vector, only_weight, without_weight
from markovgraph._support.types import Floats
from markovgraph.models.alloy.costs import ROW, VECTOR
from markovgraph.models.alloy.kps.dissection.forward import open_seam, top_of
from markovgraph.models.alloy.kps.dissection.moments import ESCAPE
from markovgraph.models.alloy.kps.dissection.tree import (
    EliminationTree,
    EntryPath,
    PartFront,
    front_of,
)
from markovgraph.models.alloy.kps.elimination import per_weight
from markovgraph.models.alloy.kps.trap import Trap, pick
from markovgraph.sampling.random.generator import Stream, uniform


@inlined
def _is_on_path(tree: EliminationTree, path: EntryPath, part: int) -> bool:
    return bool(path.parts[tree.dissection.layout[part].level] == part)


@inner
def _substitute(tree: EliminationTree, path: EntryPath, part: int) -> float:
    """Find the flow at a part's pivots, and return the work. `scratch.quads` gets it by row."""
    front = front_of(tree, tree.versions[path.version].copy[part])
    known, width, on_path = tree.scratch.quads, tree.moments.width, _is_on_path(tree, path, part)
    arrivals = path.arrivals[tree.dissection.layout[part].level]
    for row in range(front.boundary):
        known[row] = path.flow[front.nodes[row]]
    for row in range(front.boundary, front.rows):
        rates, a = front.table[row], only_weight(arrivals[width + row] if on_path else 0.0)
        b = c = d = only_weight(0.0)
        for column in range(0, row, 4):
            a += known[column] * rates[width + column]
            b += known[column + 1] * rates[width + column + 1]
            c += known[column + 2] * rates[width + column + 2]
            d += known[column + 3] * rates[width + column + 3]
        known[row] = path.flow[front.nodes[row]] = ((a + b) + (c + d)) * front.inverse[row]
    return ROW + VECTOR * front.rows * (front.rows - front.boundary) / 2


@inner
def substitute_everywhere(
    tree: EliminationTree, side: int, entry: int, seam_flow: Floats, trap: Trap
) -> tuple[float, float]:
    """Fill `trap.stay` for all the sites of a trap. Return the time and the work."""
    path, queue, position = tree.paths[side], tree.queue, tree.dissection.position
    copy = tree.versions[path.version].copy
    open_seam(tree, path, seam_flow)
    queue[0] = path.top
    found, done, work = 1, 0, 0.0
    while done < found:
        part = queue[done]
        done += 1
        work += _substitute(tree, path, part)
        for child in range(2 * part, 2 * part + 2):
            if copy[child]:
                queue[found] = child
                has_boundary = tree.store.copies[copy[child]].boundary > 0
                found += has_boundary | _is_on_path(tree, path, child)

    time = 0.0
    for index in range(trap.size):
        site = trap.sites[index]
        here = per_weight(path.flow[site])
        trap.stay[site] = here + position[site] - position[entry]
        time += here[WEIGHT]
    return time, work


@inner
def draw_exit(
    tree: EliminationTree, side: int, entry: int, winding: bool, stream: Stream
) -> tuple[int, Vector, float]:
    """Draw the site that the vacancy leaves from, after `sum_over_seam`.

    Return it, the fast atoms' mean displacement, and the work. That mean is given the site alone,
    or with `winding` also given the last node of the seam, as `trap.winding` is.
    """
    path, cumulative, position = tree.paths[side], tree.scratch.numbers[0], tree.dissection.position
    copy = tree.versions[path.version].copy
    if winding:
        _draw_last_node(tree, path, stream)
    part, work = path.top, 0.0
    while True:
        front, total = front_of(tree, copy[part]), 0.0
        work += _substitute(tree, path, part)
        for row in range(front.rows):
            total += tree.scratch.quads[row][WEIGHT] * front.escape[row]
            cumulative[row] = total
        for index in range(2):
            child = 2 * part + index
            below = front_of(tree, copy[child])
            if copy[child] and _is_on_path(tree, path, child):
                total += path.arrivals[tree.dissection.layout[child].level, ESCAPE]
            for row in range(below.boundary):
                total += _leaving(path, below, row)
            cumulative[front.rows + index] = total
        choice = pick(cumulative, front.rows + 2, uniform(stream) * total)
        if choice < front.rows or not total > 0:
            break
        part = 2 * part + choice - front.rows
    site = front.nodes[choice]
    moved = without_weight(per_weight(path.flow[site])) + position[site] - position[entry]
    return site, moved, work


@inlined
def _leaving(path: EntryPath, front: PartFront, row: int) -> float:
    """Return the chance of going from a boundary node to an exit in its piece, with no return."""
    return float(path.flow[front.nodes[row]][WEIGHT] * front.table[row, ESCAPE])


@inlined
def _draw_last_node(tree: EliminationTree, path: EntryPath, stream: Stream) -> None:
    """Keep only the flow from one node of the seam, or only that straight from the entry."""
    top, arrivals = top_of(tree, path)
    cumulative, total = tree.scratch.numbers[0], 0.0
    for row in range(top.boundary):
        total += _leaving(path, top, row)
        cumulative[row] = total
    cumulative[top.boundary] = total = total + arrivals[ESCAPE]
    choice = pick(cumulative, top.boundary + 1, uniform(stream) * total)
    for row in range(top.boundary):
        if row != choice:
            path.flow[top.nodes[row]] = only_weight(0.0)
    for level in range(len(path.parts) if choice < top.boundary else 0):
        path.parts[level] = 0
