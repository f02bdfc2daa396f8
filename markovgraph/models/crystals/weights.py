"""The Boltzmann weights of the sites of a crystal whose jumps leave it in pieces."""

import math
import warnings
from collections.abc import Hashable, Sequence

import numpy as np

from markovgraph._support.types import Floats
from markovgraph.network.network import Network, as_network
from markovgraph.network.pieces import pieces


def boltzmann_weights(network: Network, kinds: Sequence[Hashable], stated: Floats) -> Floats | None:
    """Return each site's log weight, or None if the network is whole or has a one-way jump.

    Detailed balance fixes the weights within a piece. Between pieces they follow the `stated`
    ones, −E / kT. What the rates add to those is taken to be the same for sites of one kind.
    """
    piece = pieces(network)
    if not piece.any():
        return None
    from markovgraph.reduction.gauge import balance_if_any

    # A drive is for the job itself to judge, by its own tolerance.
    with warnings.catch_warnings(action="ignore"):
        balance = balance_if_any(as_network(network, False), math.inf, in_pieces=True)
    if balance is None:
        return None
    added = balance.balance.log() - stated
    members = np.split(np.argsort(piece, kind="stable"), np.cumsum(np.bincount(piece))[:-1])
    groups = _levelled_by_kind(added, members, kinds)
    for sites in groups:
        added[sites] -= added[sites].max()
    if len({frozenset(added[sites].round(4).tolist()) for sites in groups}) > 1:
        warnings.warn(
            "The crystal is in pieces that no jump joins, and its rates give its sites different "
            "energies, so they do not say how the pieces compare. The deepest site of each was "
            "given the same energy. Use site_energy= and saddle_energy= to settle it.",
            stacklevel=4,
        )
    return stated + added


def _levelled_by_kind(
    added: Floats, members: list[np.ndarray], kinds: Sequence[Hashable]
) -> list[list[int]]:
    """Shift pieces that share a kind to agree on it, in place. Return the groups so tied."""
    tops: list[dict[Hashable, float]] = []
    holders: dict[Hashable, list[int]] = {}
    for index, sites in enumerate(members):
        tops.append({kinds[site]: added[site] for site in sites[added[sites].argsort()]})
        for kind in tops[index]:
            holders.setdefault(kind, []).append(index)
    shifts: dict[int, float] = {}
    groups = []
    for first in (index for index in range(len(members)) if index not in shifts):
        shifts[first], tied = 0.0, [first]
        for index in tied:  # The list grows as pieces are found.
            added[members[index]] += shifts[index]
            for kind, top in tops[index].items():
                for other in holders.pop(kind, []):
                    if other not in shifts:
                        shifts[other] = top + shifts[index] - tops[other][kind]
                        tied.append(other)
        groups.append([site for index in tied for site in members[index].tolist()])
    return groups
