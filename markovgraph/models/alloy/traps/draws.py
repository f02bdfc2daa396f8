"""The intra part from equilibrium states, in two strata.

Winding paths are rare and carry much, so they come from a search that favours them. All the rest
of a saddle's variance is bounded by the size of its traps, and comes from plain draws.
"""

import math
from typing import NamedTuple

import numpy as np

from markovgraph.models.alloy.traps.costs import COST
from markovgraph.models.alloy.traps.potential import Corrector
from markovgraph.models.alloy.traps.rarity import wrapping_share
from markovgraph.models.alloy.traps.sampler import SaddleChain
from markovgraph.models.alloy.traps.wrapping import survey
from markovgraph.sampling.walker import Draws

_LOOPS = 2.0
"""The wrapping clusters in a group, on average, where they carry at least `_MAJOR` of D."""
_MAJOR = 0.05
_MOST_ROOTS = 4096
_NOISIER = 4.0
"""For the same effort, the relative error of the winding part is about this many times greater."""
_PLAIN_SHARE = 0.2
"""The least share of the effort that goes to plain draws, on which the slow species rest."""
_LONGEST = 3e5
"""The most nanoseconds of plain draws in a group."""
_FEWEST_GROUPS = 200
_ROUND, _PATIENCE = 2e8, 6e10
"""The most nanoseconds between checks of a measurement's precision, and in all."""


class Group(NamedTuple):
    """What one group of draws holds."""

    saddles: int
    roots: int
    """Clusters that are grown in search of wrapping."""


def plan_group(chain: SaddleChain) -> Group:
    """Share the effort between the strata, by a guess at their errors."""
    found, share = chain.survey, wrapping_share(chain.alloy, chain.survey)
    trap_cost = COST.trap_site * found.size
    saddle_cost = COST.step + 2 * trap_cost
    roots, saddles = 1, chain.reuse
    if share:
        roots = min(math.ceil(_LOOPS * min(share / _MAJOR, 1) / found.loops), _MOST_ROOTS)
        root_cost = COST.grown * found.grown + found.loops * trap_cost
        plain = max((1 - share) / (_NOISIER * share), _PLAIN_SHARE)
        saddles_per_root = plain * root_cost / saddle_cost
        roots = max(roots, round(1 / saddles_per_root))
        saddles = max(1, round(min(roots * saddles_per_root, _LONGEST / saddle_cost)))
    return Group(saddles if saddles < chain.reuse else saddles - saddles % chain.reuse, roots)


def draw(chain: SaddleChain, corrector: Corrector, count: int, rng: np.random.Generator) -> Draws:
    """Draw `count` independent groups."""
    alloy, rules, group = chain.alloy, chain.rules, plan_group(chain)
    steps = chain.single_steps(corrector, count, group.saddles, rng)
    time = steps.time
    if chain.uniform:
        # The mean time of a step is then the inverse of the vacancy's mean rate of escape.
        escape = rules.exit_rates[0] @ rules.counts * alloy.lattice.coordination
        time = np.full(count, group.saddles * (alloy.lattice.sites - 1) / escape)
    winding, work = chain.winding(chain.survey.copies, count, group.roots, rng)
    fast = slice(alloy.fastest * alloy.lattice.dims, (alloy.fastest + 1) * alloy.lattice.dims)
    steps.variance[:, fast, fast] += (winding + winding.mT) * time[:, None, None]
    return Draws(time, steps.variance, steps.work + work)


def measure_winding(
    chain: SaddleChain, precision: float, rng: np.random.Generator
) -> tuple[float, float]:
    """Return the winding part of the fast species' D, per direction, and its standard error."""
    lattice = chain.alloy.lattice
    found = survey(chain.rules, lattice, negligible=1e-100)
    if chain.limited or not found.loops:
        return 0.0, 0.0
    roots = min(math.ceil(_LOOPS / found.loops), _MOST_ROOTS)
    count, done, work, total, squares = _FEWEST_GROUPS, 0, 0.0, 0.0, 0.0
    while True:
        parts, cost = chain.winding(found.copies, count, roots, rng)
        values = parts.trace(axis1=1, axis2=2) / lattice.dims
        done, work = done + count, work + cost
        total, squares = total + values.sum(), squares + values @ values
        mean = total / done
        error = math.sqrt(max(squares / done - mean**2, 0) / (done - 1))
        if error <= precision * mean or work > _PATIENCE:
            return mean, error
        count = math.ceil(min(done / 2, _ROUND * done / work))
