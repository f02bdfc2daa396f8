"""Edge tables: CSV or TSV files with a row for each edge, or for each reversible pair."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from markovgraph._parsing.displacement_columns import DISPLACEMENT, displacement_columns
from markovgraph._parsing.numbers import is_number
from markovgraph._parsing.table import Block, Table, column_name, format_row, quoted
from markovgraph._parsing.text import error_at, excerpt
from markovgraph._support.files import replacing
from markovgraph._support.types import Floats, Ints, State
from markovgraph.errors import MarkovGraphError
from markovgraph.io.graphs import directed_graph
from markovgraph.io.labels import parse_state, parse_vector, state_text
from markovgraph.io.losses import Losses
from markovgraph.io.options import ReadOptions
from markovgraph.network.graphs import directed_edges
from markovgraph.network.network import Network, as_network

# Each column has clear names, and then loose ones that count only if it has none of the first.
_SOURCE = "source from src from_state source_state from_node source_node initial_state"
_TARGET = "target to dst dest destination to_state target_state to_node target_node final_state"
_RATE = (
    "rate k rates rate_constant transition_rate forward_rate rate_forward kf k_fwd k_forward k_ij"
)
_REVERSE = (
    "reverse_rate rate_reverse backward_rate rate_backward rate_rev rev_rate rate_back back_rate "
    "kr kb k_rev k_reverse k_back k_bwd k_backward k_ji"
)
_COLUMNS = {
    "source": (_SOURCE.split(), ["i", "u", "start", "origin", "initial", "state_1", "node_1"]),
    "target": (_TARGET.split(), ["j", "v", "end", "final", "state_2", "node_2"]),
    "rate": (_RATE.split(), ["forward", "frequency", "weight"]),
    "reverse_rate": (_REVERSE.split(), ["reverse", "backward"]),
}
ENDS = [[*clear, *loose] for clear, loose in (_COLUMNS["source"], _COLUMNS["target"])]
"""The names of the two columns that mark a table as an edge table."""


class _Layout(NamedTuple):
    """Which column holds what."""

    source: int
    target: int
    rate: int
    reverse_rate: int | None
    displacement: list[int]
    shape: tuple[int, ...]
    species: tuple[str, ...] | None
    observable: int | None
    others: list[int]


class _Rows(NamedTuple):
    """Rows of a table as arrays. The ends are positions in the list of states."""

    source: Ints
    target: Ints
    rate: Floats
    reverse_rate: Floats
    displacement: Floats
    observable: Floats
    line: Ints


def read_edge_table(path: Path, options: ReadOptions) -> nx.DiGraph:
    """Read an edge table. A row of rate zero adds its states and no edge."""
    rate_names = (
        [column_name(options.rate)] if options.rate else [*_RATE.split(), *_COLUMNS["rate"][1]]
    )
    with Table(
        path,
        [*ENDS, rate_names],
        unnamed=_unnamed_columns,
        encoding=options.encoding,
        decimal=options.decimal,
    ) as table:
        layout = _layout(table, options)
        numbering = _Numbering()
        blocks, others = [], {column: list[str]() for column in layout.others}
        for block in table:
            blocks.append(_convert(block, layout, numbering))
            for column, cells in others.items():
                cells.extend(block.columns[column])
        if table.cut_line:
            raise error_at(path, table.cut_line, "the row lacks cells. Was the file cut off?")
    if not blocks:
        raise MarkovGraphError(f"{path} has a header but no rows. Add a row for each edge.")
    if len({block.displacement.shape[1:] for block in blocks}) > 1:
        raise MarkovGraphError(f"{path}: the displacements differ in length. Give them one shape.")
    rows = _Rows(*map(np.concatenate, zip(*blocks, strict=True)))
    _warn_if_listed_twice(path, rows)
    extras = {table.titles[column]: _values(table, cells) for column, cells in others.items()}
    observable = None if layout.observable is None else options.observable
    graph = _graph(list(numbering.positions), rows, observable, extras)
    if layout.species:
        graph.graph["species"] = layout.species
    return graph


def _unnamed_columns(cells: list[str]) -> list[str] | None:
    """Only three columns are clear without a header: a fourth may be a rate or a displacement."""
    if len(cells) != 3 or not is_number(cells[2]):
        return None
    fractional = any(
        is_number(cell) and not isinstance(parse_state(cell), int) for cell in cells[:2]
    )
    return None if fractional else ["source", "target", "rate"]


def _layout(table: Table, options: ReadOptions) -> _Layout:
    found: dict[str, Any] = {}
    for role, (clear, loose) in _COLUMNS.items():
        if role == "rate" and options.rate:
            clear, loose = [column_name(options.rate)], []
        column = table.column(*clear)
        found[role] = table.column(*loose) if column is None and loose else column
    if found["rate"] is None:
        raise error_at(table.path, table.header_line, f"no column is named {options.rate!r}.")
    named = options.observable not in (None, "displacement")
    observable = table.column(column_name(options.observable or "")) if named else None
    used = {*found.values(), observable}
    displacement, shape, species = displacement_columns(table, used)
    others = [i for i, name in enumerate(table.names) if name and i not in {*used, *displacement}]
    # Attribute names that the graph conventions use must not be overwritten by a spare column.
    others = [i for i in others if table.titles[i] not in ("rate", "displacement")]
    return _Layout(
        **found,
        displacement=displacement,
        shape=shape,
        species=species,
        observable=observable,
        others=others,
    )


class _Numbering(dict[str, int]):
    """Maps a cell to the position of its state, parsing each distinct cell only once."""

    def __init__(self) -> None:
        self.positions: dict[State, int] = {}

    def __missing__(self, cell: str) -> int:
        if not cell.strip():
            return -1
        self[cell] = self.positions.setdefault(parse_state(cell), len(self.positions))
        return self[cell]


def _convert(block: Block, layout: _Layout, numbering: _Numbering) -> _Rows:
    cells = [""] * (2 * len(block))
    cells[0::2], cells[1::2] = block.columns[layout.source], block.columns[layout.target]
    ends = np.fromiter(map(numbering.__getitem__, cells), np.int64, len(cells))
    if ends.min() < 0:
        row, end = divmod(int(ends.argmin()), 2)
        problem = f"the {('source', 'target')[end]} is empty. Name the state, or remove the row."
        raise block.error(row, problem)
    zeros = np.zeros(len(block))
    return _Rows(
        ends[0::2],
        ends[1::2],
        _rates(block, layout.rate, None),
        zeros if layout.reverse_rate is None else _rates(block, layout.reverse_rate, 0.0),
        _displacements(block, layout),
        zeros if layout.observable is None else block.numbers(layout.observable),
        np.array(block.lines),
    )


def _rates(block: Block, column: int, empty: float | None) -> Floats:
    rates = block.numbers(column, empty=empty)
    if rates.min() < 0:
        row = int(np.argmax(rates < 0))
        problem = f"the rate {rates[row]:g} is negative. Give rates, not their logarithms"
        raise block.error(row, f"{problem} or a generator's diagonal.")
    return rates


def _displacements(block: Block, layout: _Layout) -> Floats:
    if not layout.displacement:
        return np.empty((len(block), 0))
    cells = block.columns[layout.displacement[0]]
    if layout.shape or (first := parse_vector(cells[0])) is None:
        columns = [block.numbers(column) for column in layout.displacement]
        return np.stack(columns, axis=1).reshape(len(block), *layout.shape)
    # One column of whole vectors, as pandas saves them.
    vectors = {cell: parse_vector(cell) for cell in set(cells)}
    for row, cell in enumerate(cells):
        if np.shape(vectors[cell]) != first.shape:  # type: ignore[arg-type]
            raise block.error(row, f"{excerpt(cell)} is not a vector like {excerpt(cells[0])}.")
    return np.array([vectors[cell] for cell in cells])


def _values(table: Table, cells: Sequence[str]) -> list[Any]:
    """Return a spare column as numbers if it can be, or else as text. Empty cells give None."""
    try:
        values = table.notation.numbers(cells, str, empty=np.nan).tolist()
    except MarkovGraphError:
        values = Block(table, (), [cells]).text(0)
    return [value if cell.strip() else None for cell, value in zip(cells, values, strict=True)]


def _warn_if_listed_twice(path: Path, rows: _Rows) -> None:
    """Warn if rows with reverse rates also list the reverse edges, which doubles the rates."""
    paired = np.flatnonzero((rows.reverse_rate > 0) & (rows.source != rows.target))
    if not len(paired):
        return
    count = max(rows.source.max(), rows.target.max()) + 1
    codes = rows.source[paired] * count + rows.target[paired]
    mirrored = rows.target[paired] * count + rows.source[paired]
    seen: dict[tuple[Any, ...], int] = {}
    for row in paired[np.isin(codes, mirrored)].tolist():
        u, v, step = rows.source[row], rows.target[row], np.ravel(rows.displacement[row])
        if line := seen.get((v, u, rows.reverse_rate[row], rows.rate[row], *-step)):
            warnings.warn(
                f"{path}, line {rows.line[row]}: this row repeats line {line} backwards, so the "
                "transition counts twice. With a reverse rate, list each pair only once.",
                stacklevel=4,
            )
            return
        seen[u, v, rows.rate[row], rows.reverse_rate[row], *step] = rows.line[row]


def _graph(
    states: list[State], rows: _Rows, observable: str | None, extras: dict[str, list[Any]]
) -> nx.DiGraph:
    """Build the graph, with each row's reverse edge straight after its own."""
    rates = np.stack([rows.rate, rows.reverse_rate], axis=1)
    row, backward = np.nonzero(rates)
    source = np.where(backward, rows.target[row], rows.source[row])
    target = np.where(backward, rows.source[row], rows.target[row])
    data: list[dict[str, Any]] = [{"rate": rate} for rate in rates[row, backward].tolist()]
    signed = {"displacement": rows.displacement} if rows.displacement.size else {}
    if observable:
        signed[observable] = rows.observable
    for name, column in signed.items():
        values = column[row]
        values[backward == 1] = 0.0 - values[backward == 1]
        for record, value in zip(data, values if values.ndim > 1 else values.tolist(), strict=True):
            record[name] = value
    for name, cells in extras.items():
        for edge, own in zip(np.flatnonzero(backward == 0), row[backward == 0], strict=True):
            if cells[own] is not None:
                data[edge][name] = cells[own]
    return directed_graph(states, source, target, data)


def write_edge_table(graph: nx.Graph, path: Path, delimiter: str) -> None:
    """Write a row for each directed edge, and one of rate zero for each state that has none."""
    network, losses = as_network(graph), Losses(path, "an edge table")
    if network.covariance is not None and network.covariance.any():
        raise losses.refusal("displacement_covariance, without which diffusion would be wrong")
    titles = _displacement_titles(network, losses)
    records = [data for *_, data in directed_edges(graph) if data["rate"] > 0]
    extras = _spare_columns(records)
    losses.attributes(
        graph,
        edge={*extras, *(["displacement", "displacement_covariance"] if titles else [])},
        whole=["species"] if network.species and titles[0].endswith(network.species[0]) else [],
    )
    names = [quoted(state_text(state)) for state in network.states]
    numbers = [losses.timed_rates(network)]
    if network.displacement is not None:
        numbers.extend(network.displacement.T)
    columns = [
        *(map(names.__getitem__, ends.tolist()) for ends in (network.source, network.target)),
        *(map(repr, column.tolist()) for column in numbers),
        *([format_row([data.get(name)])[:-1] for data in records] for name in extras),
    ]
    lone = np.setdiff1d(np.arange(len(network)), np.union1d(network.source, network.target))
    filler = ["0"] * len(numbers) + [""] * len(extras)
    # Excel reads a file as UTF-8 only if it has a byte-order mark.
    plain = all(map(str.isascii, [*names, *titles, *extras]))
    with (
        replacing(path) as scratch,
        scratch.open("w", encoding="utf-8" if plain else "utf-8-sig", newline="\n") as file,
    ):
        file.write(delimiter.join(["source", "target", "rate", *titles, *extras]) + "\n")
        file.writelines(delimiter.join(row) + "\n" for row in zip(*columns, strict=True))
        file.writelines(delimiter.join([names[i], names[i], *filler]) + "\n" for i in lone)
    losses.warn()


def _displacement_titles(network: Network, losses: Losses) -> list[str]:
    if network.displacement is None:
        return []
    if len(network.shape) > 2:
        raise losses.refusal(f"a displacement of shape {network.shape}")
    count = network.shape[-1] if network.shape else 1
    numbered = count > 3 or network.shape == (1,)
    axes = [f"d{axis + 1}" if numbered else "d" + "xyz"[axis] for axis in range(count)]
    if len(network.shape) < 2:
        return axes
    species: Sequence[object] = network.species or ()
    if not species or not all(str(name).isalnum() for name in species):
        species = range(network.shape[0])
    return [f"{axis}_{name}" for name in species for axis in axes]


def _spare_columns(records: list[dict[str, Any]]) -> list[str]:
    """Return the other edge attributes that would read back as they are."""
    clear = {name.replace("_", "") for names, _ in _COLUMNS.values() for name in names}
    taken = clear | set(_COLUMNS["reverse_rate"][1])
    spare = []
    for name in dict.fromkeys(name for data in records for name in data):
        if not (isinstance(name, str) and name.isidentifier() and column_name(name)):
            continue
        if column_name(name).replace("_", "") in taken or DISPLACEMENT.fullmatch(name):
            continue
        values = [data[name] for data in records if name in data]
        text = all(type(value) is str and value and value.isprintable() for value in values)
        if text or all(_is_plain_number(value) for value in values):
            spare.append(name)
    return spare


def _is_plain_number(value: Any) -> bool:
    if isinstance(value, float):
        return bool(np.isfinite(value))
    return (
        isinstance(value, int | np.integer) and type(value) is not bool and abs(int(value)) < 2**53
    )
