"""The arithmetic of elimination: paths in series add their moments, and paths in parallel mix.

An *entry* stands for all the paths from one state to another. Its *planes* are their weight, the
`dims` components of their mean displacement, and the upper triangle of their covariance. A front
holds entries as ``front[row, plane, column]``, so that the loops along a row are vectorised.

No weight is ever the result of a subtraction.
"""

import functools
from typing import NamedTuple

import numpy as np

from markovgraph._compile.decorators import kernel, signed, unsigned
from markovgraph._compile.small import by_size
from markovgraph._support.types import Floats, Ints

VECTOR = 8
"""The rows of a front are padded to a multiple of this many numbers, and aligned to match."""

_TINY = 1e-307


class Moments(NamedTuple):
    """What an elimination carries besides the weights."""

    dims: int
    drift: bool
    """Whether closed paths may have a mean displacement."""
    scratch: Floats


def aligned(size: int) -> Floats:
    """Allocate numbers that start on a cache line, where vectors load twice as fast."""
    space = np.empty(size + VECTOR)
    start = -space.ctypes.data // 8 % VECTOR
    return space[start : start + size]


@functools.cache
def _triangle(dims: int) -> tuple[Ints, Ints, Ints]:
    rows, columns = np.triu_indices(dims)
    plane = np.empty((dims, dims), np.int64)
    plane[rows, columns] = plane[columns, rows] = np.arange(len(rows))
    return rows, columns, plane


def pack(weight: Floats, mean: Floats | None = None, covariance: Floats | None = None) -> Floats:
    """Lay out edges as (edges, planes) entries."""
    dims = 0 if mean is None else mean.shape[1]
    entries = np.zeros((len(weight), 1 + dims + dims * (dims + 1) // 2))
    entries[:, 0] = weight
    if mean is not None:
        entries[:, 1 : 1 + dims] = mean
        if covariance is not None:
            rows, columns, _ = _triangle(dims)
            entries[:, 1 + dims :] = covariance[:, rows, columns]
    return entries


def square(triangles: Floats, dims: int) -> Floats:
    """Unfold upper triangles, held along the last axis, into symmetric matrices."""
    return np.take(triangles, _triangle(dims)[2], axis=-1)


@kernel(_nrt=False, forceinline=True)
def mix_entry(front: Floats, row: int, column: int, entries: Floats, index: int, dims: int) -> None:
    """Mix ``entries[index]`` into one entry of the front, by the law of total covariance."""
    old, new = front[row, 0, column], entries[index, 0]
    if old == 0:
        for plane in range(entries.shape[1]):
            front[row, plane, column] = entries[index, plane]
        return
    front[row, 0, column] = old + new
    if new == 0:
        return
    keep, take = old / (old + new), new / (old + new)
    plane = 1 + dims
    for i in range(1, dims + 1):
        gap = entries[index, i] - front[row, i, column]
        for j in range(i, dims + 1):
            product = take * gap * (entries[index, j] - front[row, j, column])
            mixed = keep * (front[row, plane, column] + product)
            front[row, plane, column] = mixed + take * entries[index, plane]
            plane += 1
    for i in range(1, dims + 1):
        front[row, i, column] = keep * front[row, i, column] + take * entries[index, i]


@kernel(_nrt=False, forceinline=True, fastmath={"contract"})
def schur_update(front: Floats, row: int, pivot: int) -> None:
    """Join the weight from `row` into `pivot` with each weight out of `pivot`, and add them in."""
    weight = front[row, 0, pivot]
    if weight == 0:
        return
    # The loops cover whole vectors, and give no weight to the columns before the first.
    # Unsigned indices spare Numba its test for negative ones, which would stop vectorisation.
    first = unsigned(pivot + 1)
    for column in range(first - first % unsigned(VECTOR), unsigned(front.shape[2])):
        front[row, 0, column] += front[pivot, 0, column] * (weight if column >= first else 0.0)


@kernel(_nrt=False, forceinline=True, fastmath={"contract"})
def schur_update_moments(front: Floats, row: int, pivot: int, dims: int, scratch: Floats) -> None:
    """Do what `schur_update` does, and mix in the new paths' means and covariances."""
    weight = front[row, 0, pivot]
    if weight == 0:
        return
    first = unsigned(pivot + 1)
    begin, end = first - first % unsigned(VECTOR), unsigned(front.shape[2])
    # Row 0 of the scratch holds the new paths' share, and the next rows the gaps in the means.
    other = dims + 1
    for column in range(begin, end):
        old = front[row, 0, column]
        new = front[pivot, 0, column] * (weight if column >= first else 0.0)
        front[row, 0, column] = old + new
        inverse = 1 / (old + new + _TINY)
        scratch[0, column], scratch[other, column] = new * inverse, old * inverse
    for i in range(1, dims + 1):
        step = front[row, i, pivot]
        for column in range(begin, end):
            old, new = front[row, i, column], step + front[pivot, i, column]
            scratch[i, column] = new - old
            front[row, i, column] = scratch[other, column] * old + scratch[0, column] * new
    plane = 1 + dims
    for i in range(1, dims + 1):
        for j in range(i, dims + 1):
            step = front[row, plane, pivot]
            for column in range(begin, end):
                take, keep = scratch[0, column], scratch[other, column]
                gaps = take * scratch[i, column] * scratch[j, column]
                old, new = front[row, plane, column], step + front[pivot, plane, column]
                front[row, plane, column] = keep * (old + gaps) + take * new
            plane += 1


@kernel(_nrt=False, forceinline=True, fastmath={"contract"})
def schur_update_four(front: Floats, row: int, pivot: int) -> None:
    """Apply `schur_update` for four pivots in one pass, which saves three passes over the row."""
    for near in range(pivot, pivot + 3):
        for far in range(near + 1, pivot + 4):
            front[row, 0, far] += front[row, 0, near] * front[near, 0, far]
    a, b = front[row, 0, pivot], front[row, 0, pivot + 1]
    c, d = front[row, 0, pivot + 2], front[row, 0, pivot + 3]
    if a == 0 and b == 0 and c == 0 and d == 0:
        return
    first = unsigned(pivot + 4)
    for column in range(first - first % unsigned(VECTOR), unsigned(front.shape[2])):
        added = a * front[pivot, 0, column] + b * front[pivot + 1, 0, column]
        added += c * front[pivot + 2, 0, column] + d * front[pivot + 3, 0, column]
        front[row, 0, column] += added if column >= first else 0.0


@kernel(_nrt=False)
def cancel_flickers(front: Floats, pivot: int, leaving: float, dims: int, drift: bool) -> None:
    """Fold a geometric number of returns to the pivot into each of its exits.

    Without `drift` the returns are known to have no mean. Their computed mean is then round-off,
    which the number of returns would multiply.
    """
    returns = front[pivot, 0, pivot] / leaving
    if returns == 0:
        return
    plane = 1 + dims
    for i in range(1, dims + 1):
        for j in range(i, dims + 1):
            added = returns * front[pivot, plane, pivot]
            if drift:
                added += (returns * front[pivot, i, pivot]) * (
                    (1 + returns) * front[pivot, j, pivot]
                )
            for column in range(pivot + 1, front.shape[2]):
                front[pivot, plane, column] += added
            plane += 1
        if drift:
            for column in range(pivot + 1, front.shape[2]):
                front[pivot, i, column] += returns * front[pivot, i, pivot]


def flicker_moments(loops: Floats, leaving: Floats, dims: int) -> Floats:
    """Return what `cancel_flickers` adds to the entries out of states with these loops."""
    fronts = np.zeros((len(loops), 1, loops.shape[1], 2))
    fronts[:, 0, :, 0] = loops
    by_size(_cancel_each, len(loops))(fronts, leaving, dims)
    return fronts[:, 0, :, 1]


@kernel(_nrt=False)
def _cancel_each(fronts: Floats, leaving: Floats, dims: int) -> None:
    for state in range(len(fronts)):
        cancel_flickers(fronts[state], signed(0), leaving[state], dims, True)
