"""The interacting alloy's kMC walker."""

import functools
import math
import warnings
from collections.abc import Sequence

import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.errors import ConvergenceWarning
from markovgraph.models.alloy.base import Alloy
from markovgraph.models.alloy.kmc.cell import Cell
from markovgraph.models.alloy.kmc.corrector import Occupations
from markovgraph.models.alloy.kmc.corrector_table import Shares
from markovgraph.models.alloy.kmc.interacting_sweeps import Sweeps, relax, walk_interacting
from markovgraph.models.alloy.kmc.steps import Scratch
from markovgraph.models.alloy.kmc.walker import AlloyWalker
from markovgraph.sampling.random.generator import stream
from markovgraph.sampling.walker import Features, Paths, Walker

_RADII = {2: (2, 4), 3: (1, 2)}
_STEPS_TO_FIT = 128
_MOST_SWEEPS = 2048
_SAFETY = 8
"""Sweeps are this many times the number after which no fall in energy can be seen."""


class InteractingWalker(AlloyWalker):
    """kMC with pair energies, from configurations that Metropolis sweeps have relaxed."""

    def __init__(
        self, alloy: Alloy, bonds: Floats, sweeps: int | None, shares: Shares | None = None
    ) -> None:
        super().__init__(alloy, shares)
        self.bonds = bonds
        self.sweeps = sweeps or self._settling_sweeps()
        self.choices = {"start": f"{self.sweeps} Metropolis sweeps from a random configuration"}

    def walk(self, count: int, marks: Ints, rng: np.random.Generator, stop: Ints) -> Paths:
        alloy, marks = self.alloy, np.array(marks, np.int64)
        rules, shares = self.rules(), self.shares and self.shares.fresh()
        sweeps = Sweeps.of(alloy, self.bonds, self.sweeps, jump_chain=True)
        paths = Paths.zeros(count, len(marks), self.width)
        start = self.geometry, Cell.of(alloy), self.mover_odds, sweeps
        walk_interacting(rules, shares, *start, Scratch.of(rules), marks, paths, stream(rng), stop)
        z, sites = alloy.lattice.coordination, alloy.lattice.sites
        attempt = 35 + 1.5 * z + 2 * z**2 * min(1, 2 * sweeps.near[0].mean())
        relaxing = self.sweeps * sites * attempt * (len(sweeps.solutes) > 0)
        return paths._replace(work=count * (10 * sites + relaxing + marks[-1] * self.step_work()))

    def step_work(self) -> float:
        z = self.alloy.lattice.coordination
        squaring = z * (4 * self.width + 0.3 * self.width**2) if self.shares else 0.0
        return super().step_work() + 3.3 * z**2 + squaring

    def features(self) -> Sequence[Features]:
        offers = SampledOccupations.offer(self.alloy, _RADII[self.alloy.lattice.dims])
        for offer in offers:
            offer.walker = self
        return offers

    def with_shares(self, shares: Shares) -> "InteractingWalker":
        """Return a walker of the same chain with another observable."""
        return InteractingWalker(self.alloy, self.bonds, self.sweeps, shares)

    def equilibrium(self, rng: np.random.Generator) -> Ints:
        """Draw a configuration from the Boltzmann law."""
        occupancy = self.alloy.shuffled(rng)
        self._relax(occupancy, self.sweeps, rng)
        return occupancy

    def _relax(self, occupancy: Ints, total: int, rng: np.random.Generator) -> None:
        sweeps = Sweeps.of(self.alloy, self.bonds, total, jump_chain=False)
        vacancy, never = int(occupancy.argmax()), np.zeros(1, np.int64)
        relax(sweeps, self.rules(), self.geometry, occupancy, vacancy, stream(rng), never)

    def _settling_sweeps(self) -> int:
        """Double the sweeps of some replicas until their energy no longer falls."""
        # A fixed seed makes the choice a property of the alloy, the same in every run.
        rng = np.random.default_rng(0)
        count = min(max(2**16 // self.alloy.lattice.sites, 8), 64)
        replicas = [self.alloy.shuffled(rng) for _ in range(count)]

        def weights_after(sweeps: int) -> Floats:
            for replica in replicas:
                self._relax(replica, sweeps, rng)
            return np.array([self.alloy.log_weight(replica) for replica in replicas])

        done, before = 2, weights_after(2)
        while _SAFETY * done <= _MOST_SWEEPS:
            fall = weights_after(done) - before
            if fall.mean() <= 1.5 * fall.std() / math.sqrt(count) + 1e-9:
                return _SAFETY * done
            done, before = 2 * done, before + fall
        warnings.warn(
            f"The alloy's energy was still falling after {done} Metropolis sweeps, as it does "
            f"where an alloy orders or separates. Configurations get {_MOST_SWEEPS} sweeps and may "
            "be out of equilibrium. Raise kT, or set sweeps= and check that the result holds.",
            ConvergenceWarning,
            stacklevel=2,
        )
        return _MOST_SWEEPS


class SampledOccupations(Occupations):
    """Occupations whose moments come from trajectories that have them as their observable."""

    walker: InteractingWalker

    def products(self, samples: int, rng: np.random.Generator) -> tuple[Floats, float]:
        shape = (len(self.alloy.species), self.fields + 1, self.alloy.lattice.dims)
        count = math.ceil(samples / _STEPS_TO_FIT)
        marks = np.array([0, math.ceil(samples / count)])
        paths = self._recorder.walk(count, marks, rng, np.zeros(1, np.int64))
        products = (paths.variance + paths.drift_square).sum(axis=0)
        return products.reshape(shape * 2), paths.work + 1e5

    def corrected(self, weights: Floats) -> Walker:
        return self.walker.with_shares(self.shares(self.mixture(weights)))

    @functools.cached_property
    def _recorder(self) -> InteractingWalker:
        shape = len(self.alloy.species), self.fields + 1
        each_alone = np.eye(math.prod(shape)).reshape(*shape, -1)
        return self.walker.with_shares(self.shares(each_alone))
