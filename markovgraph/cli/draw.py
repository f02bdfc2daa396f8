"""Draw a network, as SVG, PNG, PDF or DOT.

States to --eliminate are marked as transient. With --slow-below, the physical, augmented and
reduced networks are drawn side by side. Of a large network, the strongest part is drawn.

examples:
  markovgraph draw network.json network.svg
  markovgraph draw database/ wells.png --kT 1 --colors committor
  markovgraph draw network.json steps.pdf --slow-below 10
  markovgraph draw network.json bottlenecks.svg --shares
  markovgraph draw database/ ways.png --kT 1 --metastable --pathways 0.5
  markovgraph draw database/ tree.png --kT 1 --metastable --disconnectivity
"""

import argparse
from typing import Any

import markovgraph as mg
from markovgraph.cli.inputs import add_input, load, refuse_unused, states
from markovgraph.cli.options import (
    add_output,
    figure,
    figure_path,
    given,
    number,
    output_path,
    positive,
    whole,
)
from markovgraph.cli.output import Report, counted
from markovgraph.cli.passage import add_path_options, end_sets, strongest_paths
from markovgraph.cli.reduce import add_reduction_options, slow_edges, transient_states, wells
from markovgraph.errors import MarkovGraphError

_HIGHLIGHTS = ("shares", "coefficient", "pathways", "sources", "targets")
_STYLE = ("labels", "sizes", "rate_labels", "min_rate", "depth", "max_states", "title", "legend")


def add_options(parser: argparse.ArgumentParser) -> None:
    """Describe the command's options."""
    switch: Any = argparse.BooleanOptionalAction
    add = parser.add_argument_group("the picture").add_argument
    add("--labels", nargs="?", const=True, metavar="NAME", help="name states, or show an attribute")
    add("--no-labels", action="store_false", dest="labels", default=None, help="name none")
    add(
        "--colors", metavar="NAME", help="a node attribute, equilibrium, committor (B to A) or none"
    )
    add("--sizes", metavar="NAME", help="a node attribute that sets their sizes")
    add("--rate-labels", action="store_true", help="write the rates on the lines")
    add("--min-rate", type=number, metavar="RATE", help="hide slower transitions")
    add("--around", metavar="STATE", help="draw the neighbourhood of this state")
    add("--depth", type=whole, metavar="N", help="and go N steps from it")
    add("--title", metavar="TEXT", help="a heading")
    add("--legend", action=switch, help="add the key (default: yes)")
    add("--dpi", type=positive, metavar="N", help="the resolution of a PNG (default: 200)")
    add(
        "--shares",
        "--sensitivity",
        action="store_true",
        default=None,
        help="show each line's control over D as its width",
    )
    add("--coefficient", metavar="NAME", help="over this one, such as B or A+B")
    add("--disconnectivity", action="store_true", help="draw the tree of minima and barriers")
    add_path_options(parser, "mark the strongest paths")
    add_reduction_options(parser)
    add_input(parser)
    add_output(parser, "the picture to write")


def run(arguments: argparse.Namespace) -> Report:
    """Draw the network, or its reduction."""
    path = output_path(arguments, "network.svg")
    graph = load(arguments)
    sets = wells(graph, arguments)
    if arguments.disconnectivity:
        return _tree(graph, sets, path, arguments)
    options = given(arguments, *_STYLE, "dpi") | _colors(graph, arguments.colors)
    if arguments.around is not None:
        options["around"], *others = states(graph, [arguments.around])
        if others:
            raise MarkovGraphError(f"--around takes one state, and {arguments.around} has several.")
    transient = transient_states(graph, arguments)
    if arguments.slow_below is None:
        options |= _highlights(graph, arguments)
        drawing = mg.draw(graph, path, transient=transient or (), sets=sets, **options)
    else:
        refuse_unused(arguments, _HIGHLIGHTS, "the three networks of a reduction")
        options |= {"transient": transient, "keep_flickers": arguments.keep_flickers}
        drawing = mg.draw_reduction(graph, slow_edges(arguments), path, **options)
    count = len(drawing.positions)
    return Report({"states": count, "output": path}, [f"Drew {counted(count, 'state')} in {path}."])


def _highlights(graph: Any, arguments: argparse.Namespace) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if arguments.shares:
        options = given(arguments, "coefficient", "observable", "tolerance")
        found["shares"] = mg.sensitivity(graph, **options)
    else:
        refuse_unused(arguments, ["coefficient"], "a drawing without --shares")
    if arguments.pathways:
        network = mg.Network.from_graph(graph, observable=False)
        ends = end_sets(graph, arguments.sources, arguments.targets)
        found["paths"] = strongest_paths(network, *ends, arguments)
    else:
        refuse_unused(arguments, ["sources", "targets"], "a drawing without --pathways")
    return found


def _tree(graph: Any, sets: Any, path: str, arguments: argparse.Namespace) -> Report:
    unused = [*_HIGHLIGHTS, "slow_below", "eliminate", "keep", "colors", "sizes", "around"]
    refuse_unused(arguments, unused, "a disconnectivity graph")
    try:
        target = figure_path(path)
    except argparse.ArgumentTypeError as error:
        raise MarkovGraphError(f"For a disconnectivity graph, {error}.") from None
    most = arguments.max_states or 300
    options = given(arguments, "kT", "tolerance")
    save = figure(target, "disconnectivity", graph, sets, most=most, **options)
    assert save is not None
    save()
    count = min(most, len(graph))
    return Report({"states": count, "output": path}, [f"Drew {counted(count, 'state')} in {path}."])


def _colors(graph: Any, name: str | None) -> dict[str, Any]:
    if name is None or any(name in data for data in graph.nodes.values()):
        return {"colors": name}
    if name == "committor":
        if not (graph.graph.get("A") and graph.graph.get("B")):
            raise MarkovGraphError("--colors committor needs a file with the sets A and B.")
        return {
            "colors": mg.committor(graph, graph.graph["B"], graph.graph["A"]),
            "color_label": name,
        }
    return {"colors": {"equilibrium": True, "none": False}.get(name, name)}
