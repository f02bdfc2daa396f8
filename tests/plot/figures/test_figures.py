import io
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure

import markovgraph as mg
from tests.plot.pictures import network


@pytest.fixture
def ax():
    axes = Figure().add_subplot()
    yield axes
    axes.figure.savefig(io.BytesIO(), dpi=30)  # Bad text fails only when it is painted.


def line(ax, label):
    (found,) = (line for line in ax.lines if line.get_label() == label)
    return found


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def ring():
    return network(("a", "b", 1, +1), ("a", "b", 2, -1))


def test_curve_shows_the_bands_and_the_exact_values(ax):
    estimate = mg.estimate(ring(), trajectories=400, steps=32, corrector=None, rng=1, workers=1)
    assert mg.plot.curve(estimate, exact=ring(), ax=ax) is ax
    lags, (value, error) = estimate.curve().lags, estimate.curve().standard
    assert np.array_equal(line(ax, "standard").get_xydata().T, [lags, value])
    band = ax.collections[0].get_paths()[0].vertices
    assert np.ptp(band[band[:, 0] == lags[-1], 1]) == pytest.approx(2 * 1.96 * error[-1])
    assert line(ax, "exact").get_ydata()[:2] == pytest.approx([3 / 2, 4 / 3])
    assert line(ax, "exact limit").get_ydata()[0] == pytest.approx(4 / 3)
    assert line(ax, "estimated limit").get_ydata()[0] == estimate.coefficient().value


def test_a_corrected_estimate_is_set_beside_the_exact_limit_alone(ax):
    corrector = {"a": 0.0, "b": 0.3}.get
    estimate = mg.estimate(
        ring(), trajectories=400, steps=32, corrector=corrector, rng=1, workers=1
    )
    mg.plot.curve(estimate, exact=ring(), estimators=["optimal"], ax=ax)
    assert legend(ax) == ["optimal", "estimated limit", "exact limit"]


def test_the_exact_curve_of_a_species_with_an_awkward_name(ax):
    graph = network((0, 0, 1, [[1], [2]]))
    graph.graph["species"] = ["A", r"$\bad$"]
    mg.plot.curve(coefficient=r"$\bad$", exact=graph, lags=[1, 10], ax=ax)
    assert line(ax, "exact").get_xydata() == pytest.approx(np.array([[1, 4], [10, 4]]))
    assert ax.get_ylabel() == r"D($\bad$)"


def rows(sizes=("8",), fractions=(0.5, 0.0, 0.25)):
    return [
        {
            "size": size,
            "solute_fraction": fraction,
            "coefficient": name,
            "concentration": fraction if name == "B" else 1 - fraction,
            "value": 1e4 * fraction**8 if name == "B" else 1.0,
            "error": 0.01,
            "warnings": "Too short." if fraction == 0.25 else "",
        }
        for size in sizes
        for fraction in fractions
        for name in ("A", "B", "A,B")
    ]


def test_sweep_orders_its_points_and_marks_the_doubtful(ax):
    assert mg.plot.sweep(rows(), "B", per_atom=True, ax=ax) is ax
    assert legend(ax) == ["D*(B)", "in doubt"]
    expected = [[0, np.nan], [0.25, 1e4 * 0.25**7], [0.5, 1e4 * 0.5**7]]
    assert ax.lines[0].get_xydata() == pytest.approx(np.array(expected), nan_ok=True)
    hollow = [mark for mark in ax.lines if mark.get_markerfacecolor() == "white"]
    assert [x for mark in hollow for x in mark.get_xdata()] == [0.25]
    assert np.ptp(ax.collections[0].get_segments()[-1][:, 1]) == pytest.approx(2 * 1.96 * 0.02)


def test_sweep_has_a_line_for_each_size_and_species(ax):
    mg.plot.sweep(rows(["8", "16"], [0.1, 0.5]), ax=ax)
    assert legend(ax) == ["D(A), size 8", "D(A), size 16", "D(B), size 8", "D(B), size 16"]
    assert (ax.get_xlabel(), ax.get_yscale()) == ("solute fraction", "log")


def test_a_sweep_at_one_composition_goes_against_what_varies(ax):
    mg.plot.sweep(rows(["16", "8"], [0.5]), ax=ax)
    assert (ax.get_xlabel(), ax.lines[0].get_xdata().tolist()) == ("size", [8, 16])


def test_sweep_reads_its_file(ax, tmp_path):
    alloys = [
        mg.models.RandomAlloy(size=3, rates={"A": 1, "B": 2}, counts={"B": n}) for n in (2, 4)
    ]
    options = {"trajectories": 500, "steps": 40, "method": "kmc", "corrector": None}
    result = mg.models.sweep(alloys, tmp_path / "a.csv", rng=1, workers=1, **options)
    mg.plot.sweep(tmp_path / "a.csv", "A+B", ax=ax)
    values = [row["value"] for row in result.rows if row["coefficient"] == "A+B"]
    assert ax.lines[0].get_xydata().T.tolist() == [[0.25, 0.5], values]


def test_configuration_marks_the_trap_and_the_vacancy(ax):
    alloy = mg.models.RandomAlloy(size=4, rates={"A": 1, "B": 100}, counts={"B": 3})
    assert mg.plot.configuration(alloy, ".BAAABAAAAAAAABA", ax=ax) is ax
    outside, _, shaded, trapped, vacancy = ax.collections
    assert (len(outside.get_offsets()), len(trapped.get_offsets())) == (13, 2)
    assert sorted(map(tuple, shaded.get_offsets().tolist())) == [(2, 2), (2, 3), (3, 3)]
    assert vacancy.get_paths()[0].vertices[:4].mean(axis=0) == pytest.approx([2, 2])


@pytest.mark.parametrize("lattice", ["honeycomb", "fcc"])
@pytest.mark.parametrize("solutes", [0, 10])
def test_configuration_shows_every_atom_of_any_lattice(ax, lattice, solutes):
    alloy = mg.models.RandomAlloy(size=3, counts={"B": solutes}, lattice=lattice)
    mg.plot.configuration(alloy, rng=1, ax=ax)
    outside, _, _, trapped, _ = ax.collections[-5:]
    assert len(outside.get_offsets()) + len(trapped.get_offsets()) == alloy.lattice.sites - 1


def test_arrhenius_draws_each_law_through_its_points(ax):
    for barrier in (0.5, 0.8):
        crystal = mg.models.Crystal(2, [0], 2, barrier=barrier, length_unit="Å")
        assert mg.plot.arrhenius(crystal.arrhenius([250, 500, 1000]), label="$", ax=ax) is ax
    law, points = ax.lines[2:]
    assert points.get_xdata().tolist() == [4, 2, 1]
    assert np.log(law.get_xydata()) == pytest.approx(np.log(points.get_xydata()[[0, 2]]))
    assert legend(ax) == ["$: Q = 0.5 eV, D₀ = 4 Å²/s", "$: Q = 0.8 eV, D₀ = 4 Å²/s"]
    (top,) = ax.child_axes
    labels = np.array([float(text.get_text()) for text in top.get_xticklabels()])
    assert len(labels) > 3
    assert top.get_xticks() == pytest.approx(1000 / labels)


@pytest.mark.parametrize(
    ("figure", "arguments", "options", "message"),
    [
        ("curve", [], {}, "nothing to plot"),
        ("curve", [ring()], {}, "exact="),
        ("curve", [], {"exact": ring(), "estimators": ["best"]}, "Unknown estimator 'best'"),
        ("sweep", [[]], {}, "no rows"),
        ("sweep", [rows(), "C"], {}, "no coefficient 'C'"),
        ("sweep", [rows()], {"y": "eta"}, "no column 'eta'"),
        ("configuration", [ring()], {}, "not an alloy"),
        ("arrhenius", [[300, 400]], {}, "crystal.arrhenius"),
    ],
)
def test_bad_input_is_refused(ax, figure, arguments, options, message):
    with pytest.raises(mg.MarkovGraphError, match=message):
        getattr(mg.plot, figure)(*arguments, **options, ax=ax)


def test_matplotlib_and_graphviz_load_only_when_used():
    script = (
        "import sys, markovgraph.plot; assert not {'matplotlib', 'pygraphviz'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
