"""Walkers that cannot draw from their chain's law, and reach it by a burn-in instead.

A *replica* is one independent copy of the system: it has its own burn-in, and then walks several
trajectories one after another. Errors come from the spread between replicas, and the estimator
lengthens the burn-in until the replicas agree and their ends look like their starts.
"""

from abc import abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.sampling.walker import Paths, Walker


class Tracers(NamedTuple):
    """Like particles, whose squares are averaged to give one block on the diagonal of D.

    In `Paths` that block holds the particles' mean Σ V and Σ e ⊗ e, and no displacement or drift.
    """

    first: int
    """The block's first component of the observable."""
    displacement: Floats
    """(n, particles, checkpoints, dims): each particle's Σ d, as in `Paths`."""
    drift: Floats
    """(n, particles, checkpoints, dims): each particle's Σ e."""


class Trace(NamedTuple):
    """The next n trajectories of a replica."""

    paths: Paths
    monitors: Floats
    """(n, checkpoints, p): like `Paths.drift`, the sum of each quantity that is `monitored`."""
    burn_in_work: float = 0.0
    """The work of the set-up and the burn-in that came before. `Paths.work` leaves it out."""
    tracers: tuple[Tracers, ...] = ()


class ReplicaWalker(Walker):
    """A source of independent replicas, which begin away from equilibrium."""

    burn_in: int
    """A first guess at the moves that a replica needs to forget its start."""
    burn_in_moves: str = "steps"
    """What those moves are called. They need only keep the equilibrium law."""
    monitored: tuple[str, ...] = ("holding time", "variance of a step", "squared drift")
    """Functions of the state that must look alike in every replica, and at every time."""
    slow_mixing_advice: str = "Give it a longer burn_in, or a way to draw equilibrium states."
    """What a warning says to do, if the replicas never settle."""
    quenched_time: float | None = None
    """Roughly τ̄, if each replica draws frozen disorder of its own. Replicas then differ for good,
    and D is the plain mean of theirs."""

    @abstractmethod
    def replica(
        self, burn_in: int, count: int, checkpoints: Ints, rng: np.random.Generator, stop: Ints
    ) -> Iterator[Trace]:
        """Make `burn_in` moves from a fresh start, then walk `count` trajectories in a row.

        They come in pieces of any size, so that memory stays bounded. `checkpoints` and `stop` are
        as in `walk`.
        """

    def walk(self, count: int, marks: Ints, rng: np.random.Generator, stop: Ints) -> Paths:
        """Run each trajectory as a replica of its own, with the first guess at a burn-in."""
        replicas = (self.replica(self.burn_in, 1, marks, rng, stop) for _ in range(count))
        traces = [trace for replica in replicas for trace in replica]
        if stop[0]:
            return Paths.zeros(count, len(marks), int(np.prod(self.shape)))
        sums = map(np.concatenate, zip(*(trace.paths.sums for trace in traces), strict=True))
        return Paths._make([*sums, sum(t.paths.work + t.burn_in_work for t in traces)])
