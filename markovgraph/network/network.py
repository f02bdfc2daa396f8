"""The validated arrays that stand for a graph everywhere inside the package."""

from collections.abc import Sequence
from dataclasses import dataclass

from markovgraph._types import Floats, Ints, State


@dataclass(frozen=True, eq=False)
class Network:
    """A chain as validated, read-only arrays. Edges are sorted by source, and rates are positive."""

    states: Sequence[State]
    """The user's states, in the order of the arrays."""
    offsets: Ints
    """(n + 1,): the edges out of state i are ``offsets[i]:offsets[i + 1]``."""
    source: Ints
    target: Ints
    rate: Floats
    holding_time: Floats
    """(n,): the node's own, or else 1 / (sum of rates); inf at a dead end."""
    displacement: Floats | None
    """(edges, k), flattened species first; None where there is no observable."""
    covariance: Floats | None
    """(edges, k, k); None where no edge has one."""
    shape: tuple[int, ...]
    """The shape of the observable on one edge."""
    species: tuple[str, ...] | None
