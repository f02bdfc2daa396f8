"""Where one run of a log ends and the next begins, from the names and numbers of its steps."""

from typing import Any

import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.estimation.events.candidates import RowError
from markovgraph.network.wording import label

_REMEMBERED_RUNS = 10_000


class RunNames:
    """Notices runs whose steps are interleaved, which would look like many runs of one step."""

    def __init__(self) -> None:
        self._seen: set[str] = set()

    def problem(self, name: object) -> str | None:
        """Take the name of a run that starts, and say what is wrong if it has been seen before."""
        if str(name) in self._seen:
            return f"the run {label(name)} comes back after another. Sort by run, and then by step."
        if len(self._seen) < _REMEMBERED_RUNS:
            self._seen.add(str(name))
        return None


class RunTracker:
    """Follows the runs of a log that is read in blocks."""

    def __init__(self) -> None:
        self._names, self._count = RunNames(), 0
        self._name: Any = None
        self._last = -1, 0.0, -1
        """The run, the number and the position in its run of the last step."""

    def runs(self, names: np.ndarray, error: RowError) -> Ints:
        """Number the runs of the next rows, from their names."""
        changes = np.append(self._count == 0 or names[0] != self._name, names[1:] != names[:-1])
        for row in np.flatnonzero(changes).tolist():
            if problem := self._names.problem(names[row]):
                raise error(row, problem)
        runs = self._count + changes.cumsum()
        self._count, self._name = runs[-1], names[-1]
        return runs

    def positions(self, run: Ints, step: Floats | None, error: RowError) -> Ints:
        """Number the next steps within their runs, from 0. `step` is the log's own count."""
        last_run, last_step, last_position = self._last
        starts = np.diff(run, prepend=last_run) != 0
        if step is not None:
            before = np.append(last_step, step[:-1])
            starts = starts_run(starts, before, step)
            for row in np.flatnonzero(~starts & (step - before != 1))[:1]:
                raise error(row, skipped_steps(before[row], step[row]))
            last_step = step[-1]
        count = np.arange(len(run))
        position = count - np.maximum.accumulate(np.where(starts, count, -1 - last_position))
        self._last = run[-1], last_step, position[-1]
        return position


def starts_run(renamed: Any, before: Any, step: Any) -> Any:
    """A run starts where its name changes, or where the count of steps goes back to 0 or 1."""
    return renamed | ((step <= before) & (step <= 1))


def skipped_steps(before: float, step: float) -> str:
    """Say what is wrong with a step that does not follow the one before."""
    return (
        f"step {step:.15g} follows step {before:.15g}. Log every step, in order. To start another "
        "run, give it another name, or count again from 0 or 1."
    )
