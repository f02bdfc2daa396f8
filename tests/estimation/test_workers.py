"""The same seed gives the same bits anywhere, and a run can be cut short."""

import concurrent.futures
import multiprocessing
import os
import signal
import threading
import time

import numpy as np
import pytest

import markovgraph as mg
from tests.estimation import systems

SYSTEMS = {
    "graph": (lambda: systems.rough_lattice(6, 1.0), {"corrector": None}),
    "kmc": (lambda: systems.small_alloy(8, 20, 4), {"method": "kmc"}),
    "kps": (lambda: systems.small_alloy(6, 12, 1e4), {"method": "kps", "precision": 0.02}),
}


def assert_same(first, second):
    assert np.array_equal(first.matrix, second.matrix)
    assert np.array_equal(first.error, second.error)
    assert (first.trajectories, first.draws) == (second.trajectories, second.draws)


@pytest.mark.parametrize("name", SYSTEMS)
def test_any_number_of_threads(name):
    make, options = SYSTEMS[name]
    serial = mg.estimate(make(), rng=1, workers=1, **options)
    assert_same(serial, mg.estimate(make(), rng=1, workers=3, **options))
    assert not np.array_equal(serial.matrix, mg.estimate(make(), rng=2, **options).matrix)


def test_other_processes():
    context = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(2, mp_context=context) as executor:
        for make, options in SYSTEMS.values():
            serial = mg.estimate(make(), rng=1, workers=1, **options)
            assert_same(serial, mg.estimate(make(), rng=1, executor=executor, **options))


def test_a_time_limit_returns_what_was_gathered():
    graph = systems.rough_lattice(6, 1.0)
    with pytest.warns(mg.ConvergenceWarning) as caught:
        found = mg.estimate(graph, trajectories=10**12, steps=400, time_limit=0.5, rng=1)
    assert "time limit of 0.5 s" in str(caught[-1].message)
    assert not found.complete
    assert 0 < found.trajectories < 10**12


@pytest.fixture
def ctrl_c_soon():
    mg.estimate(systems.ring([1, 2]), rng=1)  # compiles, so that the signal meets a running kernel
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(1.0, os.kill, (os.getpid(), signal.SIGINT))
    timer.start()
    yield
    timer.cancel()
    signal.signal(signal.SIGINT, previous)


@pytest.mark.usefixtures("ctrl_c_soon")
@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_returns_what_was_gathered(workers):
    noisy = systems.ring([1, 2, 5])
    with pytest.warns(mg.ConvergenceWarning) as caught:
        found = mg.estimate(noisy, precision=1e-9, corrector=None, rng=1, workers=workers)
    assert "Ctrl-C" in str(caught[-1].message)
    assert not found.complete


@pytest.mark.usefixtures("ctrl_c_soon")
def test_ctrl_c_stops_a_kernel_in_the_middle_of_a_trajectory():
    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        mg.estimate(systems.ring([1, 2]), trajectories=2, steps=10**13, corrector=None)
    for thread in set(threading.enumerate()) - before:
        thread.join(60)
        assert not thread.is_alive()


def test_the_progress_bar_shows_only_on_request_or_on_a_terminal(capsys):
    mg.estimate(systems.ring([1, 2]), rng=1)
    assert capsys.readouterr() == ("", "")
    mg.estimate(systems.ring([1, 2]), rng=1, progress=True)
    assert "sampling" in capsys.readouterr().err


def test_the_time_limit_holds_during_the_set_up():
    class Slow:
        start, calls = 0, 0

        def transitions(self, x):
            self.calls += 1
            time.sleep(0.01)
            return [(x + 1, 1.0, 1), (x - 1, 1.0, -1)]

    model = Slow()
    with pytest.raises(mg.MarkovGraphError, match=r"time limit of 0\.1 s"):
        mg.estimate(model, time_limit=0.1)
    assert model.calls < 20


def test_a_lost_executor_leaves_what_was_gathered():
    class Dying(concurrent.futures.ThreadPoolExecutor):
        tasks = 0

        def submit(self, *job):
            self.tasks += 1
            if self.tasks == 20:
                self.shutdown()
            return super().submit(*job)

    graph = systems.rough_lattice(6, 1.0)
    with Dying(1) as executor, pytest.warns(mg.ConvergenceWarning) as caught:
        found = mg.estimate(
            graph, trajectories=10**8, steps=400, corrector=None, executor=executor, rng=1
        )
    assert "loss of its executor" in str(caught[-1].message)
    assert not found.complete
    assert abs(found.coefficient().value / mg.diffusion(graph).coefficient() - 1) < 0.05
