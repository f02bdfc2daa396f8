"""Joining the pieces of a network whose Boltzmann weights are known, such as a crystal's layers.

A bridge is a pair of edges that lies on no cycle, so it adds nothing to D at any rate. It only
holds the pieces at their equilibrium weights. It is so slow that no walker ever takes it.
"""

import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.network.edges import Edges

_SLOWNESS = 1e-40
"""A bridge's rate, as a share of the lowest real one."""
_LEAST_RATE, _WIDEST_GAP = 1e-290, 650.0


def bridges(piece: Ints, log_weight: Floats, rates: Floats) -> Edges:
    """Return the edges between the heaviest state of all and that of each other piece."""
    order = np.argsort(-log_weight, kind="stable")
    piers = order[np.unique(piece[order], return_index=True)[1]]
    piers = piers[piers != order[0]]
    hub = np.full(len(piers), order[0])
    ratio = np.exp(np.maximum(log_weight[piers] - log_weight[hub], -_WIDEST_GAP))
    inward = np.maximum(_SLOWNESS * (rates.min() if len(rates) else 1), _LEAST_RATE / ratio)
    return Edges((), np.r_[piers, hub], np.r_[hub, piers], np.r_[inward, inward * ratio])
