"""What a step of an `ArrayModel` costs, beside a bare Numba loop and beside a Python class.

Run it as ``python benchmarks/array_models.py``.
"""

import math
import runpy
import time
import warnings
from pathlib import Path
from unittest import mock

import numba
import numpy as np
from timing import best_time, print_header, print_row

import markovgraph as mg
from markovgraph.sampling.arrays.engine import ArrayEngine
from markovgraph.sampling.model.setup import model_walker

REPTON = runpy.run_path(str(Path(__file__).parents[1] / "tests/sampling/repton.py"))
STEPS = 1024
CUBIC = np.vstack([np.eye(3, dtype=int), -np.eye(3, dtype=int)])


def gas_rates(occupied, neighbour, out):
    """Particles that repel their neighbours, with an event for each site and direction."""
    for site in range(len(occupied)):
        if occupied[site]:
            near = 0
            for way in range(6):
                near += occupied[neighbour[site, way]]
            rate = math.exp(0.3 * near)
            for way in range(6):
                out[6 * site + way] = 0.0 if occupied[neighbour[site, way]] else rate


def gas_apply(occupied, event, neighbour):
    occupied[event // 6], occupied[neighbour[event // 6, event % 6]] = 0, 1


def gas_parts(size):
    sites = np.array(list(np.ndindex(size, size, size)))
    neighbour = ((sites[:, None] + CUBIC) % size) @ [size * size, size, 1]
    start = np.random.default_rng(1).permutation(len(sites)) % 2
    return start.astype(np.int8), gas_rates, gas_apply, np.tile(CUBIC, (len(sites), 1)), neighbour


class Gas(mg.Model):
    def __init__(self, size):
        start, *_, neighbour = gas_parts(size)
        self.start, self.neighbour, self.moves = (
            tuple(start.tolist()),
            neighbour.tolist(),
            list(map(tuple, CUBIC.tolist())),
        )

    def transitions(self, occupied):
        for site, around in enumerate(self.neighbour):
            if occupied[site]:
                rate = math.exp(0.3 * sum([occupied[other] for other in around]))
                for other, move in zip(around, self.moves, strict=True):
                    if not occupied[other]:
                        after = list(occupied)
                        after[site], after[other] = 0, 1
                        yield tuple(after), rate, move


def repton_parts(beads):
    start, displacements = np.zeros(beads - 1, np.int8), np.tile([1, -1], beads) / beads
    return start, REPTON["rates"], REPTON["apply"], displacements, ()


def bare_loop(rates, apply):
    """Plain rejection-free kMC, which sums the mean time and the displacement and nothing else."""
    rates, apply = numba.njit(rates), numba.njit(apply)

    @numba.njit
    def walk(state, parameters, displacements, steps):
        rate, moved, time = np.zeros(len(displacements)), np.zeros(displacements.shape[1]), 0.0
        for _ in range(steps):
            rate[:] = 0.0
            rates(state, parameters, rate)
            total = rate.sum()
            left, event = np.random.random() * total - rate[0], 0
            while left >= 0 and event < len(rate) - 1:
                event += 1
                left -= rate[event]
            time += 1 / total
            for axis in range(len(moved)):
                moved[axis] += displacements[event, axis]
            apply(state, event, parameters)
        return time, moved

    return walk


def compiled_step(model, trajectories):
    """Time all of `estimate` for each step that it makes. Also give the share that it keeps.

    The others are pilots and burn-ins, which a slowly mixing model needs in any program.
    """
    made, walk = 0, ArrayEngine.walk

    def counted(engine, state, count, checkpoints, *arguments, **options):
        nonlocal made
        made += count * int(checkpoints[-1])
        return walk(engine, state, count, checkpoints, *arguments, **options)

    model.walker()  # Compiles.
    with mock.patch.object(ArrayEngine, "walk", counted):
        began = time.perf_counter()
        mg.estimate(model, trajectories=trajectories, steps=STEPS, workers=1, rng=1)
        return (time.perf_counter() - began) / made, trajectories * STEPS / made


def python_step(model, steps):
    """Time a class's walker alone, with its table of recent states as full as it gets."""
    rng, stop = np.random.default_rng(1), np.zeros(1, np.int64)
    walker = model_walker(model, "kmc", rng=rng)
    return best_time(lambda: walker.walk(1, np.array([0, steps]), rng, stop), 1) / steps


def compare(name, parts, python_class, trajectories, python_steps, **options):
    start, rates, apply, displacements, parameters = parts
    walk, steps = bare_loop(rates, apply), trajectories * STEPS // 32
    table = displacements.reshape(len(displacements), -1).astype(float)
    bare = best_time(lambda: walk(start.copy(), parameters, table, steps), 2) / steps
    ours, kept = compiled_step(mg.ArrayModel(*parts, **options), trajectories)
    python = python_step(python_class, python_steps)
    print_row(name, round(bare * 1e9), ours / bare, python / ours, f"{kept:.0%}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", mg.ConvergenceWarning)
    mg.estimate(mg.ArrayModel(*repton_parts(10)), trajectories=64, steps=64, rng=1)
    print_header("model", "bare loop, ns", "`estimate` / bare loop", "class / `estimate`", "kept")
    repton, update = REPTON["Repton"], REPTON["update"]
    compare("repton, 10 beads", repton_parts(10), repton(10), 32768, 100_000)
    compare("repton, 50 beads", repton_parts(50), repton(50), 8192, 5000)
    compare("the same with `update`", repton_parts(50), repton(50), 8192, 5000, update=update)
    compare("gas on 4³ sites, 384 events", gas_parts(4), Gas(4), 4096, 1000)
