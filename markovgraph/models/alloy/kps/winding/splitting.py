"""Multilevel splitting for clusters that wrap the cell, which may be too rare to meet by chance.

A cluster grows from the vacancy, its *root*, and its *level* counts the lattice planes that it has
crossed on a way round the cell for which enough fast atoms are left. At each new level it splits
into copies that grow on independently, each with a share of its weight. About as many clusters then
reach every level, and the weights keep all averages exact, however the levels are defined.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from markovgraph._compile.decorators import inlined, inner, kernel
from markovgraph._support.types import Floats, Ints
from markovgraph.models.alloy.kps.partial import (
    UNKNOWN,
    PartialConfiguration,
    place,
    reveal,
    rewind,
)
from markovgraph.models.alloy.kps.rules import FAST, SaddleRules
from markovgraph.models.alloy.kps.winding.planes import Planes
from markovgraph.models.lattices import Lattice
from markovgraph.sampling.random.generator import Stream, below

_STEPS = 3
_FORK = np.dtype([(name, "i8") for name in ("copies", "known", "done", "level")])


@dataclass
class SplittingSearch:
    """A depth-first search through the copies, which can be resumed."""

    shifts: Ints
    """(centres, 3): the change of primitive cell along each slot."""
    planes: Planes
    copies: Floats
    """(levels,): the copies made of a cluster by the time it reaches each level: powers of 2."""
    arrivals: Ints
    """(levels,): how many reached each level."""
    weight: Floats
    """(levels,): their summed weight."""
    cell: Ints
    """(sites, 4): the unwrapped cell of each site of the cluster, and its steps from the root."""
    forks: Any
    """The stack of splits: the `copies` still to be made, and `known`, `done` and `level` then."""
    bounds: Ints
    """(levels + 1, 2m): the lowest and highest plane of each family: now, then at each fork."""
    roots: int
    """The clusters still to be started."""
    depth: int = 0
    """The forks that are open."""
    done: int = 0
    """The known sites that the cluster in hand has been grown from."""
    level: int = 0
    grown: int = 0
    """The sites that have been grown from, in all."""
    site: int = 0
    slot: int = 0
    """With `site`, the bond that closed the last loop."""

    @classmethod
    def of(
        cls, lattice: Lattice, copies: Floats | None = None, roots: int = 0
    ) -> "SplittingSearch":
        """Allocate a search that splits as `copies` says, or not at all."""
        planes = Planes.of(lattice)
        copies = np.ones(planes.levels) if copies is None else copies
        shifts = np.pad(lattice.shifts.reshape(-1, lattice.dims), ((0, 0), (0, 3 - lattice.dims)))
        return cls(
            shifts=np.ascontiguousarray(shifts, np.int64),
            planes=planes,
            copies=copies,
            arrivals=np.zeros(len(copies), np.int64),
            weight=np.zeros(len(copies)),
            cell=np.zeros((lattice.sites, 4), np.int32),
            forks=np.zeros(len(copies), _FORK),
            bounds=np.zeros((len(copies) + 1, 2 * len(planes.pace)), np.int64),
            roots=roots,
        )


@inner
def next_loop(
    rules: SaddleRules, atoms: PartialConfiguration, search: SplittingSearch, stream: Stream
) -> bool:
    """Grow clusters until one closes a loop round the cell, or return False when none is left."""
    while search.depth or search.roots:
        for index in range(search.bounds.shape[1]):
            search.bounds[0, index] = search.bounds[search.depth, index] if search.depth else 0
        if search.depth:
            fork = search.forks[search.depth - 1]
            fork.copies -= 1
            search.depth -= fork.copies == 0
            search.done, search.level = fork.done, fork.level
            rewind(atoms, fork.known)
        else:
            search.roots -= 1
            search.done = search.level = 0
            root = below(stream, len(atoms.occupant))
            rewind(atoms, 0)
            place(atoms, root, FAST)
            for index in range(4):
                search.cell[root, index] = 0

        while search.done < atoms.known:
            site = atoms.drawn[search.done]
            is_fast = atoms.occupant[site] == FAST
            if is_fast and _grow_from(rules, atoms, search, site, stream):
                return True
            search.done += 1
            if is_fast and _splits(atoms, search):
                break
    return False


@inlined
def _grow_from(
    rules: SaddleRules,
    atoms: PartialConfiguration,
    search: SplittingSearch,
    site: int,
    stream: Stream,
) -> bool:
    """Draw the neighbours of a site of the cluster, and tell whether one closes a winding loop."""
    here, bounds, normals = search.cell[site], search.bounds[0], search.planes.normals
    search.grown += 1
    for slot in range(rules.z):
        other, shift = rules.neighbours[site, slot], search.shifts[rules.centre[site] + slot]
        there = search.cell[other]
        x, y, z = here[0] + shift[0], here[1] + shift[1], here[2] + shift[2]
        if atoms.occupant[other] == UNKNOWN:
            if reveal(atoms, other, stream) != FAST:
                continue
            there[0], there[1], there[2] = x, y, z
            there[_STEPS] = here[_STEPS] + 1
            for family in range(len(normals)):
                plane = normals[family, 0] * x + normals[family, 1] * y + normals[family, 2] * z
                bounds[2 * family] = min(bounds[2 * family], plane)
                bounds[2 * family + 1] = max(bounds[2 * family + 1], plane)
        elif (atoms.occupant[other] == FAST) & (
            (there[0] != x) | (there[1] != y) | (there[2] != z)
        ):
            search.site, search.slot = site, slot
            return True
    return False


@inlined
def _level(atoms: PartialConfiguration, search: SplittingSearch) -> int:
    """Count how near the cluster in hand has come to a loop for which enough atoms are left."""
    bounds, planes, level = search.bounds[0], search.planes, search.level
    for period in range(len(planes.crossed)):
        missing = needed = 0
        for family in range(len(planes.pace)):
            gap = planes.crossed[period, family] - 1 - (bounds[2 * family + 1] - bounds[2 * family])
            # The first jump at either end may reach a new plane at once.
            missing, needed = max(missing, gap), max(needed, planes.pace[family] * (gap - 2) + 2)
        if atoms.left[FAST] >= max(missing, needed):
            level = max(level, len(search.copies) - 1 - missing)
    return level


@inlined
def _splits(atoms: PartialConfiguration, search: SplittingSearch) -> bool:
    """Tell whether the cluster in hand has reached a new level, and has become a fork there."""
    bounds, before, level = search.bounds[0], search.level, _level(atoms, search)
    if level == before:
        return False
    for passed in range(before + 1, level + 1):
        search.arrivals[passed] += 1
        search.weight[passed] += 1 / search.copies[before]
    fork, search.level = search.forks[search.depth], level
    fork.copies = int(search.copies[level] / search.copies[before])
    if fork.copies <= 1:
        return False
    fork.known, fork.done, fork.level = atoms.known, search.done, level
    search.depth += 1
    for index in range(len(bounds)):
        search.bounds[search.depth, index] = bounds[index]
    return True


@kernel(_nrt=False, no_cfunc_wrapper=True)
def weigh_loops(
    rules: SaddleRules,
    atoms: PartialConfiguration,
    search: SplittingSearch,
    roots: int,
    leak: float,
    stream: Stream,
    spread: Floats,
) -> tuple[int, float, int]:
    """Size up the clusters that wrap from some roots, each taken as one loop with dead ends.

    `spread` gathers their weighted mobility, as a tensor in primitive cells. `leak` is a site's
    rate of escape as a share of the fast rate. Return the number of roots that led to a loop, the
    loops' summed weight, and the sites that were grown from.
    """
    search.roots, families, last_root, total = roots, 0, -1, 0.0
    while next_loop(rules, atoms, search, stream):
        shift = search.shifts[rules.centre[search.site] + search.slot]
        here = search.cell[search.site]
        there = search.cell[rules.neighbours[search.site, search.slot]]
        length = here[_STEPS] + there[_STEPS] + 1
        size = rules.counts[FAST] + 1 - atoms.left[FAST]
        weight = 1 / search.copies[search.level]
        # A vacancy that escapes before it has been round the loop gains nothing from it.
        losses = min(math.sqrt(leak * length * size), 700.0) + 1e-9
        mobility = weight * losses / math.sinh(losses) / (length * size)
        for row in range(len(spread)):
            for column in range(len(spread)):
                period = here[row] + shift[row] - there[row]
                period *= here[column] + shift[column] - there[column]
                spread[row, column] += mobility * period
        families, last_root = families + (search.roots != last_root), search.roots
        total += weight
    return families, total, search.grown
