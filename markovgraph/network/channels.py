"""Pairing each edge with its reverse.

A channel is the set of edges from one state to another that have one displacement. It is nearly
always a single edge, but parallel edges may split a channel differently in its two directions.
"""

from typing import NamedTuple

import numpy as np

from markovgraph._compile.decorators import kernel
from markovgraph._compile.small import by_size
from markovgraph._support.types import Floats, Ints
from markovgraph.errors import NotReversibleError
from markovgraph.network.edges import read_only
from markovgraph.network.network import Network
from markovgraph.network.wording import arrow, vector

ROUND_OFF = 1e-10
"""Displacements this far below the network's largest are zero as far as matching goes."""
LOOSEST_MATCH = 1e-2
"""However loose the tolerance on rates, displacements further apart than this are distinct."""


class _Steps(NamedTuple):
    displacement: Floats
    slack: Floats
    """(edges,): by how much a component may differ from that of the same channel."""


def reverse_edges(network: Network, tolerance: float) -> Ints:
    """Give each edge the first edge of its reverse channel, or refuse an edge that has none."""
    reverse = nearest_reverses(network, tolerance)
    if reverse.size and reverse.min() < 0:
        raise _unmatched(network, reverse)
    # Matching within a tolerance is not transitive, so follow the matches until they are mutual.
    while not np.array_equal(settled := reverse[reverse[reverse]], reverse):
        reverse = settled
    return reverse


def nearest_reverses(network: Network, tolerance: float) -> Ints:
    """Give each edge the first edge back with the opposite displacement, or -1 if there is none."""
    return by_size(_match, len(network) + len(network.rate))(
        network.offsets, network.source, network.target, _steps(network, tolerance)
    )


def _steps(network: Network, tolerance: float) -> _Steps:
    count = len(network.rate)
    size = np.zeros(count)
    if network.displacement is None:
        return _Steps(read_only(np.zeros((count, 0))), size)
    for axis in range(network.displacement.shape[1]):
        np.maximum(size, np.abs(network.displacement[:, axis]), out=size)
        if network.covariance is not None:
            # The mean of a mixture is known only relative to its spread.
            np.maximum(size, np.sqrt(np.abs(network.covariance[:, axis, axis])), out=size)
    slack = min(tolerance, LOOSEST_MATCH) * size + ROUND_OFF * size.max(initial=0)
    return _Steps(network.displacement, slack)


@kernel(_nrt=False)
def _opposite(steps: _Steps, first: int, second: int) -> bool:
    slack = max(steps.slack[first], steps.slack[second])
    for axis in range(steps.displacement.shape[1]):
        if abs(steps.displacement[first, axis] + steps.displacement[second, axis]) > slack:
            return False
    return True


@kernel
def _match(offsets: Ints, source: Ints, target: Ints, steps: _Steps) -> Ints:
    """Pair each edge with the reverse of opposite displacement, by a sparse transposition."""
    count, edges = len(offsets) - 1, len(target)
    # Link the edges into each state, in order of source.
    arriving = np.full(count, -1)
    following = np.empty(edges, np.int64)
    for edge in range(edges - 1, -1, -1):
        following[edge] = arriving[target[edge]]
        arriving[target[edge]] = edge

    reverse = np.full(edges, -1)
    first_back = np.full(count, -1)
    for state in range(count):
        edge, previous = arriving[state], -1
        while edge >= 0:
            if source[edge] != previous:
                previous = source[edge]
                first_back[previous] = edge
            edge = following[edge]
        for edge in range(offsets[state], offsets[state + 1]):
            back = first_back[target[edge]]
            while back >= 0 and source[back] == target[edge] and target[back] == state:
                if _opposite(steps, edge, back):
                    reverse[edge] = back
                    break
                back = following[back]
    return reverse


def _unmatched(network: Network, reverse: Ints) -> NotReversibleError:
    edge = int(np.argmin(reverse))
    u, v = network.source[edge], network.target[edge]
    there = arrow(network.states[u], network.states[v])
    back = arrow(network.states[v], network.states[u])
    returns = [
        e for e in range(network.offsets[v], network.offsets[v + 1]) if network.target[e] == u
    ]
    if not returns or network.displacement is None:
        remedy = "Add the reverse edge; add_transition adds both"
        if network.given_as in ("model", "crystal"):
            remedy = "Give the reverse transition a positive rate"
        return NotReversibleError(
            f"The chain is not reversible: the edge {there} is one-way, with rate "
            f"{network.rate[edge]:g} and no edge {back}. {remedy}. If the rates are noisy "
            "estimates, use make_reversible. If the chain is driven, drift_diffusion gives its "
            "velocity and D."
        )
    found = ", ".join(vector(network.displacement[e]) for e in returns[:6])
    return NotReversibleError(
        f"The observable is not antisymmetric, so the chain is not reversible: the edge {there} "
        f"has {vector(network.displacement[edge])}, but no edge {back} has "
        f"{vector(-network.displacement[edge])} (found: {found}). Flip the sign on the reverse "
        "edge, or add it; add_transition does both. If the chain is driven, drift_diffusion gives "
        "its velocity and D."
    )
