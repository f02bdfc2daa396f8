"""Eliminate states from a network, keeping its times and its transport.

Name the states to --eliminate, or those to --keep. With --slow-below, saddles are first put on the
slow transitions, and by default every other state then goes, which gives the chain of kinetic path
sampling. With none of these, the file's sets A and B are kept. With --metastable, each well
becomes one state.

examples:
  markovgraph reduce network.json reduced.json --eliminate 3 4 5
  markovgraph reduce network.json reduced.json --slow-below 10
  markovgraph reduce database/ reduced.json --kT 0.5 --keep A B --largest
  markovgraph reduce database/ wells.json --kT 0.5 --metastable
"""

import argparse
from collections.abc import Callable
from typing import Any

import markovgraph as mg
from markovgraph.cli.convert import size_text
from markovgraph.cli.inputs import STATES_HELP, add_input, load, refuse_unused, size_of, states
from markovgraph.cli.options import add_max_memory, add_output, given, output_path, positive, whole
from markovgraph.cli.output import Report, table
from markovgraph.errors import MarkovGraphError


def add_options(parser: argparse.ArgumentParser) -> None:
    """Describe the command's options."""
    add_reduction_options(parser)
    add_max_memory(parser)
    add_input(parser)
    add_output(parser, "the file to write; .json and .graphml keep everything")


def add_reduction_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that choose the saddles and the transient states."""
    group = parser.add_argument_group("the reduction")
    add = group.add_mutually_exclusive_group().add_argument
    add("--eliminate", "--transient", nargs="+", metavar="STATE", help=STATES_HELP)
    add("--keep", nargs="+", metavar="STATE", help="or the states that are not eliminated")
    add(
        "--metastable",
        "--wells",
        type=whole,
        nargs="?",
        const=False,
        metavar="N",
        help="or find N metastable sets (default: by the gap in the relaxation times)",
    )
    add = group.add_argument
    add("--slow-below", type=positive, metavar="RATE", help="put saddles where a rate is lower")
    add("--keep-flickers", action="store_true", help="keep returns to the same state, as loops")


def transient_states(graph: Any, arguments: argparse.Namespace) -> list[Any] | None:
    """Return the states that ``--eliminate`` or ``--keep`` choose, or None with neither."""
    if arguments.keep is None:
        return None if arguments.eliminate is None else states(graph, arguments.eliminate)
    kept = set(states(graph, arguments.keep))
    return [state for state in graph if state not in kept]


def wells(graph: Any, arguments: argparse.Namespace) -> list[set[Any]] | None:
    """Return the sets that ``--metastable`` asks for, if it does."""
    if (count := arguments.metastable) is None:
        return None
    refuse_unused(arguments, ["slow_below"], "metastable sets")
    options = given(arguments, "tolerance", "max_memory")
    return mg.metastable_sets(graph, None if count is False else count, **options)


def slow_edges(arguments: argparse.Namespace) -> Callable[[Any, Any, Any], bool]:
    """Return the predicate of ``--slow-below``."""
    return lambda source, target, data: bool(data["rate"] < arguments.slow_below)


def run(arguments: argparse.Namespace) -> Report:
    """Reduce the network, and write it."""
    path = output_path(arguments, "reduced.json")
    graph = augmented = load(arguments)
    if sets := wells(graph, arguments):
        return _coarse_grained(graph, sets, path, arguments)
    transient = transient_states(graph, arguments)
    options = given(arguments, "observable")
    if arguments.slow_below is not None:
        augmented = mg.insert_saddles(graph, slow_edges(arguments), **options)
        transient = list(graph) if transient is None else transient
    elif transient is None:
        kept = {state for name in "AB" for state in graph.graph.get(name, ())}
        if not kept:
            raise MarkovGraphError("Say what goes: give --eliminate, --keep or --slow-below.")
        transient = [state for state in graph if state not in kept]
    options |= given(arguments, "tolerance", "max_memory")
    reduced = mg.eliminate(augmented, transient, keep_flickers=arguments.keep_flickers, **options)
    mg.write(reduced, path)
    data = {**size_of(reduced), "before": size_of(graph), "output": path}
    return Report(data, [f"Reduced {size_text(graph)} to {size_text(reduced)}, in {path}."])


def _coarse_grained(
    graph: Any, sets: list[set[Any]], path: str, arguments: argparse.Namespace
) -> Report:
    from markovgraph.io.labels import state_text

    coarse = mg.coarse_grain(
        graph, sets, **given(arguments, "observable", "tolerance", "max_memory")
    )
    mg.write(coarse, path)
    nodes = [dict(coarse.nodes[name]) for name in coarse]
    rows = [
        (name, len(node["members"]), f"{node['probability']:.6g}", state_text(node["core"]))
        for name, node in enumerate(nodes)
    ]
    lines = [f"Coarse-grained {size_text(graph)} to {size_text(coarse)}, in {path}.", ""]
    lines += table([("set", "states", "probability", "likeliest state"), *rows])
    return Report(
        {**size_of(coarse), "before": size_of(graph), "output": path, "sets": nodes}, lines
    )
