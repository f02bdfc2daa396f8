"""From a plain network to its walker: the method, the user's corrector, and features to offer."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from markovgraph._support.types import Bools, Floats, State
from markovgraph.errors import MarkovGraphError
from markovgraph.network.network import Network
from markovgraph.network.reversibility import Reversible, reversible
from markovgraph.network.wording import arrow
from markovgraph.reduction.eliminate import reduced_network
from markovgraph.reduction.gauge import reversible_gauge
from markovgraph.reduction.saddles import saddled_network
from markovgraph.sampling.model.states import checked_row
from markovgraph.sampling.network.traps import TRAP_LIMIT, Traps, choose_traps
from markovgraph.sampling.network.walker import NetworkWalker, TabulatedFeatures, state_moments
from markovgraph.sampling.walker import Features, Walker

_DEEP = 200
"""Plain kMC is kept until it would take this many steps for each one that leaves a trap."""
_SMOOTHINGS = (1, 4, 16, 64)
_MOST_SMOOTHED = 1_000_000
"""Edges × components past which smoothing would cost more than the sampling that it saves."""


def graph_walker(
    network: Network,
    method: str,
    *,
    tolerance: float | None,
    trap_limit: int | None,
    corrector: Callable[[State], Any] | None,
    features: Callable[[State], Floats] | None,
) -> tuple[Walker, list[Features]]:
    """Return the walker, and the user's `features` or else the network's own."""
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
            chain = _reduced(network, traps, tolerance)
        elif method == "kps":
            choices["traps"] = "none within the size limit, so the steps are plain kMC"
    values = functools.partial(_tabulate, network, chain.network)

    table = None
    if corrector is not None:
        assert network.displacement is not None
        table = values(corrector, "corrector", network.displacement.shape[1])
    method = "kps" if chain.network is not network else "kmc"
    walker = NetworkWalker(chain, method, choices, table)

    if features is not None:
        given = functools.partial(values, features, "features", None)
        return walker, [TabulatedFeatures("fitted on the given features", chain, walker, given)]
    if np.size(chain.network.displacement) > _MOST_SMOOTHED:  # type: ignore[arg-type]
        return walker, []
    own = functools.partial(_relaxation_guesses, chain)
    return walker, [TabulatedFeatures("fitted on the smoothed drift", chain, walker, own)]


def _reduced(network: Network, traps: Traps, tolerance: float | None) -> Reversible:
    augmented = saddled_network(network, traps.slow)
    transient = np.zeros(len(augmented), dtype=bool)
    transient[: len(network)] = traps.transient
    # Each reduced edge sums many of the user's, and their rounding with them.
    return reversible(reduced_network(augmented, transient), max(tolerance or 0, 1e-3))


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


def _relaxation_guesses(chain: Reversible) -> Floats:
    """Rough shapes of the relaxation vector: partial sums of its series, and the tree's potential.

    The potential is the one that a stiff network relaxes to, and is exact where nothing wraps.
    """
    network = chain.network
    assert network.displacement is not None
    jump = csr_array((network.probability, network.target, network.offsets), (len(network),) * 2)
    term = state_moments(chain, network.displacement)[0]
    total, guesses = np.zeros_like(term), [reversible_gauge(chain).potential]
    for count in range(1, _SMOOTHINGS[-1] + 1):
        total = total + term
        # The series itself diverges on bipartite chains; that of the lazy chain does not.
        term = (term + jump @ term) / 2
        if count in _SMOOTHINGS:
            guesses.append(total)
    return np.hstack(guesses)


def _winding(chain: Reversible) -> Bools:
    """(edges, k): where an edge adds transport to the cycles that stronger edges close."""
    winding = reversible_gauge(chain).shifted != 0
    covariance = chain.network.covariance
    return winding if covariance is None else winding | (covariance.diagonal(0, 1, 2) > 0)
