"""When not to believe an estimate: the tests that end a run, and the warnings that it leaves."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from markovgraph._support.coefficients import coefficient_weights, species_count
from markovgraph._support.types import Bools, Floats
from markovgraph.estimation.statistics.analysis import Analysis
from markovgraph.sampling.walker import RareStates

FEWEST_BATCHES = 20
FEWEST_RARE_VISITS = 25
_SKEW_TO_WARN = 0.45
"""About five equal events carry an estimate that is this skewed."""
IMMATERIAL = 0.15
"""Flaws under this share of the precision that is aimed at are not worth a warning."""


class Targets(NamedTuple):
    """The coefficients that are watched: each species', then each diagonal entry."""

    names: list[str]
    weights: Floats

    @classmethod
    def of(
        cls, shape: tuple[int, ...], species: Sequence[str] | None, isotropic: bool = False
    ) -> "Targets":
        """List them for an observable."""
        width = math.prod(shape)
        names = [f"D({name})" for name in species] if species else ["D"]
        weights = [coefficient_weights(shape, species, name) for name in species or [None]]  # type: ignore[list-item]
        if width > len(names) and not (isotropic and len(names) == species_count(shape, species)):
            names += [f"D[{i}, {i}]" for i in range(width)]
            weights += [np.diag(row) for row in np.eye(width)]
        return cls(names, np.array(weights))


def caged(analysis: Analysis, share: float) -> Bools:
    """Whether D_L clearly exceeds the slope by more than `share` of it.

    The mean square displacement is then mostly that of rattling in a trap, and trajectories are too
    short to show what becomes of the rare escapes.
    """
    if analysis.evidence.intra_only:
        return np.zeros(len(analysis.weights), dtype=bool)
    slope, longest = analysis.one_level, analysis.longest
    excess = longest.value - slope.value
    noise = np.hypot((longest - slope).error, analysis.round_off)
    return excess - 2 * noise > share * np.abs(slope.value + analysis.left_out[0])


def rare_contribution(analysis: Analysis, rare: RareStates | None) -> Floats:
    """The share of each coefficient that trajectories owe to a model's rare states."""
    if rare is None:
        return np.zeros(len(analysis.weights))
    return analysis.weights.diagonal(axis1=1, axis2=2) @ rare.contribution


def doubts(
    analysis: Analysis, names: Sequence[str], rare: RareStates | None, precision: float
) -> list[str]:
    """Say what is wrong with the watched coefficients, and what to change."""
    evidence = analysis.evidence
    if len(evidence.paths) < FEWEST_BATCHES:
        return [
            f"Too few independent batches for an error bar: {len(evidence.paths)}. "
            f"Run at least {FEWEST_BATCHES} trajectories, and 100 or more if you can."
        ]
    material = IMMATERIAL * precision * np.abs(analysis.value)
    found = (
        _not_levelled(analysis, names, material),
        _rare_states_missed(analysis, names, rare, material)
        or _few_samples(analysis, names, material),
    )
    return [doubt for doubt in found if doubt]


def _not_levelled(analysis: Analysis, names: Sequence[str], material: Floats) -> str | None:
    steps = analysis.evidence.schedule.steps
    if steps < 8 and not analysis.evidence.intra_only:
        return (
            f"Trajectories of {steps} steps are too short to tell whether the slope has levelled "
            "off, so the result is only an upper bound. Use 32 steps or more."
        )
    if (j := _first(caged(analysis, 1.0))) is not None:
        longest = analysis.longest.value + analysis.left_out[0]
        return (
            f"The slope of {names[j]} has not levelled off: after {steps} steps the walk is still "
            f"trapped, with D_L = {longest[j]:.3g} against a slope of "
            f"{analysis.value[j]:.3g} ± {analysis.error[j]:.2g}. Either the coefficient is zero, "
            f"or it needs method='kps', or {_longer(steps, 30)}."
        )
    if (j := _first(analysis.bias > np.maximum(analysis.noise, material))) is not None:
        factor = 4 * analysis.bias[j] / analysis.noise[j]
        return (
            f"The slope of {names[j]} has not levelled off in {steps} steps: its value "
            f"{analysis.value[j]:.4g} may be too high by {analysis.bias[j]:.2g} or more, against a "
            f"noise of {analysis.noise[j]:.2g}. Use {_longer(steps, min(factor, 30))}."
        )
    return None


def _rare_states_missed(
    analysis: Analysis, names: Sequence[str], rare: RareStates | None, material: Floats
) -> str | None:
    evidence = analysis.evidence
    if rare is None or evidence.draws is not None:
        return None
    visits = rare.probability * evidence.trajectories * evidence.schedule.steps
    contribution = rare_contribution(analysis, rare)
    j = _first(contribution > np.maximum(analysis.noise, 3 * material))
    if j is None or visits >= FEWEST_RARE_VISITS:
        return None
    return (
        f"A few samples carry {names[j]}: {rare.name} add about {contribution[j]:.2g} to it, and "
        f"this run could expect only {visits:.2g} visits to them. Use two_levels=True, or "
        f"{FEWEST_RARE_VISITS / visits:.2g} times as many trajectories."
    )


def _few_samples(analysis: Analysis, names: Sequence[str], material: Floats) -> str | None:
    skew = analysis.best.skew
    matters = analysis.best.error > np.maximum(material, analysis.round_off)
    if (j := _first((skew > _SKEW_TO_WARN) & matters)) is None:
        return None
    return (
        f"A few samples carry {names[j]}: about {1 / skew[j] ** 2:.0f} of them set its error bar "
        f"of {analysis.error[j]:.2g}, which may be too small. Run ten times as many trajectories, "
        "or ask for a precision instead."
    )


def _longer(steps: int, factor: float) -> str:
    return f"trajectories of {float(f'{steps * factor:.1g}'):.0f} steps or more"


def _first(flags: Bools) -> int | None:
    return int(flags.argmax()) if flags.any() else None
