"""Telling the user why they wait, when Numba has to compile.

The notice goes through the logger "markovgraph", so by default to stderr: a terminal, or the
output of a notebook's cell. Loading from the cache, and brief compilations, pass in silence.
"""

import math
import sys
import threading
import time
import traceback
from typing import Any

from numba.core import event

from markovgraph._support.messages import say

_PATIENCE = 1.0
"""Seconds of compiling before the notice. With the imports, the user has by then waited two."""
_PAUSE = 5.0
"""After so many seconds with no compiling, any more of it is a new wait."""
_NOTICE = (
    "markovgraph: compiling, which can take up to a minute. "
    "The library's own code is then kept for later runs."
)


class CompileNotice(event.Listener):
    """Speaks once for each wait. Numba's lock lets only one thread at a time call it."""

    def __init__(self, patience: float = _PATIENCE, pause: float = _PAUSE) -> None:
        self._patience, self._pause = patience, pause
        self._outermost: Any = None
        self._timer: threading.Timer | None = None
        self._began, self._ended, self._waited = 0.0, -math.inf, 0.0
        self._cell: int | None = None
        self._said = False

    def on_start(self, started: Any) -> None:
        if self._outermost is not None or not _called_by_us():
            return
        self._outermost, self._began, cell = started.data, time.monotonic(), _notebook_cell()
        if self._began - self._ended > self._pause or cell != self._cell:
            self._waited, self._cell, self._said = 0.0, cell, False
        if not self._said:
            # A timer, since one kernel may take many seconds with no event in between.
            self._timer = threading.Timer(self._patience - self._waited, self._speak)
            self._timer.daemon = True
            self._timer.start()

    def on_end(self, ended: Any) -> None:
        if ended.data is not self._outermost:
            return
        self._outermost, self._ended = None, time.monotonic()
        self._waited += self._ended - self._began
        if self._timer is not None:
            self._timer.cancel()

    def _speak(self) -> None:
        self._said = True
        say(_NOTICE)


def _called_by_us() -> bool:
    """A model's own functions count, but not what the user's program compiles for itself."""
    modules = (str(frame.f_globals.get("__name__")) for frame, _ in traceback.walk_stack(None))
    return any(name.startswith("markovgraph.") and name != __name__ for name in modules)


def _notebook_cell() -> int | None:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return getattr(shell, "execution_count", None)


def install() -> None:
    """Listen to Numba for the rest of the process."""
    event.register("numba:compile", CompileNotice())
