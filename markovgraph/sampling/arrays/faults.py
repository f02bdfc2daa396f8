"""Finding the line of a user's function that is at fault, and saying so in a few words."""

import contextlib
import dis
import linecache
import re
import sys
import traceback
import warnings
from collections.abc import Iterator, Sequence
from pathlib import PurePath
from types import FrameType
from typing import Any

from markovgraph._support.types import Floats
from markovgraph.errors import MarkovGraphError
from markovgraph.sampling.arrays.compiling import interpreted, python_of, source_codes, source_files

_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_PLACE = re.compile(r'File "(.+)", line (\d+)|(?:at|from) (\S.*?) \((\d+)(?::\d+)?\)')
_PREAMBLE = ("Failed in ", "Internal error at", "- Resolution failure")
_LONGEST_REASON = 300

Line = tuple[str, int]
"""A file, and the number of a line in it."""


def error_at(function: Any, line: Line | None, problem: str) -> MarkovGraphError:
    """Make an error that quotes a line, by default the function's first."""
    code = python_of(function).__code__
    file, number = line or (code.co_filename, code.co_firstlineno)
    text = linecache.getline(file, number).strip()
    quoted = f"\n    {text}" if text else ""
    return MarkovGraphError(f"{file}, line {number}: {problem}{quoted}")


def compile_error(function: Any, error: Exception) -> MarkovGraphError:
    """Keep the first reason in Numba's report, and the first of the user's lines that it names."""
    report = _COLOUR.sub("", str(error))
    lines = [line.strip(" >") for line in report.splitlines()]
    reasons = [line for line in lines if line and not line.startswith(_PREAMBLE)] or [repr(error)]
    reason = " ".join(reasons[: 1 + reasons[0].endswith(":")]).partition(" Raised from")[0]
    reason = re.sub(r"No implementation of function .* found for signature:", "it has no", reason)
    if re.match(r"it has no i?(setitem|add|sub|mul).*\(readonly", reason) or "readonly a" in reason:
        reason += ". Parameters and globals are read-only, so keep what changes in the state"
    if "Tuple()" in reason:
        reason += ". No parameters= was given, so they are an empty tuple"
    files = {PurePath(file).name: file for file in source_files(function)}
    places = [(PurePath(a or c).name, int(b or d)) for a, b, c, d in _PLACE.findall(report)]
    line = next(((files[name], number) for name, number in places if name in files), None)
    if unknown := re.search(r"name '(\w+)' is not defined", reason):
        line = _line_reading(function, unknown[1]) or line
    problem = (
        f"Numba cannot compile {function.__name__}: {reason[:_LONGEST_REASON].rstrip('.')}. Keep "
        "to numbers, tuples, NumPy arrays and loops, or write the model as a markovgraph.Model."
    )
    return error_at(function, line, problem)


def _line_reading(function: Any, name: str) -> Line | None:
    """Find where a global is read. For one that does not exist, Numba gives only the function."""
    for code in source_codes(function):
        for step in dis.get_instructions(code):
            if step.opname == "LOAD_GLOBAL" and step.argval == name and step.positions:
                return code.co_filename, step.positions.lineno or code.co_firstlineno
    return None


def failing_line(function: Any, arguments: Sequence[Any]) -> tuple[Line | None, str]:
    """Run a function as plain Python, and return where and how it indexes out of bounds."""
    with _replay():
        try:
            interpreted(function)(*arguments)
        except (IndexError, ValueError) as error:
            files = source_files(function)
            frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename in files]
            return (frames[-1].filename, frames[-1].lineno or 0), str(error)
    return None, "an index is out of bounds"


def writing_line(function: Any, arguments: Sequence[Any], out: Floats, index: int) -> Line | None:
    """Run a function as plain Python, and return the last line that changes ``out[index]``."""
    files, value = source_files(function), out[index].tobytes()
    running: Line | None = None
    found: Line | None = None

    def trace(frame: FrameType, event: str, _: Any) -> Any:
        nonlocal running, found, value
        if frame.f_code.co_filename not in files:
            return None
        if out[index].tobytes() != value:
            found, value = running, out[index].tobytes()
        resumed = frame.f_back if event == "return" and frame.f_back else frame
        running = resumed.f_code.co_filename, resumed.f_lineno
        return trace

    plain, tracer = interpreted(function), sys.gettrace()
    with _replay():
        sys.settrace(trace)
        try:
            plain(*arguments)
        finally:
            sys.settrace(tracer)
    return found


@contextlib.contextmanager
def _replay() -> Iterator[None]:
    """Python may object where compiled code does not. The fault is then told without its line."""
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
        yield
