"""The memory of the solver for large traps, which follows the lattice's dissection.

A part's front is a table with a row for each of its nodes that the members occupy. A row holds the
columns of `ExitMoments`, and then the rates to the earlier rows. Once the pivots are eliminated,
the rows of the rim describe all paths through the piece, and the part's parent adds them up.

A step changes few sites, so only the parts above those are redone. Every part has two copies, and
a new version of the tree writes to the one that the latest version does not use.
"""

from typing import NamedTuple

import numpy as np

from markovgraph._compile.decorators import inlined
from markovgraph._compile.doubles import quad_array
from markovgraph._compile.wide import RUN, run_array, whole_runs
from markovgraph._support.types import Floats, Ints
from markovgraph.errors import TooLargeError
from markovgraph.models.alloy.kps.dissection.members import Members, new_members
from markovgraph.models.alloy.kps.dissection.moments import ExitMoments
from markovgraph.models.alloy.kps.dissection.ordering import (
    FRONT,
    LEVEL,
    OWNED,
    PIVOTS,
    Dissection,
    dissection,
)
from markovgraph.models.alloy.kps.elimination import SMALL
from markovgraph.models.alloy.kps.rules import Rules
from markovgraph.models.lattices import Lattice, build_lattice

MAX_BYTES = 2**34
"""The most room that is set aside for the worst case. Only what traps use is ever touched."""
OVERRUN = 3
"""A pivot's row is followed by this many zeros, so that it can be read four numbers at a time."""


class Shape(NamedTuple):
    """Where a copy is stored in `Parts`, and its size. The fields are the columns of `shapes`."""

    table: int
    first: int
    """Its first entry in the arrays that have one for each row."""
    masks: int
    rows: int
    rim: int
    """The rows that are not pivots."""
    stride: int
    """The length of a row."""


class Parts(NamedTuple):
    """Copy c of part p is number 2p + c. Copy 0 is empty."""

    shapes: Ints
    """(copies, 6)."""
    table: Floats
    """All the fronts, after a row of zeros. Entries on and above a diagonal mean nothing."""
    nodes: Ints
    """The node of each row."""
    inverse: Floats
    """1 / pivot, for each row."""
    escape: Floats
    """The rate of each row's own exits, if the part owns its site."""
    masks: Ints
    """For each run of a row and each child, a bit for each column that the child has too."""


class Scratch(NamedTuple):
    """What is known of the front in hand."""

    present: Ints
    """(nodes,): flags."""
    row: Ints
    """(nodes,)."""
    owned: Ints
    """The members that its part owns."""
    starts: Ints
    """(2, rows): where each row is in each child's table, or any other places in the table."""
    numbers: Floats
    """(4, whole runs): four numbers for each row or column."""
    quads: Floats
    """(rows, 4)."""


class Passage(NamedTuple):
    """The vacancy's way through the trap on each side, which is the first axis.

    Its *path* is the part of its entry site and those above it, up to the *summit*: the first
    that has no rim, or else part 1.
    """

    summit: Ints
    """(2,)."""
    path: Ints
    """(2, levels): the part of the path on each level, or 0."""
    arrivals: Floats
    """(2, levels, stride): one more row for each front of the path, which starts at the entry."""
    reached: Ints
    """(2,): the pivots of the path, and the nodes of the seam, at which it arrives."""
    flow: Floats
    """(2, nodes, 4): the time spent at each node, and with it the periods crossed to get there."""
    sums: Floats
    """(2, 4, whole runs): the exits' columns, times each lane of that flow."""


class Tree(NamedTuple):
    """All that the solver for large traps needs."""

    dissection: Dissection
    moments: ExitMoments
    members: Members
    parts: Parts
    scratch: Scratch
    passage: Passage


@inlined
def shape_of(parts: Parts, copy: int) -> Shape:
    """Look up a copy."""
    entry = parts.shapes[copy]
    return Shape(entry[0], entry[1], entry[2], entry[3], entry[4], entry[5])


def new_tree(rules: Rules, lattice: Lattice, moments: ExitMoments) -> tuple[Tree, int]:
    """Make room for any trap up to the size limit. Also return the most members on the seam."""
    # With no large traps the kernels need only arrays of the right types.
    lattice = lattice if rules.limit > SMALL else build_lattice("square", 2)
    cuts = dissection(lattice)
    layout, nodes = cuts.layout, len(cuts.site)
    members = new_members(lattice.sites, len(layout) - 1, rules.limit)
    pivots = layout[1:, FRONT] - layout[:-1, PIVOTS]
    seam = min(int(layout[2, OWNED] - pivots[1]), members.capacity)

    images = np.bincount(cuts.site[cuts.fronts[: layout[1, PIVOTS]]]).max()
    rows = np.minimum(np.diff(layout[:, FRONT]), images * members.capacity)
    # Half a run more keeps the rows from sharing their cache sets.
    stride = whole_runs(moments.width + rows + OVERRUN) + RUN // 2
    needs = np.c_[rows * stride, whole_runs(rows + 1), 2 * (stride // RUN)].repeat(2, axis=0)
    longest, levels = int(stride.max()), layout[-1, LEVEL]
    needs[0, 0] = longest
    entries, all_rows, masks = needs.sum(axis=0).tolist()
    # The seam's front and its two factors hold about two quads for each pair of its sites.
    if (room := 8 * entries + 64 * seam**2) > MAX_BYTES:
        raise TooLargeError(
            f"The largest traps of this cell could take {room / 2**30:.0f} GiB, and the limit is "
            f"{MAX_BYTES >> 30} GiB. Give a trap_limit, a smaller size, or method='kmc'."
        )

    parts = Parts(
        shapes=np.c_[needs.cumsum(axis=0) - needs, np.zeros_like(needs)],
        table=run_array(entries),
        nodes=np.zeros(all_rows, np.uint32),
        inverse=np.zeros(all_rows),
        escape=run_array(all_rows),
        masks=np.zeros(masks, np.uint16),
    )
    scratch = Scratch(
        present=np.zeros(nodes, np.uint8),
        row=np.zeros(nodes, np.uint32),
        owned=np.zeros(longest, np.uint32),
        starts=run_array(2, longest).view(np.int64),
        numbers=run_array(4, longest),
        quads=quad_array(longest),
    )
    passage = Passage(
        summit=np.zeros(2, np.int64),
        path=np.zeros((2, levels), np.int64),
        arrivals=run_array(2, levels, longest),
        reached=np.zeros(2, np.int64),
        flow=quad_array(2, nodes),
        sums=run_array(2, 4, moments.width),
    )
    return Tree(cuts, moments, members, parts, scratch, passage), seam
