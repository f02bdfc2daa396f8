"""One replica of a gas, as Python drives it: its start, its burn-in and its trajectories."""

import ctypes
import math
from functools import cached_property
from typing import Any

import numpy as np

from markovgraph._compile.simd import aligned_zeros, quad_array
from markovgraph._compile.structs import Reference
from markovgraph._support.polling import poll
from markovgraph._support.types import Floats, Ints
from markovgraph.models.gas.hops import BarrierFunctions
from markovgraph.models.gas.kinetics import Kinetics
from markovgraph.models.gas.kmc import fields, steps, swaps, tables
from markovgraph.models.gas.kmc.layout import (
    FOUND,
    Corrector,
    Lookup,
    Replica,
    Rules,
    Sums,
    as_vectors,
)
from markovgraph.sampling.random.generator import stream

NEVER = np.zeros(1, np.int64)
"""A stop flag that nothing sets."""
_FIRST_SWEEPS = 16
_FEWEST_SWAPS = 2048
_CANDIDATES = 16
_SWAPS_PER_CALL = 2**19
"""Short calls let Ctrl-C and a time limit through."""
SWAPS_PER_STEP = 32
"""A burn-in ends with a step for every so many swaps."""
_IDLE = Corrector.idle()
_CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64)


class Engine:
    """The tables of one gas, which all its replicas share. They are built where they are used."""

    def __init__(self, kinetics: Kinetics) -> None:
        self.kinetics = kinetics
        self.counts = kinetics.composition.counts
        movable = np.r_[kinetics.composition.carriers, len(self.counts) - 1]
        self.picked = np.delete(movable, self.counts[movable].argmax())
        """Every swap involves one of these occupants, which are all but the commonest."""
        self.carriers = int(min(self.counts[movable[:-1]].sum(), self.counts[-1]))
        """The mobile particles or the vacancies, whichever are fewer."""
        self.no_sums: Reference | None = None
        """Those of no trajectory, which every replica can share."""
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
        self.engine, self.rng, self.stream, self.stop = engine, rng, stream(rng), stop
        self.replica = _allocate(engine)
        self._caller, lookup = None, engine.lookup
        if engine.kinetics.functions:
            self._caller = caller = _Caller(engine.kinetics.functions)
            self._callback = _CALLBACK(caller)
            address = ctypes.cast(self._callback, ctypes.c_void_p).value
            lookup = lookup._replace(
                callback=address or 0, occupants=caller.occupants, answer=caller.answer
            )
        self._change(lookup=lookup)
        self.load(engine.kinetics.composition.arrangement(rng))

    def load(self, occupancy: Ints) -> float:
        """Take on a configuration, and return its energy."""
        replica, vacant = self.replica, self.replica.rules.species
        occupancy = occupancy.astype(np.int64)
        replica.site[:] = np.argsort(np.uint8((occupancy + 1) % (vacant + 1)), kind="stable")
        replica.label[replica.site] = np.arange(len(occupancy))
        replica.occupant[:] = vacant
        replica.field.reshape(-1, *self.engine.empty_field.shape)[:] = self.engine.empty_field
        # Immobile particles come first, since no field tells what they would add.
        if not (mobile := np.r_[self.engine.kinetics.composition.mobile, True]).all():
            fields.fill(self._struct, np.where(mobile[occupancy], vacant, occupancy))
        return fields.fill(self._struct, occupancy)

    def swap(self, moves: int) -> None:
        """Try swaps at any distance, which lead to the Boltzmann law."""
        for done in range(0, moves, _SWAPS_PER_CALL):
            poll()
            if not self.stop[0]:
                part = min(moves - done, _SWAPS_PER_CALL)
                swaps.swap(self._struct, self.engine.picked, part, self.stream)

    def open_sweeps(self, species: int, fugacity: float, sweeps: int) -> Ints:
        """Insert and remove one species, and return its count after each sweep."""
        counts = np.zeros(sweeps, np.int64)
        for part in np.array_split(counts, 1 + sweeps * len(self.replica.site) // _SWAPS_PER_CALL):
            swaps.open_sweeps(self._struct, species, fugacity, part, self.stream)
        return counts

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
        if self.engine.no_sums is None:
            self.engine.no_sums = Reference(self._blank(0, np.zeros(1, np.int64)))
        self._run(self.engine.no_sums)
        return float(self.replica.high_sums.sum())

    def trace(self) -> None:
        """Follow each particle from now on."""
        labels = len(self.replica.site)
        self._change(tracing=True, particles=quad_array(labels, 2), moved=quad_array(labels))

    def displace_by(self, vectors: Floats) -> None:
        """Count each hop as its entry of `vectors` (jumps, species, dims) from now on."""
        by_channel = as_vectors(vectors.reshape(-1, vectors.shape[-1]))
        self._change(rules=self.replica.rules._replace(vectors=by_channel))

    def correct(self, corrector: Corrector, bonds: Ints, first_bond: Ints) -> None:
        """Add a corrector from now on, with the longer lists of bonds that it needs."""
        replica, species = self.replica, self.replica.rules.species
        rules = replica.rules._replace(bonds=bonds, first_bond=first_bond)
        corrector = corrector._replace(
            potential=quad_array(len(replica.site), species, species),
            flow=quad_array(len(replica.rate), species),
        )
        self._change(rules=rules, corrector=corrector, **_room_to_find(rules))

    def walk(self, count: int, checkpoints: Ints, traced: Ints | None = None) -> tuple[Sums, int]:
        """Walk `count` trajectories. Also return the rates updated, or -1 if nothing can hop."""
        sums = self._blank(count, checkpoints, traced)
        return sums, self._run(Reference(sums))

    def walk_noting(self, count: int, stencil: Ints) -> Sums:
        """Walk `count` steps, and note the occupants of each hop's `stencil` (jumps, sites)."""
        hops = np.zeros((count, 1 + stencil.shape[1]), np.uint32)
        offsets = np.ascontiguousarray(self.engine.kinetics.cell.offset[stencil])
        sums = self._blank(1, np.array([0, count]))._replace(stencil=offsets, hops=hops)
        self._run(Reference(sums))
        return sums

    def _change(self, **parts: Any) -> None:
        self.replica = self.replica._replace(**parts)
        self._struct = Reference(self.replica)

    def _run(self, sums: Reference) -> int:
        self.replica.corrector.potential.fill(0.0)
        updates = steps.walk(self._struct, sums, self.stream, self.stop)
        if self._caller is not None and self._caller.error is not None:
            raise self._caller.error
        return updates

    def _blank(self, count: int, checkpoints: Ints, traced: Ints | None = None) -> Sums:
        rules, cell = self.replica.rules, self.engine.kinetics.cell
        species, dims, marks = rules.species, cell.dims, len(checkpoints)
        traced = np.zeros(0, np.int64) if traced is None else traced
        return Sums(
            checkpoints=np.array(checkpoints, np.int64),
            collective=quad_array(3, count, marks, species),
            time=np.zeros((count, marks)),
            exposure=np.zeros((count, len(rules.channels))),
            drift_square=quad_array(count, species, dims, species),
            step_square=quad_array(count * self.replica.corrector.active, species, dims, species),
            tracer_square=quad_array(count, species, dims),
            traced=traced,
            tracers=np.zeros((2, count, len(traced), marks, dims)),
            running=quad_array(3, species),
            step=quad_array(species),
            stencil=np.zeros((0, 0), np.uint32),
            hops=np.zeros((0, 0), np.uint32),
            jumps=as_vectors(cell.vector),
        )


class _Caller:
    """Answers a kernel that finds no barrier in the cache, and keeps an error for its caller."""

    def __init__(self, functions: BarrierFunctions) -> None:
        self._functions = functions
        self.occupants, self.answer = np.zeros(functions.most_sites, np.uint8), np.zeros(2)
        self.error: BaseException | None = None

    def __call__(self, jump: int, species: int) -> None:
        if self.error is not None:
            return
        try:
            barrier, read = self._functions(jump, species, self.occupants.tolist())
            self.answer[1] = read <= self._functions.usual
            self.answer[0] = math.exp(-max(barrier, -300.0))
        except BaseException as error:  # It cannot pass through compiled code.
            self.error = error


def _room_to_find(rules: Rules) -> dict[str, Any]:
    most = max(int(np.ptp(rules.first_bond, axis=1).max()), 1 << rules.slot_bits)
    return {"found": np.zeros(most + 1, FOUND), "kept": np.zeros(most + 1, np.int32)}


def _allocate(engine: Engine) -> Replica:
    rules, sites = engine.rules, engine.kinetics.cell.sites
    events = int(engine.counts[-1]) << rules.slot_bits
    return Replica(
        rules=rules,
        lookup=engine.lookup,
        corrector=_IDLE,
        occupant=np.zeros(sites, np.uint8),
        label=np.zeros(sites, np.uint32),
        site=np.zeros(sites, np.uint32),
        field=np.empty((sites, engine.empty_field.shape[1])),
        rate=aligned_zeros((events,)),
        low_sums=np.zeros((events - 1 >> rules.low_bits) + 1),
        high_sums=np.zeros((events - 1 >> rules.high_bits) + 1),
        **_room_to_find(rules),
        drift=quad_array(rules.species),
        exposure=np.zeros(len(rules.channels)),
        tracing=False,
        particles=quad_array(0, 2),
        moved=quad_array(0),
    )
