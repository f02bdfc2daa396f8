"""The nominal cost of what the kernels count, fitted to timings on every lattice."""

from typing import NamedTuple


class Costs(NamedTuple):
    """Nanoseconds for each of these."""

    call: float = 5e4
    """A call from Python."""
    step: float = 84.0
    drawn: float = 11.2
    """A site whose occupant is drawn."""
    site: float = 22.4
    """A site of a trap that is searched."""
    small_site: float = 56.0
    """A site of a small trap that is eliminated."""
    part: float = 280.0
    """A part of the dissection that is redone."""
    entry: float = 2.8
    """An entry of a front."""
    run: float = 4.2
    """A run of entries that is updated."""
    star: float = 19.6
    """A site in a solve."""
    bond: float = 1.7
    """A bond in a solve."""
    exit: float = 4.2
    """An exit, for each pair of blocks of the observable."""
    lookup: float = 4.2
    """The corrector at such an exit."""
    deposit: float = 1.4
    """A bond at which the corrector changes."""
    trap_site: float = 168.0
    """A site of a trap, all told: for plans that are made before anything is counted."""
    grown: float = 70.0
    """A site of a cluster that is grown in search of wrapping."""
    feature: float = 8.4
    """A site of the stencil, in a sample for the corrector's fit."""


COST = Costs()
