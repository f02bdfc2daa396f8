"""A fault in a user's function is told in a few words, with its line."""

import math
import sys

import numba
import numpy as np
import pytest

import markovgraph as mg
from tests.sampling import repton
from tests.sampling.repton import array_repton


def level(state, parameters, out):
    out[0] = out[1] = 1.0


def hop(state, event, parameters):
    state[0] += 1 - 2 * event


def uncompilable(state, parameters, out):
    out[0] = 1.0
    out[1] = sys.getsizeof(state)  # at fault


def weight(x):
    return x.energy  # at fault


def bad_helper(state, parameters, out):
    out[0] = out[1] = weight(state[0])


def bad_statement(state, parameters, out):
    out[0] = 1.0
    import os  # noqa: F401  # at fault


def negative(state, parameters, out):
    out[0] = 1.0
    out[1] = 1.0 if state[0] < 3 else -2.0  # at fault
    out[0] = 1.0


@numba.njit
def not_a_number(state, parameters, out):
    out[0] = out[1] = 1.0
    out *= math.nan if state[0] == 2 else 1.0  # at fault


@numba.njit
def fill(out, count):
    for event in range(count):
        out[event] = 1.0  # at fault


def too_many(state, parameters, out):
    fill(out, 3)


def off_the_state(state, event, parameters):
    state[0] += 1 - 2 * event
    state[event] += 0  # at fault


def long_slice(state, parameters, out):
    out[:] = parameters[:0]  # at fault


def misspelt(state, parameters, out):
    out[0] = 1.0
    out[1] = barier  # noqa: F821  # at fault


def returns_the_state(state, event, parameters):  # at fault
    return (state[0] + 1 - 2 * event,)


def writes_parameters(state, parameters, out):
    parameters[0] = 2.0  # at fault


@pytest.mark.parametrize(
    ("rates", "apply", "words"),
    [
        (uncompilable, hop, "cannot compile uncompilable: .*getsizeof"),
        (bad_helper, hop, "cannot compile bad_helper: .*energy"),
        (bad_statement, hop, "cannot compile bad_statement"),
        (writes_parameters, hop, "read-only"),
        (negative, hop, r"event 1 is -2 in the state \(3,\)"),
        (not_a_number, hop, r"is nan in the state \(2,\)"),
        (too_many, hop, "past the end .* index 2 .* 2 events"),
        (long_slice, hop, "past the end .* shape"),
        (misspelt, hop, "'barier' is not defined"),
        (level, returns_the_state, "in place"),
        (level, off_the_state, "past the end .* for event 1"),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_the_error_names_the_line(rates, apply, words):
    with pytest.raises(mg.MarkovGraphError, match=words) as caught:
        mg.estimate(mg.ArrayModel([0], rates, apply, [1, -1], np.ones(1)), rng=1)
    first, quoted = str(caught.value).splitlines()
    assert first.startswith(f"{__file__}, line ")
    assert quoted.endswith("# at fault")
    assert len(first) < len(__file__) + 450


def far_fault(state, parameters, out):
    out[0] = out[1] = 1.0
    if abs(state[0]) > 300:
        out[1] = parameters


@pytest.mark.parametrize("rate", [-0.5, math.nan, math.inf])
def test_a_bad_rate_is_caught_long_after_the_checks(rate):
    with pytest.raises(mg.MarkovGraphError, match=r"301,\)(.|\n)*out\[1\] = parameters"):
        mg.estimate(mg.ArrayModel([0], far_fault, hop, [1, -1], rate), steps=10**6, rng=1)


def test_an_update_that_misses_a_rate_is_refused():
    update = numba.njit(repton.update)

    def forgetful(links, event, parameters, out, changed):
        return update(links, event, parameters, out, changed) - 1

    with pytest.raises(mg.MarkovGraphError, match="forgetful leaves the rate of event"):
        mg.estimate(array_repton(10, update=forgetful))


def gas_rates(occupied, share, out):
    """Neighbours repel. Only with `share` = 1 does the rate follow from an energy."""
    n = len(occupied)
    for event in range(2 * n):
        site, step = event // 2, 1 - 2 * (event % 2)
        if occupied[site] and not occupied[(site + step) % n]:
            behind, ahead = occupied[(site - step) % n], occupied[(site + 2 * step) % n]
            out[event] = math.exp((behind - ahead) / 2) * (share if behind and step > 0 else 1.0)


def gas_hop(occupied, event, share):
    site = event // 2
    occupied[site], occupied[(site + 1 - 2 * (event % 2)) % len(occupied)] = 0, 1


def test_a_local_breach_of_balance_is_found_in_a_large_system():
    start = np.random.default_rng(1).integers(2, size=1000)
    with pytest.raises(mg.NotReversibleError, match="worst cycle"):
        mg.estimate(mg.ArrayModel(start, gas_rates, gas_hop, [1, -1] * 1000, 1.1))


def test_other_faults_of_the_chain():
    with pytest.raises(mg.NotReversibleError, match=r"\(0,\)"):
        mg.estimate(mg.ArrayModel([0], level, hop, [1, 1], np.ones(1)))

    def unseeded(state, parameters, rng):
        state[0] = np.random.random() * 1e9

    with pytest.raises(mg.MarkovGraphError, match="two states for one seed"):
        mg.estimate(mg.ArrayModel([0], level, hop, [1, -1], np.ones(1), equilibrium=unseeded))

    def returns(state, parameters, out):
        out = np.ones(2)  # noqa: F841

    with pytest.raises(mg.MarkovGraphError, match="write the rates into `out`"):
        mg.estimate(mg.ArrayModel([0], returns, hop, [1, -1], np.ones(1)))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"start": 0}, "start is 0"),
        ({"start": ["a"]}, "Give an array"),
        ({"rates": print}, "Give a plain function rates"),
        ({"apply": weight}, r"cannot be called as apply\(state, event, parameters\)"),
        ({"displacements": []}, "for each event"),
        ({"displacements": [1, math.nan]}, "event 1 is nan"),
        ({"parameters": {"J": 1.0}}, "named tuple"),
        ({"features": level}, "feature_count"),
        ({"slow": [1]}, "all 2 events"),
        ({"species": ["A", "B"]}, "needs 1 different"),
        ({"burn_in": -1}, "whole number"),
    ],
)
def test_bad_arguments(change, words):
    arguments = {"start": [0], "rates": level, "apply": hop, "displacements": [1, -1]}
    with pytest.raises(mg.MarkovGraphError, match=words):
        mg.ArrayModel(**arguments | change)


def toggle(state, event, parameters):
    state[0] = 1 - state[0]


def test_missing_parameters_are_named_after_the_function_has_compiled_with_some():
    def rates(state, parameters, out):
        out[:] = np.exp(-parameters)

    assert mg.ArrayModel([0], rates, toggle, [1, -1], parameters=1.0).transitions((0,))
    with pytest.raises(mg.MarkovGraphError, match="No parameters= was given"):
        mg.diffusion(mg.ArrayModel([0], rates, toggle, [1, -1]))


def test_an_exact_solve_says_that_rates_go_into_out():
    def rates(state, parameters, out):
        return out + 1

    with pytest.raises(mg.MarkovGraphError, match="Every rate is 0 in the start"):
        mg.diffusion(mg.ArrayModel([0], rates, toggle, [1, -1]))
