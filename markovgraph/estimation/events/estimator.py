"""Steps from a log or a recorder, on their way through the checks to an estimate."""

import math
import warnings as python_warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.errors import ConvergenceWarning, MarkovGraphError
from markovgraph.estimation.control.constants import DEFAULT_PRECISION
from markovgraph.estimation.events.candidates import Events
from markovgraph.estimation.events.checks import Drift, ForcedSteps, MomentFit, RateFit
from markovgraph.estimation.events.equilibrium import RunStarts, slow_monitor
from markovgraph.estimation.events.stream import StepStream, decorrelated
from markovgraph.estimation.events.summed import row_moments
from markovgraph.estimation.results import Estimate
from markovgraph.estimation.statistics.diagnostics import Targets, diagnose, serious
from markovgraph.network.edges import checked_species
from markovgraph.sampling.steps import Steps, step_moments

_PLAINLY_FORCED = 1000
"""With this many steps as evidence, a log of the executed events is refused before its end."""
_STARTS = {
    None: "as logged",
    "boltzmann": "from the Boltzmann law, with each run weighted by its first total rate",
    "jump-chain": "from the jump chain's law",
}
_START_ADVICE = (
    "If each run starts from the Boltzmann law, say start='boltzmann'. If it starts after a "
    "burn-in counted in steps, say start='jump-chain'. Otherwise log longer runs"
)


@dataclass(frozen=True)
class LogOptions:
    """The options of `Recorder`, which are checked here."""

    species: Sequence[str] | None
    steps: int | None
    burn_in: int
    start: str | None

    def __post_init__(self) -> None:
        if self.start not in tuple(_STARTS):
            raise MarkovGraphError(
                f"start is {self.start!r}. Give 'boltzmann' or 'jump-chain', or leave it out."
            )
        steps = 1 if self.steps is None else self.steps
        for name, count, least in (("steps", steps, 1), ("burn_in", self.burn_in, 0)):
            if not isinstance(count, int | np.integer) or count < least:
                problem = f"{name} is {count!r}."
                raise MarkovGraphError(f"{problem} Give a whole number, {least} or more.")


class LogEstimator:
    """Feeds checked steps to the estimator, and to the tests of the run that made them.

    With each block of steps comes their `position`: the number of each within its run, from 0.
    """

    def __init__(
        self, shape: tuple[int, ...], options: LogOptions, species: Sequence[str] | None = None
    ) -> None:
        """`species` are the log's own names, which those of the `options` replace."""
        self.shape, self.width, self.count = shape, math.prod(shape), 0
        self._species = checked_species(options.species or species, shape)
        self._options, self._components = options, _component_names(shape, self._species)
        self._stream, self._starts = (
            StepStream(self.width, options.steps),
            RunStarts(self._components),
        )
        self._rate_fit, self._moment_fit = RateFit(self._components), MomentFit(self._components)
        self._forced, self._drift = ForcedSteps(), Drift(self._components)
        self._weights = _BoltzmannWeights() if options.start == "boltzmann" else None

    def add_events(self, events: Events, position: Ints) -> None:
        """Add steps with their candidate events."""
        self._rate_fit.add(*events)
        self._add(step_moments(*events), position)

    def add_rows(self, rows: Floats, position: Ints) -> None:
        """Add steps as rows of sums."""
        self._add(row_moments(rows, self.width), position)

    def _add(self, steps: Steps, position: Ints) -> None:
        self.count += len(position)
        self._forced.add(steps, position)
        self._forced.check(_PLAINLY_FORCED)
        self._moment_fit.add(steps)
        weight = None if self._weights is None else self._weights.of(steps, position)
        if burn_in := self._options.burn_in:
            kept = slice(None) if position.min() >= burn_in else position >= burn_in
            steps, position = Steps(*(part[kept] for part in steps)), position[kept] - burn_in
            weight = None if weight is None else weight[kept]
        if not len(position):
            return
        self._drift.add(steps.displacement * (1 if weight is None else weight[:, None]))
        steps = steps if weight is None else _weighted(steps, weight)
        self._starts.add(steps, position)
        self._stream.add(steps, position)

    def estimate(self, warnings: Sequence[str] = ()) -> Estimate:
        """Estimate from the steps so far, and raise any warnings, those in `warnings` too."""
        self._forced.check()
        targets, stream = Targets.of(self.shape, self._species), self._stream
        burn_in, unsettled = self._judge_starts()
        analysis = stream.analysis(
            targets.weights, burn_in, self._weights.mean if self._weights else 1
        )
        if slow := slow_monitor(analysis.sums.paths, self._components):
            unsettled = unsettled or [
                f"The log is too short for its slowest changes, or not yet in equilibrium: the "
                f"{slow} stays high or low for long stretches, so the error bar may be too small. "
                "Log longer runs, and drop the start of each with burn_in=."
            ]
        analysis = decorrelated(analysis)
        found = (
            *warnings,
            *(self._rate_fit.warnings() or self._moment_fit.warnings()),
            *self._drift.warnings(),
            *unsettled,
            *serious(diagnose(analysis, targets.names, DEFAULT_PRECISION)),
        )
        for message in found:
            python_warnings.warn(message, ConvergenceWarning, stacklevel=3)
        sums, length = analysis.sums, analysis.sums.schedule.steps
        skipped = self._options.burn_in + (length if burn_in else 0)
        used = f"{sums.trajectories * length:,} of {stream.seen:,} steps"
        choices = {
            "start": _STARTS[self._options.start]
            + f", less {skipped} steps of each run" * bool(skipped),
            "used": f"{used}, in trajectories of {length:,}",
        }
        return Estimate(self.shape, self._species, "kmc", None, choices, None, found, True, sums)

    def _judge_starts(self) -> tuple[int, list[str]]:
        """Return the further burn-in that the runs need and can spare, and a warning if any."""
        burn_in, stated = 0, self._options.start is not None
        if transient := self._starts.transient():
            if not self._stream.can_skip(transient.burn_in):
                return 0, [
                    f"The runs do not start in equilibrium, and are too short to settle: "
                    f"{transient.words}. The result is biased. "
                    f"{'Log longer runs' if stated else _START_ADVICE}, and give "
                    f"burn_in={self._options.burn_in + transient.burn_in} or more."
                ]
            burn_in = transient.burn_in
        if not stated and (remembered := self._starts.memory()):
            return burn_in, [
                f"The runs are too short to forget their starts: the {remembered} late in a run "
                f"follows that early in it. So the result depends on how they were started. "
                f"{_START_ADVICE}."
            ]
        return burn_in, []


class _BoltzmannWeights:
    """Brings runs from the Boltzmann law to the jump chain's, by the total rate at their start."""

    def __init__(self) -> None:
        self._unit, self._open, self._total, self._count = 0.0, 1.0, 0.0, 0

    @property
    def mean(self) -> float:
        """The mean weight of a step."""
        return self._total / self._count

    def of(self, steps: Steps, position: Ints) -> Floats:
        """Return the weight of each of the next steps."""
        self._unit = self._unit or steps.time[0]
        starts = position == 0
        weight = np.append(self._open, self._unit / steps.time[starts])[starts.cumsum()]
        self._open = weight[-1]
        self._total, self._count = self._total + weight.sum(), self._count + len(weight)
        return weight


def _weighted(steps: Steps, weight: Floats) -> Steps:
    # Displacements and drifts enter every estimate as squares.
    roots = np.sqrt(weight)[:, None]
    time, drift, variance, made = steps
    return Steps(weight * time, roots * drift, weight[:, None, None] * variance, roots * made)


def _component_names(shape: tuple[int, ...], species: Sequence[str] | None) -> list[str]:
    if species is not None:
        return [
            f"the displacement of {species[index[0]] if index else species[0]}"
            + "".join(f" along axis {axis}" for axis in index[1:])
            for index in np.ndindex(shape)
        ]
    return [f"displacement{list(index) or ''}" for index in np.ndindex(shape)]
