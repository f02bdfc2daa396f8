"""Find the conductivity and the diffusion coefficients of a lattice gas, or sweep over many.

Give a lattice or a CIF file, and a TOML file of energies in eV. Its keys are the options of
LatticeGas, and for a CIF file also select, cutoff and merge:

  barrier = 0.3
  attempt_frequency = 1e13
  pair_energies = { Li-Li = [0.05, 0.01] }
  charges = { Li = 1 }

With no arguments this is an example: sites 3 Å apart, half filled with Li, at 600 K. A temperature,
a filling or a size may be a list (300,400) or a range with its ends (300:900:100). Every
combination is then run, and --output saves and resumes them.

examples:
  markovgraph gas garnet.cif garnet.toml --cutoff 2.5 --temperature 300
  markovgraph gas fcc ions.toml --spacing 2.9 --filling 0.7 --temperature 500 --tensors
  markovgraph gas --temperature 500:900:100 --output sweep.csv --plot sweep.png
"""

import argparse
import dataclasses
import itertools
import math
import os
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from markovgraph.cli import ranges
from markovgraph.cli.inputs import refuse_unused
from markovgraph.cli.options import add_max_memory, add_plot, figure, given, number, panels, whole
from markovgraph.cli.output import Report, table
from markovgraph.cli.sampling import (
    RUN_OPTIONS,
    add_run_options,
    run_description,
    run_marks,
    run_options,
    sweep_report,
)
from markovgraph.errors import MarkovGraphError

Row = Mapping[str, Any]


def add_options(parser: argparse.ArgumentParser) -> None:
    """Describe the command's options."""
    lattices = "square, triangular, honeycomb, sc (default), bcc, fcc, hcp or diamond"
    add = parser.add_argument
    add(
        "structure", nargs="?", default="sc", metavar="STRUCTURE", help=f"a CIF file, or {lattices}"
    )
    add("settings", nargs="?", metavar="TOML", help="the energies, and any other settings")
    add = parser.add_argument_group("the gas, in place of the file's settings").add_argument
    add("--temperature", "-T", type=_floats, nargs="+", metavar="T", help="in kelvin")
    add(
        "--size",
        type=ranges.sizes,
        nargs="+",
        metavar="N",
        help="cells along each axis, or 4x4x2 for unequal ones (default: about 500 sites)",
    )
    add(
        "--filling",
        type=_by_species(float),
        nargs="+",
        metavar="[NAME=]X",
        help="the fraction of the sites that a species holds (default: the CIF's occupancies)",
    )
    add(
        "--counts",
        type=_by_species(lambda value: whole(str(value))),
        nargs="+",
        metavar="[NAME=]N",
        help="the particles of each species in the whole cell",
    )
    add("--barrier", type=number, metavar="EV", help="one barrier for every jump")
    add("--spacing", type=number, metavar="Å", help="the neighbour distance of a lattice")
    add("--select", nargs="+", metavar="ELEMENT", help="the elements of a CIF file that hop")
    add("--cutoff", type=number, metavar="Å", help="the longest jump between their sites")
    add = parser.add_argument_group("the results").add_argument
    add("--tensors", action="store_true", help="also print every Cartesian component")
    add(
        "--tracers",
        action=argparse.BooleanOptionalAction,
        help="follow single particles, for the tracer D and the Haven ratio (default: yes)",
    )
    add("--exact", action="store_true", default=None, help="solve a small cell, with no sampling")
    add("--max-states", type=whole, metavar="N", help="the most configurations to solve")
    add_max_memory(parser)
    add_run_options(parser, traps=False)
    parser.add_argument("-o", "--output", metavar="CSV", help="the table to write, or to resume")
    add_plot(parser, "a sweep's figures, or one configuration", "conductivity or haven_ratio")


def run(arguments: argparse.Namespace) -> Report:
    """Run one gas, or a sweep."""
    from markovgraph.cli.gas_settings import build_gases
    from markovgraph.models.gas.quantities import TITLES

    if arguments.coefficient not in (None, *TITLES):
        raise MarkovGraphError(f"--coefficient must be one of {', '.join(TITLES)}.")
    if arguments.exact:
        refuse_unused(arguments, set(RUN_OPTIONS) - {"precision", "seed"}, "an exact solve")
    else:
        refuse_unused(arguments, ["max_states", "max_memory"], "sampling. Give --exact as well")
    gases = build_gases(arguments)
    own = given(arguments, "exact", "tracers", "max_states", "max_memory")
    if len(gases) > 1 or arguments.output is not None:
        report = sweep_report(gases, arguments, _sweep_lines, _sweep_figure, **own)
        return dataclasses.replace(report, lines=[*_remarks(gases[0]), "", *report.lines])
    with run_options(arguments) as options:
        start = time.monotonic()
        if arguments.exact:
            del options["executor"]
        found = gases[0].transport(**own, **options)
    timed_out = time.monotonic() - start >= (arguments.time_limit or math.inf)
    return _report(gases[0], found, arguments, interrupted=not (found.complete or timed_out))


def _report(gas: Any, found: Any, arguments: argparse.Namespace, *, interrupted: bool) -> Report:
    from markovgraph.models.gas.quantities import TENSORS, title, value_text

    rows = [dict(row) for row in found.rows]
    cells = [
        (title(r["quantity"], r["species"]), value_text(r["value"], r["error"]), r["unit"])
        for r in rows
    ]
    lines = [*_introduction(gas, arguments.structure), "", *table(cells), ""]
    for row in (row for row in rows if row["quantity"] in TENSORS):
        species = filter(None, row["species"].split(","))
        value, error = found.tensor(row["quantity"], *species, unit=row["unit"] or None)
        row |= {"tensor": value, "tensor_error": error}
        if arguments.tensors:
            entries = [list(map(value_text, *pair)) for pair in zip(value, error, strict=True)]
            lines += [f"{title(row['quantity'], row['species'])} {row['unit']}".strip()]
            lines += [*table(entries), ""]
    sampled = found.estimate
    lines += (
        ["Each ± is one standard error.", *run_marks(sampled)] if sampled else ["Solved exactly."]
    )
    data = {
        name: getattr(gas, name) for name in ("size", "sites", "counts", "temperature", "charges")
    }
    data |= {"results": rows, "exact": sampled is None, "complete": found.complete}
    data |= {
        name: getattr(sampled, name, None)
        for name in ("seed", "corrector", "trajectories", "steps")
    }
    plot = figure(arguments.plot, "configuration", gas, rng=data["seed"] or 0)
    details = run_description(sampled) if sampled else []
    return Report(data, lines, found.warnings, interrupted, plot, details)


def _introduction(gas: Any, structure: str) -> list[str]:
    """Say what was run."""
    species = ", ".join(f"{count:,} {name}" for name, count in gas.counts.items())
    size = "x".join(map(str, gas.size))
    cell = f"{gas.sites:,} sites ({size} cells of {os.path.basename(structure)})"
    hot = "" if gas.temperature is None else f", at temperature {gas.temperature:g}"
    hot = f", at {gas.temperature:g} K" if hot and gas._scales.physical else hot
    return [f"{species} on {cell}{hot}.", *_remarks(gas)]


def _remarks(gas: Any) -> list[str]:
    """Say what sets the scale of the results, since it may be a default."""
    lines = []
    if gas.length_unit is None:
        lines.append(
            "D is in neighbour distances squared times the rates' unit. --spacing gives cm²/s."
        )
    elif isinstance(gas.attempt_frequency, int | float):
        lines.append(f"The attempt frequency is {gas.attempt_frequency:g} per second.")
    if not gas.charges:
        example = ", ".join(f"{gas.species[x]} = 1" for x in gas._kinetics.composition.carriers)
        lines.append(f"For the conductivity, put charges = {{ {example} }} in the TOML file.")
    if (ways := gas.crystal.dimensionality) < gas.shape[1]:
        lines.append(
            f"The jumps connect the sites in {ways}D only. --tensors shows the directions."
        )
    return lines


def _sweep_lines(points: Sequence[Sequence[Row]]) -> list[str]:
    from markovgraph.models.gas.activation import fit_law, lines
    from markovgraph.models.gas.quantities import title, value_text

    shown = ("conductivity", "collective", "tracer", "haven_ratio")
    rows = [r for point in points for r in point if r["coefficient"] in shown and r["error"] >= 0]
    units = {(row["coefficient"], row["species"]): row["unit"] for row in rows}
    settings = ["size", "filling", "temperature"]
    body = [[*settings, *itertools.starmap(title, units), ""], ["", "", "", *units.values(), ""]]
    for point in points:
        own = {(r["coefficient"], r["species"]): value_text(r["value"], r["error"]) for r in point}
        first = point[0]
        where = [first["size"], f"{first['filling']:.3g}", f"{first['temperature']:g}"]
        body.append(
            [*where, *(own.get(key, "") for key in units), "(warning)" * bool(first["warnings"])]
        )
    energies = []
    for line in lines((row for row in rows if row["coefficient"] != "haven_ratio"), "temperature"):
        if law := fit_law(line):
            first = line[0]
            name = title(first["coefficient"], first["species"]).replace("conductivity", "σT")
            energy = value_text(law.energy.value, law.energy.error)
            energies.append(
                [
                    first["size"],
                    f"{first['filling']:.3g}",
                    name,
                    energy + " eV" * bool(first["unit"]),
                ]
            )
    heading = ["size", "filling", "of", "activation energy"]
    return table(row for row in body if any(row)) + (
        ["", *table([heading, *energies])] if energies else []
    )


def _sweep_figure(arguments: argparse.Namespace, rows: Sequence[Row]) -> Callable[[], None] | None:
    """σT and D against temperature, and D and the Haven ratio against filling."""
    known = {row["coefficient"] for row in rows if row["error"] >= 0}
    both = [name for name in ("collective", "tracer") if name in known]
    choices = {"temperature": [["conductivity"], both], "filling": [both, ["haven_ratio"]]}
    varying = [x for x in choices if len({str(row[x]) for row in rows}) > 1]
    grid = []
    for x in varying or ["size"]:
        wanted = [[arguments.coefficient]] if arguments.coefficient else choices.get(x, [both])
        drawn = [names for names in wanted if arguments.coefficient or known >= set(names)]
        grid.append([((rows, names), {"x": x}) for names in drawn])
    return panels(arguments.plot, "sweep", grid)


def _floats(word: str) -> list[float]:
    return [float(value) for value in ranges.numbers(word)]


def _by_species(convert: Callable[[Any], Any]) -> Callable[[str], tuple[str, list[Any]]]:
    def parse(word: str) -> tuple[str, list[Any]]:
        name, _, values = word.rpartition("=")
        return name, [convert(value) for value in ranges.numbers(values)]

    return parse
