"""Numbers as people and Fortran programs write them in text files."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from markovgraph._parsing.text import excerpt
from markovgraph._support.types import Floats
from markovgraph.errors import MarkovGraphError

_PLAIN = re.compile(r"-?[0-9]{1,99}(\.[0-9]{0,99})?([eE][-+]?[0-9]{1,2})?")
_SPELLINGS = str.maketrans("dDqQ−–", "eeee--")
# Fortran drops the letter from an exponent of three digits.
_BARE_EXPONENT = re.compile(r"([-+]?\d*\.\d+)([-+]\d{3})")
_FRACTION = re.compile(r"([-+]?\d+)/([1-9]\d*)")
_PERCENT = re.compile(r"([-+]?\d*[.,]?\d+) ?%")
_NOT_ZERO = re.compile(r"[^eEdDqQ]*?(?<![\d.][-+])[1-9]")
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}(?:[ '’]\d{3})+(?:[.,]\d*)?")
_GROUPED = {
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"),
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
_ONE_MARK = re.compile(r"[-+−]?\d*([.,])\d+(?:[eEdD][-+]?\d+)?")


@dataclass(frozen=True)
class Notation:
    """How one file writes its numbers."""

    decimal: str = "."
    stated: bool = False
    """Whether the user named the decimal mark, so that the other mark surely groups digits."""

    @classmethod
    def of(cls, cells: Iterable[str], delimiter: str, decimal: str | None = None) -> "Notation":
        """Work out the decimal mark from a sample of a file's cells, unless it is given."""
        if decimal is not None:
            if decimal not in _GROUPED:
                raise MarkovGraphError(f"decimal must be '.' or ',', not {decimal!r}.")
            return cls(decimal, stated=True)
        sure, seen = set(), set()
        for cell in (cell.rstrip(" %").strip() for cell in cells):
            if not cell.isascii() or " " in cell or "'" in cell:
                spaced = _SPACED.fullmatch(_plainly_spelled(cell))
                cell = re.sub("[ '’]", "", spaced[0]) if spaced else cell
            if match := _ONE_MARK.fullmatch(cell):
                seen.add(match[1])
                if not _GROUPED[match[1]].fullmatch(cell):
                    sure.add(match[1])
        # Spreadsheets use semicolons exactly where the comma is the decimal mark.
        return cls("," if "," in sure or (delimiter == ";" and seen == {","}) else ".")

    def number(self, cell: str) -> float:
        """Return the finite number in a cell, or raise an error that says what is wrong with it."""
        if self.decimal == "." and _PLAIN.fullmatch(cell):
            return float(cell)
        text = _plainly_spelled(cell)
        percent = _PERCENT.fullmatch(text)
        text = self._with_point(percent[1]) + "e-2" if percent else self._with_point(text)
        if match := _BARE_EXPONENT.fullmatch(text):
            text = f"{match[1]}e{match[2]}"
        try:
            fraction = _FRACTION.fullmatch(text)
            value = float(fraction[1]) / float(fraction[2]) if fraction else float(text)
        except ValueError:
            problem = f"{excerpt(cell.strip())} is not a number" if text else "the cell is empty"
            raise MarkovGraphError(f"{problem}. Write a number such as 1.5e-4.") from None
        if not math.isfinite(value) or (value == 0 and _NOT_ZERO.match(text)):
            raise MarkovGraphError(
                f"{excerpt(cell.strip())} is not a finite number within the range of a double, "
                "1e-308 to 1e308. Correct it, or change the units."
            )
        return value

    def numbers(
        self, cells: Sequence[str], place: Callable[[int], str], *, empty: float | None = None
    ) -> Floats:
        """Return the finite numbers in many cells.

        `place` gives the words that locate a cell, for an error. An empty cell is an error unless
        `empty` gives its value.
        """
        values = self._plain_numbers(cells)
        if values is not None:
            return values
        values = np.empty(len(cells))
        for index, cell in enumerate(cells):
            try:
                values[index] = self.number(cell) if empty is None or cell.strip() else empty
            except MarkovGraphError as error:
                raise MarkovGraphError(f"{place(index)}: {error}") from None
        return values

    def _plain_numbers(self, cells: Sequence[str]) -> Floats | None:
        """Convert all the cells at once, or return None if any needs a closer look."""
        joined = "\0".join(cells)
        if self.decimal == "," and "." in joined:
            return None
        if self.decimal == "," or "D" in joined or "d" in joined:
            cells = joined.replace(self.decimal, ".").lower().replace("d", "e").split("\0")
        try:
            values = np.fromiter(map(float, cells), float, len(cells))
        except ValueError:
            return None
        zeros = {cells[index] for index in np.flatnonzero(values == 0).tolist()}
        return (
            values if np.isfinite(values).all() and not any(map(_NOT_ZERO.match, zeros)) else None
        )

    def _with_point(self, text: str) -> str:
        """Remove the marks that group digits, and make the decimal mark a point."""
        if _SPACED.fullmatch(text):
            text = re.sub("[ '’]", "", text)
        other = "," if self.decimal == "." else "."
        if not self.stated and text.count(other) == 1 and self.decimal not in text:
            if _GROUPED[other].fullmatch(text):
                raise MarkovGraphError(
                    f"{text!r} is ambiguous: {other!r} may be the decimal mark or may group "
                    "thousands. Give decimal=',' or decimal='.', or write the number without it."
                )
        elif _GROUPED[other].fullmatch(text):
            text = text.replace(other, "")
        return text.replace(",", ".")


def is_number(cell: str) -> bool:
    """Tell whether a cell is meant as a number, in any notation, finite or not."""
    text = _plainly_spelled(cell)
    try:
        float(text.replace(",", "."))
    except ValueError:
        forms = _BARE_EXPONENT, _FRACTION, _PERCENT, _SPACED, *_GROUPED.values()
        return any(form.fullmatch(text) for form in forms)
    return True


def _plainly_spelled(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).strip().translate(_SPELLINGS)
