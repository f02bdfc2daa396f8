"""A long run of plain hops.

Each hop must wait for the one before, so its speed is the length of that chain of dependence. Here
it is integer arithmetic and one read from memory, with no branch to mispredict. That makes it
several times faster than the hops of `escape`, which must watch for traps, and earns it its place.
"""

from typing import NamedTuple

import numpy as np

from markovgraph._compile.decorators import inlined, kernel, signed, unsigned
from markovgraph._support.types import Floats, Ints
from markovgraph.sampling.paths.hopping import HopTables, add_spread
from markovgraph.sampling.random.generator import Stream, random_bits, stream, uniform

_STEPS_PER_CALL = 2**14
_HALF, _LOW = unsigned(32), unsigned(2**32 - 1)


class PathArrays(NamedTuple):
    """A trajectory that is being filled, with states as positions in the network."""

    states: Ints
    times: Floats
    displacements: Floats


class _Slots(NamedTuple):
    """The alias tables, as integers. A *span* packs a state's first edge and its degree."""

    span: Ints
    """(states,)."""
    keep: Ints
    """(edges,): the chance of taking the slot's own edge, times 2⁶²."""
    ahead: Ints
    """(edges, 2): the span that each of the slot's two outcomes leads to."""


def walk_plainly(hops: HopTables, path: PathArrays, rng: np.random.Generator) -> int:
    """Fill a path from its first state, and return how many hops were made."""
    offsets, keep, other = hops.jumps
    span = (offsets[:-1] | np.diff(offsets) << 32).astype(np.uint64)
    ahead = np.column_stack([span[hops.target], span[hops.target[other]]])
    slots = _Slots(span, (np.minimum(keep, 1) * 2.0**62).astype(np.int64), ahead)
    random, done, steps = stream(rng), 0, len(path.states) - 1
    while done < steps:
        end = min(done + _STEPS_PER_CALL, steps)
        # NumPy's logarithm is vectorised, and several times faster than drawing the waits in turn.
        draws = path.times[done + 1 : end + 1]
        _fill_uniform(draws, random)
        np.log(draws, out=draws)
        done = _hop(hops, slots, path, done, end, random)
        if done < end:
            break
    return done


@kernel(_nrt=False)
def _fill_uniform(draws: Floats, random: Stream) -> None:
    for i in range(len(draws)):
        draws[i] = 1 - uniform(random)


@inlined
def _choose(hops: HopTables, slots: _Slots, span: int, bits: int) -> tuple[int, int]:
    """Turn 64 random bits into an edge, and return it with its target's span."""
    degree = span >> _HALF
    # The whole part of bits × degree / 2⁶⁴ picks the slot, and its fraction the outcome.
    carry = ((bits & _LOW) * degree) >> _HALF
    slot = (span & _LOW) + (((bits >> _HALF) * degree + carry) >> _HALF)
    fraction = signed((bits * degree) >> unsigned(2))
    swap = unsigned((slots.keep[slot] - 1 - fraction) >> 63)
    own, other = slots.ahead[slot, 0], slots.ahead[slot, 1]
    return slot ^ ((slot ^ unsigned(hops.jumps.other[slot])) & swap), own ^ ((own ^ other) & swap)


@kernel(_nrt=False)
def _hop(
    hops: HopTables, slots: _Slots, path: PathArrays, done: int, end: int, random: Stream
) -> int:
    """Hop on until step `end`, or until a dead end. The times ahead hold logs of uniform draws."""
    state, time, moved = unsigned(path.states[done]), path.times[done], path.displacements
    span = slots.span[state]
    for step in range(done + 1, end + 1):
        wait = hops.holding_time[state]
        if wait == np.inf:
            return step - 1
        edge, span = _choose(hops, slots, span, unsigned(random_bits(random)))
        state, time = unsigned(hops.target[edge]), time - wait * path.times[step]
        path.states[step], path.times[step] = state, time
        for a in range(hops.displacement.shape[1]):
            moved[step, a] = moved[step - 1, a] + hops.displacement[edge, a]
        if len(hops.spread):
            add_spread(hops, signed(edge), 1.0, random, moved[step])
    return end
