"""The symbolic phase of multifrontal elimination: the order, and the dense fronts.

States are named here by their *position* in the order: the eliminated ones first, then the kept.
A front is a run of consecutive pivots, together with the later states that they touch (its Schur
boundary). Its Schur complement waits on a stack for the front that eliminates the first of those.
A trap's last front has only kept states on its boundary, and leaves the trap's reduced edges.
"""

import math
from typing import NamedTuple

import numpy as np

from markovgraph._compile.decorators import kernel
from markovgraph._compile.small import by_size
from markovgraph._support.types import Bools, Ints
from markovgraph.errors import MarkovGraphError, TooLargeError
from markovgraph.reduction.ordering import Pattern, minimum_fill, symmetric_pattern

MAX_MEMORY = 8.0
"""The default limit on the working memory of an exact method, in GiB."""

_BYTES_PER_FILL = 20


class Fronts(NamedTuple):
    """The fronts, children before parents."""

    first: Ints
    """Front f eliminates the positions ``first[f]:first[f + 1]``."""
    boundary_offsets: Ints
    boundary: Ints
    """Each front's Schur boundary, ascending, from ``boundary_offsets[f]`` on."""
    parent: Ints
    """The front that takes over what this one leaves, or -1 for the last front of a trap."""


class Plan(NamedTuple):
    """All that an elimination needs to know beforehand. It depends on no rate."""

    order: Ints
    """The state at each position."""
    position: Ints
    fronts: Fronts
    fill: int
    """The number of entries in one factor."""
    widest: int
    stack: int
    """The most entries that wait on the stack at one time."""

    @property
    def size(self) -> int:
        """The states and the fill, by which a job is judged too small to compile."""
        return len(self.order) + self.fill

    def memory(self, planes: int, stored_planes: int = 1) -> float:
        """Return the GiB needed with `planes` numbers an entry, `stored_planes` of them kept."""
        stored = self.fill * (_BYTES_PER_FILL + 8 * (stored_planes - 1))
        return (stored + 8 * planes * (self.widest**2 + self.stack)) / 2**30


def plan_elimination(
    source: Ints,
    target: Ints,
    eliminated: Bools,
    *,
    max_memory: float = MAX_MEMORY,
    max_work: float = math.inf,
) -> Plan:
    """Plan the elimination of the marked states, or raise `TooLargeError` as early as possible."""
    check_memory(0.0, max_memory, 0)
    count, pivots = len(eliminated), int(np.count_nonzero(eliminated))
    pattern = symmetric_pattern(count, np.array(source, np.int64), np.array(target, np.int64))
    max_fill = max_memory * 2**30 / _BYTES_PER_FILL
    order, fill = minimum_fill(pattern, eliminated, max_fill, max_work)
    if len(order) < pivots:
        raise too_large(fill * _BYTES_PER_FILL / 2**30, max_memory, pivots)
    order = np.concatenate([order, np.flatnonzero(~eliminated)])
    position, links = np.empty(count, np.int64), count + pattern.offsets[-1]
    parent, degree, front_of, scratch = np.empty((4, pivots), np.int64)
    by_size(_elimination_tree, links)(pattern, order, position, parent, scratch)
    by_size(_postorder, links)(order, position, parent, degree, front_of, scratch)
    by_size(_count_degrees, links)(pattern, order, position, parent, degree, scratch)

    first, boundary_offsets, above = np.zeros((3, pivots + 1), np.int64)
    size, widest, stack = by_size(_group, links)(
        parent, degree, front_of, first, boundary_offsets, above, scratch
    )
    boundary = np.empty(boundary_offsets[size], np.int64)
    fronts = Fronts(first[: size + 1], boundary_offsets[: size + 1], boundary, above[:size])
    by_size(_list_boundaries, links)(pattern, order, position, front_of, fronts, scratch)
    return Plan(order, position, fronts, int(degree.sum()), widest, stack)


def check_memory(needed: float, max_memory: float, states: int) -> None:
    """Refuse a job on so many `states` that needs more GiB than `max_memory`."""
    if not isinstance(max_memory, int | float | np.number) or not max_memory > 0:
        raise MarkovGraphError(f"max_memory is {max_memory!r}. Give a positive number of GiB.")
    if needed > max_memory:
        raise too_large(needed, max_memory, states)


def too_large(needed: float, max_memory: float, states: int) -> TooLargeError:
    """Word the refusal of a job that does not fit."""
    return TooLargeError(
        f"Solving for these {states:,} states needs at least {needed:.3g} GiB, and the limit is "
        f"{max_memory:.3g} GiB. Raise max_memory, or sample the chain instead."
    )


@kernel(_nrt=False)
def _elimination_tree(
    pattern: Pattern, order: Ints, position: Ints, parent: Ints, ancestor: Ints
) -> None:
    """Give each pivot its parent: the first later pivot that it touches when its turn comes."""
    for here in range(len(order)):
        position[order[here]] = here
    for here in range(len(parent)):
        parent[here] = ancestor[here] = -1
        for slot in range(pattern.offsets[order[here]], pattern.offsets[order[here] + 1]):
            below = position[pattern.neighbours[slot]]
            while 0 <= below < here:
                above = ancestor[below]
                ancestor[below] = here
                if above < 0:
                    parent[below] = here
                below = above


@kernel(_nrt=False)
def _postorder(
    order: Ints, position: Ints, parent: Ints, size: Ints, moved: Ints, limit: Ints
) -> None:
    """Renumber the pivots so that each subtree, and so each trap, is consecutive."""
    pivots = len(parent)
    for here in range(pivots):
        size[here] = 1
    for here in range(pivots):
        if parent[here] >= 0:
            size[parent[here]] += size[here]
    end = pivots
    for here in range(pivots - 1, -1, -1):
        if parent[here] < 0:
            moved[here] = end - 1
            end -= size[here]
        else:
            moved[here] = limit[parent[here]] - 1
            limit[parent[here]] -= size[here]
        limit[here] = moved[here]
    for here in range(pivots):
        size[moved[here]] = order[here]
        limit[moved[here]] = moved[parent[here]] if parent[here] >= 0 else -1
    for here in range(pivots):
        order[here], parent[here] = size[here], limit[here]
        position[order[here]] = here


@kernel(_nrt=False)
def _count_degrees(
    pattern: Pattern, order: Ints, position: Ints, parent: Ints, degree: Ints, mark: Ints
) -> None:
    """Count the later states that each pivot touches, by going up the tree from each of them."""
    for here in range(len(parent)):
        degree[here], mark[here] = 0, -1
    for here in range(len(order)):
        stop = min(here, len(parent))
        for slot in range(pattern.offsets[order[here]], pattern.offsets[order[here] + 1]):
            below = position[pattern.neighbours[slot]]
            while 0 <= below < stop and mark[below] != here:
                mark[below] = here
                degree[below] += 1
                below = parent[below]


@kernel(_nrt=False)
def _group(
    parent: Ints,
    degree: Ints,
    front_of: Ints,
    first: Ints,
    boundary_offsets: Ints,
    above: Ints,
    waiting: Ints,
) -> tuple[int, int, int]:
    """Cut the pivots into fronts. Return their number, the widest, and the height of the stack."""
    size = 0
    for here in range(len(parent)):
        front_of[here], waiting[here] = size, 0
        # A few zeros in a front cost less than passing its entries through the stack.
        narrowest = degree[first[size]]
        joins = parent[here] == here + 1
        if not joins or here + 1 - first[size] + degree[here + 1] > narrowest * 1.25 + 2:
            size += 1
            first[size] = here + 1
            boundary_offsets[size] = boundary_offsets[size - 1] + degree[here]
    widest = height = highest = 0
    for front in range(size):
        last = first[front + 1] - 1
        above[front] = front_of[parent[last]] if parent[last] >= 0 else -1
        widest = max(widest, last + 1 - first[front] + degree[last])
        height += degree[last] * degree[last] - waiting[front]
        highest = max(highest, height)
        if above[front] >= 0:
            waiting[above[front]] += degree[last] * degree[last]
    return size, widest, highest


@kernel(_nrt=False)
def _list_boundaries(
    pattern: Pattern, order: Ints, position: Ints, front_of: Ints, fronts: Fronts, cursor: Ints
) -> None:
    """List each front's Schur boundary, by going up the row subtrees of the elimination tree."""
    for front in range(len(fronts.parent)):
        cursor[front] = fronts.boundary_offsets[front]
    for here in range(len(order)):
        for slot in range(pattern.offsets[order[here]], pattern.offsets[order[here] + 1]):
            below = position[pattern.neighbours[slot]]
            front = front_of[below] if below < len(front_of) else -1
            while front >= 0 and fronts.first[front + 1] <= here:
                end = cursor[front]
                if end > fronts.boundary_offsets[front] and fronts.boundary[end - 1] == here:
                    break
                fronts.boundary[end] = here
                cursor[front] += 1
                front = fronts.parent[front]
