"""Event logs as tables, with a row for each candidate event."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from markovgraph._parsing.displacement_columns import displacement_columns
from markovgraph._parsing.rows import Block
from markovgraph._parsing.table import Table, column_name
from markovgraph._parsing.text import error_at, excerpt
from markovgraph._support.types import Floats, Ints
from markovgraph.errors import MarkovGraphError
from markovgraph.estimation.events.runs import RunNames, skipped_steps, starts_run
from markovgraph.estimation.events.sums import Events, check_events

STEP = ("step", "step_number", "iteration")
RATE = ("rate", "k", "rate_constant", "propensity")
TAKEN = ("taken", "chosen", "selected", "executed", "fired")
_RUN = ("run", "run_id", "trajectory", "replica", "walker")
_FLAGS = dict.fromkeys(("true", "t", ".true.", "yes", "y", "x", "*", "wahr", "vrai"), True)
_FLAGS |= dict.fromkeys(("false", "f", ".false.", "no", "n", "", "-", "falsch", "faux"), False)
_MOST_CANDIDATES = 10**7


class Rows(NamedTuple):
    """Rows of a log, parsed."""

    line: Ints
    run: Ints
    """Counts the changes of the run column."""
    step: Floats
    rate: Floats
    displacement: Floats
    taken: Ints

    def part(self, rows: slice) -> "Rows":
        """Select some of the rows."""
        return Rows._make(column[rows] for column in self)


class EventTable:
    """Turns an open table into whole steps. `observable` names its displacement columns."""

    def __init__(self, table: Table, observable: str | Sequence[str] | None) -> None:
        self._table = table
        self._step, self._rate, self._taken = (
            _column(table, names) for names in (STEP, RATE, TAKEN)
        )
        self._run = table.column(*_RUN)
        self._components, self.shape, self.species = _observable_columns(table, observable)
        self.cut_line: int | None = None
        """After iteration: the line at which the log was cut off, if it was."""
        self._run_count, self._run_name = 0, ""
        self._run_names = RunNames()
        # The run, the number and the position in its run of the last step given out.
        self._last = -1, 0.0, -1
        self._fewest_candidates = _MOST_CANDIDATES

    def __iter__(self) -> Iterator[tuple[Events, Ints]]:
        """Yield steps, with their positions in their runs. The last waits for the next block."""
        held, previous, unterminated = None, None, False
        for block in self._table:
            unterminated = block.unterminated
            if unterminated and not self._is_whole(block, previous):
                self.cut_line = block.lines[0]
                break
            rows, previous = self._parse(block), block
            if held is not None:
                rows = Rows._make(map(np.concatenate, zip(held, rows, strict=True)))
            last = _step_offsets(rows)[-2]
            if last:
                yield self._steps(rows.part(slice(last)))
            held = rows.part(slice(last, None))
            if len(held.line) > _MOST_CANDIDATES:
                raise block.error(0, "the step never ends. Count the steps in the step column.")
        # A log that is cut off may have lost some of the candidates of its last step.
        self.cut_line = self.cut_line or self._table.cut_line
        if held is None or self.cut_line:
            return
        short = unterminated and len(held.line) < self._fewest_candidates
        if short or not held.taken.any():
            self.cut_line = int(held.line[-1])
        else:
            yield self._steps(held)

    def _is_whole(self, block: Block, previous: Block | None) -> bool:
        """Judge a last row with no line end: a cell cut short may still look like a number."""
        cell = block.columns[-1][0].strip()
        seen = {other.strip() for other in previous.columns[-1]} if previous else set()
        if len(block.columns) - 1 not in (self._rate, self._taken, *self._components):
            return bool(cell) or cell in seen
        return cell in seen and not any(other.startswith(cell) for other in seen - {cell})

    def _parse(self, block: Block) -> Rows:
        displacement = np.column_stack([block.numbers(i, empty=0.0) for i in self._components])
        numbers = block.numbers(self._step), block.numbers(self._rate), displacement
        return Rows(np.array(block.lines), self._runs(block), *numbers, self._flags(block))

    def _runs(self, block: Block) -> Ints:
        if self._run is None:
            return np.zeros(len(block), int)
        names = np.array([self._run_name, *block.text(self._run)], object)
        changes = names[1:] != names[:-1]
        for row in np.flatnonzero(changes).tolist():
            if problem := self._run_names.problem(names[row + 1]):
                raise block.error(row, problem)
        runs = self._run_count + changes.cumsum()
        self._run_count, self._run_name = runs[-1], names[-1]
        return runs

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

    def _steps(self, rows: Rows) -> tuple[Events, Ints]:
        def error(row: int, problem: str) -> MarkovGraphError:
            return error_at(self._table.path, int(rows.line[row]), problem)

        offsets = _step_offsets(rows)
        first = offsets[:-1]
        position = self._positions(rows, first)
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

    def _positions(self, rows: Rows, first: Ints) -> Ints:
        last_run, last_step, last_position = self._last
        run, step = np.append(last_run, rows.run[first]), np.append(last_step, rows.step[first])
        starts = starts_run(run[1:] != run[:-1], step[:-1], step[1:])
        for index in np.flatnonzero(~starts & (np.diff(step) != 1))[:1]:
            problem = skipped_steps(step[index], step[index + 1])
            raise error_at(self._table.path, int(rows.line[first[index]]), problem)
        count = np.arange(len(first))
        position = count - np.maximum.accumulate(np.where(starts, count, -1 - last_position))
        self._last = run[-1], step[-1], position[-1]
        return position


def _step_offsets(rows: Rows) -> Ints:
    changes = (np.diff(rows.step) != 0) | (np.diff(rows.run) != 0)
    return np.concatenate([[0], np.flatnonzero(changes) + 1, [len(rows.line)]])


def _column(table: Table, names: Sequence[str]) -> int:
    index = table.column(*map(column_name, names))
    if index is None:
        problem = f"there is no column {names[0]!r}. The columns are {table.titles}."
        raise error_at(table.path, table.header_line, problem)
    return index


def _observable_columns(
    table: Table, observable: str | Sequence[str] | None
) -> tuple[list[int], tuple[int, ...], tuple[str, ...] | None]:
    """Return the columns of the observable, species first, with its shape and its species."""
    if isinstance(observable, str):
        return [_column(table, [observable])], (), None
    if observable is not None:
        return [_column(table, [name]) for name in observable], (len(observable),), None
    found = displacement_columns(table, set())
    if not found[0]:
        problem = f"none of the columns {table.titles} is a displacement. Name them dx, dy and dz,"
        raise error_at(table.path, table.header_line, f"{problem} or choose one with observable=.")
    return found
