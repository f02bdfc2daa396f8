"""Where transport coefficients come from: one sampled run, or exact solves.

Both give weighted sums over one matrix. For the m mobile species it has 3m blocks of rows: their
summed displacements, one particle of each, and the uncorrelated part of each.
"""

import math
import warnings
from typing import Any

import numpy as np

from markovgraph._support.types import Floats
from markovgraph.estimation.measurement import Measurement
from markovgraph.estimation.results import Estimate
from markovgraph.estimation.statistics.analysis import Analysis
from markovgraph.models.gas.enumeration import folded_network
from markovgraph.models.gas.kinetics import Kinetics

COLLECTIVE, TRACER, UNCORRELATED = range(3)


class SampledRun:
    """The coefficients of one run, whose errors allow for what they share."""

    def __init__(self, estimate: Estimate, tracers: bool) -> None:
        self.estimate, self.warnings, self.tracers = estimate, estimate.warnings, tracers

    def value(self, weights: Floats) -> Measurement:
        """Return ``(weights * D).sum()``."""
        analysis = self._analysis(weights)
        return Measurement(analysis.value[0], analysis.error[0])

    def ratio(self, top: Floats, bottom: Floats) -> Measurement:
        """Return the ratio of two such sums, with an error by jackknife over the same replicas."""
        analysis = self._analysis(top, bottom)
        if not analysis.value[1]:
            return Measurement(np.nan, np.nan)
        ratio = analysis.value[0] / analysis.value[1]
        slopes = np.array([1, -ratio]) / analysis.value[1]
        change = analysis.best.scaled(slopes)
        noise = max(float((change[0] + change[1]).error), np.abs(slopes) @ analysis.round_off)
        return Measurement(ratio, np.linalg.norm([noise, *(slopes * analysis.bias)]))

    def _analysis(self, *weights: Floats) -> Analysis:
        width = math.prod(self.estimate.shape)
        return Analysis(self.estimate._sums, np.array(weights)[:, :width, :width])


class SolvedCell:
    """The coefficients of a small cell. A tracer needs a larger solve, made on demand."""

    def __init__(
        self, kinetics: Kinetics, tracers: bool, max_states: float, options: dict[str, Any]
    ) -> None:
        self.tracers = tracers
        self._kinetics, self._max_states, self._options = kinetics, max_states, options
        self._carriers, dims = kinetics.composition.carriers, kinetics.cell.dims
        count, species = len(self._carriers), kinetics.composition.vacant
        self._table = np.zeros((2, 3, count, dims, 3, count, dims))
        """The values, and the bounds on their errors."""
        self.warnings: tuple[str, ...] = ()
        self._unsolved = set(range(count))

        whole = self._solve(None)
        parts = np.array([whole.matrix, whole.error, whole.uncorrelated])
        parts = parts.reshape(3, species, dims, species, dims)
        parts = parts[:, self._carriers][:, :, :, self._carriers]
        self._table[:, COLLECTIVE, :, :, COLLECTIVE] = parts[:2]
        self._table[0, UNCORRELATED, :, :, UNCORRELATED] = parts[2]

    def value(self, weights: Floats) -> Measurement:
        """Return ``(weights * D).sum()``."""
        weights = weights.reshape(self._table.shape[1:])
        for block in sorted(self._unsolved):
            if weights[TRACER, block].any():
                self._solve_tracer(block)
        return Measurement((weights * self._table[0]).sum(), (abs(weights) * self._table[1]).sum())

    def ratio(self, top: Floats, bottom: Floats) -> Measurement:
        """Return the ratio of two such sums."""
        above, below = self.value(top), self.value(bottom)
        if not below:
            return Measurement(np.nan, np.nan)
        return Measurement(above / below, (above.error + abs(above / below) * below.error) / below)

    def _solve_tracer(self, block: int) -> None:
        species = int(self._carriers[block])
        own = self._table[:, COLLECTIVE, block, :, COLLECTIVE, block]
        if self._kinetics.composition.counts[species] > 1:
            solved = self._solve(species)
            own = np.array([solved.matrix, solved.error])
        self._table[:, TRACER, block, :, TRACER, block] = own
        self._unsolved.remove(block)

    def _solve(self, traced: int | None) -> Any:
        from markovgraph.exact.diffusion import diffusion

        network = folded_network(self._kinetics, traced, self._max_states)
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always")
            solved = diffusion(network, **self._options)
        for warning in raised:
            self.warnings += (str(warning.message),)
            warnings.warn(warning.message, stacklevel=2)
        return solved
