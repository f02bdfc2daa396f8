"""Summing a replica's steps, along with the quantities that show whether it has settled."""

import numpy as np

from markovgraph._support.types import Ints
from markovgraph.sampling.replicas import Trace
from markovgraph.sampling.steps import Steps, record_steps
from markovgraph.sampling.walker import Paths

ROUND_OFF = 1e-20
"""A squared drift this far below the variance is what is left of terms that cancel."""


def monitor_names(width: int) -> tuple[str, ...]:
    """Name the monitors of an observable of `width` components."""
    parts = [f" of component {i}" for i in range(width)] if width > 1 else [""]
    terms = ("variance", "squared drift")
    return ("holding time", *(term + part for term in terms for part in parts))


class TraceRecorder:
    """Takes the steps of `count` consecutive trajectories, in chunks of any size."""

    def __init__(self, count: int, checkpoints: Ints, width: int) -> None:
        self._checkpoints, self._done = checkpoints, 0
        self._paths = Paths.zeros(count, len(checkpoints), width)
        self._starts = (checkpoints[-1] * np.arange(count)[:, None] + checkpoints[:-1]).ravel()
        self._intervals = np.zeros((len(self._starts), 1 + 2 * width))

    def add(self, steps: Steps) -> None:
        """Take the next steps."""
        record_steps(self._paths, self._checkpoints, self._done, steps)
        variance, square = steps.variance.diagonal(axis1=1, axis2=2), steps.drift**2
        values = np.column_stack([steps.time, variance, square * (square > ROUND_OFF * variance)])
        starts = self._starts - self._done
        met = slice(starts.searchsorted(0, "right") - 1, starts.searchsorted(len(values)))
        self._intervals[met] += np.add.reduceat(values, starts[met].clip(0))
        self._done += len(values)

    def trace(self, work: float, burn_in_work: float) -> Trace:
        """Return the sums."""
        intervals = self._intervals.reshape(len(self._paths.time), len(self._checkpoints) - 1, -1)
        monitors = np.pad(intervals.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
        return Trace(self._paths._replace(work=work), monitors, burn_in_work)
