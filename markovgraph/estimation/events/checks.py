"""Checks of another program's run: that its steps fit its rates, and that it has no drift."""

import math

import numpy as np

from markovgraph._compile.decorators import inlined, kernel
from markovgraph._support.types import Floats, Ints
from markovgraph.errors import MarkovGraphError
from markovgraph.estimation.events.summed import ROUNDING
from markovgraph.sampling.steps import Steps

WHAT_A_LOG_NEEDS = (
    "Conditioning needs every event that a step could have taken, and not only the one that it "
    "took. Log each candidate's rate and displacement, or one row a step with the sums Σk, Σk·d "
    "and Σk·d⊗d over the candidates."
)

_FALSE_ALARM = 1e-3
"""A bound on the chance that a check warns about a sound run."""
_CHANCES = (0.5, 0.25, 0.125, 0.06, 0.03, 0.01, 1e-3, 1e-4, 1e-6, 1e-9)
_BATCHES = 512


class RateFit:
    """Counts how often each kind of event was taken, and how often its rates say it should be.

    Given its candidates, a step is a fresh draw, so each count less its expectation is a
    martingale however the states are correlated. Bennett's inequality bounds its tail, and unlike
    a normal law it stays true for events so rare that they were expected less than once.
    """

    def __init__(self, components: list[str]) -> None:
        self._kinds = [
            *(f"with a chance below {chance:g}" for chance in _CHANCES),
            "listed first",
            "listed last",
            "in the first half of the list",
            *(f"that {verb} {name}" for verb in ("raise", "lower") for name in components),
        ]
        self._counts = np.zeros((4, len(self._kinds)))

    def add(self, offsets: Ints, rate: Floats, displacement: Floats, chosen: Ints) -> None:
        """Count some steps, given as for `step_moments`."""
        _count_kinds(offsets, rate, displacement, chosen, self._counts)

    def warnings(self) -> list[str]:
        """Describe the worst misfit, if chance cannot explain it."""
        taken, expected, variance, _ = self._counts
        worst = _beyond_chance(taken - expected, variance)
        if worst is None:
            return []
        return [
            f"The events taken do not fit the stated rates: those {self._kinds[worst]} were taken "
            f"{taken[worst]:,.0f} times, where the rates predict {expected[worst]:.6g} "
            f"± {math.sqrt(variance[worst]):.2g}. Check that each step lists all its "
            "candidates, with the rates that it drew from, and that the right one is marked as "
            "taken."
        ]


@kernel(_nrt=False)
def _count_kinds(
    offsets: Ints, rate: Floats, displacement: Floats, chosen: Ints, counts: Floats
) -> None:
    """Add to each kind's count, expectation and variance. The last row holds one step's chances."""
    width, listed = displacement.shape[1], len(_CHANCES)
    for step in range(len(chosen)):
        first, size, total = offsets[step], offsets[step + 1] - offsets[step], 0.0
        for place in range(size):
            total += rate[first + place]
        for place in range(size):
            chance, taken = rate[first + place] / total, place == chosen[step]
            for kind in range(listed):
                _note(counts, kind, chance < _CHANCES[kind], chance, taken)
            _note(counts, listed, place == 0, chance, taken)
            _note(counts, listed + 1, place == size - 1, chance, taken)
            _note(counts, listed + 2, 2 * place + 1 < size, chance, taken)
            for a in range(width):
                _note(counts, listed + 3 + a, displacement[first + place, a] > 0, chance, taken)
                _note(
                    counts,
                    listed + 3 + width + a,
                    displacement[first + place, a] < 0,
                    chance,
                    taken,
                )
        for kind in range(counts.shape[1]):
            share, counts[3, kind] = counts[3, kind], 0.0
            counts[1, kind] += share
            counts[2, kind] += share * (1 - share)


@inlined
def _note(counts: Floats, kind: int, belongs: bool, chance: float, taken: bool) -> None:
    if belongs:
        counts[3, kind] += chance
        if taken:
            counts[0, kind] += 1


def _beyond_chance(excess: Floats, variance: Floats) -> int | None:
    """Find the least likely of some martingales with increments up to 1, if chance is ruled out."""
    excess, variance = np.abs(excess), np.maximum(variance, 1e-12)
    # By Bennett's inequality the chance of such an excess is below exp(−surprise).
    surprise = (variance + excess) * np.log1p(excess / variance) - excess
    worst = int(surprise.argmax())
    return worst if surprise[worst] > math.log(2 * len(excess) / _FALSE_ALARM) else None


class MomentFit:
    """Compares the displacements that were made with the mean e and variance V of each step.

    It is the counterpart of `RateFit` for a log that lists no candidates. Both (d − e)·sign(e) and
    (d − e)² − V are martingales, whose increments are bounded by the largest jump.
    """

    def __init__(self, components: list[str]) -> None:
        self._components = components
        self._sums = np.zeros((5, len(components)))

    def add(self, steps: Steps) -> None:
        """Take some steps."""
        _add_residuals(steps, self._sums)

    def warnings(self) -> list[str]:
        """Describe the worst misfit, if chance cannot explain it."""
        along, squares, variance, longest, strongest = self._sums
        # A component that has never moved does not show how long its jumps are.
        span = np.where(longest > 0, longest + strongest, np.inf)
        excess = np.concatenate([along / span, (squares - variance) / span / span])
        worst = _beyond_chance(excess, np.tile(variance / span / span, 2))
        if worst is None:
            return []
        test, a = divmod(worst, len(span))
        what = f"goes {'further' if along[a] > 0 else 'less far'} along the drift than it should"
        if test:
            what = f"has squares about its mean that sum to {squares[a]:.4g}, not {variance[a]:.4g}"
        return [
            f"The steps taken do not fit the stated rates: {self._components[a]} {what}. Check "
            "that the sums cover all the candidates, in the state before the step. If they do, "
            "then jumps too rare to have been taken carry the variance: run longer."
        ]


@kernel(_nrt=False)
def _add_residuals(steps: Steps, sums: Floats) -> None:
    for a in range(steps.drift.shape[1]):
        along = squares = variance = 0.0
        longest, strongest = sums[3, a], sums[4, a]
        for i in range(len(steps.time)):
            made, drift = steps.displacement[i, a], steps.drift[i, a]
            along += (made - drift) * (int(drift > 0) - int(drift < 0))
            squares += (made - drift) ** 2
            variance += steps.variance[i, a, a]
            longest, strongest = max(longest, abs(made)), max(strongest, abs(drift))
        sums[0, a] += along
        sums[1, a] += squares
        sums[2, a] += variance
        sums[3, a], sums[4, a] = longest, strongest


class ForcedSteps:
    """Recognises a log of only the executed events, in which no step seems to have had a choice.

    A reversible chain can be like that only if each step undoes the one before.
    """

    def __init__(self) -> None:
        self._all_forced, self._onward = True, 0
        self._last: Floats | None = None

    def add(self, steps: Steps, position: Ints) -> None:
        """Take consecutive steps. `position` numbers each within its run, from 0."""
        if not self._all_forced:
            return
        made = steps.displacement
        spread = steps.variance.diagonal(axis1=1, axis2=2) + (made - steps.drift) ** 2
        self._all_forced = bool((spread <= ROUNDING * made**2).all())
        before = np.vstack([-made[0] if self._last is None else self._last, made[:-1]])
        onward = (np.abs(made + before) > ROUNDING * np.abs(before)).any(axis=1)
        self._onward += int((onward & (position > 0)).sum())
        self._last = made[-1].copy()

    def check(self, least: int = 1) -> None:
        """Refuse the log, if at `least` so many steps show that it is of that kind."""
        if self._all_forced and self._onward >= least:
            raise MarkovGraphError(
                "Every step of this log had only the displacement that it made to choose from, so "
                f"it seems to hold only the executed events. {WHAT_A_LOG_NEEDS}"
            )


class Drift:
    """Sums the displacement over a fixed number of batches, which double in length as they fill.

    On a reversible chain in equilibrium a batch is as likely to go back as forth, and neighbouring
    batches of even length tend to cancel, so Σx / √Σx² has a tail no heavier than a normal law's.
    """

    def __init__(self, components: list[str]) -> None:
        self._components = components
        self._sums = np.zeros((_BATCHES, len(components)))
        self._largest = np.zeros(len(components))
        self._length, self._steps = 2, 0

    def add(self, made: Floats) -> None:
        """Add the displacements of consecutive steps."""
        stop = self._steps + len(made)
        while stop > _BATCHES * self._length:
            merged = self._sums[0::2] + self._sums[1::2]
            self._sums = np.concatenate([merged, np.zeros_like(merged)])
            self._length *= 2
        starts = np.arange(-(self._steps % self._length), len(made), self._length).clip(0)
        batches = slice(self._steps // self._length, (stop - 1) // self._length + 1)
        for a, column in enumerate(made.T):
            self._sums[batches, a] += np.add.reduceat(column, starts)
            self._largest[a] = max(self._largest[a], np.abs(column).max())
        self._steps = stop

    def warnings(self) -> list[str]:
        """Describe the clearest drift, if chance cannot explain it."""
        total = self._sums.sum(axis=0)
        # A closed path sums to round-off, which may well have the same sign in every batch.
        noise = np.hypot(np.hypot.reduce(self._sums, axis=0), 1e-12 * self._steps * self._largest)
        score = np.abs(total) / np.where(noise > 0, noise, 1)
        worst = int(score.argmax())
        if score[worst] ** 2 / 2 < math.log(2 * len(total) / _FALSE_ALARM):
            return []
        return [
            f"The run drifts: {self._components[worst]} changes by "
            f"{total[worst] / self._steps:.3g} a step on average, where a reversible chain in "
            "equilibrium gives zero. The estimate does not hold under drift. Check detailed "
            "balance and the signs of the displacements, or drop each run's start with burn_in=."
        ]
