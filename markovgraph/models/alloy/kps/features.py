"""The fit of a corrector for kPS, which is linear in the occupations around the saddle."""

import functools
from collections.abc import Callable

import numpy as np

from markovgraph._compile.decorators import kernel
from markovgraph._support.types import Floats, Ints
from markovgraph.models.alloy.costs import LOOK
from markovgraph.models.alloy.kps.chain import NO_CORRECTOR, SaddleChain
from markovgraph.models.alloy.kps.corrector import HOST
from markovgraph.models.alloy.kps.rules import species_order
from markovgraph.models.alloy.kps.trajectories import EndStates
from markovgraph.models.alloy.stencil import saddle_stencil
from markovgraph.sampling.walker import Features, Walker

_CHUNK = 2048
"""Samples are held this many at a time."""

Fit = tuple[float, Floats]
"""A corrector's radius, and its weights (fields, occupant, species)."""


class SaddleOccupations(Features):
    """For each symmetric field around the saddle and each solute, its sum over that solute's atoms.

    The features are vectors, and a product of two is their dot product. So one weight serves all
    directions, and `weights` is (count, species).
    """

    def __init__(
        self, chain: SaddleChain, radius: float, walker_of: Callable[[Fit], Walker]
    ) -> None:
        self.chain, self.radius, self._walker_of = chain, radius, walker_of
        self.stencil = saddle_stencil(chain.alloy.lattice, radius)
        # The host's occupations follow from the others'.
        self.solutes = np.delete(np.flatnonzero(chain.rules.counts), HOST)
        self.count = len(self.solutes) * self.stencil.fields.shape[-1]
        self.name = f"occupations within {radius:g} of the saddle"

    def moments(self, samples: int, rng: np.random.Generator) -> tuple[Floats, Floats, float]:
        (species, dims), fields = self.chain.alloy.shape, self.stencil.fields
        gram, cross, work = np.zeros((self.count,) * 2), np.zeros((self.count, species)), 0.0
        column = np.full(species, -1, np.int64)
        column[self.solutes] = np.arange(len(self.solutes)) * fields.shape[-1]
        for done in range(0, samples, _CHUNK):
            count = min(_CHUNK, samples - done)
            places = np.zeros((count, 2, 2), np.int64)
            occupants = np.zeros((count, 2, fields.shape[1]), np.uint8)
            ends = EndStates(self.stencil.addresses, places, occupants)
            steps = self.chain.single_steps(NO_CORRECTOR, count, rng, ends)
            changes = np.zeros((count, dims, self.count))
            _sum_changes(*self._entries, column, places.sum(axis=2), occupants, changes)
            flat = changes.reshape(count * dims, -1)
            moves = steps.displacement[:, 1].reshape(count, species, dims).mT
            gram += flat.T @ flat
            cross += flat.T @ moves.reshape(count * dims, species)
            work += steps.work + 2 * LOOK * occupants.size
        return gram, cross, work

    @functools.cached_property
    def _entries(self) -> tuple[Ints, Floats]:
        """For each site of the stencil, the few fields that are not zero there, with values."""
        fields = self.stencil.fields
        used = fields.any(axis=2)
        index = np.argsort(~used, axis=-1, kind="stable")[..., : used.sum(axis=-1).max()]
        values = np.take_along_axis(fields, index[:, :, None], axis=-1)
        return np.ascontiguousarray(index), np.ascontiguousarray(values)

    def corrected(self, weights: Floats) -> Walker:
        alloy = self.chain.alloy
        species, fields = len(alloy.species), self.stencil.fields.shape[-1]
        full = np.zeros((species, fields, species))
        full[self.solutes] = weights.reshape(-1, fields, species)[..., species_order(alloy)]
        return self._walker_of((self.radius, full.swapaxes(0, 1)))


@kernel(_nrt=False, no_cfunc_wrapper=True)
def _sum_changes(
    index: Ints, values: Floats, column: Ints, centres: Ints, occupants: Ints, changes: Floats
) -> None:
    """Fill `changes` (samples, dims, features) with the features after a step less those before."""
    for row in range(len(changes)):
        for end in range(2):
            centre, sign = centres[row, end], 2.0 * end - 1
            for site in range(occupants.shape[2]):
                first = column[occupants[row, end, site]]
                if first >= 0:
                    for entry in range(index.shape[2]):
                        feature = first + index[centre, site, entry]
                        for axis in range(changes.shape[1]):
                            changes[row, axis, feature] += sign * values[centre, site, axis, entry]
