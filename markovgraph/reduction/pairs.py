"""Grouping edges into transitions: an edge together with its reverse, where it has one."""

import numpy as np

from markovgraph._support.types import Ints
from markovgraph.network.channels import nearest_reverses, reverse_edges
from markovgraph.network.edges import Edges
from markovgraph.network.network import Network, network_from
from markovgraph.network.reversibility import TOLERANCE


def transition_leaders(network: Network) -> Ints:
    """Give each edge the first edge of its transition.

    Parallel edges with one displacement are paired off by rate. Where that would not leave each
    pair with the same ratio of rates, and so would break detailed balance, they stay together.
    """
    leaders = np.arange(len(network.rate))
    nearest = nearest_reverses(network, TOLERANCE)
    matched = np.flatnonzero(nearest >= 0)
    if len(matched) == len(leaders):
        return paired_off(network, reverse_edges(network, TOLERANCE))
    if matched.size:
        columns = network.source, network.target, network.rate, network.displacement
        two_way = network_from(
            Edges(network.states, *(None if c is None else c[matched] for c in columns))  # type: ignore[arg-type]
        )
        leaders[matched] = matched[paired_off(two_way, reverse_edges(two_way, TOLERANCE))]
    return leaders


def paired_off(network: Network, reverse: Ints) -> Ints:
    """Do what `transition_leaders` does, where each edge's `reverse` channel is known."""
    edges, channel = np.arange(len(reverse)), reverse[reverse]
    size = np.bincount(channel, minlength=len(edges))
    if (size == 1).all():
        return np.minimum(edges, reverse)
    by_rate = np.lexsort((network.rate, channel))
    start = np.cumsum(size) - size
    rank = np.empty_like(edges)
    rank[by_rate] = edges - start[channel[by_rate]]
    partner = by_rate[start[reverse] + np.minimum(rank, size[reverse] - 1)]
    share = network.rate / np.bincount(channel, network.rate, len(edges))[channel]
    unlike = (size[channel] != size[reverse]) | (np.abs(share - share[partner]) > 1e-12 * share)
    together = np.minimum(channel, reverse)
    first = np.full(len(edges), len(edges))
    np.minimum.at(first, together, edges)
    spoilt = np.zeros(len(edges), bool)
    spoilt[together[unlike]] = True
    return np.where(spoilt[together], first[together], np.minimum(edges, partner))
