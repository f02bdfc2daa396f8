"""Lists and ranges of numbers, as a sweep's options take them."""

import argparse
import math
from decimal import Decimal

from markovgraph.cli.options import exact_number, whole

_LONGEST = 100_000

RANGE_HELP = "times such as 1,5,20 or 1e-3:1e3:x10"


def numbers(word: str) -> list[Decimal]:
    """Expand ``a,b,c``, ``start:stop:step`` and ``start:stop:xFACTOR``. Ranges include their stop.

    >>> [float(x) for x in numbers("0.1:0.3:0.1,1:1e4:x100")]
    [0.1, 0.2, 0.3, 1.0, 100.0, 10000.0]
    """
    return [value for part in word.split(",") for value in _range(part)]


def floats(word: str) -> list[float]:
    """Expand `numbers`, as floats."""
    return [float(value) for value in numbers(word)]


def sizes(word: str) -> list[int | tuple[int, ...]]:
    """Expand sizes. ``16x8`` is one cell, with a size for each axis.

    >>> sizes("4:16:x2,16x8")
    [4, 8, 16, (16, 8)]
    """
    found: list[int | tuple[int, ...]] = []
    for part in word.lower().replace("×", "x").split(","):
        if "x" in part and ":" not in part:
            found.append(tuple(map(whole, part.split("x"))))
        else:
            found += [whole(str(value)) for value in _range(part)]
    return found


def _range(word: str) -> list[Decimal]:
    parts = word.split(":")
    if len(parts) == 1:
        return [exact_number(word)]
    step_word = parts[2] if len(parts) > 2 else "1"
    geometric = step_word.startswith("x")
    start, stop, step = map(exact_number, (parts[0], parts[1], step_word.removeprefix("x")))
    if len(parts) > 3 or stop < start or not (step > 1 and start > 0 if geometric else step > 0):
        raise argparse.ArgumentTypeError(
            f"{word!r} is not a rising range. Write START:STOP:STEP, or START:STOP:xFACTOR"
        )
    span = (stop / start).ln() / step.ln() if geometric else (stop - start) / step
    count = math.floor(span + Decimal("1e-9")) + 1
    if count > _LONGEST:
        raise argparse.ArgumentTypeError(
            f"{word!r} has over {_LONGEST:,} values. Lengthen its step"
        )
    return [start * step**i if geometric else start + step * i for i in range(count)]
