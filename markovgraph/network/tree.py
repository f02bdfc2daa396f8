"""The spanning tree of greatest conductance, and the weights that detailed balance gives on it."""

import heapq
import math
from typing import NamedTuple

import numpy as np

from markovgraph._compile.decorators import kernel
from markovgraph._compile.small import by_size
from markovgraph._support.types import Floats, Ints
from markovgraph.network.edges import read_only
from markovgraph.network.network import Network
from markovgraph.network.scaled import Scaled


class Tree(NamedTuple):
    """A spanning tree, rooted at state 0. A network in pieces has a root in each."""

    order: Ints
    """(n,): the states, each after its parent."""
    parent: Ints
    """(n,): each state's parent; -1 at the root."""
    edge: Ints
    """(n,): the edge from the parent to the state; -1 at the root."""


def strongest_tree(network: Network, reverse: Ints, channel_rate: Floats) -> tuple[Tree, Scaled]:
    """Return the tree, and weights w with w(u) k(u → v) = w(v) k(v → u) on its edges.

    Prim's algorithm finds both at once: a state's weight is known when it joins the tree, and
    with it the conductances w k of its edges.
    """
    return _prim(network.offsets, network.target, reverse, channel_rate)


def spanning_tree(count: int, source: Ints, target: Ints, strength: Floats) -> Tree:
    """Return the strongest spanning tree of m links between `count` states, whatever their way.

    In the tree, edge i is link i taken from source to target, and edge m + i is its reverse.
    """
    # Only the order of the strengths matters, and ranks cannot overflow.
    rank = np.tile(1.0 + np.unique(strength, return_inverse=True)[1], 2)
    starts, ends = np.concatenate([source, target]), np.concatenate([target, source])
    order = np.argsort(starts, kind="stable")
    offsets = starts[order].searchsorted(np.arange(count + 1))
    tree, _ = _prim(read_only(offsets), read_only(ends[order]), np.arange(len(order)), rank[order])
    return tree._replace(edge=np.append(order, -1)[tree.edge])


def _prim(offsets: Ints, target: Ints, reverse: Ints, rate: Floats) -> tuple[Tree, Scaled]:
    count = len(offsets) - 1
    tree = Tree(np.zeros(count, np.int64), np.full(count, -1), np.full(count, -1))
    weight = Scaled(np.full(count, 0.5), np.zeros(count, np.int64))
    by_size(_grow, count + len(reverse))(offsets, target, reverse, rate, tree, weight)
    return tree, weight


@kernel
def _grow(
    offsets: Ints, target: Ints, reverse: Ints, rate: Floats, tree: Tree, weight: Scaled
) -> None:
    """Grow a maximum spanning tree by Prim's algorithm, with a binary heap."""
    count = len(offsets) - 1
    best = np.full(count, -np.inf)  # The strongest edge so far; inf once the state has joined.
    lost = np.zeros(count)  # The relative round-off in each weight.
    # Ties go to the state met first, which keeps the tree of a uniform lattice shallow.
    heap = [(0.0, 0, 0)]
    reached = pushed = root = 0
    while reached < count:
        if heap:
            state = heapq.heappop(heap)[2]
        else:
            state = root = root + 1
        if best[state] == np.inf:
            continue
        best[state] = np.inf
        tree.order[reached] = state
        reached += 1
        if tree.parent[state] >= 0:
            edge = tree.edge[state]
            _pass_weight(weight, lost, tree.parent[state], state, rate[edge], rate[reverse[edge]])
        for edge in range(offsets[state], offsets[state + 1]):
            other = target[edge]
            if best[other] == np.inf:
                continue
            mantissa, shift = math.frexp(rate[edge])
            mantissa, carry = math.frexp(mantissa * weight.mantissa[state])
            strength = weight.exponent[state] + shift + carry + mantissa
            if strength > best[other]:
                best[other], tree.parent[other], tree.edge[other] = strength, state, edge
                pushed += 1
                heapq.heappush(heap, (-strength, pushed, other))
    for state in range(count):
        weight.mantissa[state], carry = math.frexp(weight.mantissa[state] * (1 + lost[state]))
        weight.exponent[state] += carry


@kernel(_nrt=False)
def _pass_weight(
    weight: Scaled, lost: Floats, parent: int, child: int, forward: float, backward: float
) -> None:
    """Multiply by a ratio of rates, keeping the round-off so that it does not grow with depth."""
    top, raised = math.frexp(forward)
    bottom, lowered = math.frexp(backward)
    product = weight.mantissa[parent] * top
    quotient = product / bottom
    remainder = (product - quotient * bottom) - _product_error(quotient, bottom)
    lost[child] = (
        lost[parent] + (_product_error(weight.mantissa[parent], top) + remainder) / product
    )
    weight.mantissa[child], carry = math.frexp(quotient)
    weight.exponent[child] = weight.exponent[parent] + raised - lowered + carry


@kernel
def _product_error(a: float, b: float) -> float:
    """Return exactly what rounding takes from a · b, by Dekker's splitting into halves."""
    splitter = 2.0**27 + 1
    a_high, b_high = splitter * a - (splitter * a - a), splitter * b - (splitter * b - b)
    a_low, b_low = a - a_high, b - b_high
    return ((a_high * b_high - a * b) + a_high * b_low + a_low * b_high) + a_low * b_low
