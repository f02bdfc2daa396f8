"""Rejection-free steps (the n-fold way of Bortz, Kalos and Lebowitz), and their sums."""

from typing import Any

from markovgraph._compile.decorators import inlined, kernel
from markovgraph._compile.simd import filled
from markovgraph._support.types import Ints
from markovgraph.models.gas.kmc.correction import spread
from markovgraph.models.gas.kmc.events import (
    clear,
    draw_event,
    find_into,
    find_on_bonds,
    renew_lone,
    restart,
    update_found,
)
from markovgraph.models.gas.kmc.fields import exchange_labels, occupant_at, put
from markovgraph.models.gas.kmc.layout import DRIFT, MOVED, UNCORRELATED, Replica, Sums
from markovgraph.sampling.random.generator import Stream, uniform

_RESTART = 2.0**27
"""The sums start afresh when the highest total rate, times the clock, passes this. Their round-off
then stays near 1e-8 of one step, however far the rates rise and fall."""


@kernel(_nrt=False)
def walk(replica: Replica, sums: Sums, stream: Stream, stop: Ints) -> int:
    """Fill `sums` with consecutive trajectories.

    Returns the number of rates that were updated, or -1 if nothing could hop.
    """
    rules, checkpoints, updates = replica.rules, sums.checkpoints, 0
    if replica.corrector.active:
        # The potentials start at zero. A triplet reaches a site from both of its other members.
        for label in range(rules.number[rules.species], len(replica.site)):
            spread(replica, replica.site[label], 1.0, 0.5)
    peak = total = restart(replica, 0.0)
    for run in range(len(sums.exposure)):
        _begin(replica, sums)
        now = time = 0.0
        for checkpoint in range(1, len(checkpoints)):
            for step in range(checkpoints[checkpoint - 1], checkpoints[checkpoint]):
                if stop[0]:
                    return updates
                if not peak * (now * total + 1) < _RESTART * total:
                    peak = total = restart(replica, now)
                    now = 0.0
                    if not total > 0:
                        return -1
                wait = 1 / total
                now, time = now + wait, time + wait
                event = draw_event(replica, total, stream)
                vacancy = event >> rules.slot_bits
                target = replica.site[vacancy]
                jump = rules.first_jump[rules.basis[target]] + event - (vacancy << rules.slot_bits)
                source = rules.wrap[rules.corner[target] + rules.source[jump]]
                _add_step(replica, sums, run, event, jump, replica.occupant[source], wait)
                if replica.tracing:
                    _add_tracer_step(replica, sums, run, source, jump, wait, stream)
                if step < len(sums.hops):
                    _note_hop(replica, sums, step, source, target, jump)
                total, count = _hop(replica, source, target, jump, now, total)
                updates += count
                peak = total if total > peak else peak
            sums.time[run, checkpoint] = time
            _record(replica, sums, run, checkpoint, now)
        peak = total = restart(replica, now)
        for channel in range(len(replica.exposure)):
            sums.exposure[run, channel] = replica.exposure[channel]
    return updates


@inlined
def _hop(
    replica: Replica, source: int, target: int, jump: int, now: float, total: float
) -> tuple[float, int]:
    """Move a particle. Return the new total rate, and how many rates were updated."""
    rules, corrected = replica.rules, replica.corrector.active
    corner, bonds = rules.corner[target], rules.first_bond[jump]
    # A lone vacancy's events are all there are, and are still those that were found last.
    alone, basis = rules.number[rules.species] == 1, rules.basis[target]
    plain = alone and not (corrected or replica.tracing)
    if alone:
        before = rules.first_jump[basis + 1] - rules.first_jump[basis]
    else:
        before = find_on_bonds(replica, corner, bonds[0], bonds[1])
    if not plain:
        total += update_found(replica, before, now, False)

    if corrected:
        spread(replica, source, -1.0, -1.0)
    species = replica.occupant[source]
    put(replica, source, rules.species)
    put(replica, target, species)
    exchange_labels(replica, source, target)
    if corrected:
        spread(replica, target, 1.0, 1.0)

    if plain:
        return renew_lone(replica, target, source, now), before
    if alone:
        after = find_into(replica, source)
    else:
        after = find_on_bonds(replica, corner, bonds[0], bonds[2])
    return total + update_found(replica, after, now, True), before + after


@inlined
def _add_step(
    replica: Replica, sums: Sums, run: int, event: int, jump: int, mover: int, wait: float
) -> None:
    """Add the drift of the present state, and the displacement of the event that leaves it."""
    rules = replica.rules
    vector = rules.vectors[jump * rules.species + mover]
    sums.running[MOVED, mover] += vector
    for x in range(rules.species):
        sums.running[DRIFT, x] += replica.drift[x] * wait
    _add_square(sums.drift_square[run], replica.drift, wait)
    if replica.corrector.active:
        for x in range(rules.species):
            sums.step[x] = replica.corrector.flow[event, x] * (1 / replica.rate[event])
            sums.running[MOVED, x] += sums.step[x]
        sums.step[mover] += vector
        _add_square(sums.step_square[run], sums.step, 1.0)


@inlined
def _add_square(squares: Any, vectors: Any, scale: float) -> None:
    """Add the square of ``scale * vectors``, in the blocks from the diagonal up."""
    for x in range(len(vectors)):
        for axis in range(squares.shape[1]):
            factor = vectors[x][axis] * scale
            for y in range(x, len(vectors)):
                squares[x, axis, y] += vectors[y] * scale * factor


@inlined
def _add_tracer_step(
    replica: Replica, sums: Sums, run: int, source: int, jump: int, wait: float, stream: Stream
) -> None:
    label, mover = replica.label[source], replica.occupant[source]
    vector = replica.rules.vectors[jump * replica.rules.species + mover]
    replica.moved[label] += vector
    sums.running[UNCORRELATED, mover] += sums.jumps[jump] * (2.0 * (uniform(stream) < 0.5) - 1)
    # Σ e ⊗ e over the particles is the mean of d ⊗ e for the one that hops.
    squares = sums.tracer_square[run, mover]
    for axis in range(len(squares)):
        squares[axis] += replica.particles[label, 0] * (vector[axis] * wait)


@inlined
def _note_hop(replica: Replica, sums: Sums, step: int, source: int, target: int, jump: int) -> None:
    row, corner = sums.hops[step], replica.rules.corner[target]
    row[0] = jump * replica.rules.species + replica.occupant[source]
    for index in range(len(row) - 1):
        row[1 + index] = occupant_at(replica, corner, sums.stencil[jump, index])


@inlined
def _begin(replica: Replica, sums: Sums) -> None:
    clear(replica.exposure)
    for part in range(len(sums.running)):
        for x in range(replica.rules.species):
            sums.running[part, x] = filled(0.0, 4)
    for index in range(len(sums.traced)):
        label = sums.traced[index]
        replica.moved[label] = replica.particles[label, 1] = filled(0.0, 4)


@inlined
def _record(replica: Replica, sums: Sums, run: int, checkpoint: int, now: float) -> None:
    for part in range(len(sums.running)):
        for x in range(replica.rules.species):
            sums.collective[part, run, checkpoint, x] = sums.running[part, x]
    for index in range(len(sums.traced)):
        label = sums.traced[index]
        drift = replica.particles[label, 1] + replica.particles[label, 0] * now
        for axis in range(sums.tracers.shape[4]):
            sums.tracers[MOVED, run, index, checkpoint, axis] = replica.moved[label][axis]
            sums.tracers[DRIFT, run, index, checkpoint, axis] = drift[axis]
