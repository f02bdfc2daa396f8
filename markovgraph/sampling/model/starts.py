"""Starting a model's trajectories from the law of its jump chain, by rejection."""

from typing import Any, NamedTuple

import numpy as np

from markovgraph._support.types import Floats, State
from markovgraph.errors import MarkovGraphError
from markovgraph.network.model import hashable
from markovgraph.sampling.model.table import DeadEndError, StateTable
from markovgraph.sampling.steps import Steps
from markovgraph.sampling.walker import Paths

_MOST_DRAWS_PER_START = 32
# For plain kMC, and for kinetic path sampling, whose steps cost and achieve far more.
_PILOT_DRAWS = (128, 48)


class Start(NamedTuple):
    """Where a trajectory begins."""

    node: Any
    weight: float
    idle: float
    """The time per step that stands for equilibrium states which never move."""
    cost: int
    """In steps."""


def candidate(table: StateTable, rng: np.random.Generator) -> tuple[Any, float]:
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

    No bound on the weights is known. One above `bound` is always accepted and keeps its excess as a
    weight, so the law is exact whatever the bound.
    """

    bound: float

    @classmethod
    def tuned(cls, table: StateTable, rng: np.random.Generator) -> "Rejection":
        """Set the bound from a few draws."""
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
        return cls.of(np.array(weights))

    @classmethod
    def of(cls, weights: Floats) -> "Rejection":
        """Take the largest of some weights as the bound, unless too few draws would pass."""
        return cls(float(min(weights.max(), _MOST_DRAWS_PER_START * weights.mean())))

    @property
    def words(self) -> str:
        """Say how trajectories start."""
        return (
            "drawn from the model's equilibrium, and brought to the jump chain's law by rejection, "
            f"with weights above {self.bound:.3g} steps per unit time"
        )

    def draw(self, table: StateTable, rng: np.random.Generator) -> Start:
        """Start one trajectory."""
        draws = idle = 0
        while True:
            table.make_room()
            node, weight = candidate(table, rng)
            draws, idle = draws + 1, idle + (weight == 0)
            if rng.random() * self.bound < weight:
                return Start(node, max(weight / self.bound, 1.0), idle / self.bound, 2 * draws)


def weighted(paths: Paths, weight: Floats, idle_time: Floats) -> Paths:
    """Give each trajectory the weight of its start, and the time of states that never move."""
    # Displacements and drifts enter every estimate as squares.
    weights, roots = weight[:, None, None], np.sqrt(weight)[:, None, None]
    return Paths(
        weight * paths.time + idle_time,
        weights * paths.variance,
        weights * paths.drift_square,
        roots * paths.displacement,
        roots * paths.drift,
        paths.work,
    )


def _ignore(steps: Steps) -> None:
    """Be the sink of a walk that records nothing."""


def node_near(table: StateTable, state: State) -> Any:
    """Return the node of the walked chain that a state is likeliest to lead to."""
    if table.traps is None:
        return state
    nodes, visits = table.traps.nodes_near(state)
    return nodes[visits.argmax()]
