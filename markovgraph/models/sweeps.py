"""Sweeps: the same run for many alloys or gases, saved point by point, and resumed after a kill."""

import contextlib
import hashlib
import math
import os
import time
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from markovgraph._parsing.text import FilePath
from markovgraph._support.summaries import Summary, Tabular
from markovgraph._support.types import Seed
from markovgraph._version import __version__
from markovgraph.errors import ConvergenceWarning, MarkovGraphError
from markovgraph.estimation.measurement import Measurement
from markovgraph.models.alloy.base import Alloy
from markovgraph.models.alloy.sweep_points import AlloyPoints
from markovgraph.models.gas.activation import activation_energy
from markovgraph.models.gas.lattice_gas import LatticeGas
from markovgraph.models.gas.sweep_points import GasPoints
from markovgraph.models.sweep_file import Row, read_sweep, write_sweep
from markovgraph.models.sweep_points import Points, as_text, label, point_text
from markovgraph.sampling.random.generator import seed_of


@dataclass(frozen=True)
class Sweep(Tabular):
    """The finished points of a sweep.

    Attributes
    ----------
    rows : tuple of dict
        One for each point and coefficient, with the columns of the CSV file.
    seed : int
        The `rng` that repeats the sweep.
    complete : bool
        False if Ctrl-C or the time limit ended it before the last point.
    """

    rows: tuple[Row, ...] = field(repr=False)
    seed: int
    complete: bool

    def _summary(self) -> Summary:
        """Show each result beside the settings that differ between the points."""
        names = list(self.rows[0]) if self.rows else []
        settings = ("size", "filling", "temperature", "count_", "rate_")
        varied = [
            x for x in names if x.startswith(settings) and len({str(r[x]) for r in self.rows}) > 1
        ]
        varied += [x for x in ("coefficient", "species", "value", "error", "unit") if x in names]
        notes = [f"Warning: {x}" for x in dict.fromkeys(row["warnings"] for row in self.rows) if x]
        notes += [] if self.complete else ["The sweep was stopped early."]
        found = [row for row in self.rows if not math.isnan(row["value"])]
        return Summary.of([{x: row[x] for x in varied} for row in found], notes)

    def activation_energy(
        self, coefficient: str = "conductivity", species: str | None = None, **where: Any
    ) -> Measurement:
        """Fit an Arrhenius law to a sweep of a gas over temperature.

        Parameters
        ----------
        coefficient : {"conductivity", "collective", "tracer", "chemical", "onsager"}
            For the conductivity, the law is that of σT.
        species : str, optional
            Needed if several are mobile.
        **where
            Columns that pick one line of a larger sweep, such as ``filling=0.5``.

        Returns
        -------
        Measurement
            In the gas's unit of energy. The error is that of the points, or that of their scatter
            about the line if it is larger, as it is when the plot is curved.
        """
        where |= {} if species is None else {"species": species}
        return activation_energy(self.rows, coefficient, where)


def sweep(
    alloys: Iterable[Alloy] | Iterable[LatticeGas],
    path: FilePath | None = None,
    *,
    rng: Seed = None,
    time_limit: float | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> Sweep:
    """Find the coefficients of many alloys or gases, and save each point as it finishes.

    Each point's seed comes from `rng` and the point alone. So a sweep that is stopped at any
    moment, and run again, skips the finished points and ends with the same numbers; and more
    points can be added later. A file made with other settings, or with points that are not among
    `alloys`, is refused and left as it is.

    Parameters
    ----------
    alloys : iterable of alloys, or of LatticeGas
        The points, all with the same names of species.
    path : path-like, optional
        The CSV file to write or resume, with a row for each point and coefficient.
    rng : int or numpy.random.Generator, optional
        The seed of the sweep. By default it is the file's, or else a fresh one.
    time_limit : float, optional
        Seconds for this whole call. A point that it cuts short is not kept.
    workers, executor
        As for `estimate`.
    progress : bool, optional
        Whether to show progress bars. By default they show on a terminal.
    **options
        Any other options of `estimate`, such as `precision`, or for gases those of
        `LatticeGas.transport`.

    Returns
    -------
    Sweep

    Examples
    --------
    >>> import markovgraph as mg
    >>> alloys = [mg.models.RandomAlloy(4, {"A": 1, "B": 4}, {"B": n}) for n in (2, 15)]
    >>> result = mg.models.sweep(alloys, precision=0.005, rng=1)
    >>> [round(row["value"], 2) for row in result.rows if row["coefficient"] == "B"]
    [0.15, 4.0]
    """
    from tqdm import tqdm

    models = list(alloys) if isinstance(alloys, Iterable) else [alloys]
    kind = _kind_of(models)
    settings, names = _settings(options, kind.defaults()), kind.columns(models[0])
    if time_limit is not None and not time_limit > 0:
        raise MarkovGraphError(
            f"time_limit is {time_limit!r}. Give a number of seconds above zero."
        )
    saved = _saved_rows(path)
    seed = saved[0]["seed"] if saved and rng is None else seed_of(rng)
    seeded = {_point_seed(seed, kind.identity(model)): model for model in models}
    found: dict[int, dict[tuple[str, str], Row]] = {}
    for row in saved:
        _check_saved(row, path, names, seed, settings, seeded)
        found.setdefault(row["point_seed"], {})[label(row)] = row
    finished = {
        key: [rows[name] for name in labels]
        for key, rows in found.items()
        if set(rows) >= set(labels := kind.labels(seeded[key]))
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
            if (fresh := _estimate_in_time(seeded[key], kind, key, deadline, options)) is None:
                break
            run = {"seed": seed, "point_seed": key, "settings": settings, "version": __version__}
            finished[key] = [{name: (row | run)[name] for name in names} for row in fresh]
            if path is not None:
                write_sweep(path, names, all_rows())
            bar.update()
    for rows in (finished[key] for key in seeded if key in finished):
        if rows[0]["warnings"]:
            message = f"At {point_text(rows[0])}: {rows[0]['warnings']}"
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return Sweep(all_rows(), seed, complete=len(finished) == len(seeded))


def _kind_of(models: list[Any]) -> Points:
    kind: Points
    if models and all(isinstance(model, Alloy) for model in models):
        kind = AlloyPoints()
    elif models and all(isinstance(model, LatticeGas) for model in models):
        kind = GasPoints()
    else:
        raise MarkovGraphError(
            "A sweep needs a list of alloys, such as [RandomAlloy(size=8)], or one of gases."
        )
    for model in models:
        if model.species != models[0].species:
            raise MarkovGraphError(
                f"The points have the species {models[0].species} and {model.species}, which do "
                "not fit in one table. Use the same names, with a count of 0 where one is absent."
            )
    return kind


def _point_seed(seed: int, point: str) -> int:
    # 48 bits keep within the 15 digits that a spreadsheet saves.
    return int.from_bytes(hashlib.sha256(f"{seed} {point}".encode()).digest()[:6], "big")


def _settings(options: Mapping[str, Any], defaults: Mapping[str, Any]) -> str:
    """Write down the options that differ from their defaults."""
    for name in options.keys() - defaults.keys():
        raise TypeError(f"sweep() got an unexpected keyword argument {name!r}")
    changed = {
        name: value
        for name, value in options.items()
        if as_text({name: value}) != as_text({name: defaults[name]})
    }
    return as_text(changed) or "defaults"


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
    seeded: Mapping[int, Any],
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
    model: Any, kind: Points, seed: int, deadline: float, options: Mapping[str, Any]
) -> list[Row] | None:
    """Return the rows of a point, or None if it was cut short."""
    remaining = deadline - time.monotonic()
    if remaining <= 0:
        return None
    try:
        # The warnings are raised at the end, once saved, and with the name of their point.
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            return kind.run(model, {"rng": seed, "time_limit": remaining, **options})
    except MarkovGraphError:
        if time.monotonic() < deadline:
            raise
        return None
