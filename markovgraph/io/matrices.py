"""Rate, generator and stochastic matrices: as text, in NumPy's files, and in Matrix Market's."""

import math
import tokenize
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import networkx as nx
import numpy as np
import scipy  # It loads scipy.sparse on first use.

from markovgraph._parsing.table import quoted
from markovgraph._parsing.text import error_at, excerpt, open_bytes, read_lines
from markovgraph._support.files import replacing
from markovgraph._support.types import State
from markovgraph.errors import MarkovGraphError, TooLargeError
from markovgraph.io.columns import read_columns
from markovgraph.io.graphs import graph_of_rates
from markovgraph.io.labels import parse_state, state_text
from markovgraph.io.losses import Losses
from markovgraph.io.matrix_text import read_matrix_text
from markovgraph.io.options import ReadOptions
from markovgraph.network.network import Network, as_network

_MOST_DENSE_STATES = 10_000
_DAMAGED = (
    ValueError,
    TypeError,
    LookupError,
    EOFError,
    OSError,
    SyntaxError,
    tokenize.TokenError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
)
_Named = tuple[Any, Sequence[State] | None]


def read_matrix(path: Path, options: ReadOptions, format: str) -> nx.DiGraph:
    """Read a matrix in one of the formats "matrix", "npy", "npz" and "mtx"."""
    readers = {"matrix": read_matrix_text, "npy": _read_npy, "npz": _read_npz, "mtx": _read_market}
    try:
        matrix, states = readers[format](path, options)
    except MarkovGraphError:
        raise
    except _DAMAGED as error:
        raise MarkovGraphError(
            f"{path} is damaged, or not {format}: {error}. Save it again."
        ) from error
    given = {"kind": options.kind, "time_step": options.time_step, "tolerance": options.tolerance}
    keywords: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    try:
        network = Network.from_matrix(
            matrix.T if options.transpose else matrix, states=states, **keywords
        )
    except MarkovGraphError as error:
        message = f"{path}: {error}"
        if "transpose" in str(error):
            message += f" For a file, give transpose={not options.transpose}."
        raise MarkovGraphError(message) from None
    return graph_of_rates(network.states, network.source, network.target, network.rate)


def _array(path: Path, file: IO[bytes], options: ReadOptions) -> np.ndarray:
    """Read one array, after checking its header: NumPy allocates whatever size that declares."""
    first = np.lib.format.read_magic(file) == (1, 0)
    header = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
    shape, _, dtype = header(file)
    if dtype.hasobject:
        raise MarkovGraphError(
            f"{path} holds pickled Python objects, which are never loaded. Save a numeric array, "
            "or a sparse one with scipy.sparse.save_npz."
        )
    options.check_size(path, math.prod(shape) * max(dtype.itemsize, 1))
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def _read_npy(path: Path, options: ReadOptions) -> _Named:
    with open_bytes(path) as file:
        return _array(path, file, options), None


def _read_npz(path: Path, options: ReadOptions) -> _Named:
    """Read SciPy's sparse layout or one square array, with the states if an array names them."""
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        options.check_size(path, sum(entry.file_size for entry in archive.infolist()))
        for name in archive.namelist():
            if not name.endswith(".npy"):
                raise MarkovGraphError(
                    f"{path} is an archive or a spreadsheet, not NumPy's. Unpack it or save a CSV."
                )
            with archive.open(name) as file:
                arrays[name.removesuffix(".npy")] = _array(path, file, options)
    states = None
    if "states" in arrays:
        names = arrays.pop("states").tolist()
        states = [parse_state(name) if isinstance(name, str) else name for name in names]
    if {"format", "shape", "data"} <= arrays.keys():
        options.check_states(path, int(arrays["shape"].max()))
        matrix = scipy.sparse.load_npz(path)
        if hasattr(matrix, "check_format"):
            matrix.check_format()  # SciPy's compiled code trusts the indices.
        return matrix, states
    square = [name for name, array in arrays.items() if array.shape == array.shape[:1] * 2 != ()]
    if options.rate is None and len(square) == 1:
        return arrays[square[0]], states
    if options.rate not in square:
        raise MarkovGraphError(
            f"{path} has the arrays {list(arrays)}, of which {square or 'none'} are square. "
            "Name the matrix with rate=."
        )
    return arrays[options.rate or ""], states


def _read_market(path: Path, options: ReadOptions) -> _Named:
    lines = (
        (number, line.lower().split())
        for number, line, _ in read_lines(path, encoding=options.encoding)
        if line.strip() and not line.startswith(("#", "```"))
    )
    number, banner = next(lines, (1, []))
    match banner:
        case [
            "%%matrixmarket" | "%matrixmarket",
            "matrix",
            "coordinate" | "array" as layout,
            "real" | "double" | "integer",
            "general" | "symmetric" as symmetry,
        ]:
            number, sizes = next((line for line in lines if line[1][0][0] != "%"), (number, []))
        case _:
            problem = f"{excerpt(' '.join(banner))} does not announce a matrix of real rates."
            remedy = "Start with '%%MatrixMarket matrix coordinate real general'."
            raise error_at(path, number, f"{problem} {remedy}")
    dense = layout == "array"
    if len(sizes) != 3 - dense or not all(map(str.isdecimal, sizes)) or sizes[0] != sizes[1]:
        raise error_at(path, number, f"{excerpt(' '.join(sizes))} is not a square matrix's size.")
    count = int(sizes[0])
    options.check_states(path, count)
    entries = read_columns(path, ["row", "column", "value"][2 * dense :], options, after=number)
    full = count * count if symmetry == "general" else count * (count + 1) // 2
    if len(entries.lines) != (expected := full if dense else int(sizes[2])):
        problem = f"{expected:,} entries are announced, but {len(entries.lines):,} follow."
        raise error_at(path, number, f"{problem} Check that the file is whole.")
    value = entries.values[:, -1]
    if not dense:
        row, column = entries.states(0, count), entries.states(1, count)
    elif symmetry == "general":
        column, row = np.divmod(np.arange(full), count)
    else:
        column, row = np.triu_indices(count)
    matrix = scipy.sparse.coo_array((value, (row, column)), shape=(count, count))
    if symmetry == "symmetric":
        matrix = matrix + scipy.sparse.coo_array(
            (value * (row != column), (column, row)), matrix.shape
        )
    return matrix, None


def write_matrix(graph: nx.Graph, path: Path, format: str) -> None:
    """Write the generator, whose rows are the source states and sum to zero."""
    network, losses = as_network(graph, False), Losses(path, "a matrix")
    losses.attributes(graph)
    source, target, rate = losses.one_rate_a_pair(network)
    count = len(network)
    if format in ("matrix", "npy") and count > _MOST_DENSE_STATES:
        raise TooLargeError(
            f"Cannot write {path}: {count:,} states are past the limit for a dense matrix, "
            f"{_MOST_DENSE_STATES:,}. Write .npz or .mtx, which are sparse."
        )
    names = [state_text(state) for state in network.states]
    if format in ("npy", "mtx"):
        numbers = losses.numbers(network, 0)
        source, target = numbers[source], numbers[target]
    elif names == list(map(str, range(count))):
        names = []
    rates = scipy.sparse.csr_array((rate, (source, target)), shape=(count, count))
    generator = (rates - scipy.sparse.diags_array(rates.sum(axis=1))).tocsr()
    with replacing(path) as scratch, scratch.open("wb") as file:
        if format == "npy":
            np.save(file, generator.toarray())
        elif format == "npz":
            _write_npz(file, generator, names)
        elif format == "mtx":
            _write_market(file, generator.tocoo())
        else:
            delimiter = "," if path.suffix.lower() == ".csv" else "\t"
            _write_text(file, generator, list(map(quoted, names)), delimiter)
    losses.warn()


def _write_npz(file: IO[bytes], matrix: "scipy.sparse.csr_array", names: list[str]) -> None:
    """Write the layout of `scipy.sparse.save_npz`, with the states in an array of their own."""
    scipy.sparse.save_npz(file, matrix)
    if names:
        file.flush()
        with zipfile.ZipFile(file.name, "a") as archive, archive.open("states.npy", "w") as entry:
            np.save(entry, np.array(names))


def _write_market(file: IO[bytes], matrix: "scipy.sparse.coo_array") -> None:
    count = matrix.shape[0]
    file.write(
        f"%%MatrixMarket matrix coordinate real general\n{count} {count} {matrix.nnz}\n".encode()
    )
    entries = zip(matrix.row.tolist(), matrix.col.tolist(), matrix.data.tolist(), strict=True)
    file.writelines(
        f"{row + 1} {column + 1} {value!r}\n".encode() for row, column, value in entries
    )


def _write_text(
    file: IO[bytes], matrix: "scipy.sparse.csr_array", names: list[str], delimiter: str
) -> None:
    if names:
        file.write((delimiter.join(["state", *names]) + "\n").encode())
    for index in range(matrix.shape[0]):
        cells = map(repr, matrix[index : index + 1].toarray()[0].tolist())
        file.write((delimiter.join([*names[index : index + 1], *cells]) + "\n").encode())
