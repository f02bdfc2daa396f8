"""A kMC step worked out afresh: for many species, and with a corrector."""

from dataclasses import dataclass

import numpy as np

from markovgraph._compile.decorators import inlined, inner
from markovgraph._compile.simd import (
    WIDE,
    filled,
    flat,
    keep_lanes,
    load,
    quad_array,
    sum_lanes,
    wide_array,
)
from markovgraph._support.types import Floats, Ints
from markovgraph.models.alloy.kmc.cell import ExchangeRules
from markovgraph.models.alloy.kmc.corrector_table import CorrectorTable, recode, sum_observables
from markovgraph.sampling.random.generator import Stream, uniform
from markovgraph.sampling.walker import Paths

_BLOCK = 128
"""The products e ⊗ e are summed this many steps at a time."""


@dataclass
class StepSums:
    """Room for one step's numbers, and one trajectory's sums so far."""

    drift: Floats
    """Quads: Σ e."""
    displacement: Floats
    """Quads: Σ d."""
    rates: Floats
    """(z,): each slot's, in the step in hand."""
    observables: Floats
    """(z·k, padded): each slot's corrected observable."""
    drifts: Floats
    """(k, block): the `pending` values of e."""
    chances: Floats
    """(basis, z, species): the summed chance of each exchange."""
    visits: Ints
    """How often each row of a `StepTable` has been met."""
    met: Ints
    """The `pending` rows that have been met."""
    pending: int = 0
    time: float = 0.0

    @classmethod
    def of(cls, rules: ExchangeRules, table_rows: int) -> "StepSums":
        """Make the room."""
        blocks = -(-rules.width // 4)
        return cls(
            drift=quad_array(blocks),
            displacement=quad_array(blocks),
            rates=np.zeros(rules.z),
            observables=wide_array(rules.z * rules.width, dtype=np.float32),
            drifts=wide_array(rules.width, _BLOCK),
            chances=np.zeros((len(rules.jumps), rules.z, rules.species)),
            visits=np.zeros(table_rows, np.int64),
            met=np.zeros(table_rows + 1, np.uint32),
        )


@inlined
def compute_step(
    rules: ExchangeRules,
    corrector: CorrectorTable | None,
    occupancy: Ints,
    vacancy: int,
    sums: StepSums,
    drift_square: Floats,
    stream: Stream,
) -> int:
    """Choose an exchange, add it to the sums, and return the site that the vacancy goes to."""
    first, total = vacancy * rules.z, 0.0
    for slot in range(rules.z):
        sums.rates[slot] = rate = rules.rates[occupancy[rules.neighbours[first + slot]]]
        total += rate
    # Counting finds the slot without a branch that could be mispredicted.
    chosen, running, draw = 0, 0.0, total * uniform(stream)
    for slot in range(rules.z - 1):
        running += sums.rates[slot]
        chosen += running <= draw
    reached, holding_time = rules.neighbours[first + chosen], 1 / total

    if corrector is not None:
        sum_observables(rules, corrector, vacancy, sums.observables)
        _add_corrected_step(rules, sums, holding_time, chosen)
        recode(corrector, vacancy, occupancy[reached] - occupancy[vacancy])
    else:
        _add_plain_step(rules, occupancy, vacancy, sums, holding_time, chosen)
    sums.time += holding_time
    sums.pending += 1
    if sums.pending == _BLOCK:
        _add_products(sums, drift_square)
    return reached


@inlined
def _add_plain_step(
    rules: ExchangeRules,
    occupancy: Ints,
    vacancy: int,
    sums: StepSums,
    holding_time: float,
    chosen: int,
) -> None:
    """Add up a step in which only the mover is displaced."""
    basis, first, dims = rules.basis[vacancy], vacancy * rules.z, rules.jumps.shape[2]
    jumps, drifts, column = rules.jumps[basis], sums.drifts, sums.pending
    for component in range(rules.width):
        drifts[component, column] = 0.0
    for slot in range(rules.z):
        mover, chance = occupancy[rules.neighbours[first + slot]], sums.rates[slot] * holding_time
        sums.chances[basis, slot, mover] += chance
        for axis in range(dims):
            drifts[mover * dims + axis, column] -= chance * jumps[slot, axis]
    for component in range(rules.width):
        flat(sums.drift)[component] += drifts[component, column]
    mover = occupancy[rules.neighbours[first + chosen]]
    for axis in range(dims):
        flat(sums.displacement)[mover * dims + axis] -= jumps[chosen, axis]


@inlined
def _add_corrected_step(
    rules: ExchangeRules, sums: StepSums, holding_time: float, chosen: int
) -> None:
    """Add up a step from the `observables` of its slots."""
    for component in range(rules.width):
        drift = 0.0
        for slot in range(rules.z):
            drift += sums.rates[slot] * sums.observables[slot * rules.width + component]
        sums.drifts[component, sums.pending] = drift * holding_time
        flat(sums.drift)[component] += drift * holding_time
        flat(sums.displacement)[component] += sums.observables[chosen * rules.width + component]


@inner
def _add_products(sums: StepSums, drift_square: Floats) -> None:
    """Add the pending e ⊗ e to a lower triangle."""
    for a in range(len(drift_square)):
        for b in range(a + 1):
            total = filled(0.0, WIDE)
            for column in range(0, sums.pending, WIDE):
                product = load(sums.drifts[a], column, WIDE) * load(sums.drifts[b], column, WIDE)
                total += keep_lanes(product, 0, sums.pending - column)
            drift_square[a, b] += sum_lanes(total)
    sums.pending = 0


@inner
def finish_computed(rules: ExchangeRules, sums: StepSums, paths: Paths, row: int) -> None:
    """Complete a trajectory's V = E[d ⊗ d] − e ⊗ e, and clear its chances."""
    variance, square, dims = paths.variance[row], paths.drift_square[row], rules.jumps.shape[2]
    _add_products(sums, square)
    paths.time[row], sums.time = sums.time, 0.0
    for basis in range(len(rules.jumps)):
        for slot in range(rules.z):
            jump, chances = rules.jumps[basis, slot], sums.chances[basis, slot]
            for mover in range(rules.species):
                _add_square(variance, mover * dims, jump, chances[mover])
                chances[mover] = 0.0
    for a in range(len(square)):
        for b in range(a + 1):
            variance[a, b] = variance[b, a] = variance[a, b] - square[a, b]
            square[b, a] = square[a, b]


@inlined
def _add_square(matrix: Floats, first: int, jump: Floats, weight: float) -> None:
    for a in range(len(jump)):
        for b in range(a + 1):
            matrix[first + a, first + b] += weight * (jump[a] * jump[b])
