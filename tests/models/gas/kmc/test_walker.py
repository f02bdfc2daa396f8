import concurrent.futures
import math
import pickle

import numpy as np
import pytest

import markovgraph as mg
from markovgraph.models import Crystal, LatticeGas
from markovgraph.models.gas.enumeration import folded_network
from markovgraph.models.gas.kmc import fields, steps, swaps
from tests.models.alloy.sampled import NEVER, assert_mean, fitted, outer
from tests.models.gas.gases import REDUCED, crowded, in_line, two_kinds, varied
from tests.models.gas.kmc.checks import assert_rates_stay_right

GASES = varied()
PAIRS = {"pair_energies": {"A-A": [0.7, 0.2], "A-B": -0.4}, **REDUCED}
LARGER = {
    "fcc": LatticeGas(
        "fcc", 5, {"A": 40, "B": 30}, barrier_shifts={"A-B": 0.2}, barrier=1, **PAIRS
    ),
    "hcp": LatticeGas("hcp", (4, 4, 3), {"A": 80, "B": 15}, barrier=crowded, **PAIRS),
    "rarely positions": LatticeGas("square", 64, {"A": 60, "B": 40}, barrier=in_line, **REDUCED),
    "chain": LatticeGas(Crystal(1, [0], 2, rate=1), 12, {"A": 4, "B": 2}, **PAIRS),
    "stiff": LatticeGas("square", 4, {"A": 5}, barrier=30, pair_energies={"A-A": -25}, **REDUCED),
}


@pytest.mark.parametrize("name", [*GASES, *LARGER])
def test_compiled_rates_are_the_models(name):
    assert_rates_stay_right((GASES | LARGER)[name], steps=20)


def test_nothing_is_compiled_twice():
    for gas in (GASES["free"], GASES["function"], LARGER["fcc"], LARGER["chain"]):
        copy = pickle.loads(pickle.dumps(gas.walker().with_tracers()))
        list(copy.replica(10, 1, np.array([0, 2]), np.random.default_rng(0), NEVER))
    assert [len(kernel.signatures) for kernel in (steps.walk, swaps.swap, fields.fill)] == [1] * 3


def replica_means(walker, length, replicas=60, count=100):
    """Return the standard and the conditioned D_ℓ·2ℓτ̄ of each replica, and its time."""
    rng, rows = np.random.default_rng(0), []
    for _ in range(replicas):
        [trace] = walker.replica(walker.burn_in, count, np.array([0, 1, length]), rng, NEVER)
        paths = trace.paths
        moved = outer(paths.displacement[:, 2])
        drifted = outer(paths.drift[:, 2] - paths.drift[:, 1])
        for first, displacement, drift in trace.tracers:
            own = slice(first, first + drift.shape[-1])
            moved[:, own, own] = outer(displacement[:, :, 2]).mean(axis=1)
            drifted[:, own, own] = outer(drift[:, :, 2] - drift[:, :, 1]).mean(axis=1)
        conditioned = paths.variance + paths.drift_square / length - drifted
        rows.append([part.mean(axis=0) for part in (moved, conditioned, paths.time)])
    return [np.array(column) for column in zip(*rows, strict=True)]


@pytest.mark.parametrize("name", ["clipped", "shifts", "one vacancy", "crystal", "confined"])
def test_both_estimators_give_the_exact_curves(name, length=12):
    gas = GASES[name]
    *estimates, time = replica_means(gas.walker().with_tracers(), length)
    network, width, dims = gas.network(), math.prod(gas.shape), gas.shape[1]
    exact = mg.diffusion(network)
    scale = 2 * length * exact.mean_holding_time
    tracer = mg.diffusion_curve(folded_network(gas._kinetics, 0, 1e6), [length])[0]
    assert_mean(time / length, exact.mean_holding_time)
    for found in estimates:
        assert_mean(found[:, :width, :width] / scale, mg.diffusion_curve(network, [length])[0])
        assert_mean(found[:, width : width + dims, width : width + dims] / scale, tracer)
        assert_mean(found[:, 2 * width :, 2 * width :] / scale, exact.uncorrelated)


def test_offsets_of_the_sites_shrink_the_extra_part():
    walker = GASES["crystal"].walker()
    features = walker.features()[0]
    corrected = features.corrected(fitted(features, samples=20_000))
    plain, better = (replica_means(w, 64, 20, 50)[1][:, 0, 0] for w in (walker, corrected))
    assert better.std() < plain.std() / 2


def test_a_seed_repeats_on_threads_and_executors():
    gas, options = GASES["function"], {"precision": 0.03, "rng": 5}
    alone = gas.transport(workers=1, **options).tracer()
    assert gas.transport(workers=2, **options).tracer() == alone
    with concurrent.futures.ThreadPoolExecutor(2) as executor:
        assert gas.transport(executor=executor, **options).tracer() == alone


def test_a_function_of_counts_is_called_once_for_each():
    calls = []

    def barrier(hop):
        calls.append(hop)
        return 1 + 0.1 * sum(occupant == "B" for occupant in hop.near_both)

    gas = LatticeGas("fcc", 5, {"A": 60, "B": 60}, barrier=barrier, **REDUCED)
    calls.clear()
    mg.estimate(gas, trajectories=32, steps=512, precision=0.5, rng=1, workers=1)
    lengths = len({jump.length for jump in gas.crystal.jumps})
    assert len(calls) <= 2 * 2 * math.comb(6, 2) * lengths


def test_an_error_in_a_function_comes_out_of_the_kernel():
    def barrier(hop):
        return 1.0 + (hop.near_start.count("A") == 3)

    gas = LatticeGas(
        "square", 100, {"A": 60}, barrier=barrier, pair_energies={"A-A": -6}, **REDUCED
    )
    with pytest.raises(mg.NotReversibleError, match=r"near_start=\('A', 'A', 'A'\)"):
        mg.estimate(gas, rng=1)


def test_flickers_bring_a_warning():
    def walker(temperature):
        return LatticeGas(two_kinds(temperature=temperature), 4, {"A": 4}).walker()

    assert not walker(1).doubts
    assert "Flickers take nearly all the steps" in walker(0.15).doubts[0]
