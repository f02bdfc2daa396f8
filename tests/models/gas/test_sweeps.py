import math
from pathlib import Path

import numpy as np
import pytest

import markovgraph as mg
from markovgraph.models import LatticeGas
from markovgraph.models.sweep_file import read_sweep

SAMPLE = Path(__file__).parents[1] / "samples" / "version2.csv"
UNITS = {"spacing": 3, "length_unit": "Å", "attempt_frequency": 1e13, "charges": {"Li": 1}}


def gases(temperatures=(400, 500, 800), fillings=(0.25, 0.5), barrier=0.3, **options):
    return [
        LatticeGas("sc", 2, filling={"Li": x}, temperature=T, barrier=barrier, **UNITS, **options)
        for x in fillings
        for T in temperatures
    ]


def test_free_particles_have_their_barrier_as_the_activation_energy():
    found = mg.models.sweep(gases(), exact=True)
    for name in ("conductivity", "collective", "tracer", "chemical"):
        assert found.activation_energy(name, filling=0.5) == pytest.approx(0.3, rel=1e-9)
    with pytest.raises(mg.MarkovGraphError, match=r"2 lines.*filling=0\.25"):
        found.activation_energy()
    with pytest.raises(mg.MarkovGraphError, match="No point has filling"):
        found.activation_energy(filling=0.9)
    with pytest.raises(mg.MarkovGraphError, match="two temperatures"):
        found.activation_energy(filling=0.5, temperature=400)


def test_the_error_of_an_activation_energy_is_its_spread():
    rng, energies = np.random.default_rng(1), []
    rows = mg.models.sweep(gases(fillings=[0.5], temperatures=[400, 800]), exact=True).rows
    for _ in range(400):
        noisy = [
            row | {"value": row["value"] * rng.normal(1, 0.02), "error": 0.02 * row["value"]}
            for row in rows
        ]
        energies.append(mg.models.Sweep(tuple(noisy), 0, True).activation_energy())
    assert np.std(energies) == pytest.approx(np.mean([e.error for e in energies]), rel=0.15)


def test_a_sweep_resumes_to_the_same_numbers(tmp_path):
    path, options = tmp_path / "sweep.csv", {"trajectories": 32, "steps": 256, "workers": 1}
    points = gases(temperatures=[400, 800], fillings=[0.5])
    first = mg.models.sweep(points[:1], path, rng=1, **options)
    mg.models.sweep(points, path, **options)
    whole = mg.models.sweep(points, rng=1, **options)
    assert repr(read_sweep(path)) == repr(list(whole.rows))
    assert repr(first.rows) == repr(whole.rows[:8])
    row, exact = whole.rows[0], points[0].transport(exact=True).conductivity()
    assert (row["coefficient"], row["unit"]) == ("conductivity", "S/cm")
    assert abs(row["value"] - exact) < 4 * row["error"]
    assert abs(row["zz"] - exact) < 4 * row["zz_error"]


def test_a_changed_barrier_function_is_not_resumed(tmp_path):
    def points(height):
        return gases([400], [0.5], barrier=lambda hop: height + 0.01 * hop.near_both.count("Li"))

    mg.models.sweep(points(0.3), tmp_path / "sweep.csv", exact=True)
    assert mg.models.sweep(points(0.3), tmp_path / "sweep.csv", exact=True).complete
    with pytest.raises(mg.MarkovGraphError, match="no point sc size 2, counts 4, temperature 400"):
        mg.models.sweep(points(0.4), tmp_path / "sweep.csv", exact=True)


def test_a_saved_table_of_format_2_opens_and_resumes(tmp_path):
    copy = tmp_path / "copy.csv"
    copy.write_bytes(SAMPLE.read_bytes())
    found = mg.models.sweep(gases([400, 800], [0.5]), copy, exact=True, tracers=False)
    assert copy.read_bytes() == SAMPLE.read_bytes()
    assert found.activation_energy() == pytest.approx(0.3)
    assert math.isnan(found.rows[1]["value"])  # The Haven ratio needs tracers.


def test_alloys_and_gases_do_not_mix():
    with pytest.raises(mg.MarkovGraphError, match="one of gases"):
        mg.models.sweep([*gases(), mg.models.RandomAlloy(3)])


def test_the_plots():
    from matplotlib.figure import Figure

    found = mg.models.sweep(gases(), exact=True)

    def plot(*arguments, **options):
        ax = mg.plot.sweep(found, *arguments, ax=Figure().subplots(), **options)
        return ax, [text.get_text() for text in ax.get_legend().get_texts()]

    ax, legend = plot()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("1000 / T (1/K)", "σT (S K/cm)")
    assert legend[1].startswith("filling 0.5, Eₐ = 0.3")
    np.testing.assert_allclose(ax.lines[0].get_xydata()[0], [2.5, 400 * found.rows[0]["value"]])
    ax, legend = plot("haven_ratio", x="filling")
    assert (ax.get_ylabel(), legend) == ("Haven ratio", ["400 K", "500 K", "800 K"])
    assert plot(x="filling")[1][3] == "tracer D (Li), 400 K"
    with pytest.raises(mg.MarkovGraphError, match="different units"):
        plot(["tracer", "haven_ratio"])
    ax = mg.plot.configuration(gases()[0], rng=1, ax=Figure().subplots())
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["Li", "vacancy"]
