"""What the random alloy's kMC and kPS walkers know of their own chains."""

import numpy as np

from markovgraph._support.types import Bools, Floats
from markovgraph.models.alloy.base import Alloy
from markovgraph.models.alloy.symmetry import is_isotropic
from markovgraph.sampling.walker import Walker

RARE = 0.02
"""A kind of jump is rare if it makes under this share of a walk's steps."""
_UNSEEN = 1e-6
"""A species with under this share of the steps makes too few jumps to show their correlation."""
EXCHANGES_PER_CLUSTER = 8
"""About how many slow exchanges it takes to break up a cluster that wraps the cell."""


class AlloyWalker(Walker):
    """A walker whose steps are jumps of the species that have `rates`."""

    def __init__(self, alloy: Alloy, rates: Floats) -> None:
        self.alloy, self.shape, self.species = alloy, alloy.shape, alloy.species
        self.isotropic = is_isotropic(alloy.lattice)
        # The slope's excess falls as the vacancy's chance of return. A short axis is soon filled.
        self.tail = sum(2 * length > max(alloy.size) for length in alloy.size) / 2

        flows = rates * alloy.count_array
        self.step_shares = flows / (flows.sum() or 1.0)
        """Each species' share of the steps."""
        common_rate = rates[flows.argmax()]
        self.is_rare: Bools = (flows > 0) & (self.step_shares < RARE) & (rates < RARE * common_rate)
        """Whether a species seldom jumps even when the vacancy is beside it."""
        # By the sum rule the slowest species' jumps are uncorrelated, however rare they are. Those
        # of another rare species are not, since atoms as slow or slower stand in its way.
        present = np.sort(alloy.rate_array[alloy.count_array > 0])
        self._is_hindered = self.is_rare & (rates >= present[:2].max())
        self.knows_rare_jumps = not self._is_hindered.any()

    @property
    def doubts(self) -> tuple[str, ...]:  # type: ignore[override]
        unseen = self._is_hindered & (self.step_shares < _UNSEEN)
        return tuple(
            f"{self.alloy.species[x]} makes one step in {1 / self.step_shares[x]:.0e}, and atoms "
            "as slow or slower stand in its way. A run seldom sees it jump back, so take its D as "
            "an upper bound. Make the faster species less fast, or use diffusion() in a small cell."
            for x in np.flatnonzero(unseen)
        )

    @property
    def uncorrelated(self) -> Floats:
        """Each species' D per direction, if none of its jumps were correlated."""
        alloy, lattice = self.alloy, self.alloy.lattice
        jump_rates = lattice.coordination * alloy.rate_array * alloy.count_array
        return jump_rates / (lattice.sites - 1) / (2 * lattice.dims)
