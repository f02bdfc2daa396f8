"""Starting a model's trajectories from the law of its jump chain, by rejection or by burn-in."""

import math
from typing import Any, NamedTuple

import numpy as np

from markovgraph._support.types import Floats, State
from markovgraph.errors import MarkovGraphError
from markovgraph.network.model import hashable
from markovgraph.sampling.model.table import DeadEndError, Table
from markovgraph.sampling.steps import Steps

_MOST_DRAWS_PER_START = 32
_BLOCKS = 32
_POOL = 512
# For plain kMC, and for kinetic path sampling, whose steps cost and achieve far more.
_PILOT_DRAWS = (128, 48)
_SHORTEST_RUN = (2**11, 2**9)
_LONGEST_RUN = (2**18, 2**14)


class Start(NamedTuple):
    """Where a trajectory begins."""

    node: Any
    weight: float
    idle: float
    """The time per step that stands for equilibrium states which never move."""
    cost: int
    """In steps."""


def candidate(table: Table, rng: np.random.Generator) -> tuple[Any, float]:
    """Draw a node by way of an equilibrium state, with its weight in steps per unit time."""
    state = hashable(table.rules.model.equilibrium_state(rng))
    try:
        if table.traps is None:
            return state, table.total_rate(state)
        nodes, visits = table.traps.nodes_near(state)
        cumulative = visits.cumsum()
        if not cumulative[-1]:
            return state, 0.0
        node = nodes[cumulative.searchsorted(rng.random() * cumulative[-1], "right")]
        return node, float(cumulative[-1]) * table.leaving(node)
    except DeadEndError:
        return state, 0.0


class Rejection(NamedTuple):
    """Equilibrium draws, accepted in proportion to their weight.

    No bound on the weights is known. One above `bar` is always accepted and keeps its excess as a
    weight, so the law is exact whatever the bar.
    """

    bar: float

    @classmethod
    def tuned(cls, table: Table, rng: np.random.Generator) -> "Rejection":
        """Set the bar from a few draws."""
        count = _PILOT_DRAWS[table.traps is not None]
        weights: list[float] = []
        with table.recording(_ignore):
            while len(weights) < count or (not any(weights) and len(weights) < 64 * count):
                table.make_room()
                weights.append(candidate(table, rng)[1])
        if not any(weights):
            raise MarkovGraphError(
                f"None of {len(weights):,} states from equilibrium_state(rng) has a transition, so "
                "nothing moves. Check the model's rates."
            )
        return cls(min(max(weights), _MOST_DRAWS_PER_START * float(np.mean(weights))))

    @property
    def words(self) -> str:
        """Say how trajectories start."""
        return (
            "drawn from equilibrium_state, and brought to the jump chain's law by rejection, "
            f"with weights above {self.bar:.3g} steps per unit time"
        )

    def draw(self, table: Table, rng: np.random.Generator) -> Start:
        """Start one trajectory."""
        draws = idle = 0
        while True:
            table.make_room()
            node, weight = candidate(table, rng)
            draws, idle = draws + 1, idle + (weight == 0)
            if rng.random() * self.bar < weight:
                return Start(node, max(weight / self.bar, 1.0), idle / self.bar, 2 * draws)


class BurnIn(NamedTuple):
    """A walk of `steps` steps, unrecorded, from one of the nodes in `pool`."""

    pool: list[Any]
    steps: int
    words: str
    doubts: tuple[str, ...] = ()

    @classmethod
    def fixed(cls, table: Table, start: State, steps: Any) -> "BurnIn":
        """Use the number of steps that the model asks for."""
        if not (isinstance(steps, int | np.integer) and steps >= 0):
            raise MarkovGraphError(
                f"The model's burn_in is {steps!r}. Give a whole number of steps, or None."
            )
        words = f"burn-in of {steps:,} steps from the model's start, as the model asks"
        return cls([_node_near(table, start)], int(steps), words)

    @classmethod
    def tuned(cls, table: Table, start: State, rng: np.random.Generator) -> "BurnIn":
        """Double a pilot run until it is long beside its own memory, and pool its second half."""
        reduced = table.traps is not None
        node, length = _node_near(table, start), _SHORTEST_RUN[reduced] // 2
        node = _stretch(table, node, length, rng)[0][-1]
        while True:
            pool, series = _stretch(table, node, length, rng)
            memory = _inefficiency(series)
            settled = 4 * memory <= length / _BLOCKS
            if settled or 2 * length >= _LONGEST_RUN[reduced]:
                break
            node, length = pool[-1], 2 * length
        steps = min(max(math.ceil(2 * memory), 4), length // _BLOCKS)
        words = f"burn-in of {steps:,} steps, from states along a pilot run of {2 * length:,} steps"
        doubt = (
            f"The model had not forgotten its start after a burn-in of {2 * length:,} steps, so "
            "the result may be biased. Give it a method equilibrium_state(rng) or a long burn_in, "
            "or mark the transitions that leave its traps as slow and use method='kps'."
        )
        return cls(pool, steps, words, () if settled else (doubt,))

    def draw(self, table: Table, rng: np.random.Generator) -> Start:
        """Start one trajectory."""
        node = self.pool[int(rng.random() * len(self.pool))]
        # Lattices are often bipartite, and then only a random parity reaches both halves.
        steps = self.steps + (self.steps > 0 and rng.random() < 0.5)
        return Start(table.advance(node, steps, rng, record=False), 1.0, 0.0, steps + 1)


def _ignore(steps: Steps) -> None:
    """Be the sink of a walk that records nothing."""


def _node_near(table: Table, state: State) -> Any:
    if table.traps is None:
        return state
    nodes, visits = table.traps.nodes_near(state)
    return nodes[visits.argmax()]


def _stretch(
    table: Table, node: Any, length: int, rng: np.random.Generator
) -> tuple[list[Any], Floats]:
    """Walk on. Return nodes along the way, ending with the last, and τ, tr V and |e|² by step."""
    pool: list[Any] = []
    series = []
    piece, spacing = min(length, 1024), max(length // _POOL, 1)
    for _ in range(length // piece):
        nodes, pieces = table.path(node, piece, rng)
        pool += nodes[spacing::spacing]
        node = nodes[-1]
        series += [
            np.column_stack([time, np.einsum("saa->s", variance), (drift * drift).sum(axis=1)])
            for time, drift, variance, _ in pieces
        ]
    return pool, np.concatenate(series)


def _inefficiency(series: Floats) -> float:
    """Return how many steps are worth one independent sample, by the spread of block means."""
    size = np.abs(series).max(axis=0)
    # A drift that is only round-off beside the variance must not count as a signal.
    size[1:] = size[1:].max()
    series = series / np.where(size > 0, size, 1)
    blocks = series.reshape(_BLOCKS, -1, series.shape[1])
    ratio = blocks.mean(axis=1).var(axis=0, ddof=1) / (series.var(axis=0) + 1e-12)
    return float(blocks.shape[1] * ratio.max())
