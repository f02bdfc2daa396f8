"""Files of bare numbers in columns, as Fortran and C programs write them."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from markovgraph._parsing.numbers import Notation, is_number
from markovgraph._parsing.table import guess_delimiter, is_blank, split_cells
from markovgraph._parsing.text import error_at, excerpt, read_lines
from markovgraph._support.types import Bools, Floats, Ints
from markovgraph.errors import MarkovGraphError
from markovgraph.io.options import ReadOptions

_COMMENT = re.compile(r"[#!%].*")
_LOG_OF_ZERO = re.compile(r"-inf(inity)?", re.IGNORECASE)
_BLOCK_ROWS = 2**14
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
    rows = _rows(path, names, options, after)
    lines: list[Ints] = [np.empty(0, np.int64)]
    values: list[Floats] = [np.empty(0)]
    notation = None
    while block := list(islice(rows, _BLOCK_ROWS)):
        cells = [cell for _, row in block for cell in row]
        if logs:
            cells = ["" if _LOG_OF_ZERO.fullmatch(cell) else cell for cell in cells]
        notation = notation or Notation.of(cells[:1000], " ", options.decimal)
        lines.append(np.array([number for number, _ in block]))
        values.append(
            notation.numbers(
                cells,
                lambda index: f"{path}, line {lines[-1][index // len(names)]}",
                empty=-np.inf if logs else None,
            )
        )
    return Columns(path, np.concatenate(lines), np.concatenate(values).reshape(-1, len(names)))


def read_state_list(path: Path, options: ReadOptions) -> Columns:
    """Read a list of state numbers, however many stand on each line."""
    options.check_size(path, path.stat().st_size)
    lines: list[int] = []
    cells: list[str] = []
    for number, line, _ in read_lines(path, encoding=options.encoding):
        words = [] if is_blank(line) else re.findall(r"[^\s,;]+", _COMMENT.sub("", line))
        if words and (cells or is_number(words[0])):
            cells += words
            lines += [number] * len(words)
    values = Notation().numbers(cells, lambda index: f"{path}, line {lines[index]}")
    return Columns(path, np.array(lines, np.int64), values[:, None])


def within_range(log_rate: Floats) -> Bools:
    """Tell which natural logarithms are those of a double with all its digits."""
    return (log_rate > _SMALLEST) & (log_rate < _LARGEST)


def missing_file(folder: Path, name: str, kind: str) -> MarkovGraphError:
    """Return the error for a folder that lacks one of its files."""
    return MarkovGraphError(f"The {kind} folder {folder} has no {name}. Copy it in.")


def _rows(
    path: Path, names: list[str], options: ReadOptions, after: int
) -> Iterator[tuple[int, list[str]]]:
    delimiter, width = None, 0
    for number, line, unterminated in read_lines(path, encoding=options.encoding):
        line = _COMMENT.sub("", line).strip()
        if number <= after or is_blank(line):
            continue
        cells = split_cells(line, delimiter or guess_delimiter(line))
        if delimiter is None:
            # A damaged first row must not pass for a title: that would renumber the states.
            if not is_number(cells[0]) and 2 * sum(map(is_number, cells)) < len(cells):
                continue
            delimiter = guess_delimiter(line).replace("\t", " ")
        if len(cells) < len(names) or "" in cells[: len(names)]:
            if not "".join(cells):
                continue
            problem = f"{excerpt(line)} does not have the {len(names)} columns {', '.join(names)}."
            raise error_at(path, number, f"{problem} Complete the line, or remove it.")
        if unterminated and len(cells) == len(names) < width:
            raise error_at(
                path, number, "the file is cut off here. Complete the line, or remove it."
            )
        width = len(cells)
        yield number, cells[: len(names)]
