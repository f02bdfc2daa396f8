"""Types of option values, and the options that name files to write."""

import argparse
import math
import os
from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

from markovgraph._support.files import replacing
from markovgraph.errors import MarkovGraphError

_FIGURE_SUFFIXES = (".png", ".svg", ".pdf")


def exact_number(word: str) -> Decimal:
    """Parse a finite number or a percentage, with no rounding."""
    try:
        value = Decimal(word.removesuffix("%")) / (100 if word.endswith("%") else 1)
        if math.isfinite(value):
            return value
    except (InvalidOperation, ArithmeticError, ValueError):
        pass
    raise argparse.ArgumentTypeError(f"{word!r} is not a finite number, such as 0.5 or 1e5")


def number(word: str) -> float:
    """Parse a finite number."""
    return float(exact_number(word))


def positive(word: str) -> float:
    """Parse a number above zero."""
    if not number(word) > 0:
        raise argparse.ArgumentTypeError(f"{word!r} is not above zero")
    return number(word)


def whole(word: str) -> int:
    """Parse a whole number that is not negative. It may be written as 1e6."""
    value = Decimal(word) if word.isdecimal() else exact_number(word)
    if value < 0 or value != int(value):
        raise argparse.ArgumentTypeError(f"{word!r} is not a whole number, 0 or more")
    return int(value)


def given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Collect the options that the user gave, so that the library's defaults serve for the rest."""
    values = {name: getattr(arguments, name, None) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def add_max_memory(parser: argparse.ArgumentParser) -> None:
    """Add the limit on the size of an exact job."""
    parser.add_argument("--max-memory", type=positive, metavar="GIB", help="refuse a larger job")


def add_output(parser: argparse.ArgumentParser, what: str) -> None:
    """Take the file to write either as the second argument or after ``-o``."""
    parser.add_argument("target", nargs="?", metavar="OUTPUT", help=what)
    parser.add_argument("-o", "--output", metavar="OUTPUT", help="the same, as an option")


def output_path(arguments: argparse.Namespace, example: str) -> str:
    """Return the file to write, which must not be the one that is read."""
    if (arguments.target is None) == (arguments.output is None):
        raise MarkovGraphError(f"Name one file to write, such as -o {example}.")
    path = arguments.output or arguments.target
    if not path:
        raise MarkovGraphError(f"The name of the file to write is empty. Give one, like {example}.")
    both = path, arguments.file
    if all(map(os.path.exists, both)) and os.path.samefile(*both):
        raise MarkovGraphError(f"{path} is the input, which is never changed. Name another file.")
    return str(path)


def add_plot(parser: argparse.ArgumentParser, what: str, examples: str = "B or A+B") -> None:
    """Add ``--plot FILE`` and, if there are `examples` of one, the coefficient that it shows."""
    parser.add_argument(
        "--plot", type=figure_path, metavar="FILE", help=f"save {what}, as PNG, SVG or PDF"
    )
    if examples:
        parser.add_argument(
            "--coefficient", metavar="NAME", help=f"the one to plot, such as {examples}"
        )


def figure(
    path: Path | None, kind: str, *results: Any, **options: Any
) -> Callable[[], None] | None:
    """Return the job that saves the figure ``markovgraph.plot.<kind>``, if a path was given."""
    return panels(path, kind, [[(results, options)]])


def panels(
    path: Path | None, kind: str, grid: list[list[tuple[Any, dict[str, Any]]]]
) -> Callable[[], None] | None:
    """Like `figure`, with a panel for each (arguments, keywords) in the rows of a `grid`."""

    def save() -> None:
        from matplotlib.figure import Figure

        from markovgraph import plot

        page = Figure(figsize=(6 * max(map(len, grid)), 4 * len(grid)), layout="constrained")
        for strip, row in zip(page.subfigures(len(grid), squeeze=False).flat, grid, strict=True):
            axes = strip.subplots(1, len(row), squeeze=False).flat
            for ax, (results, options) in zip(axes, row, strict=True):
                getattr(plot, kind)(*results, ax=ax, **options)
        with replacing(str(path)) as scratch:
            page.savefig(scratch, dpi=200)

    return None if path is None else save


def figure_path(word: str) -> Path:
    """Check the path now, and not after a long run."""
    path = Path(word)
    if path.suffix.lower() not in _FIGURE_SUFFIXES:
        raise argparse.ArgumentTypeError(f"{word!r} must end in {', '.join(_FIGURE_SUFFIXES)}")
    if not path.resolve().parent.is_dir():
        raise argparse.ArgumentTypeError(f"the folder of {word!r} does not exist")
    return path
