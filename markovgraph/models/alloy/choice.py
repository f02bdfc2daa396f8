"""The choice between kMC and kPS for the random alloy, by a rule fitted to timings."""

import numpy as np

from markovgraph.models.alloy.base import Alloy

_PERCOLATION = {
    "square": 0.593,
    "triangular": 0.5,
    "honeycomb": 0.697,
    "sc": 0.312,
    "bcc": 0.246,
    "fcc": 0.199,
    "hcp": 0.199,
    "diamond": 0.43,
}
"""The share of the sites at which a species' clusters span a large lattice."""
_WELL_CONNECTED = 1.17
"""At this multiple of the threshold the vacancy is seldom trapped, and its cluster is large."""
_DEEP = 30
"""The ratio of rates at which a trap of one site is worth eliminating."""


def faster_method(alloy: Alloy) -> str:
    """Name the method that reaches a given error sooner."""
    fastest, counts = alloy.fastest, alloy.count_array
    filling = counts[fastest] / counts.sum() / _PERCOLATION[alloy.lattice.name]
    if filling >= _WELL_CONNECTED:
        return "kmc"
    slow_rate = np.average(np.delete(alloy.rate_array, fastest), weights=np.delete(counts, fastest))
    # The mean cluster diverges at the threshold, and large ones are dear to eliminate.
    size = min(max(1 - filling, 0.01) ** -2.4, counts[fastest])
    depth = _DEEP * size ** ((alloy.lattice.dims - 1) / 3)
    return "kps" if alloy.rate_array[fastest] > depth * slow_rate else "kmc"
