"""Two checks of another program's run: that its choices fit its rates, and that it has no drift."""

import math

import numpy as np

from markovgraph._support.types import Floats, Ints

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
        self._taken, self._expected, self._variance = np.zeros((3, len(self._kinds)))

    def add(self, offsets: Ints, rate: Floats, displacement: Floats, chosen: Ints) -> None:
        """Count some steps, given as for `step_moments`."""
        first, counts = offsets[:-1], np.diff(offsets)
        chance = rate / np.repeat(np.add.reduceat(rate, first), counts)
        place, size = np.arange(len(rate)) - np.repeat(first, counts), np.repeat(counts, counts)
        belongs = np.array(
            [
                *(chance < limit for limit in _CHANCES),
                place == 0,
                place == size - 1,
                2 * place + 1 < size,
                *(displacement.T > 0),
                *(displacement.T < 0),
            ]
        )
        share = np.add.reduceat(belongs * chance, first, axis=1)
        self._taken += belongs[:, first + chosen].sum(axis=1)
        self._expected += share.sum(axis=1)
        self._variance += (share * (1 - share)).sum(axis=1)

    def doubts(self) -> list[str]:
        """Describe the worst misfit, if chance cannot explain it."""
        excess = np.abs(self._taken - self._expected)
        variance = np.maximum(self._variance, 1e-12)
        # The bound on the chance of such an excess is exp(−surprise).
        surprise = (variance + excess) * np.log1p(excess / variance) - excess
        worst = int(surprise.argmax())
        if surprise[worst] < math.log(2 * len(self._kinds) / _FALSE_ALARM):
            return []
        return [
            f"The events taken do not fit the stated rates: those {self._kinds[worst]} were taken "
            f"{self._taken[worst]:,.0f} times, where the rates predict {self._expected[worst]:.6g} "
            f"± {math.sqrt(variance[worst]):.2g}. Check that each step lists all its candidates, "
            "with the rates that it drew from, and that the right one is marked as taken."
        ]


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
        np.add.at(self._sums, np.arange(self._steps, stop) // self._length, made)
        self._largest = np.maximum(self._largest, np.abs(made).max(axis=0))
        self._steps = stop

    def doubts(self) -> list[str]:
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
