"""The one kernel that Python calls to solve traps.

Trajectories and the winding term both need the solvers, and each kernel that Python calls gets its
own machine code for all that it uses. So they share this one.
"""

from markovgraph._compile.decorators import kernel
from markovgraph.models.alloy.kps.corrector import BondCorrector
from markovgraph.models.alloy.kps.steps import StepWorkspace
from markovgraph.models.alloy.kps.trajectories import Order, sample_trajectories
from markovgraph.models.alloy.kps.winding.splitting import SplittingSearch
from markovgraph.models.alloy.kps.winding.term import sample_winding
from markovgraph.sampling.random.generator import Stream


@kernel(_nrt=False, no_cfunc_wrapper=True)
def carry_out(
    space: StepWorkspace,
    corrector: BondCorrector,
    order: Order,
    search: SplittingSearch,
    stream: Stream,
) -> float:
    """Sample the winding term if the search has roots, or else trajectories. Return the work."""
    space.work = 0.0
    if search.roots:
        sample_winding(space, search, order.sums.square, stream)
    else:
        sample_trajectories(space, corrector, order, stream)
    return space.work
