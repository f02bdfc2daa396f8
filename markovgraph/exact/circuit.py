"""A reversible chain as an electrical circuit, in which D = min over φ of Σ c (d + Δφ)²."""

from typing import NamedTuple

import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.reduction.factors import factorise
from markovgraph.reduction.moments import square
from markovgraph.reduction.plan import Plan


class Circuit(NamedTuple):
    """Each pair of edges once, with no loops."""

    size: int
    """The number of states."""
    source: Ints
    target: Ints
    conductance: Floats
    """Scaled so that the largest is near 1."""
    displacement: Floats
    """Shifted to zero on the spanning tree of greatest conductance."""


class Minimum(NamedTuple):
    """The least value of Σ c (d + Δφ)², and where it is reached."""

    value: Floats
    potential: Floats
    excess: Floats
    """(k,): by how much each diagonal entry may lie above the true minimum, round-off apart."""


def star_to_mesh(circuit: Circuit, plan: Plan, max_memory: float) -> Minimum:
    """Minimise by eliminating all states but one. The value is a sum of positive terms."""
    count, source, target, conductance, displacement = circuit
    dims = displacement.shape[1]
    flipped = plan.position[source] > plan.position[target]
    entries = np.column_stack(
        [conductance, np.where(flipped[:, None], -displacement, displacement)]
    )
    factors = factorise(
        plan,
        np.where(flipped, target, source),
        np.where(flipped, source, target),
        entries,
        max_memory=max_memory,
        dims=dims,
        symmetric=True,
    )
    steps = np.zeros((count, dims))
    steps[plan.order[:-1]] = factors.triangles.mean_step
    return Minimum(square(factors.spread, dims), factors.harmonic(steps), np.zeros(dims))
