"""Kinetic path sampling for a user's model: its traps are found and eliminated on the fly.

A saddle sits on every slow transition. A trap is a set of states that the other transitions join.
It is eliminated unless it is too large or has no way out, which depends on the trap alone, so the
chain stays reversible. The nodes that remain are the saddles and the states of the other traps.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from markovgraph._compile.small import always_compiled
from markovgraph._support.types import Floats, Ints, State
from markovgraph.errors import NotReversibleError
from markovgraph.network.edges import Edges, checked_rates, stacked
from markovgraph.network.model import Exits, hashable
from markovgraph.network.network import network_from
from markovgraph.network.reversibility import TOLERANCE
from markovgraph.network.wording import arrow
from markovgraph.reduction.factors import Factors, factorise, too_deep
from markovgraph.reduction.gauge import general_gauge
from markovgraph.reduction.moments import pack, square
from markovgraph.reduction.plan import MAX_MEMORY, plan_elimination
from markovgraph.sampling.model.footprint import MEBIBYTE, Footprint
from markovgraph.sampling.model.states import SpotChecks, place_among

TRAP_LIMIT = 1000
"""The default limit on the states of a trap. Each costs a call of the model."""
_MOST_BYTES = 16 * MEBIBYTE
_DEEP = 1e18
"""In a stay of more hops than this, round-off in a closed cycle's displacement could add up."""


@dataclass(frozen=True, slots=True)
class Crossing:
    """The saddle on the slow transition number `index` out of `state`."""

    state: State
    target: State
    index: int


class ReducedExits(NamedTuple):
    """The steps out of a node of the reduced chain."""

    target: list[Any]
    rate: list[float]
    """Only the odds."""
    displacement: Floats
    covariance: Floats
    time: float
    leaving: float
    """The chance of not returning at once, by which cancelling flickers weighs the node."""


class _Moves(NamedTuple):
    """A state's transitions of positive rate, with a saddle in place of each slow target."""

    target: list[Any]
    rate: Floats
    displacement: Floats
    fast: list[State]


class _Graph(NamedTuple):
    """A saddle, numbered 0, with its traps, and then the nodes that those lead to."""

    nodes: list[Any]
    eliminated: int
    source: Ints
    target: Ints
    chance: Floats
    displacement: Floats
    time: Floats


class TrapChain:
    """The reduced chain. Its caches change its speed, but never a result."""

    def __init__(self, checks: SpotChecks, shape: tuple[int, ...], limit: int) -> None:
        self._checks, self._shape, self._limit = checks, shape, limit
        self._largest_step = 0
        self._clear()

    def _clear(self) -> None:
        self._moves: dict[State, _Moves] = {}
        self._kept: set[State] = set()
        self._footprint, self._counted = Footprint(128 + 8 * math.prod(self._shape)), 0

    def exits_of(self, node: Any) -> ReducedExits:
        """Solve for the steps out of a node."""
        # A step must hold its two traps whatever their size, and the next is likely to share one.
        held = self._footprint.bytes
        self._largest_step, self._counted = max(self._largest_step, held - self._counted), held
        if held > max(_MOST_BYTES, 2 * self._largest_step):
            self._clear()
        if isinstance(node, Crossing):
            graph = self._graph(node)
            return _without_flickers(graph, *_reduce(graph))
        target, rate, displacement, _ = self._moves_of(node)
        covariance = np.zeros((*displacement.shape, displacement.shape[1]))
        time = 1 / rate.sum() if target else math.inf
        return ReducedExits(target, rate.tolist(), displacement, covariance, time, 1.0)

    def nodes_near(self, state: State) -> tuple[list[Any], Floats]:
        """List the nodes that an equilibrium state stands for, with their visits per unit time."""
        trap = self._trap(state)
        members, share = ([state], [1.0]) if trap is None else (list(trap), self._equilibrium(trap))
        found: list[tuple[Any, float]] = [
            (target, weight * rate)
            for member, weight in zip(members, share, strict=True)
            for target, rate in zip(*self._moves_of(member)[:2], strict=True)
            if isinstance(target, Crossing)
        ]
        if trap is None:
            found.append((state, self._moves_of(state).rate.sum()))
        return [node for node, _ in found], np.array([visits for _, visits in found])

    def _moves_of(self, state: State) -> _Moves:
        moves = self._moves.get(state)
        if moves is None:
            exits = self._checks.exits(state)
            moves = self._moves[state] = _with_saddles(state, exits, self._shape)
            self._footprint.add(state, exits)
        return moves

    def _trap(self, first: State) -> dict[State, State] | None:
        """Map each state of a trap to the one it was found from, or return None if it is kept.

        The model's states cannot be listed, so this searches outwards and stops at the size limit.
        """
        found, queue, way_out = {first: first}, [first], False
        for state in queue:
            if len(queue) > self._limit or state in self._kept:
                break
            moves = self._moves_of(state)
            way_out = way_out or len(moves.fast) < len(moves.target)
            for target in moves.fast:
                if target not in found:
                    found[target] = state
                    queue.append(target)
        else:
            if way_out:
                return found
        self._kept.update(found)
        return None

    def _equilibrium(self, trap: dict[State, State]) -> list[float]:
        """Find the equilibrium within a trap, by detailed balance."""

        def log_rate(u: State, v: State) -> float:
            moves = self._moves_of(u)
            if v not in moves.fast:
                raise self._mismatch(v, u)
            return math.log(moves.rate[[target == v for target in moves.target]].sum())

        logs: dict[State, float] = {}
        for state, parent in trap.items():
            logs[state] = (
                logs[parent] + log_rate(parent, state) - log_rate(state, parent) if logs else 0.0
            )
        weight = np.exp(np.array(list(logs.values())) - max(logs.values()))
        return (weight / weight.sum()).tolist()

    def _aliases(self, saddle: Crossing) -> tuple[list[Crossing], Floats]:
        """Return every name of the saddle, from both sides, and half of its displacement."""
        here = self._moves_of(saddle.state)
        half = here.displacement[here.target.index(saddle)]
        names: list[Crossing] = []
        for u, v, step in (saddle.state, saddle.target, half), (saddle.target, saddle.state, -half):
            moves = self._moves_of(u)
            rivals = [
                i for i, t in enumerate(moves.target) if isinstance(t, Crossing) and t.target == v
            ]
            if len(rivals) > 1:
                gap = np.abs(moves.displacement[rivals] - step).max(axis=1)
                slack = gap.min() + TOLERANCE * np.abs(half).max()
                rivals = np.compress(gap <= slack, rivals).tolist()
            if not rivals:
                raise self._mismatch(v, u)
            names += [moves.target[i] for i in rivals]
        return names, half

    def _mismatch(self, u: State, v: State) -> NotReversibleError:
        self._checks.verify({state: self._checks.exits(state) for state in (u, v)})
        return NotReversibleError(
            f"The transition {arrow(u, v)} has no reverse with the same slow mark. "
            "transitions(state) must give the same answer at every call."
        )

    def _graph(self, saddle: Crossing) -> _Graph:
        names, half = self._aliases(saddle)
        inside = list(self._trap(saddle.state) or ())
        if saddle.target not in inside:
            inside += self._trap(saddle.target) or ()
        rows = [self._moves_of(state) for state in inside]
        nodes = [saddle, *inside]
        number = {node: i for i, node in enumerate(nodes)} | dict.fromkeys(names, 0)
        target = []
        for ends in [(saddle.state, saddle.target), *(row.target for row in rows)]:
            for end in ends:
                target.append(number.setdefault(end, len(nodes)))
                if target[-1] == len(nodes):
                    nodes.append(end)
        source = np.arange(1 + len(rows)).repeat([2, *(len(row.target) for row in rows)])
        rate = np.concatenate([(1.0, 1.0), *(row.rate for row in rows)])
        total = np.bincount(source, rate)
        time = np.zeros(len(nodes))
        time[1 : len(total)] = 1 / total[1:]
        steps = np.concatenate([(-half, half), *(row.displacement for row in rows)])
        return _Graph(nodes, len(rows), source, np.array(target), rate / total[source], steps, time)


def _with_saddles(state: State, exits: Exits, shape: tuple[int, ...]) -> _Moves:
    """Lead each slow transition to its saddle, at twice the rate and with half the displacement."""
    place = place_among([state], [exits])
    rate = checked_rates(list(exits.rate), place)
    steps = stacked(list(exits.displacement), "displacement", place, shape)
    live = np.flatnonzero(rate)
    marks = [(i, hashable(exits.target[i]), exits.slow[i]) for i in live.tolist()]
    factor = np.array([2.0 if slow else 1.0 for _, _, slow in marks])
    return _Moves(
        [Crossing(state, target, i) if slow else target for i, target, slow in marks],
        rate[live] * factor,
        steps.reshape(-1, math.prod(shape))[live] / factor[:, None],
        [target for _, target, slow in marks if not slow],
    )


@always_compiled()
def _reduce(graph: _Graph) -> tuple[Ints, Floats, float]:
    """Eliminate the traps. Return the saddle's targets, their entries, and its mean time."""
    source, target, dims = graph.source, graph.target, graph.displacement.shape[1]
    direct = np.flatnonzero(target[:2] > graph.eliminated)
    plain = pack(graph.chance[direct], graph.displacement[direct])
    if not graph.eliminated:
        return target[direct], plain, 0.0
    eliminated = np.zeros(len(graph.nodes), bool)
    eliminated[1 : 1 + graph.eliminated] = True
    plan = plan_elimination(source, target, eliminated)

    def solved(displacement: Floats) -> Factors:
        entries = pack(graph.chance, displacement)
        return factorise(
            plan, source, target, entries, max_memory=MAX_MEMORY, dims=dims, drift=False
        )

    factors, gauge = solved(graph.displacement), None
    for state in factors.too_deep():
        raise too_deep(graph.nodes[state])
    time = float(factors.carried(graph.time)[0])
    if time > _DEEP * graph.time[eliminated].min():
        edges = Edges(range(len(eliminated)), source, target, graph.chance, graph.displacement)
        gauge = general_gauge(network_from(edges), eliminated, None, MAX_MEMORY)
        factors = solved(gauge.shifted)
    starts, ends = factors.left_ends()
    ours = (starts == 0) & (factors.left[:, 0] > 0)
    ends, entries = ends[ours], factors.left[ours]
    if gauge is not None:
        entries[:, 1 : 1 + dims] += gauge.rise(starts[ours], ends)
    return np.concatenate([ends, target[direct]]), np.concatenate([entries, plain]), time


def _without_flickers(graph: _Graph, ends: Ints, entries: Floats, time: float) -> ReducedExits:
    """Fold the returns to the saddle, which have no mean displacement, into its other steps.

    `eliminate` folds every state of a network, once its parallel edges are merged. This runs at
    each new saddle, so it folds one row and merges nothing.
    """
    dims = graph.displacement.shape[1]
    chance, mean = entries[:, 0], entries[:, 1 : 1 + dims]
    covariance = square(entries[:, 1 + dims :], dims)
    back, leaving = ends == 0, 1.0
    if back.all():
        mean = np.zeros_like(mean)
    else:
        leaving = float(chance[~back].sum())
        returns = (chance[back, None, None] * covariance[back]).sum(axis=0) / leaving
        ends, chance, mean = ends[~back], chance[~back], mean[~back]
        covariance = covariance[~back] + returns
    targets = [graph.nodes[end] for end in ends.tolist()]
    return ReducedExits(targets, chance.tolist(), mean, covariance, time / leaving, leaving)
