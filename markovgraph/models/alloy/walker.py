"""What the random alloy's kMC and kPS walkers know of their own chains."""

import numpy as np

from markovgraph._support.types import Bools, Floats
from markovgraph.models.alloy.base import Alloy
from markovgraph.models.alloy.symmetry import is_isotropic
from markovgraph.sampling.walker import Walker

RARE = 0.02
"""A kind of jump is rare if it makes under this share of a walk's steps."""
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
        self.knows_rare_jumps = not any(rate >= present[1] for rate in rates[self.is_rare])

    @property
    def uncorrelated(self) -> Floats:
        """Each species' D per direction, if none of its jumps were correlated."""
        alloy, lattice = self.alloy, self.alloy.lattice
        jump_rates = lattice.coordination * alloy.rate_array * alloy.count_array
        return jump_rates / (lattice.sites - 1) / (2 * lattice.dims)
