"""In how many dimensions the jumps of a crystal carry a particle without end.

A closed path of the periodic network may end in another cell. The rank of those translations is
the dimensionality of its piece: 0 for a cage, 1 for a channel, 2 for a layer (Larsen and others,
Phys. Rev. Materials 3, 034003, 2019).
"""

from collections.abc import Callable

import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.errors import MarkovGraphError
from markovgraph.models.crystals.jumps import pairs_within


class Connectivity:
    """The pieces that jumps join as they are added one by one, by weighted union–find."""

    def __init__(self, positions: Floats, periods: Floats) -> None:
        count = len(positions)
        self._positions, self._periods = positions, periods
        self._piece = np.arange(count)
        self._members = [[site] for site in range(count)]
        self._cell = np.zeros((count, len(periods)), np.int64)
        """The cell of the image of each site that a path from its piece's first site reaches."""
        self._translations: list[list[Ints]] = [[] for _ in range(count)]
        self.thresholds: dict[int, float] = {}
        """For each dimensionality, the length of the jump with which some piece reached it."""

    def add(self, source: Ints, target: Ints, vectors: Floats) -> "Connectivity":
        """Add jumps, the shortest first."""
        beyond = self._positions[source] + vectors - self._positions[target]
        shifts = np.rint(beyond @ np.linalg.pinv(self._periods)).astype(np.int64)
        lengths = np.linalg.norm(vectors, axis=1)
        for jump in np.argsort(lengths, kind="stable").tolist():
            rank = self._join(source[jump], target[jump], shifts[jump])
            for dimensions in range(len(self.thresholds) + 1, rank + 1):
                self.thresholds[dimensions] = float(lengths[jump])
            if rank == len(self._periods):
                break
        return self

    @property
    def directions(self) -> Floats:
        """(any, dims): Cartesian vectors that span the directions in which some piece extends."""
        found = [vector for piece in self._translations for vector in piece]
        return np.reshape(found, (-1, len(self._periods))) @ self._periods

    def require_transport(self, weights: Floats, cutoffs: Callable[[], dict[int, float]]) -> None:
        """Refuse a direction that no piece extends along, and say which cutoff would open it."""
        open_ways = self.directions
        if ((open_ways @ weights) * open_ways).sum() > 1e-14 * (open_ways**2).sum():
            return
        # Rounded up, so that the cutoff as printed takes the jump in.
        wider = [
            f"{cutoff * (1 + 5e-5):.5g} for {dimensions}D"
            for dimensions, cutoff in cutoffs().items()
            if dimensions not in self.thresholds
        ]
        remedy = f"Raise the cutoff: to {', '.join(wider)}" if wider else "Give another direction"
        raise MarkovGraphError(
            "D is zero, so it has no activation energy: no chain of jumps crosses the cell in this "
            f"direction. The crystal percolates in {len(self.thresholds)}D. {remedy}."
        )

    def _join(self, u: int, v: int, shift: Ints) -> int:
        """Add one jump, and return the dimensionality of its piece."""
        kept, other = self._piece[u], self._piece[v]
        mismatch = self._cell[u] + shift - self._cell[v]
        candidates = [mismatch]
        if kept != other:
            if len(self._members[kept]) < len(self._members[other]):
                kept, other, mismatch = other, kept, -mismatch
            moved, self._members[other] = self._members[other], []
            self._piece[moved] = kept
            self._cell[moved] += mismatch
            self._members[kept] += moved
            candidates, self._translations[other] = self._translations[other], []
        basis = self._translations[kept]
        for vector in candidates:
            if vector.any() and np.linalg.matrix_rank(np.array([*basis, vector])) > len(basis):
                basis.append(vector)
        return len(basis)


def percolation_cutoffs(
    positions: Floats, periods: Floats, cutoff: float, max_jumps: int
) -> dict[int, float]:
    """Return the least cutoff for each dimensionality, searching outwards from `cutoff`."""
    while True:
        jumps = pairs_within(positions, periods, cutoff, max_jumps)
        thresholds = Connectivity(positions, periods).add(*jumps).thresholds
        if len(thresholds) == len(periods):
            return thresholds
        cutoff *= 1.3
