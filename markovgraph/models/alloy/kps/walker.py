"""Kinetic path sampling in the random alloy: a walker that steps from saddle to saddle."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from markovgraph._compile.decorators import kernel
from markovgraph._support.types import Floats, Ints, Seed
from markovgraph.errors import MarkovGraphError
from markovgraph.estimation.results import Measurement
from markovgraph.models.alloy.base import Alloy
from markovgraph.models.alloy.composition import is_real
from markovgraph.models.alloy.kps.chain import NO_CORRECTOR, SaddleChain
from markovgraph.models.alloy.kps.corrector import HOST, Corrector, build_corrector
from markovgraph.models.alloy.kps.costs import COST
from markovgraph.models.alloy.kps.draws import draw_saddles, draw_winding, measure_winding
from markovgraph.models.alloy.kps.rules import species_order
from markovgraph.models.alloy.kps.trajectories import Record
from markovgraph.models.alloy.kps.winding.rarity import rare_wrapping, wrapping_matters
from markovgraph.models.alloy.stencil import saddle_stencil
from markovgraph.models.alloy.symmetry import is_isotropic
from markovgraph.sampling.random.generator import seed_of
from markovgraph.sampling.walker import Draws, Features, Paths, RareStates, Split, Walker

_RADII = {2: (2.5, 4.5, 7.5), 3: (1.6, 2.3, 3.2)}
"""The reach of the correctors on offer, by dimension."""
_MOST_FEATURES = 300
_STEPS_PER_VISIT = 8
"""About how long the walker keeps to a wrapping cluster, with its returns, before breaking it."""
_CHUNK = 2048
"""Samples for a corrector's fit are held this many at a time."""


def kps_walker(alloy: Alloy, trap_limit: int | None = None) -> Walker:
    """Return the alloy's kPS walker. In traps of over `trap_limit` sites it makes plain steps."""
    whole = isinstance(trap_limit, int | np.integer) and not isinstance(trap_limit, bool)
    if trap_limit is not None and not (whole and trap_limit > 0):
        raise MarkovGraphError(
            f"trap_limit is {trap_limit!r}. Give a number of sites, 1 or more, or None."
        )
    return TrapWalker(SaddleChain(alloy, trap_limit))


def wrapping_part(alloy: Alloy, *, precision: float = 0.02, rng: Seed = None) -> Measurement:
    """Measure the part of the fastest species' D that comes from paths winding round the cell.

    It is per direction, and belongs to the clusters of that species that wrap the cell. The run
    stops at the relative standard error `precision`, or after about a minute.
    """
    if not (is_real(precision) and precision > 0):
        raise MarkovGraphError(f"precision is {precision!r}. Give a positive share, such as 0.02.")
    generator = np.random.default_rng(seed_of(rng))
    return Measurement(*measure_winding(SaddleChain(alloy, None), precision, generator))


class TrapWalker(Walker):
    """Walks a `SaddleChain`, with or without the spread that comes from `winding` paths.

    `fit` holds the radius and the weights of a corrector.
    """

    method = "kps"
    can_draw = True

    def __init__(
        self, chain: SaddleChain, winding: bool = True, fit: tuple[float, Floats] | None = None
    ) -> None:
        self.chain, self.winding, self.fit, alloy = chain, winding, fit, chain.alloy
        self.shape, self.species = alloy.shape, alloy.species
        self.isotropic = is_isotropic(alloy.lattice)
        self.choices: dict[str, str] = {
            "trapped species": alloy.species[alloy.fastest],
            "flickers": "kept" if alloy.keep_flickers else "cancelled",
        }
        if not winding:
            self.choices |= {"paths that wind round the cell": "sampled apart, by splitting"}

    def __reduce__(self) -> tuple[Any, ...]:
        return TrapWalker, (self.chain, self.winding, self.fit)

    @functools.cached_property
    def corrector(self) -> Corrector:
        if self.fit is None:
            return NO_CORRECTOR
        (radius, weights), lattice = self.fit, self.chain.alloy.lattice
        return build_corrector(self.chain.rules, lattice, saddle_stencil(lattice, radius), weights)

    def walk(self, count: int, marks: Ints, rng: np.random.Generator, stop: Ints) -> Paths:
        return self.chain.walk(self.corrector, count, marks, rng, stop, self.winding)

    def draw(self, count: int, rng: np.random.Generator) -> Draws:
        return draw_saddles(self.chain, self.corrector, count, rng, self.winding)

    def split(self) -> Split | None:
        chain = self.chain
        if not (self.winding and wrapping_matters(chain.alloy, chain.survey)):
            return None
        apart = functools.partial(draw_winding, chain, chain.survey)
        return Split(TrapWalker(chain, False, self.fit), apart)

    def rare_states(self) -> RareStates | None:
        rare = rare_wrapping(self.chain.alloy, self.chain.survey) if self.winding else None
        return rare and rare._replace(probability=rare.probability / _STEPS_PER_VISIT)

    def features(self) -> Sequence[Features]:
        offers: list[Features] = []
        # The corrector is defined on saddles, and a limit adds states that are not saddles.
        for radius in () if self.chain.limited else _RADII[self.chain.alloy.lattice.dims]:
            features = SaddleOccupations(self.chain, radius, self.winding)
            if features.count > _MOST_FEATURES:
                break
            if features.count:
                offers.append(features)
            if features.stencil.whole:
                break
        return offers


class SaddleOccupations(Features):
    """For each symmetric field around the saddle and each solute, its sum over that solute's atoms.

    The features are vectors, and a product of two is their dot product. So one weight serves all
    directions, and `weights` is (count, species).
    """

    def __init__(self, chain: SaddleChain, radius: float, winding: bool) -> None:
        self.chain, self.radius, self.winding = chain, radius, winding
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
            record = Record(self.stencil.addresses, places, occupants)
            steps = self.chain.single_steps(
                NO_CORRECTOR, count, 1, rng, independent=False, record=record
            )
            changes = np.zeros((count, dims, self.count))
            _sum_changes(*self._entries, column, places.sum(axis=2), occupants, changes)
            flat = changes.reshape(count * dims, -1)
            moves = steps.displacement[:, 1].reshape(count, species, dims).mT
            gram += flat.T @ flat
            cross += flat.T @ moves.reshape(count * dims, species)
            work += steps.work + COST.call + COST.feature * occupants.size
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
        return TrapWalker(self.chain, self.winding, (self.radius, full.swapaxes(0, 1)))


@kernel(_nrt=False)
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
