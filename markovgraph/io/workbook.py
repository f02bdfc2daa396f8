"""The sheets of an Excel workbook as tab-separated text, for the readers of tables and matrices."""

import contextlib
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from functools import partial
from itertools import repeat
from pathlib import Path
from typing import Any

from markovgraph._parsing.cells import is_blank, quoted
from markovgraph._parsing.text import Sheet, excerpt, marked_encoding, open_bytes
from markovgraph._parsing.xml_text import vet_xml
from markovgraph.errors import MarkovGraphError
from markovgraph.io.options import ReadOptions

_MOST_ROWS = 2**20
"""Excel's own limit. openpyxl yields every empty row above a cell, however far down it is."""
_LOOKS_GROUPED = re.compile(r"-?\d{1,3}\.\d{3}")
_DAMAGED = (
    *(ValueError, TypeError, LookupError, AttributeError, SyntaxError),
    *(OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error),
)


def read_sheets(path: Path, options: ReadOptions) -> list[Sheet]:
    """Return the sheet that the options name, or else all that are visible and not empty."""
    try:
        import openpyxl
    except ImportError:
        raise MarkovGraphError(
            f"Reading the workbook {path} needs openpyxl. Install it with: pip install openpyxl "
            "(the extra markovgraph[xlsx]). Or save the sheet as CSV."
        ) from None
    try:
        has_formulas, zeros_are_stand_ins = _vet(path, options)
        # openpyxl warns of styles and extensions that it would not save again.
        with warnings.catch_warnings(action="ignore"), contextlib.ExitStack() as stack:

            def load(data_only: bool) -> Any:
                # Given an open file, it does not insist on the suffix.
                file = stack.enter_context(open_bytes(path))
                return openpyxl.load_workbook(
                    file, read_only=True, data_only=data_only, keep_links=False
                )

            values, formulas = load(True), load(False) if has_formulas else None
            sheets = [
                _as_text(
                    path, sheet, formulas and formulas[sheet.title], zeros_are_stand_ins, options
                )
                for sheet in _chosen(path, values.worksheets, options.sheet)
            ]
    except MarkovGraphError:
        raise
    except _DAMAGED as error:
        raise MarkovGraphError(
            f"{path} is damaged, or not an .xlsx workbook: {error}. Save it again, or as CSV."
        ) from error
    if not any(sheet.text.strip() for sheet in sheets):
        raise MarkovGraphError(f"{path} has no cells to read. Check that it was saved in full.")
    return [sheet for sheet in sheets if sheet.text.strip()]


def _vet(path: Path, options: ReadOptions) -> tuple[bool, bool]:
    """Apply the limits. Tell whether there are formulas, and whether they were never calculated."""
    has_formulas = uncalculated = False

    def visit(tag: str, fields: dict[str, str], depth: int) -> None:
        nonlocal has_formulas, uncalculated
        options.check_depth(path, depth)
        has_formulas |= tag == "f"
        uncalculated |= tag == "calcPr" and fields.get("fullCalcOnLoad") in ("1", "true")

    with zipfile.ZipFile(path) as archive:
        options.check_size(path, sum(entry.file_size for entry in archive.infolist()))
        for name in archive.namelist():
            with archive.open(name) as part:
                head = part.read(400)
                text = head.decode(marked_encoding(head) or "latin-1", "ignore")
                part.seek(0)
                drawing = name.endswith((".vml", ".svg"))  # Never parsed, and often not valid.
                if not drawing and text.lstrip("\ufeff \t\r\n").startswith("<"):
                    vet_xml(f"{path}, {name}", iter(partial(part.read, 2**18), b""), visit)
    return has_formulas, uncalculated


def _chosen(path: Path, sheets: list[Any], name: str | None) -> list[Any]:
    if name is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    found = [sheet for sheet in sheets if sheet.title.casefold() == str(name).casefold()]
    if not found:
        titles = [sheet.title for sheet in sheets]
        raise MarkovGraphError(f"{path} has no sheet {name!r}. Give sheet= one of {titles}.")
    return found


def _as_text(
    path: Path, sheet: Any, formulas: Any, zeros_are_stand_ins: bool, options: ReadOptions
) -> Sheet:
    """Write a line for each row, so that a message's line is the sheet's row."""
    rows, size, fault = [], 0, None
    written = _rows(formulas) if formulas else repeat(())
    for number, (row, typed) in enumerate(zip(_rows(sheet), written, strict=False), 1):
        if number > _MOST_ROWS:
            raise ValueError(f"the sheet {sheet.title!r} has more rows than Excel allows")
        for cell, source in zip(row, typed, strict=False):
            blank = cell.value is None and cell.data_type == "n"
            if source.data_type == "f" and (blank or (zeros_are_stand_ins and cell.value == 0)):
                fault = fault or (
                    f"the formula {excerpt(str(source.value))} in {source.coordinate} has no saved "
                    "value. Open the workbook in a spreadsheet program, and save it again."
                )
        rows.append({i: text for i, cell in enumerate(row) if (text := _cell_text(cell.value))})
        size += len(row) + sum(map(len, rows[-1].values()))
        options.check_size(path, size)
    columns = sorted({column for row in rows for column in row})
    options.check_size(path, len(columns) * sum(map(bool, rows)))
    return Sheet(path, sheet.title, "\n".join(_line(row, columns) for row in rows), fault)


def _line(row: dict[int, str], columns: list[int]) -> str:
    """Give every row the same cells, so that a note beside the table is only one more column."""
    first = next(iter(row.values()), "")
    # A cell such as #1 names a state. A comment stands alone, or has a space after its sign.
    if is_blank(first) and (len(row) < 2 or " " in first[:3]):
        return "\t".join(row.values())
    return "\t".join(quoted(row.get(column, "")) for column in columns)


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # Some programs declare a wrong size, and the rest would be lost.
    return iter(sheet.iter_rows())


def _cell_text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        # A fourth decimal shows that the point does not group thousands.
        return repr(value) + "0" if _LOOKS_GROUPED.fullmatch(repr(value)) else repr(value)
    text = str(value).replace("\r", " ").replace("\n", " ")
    return text if text.strip() else ""
