"""The commands that sample: alloy, estimate, and the models that they can run."""

from pathlib import Path

import pytest

import markovgraph as mg
from markovgraph.models.sweep_file import read_sweep
from tests.cli.commands import DATA, SMALL_ALLOY, strict_json
from tests.io.events import standalone_kmc as kmc
from tests.reference import ALLOY_EXACT, ALLOY_SAMPLED

QUICK = ["--trajectories", "64", "--steps", "4", "--corrector", "none", "--seed", "1"]


def test_the_papers_case_is_the_default(command):
    result = command.json("alloy", "--seed", 1, "--precision", "5%", "--workers", 1)
    assert (result["method"], result["size"], result["seed"]) == ("kps", [16, 16], 1)
    assert (result["rates"], result["counts"]) == ({"A": 1, "B": 1e5}, {"A": 178, "B": 77})
    assert list(result["coefficients"]) == ["A", "B", "A,B", "A+B"]
    solute, reference = result["coefficients"]["B"], ALLOY_SAMPLED[3]
    assert abs(solute["value"] - reference["D_BB"]) < 4 * (solute["error"] + reference["error"])


def test_alloy_gives_the_librarys_numbers(command):
    result = command.json(*SMALL_ALLOY, "--solutes", 2, "--seed", 7, "--plot", "lag.png")
    alloy = mg.models.RandomAlloy(4, {"A": 1, "B": 4}, {"B": 2})
    expected = mg.estimate(alloy, method="kmc", rng=7, workers=1)
    solute = result["coefficients"]["B"]
    assert result["matrix"] == expected.matrix.tolist()
    assert solute["optimal"]["error"] == expected.coefficient("B").optimal.error
    assert abs(solute["value"] - ALLOY_EXACT[1]["matrix"][1][1]) < 4 * solute["error"]
    assert str(expected.coefficient("B")) in command.text(*SMALL_ALLOY, "--solutes", 2, "--seed", 7)
    assert Path("lag.png").read_bytes().startswith(b"\x89PNG")


def test_the_first_table_adds_up_and_keeps_the_method_for_verbose(command):
    words = [*SMALL_ALLOY, "--solutes", 2, "--seed", 7]
    text, verbose = command.text(*words), command.text(*words, "--verbose")
    [row] = [line.split() for line in text.splitlines() if line.startswith("B ")]
    value, intra, extra = map(float, row[1::3])
    exact = mg.diffusion(mg.models.RandomAlloy(4, {"A": 1, "B": 4}, {"B": 2})).rows[1]
    assert (intra - extra, intra) == pytest.approx((value, exact["intra"]), rel=2e-3)
    assert "(neighbour distance)² × (unit of the rates)" in text
    assert verbose.startswith(text)
    assert ("trajectories" in text, "trajectories" in verbose) == (False, True)
    parts = command.json(*words)["coefficients"]["B"]["parts"]
    assert parts["extra"]["value"] == pytest.approx(extra, rel=0.02)


def test_a_fresh_seed_is_reported_and_repeats_the_run(command):
    first = command.json(*SMALL_ALLOY, *QUICK[:-2])
    assert command.json(*SMALL_ALLOY, *QUICK[:-2], "--seed", first["seed"]) == first


def test_a_pure_metal_gives_strict_json(command):
    result = command.json(*SMALL_ALLOY, "--solutes", 0, *QUICK)
    assert result["coefficients"]["A"]["value"] == pytest.approx(1)
    assert result["coefficients"]["A"]["correlation_ratio"]["value"] is None


@pytest.mark.parametrize(
    ("words", "counts"),
    [
        (["--solutes", "0.1:0.9:0.2"], [26, 77, 128, 179, 230]),
        (["--solutes", "1", "30%", "1.0", "2:4"], [1, 77, 255, 2, 3, 4]),
        (["--fractions", "0,1"], [0, 255]),
    ],
)
def test_counts_and_fractions(command, words, counts):
    rows = command.json("alloy", "--rates", 1, 2, "--method", "kmc", *words, *QUICK)["rows"]
    assert [row["count_B"] for row in rows if row["coefficient"] == "B"] == counts


def test_a_sweep_runs_every_combination(command):
    words = ["alloy", "--size", "4x3", "5", "--rates", "Fe=1", "Cr=1:100:x10", "Ni=2", *QUICK]
    words += ["--solutes", "1,2", "3", "--method", "kmc", "-o", "sweep.csv", "--plot", "sweep.pdf"]
    assert "12 points, seed 1, saved in sweep.csv" in command.text(*words)
    points = {
        (r["size"], r["rate_Cr"], r["count_Cr"], r["count_Ni"]) for r in read_sweep("sweep.csv")
    }
    assert points == {
        (size, rate, n, 3) for size in ("4x3", "5") for rate in (1, 10, 100) for n in (1, 2)
    }
    assert Path("sweep.pdf").read_bytes().startswith(b"%PDF")
    assert "[corrector=None method=kmc steps=4 " in command.refusal(*words, "--steps", 8)


def test_pair_energies_choose_the_interacting_alloy(command):
    result = command.json(*SMALL_ALLOY, "--energies", "B-vacancy=-0.2", "--kT", 0.5, *QUICK)
    assert result["model"].startswith("InteractingAlloy")
    assert "kT=0.5" in result["model"]


def test_doubts_are_shown_and_kept(command):
    words = [*SMALL_ALLOY, "--rates", 1, 1e5, "--solutes", 3, *QUICK, "--steps", 200]
    status, out, err = command.run(*words, "--json")
    [doubt, *_] = strict_json(out)["warnings"]
    assert (status, doubt in err) == (0, True)
    assert f"Warning: {doubt}" in " ".join(command.text(*words).split())


def test_upper_bounds_and_incomplete_results_are_marked(command):
    bound = [*SMALL_ALLOY, "--intra-only", "--seed", 1]
    assert command.json(*bound)["upper_bound"] is True
    assert all(mark in command.text(*bound) for mark in ("≤", "UPPER BOUND"))
    endless = [*SMALL_ALLOY, *QUICK, "--trajectories", "1e12", "--time-limit", 0.3]
    assert command.json(*endless)["complete"] is False
    text = command.text(*endless)
    assert "INCOMPLETE" in text
    assert "repeats this run" not in text


def test_estimate_of_a_network(command):
    path = DATA / "enzyme.json"
    found = command.json("estimate", path, "--seed", 1, "--workers", 1)["coefficients"]["all"]
    assert abs(found["value"] - mg.diffusion(mg.read(path)).coefficient()) < 4 * found["error"]


def test_estimate_of_an_event_log(command):
    Path("log.txt").write_text("".join(kmc.csv_lines(kmc.walk([10_000], 1))))
    expected = mg.estimate_from_events("log.txt", burn_in=16)
    assert (
        command.json("estimate", "log.txt", "--burn-in", 16)["matrix"] == expected.matrix.tolist()
    )
    assert "--precision does not apply" in command.refusal(
        "estimate", "log.txt", "--precision", 0.1
    )
    assert "markovgraph estimate" in command.refusal("diffusion", "log.txt")
    Path("log.txt").write_text(Path("log.txt").read_text()[:-9])
    assert "cut off in line 40001" in command.text("estimate", "log.txt")


PLUGIN = '''
print("a plugin that chatters")

class Ring:
    """A walker on a ring."""
    start = 0
    def __init__(self, rate, sites=3):
        self.rate, self.sites = rate, sites
    def transitions(self, site):
        return [((site + step) % self.sites, self.rate, step) for step in (-1, 1)]
'''


def test_plugins_are_listed_and_run(command, monkeypatch):
    Path("chatty_ring.py").write_text(PLUGIN)
    package = Path("rings-1.0.dist-info")
    package.mkdir()
    (package / "METADATA").write_text("Metadata-Version: 2.1\nName: rings\nVersion: 1.0\n")
    entries = "[markovgraph.models]\nring = chatty_ring:Ring\nbroken = absent_module:Model\n"
    (package / "entry_points.txt").write_text(entries)
    monkeypatch.syspath_prepend(Path.cwd())
    models = {model["name"]: model for model in command.json("models")["models"]}
    assert models["ring"]["parameters"][0] == {"name": "rate", "required": True, "default": None}
    assert "absent_module" in models["broken"]["error"]
    assert all(
        words in command.text("models")
        for words in ("rate=(required) sites=3", "BROKEN", "size=16")
    )
    result = command.json("estimate", "--model", "ring", "rate=2.5", *QUICK)
    assert result["matrix"] == [[pytest.approx(2.5)]]


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        (["--solutes", "300"], "holds 255 atoms"),
        (["--solutes", "-1"], "not a whole number"),
        (["--solutes", "2.5"], "not a whole number"),
        (["--fractions", "1.5"], "from 0 to 1"),
        (["--solutes", "9:1"], "not a rising range"),
        (["--solutes", "0:1:1e-9"], "Lengthen its step"),
        (["--rates", "1", "2", "3"], "one for each solute"),
        (["--rates", "1", "--solutes", "3"], "one for each solute"),
        (["--rates", "B=1", "2"], "name of its own"),
        (["--rates", "1", "-2"], "rate of 'B' is -2"),
        (["--size", "big"], "not a finite number"),
        (["--size", "4x4x4"], "size"),
        (["--lattice", "cubical"], "fcc"),
        (["--kT", "1"], "--energies"),
        (["--coefficient", "C"], "Unknown species 'C'"),
        (["--output", "absent/sweep.csv"], "does not exist"),
    ],
)
def test_mistakes_get_advice(command, words, advice):
    assert advice in command.refusal("alloy", *words)
