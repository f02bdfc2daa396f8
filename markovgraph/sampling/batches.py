"""Running batches of work in order: in the caller, on threads, or on an executor."""

import concurrent.futures
import contextlib
import functools
import itertools
import math
import os
import sys
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np
from numba.core import event

from markovgraph._support.messages import say
from markovgraph._support.polling import polling
from markovgraph._support.types import Ints

Task = TypeVar("Task")
Result = TypeVar("Result")

MILLISECOND = 1e6
"""Work is counted in nominal nanoseconds."""
_WORTH_A_THREAD = 2 * MILLISECOND
_PROMPT = 200 * MILLISECOND
_WORTH_A_TRIP = 200 * MILLISECOND
_LONG_RUN_SECONDS, _TELLING_SECONDS = 60.0, 1.0
_POLL_SECONDS = 0.05
_GRACE_SECONDS = 2.0
"""Past the time limit, a set-up or a first task still gets this long, so that there is a result."""
_REMOTE_BACKLOG = 4096


class OutOfTimeError(Exception):
    """The user's time limit has passed."""


class ExecutorLostError(Exception):
    """The executor can run no more tasks, through no fault of theirs."""


def available_cores() -> int:
    """Count the cores that this process may use, which a batch system may have limited."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _CompileTimer(event.Listener):
    """Adds up the time for which Numba compiles or loads kernels, on any thread."""

    def __init__(self) -> None:
        self._depth, self._since, self._total = 0, 0.0, 0.0

    @property
    def seconds(self) -> float:
        return self._total + (time.monotonic() - self._since if self._depth else 0.0)

    def on_start(self, started: Any) -> None:
        self._total, self._since, self._depth = self.seconds, time.monotonic(), self._depth + 1

    def on_end(self, ended: Any) -> None:
        self._total, self._since = self.seconds, time.monotonic()
        self._depth = max(self._depth - 1, 0)


class Pool(contextlib.AbstractContextManager["Pool"]):
    """Where tasks run. Results come back in order, so the place never changes a sum."""

    def __init__(
        self, workers: int, executor: Any, time_limit: float | None, progress: bool | None
    ) -> None:
        self._workers = workers
        self._executor = executor
        self._threads: concurrent.futures.ThreadPoolExecutor | None = None
        self._began = time.monotonic()
        self._time_limit = math.inf if time_limit is None else time_limit
        self._cleanup = contextlib.ExitStack()
        self._compiling = _CompileTimer()
        self._cleanup.enter_context(event.install_listener("numba:compiler_lock", self._compiling))
        self._cleanup.enter_context(polling(functools.partial(self.check_time, _GRACE_SECONDS)))
        self.hint: str | None = None
        """What to say, once, if the run is going to take long."""
        self._waits_for_first = True
        self._stop = np.zeros(1, dtype=np.int64)
        self._bar = _progress_bar(progress)
        self.work = 0.0
        """All the work done so far, pilots included."""

    def __exit__(self, *exception: object) -> None:
        self._stop[0] = 1
        self._cleanup.close()
        if self._threads is not None:
            self._threads.shutdown(wait=False, cancel_futures=True)
        if self._bar is not None:
            self._bar.close()

    def expect(self, work: float) -> None:
        """Tell the progress bar how much work seems to remain."""
        # Counted work is only a rough guide to time, so the pace comes from the clock.
        pace = self._seconds / self.work if self.work and self._seconds > _TELLING_SECONDS else 0.0
        self._hint_if_long(pace * work)
        if self._bar is not None and math.isfinite(work):
            self._bar.total = max(self._bar.total, 1.0) if work <= 0 else self.work + work

    def advance(self, work: float) -> None:
        """Count finished work."""
        self.work += work
        # A slow model's pilots may take long before there is any forecast.
        self._hint_if_long(3 * self._seconds)
        if self._bar is not None:
            self._bar.total = max(self._bar.total, self.work)
            self._bar.update(self.work - self._bar.n)

    def _hint_if_long(self, seconds: float) -> None:
        if self.hint and _LONG_RUN_SECONDS < seconds < math.inf:
            say(self.hint)
            self.hint = None

    @property
    def is_watched(self) -> bool:
        """Whether there is a time limit or a progress bar, which `check_time` attends to."""
        return self._time_limit < math.inf or self._bar is not None

    def check_time(self, grace: float = 0.0) -> None:
        """Raise `OutOfTimeError` once the time limit has passed. Compiling does not count."""
        if self._bar is not None:
            self._bar.update(0)
        if self._seconds > self._time_limit + grace:
            raise OutOfTimeError

    @property
    def _seconds(self) -> float:
        return time.monotonic() - self._began - self._compiling.seconds

    def map(
        self,
        job: Callable[[Task, Ints], Result],
        tasks: Iterable[Task],
        *,
        count: int,
        work: float,
        threaded: bool,
        untried: bool = False,
    ) -> Generator[Result, None, None]:
        """Yield ``job(task, stop)`` for `count` tasks of about `work` each, more if `untried`."""
        self._waits_for_first = untried or not self.work
        if self._executor is not None and count * work > _WORTH_A_THREAD:
            size = max(1, min(int(_WORTH_A_TRIP / work), count // 8))
            yield from self._in_order(self._executor, job, _bundles(tasks, size), _REMOTE_BACKLOG)
        # A kernel cannot see Ctrl-C, so a long one leaves the calling thread free to watch for it.
        elif threaded and (
            untried or work > _PROMPT or (self._workers > 1 and count * work > _WORTH_A_THREAD)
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
                with _executor_may_be_lost(
                    RuntimeError, OSError, concurrent.futures.CancelledError
                ):
                    pending.append(executor.submit(_run_bundle, job, bundle, self._stop, **options))
                if len(pending) >= backlog or pending[0].done():
                    yield from self._wait_for(pending[0])
                    pending.popleft()
            while pending:
                yield from self._wait_for(pending[0])
                pending.popleft()
        finally:
            for future in pending:
                with contextlib.suppress(Exception):  # A lost executor cannot even do that.
                    future.cancel()

    def _wait_for(self, future: Any) -> list[Any]:
        began, compiled = time.monotonic(), self._compiling.seconds
        with _executor_may_be_lost(concurrent.futures.CancelledError, OSError):
            while not future.done():
                # Unlike result(), this cannot mistake a TimeoutError of the user's for its own.
                with contextlib.suppress(TimeoutError):
                    future.exception(timeout=_POLL_SECONDS)
                waited = time.monotonic() - began - (self._compiling.seconds - compiled)
                if not future.done() and (not self._waits_for_first or waited > _GRACE_SECONDS):
                    self.check_time()
            if future.cancelled():
                raise concurrent.futures.CancelledError("its tasks were cancelled")
            if (error := future.exception()) is None:
                return future.result()
        with _executor_may_be_lost(concurrent.futures.BrokenExecutor):
            raise error


@contextlib.contextmanager
def _executor_may_be_lost(*signs: type[BaseException]) -> Iterator[None]:
    try:
        yield
    except signs as error:
        raise ExecutorLostError(str(error).partition("\n")[0] or type(error).__name__) from error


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
