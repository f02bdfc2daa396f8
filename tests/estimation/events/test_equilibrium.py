"""Runs that start in the wrong law give the right D, or a warning that says what to do."""

import re
import warnings

import networkx as nx
import numpy as np
import pytest

import markovgraph as mg
from tests.estimation.events.summed_runs import LAWS, summed_runs

RIGHT = 5.5


def two_modes(switching):
    """The walker hops at the rate 1 in one mode and 10 in the other, for half of the time each."""
    graph = nx.MultiDiGraph()
    for mode, rate in enumerate([1, 10]):
        mg.add_transition(graph, mode, mode, rate, rate, displacement=1)
    mg.add_transition(graph, 0, 1, switching, switching, displacement=0)
    return graph


def agrees(run, precision):
    found = run.coefficient()
    return abs(found.value - RIGHT) < 4 * found.error < 4 * precision * RIGHT


@pytest.mark.parametrize("law", LAWS)
def test_short_runs_lose_their_start_only_if_it_is_wrong(law):
    run = mg.estimate_from_events(summed_runs(two_modes(0.1), law, 400, 256, 1))
    assert agrees(run, 0.06)
    assert ("steps of each run" in run.choices["start"]) == (law != "jump-chain")


def test_runs_of_a_few_relaxation_times_are_right_or_warned_of():
    with warnings.catch_warnings(action="ignore"):
        for seed in range(20):
            run = mg.estimate_from_events(summed_runs(two_modes(0.1), "boltzmann", 400, 128, seed))
            assert agrees(run, 0.06) or "start='boltzmann'" in run.warnings[0]
            run = mg.estimate_from_events(summed_runs(two_modes(0.1), "jump-chain", 400, 128, seed))
            assert agrees(run, 0.06)
            assert not run.warnings


@pytest.mark.parametrize(
    ("switching", "law", "words"),
    [
        (0.02, "boltzmann", "do not start in equilibrium.*holding time.*start='boltzmann'"),
        (0.002, "one state", "do not start in equilibrium.*burn_in="),
        (1e-9, "boltzmann", "too short to forget.*start='boltzmann'"),
    ],
)
def test_runs_that_cannot_settle_are_warned_of(switching, law, words):
    with pytest.warns(mg.ConvergenceWarning) as caught:
        run = mg.estimate_from_events(summed_runs(two_modes(switching), law, 400, 128, 1))
    assert not agrees(run, 1)
    assert re.search(words, str(caught[0].message))


@pytest.mark.parametrize("law", LAWS[:2])
@pytest.mark.parametrize(("switching", "burn_in"), [(0.02, 0), (1e-9, 5)])
def test_a_stated_law_is_right_at_any_length(law, switching, burn_in):
    rows = summed_runs(two_modes(switching), law, 3000, 70, 1)
    run = mg.estimate_from_events(rows, start=law, burn_in=burn_in)
    assert agrees(run, 0.04)
    assert run.mean_holding_time == pytest.approx(1 / (11 + switching), rel=0.12)


@pytest.mark.parametrize(("runs", "switching"), [(1, 2e-4), (8, 1e-9)])
def test_long_runs_that_seldom_switch_are_warned_of(runs, switching):
    rows = summed_runs(two_modes(switching), "boltzmann", runs, 2**18 // runs, 1)
    with warnings.catch_warnings(action="ignore"):
        assert "too short for its slowest changes" in mg.estimate_from_events(rows).warnings[0]


def test_a_long_first_wait_does_not_swallow_the_rest():
    rows = summed_runs(two_modes(3), "jump-chain", 100, 512, 1)
    plain = mg.estimate_from_events(rows, burn_in=64, steps=64)
    rows[::512, 1:4] *= 1e-18
    run = mg.estimate_from_events(rows, steps=64)
    assert run.matrix == pytest.approx(plain.matrix, rel=0.01)


def test_an_odd_length_on_an_alternating_lattice_is_no_trend():
    ring = nx.MultiDiGraph()
    for site in (0, 1):
        mg.add_transition(ring, site, 1 - site, *[[1, 4], [4, 1]][site], displacement=1)
    run = mg.estimate_from_events(summed_runs(ring, "one state", 100, 101, 1))
    assert run.choices["start"] == "as logged"
    assert run.coefficient().value == pytest.approx(1.6)


def test_rare_traps_are_no_trend():
    graph = two_modes(3)
    mg.add_transition(graph, 0, "trap", 0.01, 0.01, displacement=0)
    with warnings.catch_warnings(action="ignore"):
        logs = (summed_runs(graph, "jump-chain", 300, 128, seed) for seed in range(20))
        assert {mg.estimate_from_events(log).choices["start"] for log in logs} == {"as logged"}


MOVES = np.random.default_rng(1).choice([-1.0, 1.0], 5000)


@pytest.mark.parametrize("count", [20, 5000])
@pytest.mark.parametrize(
    "step",
    [
        lambda d: ([1.0], [d], 0),
        lambda d: ([0, 0.3], [(0, 1), (d, 0)], 1),
        lambda d: (0.3, float(f"{0.3 * d / 7:.5g}"), float(f"{0.3 / 49:.5g}"), d / 7),
    ],
    ids=["one candidate", "padded", "rounded sums"],
)
def test_a_log_of_the_executed_events_is_refused(step, count):
    with pytest.raises(mg.MarkovGraphError, match=r"only the executed events.*Σk·d⊗d"):
        mg.estimate_from_events(map(step, MOVES[:count]))


def test_a_dimer_has_no_choice_either_and_is_not_refused():
    with warnings.catch_warnings(action="ignore"):
        run = mg.estimate_from_events(([2.0], [(-1) ** step], 0) for step in range(5000))
    assert run.coefficient().value == 0


def test_the_executed_event_beside_the_true_total_rate_is_negative_aloud():
    rows = np.column_stack([np.full(5000, 1.2), MOVES, MOVES**2, MOVES])
    with pytest.warns(mg.ConvergenceWarning):
        run = mg.estimate_from_events(np.vstack([rows, rows[::-1] * [1, -1, 1, -1]] * 4))
    assert run.coefficient().value < 0
    assert "do not fit the stated rates" in run.warnings[0]
    assert any("is negative" in warning for warning in run.warnings)
