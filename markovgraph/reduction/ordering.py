"""A fill-reducing order of elimination: always the state that seems to add the least fill.

Eliminating a state joins all its neighbours. Instead of those edges, one *clique* is recorded,
named after the state. States whose neighbourhoods have become equal are fused, and move as one from
then on. Degrees are bounded as by Amestoy, Davis and Duff, and turned into the approximate mean
fill of Rothberg and Eisenstat, whose square root is a state's *score*.
"""

import math
from typing import NamedTuple

import numpy as np

from markovgraph._compile.decorators import kernel, signed
from markovgraph._compile.small import by_size
from markovgraph._support.types import Bools, Ints


class Pattern(NamedTuple):
    """Who neighbours whom, whatever the direction, with no loops and no repeats."""

    offsets: Ints
    neighbours: Ints


class _Quotient(NamedTuple):
    """The partly eliminated network."""

    start: Ints
    links: Ints
    """From ``start[state]``: the cliques that hold it, then its remaining plain neighbours."""
    clique_count: Ints
    link_count: Ints
    size: Ints
    """How many states are fused into this one; 0 once it is eliminated or fused into another."""
    next_fused: Ints
    last_fused: Ints
    members: Ints
    member_start: Ints
    member_count: Ints
    weight: Ints
    """A clique's summed sizes; 0 once a later clique covers it."""
    outside: Ints
    """The part of a clique's weight that lies outside the newest clique."""
    mark: Ints
    """The last pivot that touched this state or clique."""
    degree: Ints
    """An upper bound on the summed sizes of a state's neighbours."""
    free: Bools


class Buckets(NamedTuple):
    """Doubly linked lists of states, one for each key."""

    head: Ints
    following: Ints
    preceding: Ints
    key: Ints


def symmetric_pattern(count: int, source: Ints, target: Ints) -> Pattern:
    """Collect the neighbours of each of `count` states."""
    pattern = Pattern(np.zeros(count + 1, np.int64), np.empty(2 * len(source), np.int32))
    by_size(_fill_pattern, count + len(source))(source, target, pattern, np.zeros(count, np.int64))
    return pattern


def minimum_fill(
    pattern: Pattern, eliminated: Bools, max_fill: float, max_work: float
) -> tuple[Ints, float]:
    """Order the `eliminated` states, and estimate the fill (the entries in one factor).

    The search gives up, and the order comes back short, once the fill passes `max_fill` or the
    work (the summed squares of the pivots' degrees) passes `max_work`.
    """
    count = len(eliminated)
    degree = np.diff(pattern.offsets)
    # A hub would be rescanned for each of its neighbours, and belongs at the end anyway.
    hub = eliminated & (degree > max(64.0, 10 * count**0.5))
    table = np.zeros((14, count + 1), np.int32)
    table[1, :count], table[2], table[3], table[4] = degree, 1, -1, np.arange(count + 1)
    table[8:11] = -1
    columns = (
        pattern.offsets,
        pattern.neighbours.copy(),
        *table[:5],
        np.empty(2 * (len(pattern.neighbours) + count), np.int32),
        np.zeros(count, np.int64),
        *table[5:9],
        degree.astype(np.int32),
        eliminated & ~hub,
    )
    graph = _Quotient._make(columns)
    by_score = Buckets(table[9], *np.empty((3, count), np.int32))
    by_hash = Buckets(table[10], *table[11:14])
    order = np.empty(count, np.int64)
    seen = np.full(count, -1, np.int64)
    done, fill = by_size(_order, count + pattern.offsets[-1])(
        graph, by_score, by_hash, seen, order, float(max_fill), float(max_work)
    )
    return np.concatenate([order[:done], np.flatnonzero(hub)]), fill


@kernel(_nrt=False)
def _fill_pattern(source: Ints, target: Ints, pattern: Pattern, cursor: Ints) -> None:
    """Build the compressed rows by a counting sort, and drop their repeats."""
    offsets, neighbours = pattern
    for edge in range(len(source)):
        offsets[source[edge] + 1] += 1
        offsets[target[edge] + 1] += 1
    for state in range(len(cursor)):
        cursor[state] = offsets[state]
        offsets[state + 1] += offsets[state]
    for edge in range(len(source)):
        u, v = source[edge], target[edge]
        neighbours[cursor[u]] = v
        cursor[u] += 1
        neighbours[cursor[v]] = u
        cursor[v] += 1
    # The cursors now serve as marks, which are negative so that old values cannot match.
    kept = begin = 0
    for state in range(len(cursor)):
        cursor[state] = -1 - state
        for slot in range(begin, offsets[state + 1]):
            if cursor[neighbours[slot]] != -1 - state:
                cursor[neighbours[slot]] = -1 - state
                neighbours[kept] = neighbours[slot]
                kept += 1
        begin = offsets[state + 1]
        offsets[state + 1] = kept


@kernel(_nrt=False)
def _order(
    graph: _Quotient,
    by_score: Buckets,
    by_hash: Buckets,
    seen: Ints,
    order: Ints,
    max_fill: float,
    max_work: float,
) -> tuple[int, float]:
    """Order by approximate minimum fill, on the quotient graph."""
    count = len(order)
    total = 0
    for state in range(count):
        if graph.free[state]:
            file_under(by_score, state, signed(graph.link_count[state]))
            total += 1
    done = used = lowest = signed(0)
    fill = work = 0.0
    while done < total:
        while by_score.head[lowest] < 0:
            lowest += 1
        pivot = signed(by_score.head[lowest])
        unfile(by_score, pivot)
        if used + count > len(graph.members):
            used = _compact(graph, order, done)
        end = _form_clique(graph, pivot, used)
        _measure_overlaps(graph, pivot, used, end)
        for slot in range(used, end):
            state = signed(graph.members[slot])
            if graph.free[state]:
                unfile(by_score, state)
                _relink(graph, pivot, state, by_hash)
        _fuse_equals(graph, used, end, by_hash, seen)

        state, first = pivot, done
        while state >= 0:
            order[done] = state
            done += 1
            state = graph.next_fused[state]
        lowest = min(lowest, _close_clique(graph, pivot, used, end, by_score, count - done))
        used += graph.member_count[pivot]

        width = float(graph.weight[pivot])
        for ahead in range(done - first):
            fill += width + ahead
            work += (width + ahead) * (width + ahead)
        # No state has fewer neighbours than its score, and a clique's states have each other.
        # That says early how much is still to come.
        left, clique = float(total - done), min(width, float(total - done))
        coming = max(left * (lowest - 1), clique * (clique - 1)) / 2
        if fill + coming > max_fill or work + max(coming * lowest / 2, clique**3 / 3) > max_work:
            return 0, fill + coming
    return done, fill


@kernel(_nrt=False)
def file_under(buckets: Buckets, state: int, key: int) -> None:
    """Put a state at the head of the list for `key`."""
    first = buckets.head[key]
    buckets.following[state], buckets.preceding[state], buckets.key[state] = first, -1, key
    if first >= 0:
        buckets.preceding[first] = state
    buckets.head[key] = state


@kernel(_nrt=False)
def unfile(buckets: Buckets, state: int) -> None:
    """Take a state out of its list."""
    before, after = buckets.preceding[state], buckets.following[state]
    if after >= 0:
        buckets.preceding[after] = before
    if before >= 0:
        buckets.following[before] = after
    else:
        buckets.head[buckets.key[state]] = after


@kernel(_nrt=False)
def _compact(graph: _Quotient, order: Ints, done: int) -> int:
    """Squeeze covered cliques out of the list of members, and return its new length."""
    used = 0
    for position in range(done):
        clique = order[position]
        if graph.weight[clique] > 0:
            for member in range(graph.member_count[clique]):
                graph.members[used + member] = graph.members[graph.member_start[clique] + member]
            graph.member_start[clique] = used
            used += graph.member_count[clique]
    return used


@kernel(_nrt=False)
def _form_clique(graph: _Quotient, pivot: int, end: int) -> int:
    """List the pivot's neighbours in ``members[end:]``, and return where the list stops."""
    graph.size[pivot] = 0
    for link in range(graph.link_count[pivot]):
        slot = graph.start[pivot] + link
        pool, begin, length = graph.links, slot, 1
        if link < graph.clique_count[pivot]:
            clique = graph.links[slot]
            pool, begin = graph.members, graph.member_start[clique]
            length = graph.member_count[clique] if graph.weight[clique] > 0 else 0
            graph.weight[clique] = 0
        for member in range(begin, begin + length):
            state = pool[member]
            if graph.size[state] > 0 and graph.mark[state] != pivot:
                graph.mark[state] = pivot
                graph.members[end] = state
                end += 1
    return end


@kernel(_nrt=False)
def _measure_overlaps(graph: _Quotient, pivot: int, begin: int, end: int) -> None:
    """Find how much of each older clique lies outside the new one."""
    for slot in range(begin, end):
        state = graph.members[slot]
        for link in range(graph.start[state], graph.start[state] + graph.clique_count[state]):
            clique = graph.links[link]
            if graph.mark[clique] != pivot:
                graph.mark[clique], graph.outside[clique] = pivot, graph.weight[clique]
            graph.outside[clique] -= graph.size[state]


@kernel(_nrt=False)
def _relink(graph: _Quotient, pivot: int, state: int, by_hash: Buckets) -> None:
    """Replace the state's links that the new clique covers, and bound its degree outside it."""
    links, begin = graph.links, graph.start[state]
    end = begin
    degree = digest = 0
    for slot in range(begin, begin + graph.clique_count[state]):
        clique = links[slot]
        if graph.outside[clique] > 0:
            degree += graph.outside[clique]
            digest += clique
            links[end] = clique
            end += 1
        else:
            graph.weight[clique] = 0
    boundary = end
    for slot in range(begin + graph.clique_count[state], begin + graph.link_count[state]):
        other = links[slot]
        if graph.size[other] > 0 and graph.mark[other] != pivot:
            degree += graph.size[other]
            digest += other
            links[end] = other
            end += 1
    if degree == 0:
        _fuse(graph, pivot, state)
        graph.size[pivot] = 0
        return
    # There is room: the state has lost its link to the pivot, or to one of the pivot's cliques.
    links[end] = links[boundary]
    links[boundary] = pivot
    graph.clique_count[state], graph.link_count[state] = boundary + 1 - begin, end + 1 - begin
    graph.degree[state] = min(graph.degree[state], degree)
    file_under(by_hash, state, digest % len(graph.free))


@kernel(_nrt=False)
def _fuse(graph: _Quotient, leader: int, state: int) -> None:
    graph.next_fused[graph.last_fused[leader]] = state
    graph.last_fused[leader] = graph.last_fused[state]
    graph.size[leader] += graph.size[state]
    graph.size[state] = 0


@kernel(_nrt=False)
def _fuse_equals(graph: _Quotient, begin: int, end: int, by_hash: Buckets, seen: Ints) -> None:
    """Fuse the members of the new clique that have the same links."""
    for slot in range(begin, end):
        member = graph.members[slot]
        if not graph.free[member] or graph.size[member] == 0:
            continue
        leader = signed(by_hash.head[by_hash.key[member]])
        by_hash.head[by_hash.key[member]] = -1
        while leader >= 0:
            other = signed(by_hash.following[leader])
            length = graph.link_count[leader]
            if other >= 0 and graph.size[leader] > 0:
                for link in range(length):
                    seen[graph.links[graph.start[leader] + link]] = leader
                while other >= 0:
                    same = graph.size[other] > 0 and graph.link_count[other] == length
                    link = 0
                    while same and link < length:
                        same = seen[graph.links[graph.start[other] + link]] == leader
                        link += 1
                    if same:
                        _fuse(graph, leader, other)
                    other = signed(by_hash.following[other])
                for link in range(length):
                    seen[graph.links[graph.start[leader] + link]] = -1
            leader = signed(by_hash.following[leader])


@kernel(_nrt=False)
def _close_clique(
    graph: _Quotient, pivot: int, begin: int, end: int, by_score: Buckets, remaining: int
) -> int:
    """Record the clique, file its members under their new scores, and return the lowest."""
    weight, kept = 0, begin
    for slot in range(begin, end):
        state = graph.members[slot]
        if graph.size[state] > 0:
            weight += graph.size[state]
            graph.members[kept] = state
            kept += 1
    graph.weight[pivot] = weight
    graph.member_start[pivot], graph.member_count[pivot] = begin, kept - begin
    lowest = remaining
    for slot in range(begin, kept):
        state = signed(graph.members[slot])
        if graph.free[state]:
            size = graph.size[state]
            graph.degree[state] = degree = min(graph.degree[state] + weight, remaining) - size
            # Pairs of neighbours within this clique are joined already, and add no fill.
            joined = weight - size
            score = int(math.sqrt(max(degree * degree - joined * joined, 0) / size) + 0.5)
            file_under(by_score, state, score)
            lowest = min(lowest, score)
    return lowest
