"""Additive sums, kept for a bounded number of independent batches.

A row holds a batch's count and time, then symmetric matrices packed as upper triangles. Draws have
one matrix, V. Trajectories have V, e², and for each term of their schedule the squares of Σd and
then those of Σe. Times and matrices are per step.
"""

import math
from dataclasses import dataclass

import numpy as np

from markovgraph._jit import kernel
from markovgraph._types import Floats
from markovgraph.estimation.schedule import Schedule, Stretches
from markovgraph.sampling.walker import Draws, Paths

COUNT, TIME, MATRICES = 0, 1, 2
_BLOCK = 64


@dataclass(frozen=True, eq=False)
class Tally:
    """Batches of `size` consecutive samples. Each change makes a new tally."""

    rows: Floats
    size: int = 1

    @classmethod
    def empty(cls, width: int, schedule: Schedule | None = None) -> "Tally":
        """Start a tally of trajectories, or with no `schedule` one of draws."""
        matrices = 1 if schedule is None else 2 + 2 * schedule.terms
        return cls(np.zeros((0, MATRICES + matrices * (width * (width + 1) // 2))))

    @property
    def count(self) -> int:
        """How many samples it holds."""
        return int(self.rows[:, COUNT].sum())

    def with_room(self, total: int, most_batches: int) -> "Tally":
        """Merge neighbouring batches and add empty ones, so that `total` samples fit."""
        size = self.size
        while total > size * most_batches:
            size *= 2
        rows = np.zeros((math.ceil(total / size), self.rows.shape[1]))
        starts = np.arange(0, len(self.rows), size // self.size)
        if len(starts):
            rows[: len(starts)] = np.add.reduceat(self.rows, starts)
        return Tally(rows, size)

    def add(self, first: int, rows: Floats) -> None:
        """Add, in place, the rows summed from the samples that start at number `first`."""
        batch = first // self.size
        self.rows[batch : batch + len(rows)] += rows

    def filled(self) -> Floats:
        """The rows of the batches that hold anything."""
        return self.rows[: np.count_nonzero(self.rows[:, COUNT])]


def pack(weights: Floats) -> Floats:
    """Turn (q, k, k) symmetric weights into the (packed, q) ones that act on upper triangles."""
    rows, columns = np.triu_indices(weights.shape[-1])
    return (weights[:, rows, columns] * np.where(rows == columns, 1, 2)).T


def sum_draws(draws: Draws, first: int, size: int) -> Floats:
    """Sum draws, numbered from `first`, into the rows of batches of `size`."""
    return np.add.reduceat(_static_rows(draws.time, draws.variance), _starts(draws, first, size))


def sum_paths(paths: Paths, schedule: Schedule, first: int, size: int) -> Floats:
    """Sum trajectories, numbered from `first`, into the rows of batches of `size`."""
    starts = _starts(paths, first, size)
    static = np.add.reduceat(_static_rows(paths.time, paths.variance, paths.drift_square), starts)
    static[:, TIME:] /= schedule.steps
    width = paths.variance.shape[-1]
    squares = np.zeros((2, len(starts), schedule.terms, width * (width + 1) // 2))
    bounds = np.append(starts, len(paths.time))
    stretches = schedule.stretches
    _sum_squares(np.ascontiguousarray(paths.displacement), bounds, stretches, squares[0])
    later = stretches._replace(start=stretches.after_start)
    _sum_squares(np.ascontiguousarray(paths.drift), bounds, later, squares[1])
    return np.hstack([static, *squares.reshape(2, len(starts), -1)])


def _starts(samples: Paths | Draws, first: int, size: int) -> np.ndarray:
    return np.maximum(np.arange(-(first % size), len(samples.time), size), 0)


def _static_rows(time: Floats, *matrices: Floats) -> Floats:
    rows, columns = np.triu_indices(matrices[0].shape[-1])
    return np.column_stack([np.ones(len(time)), time, *(m[:, rows, columns] for m in matrices)])


@kernel(fastmath={"reassoc", "contract"})
def _sum_squares(sums: Floats, bounds: np.ndarray, stretches: Stretches, out: Floats) -> None:
    """Add the weighted square of each stretch of the running `sums` to its batch and term."""
    _, marks, width = sums.shape
    # With trajectories on the last axis the loops below use vector instructions.
    block, change = np.empty((marks, width, _BLOCK)), np.empty((width, _BLOCK))
    for batch in range(len(bounds) - 1):
        for first in range(bounds[batch], bounds[batch + 1], _BLOCK):
            count = min(_BLOCK, bounds[batch + 1] - first)
            for i in range(count):
                for mark in range(marks):
                    for a in range(width):
                        block[mark, a, i] = sums[first + i, mark, a]
            for stretch in range(len(stretches.term)):
                start, end = stretches.start[stretch], stretches.end[stretch]
                for a in range(width):
                    for i in range(count):
                        change[a, i] = block[end, a, i] - block[start, a, i]
                term, entry = stretches.term[stretch], 0
                for a in range(width):
                    for b in range(a, width):
                        total = 0.0
                        for i in range(count):
                            total += change[a, i] * change[b, i]
                        out[batch, term, entry] += stretches.weight[stretch] * total
                        entry += 1
