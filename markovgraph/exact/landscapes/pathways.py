"""The dominant reactive paths, by decomposing the net reactive flux into its widest paths.

Each path's flux is subtracted from its edges. In doubles a weak path would vanish in the rounding
of an edge that it shares with a strong one. So the fluxes are held as whole numbers, and those on
a spanning tree of the greatest are recomputed from the rest, which conserves the flux exactly.
"""

import heapq
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from markovgraph._compile.decorators import kernel
from markovgraph._compile.small import by_size
from markovgraph._support.summaries import Records
from markovgraph._support.types import Bools, Floats, Ints, State
from markovgraph.errors import MarkovGraphError
from markovgraph.exact.flux import Fluxes, fluxes
from markovgraph.exact.passage import two_sets
from markovgraph.network.network import as_network
from markovgraph.network.tree import spanning_tree
from markovgraph.reduction.factors import grouped
from markovgraph.reduction.gauge import balance_if_any
from markovgraph.reduction.plan import MAX_MEMORY
from markovgraph.reduction.states import States

_TIE = 1 + 1e-9


@dataclass(frozen=True)
class Pathway:
    """A path from the sources to the targets, and the reactive flux that it carries."""

    states: tuple[State, ...]
    """From a source to a target."""
    share: float
    """Its part of the total reactive flux."""
    flux: float
    """The same per unit of time."""
    bottleneck: tuple[State, State]
    """The edge that limits it. Of several that do, the one where the committor rises most."""


def pathways(
    system: Any,
    sources: States,
    targets: States,
    fraction: float = 0.9,
    *,
    max_paths: int = 1000,
    tolerance: float | None = None,
    max_states: int | None = None,
    max_memory: float = MAX_MEMORY,
) -> list[Pathway]:
    """Find the paths that carry most of the reactive flux from one set of states to another.

    The first path is the one whose weakest edge has the most net flux. That flux is taken off its
    edges, the next path is found in what is left, and so on.

    Parameters
    ----------
    system : graph, Network or model
        It need not be reversible, but its states must all reach each other.
    sources, targets : state, collection of states, boolean mask or predicate
        Two sets that do not overlap.
    fraction : float, default 0.9
        Stop once the paths carry this part of the flux. With 1, even the weakest are found.
    max_paths : int, optional
        Or stop at this many, with a warning.
    tolerance : float, optional
        A chain that is reversible within it is treated as such, as in `diffusion`.
    max_states, max_memory
        As in `diffusion`.

    Returns
    -------
    list of Pathway
        Strongest first. It prints as a table, and has ``to_dataframe()``.

    See Also
    --------
    reactive_flux, draw

    References
    ----------
    Metzner, Schütte and Vanden-Eijnden, Multiscale Model. Simul. 7, 1192 (2009).

    Examples
    --------
    >>> from markovgraph import Network
    >>> rates = [1, 1, 3, 3, 1, 1, 1e-50, 1e-50]
    >>> square = Network.from_edges(list("AxxBAyyB"), list("xABxyABy"), rates)
    >>> for path in pathways(square, "A", "B", fraction=1):
    ...     print(path.states, f"{path.share:.4g}", path.bottleneck)
    ('A', 'x', 'B') 1 ('A', 'x')
    ('A', 'y', 'B') 1.333e-50 ('y', 'B')
    """
    if not (isinstance(fraction, Real) and 0 < float(fraction) <= 1):
        raise MarkovGraphError(f"fraction is {fraction!r}. Give a number above 0, up to 1.")
    if not (isinstance(max_paths, int | np.integer) and max_paths >= 1):
        raise MarkovGraphError(f"max_paths is {max_paths!r}. Give a whole number, from 1.")
    network = as_network(system, False, max_states=max_states)
    start, goal = two_sets(network, sources, targets)
    balance = balance_if_any(network, tolerance)
    flow = fluxes(network, start, goal, balance, max_memory)
    source, target, amount = _conserved(flow, start | goal, balance is not None)
    total = sum(amount[edge] for edge in np.flatnonzero(start[source]))
    rise = flow.forward[target] - flow.forward[source]
    found = Records()
    carried = 0.0
    for edges, limiting, least in _widest_paths(source, target, amount, start, goal):
        if len(found) == max_paths:
            warnings.warn(
                f"The {max_paths:,} strongest paths carry only {carried:.3g} of the flux. Raise "
                "max_paths=, lower fraction=, or coarse-grain the network first.",
                stacklevel=2,
            )
            break
        states = [network.states[i] for i in (source[edges[0]], *target[edges].tolist())]
        place = int(np.argmax(np.where(limiting, rise[edges], -np.inf)))
        share, bottleneck = least / total, (states[place], states[place + 1])
        found.append(Pathway(tuple(states), share, share * flow.total, bottleneck))
        carried += share
        if fraction < 1 and carried * _TIE >= fraction:
            break
    return found


def _conserved(flow: Fluxes, ends: Bools, reversible: bool) -> tuple[Ints, Ints, list[int]]:
    """Return the edges with a net flux, and whole numbers in proportion to it that balance."""
    low, high = np.minimum(flow.source, flow.target), np.maximum(flow.source, flow.target)
    keys, pair = np.unique((low << 32) | high, return_inverse=True)
    net = np.bincount(pair, np.where(flow.source == low, flow.net, -flow.net))
    # With no detailed balance a net flux is a difference, and as uncertain as its terms are large.
    size = np.abs(net) if reversible else np.bincount(pair, flow.gross)
    low, high, net, size = (x[size > 0] for x in (keys >> 32, keys & 0xFFFFFFFF, net, size))
    mantissa, exponent = np.frexp(net)
    digits = np.ldexp(mantissa, 53).astype(np.int64).tolist()
    shifts = (exponent - exponent.min()).tolist()
    amount = [digit << shift for digit, shift in zip(digits, shifts, strict=True)]

    # With both sets as node 0 the flux is a circulation, and what enters a subtree must leave it.
    node = np.where(ends, 0, 1 + np.arange(len(ends)))
    tree = spanning_tree(len(ends) + 1, node[low], node[high], size.astype(float))
    surplus = [0] * (len(ends) + 1)
    for u, v, each in zip(node[low].tolist(), node[high].tolist(), amount, strict=True):
        surplus[u] -= each
        surplus[v] += each
    upwards = tree.order[tree.parent[tree.order] >= 0][::-1]
    for child, parent, edge in np.array(
        [upwards, tree.parent[upwards], tree.edge[upwards]]
    ).T.tolist():
        amount[edge % len(net)] += -surplus[child] if edge < len(net) else surplus[child]
        surplus[parent] += surplus[child]
    forward = np.array([each > 0 for each in amount])
    return np.where(forward, low, high), np.where(forward, high, low), list(map(abs, amount))


def _widest_paths(
    source: Ints, target: Ints, amount: list[int], start: Bools, goal: Bools
) -> Iterator[tuple[Ints, Bools, int]]:
    """Yield each path's edges, which of them limit it, and its amount, which is then taken off."""
    origin = len(start)
    tail = np.where(start[source], origin, source)
    offsets, order = grouped(tail, origin + 1)
    unit = 1 << max(0, max(amount).bit_length() - 1000)
    width = np.array([each / unit for each in amount])
    search, entered = by_size(_widest, origin + len(order)), np.empty(origin + 1, np.int64)
    while (state := search(offsets, order, target, width, goal, entered)) >= 0:
        edges = []
        while state != origin:
            edges.append(entered[state])
            state = tail[edges[-1]]
        path, least = np.array(edges[::-1]), min(amount[edge] for edge in edges)
        yield path, width[path] <= _TIE * width[path].min(), least
        for edge in edges:
            amount[edge] -= least
            width[edge] = amount[edge] / unit


@kernel
def _widest(
    offsets: Ints, order: Ints, target: Ints, width: Floats, goal: Bools, entered: Ints
) -> int:
    """Grow a tree from the last node along the widest edge out of it, until it meets the goal.

    This is Prim's rule on a directed graph. Each part of the path that it finds is itself widest.
    Return the state reached, or -1. `entered` gets the edge into each state of the tree.
    """
    entered[:] = -1
    heap, state = [(0.0, -1)], len(entered) - 1
    while True:
        for slot in range(offsets[state], offsets[state + 1]):
            if width[order[slot]] > 0 and entered[target[order[slot]]] < 0:
                heapq.heappush(heap, (-width[order[slot]], order[slot]))
        edge = heapq.heappop(heap)[1]
        while edge >= 0 and entered[target[edge]] >= 0:
            edge = heapq.heappop(heap)[1]
        if edge < 0:
            return -1
        state = target[edge]
        entered[state] = edge
        if goal[state]:
            return state
