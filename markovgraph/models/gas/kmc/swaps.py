"""Metropolis moves that no barrier slows: swaps at any distance, insertions and removals."""

from markovgraph._compile.decorators import kernel
from markovgraph._support.types import Ints
from markovgraph.models.gas.kmc.fields import exchange_labels, put, weight
from markovgraph.models.gas.kmc.layout import Replica
from markovgraph.sampling.random.generator import Stream, uniform


@kernel(_nrt=False)
def swap(replica: Replica, picked: Ints, moves: int, stream: Stream) -> None:
    """Try `moves` swaps, each of one of the `picked` occupants with that of any site.

    The kind of occupant is drawn first, so that a scarce solute soon finds a scarce vacancy. The
    rates are not kept up to date.
    """
    rules = replica.rules
    for _ in range(moves):
        first = picked[int(uniform(stream) * len(picked))]
        here = replica.site[rules.first_label[first] + int(uniform(stream) * rules.number[first])]
        there = int(uniform(stream) * len(replica.site))
        second = replica.occupant[there]
        fits = rules.allowed[rules.basis[there], first] & rules.allowed[rules.basis[here], second]
        if first == second or not fits:
            continue
        # Once one site has changed, the other's field gives the rest of the energy.
        cost = put(replica, here, second)
        cost *= weight(replica, there, first) / weight(replica, there, second)
        accepted = uniform(stream) * cost * cost < 1
        put(replica, there if accepted else here, first)
        if accepted:
            exchange_labels(replica, here, there)


@kernel(_nrt=False)
def open_sweeps(
    replica: Replica, species: int, fugacity: float, counts: Ints, stream: Stream
) -> None:
    """Insert and remove one species by the heat-bath rule, and note its count after each sweep."""
    rules, vacant = replica.rules, replica.rules.species
    for sweep in range(len(counts)):
        for site in range(len(replica.occupant)):
            held = replica.occupant[site]
            if (held == species) | (held == vacant) and rules.allowed[rules.basis[site], species]:
                cost = replica.field[site, species] * replica.field[site, species]
                filled = uniform(stream) * (fugacity + cost) < fugacity
                counts[sweep] += filled
                if filled != (held == species):
                    put(replica, site, species if filled else vacant)
