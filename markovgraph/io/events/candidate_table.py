"""Event logs as tables, with a row for each candidate event."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from markovgraph._parsing.rows import Block
from markovgraph._parsing.table import Table
from markovgraph._parsing.text import error_at, excerpt
from markovgraph._support.types import Floats, Ints
from markovgraph.errors import MarkovGraphError
from markovgraph.estimation.events.candidates import Events, check_events
from markovgraph.io.events.columns import RATE, STEP, TAKEN, Columns, LogTable

_FLAGS = dict.fromkeys(("true", "t", ".true.", "yes", "y", "x", "*", "wahr", "vrai"), True)
_FLAGS |= dict.fromkeys(("false", "f", ".false.", "no", "n", "", "-", "falsch", "faux"), False)
_MOST_CANDIDATES = 10**7


class CandidateRows(NamedTuple):
    """CandidateRows of a log, parsed."""

    line: Ints
    run: Ints
    """Counts the changes of the run column."""
    step: Floats
    rate: Floats
    displacement: Floats
    taken: Ints

    def part(self, rows: slice) -> "CandidateRows":
        """Select some of the rows."""
        return CandidateRows._make(column[rows] for column in self)


class CandidateTable(LogTable):
    """Turns an open table into whole steps."""

    def __init__(self, table: Table, observable: Columns) -> None:
        super().__init__(table, observable)
        self._step, self._rate, self._taken = map(self._column, (STEP, RATE, TAKEN))
        self._fewest_candidates = _MOST_CANDIDATES

    def __iter__(self) -> Iterator[tuple[Events, Ints]]:
        """Yield steps, with their positions in their runs. The last waits for the next block."""
        held, unterminated = None, False
        for block in self._blocks([self._rate, self._taken, *self._components]):
            rows, unterminated = self._parse(block), block.unterminated
            if held is not None:
                rows = CandidateRows._make(map(np.concatenate, zip(held, rows, strict=True)))
            last = _step_offsets(rows)[-2]
            if last:
                yield self._steps(rows.part(slice(last)))
            held = rows.part(slice(last, None))
            if len(held.line) > _MOST_CANDIDATES:
                raise block.error(0, "the step never ends. Count the steps in the step column.")
        # A log that is cut off may have lost some of the candidates of its last step.
        if held is None or self.cut_line:
            return
        short = unterminated and len(held.line) < self._fewest_candidates
        if short or not held.taken.any():
            self.cut_line = int(held.line[-1])
        else:
            yield self._steps(held)

    def _parse(self, block: Block) -> CandidateRows:
        numbers = block.numbers(self._step), block.numbers(self._rate), self._displacements(block)
        return CandidateRows(np.array(block.lines), self._runs(block), *numbers, self._flags(block))

    def _flags(self, block: Block) -> Ints:
        cells = block.columns[self._taken]
        meaning = {cell: self._flag(cell) for cell in set(cells)}
        flags = np.fromiter(map(meaning.__getitem__, cells), np.int64, len(cells))
        for row in np.flatnonzero(flags < 0)[:1]:
            problem = f"the column {self._table.titles[self._taken]!r} holds {excerpt(cells[row])}."
            raise block.error(row, f"{problem} Write 1 for the event taken, and 0 for the others.")
        return flags

    def _flag(self, cell: str) -> int:
        """Return 1 for taken, 0 for not, and -1 for a cell that means neither."""
        word = cell.strip().lower()
        try:
            value = _FLAGS[word] if word in _FLAGS else self._table.notation.number(word)
        except MarkovGraphError:
            return -1
        return int(value) if value in (0, 1) else -1

    def _steps(self, rows: CandidateRows) -> tuple[Events, Ints]:
        def error(row: int, problem: str) -> MarkovGraphError:
            return error_at(self._table.path, int(rows.line[row]), problem)

        offsets = _step_offsets(rows)
        first = offsets[:-1]
        position = self._tracker.positions(
            rows.run[first], rows.step[first], lambda step, problem: error(first[step], problem)
        )
        marked = np.add.reduceat(rows.taken, first)
        for step in np.flatnonzero(marked != 1)[:1]:
            problem = (
                f"step {rows.step[first[step]]:.15g} has {marked[step]} events marked as taken."
            )
            raise error(first[step], f"{problem} Mark one, and keep the rows of a step together.")
        events = Events(offsets, rows.rate, rows.displacement, np.flatnonzero(rows.taken) - first)
        check_events(events, error)
        self._fewest_candidates = min(self._fewest_candidates, np.diff(offsets).min())
        return events, position


def _step_offsets(rows: CandidateRows) -> Ints:
    changes = (np.diff(rows.step) != 0) | (np.diff(rows.run) != 0)
    return np.concatenate([[0], np.flatnonzero(changes) + 1, [len(rows.line)]])
