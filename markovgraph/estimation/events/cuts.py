"""Cutting a stream of steps into trajectories of one length, in constant memory.

Each run's first trajectory is summed apart from the others, so that it can serve as a burn-in if
that turns out to be needed.
"""

from typing import NamedTuple

import numpy as np

from markovgraph._compile.decorators import inlined, kernel
from markovgraph._support.types import Bools, Floats, Ints
from markovgraph.estimation.statistics.schedule import make_schedule
from markovgraph.estimation.statistics.tally import COUNT, Tally, sum_paths
from markovgraph.sampling.steps import Steps
from markovgraph.sampling.walker import Paths

_MOST_BATCHES = 128
"""Stretches of one run are correlated, so they go into fewer and longer batches."""


class RunningSums(NamedTuple):
    """Consecutive steps as running sums, from which every cut takes the differences it needs."""

    displacement: Floats
    """(steps + 1, k): Σ d over the steps so far."""
    drift: Floats
    statics: Floats
    """(steps + 1, 2, 1 + 2k²): Σ τ, Σ V and Σ e ⊗ e, and what round-off has taken from them."""
    offsets: Ints
    """(runs + 1,): where each run's part lies in the block."""
    start: Ints
    """The position in its run of each part's first step."""

    @classmethod
    def of(cls, steps: Steps, position: Ints) -> "RunningSums":
        """Sum the steps. `position` numbers each within its run, from 0."""
        count, width = steps.drift.shape
        starts = np.append(0, np.flatnonzero(position[1:] == 0) + 1)
        sums = *np.zeros((2, count + 1, width)), np.zeros((count + 1, 2, 1 + 2 * width * width))
        block = cls(sums[0], sums[1], sums[2], np.append(starts, count), position[starts])
        _accumulate(steps, block)
        return block


@kernel(_nrt=False)
def _accumulate(steps: Steps, block: RunningSums) -> None:
    width = steps.drift.shape[1]
    for i in range(len(steps.time)):
        _add_exactly(block.statics, i, 0, steps.time[i])
        for a in range(width):
            block.displacement[i + 1, a] = block.displacement[i, a] + steps.displacement[i, a]
            block.drift[i + 1, a] = block.drift[i, a] + steps.drift[i, a]
            for b in range(width):
                square = steps.drift[i, a] * steps.drift[i, b]
                _add_exactly(block.statics, i, 1 + a * width + b, steps.variance[i, a, b])
                _add_exactly(block.statics, i, 1 + (width + a) * width + b, square)


@inlined
def _add_exactly(sums: Floats, i: int, j: int, term: float) -> None:
    """Knuth's two-sum, so that one very long wait does not swallow those that follow."""
    before = sums[i, 0, j]
    sums[i + 1, 0, j] = total = before + term
    part = total - before
    sums[i + 1, 1, j] = sums[i, 1, j] + ((before - (total - part)) + (term - part))


class Cut:
    """The stream, cut into trajectories of one length. What is left of each run is not used."""

    def __init__(self, width: int, length: int) -> None:
        self.length, self.schedule = length, make_schedule(length)
        # The two tallies have the same batches.
        self._first, self._later = (Tally.empty(width, self.schedule) for _ in range(2))
        self._open = Paths.zeros(1, len(self.schedule.checkpoints), width)
        self._done = 0

    def count(self, *, skip_first: bool) -> int:
        """Count the trajectories, with or without the first of each run."""
        return self._later.count if skip_first else self._done

    def batches(self, *, skip_first: bool) -> Floats:
        """Return the rows of the batches that hold anything."""
        rows = self._later.rows if skip_first else self._first.rows + self._later.rows
        return rows[rows[:, COUNT] > 0]

    def add(self, block: RunningSums) -> None:
        """Take a block of steps."""
        checkpoints = self.schedule.checkpoints
        ends = block.start + np.diff(block.offsets)
        closing = ends // self.length - block.start // self.length
        closed = int(closing.sum())
        paths = Paths.zeros(closed + 1, len(checkpoints), block.drift.shape[1])
        if block.start[0] and (closing[0] or len(closing) == 1):
            for whole, carried in zip(paths.sums, self._open.sums, strict=True):
                whole[0] = carried[0]
        is_first = np.zeros(closed + 1, bool)
        _cut_block(block, checkpoints, paths, is_first)
        self._open = paths.part(slice(closed, None))
        if closed:
            self._first = self._tallied(self._first, paths, is_first[:closed])
            self._later = self._tallied(self._later, paths, ~is_first[:closed])
            self._done += closed

    def _tallied(self, tally: Tally, paths: Paths, chosen: Bools) -> Tally:
        """Add the `chosen` trajectories. The others keep their places, as zeros."""
        done, count = self._done, len(chosen)
        if done + count > len(tally.rows) * tally.size:
            tally = tally.with_room(1 << (done + count - 1).bit_length(), _MOST_BATCHES)
        if chosen.any():
            kept = Paths._make([*(sums[:count] for sums in paths.sums), 0.0])
            if not chosen.all():
                kept = kept.part(slice(None))
                for sums in kept.sums:
                    sums[~chosen] = 0.0
            rows = sum_paths(kept, self.schedule, done, tally.size)
            batch = (done % tally.size + np.arange(count)) // tally.size
            rows[:, COUNT] = np.bincount(batch, chosen)
            tally.add(done, rows)
        return tally


@kernel(_nrt=False)
def _cut_block(block: RunningSums, checkpoints: Ints, paths: Paths, is_first: Bools) -> None:
    """Sum each run up to its last whole trajectory, but all of the last run, which may go on."""
    length, runs, row = checkpoints[-1], len(block.start), 0
    for run in range(runs):
        first, end, start = block.offsets[run], block.offsets[run + 1], block.start[run]
        for origin in range(first - start % length, end, length):
            if origin + length <= end or run == runs - 1:
                _add_stretch(block, origin, max(origin, first), end, checkpoints, paths, row)
                is_first[row] = origin + start == first
                row += 1


@inlined
def _add_stretch(
    block: RunningSums, origin: int, first: int, end: int, checkpoints: Ints, paths: Paths, row: int
) -> None:
    """Add the steps from `first` to `end` to the trajectory that begins at `origin`."""
    width, last = block.drift.shape[1], first
    for point in range(len(checkpoints)):
        last = min(max(origin + checkpoints[point], first), end)
        for a in range(width):
            moved = block.displacement[last, a] - block.displacement[first, a]
            paths.displacement[row, point, a] += moved
            paths.drift[row, point, a] += block.drift[last, a] - block.drift[first, a]
    paths.time[row] += _difference(block.statics, first, last, 0)
    for a in range(width):
        for b in range(width):
            j = 1 + a * width + b
            paths.variance[row, a, b] += _difference(block.statics, first, last, j)
            paths.drift_square[row, a, b] += _difference(block.statics, first, last, j + width**2)


@inlined
def _difference(sums: Floats, first: int, last: int, j: int) -> float:
    return (sums[last, 0, j] - sums[first, 0, j]) + (sums[last, 1, j] - sums[first, 1, j])
