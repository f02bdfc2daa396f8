"""Estimating a diffusion matrix from the log of another kMC program."""

import contextlib
import json
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from markovgraph._parsing.cells import is_blank
from markovgraph._parsing.table import MissingHeaderError, Table
from markovgraph._parsing.text import FilePath, error_at, open_bytes, read_lines
from markovgraph.errors import MarkovGraphError
from markovgraph.estimation.events.checks import WHAT_A_LOG_NEEDS
from markovgraph.estimation.events.estimator import LogEstimator, LogOptions
from markovgraph.estimation.results import Estimate
from markovgraph.io.events.candidate_table import CandidateTable
from markovgraph.io.events.columns import RATE, STEP, TAKEN, Columns
from markovgraph.io.events.records import (
    FORMATS,
    VERSION,
    Records,
    plain_keys,
    read_json_lines,
    unknown_version,
)
from markovgraph.io.events.sums_array import ArrayLog, holds_sums, is_npy, npy_log
from markovgraph.io.events.sums_table import TOTAL_RATE, SumsTable, has_sums
from markovgraph.network.wording import label

_VERSION_LINE = re.compile(r"markovgraph[ -](?:events|sums)\W+(?:version\W+)?(\d+)", re.IGNORECASE)


def estimate_from_events(
    log: FilePath | Iterable[Any],
    *,
    species: Sequence[str] | None = None,
    observable: str | Sequence[str] | None = None,
    steps: int | None = None,
    burn_in: int = 0,
    start: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Estimate:
    """Estimate the diffusion matrix from another program's kMC run, in constant memory.

    For every step the log gives the events that could have been taken, of rate k and displacement
    d: either one by one, or as the sums Σk, Σk·d and Σk·d⊗d. It may hold one long run or many
    short ones.

    Parameters
    ----------
    log : path, numpy.ndarray or iterable
        One of:

        - a table with a row for each candidate event, and the columns ``step``, ``rate``, ``dx``,
          ``dy``, …, ``taken``;
        - a table with a row for each step, and the columns ``rate``, ``drift_x``, …,
          ``square_xx``, ``square_xy``, …, ``dx``, …;
        - an array or an ``.npy`` file with a row for each step: the flattened arguments of
          `Recorder.record_sums`;
        - a JSON Lines file or an iterable, with a dictionary or a tuple for each step: the
          arguments of `Recorder.record` or of `Recorder.record_sums`.

        Each may have a ``run`` too, which stands first in an array and last in a tuple.
    species : sequence of str, optional
        Names for the first axis of a displacement, in place of the log's own.
    observable : str or sequence of str, optional
        The column or key to use as the displacement, or in a table several columns.
    steps : int, optional
        The length of the trajectories that the runs are cut into. By default it is chosen from the
        runs.
    burn_in : int, optional
        How many steps to leave out at the start of each run.
    start : {"boltzmann", "jump-chain"}, optional
        The law that each run starts from, if you know it: equilibrium in time, or equilibrium in
        steps, which weighs each state by its total rate. Runs may then be short. By default they
        must be long enough to show that they have settled.
    encoding : str, optional
        The file's encoding, if it is not Unicode.
    decimal : {".", ","}, optional
        The decimal mark of a table, where that is ambiguous.

    Returns
    -------
    Estimate
        The matrix, with its errors and any warnings.

    Raises
    ------
    MarkovGraphError
        If a step is faulty, or if the log holds only the events that were executed.

    Warns
    -----
    ConvergenceWarning
        If the steps taken do not fit the rates, if the runs drift or are not in equilibrium, or if
        the file is cut off in its last step, which is then left out.

    Examples
    --------
    A walker that steps either way at the rate 3 has D = 3:

    >>> import random
    >>> import markovgraph as mg
    >>> draw = random.Random(1)
    >>> log = (([3, 3], [-1, +1], draw.randrange(2)) for _ in range(10_000))
    >>> round(mg.estimate_from_events(log).coefficient().value, 6)
    3.0
    """
    options = LogOptions(species, steps, burn_in, start)
    if isinstance(log, str | os.PathLike):
        estimator, cut = _read_file(log, observable, options, encoding, decimal)
    elif isinstance(log, np.ndarray) and not log.dtype.hasobject:
        rows = ArrayLog("The log", log.shape, log.dtype, lambda a, b: log[a:b], species)
        return _read_array(rows, observable, options).estimate()
    else:
        return _read_iterable(log, Records(observable, options)).recorder.estimate()
    if estimator is None or not estimator.count:
        raise MarkovGraphError(f"{log} holds no whole step. Check that it was saved in full.")
    warning = (
        f"{log} seems to be cut off in {cut}, and was used up to the step before. "
        "If it is complete, check its last step, and that it ends as the others do."
    )
    return estimator.estimate([warning] if cut else [])


def is_event_log(path: FilePath, *, encoding: str | None = None) -> bool:
    """Tell a log from a network file, by its first lines."""
    if not os.path.isfile(path):
        return False
    try:
        if is_npy(path):
            return holds_sums(path)
        line = _first_line(path, encoding)
        if line.startswith("{"):
            keys = plain_keys(json.loads(line))
            return keys.get("format") in FORMATS or bool({"taken", "rates", "drift"} & set(keys))
        with Table(path, [TOTAL_RATE], encoding=encoding) as table:
            # Half a log's header is enough, so that its reader can say what is missing.
            marks = sum(table.column(*names) is not None for names in (STEP, TAKEN))
            return marks + has_sums(table) > (table.column("source", "from") is not None)
    except (ValueError, RecursionError):
        return False


def _read_iterable(log: Any, records: Records) -> Records:
    if not isinstance(log, Iterable):
        raise MarkovGraphError(f"The log is {label(log)}. Give a path, or an iterable of steps.")
    for index, record in enumerate(log):
        try:
            records.add(record)
        except MarkovGraphError as error:
            raise MarkovGraphError(f"Item {index} of the log: {error}") from None
    return records


def _read_file(
    path: FilePath,
    observable: Columns,
    options: LogOptions,
    encoding: str | None,
    decimal: str | None,
) -> tuple[LogEstimator | None, str | None]:
    """Read all the whole steps. Also return the line or row at which the file is cut off."""
    if is_npy(path):
        with open_bytes(path) as file:
            log, row = npy_log(path, file, options.species)
            return _read_array(log, observable, options), None if row is None else f"row {row}"
    if _first_line(path, encoding).startswith("{"):
        records = Records(observable, options)
        line = read_json_lines(path, encoding, records)
        return records.recorder._flush(), f"line {line}" if line else None
    with _open_table(path, encoding, decimal) as table:
        for number, text in enumerate(table.preamble, 1):
            if (match := _VERSION_LINE.search(text)) and int(match[1]) != VERSION:
                raise error_at(path, number, unknown_version(int(match[1])))
        reader: Any = (SumsTable if has_sums(table) else CandidateTable)(table, observable)
        estimator = LogEstimator(reader.shape, options, reader.species)
        add = estimator.add_rows if has_sums(table) else estimator.add_events
        for block, position in reader:
            add(block, position)
    return estimator, f"line {reader.cut_line}" if reader.cut_line else None


def _read_array(log: ArrayLog, observable: Columns, options: LogOptions) -> LogEstimator:
    if observable is not None:
        raise MarkovGraphError("An array has no columns to choose from. Leave observable= out.")
    estimator = LogEstimator(log.shape, options)
    for rows, position in log:
        estimator.add_rows(rows, position)
    return estimator


def _open_table(path: FilePath, encoding: str | None, decimal: str | None) -> Table:
    """Open a table with the header of either kind of log."""
    with contextlib.suppress(MarkovGraphError):
        table = Table(path, [TOTAL_RATE], encoding=encoding, decimal=decimal)
        if has_sums(table):
            return table
        table.__exit__()
    try:
        return Table(path, [STEP, TAKEN, RATE], encoding=encoding, decimal=decimal)
    except MissingHeaderError as error:
        raise MarkovGraphError(f"{error} {WHAT_A_LOG_NEEDS}") from None


def _first_line(path: FilePath, encoding: str | None) -> str:
    lines: Iterator[str] = (line for _, line, _ in read_lines(path, encoding=encoding))
    return next((line.strip() for line in lines if not is_blank(line)), "")
