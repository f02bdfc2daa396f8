"""The search for clusters that wrap the cell, which may be far too rare to meet by chance.

A cluster grows from the vacancy, and its *level* counts how near it has come to spanning the
cell. At each new level it splits into copies that grow on independently, each with a share of its
weight. About as many clusters then reach every level, and the weights keep all averages exact.
"""

import math
from typing import NamedTuple

import numpy as np

from markovgraph._compile.decorators import inlined, inner, kernel
from markovgraph._support.types import Floats, Ints
from markovgraph.models.alloy.kps.growth import UNKNOWN, Draft, new_draft, place, reveal, rewind
from markovgraph.models.alloy.kps.rules import FAST, Rules
from markovgraph.models.lattices import Lattice
from markovgraph.sampling.random.generator import Stream, below, stream

DONE, LEVEL, COPIES, KNOWN = range(4)
"""The columns of `Search.forks`: the known sites that have been grown from, and so on."""
_LOW, _HIGH = 4, 7
DEPTH, ROOTS, GROWN, SITE, SLOT = range(5)
"""The entries of `Search.state`: the forks that are open, the clusters still to be started, the
sites grown so far, and the bond that closed the last loop."""
_STEPS = 3

_PILOT_ROOTS = 128
_MOST_PILOT_ROOTS = 2048
_PILOT_LOOPS = 12
_ENOUGH = 6
"""A level's chance is trusted once this many clusters have reached it."""


class Search(NamedTuple):
    """A depth-first search through the copies, which can be resumed."""

    shifts: Ints
    """(centres, 3): the change of primitive cell along each slot."""
    excess: Ints
    """(3,): how much longer each axis of the cell is than the shortest."""
    copies: Floats
    """(levels,): the copies made of a cluster by the time it reaches each level: powers of 2."""
    arrivals: Ints
    """(levels,): how many reached each level."""
    weight: Floats
    """(levels,): their summed weight."""
    cell: Ints
    """(sites, 4): the unwrapped cell of each site of the cluster, and its steps from the root."""
    forks: Ints
    """(levels + 1, 10): the state at each split, with the cluster's least and greatest cells."""
    state: Ints


class Survey(NamedTuple):
    """What a pilot search found."""

    copies: Floats
    probability: float
    """The chance that the vacancy's cluster wraps."""
    transport: Floats
    """(dims,): roughly what such clusters add to the fast species' D along each axis."""
    loops: float
    """The copies that wrap, for each cluster that is started."""
    grown: float
    """The sites that are grown, for each cluster that is started."""
    size: float
    """The mean size of the vacancy's cluster, counted until it wraps."""


def new_search(lattice: Lattice, copies: Floats) -> Search:
    """Allocate a search that splits as `copies` says."""
    padding = (0, 3 - lattice.dims)
    shifts = np.pad(lattice.shifts.reshape(-1, lattice.dims), ((0, 0), padding))
    return Search(
        shifts=shifts.astype(np.int64),
        excess=np.pad(np.array(lattice.size, np.int64) - min(lattice.size), padding),
        copies=copies,
        arrivals=np.zeros(len(copies), np.int64),
        weight=np.zeros(len(copies)),
        cell=np.zeros((lattice.sites, 4), np.int32),
        forks=np.zeros((len(copies) + 1, 10), np.int64),
        state=np.zeros(5, np.int64),
    )


@inner
def next_loop(rules: Rules, draft: Draft, search: Search, stream: Stream) -> bool:
    """Grow clusters until one closes a loop round the cell, or return False when none is left.

    The last row of `search.forks` then describes that cluster.
    """
    state, forks = search.state, search.forks
    now = forks[-1]
    while state[DEPTH] or state[ROOTS]:
        if state[DEPTH]:
            fork = forks[state[DEPTH] - 1]
            fork[COPIES] -= 1
            state[DEPTH] -= fork[COPIES] == 0
            for index in range(len(now)):
                now[index] = fork[index]
            rewind(draft, now[KNOWN])
        else:
            state[ROOTS] -= 1
            root = below(stream, len(draft.occupant))
            rewind(draft, 0)
            place(draft, root, FAST)
            for index in range(4):
                search.cell[root, index] = 0
            for index in range(len(now)):
                now[index] = 0
        if _advance(rules, draft, search, stream):
            return True
    return False


@inlined
def _advance(rules: Rules, draft: Draft, search: Search, stream: Stream) -> bool:
    """Grow the cluster in hand until it wraps, is complete, or splits at a new level."""
    now, cell, state = search.forks[-1], search.cell, search.state
    while now[DONE] < draft.left[-1]:
        site = draft.drawn[now[DONE]]
        if draft.occupant[site] != FAST:
            now[DONE] += 1
            continue
        state[GROWN] += 1
        for slot in range(rules.neighbours.shape[1]):
            other, shift = rules.neighbours[site, slot], search.shifts[rules.centre[site] + slot]
            x, y, z = cell[site, 0] + shift[0], cell[site, 1] + shift[1], cell[site, 2] + shift[2]
            if draft.occupant[other] == UNKNOWN:
                joins = reveal(draft, other, stream) == FAST
                cell[other, 0], cell[other, 1], cell[other, 2] = x, y, z
                cell[other, _STEPS] = cell[site, _STEPS] + 1
                # The root's cell is 0, so a slow atom, counted there, moves no bound.
                for axis in range(3):
                    now[_LOW + axis] = min(now[_LOW + axis], cell[other, axis] * joins)
                    now[_HIGH + axis] = max(now[_HIGH + axis], cell[other, axis] * joins)
            elif (draft.occupant[other] == FAST) & (
                (cell[other, 0] != x) | (cell[other, 1] != y) | (cell[other, 2] != z)
            ):
                state[SITE], state[SLOT] = site, slot
                return True
        now[DONE] += 1

        level = before = now[LEVEL]
        for axis in range(3):
            span = now[_HIGH + axis] - now[_LOW + axis] - search.excess[axis]
            level = max(level, min(span, len(search.copies) - 1))
        if level > before:
            for passed in range(before + 1, level + 1):
                search.arrivals[passed] += 1
                search.weight[passed] += 1 / search.copies[before]
            copies = int(search.copies[level] / search.copies[before])
            now[LEVEL], now[COPIES], now[KNOWN] = level, copies, draft.left[-1]
            if copies > 1:
                for index in range(len(now)):
                    search.forks[state[DEPTH], index] = now[index]
                state[DEPTH] += 1
                return False
    return False


@kernel(_nrt=False)
def _weigh_loops(
    rules: Rules, draft: Draft, search: Search, leak: float, stream: Stream, spread: Floats
) -> tuple[int, float]:
    """Count and weigh the clusters that wrap, each taken as one loop with dead ends.

    `spread` gathers their weighted mobility, as a tensor in primitive cells. `leak` is a site's
    rate of escape as a share of the fast rate.
    """
    found, total, cell = 0, 0.0, search.cell
    while next_loop(rules, draft, search, stream):
        site, slot = search.state[SITE], search.state[SLOT]
        other, shift = rules.neighbours[site, slot], search.shifts[rules.centre[site] + slot]
        length = cell[site, _STEPS] + cell[other, _STEPS] + 1
        size = rules.counts[FAST] + 1 - draft.left[FAST]
        weight = 1 / search.copies[search.forks[-1, LEVEL]]
        # A vacancy that escapes before it has been round the loop gains nothing from it.
        losses = min(math.sqrt(leak * length * size), 700.0) + 1e-9
        mobility = weight * losses / math.sinh(losses) / (length * size)
        for row in range(len(spread)):
            for column in range(len(spread)):
                period = cell[site, row] + shift[row] - cell[other, row]
                period *= cell[site, column] + shift[column] - cell[other, column]
                spread[row, column] += mobility * period
        found += 1
        total += weight
    return found, total


def survey(rules: Rules, lattice: Lattice, *, negligible: float = 1e-5) -> Survey:
    """Tune the splitting, and size up the clusters that wrap, by a small search of fixed seed.

    Splitting stops where the fast rate times the chance is a `negligible` share of the slow rate.
    """
    slow = float(rules.exit_rates[0] @ rules.counts) / (lattice.sites - 1)
    leak = slow * lattice.coordination / rules.fast_rate
    least = negligible * min(leak or 1.0, 1.0)
    draft, random = new_draft(rules), stream(np.random.default_rng(0))
    search = new_search(lattice, np.ones(min(lattice.size)))
    copies, state = search.copies, search.state

    def run(roots: int) -> tuple[int, float, Floats]:
        state[ROOTS], state[GROWN] = roots, 0
        search.arrivals[1:], search.weight[1:] = 0, 0
        search.arrivals[0] = search.weight[0] = roots
        spread = np.zeros((lattice.dims, lattice.dims))
        return *_weigh_loops(rules, draft, search, leak, random, spread), spread

    roots, trusted = _PILOT_ROOTS, 0
    found, weight, spread = run(roots)
    size = state[GROWN] / roots
    # Each round trusts the levels that enough clusters reached, and so gets a few levels further.
    while found < _PILOT_LOOPS and rules.counts[FAST] + 1 >= len(copies):
        chance = search.weight / roots
        known = np.logical_and.accumulate((search.arrivals >= _ENOUGH) & (chance > least)).sum()
        if known > trusted:
            chance[known:] = chance[known - 1] / 2
            copies[:] = np.exp2(np.floor(-np.log2(chance)))
            trusted = known
        elif roots < _MOST_PILOT_ROOTS and not 0 < chance[min(known, len(chance) - 1)] <= least:
            roots *= 4
        else:
            break
        found, weight, spread = run(roots)

    transport = np.diag(lattice.vectors.T @ spread @ lattice.vectors) * rules.fast_rate / roots
    return Survey(copies, weight / roots, transport, found / roots, state[GROWN] / roots, size)
