"""Correctors for kMC that are linear in the occupations around the vacancy."""

import functools
from abc import abstractmethod
from typing import NamedTuple, Self

import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.models.alloy.base import Alloy
from markovgraph.models.alloy.kmc.corrector_table import Shares
from markovgraph.models.alloy.stencil import vacancy_stencil
from markovgraph.models.lattices import build_lattice
from markovgraph.sampling.walker import Features

_MOST_FEATURES = 300
_MOST_SHARES = 2**18


class Changes(NamedTuple):
    """How an exchange along (basis, slot) changes the fields of the atoms.

    The last field is the mover's own displacement, so the observable is one more feature.
    """

    view: Ints
    """(basis, n): the sites that are in the stencil before or after any exchange."""
    spectators: Floats
    """(basis, z, n, fields + 1, dims): for the atoms that stay where they are."""
    mover: Floats
    """(basis, z, fields + 1, dims)."""
    mover_index: Ints
    """(basis, z): the mover's place in `view`."""


class Occupations(Features):
    """For each symmetric field and each solute, the sum of the field over that solute's atoms.

    The features are vectors, and a product of two is their dot product. So one weight serves all
    directions, and `weights` is (count, species).
    """

    def __init__(self, alloy: Alloy, radius: float) -> None:
        self.alloy, self.radius = alloy, radius
        self.stencil = vacancy_stencil(alloy.lattice, radius)
        # The host's occupations follow from the others'.
        self.solutes = np.flatnonzero(alloy.count_array)
        self.solutes = self.solutes[self.solutes != alloy.count_array.argmax()]
        self.fields = self.stencil.fields.shape[-1]
        self.count = len(self.solutes) * self.fields
        reach = "of the whole cell" if self.stencil.whole else f"within {radius:g} of the vacancy"
        self.name = f"occupations {reach}"

    @classmethod
    def offer(cls, alloy: Alloy, radii: tuple[float, ...]) -> list[Self]:
        """List the sets for rising radii, until the cell is covered or they grow too costly."""
        offers = []
        for radius in radii:
            features = cls(alloy, radius)
            shares = features.stencil.sites.size * alloy.displacements[0].size
            if features.count > _MOST_FEATURES or shares > _MOST_SHARES:
                break
            if features.count:
                offers.append(features)
            if features.stencil.whole:
                break
        return offers

    @abstractmethod
    def products(self, samples: int, rng: np.random.Generator) -> tuple[Floats, float]:
        """Return Σ Δ ⊗ Δ as (species, fields + 1, dims) twice over, and the work."""

    def moments(self, samples: int, rng: np.random.Generator) -> tuple[Floats, Floats, float]:
        products, work = self.products(samples, rng)
        dotted = products.trace(axis1=2, axis2=5)[self.solutes, :-1]
        gram = dotted[:, :, self.solutes, :-1].reshape(self.count, self.count)
        return gram, dotted[..., -1].reshape(self.count, -1), work

    @property
    def changes(self) -> Changes:
        return _changes(self.alloy.lattice.name, self.alloy.size, self.radius)

    def mixture(self, weights: Floats) -> Floats:
        """Return the corrected observable as (species, fields + 1, its own species) weights."""
        species = len(self.alloy.species)
        mixture = np.zeros((species, self.fields + 1, species))
        mixture[self.solutes, :-1] = weights.reshape(len(self.solutes), self.fields, species)
        mixture[:, -1] = np.eye(species)
        return mixture

    def shares(self, mixture: Floats) -> Shares:
        """Tabulate what each occupant of each site in view adds to the observable of each slot."""
        changes = self.changes
        fields = changes.spectators.copy()
        basis, slot = np.indices(changes.mover_index.shape)
        fields[basis, slot, changes.mover_index] = changes.mover
        shares = np.tensordot(fields, mixture, (3, 1)).transpose(0, 2, 4, 1, 5, 3)
        return Shares.of(self.alloy.lattice, changes.view, shares.reshape(*shares.shape[:3], -1))


@functools.lru_cache(maxsize=8)
def _changes(name: str, size: tuple[int, ...], radius: float) -> Changes:
    lattice = build_lattice(name, size)
    stencil = vacancy_stencil(lattice, radius)
    fields = np.pad(stencil.fields.mT, ((0, 0), (0, 0), (0, 1), (0, 0)))
    reached = lattice.neighbours[: lattice.sublattices]
    later = stencil.sites[lattice.basis[reached]]
    cells = lattice.coordinates[later] + lattice.coordinates[reached][:, :, None]
    later = lattice.site(cells, lattice.basis[later])

    per_basis = []
    for vacancy, before in enumerate(stencil.sites):
        view = np.union1d(before, later[vacancy])
        slots, mover_index = np.arange(lattice.coordination), view.searchsorted(reached[vacancy])
        change = np.zeros((len(slots), len(view), *fields.shape[2:]))
        change[slots[:, None], view.searchsorted(later[vacancy])] = fields[
            lattice.basis[reached[vacancy]]
        ]
        change[:, view.searchsorted(before)] -= fields[vacancy]
        # The mover leaves its own site and lands on the vacancy's.
        mover = change[slots, mover_index] + change[:, view.searchsorted(vacancy)]
        mover[:, -1] = -lattice.jumps[vacancy]
        change[slots, mover_index] = 0.0
        atoms = view != vacancy
        view = view[atoms]
        per_basis.append((view, change[:, atoms], mover, view.searchsorted(reached[vacancy])))
    return Changes(*map(np.array, zip(*per_basis, strict=True)))
