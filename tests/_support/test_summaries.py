"""Results as text, as tables in a notebook, and as DataFrames."""

import sys
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import markovgraph as mg
from markovgraph._support.summaries import with_error


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.95, 0.0012, "0.9500 ± 0.0012"),
        (47763.17, 340, "47760 ± 340"),
        (47763.1738317652, 3.4e-9, "47763.2 ± 0.1"),
        (-1e-7, 0.00027, "0.00000 ± 0.00027"),
        (0.99996, 0.00996, "1.000 ± 0.010"),
        (6.31226e-15, 2.04e-17, "6.312e-15 ± 2.0e-17"),
        (0, 7e-13, "0 ± 7.0e-13"),
        (np.inf, 0, "inf ± 0"),
        (2.5, np.inf, "2.5 ± inf"),
    ],
)
def test_rounding(value, error, text):
    assert with_error(value, error) == text


def test_a_measurement_shows_every_digit_that_it_has():
    assert repr(mg.Measurement(0.701706066027496, 7e-14)) == "0.701706066027496 ± 7.0e-14"


@settings(derandomize=True, deadline=None)
@given(st.floats(-1e300, 1e300), st.floats(1e-300, 1e300))
def test_rounding_keeps_the_value_within_the_error_and_never_hides_it(value, error):
    shown, shown_error = map(float, with_error(value, error).split(" ± "))
    assert abs(shown - value) <= 0.51 * shown_error
    assert 0.95 * error <= shown_error <= max(1.05 * error, 1.1e-5 * abs(value))


def ring():
    graph = nx.MultiDiGraph()
    for u, v, rate in [("<a>", "b", 4.0), ("b", "c", 1.0), ("c", "<a>", 2.0)]:
        mg.add_transition(graph, u, v, rate, displacement=1.0)
    return graph


def chain():
    return mg.models.Crystal(2, [0], 2, barrier=0.5, attempt_frequency=1e13, length_unit="Å")


def sampled():
    return mg.estimate(ring(), trajectories=400, steps=64, corrector=None, rng=1)


D = 3 / (1 / 4 + 1 + 1 / 2)
RESULTS = {
    "diffusion": (lambda: mg.diffusion(ring()), "value", D),
    "drift": (lambda: mg.drift_diffusion(ring()), "value", D),
    "sensitivity": (lambda: mg.sensitivity(ring()), "share", 4 / 7),
    "flux": (lambda: mg.reactive_flux(ring(), "<a>", "b"), "net_flux", 4 / 3),
    "pathways": (lambda: mg.pathways(ring(), "<a>", "b"), "share", 6 / 7),
    "absorbing": (lambda: mg.absorbing_chain(ring(), ["<a>"]), "time", 1 / 6),
    "law": (lambda: mg.first_passage_distribution(ring(), "b", ["<a>", "c"], [0]), "density", 5),
    "trajectory": (lambda: mg.simulate(ring(), steps=99, rng=1), "time", 0),
    "arrhenius": (lambda: chain().arrhenius([300, 600]), "local_activation_energy", 0.5),
    "estimate": (sampled, "value", pytest.approx(D, rel=0.05)),
    "curve": (lambda: sampled().curve(), "lag", 1),
}


@pytest.mark.parametrize(("make", "column", "first"), RESULTS.values(), ids=RESULTS)
def test_a_result_is_a_table_and_a_dataframe(make, column, first):
    result = make()
    frame = result.to_dataframe()
    assert len(frame) == len(result.rows)
    assert frame[column][0] == pytest.approx(first)
    page = ElementTree.fromstring(f"<div>{result._repr_html_()}</div>")
    assert min(len(frame), 40) <= len(page.findall("table/tbody/tr")) <= 40
    assert "object at" not in str(result)


def test_every_class_with_rows_converts():
    classes = [getattr(module, name) for module in (mg, mg.models) for name in module.__all__]
    with_rows = [c for c in classes if "rows" in [*dir(c), *getattr(c, "__annotations__", ())]]
    assert mg.Estimate in with_rows
    assert [c for c in with_rows if not hasattr(c, "to_dataframe")] == []


def test_a_sweep_shows_what_differs_between_its_points():
    alloys = [mg.models.RandomAlloy(4, {"A": 1, "B": 4}, {"B": count}) for count in (2, 15)]
    found = mg.models.sweep(alloys, trajectories=400, steps=64, corrector=None, rng=1)
    assert str(found).split()[:6] == ["count", "A", "count", "B", "coefficient", "value"]
    assert found.to_dataframe().query("coefficient == 'B'")["value"].iloc[1] == pytest.approx(4)


def test_a_long_table_says_that_it_is_cut():
    assert "first 40 of 1,001 rows" in str(mg.simulate(ring(), steps=1000, rng=1))


def test_without_pandas_there_is_advice(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(mg.MarkovGraphError, match="pip install pandas"):
        mg.diffusion(ring()).to_dataframe()
