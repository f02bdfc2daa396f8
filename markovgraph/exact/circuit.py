"""A reversible chain as an electrical circuit, in which D = min over φ of Σ c (d + Δφ)²."""

import math
from typing import NamedTuple

import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.network.reversibility import Reversible
from markovgraph.reduction.factors import Factors, factorise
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


class Branches(NamedTuple):
    """The spanning tree of greatest conductance."""

    order: Ints
    parent: Ints
    conductance: Floats
    """Of the edge from each state to its parent."""


class Minimum(NamedTuple):
    """The least value of Σ c (d + Δφ)², and where it is reached."""

    value: Floats
    potential: Floats
    excess: Floats
    """(k,): by how much each diagonal entry may lie above the true minimum, round-off apart."""
    factors: Factors | None = None
    """The elimination, if there was one."""


def circuit_of(
    balance: Reversible, flux: Floats, displacement: Floats
) -> tuple[Circuit, Branches, float]:
    """Pair up edges with this `flux`. Return the circuit, its tree and its unit of conductance."""
    network, tree = balance.network, balance.tree
    source, target = network.source, network.target
    unit = 2.0 ** math.frexp(flux.max(initial=0))[1]
    # A pair's conductance is the flux both ways, which evens out rates that were rounded.
    flux = np.bincount(balance.reverse, flux, len(source)) / unit
    flux = flux + flux[balance.reverse]
    leading = balance.reverse[balance.reverse] == np.arange(len(source))
    pairs = np.flatnonzero(leading & (source < target) & (flux > 0))
    circuit = Circuit(len(network), source[pairs], target[pairs], flux[pairs], displacement[pairs])
    strength = np.zeros(len(network))
    strength[tree.order[1:]] = flux[balance.reverse[tree.edge[tree.order[1:]]]]
    return circuit, Branches(tree.order, tree.parent, strength), unit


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
    return Minimum(square(factors.spread, dims), factors.harmonic(steps), np.zeros(dims), factors)
