"""Elimination of a trap's sites, star to mesh, and the paths through the trap that it gives.

A bond is a quad: its rate, and that rate times the mean displacement along it. Eliminating a site
joins its neighbours, with rates that multiply and displacements that add. A pivot is the sum of
the rates that remain, so nothing is subtracted from a rate, whatever the stiffness. Parallel
bonds keep only their mean displacement; `winding_covariance` recovers the spread.
"""

from typing import NamedTuple

import numpy as np

from markovgraph._jit import inlined, signed, unsigned
from markovgraph._types import Floats, Ints
from markovgraph.models.alloy.traps.clusters import BONDS, SITES, Clusters
from markovgraph.models.alloy.traps.quads import (
    WEIGHT,
    add_to,
    lane,
    load,
    load_two,
    moment,
    quad_array,
    store,
    twice,
    weighing,
    weights,
)
from markovgraph.models.alloy.traps.rules import Rules

SMALL = 40
"""Traps of up to this many sites are eliminated in one front."""
SMALL_BONDS = SMALL * (SMALL + 1) // 2

_RUN = 8
"""Rows are updated in runs of this many quads."""
_ROUND_OFF = 1e-20
"""A winding variance under this much for each jump made is round-off: the trap does not wrap."""
_NEVER = 1e-300
"""The time given to a site that is too far to be reached, so that it can divide."""


class Front(NamedTuple):
    """A dense table of bonds. Row r holds those to rows below r, and row 0 is the outside."""

    bonds: Floats
    """Quads, with `row_length` of them to a row."""
    sites: Ints
    """The site of each row."""
    row: Ints
    """(sites,): the row of each site."""
    inverse: Floats
    """1 / pivot, for the rows that are eliminated."""
    via: Ints
    """Where the eliminated rows start that are joined to the row in hand."""
    chance: Floats
    """Quads: their bonds to it, over their pivots."""


class Factor(NamedTuple):
    """A *star* is a site with the bonds that it had when it was eliminated."""

    stars: Ints
    """(n, 3): the site of each star, and where its bonds start and stop."""
    inverse: Floats
    """(n,): 1 / pivot."""
    bonds: Floats
    """Quads."""
    ends: Ints
    """The site that each bond leads to."""
    order: Ints
    """(2, n): the stars of the trap on each side, the last to be eliminated first."""
    stay: Floats
    """(2, sites, 4): the mean displacement on arriving at each site, and the time spent there."""
    flow: Floats
    """(sites, 4): the same, with the displacement weighted by the time."""


@inlined
def row_length(rows: int) -> int:
    """Leave room for whole runs, and keep rows from sharing their cache sets."""
    return (rows + _RUN - 2) // _RUN * _RUN + 2


def new_front(sites: int, rows: int) -> Front:
    """Make room for a front of up to `rows` rows."""
    return Front(
        bonds=quad_array(rows * (rows + _RUN + 2)),
        sites=np.zeros(rows, np.uint32),
        row=np.zeros(sites, np.uint32),
        inverse=np.zeros(rows),
        via=np.zeros(rows, np.int64),
        chance=quad_array(rows),
    )


def new_factor(rules: Rules, stars: int, bonds: int) -> Factor:
    """Make room for two small traps, and after them for this many stars and bonds."""
    sites, stars, bonds = len(rules.neighbours), stars + 2 * SMALL, bonds + 2 * SMALL_BONDS
    return Factor(
        stars=np.zeros((stars, 3), np.uint32),
        inverse=np.zeros(stars),
        bonds=quad_array(bonds),
        ends=np.zeros(bonds, np.uint32),
        order=np.zeros((2, rules.limit), np.uint32),
        stay=quad_array(2, sites),
        flow=quad_array(sites),
    )


@inlined
def clear_front(front: Front, rows: int) -> None:
    """Zero the rows, up to whole runs, and number their sites."""
    length, zeros = row_length(rows), twice(weighing(0.0))
    for row in range(1, rows):
        front.row[front.sites[row]] = row
        for at in range(row * length, row * length + row, _RUN):
            for pair in range(0, _RUN, 2):
                store(front.bonds, at + pair, zeros)


@inlined
def eliminate(front: Front, rows: int, kept: int, factor: Factor, star: int, bond: int) -> int:
    """Eliminate all rows from `kept` on, the last first, and count the runs that were updated.

    Their stars are stored from `star` on, the last to be eliminated first, and their bonds from
    `bond` on.
    """
    length, runs, end = row_length(rows), 0, unsigned(bond)
    for row in range(rows - 1, 0, -1):
        joined = unsigned(0)
        for pivot in range(max(row + 1, kept), rows):
            chance = load(front.bonds, pivot * length + row) * front.inverse[pivot]
            store(front.chance, joined, chance)
            front.via[joined] = pivot * length
            joined += unsigned(lane(chance, WEIGHT) > 0)
        if joined:
            _add_detours(front, row, length, signed(joined))
            runs += signed(joined) * ((row + _RUN - 1) // _RUN)
        if row >= kept:
            this, total = star + row - kept, load(front.bonds, row * length)
            factor.stars[this, 0], factor.stars[this, 1] = front.sites[row], end
            for column in range(1, row):
                link = load(front.bonds, row * length + column)
                store(factor.bonds, end, link)
                factor.ends[end] = front.sites[column]
                end += unsigned(lane(link, WEIGHT) > 0)
                total = total + link
            factor.stars[this, 2] = end
            factor.inverse[this] = front.inverse[row] = 1 / lane(total, WEIGHT)
    return runs


@inlined
def _add_detours(front: Front, row: int, length: int, joined: int) -> None:
    """Add to a row the paths that go back along a pivot's bond to it, and out along another."""
    table = front.bonds
    for column in range(0, row, _RUN):
        at = row * length + column
        a, b = load_two(table, at), load_two(table, at + 2)
        c, d = load_two(table, at + 4), load_two(table, at + 6)
        for index in range(joined):
            chance, via = load(front.chance, index), front.via[index] + column
            odds, back = lane(chance, WEIGHT), twice(moment(chance))
            onward = load_two(table, via)
            a = a + (onward * odds - weights(onward) * back)
            onward = load_two(table, via + 2)
            b = b + (onward * odds - weights(onward) * back)
            onward = load_two(table, via + 4)
            c = c + (onward * odds - weights(onward) * back)
            onward = load_two(table, via + 6)
            d = d + (onward * odds - weights(onward) * back)
        store(table, at, a)
        store(table, at + 2, b)
        store(table, at + 4, c)
        store(table, at + 6, d)


@inlined
def factorise_small(
    rules: Rules, clusters: Clusters, side: int, front: Front, factor: Factor
) -> int:
    """Eliminate a small trap from its rim inwards, and count the runs that were updated."""
    size, bonds = clusters.tally[side, SITES], clusters.bonds[side]
    rows, length = size + 1, row_length(size + 1)
    for index in range(size):
        front.sites[index + 1] = clusters.sites[side, index]
        factor.order[side, index] = side * SMALL + index
    clear_front(front, rows)
    for index in range(size):
        store(front.bonds, (index + 1) * length, weighing(clusters.escape[side, index]))
    for index in range(clusters.tally[side, BONDS]):
        source, target = front.row[bonds[index, 0]], front.row[bonds[index, 1]]
        hop = load(rules.hop, bonds[index, 2]) * (1.0 if source > target else -1.0)
        at = max(source, target) * length + min(source, target)
        add_to(front.bonds, at, (hop + weighing(1.0)) * rules.fast_rate)
    return eliminate(front, rows, 1, factor, side * SMALL, side * SMALL_BONDS)


@inlined
def solve(factor: Factor, side: int, size: int, entry: int) -> tuple[float, int]:
    """Fill `factor.stay` for a vacancy that enters a trap at a site.

    Return the mean time until it leaves, and the number of bonds read.
    """
    order, stars, flow = factor.order[side], factor.stars, factor.flow
    for index in range(size):
        store(flow, stars[order[index], 0], weighing(0.0))
    store(flow, entry, weighing(1.0))

    # First the arrivals at each site that pass only through sites eliminated before it.
    for index in range(size - 1, 0, -1):
        star = order[index]
        arrivals = load(flow, stars[star, 0])
        if lane(arrivals, WEIGHT) > 0:
            arrivals = arrivals * factor.inverse[star]
            for bond in range(stars[star, 1], stars[star, 2]):
                link = load(factor.bonds, bond)
                onward = link * lane(arrivals, WEIGHT) + moment(arrivals) * lane(link, WEIGHT)
                add_to(flow, factor.ends[bond], onward)

    # Then those that come back from later sites, against the direction of the star's bonds.
    time, read = 0.0, 0
    for index in range(size):
        star = order[index]
        site = stars[star, 0]
        arrivals, against = load(flow, site), weighing(0.0)
        for bond in range(stars[star, 1], stars[star, 2]):
            link, source = load(factor.bonds, bond), load(flow, factor.ends[bond])
            arrivals = arrivals + source * lane(link, WEIGHT)
            against = against + link * lane(source, WEIGHT)
        here = (arrivals - moment(against)) * factor.inverse[star]
        store(flow, site, here)
        spent = lane(here, WEIGHT)
        store(factor.stay[side], site, moment(here) * (1 / (spent + _NEVER)) + weighing(spent))
        time += spent
        read += signed(stars[star, 2]) - signed(stars[star, 1])
    return time, read


@inlined
def winding_covariance(
    rules: Rules, clusters: Clusters, side: int, stay: Floats, covariance: Floats
) -> bool:
    """Find the mean covariance of the fast displacement given the exit, if the trap wraps.

    Each jump misses the change of the mean displacement between its ends by some amount, which is
    zero unless a loop winds round the cell. These amounts are uncorrelated, so their squares add.
    """
    bonds = clusters.bonds[side]
    x = y = z = weighing(0.0)
    jumps = 0.0
    for index in range(clusters.tally[side, BONDS]):
        source, target = load(stay, bonds[index, 0]), load(stay, bonds[index, 1])
        miss = moment(source - target) + load(rules.hop, bonds[index, 2])
        time = lane(source + target, WEIGHT)
        weighted = miss * time
        x = x + weighted * lane(miss, 0)
        y = y + weighted * lane(miss, 1)
        z = z + weighted * lane(miss, 2)
        jumps += time
    store(covariance, 0, x * rules.fast_rate)
    store(covariance, 1, y * rules.fast_rate)
    store(covariance, 2, z * rules.fast_rate)
    return lane(x, 0) + lane(y, 1) + lane(z, 2) > _ROUND_OFF * jumps
