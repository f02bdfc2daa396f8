"""Sweeps: the same estimate over many alloys, saved point by point, and resumed after a kill."""

import contextlib
import hashlib
import inspect
import math
import os
import time
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from markovgraph._parsing.text import FilePath
from markovgraph._support.coefficients import coefficient_names
from markovgraph._support.types import Seed
from markovgraph._version import __version__
from markovgraph.errors import ConvergenceWarning, MarkovGraphError
from markovgraph.estimation.estimate import estimate
from markovgraph.estimation.results import Estimate
from markovgraph.models.alloy.base import Alloy
from markovgraph.models.sweep_file import (
    FORMAT,
    MEASUREMENTS,
    Row,
    column_names,
    read_sweep,
    write_sweep,
)
from markovgraph.sampling.random.generator import seed_of


@dataclass(frozen=True)
class Sweep:
    """The finished points of a sweep.

    Attributes:
        rows: A dictionary for each point and coefficient, with the columns of the CSV file.
        seed: The `rng` that repeats the sweep.
        complete: False if Ctrl-C or the time limit ended it before the last point.
    """

    rows: tuple[Row, ...] = field(repr=False)
    seed: int
    complete: bool


def sweep(
    alloys: Iterable[Alloy],
    path: FilePath | None = None,
    *,
    rng: Seed = None,
    time_limit: float | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> Sweep:
    """Estimate the diffusion coefficients of many alloys, and save each as it finishes.

    Each point's seed comes from `rng` and the alloy alone. So a sweep that is stopped at any
    moment, and run again, skips the finished points and ends with the same numbers; and more
    points can be added later. A file made with other settings, or with points that are not among
    `alloys`, is refused and left as it is.

    Args:
        alloys: The points, all with the same names of species.
        path: The CSV file to write or resume, with a row for each point and coefficient.
        rng: The seed of the sweep. By default it is the file's, or else a fresh one.
        time_limit: Seconds for this whole call. A point that it cuts short is not kept.
        workers: As for `estimate`.
        executor: As for `estimate`.
        progress: Whether to show progress bars. By default they show on a terminal.
        **options: Any other options of `estimate`, such as `precision` or `method`.

    >>> import markovgraph as mg
    >>> alloys = [mg.models.RandomAlloy(4, {"A": 1, "B": 4}, {"B": n}) for n in (2, 15)]
    >>> result = mg.models.sweep(alloys, precision=0.005, rng=1)
    >>> [round(row["value"], 2) for row in result.rows if row["coefficient"] == "B"]
    [0.15, 4.0]
    """
    from tqdm import tqdm

    points = _distinct(alloys)
    settings = _settings(options)
    species = next(iter(points.values())).species
    names, coefficients = column_names(species), coefficient_names(species)
    if time_limit is not None and not time_limit > 0:
        raise MarkovGraphError(
            f"time_limit is {time_limit!r}. Give a number of seconds above zero."
        )
    saved = _saved_rows(path)
    seed = saved[0]["seed"] if saved and rng is None else seed_of(rng)
    seeded = {_point_seed(seed, name): alloy for name, alloy in points.items()}
    found: dict[int, dict[str, Row]] = {}
    for row in saved:
        _check_saved(row, path, names, seed, settings, seeded)
        found.setdefault(row["point_seed"], {})[row["coefficient"]] = row
    finished = {
        key: [rows[name] for name in coefficients]
        for key, rows in found.items()
        if set(rows) >= set(coefficients)
    }

    def all_rows() -> tuple[Row, ...]:
        return tuple(row for key in seeded for row in finished.get(key, ()))

    if path is not None and len(finished) < len(seeded):
        write_sweep(path, names, all_rows())  # Finds a bad path before any work is done.
    deadline = time.monotonic() + (math.inf if time_limit is None else time_limit)
    options |= {"workers": workers, "executor": executor, "progress": progress}
    hidden = None if progress is None else not progress
    bar = tqdm(total=len(seeded), initial=len(finished), unit="point", leave=False, disable=hidden)
    with bar, contextlib.suppress(KeyboardInterrupt):
        for key in [key for key in seeded if key not in finished]:
            result = _estimate_in_time(seeded[key], key, deadline, options)
            if result is None:
                break
            run = {"seed": seed, "point_seed": key, "settings": settings}
            fresh = [_row(seeded[key], result, name) | run for name in coefficients]
            finished[key] = [{name: row[name] for name in names} for row in fresh]
            if path is not None:
                write_sweep(path, names, all_rows())
            bar.update()
    for rows in (finished[key] for key in seeded if key in finished):
        if rows[0]["warnings"]:
            message = f"At {point_text(rows[0])}: {rows[0]['warnings']}"
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return Sweep(all_rows(), seed, complete=len(finished) == len(seeded))


def point_text(row: Row) -> str:
    """Name the point that a row belongs to."""
    counts, rates = (
        " ".join(f"{value:g}" for name, value in row.items() if name.startswith(prefix))
        for prefix in ("count_", "rate_")
    )
    return f"{row['lattice']} size {row['size']}, counts {counts}, rates {rates}"


def _distinct(alloys: Iterable[Alloy]) -> dict[str, Alloy]:
    """Key the alloys by text that tells any two apart. Seeds rest on it, so it must not change."""
    listed = list(alloys) if isinstance(alloys, Iterable) else [alloys]
    if not listed or not all(isinstance(alloy, Alloy) for alloy in listed):
        raise MarkovGraphError("A sweep needs a list of alloys, such as [RandomAlloy(size=8)].")
    for alloy in listed:
        if alloy.species != listed[0].species:
            raise MarkovGraphError(
                f"The alloys have the species {listed[0].species} and {alloy.species}, which do "
                "not fit in one table. Use the same names, with a count of 0 where one is absent."
            )
    return {" ".join(map(str, _parameters(alloy).values())): alloy for alloy in listed}


def _parameters(alloy: Alloy) -> Row:
    arguments = alloy._arguments()
    size = "x".join(map(str, np.ravel(arguments["size"])))
    others = {
        name: arguments[name] for name in arguments.keys() - {"size", "rates", "counts", "lattice"}
    }
    return {
        "model": f"{type(alloy).__name__} {_as_text(others)}".strip(),
        "lattice": alloy.lattice.name,
        "size": size,
        **{f"count_{name}": count for name, count in alloy.counts.items()},
        **{f"rate_{name}": rate for name, rate in alloy.rates.items()},
    }


def _point_seed(seed: int, point: str) -> int:
    # 48 bits keep within the 15 digits that a spreadsheet saves.
    return int.from_bytes(hashlib.sha256(f"{seed} {point}".encode()).digest()[:6], "big")


def _settings(options: Mapping[str, Any]) -> str:
    """Write down the options that differ from their defaults."""
    parameters = inspect.signature(estimate).parameters
    for name in options.keys() - parameters.keys():
        raise TypeError(f"sweep() got an unexpected keyword argument {name!r}")
    changed = {
        name: value
        for name, value in options.items()
        if _as_text({name: value}) != _as_text({name: parameters[name].default})
    }
    return _as_text(changed) or "defaults"


def _as_text(options: Mapping[str, Any]) -> str:
    def text(value: Any) -> str:
        if callable(value):
            return getattr(value, "__qualname__", type(value).__qualname__)
        return str(np.asarray(value).tolist())

    return " ".join(f"{name}={text(options[name])}" for name in sorted(options))


def _saved_rows(path: FilePath | None) -> list[Row]:
    if path is None or not os.path.isfile(path) or not os.path.getsize(path):
        return []
    try:
        return read_sweep(path)
    except MarkovGraphError as error:
        raise MarkovGraphError(
            f"Cannot resume {path}, which is not a sweep's table. Name another file. {error}"
        ) from None


def _check_saved(
    row: Row,
    path: FilePath | None,
    names: list[str],
    seed: int,
    settings: str,
    seeded: Mapping[int, Alloy],
) -> None:
    if list(row) != names:
        differing = sorted(set(row) ^ set(names)) or "their order"
        problem = f"its columns differ from this sweep's in {differing}"
    elif row["seed"] != seed:
        problem = f"it was made with the seed {row['seed']}, not {seed}"
    elif row["settings"] != settings:
        problem = f"it was made with other settings: [{row['settings']}], not [{settings}]"
    elif row["point_seed"] not in seeded:
        problem = f"it was made with other settings: this sweep has no point {point_text(row)}"
    else:
        return
    raise MarkovGraphError(
        f"Cannot resume {path}: {problem}. Repeat the first run's settings, or name another file."
    )


def _estimate_in_time(
    alloy: Alloy, seed: int, deadline: float, options: Mapping[str, Any]
) -> Estimate | None:
    """Return a complete estimate, or None if it was cut short."""
    remaining = deadline - time.monotonic()
    if remaining <= 0:
        return None
    try:
        # The warnings are raised at the end, once saved, and with the name of their point.
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            result = estimate(alloy, rng=seed, time_limit=remaining, **options)
    except MarkovGraphError:
        if time.monotonic() < deadline:
            raise
        return None
    return result if result.complete else None


def _row(alloy: Alloy, result: Estimate, name: str) -> Row:
    coefficient, shares = result.coefficient(name), alloy.concentrations
    numbers = {
        "solute_fraction": sum(alloy.count_array[1:]) / alloy.count_array.sum(),
        "concentration": math.nan if "," in name else shares.get(name, 1.0),
        "value": coefficient.value,
        "error": coefficient.error,
    }
    for part in MEASUREMENTS:
        measurement = getattr(coefficient, part)
        numbers |= {part: measurement.value, f"{part}_error": measurement.error}
    return {
        **_parameters(alloy),
        **{key: float(x) if math.isfinite(x) else math.nan for key, x in numbers.items()},
        "coefficient": name,
        "method": result.method,
        "corrector": result.corrector or "",
        "trajectories": result.trajectories,
        "steps": result.steps,
        "draws": result.draws,
        "upper_bound": result.upper_bound,
        "warnings": " ".join(result.warnings),
        "version": __version__,
        "format": FORMAT,
    }
