"""Putting particles on sites and taking them off, while each site's field stays up to date.

Fields are kept as Boltzmann factors, so neither a rate nor a swap needs an exponential. Sites
are always 32 bits here, and occupants 8, so that each function is compiled once.
"""

import math

from markovgraph._compile.decorators import inlined, kernel, unsigned32
from markovgraph._support.types import Ints
from markovgraph.models.gas.kmc.layout import Replica, Rules


@inlined
def holds(wrap: Ints, conditions: Ints, occupant: Ints, corner: int, first: int, last: int) -> bool:
    """Tell whether the sites around a cell meet the conditions ``first:last``."""
    met = True
    for row in range(first, last):
        met &= occupant[wrap[corner + conditions[row, 0]]] == conditions[row, 1]
    return met


@inlined
def set_fields(rules: Rules, replica: Replica, site: int, species: int, arrives: bool) -> None:
    """Apply the factors of a particle that `arrives` at a site, or else remove them."""
    corner, span = rules.corner[site], rules.first_factor[rules.basis[site], species]
    wrap, conditions, occupant = rules.wrap, rules.conditions, replica.occupant
    for row in range(span[0], span[1]):
        factor = rules.factors[row]
        value = factor.value if arrives else factor.inverse
        if factor.first != factor.last:
            met = holds(wrap, conditions, occupant, corner, factor.first, factor.last)
            value = value if met else 1.0
        replica.field[wrap[corner + factor.offset], factor.column] *= value


@inlined
def weight(rules: Rules, replica: Replica, site: int, species: int) -> float:
    """Return exp(E/2) for an occupant's energy on a site. A vacancy has none."""
    return 1.0 if species == rules.species else replica.field[site, species]


@inlined
def put(rules: Rules, replica: Replica, site: int, species: int) -> float:
    """Replace a site's occupant, which leaves its own field alone. Return exp(ΔE/2)."""
    held = replica.occupant[site]
    replica.occupant[site] = species
    for arrives in (False, True):
        set_fields(rules, replica, site, species if arrives else held, arrives)
    return weight(rules, replica, site, species) / weight(rules, replica, site, held)


@inlined
def exchange_labels(replica: Replica, first: int, second: int) -> None:
    """Exchange the labels of two sites."""
    one, other = replica.label[first], replica.label[second]
    replica.label[first], replica.label[second] = other, one
    replica.site[one], replica.site[other] = second, first


@kernel(_nrt=False)
def fill(rules: Rules, replica: Replica, occupancy: Ints) -> float:
    """Fill an empty lattice with a configuration, and return its energy."""
    energy = 0.0
    for site, species in enumerate(occupancy):
        energy += 2 * math.log(put(rules, replica, unsigned32(site), species))
    return energy
