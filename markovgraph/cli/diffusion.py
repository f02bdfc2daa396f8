"""Compute the diffusion matrix of a reversible network or a small model, exactly.

examples:
  markovgraph diffusion network.json --json
  markovgraph diffusion network.json --sensitivity --frequencies 1e-3:1e6:x10 --plot spectrum.png
  markovgraph diffusion motor.json --driven
  markovgraph diffusion --model random-alloy size=4 rates.A=1 rates.B=100 counts.B=2
"""

import argparse

import markovgraph as mg
from markovgraph.cli.inputs import add_input, load
from markovgraph.cli.options import add_max_memory, add_plot, figure, given
from markovgraph.cli.output import Report, coefficient_lines, counted
from markovgraph.cli.transport import add_questions, driven_report, with_answers

_PARTS = ("matrix", "uncorrelated", "intra", "extra")


def add_options(parser: argparse.ArgumentParser) -> None:
    """Describe the command's options."""
    parser.add_argument(
        "--method",
        choices=["auto", "direct", "iterative"],
        help="elimination or conjugate gradients (default: auto, by the expected fill)",
    )
    add_max_memory(parser)
    add_plot(parser, "the exact D against the lag, or against --times or --frequencies")
    add_questions(parser)
    add_input(parser, models=True)


def run(arguments: argparse.Namespace) -> Report:
    """Solve, and report the matrix and its parts."""
    from markovgraph.network.network import as_network

    options = given(arguments, "observable", "max_states")
    system = load(arguments)
    network = as_network(system, need_observable=True, **options)
    if arguments.driven:
        return driven_report(network, arguments)
    result = mg.diffusion(network, **given(arguments, "method", "tolerance", "max_memory"))
    parts = {part: getattr(result, part) for part in _PARTS}
    coefficients = {row.pop("coefficient"): row for row in map(dict, result.rows)}
    title = f"{' '.join(arguments.model or [arguments.file])}: {counted(len(network), 'state')}."
    matrix = []
    if result.species is None and len(result.matrix) > 1:
        matrix = (result.matrix * (abs(result.matrix) > result.error)).tolist()
    lines = coefficient_lines(title, result._summary(), matrix)
    details = [
        f"Solved by the {result.method} method, to within {result.error.max():.1g}.",
        f"A step takes {result.mean_holding_time:.10g} on average.",
    ]
    fields = ("error", "mean_holding_time", "method", "species", "shape")
    data = parts | {name: getattr(result, name) for name in fields}
    data |= {"coefficients": coefficients, "states": len(network)}
    plot = figure(arguments.plot, "curve", None, arguments.coefficient, exact=network)
    report = Report(data, lines, figure=plot, details=details)
    return with_answers(report, system, network, arguments)
