"""The two log formats, as programs write them, people save them, and crashes leave them."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest

import markovgraph as mg
from markovgraph.io.events.logs import is_event_log
from tests.io.events import standalone_kmc as kmc

SAMPLES = Path(__file__).parent / "samples"
STEPS = list(kmc.walk([20] * 5, 1))
TABLE = "".join(kmc.csv_lines(STEPS))
LINES = "".join(
    json.dumps({"run": run, "rates": rates, "displacements": kmc.MOVES, "taken": taken}) + "\n"
    for run, _, rates, taken in STEPS
)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "log"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        with warnings.catch_warnings(action="ignore", category=mg.ConvergenceWarning):
            return mg.estimate_from_events(path, **{"steps": 1} | options)

    return read


def is_cut(result):
    return any("cut off in line" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    "name", ["version1.csv", "version1.jsonl", "sums1.csv", "sums1.jsonl", "sums1.npy"]
)
def test_the_samples_of_each_version(read, name):
    result = read((SAMPLES / name).read_bytes(), species=["A", "B"] if "npy" in name else None)
    assert (result.species, result.shape, result.trajectories) == (("A", "B"), (2, 1), 3)
    # The holding times are 1/4, 1/2 and 1/8, and B's variances 3/16, 1/4 and 1/4.
    assert result.mean_holding_time == pytest.approx(7 / 24)
    assert result.coefficient("B").intra == pytest.approx(11 / 28)
    assert is_event_log(SAMPLES / name)


def test_networks_are_not_taken_for_logs():
    networks = list((Path(__file__).parents[3] / "data").glob("*.json"))
    assert networks
    assert not any(map(is_event_log, [*networks, networks[0].with_name("two_ways.csv"), SAMPLES]))


def reordered(table, order):
    rows = (line.split(",") for line in table.splitlines())
    return "".join(",".join(row[i] for i in order) + "\n" for row in rows)


@pytest.mark.parametrize(
    "content",
    [
        TABLE.encode("utf-16"),
        TABLE.replace("\n", "\r\n").encode("utf-8-sig"),
        TABLE.replace(",", ";").replace(".", ","),
        TABLE.replace(",", "  "),
        TABLE.rstrip(),
        "My run\n\n# by hand\n" + TABLE.replace("\n1,0,", "\n\n1,0,"),
        TABLE.replace("run,step,rate,dx,dy,taken", "Run, Step, k (1/s), dX [Å], Delta Y, Chosen"),
        TABLE.replace(",1\n", ",TRUE\n").replace(",0\n", ",\n"),
        reordered(TABLE, [5, 4, 3, 2, 1]),
        reordered(TABLE, [5, 0, 1, 2, 3, 4]).rstrip(),
        LINES.encode("utf-16"),
        "# by hand\n\n" + LINES.replace('"rates"', '"Rates"').replace("\n", "\r\n\r\n").rstrip(),
    ],
    ids=range(12),
)
def test_messy_files_give_the_clean_result(read, content):
    result, clean = read(content, steps=8), read(TABLE, steps=8)
    assert result.trajectories == 10
    assert not is_cut(result)
    np.testing.assert_allclose(result.matrix, clean.matrix, rtol=1e-12)


@pytest.mark.parametrize(
    "text", [TABLE, reordered(TABLE, [5, 0, 1, 3, 4, 2]), LINES], ids=["flag", "rate", "json"]
)
def test_a_log_cut_anywhere_in_its_last_line(read, text):
    whole_steps = read("".join(kmc.csv_lines(STEPS[:-1])))
    for end in range(text.rindex("\n", 0, -1) + 2, len(text) - 1):
        result = read(text[:end])
        assert is_cut(result), text[end - 30 : end]
        assert result.trajectories == 99
        assert result.mean_holding_time == pytest.approx(whole_steps.mean_holding_time, rel=1e-12)


def test_a_log_cut_between_the_rows_of_a_step(read):
    for ending in ("4,20,1,1,0,0\n", "4,20,1,1,0,1"):
        result = read(TABLE + ending)
        assert is_cut(result)
        assert result.trajectories == 100


def test_other_columns_as_the_observable(read):
    renamed, clean = TABLE.replace("dx,dy", "charge,heat"), read(TABLE)
    assert read(renamed, observable="heat").matrix[0, 0] == pytest.approx(clean.matrix[1, 1])
    both = read(renamed, observable=["charge", "heat"], species=["q", "h"])
    assert both.coefficient("h").value == pytest.approx(clean.matrix[1, 1])
    assert read(LINES.replace("displacements", "heat"), observable="heat").shape == (2,)


HEADER = "step,rate,dx,taken\n"
STEP = '{"step": 0, "rates": [1], "displacements": [0], "taken": 0}\n'


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "is empty"),
        (HEADER, "holds no whole step"),
        (STEP[:20], "holds no whole step"),
        ("step,rate,dx\n0,1,1\n", "line 1: .*'taken'"),
        ("step,rate,x,taken\n0,1,1,1\n", "line 1: none of the columns"),
        (HEADER + "0,1,1,1\n1,-2,1,1\n", "line 3: a rate is -2"),
        (HEADER + "0,fast,1,1\n", "line 2, column 'rate'"),
        (HEADER + "0,1,1,0\n0,0,1,1\n", "line 3: the event taken has a rate of 0"),
        (HEADER + "0,1,1,1\n0,1,1,1\n", "line 2: step 0 has 2 events marked"),
        (HEADER + "0,1,1,0\n1,1,1,1\n", "line 2: step 0 has 0 events marked"),
        (HEADER + "0,1,1,3\n", "line 2: the column 'taken' holds '3'"),
        (HEADER + "0,1,1,1\n10,1,1,1\n", "line 3: step 10 follows step 0"),
        ("run," + HEADER + "a,0,1,1,1\nb,0,1,1,1\na,1,1,1,1\n", "line 4: the run 'a' comes back"),
        ("# markovgraph events 2\n" + TABLE, "line 1: the log has version 2"),
        ('{"format": "markovgraph-events", "version": 2}\n', "line 1: .*version 2"),
        (STEP + "{broken\n" + STEP, "line 2: '{broken' is not JSON"),
        (STEP + STEP.replace('"step": 0', '"step": 5'), "line 2: .*5 follows step 0"),
        (STEP + STEP.replace("[1]", "[NaN]"), "line 2: A rate is nan"),
        (
            "".join(STEP.replace('"step": 0', f'"run": {n}') for n in (1, 2, 1)),
            "line 3: .*comes back",
        ),
    ],
    ids=range(19),
)
def test_a_bad_log_names_its_line(read, content, words):
    with pytest.raises(mg.MarkovGraphError, match=words):
        read(content)


@pytest.mark.parametrize("options", [{"steps": 0}, {"steps": 2.5}, {"burn_in": -1}])
def test_bad_options(read, options):
    with pytest.raises(mg.MarkovGraphError, match=f"{next(iter(options))} is"):
        read(TABLE, **options)
