"""The memory of the solver for large traps, which follows the lattice's dissection.

A part's front is a table with a row for each of its nodes that the members occupy. A row holds the
columns of `ExitMoments`, and then the rates to the earlier rows. Once the pivots are eliminated,
the rows of the Schur boundary describe all paths through the piece, and the parent adds them up.

A step changes few sites, so only the parts above those are redone. There are two *versions* of the
tree, since a step needs the traps on both sides of its saddle. Every part has two *copies*, and a
new version writes to the one that the latest version does not use.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from markovgraph._compile.decorators import inlined
from markovgraph._compile.simd import WIDE, padded, quad_array, wide_array
from markovgraph._compile.structs import window
from markovgraph._support.types import Floats, Ints
from markovgraph.errors import TooLargeError
from markovgraph.models.alloy.kps.dissection.moments import ExitMoments
from markovgraph.models.alloy.kps.dissection.ordering import LEAF_SITES, Dissection, dissection
from markovgraph.models.alloy.kps.elimination import SMALL
from markovgraph.models.alloy.kps.rules import SaddleRules
from markovgraph.models.lattices import Lattice, build_lattice

OVERRUN = 3
"""A pivot's row is followed by this many zeros, so that it can be read four numbers at a time."""
SKEW = 8
"""Rows are this much longer than whole vectors, which keeps them from sharing their cache sets."""
GROWTH = 2
"""A tree is built afresh when it would have this many times the members that it started with."""
CHUNK = 32
"""Configurations are compared this many sites at a time."""
MAX_BYTES = 2**34
"""The most room that one thread may set aside for its largest trap."""

_COPY = np.dtype([(name, "i8") for name in ("table", "first", "rows", "boundary", "stride")])


@dataclass
class TreeVersion:
    """The tree for one configuration."""

    occupant: Ints
    """(sites, in whole chunks)."""
    inside: Ints
    """The same shape: flags for the members."""
    copy: Ints
    """(2 parts,): the copy of each part that is in use, or 0 for an empty one."""
    members: int = 0
    allowed: int = 0
    """How many members there may be before the tree is built afresh."""


class FrontStore(NamedTuple):
    """All the fronts. Copy c of part p is number 2p + c, and copy 0 is empty."""

    copies: Any
    """Where each one's `table` and `first` row are, and its `rows`, `boundary` and `stride`."""
    table: Floats
    nodes: Ints
    inverse: Floats
    escape: Floats
    from_child: Ints
    """(2, rows): a front's row for each row of the Schur boundary of each child."""


class PartFront(NamedTuple):
    """One front in the store."""

    table: Floats
    """(rows, stride). Entries on and above the diagonal mean nothing."""
    nodes: Ints
    """The node of each row."""
    inverse: Floats
    """1 / pivot, for each row."""
    escape: Floats
    """The rate of each row's own exits, if the part owns its site."""
    first: int
    """Where those three start in the store."""
    rows: int
    boundary: int
    """The rows that are not pivots, which come first."""


@dataclass
class EntryPath:
    """The vacancy's way up the tree on one side: the part of its entry site, and those above it."""

    parts: Ints
    """(levels,): the part of the path on each level, or 0."""
    arrivals: Floats
    """(levels, stride): one more row for each front of the path, which starts at the entry."""
    flow: Floats
    """(nodes,) quads: the time spent at each node, and with it the periods crossed to get there."""
    version: int = 0
    top: int = 0
    """The last part of the path: the first that has no Schur boundary, or else part 1."""
    reached: int = 0
    """The pivots of the path, and the nodes of the seam, at which the vacancy arrives."""


class FrontScratch(NamedTuple):
    """Room for what is known of the front in hand."""

    present: Ints
    """(nodes,): flags."""
    row: Ints
    """(nodes,)."""
    owned: Ints
    """The members that its part owns."""
    bonds: Ints
    """Their bonds to earlier nodes, as pairs of ends."""
    indices: Ints
    """(rows,)."""
    numbers: Floats
    """(4, rows)."""
    quads: Floats
    """(rows,)."""
    sums: Floats
    """(4, width): the exits' columns, times each lane of the flow on the seam."""


@dataclass
class EliminationTree:
    """All that the solver for large traps needs."""

    dissection: Dissection
    moments: ExitMoments
    versions: tuple[TreeVersion, TreeVersion]
    paths: tuple[EntryPath, EntryPath]
    store: FrontStore
    scratch: FrontScratch
    stale: Ints
    """(2 parts,): flags."""
    queue: Ints
    """Room for a list of sites or of parts."""
    seam_size: int
    """The most members on the seam."""
    latest: int = 0
    """The version that the next is made from."""


@inlined
def front_of(tree: EliminationTree, copy: int) -> PartFront:
    """Look up a copy."""
    store, entry = tree.store, tree.store.copies[copy]
    first, rows = entry.first, entry.rows
    return PartFront(
        window(store.table, entry.table, (rows, entry.stride)),
        window(store.nodes, first, rows),
        window(store.inverse, first, rows),
        window(store.escape, first, rows),
        first,
        rows,
        entry.boundary,
    )


def new_tree(rules: SaddleRules, cuts: Dissection, moments: ExitMoments) -> EliminationTree:
    """Make room for any trap up to the size limit."""
    layout, nodes, sites = cuts.layout, len(cuts.site), len(cuts.part)
    parts, levels = len(layout) - 1, layout["level"][-1]
    rows, seam = _most_rows(cuts, rules.limit)
    stride = padded(moments.width + rows + OVERRUN) + SKEW
    copies, longest = np.zeros(len(rows), _COPY), int(stride.max())
    copies["table"] = np.cumsum(rows * stride) - rows * stride
    copies["first"] = np.cumsum(rows + 1) - (rows + 1)
    entries, all_rows = int(rows @ stride) + WIDE, int((rows + 1).sum())

    def version() -> TreeVersion:
        occupant, inside = np.zeros((2, sites + -sites % CHUNK), np.uint8)
        return TreeVersion(occupant, inside, np.zeros(2 * parts, np.uint32))

    def path() -> EntryPath:
        return EntryPath(np.zeros(levels, np.int64), wide_array(levels, longest), quad_array(nodes))

    store = FrontStore(
        copies=copies,
        table=wide_array(entries),
        nodes=np.zeros(all_rows, np.uint32),
        inverse=np.zeros(all_rows),
        escape=np.zeros(all_rows),
        from_child=np.zeros((2, all_rows), np.uint32),
    )
    scratch = FrontScratch(
        present=np.zeros(nodes, np.uint8),
        row=np.zeros(nodes, np.uint32),
        owned=np.zeros(longest, np.uint32),
        bonds=np.zeros(2 * rules.z * longest, np.uint32),
        indices=np.zeros(longest, np.int64),
        numbers=wide_array(4, longest),
        quads=quad_array(longest),
        sums=wide_array(4, moments.width),
    )
    lists = np.zeros(2 * parts, np.uint8), np.zeros(max(sites, parts) + 2, np.uint32)
    pairs = (version(), version()), (path(), path())
    return EliminationTree(cuts, moments, *pairs, store, scratch, *lists, seam)


def _most_rows(cuts: Dissection, limit: int) -> tuple[Ints, int]:
    """Return the most rows of each copy, and the most members on the seam."""
    layout, members = cuts.layout, GROWTH * limit
    seam = layout["owned"][2] - (layout["front"][2] - layout["pivots"][1])
    images = np.bincount(cuts.site[cuts.fronts[: layout["pivots"][1]]]).max()
    return np.minimum(np.diff(layout["front"]), images * members).repeat(2), int(min(seam, members))


def dissection_that_fits(lattice: Lattice, limit: int) -> Dissection:
    """Dissect a cell, or refuse it if a trap of `limit` sites could take too much memory.

    That is the worst case. Only the pages that traps use are ever touched.
    """
    if limit <= SMALL:
        # With no large traps the kernels need only arrays of the right types.
        return dissection(build_lattice("square", 2))
    # A cell that is far too large would take minutes to dissect, so it is sized up first.
    if (room := least_tree_bytes(lattice, limit)) <= MAX_BYTES:
        cuts = dissection(lattice)
        if (room := tree_bytes(cuts, limit)) <= MAX_BYTES:
            return cuts
    raise TooLargeError(
        f"The largest traps of this cell could take {room / 2**30:.0f} GiB or more, and the limit "
        f"is {MAX_BYTES >> 30} GiB. Give a trap_limit, a smaller size, or method='kmc'."
    )


def tree_bytes(cuts: Dissection, limit: int) -> float:
    """Return the room for the tables of a tree, and for the seam's front and its two factors."""
    rows, seam = _most_rows(cuts, limit)
    return float(8 * rows @ (rows + 1.0 * WIDE) + 64 * seam**2)


def least_tree_bytes(lattice: Lattice, limit: int) -> float:
    """Estimate `tree_bytes` from below, from a box of primitive cells that is cut in halves."""
    box, most, entries, fronts = sorted(map(float, lattice.size)), GROWTH * limit, 0.0, 1
    seam = min(sum(math.prod(box) / length for length in box), most)
    while math.prod(box) * lattice.sublattices > LEAF_SITES:
        faces = [math.prod(box) / length for length in box]
        rows = min(2 * sum(faces) + faces[-1], 2 * most)
        entries += 2 * fronts * rows * (rows + 2 * WIDE)
        box, fronts = sorted([*box[:-1], box[-1] / 2]), 2 * fronts
    # Slanted cuts may take half the room of these.
    return (8 * entries + 64 * seam**2) / 2
