"""A way for a model's long set-up to heed the time limit and the progress bar of its caller."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar

_check: ContextVar[Callable[[], None]] = ContextVar("check", default=lambda: None)


def poll() -> None:
    """Let the caller redraw its progress bar, or raise if its time is up. Call it often."""
    _check.get()()


@contextlib.contextmanager
def polling(check: Callable[[], None]) -> Iterator[None]:
    """Have `poll` call `check`, in this thread."""
    token = _check.set(check)
    try:
        yield
    finally:
        _check.reset(token)
