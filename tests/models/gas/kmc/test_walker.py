import concurrent.futures
import math

import numpy as np
import pytest

import markovgraph as mg
from markovgraph.models import LatticeGas
from markovgraph.models.gas.kmc import steps, swaps
from tests.models.alloy.sampled import assert_walks_on, fitted, walk
from tests.models.gas.gases import REDUCED, varied
from tests.models.gas.kmc.checks import assert_rates_stay_right

GASES = varied()


@pytest.mark.parametrize("name", GASES)
def test_the_kernel_follows_the_rate_law(name):
    assert_rates_stay_right(GASES[name])


@pytest.mark.parametrize("name", ["clipped", "shifts", "wide shifts", "one vacancy", "crystal"])
def test_sums_match_the_network(name):
    assert_walks_on(GASES[name].walker(), GASES[name].network(), count=200)


def test_threads_and_processes_give_the_same_digits():
    gas, options = GASES["shifts"], {"trajectories": 64, "steps": 512, "rng": 1}
    alone = gas.transport(workers=1, **options)
    with concurrent.futures.ProcessPoolExecutor(1) as executor:
        remote = gas.transport(executor=executor, **options)
    assert alone.rows == remote.rows == gas.transport(workers=2, **options).rows


def test_a_new_lattice_compiles_nothing():
    for name in ("free", "confined", "positions"):
        walker = GASES[name].walker().of_carriers(tracing=name == "free")
        walk(walker, 1, [0, 8])
    assert len(steps.walk.signatures) == len(swaps.swap.signatures) == 1


def test_an_error_in_a_barrier_function_reaches_the_caller():
    def barrier(hop):
        return 1.0 / (4 - (hop.near_start + hop.near_end).count("A"))

    gas = LatticeGas("square", 20, {"A": 8}, barrier=barrier, pair_energies={"A-A": -3}, **REDUCED)
    with pytest.raises(ZeroDivisionError):
        mg.estimate(gas, rng=1)


def test_flickers_bring_a_warning():
    pairs = mg.models.Crystal(
        [3, 1], [[0, 0], [0.2, 0]], 2.5, rate=lambda jump, _: 1e6 if jump.length < 0.7 else 1
    )
    with pytest.warns(mg.ConvergenceWarning) as raised:
        LatticeGas(pairs, 4, {"A": 5}).transport(trajectories=4, steps=64, rng=1, time_limit=0.2)
    assert any("Flickers take nearly all" in str(warning.message) for warning in raised)


def test_forbidden_hops_never_happen():
    def barrier(hop):
        return math.inf if hop.vector[0] else 0.0

    found = LatticeGas("square", 4, {"A": 5}, barrier=barrier, **REDUCED).transport(
        precision=0.05, rng=1
    )
    value, error = found.tensor("collective")
    assert value[0, 0] == 0
    assert np.abs(value[1, 1] - 11 / 15) < 4 * error[1, 1]


def corrected_network(gas, features, weights):
    """Add the corrector's change to each edge, by counting the clusters of each state."""
    network, cell, clusters = gas.network(), gas._kinetics.cell, features._clusters
    counted = np.zeros((len(network.states), clusters.count))
    table = np.array([gas._decode(state) for state in network.states])
    for site in range(gas.sites):
        for species in range(len(gas.species)):
            for others, feature in clusters.terms.get((cell.basis(site), species), {}).items():
                held = table[:, site] == species
                for other, needed in others:
                    held &= table[:, cell.translate(other, site)] == needed
                counted[:, feature] += held / (1 + len(others))
    values = counted @ weights[: clusters.count, : math.prod(gas.shape)]
    steps = network.displacement + values[network.target] - values[network.source]
    return mg.Network.from_edges(network.source, network.target, network.rate, steps)


@pytest.mark.parametrize("name", ["function", "shifts", "one vacancy", "crystal"])
def test_a_fitted_corrector_is_unbiased_and_shrinks_the_extra_part(name):
    gas = GASES[name]
    features = gas.walker().features()[-1]
    weights = fitted(features, samples=20_000)
    network = corrected_network(gas, features, weights)
    assert_walks_on(features.corrected(weights), network, count=200)
    assert mg.diffusion(network).extra.trace() < 0.5 * mg.diffusion(gas).extra.trace()
