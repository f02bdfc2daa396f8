"""Real paths on a network of any kind: plain hops, and whole stays in its traps."""

import math
from typing import NamedTuple

import numpy as np

from markovgraph._compile.decorators import kernel
from markovgraph._support.types import Bools, Floats, Ints
from markovgraph.errors import MarkovGraphError
from markovgraph.network.components import components
from markovgraph.network.network import Network
from markovgraph.reduction.gauge import Gauge, general_gauge
from markovgraph.sampling.network.walker import square_roots
from markovgraph.sampling.paths.reverse_randomisation import (
    EliminationRecord,
    StayScratch,
    draw_stay,
    record_elimination,
    scratch_for,
)
from markovgraph.sampling.random.alias import Aliases, alias_tables, pick
from markovgraph.sampling.random.generator import Stream, normal, uniform
from markovgraph.sampling.random.variates import exponential

WORK_PER_CALL = 2**22
"""A kernel returns after about this many hops' worth of work, which lets Python notice Ctrl-C."""


class HopTables(NamedTuple):
    """What a plain hop reads."""

    jumps: Aliases
    target: Ints
    holding_time: Floats
    displacement: Floats
    """(edges, k), with k = 0 if there is no observable."""
    spread: Floats
    """(edges, k, k): a square root of each edge's covariance; no rows if there is none."""

    @classmethod
    def of(cls, network: Network) -> "HopTables":
        """Build the tables."""
        steps = network.displacement
        steps = np.zeros((len(network.rate), 0)) if steps is None else steps.copy()
        jumps = alias_tables(network.offsets, network.probability)
        spread = square_roots(network.covariance, steps.shape[1])
        return cls(jumps, network.target.copy(), network.holding_time.copy(), steps, spread)


class EliminatedTraps(NamedTuple):
    """What a stay among the transient states reads."""

    transient: Bools
    break_even: Ints
    """For each state, the plain hops that cost about as much as one reverse randomisation."""
    most_cost: float
    """The most that a stay can cost, in plain hops."""
    record: EliminationRecord
    scratch: StayScratch
    gauge: Gauge

    @classmethod
    def of(cls, network: Network, transient: Bools, max_memory: float) -> "EliminatedTraps":
        """Eliminate the `transient` states, which must all have a way out."""
        record = record_elimination(network, transient, max_memory)
        inner = transient[network.source] & transient[network.target]
        trap = components(len(network), network.source[inner], network.target[inner])
        break_even = np.bincount(trap, record.work[record.position]).astype(np.int64)[trap]
        if network.displacement is None:
            nothing = np.zeros((0, 0))
            gauge = Gauge(nothing, nothing, nothing, drift=True)
        else:
            gauge = general_gauge(network, transient, None, max_memory)
        return cls(
            transient, break_even, 8.0 * break_even.max(), record, scratch_for(record), gauge
        )


def whole_number(name: str, value: object) -> int:
    """Check a count, which may be written as 1e6."""
    if isinstance(value, int | float | np.number) and 0 <= value < math.inf and value % 1 == 0:  # type: ignore[operator]
        return int(value)
    raise MarkovGraphError(f"{name} is {value!r}. Give a whole number that is not negative.")


@kernel(_nrt=False)
def add_spread(hops: HopTables, edge: int, count: float, random: Stream, moved: Floats) -> None:
    """Add the scatter of `count` passes along an edge that has a covariance."""
    for b in range(len(moved)):
        noise = normal(random) * math.sqrt(count)
        for a in range(len(moved)):
            moved[a] += hops.spread[edge, a, b] * noise


@kernel(_nrt=False)
def escape(
    hops: HopTables, traps: EliminatedTraps, state: int, random: Stream, moved: Floats
) -> tuple[int, float, float]:
    """Go from a state to the next that is not transient. Return it, the time and the hops.

    The displacement is added to `moved`. A stay begins with plain hops, since a short one is
    cheapest that way. The chain has no memory, so the rest can be drawn whole from any point.
    """
    time, count = 0.0, 0.0
    while True:
        if traps.transient[state] and count >= traps.break_even[state]:
            state, stay, more = _stay(hops, traps, state, random, moved)
            return state, time + stay, count + more
        edge = pick(hops.jumps, state, uniform(random))
        time, count = time + hops.holding_time[state] * exponential(random), count + 1
        for a in range(len(moved)):
            moved[a] += hops.displacement[edge, a]
        if len(hops.spread):
            add_spread(hops, edge, 1.0, random, moved)
        state = hops.target[edge]
        if not traps.transient[state]:
            return state, time, count


@kernel(_nrt=False)
def _stay(
    hops: HopTables, traps: EliminatedTraps, start: int, random: Stream, moved: Floats
) -> tuple[int, float, float]:
    gauge, scratch = traps.gauge, traps.scratch
    time, count, used = draw_stay(traps.record, scratch, start, gauge.drift, random)
    end = start
    for i in range(used):
        edge, passes, excess = scratch.used[i], scratch.traffic[i, 0], scratch.traffic[i, 1]
        if not traps.transient[hops.target[edge]]:
            end = hops.target[edge]
        for a in range(len(moved)):
            moved[a] += excess * gauge.shifted[edge, a]
        if len(hops.spread):
            add_spread(hops, edge, passes, random, moved)
    for a in range(len(moved)):
        rise = gauge.potential[end, a] - gauge.potential[start, a]
        moved[a] += rise + (gauge.remainder[end, a] - gauge.remainder[start, a])
    return end, time, count
