"""No wrong number without a warning, on random systems with exact answers.

``pytest -m slow -s tests/estimation/test_hard_systems.py`` runs it all, and prints a table.
The variable MARKOVGRAPH_FIRST_SEED moves it to other systems.
"""

import os

import numpy as np
import pytest

from tests.estimation.hard_systems import FAMILIES, OUT_OF_REACH, trial

FIRST_SEED = int(os.environ.get("MARKOVGRAPH_FIRST_SEED", 20_000))


def sample(family, seeds, **options):
    """Return each run's distance from the exact value in standard errors, and whether it warned."""
    trials = [trial(family, seed, **options) for seed in seeds]
    return np.array([(abs(score), bool(run.warnings)) for score, run in trials]).T


def show(name, scores, warned):
    quiet = scores[warned == 0]
    held = f"{np.mean(quiet <= 1.96):.0%} | {quiet.max():.1f}" if len(quiet) else " | "
    print(f"| {name} | {len(scores)} | {warned.mean():.0%} | {held} |", flush=True)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_quick_sample_is_right_or_warns(family):
    score, run = trial(family, 2, precision=0.1, time_limit=None)
    assert run.warnings or abs(score) < 4
    assert not run.warnings or "order" in family or "short runs" in family


@pytest.mark.parametrize("family", OUT_OF_REACH)
def test_a_run_that_is_far_too_short_says_so(family):
    scores, warned = sample(family, range(2), trajectories=128, steps=64, precision=None)
    assert np.all(scores[warned == 0] < 4)


@pytest.mark.slow
def test_the_error_bars_hold():
    results = []
    for family in FAMILIES:
        count = 12 if family.startswith(("gases", "ordered")) else 30  # They take the longest.
        results.append(sample(family, range(FIRST_SEED, FIRST_SEED + count)))
        show(family, *results[-1])
    scores, warned = np.hstack(results)
    show("all", scores, warned)
    quiet = scores[warned == 0]
    assert len(scores) >= 400
    assert quiet.max() < 5
    assert 0.92 <= np.mean(quiet <= 1.96) <= 0.98
    assert np.sum(quiet <= 1.96) >= 0.8 * len(scores)


@pytest.mark.slow
@pytest.mark.parametrize("family", OUT_OF_REACH)
def test_systems_out_of_reach_are_right_or_warn(family):
    seeds = range(FIRST_SEED, FIRST_SEED + 20)
    scores, warned = sample(family, seeds, trajectories=256, steps=256, precision=None)
    show(family, scores, warned)
    assert np.all(scores[warned == 0] < 5)
