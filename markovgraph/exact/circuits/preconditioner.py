"""An approximate elimination with almost no fill, as a preconditioner for a circuit.

Removing a state joins all pairs of its neighbours. Here each neighbour is joined to just one
stronger neighbour, drawn so that the mean is the exact mesh (Kyng and Sachdeva, FOCS 2016; Gao,
Kyng and Spielman, arXiv:2303.00709). The number of edges never grows and nothing is subtracted, so
it copes with conductances of any span. The draws are fixed, so results repeat.
"""

from typing import NamedTuple

import numpy as np

from markovgraph._compile.decorators import kernel, signed, unsigned
from markovgraph._support.types import Floats, Ints
from markovgraph.reduction.ordering import Buckets, file_under, unfile

_GOLDEN = 0.6180339887498949


class Approximation(NamedTuple):
    """The factor, pivot by pivot in the order of elimination."""

    order: Ints
    offsets: Ints
    neighbour: Ints
    share: Floats
    total: Floats


class _Mesh(NamedTuple):
    """Edge e has the halves 2e and 2e + 1, each in a linked list at the state that it leaves."""

    head: Ints
    following: Ints
    end: Ints
    conductance: Floats
    """Zero once the edge is gone."""
    degree: Ints
    half: Ints
    """Scratch: for each neighbour of the pivot, a half that leads there."""
    seen: Ints
    tail: Floats


def approximate_factor(
    count: int, source: Ints, target: Ints, conductance: Floats
) -> Approximation:
    """Eliminate a connected circuit approximately, states of least degree first."""
    mesh = _Mesh(
        head=np.full(count, -1, np.int32),
        following=np.empty(2 * len(source), np.int32),
        end=np.stack([target, source], axis=1).astype(np.int32).ravel(),
        conductance=conductance.copy(),
        degree=np.zeros(count, np.int32),
        half=np.empty(count, np.int32),
        seen=np.full(count, -1, np.int32),
        tail=np.empty(count + 1),
    )
    queue = Buckets(np.full(count + 1, -1, np.int32), *np.empty((3, count), np.int32))
    _link(mesh, queue)
    room = 3 * len(source) + count
    factor = Approximation(
        np.empty(count, np.int32),
        np.zeros(count + 1, np.int64),
        np.empty(room, np.int32),
        np.empty(room),
        np.empty(count),
    )
    done = 0
    while (done := _eliminate(mesh, queue, factor, done)) < count:
        room += room // 2
        factor = factor._replace(
            neighbour=np.resize(factor.neighbour, room), share=np.resize(factor.share, room)
        )
    return factor


@kernel(_nrt=False)
def _link(mesh: _Mesh, queue: Buckets) -> None:
    """Build the adjacency lists, and file each state under its degree."""
    for half in range(len(mesh.end)):
        state = mesh.end[half ^ 1]
        mesh.following[half], mesh.head[state] = mesh.head[state], half
        mesh.degree[state] += 1
    for state in range(len(mesh.head)):
        file_under(queue, state, min(signed(mesh.degree[state]), len(mesh.head)))


@kernel(_nrt=False)
def _eliminate(mesh: _Mesh, queue: Buckets, factor: Approximation, done: int) -> int:
    """Go on from pivot number `done` until the end, or until the factor may run out of room."""
    count, lowest = len(mesh.head), 0
    draw = 0.5
    while done < count and factor.offsets[done] + count <= len(factor.share):
        while queue.head[lowest] < 0:
            lowest += 1
        pivot = signed(queue.head[lowest])
        unfile(queue, pivot)
        size = _gather(mesh, pivot)
        mesh.tail[size] = 0.0
        for i in range(size - 1, -1, -1):
            mesh.tail[i] = mesh.tail[i + 1] + mesh.conductance[mesh.half[i] >> 1]
        total, slot = mesh.tail[0], factor.offsets[done]
        factor.order[done], factor.total[done], factor.offsets[done + 1] = pivot, total, slot + size
        for i in range(size):
            half = mesh.half[i]
            state, share = signed(mesh.end[half]), mesh.conductance[half >> 1] / total
            factor.neighbour[slot + i], factor.share[slot + i] = state, share
            if i == size - 1:
                mesh.conductance[half >> 1] = 0.0
                mesh.degree[state] -= 1
            else:
                # Multiples of the golden ratio cover [0, 1) more evenly than random draws.
                draw += _GOLDEN - (draw + _GOLDEN >= 1)
                other = mesh.end[mesh.half[_search(mesh.tail, i + 1, size, draw)]]
                # The edge from the pivot to this state becomes the one from `other` to it.
                mesh.conductance[half >> 1] = share * mesh.tail[i + 1]
                mesh.end[half ^ 1] = other
                mesh.following[half], mesh.head[other] = mesh.head[other], half
                mesh.degree[other] += 1
            key = min(signed(mesh.degree[state]), count)
            if key != queue.key[state]:
                unfile(queue, state)
                file_under(queue, state, key)
                lowest = min(lowest, key)
        done += 1
    return done


@kernel(_nrt=False)
def _gather(mesh: _Mesh, pivot: int) -> int:
    """List one half to each neighbour of the pivot, weakest first, and return their number."""
    size, half = 0, mesh.head[pivot]
    while half >= 0:
        conductance, state = mesh.conductance[half >> 1], mesh.end[half]
        if conductance > 0 and mesh.seen[state] < 0:
            mesh.seen[state] = mesh.half[size] = half
            size += 1
        elif conductance > 0:
            mesh.conductance[mesh.seen[state] >> 1] += conductance
            mesh.conductance[half >> 1] = 0.0
            mesh.degree[state] -= 1
        half = mesh.following[half]
    for i in range(size):
        mesh.seen[mesh.end[mesh.half[i]]] = -1
    gap = max(size // 5, 1)
    while gap:  # Shell's sort, which for a short list is plain insertion.
        for i in range(gap, size):
            half, j = mesh.half[i], i
            while (
                j >= gap and mesh.conductance[mesh.half[j - gap] >> 1] > mesh.conductance[half >> 1]
            ):
                mesh.half[j] = mesh.half[j - gap]
                j -= gap
            mesh.half[j] = half
        gap = (gap + 1) // 3
    return size


@kernel(_nrt=False)
def _search(tail: Floats, begin: int, end: int, draw: float) -> int:
    """Draw one of ``begin:end`` in proportion to its term of the sums `tail`."""
    level = draw * tail[begin]
    while end - begin > 1:
        middle = (begin + end) // 2
        if tail[middle] > level:
            begin = middle
        else:
            end = middle
    return begin


@kernel(_nrt=False)
def precondition(factor: Approximation, values: Floats) -> None:
    """Turn currents into the potential that drives them in the approximate circuit, in place."""
    for position in range(len(values)):
        current = values[factor.order[position]]
        for slot in range(factor.offsets[position], factor.offsets[position + 1]):
            values[np.uint32(factor.neighbour[slot])] += factor.share[unsigned(slot)] * current
    for position in range(len(values) - 1, -1, -1):
        state, total = factor.order[position], factor.total[position]
        potential = values[state] / total if total > 0 else 0.0
        for slot in range(factor.offsets[position], factor.offsets[position + 1]):
            potential += factor.share[unsigned(slot)] * values[np.uint32(factor.neighbour[slot])]
        values[state] = potential
