"""Compute the mean first-passage time from one set of states to another, exactly.

The sets default to the file's own: from B to A. The walker starts in the sources with their
equilibrium (Boltzmann) weights. The chain need not be reversible or connected.

examples:
  markovgraph passage database/ --kT 0.2
  markovgraph passage network.json --sources 1 --targets 13 14 15 --variance --per-state
"""

import argparse
import math
from collections.abc import Mapping
from typing import Any

import markovgraph as mg
from markovgraph.cli.inputs import STATES_HELP, add_input, load, states
from markovgraph.cli.options import add_max_memory, given, whole
from markovgraph.cli.output import Report, table
from markovgraph.errors import MarkovGraphError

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
    add("--sources", "--from", nargs="+", metavar="STATE", help=f"{STATES_HELP} (default: B)")
    add("--targets", "--to", nargs="+", metavar="STATE", help="the same (default: A)")
    add("--variance", action="store_true", help="add the variance of the time")
    add(
        "--waits",
        choices=["exponential", "fixed"],
        help="the law of a wait, for the variance (default: fixed if there is a time step)",
    )
    add("--per-state", "--committor", action="store_true", help="list each time and committor")
    add("--flux", action="store_true", help="add the reactive flux, and the rates both ways")
    add("--relaxation", type=whole, metavar="N", help="add the N slowest relaxation times")
    add_max_memory(parser)
    add_input(parser)


def _end_sets(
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
    sources, targets = _end_sets(graph, arguments.sources, arguments.targets)
    network, limit = mg.Network.from_graph(graph, observable=False), given(arguments, "max_memory")
    times = mg.mean_first_passage_time(network, targets, **limit)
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
            columns["committor"] = mg.committor(network, sources, targets, **limit)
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
    return Report(data, lines, doubts)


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
        options = given(arguments, "waits", "max_memory")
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
    return "  ".join(f"{x:.13g}" for x in (value if isinstance(value, list) else [value]))
