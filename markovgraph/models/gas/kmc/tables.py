"""From the rate law of a gas to the tables that its kernels read."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from markovgraph._compile.simd import aligned_zeros
from markovgraph._support.types import Floats, Ints
from markovgraph.models.gas.energies import ANY, Members
from markovgraph.models.gas.hops import BOTH, GEOMETRY
from markovgraph.models.gas.kinetics import Kinetics
from markovgraph.models.gas.kmc.layout import CHANNEL, FACTOR, Lookup, Rules, as_vectors

_CACHE_BUCKETS = 2**18
"""Each has four entries, which fill a line of the processor's cache."""
_CACHED_EVENT_BITS = 14


def empty_field(kinetics: Kinetics) -> Floats:
    """(sublattices, columns): the field of each site of the empty lattice."""
    field = np.exp(kinetics.energies.site / 2 * kinetics.composition.mobile)
    return np.hstack([field, np.ones_like(field)]) if kinetics.shifts.any() else field


def build_rules(kinetics: Kinetics) -> Rules:
    """Tabulate the geometry, the factors and the bonds."""
    cell, composition = kinetics.cell, kinetics.composition
    counts, factors = composition.counts, _Factors(cell.offset)
    first_factor = _field_factors(kinetics, factors)
    channels = _channels(kinetics, factors)
    bonds, first_bond = list_bonds(kinetics)
    slot_bits = int(np.diff(cell.first_jump).max() - 1).bit_length()
    event_bits = slot_bits + int(counts[-1] - 1).bit_length()
    low_bits = max(event_bits // 3, slot_bits, 4)
    return Rules(
        species=composition.vacant,
        first_label=np.roll(np.cumsum([0, *np.roll(counts, 1)[:-1]]), -1),
        number=counts,
        wrap=cell.wrap,
        corner=cell.corner,
        basis=cell.basis(np.arange(cell.sites, dtype=np.uint32)),
        first_jump=cell.first_jump.astype(np.uint32),
        source=cell.offset[cell.source],
        channels=channels,
        vectors=as_vectors(np.repeat(cell.vector, composition.vacant, axis=0)),
        factors=np.array(factors.rows, FACTOR),
        conditions=np.array(factors.conditions, np.uint32).reshape(-1, 2),
        first_factor=first_factor,
        bonds=bonds,
        first_bond=first_bond,
        allowed=(composition.allowed & np.r_[composition.mobile, True]).astype(np.uint8),
        slot_bits=slot_bits,
        low_bits=low_bits,
        high_bits=max((event_bits + low_bits) // 2, low_bits),
        large=event_bits > _CACHED_EVENT_BITS,
    )


class _Factors:
    """A growing table of factors, with their conditions."""

    def __init__(self, offset: Ints) -> None:
        self.offset = offset
        self.rows: list[tuple[Any, ...]] = []
        self.conditions: list[tuple[int, int]] = []

    def add(self, exponent: float, conditions: Members, site: int = 0, column: int = 0) -> None:
        if exponent:
            first = len(self.conditions)
            self.conditions += [(self.offset[where], species) for where, species in conditions]
            values = math.exp(exponent), math.exp(-exponent)
            self.rows.append((self.offset[site], column, first, len(self.conditions), *values))


def _relative_shifts(kinetics: Kinetics) -> Floats:
    """(species, species): what a neighbour adds to a barrier, over what a vacancy there would."""
    return kinetics.shifts[:, :-1] - kinetics.shifts[:, -1:]


def _field_factors(kinetics: Kinetics, factors: _Factors) -> Ints:
    """Add what each particle does to the fields around it."""
    count, carriers = kinetics.composition.vacant, kinetics.composition.carriers.tolist()
    shifts = _relative_shifts(kinetics)
    spans = np.zeros((kinetics.cell.sublattices, count + 1, 2), np.uint32)
    for basis, species in np.ndindex(kinetics.cell.sublattices, count):
        spans[basis, species, 0] = len(factors.rows)
        for members, energy in kinetics.energies.terms(basis, species).members():
            for index, (site, other) in enumerate(members):
                if other in carriers:
                    factors.add(energy / 2, members[:index] + members[index + 1 :], site, other)
        for site in kinetics.neighbours[basis].tolist() if shifts.any() else ():
            for mover in carriers:
                factors.add(-shifts[mover, species], (), site, count + mover)
        spans[basis, species, 1] = len(factors.rows)
    return spans


def _channels(kinetics: Kinetics, factors: _Factors) -> Any:
    """Tabulate what turns the fields at a jump's two ends into its rate."""
    cell, count = kinetics.cell, kinetics.composition.vacant
    shifts = _relative_shifts(kinetics)
    channels = np.zeros(len(cell.jumps) * count, CHANNEL)
    for jump, species in np.ndindex(len(cell.jumps), count):
        channel, target = channels[jump * count + species], int(cell.target[jump])
        channel["slot"], channel["pair"] = jump - cell.first_jump[target], 1.0
        if not (frequency := kinetics.frequency[jump, species]):
            continue
        # The field at the target counts the mover itself, which is still at the source.
        mover = (int(cell.source[jump]), species)
        channel["energy"] = len(factors.rows)
        for members, energy in kinetics.energies.terms(target, species).members():
            if members == (mover,):
                channel["pair"] = math.exp(energy / 2)
            elif mover in members:
                factors.add(energy / 2, tuple(member for member in members if member != mover))
        channel["barrier"], barrier = len(factors.rows), kinetics.barrier[jump, species]
        if kinetics.shifts.any():
            around = kinetics.around[jump]
            barrier += kinetics.shifts[species, -1] * len(around.sites)
            barrier -= shifts[species, species] * (mover[0] in kinetics.neighbours[target])
            for site in around.sites[around.group == BOTH].tolist():
                for other in range(count):
                    factors.add(shifts[species, other], ((site, other),))
        channel["end"] = len(factors.rows)
        channel["frequency"] = frequency
        channel["prefactor"] = math.exp(math.log(frequency) - barrier) if barrier else frequency
        channel["called"] = bool(kinetics.functions and species in kinetics.functions.functions)
        channel["local"] = channel["called"] or shifts.any() or channel["end"] > channel["energy"]
    return channels


def list_bonds(kinetics: Kinetics, further: Sequence[Ints] = ()) -> tuple[Ints, Ints]:
    """List, for each jump, the bonds whose rates it changes. Those that touch its ends lead.

    A corrector adds the bonds whose ends have a changed site among their `further` ones.
    A bond is coded as ``jump * sites + site``, with a site in the cell in which that jump ends.
    """
    cell = kinetics.cell
    usable = kinetics.frequency[:, kinetics.composition.carriers].any(axis=1)
    jumps = np.flatnonzero(usable & (np.arange(len(cell.jumps)) < cell.reverse)).tolist()
    ends = [np.array([cell.source[jump], cell.target[jump]]) for jump in jumps]
    reach = [_reach(kinetics, basis) for basis in range(cell.sublattices)]
    if further:
        reach = [np.union1d(*both) for both in zip(reach, further, strict=True)]
    felt = [
        np.concatenate(
            [own, *(cell.translate(reach[cell.basis(end)], end) for end in own)]
            + ([kinetics.around[jump].sites] if kinetics.around else [])
        )
        for jump, own in zip(jumps, ends, strict=True)
    ]
    touching, feeling = (_bonds_by_site(kinetics, jumps, sites) for sites in (ends, felt))

    def near(lists: list[Ints], jump: int) -> Ints:
        found = []
        for end in (cell.source[jump], cell.target[jump]):
            kind, home = np.divmod(lists[cell.basis(end)], cell.sites)
            found.append(kind * cell.sites + cell.translate(home, end))
        return np.unique(np.concatenate(found))

    parts = []
    for jump in range(len(cell.jumps)):
        first = near(touching, jump)
        parts += [first, np.setdiff1d(near(feeling, jump), first, assume_unique=True)]
    starts = np.cumsum([0, *map(len, parts)])
    kind, home = np.divmod(np.concatenate(parts), cell.sites)
    offsets = [cell.offset[cell.translate(end[kind], home)] for end in (cell.source, cell.target)]
    bonds = np.column_stack([*offsets, kind, cell.reverse[kind]])
    first_bond = np.column_stack([starts[:-1:2], starts[1::2], starts[2::2]])
    return bonds.astype(np.uint32, order="C"), first_bond.astype(np.uint32, order="C")


def _reach(kinetics: Kinetics, basis: int) -> Ints:
    """List the sites on which the energy of a mobile particle depends."""
    terms = [kinetics.energies.terms(basis, x) for x in kinetics.composition.carriers.tolist()]
    return np.unique(np.concatenate([part.sites[part.species != ANY] for part in terms]))


def _bonds_by_site(kinetics: Kinetics, jumps: list[int], sites: list[Ints]) -> list[Ints]:
    """Turn the sites that matter to each bond into the bonds to which each basis site matters."""
    cell, every = kinetics.cell, np.concatenate(sites)
    codes = np.repeat(jumps, [len(part) for part in sites]) * cell.sites + cell.relative(0, every)
    return [np.unique(codes[cell.basis(every) == basis]) for basis in range(cell.sublattices)]


def build_lookup(kinetics: Kinetics) -> Lookup:
    """Draw the keys of the barrier function's cache. A replica adds its own callback."""
    cell, count, functions = kinetics.cell, kinetics.composition.vacant, kinetics.functions
    around = kinetics.around if functions else []
    usual = functions.usual if functions else set()
    rng = np.random.default_rng(0)

    def draw(*shape: int) -> Ints:
        return rng.integers(2**64, size=shape, dtype=np.uint64)

    groups = np.concatenate([np.zeros(0, np.int64), *(own.group for own in around)])
    keys, channel_keys = draw(2, len(groups), count + 1), draw(2, len(around), count)
    if around and GEOMETRY not in usual:
        # Sites of one group share their keys, so that the sum depends on counts alone.
        keys[0] = draw(3, count + 1)[groups]
        channel_keys[0] = channel_keys[0, _first_alike((j.kinds, j.length) for j in cell.jumps)]
    keys[0, ~np.isin(groups, list(usual))] = 0
    sites = np.concatenate([np.zeros(0, np.int64), *(own.sites for own in around)])
    return Lookup(
        first=np.cumsum([0, *(len(own.sites) for own in around)]).astype(np.uint32),
        offsets=cell.offset[sites],
        keys=keys,
        channel_keys=channel_keys.reshape(2, -1),
        cache=aligned_zeros((_CACHE_BUCKETS if functions else 1, 4, 2), np.uint64),
        callback=0,
        occupants=np.zeros(0, np.uint8),
        answer=np.zeros(2),
    )


def _first_alike(items: Iterable[Any]) -> list[int]:
    first: dict[Any, int] = {}
    return [first.setdefault(item, index) for index, item in enumerate(items)]
