"""Putting particles on sites and taking them off, while each site's field stays up to date.

Fields are kept as Boltzmann factors, so neither a rate nor a swap needs an exponential.
"""

import math

from markovgraph._compile.decorators import inlined, kernel
from markovgraph._support.types import Ints
from markovgraph.models.gas.kmc.layout import Replica


@inlined
def occupant_at(replica: Replica, corner: int, offset: int) -> int:
    """Return the occupant of the site at an `offset` from a cell."""
    return replica.occupant[replica.rules.wrap[corner + offset]]


@inlined
def holds(replica: Replica, corner: int, first: int, last: int) -> bool:
    """Tell whether the sites around a cell meet the conditions ``first:last``."""
    met, conditions = True, replica.rules.conditions
    for row in range(first, last):
        met &= occupant_at(replica, corner, conditions[row, 0]) == conditions[row, 1]
    return met


@inlined
def _set_fields(replica: Replica, site: int, species: int, arrives: bool) -> None:
    """Apply the factors of a particle that `arrives` at a site, or else remove them."""
    rules = replica.rules
    corner, span = rules.corner[site], rules.first_factor[rules.basis[site], species]
    for row in range(span[0], span[1]):
        factor = rules.factors[row]
        value = factor.value if arrives else factor.inverse
        if factor.first != factor.last:
            value = value if holds(replica, corner, factor.first, factor.last) else 1.0
        replica.field[rules.wrap[corner + factor.offset], factor.column] *= value


@inlined
def weight(replica: Replica, site: int, species: int) -> float:
    """Return exp(E/2) for an occupant's energy on a site. A vacancy has none."""
    return 1.0 if species == replica.rules.species else replica.field[site, species]


@inlined
def put(replica: Replica, site: int, species: int) -> float:
    """Replace a site's occupant, which leaves its own field alone. Return exp(ΔE/2)."""
    held = replica.occupant[site]
    replica.occupant[site] = species
    _set_fields(replica, site, held, False)
    _set_fields(replica, site, species, True)
    return weight(replica, site, species) / weight(replica, site, held)


@inlined
def exchange_labels(replica: Replica, first: int, second: int) -> None:
    """Exchange the labels of two sites."""
    one, other = replica.label[first], replica.label[second]
    replica.label[first], replica.label[second] = other, one
    replica.site[one], replica.site[other] = second, first


@kernel(_nrt=False)
def fill(replica: Replica, occupancy: Ints) -> float:
    """Fill an empty lattice with a configuration, and return its energy."""
    energy = 0.0
    for site in range(len(occupancy)):
        energy += 2 * math.log(put(replica, site, occupancy[site]))
    return energy
