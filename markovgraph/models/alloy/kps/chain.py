"""The saddle chain as Python sees it: its tables, its working memory, and calls to its kernels."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.models.alloy.base import Alloy
from markovgraph.models.alloy.kmc.cell import Sizes
from markovgraph.models.alloy.kps.corrector import Corrector, no_corrector
from markovgraph.models.alloy.kps.dissection.moments import ExitMoments, exit_moments
from markovgraph.models.alloy.kps.dissection.tree import Tree
from markovgraph.models.alloy.kps.elimination import SMALL
from markovgraph.models.alloy.kps.growth import start_odds
from markovgraph.models.alloy.kps.rules import FAST, build_rules, species_order
from markovgraph.models.alloy.kps.steps import Space, new_space
from markovgraph.models.alloy.kps.trajectories import Plan, Record, Sums, sample
from markovgraph.models.alloy.kps.winding.splitting import Survey, new_search, survey
from markovgraph.models.alloy.kps.winding.term import sample_winding
from markovgraph.models.alloy.stencil import Addresses
from markovgraph.sampling.random.generator import stream
from markovgraph.sampling.walker import Paths

_SITES_PER_START = 4
"""A draw of the atoms serves one start for this many sites, before it has little new to show."""
_NO_RECORD = Record(
    Addresses(np.zeros(0, np.uint32), np.zeros((0, 0), np.uint32), np.zeros(0, np.uint32)),
    np.zeros((0, 2, 2), np.int64),
    np.zeros((0, 2, 0), np.uint8),
)
NO_CORRECTOR = no_corrector()


class SaddleChain:
    """The chain of the saddles on slow exchanges, with the traps between them eliminated."""

    def __init__(self, alloy: Alloy, trap_limit: int | None) -> None:
        self.alloy, self.trap_limit = alloy, trap_limit
        self.rules = rules = build_rules(alloy, trap_limit, alloy.keep_flickers)
        dims = alloy.lattice.dims
        self._components = (np.argsort(species_order(alloy))[:, None] * dims + range(dims)).ravel()
        pairs = self._components[:, None], self._components
        self._below_diagonal = np.maximum(*pairs), np.minimum(*pairs)
        self._odds = start_odds(rules)
        # The binary square alloy, which most runs are of, has a kernel of its own.
        unrolled = alloy.lattice.name == "square" and len(alloy.species) == 2
        self._sizes = Sizes.of(alloy, rules.displacement.shape[1], unrolled=unrolled)
        self._spaces: dict[bool, list[tuple[Space, Tree]]] = {False: [], True: []}
        self._moments: dict[bool, ExitMoments] = {}
        self.limited = bool(rules.limit <= rules.counts[FAST])
        """Whether some traps may be too large to eliminate."""
        # A limit needs each trap's size, and a flicker cannot be taken out of a sum precisely.
        self._summable = rules.keep_flickers and not self.limited and rules.limit > SMALL
        frozen = rules.exit_rates[1] @ rules.counts > 0
        self.uniform = rules.keep_flickers and not self.limited and not frozen
        """Whether the law of a saddle is just that of a configuration, times its mover's rate."""
        self.reuse = max(1, alloy.lattice.sites // _SITES_PER_START) if self.uniform else 1

    def __reduce__(self) -> tuple[Any, ...]:
        known = {name: value for name, value in vars(self).items() if name == "survey"}
        return SaddleChain, (self.alloy, self.trap_limit), known

    @functools.cached_property
    def survey(self) -> Survey:
        """What a small search says of the clusters that wrap."""
        return survey(self.rules, self.alloy.lattice)

    def walk(
        self,
        corrector: Corrector,
        count: int,
        marks: Ints,
        rng: np.random.Generator,
        stop: Ints,
        winding: bool,
        record: Record = _NO_RECORD,
    ) -> Paths:
        """Run independent trajectories, with or without the spread from `winding` paths."""
        plan = Plan(np.array(marks, np.int64), 1, 1, winding, self._odds, self._sizes)
        return self._sample(corrector, count, plan, record, rng, stop)

    def single_steps(
        self,
        corrector: Corrector,
        count: int,
        repeats: int,
        rng: np.random.Generator,
        *,
        independent: bool = True,
        record: Record = _NO_RECORD,
        winding: bool = False,
    ) -> Paths:
        """Sum `count` groups of `repeats` steps, each from a new state in equilibrium.

        For `independent` groups, `repeats` must be at most `reuse`, or a multiple of it.
        """
        reuse = min(self.reuse, repeats) if independent else self.reuse
        plan = Plan(np.arange(2, dtype=np.int64), repeats, reuse, winding, self._odds, self._sizes)
        return self._sample(corrector, count, plan, record, rng, np.zeros(1, np.int64))

    def winding(
        self, copies: Floats, count: int, roots: int, rng: np.random.Generator
    ) -> tuple[Floats, float]:
        """Estimate the fast species' D from winding paths `count` times, and count the work."""
        lattice, parts = self.alloy.lattice, np.zeros((count, 3, 4))
        search = new_search(lattice, copies)
        with self._space(summed=False) as (space, tree):
            sample_winding(self.rules, space, tree, search, roots, stream(rng), parts)
            return parts[:, : lattice.dims, : lattice.dims], float(space.work[0])

    def _sample(
        self,
        corrector: Corrector,
        count: int,
        plan: Plan,
        record: Record,
        rng: np.random.Generator,
        stop: Ints,
    ) -> Paths:
        sums = Sums(*Paths.zeros(count, len(plan.marks), 4 * self.rules.displacement.shape[1])[:5])
        with self._space(summed=self._summable and not corrector.active) as (space, tree):
            sample(self.rules, corrector, space, tree, plan, sums, record, stream(rng), stop)
            work = float(space.work[0])
        index, (rows, columns) = self._components, self._below_diagonal
        square, drift_square = sums.square[:, rows, columns], sums.drift_square[:, rows, columns]
        marked = sums.displacement.take(index, axis=2), sums.drift.take(index, axis=2)
        return Paths(sums.time, square - drift_square, drift_square, *marked, work)

    @contextlib.contextmanager
    def _space(self, *, summed: bool) -> Iterator[tuple[Space, Tree]]:
        """Lend working memory to one thread. It is kept between calls, as fresh pages are slow."""
        if summed not in self._moments:
            self._moments[summed] = exit_moments(self.rules, self.alloy.lattice, summed)
        moments = self._moments[summed]
        try:
            space, tree = self._spaces[summed].pop()
        except IndexError:
            space, tree = new_space(self.rules, self.alloy.lattice, moments)
        space.work[0] = 0
        yield space, tree
        self._spaces[summed].append((space, tree))
