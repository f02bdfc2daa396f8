"""The stationary distribution of any chain that has just one."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from markovgraph._support.types import State
from markovgraph.errors import MarkovGraphError, TooLargeError
from markovgraph.network.network import Network, as_network, bridged
from markovgraph.network.pieces import pieces, require_connected
from markovgraph.network.scaled import Scaled
from markovgraph.reduction.gauge import balance_if_any
from markovgraph.reduction.plan import MAX_MEMORY
from markovgraph.reduction.recurrence import recurrent_weights
from markovgraph.reduction.states import keyed

ROUND_OFF = 1e-13
"""The imbalance below which ratios of rates give the equilibrium as well as elimination does."""


def stationary_distribution(
    system: Any, *, max_states: int | None = None, max_memory: float = MAX_MEMORY
) -> Mapping[State, float]:
    """Return π, the long-run share of the time that is spent in each state.

    Parameters
    ----------
    system : graph, Network or model
        It need not be reversible, but must have one closed set of states.
    max_states, max_memory
        As in `diffusion`. A reversible chain needs no solve.

    Returns
    -------
    dict
        Every probability is right to its last digits, however small. States outside the closed set
        get 0, as do saddles.

    References
    ----------
    Grassmann, Taksar and Heyman, Oper. Res. 33, 1107 (1985).

    Examples
    --------
    >>> stationary_distribution(Network.from_edges(["a", "b"], ["b", "a"], [1, 3]))
    {'a': 0.75, 'b': 0.25}
    """
    network = bridged(as_network(system, False, max_states=max_states))
    return keyed(network, time_shares(network, jump_law(network, max_memory)).values())


def jump_law(network: Network, max_memory: float) -> Scaled:
    """Return ρ, the share of all steps that start from each state."""
    balance = balance_if_any(network, ROUND_OFF)
    if balance is not None:
        return balance.weight
    piece = pieces(network, "strong")
    closed = np.ones(piece.max() + 1, bool)
    closed[piece[network.source[piece[network.source] != piece[network.target]]]] = False
    if closed.sum() > 1:
        require_connected(network)
        require_connected(network, "strong")
    recurrent = closed[piece]
    # Each state outside the closed set is made a piece of its own, which costs nothing.
    piece = np.where(recurrent, 0, np.cumsum(~recurrent))
    try:
        edges = np.flatnonzero(recurrent[network.source])
        weight = recurrent_weights(network, edges, piece, max_memory)
    except TooLargeError:
        balance = balance_if_any(network, None)  # Its rates may only have been rounded.
        if balance is None:
            raise
        return balance.weight
    return weight.times(recurrent.astype(float)).normalised()


def time_shares(network: Network, law: Scaled) -> Scaled:
    """Turn the law of the jump chain into π."""
    visited = law.mantissa > 0
    if visited.sum() == 1:
        return law
    if not network.holding_time[visited].any():
        raise MarkovGraphError(
            "Every state has a holding_time of 0, so no time passes. Give some a positive one."
        )
    return law.times(np.where(visited, network.holding_time, 0.0)).normalised()


def step_rates(network: Network, law: Scaled, shares: Scaled) -> Scaled:
    """Return how often each edge is taken per unit of time, from the laws ρ and π."""
    # 1 / τ̄ is π / (ρ τ) at any state where time passes, and 0 at a dead end.
    longest = np.argmax(shares.values(), keepdims=True)
    pace = shares.take(longest).over(law.take(longest))
    pace = pace.over(Scaled(*np.frexp(network.holding_time[longest])))
    steps = law.take(network.source).times(network.probability)
    return steps._replace(exponent=steps.exponent + pace.exponent).times(pace.mantissa)
