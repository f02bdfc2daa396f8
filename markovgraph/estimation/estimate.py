"""The Monte Carlo estimate of a diffusion matrix, for any system."""

import dataclasses
import math
import numbers
import warnings
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np

from markovgraph._support.types import Seed
from markovgraph.errors import ConvergenceWarning, MarkovGraphError
from markovgraph.estimation.control.constants import DEFAULT_PRECISION
from markovgraph.estimation.control.correctors import CorrectorChoice
from markovgraph.estimation.control.pilots import Pilots
from markovgraph.estimation.control.planner import Planner
from markovgraph.estimation.control.run import Goal, Run
from markovgraph.estimation.control.sampler import Seeds
from markovgraph.estimation.control.uncorrected import extended, uncorrected_sums
from markovgraph.estimation.results import Estimate
from markovgraph.estimation.sources import WalkerOptions, find_source
from markovgraph.estimation.statistics.diagnostics import serious
from markovgraph.network.graphs import Observable
from markovgraph.sampling.batches import ExecutorLostError, OutOfTimeError, Pool, available_cores
from markovgraph.sampling.random.generator import seed_of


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
    `steps` and ``corrector=None`` it is the protocol of Athènes, Adjanor and Creuze.

    Parameters
    ----------
    system : graph, Network or model
        A reversible chain.
    trajectories : int, optional
        How many to run. With `precision`, the most to run.
    steps : int, optional
        The length of each. By default they grow until the slope has levelled off.
    precision : float, optional
        The relative standard error at which to stop.
    method : {"auto", "kmc", "kps"}
        Plain kinetic Monte Carlo, kinetic path sampling, or whichever suits the system.
    corrector : "auto", None, function, mapping or list of functions
        A function φ of the state turns the observable d into d + φ(after) − φ(before). That has
        the same D, and less noise if φ is near the relaxation vector. A list of functions is a set
        of features from which φ is fitted. ``"auto"`` fits those that the system offers, if they
        pay.
    two_levels : bool or "auto"
        Whether the intra part comes from independent equilibrium states. ``"auto"`` does so where
        the system can draw them, except in the paper's protocol.
    intra_only : bool
        Estimate the intra part alone, which is an upper bound on D.
    trap_limit : int, optional
        The most states in a trap. Larger ones are walked by plain kMC.
    lags : iterable of int, optional
        The lags of `Estimate.curve`. By default there are two to the octave.
    time_limit : float, optional
        Seconds after which to return what has been gathered. Compiling does not count.
    observable : str or function, optional
        For a graph, another edge attribute's name or a function ``(u, v, data)``.
    tolerance : float, optional
        The imbalance per step that still counts as reversible.
    rng : int or numpy.random.Generator, optional
        It gives the same result on any number of workers.
    workers : int, optional
        How many threads run a compiled walker. The default is all cores.
    executor : concurrent.futures.Executor or Dask client, optional
        To use in their place.
    progress : bool, optional
        Whether to show a progress bar. By default long runs on a terminal do.

    Returns
    -------
    Estimate
        The matrix with its errors. After Ctrl-C, the time limit or the loss of the executor it
        holds what had been gathered, with ``complete=False``.

    Warns
    -----
    ConvergenceWarning
        For each reason to doubt the result. They are kept in `Estimate.warnings`.

    References
    ----------
    M. Athènes, G. Adjanor and J. Creuze, "Mass transport computations via correlation splitting
    and a law of total diffusion".

    Examples
    --------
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
        options = WalkerOptions(method, observable, tolerance, _count("trap_limit", trap_limit))
        planner, ending = None, None
        try:
            source = find_source(system, options, choice, goal, seeds.next_generator(), pool)
            pool.hint = source.walker.hint
            pilots = Pilots(source.walker, source.split_draw, goal, pool, seeds)
            planner = Planner(pilots, source.bases)
            name = "the given function" if choice.function else None
            planner.carry_out(name, insist=choice.features is not None)
            planner.uncorrected = extended(pilots, planner.uncorrected, planner.latest)
        except KeyboardInterrupt:
            if planner is None or planner.latest is None:
                raise
            ending = "Ctrl-C", "Let it run longer"
        except OutOfTimeError:
            ending = f"the time limit of {time_limit:g} s", "Allow more time"
        except ExecutorLostError as error:
            ending = f"the loss of its executor ({error})", "Restart the cluster, and run it again"

    if planner is None or (run := planner.latest) is None:
        cause, remedy = ending or ("", "")
        raise MarkovGraphError(f"Not one trajectory had finished by {cause}. {remedy}.")
    result = _report(run, pilots, [*source.warnings, *serious(planner.pilot_flaws)], ending)
    result = dataclasses.replace(result, _uncorrected=uncorrected_sums(planner.uncorrected, run))
    for message in result.warnings:
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return result


def _report(
    run: Run, pilots: Pilots, earlier: list[str], ending: tuple[str, str] | None
) -> Estimate:
    goal, walker = pilots.goal, run.walker
    analysis, _, flaws = pilots.judge(run)
    found = [*earlier, *pilots.walker.doubts, *walker.doubts, *serious(flaws)]
    short = analysis.error > np.maximum(goal.precision * np.abs(analysis.value), analysis.round_off)
    if ending:
        found.append(
            f"The run was stopped by {ending[0]}, after {run.paths.count:,} trajectories. "
            f"{ending[1]} for the result that was asked for."
        )
    elif goal.stops_at_precision and short.any():
        j = int(short.argmax())
        remedy = "Allow more trajectories" if goal.trajectories else "It may be zero"
        found.append(
            f"{pilots.targets.names[j]} = {analysis.value[j]:.3g} ± {analysis.error[j]:.2g} falls "
            f"short of the precision of {goal.precision:g}. {remedy}, or else give more steps."
        )
    choices = dict(walker.choices)
    if run.replicas is not None:
        choices["start"] = run.replicas.words
    return Estimate(
        shape=walker.shape,
        species=walker.species,
        method=walker.method,
        corrector=run.corrector,
        choices=choices,
        seed=pilots.seeds.seed,
        warnings=tuple(dict.fromkeys(found)),
        complete=ending is None,
        _sums=analysis.sums,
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
