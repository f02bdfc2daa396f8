"""What comes from equilibrium states: the intra part, and the part from paths that wind.

Winding paths are rare and carry much, so they come from a search that favours them. All the rest
of a saddle's variance is bounded by the size of its traps, and comes from plain draws.
"""

import math

import numpy as np

from markovgraph.models.alloy.kps.chain import SaddleChain
from markovgraph.models.alloy.kps.corrector import Corrector
from markovgraph.models.alloy.kps.costs import COST
from markovgraph.models.alloy.kps.winding.splitting import Survey, survey
from markovgraph.sampling.walker import Draws

_LOOPS = 1.0
"""The wrapping clusters in a group, on average."""
_MOST_ROOTS = 4096
_LONGEST = 1e5
"""The most nanoseconds of plain draws in a group."""
_FEWEST_GROUPS = 200
_ROUND, _PATIENCE = 2e8, 6e10
"""The most nanoseconds between checks of a measurement's precision, and in all."""


def draw_saddles(
    chain: SaddleChain, corrector: Corrector, count: int, rng: np.random.Generator, winding: bool
) -> Draws:
    """Draw `count` independent groups of saddles."""
    alloy, rules = chain.alloy, chain.rules
    saddle_cost = COST.step + 2 * COST.trap_site * chain.survey.size
    saddles = min(max(int(_LONGEST / saddle_cost), 1), chain.reuse)
    steps = chain.single_steps(corrector, count, saddles, rng, winding=winding)
    time = steps.time
    if chain.uniform:
        # The mean time of a step is then the inverse of the vacancy's mean rate of escape.
        escape = rules.exit_rates[0] @ rules.counts * alloy.lattice.coordination
        time = np.full(count, saddles * (alloy.lattice.sites - 1) / escape)
    return Draws(time, steps.variance, steps.work)


def draw_winding(chain: SaddleChain, found: Survey, count: int, rng: np.random.Generator) -> Draws:
    """Draw `count` independent groups of wrapping clusters, for the winding part of D."""
    (species, dims), fastest = chain.alloy.shape, chain.alloy.fastest
    roots = min(math.ceil(_LOOPS / found.loops), _MOST_ROOTS)
    parts, work = chain.winding(found.copies, count, roots, rng)
    variance = np.zeros((count, species * dims, species * dims))
    fast = slice(fastest * dims, (fastest + 1) * dims)
    variance[:, fast, fast] = parts + parts.mT
    return Draws(np.ones(count), variance, work)


def measure_winding(
    chain: SaddleChain, precision: float, rng: np.random.Generator
) -> tuple[float, float]:
    """Return the winding part of the fast species' D, per direction, and its standard error."""
    lattice = chain.alloy.lattice
    found = survey(chain.rules, lattice, negligible=1e-100)
    if chain.limited or not found.loops:
        return 0.0, 0.0
    count, done, work, total, squares = _FEWEST_GROUPS, 0, 0.0, 0.0, 0.0
    while True:
        draws = draw_winding(chain, found, count, rng)
        values = draws.variance.trace(axis1=1, axis2=2) / (2 * lattice.dims)
        done, work = done + count, work + draws.work
        total, squares = total + values.sum(), squares + values @ values
        mean = total / done
        error = math.sqrt(max(squares / done - mean**2, 0) / (done - 1))
        if error <= precision * mean or work > _PATIENCE:
            return mean, error
        count = math.ceil(min(done / 2, _ROUND * done / work))
