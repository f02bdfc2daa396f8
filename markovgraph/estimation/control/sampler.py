"""Filling a tally with trajectories or equilibrium states, the same on any number of workers."""

import contextlib
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.estimation.control.constants import TASK_WORK
from markovgraph.estimation.control.replicas import Replicas
from markovgraph.estimation.statistics.mixing import Mixing
from markovgraph.estimation.statistics.schedule import Schedule
from markovgraph.estimation.statistics.tally import Tally, sum_draws, sum_paths
from markovgraph.sampling.batches import MILLISECOND, Pool
from markovgraph.sampling.walker import Draw, Walker

_LONGEST_TASK = 40 * MILLISECOND
"""Short enough to share out, and to interrupt."""
_TASK_NUMBERS, _TALLY_NUMBERS = 2**18, 2**21
"""These bound the memory."""
_CHEAPEST_STEP = 5.0


class Task(NamedTuple):
    """Samples to make, and how they fall into batches."""

    key: tuple[int, ...]
    first: int
    samples: int
    batch_size: int


class Batch(NamedTuple):
    """What a task gives back."""

    first: int
    rows: Floats
    work: float
    mixing: Mixing | None = None


class Seeds:
    """Hands out independent streams of one seed, by the order in which they are asked for."""

    def __init__(self, seed: int) -> None:
        self.seed = seed
        self._used = 0

    def next_stream(self) -> int:
        """Number a new stream."""
        self._used += 1
        return self._used

    def next_generator(self) -> np.random.Generator:
        """Make a generator on a new stream."""
        return _generator((self.seed, self.next_stream()))


@dataclass(eq=False)
class Sampler:
    """Fills a tally with samples of one kind. How it cuts them into tasks rests on counted work."""

    job: Callable[[Task, Ints], Batch]
    tally: Tally
    key: tuple[int, int]
    pool: Pool
    threaded: bool
    least_cost: float
    most_per_task: int
    unit: int = 1
    """How many consecutive samples are independent of all others: a replica's trajectories."""
    work: float = 0.0
    mixing: Mixing | None = None

    @classmethod
    def of_paths(cls, walker: Walker, schedule: Schedule, pool: Pool, seeds: Seeds) -> "Sampler":
        """Sample trajectories."""
        width = math.prod(walker.shape)
        return cls(
            functools.partial(_walk, walker, schedule),
            Tally.empty(width, schedule),
            (seeds.seed, seeds.next_stream()),
            pool,
            walker.threaded,
            least_cost=_CHEAPEST_STEP * schedule.steps,
            most_per_task=max(
                1, _TASK_NUMBERS // (2 * width * (len(schedule.checkpoints) + width))
            ),
        )

    @classmethod
    def of_replicas(cls, plan: Replicas, pool: Pool, seeds: Seeds) -> "Sampler":
        """Sample trajectories, a replica at a time."""
        width = math.prod(plan.walker.shape)
        return cls(
            functools.partial(_replicate, plan),
            Tally.empty(width, plan.schedule, plan.trajectories),
            (seeds.seed, seeds.next_stream()),
            pool,
            plan.walker.threaded,
            least_cost=plan.cost / plan.trajectories / 2,
            most_per_task=_TASK_NUMBERS * plan.trajectories,
            unit=plan.trajectories,
        )

    @classmethod
    def of_draws(cls, walker: Walker, draw: Draw, pool: Pool, seeds: Seeds) -> "Sampler":
        """Sample groups of equilibrium states, with a function that belongs to the `walker`."""
        width = math.prod(walker.shape)
        return cls(
            functools.partial(_draw, draw),
            Tally.empty(width),
            (seeds.seed, seeds.next_stream()),
            pool,
            walker.threaded,
            least_cost=_CHEAPEST_STEP,
            most_per_task=max(1, _TASK_NUMBERS // (2 * width * width)),
        )

    @property
    def count(self) -> int:
        """How many samples there are so far."""
        return self.tally.count

    @property
    def cost(self) -> float:
        """The work of one sample."""
        return max(self.work / max(self.count, 1), self.least_cost)

    def extend(self, total: float, *, final: bool = False) -> None:
        """Sample until there are `total`, in waves that learn the cost before they commit to it.

        Replicas are run whole, unless the count is `final`. Then it is exact, and the progress bar
        is told that this is all the work that remains.
        """
        unit = 1 if final else self.unit
        total = unit * math.ceil(total / unit)
        while (done := self.count) < total:
            if final:
                self.pool.expect((total - done) * self.cost)
            # Trajectories that are surely a task each need no trial, and can all start at once.
            first_wave = 1024 if self.least_cost >= _LONGEST_TASK else 4
            self._wave(done, min(total, max(8 * done, first_wave * self.unit)))

    def _wave(self, done: int, total: int) -> None:
        most_batches = min(max(_TALLY_NUMBERS // self.tally.rows.shape[1], 128), 512)
        self.tally = tally = self.tally.with_room(total, most_batches)
        task_work = min(max((total - done) * self.cost / 16, TASK_WORK), _LONGEST_TASK)
        units = max(int(task_work / (self.cost * self.unit)), 1)
        size = min(units * self.unit, self.most_per_task, total - done)
        firsts = range(done, total, size)
        tasks = (Task((*self.key, at), at, min(size, total - at), tally.size) for at in firsts)
        results = self.pool.map(
            self.job,
            tasks,
            count=len(firsts),
            work=size * self.cost,
            threaded=self.threaded,
            untried=not done,
        )
        with contextlib.closing(results):
            for first, rows, work, mixing in results:
                tally.add(first, rows)
                if mixing is not None:
                    self.mixing = mixing if self.mixing is None else self.mixing + mixing
                self.work += work
                self.pool.advance(work)
                # The set-up may have used up a short time limit; an error bar needs some samples.
                if done:
                    self.pool.check_time()


def _walk(walker: Walker, schedule: Schedule, task: Task, stop: Ints) -> Batch:
    paths = walker.walk(task.samples, schedule.checkpoints.copy(), _generator(task.key), stop)
    rows = sum_paths(paths, schedule, task.first, task.batch_size)
    squaring = task.samples * len(schedule.stretches.term) * paths.variance[0].size
    return Batch(task.first, rows, paths.work + squaring)


def _replicate(plan: Replicas, task: Task, stop: Ints) -> Batch:
    end, size = task.first + task.samples, task.batch_size
    blank = Tally.empty(math.prod(plan.walker.shape), plan.schedule).blank
    rows, work, segments = blank((end - 1) // size - task.first // size + 1), 0.0, []
    for first in range(task.first, end, plan.trajectories):
        rng = _generator((*task.key, first))
        if (replica := plan.run(min(plan.trajectories, end - first), rng, stop)) is None:
            return Batch(task.first, rows, work)
        rows[first // size - task.first // size] += replica.row
        segments.append(replica.segments)
        work += replica.work
    return Batch(task.first, rows, work, Mixing.of(np.array(segments)))


def _draw(draw: Draw, task: Task, stop: Ints) -> Batch:
    draws = draw(task.samples, _generator(task.key))
    rows = sum_draws(draws, task.first, task.batch_size)
    return Batch(task.first, rows, draws.work + 3 * draws.variance.size)


def _generator(key: tuple[int, ...]) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(key[0], spawn_key=key[1:]))
