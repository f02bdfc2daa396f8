"""Metropolis moves that no barrier slows: swaps at any distance, insertions and removals."""

import numpy as np

from markovgraph._compile.decorators import kernel, unsigned32
from markovgraph._support.types import Ints
from markovgraph.models.gas.kmc.fields import exchange_labels, put, weight
from markovgraph.models.gas.kmc.layout import Replica, Rules
from markovgraph.sampling.random.generator import Stream, below, uniform


@kernel(_nrt=False)
def swap(
    rules: Rules, replica: Replica, picked: Ints, moves: int, stream: Stream, stop: Ints
) -> None:
    """Try `moves` swaps, each of one of the `picked` occupants with that of any site.

    The kind of occupant is drawn first, so that a scarce solute soon finds a scarce vacancy. The
    rates are not kept up to date.
    """
    for _ in range(moves):
        if stop[0]:
            return
        own = picked[below(stream, len(picked))]
        here = replica.site[replica.first_label[own] + below(stream, replica.number[own])]
        there = unsigned32(below(stream, len(replica.site)))
        first, second = replica.occupant[here], replica.occupant[there]
        welcome = rules.allowed[rules.basis[there], first] & rules.allowed[rules.basis[here], second]
        if first == second or not welcome:
            continue
        # What the second site would hold is known from its field, once the first has changed.
        cost = put(rules, replica, here, second)
        cost *= weight(rules, replica, there, first) / weight(rules, replica, there, second)
        accepted = uniform(stream) * cost * cost < 1
        put(rules, replica, there if accepted else here, first)
        if accepted:
            exchange_labels(replica, here, there)


@kernel(_nrt=False)
def open_sweeps(
    rules: Rules, replica: Replica, species: np.uint8, fugacity: float, counts: Ints, stream: Stream
) -> None:
    """Insert and remove one species by the heat-bath rule, and note its count after each sweep."""
    count, vacant = 0, np.uint8(rules.species)
    for occupant in replica.occupant:
        count += occupant == species
    for sweep in range(len(counts)):
        for site, held in enumerate(replica.occupant):
            if held in (species, vacant) and rules.allowed[rules.basis[site], species]:
                cost = replica.field[site, species] * replica.field[site, species]
                chosen = species if uniform(stream) * (fugacity + cost) < fugacity else vacant
                if chosen != held:
                    put(rules, replica, unsigned32(site), chosen)
                    count += 1 if held == vacant else -1
        counts[sweep] = count
