"""Working out the format of a file or folder from what it holds."""

import re
import warnings
import zipfile
from itertools import islice
from pathlib import Path
from typing import Any

from markovgraph._parsing.cells import is_blank
from markovgraph._parsing.numbers import Notation, is_number
from markovgraph._parsing.table import Table
from markovgraph._parsing.text import (
    Sheet,
    Source,
    binary_kind,
    error_at,
    marked_encoding,
    open_bytes,
    read_chunks,
)
from markovgraph.errors import MarkovGraphError
from markovgraph.io import discotress, pathsample
from markovgraph.io.edge_table import ENDS
from markovgraph.io.labels import parse_state
from markovgraph.io.matrix_text import (
    Sample,
    has_corner,
    has_numbered_header,
    is_named_matrix,
    sample_rows,
)
from markovgraph.io.options import ReadOptions

FOLDER_FILES = {"pathsample": pathsample.FILES[:2], "discotress": discotress.FILES[:2]}
"""The files by which each kind of folder is known."""

_WIDEST_TABLE = 100
_GML = re.compile(r'\s*(?:(?:#.*\n|\w+\s+(?:"[^"]*"|[\d.]+)\s)\s*){0,50}graph\s*\[')
_CIF = re.compile(r"^\s*_cell[._]length_a\s", re.MULTILINE | re.IGNORECASE)


def detect_format(path: Path, options: ReadOptions) -> str:
    """Return the name of the format. The suffix counts only where the content is unclear."""
    if path.is_dir():
        return _folder_format(path)
    for format, names in FOLDER_FILES.items():
        if path.name in names:
            return format
    with open_bytes(path) as file:
        head = file.read(400)
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "xlsx" if is_workbook(path) else "npz"
    what = binary_kind(head)
    if what or (head.count(0) > len(head) / 10 and not marked_encoding(head)):
        raise MarkovGraphError(
            f"{path} is {what or 'not text, and not a NumPy array'}. Networks are read from JSON, "
            "GraphML, GML, GEXF, CSV, TSV, .xlsx, .npy, .npz, Matrix Market, and PATHSAMPLE and "
            "DISCOTRESS folders."
        )
    return _text_format(path, options)


def choose_sheet(sheets: list[Sheet], options: ReadOptions) -> Sheet:
    """Return the first sheet that looks like a network. Others may hold notes, or the states."""
    networks = [sheet for sheet in sheets if len(sheets) == 1 or _is_network(sheet, options)]
    chosen, *others = networks or sheets
    if chosen.fault:
        raise MarkovGraphError(f"{chosen}: {chosen.fault}")
    if others:
        warnings.warn(
            f"{chosen} was read, and not {', '.join(repr(sheet.name) for sheet in others)}. "
            "Choose one with sheet=.",
            stacklevel=4,
        )
    return chosen


def _is_network(sheet: Sheet, options: ReadOptions) -> bool:
    if _has_edge_header(sheet, options):
        return True
    sample = sample_rows(sheet, options)
    width = len(sample.rows[0]) if sample.rows else 0
    return width > 1 and (abs(len(sample.rows) - width) <= 1 or width >= _WIDEST_TABLE)


def is_workbook(path: Path) -> bool:
    """Tell an Excel workbook, even a damaged one, from other archives and from text."""
    if not path.is_file():
        return False
    with open_bytes(path) as file:
        if file.read(4) != b"PK\x03\x04":
            return False
        try:
            with zipfile.ZipFile(file) as archive:
                return any(name.startswith("xl/") for name in archive.namelist())
        except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
            return path.suffix.lower() in (".xlsx", ".xlsm")


def _folder_format(folder: Path) -> str:
    found = [
        format
        for format, names in FOLDER_FILES.items()
        if any((folder / name).exists() for name in names)
    ]
    if len(found) > 1:
        raise MarkovGraphError(
            f"The folder {folder} holds two networks. Give format='pathsample' or 'discotress'."
        )
    if not found:
        raise MarkovGraphError(
            f"The folder {folder} has neither PATHSAMPLE's min.data and ts.data, nor DISCOTRESS's "
            "edge_conns.dat and edge_weights.dat. Give such a folder, or a file."
        )
    return found[0]


def _text_format(path: Path, options: ReadOptions) -> str:
    head = "".join(islice(read_chunks(path, encoding=options.encoding), 1))
    lines = head.split("\n")
    first = next((line.strip().lower() for line in lines if not is_blank(line)), "")
    suffix = path.suffix.lower()
    if (first.startswith("<") and re.search(r"<(\w+:)?gexf\b", head)) or suffix == ".gexf":
        return "gexf"
    if _GML.match(head) or (suffix == ".gml" and not first.startswith("<")):
        return "gml"
    if _CIF.search(head):
        raise MarkovGraphError(
            f"{path} is a crystal structure, which has no rates. In Python, build its network with "
            "markovgraph.models.Crystal.from_cif, and write that."
        )
    if first.startswith(("<?xml", "<graphml", "<!")) or suffix in (".graphml", ".xml"):
        return "graphml"
    if first.startswith(("%%matrixmarket", "%matrixmarket")) or suffix in (".mtx", ".mm"):
        return "mtx"
    if first.startswith("{") or (suffix == ".json" and not first.startswith("[")):
        return "json"
    if suffix == ".json" and not sample_rows(path, options).rows:
        return "json"
    return table_format(path, options)


def table_format(path: Source, options: ReadOptions) -> str:
    """Tell a matrix from an edge table."""
    sample = sample_rows(path, options)
    if is_named_matrix(sample.header, sample.rows):
        return "matrix"
    if not sample.rows:
        return "csv"
    count, width = len(sample.rows), len(sample.rows[0])
    if width == count == 2 and is_number(sample.rows[0][0]):
        return "matrix"
    if width < _WIDEST_TABLE and _has_edge_header(path, options):
        # Three states may be called i, j and k.
        letters = width == count == 3 and [len(c.strip()) for c in sample.header] == [1, 1, 1]
        numeric = letters and all(is_number(row[0]) for row in sample.rows)
        return "matrix" if numeric and not _are_whole(_ends(sample)) else "csv"
    # States with numbers for names make a header that looks like a row.
    if (has_corner(sample) and count <= width) or is_named_matrix(sample.rows[0], sample.rows[1:]):
        return "matrix"
    if width == 3 and (count == 3 or (count == 4 and has_numbered_header(sample))):
        return _three_by_three(path, sample, options)
    return "csv" if width == 3 or (count > width + 1 and width < _WIDEST_TABLE) else "matrix"


def _has_edge_header(path: Source, options: ReadOptions) -> bool:
    try:
        with Table(path, ENDS, encoding=options.encoding):
            return True
    except MarkovGraphError:
        return False


def _ends(sample: Sample) -> list[tuple[Any, Any]]:
    return [(parse_state(row[0]), parse_state(row[1])) for row in sample.rows]


def _are_whole(ends: list[tuple[Any, Any]]) -> bool:
    return all(isinstance(end, int) and end >= 0 for pair in ends for end in pair)


def _three_by_three(path: Source, sample: Sample, options: ReadOptions) -> str:
    """Tell a matrix of three states, perhaps under 0,1,2, from a list of edges with no header."""
    rows = sample.rows[-3:]
    if not all(is_number(row[0]) for row in rows):
        return "csv"
    ends = _ends(sample)
    if options.kind or options.time_step or options.transpose or not _are_whole(ends):
        return "matrix"
    if len(ends) == 4:
        # Four edges that start at 0,1,2 join distinct states, and no more than eight.
        if max(map(max, ends)) > 8:
            return "matrix"
        if len(set(ends)) == 4 and all(u != v for u, v in ends):
            # A program that writes a matrix gives all its columns a decimal point, or none.
            pointed = [not all(row[i].strip().isdecimal() for row in rows) for i in range(3)]
            if pointed == [False, False, True] or all((v, u) in ends for u, v in ends):
                return "csv"
    cells = [cell for row in rows for cell in row]
    notation = Notation.of(cells, sample.delimiter, options.decimal)
    matrix = notation.numbers(cells, lambda _: str(path)).reshape(3, 3)
    if not matrix.diagonal().any() or matrix.min() < 0 or (matrix.sum(axis=1) == 1).all():
        return "matrix"
    raise error_at(
        path,
        sample.first_line,
        "the rows of three numbers that start here are ambiguous: they may be a matrix or a list "
        "of edges. Give format='matrix' or format='csv', or add the header from,to,rate.",
    )
