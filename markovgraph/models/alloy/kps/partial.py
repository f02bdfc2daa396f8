"""Equilibrium configurations, drawn one site at a time as the vacancy's cluster grows.

Most questions about a trap are settled by the few sites around it, so the rest are drawn only
when they are needed. This is Leath's growth of a percolation cluster, without replacement.
"""

from dataclasses import dataclass

import numpy as np

from markovgraph._compile.decorators import inlined, inner
from markovgraph._support.types import Floats, Ints
from markovgraph.models.alloy.kps.rules import AT_REST, FAST, SaddleRules
from markovgraph.sampling.random.generator import Stream, below, uniform

UNKNOWN = 255
"""The occupant of a site that is not drawn yet."""


@dataclass
class PartialConfiguration:
    """A configuration whose occupants are known on some sites, or on all."""

    occupant: Ints
    """(sites,)."""
    drawn: Ints
    """(sites,): the known sites, in order, the vacancy's first."""
    left: Ints
    """(species,): the atoms that are not placed. The vacancy is one more fast atom."""
    known: int = 0

    @classmethod
    def of(cls, rules: SaddleRules) -> "PartialConfiguration":
        """Make one in which nothing is known."""
        sites, left = len(rules.neighbours), rules.counts.copy()
        left[FAST] += 1
        return cls(np.full(sites, UNKNOWN, np.uint8), np.zeros(sites, np.uint32), left)


@inlined
def place(atoms: PartialConfiguration, site: int, species: int) -> None:
    """Put an atom on an unknown site."""
    atoms.occupant[site] = species
    atoms.drawn[atoms.known] = site
    atoms.left[species] -= 1
    atoms.known += 1


@inner
def reveal(atoms: PartialConfiguration, site: int, stream: Stream) -> int:
    """Draw the occupant of an unknown site from the atoms that are left."""
    rank, species = below(stream, len(atoms.occupant) - atoms.known), 0
    for index in range(len(atoms.left) - 1):
        rank -= atoms.left[index]
        species += rank >= 0
    place(atoms, site, species)
    return species


@inner
def rewind(atoms: PartialConfiguration, known: int) -> None:
    """Forget all but the first `known` sites."""
    for index in range(known, atoms.known):
        site = atoms.drawn[index]
        atoms.left[atoms.occupant[site]] += 1
        atoms.occupant[site] = UNKNOWN
    atoms.known = known


@inner
def grow(rules: SaddleRules, atoms: PartialConfiguration, done: int, stream: Stream) -> bool:
    """Draw the neighbours of the fast sites, from known site `done` on, as long as there are any.

    Stop early and return True if the cluster passes the size limit.
    """
    while rules.counts[FAST] + 1 - atoms.left[FAST] <= rules.limit:
        if done == atoms.known:
            return False
        site = atoms.drawn[done]
        done += 1
        if atoms.occupant[site] == FAST:
            for slot in range(rules.z):
                if atoms.occupant[rules.neighbours[site, slot]] == UNKNOWN:
                    reveal(atoms, rules.neighbours[site, slot], stream)
    return True


@inner
def is_sealed(rules: SaddleRules, atoms: PartialConfiguration) -> bool:
    """Tell whether no mobile slow atom has been placed."""
    escape = 0.0
    for species in range(rules.species):
        escape += rules.exit_rates[0, species] * (rules.counts[species] - atoms.left[species])
    return escape == 0


def start_fluxes(rules: SaddleRules) -> Floats:
    """Return the flux of each *kind* of start: on a saddle with each mover, then at rest beside it.

    They include states that do not exist, which `draw_state` rejects.
    """
    on_saddle = rules.exit_rates.sum(axis=0)
    at_rest = rules.exit_rates[0].copy()
    at_rest[FAST] = rules.fast_rate
    at_rest *= rules.limit <= rules.counts[FAST]
    return np.concatenate([on_saddle * rules.counts, at_rest * rules.counts])


@inner
def draw_state(
    rules: SaddleRules, atoms: PartialConfiguration, odds: Floats, stream: Stream, stop: Ints
) -> tuple[int, int, int, int]:
    """Draw from the law of the chain that keeps its flickers, by rejection.

    `odds` are the running sums of `start_fluxes`. Return the vacancy's site and slot, the kind of
    start, and the number of sites drawn.
    """
    sites, z = rules.neighbours.shape
    species, drawn = rules.species, 0
    while True:
        rewind(atoms, 0)
        site, slot, kind = below(stream, sites), below(stream, z), 0
        target = uniform(stream) * odds[len(odds) - 1]
        while odds[kind] <= target:
            kind += 1
        mover = kind % species
        place(atoms, site, FAST)
        place(atoms, rules.neighbours[site, slot], mover)
        if kind >= species:
            slot, exists = AT_REST, grow(rules, atoms, 0, stream)
        elif rules.exit_rates[0, mover] == 0:
            exists = not grow(rules, atoms, 0, stream) and is_sealed(rules, atoms)
        else:
            exists = True
        if exists or stop[0]:
            break
        drawn += atoms.known
    for other in range(sites):
        if atoms.occupant[other] == UNKNOWN:
            reveal(atoms, other, stream)
    return site, slot, kind, drawn + sites
