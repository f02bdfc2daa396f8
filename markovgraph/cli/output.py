"""What a command reports, and how that is printed: as a short table, or as strict JSON."""

import json
import math
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from markovgraph._support.summaries import Summary, aligned, wrapped
from markovgraph._version import __version__

_SPELLINGS = {"±": "+-", "≤": "<=", "→": "->", "…": "...", "−": "-", "×": "x", "²": "^2"}
_SPELLINGS |= {"⟨": "<", "⟩": ">", "Å": "A", "η": "eta", "σ": "sigma"}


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
    details: Sequence[str] = ()
    """How the result was made, which ``--verbose`` adds."""


def show(report: Report, warnings: Sequence[str], *, as_json: bool, verbose: bool) -> None:
    """Print a report. Warnings go with the result, so that a saved copy keeps them."""
    if as_json:
        for warning in warnings:
            note(f"warning: {warning}")
        data = {**report.data, "warnings": warnings, "version": __version__}
        text = json.dumps(_plain(data), allow_nan=False)
    else:
        doubts = [line for warning in warnings for line in wrapped(f"Warning: {warning}", "  ")]
        paragraphs = [report.lines, report.details if verbose else (), doubts]
        text = "\n\n".join("\n".join(lines) for lines in paragraphs if lines)
    print(_printable(text), flush=True)


def note(message: str) -> None:
    """Say something on stderr, which is no part of the result."""
    print(f"markovgraph: {message}", file=sys.stderr, flush=True)


def table(rows: Iterable[Sequence[object]]) -> list[str]:
    """Align rows in columns. Floats get ten digits."""
    return aligned(rows, digits=10)


def coefficient_lines(
    title: str, summary: Summary, matrix: Sequence[Sequence[object]]
) -> list[str]:
    """Lay out a table of coefficients, the whole `matrix` if it is given, and then the notes."""
    lines = [title, "", *summary.table(), ""]
    if matrix:
        lines += ["D is the mean of the diagonal of this matrix:", *table(matrix), ""]
    return lines + [line for note in summary.notes for line in wrapped(note)]


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """Write a count with its noun."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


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
    for sign, spelling in _SPELLINGS.items():
        if not sign.encode(encoding, "ignore"):
            text = text.replace(sign, spelling)
    return text.encode(encoding, "backslashreplace").decode(encoding)
