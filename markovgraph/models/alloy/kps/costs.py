"""The nominal cost of what the kernels count, fitted to timings on every lattice."""

from typing import NamedTuple


class Costs(NamedTuple):
    """Nanoseconds for each of these."""

    call: float = 5e4
    """A call from Python."""
    step: float = 78.0
    drawn: float = 9.0
    """A site whose occupant is drawn."""
    site: float = 19.0
    """A site of a trap that is searched."""
    row: float = 36.0
    """A site of a small trap, or of the seam, that is eliminated."""
    entry: float = 2.4
    """An entry of their front."""
    run: float = 3.6
    """A run of those entries that is updated."""
    star: float = 14.0
    """One of those sites in a solve."""
    bond: float = 1.6
    """One of their bonds in a solve."""
    compared: float = 0.12
    """A site of the cell, when a large trap's tree is brought up to date."""
    part: float = 180.0
    """A part of that tree that is redone."""
    owned: float = 30.0
    """A member that such a part owns."""
    merged: float = 6.0
    """A run of its front."""
    bypassed: float = 0.84
    """The same, for each pivot."""
    folded: float = 0.72
    """An ordered pair of the seam's nodes, when the cell is closed."""
    climbed: float = 4.8
    """A row of a front on the way up the tree."""
    seam: float = 26.0
    """A node of the seam, in a step's sums."""
    visited: float = 60.0
    """A part on the way down."""
    substituted: float = 0.6
    """An entry of its pivots' rows."""
    exit: float = 3.8
    """An exit, for each pair of blocks of the observable."""
    lookup: float = 2.5
    """The corrector at such an exit."""
    deposit: float = 0.9
    """A bond at which the corrector changes."""
    trap_site: float = 80.0
    """A site of a trap, all told: for plans that are made before anything is counted."""
    grown: float = 72.0
    """A site of a cluster that is grown in search of wrapping."""
    feature: float = 8.4
    """A site of the stencil, in a sample for the corrector's fit."""


COST = Costs()
