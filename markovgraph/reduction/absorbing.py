"""Absorbing chains: what happens to a walker until it first leaves a set of transient states."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from markovgraph._compile.decorators import kernel
from markovgraph._compile.small import by_size
from markovgraph._support.summaries import Columns, Row, Tabular
from markovgraph._support.types import Bools, Floats, Ints, State
from markovgraph.network.graphs import Observable
from markovgraph.network.network import Network, as_network
from markovgraph.reduction.factors import Factors, factorise, require_finite, too_deep
from markovgraph.reduction.fronts import Triangles
from markovgraph.reduction.gauge import Gauge, general_gauge
from markovgraph.reduction.moments import pack, square
from markovgraph.reduction.plan import MAX_MEMORY, check_memory, plan_elimination
from markovgraph.reduction.states import (
    StateMap,
    States,
    keyed,
    mask_of,
    require_way_out,
    row_of,
)


class StateMatrix(Mapping[State, StateMap]):
    """A matrix keyed by states, as ``matrix[u][v]`` or ``matrix[u, v]``.

    A row is solved when it is asked for. `toarray` solves them all.
    """

    def __init__(
        self, network: Network, rows: Ints, columns: Ints, solve: Callable[[int], Floats]
    ) -> None:
        self._network, self._rows, self._columns, self._solve = network, rows, columns, solve
        self._latest: tuple[int, StateMap] | None = None

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple) and len(key) == 2 and key not in self:
            return self[key[0]][key[1]]
        row, latest = row_of(self._network, self._rows, key), self._latest
        if latest is None or latest[0] != row:
            self._latest = latest = row, StateMap(self._network, self._row(row), self._columns)
        return latest[1]

    def __contains__(self, state: object) -> bool:
        try:
            row_of(self._network, self._rows, state)
        except KeyError:
            return False
        return True

    def __iter__(self) -> Iterator[State]:
        return map(self._network.states.__getitem__, self._rows.tolist())

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return f"<matrix of {len(self._rows):,} by {len(self._columns):,} states>"

    def toarray(self, *, max_memory: float = MAX_MEMORY) -> Floats:
        """Return the whole matrix, its rows and columns in the order of the graph's states."""
        check_memory(8 * len(self) * len(self._columns) / 2**30, max_memory, len(self))
        dense = np.empty((len(self), len(self._columns)))
        for row in range(len(self)):
            dense[row] = self._row(row)
        return dense

    def _row(self, row: int) -> Floats:
        values = self._solve(self._rows[row])[self._columns]
        require_finite(values, "The number of visits to", self._network.states, self._columns)
        return values


@dataclass(frozen=True, eq=False)
class AbsorbingChain(Tabular):
    """What happens between a start in a transient state and the first step out of the set."""

    green: StateMatrix
    """``green[u][v]``: the mean number of visits to the transient state v, the start included."""
    absorption: StateMatrix
    """``absorption[u][x]``: the chance that x is the first state reached outside the set."""
    time: Mapping[State, float]
    """The mean time that this takes."""
    relaxation: Mapping[State, Any]
    """The mean displacement, in the observable's shape. Empty if there is no observable."""
    variance: Mapping[State, Any]
    """Its covariance: (k, k), or a number for a scalar observable. Empty if there is none."""

    @property
    def rows(self) -> Sequence[Row]:
        """A dictionary for each transient state, with its time and any mean displacement."""
        fields = {"time": self.time, "relaxation": self.relaxation}
        columns = {name: list(values.values()) for name, values in fields.items() if values}
        return Columns({"state": list(self.time), **columns})


def absorbing_chain(
    system: Any,
    transient: States,
    *,
    observable: Observable = None,
    tolerance: float | None = None,
    max_memory: float = MAX_MEMORY,
) -> AbsorbingChain:
    """Follow any chain from each of the `transient` states until it leaves them.

    Parameters
    ----------
    system : graph, Network or model
    transient : collection of states, boolean mask or predicate
        Each must have a way out.
    observable : str or function, optional
        The name of an edge attribute to use in place of ``displacement``, or a function ``(u, v,
        data)``.
    tolerance : float, optional
        Traps that are reversible within it are given no drift.
    max_memory : float, optional
        A job that needs more GiB than this raises `TooLargeError`.

    Returns
    -------
    AbsorbingChain
        The visits, the exits, the time and the displacement, for each start.

    References
    ----------
    Kemeny and Snell, Finite Markov Chains (Van Nostrand, 1960), chapter 3.

    Examples
    --------
    >>> network = Network.from_edges(list("abab"), list("baXY"), [1, 1, 1e-20, 3e-20])
    >>> chain = absorbing_chain(network, ["a", "b"])
    >>> print(f"{chain.absorption['a']['X']:.12g} after {chain.time['a']:.12g}")
    0.25 after 5e+19
    """
    network = as_network(system, observable)
    inside = mask_of(network, transient)
    require_way_out(network, inside)
    rows = np.flatnonzero(inside)
    relaxation: Mapping[State, Any] = {}
    variance: Mapping[State, Any] = {}
    if network.displacement is None:
        factors = absorb(network, inside, max_memory=max_memory)
    else:
        gauge = general_gauge(network, inside, tolerance, max_memory)
        factors, mean, spread = displacement_moments(network, inside, gauge, max_memory)
        relaxation = keyed(network, mean[rows].reshape(-1, *network.shape), rows)
        variance = keyed(network, spread[rows] if network.shape else spread[rows, 0, 0], rows)
    solver = _RowSolver(network, factors)
    return AbsorbingChain(
        green=StateMatrix(network, rows, rows, solver.visits),
        absorption=StateMatrix(network, rows, np.flatnonzero(~inside), solver.arrivals),
        time=keyed(network, mean_times(network, inside, factors)[rows], rows),
        relaxation=relaxation,
        variance=variance,
    )


@dataclass(frozen=True, eq=False)
class _RowSolver:
    network: Network
    factors: Factors

    def visits(self, start: int) -> Floats:
        starts = np.zeros(len(self.network))
        starts[start] = 1
        return self.factors.visits(starts)

    def arrivals(self, start: int) -> Floats:
        steps = self.visits(start)[self.network.source] * self.network.probability
        return np.minimum(np.bincount(self.network.target, steps, len(self.network)), 1.0)


def absorb(
    network: Network,
    transient: Bools,
    *,
    max_memory: float,
    sink: Ints | None = None,
    mean: Floats | None = None,
    covariance: Floats | None = None,
    drift: bool = True,
    max_work: float = np.inf,
) -> Factors:
    """Eliminate transient states that have a way out, with the moments of the edges if given.

    However many states absorb, they cost no fill: an edge into one is led to its `sink` instead,
    which by default is the same state for all.
    """
    live = np.flatnonzero(transient[network.source])
    source, target = network.source[live], network.target[live]
    target = np.where(
        transient[target], target, transient.argmin() if sink is None else sink[target]
    )
    entries = pack(network.probability, mean, covariance)[live]
    factors = factorise(
        plan_elimination(source, target, transient, max_memory=max_memory, max_work=max_work),
        source,
        target,
        entries,
        max_memory=max_memory,
        dims=0 if mean is None else mean.shape[1],
        drift=drift,
        keep_moments=True,
    )
    for state in factors.too_deep():
        raise too_deep(network.states[state])
    return factors


def mean_times(network: Network, transient: Bools, factors: Factors) -> Floats:
    """Return each state's mean time to absorption."""
    time = factors.solve(np.where(transient, network.holding_time, 0.0))
    require_finite(time, "The mean time from", network.states, np.arange(len(network)))
    return time


def displacement_moments(
    network: Network, transient: Bools, gauge: Gauge, max_memory: float
) -> tuple[Factors, Floats, Floats]:
    """Return the factors, and the mean and covariance of the displacement until absorption."""
    potential = gauge.potential
    # The sink has no potential, so an edge into it carries that of its true target.
    mean = gauge.shifted + np.where(transient[:, None], 0.0, potential)[network.target]
    factors = absorb(
        network,
        transient,
        max_memory=max_memory,
        mean=mean,
        covariance=network.covariance,
        drift=gauge.drift,
    )
    mean, covariance = path_moments(factors, potential.shape[1])
    require_finite(covariance, "The displacement from", network.states, np.arange(len(network)))
    return factors, np.where(transient[:, None], mean - potential, 0.0), covariance


def path_moments(factors: Factors, dims: int) -> tuple[Floats, Floats]:
    """Return the mean and the covariance of the sum along a path, from each state to a sink."""
    position = factors.plan.position
    moments = np.zeros((len(position), factors.triangles.exit.shape[1]))
    by_size(_follow_exits, factors.plan.size)(factors.triangles, moments, dims)
    return moments[position, 1 : 1 + dims], square(moments[position, 1 + dims :], dims)


@kernel(_nrt=False)
def _follow_exits(factors: Triangles, moments: Floats, dims: int) -> None:
    """Mix, over each pivot's exits, the exit's moments plus those of the state that it reaches."""
    exits = factors.exit
    for pivot in range(len(factors.leaving) - 1, -1, -1):
        begin, end = factors.offsets[pivot], factors.offsets[pivot + 1]
        for slot in range(begin, end):
            for plane in range(1, exits.shape[1]):
                onward = exits[slot, plane] + moments[factors.later[slot], plane]
                moments[pivot, plane] += exits[slot, 0] * onward
        for slot in range(begin, end):
            later, plane = factors.later[slot], 1 + dims
            for i in range(1, dims + 1):
                gap = exits[slot, 0] * (exits[slot, i] + moments[later, i] - moments[pivot, i])
                for j in range(i, dims + 1):
                    other = exits[slot, j] + moments[later, j] - moments[pivot, j]
                    moments[pivot, plane] += gap * other
                    plane += 1
