"""Additive sums, kept for a bounded number of independent batches.

A row holds a batch's count and time, then symmetric matrices packed as upper triangles. Draws have
one matrix, V. Trajectories have V, e², and for each term of their schedule the squares of Σd and
then those of Σe. Times and matrices are per step.
"""

import math
from dataclasses import dataclass

import numpy as np

from markovgraph._compile.decorators import inner, kernel
from markovgraph._support.types import Floats, Ints
from markovgraph.estimation.statistics.schedule import Schedule, Stretches
from markovgraph.sampling.replicas import Trace
from markovgraph.sampling.walker import Draws, Paths

COUNT, TIME, MATRICES = 0, 1, 2
_BLOCK = 64


@dataclass(frozen=True, eq=False)
class Tally:
    """Batches of `size` consecutive samples. Each change makes a new tally."""

    rows: Floats
    size: int = 1

    @classmethod
    def empty(cls, width: int, schedule: Schedule | None = None, size: int = 1) -> "Tally":
        """Start a tally of trajectories, or with no `schedule` one of draws."""
        matrices = 1 if schedule is None else 2 + 2 * schedule.terms
        return cls(np.zeros((0, MATRICES + matrices * (width * (width + 1) // 2))), size)

    @property
    def count(self) -> int:
        """How many samples it holds."""
        return int(self.rows[:, COUNT].sum())

    def blank(self, batches: int) -> Floats:
        """Make rows of zeros, as wide as its own."""
        return np.zeros((batches, self.rows.shape[1]))

    def with_room(self, total: int, most_batches: int) -> "Tally":
        """Merge neighbouring batches and add empty ones, so that `total` samples fit."""
        size = self.size
        while total > size * most_batches:
            size *= 2
        rows = self.blank(math.ceil(total / size))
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
    bounds = _bounds(len(draws.time), first, size)
    upper = draws.variance[:, *np.triu_indices(draws.variance.shape[-1])]
    samples = np.column_stack([np.ones(len(upper)), draws.time, upper])
    return np.add.reduceat(samples, bounds[:-1])


def sum_paths(paths: Paths, schedule: Schedule, first: int, size: int) -> Floats:
    """Sum trajectories, numbered from `first`, into the rows of batches of `size`."""
    bounds = _bounds(len(paths.time), first, size)
    rows = Tally.empty(paths.variance.shape[-1], schedule).blank(len(bounds) - 1)
    paths = Paths._make([*map(_plain, paths.sums), 0.0])
    block = np.empty((paths.drift.shape[1] + 1, paths.drift.shape[2], _BLOCK))
    _sum_paths(paths, schedule.stretches, schedule.terms, schedule.steps, bounds, block, rows)
    return rows


def sum_trace(trace: Trace, schedule: Schedule) -> Floats:
    """Sum a replica's trajectories into one row, with the mean squares of its tracers."""
    count, width = trace.paths.variance.shape[:2]
    row = sum_paths(trace.paths, schedule, 0, count)[0]
    squares = row[MATRICES:].reshape(-1, width * (width + 1) // 2)[2:]
    packed = np.zeros((width, width), int)
    packed[np.triu_indices(width)] = range(squares.shape[1])
    for first, displacement, drift in trace.tracers:
        _, particles, checkpoints, dims = displacement.shape
        # Each particle's path counts as a trajectory, of which only the squares are wanted.
        paths = Paths.zeros(count * particles, 0, dims)._replace(
            displacement=displacement.reshape(-1, checkpoints, dims),
            drift=drift.reshape(-1, checkpoints, dims),
        )
        own = sum_paths(paths, schedule, 0, count * particles)[0, MATRICES:]
        block = packed[first : first + dims, first : first + dims][np.triu_indices(dims)]
        squares[:, block] += own.reshape(-1, len(block))[2:] / particles
    return row


def _bounds(count: int, first: int, size: int) -> Ints:
    return np.arange(-(first % size), count + size, size).clip(0, count)


def _plain(array: Floats) -> Floats:
    """Any other layout, or an array that is read-only, would compile the kernels anew."""
    return np.require(array, float, ["C", "W"])


@kernel(_nrt=False, no_cfunc_wrapper=True, fastmath={"reassoc", "contract"})
def _sum_paths(
    paths: Paths,
    stretches: Stretches,
    terms: int,
    steps: int,
    bounds: Ints,
    block: Floats,
    rows: Floats,
) -> None:
    """One call does it all, since threads lose time whenever they hand over the GIL."""
    _sum_static(paths.time, (paths.variance, paths.drift_square), bounds, steps, rows)
    packed = (rows.shape[1] - MATRICES) // (2 + 2 * terms)
    column = MATRICES + 2 * packed
    _sum_squares(paths.displacement, bounds, stretches, stretches.start, block, rows, column)
    column += terms * packed
    _sum_squares(paths.drift, bounds, stretches, stretches.after_start, block, rows, column)


@inner
def _sum_static(
    time: Floats, matrices: tuple[Floats, ...], bounds: Ints, steps: float, rows: Floats
) -> None:
    """Fill in each batch's count, and its time and `matrices` per step."""
    width, end = matrices[0].shape[-1], MATRICES
    for batch in range(len(rows)):
        rows[batch, COUNT] = bounds[batch + 1] - bounds[batch]
        for sample in range(bounds[batch], bounds[batch + 1]):
            rows[batch, TIME] += time[sample]
            end = MATRICES
            for matrix in matrices:
                for a in range(width):
                    for b in range(a, width):
                        rows[batch, end] += matrix[sample, a, b]
                        end += 1
        for column in range(TIME, end):
            rows[batch, column] /= steps


@inner
def _sum_squares(
    sums: Floats,
    bounds: Ints,
    stretches: Stretches,
    starts: Ints,
    block: Floats,
    rows: Floats,
    column: int,
) -> None:
    """Add the weighted square of each stretch of `sums` to its term, counted from `column`."""
    _, checkpoints, width = sums.shape
    # With trajectories on the last axis of `block`, the loops below use vector instructions.
    change = block[checkpoints]
    for batch in range(len(bounds) - 1):
        for first in range(bounds[batch], bounds[batch + 1], _BLOCK):
            count = min(_BLOCK, bounds[batch + 1] - first)
            for i in range(count):
                for checkpoint in range(checkpoints):
                    for a in range(width):
                        block[checkpoint, a, i] = sums[first + i, checkpoint, a]
            for stretch in range(len(stretches.term)):
                start, end = starts[stretch], stretches.end[stretch]
                for a in range(width):
                    for i in range(count):
                        change[a, i] = block[end, a, i] - block[start, a, i]
                entry = column + stretches.term[stretch] * (width * (width + 1) // 2)
                for a in range(width):
                    for b in range(a, width):
                        total = 0.0
                        for i in range(count):
                            total += change[a, i] * change[b, i]
                        rows[batch, entry] += stretches.weight[stretch] * total
                        entry += 1
