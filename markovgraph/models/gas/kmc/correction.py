"""A fitted corrector φ in the kernels: what it adds to each event's displacement, kept up to date.

A site's *potential* is what a particle there would add to φ, as its field is for the energy. An
event's *flow* is its rate times its change of φ, which is its share of the corrected drift.
"""

from markovgraph._compile.decorators import inlined, inner, signed
from markovgraph._support.types import Floats
from markovgraph.models.gas.kmc.intrinsics import add_row
from markovgraph.models.gas.kmc.layout import ANYTHING, Corrector, Replica, Rules


@inlined
def clear_rows(rows: Floats, first: int, count: int) -> None:
    """Set some rows of vectors to zero."""
    for row in range(first, first + count):
        add_row(rows, row, rows, row, -1.0)


@inlined
def spread(
    rules: Rules, replica: Replica, corrector: Corrector, site: int, pairs: float, triplets: float
) -> None:
    """Add a particle's clusters to the potentials around it, with a factor for each size."""
    count, corner = signed(rules.species), rules.corner[site]
    span, rows = corrector.by_particle[rules.basis[site], replica.occupant[site]], corrector.rows
    for row in range(span[0], span[1]):
        held = replica.occupant[rules.wrap[corner + rows[row, 2]]] == rows[row, 3]
        factor = pairs if rows[row, 3] == ANYTHING else triplets * held
        first = (signed(rules.wrap[corner + rows[row, 0]]) * count + rows[row, 1]) * count
        for x in range(count):
            add_row(corrector.potential, first + x, corrector.weights, row * count + x, factor)


@inner
def find_potentials(rules: Rules, replica: Replica, corrector: Corrector) -> None:
    """Sum every potential afresh. Each triplet reaches a site from both of its other members."""
    clear_rows(corrector.potential, 0, len(corrector.potential))
    for label in range(replica.number[rules.species], len(replica.site)):
        spread(rules, replica, corrector, replica.site[label], 1.0, 0.5)


@inlined
def update_flows(rules: Rules, replica: Replica, corrector: Corrector, found: int) -> None:
    """Bring the flows of the events found, and so the drift, in line with their new rates."""
    count, rows, flow = signed(rules.species), corrector.rows, corrector.flow
    for index in range(found):
        source, target = replica.found[index, 0], replica.found[index, 1]
        event, mover = replica.found[index, 3], replica.occupant[source]
        channel, corner = replica.found[index, 2] * rules.species + mover, rules.corner[target]
        rate = replica.rate[event]
        first, last = corrector.by_channel[channel], corrector.by_channel[channel + 1]
        for x in range(count):
            own = signed(event) * count + x
            add_row(replica.drift, x, flow, own, -1.0)
            clear_rows(flow, own, 1)
            if rate:
                for site, sign in ((target, rate), (source, -rate)):
                    place = (signed(site) * count + signed(mover)) * count + x
                    add_row(flow, own, corrector.potential, place, sign)
                for row in range(first, last):
                    held = replica.occupant[rules.wrap[corner + rows[row, 2]]] == rows[row, 3]
                    factor = rate * (held | (rows[row, 3] == ANYTHING))
                    add_row(flow, own, corrector.weights, row * count + x, factor)
                add_row(replica.drift, x, flow, own, 1.0)
