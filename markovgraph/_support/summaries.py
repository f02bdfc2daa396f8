"""Results laid out for reading: as text, as a table in Jupyter, and as a DataFrame."""

import html
import math
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from markovgraph.errors import MarkovGraphError

DIGITS = 6
"""The significant digits that are worth reading."""
_MOST_ROWS = 40
_WIDTH = 100

Row = Mapping[str, Any]


def with_error(value: float, error: float, digits: int = DIGITS) -> str:
    """Write a value and two digits of its error, to the same decimal place.

    An error that is too small to show in so many `digits` is rounded up to the last of them.

    >>> with_error(0.94651, 0.009), with_error(47763.1738317652, 3.4e-9), with_error(2e-9, 1e-11)
    ('0.9465 ± 0.0090', '47763.2 ± 0.1', '2.000e-09 ± 1.0e-11')
    """
    if not (0 < error < math.inf and math.isfinite(value)):
        return f"{value + 0:.{DIGITS if error else digits}g} ± {error:.2g}"
    leading = _exponent(max(abs(value), error), digits)
    last = max(_exponent(error, 2) - 1, leading + 1 - digits)
    error = max(error, float(f"1e{last}"))
    powers = [f"{x:.{max(_exponent(x, digits) - last, 0)}e}" if x else "0" for x in (value, error)]
    if leading >= DIGITS or (leading < -3 and last < -6):
        return " ± ".join(powers)
    plain = [f"{round(x, -last) + 0:.{max(-last, 0)}f}" for x in (value, error)]
    return f"{plain[0]} ± {(plain if last >= -8 else powers)[1]}"


def _exponent(number: float, digits: int) -> int:
    return int(f"{number:.{digits - 1}e}".partition("e")[2])


def aligned(rows: Iterable[Sequence[object]], digits: int = DIGITS) -> list[str]:
    """Lay out rows as lines of text, in columns."""
    cells = [[_cell(x, digits) for x in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def wrapped(text: str, indent: str = "") -> list[str]:
    """Break a paragraph into lines, between words."""
    return textwrap.wrap(
        text, _WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def _cell(value: object, digits: int = DIGITS) -> str:
    if isinstance(value, float):
        return f"{value + 0:.{digits}g}"
    if getattr(value, "ndim", 0):
        return "[" + ", ".join(_cell(x, digits) for x in value) + "]"  # type: ignore[attr-defined]
    return "" if value is None else str(value)


class Summary(NamedTuple):
    """A table, and the sentences that go under it."""

    header: Sequence[str]
    body: Sequence[Sequence[object]]
    notes: Sequence[str] = ()

    @classmethod
    def of(cls, rows: Sequence[Row], notes: Sequence[str] = ()) -> "Summary":
        """Show the first rows. ``error`` joins ``value``, and ``x_error`` joins ``x``."""
        names = list(rows[0]) if len(rows) else []
        errors = {name: "error" if name == "value" else f"{name}_error" for name in names}
        shown = [name for name in names if name not in errors.values()]

        def cell(row: Row, name: str) -> object:
            error = row.get(errors[name])
            return row[name] if error is None else with_error(row[name], error)

        body = [[cell(row, name) for name in shown] for row in rows[:_MOST_ROWS]]
        if len(rows) > _MOST_ROWS:
            notes = [f"These are the first {_MOST_ROWS} of {len(rows):,} rows.", *notes]
        return cls([name.replace("_", " ") for name in shown], body, notes)

    def table(self) -> list[str]:
        """Return the table alone, as lines of text."""
        return aligned([self.header, *self.body] if any(self.header) else self.body)

    def text(self) -> str:
        """Lay it out for a terminal."""
        notes = [line for note in self.notes for line in wrapped(note)]
        return "\n\n".join("\n".join(part) for part in (self.table(), notes) if part)

    def html(self) -> str:
        """Lay it out for a notebook."""

        def line(tag: str, cells: Sequence[object]) -> str:
            inside = (html.escape(_cell(x)) for x in cells)
            return "".join(f'<{tag} style="text-align: left">{x}</{tag}>' for x in inside)

        head = f"<thead><tr>{line('th', self.header)}</tr></thead>" if any(self.header) else ""
        body = "".join(f"<tr>{line('td', row)}</tr>" for row in self.body)
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        return f"<table>{head}<tbody>{body}</tbody></table>{notes}"


class Summarised(ABC):
    """A result that prints as a table, and shows as one in Jupyter."""

    @abstractmethod
    def _summary(self) -> Summary:
        """Choose what to show."""

    def __str__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()


class Tabular(Summarised):
    """A result with `rows`: a sequence of dictionaries, each with the same keys."""

    def _summary(self) -> Summary:
        return Summary.of(self.rows)  # type: ignore[attr-defined]

    def to_dataframe(self) -> Any:
        """Convert `rows` to a table of pandas, which must be installed.

        Returns
        -------
        pandas.DataFrame
            With every row, and the numbers unrounded.
        """
        try:
            import pandas
        except ImportError:
            raise MarkovGraphError(
                "to_dataframe needs pandas. Install it with 'pip install pandas', or use .rows, "
                "which holds the same as dictionaries."
            ) from None
        return pandas.DataFrame(list(self.rows))  # type: ignore[attr-defined]


class Columns(Sequence[Row]):
    """Columns of equal length, seen as rows. A row is made only when it is asked for."""

    def __init__(self, columns: Mapping[str, Any]) -> None:
        self._columns = columns

    def __len__(self) -> int:
        return len(next(iter(self._columns.values())))

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        return {name: _plain(column[index]) for name, column in self._columns.items()}

    def __repr__(self) -> str:
        return f"<{len(self):,} rows of {', '.join(self._columns)}>"


def _plain(value: Any) -> Any:
    return value.item() if getattr(value, "ndim", None) == 0 else value


class Records(Tabular, list[Any]):
    """A list of dataclasses, which is also a table of their fields."""

    @property
    def rows(self) -> list[Row]:
        """Each item's fields, by name."""
        return [dict(vars(item)) for item in self]
