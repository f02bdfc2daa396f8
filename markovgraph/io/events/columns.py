"""What the two kinds of table share: their columns, their runs, and a last row that is cut off."""

from collections.abc import Iterator, Sequence

import numpy as np

from markovgraph._parsing.displacement_columns import displacement_columns
from markovgraph._parsing.rows import Block
from markovgraph._parsing.table import Table, column_name
from markovgraph._parsing.text import error_at
from markovgraph._support.types import Floats, Ints
from markovgraph.estimation.events.runs import RunTracker

STEP = ("step", "step_number", "iteration")
RATE = ("rate", "k", "rate_constant", "propensity")
TAKEN = ("taken", "chosen", "selected", "executed", "fired")
RUN = ("run", "run_id", "trajectory", "replica", "walker")

Columns = str | Sequence[str] | None
"""The columns that a user names as the observable."""


class LogTable:
    """An open table of a log, with the shape and the species of its observable."""

    def __init__(self, table: Table, observable: Columns) -> None:
        self._table, self._run, self._tracker = table, table.column(*RUN), RunTracker()
        self._components, self.shape, self.species = self._observable_columns(observable)
        self.cut_line: int | None = None
        """After iteration: the line at which the log was cut off, if it was."""

    def _blocks(self, values: Sequence[int | None]) -> Iterator[Block]:
        """Yield the whole rows. `values` are the columns that a lost digit would falsify."""
        previous = None
        for block in self._table:
            if block.unterminated and not _is_whole(block, previous, values):
                self.cut_line = block.lines[0]
                return
            yield (previous := block)
        self.cut_line = self._table.cut_line

    def _runs(self, block: Block) -> Ints:
        if self._run is None:
            return np.zeros(len(block), int)
        return self._tracker.runs(np.array(block.text(self._run), object), block.error)

    def _displacements(self, block: Block) -> Floats:
        return np.column_stack([block.numbers(i, empty=0.0) for i in self._components])

    def _column(self, names: Sequence[str], advice: str = "") -> int:
        table = self._table
        index = table.column(*map(column_name, names))
        if index is None:
            problem = f"there is no column {names[0]!r}. The columns are {table.titles}.{advice}"
            raise error_at(table.path, table.header_line, problem)
        return index

    def _observable_columns(
        self, observable: Columns
    ) -> tuple[list[int], tuple[int, ...], tuple[str, ...] | None]:
        """Return the columns of the observable, species first, with its shape and its species."""
        if isinstance(observable, str):
            return [self._column([observable])], (), None
        if observable is not None:
            return [self._column([name]) for name in observable], (len(observable),), None
        table = self._table
        found = displacement_columns(table, set())
        if not found[0]:
            problem = f"none of the columns {table.titles} is a displacement."
            advice = "Name them dx, dy and dz, or choose one with observable=."
            raise error_at(table.path, table.header_line, f"{problem} {advice}")
        return found


def _is_whole(block: Block, previous: Block | None, values: Sequence[int | None]) -> bool:
    """Judge a last row with no line end: a cell cut short may still look like a number."""
    cell = block.columns[-1][0].strip()
    seen = {other.strip() for other in previous.columns[-1]} if previous else set()
    if len(block.columns) - 1 not in values:
        return bool(cell) or cell in seen
    return cell in seen and not any(other.startswith(cell) for other in seen - {cell})
