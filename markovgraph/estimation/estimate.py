"""The Monte Carlo estimate of a diffusion matrix, for any system."""

import math
import numbers
import warnings
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np

from markovgraph._support.types import Seed
from markovgraph.errors import ConvergenceWarning, MarkovGraphError
from markovgraph.estimation.control.correctors import CorrectorChoice
from markovgraph.estimation.control.pilots import Pilots
from markovgraph.estimation.control.planner import Planner
from markovgraph.estimation.control.run import DEFAULT_PRECISION, Goal, Run
from markovgraph.estimation.control.sampler import Seeds
from markovgraph.estimation.results import Estimate
from markovgraph.estimation.statistics.diagnostics import doubts
from markovgraph.network.graphs import Observable
from markovgraph.network.model import is_model
from markovgraph.network.network import as_network
from markovgraph.sampling.batches import OutOfTimeError, Pool, available_cores
from markovgraph.sampling.random.generator import seed_of
from markovgraph.sampling.walker import Draw, Features, Walker


def estimate(
    system: Any,
    *,
    trajectories: int | None = None,
    steps: int | None = None,
    precision: float | None = None,
    method: Literal["auto", "kmc", "kps"] = "auto",
    corrector: Any = "auto",
    two_levels: bool | Literal["auto"] = "auto",
    intra_only: bool = False,
    trap_limit: int | None = None,
    lags: Iterable[int] | None = None,
    time_limit: float | None = None,
    observable: Observable = None,
    tolerance: float | None = None,
    rng: Seed = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Estimate:
    """Estimate the diffusion matrix by Monte Carlo, with the law of total diffusion.

    With no options it runs until every diagonal coefficient is known to 1%. With `trajectories`,
    `steps` and ``corrector=None`` it is the protocol of Athènes, Adjanor and Creuze. Doubts about
    the result are raised as `ConvergenceWarning` and kept on it. Ctrl-C returns what has been
    gathered, with ``complete=False``.

    Args:
        system: A reversible graph, `Network` or model.
        trajectories: How many to run. With `precision`, the most to run.
        steps: The length of each. By default they grow until the slope has levelled off.
        precision: The relative standard error at which to stop.
        method: Plain kinetic Monte Carlo, kinetic path sampling, or whichever suits the system.
        corrector: A function φ of the state, or a mapping, which turns the observable d into
            d + φ(after) − φ(before). That has the same D, and less noise if φ is near the
            relaxation vector. A list of functions is a set of features from which φ is fitted.
            ``"auto"`` fits the features that the system offers, if they pay.
        two_levels: Whether the intra part comes from independent equilibrium states.
            ``"auto"`` does so where it pays, except in the paper's protocol.
        intra_only: Estimate the intra part alone, which is an upper bound on D.
        trap_limit: The most states in a trap. Larger ones are walked by plain kMC.
        lags: The lags of `Estimate.curve`. By default there are two to the octave.
        time_limit: Seconds after which to return what has been gathered.
        observable: For a graph, another edge attribute's name or a function ``(u, v, data)``.
        tolerance: The imbalance per step that still counts as reversible.
        rng: A seed or a NumPy generator. It gives the same result on any number of workers.
        workers: How many threads run a compiled walker. The default is all cores.
        executor: A `concurrent.futures` executor or a Dask client, to use in their place.
        progress: Whether to show a progress bar. By default long runs on a terminal do.

    >>> import markovgraph as mg
    >>> ring = mg.Network.from_edges([0, 1, 0, 1], [1, 0, 1, 0], [1, 1, 2, 2], [1, -1, -1, 1])
    >>> found = mg.estimate(ring, rng=1).coefficient()
    >>> abs(found.value - 4 / 3) < 4 * found.error
    True
    """
    if method not in ("auto", "kmc", "kps"):
        raise MarkovGraphError(f"method is {method!r}. Give 'auto', 'kmc' or 'kps'.")
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise MarkovGraphError(
            f"executor is {executor!r}. Give a concurrent.futures executor or a Dask client."
        )
    choice = CorrectorChoice.parse(corrector)
    goal = _goal(trajectories, steps, precision, two_levels, corrector is None, intra_only, lags)
    workers = _count("workers", workers) or available_cores()
    seeds = Seeds(seed_of(rng))

    with Pool(workers, executor, _positive("time_limit", time_limit), progress) as pool:
        options = (observable, tolerance, _count("trap_limit", trap_limit))
        walker, offers, apart = _walker(
            system, method, choice, goal, seeds.next_generator(), *options
        )
        pilots = Pilots(walker, apart, goal, pool, seeds)
        planner = Planner(pilots, offers)
        ended_by = None
        try:
            name = "the given function" if choice.function else None
            planner.carry_out(walker, name, insist=choice.features is not None)
        except KeyboardInterrupt:
            if planner.latest is None:
                raise
            ended_by = "Ctrl-C"
        except OutOfTimeError:
            ended_by = f"the time limit of {time_limit:g} s"

    result = _report(planner.latest, pilots, ended_by)
    for doubt in result.warnings:
        warnings.warn(doubt, ConvergenceWarning, stacklevel=2)
    return result


def _walker(
    system: Any,
    method: str,
    choice: CorrectorChoice,
    goal: Goal,
    rng: np.random.Generator,
    observable: Observable,
    tolerance: float | None,
    trap_limit: int | None,
) -> tuple[Walker, list[Features], Draw | None]:
    """Find the system's walker, the features to try on it, and the draws of what it leaves out."""
    apart = None
    given = {"corrector": choice.function, "features": choice.features}
    automatic = choice.automatic and not goal.intra_only
    if not is_model(system):
        from markovgraph.sampling.network.setup import graph_walker

        network = as_network(system, observable, need_observable=True)
        walker, offers = graph_walker(
            network, method, tolerance=tolerance, trap_limit=trap_limit, **given
        )
        # With both counts given, a graph's curves and parts stay comparable with its exact ones.
        automatic = automatic and not goal.is_fixed
    else:
        if observable is not None:
            raise MarkovGraphError(
                f"observable is {observable!r}, but a model's observable is the displacement of "
                "its transitions. Leave the option out, or estimate build_network(model)."
            )
        # A model's own walker cannot call a Python function of the state.
        if hasattr(system, "walker") and not any(given.values()):
            walker = system.walker(method, trap_limit=trap_limit)
        else:
            from markovgraph.sampling.model.walker import model_walker

            walker = model_walker(
                system, method, rng=rng, tolerance=tolerance, trap_limit=trap_limit, **given
            )
        if goal.two_levels is not False and (split := walker.split()):
            walker, apart = split
        offers = list(walker.features()) if automatic or choice.features else []
    if goal.two_levels and not walker.can_draw:
        raise MarkovGraphError(
            "two_levels is True, but this system cannot draw equilibrium states. "
            "Give the model a method equilibrium_state(rng), or leave the option out."
        )
    return walker, offers if automatic or choice.features else [], apart


def _report(run: Run | None, pilots: Pilots, ended_by: str | None) -> Estimate:
    goal = pilots.goal
    if run is None:
        raise MarkovGraphError(
            f"Not one trajectory had finished by {ended_by}. Allow more time, or use fewer steps."
        )
    analysis = pilots.analyse(run)
    found = [
        *run.walker.doubts,
        *doubts(analysis, pilots.targets.names, pilots.rare, goal.precision),
    ]
    short = analysis.error > np.maximum(goal.precision * np.abs(analysis.value), analysis.round_off)
    if ended_by:
        found.append(
            f"The run was stopped by {ended_by}, after {run.paths.count:,} trajectories. "
            "Let it run longer for the result that was asked for."
        )
    elif goal.stops_at_precision and short.any():
        j = int(short.argmax())
        remedy = "Allow more trajectories" if goal.trajectories else "It may be zero"
        found.append(
            f"{pilots.targets.names[j]} = {analysis.value[j]:.3g} ± {analysis.error[j]:.2g} falls "
            f"short of the precision of {goal.precision:g}. {remedy}, or else give more steps."
        )
    walker = run.walker
    return Estimate(
        shape=walker.shape,
        species=walker.species,
        method=walker.method,
        corrector=run.corrector,
        choices=dict(walker.choices),
        seed=pilots.seeds.seed,
        warnings=tuple(found),
        complete=ended_by is None,
        _evidence=analysis.evidence,
    )


def _goal(
    trajectories: Any,
    steps: Any,
    precision: Any,
    two_levels: Any,
    uncorrected: bool,
    intra_only: bool,
    lags: Iterable[int] | None,
) -> Goal:
    trajectories, steps = _count("trajectories", trajectories), _count("steps", steps)
    if (_positive("precision", precision) or 0) >= 1:
        raise MarkovGraphError(f"precision is {precision!r}. Give a fraction, such as 0.01 for 1%.")
    if two_levels not in ("auto", True, False):
        raise MarkovGraphError(f"two_levels is {two_levels!r}. Give 'auto', True or False.")
    if two_levels == "auto":
        papers_protocol = trajectories and steps and uncorrected and precision is None
        two_levels = False if papers_protocol and not intra_only else None
    wanted = None if lags is None else tuple(_count("A lag", lag) or 0 for lag in lags)
    if wanted and steps and max(wanted) > steps:
        raise MarkovGraphError(f"The lag {max(wanted)} is past steps={steps}. Use more steps.")
    return Goal(
        precision=precision or DEFAULT_PRECISION,
        trajectories=trajectories,
        steps=steps,
        stops_at_precision=precision is not None or trajectories is None,
        two_levels=two_levels,
        intra_only=bool(intra_only),
        lags=wanted,
    )


def _count(name: str, value: Any) -> int | None:
    if value is None:
        return None
    whole = isinstance(value, numbers.Real) and math.isfinite(value) and value == int(value)  # type: ignore[call-overload]
    if not whole or isinstance(value, bool) or value < 1:
        raise MarkovGraphError(f"{name} is {value!r}. Give a whole number of 1 or more.")
    return int(value)


def _positive(name: str, value: Any) -> float | None:
    if value is not None and not (isinstance(value, numbers.Real) and float(value) > 0):
        raise MarkovGraphError(f"{name} is {value!r}. Give a number above zero.")
    return None if value is None else float(value)
