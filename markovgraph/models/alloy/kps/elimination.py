"""Star-mesh elimination of a trap's sites in one dense front, and the paths that it gives.

A bond is a quad: its rate, and that rate times the mean displacement along it. Eliminating a site
joins its neighbours, with rates that multiply and displacements that add. A pivot is the sum of
the rates that remain (Grassmann, Taksar and Heyman), so nothing is subtracted from a rate, whatever
the stiffness. Parallel bonds keep their mean displacement; `winding_covariance` finds the spread.

This serves a small trap whole, and the seam of a large one. It stands beside the engine of
`reduction` for speed: a typical trap has three sites, and is solved in less time than that engine
takes to plan its order.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from markovgraph._compile.decorators import inlined, inner
from markovgraph._compile.simd import (
    WEIGHT,
    Vector,
    filled,
    load,
    only_weight,
    quad_array,
    shuffled,
    store,
    without_weight,
)
from markovgraph._compile.structs import window
from markovgraph._support.types import Floats, Ints
from markovgraph.models.alloy.costs import ROW, VECTOR
from markovgraph.models.alloy.kps.rules import SaddleRules
from markovgraph.models.alloy.kps.trap import Trap

SMALL = 40
"""Traps of up to this many sites are eliminated in one front."""
ROUND_OFF = 1e-20
"""A winding variance under this much for each jump made is round-off: the trap does not wrap."""

_STRIP = 8
"""Rows are updated this many quads at a time, as four vectors of two quads."""
_PAIR, _STRIP_LANES = 8, 4 * _STRIP
_TWICE, _WEIGHTS = (0, 1, 2, 3, 0, 1, 2, 3), (3, 3, 3, 3, 7, 7, 7, 7)
_NEVER = 1e-300
"""The time given to a site that is too far to be reached, so that it can divide."""
_STAR = np.dtype([("site", "i8"), ("start", "u4"), ("stop", "u4"), ("inverse", "f8")])


class DenseFront(NamedTuple):
    """A table of bonds. Row r holds those to the rows before it, and row 0 is the outside."""

    bonds: Floats
    """Room for the table, which `table_of` shapes."""
    sites: Ints
    """The site of each row."""
    row: Ints
    """(sites,): the row of each site."""
    via: Ints
    """The eliminated rows that are joined to the row in hand."""
    chance: Floats
    """Quads: their bonds to it, over their pivots."""

    @classmethod
    def of(cls, sites: int, stars: int) -> "DenseFront":
        """Make room for a front of up to `stars` of the cell's `sites`."""
        rows = stars + 1
        lists = np.zeros(rows, np.uint32), np.zeros(sites, np.uint32), np.zeros(rows, np.uint32)
        return cls(quad_array(rows * (rows + _STRIP + 2)), *lists, quad_array(rows))


@dataclass
class StarFactor:
    """An eliminated front. A *star* is a site with the bonds that it had when it was eliminated."""

    stars: Any
    """Each one's `site`, `inverse` pivot, and the `start` and `stop` of its bonds. The last to be
    eliminated comes first."""
    bonds: Floats
    """Quads."""
    ends: Ints
    """The site that each bond leads to."""
    size: int = 0

    @classmethod
    def of(cls, stars: int) -> "StarFactor":
        """Make room for this many stars."""
        bonds = stars * (stars + 1) // 2
        return cls(np.zeros(stars, _STAR), quad_array(bonds), np.zeros(bonds, np.uint32))


@inlined
def table_of(front: DenseFront, rows: int) -> Any:
    """Shape a front's table. Its rows hold whole strips, and do not share their cache sets."""
    return window(front.bonds, 0, (rows, ((rows + _STRIP - 2) & -_STRIP) + 2))


@inlined
def clear_front(front: DenseFront, rows: int) -> Any:
    """Number the sites of a front, and return its table with the rows zeroed."""
    table = table_of(front, rows)
    for row in range(1, rows):
        front.row[front.sites[row]] = row
        for column in range(0, row, _STRIP):
            store(table[row], column, filled(0.0, _STRIP_LANES))
    return table


@inlined
def assemble_small(rules: SaddleRules, trap: Trap, front: DenseFront) -> int:
    """Fill a front with a small trap, to be eliminated from its far end. Return its rows."""
    for index in range(trap.size):
        front.sites[index + 1] = trap.sites[index]
    table = clear_front(front, trap.size + 1)
    for index in range(trap.size):
        table[index + 1, 0] = only_weight(trap.escape[index])
    for index in range(trap.bond_count):
        bond = trap.bonds[index]
        source, target = front.row[bond.source], front.row[bond.target]
        hop = rules.hop[bond.centre] * (1.0 if source > target else -1.0)
        row, column = max(source, target), min(source, target)
        table[row, column] += (hop + only_weight(1.0)) * rules.fast_rate
    return trap.size + 1


@inlined
def eliminate(front: DenseFront, rows: int, factor: StarFactor) -> float:
    """Eliminate every site of a front, the last first, in left-looking order. Return the work."""
    table, updates, end = table_of(front, rows), 0, 0
    for row in range(rows - 1, 0, -1):
        joined = 0
        for pivot in range(row + 1, rows):
            chance = table[pivot, row] * factor.stars[pivot - 1].inverse
            front.chance[joined], front.via[joined] = chance, pivot
            joined += chance[WEIGHT] > 0
        if joined:
            _schur_update(front, table, row, joined)
            updates += joined * row
        star, total = factor.stars[row - 1], table[row, 0]
        star.site, star.start = front.sites[row], end
        for column in range(1, row):
            link = table[row, column]
            factor.bonds[end], factor.ends[end] = link, front.sites[column]
            end += link[WEIGHT] > 0
            total += link
        star.stop, star.inverse = end, 1 / total[WEIGHT]
    factor.size = rows - 1
    return ROW * rows + VECTOR * (2 * rows * rows + updates / 2)


@inlined
def _schur_update(front: DenseFront, table: Any, row: int, joined: int) -> None:
    """Add to a row the paths that go back along a pivot's bond to it, and out along another."""
    bonds = table[row]
    for column in range(0, row, _STRIP):
        a, b = load(bonds, column, _PAIR), load(bonds, column + 2, _PAIR)
        c, d = load(bonds, column + 4, _PAIR), load(bonds, column + 6, _PAIR)
        for index in range(joined):
            chance, onward = front.chance[index], table[front.via[index]]
            a += _in_series(chance, load(onward, column, _PAIR))
            b += _in_series(chance, load(onward, column + 2, _PAIR))
            c += _in_series(chance, load(onward, column + 4, _PAIR))
            d += _in_series(chance, load(onward, column + 6, _PAIR))
        store(bonds, column, a)
        store(bonds, column + 2, b)
        store(bonds, column + 4, c)
        store(bonds, column + 6, d)


@inlined
def _in_series(back: Vector, onward: Vector) -> Vector:
    """Join one bond, taken backwards, to each of two others."""
    reverse = shuffled(without_weight(back), _TWICE)
    return onward * back[WEIGHT] - shuffled(onward, _WEIGHTS) * reverse


@inlined
def solve(factor: StarFactor, flow: Floats, stay: Floats) -> float:
    """Turn the first arrivals in `flow` into all the time spent, and return the sum of the times.

    This is forward and back substitution. `flow` holds quads for the sites, whose displacements
    are weighted by the time. `stay` gets the same, unweighted.
    """
    # First the arrivals at each site that pass only through sites eliminated before it.
    for index in range(factor.size - 1, 0, -1):
        star = factor.stars[index]
        arrivals = flow[star.site]
        if arrivals[WEIGHT] > 0:
            arrivals = arrivals * star.inverse
            for bond in range(star.start, star.stop):
                link = factor.bonds[bond]
                onward = link * arrivals[WEIGHT] + without_weight(arrivals) * link[WEIGHT]
                flow[factor.ends[bond]] += onward

    # Then those that come back from later sites, against the direction of the star's bonds.
    time = 0.0
    for index in range(factor.size):
        star = factor.stars[index]
        arrivals, against = flow[star.site], only_weight(0.0)
        for bond in range(star.start, star.stop):
            link, source = factor.bonds[bond], flow[factor.ends[bond]]
            arrivals += source * link[WEIGHT]
            against += link * source[WEIGHT]
        flow[star.site] = here = (arrivals - without_weight(against)) * star.inverse
        stay[star.site] = per_weight(here)
        time += here[WEIGHT]
    return time


@inlined
def per_weight(flow: Vector) -> Vector:
    """Divide a weighted displacement by its weight, and keep the weight."""
    return without_weight(flow) * (1 / (flow[WEIGHT] + _NEVER)) + only_weight(flow[WEIGHT])


@inner
def winding_covariance(rules: SaddleRules, trap: Trap) -> bool:
    """Find the mean covariance of the fast displacement given the exit, and if the trap wraps.

    Each jump differs from the change of the mean displacement between its ends by a *residual*,
    which is zero unless a loop winds round the cell. Residuals are uncorrelated, so squares add.
    """
    x = y = z = only_weight(0.0)
    jumps = 0.0
    for index in range(trap.bond_count):
        bond = trap.bonds[index]
        source, target = trap.stay[bond.source], trap.stay[bond.target]
        residual = without_weight(source - target) + rules.hop[bond.centre]
        time = (source + target)[WEIGHT]
        weighted = residual * time
        x, y, z = x + weighted * residual[0], y + weighted * residual[1], z + weighted * residual[2]
        jumps += time
    trap.winding[0] = x * rules.fast_rate
    trap.winding[1] = y * rules.fast_rate
    trap.winding[2] = z * rules.fast_rate
    return bool(x[0] + y[1] + z[2] > ROUND_OFF * jumps)
