"""The correctors that a gas offers, and the sums from which they are fitted."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from markovgraph._support.types import Floats, Ints
from markovgraph.models.gas.kmc import tables
from markovgraph.models.gas.kmc.chain import Chain, Engine
from markovgraph.models.gas.kmc.clusters import Clusters
from markovgraph.models.gas.kmc.costs import Costs
from markovgraph.models.gas.kmc.layout import Corrector, Sums
from markovgraph.sampling.walker import Features, Walker

_MOST_FEATURES = 1000
"""Least squares on more than this takes seconds."""
_MOST_BYTES = 2**28
"""The room for a replica's potentials and flows."""
_HOPS_AT_ONCE = 2**13


class Correction(NamedTuple):
    """How a walker's observable differs from the bare displacement."""

    offsets: Floats
    """(jumps, species, dims): added to each jump, for the tracers too."""
    clusters: tuple[Corrector, Ints, Ints] | None = None
    """The arguments of `Chain.correct`, for the summed displacements alone."""


class Sample(NamedTuple):
    """What the features need of their walker."""

    engine: Engine
    burn_in: int
    costs: Costs
    summed: slice
    """The components of the observable that are summed displacements."""
    corrected: Callable[[Correction], Walker]


def offered(sample: Sample) -> list[Features]:
    """List the correctors that could help this gas, from the cheapest to the richest."""
    kinetics, vacancies = sample.engine.kinetics, int(sample.engine.counts[-1])
    cell, species = kinetics.cell, kinetics.composition.vacant
    found: list[Features] = [SiteOffsets(sample)] if cell.sublattices > 1 else []
    events = vacancies << int(sample.engine.rules.slot_bits)
    if 32 * species * (cell.sites * species + events) > _MOST_BYTES:
        return found
    # Further pairs are cheap only for a lone vacancy, which has no other events to update.
    reach = 2 * max(jump.length for jump in cell.jumps) if vacancies == 1 else None
    # On a Bravais lattice, a pair of like particles has no direction.
    directed = cell.sublattices > 1 or np.count_nonzero(sample.engine.counts[:-1]) > 1
    for triplets in (False, True)[not directed :]:
        if (clusters := Clusters(kinetics, reach, triplets=triplets)).most <= _MOST_FEATURES:
            found.append(ClusterExpansion(sample, clusters, triplets))
    return found


class SiteOffsets(Features):
    """A corrector that moves each basis site by a vector, for each species.

    It costs nothing in a step, and draws together the sites between which particles rattle.
    """

    name = "offsets of the sites"

    def __init__(self, sample: Sample) -> None:
        self._sample, cell = sample, sample.engine.kinetics.cell
        self.count = len(sample.engine.kinetics.composition.carriers) * (cell.sublattices - 1)
        basis = np.eye(cell.sublattices)
        self._change = basis[cell.target] - basis[cell.basis(cell.source)]

    def moments(self, samples: int, rng: np.random.Generator) -> tuple[Floats, Floats, float]:
        chain, work = _started(self._sample, rng)
        gram, cross = self.of_exposure(chain.walk(1, np.array([0, samples]))[0])
        return gram, cross, work + samples * self._sample.costs.step

    def corrected(self, weights: Floats) -> Walker:
        return self._sample.corrected(Correction(self.offsets(weights)))

    def of_exposure(self, sums: Sums) -> tuple[Floats, Floats]:
        """Sum over every hop that a trajectory could have made, so that rare ones count."""
        cell = self._sample.engine.kinetics.cell
        exposure = sums.exposure.reshape(len(cell.jumps), -1)
        flux = (exposure + exposure[cell.reverse]) / 2
        weighted = flux.T[:, :, None] * self._change
        gram = block_diag(*np.einsum("xja,jb->xab", weighted, self._change))
        return gram, np.einsum("xja,jd->xad", weighted, cell.vector).reshape(len(gram), -1)

    def offsets(self, weights: Floats) -> Floats:
        """(jumps, species, dims): what the fitted `weights` add to each jump."""
        by_site = weights.reshape(-1, self._change.shape[1], weights.shape[-1])
        return np.einsum("ja,xad->jxd", self._change, by_site)


class ClusterExpansion(Features):
    """A corrector of the summed displacements. Tracers get the `SiteOffsets`, fitted beside it."""

    def __init__(self, sample: Sample, clusters: Clusters, triplets: bool) -> None:
        self._sample, self._clusters, self._sites = sample, clusters, SiteOffsets(sample)
        self.name = "pairs and triplets of particles" if triplets else "pairs of particles"
        self.count = clusters.most
        cell, self.components = sample.engine.kinetics.cell, sample.summed
        # Triplets reach one shell further, and so about as many times more events as a site has.
        self.slowdown = max(triplets * len(cell.jumps) / cell.sublattices, 2.0)

    def moments(self, samples: int, rng: np.random.Generator) -> tuple[Floats, Floats, float]:
        chain, work = _started(self._sample, rng)
        clusters, kinetics = self._clusters, self._sample.engine.kinetics
        steps = kinetics.displacements()
        steps = steps.reshape(len(steps) * steps.shape[1], -1)
        stencil = clusters.stencil.reshape(len(clusters.stencil), -1)
        gram = cross = np.zeros(1)
        for done in range(0, samples, _HOPS_AT_ONCE):
            sums = chain.walk_noting(min(samples - done, _HOPS_AT_ONCE), stencil)
            change = clusters.changes(sums.hops[:, 0], sums.hops[:, 1:])
            own = (change.T @ change).toarray(), change.T @ steps[sums.hops[:, 0]]
            # The two fits share no weights, so their sums stand side by side.
            more_gram, more_cross = map(block_diag, own, self._sites.of_exposure(sums))
            gram, cross = gram + more_gram, cross + more_cross
        terms = max(map(len, clusters.terms.values()))
        return gram, cross, work + samples * (self._sample.costs.step + 50 * terms)

    def corrected(self, weights: Floats) -> Walker:
        kinetics, count = self._sample.engine.kinetics, self._clusters.count
        dims = kinetics.cell.dims
        offsets = self._sites.offsets(weights[count:, -dims:])
        own = weights[:count, :-dims].reshape(count, -1, dims)
        bonds = tables.list_bonds(kinetics, self._clusters.reach)
        clusters = self._clusters.tabulate(own, offsets), *bonds
        return self._sample.corrected(Correction(offsets, clusters))


def _started(sample: Sample, rng: np.random.Generator) -> tuple[Chain, float]:
    chain = Chain(sample.engine, rng)
    chain.burn_in(sample.burn_in)
    return chain, sample.costs.burn_in(sample.burn_in)
