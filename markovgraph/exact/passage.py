"""First passage, for any chain: how long it takes to arrive, and where the walker arrives first."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from markovgraph._support.types import Bools, Floats, State
from markovgraph.errors import MarkovGraphError
from markovgraph.exact.bicgstab import TransientSystem
from markovgraph.exact.choice import (
    DOUBTFUL,
    FOR_EACH_VALUE,
    check_method,
    eliminate_or_iterate,
    warn_if_doubtful,
)
from markovgraph.network.network import Network, as_network
from markovgraph.network.wording import some_of
from markovgraph.reduction.absorbing import absorb, mean_times, path_moments
from markovgraph.reduction.factors import Factors, require_finite
from markovgraph.reduction.plan import MAX_MEMORY, check_memory
from markovgraph.reduction.states import States, keyed, mask_of, reaching

# Up to this work for each edge, elimination is as fast as iteration. That takes in planar networks.
_WORK_PER_EDGE = 5000
# With more states and more edges a state than these, even finding the fill costs as much.
_MANY_STATES, _MANY_NEIGHBOURS = 5000, 16


def mean_first_passage_time(
    system: Any,
    targets: States,
    *,
    method: str = "auto",
    max_states: int | None = None,
    max_memory: float = MAX_MEMORY,
) -> Mapping[State, float]:
    """Return the mean time from each state until it first reaches one of the targets.

    Parameters
    ----------
    system : graph, Network or model
        It need not be reversible.
    targets : state, collection of states, boolean mask or predicate
    method : {"auto", "direct", "iterative"}
        Elimination, or BiCGSTAB with a bound on the relative error at every state. ``"auto"``
        iterates where the fill is large, and eliminates after all if the bound is above 1e-10.
    max_states, max_memory
        As in `diffusion`.

    Returns
    -------
    dict
        The time is 0 from a target, and inf where arrival is not certain.

    References
    ----------
    Wales, J. Chem. Phys. 130, 204111 (2009), for graph transformation.

    Examples
    --------
    >>> path = Network.from_edges([0, 1, 1, 2], [1, 0, 2, 1], 1.0)
    >>> mean_first_passage_time(path, [2])
    {0: 3.0, 1: 2.0, 2: 0.0}
    """
    network = as_network(system, False, max_states=max_states)
    transient, uncertain = _on_the_way(network, targets)

    def eliminate(max_work: float) -> Floats:
        factors = absorb(network, transient, max_memory=max_memory, max_work=max_work)
        return mean_times(network, transient, factors)

    def iterate() -> tuple[Floats, float]:
        return TransientSystem(network, transient).solve(network.holding_time)

    time = _solved(network, method, eliminate, iterate, max_memory)
    return keyed(network, np.where(uncertain, np.inf, time))


def first_passage_variance(
    system: Any,
    targets: States,
    *,
    waits: str = "auto",
    method: str = "auto",
    max_states: int | None = None,
    max_memory: float = MAX_MEMORY,
) -> Mapping[State, float]:
    """Return the variance of the time from each state to the targets.

    Saddle insertion keeps this variance. Elimination does not: a reduced network records only the
    mean of each wait, so take the variance from the network that it was made from.

    Parameters
    ----------
    system, targets, method, max_states, max_memory
        As in `mean_first_passage_time`.
    waits : {"auto", "exponential", "fixed"}
        Exponential as in continuous time, or fixed for a chain whose every step takes exactly its
        holding time. By default they are fixed if the chain has a time step.

    Returns
    -------
    dict

    Examples
    --------
    >>> first_passage_variance(Network.from_edges([0, 1], [1, 2], [1.0, 2.0]), [2])
    {0: 1.25, 1: 0.25, 2: 0.0}
    """
    network = as_network(system, False, max_states=max_states)
    exponential = has_exponential_waits(network, waits)
    transient, uncertain = _on_the_way(network, targets)

    def eliminate(max_work: float) -> Floats:
        # Time is one more observable, so its variance too is a sum of positive terms.
        wait = network.holding_time[network.source, None]
        spread = wait[:, :, None] ** 2 if exponential else None
        limits: dict[str, Any] = {"max_memory": max_memory, "max_work": max_work}
        factors = absorb(network, transient, mean=wait, covariance=spread, **limits)
        return path_moments(factors, 1)[1][:, 0, 0]

    def iterate() -> tuple[Floats, float]:
        equations, wait = TransientSystem(network, transient), network.holding_time * 1.0
        wait[~transient] = 0
        mean, first_bound = equations.solve(wait)
        ahead = np.bincount(network.source, network.probability * mean[network.target], len(wait))
        square, second_bound = equations.solve(wait * ((1 + exponential) * wait + 2 * ahead))
        variance = square - mean * mean
        cancellation = np.abs(square / variance)[square > 0].max(initial=1)
        return variance, (3 * first_bound + second_bound + 1e-15) * cancellation

    with np.errstate(all="ignore"):
        variance = _solved(network, method, eliminate, iterate, max_memory)
    everywhere = np.arange(len(network))
    require_finite(variance, "The variance of the time from", network.states, everywhere)
    return keyed(network, np.where(uncertain, np.inf, variance))


def committor(
    system: Any,
    sources: States,
    targets: States,
    *,
    method: str = "auto",
    max_states: int | None = None,
    max_memory: float = MAX_MEMORY,
) -> Mapping[State, float]:
    """Return each state's chance of reaching the targets before the sources.

    Parameters
    ----------
    system, method, max_states, max_memory
        As in `mean_first_passage_time`.
    sources, targets : state, collection of states, boolean mask or predicate
        Two sets that do not overlap.

    Returns
    -------
    dict
        The chance is 0 from a source and 1 from a target. Small chances keep their digits; for
        those near 1, swap the two sets.

    Examples
    --------
    >>> path = Network.from_edges([0, 1, 1, 2], [1, 0, 2, 1], [1, 3, 1, 1])
    >>> committor(path, [0], [2])
    {0: 0.0, 1: 0.25, 2: 1.0}
    """
    network = as_network(system, False, max_states=max_states)
    start, goal = two_sets(network, sources, targets)

    def eliminate(max_work: float) -> Floats:
        return solve_committor(network, start, goal, max_memory, max_work)[0]

    def iterate() -> tuple[Floats, float]:
        into = np.bincount(network.source, network.probability * goal[network.target], len(goal))
        equations = TransientSystem(network, reaching(network, goal, ~start) & ~goal)
        chance, bound = equations.solve(into.astype(float))
        return np.clip(chance + goal, 0, 1), bound

    return keyed(network, _solved(network, method, eliminate, iterate, max_memory))


def _solved(
    network: Network,
    method: str,
    eliminate: Callable[[float], Floats],
    iterate: Callable[[], tuple[Floats, float]],
    max_memory: float,
) -> Floats:
    check_method(method)
    count, edges = len(network), len(network.rate)

    def iterate_within_memory() -> tuple[Floats, float]:
        check_memory((80 * edges + 200 * count) / 2**30, max_memory, count)
        return iterate()

    crowded = count > _MANY_STATES and edges > _MANY_NEIGHBOURS * count
    break_even = None if crowded else _WORK_PER_EDGE * edges
    _, values, bound = eliminate_or_iterate(
        method, eliminate, iterate_within_memory, break_even, FOR_EACH_VALUE
    )
    if method == "auto" and not bound <= DOUBTFUL:
        return eliminate(np.inf)
    warn_if_doubtful(bound, "the relative error only by {}", stacklevel=4)
    return values


def has_exponential_waits(network: Network, waits: str) -> bool:
    """Check the option `waits`, and settle its default by the chain's time step."""
    if waits not in ("auto", "exponential", "fixed"):
        raise MarkovGraphError(f"waits is {waits!r}. Give 'auto', 'exponential' or 'fixed'.")
    return network.time_step is None if waits == "auto" else waits == "exponential"


def two_sets(network: Network, sources: States, targets: States) -> tuple[Bools, Bools]:
    """Mark two sets of states, and refuse them if they overlap."""
    start, goal = some_states(network, sources, "sources"), some_states(network, targets, "targets")
    if (start & goal).any():
        raise MarkovGraphError(
            f"The states {some_of(network.states, start & goal)} are among both the "
            "sources and the targets. Give two sets that do not overlap."
        )
    return start, goal


def solve_committor(
    network: Network, start: Bools, goal: Bools, max_memory: float, max_work: float = np.inf
) -> tuple[Floats, Factors]:
    """Return the committor, and factors in which each of the two outcomes is a single state."""
    transient = reaching(network, goal, ~start) & ~goal
    sink = np.where(goal, goal.argmax(), start.argmax())
    factors = absorb(network, transient, max_memory=max_memory, sink=sink, max_work=max_work)
    return np.minimum(factors.harmonic(goal.astype(float)), 1.0), factors


def some_states(network: Network, states: States, name: str) -> Bools:
    """Mark a set of states, and refuse an empty one by its `name`."""
    mask = mask_of(network, states)
    if not mask.any():
        raise MarkovGraphError(f"There are no {name}. Give at least one state.")
    return mask


def _on_the_way(network: Network, targets: States) -> tuple[Bools, Bools]:
    """Mark the states that are sure to reach a target but are none, and those that are not sure."""
    goal = some_states(network, targets, "targets")
    uncertain = ~reaching(network, goal, ~goal)
    if uncertain.any():
        uncertain = reaching(network, uncertain, ~goal)
    return ~(goal | uncertain), uncertain
