"""What a command reports, and how that is printed: as a short table, or as strict JSON."""

import contextlib
import functools
import json
import math
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from markovgraph._version import __version__

_WIDTH = 100
_WHOLE_WORDS: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}


@dataclass(frozen=True)
class Report:
    """The outcome of a command."""

    data: Mapping[str, Any]
    """What ``--json`` prints."""
    lines: Sequence[str]
    """What is printed without it."""
    warnings: Sequence[str] = ()
    """Doubts beside those that were raised as Python warnings."""
    interrupted: bool = False
    figure: Callable[[], None] | None = None
    """Saves the figure that ``--plot`` asked for."""


def show(report: Report, warnings: Sequence[str], *, as_json: bool) -> None:
    """Print a report. Warnings go with the result, so that a saved copy keeps them."""
    if as_json:
        for warning in warnings:
            note(f"warning: {warning}")
        data = {**report.data, "warnings": warnings, "version": __version__}
        text = json.dumps(_plain(data), allow_nan=False)
    else:
        wrapped = [
            textwrap.fill(f"Warning: {warning}", _WIDTH, subsequent_indent="  ", **_WHOLE_WORDS)
            for warning in warnings
        ]
        text = "\n".join([*report.lines, *([""] if wrapped else []), *wrapped])
    print(_printable(text), flush=True)


def note(message: str) -> None:
    """Say something on stderr, which is no part of the result."""
    print(f"markovgraph: {message}", file=sys.stderr, flush=True)


def table(rows: Iterable[Sequence[object]]) -> list[str]:
    """Align rows in columns. Floats get ten digits."""
    cells = [[f"{x + 0:.10g}" if isinstance(x, float) else str(x) for x in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """Write a count with its noun."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


@contextlib.contextmanager
def compile_notice() -> Iterator[None]:
    """Explain the wait, once, if Numba has to compile a kernel that is not in its cache."""
    from numba.core import event

    @functools.cache
    def announce() -> None:
        note("compiling, which can take a minute. The code is cached for later runs.")

    class Listener(event.Listener):
        def on_start(self, started: Any) -> None:
            if started.data["dispatcher"].py_func.__module__.startswith("markovgraph"):
                announce()

        def on_end(self, ended: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


def _plain(value: Any) -> Any:
    """Turn arrays into lists, and what JSON has no number for into null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value if isinstance(value, int | str | None) else str(value)


def _printable(text: str) -> str:
    """Spell out the signs that the terminal's encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    for sign, spelling in {"±": "+-", "≤": "<=", "→": "->", "…": "...", "−": "-"}.items():
        if not sign.encode(encoding, "ignore"):
            text = text.replace(sign, spelling)
    return text.encode(encoding, "backslashreplace").decode(encoding)
