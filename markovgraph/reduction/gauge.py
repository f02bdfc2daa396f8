"""Shifting displacements by a potential, so that fast closed cycles carry exactly nothing.

Round-off leaves a closed cycle with a sum near 1e-16, and a walker that goes round it 1e100 times
would seem to travel far. So the displacements are shifted to zero on a spanning tree of the
busiest edges. What remains on another edge is the sum round its cycle, and is snapped to zero if
it is only round-off. Closed paths keep their sums, and open ones get the potential back at the end.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from markovgraph._compile.decorators import kernel
from markovgraph._compile.small import by_size
from markovgraph._support.types import Bools, Floats, Ints
from markovgraph.errors import NotReversibleError
from markovgraph.network.edges import read_only
from markovgraph.network.network import Network
from markovgraph.network.pieces import pieces
from markovgraph.network.reversibility import Reversible, balanced
from markovgraph.network.tree import Tree, spanning_tree
from markovgraph.reduction.recurrence import recurrent_weights

_EPSILON = 2.0**-52


class Gauge(NamedTuple):
    """Displacements d(u → v) written as shifted + potential(v) − potential(u)."""

    shifted: Floats
    potential: Floats
    remainder: Floats
    """What rounding took from the potential."""
    drift: bool
    """Whether the closed paths from a state may have a mean displacement."""

    def rise(self, source: Ints, target: Ints) -> Floats:
        """Return potential(target) − potential(source)."""
        coarse = self.potential[target] - self.potential[source]
        return coarse + (self.remainder[target] - self.remainder[source])


def balance_if_any(
    network: Network, tolerance: float | None, *, in_pieces: bool = False
) -> Reversible | None:
    """Return what detailed balance gives, or None. It may hold `in_pieces` only if that is set."""
    try:
        balance = balanced(network, tolerance)
    except NotReversibleError:
        return None
    return balance if in_pieces or (balance.tree.parent[1:] >= 0).all() else None


def reversible_gauge(balance: Reversible) -> Gauge:
    """Find the gauge of a reversible network."""
    displacement, ends = antisymmetric(balance), (balance.network.source, balance.network.target)
    return _shift(*ends, displacement, balance.tree, displacement, drift=False)


def antisymmetric(balance: Reversible) -> Floats:
    """Return the displacements, with each the exact opposite of its reverse's."""
    displacement, reverse = balance.network.displacement, balance.reverse
    assert displacement is not None
    result = displacement.take(reverse[reverse], axis=0)
    result -= displacement.take(reverse, axis=0)
    result /= 2
    return result


def general_gauge(
    network: Network, moving: Bools, tolerance: float | None, max_memory: float
) -> Gauge:
    """Find a gauge for any chain, in which only the `moving` states are ever left.

    Only the edges within a strongly connected piece can be taken twice, so they give the trees.
    """
    assert network.displacement is not None
    displacement = network.displacement.copy()
    inner = np.flatnonzero(moving[network.source] & moving[network.target])
    part = _part(network, inner)
    balance = balance_if_any(part, tolerance, in_pieces=True)
    if balance is None:
        piece = pieces(part, "strong")
        inner = inner[piece[part.source] == piece[part.target]]
        part = _part(network, inner)
        balance = balance_if_any(part, tolerance, in_pieces=True)
    if balance is not None:
        displacement[inner] = steps = antisymmetric(balance)
        return _shift(
            network.source, network.target, displacement, balance.tree, steps, drift=False
        )

    weight = recurrent_weights(network, inner, piece, max_memory)
    flux = weight.take(part.source).times(part.probability).log()
    tree = spanning_tree(len(network), part.source, part.target, flux)
    steps = np.concatenate([displacement[inner], -displacement[inner]])
    return _shift(network.source, network.target, displacement, tree, steps, drift=True)


def shifted_on(tree: Tree, source: Ints, target: Ints, displacement: Floats) -> Floats:
    """Return the displacements of links, shifted to zero on their `spanning_tree`."""
    steps = np.concatenate([displacement, -displacement])
    ends = read_only(source.copy()), read_only(target.copy())
    return _shift(*ends, displacement.copy(), tree, steps, drift=False).shifted


def _part(network: Network, edges: Ints) -> Network:
    """Keep all the states, and only some of the edges. The holding times are not kept up."""
    return replace(
        network,
        offsets=edges.searchsorted(network.offsets),
        source=network.source[edges],
        target=network.target[edges],
        rate=network.rate[edges],
        displacement=None if network.displacement is None else network.displacement[edges],
        covariance=None if network.covariance is None else network.covariance[edges],
    )


def _shift(
    source: Ints, target: Ints, displacement: Floats, tree: Tree, steps: Floats, *, drift: bool
) -> Gauge:
    """Shift `displacement` in place, by the potential that `steps` add up to along the tree."""
    potential, remainder, length = np.zeros((3, len(tree.order), displacement.shape[1]))
    by_size(_add_up, len(tree.order) + len(steps))(tree, steps, potential, remainder, length)
    gauge = Gauge(displacement, potential, remainder, drift)
    # A step across a periodic boundary is rounded at the size of the cell, not of the step.
    extent = np.array([np.abs(column).max() for column in potential.T])
    by_size(_subtract, len(displacement))(source, target, gauge, length, extent)
    return gauge


@kernel(_nrt=False)
def _add_up(
    tree: Tree, steps: Floats, potential: Floats, remainder: Floats, length: Floats
) -> None:
    """Sum the steps from the root to each state, by compensated summation."""
    for state in tree.order:
        parent = tree.parent[state]
        for i in range(steps.shape[1] if parent >= 0 else 0):
            before, step = potential[parent, i], steps[tree.edge[state], i]
            after = before + step
            taken = after - before  # Knuth's two-sum finds exactly what rounding lost.
            lost = (before - (after - taken)) + (step - taken)
            potential[state, i], remainder[state, i] = after, remainder[parent, i] + lost
            length[state, i] = length[parent, i] + abs(step)


@kernel(_nrt=False)
def _subtract(source: Ints, target: Ints, gauge: Gauge, length: Floats, extent: Floats) -> None:
    """Leave on each edge the sum round its cycle, or zero if that is within round-off."""
    for edge in range(len(source)):
        u, v = source[edge], target[edge]
        for i in range(len(extent)):
            cycle = gauge.shifted[edge, i] - (gauge.potential[v, i] - gauge.potential[u, i])
            cycle -= gauge.remainder[v, i] - gauge.remainder[u, i]
            noise = _EPSILON * (32 * extent[i] + 2 * (length[u, i] + length[v, i]))
            gauge.shifted[edge, i] = cycle if abs(cycle) > noise else 0.0
