"""The commands that work on network files."""

from pathlib import Path

import networkx as nx
import pytest

import markovgraph as mg
from tests.cli.commands import DATA
from tests.reference import ALLOY_EXACT

LATTICE, LANDSCAPE = DATA / "trap_lattice.json", DATA / "landscape.json"


def saved(edges, name="network.json", lone=(), **attributes):
    graph = nx.DiGraph(**attributes)
    graph.add_weighted_edges_from(edges, weight="rate")
    graph.add_nodes_from(lone)
    mg.write(graph, name)
    return name


@pytest.mark.parametrize("name", ["ring.json", "ring.graphml", "ring.tsv"])
def test_diffusion_in_every_format_with_displacements(command, name):
    command.text("convert", DATA / "two_ways.csv", name)
    result = command.json("diffusion", name)
    assert result["matrix"] == [[pytest.approx(4 / 3, rel=1e-14)]]
    assert result["coefficients"]["all"]["uncorrelated"] == pytest.approx(1.5)
    assert "1.333333333" in command.text("diffusion", name)


def test_diffusion_of_a_model(command):
    words = ["--model", "random-alloy", "size=3", "rates.A=1", "rates.B=100", 'counts={"B": 3}']
    found = command.json("diffusion", *words, "--plot", "lag.svg", "--coefficient", "B")
    [(_, cross), (_, solute)] = ALLOY_EXACT[0]["matrix"]
    assert found["coefficients"]["B"]["value"] == pytest.approx(solute, rel=1e-8)
    assert found["coefficients"]["A,B"]["value"] == pytest.approx(cross, rel=1e-8)
    assert "D(B)" in Path("lag.svg").read_text()


def test_pieces_are_refused_with_the_flag_that_helps(command):
    Path("pieces.csv").write_text(
        "from,to,k,k_rev,q\na,b,1,1,1\na,b,2,2,-1\nb,c,1,1,0\nx,y,1,1,0\n"
    )
    words = ["diffusion", "pieces.csv", "--observable", "q"]
    assert "To keep the largest, give --largest." in command.refusal(*words)
    assert command.json(*words, "--largest")["matrix"] == [[pytest.approx(8 / 9)]]


@pytest.mark.parametrize("name", ["m.txt", "m.npy", "m.npz", "m.mtx", "m.csv", "folder"])
def test_passage_in_every_other_format(command, name):
    path = saved([(u, v, 1) for u, v in [(0, 1), (1, 0), (1, 2), (2, 1), (2, 3), (3, 2)]])
    command.text("convert", path, "-o", name)
    first = int(name == "folder")
    assert command.json("passage", name, "--from", first, "--to", first + 3)[
        "time"
    ] == pytest.approx(6)


def test_passage_weights_the_sources_and_survives_lone_states(command):
    edges = [(0, 1, 1), (1, 0, 3), (1, 2, 1), (2, 1, 1), ("x", "y", 1), ("y", "x", 1)]
    path = saved(edges, lone=[5], A=[2], B=[0, 1, 5])
    result = command.json("passage", path, "--flux", "--relaxation", 2)
    assert result["times"] == pytest.approx(
        {"0": 5, "1": 4, "2": 0, "5": None, "x": None, "y": None}
    )
    assert result["weights"] == pytest.approx({"0": 0.75, "1": 0.25})
    assert result["time"] == pytest.approx(4.75)
    # The second moments are 48 and 38.
    assert result["variance"] == pytest.approx(0.75 * 48 + 0.25 * 38 - 4.75**2)
    assert (result["flux"], result["reverse_rate"]) == pytest.approx((0.2, 1))
    assert result["relaxation_times"] == pytest.approx([1, 0.2])
    assert result["warnings"] == ["The sources {5} have no path to the targets, and were left out."]
    assert "Warning: The sources {5}" in command.text("passage", path)
    assert command.json("passage", path, "--from", "A", "--to", "0,1")["time"] == pytest.approx(1)


def test_passage_on_chains_that_are_not_reversible(command):
    cycle = saved([(0, 1, 1), (1, 2, 2), (2, 3, 4), (3, 0, 1)], A=[3], B=[0, 1])
    result = command.json("passage", cycle)
    assert result["time"] == pytest.approx(2 / 3 * 1.75 + 1 / 3 * 0.75)
    assert result["committor"] == {"0": 0, "1": 0, "2": 1, "3": 1}
    assert command.json("passage", cycle, "--waits", "fixed")["variances"]["0"] == pytest.approx(0)
    stiff = saved([("a", "b", 1), ("b", "a", 1), ("a", "X", 1e-20), ("b", "Y", 3e-20)])
    assert command.json("passage", stiff, "--from", "a", "b", "--to", "X", "Y")[
        "time"
    ] == pytest.approx(5e19)
    uncertain = command.json("passage", stiff, "--from", "a", "--to", "X")
    assert uncertain["time"] is None
    assert "infinite" in uncertain["warnings"][0]
    rows = command.text("passage", stiff, "--to", "X", "Y").splitlines()
    assert rows[3].split() == ["a", "5e+19"]


def test_passage_from_a_database_of_energies(command):
    command.text("convert", LANDSCAPE, "database", "--to", "pathsample", "--kT", 0.1)
    assert "Give --kT" in command.refusal("passage", "database")
    expected = command.json("passage", LANDSCAPE)["time"]
    assert command.json("passage", "database", "--kT", 0.1)["time"] == pytest.approx(
        expected, rel=1e-9
    )


@pytest.mark.parametrize(
    "words",
    [
        ["--eliminate", "trap"],
        ["--eliminate", "(0, 0)", "(1,1)", "--keep-flickers"],
        ["--keep", "trap"],
        ["--slow-below", "10"],
    ],
)
def test_reduce_keeps_the_diffusion_matrix(command, words):
    counts = command.json("reduce", LATTICE, "reduced.json", *words)
    assert counts["states"] == len(mg.read("reduced.json")) != counts["before"]["states"]
    before, after = (
        command.json("diffusion", path)["matrix"][0][0] for path in (LATTICE, "reduced.json")
    )
    assert after == pytest.approx(before, rel=1e-12)


def test_reduce_keeps_the_two_sets_by_default(command):
    assert command.json("reduce", LANDSCAPE, "-o", "reduced.json")["states"] == 8
    before, after = (
        command.json("passage", path, "--from", "b1") for path in (LANDSCAPE, "reduced.json")
    )
    assert after["time"] == pytest.approx(before["time"], rel=1e-12)
    assert after["variance"] is None
    assert "--waits" in command.refusal("passage", "reduced.json", "--variance")


def test_draw(command):
    command.text("draw", LANDSCAPE, "wells.svg", "--colors", "committor", "--title", "Three wells")
    assert all(word in Path("wells.svg").read_text() for word in ("committor", "Three wells", "b4"))
    assert (
        command.json("draw", LATTICE, "-o", "near.dot", "--around", "(0, 0)", "--depth", 1)[
            "states"
        ]
        == 5
    )
    command.text("draw", LATTICE, "steps.svg", "--slow-below", 10, "--no-labels")
    assert "educed" in Path("steps.svg").read_text()
    assert command.json("draw", LATTICE, "part.png", "--max-states", 10)["warnings"]


def test_convert_says_what_is_lost_and_never_changes_its_input(command):
    assert "left out" in command.json("convert", LATTICE, "edges.csv")["warnings"][0]
    before = Path("edges.csv").read_bytes()
    assert "is the input" in command.refusal("convert", "edges.csv", "./edges.csv")
    assert Path("edges.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ([], "commands"),
        (["diffusion"], "either a FILE, or --model"),
        (["diffusion", "absent.json"], "no such file"),
        (["estimate", "absent.json"], "no such file"),
        (["diffusion", LANDSCAPE], "displacement"),
        (["diffusion", LATTICE, "--kT", "1"], "--kT has no effect"),
        (["diffusion", LATTICE, "--plot", "a.txt"], "must end in .png"),
        (["diffusion", LATTICE, "--plot", "absent/a.png"], "does not exist"),
        (["diffusion", "--model", "random-alloy"], "--max-states"),
        (["diffusion", "--model", "random-aloy"], "Did you mean 'random-alloy'"),
        (["diffusion", "--model", "random-alloy", "size"], "KEY=VALUE"),
        (["diffusion", "--model", "random-alloy", "size=3", "size=4"], "twice"),
        (["diffusion", "--model", "random-alloy", "colour=red"], "It takes size"),
        (["diffusion", "--model", "random-alloy", "--kT", "1"], "--kT does not apply"),
        (["estimate", LATTICE, "--burn-in", "5"], "--burn-in does not apply"),
        (["estimate", LATTICE, "--precision", "nan"], "not a finite number"),
        (["estimate", LATTICE, "--trajectories", "0"], "trajectories is 0"),
        (["passage", LATTICE], "--targets"),
        (["passage", LANDSCAPE, "--to", "nowhere"], "Unknown state 'nowhere'"),
        (["passage", LANDSCAPE, "--from", "a1", "--to", "A"], "overlap"),
        (["reduce", LATTICE, "out.json"], "--eliminate"),
        (["reduce", LATTICE, "--keep", "trap"], "-o reduced.json"),
        (["convert", LATTICE, "absent/out.json"], "does not exist"),
        (["draw", LATTICE, "out.bmp"], ".svg"),
        (["draw", LATTICE, "out.svg", "--colors", "committor"], "sets A and B"),
    ],
)
def test_mistakes_get_advice(command, words, advice):
    assert advice in command.refusal(*words)
    assert not list(Path().iterdir())


def test_counts_from_a_file(command):
    Path("counts.csv").write_text("980,20\n20,380\n")
    assert "--kind 'counts'" in command.json("convert", "counts.csv", "a.json")["warnings"][0]
    command.text("convert", "counts.csv", "b.csv", "--kind", "counts", "--time-step", 10)
    result = command.json("passage", "b.csv", "--sources", 0, "--targets", 1)
    assert [result["time"], result["variance"]] == pytest.approx([500, 100 * 0.98 / 0.02**2])


def test_advice_names_the_flags(command):
    assert "Raise --max-memory," in command.refusal("passage", LANDSCAPE, "--max-memory", 1e-9)
    Path("noisy.csv").write_text("from,to,rate,dx\n0,0,1.1,1\n0,0,1,-1\n")
    assert "--make-reversible" in command.refusal("diffusion", "noisy.csv")
    result = command.json("diffusion", "noisy.csv", "--make-reversible")
    assert result["matrix"] == [[pytest.approx(1.05)]]
    assert "2.38% of the flux" in result["warnings"][0]
