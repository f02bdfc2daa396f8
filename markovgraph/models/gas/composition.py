"""Which species a gas holds, how many of each, and on which sites."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from markovgraph._support.types import Bools, Floats, Ints
from markovgraph.errors import MarkovGraphError
from markovgraph.models.alloy.composition import MAX_SPECIES, is_real
from markovgraph.models.gas.supercell import Supercell

VACANCY = "vacancy"


class Group(NamedTuple):
    """Particles of one species that share the same sites."""

    species: int
    number: int
    allowed: Bools
    """(sublattices,): where they may be."""


@dataclass(frozen=True, eq=False)
class Composition:
    """The particles of a gas. A site holds the index of its species, or `vacant`."""

    species: tuple[str, ...]
    mobile: Bools
    groups: tuple[Group, ...]
    """In the order in which they are placed: the immobile first, and the most confined first."""
    cells: int

    @property
    def vacant(self) -> int:
        """The occupant of a vacant site."""
        return len(self.species)

    @property
    def counts(self) -> Ints:
        """(species + 1,): the number of each occupant, with the vacancies last."""
        counts = np.zeros(self.vacant + 1, np.int64)
        for group in self.groups:
            counts[group.species] += group.number
        counts[-1] = self.cells * len(self.groups[0].allowed) - counts.sum()
        return counts

    @property
    def allowed(self) -> Bools:
        """(sublattices, species + 1): whether a site may hold an occupant."""
        allowed = np.zeros((len(self.groups[0].allowed), self.vacant + 1), bool)
        for group in self.groups:
            allowed[:, group.species] |= group.allowed
        allowed[:, -1] = True
        return allowed

    @property
    def carriers(self) -> Ints:
        """The species that are present and mobile."""
        return np.flatnonzero(self.mobile & (self.counts[:-1] > 0))

    @property
    def disordered(self) -> bool:
        """Whether the immobile particles can be arranged in more than one way."""
        pairs = zip(self.groups, self.choices(), strict=True)
        return any(ways > 1 and not self.mobile[group.species] for group, ways in pairs)

    def room(self) -> list[int]:
        """Count the sites left for each group by those before it that lie within its own."""
        return [
            self.cells * int(group.allowed.sum())
            - sum(g.number for g in self.groups[:index] if (g.allowed <= group.allowed).all())
            for index, group in enumerate(self.groups)
        ]

    def choices(self) -> list[int | float]:
        """Count the ways to place each group. It is an upper bound if groups overlap in part."""
        return [
            math.comb(room, group.number)
            if min(group.number, room - group.number) < 1e4
            else math.inf
            for group, room in zip(self.groups, self.room(), strict=True)
        ]

    def arrangement(self, rng: np.random.Generator | None) -> Ints:
        """Place each group at random on the sites left to it, or with no `rng` on the first."""
        occupancy = np.full(self.cells * len(self.groups[0].allowed), self.vacant, np.uint8)
        for group in self.groups:
            free = np.flatnonzero(np.tile(group.allowed, self.cells) & (occupancy == self.vacant))
            if len(free) < group.number:
                raise MarkovGraphError(
                    f"The other species can leave as few as {len(free):,} sites for the "
                    f"{group.number:,} of {self.species[group.species]!r}. Lower the counts, or "
                    "confine the others to their own sites with sublattices=."
                )
            taken = free if rng is None else rng.permutation(free)
            occupancy[taken[: group.number]] = group.species
        return occupancy


def given_counts(counts: Any, filling: Any, sites: int) -> dict[str, Any]:
    """Join the options `counts` and `filling`."""
    for option, given, example in (("counts", counts, 100), ("filling", filling, 0.5)):
        if given is not None and not (isinstance(given, Mapping) and given):
            raise MarkovGraphError(
                f"{option} is {given!r}. Give it by species, such as {{'Li': {example}}}."
            )
    joined = dict(counts or {})
    for name, share in (filling or {}).items():
        if name in joined:
            raise MarkovGraphError(f"{name!r} has both a count and a filling. Give one of them.")
        if not (is_real(share) and 0 <= share <= 1):
            raise MarkovGraphError(
                f"The filling of {name!r} is {share!r}. Give a fraction of the sites, from 0 to 1."
            )
        joined[name] = round(share * sites)
    return joined


def species_names(
    counts: Mapping[str, Any], occupancies: Sequence[Mapping[str, float]]
) -> tuple[str, ...]:
    """Return the elements of the crystal's `occupancies`, and the names in `counts`."""
    names = dict.fromkeys(name for group in (*occupancies, counts) for name in group)
    if not names:
        raise MarkovGraphError(
            "There are no counts, and the lattice has no occupancies to take them from. Give the "
            "number of particles of each species, such as {'Li': 100}."
        )
    if len(names) > MAX_SPECIES:
        raise MarkovGraphError(f"There are {len(names)} species. Give up to {MAX_SPECIES}.")
    for name in names:
        plain = isinstance(name, str) and name and name == name.strip() and name != VACANCY
        if not plain or set(name) & set("+,"):
            raise MarkovGraphError(
                f"{name!r} cannot name a species. Give text other than {VACANCY!r}, with no '+' "
                "or ',', which combine species in the name of a coefficient."
            )
    return tuple(names)


def by_species(option: str, given: Any, species: Sequence[str]) -> dict[str, Any]:
    """Check that an option is a mapping whose keys are species."""
    if not isinstance(given, Mapping):
        raise MarkovGraphError(
            f"{option} is {given!r}. Give a mapping by species, such as {{{species[0]!r}: ...}}."
        )
    require_known(option, given, species)
    return dict(given)


def require_known(option: str, names: Iterable[Any], species: Sequence[str]) -> None:
    """Refuse a name that is not a species."""
    for name in names:
        if name not in species:
            raise MarkovGraphError(
                f"{option} names {name!r}, which is not a species of this gas. Give one of "
                f"{list(species)}, or add it to counts."
            )


def by_pair(option: str, given: Any, species: Sequence[str]) -> dict[tuple[int, int], Any]:
    """Key a mapping by "A-B" or ("A", "B") on pairs of occupants, with the vacancy last."""
    if not isinstance(given, Mapping):
        raise MarkovGraphError(
            f"{option} is {given!r}. Give it by pair, as in {{'{species[0]}-{species[-1]}': 0.1}}."
        )
    names = [*species, VACANCY]
    pairs: dict[Any, tuple[int, int]] = {}
    for x, first in enumerate(names):
        for y, second in enumerate(names):
            pairs[first, second] = pairs[f"{first}-{second}"] = x, y
    found: dict[tuple[int, int], Any] = {}
    for key, value in given.items():
        if key not in pairs:
            raise MarkovGraphError(
                f"{option} names {key!r}, which is not a pair of species. Join two of {names} by "
                f"a hyphen, as in '{species[0]}-{species[-1]}'."
            )
        if pairs[key] in found:
            raise MarkovGraphError(f"{option} names the pair {key!r} twice. Give it once.")
        found[pairs[key]] = value
    return found


def compose(
    cell: Supercell,
    species: tuple[str, ...],
    counts: Mapping[str, int],
    occupancies: Sequence[Mapping[str, float]],
    mobile: Bools,
    sublattices: Any,
) -> Composition:
    """Check the counts against the sites. For a species with none, round its `occupancies`."""
    cells = cell.sites // cell.sublattices
    confined = by_species("sublattices", {} if sublattices is None else sublattices, species)
    groups, rounded = [], _rounded(occupancies, species, cell)
    for x, name in enumerate(species):
        allowed = _sites_of_kinds(name, confined.get(name), cell.kinds)
        if name in counts:
            groups.append(Group(x, _whole(name, counts[name]), allowed))
            continue
        if mobile[x] or name in confined:
            groups.append(Group(x, sum(int(row[x]) for row in rounded.values()), allowed))
            continue
        # An immobile element keeps its share of each kind of site.
        sites = zip(cell.kinds, occupancies, strict=True)
        for kind in dict.fromkeys(kind for kind, site in sites if site.get(name)):
            groups.append(
                Group(x, int(rounded[kind][x]), _sites_of_kinds(name, [kind], cell.kinds))
            )
    groups.sort(key=lambda group: (mobile[group.species], group.allowed.sum()))
    composition = Composition(species, mobile, tuple(groups), cells)
    _check_room(composition, cell)
    return composition


def _rounded(
    occupancies: Sequence[Mapping[str, float]], species: Sequence[str], cell: Supercell
) -> dict[Hashable, Ints]:
    """Count each species on each kind of site. A kind that is full stays exactly full."""
    quotas = {kind: np.zeros(len(species)) for kind in cell.kinds}
    for kind, site in zip(cell.kinds, occupancies, strict=True):
        quotas[kind] += [cell.sites // cell.sublattices * site.get(name, 0.0) for name in species]
    sums = np.array([row.sum() for row in quotas.values()])
    totals = _apportioned(sums, round(sums.sum()))
    return {kind: _apportioned(quotas[kind], n) for kind, n in zip(quotas, totals, strict=True)}


def _apportioned(quotas: Floats, total: int) -> Ints:
    """Round `quotas` so that they sum to `total`, by the method of largest remainders."""
    counts = np.floor(quotas).astype(np.int64)
    counts[np.argsort(counts - quotas, kind="stable")[: total - counts.sum()]] += 1
    return counts


def _whole(name: str, count: Any) -> int:
    if not is_real(count) or count < 0 or count != int(count):
        raise MarkovGraphError(
            f"The count of {name!r} is {count!r}. Give a whole number of particles in the cell, "
            "or a fraction of the sites as filling."
        )
    return int(count)


def _sites_of_kinds(name: str, wanted: Any, kinds: Sequence[Hashable]) -> Bools:
    if wanted is None:
        return np.ones(len(kinds), bool)
    listed = isinstance(wanted, list | tuple | set | frozenset) and wanted not in list(kinds)
    wanted = list(wanted) if listed else [wanted]
    for kind in wanted:
        if kind not in kinds:
            raise MarkovGraphError(
                f"sublattices puts {name!r} on {kind!r}, which is not a kind of site. Give some of "
                f"{list(dict.fromkeys(kinds))}."
            )
    return np.array([kind in wanted for kind in kinds])


def _check_room(composition: Composition, cell: Supercell) -> None:
    counts = dict(zip(composition.species, composition.counts.tolist(), strict=False))
    vacancies = composition.counts[-1]
    if vacancies <= 0:
        problem = "leave no vacancy in" if vacancies == 0 else "are too many for"
        raise MarkovGraphError(
            f"The {cell.sites - vacancies:,} particles {counts} {problem} the {cell.sites:,} "
            "sites, and a particle needs a vacancy to hop into. Give lower counts, or a "
            "lower filling=. A crystal's own elements stay unless their count is 0."
        )
    stuck = True
    for group, room in zip(composition.groups, composition.room(), strict=True):
        if group.number > room:
            raise MarkovGraphError(
                f"There are {group.number:,} particles of {composition.species[group.species]!r}, "
                f"too many for the {max(room, 0):,} sites that are open to them. Lower the count, "
                "or allow more sublattices."
            )
        stuck &= not (composition.mobile[group.species] and 0 < group.number < room)
    if stuck:
        raise MarkovGraphError(
            f"No particle of {counts} can move: each is immobile, or has no vacancy on its "
            "sublattices. Give a mobile species fewer particles than sites, and at least one."
        )
