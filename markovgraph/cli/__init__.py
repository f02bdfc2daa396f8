"""The ``markovgraph`` command. It only parses and prints, and imports the library as it is used."""

import argparse
import contextlib
import os
import re
import sys
import warnings
from collections.abc import Sequence

from markovgraph._version import __version__
from markovgraph.cli import (
    alloy,
    compile,
    convert,
    diffusion,
    draw,
    estimate,
    gas,
    models,
    passage,
    reduce,
)
from markovgraph.cli.output import Report, note, show
from markovgraph.errors import MarkovGraphError

_COMMANDS = (alloy, gas, diffusion, estimate, passage, reduce, draw, convert, models, compile)
_REFUSED, _MISUSED, _INTERRUPTED, _BROKEN_PIPE = 1, 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with `argv`, by default the process's arguments, and return its status."""
    parser, arguments = build_parser(), argparse.Namespace()
    try:
        try:
            parser.parse_args(argv, arguments)
        finally:
            sys.stdout.flush()  # After --help, so that a closed pipe is met here.
        if "run" not in arguments:
            parser.print_help(sys.stderr)
            return _MISUSED
        return _run(arguments)
    except KeyboardInterrupt:
        note("interrupted")
        return _INTERRUPTED
    except BrokenPipeError:
        # Python flushes stdout again as it exits, and would complain of the same pipe.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except MarkovGraphError as error:
        note(f"error: {_with_flags(str(error), arguments)}")
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        note(f"error: {place}{error.strerror or error}.")
    except MemoryError:
        note("error: out of memory. Try a smaller system, or a lower limit on its size.")
    return _REFUSED


def build_parser() -> argparse.ArgumentParser:
    """Describe every command and its options."""
    parser = argparse.ArgumentParser(
        prog="markovgraph",
        description="Diffusion matrices, first passage and state elimination for Markov chains.",
        epilog="Start with 'markovgraph alloy'. Each command has its own --help.",
    )
    parser.add_argument("--version", action="version", version=f"markovgraph {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for module in _COMMANDS:
        description = str(module.__doc__)
        command = commands.add_parser(
            module.__name__.rpartition(".")[2],
            help=description.partition("\n")[0],
            description=description,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            # An abbreviation in a script would break when another option is added.
            allow_abbrev=False,
        )
        command.add_argument("--json", action="store_true", help="print JSON in place of a table")
        if module in (alloy, gas, diffusion, estimate):
            command.add_argument("-v", "--verbose", action="store_true", help="add how it was done")
        module.add_options(command)
        command.set_defaults(run=module.run, verbose=False)
    return parser


def _run(arguments: argparse.Namespace) -> int:
    def messages() -> list[str]:
        texts = [*(str(warning.message) for warning in caught), *report.warnings]
        return [_with_flags(text, arguments) for text in dict.fromkeys(texts)]

    report = Report({}, [])
    # What a plugin prints must not end up in the JSON.
    stream = sys.stderr if arguments.json else sys.stdout
    with warnings.catch_warnings(record=True) as caught, contextlib.redirect_stdout(stream):
        warnings.simplefilter("always", UserWarning)
        try:
            report = arguments.run(arguments)
        except BaseException:
            for message in messages():
                note(f"warning: {message}")
            raise
    show(report, messages(), as_json=arguments.json, verbose=arguments.verbose)
    # A figure comes last, so that a long run's numbers are not lost if it fails.
    if report.figure is not None:
        report.figure()
    return _INTERRUPTED if report.interrupted else 0


def _with_flags(message: str, arguments: argparse.Namespace) -> str:
    """Rewrite the library's advice, such as "give kT=", in terms of this command's options."""

    def flag(match: re.Match[str]) -> str:
        name = "seed" if match[1] == "rng" else match[1]
        if name not in arguments:
            return match[0]
        value = {None: "", "True": "", "None": " none"}.get(match[2], f" {match[2]}")
        return f"--{name.replace('_', '-')}{value}"

    def bare_flag(match: re.Match[str]) -> str:
        return f"--{match[0].replace('_', '-')}" if match[0] in arguments else match[0]

    largest = r"use G\.subgraph\(.*\), where G is (its graph|network\.to_graph\(\))"
    message = message.replace("drift_diffusion", "'markovgraph diffusion --driven'")
    message = re.sub(largest, "give --largest", message)
    message = re.sub(r"(?<=[ ])(max_[a-z]+|make_reversible)(?=[ ,;]|\.( |$))", bare_flag, message)
    message = re.sub(r"drop any edges of rate zero and (?=give --largest)", "", message)
    return re.sub(r"(?<![\w\[(/'\"=-])(\w+)=('[^']*'|\w+(?:\.\d+)?)?(?![^\[]*\])", flag, message)
