"""Multifrontal elimination: assemble each front, eliminate its pivots, and stack the rest.

The arithmetic is that of Grassmann, Taksar and Heyman, which subtracts no weight from another.
"""

from typing import NamedTuple

from markovgraph._compile.decorators import kernel
from markovgraph._support.types import Floats, Ints
from markovgraph.reduction.moments import (
    VECTOR,
    cancel_flickers,
    mix_entry,
    schur_update,
    schur_update_four,
)
from markovgraph.reduction.plan import Fronts

SMALLEST = 1e-295
"""Below this, a sum of weights may have lost digits to terms that underflowed."""

# Pivots are applied in panels of about this many numbers, which stay in the cache as rows pass by.
_PANEL = 60_000
# The kernel returns after about this many updates, which lets Python notice Ctrl-C.
_UPDATES_PER_CALL = 2e8


class SortedEntries(NamedTuple):
    """Entries between positions. Those whose earlier end is p are ``offsets[p]:offsets[p + 1]``."""

    offsets: Ints
    row: Ints
    column: Ints
    entries: Floats


class Triangles(NamedTuple):
    """The factors. Pivot p's entries are ``offsets[p]:offsets[p + 1]``, all to later states."""

    offsets: Ints
    later: Ints
    """The position of the entry's other state."""
    exit: Floats
    """(entries, stored planes): the chance that p goes there, once it leaves for a later state."""
    entry: Floats
    """The chance that the other state steps to p, through earlier states only."""
    leaving: Floats
    """For each pivot, the chance of reaching a later state before returning."""
    mean_step: Floats
    """(pivots, dims), in the symmetric form: the mean displacement on leaving."""


class Workspace(NamedTuple):
    """What is carried from one front to the next."""

    local: Ints
    """The row of each position in the present front."""
    members: Ints
    """The position of each row of the present front."""
    scratch: Floats
    stack: Floats
    stacked: Ints
    """The fronts whose boundaries are on the stack."""
    top: Ints
    """The number of stacked fronts, and of stacked entries."""
    spread: Floats
    """(fronts, pairs of components); it has no columns in the general form."""


@kernel
def eliminate_fronts(
    fronts: Fronts,
    edges: SortedEntries,
    factors: Triangles,
    work: Workspace,
    buffer: Floats,
    index: int,
    dims: int,
    drift: bool,
) -> int:
    """Work through some fronts, from number `index` on, and return the number of the next."""
    planes = edges.entries.shape[1]
    updates = 0.0
    while index < len(fronts.parent) and updates < _UPDATES_PER_CALL:
        pivots = fronts.first[index + 1] - fronts.first[index]
        width = pivots + fronts.boundary_offsets[index + 1] - fronts.boundary_offsets[index]
        padded = width + -width % VECTOR
        for slot in range(width * planes * padded):
            buffer[slot] = 0.0
        front = buffer[: width * planes * padded].reshape((width, planes, padded))
        _assemble(front, fronts, index, edges, work, dims)
        _eliminate(front, fronts.first[index], pivots, factors, work, index, dims, drift)
        _store(front, pivots, factors, work)
        stack_complement(front, pivots, work, index)
        updates += float(pivots) * width * width * planes
        index += 1
    return index


@kernel(_nrt=False)
def number_rows(fronts: Fronts, index: int, work: Workspace) -> None:
    """Give each position of a front its row: the pivots first, then the Schur boundary."""
    first, pivots = fronts.first[index], fronts.first[index + 1] - fronts.first[index]
    begin, end = fronts.boundary_offsets[index], fronts.boundary_offsets[index + 1]
    for row in range(pivots + end - begin):
        here = first + row if row < pivots else fronts.boundary[begin + row - pivots]
        work.members[row], work.local[here] = here, row


@kernel(_nrt=False)
def _assemble(
    front: Floats, fronts: Fronts, index: int, edges: SortedEntries, work: Workspace, dims: int
) -> None:
    """Mix into an empty front what its children left, and its pivots' own edges."""
    first, last = fronts.first[index], fronts.first[index + 1]
    local, spread = work.local, work.spread[index]
    number_rows(fronts, index, work)
    while work.top[0] > 0 and fronts.parent[work.stacked[work.top[0] - 1]] == index:
        work.top[0] -= 1
        child = work.stacked[work.top[0]]
        begin, end = fronts.boundary_offsets[child], fronts.boundary_offsets[child + 1]
        size = end - begin
        work.top[1] -= size * (size - 1) // 2 if len(spread) else size * size
        slot = work.top[1]
        for i in range(begin, end):
            row = local[fronts.boundary[i]]
            for j in range(i + 1 if len(spread) else begin, end):
                mix_entry(front, row, local[fronts.boundary[j]], work.stack, slot, dims, spread)
                slot += 1
    for edge in range(edges.offsets[first], edges.offsets[last]):
        row, column = local[edges.row[edge]], local[edges.column[edge]]
        mix_entry(front, row, column, edges.entries, edge, dims, spread)


@kernel(_nrt=False)
def _eliminate(
    front: Floats,
    first: int,
    pivots: int,
    factors: Triangles,
    work: Workspace,
    index: int,
    dims: int,
    drift: bool,
) -> None:
    spread = work.spread[index]
    panel = 4 * max(1, _PANEL // (4 * front.shape[1] * front.shape[2]))
    for begin in range(0, pivots, panel):
        end = min(begin + panel, pivots)
        for row in range(begin, len(front)):
            stop = min(row, end)
            fours = begin if dims else stop - stop % 4
            for pivot in range(begin, fours, 4):
                schur_update_four(front, row, pivot)
            for pivot in range(fours, stop):
                schur_update(front, row, pivot, dims, work.scratch, spread)
            if row >= end:
                continue
            # The chance of leaving is summed from the exits, never found as 1 - P(return).
            leaving = 0.0
            for column in range(row + 1, len(front)):
                leaving += front[row, 0, column]
            factors.leaving[first + row] = leaving
            leaving = max(leaving, SMALLEST)
            for column in range(row + 1, len(front)):
                front[row, 0, column] /= leaving
            if len(spread):
                front[row, 0, row] = leaving
            elif dims:
                cancel_flickers(front, row, leaving, dims, drift)


@kernel(_nrt=False)
def _store(front: Floats, pivots: int, factors: Triangles, work: Workspace) -> None:
    """Copy the pivots' rows and columns into the factors, leaving out the zeros."""
    symmetric = work.spread.shape[1] > 0
    for pivot in range(pivots):
        here = work.members[pivot]
        slot = factors.offsets[here]
        for other in range(pivot + 1, len(front)):
            chance = front[pivot, 0, other]
            if chance == 0 and (symmetric or front[other, 0, pivot] == 0):
                continue
            factors.later[slot] = work.members[other]
            for plane in range(factors.exit.shape[1]):
                factors.exit[slot, plane] = front[pivot, plane, other]
            if not symmetric:
                factors.entry[slot] = front[other, 0, pivot]
            for i in range(factors.mean_step.shape[1]):
                factors.mean_step[here, i] += chance * front[pivot, 1 + i, other]
            slot += 1
        factors.offsets[here + 1] = slot


@kernel(_nrt=False)
def stack_complement(front: Floats, pivots: int, work: Workspace, index: int) -> None:
    """Put the Schur complement, the entries between the states of the boundary, on the stack."""
    symmetric = work.spread.shape[1] > 0
    slot = work.top[1]
    for row in range(pivots, len(front)):
        for column in range(row + 1 if symmetric else pivots, len(front)):
            for plane in range(front.shape[1]):
                work.stack[slot, plane] = front[row, plane, column]
            slot += 1
    work.stacked[work.top[0]] = index
    work.top[0] += 1
    work.top[1] = slot


@kernel(_nrt=False)
def label_stack(fronts: Fronts, row: Ints, column: Ints) -> None:
    """Name the two positions of each entry that the traps have left on the stack."""
    slot = 0
    for index in range(len(fronts.parent)):
        if fronts.parent[index] < 0:
            for i in range(fronts.boundary_offsets[index], fronts.boundary_offsets[index + 1]):
                for j in range(fronts.boundary_offsets[index], fronts.boundary_offsets[index + 1]):
                    row[slot], column[slot] = fronts.boundary[i], fronts.boundary[j]
                    slot += 1


@kernel(_nrt=False)
def sort_by_key(keys: Ints, offsets: Ints, order: Ints) -> None:
    """Group items by small integer keys, keeping their order. `offsets` starts as zeros."""
    for key in keys:
        offsets[key] += 1
    for key in range(1, len(offsets)):
        offsets[key] += offsets[key - 1]
    for item in range(len(keys) - 1, -1, -1):
        offsets[keys[item]] -= 1
        order[offsets[keys[item]]] = item
