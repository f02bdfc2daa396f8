"""The rate of every event, and all that is summed over the rates.

A hop changes only the rates near it. Each change goes into the partial sums from which an event is
drawn, and into the drifts and their integrals over time, so a step costs the same in any cell.
"""

import numpy as np

from markovgraph._compile.decorators import inlined, inner, signed
from markovgraph._compile.simd import filled
from markovgraph._support.types import Floats
from markovgraph.models.gas.kmc.correction import update_flows
from markovgraph.models.gas.kmc.fields import holds, occupant_at
from markovgraph.models.gas.kmc.intrinsics import call_back, prefetch
from markovgraph.models.gas.kmc.layout import Replica
from markovgraph.sampling.random.generator import Stream, uniform

_READS_MORE = -1.0
"""Cached under the coarse key of a hop for which a function reads more than it usually does."""


@inner
def _looked_up(replica: Replica, target: int, jump: int, species: int) -> float:
    """Return exp(−B) from the cache of the barrier function, which is called on a miss."""
    lookup, corner, value = replica.lookup, replica.rules.corner[target], _READS_MORE
    first = lookup.first[jump]
    for level in range(2):
        key = lookup.channel_keys[level, jump * replica.rules.species + species]
        for row in range(first, lookup.first[jump + 1]):
            lookup.occupants[row - first] = held = occupant_at(replica, corner, lookup.offsets[row])
            key += lookup.keys[level, row, held]
        bucket = lookup.cache[signed(key) & (len(lookup.cache) - 1)]
        # Look as far as the first empty entry. In a full bucket, the last one gives way.
        for index in range(len(bucket)):
            entry = bucket[index]
            check, bits = entry[0], entry[1]
            if check ^ bits == key or not check:
                break
        if check ^ bits == key:
            value = np.uint64(bits).view(np.float64)
        else:
            lookup.answer[0] = np.nan
            call_back(lookup.callback, jump, species)
            if lookup.answer[0] != lookup.answer[0]:
                return np.nan
            value = lookup.answer[0] if level or lookup.answer[1] else _READS_MORE
            bits = np.float64(value).view(np.uint64)
            entry[0], entry[1] = key ^ bits, bits
        if value != _READS_MORE:
            break
    return value


@inlined
def _product(replica: Replica, corner: int, first: int, last: int) -> float:
    """Multiply those of the factors ``first:last`` whose conditions hold."""
    product = 1.0
    for row in range(first, last):
        factor = replica.rules.factors[row]
        product *= factor.value if holds(replica, corner, factor.first, factor.last) else 1.0
    return product


@inlined
def _rate(replica: Replica, source: int, target: int, jump: int, species: int) -> float:
    """Return ν·exp(−max(B + ΔE/2, ΔE, 0))."""
    rules, field = replica.rules, replica.field
    channel = rules.channels[jump * rules.species + species]
    downhill = channel.pair * field[source, species] / field[target, species]
    prefactor = channel.prefactor
    if channel.local:
        corner = rules.corner[target]
        downhill *= _product(replica, corner, channel.energy, channel.barrier)
        prefactor *= _product(replica, corner, channel.barrier, channel.end)
        shifts = rules.species + species
        if shifts < field.shape[1]:
            prefactor *= field[source, shifts] * field[target, shifts]
        if channel.called:
            prefactor *= _looked_up(replica, target, jump, species)
    square = downhill * downhill
    rate, most = prefactor * downhill, channel.frequency * (square if square < 1 else 1.0)
    return most if most < rate else rate  # In this order, NaN comes through.


@inlined
def update_found(replica: Replica, count: int, now: float, possible: bool) -> float:
    """Set the rates of the events found, to 0 unless `possible`. Return the change of their sum."""
    rules, total = replica.rules, 0.0
    # Reading comes apart from writing, since a load may have to wait until the addresses of all
    # earlier stores are known.
    for row in range(count):
        found = replica.found[row]
        source, target, jump = found.source, found.target, found.jump
        found.species = species = replica.occupant[source]
        found.channel = channel = jump * rules.species + species
        found.event = (replica.label[target] << rules.slot_bits) + rules.channels[channel].slot
        found.particle = replica.label[source]
        found.rate = _rate(replica, source, target, jump, species) if possible else 0.0
    for row in range(count):
        found = replica.found[row]
        event, channel, species, particle = (
            found.event,
            found.channel,
            found.species,
            found.particle,
        )
        change = found.rate - replica.rate[event]
        total += change
        replica.rate[event] = found.rate
        replica.low_sums[event >> rules.low_bits] += change
        replica.high_sums[event >> rules.high_bits] += change
        replica.exposure[channel] -= change * now
        push = rules.vectors[channel] * change
        replica.drift[species] += push
        if replica.tracing:
            replica.particles[particle, 0] += push
            replica.particles[particle, 1] += push * -now
    if replica.corrector.active:
        update_flows(replica, count)
    return total


@inlined
def find_on_bonds(replica: Replica, corner: int, first: int, last: int) -> int:
    """Find the events on the bonds ``first:last``: those with exactly one vacant end.

    The bonds are marked, sifted and then read, all with no branch, which could not be predicted.
    """
    rules, count, kept = replica.rules, 0, replica.kept
    for row in range(last - first):
        bond = rules.bonds[first + row]
        backwards = occupant_at(replica, corner, bond[0]) == rules.species
        forwards = occupant_at(replica, corner, bond[1]) == rules.species
        kept[row] = forwards + 2 * backwards
    for row in range(last - first):
        ends = kept[row]
        kept[count] = 2 * (first + row) + (ends >> 1)
        count += (ends ^ (ends >> 1)) & 1
    for row in range(count):
        found, bond, backwards = replica.found[row], rules.bonds[kept[row] >> 1], kept[row] & 1
        found.source = source = rules.wrap[corner + bond[backwards]]
        found.target = target = rules.wrap[corner + bond[1 - backwards]]
        found.jump = bond[2 + backwards]
        if rules.large:  # Rates and particles lie scattered, and fetching ahead hides the waits.
            prefetch(replica.rate, replica.label[target] << rules.slot_bits)
            prefetch(replica.particles, replica.tracing * replica.label[source])
    return count


@inlined
def find_into(replica: Replica, target: int) -> int:
    """Find the events of one vacancy."""
    rules, count = replica.rules, 0
    basis, corner = rules.basis[target], rules.corner[target]
    for jump in range(rules.first_jump[basis], rules.first_jump[basis + 1]):
        source, found = rules.wrap[corner + rules.source[jump]], replica.found[count]
        found.source, found.target, found.jump = source, target, jump
        count += replica.occupant[source] != rules.species
    return count


@inlined
def renew_lone(replica: Replica, left: int, site: int, now: float) -> float:
    """Replace all events, when the only vacancy has `left` one site for another. Return their rate.

    With no tracers and no corrector, this is a quarter faster than updating them.
    """
    rules, total, drift = replica.rules, 0.0, replica.drift
    for slot in range(
        rules.first_jump[rules.basis[left] + 1] - rules.first_jump[rules.basis[left]]
    ):
        replica.exposure[replica.found[slot].channel] += replica.rate[slot] * now
        replica.rate[slot] = 0.0
    for species in range(len(drift)):
        drift[species] = filled(0.0, 4)
    first, corner = rules.first_jump[rules.basis[site]], rules.corner[site]
    for jump in range(first, rules.first_jump[rules.basis[site] + 1]):
        source = rules.wrap[corner + rules.source[jump]]
        species = replica.occupant[source]
        replica.found[jump - first].channel = channel = jump * rules.species + species
        replica.rate[jump - first] = rate = _rate(replica, source, site, jump, species)
        replica.exposure[channel] -= rate * now
        drift[species] += rules.vectors[channel] * rate
        total += rate
    return total


@inner
def restart(replica: Replica, now: float) -> float:
    """Close the integrals at the time `now`, and sum every rate afresh for a clock set to 0.

    That sheds the round-off of earlier changes. Returns the total rate.
    """
    vacancies, total = replica.rules.number[replica.rules.species], 0.0
    for possible in (False, True):
        if possible:
            _clear_sums(replica)
        for vacancy in range(vacancies):
            count = find_into(replica, replica.site[vacancy])
            total += possible * update_found(replica, count, 0.0 if possible else now, possible)
    return total


@inlined
def _clear_sums(replica: Replica) -> None:
    clear(replica.rate)
    clear(replica.low_sums)
    clear(replica.high_sums)
    for species in range(len(replica.drift)):
        replica.drift[species] = filled(0.0, 4)
    for label in range(len(replica.particles)):
        replica.particles[label, 0] = filled(0.0, 4)


@inlined
def clear(numbers: Floats) -> None:
    """Set numbers to zero."""
    for index in range(len(numbers)):
        numbers[index] = 0.0


@inlined
def _scan(sums: Floats, first: int, end: int, left: float) -> tuple[int, float]:
    last = (end if end < len(sums) else len(sums)) - 1
    while first + 4 <= last:
        four = (sums[first] + sums[first + 1]) + (sums[first + 2] + sums[first + 3])
        if left < four:
            break
        left -= four
        first += 4
    while first < last and left >= sums[first]:
        left -= sums[first]
        first += 1
    return first, left


@inlined
def draw_event(replica: Replica, total: float, stream: Stream) -> int:
    """Draw an event in proportion to its rate, down a tree of three levels."""
    low, fan = replica.rules.low_bits, replica.rules.high_bits - replica.rules.low_bits
    while True:
        at, left = 0, uniform(stream) * total
        if len(replica.low_sums) > 1:
            at, left = _scan(replica.high_sums, 0, len(replica.high_sums), left)
            at, left = _scan(replica.low_sums, at << fan, (at + 1) << fan, left)
        at, left = _scan(replica.rate, at << low, (at + 1) << low, left)
        # Round-off in the partial sums can carry a draw past the last rate.
        if left < replica.rate[at]:
            return at
