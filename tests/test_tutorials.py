"""Each tutorial runs in a scratch folder, and says what its prose says."""

import math
import re
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

import markovgraph as mg
from tests.reference import FIVE_FREQUENCY, REPTON

FOLDER = Path(__file__).parents[1] / "tutorials"
SCRIPTS = sorted(FOLDER.glob("*.py"))


@pytest.fixture
def run(tmp_path, monkeypatch):
    def run_tutorial(name, files):
        names = runpy.run_path(str(FOLDER / name), run_name="__main__")
        assert sorted(path.name for path in tmp_path.iterdir()) == sorted(files)
        return names

    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    yield run_tutorial
    pyplot.close("all")


def agrees(sampled, exact):
    return abs(sampled.value - exact) < 4 * sampled.error < 0.3 * exact


def test_diffusion(run):
    found = run("01_diffusion.py", ["cell.png", "lags.png"])
    assert found["exact"].matrix == pytest.approx(np.diag([0.6, 2]))
    assert abs(found["sampled"].matrix[0, 0] - 0.6) <= 4 * found["sampled"].error[0, 0] + 1e-12


def test_reduction(run):
    physical, augmented, reduced = run("02_reduction.py", ["reduction.png"])["results"].values()
    assert augmented.matrix == pytest.approx(physical.matrix)
    assert reduced.matrix == pytest.approx(physical.matrix)
    assert reduced.mean_holding_time > 30 * physical.mean_holding_time


def test_random_alloy(run):
    found = run("03_random_alloy.py", ["configuration.png", "conditioning.png"])
    slow, fast = (found["run"].coefficient(species) for species in "AB")
    assert slow.variance_reduction > fast.variance_reduction > 1
    assert agrees(found["sampled"], 0.2128510316)


def test_own_model(run):
    found = run("04_own_model.py", ["repton.png"])
    plain, runs = found["plain"], found["runs"]
    assert [found["exact"][n] for n in (3, 8)] == pytest.approx([1 / 9, REPTON[8]])
    assert agrees(plain.coefficient(), REPTON[8])
    assert all(agrees(runs[n].coefficient(), REPTON[n]) for n in runs)
    assert runs[8].trajectories * runs[8].steps < plain.trajectories * plain.steps / 3


def test_the_plugin_runs_by_the_commands_given(tmp_path):
    text = (FOLDER / "04_own_model.py").read_text(encoding="utf-8")
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", re.sub("(?m)^# ?", "", text), re.DOTALL))
    ((group, points),) = tomllib.loads(blocks["toml"])["project"]["entry-points"].items()
    (tmp_path / "repton.py").write_text(text.split("# %%")[2], encoding="utf-8")
    installed = tmp_path / "repton-1.0.dist-info"
    installed.mkdir()
    (installed / "METADATA").write_text("Name: repton\nVersion: 1.0\n")
    listing = "".join(f"{name} = {place}\n" for name, place in points.items())
    (installed / "entry_points.txt").write_text(f"[{group}]\n{listing}")
    models, estimate = (
        subprocess.check_output(
            [sys.executable, "-m", *line.split()], cwd=tmp_path, encoding="utf-8"
        )
        for line in blocks["sh"].splitlines()
    )
    assert "A polymer that snakes" in models
    assert re.search(r"0\.0\d+", estimate)


def test_own_kmc(run):
    found = run("05_own_kmc.py", ["sums.npy", "sums.png"])
    recorded, built_in = found["recorded"], found["built_in"]
    assert abs(recorded.value - built_in.value) < 4 * math.hypot(recorded.error, built_in.error)
    assert recorded.variance_reduction > 30
    assert found["logged"].coefficient().value == pytest.approx(recorded.value)


def test_carbon_in_iron(run):
    found = run("06_carbon_in_iron.py", ["sites.png", "arrhenius.png"])
    assert found["law"].activation_energy == pytest.approx(0.816)
    assert found["law"].prefactor == pytest.approx(2.8553e-10**2 * 1e13 / 6, rel=1e-9)
    assert np.ptp(found["along"].local_activation_energy) > 0.01


def test_first_passage(run):
    found = run(
        "07_first_passage.py", ["committor.png", "paths.png", "disconnectivity.png", "law.png"]
    )
    assert agrees(found["mean"], found["times"][0.02])
    assert found["committor"][0, 4] == pytest.approx(0.5)
    assert found["flux"].rate * found["times"][0.02] == pytest.approx(1)
    assert not math.isclose(found["ordinary"], found["times"][0.01], rel_tol=0.5)
    assert sorted(map(sorted, found["wells"])) == np.arange(40).reshape(4, 10).tolist()
    peaks = np.diff(np.sign(np.diff(found["law"].times * found["law"].density))) < 0
    assert peaks.sum() >= 2


def test_hydrogen(run):
    found = run("08_hydrogen.py", ["shares.png", "dispersion.png"])
    shares = list(found["control"].transitions.values())
    assert sum(shares[: len(shares) // 10]) > 0.5
    assert found["energies"][200] > found["energies"][800]
    assert found["ratios"][1e-5] == pytest.approx(1, abs=0.01)


def test_ion_conductor(run):
    pictures = ["ions.png", "arrhenius.png", "haven.png"]
    found = run("09_ion_conductor.py", ["conductor.cif", "heated.csv", *pictures])
    haven = [row for row in found["filled"].rows if row["coefficient"] == "haven_ratio"]
    assert found["found"].haven_ratio() < 0.95 < haven[0]["value"] < 1 + 4 * haven[0]["error"]
    assert np.ptp(found["value"].diagonal()) < 6 * found["error"].max()
    assert found["heated"].activation_energy() > 0.35


def test_concentrated_alloy(run):
    found = run("10_concentrated_alloy.py", ["correlation.png"])
    expected = pytest.approx(FIVE_FREQUENCY["correlation_factor"], abs=2e-4)
    assert found["limit"] == expected
    assert found["manning"] == expected


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_each_is_tested_and_listed_and_uses_public_names_only(script):
    text = script.read_text(encoding="utf-8")
    assert text.startswith("# %% [markdown]\n# # ")
    assert f"test_{script.stem[3:]}" in globals()
    assert f"({script.name})" in (FOLDER / "README.md").read_text(encoding="utf-8")
    assert not re.search(r"(from|import) markovgraph\.|from markovgraph|\._[a-z]", text)
    assert set(re.findall(r"\bmg\.(\w+)", text)) <= set(mg.__all__)
