"""A nested dissection of the whole lattice, which fixes the order in which large traps are solved.

The cell is first cut open along its *seam*: sites that hold an end of every bond across its
periodic boundary. A *node* is a site, or an image of a seam site just outside the cell. No path
between nodes winds round the cell, so its displacement follows from its two ends.

The rest forms a binary heap of parts: part 1 is the separator that cuts the open cell in two, and
parts 2p and 2p + 1 cut the two pieces that part p leaves. The last level holds what remains.
"""

import functools
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from markovgraph._compile.simd import as_quads
from markovgraph._support.polling import poll
from markovgraph._support.types import Bools, Floats, Ints
from markovgraph.models.lattices import Lattice, build_lattice

LEAF_SITES = 16
"""Pieces are cut until they would hold this many sites, had the separators taken none."""


class Dissection(NamedTuple):
    """A part's *front* lists the nodes around its piece, its *Schur boundary*, then its *pivots*.

    A part owns its pivots, and part 1 also owns the seam. All lists follow one order of the sites,
    in which the seam comes first and each part comes before its children.
    """

    part: Ints
    """(sites,): the part that owns each site."""
    owned: Ints
    """(sites,): the sites, in that order."""
    fronts: Ints
    """All the fronts, end to end."""
    layout: Any
    """(parts + 1,): where each part's `owned`, `front` and `pivots` start, and its `level`."""
    earlier: Ints
    """(sites, z): the node in each slot if its site comes earlier, or else the site itself."""
    site: Ints
    """(nodes,): the site of each node. The first nodes are the sites themselves."""
    period: Floats
    """(nodes,) quads: the fast atoms' displacement as the vacancy goes from its site to a node."""
    position: Floats
    """(sites,) quads: the same, from the origin to a site in the open cell."""


def dissection(lattice: Lattice) -> Dissection:
    """Dissect a lattice. The result is shared, and must not be changed."""
    return _dissection(lattice.name, lattice.size)


@functools.lru_cache(maxsize=4)
def _dissection(name: str, size: tuple[int, ...]) -> Dissection:
    lattice = build_lattice(name, size)
    sites, home = lattice.sites, np.arange(lattice.sites)[:, None]
    cells = [_open_cell(lattice, slanted) for slanted in (False, True)]
    coordinates, seam, node, site_of, periods = min(cells, key=lambda cell: cell.seam.sum())
    nodes, levels = len(site_of), max(0, math.ceil(math.log2(sites / LEAF_SITES)))
    part, free = np.ones(sites, np.int64), ~seam
    pairs = []
    for level in range(levels + 1):
        site, slot = np.nonzero(free[:, None] & ~free[lattice.neighbours])
        pairs.append(part[site] * nodes + node[site, slot])
        if level < levels:
            upper, separator = _best_cuts(lattice, coordinates, part, free)
            free &= ~separator
            part = np.where(free, 2 * part + upper, part)

    owned = np.lexsort((~seam, part))
    rank = np.argsort(owned)
    earlier = np.where(rank[lattice.neighbours] < rank[:, None], node, home)
    pairs.append((part[:, None] * nodes + np.c_[home, earlier]).ravel())
    front, member = np.divmod(np.unique(np.concatenate(pairs)), nodes)
    order = np.lexsort((rank[site_of[member]], front))

    parts = np.arange(2 ** (levels + 1) + 1)
    start = np.searchsorted(front[order], parts)
    pivots = np.r_[start[1:], start[-1]] - np.bincount(part[~seam], minlength=len(parts))
    layout = np.zeros(len(parts), [(name, "i8") for name in ("owned", "front", "pivots", "level")])
    layout["owned"], layout["front"] = np.searchsorted(part[owned], parts), start
    layout["pivots"], layout["level"] = pivots, np.frexp(parts)[1] - 1
    moved = (coordinates - lattice.coordinates) @ lattice.vectors
    return Dissection(
        part=part.astype(np.uint32),
        owned=owned.astype(np.uint32),
        fronts=member[order].astype(np.uint32),
        layout=layout,
        earlier=np.ascontiguousarray(earlier, np.uint32),
        site=site_of.astype(np.uint32),
        period=as_quads(-periods)[:, 0],
        position=as_quads(-(lattice.positions + moved))[:, 0],
    )


class _OpenCell(NamedTuple):
    """One image of each site, chosen so that few sites are on the seam."""

    coordinates: Ints
    """(sites, dims): the primitive cell of that image."""
    seam: Bools
    node: Ints
    """(sites, z): the node in each slot."""
    site: Ints
    """(nodes,)."""
    period: Floats
    """(nodes, dims): the vector from its site to each node."""


def _open_cell(lattice: Lattice, slanted: bool) -> _OpenCell:
    """Cut the cell along its faces, or along the two diagonals of its first two axes.

    On the square lattice a diagonal holds as few sites as a row, so the `slanted` cell, a brick,
    has a seam that is a quarter shorter.
    """
    periods, (width, height) = np.diag(lattice.size), lattice.size[:2]
    periods[1, 0] = width * slanted

    def turns(cells: Ints) -> Ints:
        """Count the `periods` that lead from the open cell to some primitive cells."""
        count = cells // lattice.size
        if slanted:
            x, y, area = cells[..., 0] * height, cells[..., 1] * width, width * height
            count[..., 0] = (x - y) // area
            count[..., 1] = (x + y - count[..., 0] * area) // (2 * area)
        return count

    coordinates = lattice.coordinates - turns(lattice.coordinates) @ periods
    wraps = turns(coordinates[:, None] + lattice.shifts[lattice.basis])
    crosses = wraps.any(axis=2)
    crossings = np.c_[lattice.neighbours[crosses], wraps[crosses]]
    images, image = np.unique(crossings, axis=0, return_inverse=True)
    node = lattice.neighbours.astype(np.int64)
    node[crosses] = lattice.sites + image.ravel()
    # A bond's ends have opposite counts. The seam takes the end whose leading count is negative.
    seam = (wraps @ 8 ** np.arange(lattice.dims)[::-1]).min(axis=1) < 0
    period = np.r_[np.zeros_like(coordinates), images[:, 1:] @ periods] @ lattice.vectors
    return _OpenCell(coordinates, seam, node, np.r_[: lattice.sites, images[:, 0]], period)


def _best_cuts(lattice: Lattice, coordinates: Ints, part: Ints, free: Bools) -> tuple[Bools, Bools]:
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
        poll()
        height = coordinates @ normal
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
