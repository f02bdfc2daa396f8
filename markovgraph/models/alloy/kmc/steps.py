"""kMC steps worked out afresh: for many species, for pair energies, and with a corrector.

Two arguments may be None, and the code for them is then not compiled:

- `factors` (species, species): what a rate is multiplied by for each bond that the mover makes,
  and divided by for each that it breaks;
- `shares`: the corrected observable. With no `factors` its E[d ⊗ d] has a closed form, so that
  is left out of `Paths.variance` for the caller to add.
"""

from typing import NamedTuple

import numpy as np

from markovgraph._compile.decorators import inlined, inner, kernel, unsigned, unsigned32
from markovgraph._compile.singles import aligned
from markovgraph._support.types import Floats, Ints
from markovgraph.models.alloy.kmc.cell import STOP_MASK, Cell, Geometry, Sizes, deal, deal_around
from markovgraph.models.alloy.kmc.corrector_table import (
    Shares,
    pack_all,
    pack_around,
    padded,
    repack,
    sum_shares,
)
from markovgraph.sampling.random.generator import Stream, uniform
from markovgraph.sampling.walker import Paths

_BLOCK = 128


class Rules(NamedTuple):
    """The rates and the jumps of an alloy's exchanges."""

    sizes: Sizes
    rates: Floats
    """(species,)."""
    jumps: Floats
    """(basis, z, dims)."""


class Scratch(NamedTuple):
    """Room for one step's numbers and one trajectory's sums."""

    rates: Floats
    steps: Floats
    """(padded z·k): the observable of each slot."""
    drifts: Floats
    """(k, block): the latest values of e, whose products are summed a block at a time."""
    chances: Floats
    """(basis, z, species): the summed chance of each exchange."""
    drift: Floats
    displacement: Floats

    @classmethod
    def of(cls, rules: Rules) -> "Scratch":
        """Make the room."""
        width = len(rules.sizes.components)
        sublattices, z, _ = rules.jumps.shape
        return cls(
            np.zeros(z),
            aligned(np.zeros(padded(z * width))),
            np.zeros((width, _BLOCK)),
            np.zeros((sublattices, z, len(rules.rates))),
            np.zeros(width),
            np.zeros(width),
        )


@kernel(_nrt=False)
def walk_random(
    rules: Rules,
    shares: Shares | None,
    geometry: Geometry,
    cell: Cell,
    odds: Floats,
    scratch: Scratch,
    marks: Ints,
    paths: Paths,
    stream: Stream,
    stop: Ints,
) -> None:
    """Fill `paths`. Each trajectory starts from a fresh deal with these `odds`."""
    for run in range(len(paths.time)):
        if not stop[0]:
            vacancy = deal(cell, geometry, odds, stream)
            advance(
                rules,
                None,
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


@inner
def advance(
    rules: Rules,
    factors: Floats | None,
    shares: Shares | None,
    geometry: Geometry,
    cell: Cell,
    start: int,
    scratch: Scratch,
    marks: Ints,
    paths: Paths,
    run: int,
    stream: Stream,
    stop: Ints,
) -> None:
    """Run trajectory number `run`, with the vacancy first at site `start`."""
    occupancy, rates, drifts = cell.occupancy, scratch.rates, scratch.drifts
    z, width = len(rules.sizes.slots), len(rules.sizes.components)
    vacancy, time = unsigned32(start), 0.0
    if shares is not None and not cell.lazy:
        pack_all(shares, occupancy)
    for mark in range(1, len(marks)):
        for step in range(marks[mark - 1], marks[mark]):
            if step & STOP_MASK == 0 and stop[0]:
                return
            if cell.unseen[vacancy]:
                deal_around(cell, geometry, vacancy, stream)
                if shares is not None:
                    pack_around(shares, geometry, occupancy, vacancy)
            total = fill_rates(rules, factors, geometry, occupancy, vacancy, rates)
            slot, holding_time = _choose(z, rates, total * uniform(stream)), 1 / total
            column = unsigned(step) % unsigned(_BLOCK)
            reached = geometry.neighbours[vacancy, slot]
            if shares is not None:
                sum_shares(shares, geometry, vacancy, z * width, scratch.steps)
                _add_shared_step(z, width, scratch, holding_time, slot, column)
                repack(shares, vacancy, occupancy[vacancy], occupancy[reached])
                if factors is not None:
                    _add_squares(scratch, holding_time, paths.variance, run)
            else:
                _add_step(rules, geometry, occupancy, vacancy, scratch, holding_time, slot, column)
            if column == _BLOCK - 1:
                _add_products(drifts, _BLOCK, paths.drift_square, run)
            time += holding_time
            occupancy[vacancy] = occupancy[reached]
            vacancy = reached
        for c in range(width):
            paths.drift[run, mark, c] = scratch.drift[c]
            paths.displacement[run, mark, c] = scratch.displacement[c]
    paths.time[run] = time
    _add_products(drifts, marks[-1] % _BLOCK, paths.drift_square, run)
    if shares is None:
        _add_jump_squares(rules.jumps, scratch.chances, paths.variance, run)
    _finish(scratch, paths.variance, paths.drift_square, run)


@inlined
def fill_rates(
    rules: Rules,
    factors: Floats | None,
    geometry: Geometry,
    occupancy: Ints,
    vacancy: int,
    rates: Floats,
) -> float:
    """Find the rate of each slot, and return their sum."""
    neighbours, total = geometry.neighbours, 0.0
    for slot in range(len(rules.sizes.slots)):
        site = neighbours[vacancy, slot]
        mover = occupancy[site]
        rate = rules.rates[mover]
        if factors is not None:
            rate *= _bond_factor(factors, neighbours, occupancy, mover, vacancy, site)
            rate /= _bond_factor(factors, neighbours, occupancy, mover, site, vacancy)
        rates[slot] = rate
        total += rate
    return total


@inlined
def _bond_factor(
    factors: Floats, neighbours: Ints, occupancy: Ints, mover: int, site: int, vacant: int
) -> float:
    """Multiply the factors of the bonds that `mover` would have at `site`."""
    product = 1.0
    for i in range(neighbours.shape[1]):
        if neighbours[site, i] != vacant:
            product *= factors[mover, occupancy[neighbours[site, i]]]
    return product


@inlined
def _choose(z: int, rates: Floats, draw: float) -> int:
    """Find the slot in which `draw` falls, without a branch that could be mispredicted."""
    slot, running = unsigned(0), 0.0
    for i in range(z - 1):
        running += rates[i]
        slot += unsigned(running <= draw)
    return slot


@inlined
def _add_step(
    rules: Rules,
    geometry: Geometry,
    occupancy: Ints,
    vacancy: int,
    scratch: Scratch,
    holding_time: float,
    chosen: int,
    column: int,
) -> None:
    """Add up a step in which only the mover is displaced."""
    basis, dims, drifts = geometry.basis[vacancy], unsigned(rules.jumps.shape[2]), scratch.drifts
    for c in range(len(drifts)):
        drifts[c, column] = 0.0
    for slot in range(len(scratch.rates)):
        mover = occupancy[geometry.neighbours[vacancy, slot]]
        chance = scratch.rates[slot] * holding_time
        scratch.chances[basis, slot, mover] += chance
        for axis in range(dims):
            drifts[mover * dims + axis, column] -= chance * rules.jumps[basis, slot, axis]
    for c in range(len(drifts)):
        scratch.drift[c] += drifts[c, column]
    mover = occupancy[geometry.neighbours[vacancy, chosen]]
    for axis in range(dims):
        scratch.displacement[mover * dims + axis] -= rules.jumps[basis, chosen, axis]


@inlined
def _add_shared_step(
    z: int, width: int, scratch: Scratch, holding_time: float, chosen: int, column: int
) -> None:
    """Add up a step whose observables are in ``scratch.steps``."""
    for c in range(width):
        drift = 0.0
        for slot in range(z):
            drift += scratch.rates[slot] * scratch.steps[unsigned(slot * width + c)]
        scratch.drifts[c, column] = drift * holding_time
        scratch.drift[c] += drift * holding_time
        scratch.displacement[c] += scratch.steps[chosen * unsigned(width) + unsigned(c)]


@inner
def _add_squares(scratch: Scratch, holding_time: float, sums: Floats, run: int) -> None:
    """Add E[d ⊗ d] to a lower triangle."""
    width = len(scratch.drift)
    for slot in range(len(scratch.rates)):
        chance = scratch.rates[slot] * holding_time
        for a in range(width):
            weighted = chance * scratch.steps[unsigned(slot * width + a)]
            for b in range(a + 1):
                sums[run, a, b] += weighted * scratch.steps[unsigned(slot * width + b)]


@kernel(_nrt=False, fastmath={"reassoc", "contract"})
def _add_products(drifts: Floats, count: int, sums: Floats, run: int) -> None:
    """Add e ⊗ e, over the first `count` columns, to a lower triangle."""
    for a in range(len(drifts)):
        for b in range(a + 1):
            total = 0.0
            for i in range(count):
                total += drifts[a, i] * drifts[b, i]
            sums[run, a, b] += total


@inner
def _add_jump_squares(jumps: Floats, chances: Floats, sums: Floats, run: int) -> None:
    """Add a trajectory's E[d ⊗ d] to a lower triangle, and clear the `chances`."""
    dims = jumps.shape[2]
    for basis, slot, mover in np.ndindex(chances.shape):
        chance, chances[basis, slot, mover] = chances[basis, slot, mover], 0.0
        for a in range(dims):
            for b in range(a + 1):
                product = jumps[basis, slot, a] * jumps[basis, slot, b]
                sums[run, mover * dims + a, mover * dims + b] += chance * product


@inner
def _finish(scratch: Scratch, variance: Floats, square: Floats, run: int) -> None:
    """Complete V = E[d ⊗ d] − e ⊗ e and the upper triangles, and clear the sums."""
    for a in range(len(scratch.drift)):
        scratch.drift[a] = scratch.displacement[a] = 0.0
        for b in range(a + 1):
            variance[run, a, b] = variance[run, b, a] = variance[run, a, b] - square[run, a, b]
            square[run, b, a] = square[run, a, b]
