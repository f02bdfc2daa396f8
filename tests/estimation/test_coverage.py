"""Error bars hold: over many seeds, the 95% interval holds the exact value 95% of the time.

Run the full check, and see its table, with ``pytest -m slow -s tests/estimation``.
"""

import warnings

import numpy as np
import pytest

import markovgraph as mg
from markovgraph.estimation.statistics import analysis
from markovgraph.estimation.statistics import jackknife as statistics
from tests.estimation.systems import (
    bottleneck,
    reduced_lattice,
    rough_lattice,
    small_alloy,
    trapped_lattice,
)
from tests.reference import ALLOY_EXACT


def paper(method, trajectories, steps):
    return {"method": method, "trajectories": trajectories, "steps": steps, "corrector": None}


def graph_case(graph, **options):
    return mg.Network.from_graph(graph), None, mg.diffusion(graph).coefficient(), options


def alloy_case(size, solutes, fast, **options):
    wanted = ("square", size, solutes, [1, fast])
    rows = [
        r for r in ALLOY_EXACT if (r["lattice"], r["size"], r["counts"][1], r["rates"]) == wanted
    ]
    return small_alloy(size, solutes, fast), "B", rows[0]["matrix"][1][1], options


CASES = {
    "bipartite graph": lambda: graph_case(rough_lattice(6, 1.0), **paper("kmc", 400, 200)),
    "slow bottleneck": lambda: graph_case(bottleneck(), **paper("kmc", 400, 2000)),
    "reduced network": lambda: graph_case(reduced_lattice(), **paper("kmc", 400, 100)),
    "kMC, 4×4 alloy": lambda: alloy_case(4, 2, 4, **paper("kmc", 400, 400)),
    "kPS, 3×3 alloy": lambda: alloy_case(3, 3, 100, **paper("kps", 400, 100)),
    "bipartite graph, to 1%": lambda: graph_case(rough_lattice(6, 1.0)),
    "slow bottleneck, to 5%, no corrector": lambda: graph_case(
        bottleneck(), method="kmc", precision=0.05, corrector=None
    ),
    "kPS, trapped graph, to 1%": lambda: graph_case(trapped_lattice()),
    "kMC, 5×5 alloy, to 2%": lambda: alloy_case(5, 6, 10, method="kmc", precision=0.02),
    "kPS, 4×4 alloy that wraps, to 2%": lambda: alloy_case(4, 3, 1e5, method="kps", precision=0.02),
}
HARD_CASES = {
    "kMC, 4×4, 3 solutes": lambda: alloy_case(4, 3, 1e5, **paper("kmc", 1000, 200)),
    "kMC, 4×4, 7 solutes": lambda: alloy_case(4, 7, 1e5, **paper("kmc", 1000, 200)),
    "kPS, 5×5, 4 solutes": lambda: alloy_case(5, 4, 1e5, **paper("kps", 200, 200)),
    "kPS, 5×5, 4 solutes, defaults": lambda: alloy_case(5, 4, 1e5, method="kps", trajectories=200),
}


def repeat(case, seeds):
    """Return each run's distance from the exact value in standard errors, and whether it warned."""
    system, species, exact, options = case()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mg.ConvergenceWarning)
        runs = [mg.estimate(system, rng=seed, workers=1, **options) for seed in range(seeds)]
    found = [run.coefficient(species) for run in runs]
    scores = np.array([(c.value - exact) / c.error for c in found])
    return scores, np.array([bool(run.warnings) for run in runs])


def holds(scores):
    """The quick check: a miss rate and a spread that 95% intervals could well have given."""
    misses = np.sum(np.abs(scores) > 1.96)
    spread = np.sqrt(np.mean(scores**2))
    return misses <= 0.05 * len(scores) + 0.8 * len(scores) ** 0.5 and 0.65 < spread < 1.35


@pytest.mark.parametrize("name", CASES)
def test_quick_coverage(name):
    scores, warned = repeat(CASES[name], 40)
    assert holds(scores)
    assert warned.mean() <= 0.1


def test_the_check_catches_errors_that_are_too_small(monkeypatch):
    honest = statistics.jackknife_error
    monkeypatch.setattr(statistics, "jackknife_error", lambda deviations: honest(deviations) / 2)
    assert not holds(repeat(CASES["bipartite graph"], 40)[0])


def test_the_check_catches_an_estimator_that_keeps_its_bias(monkeypatch):
    monkeypatch.setattr(analysis.Analysis, "best", property(lambda self: self.longest))
    case = graph_case(rough_lattice(6, 1.0), **paper("kmc", 4000, 80))
    assert not holds(repeat(lambda: case, 40)[0])


@pytest.mark.parametrize("name", HARD_CASES)
def test_quick_hard_cases(name):
    scores, warned = repeat(HARD_CASES[name], 20)
    assert np.sum((np.abs(scores) > 1.96) & ~warned) <= 3


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_coverage(name):
    scores, warned = repeat(CASES[name], 400)
    covered = np.mean(np.abs(scores) <= 1.96)
    print(f"\n| {name} | {covered:.1%} | {warned.mean():.1%} |")
    assert 0.92 <= covered <= 0.98
    assert warned.mean() <= 0.02


@pytest.mark.slow
@pytest.mark.parametrize("name", HARD_CASES)
def test_hard_cases_are_right_or_warn(name):
    scores, warned = repeat(HARD_CASES[name], 400)
    safe = np.mean((np.abs(scores) <= 1.96) | warned)
    print(f"\n| {name} | {safe:.1%} | {warned.mean():.1%} |")
    assert safe >= 0.92
    assert np.all((np.abs(scores) < 5) | warned)
