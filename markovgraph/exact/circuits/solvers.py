"""The solution of a reversible chain's circuit, by whichever method suits it."""

import math

import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.exact.choice import FOR_EACH_VALUE, eliminate_or_iterate
from markovgraph.exact.circuits.circuit import (
    Branches,
    Circuit,
    Minimum,
    leading_edges,
    star_to_mesh,
    unit_of,
)
from markovgraph.exact.circuits.iterative import conjugate_gradients, iterative_memory
from markovgraph.network.reversibility import Reversible
from markovgraph.reduction.plan import check_memory, plan_elimination

_WORK_PER_PAIR = 2000
_GOOD_ENOUGH = 1e-12


def minimise(
    balance: Reversible,
    flux: Floats,
    displacement: Floats,
    method: str,
    max_memory: float,
    refine: bool = False,
) -> tuple[str, Ints, Minimum]:
    """Solve the circuit whose edges have this `flux`. Return the method, its pairs and the minimum.

    `refine` asks that each pair's share of the minimum be right, and not only their sum.
    """
    network, tree, unit = balance.network, balance.tree, unit_of(flux)
    pairs, conductance = leading_edges(balance, flux / unit)
    ends = network.source[pairs], network.target[pairs]
    circuit = Circuit(len(network), *ends, conductance[pairs], displacement[pairs])
    strength = np.zeros(len(network))
    strength[tree.order[1:]] = conductance[balance.reverse[tree.edge[tree.order[1:]]]]

    def eliminate(max_work: float) -> Minimum:
        eliminated = np.arange(len(network)) != strength.argmax()
        plan = plan_elimination(*ends, eliminated, max_memory=max_memory, max_work=max_work)
        return star_to_mesh(circuit, plan, max_memory)

    def iterate() -> tuple[Minimum, float]:
        needed = iterative_memory(len(network), *circuit.displacement.shape)
        check_memory(needed, max_memory, len(network))
        found = conjugate_gradients(circuit, Branches(tree.order, tree.parent, strength), refine)
        return found, share_bound(found) if refine else relative_excess(found.excess, found.value)

    good_enough = FOR_EACH_VALUE if refine else _GOOD_ENOUGH
    method, found, _ = eliminate_or_iterate(
        method, eliminate, iterate, _WORK_PER_PAIR * len(pairs), good_enough
    )
    return method, pairs, found._replace(value=unit * found.value, excess=unit * found.excess)


def relative_excess(excess: Floats, matrix: Floats) -> float:
    """Return the worst bound on a diagonal entry of a diffusion matrix, relative to that entry."""
    return float(np.max(excess / np.maximum(matrix.diagonal(), 1e-307)))


def share_bound(minimum: Minimum) -> float:
    """Bound the error of any pair's share of a minimum, by the Cauchy–Schwarz inequality."""
    return 2 * math.sqrt(relative_excess(minimum.excess, minimum.value))
