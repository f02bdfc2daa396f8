"""Saddle insertion: a state of no duration in the middle of chosen transitions."""

from dataclasses import dataclass

from markovgraph._types import State


@dataclass(frozen=True)
class Saddle:
    """The state that `insert_saddles` puts between `first` and `second`.

    `index` tells parallel saddles between the same two states apart.
    """

    first: State
    second: State
    index: int = 0
