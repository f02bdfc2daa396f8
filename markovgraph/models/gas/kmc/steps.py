"""Rejection-free steps (the n-fold way of Bortz, Kalos and Lebowitz), and their sums."""

import math

from markovgraph._compile.decorators import inlined, inner, kernel, signed, unsigned
from markovgraph._support.types import Ints
from markovgraph.models.gas.kmc.events import (
    draw_event,
    find_into,
    find_on_bonds,
    restart,
    update_found,
)
from markovgraph.models.gas.kmc.fields import exchange_labels, lift, place
from markovgraph.models.gas.kmc.intrinsics import add_row
from markovgraph.models.gas.kmc.layout import LANES, Lookup, Replica, Rules, Sums
from markovgraph.sampling.random.generator import Stream, uniform

_RESTART = 2.0**27
"""The sums start afresh when the highest total rate, times the clock, passes this. Their round-off
then stays near 1e-8 of one step, however far the rates rise and fall."""
_FAR_FROM_ONE = 1e20


@kernel(_nrt=False)
def walk(
    rules: Rules,
    lookup: Lookup,
    replica: Replica,
    checkpoints: Ints,
    sums: Sums,
    stream: Stream,
    stop: Ints,
) -> int:
    """Fill `sums` with consecutive trajectories.

    Returns the number of rates that were updated, or -1 if nothing could hop.
    """
    updates, energy, weight = 0, replica.energy[0], 1.0
    peak = total = restart(rules, lookup, replica, 0.0)
    for run in range(len(sums.exposure)):
        _begin(replica, sums)
        now = time = energy_sum = 0.0
        for checkpoint in range(1, len(checkpoints)):
            steps = checkpoints[checkpoint] - checkpoints[checkpoint - 1]
            for _ in range(steps):
                if stop[0]:
                    return updates
                if not peak * (now * total + 1) < _RESTART * total:
                    peak = total = restart(rules, lookup, replica, now)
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
                _add_step(rules, replica, sums, run, source, jump, wait, stream)
                change, count, factor = _hop(rules, lookup, replica, source, target, jump, now)
                total, updates, weight = total + change, updates + count, weight * factor
                peak = max(peak, total)
                if not 1 / _FAR_FROM_ONE < weight < _FAR_FROM_ONE:
                    energy, weight = energy + 2 * math.log(weight), 1.0
            replica.energy[0] = energy + 2 * math.log(weight)
            energy_sum += steps * replica.energy[0]
            sums.monitors[run, checkpoint, 0], sums.monitors[run, checkpoint, 1] = time, energy_sum
            _record(replica, sums, run, checkpoint, now)
        peak = total = restart(rules, lookup, replica, now)
        for channel in range(len(replica.exposure)):
            sums.exposure[run, channel] = replica.exposure[channel]
    return updates


@inlined
def _hop(
    rules: Rules, lookup: Lookup, replica: Replica, source: int, target: int, jump: int, now: float
) -> tuple[float, int, float]:
    """Move a particle. Return the change of the total rate, the rates updated, and exp(ΔE/2)."""
    corner, bonds = rules.corner[target], rules.first_bond[jump]
    # A lone vacancy's events are all there are, and are still those that were found last.
    alone = replica.number[rules.species] == 1
    if alone:
        basis = rules.basis[target]
        before = rules.first_jump[basis + unsigned(1)] - rules.first_jump[basis]
    else:
        before = find_on_bonds(rules, replica, corner, bonds[0], bonds[1])
    change = update_found(rules, lookup, replica, before, now, False)

    species = replica.occupant[source]
    left = lift(rules, replica, source)
    reached = place(rules, replica, target, species)
    exchange_labels(replica, source, target)

    if alone:
        after = find_into(rules, replica, source)
    else:
        after = find_on_bonds(rules, replica, corner, bonds[0], bonds[2])
    change += update_found(rules, lookup, replica, after, now, True)
    return change, signed(before + after), reached / left


@inlined
def _add_step(
    rules: Rules,
    replica: Replica,
    sums: Sums,
    run: int,
    source: int,
    jump: int,
    wait: float,
    stream: Stream,
) -> None:
    """Add the drift of the present state, and the displacement of the hop that leaves it."""
    count, dims = len(replica.drift), rules.dims
    mover, squares = signed(replica.occupant[source]), sums.drift_square[run]
    channel = signed(jump) * count + mover
    add_row(sums.running, mover, rules.vectors, channel, 1.0)
    for x in range(count):
        add_row(sums.running, count + x, replica.drift, x, wait)
        for axis in range(dims):
            factor = replica.drift[unsigned(x), unsigned(axis)] * wait * wait
            for y in range(x, count):
                add_row(squares, (x * dims + axis) * count + y, replica.drift, y, factor)
    if replica.tracing:
        label = replica.label[source]
        add_row(replica.moved, label, rules.vectors, channel, 1.0)
        sign = math.copysign(1.0, uniform(stream) - 0.5)
        add_row(sums.running, 2 * count + mover, sums.jumps, jump, sign)
        # Σ e ⊗ e over the particles is the mean of d ⊗ e for the one that hops.
        for axis in range(dims):
            factor = rules.vectors[channel, axis] * wait
            add_row(
                sums.tracer_square[run], mover * dims + axis, replica.particles, 2 * label, factor
            )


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
