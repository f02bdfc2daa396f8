"""Default estimates of the random alloy against values computed elsewhere."""

import math

import numpy as np
import pytest

import markovgraph as mg
from markovgraph.models import RandomAlloy
from tests.models.alloy.sampled import reference_alloy
from tests.reference import ALLOY_EXACT, ALLOY_SAMPLED


@pytest.mark.parametrize("row", ALLOY_EXACT)
def test_exact_rows_by_kps(row):
    alloy = reference_alloy(row)
    run = mg.estimate(alloy, method="kps", precision=0.02, rng=1)
    for (i, j), exact in np.ndenumerate(row["matrix"]):
        found = run.coefficient(i, j)
        assert abs(found.value - exact) < 4 * found.error + 1e-9 * exact


@pytest.mark.parametrize("precision", [0.03, pytest.param(0.005, marks=pytest.mark.slow)])
@pytest.mark.parametrize("row", ALLOY_SAMPLED, ids=lambda row: f"{row['size']}-{row['n_B']}")
def test_sampled_rows_by_kps(row, precision):
    alloy = RandomAlloy(row["size"], counts={"B": row["n_B"]})
    found = mg.estimate(alloy, method="kps", precision=precision, rng=1).coefficient("B")
    score = (found.value - row["D_BB"]) / math.hypot(found.error, row["error"])
    print(f"\n{row}: {found}, which is {score:+.1f} standard errors away")
    assert abs(score) < 4


@pytest.mark.filterwarnings("ignore:The slope of D.B. has not levelled off in 200 steps")
def test_the_default_run_is_free_of_the_bias_of_the_papers_protocol():
    alloy = RandomAlloy(counts={"B": 26})
    best = mg.estimate(alloy, precision=0.005, rng=1).coefficient("B")
    paper = mg.estimate(alloy, trajectories=80_000, steps=200, corrector=None, rng=1)
    optimal = paper.coefficient("B").optimal
    assert abs(best.value - 0.1325) < 4 * math.hypot(best.error, 0.0002)
    assert abs(optimal - 0.1380) < 4 * optimal.error
    assert optimal - best.value > 4 * math.hypot(best.error, optimal.error)


def test_the_parts_are_whole_where_the_winding_term_is_sampled_separately():
    alloy = RandomAlloy(4, counts={"B": 3})
    run = mg.estimate(alloy, precision=0.02, corrector=None, rng=1)
    assert "paths that wind round the cell" in run.choices
    graph = mg.build_network(alloy)
    walked = mg.eliminate(mg.insert_saddles(graph, alloy.is_slow), graph, keep_flickers=True)
    exact, found = mg.diffusion(walked), run.coefficient("B")
    intra, extra = (part[2:, 2:].trace() / 2 for part in (exact.intra, exact.extra))
    at_length = mg.diffusion_curve(walked, [run.steps])[0, 2:, 2:].trace() / 2
    pairs = [(found.intra, intra), (found.extra, extra), (found.correlation_ratio, intra / extra)]
    pairs += [(part, at_length) for part in (found.standard, found.conditioned, found.optimal)]
    for measured, expected in pairs:
        assert abs(measured - expected) < 4 * measured.error < expected


@pytest.mark.parametrize(
    ("rate", "solutes", "method"),
    [(1, 77, "kmc"), (4, 77, "kmc"), (1e5, 77, "kps"), (1e-5, 200, "kps"), (1e5, 230, "kmc")],
)
def test_auto_takes_kps_for_deep_traps_only(rate, solutes, method):
    assert RandomAlloy(16, {"A": 1, "B": rate}, {"B": solutes}).walker("auto").method == method
