"""The surroundings of a hop, and barriers that are a Python function of them."""

import itertools
import math
import numbers
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.errors import MarkovGraphError, NotReversibleError
from markovgraph.models.crystals.jumps import Jump
from markovgraph.models.gas.supercell import Bonds, Supercell

START, END, BOTH, GEOMETRY = range(4)
"""The parts of a hop that a function can read: three groups of sites, and where things are."""
_GROUPS = ("near_start", "near_end", "near_both")
_NUMBERS = (float, numbers.Real)  # The first is the quick test.


class Surroundings(NamedTuple):
    """The other sites that neighbour either end of a jump, each once."""

    sites: Ints
    """Relative to the cell in which the jump ends."""
    group: Ints
    """`START`, `END` or `BOTH`."""
    position: Floats
    """Relative to the start."""
    spans: tuple[slice, ...]
    """The sites of each group, which lie together."""


def surroundings_of(cell: Supercell, bonds: Bonds) -> list[Surroundings]:
    """List them for each jump, given the `bonds` between neighbours."""
    cell.require_no_images(bonds, "has a barrier that depends on")
    found = []
    for source, target, vector in zip(cell.source, cell.target, cell.vector, strict=True):
        near: dict[int, tuple[int, Floats]] = {}
        for group, end, origin in ((START, source, 0.0), (END, target, vector)):
            own = bonds.home == cell.basis(end)
            sites = cell.translate(bonds.other[own], end).tolist()
            for site, position in zip(sites, origin + bonds.vector[own], strict=True):
                if near.setdefault(site, (group, position))[0] != group:
                    near[site] = BOTH, near[site][1]
        sites = [site for site in near if site not in (source, target)]
        sites.sort(key={site: group for site, (group, _) in near.items()}.__getitem__)
        groups = np.array([near[site][0] for site in sites], np.int64)
        positions = np.array([near[site][1] for site in sites]).reshape(-1, cell.dims)
        bounds = np.searchsorted(groups, range(len(_GROUPS) + 1)).tolist()
        spans = tuple(itertools.starmap(slice, itertools.pairwise(bounds)))
        found.append(Surroundings(np.array(sites, np.int64), groups, positions, spans))
    return found


class Hop:
    """A particle's hop into a vacancy, as a barrier function of a `LatticeGas` receives it.

    An *occupant* is the name of a species, or None for a vacancy. Occupants come sorted by species,
    with vacancies last. So a function that reads no position sees only how many there are of each,
    and is called just once for each such count.

    Attributes
    ----------
    species : str
        The species that hops.
    near_start, near_end, near_both : tuple
        The occupants of the other sites that neighbour only the start, only the end, or both.
    near_start_positions, near_end_positions, near_both_positions : ndarray
        (sites, dims): where those occupants are, in the same order, relative to the start.
    vector : ndarray
        From the start to the end.
    length : float
        The length of `vector`.
    kinds : tuple
        The kinds of the two sites, start first.

    Examples
    --------
    >>> def barrier(hop):
    ...     return 0.3 + 0.05 * hop.near_both.count("Li")
    """

    def __init__(
        self,
        jump: Jump,
        species: int,
        names: Sequence[Any],
        around: Surroundings,
        occupants: list[int],
    ) -> None:
        self.species: str = names[species]
        self.kinds: tuple[Hashable, Hashable] = jump.kinds
        self.length: float = jump.length
        self._vector, self._names = jump.vector, names
        self._around, self._occupants = around, occupants
        self._read: set[int] = set()

    near_start = property(lambda self: self._occupants_of(START))
    near_end = property(lambda self: self._occupants_of(END))
    near_both = property(lambda self: self._occupants_of(BOTH))
    near_start_positions = property(lambda self: self._positions_of(START))
    near_end_positions = property(lambda self: self._positions_of(END))
    near_both_positions = property(lambda self: self._positions_of(BOTH))

    @property
    def vector(self) -> Floats:
        """From the start to the end."""
        self._read.add(GEOMETRY)
        return self._vector

    def _occupants_of(self, group: int) -> tuple[str | None, ...]:
        self._read.add(group)
        held = self._occupants[self._around.spans[group]]
        return tuple(map(self._names.__getitem__, sorted(held)))

    def _positions_of(self, group: int) -> Floats:
        self._read.update((group, GEOMETRY))
        own = self._around.spans[group]
        return self._around.position[own][np.argsort(self._occupants[own], kind="stable")]

    def __repr__(self) -> str:
        groups = ", ".join(f"{name}={getattr(self, name)}" for name in _GROUPS)
        return f"Hop(species={self.species!r}, {groups}, vector={self.vector.round(4).tolist()})"


class BarrierFunctions:
    """The user's functions, by species, called on both directions of each hop."""

    def __init__(
        self,
        functions: dict[int, Callable[[Hop], float]],
        cell: Supercell,
        around: list[Surroundings],
        species: Sequence[str],
        kT: float,
    ) -> None:
        self.functions, self.kT = functions, kT
        self._jumps, self._reverse = cell.jumps, cell.reverse.tolist()
        self._around, self._names = around, (*species, None)
        self._backwards = []
        """For each jump, where the surroundings of its reverse lie among its own."""
        for own, reverse, source in zip(around, cell.reverse, cell.source, strict=True):
            place = {site: index for index, site in enumerate(own.sites.tolist())}
            sites = cell.translate(around[reverse].sites, source).tolist()
            self._backwards.append([place[site] for site in sites])
        self.most_sites = max(len(own.sites) for own in around)
        self.usual: set[int] = set()
        """The parts of a hop that the functions were seen to read in a trial."""
        self.tried: list[float] = []
        """The barriers that they gave in that trial."""

    def __call__(self, jump: int, species: int, occupants: list[int]) -> tuple[float, set[int]]:
        """Return a hop's barrier in units of kT, and the parts of it on which that depends."""
        forward = self._hop(jump, species, occupants)
        mirrored = [occupants[place] for place in self._backwards[jump]]
        backward = self._hop(self._reverse[jump], species, mirrored)
        there, back = self._value(species, forward), self._value(species, backward)
        if not math.isclose(there, back, rel_tol=1e-9, abs_tol=1e-9 * self.kT):
            raise NotReversibleError(
                f"The barrier is {there!r} for {forward}, but {back!r} for the reverse hop, "
                f"{backward}. Give one barrier for both directions, and put what differs between "
                "the two ends into the energies."
            )
        swapped = {START: END, END: START}
        return there / self.kT, forward._read | {swapped.get(part, part) for part in backward._read}

    def try_on(self, jump: int, species: int, occupants: list[int]) -> None:
        """Call a function, and note what it reads."""
        barrier, read = self(jump, species, occupants)
        self.usual |= read
        self.tried.append(barrier)

    def _hop(self, jump: int, species: int, occupants: list[int]) -> Hop:
        return Hop(self._jumps[jump], species, self._names, self._around[jump], occupants)

    def _value(self, species: int, hop: Hop) -> float:
        value = self.functions[species](hop)
        if not (isinstance(value, _NUMBERS) and float(value) > -math.inf):
            raise MarkovGraphError(
                f"The barrier function gave {value!r} for {hop}. Return a number, or math.inf "
                "for a hop that cannot happen."
            )
        return float(value)
