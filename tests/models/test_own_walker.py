"""A plugin can supply its own walker, through the hook that the alloys use."""

import numpy as np

import markovgraph as mg
from markovgraph.sampling.walker import Paths, Walker


class Coin(Walker):
    """Steps of ±1 at the rate 3 each, so that D = 3."""

    shape = ()

    def walk(self, count, marks, rng, stop):
        paths = Paths.zeros(count, len(marks), 1)
        paths.time[:], paths.variance[:] = marks[-1] / 6, marks[-1]
        lengths = np.diff(marks)
        heads = rng.binomial(lengths, 0.5, (count, len(lengths)))
        paths.displacement[:, 1:, 0] = np.cumsum(2 * heads - lengths, axis=1)
        return paths._replace(work=100.0 * count * len(marks))


class Line:
    start = 0

    def transitions(self, x):
        raise AssertionError("The walker should have been used.")

    def walker(self, method, trap_limit=None):
        return Coin()


def test_the_estimator_takes_a_plugins_walker():
    found = mg.estimate(Line(), trajectories=2000, steps=64, rng=1).coefficient()
    assert abs(found.value - 3) < 1e-12
    assert abs(found.standard - 3) < 4 * found.standard.error < 0.5
