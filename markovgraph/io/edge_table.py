"""Edge tables: CSV files or sheets with a row for each edge, or for each reversible pair."""

import unicodedata
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from markovgraph._parsing.cells import SPREADSHEET_ERROR, is_blank
from markovgraph._parsing.displacement_columns import displacement_columns
from markovgraph._parsing.numbers import is_number
from markovgraph._parsing.rows import Block
from markovgraph._parsing.table import Table, column_name
from markovgraph._parsing.text import Source, error_at, excerpt, place
from markovgraph._support.types import Bools, Floats, Ints, State
from markovgraph.errors import MarkovGraphError
from markovgraph.io.graphs import directed_graph
from markovgraph.io.labels import parse_state, parse_vector
from markovgraph.io.options import ReadOptions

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
COLUMNS = {
    "source": (_SOURCE.split(), ["i", "u", "start", "origin", "initial", "state_1", "node_1"]),
    "target": (_TARGET.split(), ["j", "v", "end", "final", "state_2", "node_2"]),
    "rate": (_RATE.split(), ["forward", "frequency", "weight"]),
    "reverse_rate": (_REVERSE.split(), ["reverse", "backward"]),
}
ENDS = [[*clear, *loose] for clear, loose in (COLUMNS["source"], COLUMNS["target"])]
"""The names of the two columns that mark a table as an edge table."""
_TWO_WAY = {"undirected", "mutual", "bidirectional"}
_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_DIRECTIONS = {"", "directed", *_TWO_WAY, *_FLAGS}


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


def read_edge_table(path: Source, options: ReadOptions) -> nx.DiGraph:
    """Read an edge table. A row of rate zero adds its states and no edge."""
    rate_names = (
        [column_name(options.rate)] if options.rate else [*_RATE.split(), *COLUMNS["rate"][1]]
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
    _check_comment_signs(path, rows, numbering)
    _warn_of_twins(path, numbering.positions)
    if not table.has_header:
        _check_unnamed(path, rows, list(numbering.positions))
    extras = {}
    for column, cells in others.items():
        both = two_way_rows(table.titles[column], cells)
        if both is None or not set(_keywords(cells).values()) <= _DIRECTIONS:
            extras[table.titles[column]] = _values(table, cells)
        if both is not None:
            unset = both & (rows.reverse_rate == 0)
            rows = rows._replace(reverse_rate=np.where(unset, rows.rate, rows.reverse_rate))
    _warn_if_listed_twice(path, rows)
    step = _time_step(rows, extras)
    observable = None if layout.observable is None else options.observable
    graph = _graph(list(numbering.positions), rows, observable, extras)
    if layout.species:
        graph.graph["species"] = layout.species
    if step is not None:
        graph.graph["time_step"] = step
    return graph


def two_way_rows(title: str, cells: Sequence[str]) -> Bools | None:
    """Mark the rows that a column calls undirected. Return None for a column about other things."""
    name = column_name(title)
    if name not in {"type", "directed", *_TWO_WAY} and "undirected" not in "".join(cells).lower():
        return None
    words = _keywords(cells)
    if name in {"directed", *_TWO_WAY} and set(words.values()) <= {"", *_FLAGS}:
        two_way = {word for word, flag in _FLAGS.items() if flag != (name == "directed")}
    elif "undirected" in words.values() or (name == "type" and "mutual" in words.values()):
        two_way = _TWO_WAY
    else:
        return None
    return np.array([words[cell] in two_way for cell in cells])


def _keywords(cells: Sequence[str]) -> dict[str, str]:
    return {cell: unicodedata.normalize("NFKC", cell).strip(" .").lower() for cell in set(cells)}


def _time_step(rows: _Rows, extras: dict[str, list[Any]]) -> float | None:
    """Take out a column ``time_step``, if it is the time of a step from every state."""
    title = next((t for t in extras if column_name(t).replace("_", "") == "timestep"), "")
    steps = set(extras.get(title, ())) - {None}
    if len(steps) != 1 or not isinstance(step := steps.pop(), float):
        return None
    total = np.bincount(np.r_[rows.source, rows.target], np.r_[rows.rate, rows.reverse_rate])
    if not np.allclose(total[total > 0] * step, 1, rtol=0, atol=1e-4):
        return None
    del extras[title]
    return step


def _check_comment_signs(path: Source, rows: _Rows, positions: dict[str, int]) -> None:
    """A state whose name starts as a comment does may have lost the rows that it leads."""
    for cell in [cell for cell in positions if "#" in cell or "//" in cell]:
        leaves = rows.source == positions[cell]
        line = rows.line[np.argmax(leaves | (rows.target == positions[cell]))]
        if SPREADSHEET_ERROR.fullmatch(cell.strip()):
            raise error_at(path, line, f"{cell.strip()} is a failed formula, not a state. Mend it.")
        if is_blank(cell) and not leaves.any():
            warnings.warn(
                f"{place(path, line)}: the state {cell.strip()!r} has no row of its own. A line "
                "that starts with that name is a comment, unless the name is in quotes.",
                stacklevel=4,
            )
            return


def _warn_of_twins(path: Source, states: dict[State, int]) -> None:
    """A name that was pasted in may differ from its twin only by a no-break space."""
    for name in (state for state in states if isinstance(state, str) and not state.isprintable()):
        if (twin := " ".join(name.split())) != name and twin in states:
            warnings.warn(
                f"{path}: {name!r} and {twin!r} are two states, though only their spaces differ. "
                "Type them alike if they are one.",
                stacklevel=4,
            )
            return


def _check_unnamed(path: Source, rows: _Rows, states: list[State]) -> None:
    """With no header, three columns of numbers may be something other than edges."""
    for index, state in enumerate(states):
        if isinstance(state, str) and is_number(state) and not state.isdecimal():
            row = np.argmax((rows.source == index) | (rows.target == index))
            problem = f"{state} is an odd name for a state. Add the header from,to,rate if it is"
            raise error_at(path, rows.line[row], f"{problem} one, or give format='matrix'.")
    if states[:2] == [0, 1] and (rows.target[0], rows.rate[0]) == (1, 2) and len(rows.rate) > 2:
        pairs = list(zip(rows.source[1:].tolist(), rows.target[1:].tolist(), strict=True))
        if (0, 1) in pairs or not {0, 1} & {end for pair in pairs for end in pair}:
            warnings.warn(
                f"{place(path, rows.line[0])}: 0,1,2 was read as an edge of rate 2. If it numbers "
                "the columns, as pandas does, replace it by from,to,rate.",
                stacklevel=4,
            )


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
    for role, (clear, loose) in COLUMNS.items():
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


def _warn_if_listed_twice(path: Source, rows: _Rows) -> None:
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
                f"{place(path, rows.line[row])}: this row repeats line {line} backwards, so the "
                "transition counts twice. List each pair that goes both ways only once.",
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
