"""Logs with a row of sums a step give what the same steps give with their candidates."""

import io
import json
import re
import shutil
import subprocess
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import markovgraph as mg
from markovgraph.cli import main
from markovgraph.io.events.logs import is_event_log
from tests.io.events import standalone_kmc as kmc

MOVES = np.array(kmc.MOVES) @ [[1, 0], [0.5, 2]]
STEPS = list(kmc.walk([9000, 130, 1, 24_000, 700], 1))
RUN, STEP, RATES, TAKEN = map(np.array, zip(*STEPS, strict=True))
SUMS = (
    RATES.sum(axis=1),
    RATES @ MOVES,
    np.einsum("se,ea,eb->sab", RATES, MOVES, MOVES),
    MOVES[TAKEN],
)
ROWS = np.column_stack([RUN, *(part.reshape(len(RUN), -1) for part in SUMS)])
TITLES = "run,rate,drift_x,drift_y,square_xx,square_xy,square_yy,dx,dy"


@pytest.fixture(scope="module")
def expected():
    return mg.estimate_from_events((rates, MOVES, taken, run) for run, _, rates, taken in STEPS)


def assert_same(result, expected, rtol=1e-9):
    assert (result.trajectories, result.steps) == (expected.trajectories, expected.steps)
    np.testing.assert_allclose(result.matrix, expected.matrix, rtol=rtol)
    np.testing.assert_allclose(result.error, expected.error, rtol=100 * rtol)


def structured():
    shapes = {"rate": (), "drift": (2,), "square": (2, 2), "displacement": (2,), "step": ()}
    array = np.empty(len(ROWS), [(name, float, shape) for name, shape in shapes.items()])
    for name, values in zip(shapes, [*SUMS, STEP], strict=True):
        array[name] = values
    return array


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def table(rows=ROWS, titles=TITLES, **options):
    options = {"delimiter": ",", "comments": ""} | options
    np.savetxt(file := io.BytesIO(), np.delete(rows, 6, axis=1), header=titles, **options)
    return file.getvalue()


def json_lines():
    keys = "rate", "drift", "square", "displacement", "run"
    steps = zip(*(part.tolist() for part in (*SUMS, RUN)), strict=True)
    return "\n".join(json.dumps(dict(zip(keys, step, strict=True))) for step in steps).encode()


def test_a_recorder_takes_single_steps_arrays_and_candidates_in_any_order(expected):
    recorder, rng = mg.Recorder(), np.random.default_rng(1)
    for run in np.unique(RUN):
        at, end = np.searchsorted(RUN, [run, run + 1])
        while at < end:
            count = min(rng.choice([1, 1, 1, 3, 500, 9000]), end - at)
            if count > 1:
                recorder.record_sums(*(part[at : at + count] for part in SUMS))
            elif rng.random() < 0.5:
                recorder.record_sums(*(part[at].tolist() for part in SUMS))
            else:
                recorder.record(RATES[at], MOVES, TAKEN[at])
            at += count
        recorder.end_run()
    assert_same(recorder.estimate(), expected)


@pytest.mark.parametrize(
    "content",
    [
        lambda: npy(ROWS),
        lambda: npy(np.asfortranarray(ROWS, ">f8")),
        lambda: npy(structured()),
        table,
        lambda: table(titles=TITLES.replace(",", " ").upper(), delimiter="  ", comments="# "),
        json_lines,
    ],
    ids=["npy", "by columns", "structured", "csv", "savetxt", "json"],
)
def test_every_file_gives_the_same_estimate(tmp_path, expected, content, monkeypatch):
    monkeypatch.setattr("markovgraph.estimation.events.summed._BLOCK_BYTES", 2**18)
    (path := tmp_path / "log").write_bytes(content())
    assert is_event_log(path)
    assert_same(mg.estimate_from_events(path), expected)


def test_arrays_in_memory_species_and_few_digits(expected):
    assert_same(mg.estimate_from_events(ROWS.astype(np.float32)), expected, 1e-5)
    named = mg.estimate_from_events(ROWS, species=["A", "B"])
    assert named.coefficient("B").value == pytest.approx(expected.matrix[1, 1], rel=0.01)


def test_extreme_units(expected):
    scaled = ROWS * [1, 1e-150, *[1e-100] * 2, *[1e-50] * 4, 1e50, 1e50]
    np.testing.assert_allclose(mg.estimate_from_events(scaled).matrix * 1e50, expected.matrix)


@pytest.mark.parametrize(("write", "place"), [(npy, "row 8999"), (table, "line 9001")])
def test_a_file_that_is_cut_off(tmp_path, write, place):
    (path := tmp_path / "log").write_bytes(write(ROWS[:9000])[:-7])
    with pytest.warns(mg.ConvergenceWarning, match=f"cut off in {place}"):
        assert "of 8,999 steps" in mg.estimate_from_events(path).choices["used"]


@pytest.mark.parametrize(
    "spoilt",
    [
        lambda rows: np.column_stack([rows[1:, :-2], rows[:-1, -2:]]),
        lambda rows: rows * [1, 1, 1, 1, 2, 2, 2, 2, 1, 1],
    ],
    ids=["sums after the step", "squares counted twice"],
)
def test_sums_that_do_not_fit_the_steps_are_noticed(spoilt):
    with pytest.warns(mg.ConvergenceWarning):
        assert "do not fit" in mg.estimate_from_events(spoilt(ROWS)).warnings[0]


def changed(column, value):
    rows = ROWS[:20].copy()
    rows[7, column] = value
    return rows


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (npy(changed(1, 0)), r"row 7 \(from 0\): the rate is 0"),
        (npy(changed(3, np.nan)), r"row 7 .*the drift is \(.*nan\)"),
        (npy(changed(5, 9)), "row 7 .*symmetric"),
        (npy(changed(0, 5)), "row 8 .*comes back"),
        (npy(ROWS[:20, :7]), r"shape \(20, 7\).*4, 9 or 16 columns"),
        (npy(np.array([[None] * 4])), "type object"),
        (npy(ROWS[:0]), "no whole step"),
        (npy(ROWS[:20]) * 2, "Write one array"),
        (npy(ROWS[:20])[:40], "header .* cannot be read"),
        (table(changed(4, 0)), "line 9: the square 0 of component 0 is too small"),
        (table(ROWS[:20], TITLES.replace("_xy", "_q")), "'square_xy' is not zero"),
        (table(ROWS[:20], TITLES.replace("drift_y", "v")), "line 1: there is no column 'drift_y'"),
        (table(ROWS[:20], TITLES.replace(",dy", ",v")), "'drift_y' has no displacement"),
        (b"# markovgraph sums 2\n" + table(ROWS[:20]), "line 1: the log has version 2"),
        (b"time,dx\n0.1,1\n0.4,-1\n", "not only the one that it took"),
        (b'{"rate": 2, "displacement": 1}\n', "not only the one that it took"),
    ],
    ids=range(16),
)
def test_a_bad_file_names_its_place(tmp_path, content, words):
    (path := tmp_path / "log").write_bytes(content)
    with pytest.raises(mg.MarkovGraphError, match=words):
        mg.estimate_from_events(path)


def test_refused_sums_leave_the_recorder_as_it_was():
    recorder, (rate, drift, square, made) = mg.Recorder(), SUMS
    with pytest.raises(mg.MarkovGraphError, match="index 33830 of the arrays, the rate is -1"):
        recorder.record_sums(np.append(rate[1:], -1), drift, square * 99, made)
    with pytest.raises(mg.MarkovGraphError, match=r"the square \(2,\)"):
        recorder.record_sums(1, [0, 0], [1, 1], [1, 0])
    with pytest.raises(mg.MarkovGraphError, match="no steps"):
        recorder.estimate()


def test_memory_does_not_grow_with_an_npy_file(tmp_path):
    def peak(count):
        moves = np.random.default_rng(1).choice([-1, 1], count)
        np.save(tmp_path / "log.npy", np.column_stack([np.tile([2.0, 0, 2], (count, 1)), moves]))
        tracemalloc.start()
        found = mg.estimate_from_events(tmp_path / "log.npy", steps=64).coefficient()
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert abs(found.value - 1) <= found.error
        return most

    assert peak(1_600_000) < 1.2 * peak(400_000)


@pytest.mark.parametrize(
    ("language", "compiler", "source", "log"),
    [("c", "cc", "walker.c", "sums.npy"), ("fortran", "gfortran", "walker.f90", "sums.txt")],
)
def test_the_programs_in_the_manual(tmp_path, capsys, language, compiler, source, log):
    if not shutil.which(compiler):
        pytest.skip(f"There is no {compiler}.")
    page = (Path(__file__).parents[3] / "docs" / "events.md").read_text(encoding="utf-8")
    (tmp_path / source).write_text(re.search(rf"(?ms)^```{language}\n(.*?)^```", page)[1])
    subprocess.run([compiler, "-Wall", source, "-o", "walker"], cwd=tmp_path, check=True)
    subprocess.run([tmp_path / "walker"], cwd=tmp_path, check=True)
    found = mg.estimate_from_events(tmp_path / log)
    assert (abs(found.matrix - np.diag([1.6, 1])) <= 4 * found.error).all()
    assert found.error.max() < 0.1
    assert main(["estimate", str(tmp_path / log), "--start", "jump-chain"]) == 0
    assert "Event log" in capsys.readouterr().out


def test_the_shape_error_gives_the_formula_for_vectors():
    k, d = np.array([1.0, 2.0]), np.array([[1.0, 0.0], [-1.0, 1.0]])
    with pytest.raises(mg.MarkovGraphError, match=r"\(d.T \* k\) @ d"):
        mg.Recorder().record_sums(k.sum(), k @ d, k @ d**2, d[0])
    mg.Recorder().record_sums(k.sum(), k @ d, (d.T * k) @ d, d[0])
