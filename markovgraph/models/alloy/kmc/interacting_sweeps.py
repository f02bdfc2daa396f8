"""Metropolis sweeps that bring the interacting alloy to equilibrium.

The vacancy stays put, since all its sites are alike. An attempt swaps a solute atom with the atom
at any other site. Solutes are chosen by species first, so that a scarce one soon finds the vacancy.
"""

import math
from typing import NamedTuple

import numpy as np

from markovgraph._compile.decorators import inlined, inner, kernel, unsigned32
from markovgraph._support.types import Bools, Floats, Ints
from markovgraph.models.alloy.base import Alloy
from markovgraph.models.alloy.kmc.cell import Cell, Geometry, deal
from markovgraph.models.alloy.kmc.corrector_table import Shares
from markovgraph.models.alloy.kmc.steps import Rules, Scratch, advance, fill_rates
from markovgraph.sampling.random.generator import Stream, below, uniform
from markovgraph.sampling.walker import Paths


class Sweeps(NamedTuple):
    """What a Metropolis run needs, and room to work in."""

    total: int
    """How many sweeps to make, each of one attempt a site."""
    bonds: Floats
    """(species + 1, species + 1): the bond energies over kT, with the vacancy last."""
    factors: Floats
    """(species, species): the same as factors of the rates, for `fill_rates`."""
    near: Bools
    """(basis, sites): where a swap changes the vacancy's total rate. If all are false the target
    is the Boltzmann law; otherwise it is the jump chain's, which is that times the total rate."""
    solutes: Ints
    bounds: Ints
    """(species + 1,): the atoms of species X are ``site_of[bounds[X] : bounds[X + 1]]``."""
    site_of: Ints
    atom_at: Ints
    rates: Floats

    @classmethod
    def of(cls, alloy: Alloy, bonds: Floats, total: int, *, jump_chain: bool) -> "Sweeps":
        """Aim at the law of the `jump_chain`, or else at the Boltzmann law."""
        lattice, counts = alloy.lattice, alloy.count_array
        near = np.zeros((lattice.sublattices, lattice.sites), bool)
        for vacancy, shell in enumerate(lattice.neighbours[: lattice.sublattices]):
            near[vacancy, shell] = near[vacancy, lattice.neighbours[shell]] = jump_chain
        solutes = np.flatnonzero((counts > 0) & (np.arange(len(counts)) != counts.argmax()))
        room = (*np.zeros((2, lattice.sites), np.uint32), np.zeros(lattice.coordination))
        factors = np.exp((bonds[-1] - bonds)[:-1, :-1] / 2)
        return cls._make([total, bonds, factors, near, solutes, np.r_[0, counts.cumsum()], *room])


@kernel(_nrt=False)
def walk_interacting(
    rules: Rules,
    shares: Shares | None,
    geometry: Geometry,
    cell: Cell,
    odds: Floats,
    sweeps: Sweeps,
    scratch: Scratch,
    marks: Ints,
    paths: Paths,
    stream: Stream,
    stop: Ints,
) -> None:
    """Fill `paths`. Each trajectory has its own run of sweeps, so they are independent."""
    factors = sweeps.factors
    for run in range(len(paths.time)):
        if not stop[0]:
            vacancy = deal(cell, geometry, odds, stream)
            relax(sweeps, rules, geometry, cell.occupancy, vacancy, stream, stop)
            cell.occupancy[vacancy] = 0
            advance(
                rules,
                factors,
                shares,
                geometry,
                cell,
                vacancy,
                scratch,
                marks,
                paths,
                run,
                stream,
                stop,
            )


@kernel(_nrt=False)
def relax(
    sweeps: Sweeps,
    rules: Rules,
    geometry: Geometry,
    occupancy: Ints,
    vacancy: int,
    stream: Stream,
    stop: Ints,
) -> None:
    """Sweep a configuration in place. Afterwards the vacant site holds the number of species."""
    occupancy[vacancy] = len(rules.rates)
    _list_atoms(sweeps, occupancy)
    site_of, atom_at, factors = sweeps.site_of, sweeps.atom_at, sweeps.factors
    total_rate = fill_rates(rules, factors, geometry, occupancy, vacancy, sweeps.rates)
    for _ in range(sweeps.total if len(sweeps.solutes) else 0):
        if stop[0]:
            return
        for _ in range(len(occupancy)):
            solute = sweeps.solutes[below(stream, len(sweeps.solutes))]
            first, last = sweeps.bounds[solute], sweeps.bounds[solute + 1]
            here = site_of[first + below(stream, last - first)]
            there = unsigned32(below(stream, len(occupancy)))
            other = occupancy[there]
            if there == vacancy or other == solute:
                continue
            change = _change(sweeps.bonds, geometry.neighbours, occupancy, here, there)
            change += _change(sweeps.bonds, geometry.neighbours, occupancy, there, here)
            occupancy[here], occupancy[there], new_rate = other, solute, total_rate
            if sweeps.near[vacancy, here] or sweeps.near[vacancy, there]:
                new_rate = fill_rates(rules, factors, geometry, occupancy, vacancy, sweeps.rates)
            if uniform(stream) * total_rate < math.exp(-change) * new_rate:
                total_rate = new_rate
                site_of[atom_at[here]], site_of[atom_at[there]] = there, here
                atom_at[here], atom_at[there] = atom_at[there], atom_at[here]
            else:
                occupancy[here], occupancy[there] = solute, other


@inner
def _list_atoms(sweeps: Sweeps, occupancy: Ints) -> None:
    """Number the atoms in order of species."""
    for species in range(len(sweeps.bounds) - 1):
        atom = sweeps.bounds[species]
        for site in range(len(occupancy)):
            if occupancy[site] == species:
                sweeps.site_of[atom], sweeps.atom_at[site] = site, atom
                atom += 1


@inlined
def _change(bonds: Floats, neighbours: Ints, occupancy: Ints, site: int, partner: int) -> float:
    """Return how the bonds of `site` change as it takes its partner's atom. Their own stays."""
    old, new, change = occupancy[site], occupancy[partner], 0.0
    for slot in range(neighbours.shape[1]):
        if neighbours[site, slot] != partner:
            neighbour = occupancy[neighbours[site, slot]]
            change += bonds[new, neighbour] - bonds[old, neighbour]
    return change
