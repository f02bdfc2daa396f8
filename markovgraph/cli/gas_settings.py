"""From a lattice or a CIF file, a TOML file and some flags to the gases that they describe."""

import argparse
import difflib
import itertools
import math
import os
import tomllib
from collections.abc import Mapping
from typing import Any

import numpy as np

import markovgraph as mg
from markovgraph._parsing.text import read_text
from markovgraph.cli.options import given
from markovgraph.errors import MarkovGraphError
from markovgraph.models.lattices import LATTICES, primitive_cell

_FOR_THE_CRYSTAL = ("select", "cutoff", "merge")
_BY_SPECIES = ("counts", "filling", "charges", "barrier", "attempt_frequency", "site_energies")
_KEYS = (
    *("size", "temperature", "boltzmann", "pair_energies", "cluster_expansion", "barrier_shifts"),
    *("barrier_range", "immobile", "sublattices", "spacing", "length_unit"),
    *_BY_SPECIES,
    *_FOR_THE_CRYSTAL,
)
_EXAMPLE = {
    **{"filling": {"Li": 0.5}, "charges": {"Li": 1}, "temperature": 600, "spacing": 3},
    **{"barrier": 0.3, "pair_energies": {"Li-Li": 0.04}},
}
_ATTEMPT_FREQUENCY = 1e13
"""Per second: a lattice vibration, for a gas that has units and names no frequency."""
_SITES = 512
"""Roughly the default size of the cell."""
_TRIAL_CUTOFF = 6.0
_MOST_POINTS = 10_000


def build_gases(arguments: argparse.Namespace) -> list[Any]:
    """Build every combination, so that a bad one is refused before any is run."""
    structure, path = arguments.structure, arguments.settings
    if path is None and structure.lower().endswith(".toml"):
        raise MarkovGraphError(f"Name a lattice or a CIF file before {structure}, such as sc.")
    named = structure.lower() in LATTICES
    settings = {} if path is None else read_settings(path)
    if named and path is None and not arguments.counts:
        settings = dict(_EXAMPLE)
    settings |= given(arguments, "select", "cutoff", "spacing", "barrier")
    lattice = _named(structure, settings) if named else _crystal(structure, settings)
    if settings.get("length_unit") or not named:
        settings.setdefault("attempt_frequency", _ATTEMPT_FREQUENCY)

    sizes = arguments.size or [[settings.pop("size", None) or _default_size(lattice)]]
    temperatures = arguments.temperature or [_listed(settings.pop("temperature", None))]
    axes: list[list[Any]] = [list(itertools.chain(*words)) for words in (sizes, temperatures)]
    amounts = _amounts(arguments, settings, lattice)
    if math.prod(map(len, [*axes, *amounts.values()])) > _MOST_POINTS:
        raise MarkovGraphError(f"The sweep has over {_MOST_POINTS:,} points. Shorten its lists.")
    gases = []
    for size, *values in itertools.product(axes[0], *amounts.values(), axes[1]):
        point: dict[str, Any] = {"size": size, "temperature": values.pop()}
        for (option, name), value in zip(amounts, values, strict=True):
            point.setdefault(option, {})[name] = value
        gases.append(mg.models.LatticeGas(lattice, **settings | point))
    return gases


def read_settings(path: str) -> dict[str, Any]:
    """Read a TOML file whose keys are the options of `LatticeGas` and of `Crystal.from_cif`."""
    try:
        settings = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise MarkovGraphError(
            f"{path} is not TOML: {error}. Write lines such as: barrier = 0.3"
        ) from None
    for key, value in settings.items():
        if key not in _KEYS:
            close = difflib.get_close_matches(key, _KEYS, n=1)
            advice = f"Did you mean {close[0]!r}?" if close else f"Give some of {sorted(_KEYS)}."
            raise MarkovGraphError(f"{path} has the unknown setting {key!r}. {advice}")
        for stray in set(value) & set(_KEYS) if isinstance(value, dict) else ():
            raise MarkovGraphError(
                f"{path} has {stray!r} inside [{key}]. Move it above the first heading."
            )
    for key in settings.keys() & {"barrier", "attempt_frequency", "cutoff"}:
        settings[key] = _with_pairs(settings[key])
    pairs = settings.get("pair_energies")
    for pair, value in pairs.items() if isinstance(pairs, dict) else ():
        settings["pair_energies"][pair] = _by_distance(path, pair, value)
    if isinstance(expansion := settings.get("cluster_expansion"), str):
        settings["cluster_expansion"] = os.path.join(os.path.dirname(path), expansion)
    return settings


def _with_pairs(value: Any) -> Any:
    """Turn keys such as "Li1-Li2" into pairs of kinds of site."""
    if not isinstance(value, dict):
        return value
    return {
        tuple(map(_kind, key.split("-"))) if key.count("-") == 1 and key[-1] != "-" else key: (
            _with_pairs(item)
        )
        for key, item in value.items()
    }


def _kind(word: str) -> int | str:
    """The kinds of a named lattice are numbers, which TOML has no keys for."""
    return int(word) if word.isdecimal() else word


def _by_distance(path: str, pair: str, value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    try:
        return {float(distance): float(energy) for distance, energy in value.items()}
    except (TypeError, ValueError):
        raise MarkovGraphError(
            f"{path} gives {pair!r} the energies {value}. Put each distance in quotes, as in "
            '{"2.5" = 0.1, "4" = 0.02}.'
        ) from None


def _named(name: str, settings: dict[str, Any]) -> str:
    for key in settings.keys() & _FOR_THE_CRYSTAL:
        raise MarkovGraphError(f"{key} applies to a CIF file, and {name} is a lattice. Drop it.")
    if "spacing" in settings:
        settings.setdefault("length_unit", "Å")
    energies = settings.get("site_energies")
    for species, value in energies.items() if isinstance(energies, dict) else ():
        if isinstance(value, dict):
            settings["site_energies"][species] = {_kind(kind): e for kind, e in value.items()}
    return name


def _crystal(path: str, settings: dict[str, Any]) -> Any:
    """Read the sites on which the gas lives. Other elements that share them do not hop."""
    if not os.path.exists(path):
        raise MarkovGraphError(
            f"{path} is neither a file nor a lattice. Give a CIF file, or {', '.join(LATTICES)}."
        )
    options = {key: settings.pop(key) for key in _FOR_THE_CRYSTAL if key in settings}
    if not options.setdefault("select", _species_named(settings)):
        raise MarkovGraphError(f"Say which element of {path} hops, as in select='Li'.")
    cutoff = options.pop("cutoff", None)
    crystal = mg.models.Crystal.from_cif(path, cutoff or _TRIAL_CUTOFF, rate=1, **options)
    if not cutoff:
        # Rounded up, so that the cutoff as printed takes the jump in.
        ways = [f"in {n}D from {x + 5e-3:.2f} Å" for n, x in crystal.percolation_cutoffs().items()]
        raise MarkovGraphError(
            f"Give the longest jump, in Å, with cutoff=. The sites connect {', '.join(ways)}."
        )
    if "barrier" not in settings:
        raise MarkovGraphError("Give the barrier of a jump, in eV, as in barrier=0.3.")
    elements = dict.fromkeys(element for site in crystal.occupancies for element in site)
    chosen = set(_listed(options["select"]))
    if chosen & elements.keys():
        settings.setdefault("immobile", [name for name in elements if name not in chosen])
    return crystal


def _species_named(settings: Mapping[str, Any]) -> list[str]:
    tables = [settings[key] for key in _BY_SPECIES if isinstance(settings.get(key), dict)]
    names = dict.fromkeys(name for table in tables for name in table if isinstance(name, str))
    return [name for name in names if name not in _listed(settings.get("immobile"))]


def _amounts(
    arguments: argparse.Namespace, settings: dict[str, Any], lattice: Any
) -> dict[tuple[str, str], list[Any]]:
    """List the values to try of each count and filling. Flags replace the file's, by species."""
    named = _species_named(settings) or [
        element
        for site in getattr(lattice, "occupancies", ())
        for element in site
        if element not in _listed(settings.get("immobile"))
    ]
    found: dict[str, tuple[str, list[Any]]] = {}
    for option in ("counts", "filling"):
        table = settings.pop(option, {})
        table = table if isinstance(table, dict) else {"": table}
        entries = [(name, _listed(value)) for name, value in table.items()]
        for name, values in entries:
            found[name or _only(option, named)] = option, values
    flags: dict[str, tuple[str, list[Any]]] = {}
    for option in ("counts", "filling"):
        for name, values in getattr(arguments, option) or ():
            name = name or _only(option, named)
            flags.setdefault(name, (option, []))[1].extend(values)
            if flags[name][0] != option:
                raise MarkovGraphError(f"{name} has both --counts and --filling. Give one of them.")
    return {(option, name): values for name, (option, values) in (found | flags).items()}


def _only(option: str, species: list[str]) -> str:
    if len(set(species)) > 1:
        raise MarkovGraphError(f"Say whose {option} it is, as in --{option} {species[0]}=...")
    return species[0] if species else "A"


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) and value else [value]


def _default_size(lattice: Any) -> tuple[int, ...]:
    """Make a cell of like lengths. Even numbers leave room for the commonest kind of order."""
    if isinstance(lattice, str):
        vectors, sites = primitive_cell(lattice)
    else:
        vectors, sites = lattice.cell, lattice.positions
    lengths = np.linalg.norm(vectors, axis=1)
    side = (_SITES / len(sites) * lengths.prod()) ** (1 / len(lengths))
    return tuple(2 * max(round(side / length / 2), 1) for length in lengths.tolist())
