"""The table of a sweep: a tidy CSV file, with a row for each point and coefficient."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

from markovgraph._parsing.cells import format_row
from markovgraph._parsing.rows import Block
from markovgraph._parsing.table import Table
from markovgraph._parsing.text import FilePath, excerpt
from markovgraph._support.files import replacing

ALLOY_FORMAT, GAS_FORMAT = 1, 2
"""The versions of the table. The second has other columns, and only gases use it."""
AXES = ("xx", "yy", "zz")
MEASUREMENTS = (
    "standard",
    "conditioned",
    "optimal",
    "intra",
    "extra",
    "variance_reduction",
    "control_variate",
    "correlation_ratio",
)

Row: TypeAlias = dict[str, Any]

_TEXT = {
    *("model", "lattice", "size", "coefficient", "species", "unit"),
    *("method", "corrector", "warnings", "settings", "version"),
}
_WHOLE = ("trajectories", "steps", "draws", "seed", "point_seed", "format")


def alloy_columns(species: Sequence[str]) -> list[str]:
    """List the columns of a sweep over alloys of these species."""
    return [
        *("model", "lattice", "size"),
        *(f"{quantity}_{name}" for quantity in ("count", "rate") for name in species),
        *("solute_fraction", "coefficient", "concentration", "value", "error"),
        *(name + ending for name in MEASUREMENTS for ending in ("", "_error")),
        *("method", "corrector", "trajectories", "steps", "draws", "upper_bound", "warnings"),
        *("seed", "point_seed", "settings", "version", "format"),
    ]


def gas_columns(species: Sequence[str]) -> list[str]:
    """List the columns of a sweep over gases of these species."""
    return [
        *("model", "lattice", "size", *(f"count_{name}" for name in species)),
        *(
            "filling",
            "temperature",
            "boltzmann",
            "coefficient",
            "species",
            "value",
            "error",
            "unit",
        ),
        *(name + ending for name in AXES for ending in ("", "_error")),
        *("method", "corrector", "trajectories", "steps", "warnings"),
        *("seed", "point_seed", "settings", "version", "format"),
    ]


def write_sweep(path: FilePath, names: Sequence[str], rows: Iterable[Row]) -> None:
    """Replace the file in one move, so that a kill at any moment leaves a whole table."""
    lines = [format_row(names), *(format_row(_cell(row, name) for name in names) for row in rows)]
    with replacing(path) as scratch:
        scratch.write_text("".join(lines), encoding="utf-8", newline="")


def read_sweep(path: FilePath) -> list[Row]:
    """Return the rows of a sweep's table, with NaN for an empty number."""
    rows: list[Row] = []
    with Table(path, [("coefficient",), ("value",), ("point_seed",), ("format",)]) as table:
        known = GAS_FORMAT if "filling" in table.titles else ALLOY_FORMAT
        for block in table:
            # A copy that was cut short may end just before its last cell.
            if block.unterminated and not block.columns[-1][0]:
                break
            for row, version in enumerate(block.text(table.names.index("format"))):
                if version != str(known):
                    problem = f"the sweep has format {excerpt(version)}, and this markovgraph reads"
                    raise block.error(row, f"{problem} format {known}. Upgrade markovgraph.")
            columns = [_values(block, index, name) for index, name in enumerate(table.titles)]
            rows += [
                dict(zip(table.titles, row, strict=True)) for row in zip(*columns, strict=True)
            ]
    return rows


def _cell(row: Row, name: str) -> object:
    value = row[name]
    if name == "size" and value.isdigit():
        return int(value)
    return None if isinstance(value, float) and math.isnan(value) else value


def _values(block: Block, index: int, name: str) -> list[Any]:
    texts = block.text(index)
    if name == "upper_bound":
        return [text.lower() in ("true", "1", "wahr", "vrai") for text in texts]
    if name in _WHOLE or name.startswith("count_"):
        # Seeds can have more digits than a double holds.
        pairs = zip(texts, block.numbers(index), strict=True)
        return [int(text) if text.isdecimal() else int(number) for text, number in pairs]
    if name.startswith("rate_") or name in {*alloy_columns(()), *gas_columns(())} - _TEXT:
        return block.numbers(index, empty=math.nan).tolist()
    return texts
