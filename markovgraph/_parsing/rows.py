"""The one reader of rows of cells, which streams a file in blocks.

Edge tables, event logs, matrices and files of bare columns differ only in how they find their
first row, delimiter and columns. Each looks ahead for those, and then calls `RowReader.start`.
"""

import csv
import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from operator import methodcaller
from typing import Self

from markovgraph._parsing.cells import COMMENT_SIGNS, cell_text, is_blank, split_cells
from markovgraph._parsing.numbers import Notation
from markovgraph._parsing.text import Source, error_at, place, read_passages
from markovgraph._support.types import Floats
from markovgraph.errors import MarkovGraphError

_END_COMMENT = re.compile(r'\s+#(\s[^"]*)?$|(?<=\d)\s+#[^"]*$')
_SAMPLE_LINES, _SAMPLE_CELLS = 200, 20_000


@dataclass(frozen=True)
class Block:
    """Consecutive rows of a table, held by column."""

    table: "RowReader"
    lines: Sequence[int]
    """The line on which each row starts."""
    columns: Sequence[Sequence[str]]
    """The cells as they stand in the file, less their quotes."""
    unterminated: bool = False
    """True for the last row alone, if no line end follows it: its last cell may be cut off."""

    def __len__(self) -> int:
        return len(self.lines)

    def text(self, column: int) -> list[str]:
        """Return a column as text, trimmed, and with the guard of `format_row` removed."""
        cells = self.columns[column]
        texts = {cell: cell_text(cell) for cell in set(cells)}
        return list(map(texts.__getitem__, cells))

    def numbers(self, column: int, *, empty: float | None = None) -> Floats:
        """Return a column as finite numbers. An empty cell is an error unless `empty` is given."""
        path, title = self.table.path, self.table.titles[column]
        return self.table.notation.numbers(
            self.columns[column],
            lambda row: f"{place(path, self.lines[row])}, column {title!r}",
            empty=empty,
        )

    def grid(self, start: int, stop: int, *, empty: float | None = None) -> Floats:
        """Return the columns from `start` to `stop` as finite numbers, (rows, columns)."""
        cells = list(chain.from_iterable(self.columns[start:stop]))
        values = self.table.notation.numbers(
            cells, lambda i: place(self.table.path, self.lines[i % len(self)]), empty=empty
        )
        return values.reshape(-1, len(self)).T

    def error(self, row: int, problem: str) -> MarkovGraphError:
        """Return an error that names the file and the line of a row."""
        return error_at(self.table.path, self.lines[row], problem)


class RowReader:
    """An open file of rows. Use it in a ``with`` statement, `start` it, and iterate for its blocks.

    `clean` rewrites each passage of text first, for a format with its own comments or brackets.
    """

    titles: list[str]
    """One for each column. A column with an empty title may be missing from the end of a row."""
    delimiter: str
    notation: Notation
    cut_line: int | None = None
    """After iteration: the last line, if it lacked cells and a line end. It was left out."""

    def __init__(
        self, path: Source, *, encoding: str | None, clean: Callable[[str], str] | None = None
    ) -> None:
        self.path = path
        self._passages, self._clean = read_passages(path, encoding=encoding), clean
        self._pending: deque[str] = deque()
        self._next_line = 1
        self._unterminated = self._ragged = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self._passages.close()

    def lookahead(self) -> Iterator[tuple[int, str]]:
        """Yield the lines still to be read, with their numbers, and leave them unread."""
        seen = 0
        while seen < len(self._pending) or self._load():
            fresh = list(islice(self._pending, seen, None))
            yield from enumerate(fresh, self._next_line + seen)
            seen += len(fresh)

    def skip_to(self, line: int) -> None:
        """Pass over the lines above `line`."""
        while self._next_line < line and (self._pending or self._load()):
            self._take()

    def start(
        self, delimiter: str, titles: list[str], decimal: str | None, *, ragged: bool = False
    ) -> None:
        """Fix the columns, and the decimal mark. `ragged` rows may have further cells to ignore."""
        self.delimiter, self.titles, self._ragged = delimiter, titles, ragged
        lines = (line for _, line in islice(self.lookahead(), _SAMPLE_LINES) if not is_blank(line))
        cells = (cell for line in lines for cell in self._cells(line))
        self.notation = Notation.of(islice(cells, _SAMPLE_CELLS), delimiter, decimal)

    def __iter__(self) -> Iterator[Block]:
        while self._pending or self._load():
            yield from self._plain_block() or self._careful_blocks()

    def _load(self) -> bool:
        """Queue more lines, and tell whether there were any."""
        passage = next(self._passages, None)
        if passage is not None:
            text = self._clean(passage.text) if self._clean else passage.text
            self._pending.extend(text.split("\n"))
            self._unterminated = passage.unterminated
        return passage is not None

    def _take(self) -> str:
        self._next_line += 1
        return self._pending.popleft()

    def _plain_block(self) -> list[Block]:
        """Split all the queued lines at once, if they are full rows with no quotes or comments."""
        lines, width, delimiter = self._pending, len(self.titles), self.delimiter
        text = "\n".join(lines)
        if self._unterminated or '"' in text or "#" in text:
            return []
        if delimiter == " ":
            if set(map(len, map(str.split, lines))) != {width}:
                return []
            cells = text.split()
        else:
            if set(map(methodcaller("count", delimiter), lines)) != {width - 1}:
                return []
            cells = text.replace("\n", delimiter).split(delimiter)
        columns = [cells[index::width] for index in range(width)]
        # An empty first cell may start a row of bare separators.
        if any(cell.lstrip()[:1] in COMMENT_SIGNS for cell in set(columns[0])):
            return []
        first = self._next_line
        self._next_line += len(lines)
        lines.clear()
        return [Block(self, range(first, self._next_line), columns)]

    def _careful_blocks(self) -> Iterator[Block]:
        """Split the queued lines one by one."""
        rows, lines = [], []
        last = None
        reader = csv.reader(self._feed(), delimiter=self.delimiter, skipinitialspace=True)
        width, stop = len(self.titles), self._next_line + len(self._pending)
        while self._next_line < stop:
            line, number = self._pending[0], self._next_line
            if '"' in line and not is_blank(line):
                if "#" in line and line.count('"') % 2 == 0:
                    self._pending[0] = self._without_comment(line)
                try:
                    cells = next(reader)
                except csv.Error:
                    raise error_at(
                        self.path, number, "a quote is never closed. Close it."
                    ) from None
            else:
                self._take()
                cells = [] if is_blank(line) else self._cells(line)
            if not "".join(cells).strip():
                continue
            unterminated = self._unterminated and not self._pending
            if len(cells) != width:
                # The last of the cells that are read is whole only if another follows it.
                whole = self._ragged and len(cells) > self._needed
                if unterminated and len(cells) < width and not whole:
                    self.cut_line = number
                    break
                cells = self._fit(cells, number)
            if unterminated:
                last = Block(self, [number], [[cell] for cell in cells], unterminated=True)
            else:
                rows.append(cells)
                lines.append(number)
        if rows:
            yield Block(self, lines, list(zip(*rows, strict=True)))
        if last is not None:
            yield last

    def _feed(self) -> Iterator[str]:
        """Hand lines to the csv module, which asks for more while a quote is open."""
        while self._pending or self._load():
            yield self._take() + "\n"

    def _cells(self, line: str) -> list[str]:
        return split_cells(self._without_comment(line) if "#" in line else line, self.delimiter)

    def _without_comment(self, line: str) -> str:
        """Remove a note after the row, unless the row needs it as a cell."""
        bare = _END_COMMENT.sub("", line)
        return bare if len(split_cells(bare, self.delimiter)) >= len(self.titles) else line

    @property
    def _needed(self) -> int:
        """The number of cells up to the last column with a title."""
        return next((i for i in range(len(self.titles), 0, -1) if self.titles[i - 1].strip()), 0)

    def _fit(self, cells: list[str], line: int) -> list[str]:
        """Add or drop the cells that end a row, or refuse it."""
        width = len(self.titles)
        if len(cells) < self._needed:
            advice = "Fill the row, close any open quote, or start the line with #."
        elif self._ragged or not "".join(cells[width:]).strip():
            return (cells + [""] * width)[:width]
        elif self.delimiter == ",":
            advice = "Put quotes round names with commas, and use decimal points."
        else:
            advice = "Put quotes round names that hold the delimiter."
        columns = self._needed if self._ragged else width
        problem = f"the row has {len(cells)} cells, but the table has {columns} columns."
        raise error_at(self.path, line, f"{problem} {advice}")
