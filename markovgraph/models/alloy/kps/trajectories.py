"""Trajectories of the saddle chain, each from an exact draw of its stationary law."""

import math
from typing import NamedTuple

from markovgraph._compile.decorators import inlined, inner
from markovgraph._compile.simd import only_weight
from markovgraph._support.types import Floats, Ints
from markovgraph.models.alloy.costs import LOOK, STEP, VECTOR
from markovgraph.models.alloy.kps.corrector import HOST, BondCorrector, deposit
from markovgraph.models.alloy.kps.dissection.backward import draw_exit
from markovgraph.models.alloy.kps.dissection.members import forget_members
from markovgraph.models.alloy.kps.partial import draw_state
from markovgraph.models.alloy.kps.rules import AT_REST, FAST
from markovgraph.models.alloy.kps.steps import (
    StepWorkspace,
    exit_displacement,
    relocate,
    sum_step,
    swap,
)
from markovgraph.models.alloy.kps.trap import Trap, pick
from markovgraph.models.alloy.stencil import Addresses
from markovgraph.sampling.random.generator import Stream, below, normal, uniform

_REJECTED = -1
"""In place of a site: the start was not accepted."""


class BlockSums(NamedTuple):
    """As `Paths`, in the kernels' order and in quads, with the mean square for the variance.

    Blocks above the diagonal stay zero.
    """

    time: Floats
    square: Floats
    drift_square: Floats
    displacement: Floats
    drift: Floats


class EndStates(NamedTuple):
    """The atoms around each trajectory's first and last states. It may have no rows."""

    addresses: Addresses
    places: Ints
    """(n, 2, 2): the centre of the vacancy's first slot, and the state's slot."""
    occupants: Ints
    """(n, 2, sites of the stencil)."""


class Order(NamedTuple):
    """What to run for each row of the sums, and where the results go."""

    checkpoints: Ints
    """As in `Walker.walk`."""
    repeats: int
    """The number of trajectories that are added up."""
    reuse: int
    """How many starts share one draw of the atoms, with the saddle moved about among them."""
    winding: bool
    """Whether to include the spread of the displacement that comes from wrapping traps."""
    odds: Floats
    """As in `draw_state`."""
    kinds: Ints
    """(n,): gets the kind of each row's last start."""
    sums: BlockSums
    ends: EndStates
    stop: Ints


@inlined
def sample_trajectories(
    space: StepWorkspace, corrector: BondCorrector, order: Order, stream: Stream
) -> None:
    """Fill the sums of an order."""
    site, slot, kind, starts = _REJECTED, 0, 0, 0
    for row in range(len(order.sums.time)):
        finished = 0
        while finished < order.repeats and not order.stop[0]:
            if starts % order.reuse == 0 or site == _REJECTED:
                site, slot, kind, drawn = draw_state(
                    space.rules, space.atoms, order.odds, stream, order.stop
                )
                forget_members(space.tree)
                space.work += 2 * LOOK * drawn
                if corrector.active:
                    _sum_corrector(space, corrector, site)
            else:
                site, slot = _move_saddle(space, corrector, site, slot, stream)
            _note(space, order.ends, row, 0, site, slot)
            site, slot = _walk(space, corrector, order, row, site, slot, stream)
            if site != _REJECTED:
                _note(space, order.ends, row, 1, site, slot)
                order.kinds[row] = kind
                finished += 1
                starts += 1


@inner
def _sum_corrector(space: StepWorkspace, corrector: BondCorrector, vacancy: int) -> None:
    """Sum the corrector at every saddle afresh."""
    occupant, (blocks, bonds) = space.atoms.occupant, space.potential.shape
    for block in range(blocks):
        for bond in range(bonds):
            space.potential[block, bond] = only_weight(0.0)
    for site in range(len(occupant)):
        if occupant[site] != HOST and site != vacancy:
            deposit(corrector, space.potential, occupant[site], site, 1.0)
            space.work += VECTOR * blocks * corrector.reach.shape[1]


@inner
def _move_saddle(
    space: StepWorkspace, corrector: BondCorrector, site: int, slot: int, stream: Stream
) -> tuple[int, int]:
    """Carry the vacancy and the mover to a random bond. The other atoms stay in equilibrium."""
    neighbours = space.rules.neighbours
    new_site, new_slot = below(stream, len(neighbours)), below(stream, space.rules.z)
    mover, beside = neighbours[site, slot], neighbours[new_site, new_slot]
    if mover == new_site:
        mover = site
    # Three moves into the vacancy exchange the mover with the atom beside the new site.
    for target in (new_site, mover, beside, new_site):
        if target == new_site or mover != beside:
            swap(space, corrector, site, target)
            site = target
    return new_site, new_slot


@inner
def _note(space: StepWorkspace, ends: EndStates, row: int, end: int, site: int, slot: int) -> None:
    """Record the surroundings of one end of a trajectory, if they are wanted."""
    if len(ends.places):
        centre, where = space.rules.centre[site], ends.addresses
        ends.places[row, end, 0], ends.places[row, end, 1] = centre, slot
        around, occupants = where.offsets[centre + max(slot, 0)], ends.occupants[row, end]
        for index in range(len(around)):
            occupants[index] = space.atoms.occupant[where.wrap[where.anchor[site] + around[index]]]


@inner
def _walk(
    space: StepWorkspace,
    corrector: BondCorrector,
    order: Order,
    row: int,
    site: int,
    slot: int,
    stream: Stream,
) -> tuple[int, int]:
    """Run one trajectory of kinetic path sampling, and return its last state."""
    rules, sums, checkpoints = space.rules, order.sums, order.checkpoints
    home, checkpoint = 0, 1
    for block in range(space.rules.blocks):
        space.displacement[block] = space.drift[block] = only_weight(0.0)
    for step in range(checkpoints[len(checkpoints) - 1]):
        if order.stop[0]:
            break
        _clear_moments(space)
        sides, time, near, far = sum_step(
            space, corrector, site, slot, home, step > 0, order.winding
        )
        space.work += STEP
        # Cancelling flickers bars the exits back to the saddle, unless there are no others.
        leaving = near + far
        if step == 0 and not rules.keep_flickers and 0 < leaving <= uniform(stream) * sides:
            return _REJECTED, slot
        scale = 1 / (leaving if leaving > 0 else sides)
        sums.time[row] += time * scale
        _add_moments(space, sums.square[row], sums.drift_square[row], scale)

        target = uniform(stream) * leaving
        crosses = target >= near and far > 0
        for across in range(sides if order.winding else 0):
            if space.traps[home ^ across].wraps:
                share = 1.0 * (across == crosses) if rules.keep_flickers else scale
                covariance = space.traps[home ^ across].winding
                _add_winding(space, sums.square[row], covariance, scale, share, stream)
        if crosses:
            other = rules.neighbours[site, slot]
            swap(space, corrector, site, other)
            site, home, target = other, 1 - home, target - near
        if space.traps[home].summed:
            _list_drawn_exit(space, sums.square[row], home, site, order.winding, stream)
        if leaving > 0:
            site, slot = _leave(space, corrector, space.traps[home], site, slot, target)

        if step + 1 == checkpoints[checkpoint]:
            for block in range(space.rules.blocks):
                sums.displacement[row, checkpoint, block] = space.displacement[block]
                sums.drift[row, checkpoint, block] = space.drift[block]
            checkpoint += 1
    return site, slot


@inlined
def _clear_moments(space: StepWorkspace) -> None:
    for block in range(space.rules.blocks):
        space.first[block] = only_weight(0.0)
        for column in range(block + 1):
            for lane in range(4):
                space.second[4 * block + lane, column] = only_weight(0.0)


@inlined
def _add_moments(space: StepWorkspace, square: Floats, drift_square: Floats, scale: float) -> None:
    """Add a step's e, e ⊗ e and E[d ⊗ d] to the trajectory's sums."""
    for block in range(space.rules.blocks):
        left = space.first[block] * scale
        space.drift[block] += left
        for column in range(block + 1):
            right = space.first[column] * scale
            for lane in range(4):
                square[4 * block + lane, column] += space.second[4 * block + lane, column] * scale
                drift_square[4 * block + lane, column] += right * left[lane]


@inner
def _add_winding(
    space: StepWorkspace,
    square: Floats,
    covariance: Floats,
    scale: float,
    share: float,
    stream: Stream,
) -> None:
    """Add a side's winding to the square, and a normal draw with `share` of it to the path.

    The draw factorises the covariance by Cholesky's method, one axis at a time.
    """
    for axis in range(3):
        square[axis, 0] += covariance[axis] * scale
    floor = 1e-14 * (covariance[0][0] + covariance[1][1] + covariance[2][2])
    for axis in range(3 if share > 0 else 0):
        column = covariance[axis]
        if column[axis] > floor:
            space.displacement[0] += column * (math.sqrt(share / column[axis]) * normal(stream))
            for later in range(axis + 1, 3):
                covariance[later] += column * (-column[later] / column[axis])


@inner
def _list_drawn_exit(
    space: StepWorkspace, square: Floats, side: int, entry: int, winding: bool, stream: Stream
) -> None:
    """Draw an exit from the tree, and list it as the trap's only one."""
    rules, trap, occupant = space.rules, space.traps[side], space.atoms.occupant
    site, moved, work = draw_exit(space.tree, side, entry, winding, stream)
    trap.stay[site] = moved
    space.work += work
    neighbours, total = rules.neighbours[site], 0.0
    for slot in range(rules.z):
        total += rules.exit_rates[int(trap.sealed), occupant[neighbours[slot]]]
        trap.cumulative[slot] = total
    way, slot = trap.exits[0], pick(trap.cumulative, rules.z, uniform(stream) * total)
    way.site, way.slot = site, slot
    way.jump = (rules.centre[site] + slot) * rules.species + occupant[neighbours[slot]]
    trap.exit_count, trap.cumulative[0] = 1, 1.0
    if trap.wraps and not winding:
        # `add_exit_moments` left this square out. That of the drawn exit has the same mean.
        for axis in range(space.tree.moments.dims):
            square[axis, 0] += moved * moved[axis]


@inlined
def _leave(
    space: StepWorkspace, corrector: BondCorrector, trap: Trap, site: int, slot: int, target: float
) -> tuple[int, int]:
    """Take the exit at which a trap's summed chances pass `target`, and return the new state."""
    index = pick(trap.cumulative, trap.exit_count, target)
    for block in range(space.rules.blocks):
        space.displacement[block] += exit_displacement(space, corrector, trap, site, index, block)

    way = trap.exits[index]
    if trap.size <= space.rules.limit:
        if corrector.active:
            relocate(space, corrector, FAST, way.site, site)
    elif slot != AT_REST:
        return site, AT_REST
    elif space.atoms.occupant[space.rules.neighbours[site, way.slot]] == FAST:
        return space.rules.neighbours[site, way.slot], AT_REST
    return way.site, way.slot
