"""The compiled chain against the plain rate law."""

import numpy as np

from markovgraph.models.gas.kmc.chain import Chain, Engine


def assert_rates_stay_right(gas, steps=60):
    """After swaps and steps, the rates and the energy that were kept up are those of the state."""
    kinetics = gas._kinetics
    chain = Chain(Engine(kinetics), np.random.default_rng(0))
    chain.burn_in(200)
    for _ in range(3):
        before = chain.replica.energy[0] - kinetics.energies.total(chain.replica.occupant[None])[0]
        chain.walk(1, np.array([0, steps]))
        table = chain.replica.occupant[None]
        expected = kinetics.rates(table, kinetics.hops(table))
        kept = chain.replica.rate
        np.testing.assert_allclose(np.sort(kept[kept > 0]), np.sort(expected[expected > 0]), 1e-9)
        assert abs(chain.replica.energy[0] - kinetics.energies.total(table)[0] - before) < 1e-8
