"""Write a network in another format.

The suffix gives the format: .json, .graphml, .csv, .tsv, .txt, .npy, .npz or .mtx, and none for a
DISCOTRESS folder. JSON and GraphML are lossless; the others warn of what they leave out.

examples:
  markovgraph convert network.json edges.csv
  markovgraph convert counts.npy model.json --kind counts --time-step 10
  markovgraph convert database/ network.json --kT 0.5
"""

import argparse
from pathlib import Path
from typing import Any

import markovgraph as mg
from markovgraph.cli.inputs import add_input, load, size_of
from markovgraph.cli.options import add_output, output_path
from markovgraph.cli.output import Report, counted


def add_options(parser: argparse.ArgumentParser) -> None:
    """Describe the command's options."""
    add_input(parser)
    add_output(parser, "the file or folder to write")
    parser.add_argument("--to", metavar="FORMAT", help="its format, if the suffix does not say")


def run(arguments: argparse.Namespace) -> Report:
    """Read the network, and write it."""
    path = output_path(arguments, "network.json")
    options = {}
    if arguments.to == "pathsample":
        # The temperature is that of the database to write, and of one that is read.
        options["kT"] = arguments.kT
        if not _is_pathsample(arguments):
            arguments.kT = None
    graph = load(arguments)
    mg.write(graph, path, format=arguments.to, **options)
    return Report({**size_of(graph), "output": path}, [f"Wrote {size_text(graph)} to {path}."])


def size_text(graph: Any) -> str:
    """Write a graph's numbers of states and edges."""
    return f"{counted(len(graph), 'state')} and {counted(graph.number_of_edges(), 'edge')}"


def _is_pathsample(arguments: argparse.Namespace) -> bool:
    path = Path(arguments.file)
    return path.name in ("min.data", "ts.data") or (path / "min.data").exists()
