"""The part of D that comes from paths winding round the cell inside one trap.

Given where the vacancy enters and leaves a trap, the fast atoms' displacement is fixed unless the
trap wraps. Its covariance then adds to D on its own, and depends on that trap alone.
"""

from markovgraph._compile.decorators import kernel, signed
from markovgraph._compile.doubles import add_to, load
from markovgraph._support.types import Floats
from markovgraph.models.alloy.kps.clusters import EXITS, SITES
from markovgraph.models.alloy.kps.costs import COST
from markovgraph.models.alloy.kps.dissection.members import forget
from markovgraph.models.alloy.kps.dissection.tree import Tree
from markovgraph.models.alloy.kps.growth import grow, is_sealed
from markovgraph.models.alloy.kps.rules import Rules
from markovgraph.models.alloy.kps.steps import Space, enter, prepare
from markovgraph.models.alloy.kps.winding.splitting import (
    DONE,
    GROWN,
    LEVEL,
    ROOTS,
    Search,
    next_loop,
)
from markovgraph.sampling.random.generator import Stream, uniform


@kernel(_nrt=False, no_cfunc_wrapper=True)
def sample_winding(
    rules: Rules,
    space: Space,
    tree: Tree,
    search: Search,
    roots: int,
    stream: Stream,
    parts: Floats,
) -> None:
    """Fill `parts` (n, 3, 4) with independent estimates, each from `roots` started clusters."""
    clusters, cumulative = space.clusters, space.cumulative[0]
    for row in range(len(parts)):
        search.state[ROOTS] = roots
        while next_loop(rules, space.draft, search, stream):
            if grow(rules, space.draft, search.forks[-1, DONE], stream):
                continue
            forget(tree.members)
            root, sealed = signed(space.draft.drawn[0]), is_sealed(rules, space.draft)
            prepare(rules, space, tree, 0, root, sealed, False)
            size, exits = clusters.tally[0, SITES], clusters.tally[0, EXITS]
            space.work[0] += COST.drawn * size

            # The vacancy is equally likely on each site, so any saddle of the trap will serve.
            flux = 0.0
            for index in range(exits):
                flux += clusters.rates[0, index]
                cumulative[index] = flux
            target, index = uniform(stream) * flux, 0
            while cumulative[index] <= target:
                index += 1
            if enter(rules, space, tree, 0, signed(clusters.exits[0, index, 0]))[1]:
                weight = flux / (2 * size * roots * search.copies[search.forks[-1, LEVEL]])
                for axis in range(3):
                    add_to(parts[row], axis, load(space.winding, axis) * weight)
    space.work[0] += COST.grown * search.state[GROWN]
