"""The compiled chain against the plain rate law."""

import numpy as np

from markovgraph.models.gas.kmc.chain import Chain, Engine


def assert_rates_stay_right(gas, steps=60):
    """After swaps and steps, the rates that were kept up, and the energy, are the state's."""
    kinetics = gas._kinetics
    chain = Chain(Engine(kinetics), np.random.default_rng(0))
    chain.burn_in(200)
    gaps = []
    for _ in range(3):
        chain.walk(1, np.array([0, steps]))
        table = chain.replica.occupant[None]
        expected = kinetics.rates(table, kinetics.hops(table))
        kept = chain.replica.rate
        np.testing.assert_allclose(np.sort(kept[kept > 0]), np.sort(expected[expected > 0]), 1e-9)
        gaps.append(chain.load(table[0]) - kinetics.energies.total(table)[0])
    assert np.ptp(gaps) < 1e-8
