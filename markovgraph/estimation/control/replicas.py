"""How long replicas and their burn-ins are, and the sums that one of them gives."""

import functools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.estimation.control.constants import (
    BURN_IN_SHARE,
    FIRST_STEPS,
    GROWTH,
    PILOT_SAMPLES,
    TASK_WORK,
)
from markovgraph.estimation.statistics.diagnostics import Flaw, Remedy, unsettled
from markovgraph.estimation.statistics.mixing import SEGMENTS, Mixing
from markovgraph.estimation.statistics.schedule import Schedule
from markovgraph.estimation.statistics.tally import COUNT, TIME, sum_trace
from markovgraph.sampling.batches import Pool
from markovgraph.sampling.replicas import ReplicaWalker


class Replica(NamedTuple):
    """The sums of one replica."""

    row: Floats
    """As in a `Tally`."""
    segments: Floats
    """(SEGMENTS, p): the mean of each monitored quantity over each segment."""
    work: float


class BurnIn(NamedTuple):
    """What is known so far of how a chain forgets its start. Its correctors share this."""

    span: int
    """The steps after which replicas are expected to agree."""
    step_cost: float
    move_cost: float
    units: Floats
    """The size of each monitored quantity, in which its squares neither overflow nor vanish."""

    @classmethod
    def probe(cls, walker: ReplicaWalker, pool: Pool, rng: np.random.Generator) -> "BurnIn":
        """Run one short replica, to learn what it costs."""
        job = functools.partial(_probe, walker)
        ((work, burn_in_work, monitors),) = pool.map(
            job, [rng], count=1, work=math.inf, threaded=walker.threaded
        )
        pool.advance(work + burn_in_work)
        step_cost = max(work, 1.0) / (GROWTH * FIRST_STEPS)
        move_cost = burn_in_work / max(walker.burn_in, 1) or step_cost
        # A replica outweighs its own burn-in, and the overhead of a call.
        span = max(max(TASK_WORK, burn_in_work) / step_cost, GROWTH * FIRST_STEPS)
        units = np.abs(monitors) / (GROWTH * FIRST_STEPS)
        return cls(2 ** math.ceil(math.log2(span)), step_cost, move_cost, units + (units == 0))


def _probe(walker: ReplicaWalker, rng: np.random.Generator, stop: Ints) -> tuple:
    checkpoints = np.array([0, GROWTH * FIRST_STEPS])
    for trace in walker.replica(walker.burn_in, 1, checkpoints, rng, stop):
        return trace.paths.work, trace.burn_in_work, trace.monitors[0, -1]
    return ()


@dataclass(frozen=True, eq=False)
class Replicas:
    """A plan for the replicas of one run."""

    walker: ReplicaWalker
    schedule: Schedule
    burn_in: BurnIn
    trajectories: int
    """In each replica."""

    @classmethod
    def of(cls, walker: ReplicaWalker, schedule: Schedule, burn_in: BurnIn) -> "Replicas":
        """Give each replica enough trajectories to fill the span."""
        return cls(walker, schedule, burn_in, math.ceil(burn_in.span / schedule.steps))

    def sharing(self, total: int) -> "Replicas":
        """Shorten the replicas, if `total` trajectories would fill too few of them."""
        return replace(self, trajectories=min(self.trajectories, total // PILOT_SAMPLES or 1))

    @property
    def moves(self) -> int:
        """The length of each burn-in."""
        span, step_cost, move_cost, _ = self.burn_in
        steps = max(span, self.schedule.steps)
        return max(self.walker.burn_in, int(BURN_IN_SHARE * steps * step_cost / move_cost))

    @property
    def cost(self) -> float:
        """The work that a replica is expected to take."""
        steps = self.trajectories * self.schedule.steps
        return self.moves * self.burn_in.move_cost + steps * self.burn_in.step_cost

    @property
    def words(self) -> str:
        """Say how the replicas are made."""
        return (
            f"burn-in of {self.moves:,} {self.walker.burn_in_moves} in each independent replica, "
            f"which then walks {self.trajectories * self.schedule.steps:,} steps"
        )

    def run(self, count: int, rng: np.random.Generator, stop: Ints) -> Replica | None:
        """Run one replica of `count` trajectories. There is no result if it is told to `stop`."""
        walker, schedule, steps = self.walker, self.schedule, self.schedule.steps
        ends = np.linspace(0, count * steps, SEGMENTS + 1)
        totals = np.zeros((len(ends), len(self.burn_in.units)))
        row, work, done = np.zeros(1), 0.0, 0
        for trace in walker.replica(self.moves, count, schedule.checkpoints.copy(), rng, stop):
            row = row + sum_trace(trace, schedule)
            work += trace.paths.work + trace.burn_in_work
            totals += _sums_until(ends - done, trace.monitors, schedule.checkpoints)
            done += steps * len(trace.monitors)
        if stop[0]:
            return None
        if walker.quenched_time is not None:
            # Equal times give each arrangement of the disorder the same weight.
            row[TIME:] *= walker.quenched_time * row[COUNT] / row[TIME]
        return Replica(row, np.diff(totals, axis=0) / ends[1] / self.burn_in.units, work)

    def flaws(self, mixing: Mixing | None, precision: float) -> list[Flaw]:
        """Judge whether the replicas so far have forgotten their starts."""
        if mixing is None or mixing.replicas < PILOT_SAMPLES // 2:
            return []
        walker = self.walker
        whole = self.trajectories * self.schedule.steps >= self.burn_in.span
        agree = whole and walker.quenched_time is None
        if (sign := unsettled(mixing, walker.monitored, precision, should_agree=agree)) is None:
            return []
        message = (
            f"The model had not forgotten its start after a burn-in of {self.moves:,} "
            f"{walker.burn_in_moves}: {sign}. The result may be biased. {walker.slow_mixing_advice}"
        )
        return [Flaw(Remedy.BURN_IN, message)]


def _sums_until(steps: Floats, monitors: Floats, checkpoints: Ints) -> Floats:
    """Sum the monitors of consecutive trajectories over their first `steps` steps, or all."""
    count, length = len(monitors), checkpoints[-1]
    steps = steps.clip(0, count * length)
    trajectory = np.minimum(steps // length, count - 1).astype(int)
    before = np.cumsum(monitors[:, -1], axis=0) - monitors[:, -1]
    # Between two checkpoints the sums are taken to grow evenly.
    place = np.interp(steps - trajectory * length, checkpoints, np.arange(len(checkpoints)))
    left = np.minimum(place.astype(int), len(checkpoints) - 2)
    low, high = monitors[trajectory, left], monitors[trajectory, left + 1]
    return before[trajectory] + low + (place - left)[:, None] * (high - low)
