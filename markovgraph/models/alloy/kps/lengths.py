"""The lengths of the arrays' short axes, told to the compiler.

Numba knows no length until a kernel runs, so it multiplies at each look-up and cannot unroll the
loops over slots and blocks. Each claim below must hold for the arrays as they are allocated.
"""

from typing import Any

from numba import types

from markovgraph._compile.decorators import inlined, intrinsic
from markovgraph.models.alloy.kmc.cell import Sizes
from markovgraph.models.alloy.kps.dissection.tree import Tree
from markovgraph.models.alloy.kps.rules import Rules
from markovgraph.models.alloy.kps.steps import Space


@intrinsic
def _equal(_: Any, length: Any, known: Any) -> Any:
    """Let the compiler use the `known` number for a length."""

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> None:
        builder.assume(builder.icmp_signed("==", *arguments))

    return types.void(types.intp, types.intp), emit


@inlined
def fix_lengths(sizes: Sizes, rules: Rules, space: Space, tree: Tree) -> None:
    """State the lengths, at the start of a kernel."""
    clusters, factor = space.clusters, space.factor
    z, blocks = len(sizes.slots), len(sizes.components)
    _equal(rules.neighbours.shape[1], z)
    _equal(len(rules.counts), len(sizes.species))
    _equal(rules.exit_rates.shape[1], len(sizes.species))
    _equal(len(space.first), blocks)
    _equal(len(space.potential), blocks)
    _equal(space.offset.shape[1], blocks)
    _equal(space.second.shape[1], blocks)

    _equal(clusters.tally.shape[1], 6)
    _equal(clusters.bonds.shape[2], 3)
    _equal(clusters.exits.shape[2], 4)
    _equal(factor.stars.shape[2], 3)
    _equal(factor.stay.shape[2], 4)
    _equal(tree.dissection.layout.shape[1], 4)
    _equal(tree.parts.shapes.shape[1], 6)
    _equal(tree.passage.flow.shape[2], 4)
    _equal(tree.scratch.quads.shape[1], 4)
