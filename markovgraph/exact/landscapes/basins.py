"""The basins of a landscape, as they merge when ever higher saddles may be crossed."""

from typing import NamedTuple

import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.network.reversibility import Reversible


class Merges(NamedTuple):
    """A dendrogram. The n states are its first nodes, and merge i makes the node n + i."""

    children: Ints
    """(n − 1, 2)."""
    log_flux: Floats
    """(n − 1,): the log of the equilibrium flux π k over the saddle, which falls as they merge."""
    log_weight: Floats
    """(2n − 1,): the log of each node's equilibrium weight."""

    def log_lifetimes(self) -> Floats:
        """Estimate the relaxation times from the barriers alone, slowest first."""
        return np.sort(self.log_weight[self.children].min(axis=1) - self.log_flux)[::-1]


def merges(balance: Reversible) -> Merges:
    """Join the states along the strongest spanning tree, by single linkage."""
    network, tree, log_weight = balance.network, balance.tree, balance.equilibrium.log()
    edges, heaviest = tree.edge[tree.order[1:]], log_weight.argmax()
    pace = log_weight[heaviest] - balance.log_weight[heaviest]
    pace -= np.log(network.holding_time[heaviest])
    chance = balance.channel_rate[edges] / network.total_rate[network.source[edges]]
    log_flux = pace + balance.log_weight[network.source[edges]] + np.log(chance)
    order = np.argsort(-log_flux, kind="stable")
    above, weights = list(range(len(network))), log_weight.tolist()
    children = np.column_stack([network.source[edges[order]], network.target[edges[order]]])
    for pair in children:
        for side, node in enumerate(pair.tolist()):
            while above[node] != node:
                above[node], node = len(above), above[node]
            above[node], pair[side] = len(above), node
        above.append(len(above))
        weights.append(np.logaddexp(weights[pair[0]], weights[pair[1]]))
    return Merges(children, log_flux[order], np.array(weights))
