"""Estimate a diffusion matrix by sampling a network or a model, or from an event log.

FILE may also be the event log of another kMC program, in CSV, JSON Lines or .npy.

examples:
  markovgraph estimate network.json --precision 0.002 --seed 1
  markovgraph estimate events.csv --burn-in 1000
  markovgraph estimate --model random-alloy size=8 rates.A=1 rates.B=10 counts.B=20
"""

import argparse

import markovgraph as mg
from markovgraph.cli.inputs import READING, add_input, is_log, load, refuse_unused
from markovgraph.cli.options import add_plot, given, whole
from markovgraph.cli.output import Report
from markovgraph.cli.sampling import RUN_OPTIONS, add_run_options, estimate_report, sampled_report


def add_options(parser: argparse.ArgumentParser) -> None:
    """Describe the command's options."""
    add_run_options(parser)
    add_input(parser, models=True)
    add = parser.add_argument_group("event logs (--format events)").add_argument
    add("--burn-in", type=whole, metavar="N", help="leave out the first N steps of each run")
    add("--start", choices=["boltzmann", "jump-chain"], help="the law that each run starts from")
    add("--species", nargs="+", metavar="NAME", help="name the first axis of the displacement")
    add_plot(parser, "D against the lag")


def run(arguments: argparse.Namespace) -> Report:
    """Estimate from whichever kind of input was given."""
    if arguments.model is None and arguments.file is not None and is_log(arguments):
        # A log is read, not sampled; only the way it is cut into trajectories is left to choose.
        harmless = {"steps", "format", "seed", "workers", "progress"}
        unused = [name for name in (*RUN_OPTIONS, *READING) if name not in harmless]
        refuse_unused(arguments, unused, "an event log, whose steps are already made")
        options = given(
            arguments, "species", "observable", "steps", "burn_in", "start", "encoding", "decimal"
        )
        result = mg.estimate_from_events(arguments.file, **options)
        return estimate_report(result, arguments, f"Event log {arguments.file}", {})
    system = load(arguments)
    refuse_unused(arguments, ["burn_in", "start", "species"], "anything but an event log")
    return sampled_report(system, arguments, " ".join(arguments.model or [arguments.file]), {})
