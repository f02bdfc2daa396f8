"""`read` and `write`: one way in and one way out for every file format."""

import contextlib
import gc
import math
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import networkx as nx

from markovgraph._parsing.text import FilePath, Sheet, Source
from markovgraph.errors import MarkovGraphError
from markovgraph.io.detection import (
    FOLDER_FILES,
    choose_sheet,
    detect_format,
    is_workbook,
    table_format,
)
from markovgraph.io.discotress import read_discotress, write_discotress
from markovgraph.io.edge_table import read_edge_table
from markovgraph.io.edge_table_writer import write_edge_table
from markovgraph.io.foreign_graphs import read_gexf, read_gml
from markovgraph.io.graphml import read_graphml, write_graphml
from markovgraph.io.graphs import edge_rows
from markovgraph.io.matrices import read_matrix, write_matrix
from markovgraph.io.node_link import read_json, write_json
from markovgraph.io.options import MAX_STATES, ReadOptions
from markovgraph.io.pathsample import read_pathsample, write_pathsample
from markovgraph.io.workbook import read_sheets
from markovgraph.network.network import as_network

_MATRICES = ("matrix", "npy", "npz", "mtx")
_GRAPHS = ("json", "graphml", "gml", "gexf")
_READERS: dict[str, Callable[..., nx.Graph]] = {
    "json": read_json,
    "graphml": read_graphml,
    "gml": read_gml,
    "gexf": read_gexf,
    "csv": read_edge_table,
    "tsv": read_edge_table,
    **{format: partial(read_matrix, format=format) for format in _MATRICES},
    "pathsample": read_pathsample,
    "discotress": read_discotress,
}
_WRITERS: dict[str, Callable[..., None]] = {
    "json": write_json,
    "graphml": write_graphml,
    "csv": partial(write_edge_table, delimiter=","),
    "tsv": partial(write_edge_table, delimiter="\t"),
    **{format: partial(write_matrix, format=format) for format in _MATRICES},
    "pathsample": write_pathsample,
    "discotress": write_discotress,
}
FORMATS = (*_READERS, "xlsx")
"""The values that ``format=`` takes."""

_SUFFIXES = {f".{format}": format for format in FORMATS} | {
    ".xml": "graphml",
    ".tab": "tsv",
    ".txt": "matrix",
    ".dat": "matrix",
    ".mm": "mtx",
    "": "discotress",
}
_OPTION_FORMATS = {
    "kT": ("pathsample",),
    "max_energy": ("pathsample",),
    "rate": (*_GRAPHS, "csv", "tsv", "npz"),
    "sheet": ("xlsx",),
    "transpose": _MATRICES,
    "kind": _MATRICES,
    "time_step": (*_MATRICES, "discotress"),
}


def read(
    path: FilePath,
    *,
    format: str | None = None,
    kT: float | None = None,
    max_energy: float | None = None,
    rate: str | None = None,
    observable: str | None = None,
    transpose: bool = False,
    kind: str | None = None,
    time_step: float | None = None,
    tolerance: float | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    max_bytes: int = 2**30,
    max_depth: int = 100,
    max_states: int = MAX_STATES,
) -> nx.Graph:
    """Read the network in a file or a folder as a graph.

    Parameters
    ----------
    path : path-like
        The file, or a PATHSAMPLE or DISCOTRESS folder.
    format : str, optional
        By default the content tells it: "json", "graphml", "gml", "gexf", "csv", "tsv", "xlsx",
        "matrix" (text), "npy", "npz", "mtx", "pathsample" or "discotress".
    kT : float, optional
        The temperature, which PATHSAMPLE needs, in the unit of its energies.
    max_energy : float, optional
        PATHSAMPLE's transition states above this energy are left out.
    rate : str, optional
        The column, edge attribute or array that holds the rates.
    observable : str, optional
        A table's column that, like a displacement, changes sign on each reverse edge.
    transpose : bool, default False
        Whether the columns of a matrix are the source states.
    kind, time_step, tolerance : optional
        For a matrix, as in `Network.from_matrix`.
    sheet : str, optional
        The sheet of a workbook. By default it is the one that looks like a network.
    encoding, decimal : str, optional
        The code page and the decimal mark, where a file leaves them open.
    max_bytes, max_depth, max_states : int, optional
        A file that is larger, nests deeper or declares more states raises `TooLargeError`.

    Returns
    -------
    networkx.Graph
        JSON and GraphML give the class of graph that was saved. GML and GEXF may be undirected.
        The others give a `DiGraph`, or a `MultiDiGraph` if some edges are parallel.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "pair.csv")
    ...     _ = path.write_text("From;To;k (1/s);k_rev\\na;b;0,5;2\\n")
    ...     list(read(path).edges(data="rate"))
    [('a', 'b', 0.5), ('b', 'a', 2.0)]
    """
    path = _as_path(path)
    options = ReadOptions(
        kT=kT,
        max_energy=max_energy,
        rate=rate,
        observable=observable,
        transpose=transpose,
        kind=kind,
        time_step=time_step,
        tolerance=tolerance,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        max_bytes=max_bytes,
        max_depth=max_depth,
        max_states=max_states,
    )
    if time_step is not None and not 0 < time_step < math.inf:
        raise MarkovGraphError(f"time_step is {time_step}. Give a positive, finite time.")
    if not path.exists():
        raise MarkovGraphError(f"Cannot read {path}: there is no such file. Check the path.")
    if path.is_file():
        options.check_size(path, path.stat().st_size)
    elif not path.is_dir():
        raise MarkovGraphError(f"Cannot read {path}: it is a pipe or a device. Save it as a file.")
    if format is None:
        # The reader meets the same doubts again, and warns of them then.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            format = detect_format(path, options)
    format = _known(format)
    source: Source = path.parent if format in FOLDER_FILES and path.is_file() else path
    unused = vars(options)
    with _collector_paused():
        if format == "xlsx" or (format in ("csv", "tsv", "matrix") and is_workbook(path)):
            source = choose_sheet(read_sheets(path, options), options)
            unused = unused | {"sheet": None}
            format = table_format(source, options) if format == "xlsx" else format
        _refuse_unused(path, format, unused)
        graph = _READERS[format](source, options)
    if isinstance(source, Sheet):
        options.check_states(path, len(graph))
    if rate is not None and format in _GRAPHS:
        _take_rates_from(graph, rate, path)
    return graph


def write(G: Any, path: FilePath, *, format: str | None = None, kT: float | None = None) -> None:
    """Write a chain to a file or a folder, whole or not at all.

    JSON and GraphML are lossless. The other formats warn of what they leave out, and refuse a graph
    if the file would describe another chain.

    Parameters
    ----------
    G : graph, Network or model
        A model must be small enough to list.
    path : path-like
        Its suffix tells the format. ``.txt`` and ``.dat`` give a matrix as text, and a name with no
        suffix gives a DISCOTRESS folder.
    format : str, optional
        One of those of `read`, but for "gml", "gexf" and "xlsx", which are only read.
    kT : float, optional
        The temperature, which PATHSAMPLE needs.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> G = nx.DiGraph([((0, 1), "b", {"rate": 0.1})])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write(G, pathlib.Path(folder, "pair.json"))
    ...     list(read(pathlib.Path(folder, "pair.json")).edges(data=True))
    [((0, 1), 'b', {'rate': 0.1})]
    """
    if isinstance(G, str | Path):
        raise MarkovGraphError("write takes the graph first and the path second: write(G, path).")
    path = _as_path(path)
    format = _known(format or _format_of_name(path))
    if format not in _WRITERS:
        other = (
            ".csv, which spreadsheets open" if format == "xlsx" else ".graphml, which Gephi opens"
        )
        raise MarkovGraphError(f"Cannot write {path}: {format} is only read. Write {other}.")
    _refuse_unused(path, format, {"kT": kT})
    graph = G if isinstance(G, nx.Graph) else as_network(G).to_graph()
    writer = partial(_WRITERS[format], kT=kT) if format == "pathsample" else _WRITERS[format]
    try:
        with _collector_paused():
            writer(graph, path)
    except OSError as error:
        raise MarkovGraphError(f"Cannot write {path}: {error.strerror or error}.") from error
    except RecursionError:
        raise MarkovGraphError(
            f"Cannot write {path}: an attribute contains itself, or nests too deeply. Remove it."
        ) from None


def _as_path(path: FilePath) -> Path:
    try:
        return Path(path).expanduser()
    except TypeError:
        raise MarkovGraphError(f"Give a file's path, not a {type(path).__name__}.") from None


def _known(format: str) -> str:
    if str(format).lower() not in FORMATS:
        raise MarkovGraphError(f"There is no format {format!r}. Give one of {', '.join(FORMATS)}.")
    return format.lower()


def _format_of_name(path: Path) -> str:
    if path.is_dir():
        if any((path / name).exists() for name in FOLDER_FILES["pathsample"]):
            raise MarkovGraphError(
                f"{path} holds a PATHSAMPLE database. Give another name, or say with format= "
                "whether to replace it ('pathsample') or to write beside it ('discotress')."
            )
        if path.suffix.lower() not in _SUFFIXES:
            return "discotress"
    if path.suffix.lower() not in _SUFFIXES:
        raise MarkovGraphError(
            f"The suffix of {path} names no format. Use .json, .graphml, .csv, .tsv, .txt, .npy, "
            f".npz or .mtx, or give format=, one of {', '.join(_WRITERS)}."
        )
    return _SUFFIXES[path.suffix.lower()]


def _refuse_unused(path: Path, format: str, options: dict[str, Any]) -> None:
    """An option that did nothing, such as a temperature for fixed rates, would mislead."""
    for name, formats in _OPTION_FORMATS.items():
        value = options.get(name)
        if value is not None and value is not False and format not in formats:
            raise MarkovGraphError(
                f"{name}= has no effect on {path}, whose format is {format}: it is for "
                f"{', '.join(formats)}. Leave it out."
            )


def _take_rates_from(graph: nx.Graph, name: str, path: Path) -> None:
    for source, target, _, data in edge_rows(graph):
        if name not in data:
            raise MarkovGraphError(
                f"{path}: the edge from {source!r} to {target!r} has no {name!r}. "
                f"Give rate= one of its attributes: {list(data)}."
            )
        data["rate"] = data.pop(name)


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Stop Python from searching millions of new dictionaries for cycles, again and again."""
    running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if running:
            gc.enable()
