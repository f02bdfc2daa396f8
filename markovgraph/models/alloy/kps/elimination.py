"""Elimination of a trap's sites, star to mesh, and the paths through the trap that it gives.

A bond is a quad: its rate, and that rate times the mean displacement along it. Eliminating a site
joins its neighbours, with rates that multiply and displacements that add. A pivot is the sum of
the rates that remain, so nothing is subtracted from a rate, whatever the stiffness. Parallel
bonds keep only their mean displacement; `winding_covariance` recovers the spread.

This serves a small trap whole, and the seam of a large one.
"""

from typing import NamedTuple

import numpy as np

from markovgraph._compile.decorators import inlined, signed, unsigned
from markovgraph._compile.doubles import (
    WEIGHT,
    Quad,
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
from markovgraph._support.types import Floats, Ints
from markovgraph.models.alloy.kps.clusters import BONDS, SITES, Clusters
from markovgraph.models.alloy.kps.rules import Rules

SMALL = 40
"""Traps of up to this many sites are eliminated in one front."""

_RUN = 8
"""Rows are updated in runs of this many quads."""
ROUND_OFF = 1e-20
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
    """A *star* is a site with the bonds that it had when it was eliminated.

    The first axis of each array but `flow` is the side. The last star to be eliminated comes first.
    """

    size: Ints
    """(2,): the number of stars."""
    stars: Ints
    """(2, n, 3): the site of each star, and where its bonds start and stop."""
    inverse: Floats
    """(2, n): 1 / pivot."""
    bonds: Floats
    """(2, m, 4)."""
    ends: Ints
    """(2, m): the site that each bond leads to."""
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


def new_factor(sites: int, stars: int) -> Factor:
    """Make room for this many stars on each side."""
    bonds = stars * (stars + 1) // 2
    return Factor(
        size=np.zeros(2, np.int64),
        stars=np.zeros((2, stars, 3), np.uint32),
        inverse=np.zeros((2, stars)),
        bonds=quad_array(2, bonds),
        ends=np.zeros((2, bonds), np.uint32),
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
def eliminate(front: Front, rows: int, factor: Factor, side: int) -> int:
    """Eliminate every site of a front, the last first, and count the runs that were updated."""
    stars, bonds, ends = factor.stars[side], factor.bonds[side], factor.ends[side]
    length, runs, end = row_length(rows), 0, unsigned(0)
    for row in range(rows - 1, 0, -1):
        joined = unsigned(0)
        for pivot in range(row + 1, rows):
            chance = load(front.bonds, pivot * length + row) * front.inverse[unsigned(pivot)]
            store(front.chance, joined, chance)
            front.via[joined] = pivot * length
            joined += unsigned(lane(chance, WEIGHT) > 0)
        if joined:
            _add_detours(front, row, length, signed(joined))
            runs += signed(joined) * ((row + _RUN - 1) // _RUN)
        star, total = unsigned(row - 1), load(front.bonds, row * length)
        stars[star, 0], stars[star, 1] = front.sites[row], end
        for column in range(1, row):
            link = load(front.bonds, row * length + column)
            store(bonds, end, link)
            ends[end] = front.sites[unsigned(column)]
            end += unsigned(lane(link, WEIGHT) > 0)
            total = total + link
        stars[star, 2] = end
        factor.inverse[side, star] = front.inverse[row] = 1 / lane(total, WEIGHT)
    factor.size[side] = rows - 1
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
            chance, via = load(front.chance, index), front.via[unsigned(index)] + column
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
def assemble_small(rules: Rules, clusters: Clusters, side: int, front: Front) -> int:
    """Fill a front with a small trap, to be eliminated from its rim inwards. Return its rows."""
    size, bonds = clusters.tally[side, SITES], clusters.bonds[side]
    rows, length = size + 1, row_length(size + 1)
    for index in range(size):
        front.sites[index + 1] = clusters.sites[side, index]
    clear_front(front, rows)
    for index in range(size):
        store(front.bonds, (index + 1) * length, weighing(clusters.escape[side, index]))
    for index in range(clusters.tally[side, BONDS]):
        source, target = front.row[bonds[index, 0]], front.row[bonds[index, 1]]
        hop = load(rules.hop, bonds[index, 2]) * (1.0 if source > target else -1.0)
        at = max(source, target) * length + min(source, target)
        add_to(front.bonds, at, (hop + weighing(1.0)) * rules.fast_rate)
    return rows


@inlined
def clear_flow(factor: Factor, side: int) -> None:
    """Make ready for the arrivals that `solve` starts from."""
    for star in range(factor.size[side]):
        store(factor.flow, factor.stars[side, star, 0], weighing(0.0))


@inlined
def solve(factor: Factor, side: int) -> tuple[float, int]:
    """Turn the first arrivals in `factor.flow` into all the time spent, and fill `factor.stay`.

    Return the sum of those times, and the number of bonds read.
    """
    stars, bonds, ends = factor.stars[side], factor.bonds[side], factor.ends[side]
    size, inverse, flow = factor.size[side], factor.inverse[side], factor.flow

    # First the arrivals at each site that pass only through sites eliminated before it.
    for star in range(size - 1, 0, -1):
        arrivals = load(flow, stars[star, 0])
        if lane(arrivals, WEIGHT) > 0:
            arrivals = arrivals * inverse[star]
            for bond in range(stars[star, 1], stars[star, 2]):
                link = load(bonds, bond)
                onward = link * lane(arrivals, WEIGHT) + moment(arrivals) * lane(link, WEIGHT)
                add_to(flow, ends[bond], onward)

    # Then those that come back from later sites, against the direction of the star's bonds.
    time = 0.0
    for star in range(size):
        site = stars[star, 0]
        arrivals, against = load(flow, site), weighing(0.0)
        for bond in range(stars[star, 1], stars[star, 2]):
            link, source = load(bonds, bond), load(flow, ends[bond])
            arrivals = arrivals + source * lane(link, WEIGHT)
            against = against + link * lane(source, WEIGHT)
        here = (arrivals - moment(against)) * inverse[star]
        store(flow, site, here)
        store(factor.stay[side], site, per_weight(here))
        time += lane(here, WEIGHT)
    return time, signed(stars[0, 2]) if size else 0


@inlined
def per_weight(flow: Quad) -> Quad:
    """Divide a weighted displacement by its weight, and keep the weight."""
    weight = lane(flow, WEIGHT)
    return moment(flow) * (1 / (weight + _NEVER)) + weighing(weight)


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
    return lane(x, 0) + lane(y, 1) + lane(z, 2) > ROUND_OFF * jumps
