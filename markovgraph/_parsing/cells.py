"""The cells of one line of a table: splitting them, and writing them so that they read back."""

import contextlib
import csv
import re
import unicodedata
from collections.abc import Iterable

from markovgraph._parsing.numbers import is_number

DELIMITERS = ("\t", ";", ",", "|", " ")
"""In the order in which they are tried. A space stands for any run of white space."""
COMMENT_SIGNS = "#/%!`"
"""The characters with which a comment can start."""
SPREADSHEET_ERROR = re.compile(r"#(N/A\b|(REF|VALUE|DIV/0|NUM|NULL|SPILL|CALC)!|NAME\?)")
"""What a formula that failed leaves in its cell. It must not pass for a comment."""

_COMMENTS = ("#", "//", "% ", "! ", "```")
_FORMULA_SIGNS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")
_NEEDS_QUOTES = re.compile(r'[",;|\t\n\r#]|^[ %!]| $| [%!]')


def is_blank(line: str) -> bool:
    """Tell whether a line is empty or a comment."""
    text = line.lstrip()
    return not text or (text.startswith(_COMMENTS) and not SPREADSHEET_ERROR.match(text))


def split_cells(line: str, delimiter: str) -> list[str]:
    """Split one line into cells, and remove their quotes."""
    if '"' in line and len(line) < csv.field_size_limit():
        # Under the wrong delimiter, a line end that was in quotes no longer is.
        with contextlib.suppress(csv.Error):
            return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    return line.split() if delimiter == " " else line.split(delimiter)


def guess_delimiter(line: str) -> str:
    """Return the delimiter of a row of data that has no header to go by."""
    words, tabbed = line.split(), line.strip().split("\t")
    if len(tabbed) > 2 and all(map(is_number, tabbed)):
        return "\t"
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
