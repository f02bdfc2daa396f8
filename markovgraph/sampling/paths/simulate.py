"""Trajectories with their times, by plain kinetic Monte Carlo or by kinetic path sampling."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from markovgraph._compile.decorators import kernel
from markovgraph._support.summaries import Columns, Row, Tabular
from markovgraph._support.types import Floats, Ints, Seed, State
from markovgraph.errors import TooLargeError
from markovgraph.network.graphs import Observable
from markovgraph.network.model import hashable, is_model, start_state
from markovgraph.network.network import Network, as_network
from markovgraph.reduction.factors import beyond_range
from markovgraph.reduction.plan import MAX_MEMORY, check_memory
from markovgraph.reduction.states import States, mask_of, require_way_out
from markovgraph.sampling.model.states import StateListing, network_among
from markovgraph.sampling.model.table import ChainRules, StateTable
from markovgraph.sampling.paths.hopping import (
    WORK_PER_CALL,
    EliminatedTraps,
    HopTables,
    escape,
    whole_number,
)
from markovgraph.sampling.paths.plain import PathArrays, walk_plainly
from markovgraph.sampling.random.generator import Stream, seed_of, stream


@dataclass(frozen=True, eq=False)
class Trajectory(Tabular):
    """A path. Its states, times and displacements have an entry for the start, and one a step.

    Attributes
    ----------
    states : numpy.ndarray
        The states in turn: integers if they are numbered, or else the user's own objects.
    times : numpy.ndarray
        When each was reached, from 0.
    displacements : numpy.ndarray
        The observable summed since the start, in its own shape. Zero if there is none.
    hops : numpy.ndarray
        The plain hops that each step stands for: 1, but more through transient states. They are
        doubles, since they may be far beyond the range of an integer.
    seed : int
        The `rng` that repeats it.
    """

    states: np.ndarray
    times: Floats
    displacements: Floats
    hops: Floats
    seed: int

    @property
    def steps(self) -> int:
        """How many steps were made: fewer than were asked for if the walk met a dead end."""
        return len(self.times) - 1

    @property
    def rows(self) -> Sequence[Row]:
        """A dictionary for the start and for each step: its time, state and displacement."""
        return Columns(
            {"time": self.times, "state": self.states, "displacement": self.displacements}
        )


def simulate(
    system: Any,
    *,
    steps: int,
    start: State = None,
    transient: States = None,
    observable: Observable = None,
    rng: Seed = None,
    max_states: int | None = None,
    max_memory: float = MAX_MEMORY,
) -> Trajectory:
    """Walk any chain for a number of `steps`, or until it meets a dead end.

    Parameters
    ----------
    system : graph, Network or model
        The chain, which need not be reversible.
    steps : int
        How many steps to make.
    start : state, optional
        By default a model's own start, or a graph's first state.
    transient : collection of states or callable, optional
        States to pass through, or a function that tells them. A step then goes on until it reaches
        a state that is not transient. Its end, time, hops and displacement are drawn exactly by
        kinetic path sampling, at a cost that does not grow with the depth of the trap. For this a
        model is listed.
    observable : str or callable, optional
        Another edge attribute than ``displacement``, or a function ``(u, v, data)``.
    rng : int or numpy.random.Generator, optional
        The seed. By default a fresh one.
    max_states : int, optional
        The most states that a model may have, if it has to be listed.
    max_memory : float, optional
        In GiB. A job that needs more is refused.

    Returns
    -------
    Trajectory
        The states, times and summed displacements.

    References
    ----------
    M. Athènes and V. V. Bulatov, "Path factorization approach to stochastic simulations",
    Phys. Rev. Lett. 113, 230601 (2014).

    Examples
    --------
    >>> line = Network.from_edges(["a", "b"], ["b", "c"], [2.0, 1.0], [1.0, 0.5])
    >>> path = simulate(line, steps=10, rng=1)
    >>> path.states.tolist(), path.displacements.tolist()
    (['a', 'b', 'c'], [0.0, 1.0, 1.5])
    """
    steps, seed = whole_number("steps", steps), seed_of(rng)
    generator = np.random.default_rng(seed)
    if is_model(system):
        start = start_state(system, generator) if start is None else hashable(start)
        if transient is None and observable is None:
            return _simulate_model(system, start, steps, generator, seed, max_memory)
    network = as_network(system, observable, max_states=max_states)
    hops = HopTables.of(network)
    _check_room(steps, hops.displacement.shape[1], max_memory)
    path = PathArrays(
        np.empty(steps + 1, np.int64),
        np.zeros(steps + 1),
        np.zeros((steps + 1, hops.displacement.shape[1])),
    )
    path.states[0] = 0 if start is None else network.index(start)
    inside = None if transient is None else mask_of(network, transient)
    if inside is None or not inside.any():
        done, counts = walk_plainly(hops, path, generator), np.broadcast_to(1.0, steps)
    else:
        require_way_out(network, inside)
        counts = np.ones(steps)
        done = _through(
            hops, EliminatedTraps.of(network, inside, max_memory), path, counts, generator
        )
    states, times, moved = (
        path if done == steps else PathArrays._make(p[: done + 1].copy() for p in path)
    )
    if network.time_step is not None:
        times = network.time_step * np.append(0.0, counts[:done].cumsum())
    if not math.isfinite(times[-1]):
        raise beyond_range("The trajectory's time, or its number of hops,")
    moved = moved.reshape(-1, *network.shape) if moved.size else np.broadcast_to(0.0, done + 1)
    return Trajectory(_labels(network, states), times, moved, counts[:done], seed)


def _check_room(steps: int, width: int, max_memory: float) -> None:
    check_memory(0.0, max_memory, 0)
    needed = 8 * steps * (3 + width) / 2**30
    if needed > max_memory:
        raise TooLargeError(
            f"A trajectory of {steps:,} steps needs {needed:.3g} GiB, and the limit is "
            f"{max_memory:.3g} GiB. Raise max_memory, or go in pieces, each from the last state."
        )


def _labels(network: Network, positions: Ints) -> np.ndarray:
    if network.states == range(len(network)):
        return positions
    return _state_array(network.states).take(positions)


def _state_array(states: Any) -> np.ndarray:
    numbered = all(type(state) is int and abs(state) < 2**63 for state in states)
    return np.fromiter(states, np.int64 if numbered else object, len(states))


def _simulate_model(
    model: Any, start: State, steps: int, rng: np.random.Generator, seed: int, max_memory: float
) -> Trajectory:
    survey = StateListing.around(model, start, 1)
    network_among(survey.known)  # Refuses faulty transitions near the start.
    _check_room(steps, survey.width, max_memory)
    table = StateTable(ChainRules.of(model, survey, checked=False))
    states, pieces = table.path(start, steps, rng, may_end=True)
    waits = np.concatenate([[0.0], *(piece.time for piece in pieces)])
    moves = np.concatenate([np.zeros((1, survey.width)), *(p.displacement for p in pieces)])
    times = np.cumsum(waits * rng.standard_exponential(len(waits)))
    moved = moves.cumsum(axis=0).reshape(-1, *survey.shape)
    return Trajectory(
        _state_array(states), times, moved, np.broadcast_to(1.0, len(times) - 1), seed
    )


def _through(
    hops: HopTables,
    traps: EliminatedTraps,
    path: PathArrays,
    counts: Floats,
    rng: np.random.Generator,
) -> int:
    """Fill a path with steps through the traps, and return how many were made."""
    random, done, before = stream(rng), 0, -1
    while done > before:
        before, done = done, _escape_on(hops, traps, path, counts, done, random)
    return done


@kernel(_nrt=False)
def _escape_on(
    hops: HopTables,
    traps: EliminatedTraps,
    path: PathArrays,
    counts: Floats,
    done: int,
    random: Stream,
) -> int:
    work = 0.0
    while done < len(counts) and work < WORK_PER_CALL:
        state = path.states[done]
        if path.times[done] + hops.holding_time[state] == np.inf:
            break
        done += 1
        moved = path.displacements[done]
        path.states[done], time, counts[done - 1] = escape(hops, traps, state, random, moved)
        path.times[done] = path.times[done - 1] + time
        for a in range(len(moved)):
            moved[a] += path.displacements[done - 1, a]
        work += min(counts[done - 1], traps.most_cost)
    return done
