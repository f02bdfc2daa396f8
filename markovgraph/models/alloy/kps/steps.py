"""The law of a step from a saddle: through the trap on either side, to one of its exits."""

from typing import NamedTuple

import numpy as np

from markovgraph._compile.decorators import inlined, signed
from markovgraph._compile.doubles import (
    WEIGHT,
    Quad,
    add_to,
    lane,
    load,
    moment,
    quad_array,
    store,
    weighing,
)
from markovgraph._support.types import Floats
from markovgraph.models.alloy.kps.clusters import (
    BONDS,
    EXITS,
    SEALED,
    SITES,
    SUMMED,
    WRAPS,
    Clusters,
    find_cluster,
    new_clusters,
)
from markovgraph.models.alloy.kps.corrector import HOST, Corrector, deposit, value_at_exit
from markovgraph.models.alloy.kps.costs import COST
from markovgraph.models.alloy.kps.dissection.backward import fill_stay
from markovgraph.models.alloy.kps.dissection.forward import add_exit_moments, climb, cross_seam
from markovgraph.models.alloy.kps.dissection.fronts import refresh
from markovgraph.models.alloy.kps.dissection.members import follow
from markovgraph.models.alloy.kps.dissection.moments import ExitMoments
from markovgraph.models.alloy.kps.dissection.tree import Tree, new_tree
from markovgraph.models.alloy.kps.elimination import (
    SMALL,
    Factor,
    Front,
    assemble_small,
    clear_flow,
    eliminate,
    new_factor,
    new_front,
    solve,
    winding_covariance,
)
from markovgraph.models.alloy.kps.growth import Draft, new_draft
from markovgraph.models.alloy.kps.rules import AT_REST, FAST, Rules
from markovgraph.models.lattices import Lattice

_GLANCE = 8
"""A trap that is likely to be large goes to the tree once this many sites are found."""
_SURELY_LARGE = 12
"""A trap that reaches this many rows above its entry is large, and so likely is the one across."""


class Space(NamedTuple):
    """The memory that one thread works in. The observable is held in *blocks* of one quad."""

    draft: Draft
    clusters: Clusters
    front: Front
    factor: Factor
    potential: Floats
    """(blocks, bonds, 4): the corrector at each saddle."""
    offset: Floats
    """(2, blocks, 4): the observable from the saddle to each side's entry."""
    cumulative: Floats
    """(2, exits): the summed chances of each side's exits."""
    winding: Floats
    """(2, 3, 4): each side's covariance from loops round the cell."""
    first: Floats
    """(blocks, 4): the step's displacement, summed over the exits of both sides."""
    second: Floats
    """(4 blocks, blocks, 4): the same for its square. Blocks above the diagonal stay zero."""
    running: Floats
    """(2, blocks, 4): the trajectory's displacement, and its summed mean displacements."""
    work: Floats
    """(1,): nominal nanoseconds."""


def new_space(rules: Rules, lattice: Lattice, moments: ExitMoments) -> tuple[Space, Tree]:
    """Allocate what a thread needs. Kernels compile faster if few of them are handed the tree."""
    blocks, clusters = rules.displacement.shape[1], new_clusters(rules)
    tree, seam = new_tree(rules, lattice, moments)
    stars = max(SMALL, seam)
    space = Space(
        new_draft(rules),
        clusters,
        new_front(lattice.sites, stars + 1),
        new_factor(lattice.sites, stars),
        potential=quad_array(blocks, rules.neighbours.size),
        offset=quad_array(2, blocks),
        cumulative=np.zeros(clusters.exits.shape[:2]),
        winding=quad_array(2, 3),
        first=quad_array(blocks),
        second=quad_array(4 * blocks, blocks),
        running=quad_array(2, blocks),
        work=np.zeros(1),
    )
    return space, tree


@inlined
def prepare(
    rules: Rules, space: Space, tree: Tree, side: int, root: int, sealed: bool, large: bool
) -> None:
    """Find and eliminate the trap that holds a site. One that is likely `large` gets a glance."""
    clusters, occupant = space.clusters, space.draft.occupant
    clusters.tally[side, SEALED] = sealed
    limit = (_GLANCE if large else SMALL) if tree.moments.summed else rules.limit
    size = find_cluster(rules, occupant, clusters, side, root, limit)
    space.work[0] += COST.site * size
    clusters.tally[side, SUMMED] = summed = size > limit and tree.moments.summed
    if summed:
        size = clusters.tally[side, SITES] = SMALL + 1
    if 1 < size <= rules.limit:
        if size > SMALL:
            work = follow(
                rules.neighbours, occupant, tree.dissection.part, tree.members, side, root
            )
            rows, redone = refresh(rules, occupant, tree, sealed, space.front)
            work += redone
        else:
            rows, work = assemble_small(rules, clusters, side, space.front), 0.0
        runs = eliminate(space.front, rows, space.factor, side)
        space.work[0] += work + COST.row * rows + COST.entry * rows * rows / 2 + COST.run * runs


@inlined
def enter(rules: Rules, space: Space, tree: Tree, side: int, site: int) -> tuple[float, bool]:
    """Follow the vacancy from a site of a prepared trap. Return the time, and if the trap wraps."""
    clusters, factor, stay = space.clusters, space.factor, space.factor.stay[side]
    size = clusters.tally[side, SITES]
    if size == 1:
        time = 1 / clusters.escape[side, 0]
        store(stay, site, weighing(time))
        return time, False
    clear_flow(factor, side)
    if size > SMALL:
        space.work[0] += climb(tree, side, site, factor.flow)
    else:
        store(factor.flow, site, weighing(1.0))
    time, bonds = solve(factor, side)
    space.work[0] += COST.star * factor.size[side] + COST.bond * bonds
    if clusters.tally[side, SUMMED]:
        return cross_seam(tree, side, factor.flow, space.winding[side])
    if size > SMALL:
        time, work = fill_stay(tree, side, site, factor.flow, clusters.sites[side, :size], stay)
        space.work[0] += work
    has_loop = clusters.tally[side, BONDS] >= size
    return time, has_loop and winding_covariance(rules, clusters, side, stay, space.winding[side])


@inlined
def _list_jumps(rules: Rules, space: Space, side: int, site: int, resting: bool) -> float:
    """List a single jump in place of a trap's exits, and return the time that it takes.

    That is any jump from a resting vacancy, or else the one from a saddle on to the site.
    """
    exits, count, total = space.clusters.exits[side], 0, 0.0
    if resting:
        for slot in range(rules.neighbours.shape[1]):
            mover = space.draft.occupant[rules.neighbours[site, slot]]
            rate = rules.fast_rate if mover == FAST else rules.exit_rates[0, mover]
            exits[count, 0], exits[count, 1], exits[count, 2] = site, slot, mover
            exits[count, 3] = (rules.centre[site] + slot) * len(rules.counts) + mover
            space.clusters.rates[side, count] = rate
            count += rate > 0
            total += rate
    else:
        exits[0, 0], exits[0, 2], exits[0, 3] = site, FAST, len(rules.displacement) - 1
        space.clusters.rates[side, 0] = total = rules.fast_rate
        count = 1
    space.clusters.tally[side, EXITS] = count
    store(space.factor.stay[side], site, weighing(1 / total))
    return 1 / total if resting else 0.0


@inlined
def exit_displacement(
    rules: Rules, corrector: Corrector, space: Space, side: int, entry: int, index: int, block: int
) -> Quad:
    """Return a block of the mean observable from the saddle to one exit."""
    exits, blocks = space.clusters.exits[side], len(space.first)
    site, jump = exits[index, 0], signed(exits[index, 3])
    total = load(space.offset, side * blocks + block)
    total = total + load(rules.displacement, jump * blocks + block)
    if block == 0:
        total = total + moment(load(space.factor.stay[side], site))
    if corrector.active:
        slot = exits[index, 1]
        centre = rules.centre[site] + slot
        total = total + value_at_exit(corrector, space.potential, block, entry, site, slot, centre)
    return total


@inlined
def _sum_exits(
    rules: Rules, corrector: Corrector, space: Space, side: int, entry: int, barred: int
) -> float:
    """Add a side's exits to the step's moments, but for slot `barred` of the entry site.

    Return their total chance.
    """
    exits, stay = space.clusters.exits[side], space.factor.stay[side]
    rates, blocks = space.clusters.rates[side], len(space.first)
    total = 0.0
    for row in range(blocks):
        for column in range(row + 1):
            first = x = y = z = w = weighing(0.0)
            total = 0.0
            for index in range(space.clusters.tally[side, EXITS]):
                site = exits[index, 0]
                chance = stay[site, WEIGHT] * rates[index]
                if barred >= 0 and site == entry and exits[index, 1] == barred:
                    chance = 0.0
                total += chance
                space.cumulative[side, index] = total
                left = right = exit_displacement(rules, corrector, space, side, entry, index, row)
                if column < row:
                    right = exit_displacement(rules, corrector, space, side, entry, index, column)
                right = right * chance
                first = first + right
                x, y = x + right * lane(left, 0), y + right * lane(left, 1)
                z, w = z + right * lane(left, 2), w + right * lane(left, 3)
            at = 4 * row * blocks + column
            add_to(space.second, at, x)
            add_to(space.second, at + blocks, y)
            add_to(space.second, at + 2 * blocks, z)
            add_to(space.second, at + 3 * blocks, w)
            if column == row:
                add_to(space.first, row, first)
    exit_count = space.clusters.tally[side, EXITS]
    space.work[0] += (COST.exit + COST.lookup * corrector.active) * exit_count * blocks**2
    return total


@inlined
def swap(corrector: Corrector, space: Space, vacancy: int, site: int) -> None:
    """Move the atom on a site into the vacancy."""
    occupant = space.draft.occupant
    mover = signed(occupant[site])
    occupant[vacancy], occupant[site] = mover, FAST
    relocate(corrector, space, mover, site, vacancy)


@inlined
def relocate(corrector: Corrector, space: Space, species: int, source: int, target: int) -> None:
    """Tell the corrector that an atom has moved."""
    if corrector.active and species != HOST and source != target:
        deposit(corrector, space.potential, species, source, -1.0)
        deposit(corrector, space.potential, species, target, 1.0)
        space.work[0] += 2 * COST.deposit * corrector.reach.shape[1] * len(space.potential)


@inlined
def examine(
    rules: Rules,
    corrector: Corrector,
    space: Space,
    tree: Tree,
    site: int,
    slot: int,
    home: int,
    known: bool,
    winding: bool,
) -> tuple[int, float, float, float, bool]:
    """Sum the moments of a step over the vacancy's own side, `home`, and the side across.

    `known` says that the home trap is prepared, and `winding` is as in `Plan`. Return the number
    of sides, the sum of their times, the total chance of each one's exits, and whether either
    trap wraps.
    """
    blocks, species, tally = len(space.first), len(rules.counts), space.clusters.tally
    for index in range(blocks):
        store(space.first, index, weighing(0.0))
    for index in range(4 * blocks * blocks):
        store(space.second, index, weighing(0.0))
    resting = slot == AT_REST
    mover = FAST if resting else signed(space.draft.occupant[rules.neighbours[site, slot]])
    # A saddle on a frozen wall has the same trap on both sides.
    sides = 2 if rules.exit_rates[0, mover] > 0 else 1

    time, near, far, wraps, entry = 0.0, 0.0, 0.0, False, site
    for across in range(sides):
        side = home ^ across
        if across:
            entry = signed(rules.neighbours[site, slot])
            slot = signed(rules.opposite[rules.centre[site] + slot])
            swap(corrector, space, site, entry)
        if across or not (known or resting):
            reached = tree.passage.reached[home] * tally[home, SUMMED] * across
            prepare(rules, space, tree, side, entry, sides == 1, reached > _SURELY_LARGE)
        jump = (rules.centre[entry] + slot) * species + mover
        for block in range(blocks):
            back = weighing(0.0) if resting else load(rules.displacement, jump * blocks + block)
            if corrector.active:
                back = back + load(space.potential[block], corrector.bond[entry, slot])
            store(space.offset, side * blocks + block, back * -1.0)

        spent, winds, barred = 0.0, False, -1
        if resting or tally[side, SITES] > rules.limit:
            tally[side, SITES] = rules.limit + 1
            spent = _list_jumps(rules, space, side, entry, resting)
        else:
            spent, winds = enter(rules, space, tree, side, entry)
            barred = -1 if rules.keep_flickers else slot
        tally[side, WRAPS] = winds
        if tally[side, SUMMED]:
            chance, offset = 1.0, space.offset[side]
            quiet = winds and not winding
            space.work[0] += add_exit_moments(
                tree, side, entry, offset, quiet, space.first, space.second
            )
        else:
            chance = _sum_exits(rules, corrector, space, side, entry, barred)
        near, far = (near, chance) if across else (chance, 0.0)
        time, wraps = time + spent, wraps | winds
    if sides == 2:
        swap(corrector, space, entry, site)
    return sides, time, near, far, wraps
