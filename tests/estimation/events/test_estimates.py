"""Logs and recorders give the exact D within their error, and warn when a run is unsound."""

import json
import random
import subprocess
import sys
import tracemalloc
import warnings

import networkx as nx
import numpy as np
import pytest

import markovgraph as mg
from markovgraph.estimation.events.checks import Drift, RateFit
from tests.io.events import standalone_kmc as kmc


@pytest.fixture(scope="module")
def exact():
    graph = nx.DiGraph()
    for site in kmc.SITES:
        for move in kmc.MOVES:
            graph.add_edge(
                site, kmc.neighbour(site, move), rate=kmc.rate(site, move), displacement=move
            )
    return mg.diffusion(graph)


def records(lengths, seed=1):
    return ((rates, kmc.MOVES, taken, run) for run, _, rates, taken in kmc.walk(lengths, seed))


def unequal_lengths(count):
    draw = random.Random(0)
    return [draw.randrange(1, 200) for _ in range(count)]


def test_a_program_that_imports_nothing_of_ours(tmp_path, exact):
    with (tmp_path / "events.csv").open("w") as log:
        subprocess.run(
            [sys.executable, "-I", "-S", kmc.__file__, "600", "100", "1"], stdout=log, check=True
        )
    result = mg.estimate_from_events(tmp_path / "events.csv")
    found = result.coefficient()
    assert abs(found.value - exact.coefficient()) < 4 * found.error < 0.1 * found.value
    assert (np.abs(result.matrix - exact.matrix) < 4 * result.error).all()
    assert found.variance_reduction > 1 + 2 * found.variance_reduction.error
    assert exact.uncorrelated[0, 0] > result.matrix[0, 0] + 10 * result.error[0, 0]


@pytest.mark.parametrize("lengths", [[40_000], unequal_lengths(400)], ids=["long", "unequal"])
def test_every_entry_gives_the_same_estimate(tmp_path, exact, lengths):
    steps = list(kmc.walk(lengths, 2))
    (tmp_path / "log.csv").write_text("".join(kmc.csv_lines(steps)))
    objects = [
        {"run": run, "step": step, "rates": rates, "displacements": kmc.MOVES, "taken": taken}
        for run, step, rates, taken in steps
    ]
    (tmp_path / "log.jsonl").write_text("\n".join(map(json.dumps, objects)))
    recorder, reused = mg.Recorder(), np.empty(4)
    for index, (_, step, rates, taken) in enumerate(steps):
        if step == 0:
            recorder.end_run()
        reused[:] = rates
        recorder.record(reused, kmc.MOVES, np.int64(taken))
        if index == 30_000:
            recorder.estimate()
    expected = recorder.estimate()
    assert (
        abs(expected.coefficient().value - exact.coefficient()) < 4 * expected.coefficient().error
    )
    for log in (tmp_path / "log.csv", str(tmp_path / "log.jsonl"), objects, records(lengths, 2)):
        result = mg.estimate_from_events(log)
        assert (result.trajectories, result.steps) == (expected.trajectories, expected.steps)
        np.testing.assert_allclose(result.matrix, expected.matrix, rtol=1e-9)
        np.testing.assert_allclose(result.error, expected.error, rtol=1e-7)


def test_trajectories_never_span_two_runs():
    lengths = unequal_lengths(300)
    result = mg.estimate_from_events(records(lengths), steps=64, burn_in=5)
    assert result.trajectories == sum(max(length - 5, 0) // 64 for length in lengths)


def test_choices_made_at_another_temperature_are_noticed():
    draw = random.Random(1)
    rates, moves = [1, 1, 5, 5], [-1, 1, -1, 1]
    log = [(rates, moves, draw.choices(range(4), [1, 1, 4, 4])[0]) for _ in range(20_000)]
    with pytest.warns(mg.ConvergenceWarning, match="do not fit the stated rates"):
        result = mg.estimate_from_events(log)
    assert "chance below" in result.warnings[0]


def test_an_index_off_by_one_is_noticed():
    log = [(rates, moves, (taken + 1) % 4) for rates, moves, taken, _ in records([3000])]
    with pytest.warns(mg.ConvergenceWarning) as caught:
        mg.estimate_from_events(log)
    assert any("do not fit" in str(warning.message) for warning in caught)


def test_drift_is_noticed_and_told_from_a_misfit():
    draw = random.Random(1)
    log = [([1, 1.1], [(0, -1), (0, 1)], draw.choices([0, 1], [1, 1.1])[0]) for _ in range(20_000)]
    with pytest.warns(mg.ConvergenceWarning):
        result = mg.estimate_from_events(log)
    assert result.warnings[0].startswith("The run drifts: displacement[1] changes by 0.0")
    assert not any("do not fit" in warning for warning in result.warnings)


def test_sound_runs_with_rare_events_raise_no_alarm():
    rng = np.random.default_rng(1)
    rate, move = np.array([1, 1, 1e-2, 1e-2, 1e-4, 1e-4]), np.array([[1.0], [-1.0]] * 3)
    for _ in range(300):
        chosen = rng.choice(6, 500, p=rate / rate.sum())
        fit, drift = RateFit(["x"]), Drift(["x"])
        fit.add(6 * np.arange(501), np.tile(rate, 500), np.tile(move, (500, 1)), chosen)
        drift.add(move[chosen])
        assert fit.warnings() + drift.warnings() == []


def test_round_off_on_a_closed_path_is_no_drift():
    drift = Drift(["x"])
    drift.add(np.tile([[0.1 + 0.2], [-0.3]], (5000, 1)))
    assert drift.warnings() == []


@pytest.mark.parametrize("suffix", ["csv", "jsonl"])
def test_memory_does_not_grow_with_the_log(tmp_path, suffix):
    def peak(steps):
        path, padding = tmp_path / f"{steps}.{suffix}", " " * 100
        with path.open("w") as log:
            log.write("step,rate,dx,taken,note\n" if suffix == "csv" else "")
            for step in range(steps):
                row = {"rates": [1] * 16, "displacements": [0] * 16, "taken": step % 16}
                log.write(
                    f"{step},1,0,1,{padding}\n" if suffix == "csv" else json.dumps(row) + "\n"
                )
        tracemalloc.start()
        with warnings.catch_warnings(action="ignore"):
            mg.estimate_from_events(path, steps=16)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(100)
    assert peak(40_000) < 1.2 * peak(10_000)


def test_a_refused_step_leaves_the_recorder_as_it_was():
    recorder = mg.Recorder()
    with pytest.raises(mg.MarkovGraphError, match="no steps"):
        recorder.estimate()
    for index, (rates, moves, taken, _) in enumerate(records([8000])):
        recorder.record(rates, moves, taken)
        if index == 100:
            with pytest.raises(mg.MarkovGraphError, match="A rate is -1"):
                recorder.record([-1, 1, 1, 1], moves, 1)
    assert (recorder.estimate().matrix == mg.estimate_from_events(records([8000])).matrix).all()


@pytest.mark.parametrize(
    ("step", "words"),
    [
        (([1, np.nan], [1, -1], 0), "rate is nan"),
        (([1, 1], [1, np.inf], 0), "displacement is inf"),
        (([1, 0], [1, -1], 1), "taken has a rate of 0"),
        (([1e308, 1e308], [1, -1], 1), "range of a double"),
        (([1, 1], [1, -1], 2), "taken is 2.* from 0 to 1"),
        (([1, 1], [1, -1], -1), "taken is -1"),
        (([1, 1], [1, -1], True), "taken is True"),
        (([1, 1], [1], 0), "one of each"),
        (([], [], 0), "one of each"),
        (([1, 1], [[1, 0], [1]], 0), "one shape"),
        (([1, 1], [[1, 0], [0, 1]], 0), r"those before had \(\)"),
        ({"rate": 1, "dx": 1, "taken": 1}, "no 'rates'"),
        ("1,1,1", "not a step"),
    ],
)
def test_a_bad_step_is_named(step, words):
    with pytest.raises(mg.MarkovGraphError, match=f"Item 1 of the log: .*{words}"):
        mg.estimate_from_events([([1, 1], [1, -1], 0), step])


@pytest.mark.slow
@pytest.mark.parametrize("lengths", [[20_000], unequal_lengths(200)], ids=["long", "unequal"])
def test_coverage(exact, lengths):
    with warnings.catch_warnings(action="ignore"):
        results = [mg.estimate_from_events(records(lengths, seed)) for seed in range(200)]
    found = [result.coefficient() for result in results]
    assert 0.91 <= np.mean([abs(x.value - exact.coefficient()) < 1.96 * x.error for x in found]) < 1
    assert np.mean([bool(result.warnings) for result in results]) <= 0.05
