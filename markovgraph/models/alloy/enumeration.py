"""Every configuration of a small alloy, as a `Network`."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from markovgraph._support.types import Floats, Ints
from markovgraph.errors import TooLargeError
from markovgraph.models.alloy.base import Alloy
from markovgraph.network.network import Network

MAX_BYTES = 2**30
"""The room for the table of configurations, at one byte a site."""
BRIDGE_RATE = 1e-12
"""The rate of the bridges between pieces, as a share of the lowest real rate."""


class _Configurations(Sequence[str]):
    """The states of a table of configurations, spelt out only when they are asked for."""

    def __init__(self, alloy: Alloy, table: Ints) -> None:
        self._alloy, self._table = alloy, table

    def __len__(self) -> int:
        return len(self._table)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return _Configurations(self._alloy, self._table[index])
        return self._alloy.encode(self._table[index])


def enumerate_alloy(alloy: Alloy) -> Network:
    """List all configurations, and the exchanges between them."""
    lattice = alloy.lattice
    if (count := alloy.state_count) * lattice.sites > MAX_BYTES:
        raise TooLargeError(
            f"This alloy has about 1e{math.log10(count):.0f} configurations of {lattice.sites} "
            f"sites, and at most {MAX_BYTES // lattice.sites:,} can be listed. Use `estimate`, "
            "or a smaller cell."
        )
    arrangements, vacant = _arrangements(alloy.count_array), len(alloy.species)
    blocks = [np.insert(arrangements, site, vacant, axis=1) for site in range(lattice.sublattices)]
    table = np.concatenate(blocks)
    source, target, rate, displacement = _with_bridges(alloy, table, *_exchanges(alloy, blocks))

    offsets = np.searchsorted(source, np.arange(count + 1))
    holding_time = 1 / np.add.reduceat(rate, offsets[:-1])
    arrays = (offsets, source, target, rate, holding_time, displacement)
    return Network(_Configurations(alloy, table), *arrays, None, alloy.shape, alloy.species)


def _arrangements(counts: Ints) -> Ints:
    """List the ways to put atoms with these counts in a row, in lexicographic order."""
    host = int(counts.argmax())
    rows = np.full((1, counts.sum()), host, np.uint8)
    for species, count in enumerate(counts):
        if species != host and count > 0:
            free = np.nonzero(rows == host)[1].reshape(len(rows), -1)
            choices = itertools.combinations(range(free.shape[1]), count)
            chosen = free[:, np.fromiter(choices, np.dtype((np.int32, (count,))))]
            rows = np.repeat(rows, chosen.shape[1], axis=0)
            np.put_along_axis(rows, chosen.reshape(len(rows), count), species, axis=1)
    return rows[np.argsort(_keys(rows))]


def _keys(rows: Ints) -> np.ndarray:
    """View rows of bytes as single items, which sort in lexicographic order."""
    return np.ascontiguousarray(rows).view(f"S{rows.shape[1]}").ravel()


def _exchanges(alloy: Alloy, blocks: list[Ints]) -> tuple[Ints, Ints, Floats, Floats]:
    """Return the edges, by source. Block b holds the configurations whose vacancy is at site b."""
    lattice, length = alloy.lattice, len(blocks[0])
    slots = np.arange(lattice.coordination)
    target = np.empty((len(blocks), length, len(slots)), np.int64)
    rate = np.empty(target.shape)
    kind = np.empty(target.shape, np.int64)
    for vacancy, block in enumerate(blocks):
        neighbours = lattice.neighbours[vacancy]
        rate[vacancy] = alloy.exchange_rates(block, vacancy)
        kind[vacancy] = (vacancy * len(slots) + slots) * len(alloy.species) + block[:, neighbours]
        for slot, basis in enumerate(lattice.basis[neighbours]):
            reached = _keys(alloy.exchanged(block, vacancy, slot))
            target[vacancy, :, slot] = basis * length + _keys(blocks[basis]).searchsorted(reached)
    edges = np.flatnonzero(rate)
    displacements = alloy.displacements.reshape(-1, math.prod(alloy.shape))
    return (
        edges // len(slots),
        target.ravel()[edges],
        rate.ravel()[edges],
        displacements.take(kind.ravel()[edges], axis=0),
    )


def _with_bridges(
    alloy: Alloy, table: Ints, source: Ints, target: Ints, rate: Floats, displacement: Floats
) -> tuple[Ints, Ints, Floats, Floats]:
    """Join the pieces in a row.

    A bridge lies on no cycle, so it adds nothing to D at any rate. It only fixes the pieces'
    weights at their equilibrium values.
    """
    links = coo_array((np.ones(len(source), bool), (source, target)), shape=(len(table),) * 2)
    pieces, labels = connected_components(links, directed=False)
    if pieces == 1:
        return source, target, rate, displacement
    piers = np.unique(labels, return_index=True)[1]
    starts, ends = np.r_[piers[:-1], piers[1:]], np.r_[piers[1:], piers[:-1]]
    gain = alloy.log_weight(table[ends]) - alloy.log_weight(table[starts])
    rate = np.r_[rate, BRIDGE_RATE * rate.min() * np.exp(np.minimum(gain, 0))]
    displacement = np.pad(displacement, ((0, len(starts)), (0, 0)))
    source, target = np.r_[source, starts], np.r_[target, ends]
    order = np.argsort(source, kind="stable")
    return source[order], target[order], rate[order], displacement[order]
