"""When not to believe an estimate. Each test finds a flaw, which a run mends or else warns of."""

import enum
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from markovgraph._support.coefficients import coefficient_weights, species_count
from markovgraph._support.types import Bools, Floats
from markovgraph.estimation.statistics.analysis import Analysis
from markovgraph.estimation.statistics.jackknife import significant
from markovgraph.estimation.statistics.mixing import Mixing

IMMATERIAL = 0.15
"""Flaws under this share of the precision that is aimed at do not count."""
_FEWEST_EVENTS = 20
"""Independent batches, or visits to rare states, below which an error bar is not trusted."""
_SKEW = 0.25, 0.45
"""To mend, and to warn of. An estimate that m equal events carry has the skewness 1/√m."""
_RATTLING = 0.25, 1.0
"""To mend, and to warn of: the mean square displacement of a cage over that of diffusion."""
_R_HAT, _EFFECTIVE_SIZE = 1.05, 100
"""The customary limits."""


class Remedy(enum.Enum):
    """What a run can do about a flaw."""

    NONE = enum.auto()
    MORE = enum.auto()
    """More samples."""
    LONGER = enum.auto()
    """Longer trajectories."""
    BURN_IN = enum.auto()
    """Longer replicas, with a longer burn-in."""


class Flaw(NamedTuple):
    """A reason to doubt an estimate."""

    remedy: Remedy
    message: str
    serious: bool = True
    """Whether it deserves a warning, if it is not mended."""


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
            axes = range(width // len(names))
            own = [f"{name} along axis {axis}" for name in names for axis in axes]
            names += own if species else [f"D[{i}, {i}]" for i in range(width)]
            weights += [np.diag(row) for row in np.eye(width)]
        return cls(names, np.array(weights))


def serious(flaws: Iterable[Flaw]) -> list[str]:
    """Return the warnings to raise: for each remedy, the first flaw that deserves one."""
    messages: dict[Remedy, str] = {}
    for flaw in flaws:
        if flaw.serious:
            messages.setdefault(flaw.remedy, flaw.message)
    return list(messages.values())


def diagnose(analysis: Analysis, names: Sequence[str], precision: float) -> list[Flaw]:
    """Find the flaws of the coefficients with these `names`, at the `precision` that matters."""
    if (batches := len(analysis.sums.paths)) < _FEWEST_EVENTS:
        message = (
            f"Too few independent batches for an error bar: {batches}. "
            f"Run at least {_FEWEST_EVENTS} trajectories, and 100 or more if you can."
        )
        return [Flaw(Remedy.NONE, message)]
    material = np.maximum(IMMATERIAL * precision * np.abs(analysis.value), analysis.round_off)
    tests = _not_levelled, _rare_states_missed, _estimates_disagree, _few_samples, _negative
    return [flaw for test in tests for flaw in test(analysis, names, material)]


def unsettled(
    mixing: Mixing, names: Sequence[str], precision: float, *, should_agree: bool
) -> str | None:
    """Say how replicas still remember their starts, if they do.

    Their starts must look like their ends. They `should_agree` with each other too, unless they are
    short or each has its own frozen disorder.
    """
    material = IMMATERIAL * precision * np.abs(mixing.mean)
    trend, error = mixing.trend
    j = _first(np.abs(trend) > np.maximum(significant(mixing.replicas) * error, material))
    if j is not None:
        change = trend[j] / max(abs(mixing.mean[j]), abs(trend[j]))
        return f"the {names[j]} still {'falls' if change > 0 else 'rises'} by {abs(change):.2%}"
    apart = (mixing.r_hat > _R_HAT) | (mixing.effective_size < _EFFECTIVE_SIZE)
    j = _first(apart & (np.sqrt(mixing.between) > material)) if should_agree else None
    if j is not None:
        return (
            f"its replicas disagree on the {names[j]} (split R-hat {mixing.r_hat[j]:.3g}, "
            f"effective sample size {mixing.effective_size[j]:.0f})"
        )
    return None


def caged(analysis: Analysis, share: float = _RATTLING[0]) -> Bools:
    """Whether D_L clearly exceeds the slope by more than `share` of it.

    The mean square displacement is then mostly that of rattling in a trap, and trajectories are too
    short to show what becomes of the rare escapes.
    """
    if analysis.sums.intra_only:
        return np.zeros(len(analysis.weights), dtype=bool)
    slope, longest = analysis.one_level, analysis.longest
    excess = longest.value - slope.value
    noise = np.hypot((longest - slope).error, analysis.round_off)
    return excess - 2 * noise > share * np.abs(slope.value + analysis.left_out[0])


def _not_levelled(analysis: Analysis, names: Sequence[str], material: Floats) -> Iterator[Flaw]:
    steps = analysis.sums.schedule.steps
    if steps < 8 and not analysis.sums.intra_only:
        yield Flaw(
            Remedy.LONGER,
            f"Trajectories of {steps} steps are too short to tell whether the slope has levelled "
            "off, so the result is only an upper bound. Use 32 steps or more.",
        )
    trapped = caged(analysis, _RATTLING[1])
    if (j := _first(trapped if trapped.any() else caged(analysis))) is not None:
        longest = analysis.longest.value + analysis.left_out[0]
        kps = "method='kps', or " if analysis.sums.known.has_kps else ""
        yield Flaw(
            Remedy.LONGER,
            f"The slope of {names[j]} has not levelled off: after {steps} steps the walk is still "
            f"trapped, with D_L = {longest[j]:.3g} against a slope of "
            f"{analysis.value[j]:.3g} ± {analysis.error[j]:.2g}. Either the coefficient is zero, "
            f"or it needs {kps}{_longer(steps, 30)}.{_or_solve(analysis)}",
            serious=trapped[j],
        )
    if (j := _first(analysis.bias > np.maximum(analysis.noise, material))) is not None:
        factor = min(4 * analysis.bias[j] / analysis.noise[j], 30)
        yield Flaw(
            Remedy.LONGER,
            f"The slope of {names[j]} has not levelled off in {steps} steps: its value "
            f"{analysis.value[j]:.4g} may be too high by {analysis.bias[j]:.2g} or more, against a "
            f"noise of {analysis.noise[j]:.2g}. Use {_longer(steps, factor)}.{_or_solve(analysis)}",
        )


def _rare_states_missed(
    analysis: Analysis, names: Sequence[str], material: Floats
) -> Iterator[Flaw]:
    sums, least = analysis.sums, analysis.least_noise
    if (j := _first(least > np.maximum(2 * analysis.best.error, material))) is not None:
        yield Flaw(
            Remedy.MORE,
            f"A few samples carry {names[j]}: states near the start should give it an error of "
            f"{least[j]:.2g} or more, but the samples show {analysis.best.error[j]:.2g}, so those "
            "states have hardly been visited. Give the model a method equilibrium_state(rng), or "
            "run many more trajectories.",
        )
    if (rare := sums.known.rare_states) is None or sums.draws is not None:
        return
    visits = rare.probability * sums.trajectories * sums.schedule.steps
    contribution = analysis.weights.diagonal(axis1=1, axis2=2) @ rare.contribution
    # Until they have been met often enough, their noise is missing from the error bar.
    unseen = contribution > analysis.noise * (1 if visits < _FEWEST_EVENTS else 2 * visits**0.5)
    if (j := _first(unseen & (contribution > 3 * material * max(visits, 1) ** 0.5))) is not None:
        yield Flaw(
            Remedy.MORE,
            f"A few samples carry {names[j]}: {rare.name} add about {contribution[j]:.2g} to it, "
            f"and this run could expect only {visits:.2g} visits to them. Use two_levels=True, or "
            f"{max(_FEWEST_EVENTS / visits, 10):.2g} times as many trajectories.",
            serious=visits < _FEWEST_EVENTS,
        )


def _estimates_disagree(
    analysis: Analysis, names: Sequence[str], material: Floats
) -> Iterator[Flaw]:
    """Set the estimate against others that must have the same mean."""
    sums = analysis.sums
    missed = "Rare jumps or states have been missed. Run many more trajectories"
    gaps = []
    if analysis.exact_slope is not None:
        ends = np.sort([analysis.exact_slope - analysis.bias, analysis.exact_slope], axis=0)
        gap = analysis.best.value - analysis.best.value.clip(*ends)
        gaps.append((gap, analysis.noise, "The sampled and the exact slope", missed))
    elif not sums.known.knows_rare_jumps:
        what = "The standard and the conditioned estimate"
        # The shortest slope is the sharpest.
        pairs = analysis.disagreement[-1], analysis.disagreement.pick(analysis.slope)
        remedy = missed + ", or use method='kps' if the walk is caged" * sums.known.has_kps
        gaps += [(pair.value, pair.error, what, remedy) for pair in pairs if not sums.intra_only]
        if analysis.drawn and sums.known.rare_states is None:
            pair = analysis.drawn.plus_independent(analysis.walked.scaled(-1.0))
            what = "At the start of a trajectory and along it, the intra parts"
            remedy = "Check that equilibrium_state draws from the Boltzmann law of the rates"
            gaps.append((pair.value, pair.error, what, remedy))
    for gap, error, what, remedy in gaps:
        least = np.maximum((significant(len(sums.paths)) + 0.5) * error, material)
        if (j := _first(np.abs(gap) > least)) is not None:
            yield Flaw(
                Remedy.MORE,
                f"{what} of {names[j]} should agree, but differ by {abs(gap[j]):.2g} ± "
                f"{error[j]:.2g}, beside a value of {analysis.value[j]:.3g}. "
                f"{remedy}.{_or_solve(analysis)}",
            )


def _few_samples(analysis: Analysis, names: Sequence[str], material: Floats) -> Iterator[Flaw]:
    skew = analysis.best.skew * (analysis.best.error > material)
    if analysis.sums.known.rare_states and analysis.sums.draws is None:
        # The fitted weight turns away from an estimate with an outlier, and so hides it.
        walked = analysis.walked
        skew = np.maximum(skew, walked.skew * (walked.error > np.maximum(material, analysis.noise)))
    if skew[j := int(skew.argmax())] > _SKEW[0]:
        yield Flaw(
            Remedy.MORE,
            f"A few samples carry {names[j]}: about {1 / skew[j] ** 2:.0f} of them set its error "
            f"bar of {analysis.error[j]:.2g}, which may be too small. Run ten times as many "
            "trajectories, or ask for a precision instead.",
            serious=skew[j] > _SKEW[1],
        )


def _negative(analysis: Analysis, names: Sequence[str], material: Floats) -> Iterator[Flaw]:
    if (j := _first(analysis.value < 0)) is not None:
        yield Flaw(
            Remedy.NONE,
            f"{names[j]} = {analysis.value[j]:.3g} ± {analysis.error[j]:.2g} is negative, which no "
            "diffusion coefficient can be. If it is within its error of zero, it may be zero, or "
            "need more samples. If not, the steps are not those of a reversible chain.",
        )


def _longer(steps: int, factor: float) -> str:
    return f"trajectories of {float(f'{steps * factor:.1g}'):.0f} steps or more"


def _or_solve(analysis: Analysis) -> str:
    solvable = analysis.sums.known.exact_slopes is not None
    return " For this network, diffusion() gives the exact value." if solvable else ""


def _first(flags: Bools) -> int | None:
    return int(flags.argmax()) if flags.any() else None
