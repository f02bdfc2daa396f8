"""A square matrix typed as text, with or without the names of its states."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from markovgraph._parsing.cells import DELIMITERS, is_blank, split_cells
from markovgraph._parsing.numbers import is_number
from markovgraph._parsing.rows import RowReader
from markovgraph._parsing.text import Source, error_at, place
from markovgraph._support.types import Floats, State
from markovgraph.errors import MarkovGraphError
from markovgraph.io.labels import parse_state
from markovgraph.io.options import ReadOptions
from markovgraph.io.time_steps import noted_step

_BRACKETED = re.compile(r"^[ \t]*(?:array\()?[\[\]][-+−.,;/\d \teEdD\[\]]*\)?[ \t]*$", re.MULTILINE)
_ROW_BREAK = re.compile(r"\]\s*,?\s*\[")
_LINE_COMMENT = re.compile(r"^[ \t]*[%!]", re.MULTILINE)
_END_COMMENT = re.compile(r"(?<=[\d\]])[ \t]+[#%!][^\"\n]*$", re.MULTILINE)
_PERCENTAGES = re.compile(r"^.*\d %[\t;,|].*$", re.MULTILINE)
_MARKDOWN_RULE = re.compile(r"^[ \t]*\|[ :|]*-[- :|]*$", re.MULTILINE)
_OPEN_QUOTE = re.compile(r'(?:^|[\t;,| ])"(?![\t;,|]|$)[^"]*\Z')
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 200, 2**20


class SavedMatrix(NamedTuple):
    """What a file holds of a matrix."""

    matrix: Any
    states: Sequence[State] | None = None
    time_step: float | None = None


class Sample(NamedTuple):
    """The start of a text file, split in the way that best shows rows of numbers."""

    delimiter: str
    header: list[str]
    """The cells of the line above the first row, if there is one."""
    rows: list[list[str]]
    """The rows of the commonest width whose cells, after the first, are all numbers."""
    first_line: int
    comments: list[str]
    margin: int
    """The number of empty columns to the left, which `header` and `rows` leave out."""


def sample_rows(path: Source, options: ReadOptions) -> Sample:
    """Look at the start of a file. It has no rows if nothing in it resembles a matrix."""
    with RowReader(path, encoding=options.encoding, clean=_as_plain_rows) as reader:
        return _sample(reader)


def _sample(reader: RowReader) -> Sample:
    numbers, lines, comments = _first_lines(reader)
    indent = _indent(lines)
    bare = [line.removeprefix(indent) for line in lines]
    shapes = Counter(shape for line in bare if (shape := _shape(line)))
    delimiter, width = max(shapes, key=lambda s: (shapes[s], s[1]), default=(" ", 0))
    split = [_cells(line, delimiter) for line in bare]
    rows = [cells for cells in split if width and _is_row(cells, width)]
    first = split.index(rows[0]) if rows else 0
    if len(rows) > 1 and not rows[0][0].strip() and split[first + 1] is rows[1]:
        first, rows = first + 1, rows[1:]  # Numbers for names, after an empty corner.
    # Split at white space, a row of tabs loses its empty cells and seems whole.
    damaged = len(rows) < len(lines) - 1 or (delimiter == " " and "\t\t" in "\n".join(bare))
    if damaged and (named := _named_rows(bare)):
        delimiter, first, split, rows = named
    if not rows:
        return Sample(" ", [], [], 0, comments, 0)
    header = split[first - 1] if first else []
    return Sample(delimiter, header, rows, numbers[first], comments, indent.count(delimiter))


def _first_lines(reader: RowReader) -> tuple[list[int], list[str], list[str]]:
    """Return the first lines that have cells, after their numbers, and then the comments."""
    numbers: list[int] = []
    lines: list[str] = []
    comments, size = [], 0
    ahead = reader.lookahead()
    for number, line in ahead:
        if is_blank(line) or not line.strip(" \t,;"):
            comments.append(line)
            continue
        if line.count('"') % 2 and _OPEN_QUOTE.search(line):  # A name may run over several lines.
            below = islice(reader.lookahead(), number, number + _SAMPLE_LINES)
            closing = next((n for n, text in below if text.count('"') % 2), number)
            line = "\n".join([line, *(text for _, text in islice(ahead, closing - number))])
        numbers.append(number)
        lines.append(line)
        size += len(line)
        if len(lines) >= _SAMPLE_LINES or (size > _SAMPLE_CHARACTERS and len(lines) > 4):
            break
    return numbers, lines, comments


def _indent(lines: list[str]) -> str:
    """Return the delimiters of the empty columns to the left of a matrix. A title may be there."""
    for mark in DELIMITERS[:-1]:
        if rows := [line for line in lines if mark in line.strip(mark + " ")]:
            return mark * min(len(line) - len(line.lstrip(mark)) for line in rows)
    return ""


def _named_rows(lines: list[str]) -> tuple[str, int, list[list[str]], list[list[str]]] | None:
    """Find a matrix by its names alone, so that a cell that is no number can be pointed out.

    Return the delimiter, the index of the first row, all the lines as cells, and the rows.
    """
    for delimiter in DELIMITERS:
        split = [_cells(line, delimiter) or [""] for line in lines]
        for first, (corner, *names) in enumerate(split[:-2], 1):
            rows = split[first : first + len(names)]
            if len(rows) < 2 or (corner.strip() and any(map(is_number, names[:100]))):
                continue
            if all(row[0].strip() == name.strip() for row, name in zip(rows, names, strict=False)):
                padded = [row + [""] * (len(names) + 1 - len(row)) for row in rows]
                return delimiter, first, split, padded
    return None


def is_named_matrix(header: list[str], rows: list[list[str]]) -> bool:
    """Tell whether the rows start with the names that head the columns."""
    if not (rows and header and len(rows) < len(rows[0]) and not is_number(header[0])):
        return False
    names = [parse_state(cell) for cell in header[1 - len(rows[0]) :]]
    return names[: len(rows)] == [parse_state(row[0]) for row in rows]


def has_numbered_header(sample: Sample) -> bool:
    """Tell whether the first row could number the columns, as pandas does with index=False."""
    first = [cell.strip() for cell in sample.rows[0]]
    if not all(cell.isdecimal() for cell in first) or len(set(first)) < len(first):
        return False
    in_order = _counts_up([parse_state(cell) for cell in first])
    return in_order or all("." in cell for row in sample.rows[1:] for cell in row)


def read_matrix_text(path: Source, options: ReadOptions) -> SavedMatrix:
    """Return the matrix, with its states and its time step if the file has them."""
    with RowReader(path, encoding=options.encoding, clean=_as_plain_rows) as reader:
        sample = _sample(reader)
        if not sample.rows:
            raise MarkovGraphError(
                f"{path} has no rows of numbers. Write one row of the matrix a line."
            )
        left, width = sample.margin, sample.margin + len(sample.rows[0])
        reader.skip_to(sample.first_line)
        reader.start(sample.delimiter, [str(i + 1) for i in range(width)], options.decimal)
        numbers: list[int] = []
        firsts: list[str] = []
        rests = []
        for block in reader:
            numbers += block.lines
            firsts += block.columns[left]
            rests.append(block.grid(left + 1, width, empty=np.nan))
            for row, column in np.argwhere(np.isnan(rests[-1]))[:1].tolist():
                problem = f"cell {left + column + 2} is empty."
                raise block.error(row, f"{problem} Write 0 where there is no transition.")
        if reader.cut_line:
            raise error_at(path, reader.cut_line, "the row lacks cells. Was the file cut off?")
    matrix, states = _square(reader, sample, numbers, firsts, np.concatenate(rests))
    return SavedMatrix(matrix, states, noted_step(path, sample.comments))


def _square(
    reader: RowReader, sample: Sample, numbers: list[int], firsts: list[str], rests: Floats
) -> tuple[Floats, list[State] | None]:
    """Decide from the shape whether the first row and the first column are names or entries."""
    path, notation = reader.path, reader.notation
    width, header = len(sample.rows[0]), sample.header
    if len(rests) == width + 1 and has_numbered_header(sample):
        column = notation.numbers(firsts, lambda row: place(path, numbers[row]))
        return np.column_stack([column, rests])[1:], [parse_state(c) for c in sample.rows[0]]
    if len(rests) == width > 1 and not is_number(firsts[0]) and not has_corner(sample):
        header, numbers, firsts, rests = sample.rows[0], numbers[1:], firsts[1:], rests[1:]
    if len(rests) == width and not has_corner(sample):
        column = notation.numbers(firsts, lambda row: place(path, numbers[row]))
        return np.column_stack([column, rests]), _column_names(path, sample)
    titled = len(header) == width - 1 or (len(header) == width and not is_number(header[0]))
    if len(rests) == width - 1 and (titled or not any(map(is_number, firsts))):
        states = [parse_state(cell) for cell in firsts]
        columns = [parse_state(cell) for cell in header[1 - width :]] if titled else states
        # pandas and R number an axis that has no names, as in 1, 2, 3 under V1, V2, V3.
        apart = has_corner(sample) or not set(states) & set(columns)
        entries = any(isinstance(name, str) and is_number(name) for name in states + columns)
        if set(states) != set(columns) and apart and not entries:
            if _counts_up(states):
                return rests, columns
            if _counts_up(columns):
                return rests, states
        return rests[:, _column_order(path, numbers, states, columns)], states
    if len(header) == width and sum(map(is_number, header)) >= width / 2 and len(rests) < width:
        # The line that was taken for a header is a first row with a damaged cell: name it.
        notation.numbers(header[1:], lambda _: f"{path}, above line {numbers[0]}")
    raise error_at(
        path,
        numbers[0],
        f"the {len(rests):,} rows of {width:,} cells that start here are not a square matrix. "
        "Check for a missing or extra row. An edge table needs a header, such as from,to,rate.",
    )


def _counts_up(names: Sequence[State]) -> bool:
    return any(list(names) == list(range(start, start + len(names))) for start in (0, 1))


def has_corner(sample: Sample) -> bool:
    """Tell whether the line above the rows starts with the empty cell above their names."""
    return len(sample.header) == len(sample.rows[0]) and not sample.header[0].strip()


def _column_order(
    path: Source, lines: list[int], states: list[State], columns: list[State]
) -> list[int]:
    """Return the column of each row's state. A header may be in another case."""
    loose = {str(state).casefold(): index for index, state in enumerate(columns)}
    exact = {state: index for index, state in enumerate(columns)}
    order: dict[int, None] = {}
    for line, state in zip(lines, states, strict=True):
        column = exact.get(state, loose.get(str(state).casefold()))
        if column is None or column in order:
            problem = f"the row of {state!r} has no column of its own."
            raise error_at(path, line, f"{problem} Give the rows and the columns the same names.")
        order[column] = None
    return list(order)


def _column_names(path: Source, sample: Sample) -> list[State] | None:
    """Return the names above a matrix whose rows have none."""
    header = sample.header
    if len(header) != len(sample.rows[0]) or not all(map(str.strip, header)):
        return None
    if sample.delimiter != " ":
        return [parse_state(cell) for cell in header]
    warnings.warn(
        f"{path}: the words above line {sample.first_line} were taken for a title. If they name "
        "the states, start each row with its name too.",
        stacklevel=6,
    )
    return None


def _as_plain_rows(text: str) -> str:
    """Remove the brackets of a printed array, Markdown's rule, and MATLAB's comments."""
    text = _MARKDOWN_RULE.sub("", text) if "|" in text else text
    if any(sign in text for sign in "#%!"):
        text = _PERCENTAGES.sub(lambda line: line[0].replace(" %", "%"), text)
        text = _END_COMMENT.sub("", _LINE_COMMENT.sub("#", text))
    return _BRACKETED.sub(_without_brackets, text) if "[" in text or "]" in text else text


def _without_brackets(line: re.Match[str]) -> str:
    rows = _ROW_BREAK.split(line[0].strip().removeprefix("array("))
    return "\n".join(row.strip("[]), ;\t") for row in rows)


def _cells(line: str, delimiter: str) -> list[str]:
    cells = split_cells(line, delimiter)
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def _is_row(cells: list[str], width: int) -> bool:
    return len(cells) == width and all(map(is_number, cells[1:100] or cells))


def _shape(line: str) -> tuple[str, int] | None:
    """Return the delimiter that makes a line a row of numbers, and the row's width."""
    for delimiter in DELIMITERS:
        cells = _cells(line, delimiter)
        if len(cells) > 1 and _is_row(cells, len(cells)):
            return delimiter, len(cells)
    return (" ", 1) if is_number(line) else None
