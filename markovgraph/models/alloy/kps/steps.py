"""The law of a step from a saddle: through the trap on either side, to one of its exits."""

from dataclasses import dataclass

from markovgraph._compile.decorators import inlined, inner
from markovgraph._compile.simd import WEIGHT, Vector, only_weight, quad_array, without_weight
from markovgraph._support.types import Floats
from markovgraph.models.alloy.costs import LOOK, VECTOR
from markovgraph.models.alloy.kps.corrector import HOST, BondCorrector, deposit, value_at_exit
from markovgraph.models.alloy.kps.dissection.backward import substitute_everywhere
from markovgraph.models.alloy.kps.dissection.forward import (
    add_exit_moments,
    substitute_forward,
    sum_over_seam,
)
from markovgraph.models.alloy.kps.dissection.fronts import refactorise
from markovgraph.models.alloy.kps.dissection.members import update_members
from markovgraph.models.alloy.kps.dissection.tree import EliminationTree
from markovgraph.models.alloy.kps.elimination import (
    SMALL,
    DenseFront,
    StarFactor,
    assemble_small,
    eliminate,
    solve,
    winding_covariance,
)
from markovgraph.models.alloy.kps.partial import PartialConfiguration
from markovgraph.models.alloy.kps.rules import AT_REST, FAST, SaddleRules
from markovgraph.models.alloy.kps.trap import Trap, find_trap

_SHORT_SEARCH = 8
"""A trap that is likely to be large goes to the tree once this many sites are found."""
_SURELY_LARGE = 12
"""A trap that reaches this many rows above its entry is large, and so likely is the one across."""


@dataclass
class StepWorkspace:
    """The memory that one thread works in. Pairs have an entry for each side of the saddle."""

    rules: SaddleRules
    atoms: PartialConfiguration
    traps: tuple[Trap, Trap]
    factors: tuple[StarFactor, StarFactor]
    front: DenseFront
    tree: EliminationTree
    flow: Floats
    """(sites,) quads, for `solve`."""
    potential: Floats
    """(blocks, bonds) quads: the corrector at each saddle."""
    first: Floats
    """(blocks,) quads: the step's displacement, summed over the exits of both sides."""
    second: Floats
    """(4 blocks, blocks) quads: the same for its square. Blocks above the diagonal stay zero."""
    displacement: Floats
    """(blocks,) quads: the trajectory's so far."""
    drift: Floats
    """(blocks,) quads: the sum of its steps' means."""
    work: float = 0.0
    """Nominal nanoseconds."""

    @classmethod
    def of(cls, rules: SaddleRules, tree: EliminationTree) -> "StepWorkspace":
        """Allocate the rest of what a thread needs."""
        sites, blocks = len(rules.neighbours), rules.blocks
        stars = max(SMALL, tree.seam_size)
        return cls(
            rules,
            PartialConfiguration.of(rules),
            (Trap.of(rules), Trap.of(rules)),
            (StarFactor.of(stars), StarFactor.of(stars)),
            DenseFront.of(sites, stars),
            tree,
            flow=quad_array(sites),
            potential=quad_array(blocks, rules.neighbours.size),
            first=quad_array(blocks),
            second=quad_array(4 * blocks, blocks),
            displacement=quad_array(blocks),
            drift=quad_array(blocks),
        )


@inner
def factorise_trap(space: StepWorkspace, side: int, root: int, sealed: bool, large: bool) -> None:
    """Find and eliminate the trap that holds a site. `large` says that it is likely to be."""
    rules, tree, trap, occupant = space.rules, space.tree, space.traps[side], space.atoms.occupant
    trap.sealed, limit = sealed, rules.limit
    if tree.moments.summed:
        limit = _SHORT_SEARCH if large else SMALL
    size = find_trap(rules, occupant, trap, root, limit)
    space.work += LOOK * rules.z * size
    trap.summed = size > limit and tree.moments.summed
    if trap.summed:
        size = trap.size = SMALL + 1
    if 1 < size <= rules.limit:
        if size > SMALL:
            space.work += update_members(rules, occupant, tree, side, root)
            rows, work = refactorise(rules, occupant, tree, sealed, space.front)
        else:
            rows, work = assemble_small(rules, trap, space.front), 0.0
        space.work += work + eliminate(space.front, rows, space.factors[side])


@inner
def solve_trap(space: StepWorkspace, side: int, entry: int) -> float:
    """Follow the vacancy from a site of a factorised trap, and return the mean time to its exit."""
    trap, factor, tree, flow = space.traps[side], space.factors[side], space.tree, space.flow
    if trap.size == 1:
        time = 1 / trap.escape[0]
        trap.stay[entry], trap.wraps = only_weight(time), False
        return float(time)
    for index in range(factor.size):
        flow[factor.stars[index].site] = only_weight(0.0)
    if trap.size > SMALL:
        space.work += substitute_forward(tree, side, entry, flow)
    else:
        flow[entry] = only_weight(1.0)
    time = solve(factor, flow, trap.stay)
    if trap.summed:
        time, trap.wraps = sum_over_seam(tree, side, flow, trap.winding)
        return time
    if trap.size > SMALL:
        time, work = substitute_everywhere(tree, side, entry, flow, trap)
        space.work += work
    has_loop = trap.bond_count >= trap.size
    trap.wraps = has_loop and winding_covariance(space.rules, trap)
    return time


@inner
def _list_jumps(space: StepWorkspace, trap: Trap, site: int, resting: bool) -> float:
    """List a single jump in place of a trap's exits, and return the time that it takes.

    That is any jump from a resting vacancy, or else the one from a saddle on to the site.
    """
    rules, count, total = space.rules, 0, 0.0
    if resting:
        for slot in range(rules.z):
            way, mover = trap.exits[count], space.atoms.occupant[rules.neighbours[site, slot]]
            way.site, way.slot = site, slot
            way.jump = (rules.centre[site] + slot) * rules.species + mover
            way.rate = rules.fast_rate if mover == FAST else rules.exit_rates[0, mover]
            count += way.rate > 0
            total += way.rate
    else:
        way, count, total = trap.exits[0], 1, rules.fast_rate
        way.site, way.jump, way.rate = site, len(rules.displacement) - 1, total
    trap.size, trap.exit_count, trap.wraps = rules.limit + 1, count, False
    trap.stay[site] = only_weight(1 / total)
    return 1 / total if resting else 0.0


@inlined
def exit_displacement(
    space: StepWorkspace, corrector: BondCorrector, trap: Trap, entry: int, index: int, block: int
) -> Vector:
    """Return a block of the mean observable from the saddle to one exit."""
    way = trap.exits[index]
    total = trap.offset[block] + space.rules.displacement[way.jump, block]
    if block == 0:
        total += without_weight(trap.stay[way.site])
    if corrector.active:
        centre = space.rules.centre[way.site] + way.slot
        total += value_at_exit(corrector, space.potential, block, entry, way.site, way.slot, centre)
    return total


@inlined
def _sum_exits(
    space: StepWorkspace,
    corrector: BondCorrector,
    trap: Trap,
    entry: int,
    barred: int,
    row: int,
    column: int,
) -> float:
    """Add a trap's exits to one block of the step's moments, and return their total chance.

    The exit in slot `barred` of the entry site is left out.
    """
    first = x = y = z = w = only_weight(0.0)
    total = 0.0
    for index in range(trap.exit_count):
        way = trap.exits[index]
        chance = trap.stay[way.site][WEIGHT] * way.rate
        if barred >= 0 and way.site == entry and way.slot == barred:
            chance = 0.0
        total += chance
        trap.cumulative[index] = total
        left = right = exit_displacement(space, corrector, trap, entry, index, row)
        if column < row:
            right = exit_displacement(space, corrector, trap, entry, index, column)
        right = right * chance
        first += right
        x, y = x + right * left[0], y + right * left[1]
        z, w = z + right * left[2], w + right * left[3]
    space.second[4 * row, column] += x
    space.second[4 * row + 1, column] += y
    space.second[4 * row + 2, column] += z
    space.second[4 * row + 3, column] += w
    if column == row:
        space.first[row] += first
    space.work += LOOK * trap.exit_count
    return total


@inlined
def swap(space: StepWorkspace, corrector: BondCorrector, vacancy: int, site: int) -> None:
    """Move the atom on a site into the vacancy."""
    occupant = space.atoms.occupant
    mover = occupant[site]
    occupant[vacancy], occupant[site] = mover, FAST
    if corrector.active:
        relocate(space, corrector, mover, site, vacancy)


@inner
def relocate(
    space: StepWorkspace, corrector: BondCorrector, species: int, source: int, target: int
) -> None:
    """Tell an active corrector that an atom has moved."""
    if species != HOST and source != target:
        deposit(corrector, space.potential, species, source, -1.0)
        deposit(corrector, space.potential, species, target, 1.0)
        space.work += 2 * VECTOR * corrector.reach.shape[1] * space.rules.blocks


@inlined
def sum_step(
    space: StepWorkspace,
    corrector: BondCorrector,
    site: int,
    slot: int,
    home: int,
    known: bool,
    winding: bool,
) -> tuple[int, float, float, float]:
    """Sum the moments of a step over the vacancy's own side, `home`, and the side across.

    `known` says that the home trap is factorised, and `winding` is as in `Order`. Return the
    number of sides, the sum of their times, and the total chance of each one's exits.
    """
    rules, blocks, resting = space.rules, space.rules.blocks, slot == AT_REST
    mover = FAST if resting else space.atoms.occupant[rules.neighbours[site, slot]]
    # A saddle on a frozen wall has the same trap on both sides.
    sides = 2 if rules.exit_rates[0, mover] > 0 else 1

    time, near, far, entry, large = 0.0, 0.0, 0.0, site, False
    for across in range(sides):
        side = home ^ across
        trap = space.traps[side]
        if across:
            entry, slot = rules.neighbours[site, slot], rules.opposite[rules.centre[site] + slot]
            swap(space, corrector, site, entry)
        if across or not (known or resting):
            factorise_trap(space, side, entry, sides == 1, large)
        jump = (rules.centre[entry] + slot) * rules.species + mover
        for block in range(blocks):
            back = only_weight(0.0) if resting else rules.displacement[jump, block]
            if corrector.active:
                back += space.potential[block, corrector.bond[entry, slot]]
            trap.offset[block] = back * -1.0

        if resting or trap.size > rules.limit:
            spent, barred = _list_jumps(space, trap, entry, resting), -1
        else:
            spent, barred = solve_trap(space, side, entry), -1 if rules.keep_flickers else slot
        if trap.summed:
            chance, large = 1.0, space.tree.paths[side].reached > _SURELY_LARGE
            space.work += add_exit_moments(
                space.tree, side, entry, trap, winding, space.first, space.second
            )
        else:
            # The first block, which is all of a plane binary alloy, gets a loop of its own.
            chance = _sum_exits(space, corrector, trap, entry, barred, 0, 0)
            for row in range(1, blocks):
                for column in range(row + 1):
                    _sum_exits(space, corrector, trap, entry, barred, row, column)
        near, far = (near, chance) if across else (chance, 0.0)
        time += spent
    if sides == 2:
        swap(space, corrector, entry, site)
    return sides, time, near, far
