"""Multifrontal elimination: assemble each front, eliminate its pivots, and stack the rest.

The arithmetic is that of Grassmann, Taksar and Heyman, which subtracts no weight from another.
Weights with no moments may be complex, as in a Laplace transform.
"""

from typing import NamedTuple

from markovgraph._compile.decorators import kernel
from markovgraph._support.types import Floats, Ints
from markovgraph.reduction.moments import (
    VECTOR,
    Moments,
    cancel_flickers,
    mix_entry,
    schur_update,
    schur_update_four,
    schur_update_moments,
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


class Workspace(NamedTuple):
    """What is carried from one front to the next."""

    local: Ints
    """The row of each position in the present front."""
    members: Ints
    """The position of each row of the present front."""
    stack: Floats
    stacked: Ints
    """The fronts whose boundaries are on the stack."""
    top: Ints
    """The number of stacked fronts, and of stacked entries."""


@kernel
def eliminate_fronts(
    fronts: Fronts,
    edges: SortedEntries,
    factors: Triangles,
    work: Workspace,
    buffer: Floats,
    index: int,
    moments: Moments | None,
) -> int:
    """Work through some fronts, from number `index` on, and return the number of the next.

    Where `moments` is None, Numba compiles none of their arithmetic.
    """
    planes = edges.entries.shape[1]
    updates = 0.0
    while index < len(fronts.parent) and updates < _UPDATES_PER_CALL:
        pivots = fronts.first[index + 1] - fronts.first[index]
        width = pivots + fronts.boundary_offsets[index + 1] - fronts.boundary_offsets[index]
        padded = width + -width % VECTOR
        for slot in range(width * planes * padded):
            buffer[slot] = 0.0
        front = buffer[: width * planes * padded].reshape((width, planes, padded))
        _assemble(front, fronts, index, edges, work, moments)
        _eliminate(front, fronts.first[index], pivots, factors, moments)
        _store(front, pivots, factors, work)
        _push(front, pivots, work, index)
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
    front: Floats,
    fronts: Fronts,
    index: int,
    edges: SortedEntries,
    work: Workspace,
    moments: Moments | None,
) -> None:
    """Mix into an empty front what its children left, and its pivots' own edges (extend-add)."""
    first, last = fronts.first[index], fronts.first[index + 1]
    local = work.local
    for row in range(len(front)):
        beyond = first + row - last
        here = (
            first + row if beyond < 0 else fronts.boundary[fronts.boundary_offsets[index] + beyond]
        )
        work.members[row], local[here] = here, row
    while work.top[0] > 0 and fronts.parent[work.stacked[work.top[0] - 1]] == index:
        work.top[0] -= 1
        child = work.stacked[work.top[0]]
        begin, end = fronts.boundary_offsets[child], fronts.boundary_offsets[child + 1]
        work.top[1] -= (end - begin) * (end - begin)
        slot = work.top[1]
        for i in range(begin, end):
            row = local[fronts.boundary[i]]
            for j in range(begin, end):
                _add(front, row, local[fronts.boundary[j]], work.stack, slot, moments)
                slot += 1
    for edge in range(edges.offsets[first], edges.offsets[last]):
        _add(front, local[edges.row[edge]], local[edges.column[edge]], edges.entries, edge, moments)


@kernel(_nrt=False, forceinline=True)
def _add(
    front: Floats, row: int, column: int, entries: Floats, index: int, moments: Moments | None
) -> None:
    if moments is None:
        front[row, 0, column] += entries[index, 0]
    else:
        mix_entry(front, row, column, entries, index, moments.dims)


@kernel(_nrt=False)
def _eliminate(
    front: Floats, first: int, pivots: int, factors: Triangles, moments: Moments | None
) -> None:
    """Eliminate the first `pivots` rows of a dense front, by blocked GTH elimination."""
    panel = 4 * max(1, _PANEL // (4 * front.shape[1] * front.shape[2]))
    for begin in range(0, pivots, panel):
        end = min(begin + panel, pivots)
        for row in range(begin, len(front)):
            stop = min(row, end)
            if moments is None:
                for pivot in range(begin, stop - stop % 4, 4):
                    schur_update_four(front, row, pivot)
                for pivot in range(stop - stop % 4, stop):
                    schur_update(front, row, pivot)
            else:
                for pivot in range(begin, stop):
                    schur_update_moments(front, row, pivot, moments.dims, moments.scratch)
            if row >= end:
                continue
            # The chance of leaving is summed from the exits, never found as 1 - P(return).
            leaving = 0.0
            for column in range(row + 1, len(front)):
                leaving += front[row, 0, column]
            factors.leaving[first + row] = leaving
            if abs(leaving) < SMALLEST:
                leaving = SMALLEST
            for column in range(row + 1, len(front)):
                front[row, 0, column] /= leaving
            if moments is not None:
                cancel_flickers(front, row, leaving, moments.dims, moments.drift)


@kernel(_nrt=False)
def _store(front: Floats, pivots: int, factors: Triangles, work: Workspace) -> None:
    """Copy the pivots' rows and columns into the factors, leaving out the zeros."""
    for pivot in range(pivots):
        here = work.members[pivot]
        slot = factors.offsets[here]
        for other in range(pivot + 1, len(front)):
            if front[pivot, 0, other] == 0 and front[other, 0, pivot] == 0:
                continue
            factors.later[slot] = work.members[other]
            for plane in range(factors.exit.shape[1]):
                factors.exit[slot, plane] = front[pivot, plane, other]
            factors.entry[slot] = front[other, 0, pivot]
            slot += 1
        factors.offsets[here + 1] = slot


@kernel(_nrt=False)
def _push(front: Floats, pivots: int, work: Workspace, index: int) -> None:
    """Put the Schur complement, the entries between the states of the boundary, on the stack."""
    slot = work.top[1]
    for row in range(pivots, len(front)):
        for column in range(pivots, len(front)):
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
    """Group items by a stable counting sort of their keys. `offsets` starts as zeros."""
    for key in keys:
        offsets[key] += 1
    for key in range(1, len(offsets)):
        offsets[key] += offsets[key - 1]
    for item in range(len(keys) - 1, -1, -1):
        offsets[keys[item]] -= 1
        order[offsets[keys[item]]] = item
