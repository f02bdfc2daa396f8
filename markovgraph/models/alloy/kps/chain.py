"""The saddle chain as Python sees it: its tables, its working memory, and calls to its kernel."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from markovgraph._compile.simd import quad_array
from markovgraph._compile.structs import Reference
from markovgraph._support.types import Floats, Ints
from markovgraph.models.alloy.base import Alloy
from markovgraph.models.alloy.kps.corrector import no_corrector
from markovgraph.models.alloy.kps.dissection.moments import exit_moments
from markovgraph.models.alloy.kps.dissection.tree import dissection_that_fits, new_tree
from markovgraph.models.alloy.kps.elimination import SMALL
from markovgraph.models.alloy.kps.entry import carry_out
from markovgraph.models.alloy.kps.partial import start_fluxes
from markovgraph.models.alloy.kps.rules import FAST, build_rules, species_order
from markovgraph.models.alloy.kps.steps import StepWorkspace
from markovgraph.models.alloy.kps.trajectories import BlockSums, EndStates, Order
from markovgraph.models.alloy.kps.winding.splitting import SplittingSearch
from markovgraph.models.alloy.kps.winding.survey import WrappingSurvey, survey
from markovgraph.models.alloy.stencil import Addresses
from markovgraph.models.lattices import build_lattice
from markovgraph.sampling.random.generator import stream
from markovgraph.sampling.walker import Paths

_SITES_PER_START = 4
"""A draw of the atoms serves one start for this many sites, before it has little new to show."""

# Stand-ins of the right types, for what a call does not use.
NO_CORRECTOR = Reference(no_corrector())
_NO_SEARCH = Reference(SplittingSearch.of(build_lattice("square", 2)))
_NO_ENDS = EndStates(
    Addresses(np.zeros(0, np.uint32), np.zeros((0, 0), np.uint32), np.zeros(0, np.uint32)),
    np.zeros((0, 2, 2), np.int64),
    np.zeros((0, 2, 0), np.uint8),
)


class SaddleChain:
    """The chain of the saddles on slow exchanges, with the traps between them eliminated.

    A corrector is passed to its methods as a `Reference` to a `BondCorrector`.
    """

    def __init__(self, alloy: Alloy, trap_limit: int | None) -> None:
        self.alloy, self.trap_limit = alloy, trap_limit
        self.rules = rules = build_rules(alloy, trap_limit)
        self._dissection = dissection_that_fits(alloy.lattice, rules.limit)
        self._spaces: dict[bool, list[Reference]] = {False: [], True: []}
        dims = alloy.lattice.dims
        self._components = (np.argsort(species_order(alloy))[:, None] * dims + range(dims)).ravel()

        self.fluxes = start_fluxes(rules)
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
    def survey(self) -> WrappingSurvey:
        """What a pilot search says of the clusters that wrap."""
        return survey(self.alloy)

    @property
    def mean_time(self) -> float | None:
        """The mean time of a step, where it is the inverse of the mean rate of escape."""
        lattice = self.alloy.lattice
        escape = float(self.fluxes.sum()) * lattice.coordination / (lattice.sites - 1)
        return 1 / escape if self.uniform else None

    def walk(
        self,
        corrector: Reference,
        count: int,
        checkpoints: Ints,
        rng: np.random.Generator,
        stop: Ints,
        winding: bool,
        ends: EndStates = _NO_ENDS,
    ) -> Paths:
        """Run independent trajectories, with or without the spread from `winding` paths."""
        order = self._order(count, checkpoints)
        order = order._replace(winding=winding, ends=ends, stop=stop)
        return self._sample(corrector, order, rng)

    def single_steps(
        self,
        corrector: Reference,
        count: int,
        rng: np.random.Generator,
        ends: EndStates = _NO_ENDS,
        *,
        winding: bool = False,
    ) -> Paths:
        """Make one step from each of `count` states in equilibrium, which are not independent."""
        order = self._order(count, np.arange(2))
        order = order._replace(reuse=self.reuse, winding=winding, ends=ends)
        return self._sample(corrector, order, rng)

    def groups_of_steps(
        self,
        corrector: Reference,
        count: int,
        size: int,
        odds: Floats,
        rng: np.random.Generator,
        *,
        winding: bool,
    ) -> tuple[Paths, Floats]:
        """Sum `count` independent groups of `size` single steps, where `size` is at most `reuse`.

        Each group's first start is drawn with these `odds` in place of the `fluxes`. Return the
        sums, and the weights that make up for that.
        """
        order = self._order(count, np.arange(2))
        order = order._replace(repeats=size, reuse=size, winding=winding, odds=odds.cumsum())
        return self._sample(corrector, order, rng), self.fluxes[order.kinds] / odds[order.kinds]

    def winding(
        self, found: WrappingSurvey, count: int, rng: np.random.Generator
    ) -> tuple[Floats, float]:
        """Estimate the winding term of the fast species' D `count` times, and count the work."""
        order, dims = self._order(count, np.arange(0)), self.alloy.lattice.dims
        search = Reference(SplittingSearch.of(self.alloy.lattice, found.copies, found.roots))
        with self._space(summed=False) as space:
            work = carry_out(space, NO_CORRECTOR, Reference(order), search, stream(rng))
        return np.asarray(order.sums.square)[:, :dims, 0, :dims], work

    def _order(self, count: int, checkpoints: Ints) -> Order:
        """Order `count` independent trajectories from the chain's own law."""
        blocks = self.rules.blocks
        squares = (quad_array(count, 4 * blocks, blocks) for _ in range(2))
        running = (quad_array(count, len(checkpoints), blocks) for _ in range(2))
        return Order(
            checkpoints=np.array(checkpoints, np.int64),
            repeats=1,
            reuse=1,
            winding=False,
            odds=self.fluxes.cumsum(),
            kinds=np.zeros(count, np.int64),
            sums=BlockSums(np.zeros(count), *squares, *running),
            ends=_NO_ENDS,
            stop=np.zeros(1, np.int64),
        )

    def _sample(self, corrector: Reference, order: Order, rng: np.random.Generator) -> Paths:
        with self._space(summed=self._summable and not corrector.value.active) as space:
            work = carry_out(space, corrector, Reference(order), _NO_SEARCH, stream(rng))
        time, *quads = order.sums
        square, drift_square, *running = (np.asarray(q).reshape(*q.shape[:2], -1) for q in quads)
        index = self._components
        lower = slice(None), np.maximum.outer(index, index), np.minimum.outer(index, index)
        square, drift_square = square[lower], drift_square[lower]
        displacement, drift = (sums.take(index, axis=2) for sums in running)
        return Paths(time, square - drift_square, drift_square, displacement, drift, work)

    @contextlib.contextmanager
    def _space(self, *, summed: bool) -> Iterator[Reference]:
        """Lend working memory to one thread. It is kept between calls, as fresh pages are slow."""
        try:
            space = self._spaces[summed].pop()
        except IndexError:
            moments = exit_moments(self.rules, self.alloy.lattice, summed)
            tree = new_tree(self.rules, self._dissection, moments)
            space = Reference(StepWorkspace.of(self.rules, tree))
        yield space
        self._spaces[summed].append(space)
