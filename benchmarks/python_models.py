"""What conditioning adds to a bare kMC loop over a model written in Python.

Run it as ``python benchmarks/python_models.py``.
"""

import math
import random
import runpy
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
from timing import best_time, print_header, print_row

import markovgraph as mg
from markovgraph.sampling.model.setup import model_walker

Alloy = runpy.run_path(str(Path(__file__).parents[1] / "tests/sampling/models.py"))["UserAlloy"]


class Landscape:
    """A particle on an endless rough cubic lattice, where most steps find a new state."""

    start = (0, 0, 0)
    steps = ((1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0), (0, 0, 1), (0, 0, -1))

    def energy(self, x, y, z):
        return 0.5 * (math.sin(1.7 * x + 2.3 * y) + math.sin(2.9 * z - 1.1 * x))

    def transitions(self, site):
        x, y, z = site
        here = self.energy(x, y, z)
        found = []
        for step in self.steps:
            target = x + step[0], y + step[1], z + step[2]
            found.append(mg.Transition(target, math.exp((here - self.energy(*target)) / 2), step))
        return found


class Trivial(Landscape):
    """The same lattice with no energies: a model that costs next to nothing is the worst case."""

    def transitions(self, site):
        x, y, z = site
        return [((x + d[0], y + d[1], z + d[2]), 1.0, d) for d in self.steps]


class Crowd:
    """380 walkers on a line: 760 transitions a state, each to a tuple of 380 numbers."""

    start, burn_in = (0,) * 380, 0

    def transitions(self, state):
        for i, x in enumerate(state):
            for step in (1, -1):
                yield (*state[:i], x + step, *state[i + 1 :]), 1.0, step


def memory(model, steps=64):
    """Return the most MiB that setting up a walker and walking hold."""
    rng = np.random.default_rng(1)
    tracemalloc.start()
    model_walker(model, "kmc", rng=rng).walk(1, np.array([0, steps]), rng, np.zeros(1, np.int64))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def bare_loop(model, trajectories, steps):
    """Plain kMC, which sums the time and the displacement and nothing else."""
    rng, draw = np.random.default_rng(1), random.Random(1).random
    for _ in range(trajectories):
        state = model.start if hasattr(model, "start") else model.equilibrium_state(rng)
        time, moves = 0.0, []
        for _ in range(steps):
            events = list(model.transitions(state))
            total = sum([event[1] for event in events])
            left = draw() * total
            for event in events:
                left -= event[1]
                if left < 0:
                    break
            state = event[0]
            time -= math.log(1 - draw()) / total
            moves.append(event[2])
        np.sum(moves, axis=0)


def compare(name, model, trajectories, steps=200):
    run = {"trajectories": trajectories, "steps": steps, "method": "kmc", "corrector": None}
    bare = best_time(lambda: bare_loop(model, trajectories, steps), 2)
    ours = best_time(lambda: mg.estimate(model, rng=1, workers=1, **run), 2)
    scale = 1e6 / (trajectories * steps)
    print_row(name, bare * scale, ours * scale, ours / bare)


if __name__ == "__main__":
    warnings.simplefilter("ignore", mg.ConvergenceWarning)
    print_header("model", "bare loop, µs a step", "`estimate`, µs a step", "ratio")
    compare("alloy, 4×4, 2 solutes", Alloy(4, 2, 4.0), 200)
    compare("alloy, 16×16, 26 solutes", Alloy(16, 26, 4.0), 100)
    compare("rough cubic lattice", Landscape(), 300)
    compare("flat cubic lattice", Trivial(), 400)
    print_header("model", "peak MiB")
    print_row("760 transitions a state", memory(Crowd()))
