"""The passage from one set of states to another, for a walker that starts in local equilibrium."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from markovgraph._support.types import Bools, Floats, Ints, State
from markovgraph.errors import MarkovGraphError
from markovgraph.exact.equilibrium import jump_law, time_shares
from markovgraph.exact.passage import some_states, two_sets
from markovgraph.network.edges import Edges, real_numbers
from markovgraph.network.network import Network, network_from, states_in
from markovgraph.network.pieces import pieces
from markovgraph.network.wording import label, some_of
from markovgraph.reduction.plan import MAX_MEMORY
from markovgraph.reduction.states import reaching


def start_weights(
    network: Network,
    sources: Sequence[State],
    targets: Sequence[State],
    *,
    max_memory: float = MAX_MEMORY,
) -> dict[State, float]:
    """Weight the `sources` by their equilibrium, which on a landscape is Boltzmann's.

    Sources with no path to the `targets`, such as the lone minima of a database, are left out with
    a warning, unless all are such.

    >>> path = Network.from_edges([0, 1, 1, 2], [1, 0, 2, 1], [1, 3, 1, 1])
    >>> [round(weight, 12) for weight in start_weights(path, [0, 1], [2]).values()]
    [0.75, 0.25]
    """
    start, goal = two_sets(network, sources, targets)
    cut_off = start & ~reaching(network, goal, ~goal)
    if cut_off.any() and (start & ~cut_off).any():
        start = start & ~cut_off
        names = some_of(network.states, cut_off)
        message = f"The sources {names} have no path to the targets, and were left out."
        warnings.warn(message, stacklevel=2)
    states = states_in(network, start)
    piece = pieces(network, "strong")
    home = piece == piece[start.argmax()]
    if len(states) > 1 and home[start].all():
        part = enclosed(network, home)
        shares = time_shares(part, jump_law(part, max_memory)).take(part.indices(states))
        if shares.mantissa.any():
            return dict(zip(states, shares.normalised().values().tolist(), strict=True))
    if len(states) > 1:
        message = "The sources have no common equilibrium, so they were given equal weights."
        warnings.warn(message, stacklevel=2)
    return dict.fromkeys(states, 1 / len(states))


def weighted_starts(network: Network, start: Mapping[State, float]) -> tuple[Ints, Floats]:
    """Check the user's weights. Return the positions of their states, and weights that sum to 1."""
    states = list(start)
    weight = real_numbers(start.values(), "weight", lambda i: f"the start {label(states[i])}")
    if not (np.isfinite(weight).all() and (weight >= 0).all() and weight.any()):
        raise MarkovGraphError(
            f"start is {label(start)}. Its weights must be finite, not negative, and not all zero."
        )
    return np.fromiter(map(network.index, states), np.int64), weight / weight.sum()


def start_chances(network: Network, start: Any, goal: Bools, max_memory: float) -> Floats:
    """Return each state's chance of being the start: from weights, one state, or a set of them."""
    if hasattr(start, "items"):
        start = dict(start.items())
    else:
        sources = states_in(network, some_states(network, start, "states to start from"))
        start = {sources[0]: 1.0}
        if len(sources) > 1:
            start = start_weights(network, sources, states_in(network, goal), max_memory=max_memory)
    return np.bincount(*weighted_starts(network, start), len(network)).astype(float)


def mixture_mean(weights: Mapping[State, float], values: Mapping[State, float]) -> float:
    """Average a value over the start states. An infinite one counts however small its weight."""
    return sum(w * values[s] if values[s] < np.inf else np.inf for s, w in weights.items())


def mixture_variance(
    weights: Mapping[State, float], means: Mapping[State, float], variances: Mapping[State, float]
) -> float:
    """Return the variance over all starts: the mean of the variances, plus that of the means."""
    mean = mixture_mean(weights, means)
    if mean == np.inf:
        return mean
    gaps = {state: means[state] - mean for state in weights}
    return mixture_mean(weights, {s: variances[s] + gap * gap for s, gap in gaps.items()})


def piece_around(network: Network, states: Sequence[State]) -> Network:
    """Drop the states that no chain of edges joins to any of `states`."""
    piece = pieces(network)
    return enclosed(network, np.isin(piece, piece[network.indices(states)]))


def enclosed(network: Network, inside: Bools) -> Network:
    """Keep some states, and turn each way out of them into a loop, which keeps their times."""
    edges = np.flatnonzero(inside[network.source])
    source, target = network.source[edges], network.target[edges]
    number = np.cumsum(inside) - 1
    states = states_in(network, inside)
    ends = number[source], number[np.where(inside[target], target, source)]
    times = network.holding_time[inside]
    kept = Edges(states, *ends, network.rate[edges], holding_time=times)
    return network_from(kept._replace(time_step=network.time_step))
