"""The exact fit of a corrector for kMC, which is linear in the occupations around the vacancy."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from markovgraph._support.polling import poll
from markovgraph._support.types import Floats, Ints
from markovgraph.models.alloy.base import Alloy
from markovgraph.models.alloy.costs import ROW
from markovgraph.models.alloy.kmc.averages import change_moments
from markovgraph.models.alloy.kmc.corrector_table import CorrectorTable
from markovgraph.models.alloy.stencil import MOST_FEATURES, vacancy_stencil
from markovgraph.models.lattices import build_lattice
from markovgraph.sampling.walker import Features, Walker

_RADII = {2: (4, 8), 3: (1.5, 2.5)}
"""The reach of the candidate correctors, by dimension."""
_MOST_SITES_TO_COVER = 400
"""A corrector over the whole of a plane cell this small costs little more, and is less biased."""
_MOST_TERMS = 2**18

WalkerOf = Callable[[CorrectorTable, Floats], Walker]
"""Makes the walker of a corrected observable, from its table and its E[d ⊗ d]."""


def candidate_bases(alloy: Alloy, walker_of: WalkerOf) -> list[Features]:
    """List the features for rising radii, until the cell is covered or they grow too costly."""
    lattice, bases = alloy.lattice, list[Features]()
    near, far = _RADII[lattice.dims]
    if lattice.dims == 2 and lattice.sites <= _MOST_SITES_TO_COVER:
        far = math.ceil(np.linalg.norm(lattice.cell, axis=1).sum() / 2)
    for radius in (near, far):
        poll()
        features = VacancyOccupations(alloy, radius, walker_of)
        terms = features.stencil.sites.size * alloy.displacements[0].size
        if features.count > MOST_FEATURES or terms > _MOST_TERMS:
            break
        if features.count:
            bases.append(features)
        if features.stencil.whole:
            break
    return bases


class FieldChanges(NamedTuple):
    """How an exchange along (basis, slot) changes the fields of the atoms.

    The last field is the mover's own displacement, so the observable is one more feature.
    """

    in_range: Ints
    """(basis, n): the sites that are in the stencil before or after any exchange."""
    spectators: Floats
    """(basis, z, n, fields + 1, dims): for the atoms that stay where they are."""
    mover: Floats
    """(basis, z, fields + 1, dims)."""
    mover_index: Ints
    """(basis, z): the mover's place in `in_range`."""


class VacancyOccupations(Features):
    """For each symmetric field and each solute, the sum of the field over that solute's atoms.

    The features are vectors, and a product of two is their dot product. So one weight serves all
    directions, and `weights` is (count, species). Their moments have closed forms.
    """

    exact = True

    def __init__(self, alloy: Alloy, radius: float, walker_of: WalkerOf) -> None:
        self.alloy, self.radius, self._walker_of = alloy, radius, walker_of
        self.stencil = vacancy_stencil(alloy.lattice, radius)
        # The host's occupations follow from the others'.
        self.solutes = np.flatnonzero(alloy.count_array)
        self.solutes = self.solutes[self.solutes != alloy.count_array.argmax()]
        self.fields = self.stencil.fields.shape[-1]
        self.count = len(self.solutes) * self.fields
        reach = "of the whole cell" if self.stencil.whole else f"within {radius:g} of the vacancy"
        self.name = f"occupations {reach}"

    def moments(self, samples: int, rng: np.random.Generator) -> tuple[Floats, Floats, float]:
        dotted = samples * self._products.trace(axis1=2, axis2=5)[self.solutes, :-1]
        gram = dotted[:, :, self.solutes, :-1].reshape(self.count, self.count)
        return gram, dotted[..., -1].reshape(self.count, -1), ROW * self._products.size

    def corrected(self, weights: Floats) -> Walker:
        # The corrected observable, as weights (species, fields + 1, its own species).
        species = len(self.alloy.species)
        mixture = np.zeros((species, self.fields + 1, species))
        mixture[self.solutes, :-1] = weights.reshape(len(self.solutes), self.fields, species)
        mixture[:, -1] = np.eye(species)
        left = np.tensordot(mixture, self._products, ((0, 1), (0, 1)))
        square = np.tensordot(left, mixture, ((2, 3), (0, 1))).transpose(0, 1, 3, 2)
        return self._walker_of(
            self._table(mixture), square.reshape(math.prod(self.alloy.shape), -1)
        )

    @property
    def _changes(self) -> FieldChanges:
        return _field_changes(self.alloy.lattice.name, self.alloy.size, self.radius)

    @functools.cached_property
    def _products(self) -> Floats:
        """E[Δ ⊗ Δ], as (species, fields + 1, dims) twice over."""
        _, spectators, mover, _ = self._changes
        flat = spectators.reshape(*spectators.shape[:3], -1), mover.reshape(*mover.shape[:2], -1)
        shape = (len(self.alloy.species), *mover.shape[2:])
        return change_moments(self.alloy, *flat).reshape(shape * 2)

    def _table(self, mixture: Floats) -> CorrectorTable:
        """Tabulate what each occupant of each site in range adds to the observable of each slot."""
        changes = self._changes
        fields = changes.spectators.copy()
        basis, slot = np.indices(changes.mover_index.shape)
        fields[basis, slot, changes.mover_index] = changes.mover
        terms = np.tensordot(fields, mixture, (3, 1)).transpose(0, 2, 4, 1, 5, 3)
        terms = terms.reshape(*terms.shape[:3], -1)
        return CorrectorTable.of(self.alloy.lattice, changes.in_range, terms)


@functools.lru_cache(maxsize=8)
def _field_changes(name: str, size: tuple[int, ...], radius: float) -> FieldChanges:
    lattice = build_lattice(name, size)
    stencil = vacancy_stencil(lattice, radius)
    fields = np.pad(stencil.fields.mT, ((0, 0), (0, 0), (0, 1), (0, 0)))
    reached = lattice.neighbours[: lattice.sublattices]
    later = stencil.sites[lattice.basis[reached]]
    cells = lattice.coordinates[later] + lattice.coordinates[reached][:, :, None]
    later = lattice.site(cells, lattice.basis[later])

    per_basis = []
    for vacancy, before in enumerate(stencil.sites):
        sites = np.union1d(before, later[vacancy])
        slots, mover_index = np.arange(lattice.coordination), sites.searchsorted(reached[vacancy])
        change = np.zeros((len(slots), len(sites), *fields.shape[2:]))
        change[slots[:, None], sites.searchsorted(later[vacancy])] = fields[
            lattice.basis[reached[vacancy]]
        ]
        change[:, sites.searchsorted(before)] -= fields[vacancy]
        # The mover leaves its own site and lands on the vacancy's.
        mover = change[slots, mover_index] + change[:, sites.searchsorted(vacancy)]
        mover[:, -1] = -lattice.jumps[vacancy]
        change[slots, mover_index] = 0.0
        atoms = sites != vacancy
        sites = sites[atoms]
        per_basis.append((sites, change[:, atoms], mover, sites.searchsorted(reached[vacancy])))
    return FieldChanges(*map(np.array, zip(*per_basis, strict=True)))
