"""The gas's walker: replicas that swaps bring to equilibrium, and the sums of their steps."""

import copy
import functools
import itertools
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.errors import ConvergenceWarning, MarkovGraphError
from markovgraph.models.gas.kinetics import Kinetics
from markovgraph.models.gas.kmc.chain import Chain, Engine
from markovgraph.models.gas.kmc.costs import Costs
from markovgraph.models.gas.kmc.features import Correction, Sample, offered
from markovgraph.models.gas.kmc.layout import Sums, padded
from markovgraph.sampling.replicas import ReplicaWalker, Trace, Tracers
from markovgraph.sampling.walker import Features, Paths

_BLOCKS = ("{}", "{}*", "{} uncorrelated")
_MOST_SWEEPS = 2048
_FIRST_HOPS = 8, 32
"""For each carrier in a first trajectory: the fewest that show a slope, and what replicas usually
need to agree. A gas starts with the second if that is within `_CHEAP_STEPS`."""
_CHEAP_STEPS = 2**15
_SAFETY = 8
"""A drawn state gets this many times the sweeps after which no fall in energy can be seen."""
_ARRANGEMENTS_TO_TRY = 256
_PIECE_BYTES = 2**23
_TRACER_BYTES = 2**27
"""The room for one trajectory's tracers. In a larger gas, a random share of them is followed."""
_HOPS_PER_CARRIER = (4, 16, 64, 256)
_ESCAPED = 3.0
"""A carrier has left its cage when its mean square displacement is this many hops' worth."""
_TRIAL_STEPS = (4096, 2**21)


class Trial(NamedTuple):
    """What a short run with a fixed seed shows, the same in every estimate of a gas."""

    mean_time: float
    updates: float
    """The rates that a step updates."""
    useful: float | None
    """The particles' mean square displacement over that of independent hops, if they are caged."""


class GasWalker(ReplicaWalker):
    """kMC of a lattice gas. The observable is the summed displacement of each species.

    With `tracing` it is that of each mobile species, then each one's tracer displacement, and then
    its hops with random signs, whose D is the uncorrelated part whatever the corrector.
    """

    burn_in_moves = "swaps"
    slow_mixing_advice = (
        "That happens where particles order, separate or freeze into a glass. Raise the "
        "temperature, or solve a small cell exactly."
    )

    def __init__(self, kinetics: Kinetics, *, isotropic: bool, sweeps: int | None = None) -> None:
        self.engine = engine = Engine(kinetics)
        self.isotropic, self.sweeps, self.tracing = isotropic, sweeps, False
        self.species = names = kinetics.composition.species
        self.shown: Ints = np.arange(len(names))
        """The species in the observable."""
        self.shape = (len(names), kinetics.cell.dims)
        # Channels, layers and frozen disorder can slow the decay to that of fewer dimensions.
        self.tail = kinetics.cell.dims / 2 if isotropic and not kinetics.quenched else None
        few, many = (hops * engine.carriers for hops in _FIRST_HOPS)
        self.first_steps = 1 << (max(few, min(many, _CHEAP_STEPS)) - 1).bit_length()
        self.burn_in = sweeps * kinetics.cell.sites if sweeps else engine.first_burn_in
        varies = kinetics.energies.interacting or np.ptp(kinetics.energies.site, axis=0).any()
        self.monitored = ("holding time", "energy")[: 1 + bool(varies)]
        self.correction = Correction(np.zeros((len(kinetics.cell.jumps), *self.shape)))

        self.trial = _try_out(engine, self.burn_in)
        self.costs = Costs(engine, self.trial.updates)
        if kinetics.quenched:
            self.quenched_time = self.trial.mean_time
        if self.trial.useful is not None:
            self.doubts = (
                f"Flickers take nearly all the steps: the particles get {self.trial.useful:.1%} as "
                "far, in mean square, as independent hops would. A gas's traps are not eliminated, "
                "so rare escapes may be missed. Merge sites that fast hops join, raise the "
                "lowest barriers, or check the result at a higher temperature.",
            )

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
            walker.hint = "If you need no tracer D or Haven ratio, tracers=False may be faster."
        return walker

    def equilibrium(self, rng: np.random.Generator) -> Ints:
        """Draw a configuration from the Boltzmann law."""
        chain = Chain(self.engine, rng)
        chain.swap(self.burn_in if self.sweeps else max(self.burn_in, self._settling_swaps))
        return chain.replica.occupant

    @functools.cached_property
    def _settling_swaps(self) -> int:
        """Double the swaps of some replicas until their energy no longer falls."""
        if "energy" not in self.monitored:
            return 0
        # A fixed seed makes the choice a property of the gas, the same in every run.
        rng, sites = np.random.default_rng(0), self.engine.kinetics.cell.sites
        chains = [Chain(self.engine, rng) for _ in range(min(max(2**16 // sites, 4), 32))]

        def energies_after(sweeps: int) -> Floats:
            for chain in chains:
                chain.swap(sweeps * sites)
                chain.load(chain.replica.occupant)
            return np.array([chain.replica.energy[0] for chain in chains])

        done, before = 2, energies_after(2)
        while _SAFETY * done <= _MOST_SWEEPS:
            fall = before - energies_after(done)
            if fall.mean() <= 1.5 * fall.std() / math.sqrt(len(chains)) + 1e-9:
                return _SAFETY * done * sites
            done, before = 2 * done, before - fall
        warnings.warn(
            f"The energy was still falling after {done} sweeps of swaps, as it does where "
            f"particles order or separate. States get {_MOST_SWEEPS} sweeps, and may be out of "
            "equilibrium. Raise the temperature.",
            ConvergenceWarning,
            stacklevel=2,
        )
        return _MOST_SWEEPS * sites

    def replica(
        self, burn_in: int, count: int, checkpoints: Ints, rng: np.random.Generator, stop: Ints
    ) -> Iterator[Trace]:
        chain = Chain(self.engine, rng, stop)
        chain.burn_in(burn_in)
        burnt = self.costs.burn_in(burn_in)
        chain.rules = chain.rules._replace(vectors=padded(self._vectors))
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
            monitors = sums.monitors[..., : len(self.monitored)]
            paths = self._paths(sums)._replace(work=work)
            yield Trace(paths, monitors, burnt, self._tracers(sums, traced))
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
            self.engine.first_label[x]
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
        sums.monitors[..., 0] = checkpoints * self.quenched_time

    def _paths(self, sums: Sums) -> Paths:
        count, checkpoints = sums.monitors.shape[:2]
        vectors, shown = self._vectors, self.shown
        jumps, species, dims = vectors.shape
        paths = Paths.zeros(count, checkpoints, math.prod(self.shape))
        paths.time[:] = sums.monitors[:, -1, 0]
        square, drift_square = (m.reshape(count, *self.shape * 2) for m in paths.sums[1:3])
        displacement, drift = (m.reshape(count, checkpoints, *self.shape) for m in paths.sums[3:])
        own = slice(len(shown))
        displacement[:, :, own] = sums.collective[:, :, shown, :dims]
        drift[:, :, own] = sums.collective[:, :, species + shown, :dims]
        drift_square[:, own, :, own] = _unpacked(sums.drift_square, shown, species, dims)

        exposure = sums.exposure.reshape(count, jumps, species)
        tracer_square = sums.tracer_square.reshape(count, species, dims, -1)[..., :dims]
        for block, x in enumerate(shown.tolist()):
            square[:, block, :, block] = squares = _squares(exposure[..., x], vectors[:, x])
            if self.tracing:
                tracer, bare = block + len(shown), block + 2 * len(shown)
                symmetric = tracer_square[:, x] + tracer_square[:, x].transpose(0, 2, 1)
                square[:, tracer, :, tracer] = squares / self.engine.counts[x]
                drift_square[:, tracer, :, tracer] = symmetric / (2 * self.engine.counts[x])
                square[:, bare, :, bare] = _squares(exposure[..., x], sums.jumps[:, :dims])
                displacement[:, :, bare] = sums.collective[:, :, 2 * species + x, :dims]
        if self.correction.clusters:
            square[:, own, :, own] = _unpacked(sums.step_square, shown, species, dims)
        square -= drift_square  # What is left is the variance.
        return paths

    def _tracers(self, sums: Sums, traced: list[Ints]) -> tuple[Tracers, ...]:
        starts = np.cumsum([0, *map(len, traced)]).tolist()
        return tuple(
            Tracers((len(traced) + block) * self.shape[1], *sums.tracers[:, :, start:end])
            for block, (start, end) in enumerate(itertools.pairwise(starts))
        )


def _unpacked(upper: Floats, shown: Ints, species: int, dims: int) -> Floats:
    """Fill in the blocks below the diagonal of a kernel's squares, and keep the species `shown`."""
    upper = upper.reshape(len(upper), species, dims, species, -1)[..., :dims]
    lower = upper.transpose(0, 3, 4, 1, 2) * ~np.eye(species, dtype=bool)[:, None, :, None]
    return (upper + lower)[:, shown][:, :, :, shown]


def _squares(exposure: Floats, vectors: Floats) -> Floats:
    """Turn ∫ k dt by jump into Σ τ Σ k·d ⊗ d. Not BLAS, whose sums depend on its threads."""
    return np.einsum("nj,jab->nab", exposure, vectors[:, :, None] * vectors[:, None])


def _try_out(engine: Engine, burn_in: int) -> Trial:
    """Lengthen a trial's trajectories until the particles are seen to get away, or never do."""
    rng, kinetics = np.random.default_rng(0), engine.kinetics
    for _ in range(_ARRANGEMENTS_TO_TRY):
        chain = Chain(engine, rng)
        chain.burn_in(burn_in)
        if chain.total_rate() > 0:
            break
    else:
        raise MarkovGraphError(
            "No particle can move in any of the arrangements that were tried: immobile particles "
            "or forbidden hops block them all. Use fewer immobile particles, or more vacancies."
        )
    chain.trace()
    labels = np.arange(engine.counts[-1], kinetics.cell.sites)
    lengths = np.repeat((kinetics.cell.vector**2).sum(axis=1), kinetics.composition.vacant)
    fewest, most = _TRIAL_STEPS
    for hops in _HOPS_PER_CARRIER:
        steps = min(hops * engine.carriers, most)
        count = min(math.ceil(fewest / steps), math.ceil(most / len(labels)))
        sums, updates = chain.walk(count, np.array([0, steps]), labels)
        useful = float((sums.tracers[0] ** 2).sum() / (sums.exposure * lengths).sum())
        trial = Trial(sums.monitors[:, -1, 0].mean() / steps, updates / (count * steps), None)
        if useful * hops > _ESCAPED or (
            steps == most and useful * _HOPS_PER_CARRIER[-1] > _ESCAPED
        ):
            return trial
    return trial._replace(useful=useful)
