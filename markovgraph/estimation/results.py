"""What an estimate looks like to its user."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from markovgraph._support.coefficients import (
    OWN_UNIT,
    coefficient_keys,
    coefficient_names,
    coefficient_summary,
    coefficient_weights,
    species_count,
)
from markovgraph._support.summaries import Columns, Row, Summary, Tabular, with_error
from markovgraph._support.types import Floats, Ints
from markovgraph.estimation.measurement import Measurement
from markovgraph.estimation.statistics.analysis import Analysis
from markovgraph.estimation.statistics.batch_sums import BatchSums
from markovgraph.estimation.statistics.jackknife import Sampled, control_variate, variance_ratio
from markovgraph.estimation.statistics.parts import uncorrected_parts


@dataclass(frozen=True)
class Coefficient:
    """One coefficient of an `Estimate`.

    With a corrector, every field but `value` and `error` describes the corrected observable.
    `Estimate.parts` has the system's own parts.

    Attributes
    ----------
    value : float
        The best estimate of the limit D.
    error : float
        Its standard error.
    standard : Measurement
        The mean square displacement's estimate of D_L, at the trajectory length L.
    conditioned : Measurement
        The bridging law's estimate of D_L.
    optimal : Measurement
        Their best linear combination.
    intra : Measurement
        The intra part E[V] / 2τ̄, an upper bound on D.
    extra : Measurement
        The extra part, which is intra − D.
    variance_reduction : Measurement
        η, the variance of `standard` over that of `optimal`.
    control_variate : Measurement
        The weight c* of `conditioned` in `optimal`.
    correlation_ratio : Measurement
        intra / extra; inf where there is no extra part.
    """

    value: float
    error: float
    standard: Measurement
    conditioned: Measurement
    optimal: Measurement
    intra: Measurement
    extra: Measurement
    variance_reduction: Measurement
    control_variate: Measurement
    correlation_ratio: Measurement

    def __str__(self) -> str:
        return with_error(self.value, self.error)


class Series(NamedTuple):
    """Values against the lag, with their standard errors."""

    value: Floats
    error: Floats


@dataclass(frozen=True, eq=False)
class Curve(Tabular):
    """One coefficient of D_ℓ against the lag ℓ. Each field but `lags` has `value` and `error`.

    Attributes
    ----------
    lags : ndarray
        The lags, in steps.
    standard
        From the mean square displacement.
    conditioned
        From the bridging law, ``intra + drift - extra``.
    optimal
        Their best linear combination at each lag.
    intra
        E[V] / 2τ̄, the paper's Σ.
    drift
        E[e²] / 2τ̄ℓ, the paper's Γ₁ / ℓ.
    extra
        E[(e_1 + … + e_{ℓ−1})²] / 2τ̄ℓ, the paper's Γ_{ℓ−1} (ℓ − 1) / ℓ.
    variance_reduction
        η at each lag.
    control_variate
        c* at each lag.
    correlation_ratio
        intra / extra at each lag.
    """

    lags: Ints
    standard: Series
    conditioned: Series
    optimal: Series
    intra: Series
    drift: Series
    extra: Series
    variance_reduction: Series
    control_variate: Series
    correlation_ratio: Series

    @property
    def rows(self) -> Sequence[Row]:
        """A dictionary for each lag. Beside each field ``x`` stands ``x_error``."""
        columns: dict[str, Any] = {"lag": self.lags}
        for name, series in vars(self).items():
            if isinstance(series, Series):
                columns |= {name: series.value, f"{name}_error": series.error}
        return Columns(columns)


class Parts(NamedTuple):
    """The two parts of a coefficient: D = intra − extra."""

    intra: Measurement
    extra: Measurement


@dataclass(frozen=True, eq=False)
class Estimate(Tabular):
    """A Monte Carlo estimate of a diffusion matrix.

    Attributes
    ----------
    shape : tuple of int
        The shape of the observable.
    species : tuple of str or None
        The names of its first axis, if it has any.
    method : {"kmc", "kps"}
        Kinetic Monte Carlo, or kinetic path sampling.
    corrector : str or None
        The corrector that was used, in words.
    choices : mapping
        What else was chosen automatically, in words.
    seed : int or None
        The `rng` that repeats the run; None for an event log.
    warnings : tuple of str
        The text of each `ConvergenceWarning` that the run raised.
    complete : bool
        False if Ctrl-C or the time limit ended the run.
    """

    shape: tuple[int, ...]
    species: tuple[str, ...] | None
    method: str
    corrector: str | None
    choices: Mapping[str, str]
    seed: int | None
    warnings: tuple[str, ...]
    complete: bool
    _sums: BatchSums = field(repr=False)
    _uncorrected: BatchSums | None = field(default=None, repr=False)

    @property
    def matrix(self) -> Floats:
        """The best estimate of the limit D, flattened species first."""
        return self._entries[0]

    @property
    def error(self) -> Floats:
        """The standard error of each entry of `matrix`."""
        return self._entries[1]

    @property
    def trajectories(self) -> int:
        """How many trajectories the estimate rests on. Pilot runs are not counted."""
        return self._sums.trajectories

    @property
    def steps(self) -> int:
        """The length L of each trajectory."""
        return self._sums.schedule.steps

    @property
    def draws(self) -> int:
        """How many groups of equilibrium states gave the intra part; 0 if the trajectories did."""
        return self._sums.groups

    @property
    def upper_bound(self) -> bool:
        """Whether the values are the intra part alone, which only bounds D from above."""
        return self._sums.intra_only

    @property
    def mean_holding_time(self) -> Measurement:
        """The conditioned time τ̂: the mean of the visited states' holding times."""
        time = self._sums.mean_time()
        return Measurement(time.value, time.error)

    def coefficient(
        self, first: str | int | None = None, second: str | int | None = None
    ) -> Coefficient:
        """Estimate one coefficient, as a mean over directions.

        With no arguments it is that of all species together. ``"B"``, ``"A", "B"`` and ``"A+B"``
        pick one species, a pair, and a sum. Each coefficient has its own control variate, so it
        agrees with the same mean over `matrix` within the error and not to the last digit.

        Parameters
        ----------
        first, second : str or int, optional
            Species, by name or index. `second` defaults to `first`.

        Returns
        -------
        Coefficient
        """
        analysis = self._analysis(first, second)
        curve = _curve(analysis)

        def at_full_length(series: Series) -> Measurement:
            return Measurement(series.value[-1], series.error[-1])

        intra, extra = analysis.intra[None], analysis.extra[None]
        ratio = _correlation_ratio(analysis, intra, extra, separate=analysis.drawn is not None)
        return Coefficient(
            value=float(analysis.value[0]),
            error=float(analysis.error[0]),
            standard=at_full_length(curve.standard),
            conditioned=at_full_length(curve.conditioned),
            optimal=at_full_length(curve.optimal),
            intra=at_full_length(_series(analysis, intra, whole=True)),
            extra=at_full_length(_series(analysis, extra)),
            variance_reduction=at_full_length(curve.variance_reduction),
            control_variate=at_full_length(curve.control_variate),
            correlation_ratio=at_full_length(ratio),
        )

    def curve(self, first: str | int | None = None, second: str | int | None = None) -> Curve:
        """Estimate one coefficient of D_ℓ against the lag.

        Parameters
        ----------
        first, second : str or int, optional
            As in `coefficient`.

        Returns
        -------
        Curve
        """
        return _curve(self._analysis(first, second))

    def parts(
        self, first: str | int | None = None, second: str | int | None = None
    ) -> Parts | None:
        """Split one coefficient into the system's own parts, which no corrector has changed.

        They belong to the chain that was walked, so they differ between kMC and kPS.

        Parameters
        ----------
        first, second : str or int, optional
            As in `coefficient`.

        Returns
        -------
        intra, extra : Measurement
            As a named tuple, with intra − extra = D. The result is None for an `upper_bound`, and
            for a corrector given as a function or mapping. It may be for a run that was cut short.
        """
        sums = self._uncorrected if self.corrector else self._sums
        if sums is None or self.upper_bound:
            return None
        intra, extra = uncorrected_parts(self._analysis(first, second), sums)[..., 0]
        return Parts(Measurement(*intra), Measurement(*extra))

    @property
    def rows(self) -> Sequence[Row]:
        """A dictionary for each species, each pair and their sum, with its value and `parts`."""
        rows = []
        for name, key in coefficient_keys(self.species).items():
            found, parts = self._analysis(key, None), self.parts(key)
            row = {"coefficient": name, "value": found.value.item(), "error": found.error.item()}
            for title, part in parts._asdict().items() if parts else ():
                row |= {title: part.value, f"{title}_error": part.error}
            rows.append(row)
        return rows

    def _summary(self, unit: str = OWN_UNIT) -> Summary:
        rows = self.rows
        summary = coefficient_summary(rows, unit, self.upper_bound)
        notes = [*summary.notes, "Each ± is one standard error."]
        if self.method == "kps" and "intra" in rows[0]:
            notes[-2] += " A step here runs from one slow jump to the next."
        return summary._replace(notes=notes)

    def _repr_html_(self) -> str:
        summary = self._summary()
        warnings = [f"Warning: {warning}" for warning in self.warnings]
        return summary._replace(notes=[*warnings, *summary.notes]).html()

    def __str__(self) -> str:
        names = coefficient_names(self.species)
        relation = "≤" if self.upper_bound else "="
        lines = [f"D({name}) {relation} {self.coefficient(name)}" for name in names]
        lines = lines or [f"D {relation} {self.coefficient()}"]
        lines.append(
            f"{self.method}, {self.trajectories} trajectories of {self.steps} steps"
            + (f", seed {self.seed}" if self.seed is not None else "")
        )
        return "\n".join(lines + [f"Warning: {warning}" for warning in self.warnings])

    def __repr__(self) -> str:
        return f"<Estimate\n{self}>"

    def _analysis(self, first: str | int | None, second: str | int | None) -> Analysis:
        weights = coefficient_weights(self.shape, self.species, first, second)
        return Analysis(self._sums, weights[None])

    @cached_property
    def _entries(self) -> Floats:
        width = math.prod(self.shape)
        dims = width // species_count(self.shape, self.species)
        entries = np.empty((2, width, width))
        for row in range(width):
            weights = np.zeros((width - row, width, width))
            for weight, column in zip(weights, range(row, width), strict=True):
                axes = np.array([0])
                if self._sums.known.isotropic and (column - row) % dims == 0:
                    axes = np.arange(dims) - row % dims
                weight[row + axes, column + axes] = 1 / len(axes)
            analysis = Analysis(self._sums, (weights + weights.transpose(0, 2, 1)) / 2)
            entries[:, row, row:] = entries[:, row:, row] = analysis.value, analysis.error
        entries.flags.writeable = False
        return entries


def _series(analysis: Analysis, part: Sampled, *, whole: bool = False) -> Series:
    """Report a term, for one coefficient. A `whole` one includes what the walker leaves out."""
    value, error = analysis.left_out if whole else (0.0, 0.0)
    error = np.maximum(np.hypot(part.error, error), analysis.round_off)
    return Series((part.value + value)[:, 0], error[:, 0])


def _curve(analysis: Analysis) -> Curve:
    curves = analysis.curves
    standard, conditioned = curves.standard, curves.conditioned
    optimal = control_variate(conditioned, standard)
    reduction, reduction_error = variance_ratio(standard, optimal.fitted)
    return Curve(
        lags=analysis.sums.schedule.lags.copy(),
        standard=_series(analysis, standard, whole=True),
        conditioned=_series(analysis, conditioned, whole=True),
        optimal=_series(analysis, optimal.fitted, whole=True),
        intra=_series(analysis, curves.intra, whole=True),
        drift=_series(analysis, curves.drift),
        extra=_series(analysis, curves.extra),
        variance_reduction=Series(reduction[:, 0], reduction_error[:, 0]),
        control_variate=Series(1 - optimal.weight[:, 0], optimal.weight_error[:, 0]),
        correlation_ratio=_correlation_ratio(analysis, curves.intra, curves.extra, separate=False),
    )


def _correlation_ratio(
    analysis: Analysis, intra: Sampled, extra: Sampled, separate: bool
) -> Series:
    """intra / extra by the delta method. The two are `separate` if they share no batches."""
    defined = extra.value != 0
    inverse = 1 / np.where(defined, extra.value, np.inf)
    split, split_error = analysis.left_out
    ratio = (intra.value + split) * inverse
    top, bottom = intra.scaled(inverse), extra.scaled(-ratio * inverse)
    own = top.plus_independent(bottom) if separate else top + bottom
    error = np.hypot(own.error, split_error * inverse)
    return Series(np.where(defined, ratio, np.inf)[:, 0], error[:, 0])
