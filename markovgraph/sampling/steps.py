"""Steps that arrive from Python or from a log, and how they become a walker's sums."""

from typing import NamedTuple

import numpy as np

from markovgraph._compile.decorators import kernel
from markovgraph._support.types import Floats, Ints
from markovgraph.sampling.walker import Paths


class Steps(NamedTuple):
    """Consecutive steps: what each was expected to do, and what it did."""

    time: Floats
    """(n,): the mean holding time τ."""
    drift: Floats
    """(n, k): the mean displacement e."""
    variance: Floats
    """(n, k, k): its variance V."""
    displacement: Floats
    """(n, k): the displacement d that was made."""


@kernel
def step_moments(offsets: Ints, rate: Floats, displacement: Floats, chosen: Ints) -> Steps:
    """Condition each step on its candidate events.

    The events of step i are the rows ``offsets[i]:offsets[i + 1]`` of `rate` and of the
    (events, k) `displacement`, and it took the one at ``offsets[i] + chosen[i]``.
    """
    count, width = len(chosen), displacement.shape[1]
    time, variance = np.zeros(count), np.zeros((count, width, width))
    drift, made = np.zeros((count, width)), np.zeros((count, width))
    for step in range(count):
        total = 0.0
        for event in range(offsets[step], offsets[step + 1]):
            total += rate[event]
        time[step] = 1 / total
        for a in range(width):
            made[step, a] = displacement[offsets[step] + chosen[step], a]
            for event in range(offsets[step], offsets[step + 1]):
                drift[step, a] += rate[event] / total * displacement[event, a]
        # Squares are taken about the mean: E[d²] − e² would cancel where one event dominates.
        for event in range(offsets[step], offsets[step + 1]):
            for a in range(width):
                spread = rate[event] / total * (displacement[event, a] - drift[step, a])
                for b in range(width):
                    variance[step, a, b] += spread * (displacement[event, b] - drift[step, b])
    return Steps(time, drift, variance, made)


@kernel
def record_steps(paths: Paths, marks: Ints, done: int, steps: Steps) -> None:
    """Add `steps` to `paths`, which starts as zeros and holds `done` steps so far.

    Steps fill one trajectory of ``marks[-1]`` steps after another, in chunks of any size.
    """
    width, last = steps.drift.shape[1], len(marks) - 1
    row, taken = divmod(done, marks[last])
    mark = 1
    while marks[mark] <= taken:
        mark += 1
    for step in range(len(steps.time)):
        paths.time[row] += steps.time[step]
        for a in range(width):
            # The last mark holds the running sums, so a chunk may end anywhere.
            paths.displacement[row, last, a] += steps.displacement[step, a]
            paths.drift[row, last, a] += steps.drift[step, a]
            for b in range(width):
                paths.variance[row, a, b] += steps.variance[step, a, b]
                paths.drift_square[row, a, b] += steps.drift[step, a] * steps.drift[step, b]
        taken += 1
        if taken == marks[last]:
            row, taken, mark = row + 1, 0, 1
        elif taken == marks[mark]:
            for a in range(width):
                paths.displacement[row, mark, a] = paths.displacement[row, last, a]
                paths.drift[row, mark, a] = paths.drift[row, last, a]
            mark += 1
