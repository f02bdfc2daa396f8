"""Shifting displacements by a potential, so that fast closed cycles carry exactly nothing.

Round-off leaves a closed cycle with a sum near 1e-16, and a walker that goes round it 1e100 times
would seem to travel far. So the displacements are shifted to zero on a spanning tree of the
busiest edges. What remains on another edge is the sum round its cycle, and is snapped to zero if
it is only round-off. Closed paths keep their sums, and open ones get the potential back at the end.
"""

import contextlib
from typing import NamedTuple

import numpy as np

from markovgraph._jit import kernel
from markovgraph._types import Bools, Floats, Ints
from markovgraph.errors import MarkovGraphError
from markovgraph.network.edges import Edges
from markovgraph.network.network import Network, network_from
from markovgraph.network.pieces import pieces
from markovgraph.network.reversibility import Reversible, checked_tolerance, reversible
from markovgraph.network.tree import Tree, strongest_tree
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


def balance_if_any(network: Network, tolerance: float | None) -> Reversible | None:
    """Return what detailed balance gives, or None for a chain that lacks it or is in pieces."""
    tolerance = checked_tolerance(tolerance)
    with contextlib.suppress(MarkovGraphError):
        return reversible(network, tolerance)
    return None


def reversible_gauge(balance: Reversible) -> Gauge:
    """Find the gauge of a reversible network."""
    displacement = antisymmetric(balance)
    return _shift(balance.network, displacement, balance.tree, displacement, drift=False)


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

    Only edges within a strongly connected piece can be taken twice. The pieces are tied to a hub,
    which makes one network of them and adds no cycle, and that network gives the tree.
    """
    assert network.displacement is not None
    count, live = len(network), np.flatnonzero(moving[network.source])
    ends = network.source[live], network.target[live]
    piece = pieces(network_from(Edges(range(count), *ends, network.rate[live])), "strong")
    inner = live[piece[ends[0]] == piece[ends[1]]]
    source, target = network.source[inner], network.target[inner]
    displacement = network.displacement.copy()

    tied = _tied(piece, source, target, network.rate[inner], displacement[inner])
    balance = balance_if_any(tied, tolerance)
    if balance is not None:
        steps = antisymmetric(balance)
        displacement[inner] = steps[(tied.source < count) & (tied.target < count)]
        return _shift(network, displacement, balance.tree, steps, drift=False)

    weight = recurrent_weights(network, inner, piece, max_memory)
    flux = weight.take(source).times(network.probability[inner]).log()
    # Only the order of the fluxes matters to the tree, and ranks cannot overflow.
    rank = 1.0 + np.argsort(np.argsort(flux))
    steps = np.concatenate([displacement[inner], -displacement[inner]])
    tied = _tied(piece, np.r_[source, target], np.r_[target, source], np.r_[rank, rank], steps)
    assert tied.displacement is not None
    tree, _ = strongest_tree(tied, np.arange(len(tied.rate)), tied.rate.copy())
    return _shift(network, displacement, tree, tied.displacement.copy(), drift=True)


def _tied(piece: Ints, source: Ints, target: Ints, rate: Floats, displacement: Floats) -> Network:
    """Make a network of these edges, with a last state that is joined to each piece."""
    members = np.unique(piece, return_index=True)[1]
    hub = np.full(len(members), len(piece))
    return network_from(
        Edges(
            range(len(piece) + 1),
            np.concatenate([source, members, hub]),
            np.concatenate([target, hub, members]),
            np.concatenate([rate, np.ones(2 * len(hub))]),
            np.concatenate([displacement, np.zeros((2 * len(hub), displacement.shape[1]))]),
        )
    )


def _shift(
    network: Network, displacement: Floats, tree: Tree, steps: Floats, *, drift: bool
) -> Gauge:
    """Shift `displacement` in place, by the potential that `steps` add up to along the tree."""
    potential, remainder, length = np.zeros((3, len(tree.order), displacement.shape[1]))
    _add_up(tree, steps, potential, remainder, length)
    gauge = Gauge(displacement, potential, remainder, drift)
    # A step across a periodic boundary is rounded at the size of the cell, not of the step.
    extent = np.array([np.abs(column).max() for column in potential.T])
    _subtract(network.source, network.target, gauge, length, extent)
    return gauge


@kernel(_nrt=False)
def _add_up(
    tree: Tree, steps: Floats, potential: Floats, remainder: Floats, length: Floats
) -> None:
    for state in tree.order[1:]:
        parent = tree.parent[state]
        for i in range(steps.shape[1]):
            before, step = potential[parent, i], steps[tree.edge[state], i]
            after = before + step
            taken = after - before  # Knuth's two-sum finds exactly what rounding lost.
            lost = (before - (after - taken)) + (step - taken)
            potential[state, i], remainder[state, i] = after, remainder[parent, i] + lost
            length[state, i] = length[parent, i] + abs(step)


@kernel(_nrt=False)
def _subtract(source: Ints, target: Ints, gauge: Gauge, length: Floats, extent: Floats) -> None:
    for edge in range(len(source)):
        u, v = source[edge], target[edge]
        for i in range(len(extent)):
            cycle = gauge.shifted[edge, i] - (gauge.potential[v, i] - gauge.potential[u, i])
            cycle -= gauge.remainder[v, i] - gauge.remainder[u, i]
            noise = _EPSILON * (32 * extent[i] + 2 * (length[u, i] + length[v, i]))
            gauge.shifted[edge, i] = cycle if abs(cycle) > noise else 0.0
