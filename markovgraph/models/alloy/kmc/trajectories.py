"""The loop of kMC, by the residence-time algorithm of Bortz, Kalos and Lebowitz.

Two arguments may be None, and the code for them is then not compiled. With a `table` a step is
looked up. With a `corrector` E[d ⊗ d] has a closed form, so it is left out of `Paths.variance` for
the caller to add.
"""

from markovgraph._compile.decorators import kernel
from markovgraph._compile.simd import flat, only_weight
from markovgraph._support.types import Ints
from markovgraph.models.alloy.kmc.cell import Cell, ExchangeRules, draw_start, reveal_around
from markovgraph.models.alloy.kmc.corrector_table import CorrectorTable, encode_all, encode_around
from markovgraph.models.alloy.kmc.steps import StepSums, compute_step, finish_computed
from markovgraph.models.alloy.kmc.table import StepTable, finish_looked_up, look_up_step
from markovgraph.sampling.random.generator import Stream
from markovgraph.sampling.walker import Paths

_STOP_MASK = 2**14 - 1
"""The stop flag is read when the count of steps has none of these bits."""


@kernel(_nrt=False, no_cfunc_wrapper=True)
def walk_exchanges(
    rules: ExchangeRules,
    table: StepTable | None,
    corrector: CorrectorTable | None,
    cell: Cell,
    sums: StepSums,
    paths: Paths,
    checkpoints: Ints,
    stream: Stream,
    stop: Ints,
) -> None:
    """Fill `paths` with independent trajectories."""
    occupancy = cell.occupancy
    for row in range(len(paths.time)):
        vacancy = draw_start(rules, cell, stream)
        if corrector is not None and not cell.lazy:
            encode_all(corrector, occupancy)
        for checkpoint in range(1, len(checkpoints)):
            for step in range(checkpoints[checkpoint - 1], checkpoints[checkpoint]):
                if step & _STOP_MASK == 0 and stop[0]:
                    return
                if cell.unvisited[vacancy]:
                    reveal_around(rules, cell, vacancy, stream)
                    if corrector is not None:
                        encode_around(rules, corrector, occupancy, vacancy)
                if table is not None:
                    reached = look_up_step(rules, table, occupancy, vacancy, sums, stream)
                else:
                    square = paths.drift_square[row]
                    reached = compute_step(
                        rules, corrector, occupancy, vacancy, sums, square, stream
                    )
                occupancy[vacancy] = occupancy[reached]
                vacancy = reached
            for component in range(rules.width):
                paths.drift[row, checkpoint, component] = flat(sums.drift)[component]
                paths.displacement[row, checkpoint, component] = flat(sums.displacement)[component]
        if table is not None:
            finish_looked_up(table, sums, paths, row)
        else:
            finish_computed(rules, sums, paths, row)
        for block in range(len(sums.drift)):
            sums.drift[block] = sums.displacement[block] = only_weight(0.0)
