"""Sweeps save each point, resume to the same numbers, and refuse what is not theirs."""

import csv
import dataclasses
from pathlib import Path

import pytest

import markovgraph as mg
from markovgraph.models import sweeps
from markovgraph.models.alloy import sweep_points
from markovgraph.models.sweep_file import read_sweep
from tests.reference import ALLOY_EXACT

RUN = {"method": "kmc", "trajectories": 2000, "steps": 128, "corrector": None, "workers": 1}
SAMPLE = Path(__file__).parent / "samples" / "version1.csv"


def alloys(*counts, rate=4):
    return [mg.models.RandomAlloy(4, {"A": 1, "B": rate}, {"B": count}) for count in counts]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "sweep.csv"


@pytest.fixture
def estimated(monkeypatch):
    """The solute counts of the points that get computed."""
    counts = []

    def spy(alloy, *arguments):
        counts.append(alloy.counts["B"])
        return compute(alloy, *arguments)

    compute = sweeps._estimate_in_time
    monkeypatch.setattr(sweeps, "_estimate_in_time", spy)
    return counts


def test_each_row_stands_alone(path):
    result = mg.models.sweep(alloys(2, 5, 2), path, rng=1, **RUN)
    assert repr(read_sweep(path)) == repr(list(result.rows))
    with path.open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["coefficient"] for row in rows] == ["A", "B", "A,B", "A+B"] * 2
    row = rows[1]
    expected = {
        "size": "4",
        "count_B": "2",
        "rate_B": "4.0",
        "seed": "1",
        "version": mg.__version__,
    }
    assert expected.items() <= row.items()
    assert float(row["concentration"]) == float(row["solute_fraction"]) == 2 / 15
    assert abs(float(row["value"]) - ALLOY_EXACT[1]["matrix"][1][1]) < 4 * float(row["error"])
    again = mg.estimate(*alloys(2), rng=int(row["point_seed"]), **RUN)
    assert again.coefficient("B").value == float(row["value"])
    assert row["point_seed"] != rows[5]["point_seed"]


def test_points_can_be_added_in_any_order(path, tmp_path, estimated):
    seed = mg.models.sweep(alloys(5, 2), path, **RUN).seed
    assert (
        mg.models.sweep(alloys(2, 3, 5), path, **RUN | {"workers": 2, "intra_only": False}).seed
        == seed
    )
    assert estimated == [5, 2, 3]
    mg.models.sweep(alloys(2, 3, 5), tmp_path / "whole.csv", rng=seed, **RUN)
    assert path.read_bytes() == (tmp_path / "whole.csv").read_bytes()


def test_a_copy_cut_short_anywhere_is_made_whole(path):
    mg.models.sweep(alloys(2, 3), path, rng=1, **RUN)
    whole = path.read_bytes()
    header = whole.index(b"\n")
    quote = whole.rindex(b'"A,B"') + 3
    for end in (0, header, header + 20, quote, len(whole) // 2, *range(len(whole) - 3, len(whole))):
        path.write_bytes(whole[:end])
        mg.models.sweep(alloys(2, 3), path, rng=1, **RUN)
        assert path.read_bytes().rstrip() == whole.rstrip(), end


def test_a_table_saved_again_by_a_spreadsheet_resumes(path, estimated):
    first = mg.models.sweep(alloys(2), path, rng=1, **RUN)
    with path.open(newline="") as file:
        rows = [
            [c.replace(".", ",") if c.count(".") == 1 else c for c in row]
            for row in csv.reader(file)
        ]
    with path.open("w", newline="", encoding="utf-8-sig") as file:
        csv.writer(file, delimiter=";").writerows(rows)
    assert repr(mg.models.sweep(alloys(2, 3), path, **RUN).rows[:4]) == repr(first.rows)
    assert estimated == [2, 3]


def test_a_point_cut_short_is_never_saved(path, monkeypatch):
    def interrupted(alloy, **options):
        return dataclasses.replace(mg.estimate(alloy, **options), complete=alloy.counts["B"] != 3)

    interrupted.__wrapped__ = mg.estimate
    monkeypatch.setattr(sweep_points, "estimate", interrupted)
    assert not mg.models.sweep(alloys(2, 3, 4), path, rng=1, **RUN).complete
    assert {row["count_B"] for row in read_sweep(path)} == {2}


def test_the_time_limit_is_for_the_whole_call(path):
    result = mg.models.sweep(alloys(2, 3), path, time_limit=0.05, **RUN | {"trajectories": 10**12})
    assert (result.complete, result.rows, read_sweep(path)) == (False, (), [])


def test_warnings_are_saved_and_name_their_point(path):
    for _ in ("computed", "resumed"):
        with pytest.warns(
            mg.ConvergenceWarning, match="At square size 4, counts 12 3, rates 1 100000"
        ):
            mg.models.sweep(alloys(3, rate=1e5), path, rng=1, **RUN | {"trajectories": 200})
    assert all(row["warnings"] for row in read_sweep(path))


@pytest.mark.parametrize(
    ("points", "options", "words"),
    [
        (alloys(2), {"rng": 2}, "seed 1, not 2"),
        (alloys(2), {"steps": 64}, "other settings: .*steps=128.*steps=64"),
        (alloys(2), {"intra_only": True}, "other settings"),
        (alloys(3), {}, "no point square size 4, counts 13 2"),
        (alloys(2, rate=5), {}, "no point"),
        ([mg.models.InteractingAlloy(4, {"A": 1, "B": 4}, {"B": 2})], {}, "no point"),
        ([mg.models.RandomAlloy(4, {"A": 1, "C": 4}, {"C": 2})], {}, "columns differ"),
        ([], {}, "list of alloys"),
        ([*alloys(2), mg.models.RandomAlloy(4, {"A": 1})], {}, "one table"),
        (alloys(2), {"time_limit": -1}, "time_limit is -1"),
    ],
)
def test_other_settings_are_refused(path, points, options, words):
    mg.models.sweep(alloys(2), path, rng=1, **RUN)
    before = path.read_bytes()
    with pytest.raises(mg.MarkovGraphError, match=words):
        mg.models.sweep(points, path, **RUN | options)
    assert path.read_bytes() == before


@pytest.mark.parametrize("text", ["source,target,rate\na,b,1\n", "my notes"])
def test_another_file_is_never_overwritten(path, text):
    path.write_text(text)
    with pytest.raises(mg.MarkovGraphError, match="Cannot resume"):
        mg.models.sweep(alloys(2), path, **RUN)
    assert path.read_text() == text


def test_the_sample_of_each_format_resumes(path, estimated):
    path.write_bytes(SAMPLE.read_bytes())
    result = mg.models.sweep(alloys(2), path, **RUN)
    assert (result.complete, result.seed, len(result.rows), estimated) == (True, 1, 4, [])
    path.write_text(SAMPLE.read_text().replace(",1\n", ",2\n"))
    with pytest.raises(mg.MarkovGraphError, match="line 2: the sweep has format '2'"):
        read_sweep(path)
