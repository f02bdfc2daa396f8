"""A reversible chain as an electrical circuit, in which D = min over φ of Σ c (d + Δφ)²."""

import math
from typing import NamedTuple

import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.exact.steps import mean_square
from markovgraph.network.reversibility import Reversible
from markovgraph.reduction.differences import differences, mean_steps
from markovgraph.reduction.factors import factorise
from markovgraph.reduction.plan import Plan

_WIDEST_SPAN = 1e-270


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
    drops: Floats
    """(pairs, k): d + Δφ."""


def leading_edges(balance: Reversible, flux: Floats) -> tuple[Ints, Floats]:
    """Return one edge of each pair that is no loop, and the `flux` both ways on every edge."""
    source, target = balance.network.source, balance.network.target
    # Taking the flux both ways evens out rates that were rounded.
    flux = np.bincount(balance.reverse, flux, len(source)).astype(float, copy=False)
    flux = flux + flux[balance.reverse]
    leading = balance.reverse[balance.reverse] == np.arange(len(source))
    return np.flatnonzero(leading & (source < target) & (flux > 0)), flux


def unit_of(conductance: Floats) -> float:
    """Return the power of two that brings the largest conductance near 1."""
    return 2.0 ** math.frexp(conductance.max(initial=0))[1]


def too_weak(weakest: float, strongest: float) -> bool:
    """Tell whether conductances this far apart would underflow as they are combined."""
    return bool(weakest < max(_WIDEST_SPAN * strongest, 1e-300))


def voltage_drops(circuit: Circuit, plan: Plan, max_memory: float) -> tuple[Floats, Floats]:
    """Return d + Δφ on each pair, and φ, by the star-to-mesh elimination of all states but one.

    The conductances may be complex.
    """
    _, source, target, conductance, displacement = circuit
    ends = np.concatenate([source, target]), np.concatenate([target, source])
    factors = factorise(plan, *ends, np.tile(conductance, 2)[:, None], max_memory=max_memory)
    steps = mean_steps(factors, source, target, conductance[:, None] * displacement)
    return displacement + differences(factors, source, target, steps), factors.harmonic(steps)


def star_to_mesh(circuit: Circuit, plan: Plan, max_memory: float) -> Minimum:
    """Minimise by elimination. The value is a sum of positive terms."""
    drops, potential = voltage_drops(circuit, plan, max_memory)
    value = mean_square(circuit.conductance, drops)
    return Minimum(value, potential, np.zeros(len(value)), drops)
