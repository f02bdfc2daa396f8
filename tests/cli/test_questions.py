"""Shares, spectra, drives, laws, paths and wells, from the commands."""

import math
from pathlib import Path

import networkx as nx
import pytest

import markovgraph as mg
from tests.cli.commands import DATA

RING, LANDSCAPE = DATA / "two_ways.csv", DATA / "landscape.json"


def test_shares_times_and_frequencies(command):
    """The ring has D(s) = 3/2 − 1 / (s + 6), and its slower way has 2/3 of the control."""
    words = "diffusion", RING, "--sensitivity", "--times", "1,10", "--frequencies", "6"
    found = command.json(*words)
    shares = [row["share"] for row in found["sensitivity"]["transitions"]]
    assert shares == pytest.approx([2 / 3, 1 / 3])
    assert found["mean_square_displacement"][0] == [[pytest.approx(8 / 3 - math.expm1(-6) / 18)]]
    assert found["spectrum"]["imag"] == [[[pytest.approx(1 / 12)]]]
    assert all(text in command.text(*words) for text in ("0.6667", "26.722", "1.4166"))
    assert "one figure" in command.refusal(*words, "--plot", "both.png")


@pytest.mark.parametrize("option", ["--times", "--frequencies"])
def test_their_figures(command, option):
    command.text("diffusion", RING, option, "0.1:10:x10", "--plot", "figure.svg")
    assert ("frequency" in Path("figure.svg").read_text("utf-8")) == (option == "--frequencies")


def test_a_driven_chain(command):
    graph = nx.MultiDiGraph()
    mg.add_transition(graph, 0, 0, 3.0, 1.0, displacement=1.0)
    mg.write(graph, "motor.json")
    assert "diffusion --driven" in command.refusal("diffusion", "motor.json")
    found = command.json("diffusion", "motor.json", "--driven")
    assert (found["velocity"], found["value"]) == ([2], 2)
    assert "--times does not" in command.refusal(
        "diffusion", "motor.json", "--driven", "--times", 1
    )


def test_paths_and_the_law_of_a_passage(command):
    mean = command.json("passage", LANDSCAPE)["time"]
    words = "passage", LANDSCAPE, "--pathways", "1", "--times", f"0,{mean}"
    found = command.json(*words)
    assert sum(path["share"] for path in found["pathways"]) == pytest.approx(1)
    assert found["pathways"][0]["states"] == ["b1", "m4", "m2", "m1", "a4"]
    assert found["distribution"]["survival"] == pytest.approx([1, math.exp(-1)], rel=1e-3)
    assert "b1 → m4 → m2 → m1 → a4" in command.text(*words)
    command.text("passage", LANDSCAPE, "--plot", "law.svg")
    assert "survival" in Path("law.svg").read_text("utf-8")


def test_wells_become_a_network_that_the_commands_take(command):
    found = command.json("reduce", LANDSCAPE, "wells.json", "--metastable")
    assert [node["core"] for node in found["sets"]] == ["a1", "b1", "m1"]
    coarse, whole = (command.json("passage", name)["time"] for name in ("wells.json", LANDSCAPE))
    assert coarse == pytest.approx(whole, rel=1e-6)
    assert command.json("reduce", LANDSCAPE, "two.json", "--metastable", 2)["states"] == 2
    assert "from 1 to 12" in command.refusal("reduce", LANDSCAPE, "no.json", "--metastable", 0)


@pytest.mark.parametrize(
    ("words", "text"),
    [
        ([RING, "out.svg", "--shares"], "67%"),
        ([LANDSCAPE, "out.svg", "--metastable", "--pathways"], "path 1 (50%)"),
        ([LANDSCAPE, "out.svg", "--metastable", "--disconnectivity"], "free energy"),
    ],
)
def test_drawings(command, words, text):
    command.text("draw", *words)
    assert text in Path("out.svg").read_text("utf-8")


def test_options_that_would_do_nothing_are_refused(command):
    assert "without --pathways" in command.refusal("draw", LANDSCAPE, "a.svg", "--sources", "a1")
    assert "must end in" in command.refusal("draw", LANDSCAPE, "a.dot", "--disconnectivity")
