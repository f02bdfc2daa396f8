"""Tables with a header, as people save them: finding the header, and columns by name."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from itertools import islice

from markovgraph._parsing.cells import (
    COMMENT_SIGNS,
    DELIMITERS,
    guess_delimiter,
    is_blank,
    split_cells,
)
from markovgraph._parsing.numbers import is_number
from markovgraph._parsing.rows import RowReader
from markovgraph._parsing.text import Source, error_at, excerpt
from markovgraph.errors import MarkovGraphError

_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_UNIT = re.compile(r"([ _]1)?/.*| in .*|[ _](per[ _].*|[kmgt]?hz|[fpnμm]?s\^?[-−]1)\s*$")
_HEADER_DEPTH = 1000


class MissingHeaderError(MarkovGraphError):
    """No line of the file has the columns that are required."""


class Table(RowReader):
    """An open table. Use it in a ``with`` statement, and iterate over it for its blocks.

    `required` lists the columns that the header must have, each by its accepted names; the first
    line that has them all is the header, and fixes the delimiter. `unnamed` gives names to the
    columns of a table with no header, from its first row, or returns None to refuse it.
    """

    names: list[str]
    """The `titles`, through `column_name`."""
    header_line: int
    has_header: bool
    preamble: Sequence[str] = ()
    """The comments and titles above the header."""

    def __init__(
        self,
        path: Source,
        required: Sequence[Sequence[str]],
        *,
        unnamed: Callable[[list[str]], list[str] | None] | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
    ) -> None:
        super().__init__(path, encoding=encoding)
        try:
            lines = [line for _, line in islice(self.lookahead(), _HEADER_DEPTH + 1)]
            self.has_header = self._find_header(lines, required)
            if not (self.has_header or (unnamed and self._name_columns(unnamed))):
                raise self._missing_header(lines, required)
            self.names = [column_name(title) for title in self.titles]
            self.start(self.delimiter, self.titles, decimal)
        except BaseException:
            self.__exit__()
            raise

    def column(self, *names: str) -> int | None:
        """Return the index of the column with one of these names, or None. Two are an error."""
        found = _matches(self.names, names)
        if len(found) > 1:
            first, second = (self.titles[index] for index in found[:2])
            problem = f"the columns {first!r} and {second!r} could both be the {names[0]!r} column."
            raise error_at(self.path, self.header_line, problem + " Rename or remove one.")
        return found[0] if found else None

    def _find_header(self, lines: list[str], required: Sequence[Sequence[str]]) -> bool:
        """Move past the header. One in a comment, as NumPy writes it, serves if none follows."""
        found = None
        for index, line in enumerate(lines[:_HEADER_DEPTH]):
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
        self.preamble = lines[: found[0]]
        # A row of units in brackets, or a rule, may stand under the header.
        below = _BRACKETS.sub("", "".join(lines[self.header_line :][:1]))
        self.skip_to(self.header_line + (1 if below.strip(self.delimiter + ' -"') else 2))
        return True

    def _name_columns(self, unnamed: Callable[[list[str]], list[str] | None]) -> bool:
        for number, line in self.lookahead():
            if not is_blank(line):
                self.header_line, self.delimiter = number, guess_delimiter(line)
                self.titles = unnamed(split_cells(line, self.delimiter)) or []
                return bool(self.titles)
        return False

    def _missing_header(
        self, lines: list[str], required: Sequence[Sequence[str]]
    ) -> MarkovGraphError:
        """Describe the line that comes closest to being the header."""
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
        return MissingHeaderError(*error_at(self.path, number, problem).args)


def column_name(title: str) -> str:
    """Return a column's title in lower case with underscores, and without its unit.

    >>> column_name(" Reverse Rate (1/s) ")
    'reverse_rate'
    """
    name = _UNIT.sub("", _BRACKETS.sub("", unicodedata.normalize("NFKC", title).lower()))
    return re.sub(r"[\W_]+", "_", name).strip("_")


def _matches(names: Sequence[str], accepted: Sequence[str]) -> list[int]:
    wanted = {name.replace("_", "") for name in accepted}
    return [index for index, name in enumerate(names) if name.replace("_", "") in wanted]


def _absent(titles: list[str], required: Sequence[Sequence[str]]) -> list[Sequence[str]]:
    names = [column_name(title) for title in titles]
    return [accepted for accepted in required if not _matches(names, accepted)]


def _titles(line: str, delimiter: str) -> list[str]:
    line = line[: 2**14].lstrip(COMMENT_SIGNS)
    cells = split_cells(_BRACKETS.sub("", line) if delimiter == " " else line, delimiter)
    return [cell.strip() for cell in cells]


def _header(line: str, required: Sequence[Sequence[str]]) -> tuple[str, list[str]] | None:
    """Return the delimiter and the titles, if the line has the required columns."""
    for delimiter in DELIMITERS:
        titles = _titles(line, delimiter)
        if len(titles) >= len(required) and not _absent(titles, required):
            return delimiter, titles
    return None
