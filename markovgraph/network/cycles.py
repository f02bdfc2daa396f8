"""Finding the cycle whose rates are furthest from balance.

A cycle's imbalance is the log of (product of its forward rates) / (product of its reverse rates).
Rounding adds a little at each step, so cycles are judged by their imbalance per step.
"""

from typing import NamedTuple

import numpy as np

from markovgraph._compile.decorators import kernel
from markovgraph._compile.small import by_size
from markovgraph._support.types import Floats, Ints
from markovgraph.network.network import Network

_REFINEMENTS = 12


class _Edges(NamedTuple):
    offsets: Ints
    source: Ints
    target: Ints
    imbalance: Floats


def worst_cycle(network: Network, imbalance: Floats, tolerance: float) -> list[int]:
    """Return the edges of a cycle whose mean imbalance is past `tolerance`, or none.

    The bar is then raised while a cycle still passes it, so that the worst is the one named.
    """
    edges = _Edges(network.offsets, network.source, network.target, imbalance)
    cycle: list[int] = []
    for _ in range(_REFINEMENTS):
        last_edge = np.full(len(network), -1)
        end = by_size(_search, len(imbalance))(edges, tolerance, last_edge)
        if end < 0:
            break
        cycle = [int(last_edge[end])]
        while network.source[cycle[-1]] != end:
            cycle.append(int(last_edge[network.source[cycle[-1]]]))
        tolerance = 1.01 * float(imbalance[cycle].mean())
    return cycle[::-1]


@kernel
def _search(edges: _Edges, bar: float, last_edge: Ints) -> int:
    """Return a state on a cycle of `last_edge` with a mean imbalance above `bar`, or -1.

    This is Bellman and Ford's search for the paths that gain most, a step gaining its imbalance
    less the bar. Gains settle unless some cycle gains, and then the best paths close on it.
    """
    count = len(last_edge)
    gain = np.zeros(count)
    queue = np.arange(count)
    waiting = np.ones(count, np.bool_)
    head, tail = 0, count
    while head < tail:
        state = queue[head % count]
        waiting[state] = False
        head += 1
        for edge in range(edges.offsets[state], edges.offsets[state + 1]):
            other = edges.target[edge]
            offer = gain[state] + (edges.imbalance[edge] - bar)
            if offer > gain[other] * (1 + 1e-14):
                gain[other], last_edge[other] = offer, edge
                if not waiting[other]:
                    waiting[other], queue[tail % count] = True, other
                    tail += 1
        if head % count == 0:
            end = _closed_path(edges, last_edge)
            if end >= 0:
                return end
    return -1


@kernel
def _closed_path(edges: _Edges, last_edge: Ints) -> int:
    """Return a state on the worst cycle that the best paths have closed, or -1."""
    visitor = np.full(len(last_edge), -1)
    end, worst = -1, 0.0
    for start in range(len(last_edge)):
        state = start
        while visitor[state] < 0 and last_edge[state] >= 0:
            visitor[state] = start
            state = edges.source[last_edge[state]]
        if visitor[state] != start:
            continue
        total, length, here = 0.0, 0, state
        while length == 0 or here != state:
            total += edges.imbalance[last_edge[here]]
            length += 1
            here = edges.source[last_edge[here]]
        if total / length > worst:
            end, worst = state, total / length
    return end
