"""From a plain network to its walker: the method, the user's corrector, and its features."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from markovgraph._support.types import Bools, Floats, State
from markovgraph.errors import MarkovGraphError
from markovgraph.network.network import Network
from markovgraph.network.reversibility import Reversible, reversible
from markovgraph.network.wording import arrow
from markovgraph.reduction.eliminate import reduced_network
from markovgraph.reduction.gauge import reversible_gauge
from markovgraph.reduction.saddles import saddled_network
from markovgraph.sampling.model.states import checked_row
from markovgraph.sampling.network.solution import Solution
from markovgraph.sampling.network.traps import TRAP_LIMIT, Traps, choose_traps
from markovgraph.sampling.network.walker import NetworkWalker
from markovgraph.sampling.walker import Walker

_DEEP = 200
"""Plain kMC is kept until it would take this many steps for each one that leaves a trap."""


def graph_walker(
    network: Network,
    method: str,
    *,
    tolerance: float | None,
    trap_limit: int | None,
    corrector: Callable[[State], Any] | None,
    features: Callable[[State], Floats] | None,
) -> Walker:
    """Return the walker of a network. It offers the user's `features`, or else its own."""
    chain = reversible(network, tolerance)
    if not (len(network.rate) and network.holding_time.any()):
        raise MarkovGraphError(
            "There is nothing to sample: the network has no edge, or every holding_time is 0. "
            "Give it transitions, and states that hold for a positive time."
        )
    choices = {}
    if method != "kmc":
        traps = choose_traps(chain, _winding(chain), trap_limit or TRAP_LIMIT)
        if traps.slow.any() and (method == "kps" or 1 - traps.skipped < 1 / _DEEP):
            choices["traps"] = _describe(network, traps)
            # Each reduced edge sums many of the user's, and their rounding with them.
            tolerance = max(tolerance or 0, 1e-3)
            chain = reversible(_reduced(network, traps), tolerance)
        elif method == "kps":
            choices["traps"] = "none within the size limit, so the steps are plain kMC"
    values = functools.partial(_tabulate, network, chain.network)

    table = None
    if corrector is not None:
        assert network.displacement is not None
        table = values(corrector, "corrector", network.displacement.shape[1])
    method = "kps" if chain.network is not network else "kmc"
    given = None if features is None else functools.partial(values, features, "features", None)
    return NetworkWalker(chain, Solution(chain.network, tolerance), method, choices, table, given)


def _reduced(network: Network, traps: Traps) -> Network:
    augmented = saddled_network(network, traps.slow)
    transient = np.zeros(len(augmented), dtype=bool)
    transient[: len(network)] = traps.transient
    return reduced_network(augmented, transient)


def _describe(network: Network, traps: Traps) -> str:
    forward = np.flatnonzero(traps.slow & (network.source <= network.target))
    ends = zip(network.source[forward[:3]], network.target[forward[:3]], strict=True)
    examples = ", ".join(arrow(network.states[u], network.states[v]) for u, v in ends)
    return (
        f"{len(traps.sizes):,} traps of up to {traps.sizes.max():,} states, chosen by conductance, "
        f"with saddles on {traps.slow.sum() // 2:,} slow pairs of edges, such as {examples}"
    )


def _tabulate(
    original: Network,
    walked: Network,
    function: Callable[[State], Any],
    name: str,
    size: int | None,
) -> Floats:
    """Evaluate a function of the user's states. A saddle of ours takes the mean of its ends."""

    def checked(state: State) -> Floats:
        nonlocal size
        row = checked_row(function(state), name, state, size)
        size = len(row)
        return row

    def row_of(state: Any) -> Floats:
        if state in original:
            return checked(state)
        return (checked(state.first) + checked(state.second)) / 2

    return np.array([row_of(state) for state in walked.states])


def _winding(chain: Reversible) -> Bools:
    """(edges, k): where an edge adds transport to the cycles that stronger edges close."""
    winding = reversible_gauge(chain).shifted != 0
    covariance = chain.network.covariance
    return winding if covariance is None else winding | (covariance.diagonal(0, 1, 2) > 0)
