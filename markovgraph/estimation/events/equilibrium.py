"""Whether another program's runs are in equilibrium, judged from the steps alone.

The estimators need the law of the jump chain, which weighs each state by its total rate. So even a
run that starts from the Boltzmann law has to settle. Three tests watch the *monitors*: the holding
time, and the variance and squared drift of each component.

- The starts of the runs must look like their ends (Geweke). The lengths of the runs are not known
  in advance, so the windows are *octaves*: the steps 0 to 1, 2 to 3, 4 to 7, and so on.
- The end of a run must not remember its start. If it does, a wrong start would show no trend.
- Consecutive batches must be independent (von Neumann), which is all that one long run can show.

References
----------
J. Geweke, in *Bayesian Statistics 4* (1992).
J. von Neumann, Ann. Math. Statist. 12, 367 (1941).
"""

from typing import NamedTuple

import numpy as np

from markovgraph._compile.decorators import kernel
from markovgraph._support.types import Floats, Ints
from markovgraph.estimation.statistics.jackknife import Sampled, divide, significant
from markovgraph.estimation.statistics.tally import COUNT, MATRICES, TIME
from markovgraph.sampling.steps import Steps

_OCTAVES = 48
_ROUNDING = 1e-6
"""A change of a monitor by less than this share of its size may be that of a log's last digit."""
_FADED = 1 / 4
"""What may be left of a difference, or of a memory, that counts as dying away."""
_MOST_CORRELATION = 0.5
"""Between consecutive batches. Beyond it, a whole log is worth only tens of samples."""


class Transient(NamedTuple):
    """How the starts of the runs differ from their ends."""

    burn_in: int
    """Twice the steps for which the difference shows."""
    words: str


class RunStarts:
    """Compares the start of each run with its *end*: its last whole octave and all that follows."""

    def __init__(self, components: list[str]) -> None:
        self._names = _monitor_names(components)
        count = len(self._names)
        self._units: Floats | None = None
        self._run = _OpenRun(np.zeros((_OCTAVES, count)), np.zeros(count), np.zeros(1, np.int64))
        self._ended = _EndedRuns(np.zeros((_OCTAVES, 6, count)), np.zeros((4, 4, count)))

    def add(self, steps: Steps, position: Ints) -> None:
        """Take consecutive steps. `position` numbers each within its run, from 0."""
        if self._units is None:
            # In these units the monitors' squares neither overflow nor vanish.
            square = (steps.variance[:64].diagonal(axis1=1, axis2=2) + steps.drift[:64] ** 2).max()
            self._units = np.array([steps.time[:64].max(), square or 1.0])
        _add_steps(steps, position, 1 / self._units, self._run, self._ended)

    def transient(self) -> Transient | None:
        """Find for how long the starts differ from the ends, if they clearly do."""
        octaves = self._all_runs().octaves
        octaves = octaves[octaves[:, 0, 0] > 1]
        if not len(octaves):
            return None
        runs, gaps, squares, steps, total, weighted = octaves.transpose(1, 0, 2)
        mean, gap = total / steps, gaps / runs
        # A window under half as long as the ends may have missed the rare states that they show.
        # So its spread is taken to be at least theirs, scaled up for its length.
        window = np.maximum(2.0 ** np.arange(len(runs)), 2)[:, None]
        scaled = (weighted - total * mean) * (1 / window - 2 * runs / steps)
        spread = np.maximum(squares - gaps * gap, scaled).clip(0)
        error = np.hypot(np.sqrt(spread / (runs - 1) / runs), _ROUNDING * _sizes(mean))
        clear = np.abs(gap) > significant(runs) * error
        if not clear.any():
            return None
        last = int(np.flatnonzero(clear.any(axis=1))[-1])
        peak = np.abs(gap * clear).max(axis=0)
        lingers = (np.abs(gap) > np.maximum(_FADED * peak, error)) & clear[last]
        j = int(clear[last].argmax())
        first = int(np.abs(gap * clear)[:, j].argmax())
        while last + 1 < len(gap) and lingers[last + 1].any():
            last += 1
        unit = 1.0 if self._units is None else self._units[min(j, 1)]
        early, late = (mean + gap)[first, j] * unit, mean[first, j] * unit
        words = f"the {self._names[j]} is {early:.3g} early in a run and {late:.3g} late in it"
        return Transient(2 ** (last + 2), words)

    def memory(self) -> str | None:
        """Name a monitor whose value at the end of a run still depends on that at its start."""
        products = self._all_runs().products
        runs = int(products[0, 0, 0])
        if runs < 2:
            return None
        mean = products[0, 1:] / runs
        covariance = products[1:, 1:] / runs - mean[:, None] * mean
        floor = _ROUNDING * _sizes(mean[2])
        early, late = (np.maximum(np.sqrt(covariance[i, i].clip(0)), floor) for i in (0, 2))
        clear = covariance[0, 2] * np.sqrt(runs) > significant(runs) * early * late
        kept = clear & (covariance[0, 2] > _FADED * covariance[0, 1])
        return self._names[int(kept.argmax())] if kept.any() else None

    def _all_runs(self) -> "_EndedRuns":
        ended = _EndedRuns._make(array.copy() for array in self._ended)
        _end_run(self._run, ended)
        return ended


class _OpenRun(NamedTuple):
    octaves: Floats
    """(octaves, monitors): the sums over each octave's whole pairs of steps."""
    odd: Floats
    """The monitors of a step that waits for its pair. Lattices alternate between two halves."""
    length: Ints


class _EndedRuns(NamedTuple):
    octaves: Floats
    """(octaves, 6, monitors): Σ over the runs that end after the octave, of 1, g, g², n, n·m and
    n·m². A run's end has n steps and the mean m, and the octave's mean is m + g."""
    products: Floats
    """(4, 4, monitors): Σ of the products of 1 and of a run's means over its first eighth, its
    second quarter and its end."""


@kernel(_nrt=False)
def _add_steps(
    steps: Steps, position: Ints, scales: Floats, run: _OpenRun, ended: _EndedRuns
) -> None:
    width, octave, odd = steps.drift.shape[1], 0, run.odd
    for i in range(len(position)):
        if position[i] == 0:
            _end_run(run, ended)
            for used in range(octave + 1 if i else _OCTAVES):
                for j in range(len(odd)):
                    run.octaves[used, j] = 0.0
            octave = 0
        while position[i] >> (octave + 1):
            octave += 1
        run.length[0] = position[i] + 1
        for j in range(len(odd)):
            if j == 0:
                value = steps.time[i] * scales[0]
            elif j <= width:
                value = steps.variance[i, j - 1, j - 1] * scales[1]
            else:
                value = steps.drift[i, j - 1 - width] ** 2 * scales[1]
            if position[i] & 1:
                run.octaves[octave, j] += odd[j] + value
            odd[j] = value


@kernel(_nrt=False)
def _end_run(run: _OpenRun, ended: _EndedRuns) -> None:
    length, top = run.length[0] // 2 * 2, 0
    while length >> (top + 2):
        top += 1
    steps, eighth = length - (1 << top), max(top - 2, 1)
    for j in range(run.octaves.shape[1] if top else 0):
        end, early = (run.octaves[top, j] + run.octaves[top + 1, j]) / steps, 0.0
        for octave in range(top):
            mean = run.octaves[octave, j] / max(1 << octave, 2)
            terms = 1.0, mean - end, (mean - end) ** 2, 1.0 * steps, steps * end, steps * end * end
            for term in range(len(terms)):
                ended.octaves[octave, term, j] += terms[term]
            early += run.octaves[octave, j] * (octave < eighth)
        means = 1.0, early / (1 << eighth), mean, end
        for a in range(len(means) if top > 1 else 0):
            for b in range(len(means)):
                ended.products[a, b, j] += means[a] * means[b]


def serial_correlation(deviations: Floats) -> Floats:
    """The correlation between consecutive batches, for each column."""
    scaled = divide(deviations, np.abs(deviations).max(axis=0))
    return divide((scaled[1:] * scaled[:-1]).sum(axis=0), (scaled * scaled).sum(axis=0))


def slow_monitor(batches: Floats, components: list[str]) -> str | None:
    """Name a monitor that changes slowly from batch to batch, given the rows of a tally."""
    a, b = np.triu_indices(len(components))
    diagonal = MATRICES + np.flatnonzero(a == b)
    means = Sampled.ratio(batches[:, [TIME, *diagonal, *(diagonal + len(a))]], batches[:, COUNT])
    least = max(_MOST_CORRELATION, significant(len(batches)) / len(batches) ** 0.5)
    slow = serial_correlation(means.deviations) > least
    slow &= means.error > _ROUNDING * _sizes(means.value)
    return _monitor_names(components)[int(slow.argmax())] if slow.any() else None


def _monitor_names(components: list[str]) -> list[str]:
    terms = "variance", "squared drift"
    return ["holding time", *(f"{term} of {name}" for term in terms for name in components)]


def _sizes(monitors: Floats) -> Floats:
    """Measure a variance and a squared drift by their sum, since either may be mere round-off."""
    time, (variance, drift) = monitors[..., :1], np.split(monitors[..., 1:], 2, axis=-1)
    return np.concatenate([time, variance + drift, variance + drift], axis=-1)
