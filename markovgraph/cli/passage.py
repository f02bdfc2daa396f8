"""Compute the mean first-passage time from one set of states to another, exactly.

The sets default to the file's own: from B to A. The walker starts in the sources with their
equilibrium (Boltzmann) weights. The chain need not be reversible or connected.

examples:
  markovgraph passage database/ --kT 0.2
  markovgraph passage network.json --sources 1 --targets 13 14 15 --variance --per-state
  markovgraph passage network.json --pathways --times 1e10:1e20:x2 --plot law.png
"""

import argparse
import math
from collections.abc import Mapping
from typing import Any

import markovgraph as mg
from markovgraph.cli.inputs import STATES_HELP, add_input, load, states
from markovgraph.cli.options import add_max_memory, add_plot, figure, given, positive, whole
from markovgraph.cli.output import Report, table
from markovgraph.cli.ranges import RANGE_HELP, floats
from markovgraph.errors import MarkovGraphError

_LAW = ("times", "survival", "density")
_TITLES = {
    "time": "mean time",
    "variance": "variance",
    "flux": "reactive flux",
    "rate": "rate",
    "reverse_rate": "reverse rate",
    "relaxation_times": "relaxation times",
}


def add_options(parser: argparse.ArgumentParser) -> None:
    """Describe the command's options."""
    add = parser.add_argument
    add_path_options(parser, "list the strongest paths")
    add("--variance", action="store_true", help="add the variance of the time")
    add(
        "--waits",
        choices=["exponential", "fixed"],
        help="the law of a wait, for the variance (default: fixed if there is a time step)",
    )
    add("--per-state", "--committor", action="store_true", help="list each time and committor")
    add("--flux", action="store_true", help="add the reactive flux, and the rates both ways")
    add("--relaxation", type=whole, metavar="N", help="add the N slowest relaxation times")
    add(
        "--times", type=floats, metavar="LIST", help=f"add the survival and density at {RANGE_HELP}"
    )
    add_plot(parser, "the law of the time", examples="")
    add(
        "--method",
        choices=["auto", "direct", "iterative"],
        help="elimination or iteration, for the times and committors (default: auto, by the fill)",
    )
    add_max_memory(parser)
    add_input(parser)


def add_path_options(parser: argparse.ArgumentParser, action: str) -> None:
    """Add the two sets of a passage, and the choice of its paths."""
    add = parser.add_argument
    add("--sources", "--from", nargs="+", metavar="STATE", help=f"{STATES_HELP} (default: B)")
    add("--targets", "--to", nargs="+", metavar="STATE", help="the same (default: A)")
    add(
        "--pathways",
        "--paths",
        type=positive,
        nargs="?",
        const=0.9,
        metavar="FRACTION",
        help=f"{action}, which carry this part of the flux (default: 0.9)",
    )
    add("--max-paths", type=whole, metavar="N", help="but no more than N (default: 1000)")


def strongest_paths(
    network: Any, sources: list[Any], targets: list[Any], arguments: argparse.Namespace
) -> list[Any]:
    """Return the paths that ``--pathways`` asks for, within the sources' piece of the network."""
    from markovgraph.exact.crossing import piece_around, start_weights

    starts = list(start_weights(network, sources, targets, **given(arguments, "max_memory")))
    piece, options = piece_around(network, starts), given(arguments, "tolerance", "max_memory")
    if not (targets := [state for state in targets if state in piece]):
        raise MarkovGraphError("No path leads from the sources to the targets. Choose others.")
    options |= given(arguments, "max_paths")
    return mg.pathways(piece, starts, targets, arguments.pathways, **options)


def end_sets(
    graph: Any, sources: list[str] | None, targets: list[str] | None
) -> tuple[list[Any], list[Any]]:
    """Return the sources and the targets. What is not given is whichever of A and B is left."""
    own = {name: list(graph.graph.get(name) or ()) for name in "AB"}
    start, goal = (None if words is None else states(graph, words) for words in (sources, targets))
    if goal is None:
        goal = own["B" if start and set(start) <= set(own["A"]) else "A"]
    if not goal:
        raise MarkovGraphError("The file has no set A to arrive in. Name states with --targets.")
    if start is None:
        start = own["A" if set(goal) & set(own["B"]) else "B"]
        start = [] if set(start) & set(goal) else start
    return start, goal


def run(arguments: argparse.Namespace) -> Report:
    """Solve for the times, and for whatever else is asked. JSON holds each state's values."""
    from markovgraph.exact.crossing import mixture_mean, mixture_variance, start_weights
    from markovgraph.io.labels import state_text
    from markovgraph.network.wording import some

    graph = load(arguments)
    sources, targets = end_sets(graph, arguments.sources, arguments.targets)
    network, limit = mg.Network.from_graph(graph, observable=False), given(arguments, "max_memory")
    times = mg.mean_first_passage_time(network, targets, **limit, **given(arguments, "method"))
    variances, doubts = _variances(network, targets, arguments), []
    columns = {"time": times, "variance": variances, "committor": None}
    totals: dict[str, Any] = {"time": None, "variance": None}
    title = f"First passage to {some(targets, len(targets))}"
    weights: Mapping[Any, float] = {}
    if sources:
        title += f" from {some(sources, len(sources))}"
        weights = start_weights(network, sources, targets, **limit)
        totals["time"] = mixture_mean(weights, times)
        totals["variance"] = variances and mixture_variance(weights, times, variances)
        if arguments.per_state or arguments.json:
            columns["committor"] = mg.committor(
                network, sources, targets, **limit, **given(arguments, "method")
            )
        if totals["time"] == math.inf:
            doubts.append("The walker may never reach the targets, so the mean time is infinite.")
    totals |= _extras(network, list(weights), targets, arguments)

    lines = [title]
    if rows := [(_TITLES[key], _text(x)) for key, x in totals.items() if x is not None]:
        lines += ["", *table(rows)]
    if arguments.per_state or not sources:
        shown = {name: column for name, column in columns.items() if column is not None}
        body = ([state_text(state), *(x[state] for x in shown.values())] for state in times)
        lines += ["", *table([["state", *shown], *body])]
    keyed = {"times": times, "variances": variances, "committor": columns["committor"]}
    data = totals | {"sources": sources, "targets": targets}
    for name, values in (keyed | {"weights": weights} if arguments.json else {}).items():
        data[name] = values and {state_text(state): value for state, value in values.items()}
    if not sources and (arguments.pathways or arguments.times or arguments.plot):
        raise MarkovGraphError("The file has no set B to start from. Name states with --sources.")
    if arguments.pathways:
        data["pathways"], shown_paths = _paths(
            strongest_paths(network, list(weights), targets, arguments)
        )
        lines += ["", *shown_paths]
    plot = None
    if arguments.times or arguments.plot:
        law = _law(network, weights, targets, totals["time"], arguments)
        data["distribution"] = {name: getattr(law, name) for name in _LAW}
        plot = figure(arguments.plot, "first_passage", law)
        if arguments.times:
            lines += ["", *table([("time", *_LAW[1:]), *(list(row.values()) for row in law.rows)])]
    return Report(data, lines, doubts, figure=plot)


def _paths(paths: list[Any]) -> tuple[list[dict[str, Any]], list[str]]:
    """Return the paths for the JSON, and as a table."""
    from markovgraph.io.labels import state_text

    def text(states: Any) -> str:
        return " → ".join(map(state_text, states))

    rows = [(f"{path.share:.4g}", text(path.bottleneck), text(path.states)) for path in paths]
    return [vars(path) for path in paths], table([("share", "bottleneck", "path"), *rows])


def _law(
    network: Any, start: Any, targets: list[Any], mean: float, arguments: argparse.Namespace
) -> Any:
    """Solve at the times given or, for a figure, at those around the `mean`."""
    if not (arguments.times or mean < math.inf):
        raise MarkovGraphError("The mean time is infinite. Give the --times to plot.")
    times = arguments.times or [mean * 10 ** (power / 25) for power in range(-125, 51)]
    return mg.first_passage_distribution(
        network, start, targets, times, **given(arguments, "max_memory")
    )


def _variances(
    network: Any, targets: list[Any], arguments: argparse.Namespace
) -> Mapping[Any, float] | None:
    """JSON gets the variances where they can be had. Only a request for them can fail."""
    if not (arguments.variance or arguments.json):
        return None
    try:
        if arguments.waits is None and network.holding_time[network.has_own_time].any():
            raise MarkovGraphError(
                "The network has its own holding times, which give only the mean of each wait. "
                "For a variance, use the network before it was reduced, or give --waits."
            )
        options = given(arguments, "waits", "method", "max_memory")
        return mg.first_passage_variance(network, targets, **options)
    except MarkovGraphError:
        if arguments.variance:
            raise
        return None


def _extras(
    network: Any, sources: list[Any], targets: list[Any], arguments: argparse.Namespace
) -> dict[str, Any]:
    from markovgraph.exact.crossing import piece_around

    if not (arguments.flux or arguments.relaxation is not None):
        return {}
    found: dict[str, Any] = {}
    piece, limit = piece_around(network, sources or targets), given(arguments, "max_memory")
    if arguments.flux:
        flux = mg.reactive_flux(piece, sources, [s for s in targets if s in piece], **limit)
        found |= {"flux": flux.total, "rate": flux.rate, "reverse_rate": flux.reverse_rate}
    if arguments.relaxation is not None:
        options = limit | given(arguments, "tolerance")
        times = mg.relaxation_times(piece, arguments.relaxation, **options)
        found["relaxation_times"] = times.tolist()
    return found


def _text(value: float | list[float]) -> str:
    return "  ".join(f"{x:.10g}" for x in (value if isinstance(value, list) else [value]))
