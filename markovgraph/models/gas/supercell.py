"""A crystal's sites and jumps, repeated over a periodic cell."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.errors import MarkovGraphError, TooLargeError
from markovgraph.models.crystals.crystal import Crystal
from markovgraph.models.crystals.jumps import pairs_within
from markovgraph.models.lattices import MAX_SITES

SAME_SHELL = 1e-3
"""Distances that differ by this fraction are equal, since structure files round coordinates."""
_MOST_PAIRS = 1_000_000


class Bonds(NamedTuple):
    """Directed pairs of sites, one of each set that translations map onto each other."""

    home: Ints
    """The first site, which lies in the first cell."""
    other: Ints
    vector: Floats
    """From the first site to the other, or to the image of it that is meant."""


class Supercell:
    """Sites numbered ``cell * sublattices + basis``, with the cells in C order.

    A site also stands for a place *relative* to the first cell, which `translate` carries to any
    other. So no table has a row of neighbours for each site, and memory is a few numbers a site.

    Jumps are those that end in the first cell, sorted by the site that they reach.
    """

    def __init__(self, crystal: Crystal, size: int | Sequence[int]) -> None:
        self.vectors, self.origins, self.kinds = crystal.cell, crystal.positions, crystal.kinds
        self.dims, self.sublattices = len(self.vectors), len(self.kinds)
        if self.dims > 3:
            raise MarkovGraphError(f"The crystal has {self.dims} dimensions. A gas has up to 3.")
        self._periods = crystal._periods
        periodic = [(row == self._periods).all(axis=1).any() for row in self.vectors]
        self.size = _checked_size(size, periodic, self.sublattices)
        self.sites = math.prod(self.size) * self.sublattices

        self.order = np.argsort([jump.target for jump in crystal.jumps], kind="stable")
        """The place of each jump among the crystal's."""
        self.jumps = tuple(crystal.jumps[index] for index in self.order)
        self.target = np.array([jump.target for jump in self.jumps])
        self.vector = np.array([jump.vector for jump in self.jumps])
        leaves = np.array([jump.source for jump in self.jumps])
        shift = self._cells_to(self.target, leaves, -self.vector)
        self.source = self.site(shift, leaves)
        self.first_jump = np.searchsorted(self.target, np.arange(self.sublattices + 1))
        """The jumps into basis site b are ``first_jump[b]:first_jump[b + 1]``."""
        keys = np.column_stack([self.target, leaves, shift]).tolist()
        index = {tuple(key): jump for jump, key in enumerate(keys)}
        backwards = np.column_stack([leaves, self.target, -shift]).tolist()
        self.reverse = np.array([index[tuple(key)] for key in backwards])
        self.require_no_images(self.neighbours(None), "jumps to")

    @property
    def cell(self) -> Floats:
        """(dims, dims): the periodic vectors of the whole cell, as rows."""
        return self.vectors * np.array(self.size)[:, None]

    @property
    def volume(self) -> float:
        """The volume of the whole cell, or its area or length."""
        return float(abs(np.linalg.det(self.cell)))

    @property
    def positions(self) -> Floats:
        """(sites, dims): Cartesian."""
        sites = np.arange(self.sites)
        return self.coordinates(sites) @ self.vectors + self.origins[self.basis(sites)]

    def basis(self, sites: Any) -> Ints:
        """Return the place of each site within its cell."""
        return sites % self.sublattices

    def coordinates(self, sites: Any) -> Ints:
        """Return the cell (..., dims) of each site."""
        cells = np.asarray(sites) // self.sublattices
        strides = [math.prod(self.size[axis + 1 :]) for axis in range(self.dims)]
        return cells[..., None] // strides % self.size

    def site(self, coordinates: Ints, basis: Any) -> Ints:
        """Find the sites with these cell coordinates (..., dims), which may lie in any image."""
        cells = np.ravel_multi_index(tuple(np.moveaxis(coordinates, -1, 0)), self.size, mode="wrap")
        return cells * self.sublattices + basis

    def translate(self, sites: Any, by: Any) -> Ints:
        """Move `sites` by the translation that takes the first cell to that of the sites `by`."""
        return self.wrap[self.corner[by] + self.offset[sites]].astype(np.int64)

    def relative(self, sites: Any, to: Any) -> Ints:
        """Move `sites` by the translation that takes the cell of the sites `to` to the first."""
        return self.translate(sites, self._opposite[to])

    # A padded copy of the cell, twice as wide, turns a translation into one sum and one look-up.

    @cached_property
    def wrap(self) -> Ints:
        """The site at each place of the padded cell."""
        sites = np.arange(self.sites, dtype=np.uint32).reshape(*self.size, -1)
        return np.pad(sites, [*((n // 2, n // 2) for n in self.size), (0, 0)], "wrap").ravel()

    @cached_property
    def corner(self) -> Ints:
        """Each site's cell, as a place in the padded cell."""
        cells = self._padded([np.arange(n) for n in self.size])
        return np.repeat(cells, self.sublattices).astype(np.uint32)

    @cached_property
    def offset(self) -> Ints:
        """What to add to a `corner` to reach each relative site, by its nearest image."""
        cells = self._padded([(np.arange(n) + n // 2) % n for n in self.size])
        return (cells[:, None] + np.arange(self.sublattices)).astype(np.uint32).ravel()

    @cached_property
    def _opposite(self) -> Ints:
        cells = np.ravel_multi_index(np.ix_(*(-np.arange(n) % n for n in self.size)), self.size)
        return np.repeat(cells.ravel() * self.sublattices, self.sublattices)

    def _padded(self, axes: list[Ints]) -> Ints:
        shape = [n + n // 2 * 2 for n in self.size]
        return np.ravel_multi_index(np.ix_(*axes), shape).ravel() * self.sublattices

    def neighbours(self, distance: float | None) -> Bonds:
        """List the pairs within a `distance`, or with None those that a jump joins."""
        if distance is None:
            return Bonds(self.target, self.source, -self.vector)
        reach = distance * (1 + SAME_SHELL)
        first, second, vector = pairs_within(self.origins, self._periods, reach, _MOST_PAIRS)
        home, other, vector = np.r_[first, second], np.r_[second, first], np.r_[vector, -vector]
        return Bonds(home, self.site(self._cells_to(home, other, vector), other), vector)

    def shells(self, count: int) -> Floats:
        """Return the `count` shortest distances between sites."""
        reach = min(jump.length for jump in self.jumps)
        while True:
            lengths = np.sort(np.linalg.norm(self.neighbours(reach).vector, axis=1))
            # The longest distance of each shell, but for the last, which the reach may have cut.
            found = lengths[:-1][lengths[1:] > lengths[:-1] * (1 + SAME_SHELL)]
            if len(found) >= count:
                return found[:count]
            reach *= 1.3

    def require_no_images(self, bonds: Bonds, verb: str) -> None:
        """Refuse a cell in which one of the `bonds` joins a site to itself."""
        if (own := bonds.home == bonds.other).any():
            cells = np.rint(np.abs(bonds.vector @ np.linalg.inv(self.vectors))).astype(int)
            reach = cells[self.basis(bonds.other) == bonds.home].max(axis=0)
            raise MarkovGraphError(
                f"With size {self.size}, a site {verb} its own periodic image, "
                f"{np.linalg.norm(bonds.vector[own][0]):.4g} away. Use a larger cell, such as size "
                f"{tuple(np.maximum(reach + 1, self.size).tolist())}."
            )

    def _cells_to(self, home: Ints, other: Ints, vector: Floats) -> Ints:
        """Find the cell of the image of basis site `other` that lies at `vector` from `home`."""
        gap = self.origins[home] + vector - self.origins[other]
        return np.rint(gap @ np.linalg.inv(self.vectors)).astype(np.int64)

    def __getstate__(self) -> dict[str, Any]:
        tables = ("wrap", "corner", "offset", "_opposite")
        return {name: value for name, value in vars(self).items() if name not in tables}


def _checked_size(size: Any, periodic: list[Any], sublattices: int) -> tuple[int, ...]:
    listed = isinstance(size, list | tuple | np.ndarray)
    lengths = list(size) if listed else [size if repeats else 1 for repeats in periodic]
    whole = all(
        isinstance(n, int | np.integer) and not isinstance(n, bool) and n > 0 for n in lengths
    )
    if len(lengths) != len(periodic) or not whole:
        raise MarkovGraphError(
            f"size is {size!r}. Give a whole number of cells: one number, or {len(periodic)}."
        )
    if any(n > 1 and not repeats for n, repeats in zip(lengths, periodic, strict=True)):
        raise MarkovGraphError(
            f"size is {size!r}. Give 1 along each axis on which the crystal is not periodic."
        )
    if (sites := sublattices * math.prod(map(int, lengths))) > MAX_SITES:
        raise TooLargeError(
            f"size {size!r} gives {sites:,} sites, and the limit is {MAX_SITES:,}. "
            "size counts cells along one axis, not sites."
        )
    return tuple(map(int, lengths))
