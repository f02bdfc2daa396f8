"""A fitted corrector φ in the kernels: what it adds to each event's displacement, kept up to date.

A site's *potential* is what a particle there would add to φ, as its field is for the energy. An
event's *flow* is its rate times its change of φ, which is its share of the corrected drift.
"""

from markovgraph._compile.decorators import inner
from markovgraph._compile.simd import filled
from markovgraph.models.gas.kmc.fields import occupant_at
from markovgraph.models.gas.kmc.layout import ANYTHING, Replica


@inner
def spread(replica: Replica, site: int, pairs: float, triplets: float) -> None:
    """Add a particle's clusters to the potentials around it, with a factor for each size."""
    rules, corrector, rows = replica.rules, replica.corrector, replica.corrector.rows
    corner = rules.corner[site]
    span = corrector.by_particle[rules.basis[site], replica.occupant[site]]
    for row in range(span[0], span[1]):
        held = occupant_at(replica, corner, rows[row, 2]) == rows[row, 3]
        factor = pairs if rows[row, 3] == ANYTHING else triplets * held
        potential = corrector.potential[rules.wrap[corner + rows[row, 0]], rows[row, 1]]
        for x in range(rules.species):
            potential[x] += corrector.weights[row, x] * factor


@inner
def update_flows(replica: Replica, count: int) -> None:
    """Bring the flows of the events found, and so the drift, in line with their new rates."""
    rules, corrector, rows = replica.rules, replica.corrector, replica.corrector.rows
    for index in range(count):
        found = replica.found[index]
        source, target, event, channel = found.source, found.target, found.event, found.channel
        mover, corner, rate = found.species, rules.corner[target], found.rate
        for x in range(rules.species):
            change = filled(0.0, 4)
            if rate:
                change = corrector.potential[target, mover, x]
                change = change - corrector.potential[source, mover, x]
                for row in range(corrector.by_channel[channel], corrector.by_channel[channel + 1]):
                    held = occupant_at(replica, corner, rows[row, 2]) == rows[row, 3]
                    held |= rows[row, 3] == ANYTHING
                    change += corrector.weights[row, x] * (1.0 * held)
            replica.drift[x] += change * rate - corrector.flow[event, x]
            corrector.flow[event, x] = change * rate
