"""The arithmetic of elimination: paths in series add their moments, and paths in parallel mix.

An *entry* stands for all the paths from one state to another. Its *planes* are their weight, the
`dims` components of their mean displacement, and the upper triangle of their covariance. A front
holds entries as ``front[row, plane, column]``, so that the loops along a row are vectorised.

In the *symmetric* form the weights are conductances, and there are no covariance planes: what
mixing would add to them is transport that no later step can undo, and is summed in `spread`.
In the general form `spread` is empty. No weight is ever the result of a subtraction.
"""

import functools

import numpy as np

from markovgraph._jit import kernel
from markovgraph._types import Floats, Ints

_TINY = 1e-307


@functools.cache
def _triangle(dims: int) -> tuple[Ints, Ints, Ints]:
    rows, columns = np.triu_indices(dims)
    plane = np.empty((dims, dims), np.int64)
    plane[rows, columns] = plane[columns, rows] = np.arange(len(rows))
    return rows, columns, plane


def pack(weight: Floats, mean: Floats | None = None, covariance: Floats | None = None) -> Floats:
    """Lay out edges as (edges, planes) entries of the general form."""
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


@kernel(_nrt=False)
def mix_entry(
    front: Floats, row: int, column: int, entries: Floats, index: int, dims: int, spread: Floats
) -> None:
    """Mix ``entries[index]`` into one entry of the front."""
    old, new = front[row, 0, column], entries[index, 0]
    if old == 0:
        for plane in range(entries.shape[1]):
            front[row, plane, column] = entries[index, plane]
        return
    front[row, 0, column] = old + new
    if dims == 0 or new == 0:
        return
    keep, take = old / (old + new), new / (old + new)
    pair = 0
    for i in range(1, dims + 1):
        gap = entries[index, i] - front[row, i, column]
        for j in range(i, dims + 1):
            product = take * gap * (entries[index, j] - front[row, j, column])
            if len(spread):
                spread[pair] += old * product
            else:
                plane = 1 + dims + pair
                mixed = keep * (front[row, plane, column] + product)
                front[row, plane, column] = mixed + take * entries[index, plane]
            pair += 1
    for i in range(1, dims + 1):
        front[row, i, column] = keep * front[row, i, column] + take * entries[index, i]


@kernel(_nrt=False, fastmath={"contract"})
def bypass(front: Floats, row: int, pivot: int, dims: int, scratch: Floats, spread: Floats) -> None:
    """Join the entry from `row` into `pivot` with each entry out of `pivot`, and mix them in."""
    symmetric = len(spread) > 0
    # The symmetric form holds only the entries above the diagonal, and a pivot's sum on it.
    weight = front[pivot, 0, row] * front[pivot, 0, pivot] if symmetric else front[row, 0, pivot]
    if weight == 0:
        return
    # Unsigned indices spare Numba its test for negative ones, which would stop vectorisation.
    begin, end = np.uint64(row + 1 if symmetric else pivot + 1), np.uint64(front.shape[2])
    if dims == 0:
        for column in range(begin, end):
            front[row, 0, column] += weight * front[pivot, 0, column]
        return
    keep, take = scratch[0], scratch[dims + 1]
    for column in range(begin, end):
        old, new = front[row, 0, column], weight * front[pivot, 0, column]
        front[row, 0, column] = old + new
        inverse = 1 / (old + new + _TINY)
        keep[column], take[column] = old * inverse, new * inverse
    for i in range(1, dims + 1):
        step = -front[pivot, i, row] if symmetric else front[row, i, pivot]
        for column in range(begin, end):
            old, new = front[row, i, column], step + front[pivot, i, column]
            scratch[i, column] = new - old
            front[row, i, column] = keep[column] * old + take[column] * new
    pair = 0
    for i in range(1, dims + 1):
        for j in range(i, dims + 1):
            if symmetric:
                spread[pair] += weight * _spread(front, pivot, scratch, i, j, begin, end)
            else:
                plane = 1 + dims + pair
                step = front[row, plane, pivot]
                for column in range(begin, end):
                    product = take[column] * scratch[i, column] * scratch[j, column]
                    mixed = keep[column] * (front[row, plane, column] + product)
                    new = step + front[pivot, plane, column]
                    front[row, plane, column] = mixed + take[column] * new
            pair += 1


@kernel(_nrt=False, fastmath={"contract", "reassoc"})
def _spread(
    front: Floats, pivot: int, scratch: Floats, i: int, j: int, begin: np.uint64, end: np.uint64
) -> float:
    total = 0.0
    for column in range(begin, end):
        share = front[pivot, 0, column] * scratch[0, column]
        total += share * scratch[i, column] * scratch[j, column]
    return total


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
