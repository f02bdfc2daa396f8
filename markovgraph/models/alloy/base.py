"""What the alloys share: a lattice, a composition, and configurations as states."""

import math
import string
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from markovgraph._support.frozen import Frozen
from markovgraph._support.types import Floats, Ints, State
from markovgraph.errors import MarkovGraphError
from markovgraph.models.alloy.composition import checked_counts, checked_rates
from markovgraph.models.lattices import Lattice, build_lattice
from markovgraph.network.model import Model, Transition

VACANCY_SYMBOL = "."
_LETTERS = string.ascii_lowercase + string.ascii_uppercase + "".join(map(chr, range(256, 456)))


@dataclass(frozen=True, eq=False)
class Configuration:
    """An alloy's state, site by site."""

    positions: Floats
    """(sites, dims)."""
    cell: Floats
    """(dims, dims): the periodic vectors, as rows."""
    species: tuple[str, ...]
    occupancy: Ints
    """(sites,): the index in `species` of each site's atom, and -1 at the vacancy."""
    vacancy: int
    """The vacant site."""
    trap: Ints
    """The sites that the vacancy can reach by fast exchanges alone, its own first."""


class Alloy(Frozen, Model, ABC):
    """One vacancy among atoms of several species, on a periodic lattice.

    A state is a string with a character for each site, translated so that the vacancy is in the
    first primitive cell. In arrays, a site holds the index of its species, and the vacancy holds
    the number of species. An alloy cannot be changed once it is built.
    """

    lattice: Lattice
    species: tuple[str, ...]
    rates: dict[str, float]
    """The rate of each species, by name."""
    counts: dict[str, int]
    """The number of atoms of each species, by name, the filling one included."""

    keep_flickers: bool = True
    """Whether kinetic path sampling counts a return to the same saddle as a step."""

    def __init__(
        self,
        size: int | Sequence[int],
        rates: Mapping[str, float],
        counts: Mapping[str, int] | None,
        lattice: str,
    ) -> None:
        self.lattice = build_lattice(lattice, size)
        self.rates = checked_rates(rates)
        self.species = tuple(self.rates)
        self.counts = checked_counts(counts, self.species, self.lattice)
        if not (self.rate_array * self.count_array).any():
            raise MarkovGraphError(
                f"No atom can move: the rates are {self.rates} and the counts are {self.counts}. "
                "Give a positive rate to a species that is present."
            )
        initials = all(len(name) == 1 and name.isalnum() for name in self.species)
        symbols = "".join(self.species) if initials else _LETTERS[: len(self.species)]
        self._symbols = symbols + VACANCY_SYMBOL
        self._to_symbols = dict(enumerate(self._symbols))
        self._to_codes = {ord(symbol): code for code, symbol in self._to_symbols.items()}

    @abstractmethod
    def exchange_rates(self, occupancy: Ints, vacancy: int) -> Floats:
        """Return the rates (..., z) out of configurations (..., sites) with one vacant site."""

    @abstractmethod
    def log_weight(self, occupancy: Ints) -> Floats:
        """Return the log of the equilibrium weight of configurations (..., sites)."""

    @property
    def size(self) -> tuple[int, ...]:
        """Primitive cells along each axis."""
        return self.lattice.size

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the observable: (species, dims)."""
        return len(self.species), self.lattice.dims

    @property
    def concentrations(self) -> dict[str, float]:
        """Each species' share of the atoms, by name."""
        return {name: count / (self.lattice.sites - 1) for name, count in self.counts.items()}

    @property
    def rate_array(self) -> Floats:
        """The rates, in the order of `species`."""
        return np.array(list(self.rates.values()))

    @property
    def count_array(self) -> Ints:
        """The counts, in the order of `species`."""
        return np.array(list(self.counts.values()))

    @property
    def atoms(self) -> Ints:
        """The species of each atom, as sorted bytes."""
        return np.repeat(np.arange(len(self.species), dtype=np.uint8), self.count_array)

    @property
    def displacements(self) -> Floats:
        """(basis, z, mover's species, k): the observable of each exchange."""
        steps = np.einsum("xy,bsa->bsxya", np.eye(len(self.species)), -self.lattice.jumps)
        return steps.reshape(*steps.shape[:3], -1) + 0.0

    @property
    def fastest(self) -> int:
        """The index of the fastest species present; of equals, the scarcest. Others are slow."""
        rates, counts = list(self.rates.values()), list(self.counts.values())
        return max(range(len(rates)), key=lambda x: (counts[x] > 0, rates[x], -counts[x], x))

    @property
    def state_count(self) -> int:
        """The number of configurations, counting translated copies once."""
        total, free = self.lattice.sublattices, self.lattice.sites - 1
        for count in self.counts.values():
            total *= math.comb(free, count)
            free -= count
        return total

    @property
    def start(self) -> str:
        """The state with the vacancy first and the atoms in order of species."""
        return self.encode(np.insert(self.atoms, 0, len(self.species)))

    @staticmethod
    def is_slow(source: State, target: State, data: Mapping[str, Any]) -> bool:
        """Pick the slow edges of `build_network`'s graph: a predicate for `insert_saddles`.

        Parameters
        ----------
        source, target : str
        data : mapping
            The edge's attributes.

        Returns
        -------
        bool
        """
        return bool(data.get("slow"))

    def transitions(self, state: State) -> list[Transition]:
        """List the vacancy's exchanges. All but those with the fastest species are slow.

        Parameters
        ----------
        state : str

        Returns
        -------
        list of Transition
        """
        occupancy, vacancy = self.decode(state)
        displacements, fastest = self.displacements[vacancy], self.fastest
        found = []
        for slot, rate in enumerate(self.exchange_rates(occupancy, vacancy).tolist()):
            if rate > 0:
                mover = int(occupancy[self.lattice.neighbours[vacancy, slot]])
                target = self.encode(self.exchanged(occupancy, vacancy, slot))
                step = displacements[slot, mover].reshape(self.shape)
                found.append(Transition(target, rate, step, mover != fastest))
        return found

    def shuffled(self, rng: np.random.Generator) -> Ints:
        """Draw an array of occupants uniformly, with the vacancy in the first cell."""
        vacancy = rng.integers(self.lattice.sublattices)
        return np.insert(rng.permutation(self.atoms), vacancy, len(self.species))

    def exchanged(self, occupancy: Ints, vacancy: int, slot: int) -> Ints:
        """Move the vacancy along a slot, and translate it back to the first cell."""
        reached = self.lattice.neighbours[vacancy, slot]
        origins = np.arange(self.lattice.sites)
        origins[[vacancy, reached]] = reached, vacancy
        return occupancy.take(origins[self.lattice.seen_from(reached)], axis=-1)

    def encode(self, occupancy: Ints) -> str:
        """Turn an array of occupants, with the vacancy in the first cell, into a state.

        Parameters
        ----------
        occupancy : ndarray
            As `decode` gives it.

        Returns
        -------
        str
        """
        return occupancy.astype(np.uint8).tobytes().decode("latin-1").translate(self._to_symbols)

    def decode(self, state: State) -> tuple[Ints, int]:
        """Turn a state into its array of occupants and its vacant site.

        Parameters
        ----------
        state : str

        Returns
        -------
        occupancy : ndarray
            Each site's index in `species`. The vacancy has the number of species.
        vacancy : int
        """
        expected = [*self.counts.values(), 1]
        if not (
            isinstance(state, str)
            and len(state) == self.lattice.sites
            and [state.count(symbol) for symbol in self._symbols] == expected
            and VACANCY_SYMBOL in state[: self.lattice.sublattices]
        ):
            raise MarkovGraphError(
                f"{state!r:.80} is not a state of this alloy. Give a string with the characters "
                f"{dict(zip(self._symbols, expected, strict=True))}, and the vacancy in the "
                "first primitive cell."
            )
        codes = state.translate(self._to_codes).encode("latin-1")
        return np.frombuffer(codes, np.uint8).copy(), state.index(VACANCY_SYMBOL)

    def configuration(self, state: State) -> Configuration:
        """Lay out a state for drawing, with its vacancy in the middle of the cell.

        Parameters
        ----------
        state : str
            A state of this alloy, such as `start` or one from ``equilibrium_state``.

        Returns
        -------
        Configuration
            The sites' positions and occupants, and the vacancy's trap.

        Examples
        --------
        >>> from markovgraph.models import RandomAlloy
        >>> alloy = RandomAlloy(size=3, counts={"B": 2})
        >>> layout = alloy.configuration(".BAABAAAA")
        >>> layout.positions[layout.trap]
        array([[1., 1.], [1., 2.], [2., 2.]])
        """
        codes, vacancy = self.decode(state)
        lattice = self.lattice
        moved = lattice.seen_from(int(lattice.site(np.array(lattice.size) // 2, 0)))
        occupancy = np.empty(lattice.sites, np.int64)
        occupancy[moved] = codes
        vacancy = int(moved[vacancy])
        occupancy[vacancy] = -1

        trap, unvisited = [vacancy], occupancy == self.fastest
        for site in trap:
            for neighbour in lattice.neighbours[site].tolist():
                if unvisited[neighbour]:
                    unvisited[neighbour] = False
                    trap.append(neighbour)
        return Configuration(
            lattice.positions, lattice.cell, self.species, occupancy, vacancy, np.array(trap)
        )

    def _arguments(self) -> dict[str, Any]:
        size = self.size[0] if len(set(self.size)) == 1 else self.size
        name = self.lattice.name
        return {"size": size, "rates": self.rates, "counts": self.counts, "lattice": name}

    def __repr__(self) -> str:
        arguments = ", ".join(f"{key}={value!r}" for key, value in self._arguments().items())
        return f"{type(self).__name__}({arguments})"
