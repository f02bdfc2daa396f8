"""Drawing from many discrete laws in constant time each, by Walker's alias method."""

from typing import NamedTuple

import numpy as np

from markovgraph._compile.decorators import kernel
from markovgraph._support.types import Floats, Ints


class Aliases(NamedTuple):
    """Law i is over the entries ``offsets[i]:offsets[i + 1]``, each of which has one slot."""

    offsets: Ints
    keep: Floats
    """The chance that a draw which falls in an entry's slot takes that entry."""
    other: Ints
    """The entry that it takes otherwise."""


def alias_tables(offsets: Ints, probability: Floats) -> Aliases:
    """Build the tables for laws whose probabilities each sum to one."""
    sizes = np.diff(offsets)
    keep = probability * np.repeat(sizes, sizes)
    tables = Aliases(np.array(offsets, dtype=np.int64), keep, np.arange(len(keep)))
    _pair_up(tables, np.empty(sizes.max(initial=0), np.int64))
    return tables


@kernel(_nrt=False)
def pick(tables: Aliases, law: int, draw: float) -> int:
    """Turn a uniform `draw` from [0, 1) into an entry of a law that has at least one."""
    begin = tables.offsets[law]
    position = draw * (tables.offsets[law + 1] - begin)
    slot = int(position)
    entry = begin + slot
    other = tables.other[entry]
    return entry if position - slot < tables.keep[entry] else other


@kernel
def _pair_up(tables: Aliases, stack: Ints) -> None:
    keep = tables.keep
    for law in range(len(tables.offsets) - 1):
        # Underfull slots stack up from the bottom, and overfull ones down from the top.
        under, over = 0, len(stack)
        for entry in range(tables.offsets[law], tables.offsets[law + 1]):
            if keep[entry] < 1:
                stack[under] = entry
                under += 1
            else:
                over -= 1
                stack[over] = entry
        while under > 0 and over < len(stack):
            under -= 1
            taker, giver = stack[under], stack[over]
            tables.other[taker] = giver
            keep[giver] = (keep[giver] - 1) + keep[taker]
            if keep[giver] < 1:
                over += 1
                stack[under] = giver
                under += 1
