"""kMC for the random alloy from a table with a row for each neighbourhood of the vacancy."""

from typing import NamedTuple

import numpy as np

from markovgraph._compile.decorators import inner, kernel, unsigned, unsigned32
from markovgraph._compile.doubles import add_to, load, quad_array
from markovgraph._support.types import Floats, Ints
from markovgraph.models.alloy.base import Alloy
from markovgraph.models.alloy.kmc.cell import STOP_MASK, Cell, Geometry, Sizes, deal, deal_around
from markovgraph.sampling.random.generator import Stream, random_bits
from markovgraph.sampling.walker import Paths

_BITS = 63


class Table(NamedTuple):
    """A row's number spells the sublattice, then each neighbour's species, as digits."""

    thresholds: Ints
    """Flat (rows, z): the cumulative chances of the slots, in units of 2⁻⁶³."""
    drift: Floats
    """(rows, blocks, 4): e, padded with zeros."""
    moments: Floats
    """(rows, 1 + 2k²): τ, V and e ⊗ e."""
    displacements: Floats
    """(basis · z · species, blocks, 4): d."""


class _Counts(NamedTuple):
    visits: Ints
    """How often the trajectory has met each row."""
    met: Ints
    """The rows that it has met."""
    moments: Floats
    drift: Floats
    displacement: Floats


def table_rows(alloy: Alloy) -> int:
    """Count the neighbourhoods."""
    return alloy.lattice.sublattices * len(alloy.species) ** alloy.lattice.coordination


def build_table(alloy: Alloy) -> Table:
    """Tabulate a step's odds and moments."""
    z, rows = alloy.lattice.coordination, table_rows(alloy)
    digits = np.indices((alloy.lattice.sublattices, *[len(alloy.species)] * z)).reshape(-1, rows)
    basis, movers = digits[0], digits[1:].T
    rates, displacements = alloy.rate_array[movers], alloy.displacements
    odds = rates.cumsum(axis=1)
    # No trajectory ever meets a neighbourhood of frozen atoms.
    total = np.where(odds[:, -1:] > 0, odds[:, -1:], np.inf)
    chances, steps = rates / total, displacements[basis[:, None], np.arange(z), movers]
    drift = chances[:, None] @ steps
    variance = ((steps - drift) * chances[..., None]).mT @ (steps - drift)
    moments = [1 / total, variance.reshape(rows, -1), (drift.mT @ drift).reshape(rows, -1)]
    thresholds = np.ldexp(odds / total, _BITS).astype(np.uint64)
    return Table(thresholds.ravel(), _in_quads(drift), np.hstack(moments), _in_quads(displacements))


def _in_quads(vectors: Floats) -> Floats:
    width = vectors.shape[-1]
    quads = quad_array(vectors.size // width, (width + 3) // 4)
    quads.reshape(len(quads), -1)[:, :width] = vectors.reshape(-1, width)
    return quads


def walk_table(
    sizes: Sizes,
    table: Table,
    geometry: Geometry,
    cell: Cell,
    odds: Floats,
    marks: Ints,
    paths: Paths,
    stream: Stream,
    stop: Ints,
) -> None:
    """Fill `paths`. Each trajectory starts from a fresh deal with these `odds`."""
    rows, blocks = table.drift.shape[:2]
    sums = np.zeros(table.moments.shape[1]), quad_array(blocks).ravel(), quad_array(blocks).ravel()
    counts = _Counts(np.zeros(rows, np.int64), np.zeros(rows + 1, np.uint32), *sums)
    _walk(sizes, table, geometry, cell, odds, counts, marks, paths, stream, stop)


@kernel(_nrt=False)
def _walk(
    sizes: Sizes,
    table: Table,
    geometry: Geometry,
    cell: Cell,
    odds: Floats,
    counts: _Counts,
    marks: Ints,
    paths: Paths,
    stream: Stream,
    stop: Ints,
) -> None:
    occupancy, neighbours = cell.occupancy, geometry.neighbours.flat
    drift, displacement = counts.drift, counts.displacement
    z, species = unsigned(len(sizes.slots)), unsigned(len(sizes.species))
    width, blocks = unsigned(len(sizes.components)), unsigned((len(sizes.components) + 3) // 4)
    for run in range(len(paths.time)):
        vacancy, met = unsigned32(deal(cell, geometry, odds, stream)), unsigned(0)
        for mark in range(1, len(marks)):
            for step in range(marks[mark - 1], marks[mark]):
                if step & STOP_MASK == 0 and stop[0]:
                    return
                if cell.unseen[vacancy]:
                    deal_around(cell, geometry, vacancy, stream)
                basis = geometry.basis[vacancy]
                row = unsigned(basis)
                for i in range(z):
                    row = row * species + occupancy[neighbours[vacancy * z + i]]
                slot, draw = unsigned(0), random_bits(stream) >> unsigned(64 - _BITS)
                for i in range(z - unsigned(1)):
                    slot += unsigned(table.thresholds[row * z + i] <= draw)
                reached = unsigned32(neighbours[vacancy * z + slot])
                mover = occupancy[vacancy] = occupancy[reached]
                vacancy = reached

                counts.met[met] = row
                met += unsigned(counts.visits[row] == 0)
                counts.visits[row] += 1
                exchange = (basis * z + slot) * species + mover
                for block in range(blocks):
                    add_to(drift, block, load(table.drift, row * blocks + block))
                    add_to(
                        displacement, block, load(table.displacements, exchange * blocks + block)
                    )
            for c in range(width):
                paths.drift[run, mark, c] = drift[c]
                paths.displacement[run, mark, c] = displacement[c]
        _finish(table, counts, met, paths, run)


@inner
def _finish(table: Table, counts: _Counts, met: int, paths: Paths, run: int) -> None:
    """Turn a trajectory's visits into its sums, and clear the counts."""
    sums, width = counts.moments, paths.variance.shape[1]
    for i in range(met):
        row = counts.met[i]
        visits, counts.visits[row] = counts.visits[row], 0
        for c in range(len(sums)):
            sums[c] += visits * table.moments[row, c]
    paths.time[run] = sums[0]
    for a in range(width):
        counts.drift[a] = counts.displacement[a] = 0.0
        for b in range(width):
            paths.variance[run, a, b] = sums[1 + a * width + b]
            paths.drift_square[run, a, b] = sums[1 + (width + a) * width + b]
    for c in range(len(sums)):
        sums[c] = 0.0
