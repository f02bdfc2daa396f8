"""A corrected observable for every slot at once, as a sum of a few rows of a table.

Each atom near the vacancy adds a term to the observable of each slot. Up to four sites in a line
form a *strip*, whose occupants are the digits of one *code*, so one row holds the terms of all
four. A step changes the codes of only the four strips through the site that it fills.
"""

from typing import NamedTuple

import numpy as np

from markovgraph._compile.decorators import inlined, inner
from markovgraph._compile.simd import WIDE, filled, load, store, wide_array
from markovgraph._support.types import Floats, Ints
from markovgraph.models.alloy.kmc.cell import ExchangeRules
from markovgraph.models.alloy.stencil import addresses
from markovgraph.models.lattices import Lattice

_LONGEST_STRIP = 4
_MOST_CODES = 27
"""More codes to a strip would push the table out of the cache."""


class CorrectorTable(NamedTuple):
    """The table, and the codes of the configuration that a kernel is walking on."""

    terms: Floats
    """Flat (basis, strips, codes, padded z·k), in single precision."""
    code_count: int
    heads: Ints
    """(basis, strips): where each strip around the vacancy starts, as offsets of `Addresses`."""
    members: Ints
    """(sites, 4): the sites of the strip that starts at each site."""
    holders: Ints
    """(sites, 4): the starts of the strips of which each site is the first, second, … member."""
    places: Ints
    """(4,): the value of each member's digit; zero past the length of a strip."""
    codes: Ints
    """(sites,): the code of the strip that starts at each site."""
    rows: Ints
    """(strips,): room for the rows that a step reads."""

    @classmethod
    def of(cls, lattice: Lattice, in_range: Ints, terms: Floats) -> "CorrectorTable":
        """Pack the `terms` (basis, n, species, z·k) of the sites `in_range` (basis, n)."""
        sublattices, _, species, entries = terms.shape
        along = np.arange(_LONGEST_STRIP)
        length = max(1, int((species ** (along + 1) <= _MOST_CODES).sum()))
        length = min(length, lattice.size[-1])
        shifts = np.outer(along, np.eye(lattice.dims, dtype=int)[-1])
        members, holders = (
            lattice.site(lattice.coordinates[:, None] + sign * shifts, lattice.basis[:, None])
            for sign in (1, -1)
        )
        covers = [_cover(sites, members[:, :length], holders[:, 1]) for sites in in_range]
        heads = np.zeros((sublattices, max(map(len, covers))), np.int64)
        table = wide_array(*heads.shape, species**length, entries, dtype=np.float32)
        digits = np.indices((species,) * length).reshape(length, -1)[::-1]
        terms = np.pad(terms, ((0, 0), (0, 1), (0, 0), (0, 0)))
        for basis, cover in enumerate(covers):
            heads[basis, : len(cover)] = list(cover)
            rows = terms[basis][np.array(list(cover.values()))[:, :, None], digits]
            table[basis, : len(cover), :, :entries] = rows.sum(axis=1)
        places = species**along * (along < length)
        arrays = addresses(lattice, heads).offsets, members, holders, places, *np.zeros((2, 0))
        indices = (np.ascontiguousarray(array, np.uint32) for array in arrays)
        return cls(table.ravel(), species**length, *indices)

    def sites(self, lattice: Lattice) -> Ints:
        """List the members (basis, n) of all the strips around a vacancy in the first cell."""
        heads = addresses(lattice, np.zeros((1, 1), np.int64)).wrap[self.heads]
        return self.members[heads][:, :, self.places > 0].reshape(len(heads), -1)

    def with_room(self) -> "CorrectorTable":
        """Return a copy for one kernel to work in, which is aligned even after pickling."""
        codes, rows = (np.zeros(n, np.uint32) for n in (len(self.members), self.heads.shape[1]))
        terms = wide_array(len(self.terms), dtype=np.float32)
        terms[:] = self.terms
        return self._replace(terms=terms, codes=codes, rows=rows)


def _cover(sites: Ints, members: Ints, previous: Ints) -> dict[int, list[int]]:
    """Cover `sites` by strips. Map each strip's start to its members' places in `sites`, or -1."""
    left = {site: place for place, site in enumerate(sites.tolist())}
    strips = {}
    while left:
        # Start at the ends of lines. Only a line that wraps the cell has none.
        for head in [site for site in left if previous[site] not in left] or [next(iter(left))]:
            if head in left:
                strips[head] = [left.pop(site, -1) for site in members[head].tolist()]
    return strips


@inlined
def _encode(corrector: CorrectorTable, occupancy: Ints, head: int) -> None:
    code = 0
    for index in range(_LONGEST_STRIP):
        code += corrector.places[index] * occupancy[corrector.members[head, index]]
    corrector.codes[head] = code


@inner
def encode_all(corrector: CorrectorTable, occupancy: Ints) -> None:
    """Work out every strip's code."""
    for head in range(len(occupancy)):
        _encode(corrector, occupancy, head)


@inner
def encode_around(
    rules: ExchangeRules, corrector: CorrectorTable, occupancy: Ints, vacancy: int
) -> None:
    """Work out the codes of the strips around the vacancy."""
    anchor, heads = rules.in_range.anchor[vacancy], corrector.heads[rules.basis[vacancy]]
    for strip in range(len(heads)):
        _encode(corrector, occupancy, rules.in_range.wrap[anchor + heads[strip]])


@inlined
def recode(corrector: CorrectorTable, site: int, change: int) -> None:
    """Update the codes for a `change` in the number of the species at one site."""
    for index in range(_LONGEST_STRIP):
        corrector.codes[corrector.holders[site, index]] += change * corrector.places[index]


@inlined
def sum_observables(
    rules: ExchangeRules, corrector: CorrectorTable, vacancy: int, out: Floats
) -> None:
    """Write the sum of the rows of the strips around the vacancy."""
    basis, anchor, rows = rules.basis[vacancy], rules.in_range.anchor[vacancy], corrector.rows
    length = (rules.z * rules.width + WIDE - 1) & -WIDE
    total, first = filled(np.float32(0), WIDE), basis * len(rows) * corrector.code_count
    for strip in range(len(rows)):
        code = corrector.codes[rules.in_range.wrap[anchor + corrector.heads[basis, strip]]]
        total += load(corrector.terms, length * (first + code), WIDE)
        if length > WIDE:
            rows[strip] = length * (first + code)
        first += corrector.code_count
    store(out, 0, total)
    for lane in range(WIDE, length, WIDE):
        total = filled(np.float32(0), WIDE)
        for strip in range(len(rows)):
            total += load(corrector.terms, rows[strip] + lane, WIDE)
        store(out, lane, total)
