"""CSV and TSV tables as people save them, streamed in blocks of rows; and rows safe to save."""

import csv
import re
import unicodedata
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from operator import methodcaller
from typing import Self

from markovgraph._parsing.numbers import Notation, is_number
from markovgraph._parsing.text import FilePath, error_at, excerpt, read_passages
from markovgraph._support.types import Floats
from markovgraph.errors import MarkovGraphError

DELIMITERS = ("\t", ";", ",", "|", " ")
"""In the order in which they are tried. A space stands for any run of white space."""

_COMMENTS = ("#", "//", "% ", "! ", "```")
_COMMENT_SIGNS = "#/%!`"
_END_COMMENT = re.compile(r"\s+#(\s.*)?$|(?<=\d)\s+#.*")
_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_UNIT = re.compile(r"([ _]1)?/.*| in .*|[ _](per[ _].*|[kmgt]?hz|[fpnμm]?s\^?[-−]1)\s*$")
_HEADER_DEPTH = 1000
_SAMPLE_LINES = 200
_FORMULA_SIGNS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")
_NEEDS_QUOTES = re.compile(r'[",;|\t\n\r#]|^ | $')


@dataclass(frozen=True)
class Block:
    """Consecutive rows of a table, held by column."""

    table: "Table"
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
            lambda row: f"{path}, line {self.lines[row]}, column {title!r}",
            empty=empty,
        )

    def error(self, row: int, problem: str) -> MarkovGraphError:
        """Return an error that names the file and the line of a row."""
        return error_at(self.table.path, self.lines[row], problem)


class Table:
    """An open table. Use it in a ``with`` statement, and iterate over it for its blocks.

    `required` lists the columns that the header must have, each by its accepted names; the first
    line that has them all is the header, and fixes the delimiter. `unnamed` gives names to the
    columns of a table with no header, from its first row, or returns None to refuse it.
    """

    titles: list[str]
    """The header's cells, as typed."""
    names: list[str]
    """The same, through `column_name`."""
    header_line: int
    preamble: Sequence[str] = ()
    """The comments and titles above the header."""
    delimiter: str
    notation: Notation
    cut_line: int | None = None
    """After iteration: the last line, if it lacked cells and a line end. It was left out."""

    def __init__(
        self,
        path: FilePath,
        required: Sequence[Sequence[str]],
        *,
        unnamed: Callable[[list[str]], list[str] | None] | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
    ) -> None:
        self.path = path
        self._passages = read_passages(path, encoding=encoding)
        self._pending: deque[str] = deque()
        self._next_line = 1
        self._unterminated = False
        try:
            while len(self._pending) < _HEADER_DEPTH and self._load():
                pass
            if not self._find_header(required) and not (unnamed and self._name_columns(unnamed)):
                raise self._missing_header(required)
            self.names = [column_name(title) for title in self.titles]
            sample = [line for line in list(self._pending)[:_SAMPLE_LINES] if not is_blank(line)]
            cells = (cell for line in sample for cell in split_cells(line, self.delimiter))
            self.notation = Notation.of(cells, self.delimiter, decimal)
        except BaseException:
            self._passages.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self._passages.close()

    def column(self, *names: str) -> int | None:
        """Return the index of the column with one of these names, or None. Two are an error."""
        found = _matches(self.names, names)
        if len(found) > 1:
            first, second = (self.titles[index] for index in found[:2])
            problem = f"the columns {first!r} and {second!r} could both be the {names[0]!r} column."
            raise error_at(self.path, self.header_line, problem + " Rename or remove one.")
        return found[0] if found else None

    def __iter__(self) -> Iterator[Block]:
        while self._pending or self._load():
            yield from self._plain_block() or self._careful_blocks()

    def _load(self) -> bool:
        """Queue more lines, and tell whether there were any."""
        passage = next(self._passages, None)
        if passage is not None:
            self._pending.extend(passage.text.split("\n"))
            self._unterminated = passage.unterminated
        return passage is not None

    def _take(self) -> str:
        self._next_line += 1
        return self._pending.popleft()

    def _find_header(self, required: Sequence[Sequence[str]]) -> bool:
        """Move past the header. One in a comment, as NumPy writes it, serves if none follows."""
        found = None
        for index, line in enumerate(list(self._pending)[:_HEADER_DEPTH]):
            if header := _header(line, required):
                found = index, header
                # Words between spaces may be only a title: "Rate from source to target".
                if header[0] != " " and not is_blank(line):
                    break
            elif (
                found and not is_blank(line) and any(map(is_number, split_cells(line, found[1][0])))
            ):
                break
        if found is None:
            return False
        self.header_line, (self.delimiter, self.titles) = found[0] + 1, found[1]
        self.preamble = [self._take() for _ in range(self.header_line)][:-1]
        if self._pending and not _BRACKETS.sub("", self._pending[0]).strip(self.delimiter + ' -"'):
            self._take()  # A row of units in brackets, or a rule under the header.
        return True

    def _name_columns(self, unnamed: Callable[[list[str]], list[str] | None]) -> bool:
        for index, line in enumerate(self._pending):
            if not is_blank(line):
                self.header_line, self.delimiter = index + 1, guess_delimiter(line)
                self.titles = unnamed(split_cells(line, self.delimiter)) or []
                return bool(self.titles)
        return False

    def _missing_header(self, required: Sequence[Sequence[str]]) -> MarkovGraphError:
        """Describe the line that comes closest to being the header."""
        lines = list(self._pending)[:_HEADER_DEPTH]
        attempts = [
            (_absent(_titles(line, delimiter), required), number, line)
            for number, line in enumerate(lines, 1)
            for delimiter in DELIMITERS
            if not is_blank(line)
        ]
        if not attempts:
            return MarkovGraphError(f"{self.path} is empty. Check that it was saved in full.")
        absent, number, line = min(attempts, key=lambda attempt: len(attempt[0]))
        wanted = "; ".join(" or ".join(map(repr, names[:3])) for names in absent)
        problem = f"{excerpt(line)} is not a full header. Add or rename these columns: {wanted}."
        return error_at(self.path, number, problem)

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
        if any(cell.lstrip()[:1] in _COMMENT_SIGNS for cell in set(columns[0])):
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
                try:
                    cells = next(reader)
                except csv.Error:
                    raise error_at(
                        self.path, number, "a quote is never closed. Close it."
                    ) from None
            else:
                self._take()
                cells = [] if is_blank(line) else self._unquoted_cells(line)
            if not "".join(cells).strip():
                continue
            unterminated = self._unterminated and not self._pending
            if len(cells) != width:
                if unterminated and len(cells) < width:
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

    def _unquoted_cells(self, line: str) -> list[str]:
        if "#" in line:
            cells = split_cells(_END_COMMENT.sub("", line), self.delimiter)
            if len(cells) >= len(self.titles):
                return cells
        return split_cells(line, self.delimiter)

    def _fit(self, cells: list[str], line: int) -> list[str]:
        """Add or drop the empty cells that end a row, or refuse it."""
        width = len(self.titles)
        if "".join(cells[width:] or self.titles[len(cells) :]).strip():
            if len(cells) < width:
                advice = "Fill the row, close any open quote, or start the line with #."
            elif self.delimiter == ",":
                advice = "Put quotes round names with commas, and use decimal points."
            else:
                advice = "Put quotes round names that hold the delimiter."
            problem = f"the row has {len(cells)} cells, but the table has {width} columns."
            raise error_at(self.path, line, f"{problem} {advice}")
        return (cells + [""] * width)[:width]


def column_name(title: str) -> str:
    """Return a column's title in lower case with underscores, and without its unit.

    >>> column_name(" Reverse Rate (1/s) ")
    'reverse_rate'
    """
    name = _UNIT.sub("", _BRACKETS.sub("", unicodedata.normalize("NFKC", title).lower()))
    return re.sub(r"[\W_]+", "_", name).strip("_")


def is_blank(line: str) -> bool:
    """Tell whether a line is empty or a comment."""
    text = line.lstrip()
    return not text or text.startswith(_COMMENTS)


def split_cells(line: str, delimiter: str) -> list[str]:
    """Split one line into cells, and remove their quotes."""
    if '"' in line and len(line) < csv.field_size_limit():
        return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    return line.split() if delimiter == " " else line.split(delimiter)


def guess_delimiter(line: str) -> str:
    """Return the delimiter of a row of data that has no header to go by."""
    words = line.split()
    # "0,5 1,5" has decimal commas between spaces, and "0, 5, 1" has spaces after commas.
    if len(words) > 1 and all(is_number(word) and not word.endswith(",") for word in words):
        return "\t" if "\t" in line.strip() and " " not in line.strip() else " "
    return next((mark for mark in DELIMITERS if len(split_cells(line, mark)) > 1), " ")


def cell_text(cell: str) -> str:
    """Return the text that a cell stands for: the inverse of `guarded`."""
    if cell.startswith("'") and _needs_guard(cell[1:]):
        return cell[1:]
    return unicodedata.normalize("NFC", cell.strip())


def guarded(text: str) -> str:
    """Put an apostrophe before text that would be taken for a formula, a number or a comment.

    >>> guarded("=1+1"), guarded("007"), guarded("Fe")
    ("'=1+1", "'007", 'Fe')
    """
    return "'" + text if _needs_guard(text) else text


def quoted(cell: str) -> str:
    """Put quotes round a cell that needs them under any delimiter but a space."""
    return '"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell


def format_row(cells: Iterable[object], delimiter: str = ",") -> str:
    """Return a row with its line end. Text stays text in a spreadsheet, and None is empty.

    >>> format_row(["=1+1", "a,b", -0.1, None])
    '\\'=1+1,"a,b",-0.1,\\n'
    """
    words = (
        quoted(guarded(cell)) if isinstance(cell, str) else "" if cell is None else str(cell)
        for cell in cells
    )
    return delimiter.join(words) + "\n"


def _needs_guard(text: str) -> bool:
    text = text.lstrip("'")
    return (
        text.startswith((*_FORMULA_SIGNS, *_COMMENTS, "(", "{"))
        or text != unicodedata.normalize("NFC", text.strip())
        or is_number(text)
    )


def _matches(names: Sequence[str], accepted: Sequence[str]) -> list[int]:
    wanted = {name.replace("_", "") for name in accepted}
    return [index for index, name in enumerate(names) if name.replace("_", "") in wanted]


def _absent(titles: list[str], required: Sequence[Sequence[str]]) -> list[Sequence[str]]:
    names = [column_name(title) for title in titles]
    return [accepted for accepted in required if not _matches(names, accepted)]


def _titles(line: str, delimiter: str) -> list[str]:
    line = line[: 2**14].lstrip(_COMMENT_SIGNS)
    cells = split_cells(_BRACKETS.sub("", line) if delimiter == " " else line, delimiter)
    return [cell.strip() for cell in cells]


def _header(line: str, required: Sequence[Sequence[str]]) -> tuple[str, list[str]] | None:
    """Return the delimiter and the titles, if the line has the required columns."""
    for delimiter in DELIMITERS:
        titles = _titles(line, delimiter)
        if len(titles) >= len(required) and not _absent(titles, required):
            return delimiter, titles
    return None
