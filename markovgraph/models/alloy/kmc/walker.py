"""The random alloy's kMC walkers."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from markovgraph._compile.singles import LANES
from markovgraph._support.types import Floats, Ints
from markovgraph.models.alloy.base import Alloy
from markovgraph.models.alloy.kmc import averages
from markovgraph.models.alloy.kmc.cell import Cell, Geometry, Sizes
from markovgraph.models.alloy.kmc.corrector import Occupations
from markovgraph.models.alloy.kmc.corrector_table import Shares
from markovgraph.models.alloy.kmc.steps import Rules, Scratch, walk_random
from markovgraph.models.alloy.kmc.table import build_table, table_rows, walk_table
from markovgraph.models.alloy.symmetry import is_isotropic
from markovgraph.sampling.random.generator import Stream, stream
from markovgraph.sampling.walker import Draws, Features, Paths, RareStates, Walker

_MOST_TABLE_ENTRIES = 2**19
_MOST_UNROLLED = 24
"""The largest z·k for which a corrected walker gains enough from a kernel of its own."""
_TRAPPED = 0.02
"""Clusters trap the vacancy where slow exchanges are under this share of all steps."""
_EXCHANGES_PER_VISIT = 8
"""About how many slow exchanges it takes to break up a cluster that wraps the cell."""
_RADII = {2: (4, 8), 3: (1.5, 2.5)}
_MOST_SITES_TO_COVER = 400
"""A corrector over the whole of a plane cell this small costs little more, and is less biased."""


class AlloyWalker(Walker):
    """What every kMC walker of an alloy holds."""

    def __init__(self, alloy: Alloy, shares: Shares | None = None) -> None:
        self.alloy, self.shape, self.species = alloy, alloy.shape, alloy.species
        self.shares, self.width = shares, shares.width if shares else math.prod(self.shape)
        self.isotropic = is_isotropic(alloy.lattice)
        flows = np.cumsum(alloy.rate_array * alloy.count_array)
        self.mover_odds = flows / flows[-1]
        self.geometry = Geometry.of(alloy, shares.sites(alloy.lattice) if shares else None)

    def rules(self, *, unrolled: bool = False) -> Rules:
        """Describe the exchanges to a kernel."""
        sizes = Sizes.of(self.alloy, self.width, unrolled=unrolled)
        return Rules(sizes, self.alloy.rate_array, self.alloy.lattice.jumps)

    def step_work(self) -> float:
        """The nominal nanoseconds of a step of `advance`, with no pair energies."""
        lattice = self.alloy.lattice
        z = lattice.coordination
        common = 16 + 2 * z + 0.1 * self.width**2
        if not self.shares:
            return common + 1.4 * z * lattice.dims + self.width
        runs = self.shares.heads.shape[1]
        return common + 0.6 * z * self.width + runs * (0.3 + z * self.width / LANES)


class DealtWalker(AlloyWalker):
    """A walker of the random alloy, whose trajectories start from freshly dealt atoms."""

    choices = {"start": "drawn exactly from the jump chain's law"}  # noqa: RUF012

    @property
    def mean_time(self) -> float:  # type: ignore[override]
        return averages.mean_holding_time(self.alloy)

    def walk(self, count: int, marks: Ints, rng: np.random.Generator, stop: Ints) -> Paths:
        steps, sites = int(marks[-1]), self.alloy.lattice.sites
        in_view = self.geometry.sight.offsets.shape[1]
        eager_work = 0.02 * sites + 4 * (sites - max(self.alloy.counts.values()))
        eager_work += 3 * sites * bool(self.shares)
        lazy_work = 0.03 * sites + 3 * in_view + steps * (7 + 0.8 * in_view)
        cell = Cell.of(self.alloy, lazy=lazy_work < eager_work)
        paths = Paths.zeros(count, len(marks), self.width)
        self.fill(paths, cell, np.array(marks, np.int64), stream(rng), stop)
        setup = 100 + min(eager_work, lazy_work) + len(marks) * (10 + self.width)
        return paths._replace(work=count * (setup + self.trajectory_work(steps)))

    def trajectory_work(self, steps: int) -> float:
        """The nominal nanoseconds of a trajectory's steps and sums."""
        return steps * self.step_work() + 3 * self.width**2

    def fill(self, paths: Paths, cell: Cell, marks: Ints, bits: Stream, stop: Ints) -> None:
        """Run the kernel."""
        small = self.alloy.lattice.coordination * self.width <= _MOST_UNROLLED
        shares = self.shares and self.shares.fresh()
        rules = self.rules(unrolled=small and bool(shares))
        start = self.geometry, cell, self.mover_odds
        walk_random(rules, shares, *start, Scratch.of(rules), marks, paths, bits, stop)


class RandomWalker(DealtWalker):
    """Plain kMC, from a table of the neighbourhoods if there are few enough."""

    def __init__(self, alloy: Alloy) -> None:
        super().__init__(alloy)
        tabulated = table_rows(alloy) * 2 * self.width**2 <= _MOST_TABLE_ENTRIES
        self.table = build_table(alloy) if tabulated else None

    def fill(self, paths: Paths, cell: Cell, marks: Ints, bits: Stream, stop: Ints) -> None:
        if self.table is None:
            super().fill(paths, cell, marks, bits, stop)
        else:
            sizes, start = self.rules(unrolled=True).sizes, (self.geometry, cell, self.mover_odds)
            walk_table(sizes, self.table, *start, marks, paths, bits, stop)
        # Caged vacancies make no steps, but their time counts.
        paths.time[:] /= averages.free_fraction(self.alloy)

    def trajectory_work(self, steps: int) -> float:
        if self.table is None:
            return super().trajectory_work(steps)
        uncached = 12 * (self.table.moments.size > 2**16)
        step = 4 + 1.6 * self.alloy.lattice.coordination + 0.5 * self.width + uncached
        return steps * step + 0.3 * self.width**2 * min(len(self.table.moments), steps / 2)

    @property
    def can_draw(self) -> bool:  # type: ignore[override]
        # Rare clusters show in the extra part too, so draws would only hide that they were missed.
        return self._rare is None

    def draw(self, count: int, rng: np.random.Generator) -> Draws:
        if self._intra is None:
            paths = self.walk(count, np.array([0, 1]), rng, np.zeros(1, np.int64))
            time = np.full(count, self.mean_time)
            return Draws(time, paths.variance, paths.work)
        variance = np.repeat(2 * self._intra[None], count, axis=0)
        return Draws(np.ones(count), variance, count * (10.0 + self.width**2))

    def features(self) -> Sequence[Features]:
        lattice = self.alloy.lattice
        near, far = _RADII[lattice.dims]
        if lattice.dims == 2 and lattice.sites <= _MOST_SITES_TO_COVER:
            far = math.ceil(np.linalg.norm(lattice.cell, axis=1).sum() / 2)
        return RandomOccupations.offer(self.alloy, (near, far))

    def rare_states(self) -> RareStates | None:
        return self._rare

    @functools.cached_property
    def _rare(self) -> RareStates | None:
        slow = averages.slow_share(self.alloy)
        if not 0 < slow < _TRAPPED:
            return None
        from markovgraph.models.alloy.kps.winding.survey import survey

        return survey(self.alloy).rare_states(self.alloy, _EXCHANGES_PER_VISIT / slow)

    @functools.cached_property
    def _intra(self) -> Floats | None:
        return averages.intra_part(self.alloy) if averages.has_closed_intra(self.alloy) else None


class CorrectedWalker(DealtWalker):
    """kMC with a corrector.

    E[d ⊗ d] and τ̄ have closed forms, so only e is sampled: Σ V is replaced by
    steps · E[d ⊗ d] − Σ e ⊗ e, which has the same mean. A good corrector leaves little e.
    """

    def __init__(self, alloy: Alloy, shares: Shares, mean_square: Floats) -> None:
        super().__init__(alloy, shares)
        self.mean_square = mean_square

    def walk(self, count: int, marks: Ints, rng: np.random.Generator, stop: Ints) -> Paths:
        paths = super().walk(count, marks, rng, stop)
        paths.variance[:] += marks[-1] * self.mean_square
        paths.time[:] = marks[-1] * self.mean_time
        return paths


class RandomOccupations(Occupations):
    """Occupations whose moments are exact, so that the fit has no noise and needs no samples."""

    exact = True

    def products(self, samples: int, rng: np.random.Generator) -> tuple[Floats, float]:
        return samples * self._mean_products, 1e6 + 20 * self._mean_products.size

    def corrected(self, weights: Floats) -> Walker:
        mixture = self.mixture(weights)
        left = np.tensordot(mixture, self._mean_products, ((0, 1), (0, 1)))
        square = np.tensordot(left, mixture, ((2, 3), (0, 1))).transpose(0, 1, 3, 2)
        square = square.reshape(math.prod(self.alloy.shape), -1)
        return CorrectedWalker(self.alloy, self.shares(mixture), square)

    @functools.cached_property
    def _mean_products(self) -> Floats:
        _, spectators, mover, _ = self.changes
        flat = spectators.reshape(*spectators.shape[:3], -1), mover.reshape(*mover.shape[:2], -1)
        shape = (len(self.alloy.species), *mover.shape[2:])
        return averages.change_moments(self.alloy, *flat).reshape(shape * 2)
