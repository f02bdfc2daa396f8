"""Kinetic path sampling proper: a whole stay in a trap, drawn by reverse randomisation.

When a pivot is eliminated, its *links* are the paths between it and each later state, or back to
itself, that pass through earlier states only. A link is a mixture of *routes*: an edge of the
network, or two links of an earlier pivot in a row. So the way out is drawn from the links, and then
each pivot, from the last to the first, draws its returns and splits the count of each of its links
among the routes. The work depends on the trap's shape, and not on how large the counts are.

The net displacement is a small difference of huge counts. Where closed paths have no mean
displacement, each count therefore carries its *excess* over what a huge number of returns would
give on average. Only the excesses are summed, and they are near the square root of the counts.
"""

import math
from typing import NamedTuple

import numpy as np

from markovgraph._compile.decorators import kernel
from markovgraph._support.types import Bools, Floats, Ints
from markovgraph.network.network import Network
from markovgraph.reduction.absorbing import absorb
from markovgraph.reduction.factors import grouped
from markovgraph.reduction.fronts import Triangles
from markovgraph.sampling.random.generator import Stream, uniform
from markovgraph.sampling.random.variates import gamma, poisson, split

_HUGE = 2.0**30
_OUT, _IN, _LOOP = 0, 1, 2
_COUNT, _EXCESS, _WEIGHT = 0, 1, 2


class EliminationRecord(NamedTuple):
    """An elimination, arranged for reverse randomisation. A *slot* is an entry of its factors."""

    factors: Triangles
    position: Ints
    """Of each state. All the kept states are one."""
    holding_time: Floats
    """By position."""
    pivot: Ints
    """The pivot of each slot."""
    incoming_offsets: Ints
    incoming: Ints
    """For each position, the slots of earlier pivots that lead to it."""
    edge_offsets: Ints
    edges: Ints
    """For each pivot, the edges of which it is the earlier end."""
    source: Ints
    target: Ints
    """The positions of each edge's ends."""
    chance: Floats
    work: Ints
    """For each position, the most routes that its links can have."""


class StayScratch(NamedTuple):
    """Room for one stay. Every count is back at zero when the stay has been drawn."""

    slots: Floats
    """(slots, out or in, count or excess)."""
    links: Floats
    """(3 · positions, count, excess or weight): the present pivot's, at 3 · other end + kind."""
    waiting: Bools
    """The pivots that have counts to split."""
    routes: Ints
    """(routes, 3): the link, and its two slots or else an edge and -1."""
    odds: Floats
    """(routes, 2): the route's weight, and that of its link's routes before it."""
    used: Ints
    """The edges that the stay took."""
    traffic: Floats
    """(used, count or excess)."""


def record_elimination(network: Network, transient: Bools, max_memory: float) -> EliminationRecord:
    """Eliminate the `transient` states, which must all have a way out."""
    factors = absorb(network, transient, max_memory=max_memory)
    triangles, count = factors.triangles, len(network)
    position = factors.plan.position
    position = np.where(transient, position, position[transient.argmin()])
    later = triangles.later[: triangles.offsets[-1]].astype(np.int64)
    pivot = np.arange(len(triangles.leaving)).repeat(np.diff(triangles.offsets))
    source, target = position[network.source], position[network.target]
    live = np.flatnonzero(transient[network.source])
    edge_offsets, order = grouped(np.minimum(source, target)[live], count)
    onward = triangles.offsets[pivot + 1] - np.arange(len(later))
    work = 2 * np.bincount(later, onward, count).astype(np.int64) + np.diff(edge_offsets)
    work[len(triangles.leaving) :] = 0
    return EliminationRecord(
        triangles,
        position,
        network.holding_time[factors.plan.order],
        pivot,
        *grouped(later, count),
        edge_offsets,
        live[order],
        source,
        target,
        network.probability.copy(),
        work,
    )


def scratch_for(record: EliminationRecord) -> StayScratch:
    """Allocate room for a stay."""
    count, routes, edges = len(record.position), int(record.work.max()), len(record.edges)
    return StayScratch(
        slots=np.zeros((len(record.pivot), 2, 2)),
        links=np.zeros((3 * count, 3)),
        waiting=np.zeros(count, bool),
        routes=np.empty((routes, 3), np.int64),
        odds=np.empty((routes, 2)),
        used=np.empty(edges, np.int64),
        traffic=np.empty((edges, 2)),
    )


@kernel(_nrt=False)
def draw_stay(
    record: EliminationRecord, scratch: StayScratch, state: int, drift: bool, random: Stream
) -> tuple[float, float, int]:
    """Draw the path from a transient state to the first kept one.

    Returns its time, which is inf if it overflows, its number of hops, and how many different
    edges it took. Those are left in ``scratch.used``, and their counts in ``scratch.traffic``.
    """
    pivot, waiting = _draw_way_out(record, scratch, record.position[state], random)
    time = hops = 0.0
    used = 0
    while waiting:
        if scratch.waiting[pivot]:
            scratch.waiting[pivot] = False
            visits = _load_links(record, scratch, pivot)
            routes = _list_routes(record, scratch, pivot)
            if visits:
                loop = 3 * pivot + _LOOP
                odds = scratch.links[loop, _WEIGHT] / record.factors.leaving[pivot]
                returns = poisson(random, gamma(random, visits) * odds)
                if not visits + returns < 1e307:
                    return math.inf, math.inf, 0
                scratch.links[loop, _COUNT] = returns
                scratch.links[loop, _EXCESS] = returns if drift or returns < _HUGE else 0.0
                time += record.holding_time[pivot] * gamma(random, visits + returns)
                hops += visits + returns
            activated, used = _split_counts(record, scratch, routes, used, random)
            waiting += activated - 1
        pivot -= 1
    return time, hops, used


@kernel(_nrt=False)
def _draw_way_out(
    record: EliminationRecord, scratch: StayScratch, here: int, random: Stream
) -> tuple[int, int]:
    """Follow links to ever later states. Return the last pivot passed, and how many there were."""
    factors, last, passed = record.factors, here, 0
    while here < len(factors.leaving):
        draw, taken = uniform(random), -1
        for slot in range(factors.offsets[here], factors.offsets[here + 1]):
            if factors.exit[slot, 0] > 0 and draw >= 0:
                draw, taken = draw - factors.exit[slot, 0], slot
        scratch.slots[taken, _OUT, _COUNT] = scratch.slots[taken, _OUT, _EXCESS] = 1.0
        scratch.waiting[here] = True
        last, here, passed = here, factors.later[taken], passed + 1
    return last, passed


@kernel(_nrt=False)
def _load_links(record: EliminationRecord, scratch: StayScratch, pivot: int) -> float:
    """Move a pivot's counts from its slots to its links. Return how often it is left for good."""
    departures = 0.0
    for slot in range(record.factors.offsets[pivot], record.factors.offsets[pivot + 1]):
        departures += scratch.slots[slot, _OUT, _COUNT]
        for kind in (_OUT, _IN):
            for part in (_COUNT, _EXCESS):
                link = 3 * record.factors.later[slot] + kind
                scratch.links[link, part] = scratch.slots[slot, kind, part]
                scratch.slots[slot, kind, part] = 0.0
    return departures


@kernel(_nrt=False)
def _list_routes(record: EliminationRecord, scratch: StayScratch, pivot: int) -> int:
    """List the routes of the pivot's loop, and of its other links that have anything to split."""
    factors, routes, loop = record.factors, 0, 3 * pivot + _LOOP
    for i in range(record.edge_offsets[pivot], record.edge_offsets[pivot + 1]):
        edge = record.edges[i]
        u, v = record.source[edge], record.target[edge]
        link = loop if u == v else 3 * v + _OUT if u == pivot else 3 * u + _IN
        if u == v or _has_counts(scratch.links, link):
            routes = _add_route(scratch, routes, link, edge, -1, record.chance[edge])
    for i in range(record.incoming_offsets[pivot], record.incoming_offsets[pivot + 1]):
        ours = record.incoming[i]
        into, back = factors.entry[ours], factors.exit[ours, 0]
        routes = _add_route(scratch, routes, loop, ours, ours, into * back)
        for other in range(ours + 1, factors.offsets[record.pivot[ours] + 1]):
            link = 3 * factors.later[other]
            if _has_counts(scratch.links, link + _OUT):
                weight = into * factors.exit[other, 0]
                routes = _add_route(scratch, routes, link + _OUT, ours, other, weight)
            if _has_counts(scratch.links, link + _IN):
                weight = factors.entry[other] * back
                routes = _add_route(scratch, routes, link + _IN, other, ours, weight)
    return routes


@kernel(_nrt=False)
def _has_counts(links: Floats, link: int) -> bool:
    return links[link, _COUNT] != 0 or links[link, _EXCESS] != 0


@kernel(_nrt=False, inline="always")
def _add_route(
    scratch: StayScratch, routes: int, link: int, first: int, second: int, weight: float
) -> int:
    if weight == 0:
        return routes
    scratch.routes[routes, 0], scratch.routes[routes, 1] = link, first
    scratch.routes[routes, 2] = second
    # Summing the weights here, and splitting in the other order, spares all subtraction.
    scratch.odds[routes, 0], scratch.odds[routes, 1] = weight, scratch.links[link, _WEIGHT]
    scratch.links[link, _WEIGHT] += weight
    return routes + 1


@kernel(_nrt=False)
def _split_counts(
    record: EliminationRecord, scratch: StayScratch, routes: int, used: int, random: Stream
) -> tuple[int, int]:
    """Split each link's count among its routes. Return the pivots activated, and the edges used."""
    links, activated = scratch.links, 0
    for route in range(routes - 1, -1, -1):
        link = scratch.routes[route, 0]
        links[link, _WEIGHT] = 0.0
        if not _has_counts(links, link):
            continue
        count, excess = links[link, _COUNT], links[link, _EXCESS]
        weight, others = scratch.odds[route, 0], scratch.odds[route, 1]
        taken, left, fluctuation = split(random, count, weight, others)
        passed, kept = taken, left
        if excess != count:
            passed = excess * (weight / (weight + others)) + fluctuation
            kept = excess * (others / (weight + others)) - fluctuation
        links[link, _COUNT], links[link, _EXCESS] = left, kept
        if taken == 0 and passed == 0:
            continue
        first, second = scratch.routes[route, 1], scratch.routes[route, 2]
        if second < 0:
            scratch.used[used] = first
            scratch.traffic[used, _COUNT], scratch.traffic[used, _EXCESS] = taken, passed
            used += 1
            continue
        for slot, kind in (first, _IN), (second, _OUT):
            scratch.slots[slot, kind, _COUNT] += taken
            scratch.slots[slot, kind, _EXCESS] += passed
        if not scratch.waiting[record.pivot[first]]:
            scratch.waiting[record.pivot[first]] = True
            activated += 1
    return activated, used
