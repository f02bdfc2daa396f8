"""What the ``diffusion`` command adds on request: shares, times and frequencies, or a drive."""

import argparse
import dataclasses
from typing import Any

import markovgraph as mg
from markovgraph.cli.inputs import refuse_unused
from markovgraph.cli.options import figure, given, number, whole
from markovgraph.cli.output import Report, counted, table
from markovgraph.cli.ranges import RANGE_HELP, floats
from markovgraph.errors import MarkovGraphError


def add_questions(parser: argparse.ArgumentParser) -> None:
    """Add the options that ask for more than D."""
    add = parser.add_argument_group("more than D").add_argument
    add(
        "--sensitivity",
        "--shares",
        type=whole,
        nargs="?",
        const=10,
        metavar="N",
        help="list the N transitions and states that control --coefficient most (default: 10)",
    )
    add(
        "--direction", type=number, nargs="+", metavar="X", help="their control along one direction"
    )
    add(
        "--times", type=floats, metavar="LIST", help=f"the mean square displacement at {RANGE_HELP}"
    )
    add("--frequencies", type=floats, metavar="LIST", help="D at these angular frequencies")
    add(
        "--driven", action="store_true", help="the velocity and D of a chain that is not reversible"
    )


def with_answers(
    report: Report, system: Any, network: Any, arguments: argparse.Namespace
) -> Report:
    """Add what `add_questions` asks to the report on D. The figure is then of that."""
    data, lines, plot = dict(report.data), list(report.lines), report.figure
    options, name = given(arguments, "tolerance", "max_memory"), arguments.coefficient
    if arguments.sensitivity is None:
        refuse_unused(arguments, ["direction"], "D itself. Give it with --sensitivity")
    else:
        choices = given(arguments, "direction", "method", "observable", "max_states")
        found = mg.sensitivity(system, name, **options, **choices)
        data["sensitivity"], shown = _shares(found, arguments.sensitivity)
        lines += shown
    if arguments.plot and arguments.times and arguments.frequencies:
        raise MarkovGraphError("--plot shows one figure. Give it --times or --frequencies.")
    if times := arguments.times:
        squares = mg.mean_square_displacement(network, times, **options)
        data |= {"times": times, "mean_square_displacement": squares}
        rows = zip(times, _coefficients(network, name, squares), strict=True)
        lines += ["", *table([("time", "mean square displacement, per direction"), *rows])]
        plot = figure(arguments.plot, "mean_square_displacement", network, times, name, **options)
    if omega := arguments.frequencies:
        spectrum = mg.diffusion_spectrum(network, omega, **options)
        data |= {"frequencies": omega, "spectrum": {"real": spectrum.real, "imag": spectrum.imag}}
        parts = (_coefficients(network, name, part) for part in (spectrum.real, spectrum.imag))
        lines += ["", *table([("frequency", "Re D", "Im D"), *zip(omega, *parts, strict=True)])]
        plot = figure(arguments.plot, "diffusion_spectrum", network, omega, name, **options)
    return dataclasses.replace(report, data=data, lines=lines, figure=plot)


def driven_report(network: Any, arguments: argparse.Namespace) -> Report:
    """Report the velocity and D of any chain."""
    unused = ["sensitivity", "direction", "times", "frequencies", "plot", "method"]
    refuse_unused(arguments, unused, "a driven chain")
    result = mg.drift_diffusion(network, **given(arguments, "max_memory"))
    value = result.coefficient(arguments.coefficient)
    source = " ".join(arguments.model or [arguments.file])
    lines = [f"{source}: {counted(len(network), 'state')}.", ""]
    velocity = table([result.velocity.tolist()])[0]
    lines += table([("velocity", velocity), ("D", value)])
    if len(result.matrix) > 1:
        lines += ["", "matrix", *table(result.matrix.tolist())]
    return Report(dataclasses.asdict(result) | {"value": value, "states": len(network)}, lines)


def _coefficients(network: Any, name: str | None, matrices: Any) -> list[float]:
    from markovgraph._support.coefficients import coefficient_weights

    weights = coefficient_weights(network.shape, network.species, name)
    return [float((weights * matrix).sum()) for matrix in matrices]


def _shares(found: Any, count: int) -> tuple[dict[str, Any], list[str]]:
    """Return all the shares for the JSON, and tables of the `count` largest."""
    from markovgraph.io.labels import state_text

    def pairs(shares: Any) -> list[dict[str, Any]]:
        names = (map(state_text, key) for key in shares)
        rows = (dict(zip(("source", "target", "key"), name, strict=False)) for name in names)
        return [row | {"share": share} for row, share in zip(rows, shares.values(), strict=True)]

    states = sorted(((state_text(s), x) for s, x in found.states.items()), key=lambda row: -row[1])
    data = {"transitions": pairs(found.transitions), "kinds": pairs(found.kinds)}
    tables = {
        title: [(f"{row['source']} - {row['target']}", row["share"]) for row in data[key]]
        for title, key in [("transition", "transitions"), ("kind of jump", "kinds")]
    }
    lines = []
    for title, rows in (tables | {"state": states}).items():
        shown = [(name, f"{share:.4g}") for name, share in rows[:count]]
        lines += ["", *table([(title, "share of control"), *shown])] * bool(shown)
    if found.activation_energy is not None:
        lines += ["", f"Activation energy {found.activation_energy:.6g}."]
    totals = {"value": found.value, "activation_energy": found.activation_energy}
    return data | totals | {"states": dict(states)}, lines
