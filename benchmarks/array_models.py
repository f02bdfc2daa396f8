"""What a step of an `ArrayModel` costs, beside a bare Numba loop and beside a Python class.

Run it as ``python benchmarks/array_models.py``.
"""

import math
import runpy
import warnings
from pathlib import Path

import numba
import numpy as np
from timing import best_time, print_header, print_row

import markovgraph as mg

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


def step_time(model, trajectories, steps=STEPS):
    """Time all of `estimate`, with its checks and burn-ins, for each step that it keeps."""
    run = {"trajectories": trajectories, "steps": steps, "corrector": None, "workers": 1}
    return best_time(lambda: mg.estimate(model, rng=1, **run), 1) / (trajectories * steps)


def compare(name, parts, python_class, trajectories, **options):
    start, rates, apply, displacements, parameters = parts
    walk, steps = bare_loop(rates, apply), trajectories * STEPS // 8
    table = displacements.reshape(len(displacements), -1).astype(float)
    bare = best_time(lambda: walk(start.copy(), parameters, table, steps), 2) / steps
    ours = step_time(mg.ArrayModel(*parts, **options), trajectories)
    python = step_time(python_class, max(trajectories // 64, 32), 256) if python_class else math.nan
    print_row(name, bare * 1e9, ours * 1e9, ours / bare, python * 1e9, python / ours)


if __name__ == "__main__":
    warnings.simplefilter("ignore", mg.ConvergenceWarning)
    print_header("model", "bare loop, ns", "`ArrayModel`, ns", "ratio", "class, ns", "speed-up")
    compare("repton, 10 beads", repton_parts(10), REPTON["Repton"](10), 16384)
    compare("repton, 50 beads", repton_parts(50), REPTON["Repton"](50), 4096)
    compare("the same with `update`", repton_parts(50), None, 8192, update=REPTON["update"])
    compare("gas, 4³ sites, 384 events", gas_parts(4), Gas(4), 2048)
