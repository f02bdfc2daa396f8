"""The names that NetworkX gives to the edges of a `Network`."""

import itertools
from collections.abc import Hashable
from typing import Any

import numpy as np

from markovgraph._support.types import Ints, State
from markovgraph.network.graphs import is_graph
from markovgraph.network.network import Network


def edge_names(
    system: Any, network: Network, edges: Ints, keyed: bool = True
) -> list[tuple[Any, ...]]:
    """Name edges ``(u, v, key)``, as the user's multigraph or else ``network.to_graph()`` does.

    Unless they are `keyed`, name them ``(u, v)``.
    """
    states, columns = list(network.states), (network.source[edges], network.target[edges])
    ends = [map(states.__getitem__, column.tolist()) for column in columns]
    if not keyed:
        return list(zip(*ends, strict=True))
    # Parallel edges keep their order in a Network, less those of rate zero.
    pair = (network.source << 32) | network.target
    order = np.argsort(pair, kind="stable")
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order)) - pair[order].searchsorted(pair[order])
    names = zip(*ends, rank[edges].tolist(), strict=True)
    if not is_multigraph(system):
        return list(names)
    bundles, copies = dict(system.adjacency()), 1 if system.is_directed() else 2

    def key(u: State, v: State, index: int) -> Hashable:
        if len(bundles[u][v]) == 1:
            return next(iter(bundles[u][v]))
        live = (key for key, data in bundles[u][v].items() if data["rate"])
        return next(itertools.islice(live, index // copies if u == v else index, None))

    return [(u, v, key(u, v, index)) for u, v, index in names]


def is_multigraph(system: Any) -> bool:
    """Tell a NetworkX graph whose edges have keys."""
    return is_graph(system) and system.is_multigraph()
