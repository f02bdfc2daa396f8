"""Estimating a diffusion matrix from the event log of another kMC program."""

import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from markovgraph._parsing.cells import is_blank
from markovgraph._parsing.table import Table
from markovgraph._parsing.text import FilePath, error_at, excerpt, read_lines
from markovgraph.errors import MarkovGraphError
from markovgraph.estimation.events.recorder import Recorder
from markovgraph.estimation.events.runs import RunNames, skipped_steps, starts_run
from markovgraph.estimation.events.sums import EventSums, check_options
from markovgraph.estimation.results import Estimate
from markovgraph.io.events import table as event_table
from markovgraph.io.events.table import EventTable
from markovgraph.network.wording import label

VERSION = 1
_FORMAT = "markovgraph-events"
_VERSION_LINE = re.compile(r"markovgraph[ -]events\W+(?:version\W+)?(\d+)", re.IGNORECASE)
_LOG_COLUMNS = (event_table.STEP, event_table.TAKEN)


def estimate_from_events(
    log: FilePath | Iterable[Any],
    *,
    species: Sequence[str] | None = None,
    observable: str | Sequence[str] | None = None,
    steps: int | None = None,
    burn_in: int = 0,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Estimate:
    """Estimate the diffusion matrix from another program's kMC run, in constant memory.

    The log lists, for every step, the events that could have been taken, with their rates and
    displacements, and says which one was. It may hold one long run or many short ones. A
    `ConvergenceWarning` tells if the events taken do not fit the rates, if the run drifts, or if
    the file is cut off in its last step, which is then left out.

    Args:
        log: A CSV file with a row for each candidate event, and the columns ``step``, ``rate``,
            ``dx``, ``dy``, ``taken`` and optionally ``run``; a JSON Lines file with an object for
            each step, with ``rates``, ``displacements``, the index ``taken`` and optionally
            ``run``; or an iterable of such dictionaries, or of tuples in that order.
        species: Names for the first axis of a displacement, in place of the log's own.
        observable: The column or key to use as the displacement, or in a table several columns.
        steps: The length of the trajectories that the runs are cut into. By default it is chosen
            from the runs.
        burn_in: How many steps to leave out at the start of each run.
        encoding: The file's encoding, if it is not Unicode.
        decimal: The decimal mark of a table, ``"."`` or ``","``, where that is ambiguous.

    A walker that steps either way at the rate 3 has D = 3:

    >>> import random
    >>> import markovgraph as mg
    >>> draw = random.Random(1)
    >>> log = (([3, 3], [-1, +1], draw.randrange(2)) for _ in range(10_000))
    >>> round(mg.estimate_from_events(log).coefficient().value, 6)
    3.0
    """
    check_options(steps, burn_in)
    options: dict[str, Any] = {"steps": steps, "burn_in": burn_in}
    if not isinstance(log, str | os.PathLike):
        if not isinstance(log, Iterable):
            raise MarkovGraphError(
                f"The log is {label(log)}. Give a path, or an iterable of steps."
            )
        records = _Records(species, observable, options)
        for index, record in enumerate(log):
            try:
                records.add(record)
            except MarkovGraphError as error:
                raise MarkovGraphError(f"Item {index} of the log: {error}") from None
        return records.recorder.estimate()
    if _first_line(log, encoding).startswith("{"):
        records = _Records(species, observable, options)
        cut_line = _read_json_lines(log, encoding, records)
        return _finish(log, records.recorder._flush(), cut_line)
    required = [*_LOG_COLUMNS, event_table.RATE]
    with Table(log, required, encoding=encoding, decimal=decimal) as table:
        for number, line in enumerate(table.preamble, 1):
            if (match := _VERSION_LINE.search(line)) and int(match[1]) != VERSION:
                raise error_at(log, number, _unknown_version(int(match[1])))
        reader = EventTable(table, observable)
        sums = EventSums(reader.shape, species or reader.species, **options)
        for events, position in reader:
            sums.add(events, position)
    return _finish(log, sums, reader.cut_line)


def is_event_log(path: FilePath, *, encoding: str | None = None) -> bool:
    """Tell an event log from a network file, by its first lines."""
    if not os.path.isfile(path):
        return False
    try:
        line = _first_line(path, encoding)
        if line.startswith("{"):
            keys = _plain_keys(json.loads(line))
            return keys.get("format") == _FORMAT or "taken" in keys or "rates" in keys
        with Table(path, [event_table.RATE], encoding=encoding) as table:
            # Half a log's header is enough, so that its reader can say what is missing.
            marks = sum(table.column(*names) is not None for names in _LOG_COLUMNS)
            return marks > (table.column("source", "from") is not None)
    except (ValueError, RecursionError):
        return False


class _Records:
    """Hands steps to a recorder from dictionaries or tuples, and finds where runs end."""

    def __init__(
        self,
        species: Sequence[str] | None,
        observable: str | Sequence[str] | None,
        options: dict[str, Any],
    ) -> None:
        if not isinstance(observable, str | None):
            raise MarkovGraphError("Only a table has columns to combine. Give observable= one key.")
        self._species, self._options = species, options
        self._observable = (observable or "displacements").lower()
        self.recorder = Recorder(species=species, **options)
        self._started = False
        self._run: Any = None
        self._run_names = RunNames()
        self._step: float | None = None

    def add(self, record: Any) -> None:
        """Add a step, or the header that may stand before the first."""
        if isinstance(record, dict | Mapping):
            if "rates" not in record or "taken" not in record or self._observable not in record:
                record = _plain_keys(record)
                if "format" in record and "rates" not in record:
                    self._read_header(record)
                    return
                self._require_keys(record)
            values = record["rates"], record[self._observable], record["taken"]
            self._follow(record.get("run"), record.get("step"))
        elif isinstance(record, tuple | list) and len(record) in (3, 4):
            values = record[0], record[1], record[2]
            self._follow(record[3] if len(record) == 4 else None, None)
        else:
            raise MarkovGraphError(
                f"{label(record)} is not a step. Give its rates, displacements and taken, as a "
                "dictionary or a tuple. For a file, give its path."
            )
        self.recorder.record(*values)
        self._started = True

    def _require_keys(self, record: Mapping[str, Any]) -> None:
        for key in ("rates", self._observable, "taken"):
            if key not in record:
                raise MarkovGraphError(
                    f"The step has no {key!r}, only {label(list(record))}. Each step needs the "
                    f"lists 'rates' and {self._observable!r}, and the index 'taken'."
                )

    def _read_header(self, header: Mapping[str, Any]) -> None:
        if header["format"] != _FORMAT:
            raise MarkovGraphError(f"The format is {label(header['format'])}, not {_FORMAT!r}.")
        if header.get("version", VERSION) != VERSION:
            raise MarkovGraphError(_unknown_version(header["version"]))
        species = header.get("species")
        if not isinstance(species, list | tuple | None):
            raise MarkovGraphError(f"species is {label(species)}. Give a list of names.")
        if not self._started:
            self.recorder = Recorder(species=self._species or species, **self._options)
        # A header further down is where two logs were joined.
        self.recorder.end_run()
        self._step, self._run_names = None, RunNames()

    def _follow(self, run: Any, step: Any) -> None:
        starts = run != self._run
        if starts and (problem := self._run_names.problem(run)):
            raise MarkovGraphError(problem)
        if step is not None and not hasattr(step, "__float__"):
            raise MarkovGraphError(f"step is {label(step)}. Give a whole number, or leave it out.")
        if step is not None and self._step is not None:
            starts = starts_run(starts, self._step, step)
            if not starts and step != self._step + 1:
                raise MarkovGraphError(skipped_steps(self._step, step))
        if starts:
            self.recorder.end_run()
        self._run, self._step = run, step


def _read_json_lines(path: FilePath, encoding: str | None, records: _Records) -> int | None:
    """Add each line to `records`. Return the number of the last one, if it was cut off."""
    broken: tuple[int, str] | None = None
    for number, line, _ in read_lines(path, encoding=encoding):
        if not line.startswith("{") and is_blank(line):
            continue
        if broken:
            problem = (
                f"{excerpt(broken[1])} is not JSON. Write each step as one object on one line."
            )
            raise error_at(path, broken[0], problem)
        try:
            record = json.loads(line)
        except (ValueError, RecursionError):
            broken = number, line
            continue
        try:
            records.add(record)
        except MarkovGraphError as error:
            raise error_at(path, number, str(error)) from None
    return broken[0] if broken else None


def _first_line(path: FilePath, encoding: str | None) -> str:
    lines: Iterator[str] = (line for _, line, _ in read_lines(path, encoding=encoding))
    return next((line.strip() for line in lines if not is_blank(line)), "")


def _plain_keys(record: Mapping[Any, Any]) -> dict[str, Any]:
    return {str(key).strip().lower(): value for key, value in record.items()}


def _unknown_version(version: object) -> str:
    return (
        f"the log has version {label(version)}, and this markovgraph reads version {VERSION}. "
        "Upgrade markovgraph."
    )


def _finish(path: FilePath, sums: EventSums | None, cut_line: int | None) -> Estimate:
    if sums is None or not sums.count:
        raise MarkovGraphError(f"{path} holds no whole step. Check that it was saved in full.")
    warning = (
        f"{path} seems to be cut off in line {cut_line}, and was used up to the step before. "
        "If it is complete, check its last step, and end its last line."
    )
    return sums.estimate([warning] if cut_line else [])
