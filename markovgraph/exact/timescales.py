"""The implied timescales of a chain in discrete time, from relaxation times in continuous time.

A transition matrix P has the generator (P − 1) / step, whose relaxation times are step / (1 − λ).
Those keep every digit of 1 − λ, and so of the timescale −step / ln |λ|.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from markovgraph._support.types import Floats
from markovgraph.network.edges import Edges
from markovgraph.network.network import Network, network_from
from markovgraph.network.pieces import pieces

_ROUND_OFF = 1e-13


def implied_timescales(
    network: Network, relaxation: Callable[[Network, int], Floats], count: int
) -> Floats:
    """Return the `count` slowest. `relaxation` gives the slowest times of a continuous chain."""
    step = network.time_step
    assert step is not None
    gaps = step / relaxation(replace(network, time_step=None), count)
    loops = network.source == network.target
    least_stay = np.bincount(network.source[loops], network.probability[loops], len(network)).min()
    # By Gershgorin's theorem no eigenvalue is below 2 min P_ii − 1. One near −1 is slow too.
    if len(gaps) and gaps[-1] > 2 * least_stay:
        cover = _double_cover(network)
        if pieces(cover).any():  # The chain has the period 2, and its eigenvalues are pairs ±λ.
            gaps = np.append(0.0, gaps.repeat(2))[: len(gaps)]
        else:
            gaps = step / relaxation(cover, len(gaps))
    with np.errstate(divide="ignore"):
        return step / np.abs(np.log1p(-np.where(gaps > 1 - _ROUND_OFF, 1.0, gaps)))


def _double_cover(network: Network) -> Network:
    """Return two copies that swap at each step. Their eigenvalues are λ and −λ."""
    count, source, target = len(network), network.source, network.target
    ends = np.r_[source, source + count], np.r_[target + count, target]
    return network_from(Edges(range(2 * count), *ends, np.tile(network.rate, 2)))
