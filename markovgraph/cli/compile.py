"""Compile the library ahead of its first use, as for a container or a cluster.

It runs a tiny job of each kind, and the code that they need is cached for all later runs. With no
arguments it compiles every part, which takes a few minutes.

examples:
  markovgraph compile
  markovgraph compile networks gas
  markovgraph compile alloy --lattices fcc bcc --species 2 3 5
"""

import argparse
import time

from markovgraph.cli.options import whole
from markovgraph.cli.output import Report, note
from markovgraph.errors import MarkovGraphError

_PARTS = ("networks", "sampling", "gas", "alloy")
_LATTICES = ("square", "triangular", "honeycomb", "sc", "bcc", "fcc", "hcp", "diamond")


def add_options(parser: argparse.ArgumentParser) -> None:
    """Describe the command's options."""
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(_PARTS)}")
    add = parser.add_argument_group(
        "the random alloy, which has code for each of these"
    ).add_argument
    add("--lattices", nargs="+", choices=_LATTICES, metavar="NAME", help="(default: all eight)")
    add("--species", nargs="+", type=whole, metavar="N", help="how many there are (default: 2 3)")


def run(arguments: argparse.Namespace) -> Report:
    """Run the jobs of each part, and say where their code is kept."""
    from markovgraph.cli import compile_jobs as jobs

    if unknown := [part for part in arguments.parts if part not in _PARTS]:
        raise MarkovGraphError(f"There is no part {unknown[0]!r}. Give any of {', '.join(_PARTS)}.")
    if (folder := jobs.cache_folder()) is None:
        raise MarkovGraphError(
            "Compiled code cannot be kept here. Set NUMBA_CACHE_DIR to a writable folder."
        )
    options = {"alloy": (arguments.lattices or _LATTICES, arguments.species or (2, 3))}
    seconds = {}
    for part in dict.fromkeys(arguments.parts or _PARTS):
        note(f"preparing {part}")
        began = time.monotonic()
        with jobs.trial_runs():
            getattr(jobs, part)(*options.get(part, ()))
        seconds[part] = time.monotonic() - began
    line = f"Ready after {sum(seconds.values()):.0f} s. The compiled code is kept under {folder}."
    return Report({"seconds": seconds, "cache": folder}, [line])
