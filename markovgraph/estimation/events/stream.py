"""Estimating from a stream of steps whose runs and length are not known in advance.

The stream is cut into trajectories of several lengths at once, in constant memory. At the end the
shortest length is used beyond which the slope no longer falls.
"""

import math
import warnings as python_warnings
from collections.abc import Mapping, Sequence

import numpy as np

from markovgraph._compile.decorators import kernel
from markovgraph._support.types import Ints
from markovgraph.errors import ConvergenceWarning, MarkovGraphError
from markovgraph.estimation.control.constants import BIAS_SHARE, DEFAULT_PRECISION
from markovgraph.estimation.results import Estimate
from markovgraph.estimation.statistics.analysis import Analysis
from markovgraph.estimation.statistics.batch_sums import BatchSums
from markovgraph.estimation.statistics.diagnostics import Targets, caged, diagnose, serious
from markovgraph.estimation.statistics.schedule import make_schedule
from markovgraph.estimation.statistics.tally import Tally, sum_paths
from markovgraph.sampling.steps import Steps, record_steps
from markovgraph.sampling.walker import Paths

_LENGTHS = (1, *(2**power for power in range(1, 21)))
_MOST_BATCHES = 128
"""Stretches of one run are correlated, so they go into fewer and longer batches."""
_ENOUGH_TRAJECTORIES = 48
_ENOUGH_STEPS = 32


class _Cut:
    """The stream, cut into trajectories of one length. What is left of each run is not used."""

    def __init__(self, width: int, length: int) -> None:
        self.schedule = make_schedule(length)
        self.tally = Tally.empty(width, self.schedule)
        self._open = Paths.zeros(1, len(self.schedule.checkpoints), width)

    def add(self, steps: Steps, position: Ints) -> None:
        length, marks = self.schedule.steps, self.schedule.checkpoints
        closed = int(np.count_nonzero(position % length == length - 1))
        paths = Paths.zeros(closed + 1, len(marks), steps.drift.shape[1])
        for whole, carried in zip(paths.sums, self._open.sums, strict=True):
            whole[0] = carried[0]
        _record_runs(paths, marks, position, steps)
        self._open = paths.part(slice(closed, None))
        if closed:
            done = self.tally.count
            self.tally = self.tally.with_room(done + closed, _MOST_BATCHES)
            finished = paths.part(slice(closed))
            self.tally.add(done, sum_paths(finished, self.schedule, done, self.tally.size))


@kernel
def _record_runs(paths: Paths, marks: Ints, position: Ints, steps: Steps) -> None:
    length = marks[-1]
    row = first = 0
    while first < len(position):
        taken = position[first] % length
        if taken == 0:
            _clear(paths, row)
        end = first + 1
        while end < len(position) and position[end] % length != 0:
            end += 1
        time, drift, variance, made = steps
        part = Steps(time[first:end], drift[first:end], variance[first:end], made[first:end])
        record_steps(paths, marks, row * length + taken, part)
        row += taken + end - first == length
        first = end


@kernel
def _clear(paths: Paths, row: int) -> None:
    paths.time[row] = 0
    for sums in (paths.variance, paths.drift_square, paths.displacement, paths.drift):
        sums[row].fill(0.0)


class StepStream:
    """Takes the steps of one long run or of many, and gives their `Estimate` at any time."""

    def __init__(
        self, shape: tuple[int, ...], species: Sequence[str] | None = None, steps: int | None = None
    ) -> None:
        """`steps` fixes the length of the trajectories that runs are cut into."""
        self._shape, self._species = shape, tuple(species) if species else None
        self._fixed = steps
        lengths = _LENGTHS if steps is None else (steps,)
        self._cuts = [_Cut(math.prod(shape), length) for length in lengths]
        self._seen = 0

    def add(self, steps: Steps, position: Ints) -> None:
        """Take consecutive steps. `position` numbers each within its run, from 0."""
        position = np.ascontiguousarray(position, dtype=np.int64)
        for cut in self._cuts:
            cut.add(steps, position)
        self._seen += len(position)

    def estimate(
        self, warnings: Sequence[str] = (), choices: Mapping[str, str] | None = None
    ) -> Estimate:
        """Estimate from the steps so far, and raise any doubts, those in `warnings` too."""
        targets = Targets.of(self._shape, self._species)
        analysis = self._best_analysis(targets)
        sums = analysis.sums
        found = (*warnings, *serious(diagnose(analysis, targets.names, DEFAULT_PRECISION)))
        for doubt in found:
            python_warnings.warn(doubt, ConvergenceWarning, stacklevel=3)
        used = sums.trajectories * sums.schedule.steps
        cut = f"{used:,} of {self._seen:,} steps, in trajectories of {sums.schedule.steps:,}"
        chosen = {**(choices or {}), "used": cut}
        return Estimate(self._shape, self._species, "kmc", None, chosen, None, found, True, sums)

    def _best_analysis(self, targets: Targets) -> Analysis:
        cuts = [cut for cut in self._cuts if cut.tally.count]
        if not cuts:
            raise MarkovGraphError(
                f"No run has the {self._fixed or 1} step(s) of one trajectory, among "
                f"{self._seen:,} in all. Record more steps, or ask for shorter trajectories."
            )
        analyses = [
            Analysis(BatchSums(cut.schedule, cut.tally.filled().copy()), targets.weights)
            for cut in cuts
            if cut is cuts[0] or cut.tally.count >= _ENOUGH_TRAJECTORIES
        ]
        best = analyses.pop()
        while analyses and analyses[-1].sums.schedule.steps >= _ENOUGH_STEPS:
            shorter = analyses.pop()
            if not _levelled(shorter, best):
                break
            best = shorter
        return best


def _levelled(shorter: Analysis, longer: Analysis) -> bool:
    """Whether the bias of `shorter` is negligible, by its own account and by that of `longer`."""
    agrees = shorter.value - longer.value <= 2 * longer.noise
    small = shorter.bias <= BIAS_SHARE * shorter.noise
    return bool((agrees & small & ~caged(shorter)).all())
