"""Checks of the alloys' kMC walkers against their enumerated networks."""

import numpy as np

import markovgraph as mg

NEVER = np.zeros(1, np.int64)


def reference_alloy(row):
    rates, counts = (dict(zip("ABC", row[key], strict=False)) for key in ("rates", "counts"))
    return mg.models.RandomAlloy(row["size"], rates, counts, row["lattice"])


def by_species(matrix, alloy):
    """Average a flattened matrix over directions."""
    return matrix.reshape(alloy.shape * 2).trace(axis1=1, axis2=3) / alloy.lattice.dims


def walk(walker, count, marks, seed=0):
    return walker.walk(count, np.array(marks), np.random.default_rng(seed), NEVER)


def fitted(features, samples=16):
    gram, cross, _ = features.moments(samples, np.random.default_rng(1))
    return np.linalg.lstsq(gram, -cross)[0]


def assert_mean(samples, expected, limit=4.5):
    """The limit allows for the many entries that a test compares."""
    error = samples.std(axis=0) / np.sqrt(len(samples))
    excess = np.abs(samples.mean(axis=0) - expected) - limit * error
    assert excess.max() <= 1e-6 * np.abs(expected).max()


def outer(vectors):
    return vectors[..., :, None] * vectors[..., None, :]


def assert_walks_on(walker, network, count=20_000, steps=12):
    """The start is stationary, and both estimators give the exact D_ℓ."""
    exact = mg.diffusion(network)
    scale = 2 * steps * exact.mean_holding_time
    curve = mg.diffusion_curve(network, [steps])[0]
    paths = walk(walker, count, [0, 1, steps])
    assert_mean(paths.time / steps, exact.mean_holding_time)
    assert_mean(paths.variance / scale, exact.intra)
    assert_mean((paths.variance + paths.drift_square) / scale, exact.uncorrelated)
    assert_mean(outer(paths.displacement[:, 2]) / scale, curve)
    later = outer(paths.drift[:, 2] - paths.drift[:, 1])
    assert_mean((paths.variance + paths.drift_square / steps - later) / scale, curve)


def corrected_network(alloy, features, weights):
    """Add the corrector's change to each edge, straight from the stencil's definition."""
    network, stencil = alloy.network(), features.stencil
    by_species = np.zeros((len(alloy.species), features.fields, len(alloy.species)))
    by_species[features.solutes] = weights.reshape(len(features.solutes), features.fields, -1)
    values = []
    for occupancy, vacancy in map(alloy.decode, network.states):
        occupants = by_species[occupancy[stencil.sites[vacancy]]]
        values.append(np.einsum("iaf,ifx->xa", stencil.fields[vacancy], occupants).ravel())
    values = np.array(values)
    steps = network.displacement + values[network.target] - values[network.source]
    return mg.Network.from_edges(
        network.source, network.target, network.rate, steps, states=range(len(network))
    )


def assert_agrees(estimate, exact, names=("A", "B", "A,B")):
    for name in names:
        sampled = estimate.coefficient(name)
        assert abs(sampled.value - exact.coefficient(name)) <= 4 * sampled.error, name
