"""The winding term: the part of D from paths that wind round the cell inside one trap.

Given where the vacancy enters and leaves a trap, the fast atoms' displacement is fixed unless the
trap wraps. Its covariance then adds to D on its own, and depends on that trap alone.
"""

from markovgraph._compile.decorators import inner
from markovgraph._support.types import Floats
from markovgraph.models.alloy.costs import LOOK, ROW
from markovgraph.models.alloy.kps.dissection.members import forget_members
from markovgraph.models.alloy.kps.partial import grow, is_sealed
from markovgraph.models.alloy.kps.steps import StepWorkspace, factorise_trap, solve_trap
from markovgraph.models.alloy.kps.trap import pick
from markovgraph.models.alloy.kps.winding.splitting import SplittingSearch, next_loop
from markovgraph.sampling.random.generator import Stream, uniform


@inner
def sample_winding(
    space: StepWorkspace, search: SplittingSearch, terms: Floats, stream: Stream
) -> None:
    """Fill the quads of `terms` (n, 3, 1) with independent estimates, from `search.roots`."""
    rules, atoms, trap, roots = space.rules, space.atoms, space.traps[0], search.roots
    for row in range(len(terms)):
        search.roots = roots
        while next_loop(rules, atoms, search, stream):
            if grow(rules, atoms, search.done, stream):
                continue
            forget_members(space.tree)
            factorise_trap(space, 0, atoms.drawn[0], is_sealed(rules, atoms), False)
            space.work += 2 * LOOK * trap.size

            # The vacancy is equally likely on each site, so any saddle of the trap will serve.
            flux = 0.0
            for index in range(trap.exit_count):
                flux += trap.exits[index].rate
                trap.cumulative[index] = flux
            index = pick(trap.cumulative, trap.exit_count, uniform(stream) * flux)
            solve_trap(space, 0, trap.exits[index].site)
            if trap.wraps:
                weight = flux / (2 * trap.size * roots * search.copies[search.level])
                for axis in range(3):
                    terms[row, axis, 0] += trap.winding[axis] * weight
    space.work += ROW * search.grown
