"""A check of the compiled rates against the gas's own `transitions`."""

import numpy as np

from markovgraph.models.gas.kmc.chain import Chain


def assert_rates_stay_right(gas, steps=40):
    """Follow one path a step at a time, then again in one go with rates that are only updated."""
    engine = gas.walker().engine
    stepped, whole = (Chain(engine, np.random.default_rng(3)) for _ in range(2))
    time, drift = 0.0, np.zeros(gas.shape)
    for _ in range(steps):
        hops = gas.transitions(gas._encode(stepped.replica.occupant))
        total = sum(hop.rate for hop in hops)
        time += 1 / total
        drift += sum(hop.rate * hop.displacement for hop in hops) / total
        stepped.walk(1, np.array([0, 1]))
    before = gas.energy(gas._encode(whole.replica.occupant)), whole.replica.energy[0]
    sums, _ = whole.walk(1, np.array([0, steps]))
    assert (whole.replica.occupant == stepped.replica.occupant).all()
    species, dims = gas.shape
    np.testing.assert_allclose(sums.monitors[0, -1, 0], time, rtol=1e-9)
    np.testing.assert_allclose(
        sums.collective[0, -1, species : 2 * species, :dims], drift, atol=1e-7
    )
    change = gas.energy(gas._encode(whole.replica.occupant)) - before[0]
    kT = gas.boltzmann * (gas.temperature or 0)
    np.testing.assert_allclose(kT * (whole.replica.energy[0] - before[1]), change, atol=1e-9)
