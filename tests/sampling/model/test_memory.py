"""What is kept of a model in Python is bounded in bytes, whatever its states are made of."""

import dataclasses
import tracemalloc

import numpy as np
import pytest

import markovgraph as mg
from markovgraph.network.model import exits_of
from markovgraph.sampling.model.footprint import Footprint
from markovgraph.sampling.model.setup import model_walker


class Walkers(mg.Model):
    """Independent walkers on a line. Each has two transitions, and D is their number."""

    def __init__(self, count, padding=0):
        self.count, self.start = count, (0,) * (count + padding)

    def transitions(self, state):
        for i in range(self.count):
            for step in (1, -1):
                yield (*state[:i], state[i] + step, *state[i + 1 :]), 1.0, step


class Drawn(Walkers):
    def equilibrium_state(self, rng):
        return (*rng.integers(100, size=self.count).tolist(), *self.start[self.count :])


@pytest.mark.parametrize("kind", [Walkers, Drawn])
def test_many_transitions_to_large_states(kind):
    def walk(model):
        rng = np.random.default_rng(1)
        walker = model_walker(model, "kmc", rng=rng)
        return walker.walk(1, np.array([0, 64]), rng, np.zeros(1, np.int64))

    walk(kind(3))
    tracemalloc.start()
    # A state's transitions hold 1.3 MiB, and the walk meets hundreds of states.
    paths = walk(kind(16, padding=5000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert paths.time == pytest.approx(64 / 32)
    assert peak < 64 * 2**20


@dataclasses.dataclass(frozen=True)
class Tagged:
    sites: tuple
    lattice: bytes


SHARED = bytes(10**6)


@pytest.mark.parametrize(
    "make",
    [
        lambda i: (i, *[0] * 500),
        lambda i: np.full(500, i).tobytes(),
        lambda i: frozenset((i, site + 1000) for site in range(100)),
        lambda i: Tagged(tuple((i, *[0] * 20) for _ in range(20)), SHARED),
    ],
    ids=["tuple", "bytes", "set", "object"],
)
def test_the_count_is_near_what_is_allocated(make):
    class Model:
        def transitions(self, state):
            return [(make(i), 1.0 + i, np.ones(3)) for i in range(1, 200)]

    state = make(0)
    tracemalloc.start()
    exits = exits_of(Model(), state)
    allocated = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert 0.7 < Footprint().add(state, exits) / allocated < 2


@pytest.mark.parametrize(("long_run", "hints"), [(0.0, 1), (1e9, 0)])
def test_a_long_run_points_once_to_the_compiled_models(monkeypatch, caplog, long_run, hints):
    monkeypatch.setattr("markovgraph.sampling.batches._LONG_RUN_SECONDS", long_run)
    mg.estimate(Drawn(1), rng=1)
    assert caplog.text.count("markovgraph.ArrayModel") == hints
