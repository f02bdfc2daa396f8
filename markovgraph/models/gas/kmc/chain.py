"""One replica of a gas, as Python drives it: its start, its burn-in and its trajectories."""

import ctypes
import math
from functools import cached_property
from typing import Any

import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.models.gas.kinetics import Kinetics
from markovgraph.models.gas.kmc import fields, steps, swaps, tables
from markovgraph.models.gas.kmc.layout import (
    LANES,
    Corrector,
    Lookup,
    Replica,
    Rules,
    Sums,
    aligned,
    padded,
)
from markovgraph.sampling.random.generator import stream

NEVER = np.zeros(1, np.int64)
"""A stop flag that nothing sets."""
_FIRST_SWEEPS = 16
_FEWEST_SWAPS = 2048
_CANDIDATES = 16
_SWAPS_PER_CALL = 2**21
"""Short calls let Ctrl-C through."""
SWAPS_PER_STEP = 32
"""A burn-in ends with a step for every so many swaps."""
_IDLE = Corrector.idle()
_CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64)


class Engine:
    """The tables of one gas, which all its replicas share. They are built where they are used."""

    def __init__(self, kinetics: Kinetics) -> None:
        self.kinetics = kinetics
        self.counts = kinetics.composition.counts
        order = np.roll(np.arange(len(self.counts)), 1)
        self.first_label = np.empty_like(self.counts)
        self.first_label[order] = np.cumsum(self.counts[order]) - self.counts[order]
        movable = np.r_[kinetics.composition.carriers, len(self.counts) - 1]
        self.picked = np.delete(movable, self.counts[movable].argmax())
        """Every swap involves one of these occupants, which are all but the commonest."""
        self.carriers = int(min(self.counts[movable[:-1]].sum(), self.counts[-1]))
        """The mobile particles or the vacancies, whichever are fewer."""
        self.first_burn_in = max(_FIRST_SWEEPS * kinetics.cell.sites, _FEWEST_SWAPS)

    @cached_property
    def rules(self) -> Rules:
        return tables.build_rules(self.kinetics)

    @cached_property
    def lookup(self) -> Lookup:
        return tables.build_lookup(self.kinetics)

    @cached_property
    def empty_field(self) -> Floats:
        return tables.empty_field(self.kinetics)

    def __reduce__(self) -> tuple[Any, ...]:
        return Engine, (self.kinetics,)


class Chain:
    """A replica, which starts from a random arrangement."""

    def __init__(self, engine: Engine, rng: np.random.Generator, stop: Ints = NEVER) -> None:
        self.engine, self.rules, self.rng, self.stop = engine, engine.rules, rng, stop
        self.stream, self.lookup = stream(rng), engine.lookup
        self.replica, self.corrector = _allocate(engine), _IDLE
        self._caller = None
        if engine.kinetics.functions:
            self._caller = _Caller(engine.kinetics, self.replica.occupant)
            self._callback = _CALLBACK(self._caller)
            address = ctypes.cast(self._callback, ctypes.c_void_p).value
            self.lookup = self.lookup._replace(callback=address or 0, answer=self._caller.answer)
        self.load(engine.kinetics.composition.arrangement(rng))

    def load(self, occupancy: Ints) -> float:
        """Take on a configuration, and return its energy."""
        replica, vacant = self.replica, int(self.rules.species)
        occupancy = occupancy.copy()
        replica.site[:] = np.argsort((occupancy + 1) % (vacant + 1), kind="stable")
        replica.label[replica.site] = np.arange(len(occupancy))
        replica.occupant[:] = vacant
        replica.field.reshape(-1, *self.engine.empty_field.shape)[:] = self.engine.empty_field
        return fields.fill(self.rules, replica, occupancy)

    def swap(self, moves: int) -> None:
        """Try swaps at any distance, which lead to the Boltzmann law."""
        for done in range(0, moves, _SWAPS_PER_CALL):
            part = min(moves - done, _SWAPS_PER_CALL)
            swaps.swap(self.rules, self.replica, self.engine.picked, part, self.stream, self.stop)

    def burn_in(self, moves: int) -> None:
        """Approach the law of the jump chain with `moves` swaps, then some steps.

        That law is Boltzmann's times the total rate, so a configuration is picked by that rate from
        among those that the swaps pass. A quenched replica must keep Boltzmann's law for what it
        never changes, and leaves the rest to the steps.
        """
        replica, kinetics = self.replica, self.engine.kinetics
        candidates = 0 if kinetics.quenched else max(_CANDIDATES // self.engine.carriers, 4)
        self.swap(moves // 2 if candidates else moves)
        chosen, seen = replica.occupant, 0.0
        for _ in range(candidates):
            self.swap(moves // (2 * candidates) + 1)
            rate = self.total_rate()
            seen += rate
            if self.rng.random() * seen < rate:
                chosen = replica.occupant.copy()
        self.load(chosen)
        # The count is random, since a lattice may be bipartite.
        count = moves // SWAPS_PER_STEP + int(self.rng.integers(2))
        self.walk(1, np.array([0, count]))

    def total_rate(self) -> float:
        """Sum the rates of the present configuration."""
        self._run(np.zeros(1, np.int64), self._no_sums)
        return float(self.replica.high_sums.sum())

    def trace(self) -> None:
        """Follow each particle from now on."""
        labels = len(self.replica.site)
        particles, moved = aligned(2 * labels), aligned(labels)
        self.replica = self.replica._replace(tracing=True, particles=particles, moved=moved)

    def correct(self, corrector: Corrector, bonds: Ints, first_bond: Ints) -> None:
        """Add a corrector from now on, with the longer lists of bonds that it needs."""
        self.rules = self.rules._replace(bonds=bonds, first_bond=first_bond)
        self.replica = replica = self.replica._replace(found=_room_to_find(self.rules))
        species = len(replica.drift)
        potential, flow = len(replica.site) * species**2, len(replica.rate) * species
        self.corrector = corrector._replace(potential=aligned(potential), flow=aligned(flow))

    def walk_noting(self, count: int, stencil: Ints) -> Sums:
        """Walk `count` steps, and note the occupants of each hop's `stencil` (jumps, sites)."""
        hops = np.zeros((count, 1 + stencil.shape[1]), np.uint32)
        offsets = self.engine.kinetics.cell.offset[stencil]
        sums = self._blank(1, 2, None)._replace(stencil=offsets, hops=hops)
        self._run(np.array([0, count]), sums)
        return sums

    def walk(self, count: int, checkpoints: Ints, traced: Ints | None = None) -> tuple[Sums, int]:
        """Walk `count` trajectories. Also return the rates updated, or -1 if nothing can hop."""
        sums = self._blank(count, len(checkpoints), traced)
        return sums, self._run(np.array(checkpoints, np.int64), sums)

    def _run(self, checkpoints: Ints, sums: Sums) -> int:
        arguments = self.rules, self.lookup, self.replica, self.corrector
        updates = steps.walk(*arguments, checkpoints, sums, self.stream, self.stop)
        if self._caller is not None and self._caller.error is not None:
            raise self._caller.error
        return updates

    @cached_property
    def _no_sums(self) -> Sums:
        return self._blank(0, 1, None)

    def _blank(self, count: int, checkpoints: int, traced: Ints | None) -> Sums:
        species, dims = int(self.rules.species), self.rules.dims
        traced = np.zeros(0, np.int64) if traced is None else traced
        return Sums(
            collective=np.zeros((count, checkpoints, 3 * species, LANES)),
            time=np.zeros((count, checkpoints)),
            exposure=np.zeros((count, len(self.rules.channels))),
            drift_square=np.zeros((count, species * dims * species, LANES)),
            step_square=np.zeros((count * self.corrector.active, species * dims * species, LANES)),
            tracer_square=np.zeros((count, species * dims, LANES)),
            traced=traced,
            tracers=np.zeros((2, count, len(traced), checkpoints, dims)),
            running=aligned(3 * species),
            step=aligned(species),
            stencil=np.zeros((0, 0), np.uint32),
            hops=np.zeros((0, 0), np.uint32),
            jumps=padded(self.engine.kinetics.cell.vector),
        )


class _Caller:
    """Answers a kernel that finds no barrier in the cache, and keeps an error for its caller."""

    def __init__(self, kinetics: Kinetics, occupant: Ints) -> None:
        self._kinetics, self._occupant = kinetics, occupant
        self.answer = np.zeros(2)
        self.error: BaseException | None = None

    def __call__(self, jump: int, target: int) -> None:
        cell, functions = self._kinetics.cell, self._kinetics.functions
        if self.error is not None or functions is None:
            return
        try:
            species = int(self._occupant[cell.translate(cell.source[jump], target)])
            sites = cell.translate(self._kinetics.around[jump].sites, target)
            barrier, read = functions(jump, species, self._occupant[sites])
            self.answer[:] = math.exp(-max(barrier, -300.0)), read <= functions.usual
        except BaseException as error:  # It cannot pass through compiled code.
            self.error = error


def _room_to_find(rules: Rules) -> Ints:
    most = max(int(np.ptp(rules.first_bond, axis=1).max()), 1 << int(rules.slot_bits))
    return np.zeros((most + 1, 4), np.uint32)


def _allocate(engine: Engine) -> Replica:
    rules, sites = engine.rules, engine.kinetics.cell.sites
    events = int(engine.counts[-1]) << int(rules.slot_bits)
    return Replica(
        occupant=np.zeros(sites, np.uint8),
        label=np.zeros(sites, np.uint32),
        site=np.zeros(sites, np.uint32),
        first_label=engine.first_label,
        number=engine.counts,
        field=np.empty((sites, engine.empty_field.shape[1])),
        rate=aligned(-(-events // LANES)).ravel()[:events],
        low_sums=np.zeros((events - 1 >> int(rules.low_bits)) + 1),
        high_sums=np.zeros((events - 1 >> int(rules.high_bits)) + 1),
        found=_room_to_find(rules),
        drift=aligned(int(rules.species)),
        exposure=np.zeros(len(rules.channels)),
        tracing=False,
        particles=np.zeros((0, LANES)),
        moved=np.zeros((0, LANES)),
    )
