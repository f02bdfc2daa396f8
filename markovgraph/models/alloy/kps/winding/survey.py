"""A pilot search for the clusters that wrap the cell: how rare they are, and what they carry.

It has a fixed seed, so what it finds is a property of the alloy. It only tunes the splitting and
decides what is worth sampling. None of its numbers enters an estimate.
"""

import math
from typing import NamedTuple

import numpy as np

from markovgraph._compile.structs import Reference
from markovgraph._support.polling import poll
from markovgraph._support.types import Floats
from markovgraph.models.alloy.base import Alloy
from markovgraph.models.alloy.costs import ROW
from markovgraph.models.alloy.kps.partial import PartialConfiguration
from markovgraph.models.alloy.kps.rules import FAST, build_rules
from markovgraph.models.alloy.kps.winding.splitting import SplittingSearch, weigh_loops
from markovgraph.sampling.random.generator import stream
from markovgraph.sampling.walker import RareStates

NEGLIGIBLE = 1e-4
"""A share of D that is under any precision in reach."""
_ENOUGH = 12
"""A chance is trusted once this many clusters have shown it."""
_FIRST_ROOTS = 128
_SITES_PER_CALL = 2**20
"""The search returns to Python before its roots could fill this many sites."""


class WrappingSurvey(NamedTuple):
    """What the pilot search found. A *root* is a site from which a cluster is grown."""

    copies: Floats
    """As in `SplittingSearch`."""
    size: float
    """The mean size of the vacancy's cluster, counted until it wraps."""
    transport: Floats
    """(dims,): roughly the winding term of the fast species' D, along each axis."""
    probability: float = 0.0
    """The chance that the vacancy's cluster wraps."""
    roots: int = 0
    """How many roots it takes to find one that wraps, or 0 if the winding term is left out."""
    bound: float = 0.0
    """The most that the winding term could be, if it is left out but may not be negligible."""

    def warnings(self, alloy: Alloy) -> tuple[str, ...]:
        """Say what a search that failed may have missed."""
        name = alloy.species[alloy.fastest]
        message = (
            f"Clusters of {name} that wrap the periodic cell are too rare to sample, and may add "
            f"up to {self.bound:.1g} to D({name}). They are an effect of the cell's size, which "
            "a larger cell at the same concentration makes smaller."
        )
        return (message,) if self.bound else ()

    def rare_states(self, alloy: Alloy, steps_per_cluster: float) -> RareStates | None:
        """Describe the wrapping clusters, for a walk that keeps to a cluster for so many steps."""
        if not self.roots or self.probability > 1 / 3:
            return None
        contribution = np.zeros(alloy.shape)
        contribution[alloy.fastest] = self.transport
        chance = self.probability / steps_per_cluster
        return RareStates("clusters that wrap the cell", chance, contribution.ravel())


def survey(alloy: Alloy, negligible: float = NEGLIGIBLE, patience: float = 1e9) -> WrappingSurvey:
    """Tune the splitting level by level, until enough clusters wrap.

    It ends sooner if they cannot add the share `negligible` to the D that slow exchanges give the
    fast species, or after `patience` nominal nanoseconds.
    """
    pilot, lattice = _Pilot(alloy), alloy.lattice
    rules, search = pilot.rules, pilot.search
    # No cluster's atoms diffuse faster than those of the pure metal.
    per_rate = lattice.coordination / (2 * lattice.dims)
    # With no slow exchange there is no such D, and the rate of the bounces stands in.
    slow_rate = pilot.slow_rate or rules.exit_rates.max() / 2
    least = negligible * per_rate * slow_rate * rules.counts[FAST] / (lattice.sites - 1)

    roots, trusted = _FIRST_ROOTS, 0
    found = pilot.run(roots)
    left_out = WrappingSurvey(search.copies, pilot.grown / search.weight[0], np.zeros(lattice.dims))
    if rules.counts[FAST] + 1 < search.planes.fewest_sites:
        return left_out
    while found is None:
        chance = search.weight / roots
        known = int(np.logical_and.accumulate(search.arrivals >= _ENOUGH).sum())
        bound = float(chance[known - 1] * per_rate * rules.fast_rate)
        if bound < least and pilot.slow_rate:
            return left_out
        if bound < least or ROW * pilot.grown > patience:
            return left_out._replace(bound=bound)
        if known > trusted:
            chance[known:], trusted = chance[known - 1] / 2, known
            search.copies[:] = np.exp2(np.floor(-np.log2(chance)))
        else:
            roots *= 4
        found = pilot.run(roots)
    matters = found.transport.mean() > least or not pilot.slow_rate
    return found._replace(size=left_out.size) if matters else left_out


class _Pilot:
    """The search, with what its kernel needs."""

    def __init__(self, alloy: Alloy) -> None:
        self.lattice, self.rules = alloy.lattice, build_rules(alloy, None)
        self.search = SplittingSearch.of(alloy.lattice)
        self.slow_rate = float(self.rules.exit_rates[0] @ self.rules.counts) / 2
        self.slow_rate /= alloy.lattice.sites - 1
        self.grown = 0
        """The sites that all runs have grown from."""
        atoms = PartialConfiguration.of(self.rules)
        self._structs = Reference(self.rules), Reference(atoms), Reference(self.search)
        self._stream = stream(np.random.default_rng(0))

    def run(self, most_roots: int) -> WrappingSurvey | None:
        """Grow clusters with the present copies, and describe those that wrap if enough do."""
        lattice, search, fast_rate = self.lattice, self.search, self.rules.fast_rate
        leak = 2 * self.slow_rate * lattice.coordination / fast_rate
        search.arrivals[:], search.weight[:] = 0, 0
        spread, roots, families, weight = np.zeros((lattice.dims,) * 2), 0, 0, 0.0
        while roots < most_roots and families < _ENOUGH:
            poll()
            more = min(max(_SITES_PER_CALL // lattice.sites, 1), most_roots - roots)
            wrapped, weighed, self.grown = weigh_loops(
                *self._structs, more, leak, self._stream, spread
            )
            roots, families, weight = roots + more, families + wrapped, weight + weighed
        search.arrivals[0] = search.weight[0] = roots
        if families < _ENOUGH:
            return None
        transport = np.diag(lattice.vectors.T @ spread @ lattice.vectors) * fast_rate / roots
        return WrappingSurvey(
            search.copies, 0.0, transport, weight / roots, math.ceil(roots / families)
        )
