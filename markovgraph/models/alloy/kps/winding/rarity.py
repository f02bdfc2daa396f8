"""How rare the clusters that wrap the cell are, and how much they matter."""

import numpy as np

from markovgraph.models.alloy.base import Alloy
from markovgraph.models.alloy.kps.rules import build_rules
from markovgraph.models.alloy.kps.winding.splitting import Survey, survey
from markovgraph.sampling.walker import RareStates

_COMMON = 0.3
"""Clusters with this chance of wrapping are met in most trajectories."""
_NEGLIGIBLE = 1e-4
"""A share of D that is under any precision in reach."""
_DILUTE_FACTOR = 1.5


def rare_wrapping(alloy: Alloy, found: Survey | None = None) -> RareStates | None:
    """Describe the clusters that wrap the cell, unless they are common or negligible.

    The probability is that of the vacancy's cluster in equilibrium. `found` saves a new survey.
    """
    found = found or survey(build_rules(alloy, None), alloy.lattice)
    if found.probability > _COMMON or not wrapping_matters(alloy, found):
        return None
    contribution = np.zeros(alloy.shape)
    contribution[alloy.fastest] = found.transport
    return RareStates("clusters that wrap the cell", found.probability, contribution.ravel())


def wrapping_matters(alloy: Alloy, found: Survey) -> bool:
    """Guess whether clusters that wrap carry a share of the fastest species' D that could show."""
    lattice, wrapping = alloy.lattice, float(found.transport.mean())
    shares = alloy.count_array / (lattice.sites - 1)
    slow = np.delete(alloy.rate_array * shares, alloy.fastest).sum()
    # Without them, a cluster's atoms move about one jump each while the vacancy is in it.
    others = _DILUTE_FACTOR * slow * shares[alloy.fastest] * np.sqrt(found.size)
    others *= lattice.coordination / (2 * lattice.dims)
    return bool(wrapping > _NEGLIGIBLE * others)
