"""The nominal cost of what the kernels count, fitted to timings on every lattice."""

from typing import NamedTuple


class Costs(NamedTuple):
    """Nanoseconds for each of these."""

    call: float = 5e4
    """A call from Python."""
    step: float = 30.0
    drawn: float = 4.0
    """A site whose occupant is drawn."""
    site: float = 8.0
    """A site of a trap that is searched."""
    small_site: float = 20.0
    """A site of a small trap that is eliminated."""
    part: float = 100.0
    """A part of the dissection that is redone."""
    entry: float = 1.0
    """An entry of a front."""
    run: float = 1.5
    """A run of entries that is updated."""
    star: float = 7.0
    """A site in a solve."""
    bond: float = 0.6
    """A bond in a solve."""
    exit: float = 1.5
    """An exit, for each pair of blocks of the observable."""
    lookup: float = 1.5
    """The corrector at such an exit."""
    deposit: float = 0.5
    """A bond at which the corrector changes."""
    trap_site: float = 60.0
    """A site of a trap, all told: for plans that are made before anything is counted."""
    grown: float = 25.0
    """A site of a cluster that is grown in search of wrapping."""
    feature: float = 3.0
    """A site of the stencil, in a sample for the corrector's fit."""


COST = Costs()
