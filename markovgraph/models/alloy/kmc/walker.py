"""The random alloy's kMC walkers."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from markovgraph._compile.simd import WIDE
from markovgraph._compile.structs import Reference
from markovgraph._support.types import Floats, Ints
from markovgraph.models.alloy.base import Alloy
from markovgraph.models.alloy.costs import LOOK, STEP, VECTOR
from markovgraph.models.alloy.kmc import averages
from markovgraph.models.alloy.kmc.cell import Cell, ExchangeRules
from markovgraph.models.alloy.kmc.corrector_table import CorrectorTable
from markovgraph.models.alloy.kmc.features import candidate_bases
from markovgraph.models.alloy.kmc.steps import StepSums
from markovgraph.models.alloy.kmc.table import StepTable, build_table
from markovgraph.models.alloy.kmc.trajectories import walk_exchanges
from markovgraph.models.alloy.walker import EXCHANGES_PER_CLUSTER, RARE, AlloyWalker
from markovgraph.sampling.random.generator import stream
from markovgraph.sampling.walker import Draws, Features, Paths, RareStates

_MOST_UNROLLED = 24
"""The largest z·k for which a corrected walker gains enough from a kernel of its own."""


class ExchangeWalker(AlloyWalker):
    """A walker whose steps are single exchanges: from a `table`, with a `corrector`, or neither."""

    choices = {"start": "drawn exactly from the jump chain's law"}  # noqa: RUF012

    def __init__(
        self, alloy: Alloy, table: StepTable | None, corrector: CorrectorTable | None
    ) -> None:
        super().__init__(alloy, alloy.rate_array)
        self.table, self.corrector = table, corrector
        self.mean_time = averages.mean_holding_time(alloy)
        in_range = corrector.sites(alloy.lattice) if corrector else None
        small = alloy.lattice.coordination * math.prod(self.shape) <= _MOST_UNROLLED
        self.rules = ExchangeRules.of(
            alloy, in_range, unrolled=bool(table or (corrector and small))
        )
        self._rules, self._table = Reference(self.rules), table and Reference(table)

    def walk(self, count: int, marks: Ints, rng: np.random.Generator, stop: Ints) -> Paths:
        rules, steps, sites = self.rules, int(marks[-1]), self.alloy.lattice.sites
        eager_work = LOOK * (sites - rules.counts[rules.host] + sites * bool(self.corrector))
        lazy_work = (steps + 3) * (2 * LOOK + VECTOR * rules.in_range.offsets.shape[1])
        cell = Cell.of(self.alloy, lazy=bool(lazy_work < eager_work))
        sums = StepSums.of(rules, len(self.table.time) if self.table else 0)
        paths = Paths.zeros(count, len(marks), rules.width)
        table: Any = self.table and self._table
        corrector: Any = self.corrector and Reference(self.corrector.with_room())
        room = Reference(cell), Reference(sums), Reference(paths)
        checkpoints = np.array(marks, np.int64)
        walk_exchanges(self._rules, table, corrector, *room, checkpoints, stream(rng), stop)
        start = STEP + min(eager_work, lazy_work) + VECTOR * sites / (2 * WIDE)
        return paths._replace(work=count * (start + (steps + len(marks)) * self._step_work()))

    def _step_work(self) -> float:
        z, width = self.rules.z, self.rules.width
        if self.table:
            return 2 * VECTOR * (z + width)
        strips = self.corrector.heads.shape[1] if self.corrector else 0
        return VECTOR * (4 * (z + width) + z * width * (1 / 2 + strips / WIDE))


class PlainWalker(ExchangeWalker):
    """kMC with the alloy's own observable."""

    def __init__(self, alloy: Alloy) -> None:
        super().__init__(alloy, build_table(alloy), None)

    def walk(self, count: int, marks: Ints, rng: np.random.Generator, stop: Ints) -> Paths:
        paths = super().walk(count, marks, rng, stop)
        # Caged vacancies make no steps, but their time counts.
        paths.time[:] /= averages.free_fraction(self.alloy)
        return paths

    @property
    def can_draw(self) -> bool:  # type: ignore[override]
        # Rare clusters show in the extra part too, so draws would only hide that they were missed.
        return self._wrapping is None

    def draw(self, count: int, rng: np.random.Generator) -> Draws:
        if self._intra is not None:
            variance = np.repeat(2 * self._intra[None], count, axis=0)
            return Draws(np.ones(count), variance, count * VECTOR * (WIDE + self._intra.size))
        # E[d ⊗ d] is exact, so that it includes the states that `_enclosed` describes.
        jumps = self.alloy.lattice.jumps
        square = np.kron(np.diag(self.step_shares), (jumps.mT @ jumps).mean(axis=0) / self.rules.z)
        paths = self.walk(count, np.array([0, 1]), rng, np.zeros(1, np.int64))
        return Draws(np.full(count, self.mean_time), square - paths.drift_square, paths.work)

    def features(self) -> Sequence[Features]:
        return candidate_bases(self.alloy, functools.partial(CorrectedWalker, self.alloy))

    def rare_states(self) -> RareStates | None:
        return self._wrapping or self._enclosed()

    @functools.cached_property
    def _wrapping(self) -> RareStates | None:
        """The clusters that wrap the cell, if they trap the vacancy."""
        slow = float(np.delete(self.step_shares, self.alloy.fastest).sum())
        if not 0 < slow < RARE:
            return None
        from markovgraph.models.alloy.kps.winding.survey import survey

        return survey(self.alloy).rare_states(self.alloy, EXCHANGES_PER_CLUSTER / slow)

    def _enclosed(self) -> RareStates | None:
        """The vacancies with no neighbour that jumps often. They hold some of the slow atoms' D."""
        chance = self.is_rare * averages.enclosed_fraction(self.alloy, self.is_rare)
        if not chance.any():
            return None
        contribution = np.repeat(chance * self.uncorrelated, self.shape[1])
        visits = float(chance @ self.step_shares)
        return RareStates("vacancies among slow atoms", visits, contribution, with_corrector=False)

    @functools.cached_property
    def _intra(self) -> Floats | None:
        return averages.intra_part(self.alloy) if averages.has_closed_intra(self.alloy) else None


class CorrectedWalker(ExchangeWalker):
    """kMC with a corrector.

    E[d ⊗ d] and τ̄ have closed forms, so only e is sampled: Σ V is replaced by
    steps · E[d ⊗ d] − Σ e ⊗ e, which has the same mean. A good corrector leaves little e.
    """

    def __init__(self, alloy: Alloy, corrector: CorrectorTable, mean_square: Floats) -> None:
        super().__init__(alloy, None, corrector)
        self.mean_square = mean_square

    def walk(self, count: int, marks: Ints, rng: np.random.Generator, stop: Ints) -> Paths:
        paths = super().walk(count, marks, rng, stop)
        paths.variance[:] += marks[-1] * self.mean_square
        paths.time[:] = marks[-1] * self.mean_time
        return paths
