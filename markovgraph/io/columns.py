"""Files of bare numbers in columns, as Fortran and C programs write them."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from markovgraph._parsing.cells import guess_delimiter, is_blank, split_cells
from markovgraph._parsing.numbers import is_number
from markovgraph._parsing.rows import Block, RowReader
from markovgraph._parsing.text import error_at
from markovgraph._support.types import Bools, Floats, Ints
from markovgraph.errors import MarkovGraphError
from markovgraph.io.options import ReadOptions

without_comments = partial(re.compile(r"[#!%].*").sub, "")
_LOG_OF_ZERO = re.compile(r"\s*-inf(inity)?\s*", re.IGNORECASE)
_SMALLEST, _LARGEST = np.log(np.finfo(float).tiny), np.log(np.finfo(float).max)


class Columns(NamedTuple):
    """The numbers of a file, with the line of each row."""

    path: Path
    lines: Ints
    values: Floats
    """(rows, columns)."""

    def require(self, valid: Bools, column: int, problem: str) -> None:
        """Refuse the first row that is not valid. Its value fills the braces in `problem`."""
        if not valid.all():
            row = np.argmin(valid)
            value = f"{self.values[row, column]:.15g}"
            raise error_at(self.path, self.lines[row], problem.format(value))

    def states(self, column: int, count: int) -> Ints:
        """Return a column of state numbers, from 1 to `count`, as positions from 0."""
        values = self.values[:, column]
        valid = (values >= 1) & (values <= count) & (values == np.floor(values))
        problem = f"there is no state {{}}: they are numbered from 1 to {count:,}. Correct it."
        self.require(valid, column, problem)
        return values.astype(np.int64) - 1


def read_columns(
    path: Path, names: list[str], options: ReadOptions, *, after: int = 0, logs: bool = False
) -> Columns:
    """Read the first columns, one for each name, from the lines past line `after`.

    Titles above the numbers are skipped. With `logs`, -inf is accepted.
    """
    options.check_size(path, path.stat().st_size if path.exists() else 0)
    lines: list[Ints] = [np.empty(0, np.int64)]
    values: list[Floats] = [np.empty((0, len(names)))]
    with RowReader(path, encoding=options.encoding, clean=without_comments) as reader:
        reader.skip_to(after + 1)
        if _start_at_numbers(reader, names, options):
            for block in reader:
                lines.append(np.array(block.lines))
                values.append(_logs(block, len(names)) if logs else block.grid(0, len(names)))
        if reader.cut_line:
            problem = "the file is cut off here. Complete the line, or remove it."
            raise error_at(path, reader.cut_line, problem)
    return Columns(path, np.concatenate(lines), np.concatenate(values))


def _start_at_numbers(reader: RowReader, names: list[str], options: ReadOptions) -> bool:
    """Move to the first row of numbers, and tell whether there is one."""
    for number, line in reader.lookahead():
        if is_blank(line):
            continue
        delimiter = guess_delimiter(line).replace("\t", " ")
        cells = split_cells(line, delimiter)
        # A damaged first row must not pass for a title: that would renumber the states.
        if is_number(cells[0]) or 2 * sum(map(is_number, cells)) >= len(cells):
            reader.skip_to(number)
            titles = names + [""] * (len(cells) - len(names))
            reader.start(delimiter, titles, options.decimal, ragged=True)
            return True
    return False


def _logs(block: Block, count: int) -> Floats:
    zero = np.array([[bool(_LOG_OF_ZERO.fullmatch(x)) for x in c] for c in block.columns[:count]])
    if not zero.any():
        return block.grid(0, count)
    finite = np.where(zero, "0", np.array(block.columns[:count], object)).tolist()
    return np.where(zero.T, -np.inf, replace(block, columns=finite).grid(0, count))


def within_range(log_rate: Floats) -> Bools:
    """Tell which natural logarithms are those of a double with all its digits."""
    return (log_rate > _SMALLEST) & (log_rate < _LARGEST)


def missing_file(folder: Path, name: str, kind: str) -> MarkovGraphError:
    """Return the error for a folder that lacks one of its files."""
    return MarkovGraphError(f"The {kind} folder {folder} has no {name}. Copy it in.")
