"""Rate, generator and stochastic matrices: as text, in NumPy's files, and in Matrix Market's."""

import math
import tokenize
import warnings
import zipfile
import zlib
from itertools import takewhile
from pathlib import Path
from typing import IO, Any

import networkx as nx
import numpy as np
import scipy  # It loads scipy.sparse on first use.

from markovgraph._parsing.cells import quoted
from markovgraph._parsing.text import Source, error_at, excerpt, open_bytes, read_lines
from markovgraph._support.files import replacing
from markovgraph.errors import MarkovGraphError, TooLargeError
from markovgraph.io.columns import read_columns
from markovgraph.io.graphs import graph_of_rates
from markovgraph.io.labels import parse_state, state_text
from markovgraph.io.losses import Losses
from markovgraph.io.matrix_text import SavedMatrix, read_matrix_text
from markovgraph.io.options import ReadOptions
from markovgraph.io.time_steps import noted_step, step_note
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


def read_matrix(path: Source, options: ReadOptions, format: str) -> nx.DiGraph:
    """Read a matrix in one of the formats "matrix", "npy", "npz" and "mtx"."""
    readers: dict[str, Any] = {
        "matrix": read_matrix_text,
        "npy": _read_npy,
        "npz": _read_npz,
        "mtx": _read_market,
    }
    try:
        saved = readers[format](path, options)
    except MarkovGraphError:
        raise
    except _DAMAGED as error:
        raise MarkovGraphError(
            f"{path} is damaged, or not {format}: {error}. Save it again."
        ) from error
    network = _as_network(path, saved, options)
    graph = graph_of_rates(network.states, network.source, network.target, network.rate)
    if network.time_step is not None:
        graph.graph["time_step"] = network.time_step
    return graph


def _as_network(path: Source, saved: SavedMatrix, options: ReadOptions) -> Network:
    """Call `Network.from_matrix`, and make what it says fit a file."""
    kind, step = options.kind, options.time_step
    if saved.time_step is not None and kind in (None, "auto", "stochastic"):
        kind, step = "stochastic", step or saved.time_step
    given = {"kind": kind, "time_step": step, "tolerance": options.tolerance}
    keywords: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    matrix = saved.matrix.T if options.transpose else saved.matrix
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            network = Network.from_matrix(matrix, states=saved.states, **keywords)
    except MarkovGraphError as error:
        advice = "leave transpose= out" if options.transpose else "give transpose=True"
        message = str(error).replace("transpose it, as in Network.from_matrix(matrix.T)", advice)
        message = message.replace("use Network.from_edges", "save a table with from,to,rate")
        raise MarkovGraphError(f"{path}: {message}") from None
    for warning in caught:
        warnings.warn(f"{path}: {warning.message}", warning.category, stacklevel=4)
    return network


def _check_declared(path: Path, count: int, entries: int, options: ReadOptions) -> None:
    # Counts lose the states that they never visit before any graph is built.
    options.check_declared(path, count, count if options.kind == "counts" else entries)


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


def _read_npy(path: Path, options: ReadOptions) -> SavedMatrix:
    with open_bytes(path) as file:
        return SavedMatrix(_array(path, file, options))


def _read_npz(path: Path, options: ReadOptions) -> SavedMatrix:
    """Read SciPy's sparse layout or one square array, with the states if an array names them."""
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        options.check_size(path, sum(entry.file_size for entry in archive.infolist()))
        for name in archive.namelist():
            if not name.endswith(".npy"):
                raise MarkovGraphError(
                    f"{path} is an archive, but not NumPy's. Unpack it, or save it as .xlsx or CSV."
                )
            with archive.open(name) as file:
                arrays[name.removesuffix(".npy")] = _array(path, file, options)
    states, step = None, noted_step(path, [str(arrays.pop("markovgraph", ""))])
    if "states" in arrays:
        names = arrays.pop("states").tolist()
        states = [parse_state(name) if isinstance(name, str) else name for name in names]
    if {"format", "shape", "data"} <= arrays.keys():
        _check_declared(path, int(arrays["shape"].max()), arrays["data"].size, options)
        matrix = scipy.sparse.load_npz(path)
        if hasattr(matrix, "check_format"):
            matrix.check_format()  # SciPy's compiled code trusts the indices.
        return SavedMatrix(matrix, states, step)
    square = [name for name, array in arrays.items() if array.shape == array.shape[:1] * 2 != ()]
    if options.rate is None and len(square) == 1:
        return SavedMatrix(arrays[square[0]], states, step)
    if options.rate not in square:
        raise MarkovGraphError(
            f"{path} has the arrays {list(arrays)}, of which {square or 'none'} are square. "
            "Name the matrix with rate=."
        )
    return SavedMatrix(arrays[options.rate or ""], states, step)


def _read_market(path: Path, options: ReadOptions) -> SavedMatrix:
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
    _check_declared(path, count, expected, options)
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
    heading = takewhile(lambda line: line[0] < number, read_lines(path, encoding=options.encoding))
    return SavedMatrix(matrix, None, noted_step(path, (text for _, text, _ in heading)))


def write_matrix(graph: nx.Graph, path: Path, format: str) -> None:
    """Write the generator or, for a chain in discrete time, the probabilities and the time step."""
    network, losses = as_network(graph, False), Losses(path, "a matrix")
    # An .npy file has no room for a step, and is read with a step of 1.
    step = None if format == "npy" and network.time_step != 1 else network.time_step
    note = step_note(step) if step else ""
    losses.attributes(graph, whole=["time_step"] if step else [])
    source, target, rate = losses.one_rate_a_pair(network, loops=step is not None)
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
    matrix = (rates * step if step else rates - scipy.sparse.diags_array(rates.sum(axis=1))).tocsr()
    with replacing(path) as scratch, scratch.open("wb") as file:
        if format == "npy":
            np.save(file, matrix.toarray())
        elif format == "npz":
            _write_npz(file, matrix, {"states": names, "markovgraph": note})
        elif format == "mtx":
            _write_market(file, matrix.tocoo(), note)
        else:
            delimiter = "," if path.suffix.lower() == ".csv" else "\t"
            file.write(f"# {note}\n".encode() if note else b"")
            _write_text(file, matrix, list(map(quoted, names)), delimiter)
    losses.warn()


def _write_npz(file: IO[bytes], matrix: "scipy.sparse.csr_array", extras: dict[str, Any]) -> None:
    """Write the layout of `scipy.sparse.save_npz`, with an array for each extra that is given."""
    scipy.sparse.save_npz(file, matrix)
    file.flush()
    for name in filter(extras.get, extras):
        with zipfile.ZipFile(file.name, "a") as archive, archive.open(f"{name}.npy", "w") as entry:
            np.save(entry, np.array(extras[name]))


def _write_market(file: IO[bytes], matrix: "scipy.sparse.coo_array", note: str) -> None:
    count = matrix.shape[0]
    file.write(b"%%MatrixMarket matrix coordinate real general\n")
    file.write(f"% {note}\n".encode() if note else b"")
    file.write(f"{count} {count} {matrix.nnz}\n".encode())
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
