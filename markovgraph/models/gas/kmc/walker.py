"""The gas's walker: replicas that swaps bring to equilibrium, and the sums of their steps."""

import copy
import itertools
import math
import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.errors import ConvergenceWarning, MarkovGraphError
from markovgraph.models.gas.kinetics import Kinetics
from markovgraph.models.gas.kmc.chain import Chain, Engine
from markovgraph.models.gas.kmc.costs import Costs
from markovgraph.models.gas.kmc.features import Correction, Sample, offered
from markovgraph.models.gas.kmc.layout import DRIFT, MOVED, UNCORRELATED, Sums
from markovgraph.models.gas.kmc.trials import settling_sweeps, try_steps
from markovgraph.sampling.replicas import ReplicaWalker, Trace, Tracers
from markovgraph.sampling.walker import Features, Paths

_BLOCKS = ("{}", "{}*", "{} uncorrelated")
_FIRST_HOPS = 8, 32
"""For each carrier in a first trajectory: the fewest that show a slope, and what replicas usually
need to agree. A gas starts with the second if that is within `_CHEAP_STEPS`."""
_CHEAP_STEPS = 512, 2**15
_PIECE_BYTES = 2**23
_TRACER_BYTES = 2**27
"""The room for one trajectory's tracers. In a larger gas, a random share of them is followed."""


class GasWalker(ReplicaWalker):
    """kMC of a lattice gas. The observable is the summed displacement of each species.

    With `tracing` it is that of each mobile species, then each one's tracer displacement, and then
    its hops with random signs, whose D is the uncorrelated part whatever the corrector.
    """

    has_kps = False
    burn_in_moves = "swaps"
    monitored = ("holding time",)
    """Not the energy: a few vacancies take ages to change it, so swaps are what test it."""
    slow_mixing_advice = (
        "That happens where particles order, separate or freeze into a glass. Raise the "
        "temperature, or solve a small cell exactly."
    )

    def __init__(self, kinetics: Kinetics, *, isotropic: bool, sweeps: int | None = None) -> None:
        self.engine = engine = Engine(kinetics)
        self.isotropic, self.tracing = isotropic, False
        self.species = names = kinetics.composition.species
        self.shown: Ints = np.arange(len(names))
        """The species in the observable."""
        self.shape = (len(names), kinetics.cell.dims)
        self.correction = Correction(np.zeros((len(kinetics.cell.jumps), *self.shape)))
        # Channels, layers and frozen disorder can slow the decay to that of fewer dimensions.
        self.tail = kinetics.cell.dims / 2 if isotropic and not kinetics.quenched else None
        few, many = (hops * engine.carriers for hops in _FIRST_HOPS)
        self.first_steps = 1 << (max(few, int(np.clip(many, *_CHEAP_STEPS))) - 1).bit_length()

        trial = try_steps(engine)
        self.costs = Costs(engine, trial.updates)
        self.quenched_time = trial.mean_time if kinetics.quenched else None
        self.sweeps, unsettled = (sweeps, None) if sweeps else settling_sweeps(engine)
        self.burn_in = max(self.sweeps * kinetics.cell.sites, 0 if sweeps else engine.first_burn_in)
        self.doubts = tuple(filter(None, [unsettled, trial.warning]))
        if unsettled:  # It concerns those who only draw states, too.
            warnings.warn(unsettled, ConvergenceWarning, stacklevel=2)

    def using(self, method: str) -> "GasWalker":
        """Refuse any method but kMC."""
        if method not in ("auto", "kmc"):
            raise MarkovGraphError(
                f"method is {method!r}, but this model is sampled by kMC only: its traps are not "
                "eliminated. Give method='kmc'."
            )
        return self

    def of_carriers(self, *, tracing: bool) -> "GasWalker":
        """Return a walker of the same chain that shows only the mobile species."""
        walker, composition = copy.copy(self), self.engine.kinetics.composition
        walker.tracing, walker.shown = tracing, composition.carriers
        names = [composition.species[x] for x in walker.shown]
        forms = _BLOCKS if tracing else _BLOCKS[:1]
        walker.species = tuple(form.format(name) for form in forms for name in names)
        walker.shape = (len(walker.species), self.shape[1])
        if tracing:
            walker.hint = (
                "This will take long. If you need no tracer D or Haven ratio, it may be faster "
                "with tracers=False (on the command line, --no-tracers)."
            )
        return walker

    def equilibrium(self, rng: np.random.Generator) -> Ints:
        """Draw a configuration from the Boltzmann law."""
        chain = Chain(self.engine, rng)
        chain.swap(self.burn_in)
        return chain.replica.occupant

    def replica(
        self, burn_in: int, count: int, checkpoints: Ints, rng: np.random.Generator, stop: Ints
    ) -> Iterator[Trace]:
        chain = Chain(self.engine, rng, stop)
        chain.burn_in(burn_in)
        burnt = self.costs.burn_in(burn_in)
        if self.correction.offsets.any():
            chain.displace_by(self._vectors)
        if self.correction.clusters:
            chain.correct(*self.correction.clusters)
        row = 16 * len(checkpoints) * self.shape[1]
        traced = self._traced(_TRACER_BYTES // row, rng) if self.tracing else []
        if self.tracing:
            chain.trace()
        labels = np.concatenate([np.zeros(0, np.int64), *traced])
        vectors = len(labels) + 4 * len(self.engine.counts)
        piece, steps = max(_PIECE_BYTES // (row * vectors), 1), int(checkpoints[-1])
        for first in range(0, count, piece):
            now = min(piece, count - first)
            sums, updates = chain.walk(now, checkpoints, labels)
            if stop[0]:
                return
            if updates < 0:
                self._stand_still(sums, checkpoints)
            work = self.costs.walk(chain, now, steps, max(updates, 0), len(checkpoints) * vectors)
            paths = self._paths(sums)._replace(work=work)
            yield Trace(paths, sums.time[..., None], burnt, self._tracers(sums, traced))
            burnt = 0.0

    def features(self) -> Sequence[Features]:
        summed = slice(len(self.shown) * self.shape[1])
        return offered(Sample(self.engine, self.burn_in, self.costs, summed, self._corrected))

    def _corrected(self, correction: Correction) -> "GasWalker":
        walker = copy.copy(self)
        walker.correction = correction
        return walker

    @property
    def _vectors(self) -> Floats:
        """(jumps, species, dims): the displacement of each channel, with the sites' offsets."""
        return self.engine.kinetics.cell.vector[:, None] + self.correction.offsets

    def _traced(self, most: int, rng: np.random.Generator) -> list[Ints]:
        """Choose the labels to follow, for each species."""
        counts, most = self.engine.counts, max(most // len(self.shown), 1)
        return [
            self.engine.rules.first_label[x]
            + (np.arange(counts[x]) if counts[x] <= most else rng.choice(counts[x], most, False))
            for x in self.shown
        ]

    def _stand_still(self, sums: Sums, checkpoints: Ints) -> None:
        """Let time pass in a replica in which nothing can hop."""
        if self.quenched_time is None:
            raise MarkovGraphError(
                "The gas reached a configuration in which every rate is zero. Lower the barriers, "
                "or raise the temperature."
            )
        sums.time[:] = checkpoints * self.quenched_time

    def _paths(self, sums: Sums) -> Paths:
        count, checkpoints = sums.time.shape
        vectors, shown = self._vectors, self.shown
        jumps, species, dims = vectors.shape
        paths = Paths.zeros(count, checkpoints, math.prod(self.shape))
        paths.time[:] = sums.time[:, -1]
        square, drift_square = (m.reshape(count, *self.shape * 2) for m in paths.sums[1:3])
        displacement, drift = (m.reshape(count, checkpoints, *self.shape) for m in paths.sums[3:])
        own = slice(len(shown))
        collective = sums.collective[..., :dims]
        displacement[:, :, own] = collective[MOVED][:, :, shown]
        drift[:, :, own] = collective[DRIFT][:, :, shown]
        drift_square[:, own, :, own] = _unpacked(sums.drift_square[..., :dims], shown)

        exposure = sums.exposure.reshape(count, jumps, species)
        tracer_square = sums.tracer_square[..., :dims]
        for block, x in enumerate(shown.tolist()):
            square[:, block, :, block] = squares = _squares(exposure[..., x], vectors[:, x])
            if self.tracing:
                tracer, bare = block + len(shown), block + 2 * len(shown)
                symmetric = tracer_square[:, x] + tracer_square[:, x].transpose(0, 2, 1)
                square[:, tracer, :, tracer] = squares / self.engine.counts[x]
                drift_square[:, tracer, :, tracer] = symmetric / (2 * self.engine.counts[x])
                square[:, bare, :, bare] = _squares(exposure[..., x], sums.jumps[:, :dims])
                displacement[:, :, bare] = collective[UNCORRELATED, :, :, x]
        if self.correction.clusters:
            square[:, own, :, own] = _unpacked(sums.step_square[..., :dims], shown)
        square -= drift_square  # What is left is the variance.
        return paths

    def _tracers(self, sums: Sums, traced: list[Ints]) -> tuple[Tracers, ...]:
        starts = np.cumsum([0, *map(len, traced)]).tolist()
        return tuple(
            Tracers((len(traced) + block) * self.shape[1], *sums.tracers[:, :, start:end])
            for block, (start, end) in enumerate(itertools.pairwise(starts))
        )


def _unpacked(upper: Floats, shown: Ints) -> Floats:
    """Fill in the blocks below the diagonal of a kernel's squares, and keep the species `shown`."""
    lower = upper.transpose(0, 3, 4, 1, 2) * ~np.eye(upper.shape[1], dtype=bool)[:, None, :, None]
    return (upper + lower)[:, shown][:, :, :, shown]


def _squares(exposure: Floats, vectors: Floats) -> Floats:
    """Turn ∫ k dt by jump into Σ τ Σ k·d ⊗ d. Not BLAS, whose sums depend on its threads."""
    return np.einsum("nj,jab->nab", exposure, vectors[:, :, None] * vectors[:, None])
