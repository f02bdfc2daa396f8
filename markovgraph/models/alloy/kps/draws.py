"""What comes from equilibrium states: the intra part, and the winding term.

Winding paths are rare and carry much, so they come from a search that favours them. All the rest
of a saddle's variance is bounded by the size of its traps, and comes from plain draws.
"""

import math
import warnings

import numpy as np

from markovgraph._compile.structs import Reference
from markovgraph._support.types import Seed
from markovgraph.errors import ConvergenceWarning, MarkovGraphError
from markovgraph.estimation.measurement import Measurement
from markovgraph.models.alloy.base import Alloy
from markovgraph.models.alloy.composition import is_real
from markovgraph.models.alloy.costs import ROW, STEP
from markovgraph.models.alloy.kps.chain import SaddleChain
from markovgraph.models.alloy.kps.winding.survey import WrappingSurvey, survey
from markovgraph.sampling.random.generator import seed_of
from markovgraph.sampling.walker import Draws

_LONGEST_GROUP = 1e5
"""The most nanoseconds of plain draws in a group."""
_FEWEST_GROUPS = 200
_ROUND, _PATIENCE = 2e8, 6e10
"""The most nanoseconds between checks of a measurement's precision, and in all."""


def draw_saddles(
    chain: SaddleChain,
    corrector: Reference,
    count: int,
    rng: np.random.Generator,
    *,
    winding: bool,
    evenly: bool,
) -> Draws:
    """Draw `count` independent groups of saddles.

    `evenly` draws every species' saddles equally often, and weights them by their true law. That is
    importance sampling, for a species whose jumps would otherwise never be met.
    """
    saddle_cost = STEP + 4 * ROW * chain.survey.size
    size, odds = min(max(int(_LONGEST_GROUP / saddle_cost), 1), chain.reuse), chain.fluxes
    if evenly:
        # Only the first saddle of a group is drawn with these odds.
        size, odds = 1, np.sign(odds) * odds.max()
    steps, weights = chain.groups_of_steps(corrector, count, size, odds, rng, winding=winding)
    time = size * chain.mean_time if chain.mean_time else steps.time
    return Draws(weights * time, weights[:, None, None] * steps.variance, steps.work)


def draw_winding(
    chain: SaddleChain, found: WrappingSurvey, count: int, rng: np.random.Generator
) -> Draws:
    """Draw `count` independent groups of wrapping clusters, for the winding term."""
    (species, dims), fastest = chain.alloy.shape, chain.alloy.fastest
    terms, work = chain.winding(found, count, rng)
    variance = np.zeros((count, species * dims, species * dims))
    fast = slice(fastest * dims, (fastest + 1) * dims)
    variance[:, fast, fast] = terms + terms.mT
    return Draws(np.ones(count), variance, work)


def wrapping_part(alloy: Alloy, precision: float, rng: Seed) -> Measurement:
    """Measure the winding term, per direction, to a relative `precision` or for about a minute."""
    if not (is_real(precision) and precision > 0):
        raise MarkovGraphError(f"precision is {precision!r}. Give a positive share, such as 0.02.")
    generator, chain = np.random.default_rng(seed_of(rng)), SaddleChain(alloy, None)
    if chain.limited:  # A pure metal has no clusters.
        return Measurement(0.0, 0.0)
    found = survey(alloy, negligible=1e-100, patience=_PATIENCE / _FEWEST_GROUPS * 10)
    for message in found.warnings(alloy):
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    if not found.roots:
        return Measurement(0.0, found.bound)

    count, done, work, total, squares = _FEWEST_GROUPS, 0, 0.0, 0.0, 0.0
    while True:
        draws = draw_winding(chain, found, count, generator)
        values = draws.variance.trace(axis1=1, axis2=2) / (2 * alloy.lattice.dims)
        done, work = done + count, work + draws.work
        total, squares = total + values.sum(), squares + values @ values
        mean = total / done
        error = math.sqrt(max(squares / done - mean**2, 0) / (done - 1))
        if error <= precision * mean or work > _PATIENCE:
            return Measurement(mean, error)
        count = math.ceil(min(done / 2, _ROUND * done / work))
