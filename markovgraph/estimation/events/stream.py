"""Estimating from a stream of steps whose runs and length are not known in advance.

The stream is cut into trajectories of several lengths at once, in constant memory. At the end the
shortest length is found beyond which the slope no longer falls, and twice that is used.
"""

import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.errors import MarkovGraphError
from markovgraph.estimation.control.constants import BIAS_SHARE, FIRST_STEPS, PILOT_SAMPLES
from markovgraph.estimation.events.cuts import Cut, RunningSums
from markovgraph.estimation.events.equilibrium import serial_correlation
from markovgraph.estimation.statistics.analysis import Analysis
from markovgraph.estimation.statistics.batch_sums import BatchSums
from markovgraph.estimation.statistics.diagnostics import caged
from markovgraph.estimation.statistics.jackknife import significant
from markovgraph.estimation.statistics.tally import TIME
from markovgraph.sampling.steps import Steps

_LENGTHS = tuple(2**power for power in range(21))
_ENOUGH_TRAJECTORIES = 48
_WITNESSES = 2
"""How many longer cuts vouch for a length. Still longer ones are too noisy to tell anything."""


class StepStream:
    """Takes the steps of one long run or of many, and gives their analysis at any time."""

    def __init__(self, width: int, steps: int | None = None) -> None:
        """`steps` fixes the length of the trajectories that runs are cut into."""
        self._cuts = [Cut(width, length) for length in (_LENGTHS if steps is None else (steps,))]
        self.seen = 0

    def add(self, steps: Steps, position: Ints) -> None:
        """Take consecutive steps. `position` numbers each within its run, from 0."""
        block = RunningSums.of(steps, position)
        for index, cut in reversed(list(enumerate(self._cuts))):
            cut.add(block)
            if cut.length <= FIRST_STEPS and cut.count(skip_first=True) >= _ENOUGH_TRAJECTORIES:
                del self._cuts[:index]  # They will never be used, and they cost the most.
                break
        self.seen += len(position)

    def can_skip(self, burn_in: int) -> bool:
        """Whether enough is left without a first trajectory of at least `burn_in` steps."""
        return bool(self._usable(burn_in))

    def analysis(self, weights: Floats, burn_in: int, mean_weight: float) -> Analysis:
        """Analyse the best length. With a `burn_in`, each run's first trajectory is left out.

        `mean_weight` is that of the steps, by which their sums are divided.
        """
        cuts = self._usable(burn_in) or [c for c in self._cuts if c.count(skip_first=False)][:1]
        if not cuts:
            raise MarkovGraphError(
                f"No run has the {self._cuts[0].length} step(s) of one trajectory, among "
                f"{self.seen:,} in all. Record more steps, or ask for shorter trajectories."
            )

        def analysed(cut: Cut) -> Analysis:
            rows = cut.batches(skip_first=burn_in > 0)
            rows[:, TIME:] /= mean_weight
            return Analysis(BatchSums(cut.schedule, rows), weights)

        accepted = [analysed(cuts.pop())]
        while cuts and cuts[-1].length >= FIRST_STEPS:
            shorter = analysed(cuts.pop())
            if not _levelled(shorter, accepted):
                break
            accepted.insert(0, shorter)
        # The shortest was picked partly for its luck, which the next has less of.
        return accepted[:2][-1]

    def _usable(self, burn_in: int) -> list[Cut]:
        long_enough = (cut for cut in self._cuts if cut.length >= burn_in)
        return [c for c in long_enough if c.count(skip_first=burn_in > 0) >= _ENOUGH_TRAJECTORIES]


def _levelled(shorter: Analysis, longer: list[Analysis]) -> bool:
    """Whether the bias of `shorter` is small, by its own account and by that of longer cuts.

    Each of those is twice as long as the one before, and so holds the same slope at a later place.
    """
    allowed = 2 * BIAS_SHARE * shorter.noise  # The cut that is used is twice as long.
    fine = ~caged(shorter) & (shorter.bias <= allowed)
    for place, other in enumerate(longer[:_WITNESSES], 1):
        same = Analysis(other.sums, other.weights, np.full(len(other.weights), place))
        fine &= same.bias <= allowed
        fine &= shorter.value - other.value <= significant(len(other.sums.paths)) * other.noise
    return bool(fine.all())


def decorrelated(analysis: Analysis) -> Analysis:
    """Join neighbouring batches while they are correlated, as Flyvbjerg and Petersen do."""
    while len(rows := analysis.sums.paths) >= 2 * PILOT_SAMPLES:
        noisy = analysis.best.error > analysis.round_off
        if not (
            noisy & (serial_correlation(analysis.best.deviations) > 2 / len(rows) ** 0.5)
        ).any():
            break
        joined = np.add.reduceat(rows, np.arange(0, len(rows), 2))
        analysis = Analysis(BatchSums(analysis.sums.schedule, joined), analysis.weights)
    return analysis
