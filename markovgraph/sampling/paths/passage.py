"""Samples of first-passage times, at a cost that does not grow with their length."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from markovgraph._compile.decorators import kernel
from markovgraph._support.types import Floats, Ints, Seed, State
from markovgraph.errors import MarkovGraphError
from markovgraph.exact.crossing import weighted_starts
from markovgraph.network.network import Network, as_network
from markovgraph.reduction.factors import beyond_range
from markovgraph.reduction.plan import MAX_MEMORY
from markovgraph.reduction.states import States, mask_of, reaching
from markovgraph.sampling.paths.hopping import (
    WORK_PER_CALL,
    EliminatedTraps,
    HopTables,
    escape,
    whole_number,
)
from markovgraph.sampling.random.generator import Stream, seed_of, stream


def first_passage_times(
    system: Any,
    start: State | Mapping[State, float],
    targets: States,
    *,
    samples: int = 1000,
    rng: Seed = None,
    max_states: int | None = None,
    max_memory: float = MAX_MEMORY,
) -> Floats:
    """Draw the times that `samples` independent walkers take from `start` to one of the `targets`.

    The times are exact draws by kinetic path sampling, however many hops they stand for.

    Parameters
    ----------
    system : graph, Network or model
        The chain, which need not be reversible.
    start : state or mapping
        A state, or a mapping from states to weights.
    targets : state or collection of states
        Where a walker stops.
    samples : int, optional
        The number of walkers.
    rng : int or numpy.random.Generator, optional
        The seed. By default a fresh one.
    max_states : int, optional
        The most states that a model may have, if it has to be listed.
    max_memory : float, optional
        In GiB. A job that needs more is refused.

    Returns
    -------
    numpy.ndarray
        One time for each walker: inf if it never arrives.

    References
    ----------
    M. Athènes and V. V. Bulatov, "Path factorization approach to stochastic simulations",
    Phys. Rev. Lett. 113, 230601 (2014).

    Examples
    --------
    >>> deep = Network.from_edges([0, 1, 1], [1, 0, 2], [1, 1, 1e-30])
    >>> times = first_passage_times(deep, 0, [2], samples=10_000, rng=1)
    >>> print(f"{times.mean():.0e}")
    2e+30
    """
    samples = whole_number("samples", samples)
    network = as_network(system, False, max_states=max_states)
    goal = mask_of(network, targets)
    if not goal.any():
        raise MarkovGraphError("There are no targets. Give at least one state.")
    generator = np.random.default_rng(seed_of(rng))
    states = _starts(network, start, samples, generator)
    transient = reaching(network, goal, ~goal) & ~goal
    times = np.zeros(samples)
    if transient[states].any():
        hops, traps = HopTables.of(network), EliminatedTraps.of(network, transient, max_memory)
        random, done = stream(generator), 0
        while done < samples:
            done = _arrive(hops, traps, random, states, times, done, network.time_step or 0.0)
            if not np.isfinite(times[done - 1]):
                raise beyond_range("A first-passage time, or its number of hops,")
    return np.where(goal[states], times, np.inf)


def _starts(network: Network, start: Any, samples: int, rng: np.random.Generator) -> Ints:
    if not isinstance(start, Mapping):
        return np.full(samples, network.index(start))
    states, weight = weighted_starts(network, start)
    return rng.choice(states, samples, p=weight)


@kernel
def _arrive(
    hops: HopTables,
    traps: EliminatedTraps,
    random: Stream,
    states: Ints,
    times: Floats,
    done: int,
    time_step: float,
) -> int:
    """Move some more walkers to where they end, and return how many have been moved in all.

    `time_step` is what each hop takes in discrete time, and 0 in continuous time.
    """
    work, moved = 0.0, np.zeros(0)
    while done < len(states) and work < WORK_PER_CALL:
        start = states[done]
        if traps.transient[start]:
            states[done], times[done], count = escape(hops, traps, start, random, moved)
            if time_step and times[done] < np.inf:
                times[done] = time_step * count
            work += min(count, traps.most_cost) if times[done] < np.inf else np.inf
        done += 1
    return done
