"""A corrected observable for every slot at once, as a sum of a few rows of a table.

Each atom near the vacancy adds its share to the observable of each slot. Up to four sites in a
line form a *run*, whose occupants are the digits of one code, so one row holds the shares of all
four. A step changes the codes of only the four runs through the site that it fills.
"""

from typing import NamedTuple

import numpy as np

from markovgraph._compile.decorators import inlined, inner, signed, unsigned
from markovgraph._compile.singles import LANES, add_lanes, aligned, store_lanes, zero_lanes
from markovgraph._support.types import Floats, Ints
from markovgraph.models.alloy.kmc.cell import Geometry
from markovgraph.models.alloy.stencil import addresses
from markovgraph.models.lattices import Lattice

_LONGEST_RUN = 4
_MOST_CODES = 27
"""More codes to a run would push the table out of the cache."""


class Shares(NamedTuple):
    """The table, and the codes of the configuration that a kernel is walking on."""

    table: Floats
    """Flat (basis, runs, codes, padded z·k), in single precision."""
    width: int
    """k: the components of the observable."""
    code_count: int
    heads: Ints
    """(basis, runs): where each run around the vacancy starts, as offsets of `Addresses`."""
    members: Ints
    """(sites, 4): the sites of the run that starts at each site."""
    holders: Ints
    """(sites, 4): the starts of the runs of which each site is the first, second, … member."""
    places: Ints
    """(4,): the value of each member's digit; zero past the length of a run."""
    codes: Ints
    """(sites,): the code of the run that starts at each site."""
    rows: Ints
    """(runs,): room for the rows that a step reads."""

    @classmethod
    def of(cls, lattice: Lattice, view: Ints, shares: Floats) -> "Shares":
        """Pack the `shares` (basis, n, species, z·k) of the sites in `view` (basis, n)."""
        sublattices, _, species, entries = shares.shape
        along = np.arange(_LONGEST_RUN)
        length = max(1, int((species ** (along + 1) <= _MOST_CODES).sum()))
        length = min(length, lattice.size[-1])
        shifts = np.outer(along, np.eye(lattice.dims, dtype=int)[-1])
        members, holders = (
            lattice.site(lattice.coordinates[:, None] + sign * shifts, lattice.basis[:, None])
            for sign in (1, -1)
        )
        covers = [_cover(sites, members[:, :length], holders[:, 1]) for sites in view]
        heads = np.zeros((sublattices, max(map(len, covers))), np.int64)
        table = np.zeros((*heads.shape, species**length, padded(entries)), np.float32)
        digits = np.indices((species,) * length).reshape(length, -1)[::-1]
        shares = np.pad(shares, ((0, 0), (0, 1), (0, 0), (0, 0)))
        for basis, cover in enumerate(covers):
            heads[basis, : len(cover)] = list(cover)
            rows = shares[basis][np.array(list(cover.values()))[:, :, None], digits]
            table[basis, : len(cover), :, :entries] = rows.sum(axis=1)
        places = species**along * (along < length)
        arrays = (addresses(lattice, heads).offsets, members, holders, places)
        room = (np.zeros(0, np.uint32),) * 2
        lengths = entries // lattice.coordination, species**length
        return cls._make([table.ravel(), *lengths, *(a.astype(np.uint32) for a in arrays), *room])

    def sites(self, lattice: Lattice) -> Ints:
        """List the members (basis, n) of all the runs around a vacancy in the first cell."""
        heads = addresses(lattice, np.zeros((1, 1), np.int64)).wrap[self.heads]
        return self.members[heads][:, :, self.places > 0].reshape(len(heads), -1)

    def fresh(self) -> "Shares":
        """Return a copy with room for one kernel to work in."""
        codes, rows = (np.zeros(n, np.uint32) for n in (len(self.members), self.heads.shape[1]))
        return self._replace(table=aligned(self.table), codes=codes, rows=rows)


def padded(length: int) -> int:
    """Round up to whole groups of lanes."""
    return -(-length // LANES) * LANES


def _cover(sites: Ints, members: Ints, previous: Ints) -> dict[int, list[int]]:
    """Cover `sites` by runs. Map each run's start to its members' places in `sites`, or -1."""
    left = {site: place for place, site in enumerate(sites.tolist())}
    runs = {}
    while left:
        # Start at the ends of lines. Only a line that wraps the cell has none.
        for head in [site for site in left if previous[site] not in left] or [next(iter(left))]:
            if head in left:
                runs[head] = [left.pop(site, -1) for site in members[head].tolist()]
    return runs


@inlined
def _pack(shares: Shares, occupancy: Ints, head: int) -> None:
    code = 0
    for i in range(_LONGEST_RUN):
        code += shares.places[i] * occupancy[shares.members[head, i]]
    shares.codes[head] = code


@inner
def pack_all(shares: Shares, occupancy: Ints) -> None:
    """Work out every run's code."""
    for head in range(len(occupancy)):
        _pack(shares, occupancy, head)


@inner
def pack_around(shares: Shares, geometry: Geometry, occupancy: Ints, vacancy: int) -> None:
    """Work out the codes of the runs around the vacancy."""
    sight, basis = geometry.sight, geometry.basis[vacancy]
    for i in range(len(shares.rows)):
        _pack(shares, occupancy, sight.wrap[sight.anchor[vacancy] + shares.heads[basis, i]])


@inlined
def repack(shares: Shares, site: int, old: int, new: int) -> None:
    """Update the codes for a change of species at one site."""
    change = signed(new) - signed(old)
    for i in range(_LONGEST_RUN):
        shares.codes[shares.holders[site, i]] += change * shares.places[i]


@inlined
def sum_shares(shares: Shares, geometry: Geometry, vacancy: int, entries: int, out: Floats) -> None:
    """Write the first `entries` numbers of the sum of the rows around the vacancy."""
    sight, basis, rows = geometry.sight, geometry.basis[vacancy], shares.rows
    anchor, length = sight.anchor[vacancy], unsigned((entries + LANES - 1) // LANES * LANES)
    code_count = unsigned(shares.code_count)
    total, first_row = zero_lanes(), basis * code_count * unsigned(len(rows))
    for i in range(len(rows)):
        row = length * (first_row + shares.codes[sight.wrap[anchor + shares.heads[basis, i]]])
        total = add_lanes(total, shares.table, row)
        if entries > LANES:
            rows[i] = row
        first_row += code_count
    store_lanes(total, out, 0)
    for lane in range(LANES, entries, LANES):
        total = zero_lanes()
        for i in range(len(rows)):
            total = add_lanes(total, shares.table, rows[i] + unsigned(lane))
        store_lanes(total, out, lane)
