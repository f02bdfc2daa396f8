"""The columns that hold a displacement, named alike in edge tables and in event logs."""

import re

from markovgraph._parsing.table import Table
from markovgraph._parsing.text import error_at

_AXIS = (
    r"(?:(?:displacement|disp|delta|d|δ)[ _]?(?P<axis>[xyz])|d(?P<number>[1-9]\d*)|displacement)"
)
DISPLACEMENT = re.compile(_AXIS + r"(?:[ _](?P<species>[^\W_]+))?", re.IGNORECASE)
_UNIT = re.compile(r"\s*([(\[/]| in ).*|[ _](nm|pm|Å|[Aa]ngstroms?|bohr)$")


def displacement_columns(
    table: Table, used: set[int | None]
) -> tuple[list[int], tuple[int, ...], tuple[str, ...] | None]:
    """Return the displacement's columns, species first, with its shape and the species' names."""
    columns: dict[tuple[str | None, int], int] = {}
    numbered = False
    for index, title in enumerate(table.titles):
        if index in used or not (match := DISPLACEMENT.fullmatch(_UNIT.sub("", title))):
            continue
        axis = (
            int(match["number"]) - 1
            if match["number"]
            else "xyz".index((match["axis"] or "x").lower())
        )
        numbered = numbered or bool(match["number"])
        if columns.setdefault((match["species"], axis), index) != index:
            other = table.titles[columns[match["species"], axis]]
            problem = f"the columns {other!r} and {title!r} mean the same. Remove one."
            raise error_at(table.path, table.header_line, problem)
    names = list(dict.fromkeys(name for name, _ in columns))
    axes = sorted({axis for _, axis in columns})
    if len(columns) < len(names) * len(axes) or (None in names and len(names) > 1):
        titles = ", ".join(table.titles[index] for index in columns.values())
        problem = f"the displacement columns ({titles}) do not give every species the same axes."
        raise error_at(table.path, table.header_line, f"{problem} Add or rename columns.")
    order = [columns[name, axis] for name in names for axis in axes]
    if names in ([], [None]):
        return order, (len(axes),) if len(axes) > 1 or numbered else (), None
    unnamed = names == [str(index) for index in range(len(names))]
    return order, (len(names), len(axes)), None if unnamed else tuple(map(str, names))
