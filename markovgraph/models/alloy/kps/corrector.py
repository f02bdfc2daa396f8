"""A corrector's value at every saddle of a configuration, kept up to date as atoms move.

A step needs the corrector at every exit of two traps, but seldom moves an atom that it depends
on. So each atom adds its weights to the bonds around it when it arrives, and exits look them up.
The commonest slow species and the vacancy weigh nothing.
"""

from typing import NamedTuple

import numpy as np

from markovgraph._compile.decorators import inlined, inner
from markovgraph._compile.simd import Vector, as_quads, quad_array
from markovgraph._support.types import Floats, Ints
from markovgraph.models.alloy.kps.rules import FAST, SaddleRules
from markovgraph.models.alloy.stencil import Stencil, addresses
from markovgraph.models.lattices import Lattice

HOST = 1
"""The species that weighs nothing."""


class BondCorrector(NamedTuple):
    """A bond is ``site * z + slot``, taken from its forward end."""

    active: bool
    bond: Ints
    """(sites, z): the bond in each slot."""
    anchor: Ints
    """(sites,): where a site's cell starts in a table of twice the cell's size."""
    behind: Ints
    """(sites,): where the opposite cell starts."""
    doubled: Ints
    """The bond in each slot of each site in that table."""
    sublattice: Ints
    """(sites,)."""
    reach: Ints
    """(sublattices, n): where, past an atom's anchor, the bonds that see it are in `doubled`."""
    weights: Floats
    """(species, blocks, 1 + sublattices * n) quads: nothing, then what an atom adds to those."""
    entry: Ints
    """(sublattices, len(doubled)): the row of `weights` for each place in `doubled`, or 0."""


def no_corrector() -> BondCorrector:
    """Return the corrector that kernels skip."""
    row, table = np.zeros(0, np.uint32), np.zeros((0, 0), np.uint32)
    return BondCorrector(False, table, row, row, row, row, table, quad_array(0, 0, 0), table)


def build_corrector(
    rules: SaddleRules, lattice: Lattice, stencil: Stencil, weights: Floats
) -> BondCorrector:
    """Tabulate a corrector with `weights` (fields, occupant, species) on a saddle's stencil."""
    sites, z = rules.neighbours.shape
    centres = rules.centre[:, None] + np.arange(z)
    own = np.arange(sites * z).reshape(sites, z)
    bond = np.where(rules.forward[centres], own, rules.neighbours * z + rules.opposite[centres])
    anchor, _, wrap = addresses(lattice, stencil.sites)
    behind = anchor[lattice.site(-lattice.coordinates, 0)]

    # Turn the stencil inside out: from the sites that a bond sees to the bonds that see a site.
    centre, index = np.nonzero(stencil.fields.any(axis=(2, 3)) * rules.forward[:, None])
    seen = stencil.sites[centre, index]
    values = np.einsum("naf,fyx->ynxa", stencil.fields[centre, index], weights)
    values = values.reshape(*values.shape[:2], -1)
    species, blocks = rules.species, rules.blocks
    groups = [np.flatnonzero(lattice.basis[seen] == basis) for basis in range(lattice.sublattices)]
    width = max(map(len, groups))
    reach = np.zeros((len(groups), width), np.uint32)
    table = np.zeros((species, 1 + reach.size, 4 * blocks))
    entry = np.zeros((len(groups), sites * z), np.uint32)
    for basis, group in enumerate(groups):
        reach[basis, : len(group)] = behind[seen[group]] * z + centre[group]
        rows = 1 + basis * width + np.arange(len(group))
        table[:, rows, : values.shape[2]] = values[:, group]
        entry[basis, wrap[behind[seen[group]]] * z + centre[group]] = rows
    by_block = table.reshape(species, -1, blocks, 4).swapaxes(1, 2)
    return BondCorrector(
        active=True,
        bond=np.ascontiguousarray(bond, np.uint32),
        anchor=anchor * np.uint32(z),
        behind=behind * np.uint32(z),
        doubled=bond[wrap].ravel().astype(np.uint32),
        sublattice=lattice.basis.astype(np.uint32),
        reach=reach,
        weights=as_quads(by_block.reshape(species, blocks, -1)),
        entry=np.ascontiguousarray(entry[:, bond[wrap].ravel()]),
    )


@inner
def deposit(
    corrector: BondCorrector, potential: Floats, species: int, site: int, sign: float
) -> None:
    """Add an atom's weights to the quads of `potential` (blocks, bonds), or take them away."""
    sublattice, anchor = corrector.sublattice[site], corrector.anchor[site]
    reach = corrector.reach[sublattice]
    first = 1 + sublattice * len(reach)
    for block in range(len(potential)):
        values, weights = potential[block], corrector.weights[species, block]
        for index in range(len(reach)):
            values[corrector.doubled[anchor + reach[index]]] += weights[first + index] * sign


@inlined
def value_at_exit(
    corrector: BondCorrector,
    potential: Floats,
    block: int,
    vacancy: int,
    site: int,
    slot: int,
    centre: int,
) -> Vector:
    """Return the corrector at an exit of the trap, by which time a fast atom fills `vacancy`."""
    place = corrector.anchor[site] + corrector.behind[vacancy] + centre
    row = corrector.entry[corrector.sublattice[vacancy], place]
    return potential[block, corrector.bond[site, slot]] + corrector.weights[FAST, block, row]
