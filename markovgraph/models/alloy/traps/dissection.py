"""A nested dissection of the whole lattice, which fixes the order in which large traps are solved.

The parts form a binary heap: part 1 is the separator that cuts the cell in two, and parts 2p and
2p + 1 cut the two pieces that part p leaves. The last level holds what remains.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from markovgraph._types import Bools, Ints
from markovgraph.models.lattices import Lattice, build_lattice

_LEAF_SITES = 16
"""Pieces are cut until they would hold this many sites, had the separators taken none."""


class Dissection(NamedTuple):
    """The *front* of a part lists the sites around its piece, and then its own sites."""

    part: Ints
    """(sites,): the part that holds each site."""
    fronts: Ints
    """All the fronts, end to end, each sorted by part and then by site."""
    start: Ints
    """(parts + 1,): where each front starts."""
    own: Ints
    """(parts,): where its own sites start."""


def dissection(lattice: Lattice) -> Dissection:
    """Dissect a lattice. The result is shared, and must not be changed."""
    return _dissection(lattice.name, lattice.size)


@functools.lru_cache(maxsize=4)
def _dissection(name: str, size: tuple[int, ...]) -> Dissection:
    lattice = build_lattice(name, size)
    sites = lattice.sites
    levels = max(0, math.ceil(math.log2(sites / _LEAF_SITES)))
    part, free = np.ones(sites, np.int64), np.ones(sites, bool)
    pairs = []
    for level in range(levels + 1):
        site, slot = np.nonzero(free[:, None] & ~free[lattice.neighbours])
        pairs.append(np.unique(part[site] * sites + lattice.neighbours[site, slot]))
        if level < levels:
            upper, separator = _best_cuts(lattice, part, free)
            free &= ~separator
            part = np.where(free, 2 * part + upper, part)
    pairs.append(part * sites + np.arange(sites))

    front, site = np.divmod(np.concatenate(pairs), sites)
    order = np.lexsort((site, part[site], front))
    start = np.searchsorted(front[order], np.arange(2 ** (levels + 1) + 1))
    own = start[1:] - np.bincount(part, minlength=len(start) - 1)
    return Dissection(part.astype(np.uint32), site[order].astype(np.uint32), start, own)


def _best_cuts(lattice: Lattice, part: Ints, free: Bools) -> tuple[Bools, Bools]:
    """Cut every piece by the lattice plane that costs least for the sites it parts.

    Return which sites lie above their piece's plane, and those of them that touch a site below.
    """
    piece = np.where(free, part, 0)
    size = np.bincount(piece)
    inside = piece[lattice.neighbours] == piece[:, None]
    lowest = np.full(len(size), np.inf)
    upper, separator = np.zeros((2, len(part)), bool)
    for normal in itertools.product((0, 1, -1), repeat=lattice.dims):
        if normal <= (0,) * lattice.dims:
            continue
        height = lattice.coordinates @ normal
        middle = (np.bincount(piece, height) / np.maximum(size, 1))[piece]
        # The separator is taken from the upper side, which must therefore be the larger.
        for shift in (0.25, 1.25):
            above = height > middle - shift
            border = above & (inside & ~above[lattice.neighbours]).any(axis=1)
            taken, high = np.bincount(piece, border), np.bincount(piece, above)
            cost = (taken + 1) / ((high - taken) * (size - high) + 1e-3)
            better = (cost < lowest)[piece]
            upper[better], separator[better] = above[better], border[better]
            lowest = np.minimum(lowest, cost)
    return upper, separator & free
