"""Logs of sums as tables, with a row for each step."""

import re
from collections.abc import Iterator

import numpy as np

from markovgraph._parsing.rows import Block
from markovgraph._parsing.table import Table, column_name
from markovgraph._parsing.text import error_at
from markovgraph._support.types import Floats, Ints
from markovgraph.estimation.events.summed import RowChecker
from markovgraph.io.events.columns import RATE, STEP, TAKEN, Columns, LogTable

TOTAL_RATE = (*RATE, "total_rate")
_DELTA = re.compile(r"(?:displacement|disp|delta|d|δ)_?(?=(?:[xyz]|\d+)(?:_|$))")
_AXIS_DRIFT = re.compile(r"drift_[xyz](?:_|$)")
_WORD = re.compile(r"displacement(?:_|$)")


def has_sums(table: Table) -> bool:
    """Whether a table has columns for the sums, and none that marks the event taken."""
    drift, square = (any(n.startswith(word) for n in table.names) for word in ("drift", "square"))
    return drift and square and table.column(*TAKEN) is None


class SumsTable(LogTable):
    """Turns an open table into rows of sums. ``dx`` goes with ``drift_x`` and ``square_xx``."""

    def __init__(self, table: Table, observable: Columns) -> None:
        super().__init__(table, observable)
        self._rate, self._step = self._column(TOTAL_RATE), table.column(*STEP)
        self._labels = labels = [_label(table.names[index]) for index in self._components]
        alone = len(labels) == 1
        self._drifts = [self._column([f"drift_{a}".strip("_"), *["drift"] * alone]) for a in labels]
        for index, name in enumerate(table.names):
            if observable is None and _AXIS_DRIFT.match(name) and index not in self._drifts:
                problem = f"the column {table.titles[index]!r} has no displacement to go with it."
                raise error_at(table.path, table.header_line, f"{problem} Add that column.")
        self._squares = {
            (a, b): table.column(_square(first, second), _square(second, first))
            for a, first in enumerate(labels)
            for b, second in enumerate(labels[:a])
        }
        for a, name in enumerate(labels):
            names = [_square(name, name), f"square_{name}", *["square"] * alone]
            self._squares[a, a] = self._column(names)

    def __iter__(self) -> Iterator[tuple[Floats, Ints]]:
        """Yield rows, with their positions in their runs."""
        checker = RowChecker(len(self._components))
        values = self._rate, *self._drifts, *self._squares.values(), *self._components
        for block in self._blocks(values):
            rows = self._rows(block)
            checker.check(rows, block.error)
            step = None if self._step is None else block.numbers(self._step)
            yield rows, self._tracker.positions(self._runs(block), step, block.error)

    def _rows(self, block: Block) -> Floats:
        made = self._displacements(block)
        square = np.zeros((*made.shape, made.shape[1]))
        for (a, b), index in self._squares.items():
            if index is not None:
                square[:, a, b] = square[:, b, a] = block.numbers(index, empty=0.0)
                continue
            for row in np.flatnonzero((made[:, a] != 0) & (made[:, b] != 0))[:1]:
                raise block.error(
                    row,
                    f"the step changes two components at once, so the column "
                    f"{_square(self._labels[b], self._labels[a])!r} is not zero. Add it.",
                )
        drift = [block.numbers(index, empty=0.0) for index in self._drifts]
        columns = block.numbers(self._rate), *drift, square.reshape(len(made), -1), made
        return np.ascontiguousarray(np.column_stack(columns))


def _label(name: str) -> str:
    """Name a component after its column: "x" for "dx", "x_a" for "dx_a", "heat" for "heat"."""
    prefix = _DELTA.match(name) or _WORD.match(name)
    return name[prefix.end() :] if prefix else name


def _square(first: str, second: str) -> str:
    return column_name(f"square_{first}{'_' * (len(first) > 1)}{second}")
