"""Rejection-free steps (the n-fold way of Bortz, Kalos and Lebowitz), and their sums."""

import math

import numpy as np

from markovgraph._compile.decorators import inlined, inner, kernel, signed, unsigned
from markovgraph._support.types import Floats, Ints
from markovgraph.models.gas.kmc.correction import clear_rows, find_potentials, spread, update_flows
from markovgraph.models.gas.kmc.events import (
    draw_event,
    find_into,
    find_on_bonds,
    restart,
    update_found,
)
from markovgraph.models.gas.kmc.fields import exchange_labels, put
from markovgraph.models.gas.kmc.intrinsics import add_row
from markovgraph.models.gas.kmc.layout import LANES, Corrector, Lookup, Replica, Rules, Sums
from markovgraph.sampling.random.generator import Stream, uniform

_RESTART = 2.0**27
"""The sums start afresh when the highest total rate, times the clock, passes this. Their round-off
then stays near 1e-8 of one step, however far the rates rise and fall."""


@kernel(_nrt=False)
def walk(
    rules: Rules,
    lookup: Lookup,
    replica: Replica,
    corrector: Corrector,
    checkpoints: Ints,
    sums: Sums,
    stream: Stream,
    stop: Ints,
) -> int:
    """Fill `sums` with consecutive trajectories.

    Returns the number of rates that were updated, or -1 if nothing could hop.
    """
    updates = 0
    if corrector.active:
        find_potentials(rules, replica, corrector)
    peak = total = restart(rules, lookup, replica, corrector, 0.0)
    for run in range(len(sums.exposure)):
        _begin(replica, sums)
        now = time = 0.0
        for checkpoint in range(1, len(checkpoints)):
            for step in range(checkpoints[checkpoint - 1], checkpoints[checkpoint]):
                if stop[0]:
                    return updates
                if not peak * (now * total + 1) < _RESTART * total:
                    peak = total = restart(rules, lookup, replica, corrector, now)
                    now = 0.0
                    if not total > 0:
                        return -1
                wait = 1 / total
                now, time = now + wait, time + wait
                event = draw_event(rules, replica, total, stream)
                vacancy = event >> rules.slot_bits
                target = replica.site[vacancy]
                jump = rules.first_jump[rules.basis[target]] + event - (vacancy << rules.slot_bits)
                source = rules.wrap[rules.corner[target] + rules.source[jump]]
                channel = signed(jump * rules.species + replica.occupant[source])
                _add_step(rules, replica, corrector, sums, run, event, channel, wait)
                if replica.tracing:
                    _add_tracer_step(rules, replica, sums, run, source, channel, wait, stream)
                if step < len(sums.hops):
                    _note_hop(rules, replica, sums, step, target, channel)
                change, count = _hop(rules, lookup, replica, corrector, source, target, jump, now)
                total, updates = total + change, updates + count
                peak = max(peak, total)
            sums.time[run, checkpoint] = time
            _record(replica, sums, run, checkpoint, now)
        peak = total = restart(rules, lookup, replica, corrector, now)
        for index in range(len(replica.exposure)):
            sums.exposure[run, index] = replica.exposure[index]
    return updates


@inlined
def _hop(
    rules: Rules,
    lookup: Lookup,
    replica: Replica,
    corrector: Corrector,
    source: int,
    target: int,
    jump: int,
    now: float,
) -> tuple[float, int]:
    """Move a particle. Return the change of the total rate, and how many rates were updated."""
    corner, bonds = rules.corner[target], rules.first_bond[jump]
    # A lone vacancy's events are all there are, and are still those that were found last.
    alone = replica.number[rules.species] == 1
    if alone:
        basis = rules.basis[target]
        before = rules.first_jump[basis + unsigned(1)] - rules.first_jump[basis]
    else:
        before = find_on_bonds(rules, replica, corner, bonds[0], bonds[1])
    change = update_found(rules, lookup, replica, before, now, np.bool_(False))
    if corrector.active:
        update_flows(rules, replica, corrector, before)
        spread(rules, replica, corrector, source, -1.0, -1.0)

    species = replica.occupant[source]
    put(rules, replica, source, replica.occupant[target])
    put(rules, replica, target, species)
    exchange_labels(replica, source, target)

    if alone:
        after = find_into(rules, replica, source)
    else:
        after = find_on_bonds(rules, replica, corner, bonds[0], bonds[2])
    change += update_found(rules, lookup, replica, after, now, np.bool_(True))
    if corrector.active:
        spread(rules, replica, corrector, target, 1.0, 1.0)
        update_flows(rules, replica, corrector, after)
    return change, signed(before + after)


@inlined
def _add_step(
    rules: Rules,
    replica: Replica,
    corrector: Corrector,
    sums: Sums,
    run: int,
    event: int,
    channel: int,
    wait: float,
) -> None:
    """Add the drift of the present state, and the displacement of the event that leaves it."""
    count = len(replica.drift)
    for x in range(count):
        add_row(sums.running, count + x, replica.drift, x, wait)
    _add_square(sums.drift_square[run], replica.drift, rules.dims, wait)
    add_row(sums.running, channel % count, rules.vectors, channel, 1.0)
    if corrector.active:
        clear_rows(sums.step, 0, count)
        for x in range(count):
            add_row(
                sums.step, x, corrector.flow, signed(event) * count + x, 1 / replica.rate[event]
            )
            add_row(sums.running, x, sums.step, x, 1.0)
        add_row(sums.step, channel % count, rules.vectors, channel, 1.0)
        _add_square(sums.step_square[run], sums.step, rules.dims, 1.0)


@inlined
def _add_square(squares: Floats, vectors: Floats, dims: int, scale: float) -> None:
    """Add the square of ``scale * vectors``, in the blocks from the diagonal up."""
    count = len(vectors)
    for x in range(count):
        for axis in range(dims):
            factor = vectors[unsigned(x), unsigned(axis)] * scale * scale
            for y in range(x, count):
                add_row(squares, (x * dims + axis) * count + y, vectors, y, factor)


@inlined
def _add_tracer_step(
    rules: Rules,
    replica: Replica,
    sums: Sums,
    run: int,
    source: int,
    channel: int,
    wait: float,
    stream: Stream,
) -> None:
    count, label = len(replica.drift), replica.label[source]
    jump, mover = divmod(channel, count)
    add_row(replica.moved, label, rules.vectors, channel, 1.0)
    sign = math.copysign(1.0, uniform(stream) - 0.5)
    add_row(sums.running, 2 * count + mover, sums.jumps, jump, sign)
    # Σ e ⊗ e over the particles is the mean of d ⊗ e for the one that hops.
    for axis in range(rules.dims):
        row, factor = mover * rules.dims + axis, rules.vectors[channel, axis] * wait
        add_row(sums.tracer_square[run], row, replica.particles, 2 * label, factor)


@inlined
def _note_hop(
    rules: Rules, replica: Replica, sums: Sums, step: int, target: int, channel: int
) -> None:
    sums.hops[step, 0] = channel
    offsets = sums.stencil[channel // len(replica.drift)]
    for index in range(len(offsets)):
        site = rules.wrap[rules.corner[target] + offsets[index]]
        sums.hops[step, 1 + index] = replica.occupant[site]


@inner
def _begin(replica: Replica, sums: Sums) -> None:
    for channel in range(len(replica.exposure)):
        replica.exposure[channel] = 0.0
    for lane in range(LANES):
        for row in range(len(sums.running)):
            sums.running[row, lane] = 0.0
        for label in sums.traced:
            replica.moved[label, lane] = replica.particles[2 * label + 1, lane] = 0.0


@inner
def _record(replica: Replica, sums: Sums, run: int, checkpoint: int, now: float) -> None:
    for row in range(len(sums.running)):
        add_row(sums.collective[run, checkpoint], row, sums.running, row, 1.0)
    for index in range(len(sums.traced)):
        label = signed(sums.traced[index])
        for axis in range(sums.tracers.shape[-1]):
            drift, integral = (
                replica.particles[2 * label, axis],
                replica.particles[2 * label + 1, axis],
            )
            sums.tracers[0, run, index, checkpoint, axis] = replica.moved[label, axis]
            sums.tracers[1, run, index, checkpoint, axis] = integral + drift * now
