"""Working out the format of a file or folder from what it holds."""

from itertools import islice
from pathlib import Path

from markovgraph._parsing.numbers import Notation, is_number
from markovgraph._parsing.table import Table, is_blank
from markovgraph._parsing.text import error_at, marked_encoding, open_bytes, read_chunks
from markovgraph.errors import MarkovGraphError
from markovgraph.io import discotress, pathsample
from markovgraph.io.edge_table import ENDS
from markovgraph.io.labels import parse_state
from markovgraph.io.matrix_text import Sample, has_corner, is_named_matrix, sample_rows
from markovgraph.io.options import ReadOptions

FOLDER_FILES = {"pathsample": pathsample.FILES[:2], "discotress": discotress.FILES[:2]}
"""The files by which each kind of folder is known."""

_WIDEST_TABLE = 100
_MAGIC = {b"\x93NUMPY": "npy", b"PK\x03\x04": "npz", b"PK\x05\x06": "npz"}
_FOREIGN = {
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "a pickle, which is never loaded",
    (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "compressed, so unpack it first",
    (b"\xd0\xcf\x11\xe0",): "a spreadsheet, so save it as CSV",
}


def detect_format(path: Path, options: ReadOptions) -> str:
    """Return the name of the format. The suffix counts only where the content is unclear."""
    if path.is_dir():
        return _folder_format(path)
    for format, names in FOLDER_FILES.items():
        if path.name in names:
            return format
    with open_bytes(path) as file:
        head = file.read(400)
    for magic, format in _MAGIC.items():
        if head.startswith(magic):
            return format
    what = next((words for magic, words in _FOREIGN.items() if head.startswith(magic)), None)
    if what or (head.count(0) > len(head) / 10 and not marked_encoding(head)):
        raise MarkovGraphError(
            f"{path} is {what or 'not text, and not a NumPy array'}. Networks are read from JSON, "
            "GraphML, CSV, TSV, .npy, .npz, Matrix Market, and PATHSAMPLE and DISCOTRESS folders."
        )
    return _text_format(path, options)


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
    lines = "".join(islice(read_chunks(path, encoding=options.encoding), 1)).split("\n")
    first = next((line.strip().lower() for line in lines if not is_blank(line)), "")
    suffix = path.suffix.lower()
    if first.startswith(("<?xml", "<graphml", "<!")) or suffix in (".graphml", ".xml"):
        return "graphml"
    if first.startswith(("%%matrixmarket", "%matrixmarket")) or suffix in (".mtx", ".mm"):
        return "mtx"
    if first.startswith("{") or (suffix == ".json" and not first.startswith("[")):
        return "json"
    sample = sample_rows(path, options)
    if is_named_matrix(sample):
        return "matrix"
    if suffix == ".json" and not sample.rows:
        return "json"
    if not sample.rows:
        return "csv"
    count, width = len(sample.rows), len(sample.rows[0])
    if width == count == 2 and is_number(sample.rows[0][0]):
        return "matrix"
    if width < _WIDEST_TABLE and _has_edge_header(path, options):
        return "csv"
    if has_corner(sample) and count <= width:
        return "matrix"
    if count == width == 3:
        return _three_by_three(path, sample, options)
    return "csv" if width == 3 or (count > width + 1 and width < _WIDEST_TABLE) else "matrix"


def _has_edge_header(path: Path, options: ReadOptions) -> bool:
    try:
        with Table(path, ENDS, encoding=options.encoding):
            return True
    except MarkovGraphError:
        return False


def _three_by_three(path: Path, sample: Sample, options: ReadOptions) -> str:
    """Tell a matrix of three states from a list of three edges with no header."""
    rows = sample.rows
    if not all(is_number(row[0]) for row in rows):
        return "csv"
    ends = [parse_state(cell) for row in rows for cell in row[:2]]
    if options.kind or not all(isinstance(end, int) and end >= 0 for end in ends):
        return "matrix"
    cells = [cell for row in rows for cell in row]
    notation = Notation.of(cells, sample.delimiter, options.decimal)
    matrix = notation.numbers(cells, lambda _: str(path)).reshape(3, 3)
    if not matrix.diagonal().any() or matrix.min() < 0 or (matrix.sum(axis=1) == 1).all():
        return "matrix"
    raise error_at(
        path,
        sample.first_line,
        "the three rows of three numbers that start here are ambiguous: they may be a matrix or a "
        "list of edges. Give format='matrix' or format='csv', or add the header from,to,rate.",
    )
