"""What the commands that sample share: the options of a run, and its report."""

import argparse
import contextlib
import dataclasses
import itertools
import os
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import markovgraph as mg
from markovgraph._support.summaries import with_error
from markovgraph.cli.options import figure, given, positive, whole
from markovgraph.cli.output import Report, coefficient_lines, counted, note
from markovgraph.errors import MarkovGraphError

RUN_OPTIONS = (
    *("precision", "trajectories", "steps", "time_limit", "method", "corrector", "two_levels"),
    *("intra_only", "trap_limit", "seed", "workers", "scheduler", "progress"),
)
_CONNECT_SECONDS = 10


def add_run_options(parser: argparse.ArgumentParser, *, traps: bool = True) -> None:
    """Add the options of `estimate`, under its own names. Without `traps` there is only kMC."""
    switch: Any = argparse.BooleanOptionalAction
    add = parser.add_argument_group("how long to sample").add_argument
    add("--precision", type=positive, metavar="X", help="relative error to reach (default: 0.01)")
    add("--trajectories", type=whole, metavar="N", help="how many to run, in place of a precision")
    add("--steps", type=whole, metavar="L", help="their length (default: until the slope is level)")
    add("--time-limit", type=positive, metavar="SECONDS", help="stop then, with what is gathered")
    add = parser.add_argument_group("how to sample").add_argument
    add(
        "--corrector",
        type=str.lower,
        choices=["auto", "none"],
        help="auto (default) fits one where it pays; the paper has none",
    )
    if traps:
        add(
            "--method",
            type=str.lower,
            choices=["auto", "kmc", "kps"],
            help="kinetic Monte Carlo or kinetic path sampling (default: auto, the faster)",
        )
        add("--two-levels", action=switch, help="take the intra part from independent states")
        add("--intra-only", action="store_true", default=None, help="give only that upper bound")
        add("--trap-limit", type=whole, metavar="N", help="walk larger traps by plain kMC")
    add("--seed", "--rng", type=whole, metavar="N", help="repeats a run (default: a fresh one)")
    add = parser.add_argument_group("where to sample").add_argument
    add("--workers", type=whole, metavar="N", help="threads to use (default: all cores)")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler, or its scheduler file")
    add("--progress", action=switch, help="show a progress bar (default: on a terminal)")


@contextlib.contextmanager
def run_options(arguments: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """Yield the keywords for `estimate`, with a connection to the cluster if there is one."""
    options = given(arguments, *RUN_OPTIONS)
    options["rng"] = options.pop("seed", None)
    if options.get("corrector") == "none":
        options["corrector"] = None
    address = options.pop("scheduler", None)
    with contextlib.nullcontext() if address is None else _connect(address) as client:
        yield options | {"executor": client}


def sampled_report(
    system: Any, arguments: argparse.Namespace, title: str, data: Mapping[str, Any], **wording: str
) -> Report:
    """Estimate the diffusion matrix of a system, and report it."""
    with run_options(arguments) as options:
        start = time.monotonic()
        result = mg.estimate(system, **options, **given(arguments, "observable", "tolerance"))
    timed_out = time.monotonic() - start >= (arguments.time_limit or float("inf"))
    report = estimate_report(result, arguments, title, data, **wording)
    return dataclasses.replace(report, interrupted=not (result.complete or timed_out))


def estimate_report(
    result: "mg.Estimate",
    arguments: argparse.Namespace,
    title: str,
    data: Mapping[str, Any],
    **wording: str,
) -> Report:
    """Lay out an estimate. `data` describes the system for the JSON, and `wording` its unit."""
    from markovgraph._support.coefficients import coefficient_keys

    matrix = []
    if result.species is None and len(result.matrix) > 1:
        matrix = [
            list(map(with_error, *row)) for row in zip(result.matrix, result.error, strict=True)
        ]
    lines = [*coefficient_lines(title, result._summary(**wording), matrix), *run_marks(result)]
    coefficients, gains = {}, []
    for name, key in coefficient_keys(result.species).items():
        found, parts = result.coefficient(key), result.parts(key)
        own = parts and {part: _measured(x) for part, x in parts._asdict().items()}
        coefficients[name] = _measured(found) | {"parts": own}
        gains.append(f"{found.variance_reduction:.3g}" + (f" for {name}" if key else ""))
    details = run_description(result)
    if not result.upper_bound:
        details.append(f"Conditioning divided the variance by η = {', '.join(gains)}.")
    fields = ["matrix", "error", "seed", "method", "corrector", "trajectories", "steps", "draws"]
    fields += ["complete", "upper_bound", "species", "shape", "choices"]
    summary = {
        "coefficients": coefficients,
        **{name: getattr(result, name) for name in fields},
        "mean_holding_time": _measured(result.mean_holding_time),
        **data,
    }
    plot = figure(arguments.plot, "curve", result, arguments.coefficient)
    return Report(summary, lines, result.warnings, figure=plot, details=details)


def sweep_report(
    models: list[Any],
    arguments: argparse.Namespace,
    tabulate: Callable[[list[list[dict[str, Any]]]], list[str]],
    plot: Callable[[argparse.Namespace, Any], Callable[[], None] | None],
    **own: Any,
) -> Report:
    """Run a sweep, and report it with a command's own table of points and figure of rows."""
    with run_options(arguments) as options:
        start = time.monotonic()
        result = mg.models.sweep(models, arguments.output, **options, **own)
    timed_out = time.monotonic() - start >= (arguments.time_limit or float("inf"))
    points = [
        list(rows) for _, rows in itertools.groupby(result.rows, lambda row: row["point_seed"])
    ]
    lines = [*tabulate(points), ""] if points else []
    saved = "" if arguments.output is None else f", saved in {arguments.output}"
    lines.append(f"{counted(len(points), 'point')}, seed {result.seed}{saved}.")
    if options.get("intra_only"):
        lines.append("UPPER BOUNDS: these are the intra parts alone, and D is lower.")
    if not result.complete:
        advice = "Run it again to resume." if saved else "With --output it could be resumed."
        lines.append(f"INCOMPLETE: the sweep was stopped early. {advice}")
    data = {"rows": result.rows, "seed": result.seed, "complete": result.complete}
    saving = plot(arguments, result.rows) if points else None
    return Report(data, lines, interrupted=not (result.complete or timed_out), figure=saving)


def _measured(record: Any) -> dict[str, Any]:
    """Spell out a `Measurement`, or a `Coefficient` with those that it holds."""
    parts = vars(record) if dataclasses.is_dataclass(record) else {}
    nested = {name: _measured(part) for name, part in parts.items() if hasattr(part, "error")}
    return {"value": record.value, "error": record.error, **nested}


def run_marks(result: "mg.Estimate") -> list[str]:
    """Say what every reader of an estimate must know: how to repeat it, and what it is not."""
    repeats = "repeats this run" if result.complete else "starts alike, but may stop elsewhere"
    lines = [] if result.seed is None else [f"--seed {result.seed} {repeats}."]
    if result.upper_bound:
        lines.append("UPPER BOUND: this is the intra part alone, and D is lower.")
    if not result.complete:
        lines.append("INCOMPLETE: the run was stopped early.")
    return lines


def run_description(result: "mg.Estimate") -> list[str]:
    """Say how an estimate was made."""
    method = {"kmc": "Kinetic Monte Carlo", "kps": "Kinetic path sampling"}[result.method]
    effort = f"{counted(result.trajectories, 'trajectory', 'trajectories')} of "
    effort += counted(result.steps, "step")
    if result.draws:
        draws = f"{counted(result.draws, 'group')} of equilibrium states"
        effort = draws if result.upper_bound else f"{effort}, and {draws}"
    lines = [f"{method}: {effort}."]
    if result.corrector:
        lines.append(f"Corrector, which lowers the noise and leaves D alone: {result.corrector}.")
    return lines + [
        f"{key.replace('_', ' ').capitalize()}: {x}." for key, x in result.choices.items()
    ]


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise MarkovGraphError(
            "--scheduler needs Dask. Install it with: pip install 'dask[distributed]'"
        ) from None
    place = {"scheduler_file" if os.path.isfile(address) else "address": address}
    try:
        if not address:
            raise ValueError("the address is empty")
        client = Client(**place, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise MarkovGraphError(
            f"Cannot reach a Dask scheduler at {address!r}: {error}. Check that it runs, and give "
            "its address as it prints it, such as tcp://HOST:8786."
        ) from None
    if not client.nthreads():
        note(f"waiting for workers to join {address}")
    return client
