"""Checking what describes a crystal: its cell, its sites, its jumps and a number for each."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from markovgraph._support.frozen import FrozenDict
from markovgraph._support.types import Floats
from markovgraph.errors import MarkovGraphError
from markovgraph.models.crystals.jumps import ROUND_OFF, Jump, pairs_within, shortest_jump
from markovgraph.network.edges import read_only
from markovgraph.network.wording import label

PerPair: TypeAlias = float | Mapping[tuple[Any, Any], float]
PerJump: TypeAlias = PerPair | Callable[[Jump], float]

FIXED = frozenset(
    {"cell", "positions", "sites", "kinds", "occupancies", "jumps", "cutoff", "periodic"}
    | {"barrier", "saddle_energy", "site_energy", "attempt_frequency", "rate"}
    | {"boltzmann", "length_unit", "max_jumps"}
)
"""What a crystal's jumps and their rates are made from, and so cannot be assigned afterwards."""


def checked_cell(value: ArrayLike) -> Floats:
    """Return the cell's vectors as rows. One number is a line, and a list is a rectangular box."""
    cell = _finite("cell", value)
    cell = np.diag(cell.ravel()) if cell.ndim < 2 else cell
    if cell.ndim != 2 or not 0 < len(cell) == cell.shape[1] == np.linalg.matrix_rank(cell):
        raise MarkovGraphError(
            f"The cell is {cell.tolist()}. Give as many independent vectors as dimensions, as rows."
        )
    return cell


def checked_periods(cell: Floats, periodic: bool | Sequence[bool]) -> Floats:
    """Return the vectors along which the cell repeats."""
    if np.shape(periodic) not in ((), (len(cell),)) or not np.any(periodic):
        raise MarkovGraphError(
            f"periodic is {periodic!r}. Give True, or a flag for each cell vector, "
            "of which one at least is True."
        )
    return cell[np.full(len(cell), periodic, dtype=bool)]


def checked_sites(
    sites: ArrayLike | Mapping[Any, ArrayLike], kinds: Sequence[Hashable] | None, dims: int
) -> tuple[Floats, tuple[Hashable, ...]]:
    """Return the fractional coordinates and the kind of each site."""
    if isinstance(sites, Mapping):
        if kinds is not None:
            raise MarkovGraphError("The keys of sites are the kinds already. Leave out kinds=.")
        groups = {kind: _coordinates(rows, dims) for kind, rows in sites.items()}
        kinds = [kind for kind, rows in groups.items() for _ in rows]
        sites = [row for rows in groups.values() for row in rows]
    fractions = _coordinates(sites, dims)
    kinds = range(len(fractions)) if kinds is None else kinds
    if len(kinds) != len(fractions):
        raise MarkovGraphError(
            f"There are {len(kinds)} kinds for {len(fractions)} sites. Give one for each site."
        )
    return fractions, tuple(kind.item() if isinstance(kind, np.generic) else kind for kind in kinds)


def checked_occupancies(given: Any, count: int) -> tuple[dict[str, float], ...]:
    """Copy the fraction of each site that each element holds."""
    sites = [{}] * count if given is None else list(given)
    if len(sites) != count or not all(isinstance(site, Mapping) for site in sites):
        raise MarkovGraphError(
            f"occupancies is {label(given)}. Give a mapping such as {{'Li': 0.5}} for each of the "
            f"{count} sites."
        )
    checked = (
        {name: number(f"The occupancy of site {i} by {name}", x, 0) for name, x in site.items()}
        for i, site in enumerate(sites)
    )
    return tuple(FrozenDict(site, "Crystal", "occupancies") for site in checked)


def _coordinates(value: ArrayLike, dims: int) -> Floats:
    rows = _finite("sites", value)
    if rows.ndim < 2:
        rows = rows.reshape(-1, 1) if dims == 1 else rows.reshape(1, -1)
    if rows.ndim != 2 or rows.shape[1] != dims or not len(rows):
        raise MarkovGraphError(
            f"The sites are {label(value)}. Give one or more rows of {dims} fractional coordinates."
        )
    return rows


def _finite(option: str, value: Any) -> Floats:
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not np.isfinite(array).all():
        raise MarkovGraphError(
            f"Cannot use {option}={label(value)}. Give an array of finite numbers."
        )
    return array


def number(what: str, value: Any, least: float = -math.inf) -> float:
    """Return a finite number that is at least `least`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not (isinstance(value, Real) and math.isfinite(value) and float(value) >= least):
        wanted = (
            "a finite number"
            if least < 0
            else "a number from 0"
            if least == 0
            else "a positive number"
        )
        raise MarkovGraphError(f"{what} is {label(value)}. Give {wanted}.")
    return float(value)


def positive(what: str, value: Any) -> float:
    return number(what, value, math.ulp(0))


def check_pairs(option: str, table: Mapping[Any, float], kinds: Sequence[Hashable]) -> None:
    """Refuse a key that is not a pair of known kinds."""
    known = dict.fromkeys(kinds)
    for pair in table:
        if not (isinstance(pair, tuple) and len(pair) == 2 and all(kind in known for kind in pair)):
            raise MarkovGraphError(
                f"{option} has the key {label(pair)}. Give a pair (from, to) of the kinds "
                f"{label(list(known))}."
            )


def for_pair(table: Mapping[Any, float], kinds: tuple[Hashable, Hashable]) -> float | None:
    """Look a pair up. One direction stands for both, unless the other has its own entry."""
    return table.get(kinds, table.get(kinds[::-1]))


def per_jump(
    option: str, given: PerJump, jumps: Sequence[Jump], kinds: Sequence[Hashable], least: float
) -> Floats:
    """Return the value of an option for each jump."""
    if isinstance(given, Mapping):
        check_pairs(option, given, kinds)
        values = [for_pair(given, jump.kinds) for jump in jumps]
        if None in values:
            jump = jumps[values.index(None)]
            raise MarkovGraphError(
                f"{option} has no entry for {jump.kinds}, which {described(jump)} needs. "
                "Add one, or leave such jumps out with a cutoff for each pair of kinds."
            )
    elif callable(given):
        values = [given(jump) for jump in jumps]
    else:
        return np.full(len(jumps), number(option, given, least))
    return np.array(
        [
            number(f"{option} for {described(jump)}", value, least)
            for jump, value in zip(jumps, values, strict=True)
        ]
    )


def per_site(option: str, given: Any, kinds: Sequence[Hashable]) -> Floats:
    """Return the value for each site, from one number, a mapping by kind, or a list by site."""
    if isinstance(given, Mapping):
        known = dict.fromkeys(kinds)
        if known.keys() - given.keys() and (unknown := [key for key in given if key not in known]):
            raise MarkovGraphError(
                f"{option} names {unknown[0]!r}, which is not a kind of site. Give a value for "
                f"each of {label(list(known))}."
            )
        return np.array(
            [number(f"{option} for the kind {kind!r}", given.get(kind)) for kind in kinds]
        )
    values = _finite(option, given)
    if values.shape not in ((), (len(kinds),)):
        raise MarkovGraphError(
            f"{option} has {values.size} values for {len(kinds)} sites. Give one for each site, "
            "or a mapping by kind."
        )
    return np.broadcast_to(values, len(kinds))


def described(jump: Jump) -> str:
    return f"the jump of length {jump.length:.4g} from site {jump.source} to site {jump.target}"


def jumps_within(
    cutoff: PerPair,
    positions: Floats,
    periods: Floats,
    site_kinds: Sequence[Hashable],
    max_jumps: int,
) -> tuple[Jump, ...]:
    """Return both directions of each jump within the cutoff for its kinds, sorted by source."""
    table = cutoff if isinstance(cutoff, Mapping) and cutoff else {}
    check_pairs("cutoff", table, site_kinds)
    longest = max(positive("The cutoff", value) for value in table.values() or [cutoff])
    jumps = []
    sources, targets, vectors = pairs_within(positions, periods, longest, max_jumps)
    for source, target, vector in zip(sources.tolist(), targets.tolist(), vectors, strict=True):
        kinds, length = (site_kinds[source], site_kinds[target]), math.hypot(*vector)
        if length < 1e-6 * longest:
            raise MarkovGraphError(
                f"Sites {source} and {target} are at the same place, or one period apart. "
                "List each site of the cell once."
            )
        if not table or length <= (for_pair(table, kinds) or 0) * ROUND_OFF:
            jumps += [
                Jump(source, target, kinds, positions[source], read_only(vector), length),
                Jump(target, source, kinds[::-1], positions[target], read_only(-vector), length),
            ]
    if not jumps:
        shortest = shortest_jump(positions, periods, longest, max_jumps)
        raise MarkovGraphError(
            f"No jump lies within the cutoff {cutoff}. The nearest two sites are "
            f"{shortest:.6g} apart; raise the cutoff."
        )
    return tuple(sorted(jumps, key=lambda jump: jump.source))


def check_one_way_to_rates(barrier: Any, saddle: Any, site: Any, frequency: Any, rate: Any) -> None:
    """Refuse options that give the rates twice, or not at all."""
    if sum(option is not None for option in (barrier, saddle, rate)) != 1:
        raise MarkovGraphError("Give exactly one of barrier=, saddle_energy= and rate=.")
    if site is not None and saddle is None:
        raise MarkovGraphError(
            "site_energy goes with saddle_energy. A barrier or a rate already counts the energy of "
            "the site that is left."
        )
    if frequency is not None and rate is not None:
        raise MarkovGraphError(
            "A rate includes its attempt frequency. Leave out attempt_frequency=."
        )
