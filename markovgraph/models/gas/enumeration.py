"""Every configuration of a small gas, as a `Network`, with or without folding translations.

A configuration is listed by the sites of all but its commonest occupant, and is known by a Zobrist
hash: the sum of a random number for each of those sites. Folded, its hash is the least over the
translations that bring one of its scarcest occupants to the first cell.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from markovgraph._support.types import Bools, Floats, Ints
from markovgraph.errors import MarkovGraphError, TooLargeError
from markovgraph.models.gas.composition import Group
from markovgraph.models.gas.kinetics import Hops, Kinetics
from markovgraph.network.network import Network

MAX_BYTES = 2**30
"""The room for the table of configurations, at one byte a site."""
_MOST_ENTRIES = 2**21


class Listing(NamedTuple):
    """Configurations, by the sites of their listed occupants."""

    sites: Ints
    """(rows, columns)."""
    occupants: Ints
    """(columns,): the occupant that each column places. A traced particle has a code of its own."""
    host: int
    """The occupant of all other sites."""


class _States(Sequence[Any]):
    """The states of a table of configurations, spelt out only when they are asked for."""

    def __init__(self, spell: Callable[[Ints], Any], table: Ints) -> None:
        self._spell, self._table = spell, table

    def __len__(self) -> int:
        return len(self._table)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return _States(self._spell, self._table[index])
        return self._spell(self._table[index])


def enumerate_gas(kinetics: Kinetics, spell: Callable[[Ints], Any]) -> Network:
    """List all configurations, as the states that `spell` makes of them."""
    return _network(kinetics, None, False, math.inf, spell)


def folded_network(kinetics: Kinetics, traced: int | None, max_states: float) -> Network:
    """List the configurations that no translation relates.

    With a `traced` species, one of its particles is told apart, and the observable is its own.
    """
    return _network(kinetics, traced, True, max_states, None)


def _network(
    kinetics: Kinetics,
    traced: int | None,
    folded: bool,
    max_states: float,
    spell: Callable[[Ints], Any] | None,
) -> Network:
    composition, cell = kinetics.composition, kinetics.cell
    count = math.prod(composition.choices()) * int(
        1 if traced is None else composition.counts[traced]
    )
    limit = min(max_states, MAX_BYTES // cell.sites)
    if count > limit * (composition.cells if folded else 1):
        size = "too many" if count == math.inf else f"about 1e{math.log10(count):.0f}"
        what = "" if traced is None else f" with one {composition.species[traced]} told apart"
        raise TooLargeError(
            f"This gas has {size} configurations{what}, and at most {int(limit):,} can be listed"
            f"{', counting translated ones once' * folded}. Sample it, use a smaller cell, or "
            "raise max_states."
        )
    listing = _arrangements(kinetics, traced, folded)
    hashed = _Hash(kinetics, listing, folded)
    keys, symmetries = hashed(listing.sites)
    keys, kept = np.unique(keys, return_index=True)
    listing = listing._replace(sites=listing.sites[kept])
    table = np.full((len(kept), cell.sites), listing.host, np.uint8)
    tag = composition.vacant + 1
    plain = (
        listing.occupants
        if traced is None
        else np.where(listing.occupants == tag, traced, listing.occupants)
    )
    np.put_along_axis(table, listing.sites, plain, axis=1)

    hops = kinetics.hops(table)
    rate = kinetics.rates(table, hops)
    hops, rate = Hops(*(column[rate > 0] for column in hops)), rate[rate > 0]
    if not len(rate):
        raise MarkovGraphError("No particle can move in any configuration. Lower the barriers.")
    target = np.searchsorted(keys, hashed.after(listing.sites, hops))
    shape: tuple[int, ...] = (composition.vacant, cell.dims)
    if traced is None:
        steps = kinetics.displacements()[hops.jump, hops.species].reshape(len(rate), -1)
    else:
        own = listing.sites[hops.row, listing.occupants.tolist().index(tag)] == hops.source
        steps, shape = cell.vector[hops.jump] * own[:, None] + 0.0, (cell.dims,)

    offsets = np.searchsorted(hops.row, np.arange(len(table) + 1))
    with np.errstate(divide="ignore"):
        holding_time = 1 / np.bincount(hops.row, rate, len(table))
    return Network(
        _States(spell, table) if spell else range(len(table)),
        *(offsets, hops.row, target, rate, holding_time, steps, None, shape),
        species=composition.species if traced is None else None,
        log_weight=_log_weights(kinetics, table, symmetries[kept], folded),
    )


def _arrangements(kinetics: Kinetics, traced: int | None, folded: bool) -> Listing:
    """Place the occupants one by one, in all ways. Folded, the first goes in the first cell."""
    composition, cell = kinetics.composition, kinetics.cell
    anywhere = np.ones(cell.sublattices, bool)
    groups = [*composition.groups, Group(composition.vacant, int(composition.counts[-1]), anywhere)]
    for index, group in enumerate(list(groups)):
        if group.species == traced:
            groups[index] = group._replace(number=group.number - 1)
            groups.append(Group(composition.vacant + 1, 1, group.allowed))
    host = max(groups[: len(composition.groups) + 1], key=lambda group: group.number)
    listed = [group for group in groups if group is not host and group.number]
    # Confined groups come early, so that the others find no way to take the sites that they need.
    listed.sort(key=lambda group: (group.allowed.sum(), group.number))
    anchor = min(listed, key=lambda group: group.number)
    listed = [anchor, *(group for group in listed if group is not anchor)]

    sites, every = np.zeros((1, 0), np.int32), np.arange(cell.sites, dtype=np.int32)
    for group in listed:
        for placed in range(group.number):
            free: Bools = np.tile(group.allowed, (len(sites), composition.cells))
            np.put_along_axis(free, sites, False, axis=1)
            if placed:
                free &= every > sites[:, -1:]
            if (remaining := group.number - placed) > 1:
                free &= free[:, ::-1].cumsum(axis=1, dtype=np.int32)[:, ::-1] >= remaining
            if folded and not sites.shape[1]:
                free[:, cell.sublattices :] = False
            rows, chosen = np.nonzero(free)
            sites = np.column_stack([sites[rows], every[chosen]])
    closed = ~host.allowed
    sites = sites[closed[cell.basis(sites)].sum(axis=1) == closed.sum() * composition.cells]
    occupants = np.repeat([group.species for group in listed], [group.number for group in listed])
    return Listing(sites, occupants, host.species)


class _Hash:
    """The hash of listed configurations."""

    def __init__(self, kinetics: Kinetics, listing: Listing, folded: bool) -> None:
        self._cell, occupants = kinetics.cell, listing.occupants
        shape = (int(occupants.max()) + 1, kinetics.cell.sites)
        numbers = np.random.default_rng(0).integers(2**64, size=shape, dtype=np.uint64)
        self._numbers, self._starts = numbers.ravel(), occupants * kinetics.cell.sites
        self._anchors = np.flatnonzero(occupants == occupants[0]) if folded else None

    def __call__(self, sites: Ints) -> tuple[Ints, Ints]:
        """Return each row's hash, and how many translations leave the row as it is."""
        if self._anchors is None:
            return self._numbers[sites + self._starts].sum(axis=1), np.ones(len(sites), np.int64)
        keys = np.empty((len(self._anchors), len(sites)), np.uint64)
        for key, anchor in zip(keys, self._anchors, strict=True):
            moved = self._cell.relative(sites, sites[:, anchor, None])
            key[:] = self._numbers[moved + self._starts].sum(axis=1)
        least = keys.min(axis=0)
        # A translation brings a whole cell to the first, with all the anchors that it holds.
        cells = sites[:, self._anchors] // self._cell.sublattices
        sharing = (cells == cells[np.arange(len(sites)), keys.argmin(axis=0), None]).sum(axis=1)
        return least, (keys == least).sum(axis=0) // sharing

    def after(self, sites: Ints, hops: Hops) -> Ints:
        """Return the hash of the configuration that each hop leads to."""
        keys = []
        pieces = 1 + len(hops.row) * sites.shape[1] // _MOST_ENTRIES
        for part in np.array_split(np.arange(len(hops.row)), pieces):
            before = sites[hops.row[part]]
            source, target = hops.source[part, None], hops.target[part, None]
            keys.append(
                self(
                    np.where(before == source, target, np.where(before == target, source, before))
                )[0]
            )
        return np.concatenate(keys)


def _log_weights(kinetics: Kinetics, table: Ints, symmetries: Ints, folded: bool) -> Floats:
    """Give each arrangement of the immobile particles the same weight, and Boltzmann's within."""
    logs = -kinetics.energies.total(table) - np.log(symmetries)
    composition = kinetics.composition
    if not composition.disordered:
        return logs
    frozen = np.r_[~composition.mobile, False][table]
    rows, sites = np.nonzero(frozen)
    order = np.lexsort((table[rows, sites], rows))
    listed = sites[order].reshape(len(table), -1)
    listing = Listing(listed, table[0, listed[0]].astype(np.int64), 0)
    keys, own = _Hash(kinetics, listing, folded)(listed)
    group = np.unique(keys, return_inverse=True)[1]
    partition = np.full(group.max() + 1, -np.inf)
    np.logaddexp.at(partition, group, logs)
    return logs - partition[group] - np.log(own)
