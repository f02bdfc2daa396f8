"""Estimate the diffusion coefficients of an alloy with one vacancy, or sweep over many.

With no options this is the paper's case: a 16x16 square cell, 77 solutes, and rates 1 and 1e5.
A size, a composition or a rate may be a list (8,12,16), a range with its ends (0.1:0.9:0.1), or a
geometric range (1:1e5:x10). Every combination is then run, and --output saves and resumes them.

examples:
  markovgraph alloy --size 16 --solutes 77 --rates 1 1e5 --seed 1
  markovgraph alloy --lattice fcc --size 4 --rates Fe=1 Cr=3 Ni=0.5 --solutes 20% 10%
  markovgraph alloy --size 8 16 --solutes 0.1:0.9:0.1 --output sweep.csv --plot sweep.png
"""

import argparse
import itertools
import math
import string
from collections.abc import Callable
from decimal import Decimal
from typing import Any, NamedTuple

import markovgraph as mg
from markovgraph._support.summaries import with_error
from markovgraph.cli import ranges
from markovgraph.cli.inputs import parameters, refuse_unused
from markovgraph.cli.options import add_plot, figure, given, positive, whole
from markovgraph.cli.output import Report, counted, table
from markovgraph.cli.sampling import add_run_options, sampled_report, sweep_report
from markovgraph.errors import MarkovGraphError

_MOST_POINTS = 100_000


class _Amount(NamedTuple):
    """How much there is of a solute."""

    value: Decimal
    is_fraction: bool

    def count_in(self, atoms: int) -> int:
        # Halves round up, which gives the paper's 77 for 30% of 255.
        return (
            math.floor(self.value * atoms + Decimal("0.5")) if self.is_fraction else int(self.value)
        )


def add_options(parser: argparse.ArgumentParser) -> None:
    """Describe the command's options."""
    group = parser.add_argument_group("the alloy")
    add = group.add_argument
    add(
        "--lattice",
        default="square",
        help="square (default), triangular, honeycomb, sc, bcc, fcc, hcp or diamond",
    )
    add(
        "--size",
        "--sizes",
        type=ranges.sizes,
        nargs="+",
        default=[[16]],
        metavar="N",
        help="primitive cells along each axis, or 16x8 for unequal ones (default: 16)",
    )
    add(
        "--rates",
        type=_rate,
        nargs="+",
        default=[_rate("1"), _rate("1e5")],
        metavar="[NAME=]RATE",
        help="the exchange rate of each species, the host first (default: 1 1e5)",
    )
    add = group.add_mutually_exclusive_group().add_argument
    add(
        "--solutes",
        "--counts",
        type=_amounts,
        nargs="+",
        metavar="N",
        help="for each species but the host, a count (77) or a fraction (0.3, 30%%; the default)",
    )
    add(
        "--fractions",
        type=_fractions,
        nargs="+",
        dest="solutes",
        metavar="X",
        help="the same, with 0 and 1 read as fractions too",
    )
    add = group.add_argument
    add("--energies", nargs="+", metavar="PAIR=E", help="pair energies, such as B-vacancy=-0.1")
    add("--kT", "--kt", type=positive, help="the temperature for those energies (default: 1)")
    add(
        "--keep-flickers",
        action=argparse.BooleanOptionalAction,
        help="count returns to a saddle as kPS steps (default: yes)",
    )
    add_run_options(parser)
    parser.add_argument("-o", "--output", metavar="CSV", help="the table to write, or to resume")
    add_plot(parser, "D against the lag, or across a sweep")


def run(arguments: argparse.Namespace) -> Report:
    """Run one alloy, or a sweep."""
    alloys = _alloys(arguments)
    if arguments.coefficient is not None:
        from markovgraph._support.coefficients import coefficient_weights

        coefficient_weights(alloys[0].shape, alloys[0].species, arguments.coefficient)
    if len(alloys) > 1 or arguments.output is not None:
        return sweep_report(alloys, arguments, _sweep_table, _sweep_figure)
    [alloy] = alloys
    species = ", ".join(
        f"{n} {name} at rate {alloy.rates[name]:g}" for name, n in alloy.counts.items()
    )
    cell = f"{'x'.join(map(str, alloy.size))} {alloy.lattice.name} cell"
    data = {"lattice": alloy.lattice.name, "size": alloy.size, "rates": alloy.rates}
    data |= {"counts": alloy.counts, "concentrations": alloy.concentrations, "model": repr(alloy)}
    unit = "(neighbour distance)² × (unit of the rates), for one vacancy"
    return sampled_report(alloy, arguments, f"One vacancy in a {cell}: {species}.", data, unit=unit)


def _alloys(arguments: argparse.Namespace) -> list[Any]:
    """Build every combination, so that a bad one is refused before any is run."""
    from markovgraph.models.lattices import build_lattice

    names = [name or _letter(index) for index, (name, _) in enumerate(arguments.rates)]
    if len(set(names)) < len(names):
        raise MarkovGraphError(f"The species are named {names}. Give each a name of its own.")
    sizes = list(itertools.chain(*arguments.size))
    rates, amounts = [values for _, values in arguments.rates], _solutes(arguments.solutes, names)
    if len(sizes) * math.prod(map(len, rates + amounts)) > _MOST_POINTS:
        raise MarkovGraphError(f"The sweep has over {_MOST_POINTS:,} points. Shorten its lists.")
    model, options = _model(arguments)
    alloys = []
    for size in sizes:
        atoms = build_lattice(arguments.lattice, size).sites - 1
        for rate, amount in itertools.product(
            itertools.product(*rates), itertools.product(*amounts)
        ):
            counts = {name: x.count_in(atoms) for name, x in zip(names[1:], amount, strict=False)}
            speeds = dict(zip(names, rate, strict=True))
            alloys.append(model(size, speeds, counts or None, arguments.lattice, **options))
    return alloys


def _model(arguments: argparse.Namespace) -> tuple[Any, dict[str, Any]]:
    if arguments.energies is None:
        refuse_unused(arguments, ["kT"], "a random alloy. Give --energies as well")
        return mg.models.RandomAlloy, given(arguments, "keep_flickers")
    refuse_unused(arguments, ["keep_flickers"], "an alloy with --energies")
    energies = {"energies": parameters(arguments.energies)}
    return mg.models.InteractingAlloy, energies | given(arguments, "kT")


def _solutes(words: list[list[_Amount]] | None, names: list[str]) -> list[list[_Amount]]:
    """List the amounts to try of each solute. With one solute, every word is about it."""
    if words is not None and len(names) == 2:
        return [list(itertools.chain(*words))]
    if len(words or ()) != len(names) - 1 and len(names) != 2:
        raise MarkovGraphError(
            f"--rates gives the host {names[0]} and {counted(len(names) - 1, 'solute')}, but "
            f"--solutes has {counted(len(words or ()), 'value')}. Give one for each solute."
        )
    return words or []


def _sweep_figure(arguments: argparse.Namespace, rows: Any) -> Callable[[], None] | None:
    chosen = None if arguments.coefficient is None else [arguments.coefficient]
    return figure(arguments.plot, "sweep", rows, chosen)


def _sweep_table(points: list[list[dict[str, Any]]]) -> list[str]:
    columns = ["size", *(key for key in points[0][0] if key.startswith(("count_", "rate_")))]
    shown = [[row for row in rows if "," not in row["coefficient"]] for rows in points]
    header = [*columns, *(f"D({row['coefficient']})" for row in shown[0]), "method", ""]
    body = [
        [
            *(rows[0][name] for name in columns),
            *(with_error(row["value"], row["error"]) for row in rows),
            rows[0]["method"],
            "(warning)" if rows[0]["warnings"] else "",
        ]
        for rows in shown
    ]
    return table([header, *body])


def _letter(index: int) -> str:
    return string.ascii_uppercase[index] if index < 26 else f"X{index + 1}"


def _rate(word: str) -> tuple[str, list[float]]:
    name, _, values = word.rpartition("=")
    return name, [float(value) for value in ranges.numbers(values)]


def _amounts(word: str) -> list[_Amount]:
    """A list is of fractions if any of its numbers is written as one."""
    values = ranges.numbers(word)
    if "%" in word or any(0 < value < 1 for value in values) or ("." in word and max(values) <= 1):
        return _fractions(word)
    return [_Amount(Decimal(whole(str(value))), False) for value in values]


def _fractions(word: str) -> list[_Amount]:
    values = ranges.numbers(word)
    if not all(0 <= value <= 1 for value in values):
        raise argparse.ArgumentTypeError(f"the fractions in {word!r} must lie from 0 to 1")
    return [_Amount(value, True) for value in values]
