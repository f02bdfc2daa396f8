"""Choosing the slow edges and traps of a plain network, from its conductances.

Add the edges from the strongest down. Until a cycle closes with a net displacement, the walk only
rattles. Edges much stronger than the one that closes that cycle are fast, the others are slow, and
a trap is a set of states that fast edges join.
"""

from typing import NamedTuple

import numpy as np

from markovgraph._support.types import Bools, Ints
from markovgraph.network.components import components
from markovgraph.network.reversibility import Reversible

TRAP_LIMIT = 10_000
_GAPS = (np.log(10.0), 1e-6)
"""How much stronger a fast edge is, in logs: clearly so or, failing that, at all."""
_MOST_NUMBERS = 3e7
"""A trap with x exits leaves x² edges, and all their covariances must fit in this many numbers."""


class Traps(NamedTuple):
    """Where to put saddles, and which states to eliminate."""

    slow: Bools
    """(edges,)."""
    transient: Bools
    """(n,)."""
    sizes: Ints
    """The sizes of the traps that are eliminated."""
    skipped: float
    """The share of plain kMC's steps that fall on their fast edges."""


def choose_traps(chain: Reversible, winding: Bools, trap_limit: int) -> Traps:
    """Choose traps of up to `trap_limit` states. `winding` marks, as (edges, k), what wraps."""
    network = chain.network
    strength = chain.flux.log()
    strength = np.maximum(strength, strength[chain.reverse])
    carrying = [strength[column].max() for column in winding.T if column.any()]
    critical = min(carrying, default=strength.min())
    fast = next((f for gap in _GAPS if (f := strength > critical + gap).any()), strength == np.inf)
    # A channel's parallel edges go together, in both directions.
    channel = chain.reverse[chain.reverse]
    fast = (np.bincount(channel, fast, len(fast)) > 0)[channel]
    fast = fast | fast[chain.reverse]

    trap = components(len(network), network.source[fast], network.target[fast])
    count, home = trap.max() + 1, trap[network.source]
    sizes, exits = np.bincount(trap), np.bincount(home, ~fast, count)
    inside = np.bincount(home, chain.flux.values() * fast, count)

    numbers = np.where(sizes <= trap_limit, (exits * (1 + winding.shape[1])) ** 2, np.inf)
    by_merit = np.argsort(-inside / np.maximum(numbers, 1), kind="stable")
    affordable = np.where(numbers <= _MOST_NUMBERS, numbers, 0)[by_merit].cumsum() <= _MOST_NUMBERS
    chosen = np.zeros(count, dtype=bool)
    chosen[by_merit[affordable]] = True
    chosen &= (numbers <= _MOST_NUMBERS) & (exits > 0)

    transient = chosen[trap]
    slow = ~fast & (transient[network.source] | transient[network.target])
    return Traps(slow, transient, sizes[chosen], float(inside[chosen].sum()))
