"""The rate law of a gas, on arrays of configurations. The compiled walker follows the same law."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from markovgraph._support.types import Bools, Floats, Ints
from markovgraph.errors import MarkovGraphError
from markovgraph.models.gas.composition import Composition
from markovgraph.models.gas.energies import Energies
from markovgraph.models.gas.hops import BarrierFunctions, Surroundings
from markovgraph.models.gas.supercell import Supercell
from markovgraph.network.components import components

_WIDEST = 650
"""The most kT that an exponent may reach, within the range of a double."""
_TRIAL_HOPS = 256


class Hops(NamedTuple):
    """Hops out of the configurations of a table, sorted by configuration."""

    row: Ints
    source: Ints
    target: Ints
    jump: Ints
    species: Ints


@dataclass(frozen=True, eq=False)
class Kinetics:
    """All that sets the rates, with energies in units of kT.

    A hop that changes the energy by ΔE has the rate ν·exp(−max(B + ΔE/2, ΔE, 0)).
    """

    cell: Supercell
    composition: Composition
    energies: Energies
    frequency: Floats
    """(jumps, species): ν, which is 0 where a species may not make a jump."""
    barrier: Floats
    """(jumps, species): B, before the shifts and the functions are added."""
    shifts: Floats
    """(species, species + 1): what each occupant of the surroundings adds to B."""
    neighbours: list[Ints]
    """For each basis site, the sites that count as next to it for a barrier."""
    around: list[Surroundings]
    """For each jump. The list is empty if no barrier depends on them."""
    functions: BarrierFunctions | None

    def hops(self, table: Ints) -> Hops:
        """List the hops of mobile particles into vacancies, for configurations (rows, sites)."""
        cell, found = self.cell, []
        vacant = self.composition.vacant
        # Looking from the scarcer side keeps a dilute gas as cheap as a nearly full one.
        counts = self.composition.counts
        from_particles = counts[:-1].sum() < counts[-1]
        rows, sites = np.nonzero((table != vacant) if from_particles else (table == vacant))
        basis = cell.basis(sites)
        open_to = np.pad(self.frequency > 0, ((0, 0), (0, 1)))
        for inward in range(len(cell.jumps)):
            own = basis == cell.target[inward]
            row, here = rows[own], sites[own]
            there = cell.translate(cell.source[inward], here)
            source, target = (here, there) if from_particles else (there, here)
            jump = cell.reverse[inward] if from_particles else inward
            species = table[row, source].astype(np.int64)
            possible = open_to[jump, species] & (table[row, target] == vacant)
            columns = (row, source, target, np.full(len(row), jump), species)
            found.append([column[possible] for column in columns])
        joined = [np.concatenate(column) for column in zip(*found, strict=True)]
        order = np.argsort(joined[0], kind="stable")
        return Hops(*(column[order] for column in joined))

    def rates(self, table: Ints, hops: Hops) -> Floats:
        """Return the rate of each hop."""
        change = np.zeros(len(hops.row))
        for species in self.composition.carriers.tolist():
            own = hops.species == species
            row, source, target = hops.row[own], hops.source[own], hops.target[own]
            after = self.energies.of_particles(table, row, target, species, emptied=source)
            change[own] = after - self.energies.of_particles(table, row, source, species)
        barrier = self.barrier[hops.jump, hops.species] + self._local_barriers(table, hops)
        saddle = np.maximum(barrier + change / 2, np.maximum(change, 0))
        return self.frequency[hops.jump, hops.species] * np.exp(-saddle)

    def _local_barriers(self, table: Ints, hops: Hops) -> Floats:
        barriers = np.zeros(len(hops.row))
        for jump, around in enumerate(self.around):
            own = np.flatnonzero(hops.jump == jump)
            sites = self.cell.translate(around.sites, hops.target[own, None])
            occupants, species = table[hops.row[own, None], sites], hops.species[own]
            barriers[own] = self.shifts[species[:, None], occupants].sum(axis=1)
            if self.functions:
                called = np.isin(species, list(self.functions.functions))
                cases = np.column_stack([species, occupants])[called]
                cases, which = np.unique(cases, axis=0, return_inverse=True)
                values = [self.functions(jump, x, held)[0] for x, *held in cases.tolist()]
                barriers[own[called]] += np.array(values)[which.ravel()]
        return barriers

    def displacements(self) -> Floats:
        """(jumps, species, species, dims): the observable of each jump of each species."""
        return np.einsum("xy,ja->jxya", np.eye(self.composition.vacant), self.cell.vector) + 0.0

    @cached_property
    def quenched(self) -> bool:
        """Whether a replica may keep for good something that it was given at the start.

        That is an arrangement of immobile particles, the filling of each separate layer or cage, or
        a set of configurations that forbidden hops close off.
        """
        forbids = self.functions is not None and np.inf in self.functions.tried
        return self.composition.disordered or forbids or not self._connected()

    def _connected(self) -> bool:
        cell, composition = self.cell, self.composition
        occupancy = composition.arrangement(None)
        free: Bools = np.r_[composition.mobile, True][occupancy]
        corners = np.arange(0, cell.sites, cell.sublattices)[:, None]
        for species in composition.carriers:
            jumps = (self.frequency[:, species] > 0) & (np.arange(len(cell.jumps)) < cell.reverse)
            ends = np.array(
                [cell.translate(end[jumps], corners) for end in (cell.source, cell.target)]
            )
            ends = ends[:, free[ends].all(axis=0)]
            piece = components(cell.sites, ends[0], ends[1])
            own = free & np.tile(composition.allowed[:, species], len(corners))
            if len(np.unique(piece[own])) > 1:
                return False
        return True

    def check(self, units: str) -> None:
        """Refuse rates that a double cannot hold, and try the barrier functions on some hops."""
        carriers = self.composition.carriers.tolist()
        if not self.frequency[:, carriers].any():
            raise MarkovGraphError(
                "No particle can move: no jump joins two sites that are open to a mobile species. "
                "Raise the crystal's cutoff, or allow more sublattices."
            )
        widest = self.barrier.max()
        widest += np.abs(self.shifts).max() * max((len(a.sites) for a in self.around), default=0)
        for basis in range(self.cell.sublattices):
            for species in carriers:
                terms = self.energies.terms(basis, species)
                # Terms on the same sites exclude each other, so only the largest counts.
                same = np.unique(terms.sites, axis=0, return_inverse=True)[1].ravel()
                largest = np.zeros(len(same))
                np.maximum.at(largest, same, np.abs(terms.energy))
                widest = max(widest, abs(self.energies.site[basis, species]) + largest.sum())
        if widest > _WIDEST:
            raise MarkovGraphError(
                f"A barrier or a particle's energy can reach {widest:.0f} kT, which puts rates "
                f"beyond the range of a double. {units}"
            )
        if self.functions:
            self._try_functions(self.functions)

    def _try_functions(self, functions: BarrierFunctions) -> None:
        rng = np.random.default_rng(0)
        count = min(_TRIAL_HOPS, 1 + 2**16 // self.cell.sites)
        table = np.array([self.composition.arrangement(rng) for _ in range(count)])
        hops = self.hops(table)
        for species in functions.functions:
            for hop in rng.permutation(np.flatnonzero(hops.species == species))[:_TRIAL_HOPS]:
                sites = self.cell.translate(self.around[hops.jump[hop]].sites, hops.target[hop])
                held = table[hops.row[hop], sites].tolist()
                functions.try_on(int(hops.jump[hop]), species, held)
