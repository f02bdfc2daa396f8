"""First passage, for any chain: how long it takes to arrive, and where the walker arrives first."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from markovgraph._support.types import Bools, Floats, State
from markovgraph.errors import MarkovGraphError
from markovgraph.network.network import Network, as_network
from markovgraph.network.wording import some_of
from markovgraph.reduction.absorbing import absorb, mean_times, path_moments
from markovgraph.reduction.factors import Factors, require_finite
from markovgraph.reduction.plan import MAX_MEMORY
from markovgraph.reduction.states import States, keyed, mask_of, reaching


def mean_first_passage_time(
    system: Any, targets: States, *, max_states: int | None = None, max_memory: float = MAX_MEMORY
) -> Mapping[State, float]:
    """Return the mean time from each state until it first reaches one of the `targets`, as a dict.

    `system` is a graph, a `Network`, or a model of at most `max_states` states, and need not be
    reversible. `targets` is a collection of states, or one. The time is 0 from a target, and inf
    where arrival is not certain. A job that needs more than `max_memory` GiB is refused.

    >>> path = Network.from_edges([0, 1, 1, 2], [1, 0, 2, 1], 1.0)
    >>> mean_first_passage_time(path, [2])
    {0: 3.0, 1: 2.0, 2: 0.0}
    """
    network = as_network(system, False, max_states=max_states)
    transient, uncertain = _on_the_way(network, targets)
    time = mean_times(network, transient, absorb(network, transient, max_memory=max_memory))
    return keyed(network, np.where(uncertain, np.inf, time))


def first_passage_variance(
    system: Any,
    targets: States,
    *,
    waits: str = "auto",
    max_states: int | None = None,
    max_memory: float = MAX_MEMORY,
) -> Mapping[State, float]:
    """Return the variance of the time from each state to the `targets`, as a dict.

    The arguments are those of `mean_first_passage_time`. `waits` is ``"exponential"``, as in
    continuous time, or ``"fixed"`` for a chain whose every step takes exactly its holding time.
    By default they are fixed if the chain has a time step.

    Saddle insertion keeps this variance. Elimination does not: a reduced network records only the
    mean of each wait, so take the variance from the network that it was made from.

    >>> first_passage_variance(Network.from_edges([0, 1], [1, 2], [1.0, 2.0]), [2])
    {0: 1.25, 1: 0.25, 2: 0.0}
    """
    if waits not in ("auto", "exponential", "fixed"):
        raise MarkovGraphError(f"waits is {waits!r}. Give 'auto', 'exponential' or 'fixed'.")
    network = as_network(system, False, max_states=max_states)
    if waits == "auto":
        waits = "exponential" if network.time_step is None else "fixed"
    transient, uncertain = _on_the_way(network, targets)
    # Time is one more observable, so its variance too is a sum of positive terms.
    wait = network.holding_time[network.source, None]
    with np.errstate(over="ignore"):
        spread = wait[:, :, None] ** 2 if waits == "exponential" else None
    factors = absorb(network, transient, max_memory=max_memory, mean=wait, covariance=spread)
    variance = path_moments(factors, 1)[1][:, 0, 0]
    everywhere = np.arange(len(network))
    require_finite(variance, "The variance of the time from", network.states, everywhere)
    return keyed(network, np.where(uncertain, np.inf, variance))


def committor(
    system: Any,
    sources: States,
    targets: States,
    *,
    max_states: int | None = None,
    max_memory: float = MAX_MEMORY,
) -> Mapping[State, float]:
    """Return each state's chance of reaching the `targets` before the `sources`, as a dict.

    The other arguments are those of `mean_first_passage_time`. The chance is 0 from a source and 1
    from a target. Small chances keep all their digits; for those near 1, swap the two sets.

    >>> path = Network.from_edges([0, 1, 1, 2], [1, 0, 2, 1], [1, 3, 1, 1])
    >>> committor(path, [0], [2])
    {0: 0.0, 1: 0.25, 2: 1.0}
    """
    network = as_network(system, False, max_states=max_states)
    return keyed(
        network, solve_committor(network, *two_sets(network, sources, targets), max_memory)[0]
    )


def two_sets(network: Network, sources: States, targets: States) -> tuple[Bools, Bools]:
    """Mark two sets of states, and refuse them if they overlap."""
    start, goal = _some(network, sources, "sources"), _some(network, targets, "targets")
    if (start & goal).any():
        raise MarkovGraphError(
            f"The states {some_of(network.states, start & goal)} are among both the "
            "sources and the targets. Give two sets that do not overlap."
        )
    return start, goal


def solve_committor(
    network: Network, start: Bools, goal: Bools, max_memory: float
) -> tuple[Floats, Factors]:
    """Return the committor, and factors in which each of the two outcomes is a single state."""
    transient = reaching(network, goal, ~start) & ~goal
    sink = np.where(goal, goal.argmax(), start.argmax())
    factors = absorb(network, transient, max_memory=max_memory, sink=sink)
    return np.minimum(factors.harmonic(goal.astype(float)), 1.0), factors


def _some(network: Network, states: States, name: str) -> Bools:
    mask = mask_of(network, states)
    if not mask.any():
        raise MarkovGraphError(f"There are no {name}. Give at least one state.")
    return mask


def _on_the_way(network: Network, targets: States) -> tuple[Bools, Bools]:
    """Mark the states that are sure to reach a target but are none, and those that are not sure."""
    goal = _some(network, targets, "targets")
    uncertain = ~reaching(network, goal, ~goal)
    if uncertain.any():
        uncertain = reaching(network, uncertain, ~goal)
    return ~(goal | uncertain), uncertain
