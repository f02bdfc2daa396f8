"""Which states and edges matter most, for networks too large to draw whole."""

import heapq
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph, csr_array

from markovgraph._support.types import Floats, Ints
from markovgraph.network.network import Network

# A picture needs detailed balance only roughly: each pair's log fluxes may differ by this much.
_IMBALANCE = 0.05


class Strengths(NamedTuple):
    """How much of a chain's activity each edge and state carries."""

    log_flux: Floats
    """Per edge: the log equilibrium flux, or the log rate where the chain is not reversible."""
    probability: Floats
    """Per state: the equilibrium law of the largest piece. NaN elsewhere, or if not reversible."""
    in_largest_piece: np.ndarray


def effective_rates(network: Network) -> Floats:
    """Return each edge's rate in real time. Out of a saddle, that is infinite."""
    time = network.holding_time[network.source]
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        return np.where(time > 0, np.maximum(network.probability / time, 1e-307), np.inf)


def strengths(network: Network) -> Strengths:
    """Weigh edges by their equilibrium flux. Unlike the solvers, this accepts any chain."""
    count = len(network)
    chance = np.maximum(network.probability, 1e-307)
    jumps = csr_array((chance, (network.source, network.target)), shape=(count, count))
    _, piece = csgraph.connected_components(jumps, directed=False)
    largest = piece == np.bincount(piece).argmax()
    log_weight = _balanced_log_weights(jumps, piece)
    if log_weight is None:
        rates = effective_rates(network)
        log_rate = np.log(np.where(np.isinf(rates), network.rate, rates))
        return Strengths(log_rate, np.full(count, np.nan), largest)
    timed = largest & (network.holding_time > 0) & np.isfinite(network.holding_time)
    log_time = log_weight[timed] + np.log(network.holding_time[timed])
    probability = np.full(count, np.nan)
    probability[timed] = np.exp(np.maximum(log_time - np.logaddexp.reduce(log_time), -700))
    return Strengths(log_weight[network.source] + np.log(chance), probability, largest)


def _balanced_log_weights(jumps: csr_array, piece: Ints) -> Floats | None:
    """Return the jump chain's log law, piece by piece, or None without detailed balance."""
    count = len(piece)
    back = csr_array(jumps.T)
    if not (
        np.array_equal(jumps.indptr, back.indptr) and np.array_equal(jumps.indices, back.indices)
    ):
        return None
    source = np.repeat(np.arange(count), np.diff(jumps.indptr))
    log_ratio = np.log(jumps.data) - np.log(back.data)
    roots = np.unique(piece, return_index=True)[1]
    _, parent, _ = csgraph.dijkstra(
        jumps, indices=roots, unweighted=True, min_only=True, return_predecessors=True
    )
    parent[roots] = roots
    on_tree = parent[jumps.indices] == source
    log_weight = np.zeros(count)
    log_weight[jumps.indices[on_tree]] = log_ratio[on_tree]
    while (parent != parent[parent]).any():  # Sum along the tree, doubling the reach each round.
        log_weight, parent = log_weight + log_weight[parent], parent[parent]
    imbalance = log_weight[source] + log_ratio - log_weight[jumps.indices]
    return log_weight if (np.abs(imbalance) <= _IMBALANCE).all() else None


def choose_states(
    network: Network, strength: Strengths, around: int | None, depth: int | None, limit: int
) -> tuple[Ints, bool]:
    """Return at most `limit` states, and whether the limit left out any that were asked for.

    They grow from `around` in order of distance, or else from the strongest edge, always along the
    strongest edge that leads to a new state.
    """
    count = len(network)
    if around is None and count <= limit:
        return np.arange(count), False
    ends = np.concatenate([network.source, network.target])
    order = np.argsort(ends, kind="stable")
    offsets = np.searchsorted(ends[order], np.arange(count + 1))
    neighbour = np.concatenate([network.target, network.source])[order]
    # Rounding turns round-off into ties, so that a uniform lattice gives a compact patch.
    weakness = -np.tile(strength.log_flux, 2)[order].round(3)
    best = np.full(count, np.inf)
    np.minimum.at(best, neighbour, weakness)
    seeds = np.lexsort((best, ~strength.in_largest_piece)) if around is None else [around]

    chosen: dict[int, None] = {}
    offered = np.full(count, np.inf)
    for seed in seeds:
        heap = [((0.0, 0.0), 0, int(seed))]
        while heap:
            _, hops, state = heapq.heappop(heap)
            if state in chosen or (depth is not None and hops > depth):
                continue
            if len(chosen) == limit:
                return np.sort(list(chosen)), True
            chosen[state] = None
            edges = np.arange(offsets[state], offsets[state + 1])
            edges = edges[weakness[edges] < offered[neighbour[edges]]]
            offered[neighbour[edges]] = weakness[edges]
            for other, weak in zip(neighbour[edges].tolist(), weakness[edges], strict=True):
                key = (weak, hops + 1.0) if around is None else (hops + 1.0, weak)
                heapq.heappush(heap, (key, hops + 1, other))
    return np.sort(list(chosen)), False


def choose_edges(network: Network, log_flux: Floats, states: Ints, limit: int) -> tuple[Ints, bool]:
    """Return the edges among `states`, of at most `limit` pairs, and whether any were left out.

    Each state keeps its strongest pair, so that none is left standing alone.
    """
    edges = np.flatnonzero(np.isin(network.source, states) & np.isin(network.target, states))
    edges = edges[np.argsort(-log_flux[edges], kind="stable")]
    ends = np.sort([network.source[edges], network.target[edges]], axis=0).astype(np.int64)
    _, rank, pair = np.unique(
        ends[0] * len(network) + ends[1], return_index=True, return_inverse=True
    )
    if len(rank) <= limit:
        return np.sort(edges[: 8 * limit]), len(edges) > 8 * limit
    rank[pair[np.unique(ends.T, return_index=True)[1] // 2]] = -1
    kept = np.isin(pair, np.argsort(rank, kind="stable")[:limit])
    return np.sort(edges[kept][: 8 * limit]), True
