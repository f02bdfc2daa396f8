"""The rate of every event, and all that is summed over the rates.

A hop changes only the rates near it. Each change goes into the partial sums from which an event is
drawn, and into the drifts and their integrals over time, so a step costs the same in any cell.
"""

import numpy as np

from markovgraph._compile.decorators import inlined, inner, unsigned
from markovgraph._support.types import Floats, Ints
from markovgraph.models.gas.kmc.correction import update_flows
from markovgraph.models.gas.kmc.fields import holds
from markovgraph.models.gas.kmc.intrinsics import add_row, call_back, prefetch
from markovgraph.models.gas.kmc.layout import LANES, Corrector, Lookup, Replica, Rules
from markovgraph.sampling.random.generator import Stream, uniform

_ONE, _FOUR = unsigned(1), unsigned(4)
_READS_MORE = -1.0
"""Cached under the coarse key of a hop for which a function reads more than it usually does."""


@inner
def _looked_up(
    lookup: Lookup, wrap: Ints, occupant: Ints, corner: int, target: int, jump: int, channel: int
) -> float:
    """Return exp(−B) from the cache of the barrier function, which is called on a miss."""
    value = _READS_MORE
    for level in range(2):
        key = lookup.channel_keys[level, channel]
        for row in range(lookup.first[jump], lookup.first[jump + _ONE]):
            key += lookup.keys[level, row, occupant[wrap[corner + lookup.offsets[row]]]]
        entry = key & unsigned(len(lookup.cache) - 1)
        bits = lookup.cache[entry, 1]
        if lookup.cache[entry, 0] ^ bits == key:
            value = np.uint64(bits).view(np.float64)
        else:
            lookup.answer[0] = np.nan
            call_back(lookup.callback, jump, target)
            if np.isnan(lookup.answer[0]):
                return np.nan
            value = lookup.answer[0] if level or lookup.answer[1] else _READS_MORE
            bits = np.float64(value).view(np.uint64)
            lookup.cache[entry, 0], lookup.cache[entry, 1] = key ^ bits, bits
        if value != _READS_MORE:
            break
    return value


@inlined
def _product(rules: Rules, occupant: Ints, corner: int, first: int, last: int) -> float:
    """Multiply those of the factors ``first:last`` whose conditions hold."""
    product = 1.0
    for row in range(first, last):
        factor = rules.factors[row]
        met = holds(rules.wrap, rules.conditions, occupant, corner, factor.first, factor.last)
        product *= factor.value if met else 1.0
    return product


@inlined
def _rate(
    rules: Rules, lookup: Lookup, replica: Replica, source: int, target: int, jump: int
) -> float:
    """Return ν·exp(−max(B + ΔE/2, ΔE, 0))."""
    occupant, field = replica.occupant, replica.field
    species = occupant[source]
    index = jump * rules.species + species
    channel = rules.channels[index]
    downhill = channel.pair * field[source, species] / field[target, species]
    prefactor = channel.prefactor
    if channel.local:
        corner = rules.corner[target]
        downhill *= _product(rules, occupant, corner, channel.energy, channel.barrier)
        prefactor *= _product(rules, occupant, corner, channel.barrier, channel.end)
        shifts = rules.species + species
        if shifts < field.shape[1]:
            prefactor *= field[source, shifts] * field[target, shifts]
        if channel.called:
            prefactor *= _looked_up(lookup, rules.wrap, occupant, corner, target, jump, index)
    rate, most = prefactor * downhill, channel.frequency * min(downhill * downhill, 1.0)
    return most if most < rate else rate  # In this order, NaN comes through.


@inlined
def update_found(
    rules: Rules, lookup: Lookup, replica: Replica, count: int, now: float, possible: bool
) -> float:
    """Set the rates of the events found, to 0 unless `possible`. Return the change of their sum."""
    total = 0.0
    for row in range(count):
        source, target, jump = replica.found[row, 0], replica.found[row, 1], replica.found[row, 2]
        species = replica.occupant[source]
        channel = jump * rules.species + species
        event = (replica.label[target] << rules.slot_bits) + rules.channels[channel].slot
        rate = _rate(rules, lookup, replica, source, target, jump) if possible else 0.0
        change = rate - replica.rate[event]
        total += change
        replica.rate[event], replica.found[row, 3] = rate, event
        replica.low_sums[event >> rules.low_bits] += change
        replica.high_sums[event >> rules.high_bits] += change
        replica.exposure[channel] -= change * now
        add_row(replica.drift, species, rules.vectors, channel, change)
        if replica.tracing:
            own = 2 * replica.label[source]
            add_row(replica.particles, own, rules.vectors, channel, change)
            add_row(replica.particles, own + 1, rules.vectors, channel, -change * now)
    return total


@inlined
def find_on_bonds(rules: Rules, replica: Replica, corner: int, first: int, last: int) -> int:
    """Find the events on the bonds ``first:last``: those with exactly one vacant end.

    Every bond is written down and only some are kept, since a branch here could not be predicted.
    """
    count = unsigned(0)
    for row in range(first, last):
        one = rules.wrap[corner + rules.bonds[row, 0]]
        other = rules.wrap[corner + rules.bonds[row, 1]]
        backwards = unsigned(replica.occupant[one] == rules.species)
        forwards = unsigned(replica.occupant[other] == rules.species)
        replica.found[count, backwards] = one
        replica.found[count, backwards ^ _ONE] = other
        replica.found[count, 2] = rules.bonds[row, backwards + _ONE + _ONE]
        count += backwards ^ forwards
    # Rates and particles lie scattered in memory, and fetching them all at once hides the waits.
    for row in range(count if rules.large else unsigned(0)):
        source, target = replica.found[row, 0], replica.found[row, 1]
        prefetch(replica.rate, replica.label[target] << rules.slot_bits)
        prefetch(replica.particles, 2 * LANES * replica.tracing * replica.label[source])
    return count


@inlined
def find_into(rules: Rules, replica: Replica, target: int) -> int:
    """Find the events of one vacancy."""
    count, basis, corner = unsigned(0), rules.basis[target], rules.corner[target]
    for jump in range(rules.first_jump[basis], rules.first_jump[basis + _ONE]):
        source = rules.wrap[corner + rules.source[jump]]
        replica.found[count, 0], replica.found[count, 1] = source, target
        replica.found[count, 2] = jump
        count += unsigned(replica.occupant[source] != rules.species)
    return count


@inner
def restart(
    rules: Rules, lookup: Lookup, replica: Replica, corrector: Corrector, now: float
) -> float:
    """Close the integrals at the time `now`, and sum every rate afresh for a clock set to 0.

    That sheds the round-off of earlier changes. Returns the total rate.
    """
    total = 0.0
    for possible in (False, True):
        if possible:
            _clear(replica)
        for vacancy in range(replica.number[rules.species]):
            count = find_into(rules, replica, replica.site[vacancy])
            change = update_found(rules, lookup, replica, count, 0.0 if possible else now, possible)
            total += change * possible
            if corrector.active:
                update_flows(rules, replica, corrector, count)
    return total


@inlined
def _clear(replica: Replica) -> None:
    for sums in (replica.rate, replica.low_sums, replica.high_sums):
        for index in range(len(sums)):
            sums[index] = 0.0
    for lane in range(LANES):
        for species in range(len(replica.drift)):
            replica.drift[species, lane] = 0.0
    for own in range(0, len(replica.particles), 2):
        add_row(replica.particles, own, replica.particles, own, -1.0)


@inlined
def _scan(sums: Floats, first: int, end: int, left: float) -> tuple[int, float]:
    last = min(end, unsigned(len(sums))) - _ONE
    while first + _FOUR <= last:
        second, third = first + _ONE, first + _ONE + _ONE
        four = (sums[first] + sums[second]) + (sums[third] + sums[third + _ONE])
        if left < four:
            break
        left -= four
        first += _FOUR
    while first < last and left >= sums[first]:
        left -= sums[first]
        first += _ONE
    return first, left


@inlined
def draw_event(rules: Rules, replica: Replica, total: float, stream: Stream) -> int:
    """Draw an event in proportion to its rate, down a tree of three levels."""
    low, fan = rules.low_bits, rules.high_bits - rules.low_bits
    while True:
        left = uniform(stream) * total
        at, left = _scan(replica.high_sums, unsigned(0), unsigned(len(replica.high_sums)), left)
        at, left = _scan(replica.low_sums, at << fan, (at + _ONE) << fan, left)
        at, left = _scan(replica.rate, at << low, (at + _ONE) << low, left)
        # Round-off in the partial sums can carry a draw past the last rate.
        if left < replica.rate[at]:
            return at
