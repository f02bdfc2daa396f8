"""Logs whose steps are dictionaries or tuples: an iterable of them, or a JSON Lines file."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

from markovgraph._parsing.cells import is_blank
from markovgraph._parsing.text import FilePath, error_at, excerpt, read_lines
from markovgraph.errors import MarkovGraphError
from markovgraph.estimation.events.checks import WHAT_A_LOG_NEEDS
from markovgraph.estimation.events.estimator import LogOptions
from markovgraph.estimation.events.recorder import Recorder
from markovgraph.estimation.events.runs import RunNames, skipped_steps, starts_run
from markovgraph.io.events.columns import Columns
from markovgraph.network.wording import label

FORMATS = ("markovgraph-events", "markovgraph-sums")
VERSION = 1
"""Of both formats."""


class Records:
    """Hands steps to a recorder from dictionaries or tuples, and finds where runs end."""

    def __init__(self, observable: Columns, options: LogOptions) -> None:
        if not isinstance(observable, str | None):
            raise MarkovGraphError("Only a table has columns to combine. Give observable= one key.")
        self._options = options
        key = observable and observable.lower()
        self._candidate_keys = "rates", key or "displacements", "taken"
        self._sum_keys = "rate", "drift", "square", key or "displacement"
        self.recorder = Recorder(**vars(options))
        self._started = False
        self._run: Any = None
        self._run_names = RunNames()
        self._step: float | None = None

    def add(self, record: Any) -> None:
        """Add a step, or the header that may stand before the first."""
        if isinstance(record, dict | Mapping):
            try:
                values = self._values(record)
            except KeyError:
                record = plain_keys(record)
                if "format" in record and "rates" not in record and "rate" not in record:
                    self._read_header(record)
                    return
                values = self._required_values(record)
            self._follow(record.get("run"), record.get("step"))
        elif isinstance(record, tuple | list) and len(record) - (count := _arity(record)) in (0, 1):
            values = list(record[:count])
            self._follow(record[count] if len(record) > count else None, None)
        else:
            raise MarkovGraphError(
                f"{label(record)} is not a step. Give its rates, displacements and taken, as a "
                "dictionary or a tuple. For a file, give its path."
            )
        if len(values) == len(self._sum_keys):
            self.recorder.record_sums(*values)
        else:
            self.recorder.record(*values)
        self._started = True

    def _values(self, record: Mapping[str, Any]) -> list[Any]:
        summed = "rates" not in record and ("drift" in record or "square" in record)
        return [record[key] for key in (self._sum_keys if summed else self._candidate_keys)]

    def _required_values(self, record: Mapping[str, Any]) -> list[Any]:
        try:
            return self._values(record)
        except KeyError as missing:
            raise MarkovGraphError(
                f"The step has no {missing}, only {label(list(record))}. Each step needs the keys "
                f"{self._candidate_keys}, or else {self._sum_keys}. {WHAT_A_LOG_NEEDS}"
            ) from None

    def _read_header(self, header: Mapping[str, Any]) -> None:
        if header["format"] not in FORMATS:
            raise MarkovGraphError(f"The format is {label(header['format'])}, not in {FORMATS}.")
        if header.get("version", VERSION) not in (VERSION, str(VERSION)):
            raise MarkovGraphError(unknown_version(header["version"]))
        species = header.get("species")
        if not isinstance(species, list | tuple | None):
            raise MarkovGraphError(f"species is {label(species)}. Give a list of names.")
        if not self._started:
            options = replace(self._options, species=self._options.species or species)
            self.recorder = Recorder(**vars(options))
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


def _arity(step: Sequence[Any]) -> int:
    """Sums begin with one total rate, and candidates with a list of rates. A run may follow."""
    return 4 if len(step) > 3 and isinstance(step[0], Real) else 3


def read_json_lines(path: FilePath, encoding: str | None, records: Records) -> int | None:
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


def plain_keys(record: Mapping[Any, Any]) -> dict[str, Any]:
    """Trim the keys, and put them in lower case."""
    return {str(key).strip().lower(): value for key, value in record.items()}


def unknown_version(version: object) -> str:
    """Say what is wrong with a log from a later markovgraph."""
    return (
        f"the log has version {label(version)}, and this markovgraph reads version {VERSION}. "
        "Upgrade markovgraph."
    )
