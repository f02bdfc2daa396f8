"""The saddle chain of a random alloy, as tables for the kernels.

A saddle is a configuration with a *slot* of the vacancy that leads to a slow atom, the *mover*.
The kernels number the species with the fastest first, and the vacancy counts as a fast atom.
They hold the observable in *blocks* of one quad, so the fast species' part is in block 0.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from markovgraph._compile.simd import as_quads
from markovgraph._compile.structs import Constant
from markovgraph._support.types import Floats, Ints

if TYPE_CHECKING:
    from markovgraph.models.alloy.base import Alloy

FAST = 0
AT_REST = -1
"""In place of a slot: the vacancy rests on a site of a trap that is above the size limit."""

_SEALED_BOUNCE = 1e-6
"""The rate of bounces where no slow atom moves, as a share of the fast rate."""


class SaddleRules(NamedTuple):
    """A *centre* is ``sublattice * z + slot``, and a *jump* is ``centre * species + mover``."""

    z: int
    species: int
    blocks: int
    neighbours: Ints
    """(sites, z)."""
    centre: Ints
    """(sites,): the centre of each site's first slot."""
    opposite: Ints
    """(centres,): the slot that leads back."""
    forward: Ints
    """(centres,): 1 at one end of each bond, and 0 at the other."""
    hop: Floats
    """(centres,) quads: the fast atom's displacement when the vacancy takes that slot."""
    fast_rate: float
    exit_rates: Floats
    """(2, species): the rate into a saddle, out of an open trap and out of a sealed one.

    Frozen atoms may seal a trap, which still holds time and may wrap the cell. Its walls then get
    saddles that only bounce the vacancy back, so that the chain includes it.
    """
    displacement: Floats
    """(jumps + 1, blocks) quads: the observable up to the saddle, or of a fast jump; then 0."""
    counts: Ints
    """(species,)."""
    limit: int
    """The most sites in a trap that is eliminated."""
    keep_flickers: bool


def species_order(alloy: "Alloy") -> Ints:
    """List the alloy's species in the kernels' order: the fastest, then the commonest."""
    order = np.argsort(-alloy.count_array, kind="stable")
    return np.r_[alloy.fastest, order[order != alloy.fastest]]


def build_rules(alloy: "Alloy", limit: int | None) -> SaddleRules:
    """Tabulate the chain in which traps of more than `limit` sites are not eliminated."""
    lattice, order = alloy.lattice, species_order(alloy)
    rates, counts = alloy.rate_array[order], alloy.count_array[order]
    z, dims, species = lattice.coordination, lattice.dims, len(order)
    if not counts[1:].any():
        # A pure metal has no saddles, so its one trap cannot be eliminated.
        limit = 1

    slow = np.where(np.arange(species) == FAST, 0, rates)
    moving = slow[(slow > 0) & (counts > 0)]
    bounce = moving.min() if len(moving) else _SEALED_BOUNCE * rates[FAST]

    hop = -lattice.jumps.reshape(-1, dims)
    share = np.where(np.arange(species) == FAST, 1, (rates > 0) / 2)
    steps = np.einsum("xy,ca->cxya", np.diag(share), hop).reshape(-1, species * dims)

    ends = lattice.basis[lattice.neighbours[: lattice.sublattices]]
    reverse = (ends * z + lattice.opposite).ravel()
    # The paper's alloy, which most runs are of, is a tenth faster with a kernel of its own.
    length = Constant if lattice.name == "square" and species == 2 else int
    return SaddleRules(
        z=length(z),
        species=length(species),
        blocks=length(-(-species * dims // 4)),
        neighbours=lattice.neighbours.astype(np.uint32),
        centre=(lattice.basis * z).astype(np.uint8),
        opposite=lattice.opposite.ravel().astype(np.uint8),
        forward=(np.arange(len(reverse)) < reverse).astype(np.uint8),
        hop=as_quads(hop)[:, 0],
        fast_rate=float(rates[FAST]),
        exit_rates=2 * np.array([slow, bounce * (rates == 0)]),
        displacement=as_quads(np.pad(steps, ((0, 1), (0, 0)))),
        counts=counts.astype(np.int64),
        limit=int(min(limit or lattice.sites, counts[FAST] + 1)),
        keep_flickers=alloy.keep_flickers,
    )
