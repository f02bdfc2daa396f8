"""Running batches of work in order: in the caller, on threads, or on an executor."""

import concurrent.futures
import contextlib
import itertools
import math
import os
import sys
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np

from markovgraph._support.types import Ints

Task = TypeVar("Task")
Result = TypeVar("Result")

MILLISECOND = 1e6
"""Work is counted in nominal nanoseconds."""
_WORTH_A_THREAD = 2 * MILLISECOND
_PROMPT = 200 * MILLISECOND
_WORTH_A_TRIP = 200 * MILLISECOND
_POLL_SECONDS = 0.05
_REMOTE_BACKLOG = 4096


class OutOfTimeError(Exception):
    """The user's time limit has passed."""


def available_cores() -> int:
    """Count the cores that this process may use, which a batch system may have limited."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Pool(contextlib.AbstractContextManager["Pool"]):
    """Where tasks run. Results come back in order, so the place never changes a sum."""

    def __init__(
        self, workers: int, executor: Any, time_limit: float | None, progress: bool | None
    ) -> None:
        self._workers = workers
        self._executor = executor
        self._threads: concurrent.futures.ThreadPoolExecutor | None = None
        self._deadline = time.monotonic() + (math.inf if time_limit is None else time_limit)
        self._stop = np.zeros(1, dtype=np.int64)
        self._bar = _progress_bar(progress)
        self.work = 0.0
        """All the work done so far, pilots included."""

    def __exit__(self, *exception: object) -> None:
        self._stop[0] = 1
        if self._threads is not None:
            self._threads.shutdown(wait=False, cancel_futures=True)
        if self._bar is not None:
            self._bar.close()

    def expect(self, work: float) -> None:
        """Tell the progress bar how much work seems to remain."""
        if self._bar is not None and math.isfinite(work):
            self._bar.total = max(self._bar.total, 1.0) if work <= 0 else self.work + work

    def advance(self, work: float) -> None:
        """Count finished work."""
        self.work += work
        if self._bar is not None:
            self._bar.total = max(self._bar.total, self.work)
            self._bar.update(self.work - self._bar.n)

    def check_time(self) -> None:
        """Raise `OutOfTimeError` once the time limit has passed."""
        if time.monotonic() > self._deadline:
            raise OutOfTimeError

    def map(
        self,
        job: Callable[[Task, Ints], Result],
        tasks: Iterable[Task],
        *,
        count: int,
        work: float,
        threaded: bool,
    ) -> Generator[Result, None, None]:
        """Yield ``job(task, stop)`` for `count` tasks of about `work` each."""
        if self._executor is not None and count * work > _WORTH_A_THREAD:
            size = max(1, min(int(_WORTH_A_TRIP / work), count // 8))
            yield from self._in_order(self._executor, job, _bundles(tasks, size), _REMOTE_BACKLOG)
        # A kernel cannot see Ctrl-C, so a long one leaves the calling thread free to watch for it.
        elif threaded and (
            work > _PROMPT or (self._workers > 1 and count * work > _WORTH_A_THREAD)
        ):
            if self._threads is None:
                self._threads = concurrent.futures.ThreadPoolExecutor(self._workers)
            yield from self._in_order(self._threads, job, _bundles(tasks, 1), 4 * self._workers)
        else:
            for task in tasks:
                yield job(task, self._stop)

    def _in_order(
        self, executor: Any, job: Callable[..., Result], bundles: Iterator[list[Any]], backlog: int
    ) -> Iterator[Result]:
        # Dask would otherwise hash each job's arrays to name it.
        options = {"pure": False} if hasattr(executor, "scatter") else {}
        pending: deque[Any] = deque()
        try:
            for bundle in bundles:
                pending.append(executor.submit(_run_bundle, job, bundle, self._stop, **options))
                if len(pending) >= backlog or pending[0].done():
                    yield from self._wait_for(pending[0])
                    pending.popleft()
            while pending:
                yield from self._wait_for(pending[0])
                pending.popleft()
        finally:
            for future in pending:
                future.cancel()

    def _wait_for(self, future: Any) -> list[Any]:
        while not future.done():
            # Unlike result(), this cannot mistake a TimeoutError in the user's code for its own.
            with contextlib.suppress(TimeoutError):
                future.exception(timeout=_POLL_SECONDS)
            if not future.done() and self.work > 0:
                self.check_time()
        return future.result()


def _run_bundle(job: Callable[[Task, Ints], Result], tasks: list[Task], stop: Ints) -> list[Result]:
    # An array that has crossed a network may be read-only, which would compile each kernel anew.
    stop = stop if stop.flags.writeable else stop.copy()
    return [job(task, stop) for task in tasks]


def _bundles(tasks: Iterable[Task], size: int) -> Iterator[list[Task]]:
    remaining = iter(tasks)
    while bundle := list(itertools.islice(remaining, size)):
        yield bundle


def _progress_bar(progress: bool | None) -> Any:
    if progress is False or (progress is None and not (sys.stderr and sys.stderr.isatty())):
        return None
    from tqdm import tqdm

    layout = "sampling {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    return tqdm(total=1.0, bar_format=layout, delay=0 if progress else 1, leave=False, miniters=0)
