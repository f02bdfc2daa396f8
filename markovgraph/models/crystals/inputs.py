"""Checking what describes a crystal: its cell, its sites, and a number for each jump."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from markovgraph._support.types import Floats
from markovgraph.errors import MarkovGraphError
from markovgraph.models.crystals.jumps import Jump
from markovgraph.network.wording import label

PerPair: TypeAlias = float | Mapping[tuple[Any, Any], float]
PerJump: TypeAlias = PerPair | Callable[[Jump], float]


def checked_cell(value: ArrayLike) -> Floats:
    """Return the cell's vectors as rows. One number is a line, and a list is a rectangular box."""
    cell = _finite("cell", value)
    cell = np.diag(cell.ravel()) if cell.ndim < 2 else cell
    if cell.ndim != 2 or not 0 < len(cell) == cell.shape[1] == np.linalg.matrix_rank(cell):
        raise MarkovGraphError(
            f"The cell is {cell.tolist()}. Give as many independent vectors as dimensions, as rows."
        )
    return cell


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
