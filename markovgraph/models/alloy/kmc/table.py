"""A kMC step looked up in a table, which has a row for each neighbourhood of the vacancy.

It stands beside `steps` for speed: a step only counts its row, and so takes half as long.
"""

from typing import NamedTuple

import numpy as np

from markovgraph._compile.decorators import inlined, inner, unsigned
from markovgraph._compile.simd import as_quads
from markovgraph._compile.structs import window
from markovgraph._support.types import Floats, Ints
from markovgraph.models.alloy.base import Alloy
from markovgraph.models.alloy.kmc.cell import ExchangeRules
from markovgraph.models.alloy.kmc.steps import StepSums
from markovgraph.sampling.random.generator import Stream, random_bits
from markovgraph.sampling.walker import Paths

_BITS = 63
_MOST_ENTRIES = 2**19


class StepTable(NamedTuple):
    """A row's number spells the sublattice, then each neighbour's species, as digits."""

    thresholds: Ints
    """Flat (rows, z): the cumulative chances of the slots, in units of 2⁻⁶³."""
    drift: Floats
    """Flat (rows, blocks) quads: e."""
    displacement: Floats
    """Flat (basis, z, species, blocks) quads: d."""
    time: Floats
    """(rows,): τ."""
    variance: Floats
    """(rows, k²): V."""
    drift_square: Floats
    """(rows, k²): e ⊗ e."""


def build_table(alloy: Alloy) -> StepTable | None:
    """Tabulate a step's odds and moments, if there are few enough neighbourhoods."""
    species, dims = alloy.shape
    z, sublattices = alloy.lattice.coordination, alloy.lattice.sublattices
    if 2 * sublattices * species**z * (species * dims) ** 2 > _MOST_ENTRIES:
        return None
    digits = np.indices((sublattices, *[species] * z)).reshape(1 + z, -1)
    basis, movers = digits[0], digits[1:].T
    rates, displacements = alloy.rate_array[movers], alloy.displacements
    odds = rates.cumsum(axis=1)
    # No trajectory ever meets a neighbourhood of frozen atoms.
    total = np.where(odds[:, -1:] > 0, odds[:, -1:], np.inf)
    chances, steps = rates / total, displacements[basis[:, None], np.arange(z), movers]
    drift = chances[:, None] @ steps
    variance = ((steps - drift) * chances[..., None]).mT @ (steps - drift)
    return StepTable(
        thresholds=np.ldexp(odds / total, _BITS).astype(np.uint64).ravel(),
        drift=as_quads(drift).reshape(-1, 4),
        displacement=as_quads(displacements).reshape(-1, 4),
        time=1 / total.ravel(),
        variance=variance.reshape(len(basis), -1),
        drift_square=(drift.mT @ drift).reshape(len(basis), -1),
    )


@inlined
def look_up_step(
    rules: ExchangeRules,
    table: StepTable,
    occupancy: Ints,
    vacancy: int,
    sums: StepSums,
    stream: Stream,
) -> int:
    """Choose an exchange, add it to the sums, and return the site that the vacancy goes to."""
    z, blocks, basis = rules.z, (rules.width + 3) // 4, rules.basis[vacancy]
    row = basis
    for slot in range(z):
        row = row * rules.species + occupancy[rules.neighbours[vacancy * z + slot]]
    chosen, draw = 0, random_bits(stream) >> unsigned(64 - _BITS)
    for slot in range(z - 1):
        chosen += table.thresholds[row * z + slot] <= draw
    reached = rules.neighbours[vacancy * z + chosen]

    sums.met[sums.pending] = row
    sums.pending += sums.visits[row] == 0
    sums.visits[row] += 1
    exchange = (basis * z + chosen) * rules.species + occupancy[reached]
    for block in range(blocks):
        sums.drift[block] += table.drift[row * blocks + block]
        sums.displacement[block] += table.displacement[exchange * blocks + block]
    return reached


@inner
def finish_looked_up(table: StepTable, sums: StepSums, paths: Paths, row: int) -> None:
    """Turn a trajectory's visits into its sums, and clear them."""
    entries = table.variance.shape[1]
    variance = window(paths.variance[row, 0], 0, entries)
    square = window(paths.drift_square[row, 0], 0, entries)
    for index in range(sums.pending):
        met = sums.met[index]
        visits, sums.visits[met] = sums.visits[met], 0
        paths.time[row] += visits * table.time[met]
        for entry in range(entries):
            variance[entry] += visits * table.variance[met, entry]
            square[entry] += visits * table.drift_square[met, entry]
    sums.pending = 0
