"""Metropolis moves that no barrier slows: swaps at any distance, insertions and removals."""

from markovgraph._compile.decorators import inlined, kernel, unsigned
from markovgraph._support.types import Ints
from markovgraph.models.gas.kmc.fields import exchange_labels, lift, place, weight
from markovgraph.models.gas.kmc.layout import Replica, Rules
from markovgraph.sampling.random.generator import Stream, below, uniform


@kernel(_nrt=False)
def swap(
    rules: Rules, replica: Replica, picked: Ints, moves: int, stream: Stream, stop: Ints
) -> None:
    """Try `moves` swaps, each of one of the `picked` occupants with that of any site.

    The kind of occupant is drawn first, so that a scarce solute soon finds a scarce vacancy. The
    rates and the energy are not kept up to date.
    """
    for _ in range(moves):
        if stop[0]:
            return
        own = picked[below(stream, len(picked))]
        here = replica.site[replica.first_label[own] + below(stream, replica.number[own])]
        there = unsigned(below(stream, len(replica.site)))
        other = replica.occupant[there]
        welcome = rules.allowed[rules.basis[there], own] and rules.allowed[rules.basis[here], other]
        if other != own and welcome:
            _try_swap(rules, replica, here, there, uniform(stream))


@inlined
def _try_swap(rules: Rules, replica: Replica, here: int, there: int, draw: float) -> None:
    own, other = replica.occupant[here], replica.occupant[there]
    gain = lift(rules, replica, there)
    gain *= lift(rules, replica, here) / place(rules, replica, here, other)
    gain /= weight(rules, replica, there, own)
    if draw < gain * gain:
        exchange_labels(replica, here, there)
        other = own
    else:
        lift(rules, replica, here)
        place(rules, replica, here, own)
    place(rules, replica, there, other)


@kernel(_nrt=False)
def open_sweeps(
    rules: Rules, replica: Replica, species: int, fugacity: float, counts: Ints, stream: Stream
) -> None:
    """Insert and remove one species by the heat-bath rule, and note its count after each sweep."""
    count = 0
    for occupant in replica.occupant:
        count += occupant == species
    for sweep in range(len(counts)):
        for site in range(len(replica.occupant)):
            held = replica.occupant[site]
            is_open = held == species or held == rules.species
            if is_open and rules.allowed[rules.basis[site], species]:
                cost = replica.field[site, species] ** 2
                filled = uniform(stream) * (fugacity + cost) < fugacity
                if filled and held != species:
                    place(rules, replica, site, species)
                    count += 1
                elif held == species and not filled:
                    lift(rules, replica, site)
                    count -= 1
        counts[sweep] = count
