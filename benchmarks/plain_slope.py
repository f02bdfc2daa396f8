"""The default estimate against a well-tuned plain slope of the mean square displacement.

    python benchmarks/plain_slope.py [FAMILY ...] [--systems 4]

Both get the same number of steps. Ours include every pilot, burn-in and equilibrium draw. The plain
slope uses one unbroken walk with every time origin, and is told the best lag: the one whose noise
and exact bias give the least error. A ratio above 1 means that our error is the smaller.
"""

import argparse
import functools
import runpy
import sys
import warnings
from pathlib import Path
from unittest import mock

import numba
import numpy as np
from timing import print_header, print_row

import markovgraph as mg
from markovgraph._support.coefficients import coefficient_weights
from markovgraph.estimation.control.pilots import Pilots
from markovgraph.network.network import as_network

sys.path.insert(0, str(Path(__file__).parents[1]))
HARD = runpy.run_module("tests.estimation.hard_systems")
REPTON = runpy.run_module("tests.sampling.repton")
LAGS = 2 ** np.arange(1, 16)
WALK, BLOCKS = 2**22, 128


@numba.njit
def walk(offsets, cumulative, target, moves, state):
    np.random.seed(1)
    places = np.zeros((WALK, moves.shape[1]))
    for step in range(1, WALK):
        edge, draw = offsets[state], state + np.random.random()
        while edge + 1 < offsets[state + 1] and cumulative[edge] < draw:
            edge += 1
        for axis in range(moves.shape[1]):
            places[step, axis] = places[step - 1, axis] + moves[edge, axis]
        state = target[edge]
    return places


@numba.njit
def slopes_by_block(places, lag):
    """Each block's mean square displacement at twice the lag, less that at the lag."""
    sums, size = np.zeros(BLOCKS), (WALK - 2 * lag) // BLOCKS
    for origin in range(size * BLOCKS):
        for axis in range(places.shape[1]):
            here = places[origin, axis]
            far, near = places[origin + 2 * lag, axis] - here, places[origin + lag, axis] - here
            sums[origin // size] += far * far - near * near
    return sums / (size * lag)


def plain_error(system, species, exact, steps):
    network = as_network(system)
    weights = coefficient_weights(network.shape, network.species, species)
    chosen = weights.diagonal() > 0
    law = np.array(list(mg.stationary_distribution(network).values())) / network.holding_time
    moves = network.displacement[:, chosen] * np.sqrt(weights.diagonal()[chosen] * law.sum() / 2)
    cumulative = np.cumsum(network.probability)
    places = walk(network.offsets, cumulative, network.target, moves, law.argmax())
    errors = []
    for lag in LAGS[: np.searchsorted(LAGS, min(steps, WALK) / 256) + 1]:
        near, far = (weights * mg.diffusion_curve(network, [lag, 2 * lag])).sum(axis=(1, 2))
        # The spread is taken about the true mean, since a walk may miss a rare jump altogether.
        misses = slopes_by_block(places, lag) - (2 * far - near)
        noise = np.sqrt(np.mean(misses**2) * WALK / BLOCKS / steps)
        errors.append(np.hypot(noise, bias := 2 * far - near - exact))
        if bias < noise / 2:
            break
    return min(errors)


def counted(run):
    """Run an estimate, and count all of its steps."""
    runs, new_run = [], Pilots.new_run

    def noted(*arguments, **options):
        runs.append(new_run(*arguments, **options))
        return runs[-1]

    with mock.patch.object(Pilots, "new_run", noted):
        found = run()
    steps = sum(r.paths.count * r.schedule.steps for r in runs)
    steps += sum(r.paths.count / r.paths.unit * r.replicas.moves for r in runs if r.replicas)
    steps += sum(s.count for s in {s for r in runs for s in r.samplers[1:] if s})
    return found, steps or found.trajectories * found.steps


def ratio(case, seed):
    if (case.species or "").endswith("*"):
        return np.nan  # A tracer's walk is not that of the listed network.
    found, steps = counted(lambda: case.run(rng=seed))
    if found.warnings:
        return np.nan
    error = found.coefficient(case.species).error
    return plain_error(case.system, case.species, case.exact, steps) / error


def reptons():
    network = as_network(REPTON["Repton"](10))
    exact = mg.diffusion(network).coefficient()
    features = {"features": REPTON["features"], "feature_count": REPTON["FEATURES"]}
    models = {
        "repton, a Python class": REPTON["Repton"](10),
        "repton, an `ArrayModel`": REPTON["array_repton"](10),
        "repton, with its features": REPTON["array_repton"](10, **features),
    }
    for name, model in models.items():
        precision = 0.01 if isinstance(model, mg.ArrayModel) else 0.05
        run = functools.partial(mg.estimate, model, precision=precision, workers=1)
        case = HARD["Case"](run, exact, system=network)
        yield name, lambda seed, case=case: case


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("families", nargs="*", metavar="FAMILY", help="the starts of their names")
    parser.add_argument("--systems", type=int, default=4)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", mg.ConvergenceWarning)
    families = {name: lambda seed, name=name: HARD["case"](name, seed) for name in HARD["FAMILIES"]}
    print_header("family", "runs compared", "least ratio", "median", "below 1")
    for name, make in (dict(reptons()) | families).items():
        if name.startswith(tuple(arguments.families or [""])):
            ratios = np.array([ratio(make(seed), seed) for seed in range(arguments.systems)])
            if len(ratios := ratios[~np.isnan(ratios)]):
                print_row(name, len(ratios), ratios.min(), np.median(ratios), (ratios < 1).sum())
