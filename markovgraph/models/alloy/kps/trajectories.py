"""Trajectories of the saddle chain, each from an exact draw of its stationary law."""

import math
from typing import NamedTuple

from markovgraph._compile.decorators import inlined, inner, kernel, signed
from markovgraph._compile.doubles import add_to, lane, load, store, weighing
from markovgraph._support.types import Floats, Ints
from markovgraph.models.alloy.kmc.cell import Sizes
from markovgraph.models.alloy.kps.clusters import EXITS, SEALED, SITES, SUMMED, WRAPS
from markovgraph.models.alloy.kps.corrector import HOST, Corrector, deposit
from markovgraph.models.alloy.kps.costs import COST
from markovgraph.models.alloy.kps.dissection.backward import draw_exit, passing
from markovgraph.models.alloy.kps.dissection.members import forget
from markovgraph.models.alloy.kps.dissection.tree import Tree
from markovgraph.models.alloy.kps.growth import draw_state
from markovgraph.models.alloy.kps.lengths import fix_lengths
from markovgraph.models.alloy.kps.rules import AT_REST, FAST, Rules
from markovgraph.models.alloy.kps.steps import (
    Space,
    examine,
    exit_displacement,
    relocate,
    swap,
)
from markovgraph.models.alloy.stencil import Addresses
from markovgraph.sampling.random.generator import Stream, below, normal, uniform

_REJECTED = -1
"""In place of a site: the start was not accepted."""


class Plan(NamedTuple):
    """What to run for each row of the sums."""

    marks: Ints
    """As in `Walker.walk`."""
    repeats: int
    """The number of trajectories that are added up."""
    reuse: int
    """How many starts share one draw of the atoms, with the saddle moved about among them."""
    winding: bool
    """Whether to include the spread of the displacement that comes from wrapping traps."""
    odds: Floats
    """From `start_odds`."""
    sizes: Sizes
    """With a component for each block of the observable."""


class Sums(NamedTuple):
    """As `Paths`, in the kernels' order and in whole blocks, with the mean square for the variance.

    Blocks above the diagonal stay zero.
    """

    time: Floats
    square: Floats
    drift_square: Floats
    displacement: Floats
    drift: Floats


class Record(NamedTuple):
    """The surroundings of each trajectory's first and last states. It may have no rows."""

    addresses: Addresses
    places: Ints
    """(n, 2, 2): the centre of the vacancy's first slot, and the state's slot."""
    occupants: Ints
    """(n, 2, sites of the stencil)."""


@kernel(_nrt=False, no_cfunc_wrapper=True)
def sample(
    rules: Rules,
    corrector: Corrector,
    space: Space,
    tree: Tree,
    plan: Plan,
    sums: Sums,
    record: Record,
    stream: Stream,
    stop: Ints,
) -> None:
    """Fill the sums, and count the work in `space`."""
    fix_lengths(plan.sizes, rules, space, tree)
    site, slot, starts = _REJECTED, 0, 0
    for row in range(len(sums.time)):
        finished = 0
        while finished < plan.repeats and not stop[0]:
            if starts % plan.reuse == 0 or site == _REJECTED:
                site, slot, drawn = draw_state(rules, space.draft, plan.odds, stream, stop)
                forget(tree.members)
                space.work[0] += COST.drawn * drawn
                space.work[0] += _lay(corrector, space.draft.occupant, site, space.potential)
            else:
                site, slot = _move_saddle(rules, corrector, space, site, slot, stream)
            _note(rules, space.draft.occupant, record, row, 0, site, slot)
            site, slot = _run(
                rules, corrector, space, tree, plan, sums, row, site, slot, stream, stop
            )
            if site != _REJECTED:
                _note(rules, space.draft.occupant, record, row, 1, site, slot)
                finished += 1
                starts += 1


@inner
def _lay(corrector: Corrector, occupant: Ints, vacancy: int, potential: Floats) -> float:
    """Sum the corrector at every saddle afresh, and return the work."""
    if not corrector.active:
        return 0.0
    for index in range(potential.size // 4):
        store(potential, index, weighing(0.0))
    atoms = 0
    for site in range(len(occupant)):
        if occupant[site] != HOST and site != vacancy:
            deposit(corrector, potential, signed(occupant[site]), site, 1.0)
            atoms += 1
    return COST.deposit * (potential.size / 4 + atoms * corrector.reach.shape[1] * len(potential))


@inlined
def _move_saddle(
    rules: Rules, corrector: Corrector, space: Space, site: int, slot: int, stream: Stream
) -> tuple[int, int]:
    """Carry the vacancy and the mover to a random bond. The other atoms stay in equilibrium."""
    occupant = space.draft.occupant
    mover = signed(rules.neighbours[site, slot])
    new_site, new_slot = below(stream, len(occupant)), below(stream, rules.neighbours.shape[1])
    beside = signed(rules.neighbours[new_site, new_slot])
    if mover == new_site:
        mover = site
    # Three moves into the vacancy exchange the mover with the atom beside the new site.
    for target in (new_site, mover, beside, new_site):
        if target == new_site or mover != beside:
            swap(corrector, space, site, target)
            site = target
    return new_site, new_slot


@inlined
def _note(
    rules: Rules, occupant: Ints, record: Record, row: int, end: int, site: int, slot: int
) -> None:
    if len(record.places):
        anchor, offsets, wrap = record.addresses
        record.places[row, end, 0], record.places[row, end, 1] = rules.centre[site], slot
        around, occupants = offsets[rules.centre[site] + max(slot, 0)], record.occupants[row, end]
        for index in range(len(around)):
            occupants[index] = occupant[wrap[anchor[site] + around[index]]]


@inlined
def _run(
    rules: Rules,
    corrector: Corrector,
    space: Space,
    tree: Tree,
    plan: Plan,
    sums: Sums,
    row: int,
    site: int,
    slot: int,
    stream: Stream,
    stop: Ints,
) -> tuple[int, int]:
    """Run one trajectory, and return its last state."""
    blocks, home, mark = len(space.first), 0, 1
    for index in range(2 * blocks):
        store(space.running, index, weighing(0.0))
    for step in range(plan.marks[-1]):
        if stop[0]:
            break
        sides, time, near, far, wraps = examine(
            rules, corrector, space, tree, site, slot, home, step > 0, plan.winding
        )
        space.work[0] += COST.step
        # Cancelling flickers bars the exits back to the saddle, unless there are no others.
        leaving = near + far
        if step == 0 and not rules.keep_flickers and 0 < leaving <= uniform(stream) * sides:
            return _REJECTED, slot
        scale = 1 / (leaving if leaving > 0 else sides)
        _add_moments(space, sums, row, time, scale)

        target = uniform(stream) * leaving
        crosses = target >= near and far > 0
        if wraps and plan.winding:
            for across in range(sides):
                share = 1.0 * (across == crosses) if rules.keep_flickers else scale
                if space.clusters.tally[home ^ across, WRAPS]:
                    _add_winding(space, sums, row, home ^ across, scale, share, stream)
        if crosses:
            other = signed(rules.neighbours[site, slot])
            swap(corrector, space, site, other)
            site, home, target = other, 1 - home, target - near
        if space.clusters.tally[home, SUMMED]:
            _list_drawn_exit(rules, space, tree, sums, row, home, site, plan.winding, stream)
        if leaving > 0:
            site, slot = _leave(rules, corrector, space, home, site, slot, target)

        if step + 1 == plan.marks[mark]:
            for block in range(blocks):
                store(sums.displacement[row, mark], block, load(space.running, block))
                store(sums.drift[row, mark], block, load(space.running, blocks + block))
            mark += 1
    return site, slot


@inlined
def _add_moments(space: Space, sums: Sums, row: int, time: float, scale: float) -> None:
    blocks, square, drift_square = len(space.first), sums.square[row], sums.drift_square[row]
    sums.time[row] += time * scale
    for block in range(blocks):
        left = load(space.first, block) * scale
        add_to(space.running, blocks + block, left)
        for column in range(block + 1):
            right = load(space.first, column) * scale
            for index in range(4):
                at = (4 * block + index) * blocks + column
                add_to(square, at, load(space.second, at) * scale)
                add_to(drift_square, at, right * lane(left, index))


@inlined
def _add_winding(
    space: Space, sums: Sums, row: int, side: int, scale: float, share: float, stream: Stream
) -> None:
    """Add a side's winding to the square, and a normal draw with `share` of it to the path.

    The draw takes the covariance apart by Cholesky's method, one axis at a time.
    """
    covariance, square = space.winding[side], sums.square[row]
    for axis in range(3):
        add_to(square, axis * len(space.first), load(covariance, axis) * scale)
    floor = 1e-14 * (covariance[0, 0] + covariance[1, 1] + covariance[2, 2])
    for axis in range(3 if share > 0 else 0):
        column, pivot = load(covariance, axis), covariance[axis, axis]
        if pivot > floor:
            add_to(space.running, 0, column * (math.sqrt(share / pivot) * normal(stream)))
            for later in range(axis + 1, 3):
                add_to(covariance, later, column * (-lane(column, later) / pivot))


@inlined
def _list_drawn_exit(
    rules: Rules,
    space: Space,
    tree: Tree,
    sums: Sums,
    row: int,
    side: int,
    entry: int,
    winding: bool,
    stream: Stream,
) -> None:
    """Draw an exit from the tree, and list it as the trap's only one."""
    tally, way = space.clusters.tally[side], space.clusters.exits[side, 0]
    site, moved, work = draw_exit(tree, side, entry, winding, stream)
    store(space.factor.stay[side], site, moved)
    space.work[0] += work
    cumulative, total = space.cumulative[side], 0.0
    for slot in range(rules.neighbours.shape[1]):
        total += rules.exit_rates[tally[SEALED], space.draft.occupant[rules.neighbours[site, slot]]]
        cumulative[slot] = total
    slot = passing(cumulative, rules.neighbours.shape[1], uniform(stream) * total)
    mover = space.draft.occupant[rules.neighbours[site, slot]]
    way[0], way[1], way[2] = site, slot, mover
    way[3] = (rules.centre[site] + slot) * len(rules.counts) + mover
    tally[EXITS], cumulative[0] = 1, 1.0
    if tally[WRAPS] and not winding:
        # `add_exit_moments` left this square out. That of the drawn exit has the same mean.
        for axis in range(tree.moments.dims):
            add_to(sums.square[row], axis * len(space.first), moved * lane(moved, axis))


@inlined
def _leave(
    rules: Rules, corrector: Corrector, space: Space, side: int, site: int, slot: int, target: float
) -> tuple[int, int]:
    """Take the exit at which a side's summed chances pass `target`, and return the new state."""
    index = passing(space.cumulative[side], space.clusters.tally[side, EXITS], target)
    for block in range(len(space.first)):
        step = exit_displacement(rules, corrector, space, side, site, index, block)
        add_to(space.running, block, step)

    way = space.clusters.exits[side, index]
    new_site, new_slot = signed(way[0]), signed(way[1])
    if space.clusters.tally[side, SITES] <= rules.limit:
        relocate(corrector, space, FAST, new_site, site)
    elif slot != AT_REST:
        new_slot = AT_REST
    elif way[2] == FAST:
        new_site, new_slot = signed(rules.neighbours[site, new_slot]), AT_REST
    return new_site, new_slot
