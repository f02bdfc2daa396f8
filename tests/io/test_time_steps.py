"""A chain in discrete time keeps its time step in every file that has room for it."""

from pathlib import Path

import numpy as np
import pytest

import markovgraph as mg
from tests.io.graphs import round_trip, save

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*numbered from")
SAMPLES = Path(__file__).parent / "samples"
CHAIN = mg.Network.from_matrix([[0.75, 0.25], [0.5, 0.5]], time_step=2.5)
TIMESCALE = 2.5 / np.log(4)


def check(graph):
    assert graph.graph["time_step"] == 2.5
    assert mg.relaxation_times(graph) == pytest.approx([TIMESCALE], rel=1e-12)
    first, second = graph
    assert mg.first_passage_variance(graph, [second])[first] == pytest.approx(12 * 2.5**2)


@pytest.mark.parametrize("suffix", [".json", ".graphml", ".csv", ".txt", ".npz", ".mtx", ""])
def test_the_step_comes_back(tmp_path, suffix):
    check(round_trip(CHAIN, tmp_path / f"chain{suffix}"))


@pytest.mark.parametrize("suffix", ["json", "graphml", "csv", "txt", "npz", "mtx"])
def test_the_samples_of_each_version(suffix):
    check(mg.read(SAMPLES / f"discrete1.{suffix}"))


def test_files_after_a_spreadsheet_has_saved_them(tmp_path):
    table = (SAMPLES / "discrete1.csv").read_text().replace("time_step", "Time step (ps)")
    check(mg.read(save(tmp_path, table.replace(",", ";").replace(".", ","))))
    matrix = (SAMPLES / "discrete1.txt").read_text().replace("\t", ",").replace("2.5", "2.5,")
    check(mg.read(save(tmp_path, matrix)))


def test_a_later_version_is_refused(tmp_path):
    text = (SAMPLES / "discrete1.txt").read_text().replace("probabilities 1", "probabilities 2")
    with pytest.raises(mg.MarkovGraphError, match="version 2"):
        mg.read(save(tmp_path, text))


def test_a_given_step_overrules_the_saved_one():
    assert mg.read(SAMPLES / "discrete1.txt", time_step=7).graph["time_step"] == 7


@pytest.mark.parametrize("options", [{"format": "npy"}, {"format": "pathsample", "kT": 1}])
def test_a_format_with_no_room_says_so_and_keeps_the_mean_times(tmp_path, options):
    with pytest.warns(UserWarning, match="'time_step'"):
        mg.write(CHAIN, tmp_path / "chain", **options)
    graph = mg.read(tmp_path / "chain", **options)
    assert max(mg.mean_first_passage_time(graph, [max(graph)]).values()) == pytest.approx(10)
