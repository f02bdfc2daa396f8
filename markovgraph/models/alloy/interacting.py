"""An alloy with pair energies between nearest neighbours, the vacancy included."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.errors import MarkovGraphError
from markovgraph.models.alloy.base import Alloy
from markovgraph.models.alloy.composition import is_real
from markovgraph.network.network import Network

if TYPE_CHECKING:
    from markovgraph.models.gas.kmc.walker import GasWalker
    from markovgraph.sampling.walker import Walker

VACANCY = "vacancy"
_WIDEST_SPREAD = 200
"""The most kT between the lowest and the highest energy of z bonds, which keeps rates finite."""


class InteractingAlloy(Alloy):
    """One vacancy in an alloy with nearest-neighbour pair energies.

    An exchange with species X that changes the energy by ΔE has the rate ν_X·exp(−ΔE / 2kT), which
    obeys detailed balance. With no energies this is `RandomAlloy`, and the observable is the same.

    It is sampled as a `LatticeGas`, which also has further shells, local barriers and tracers.

    Parameters
    ----------
    size : int or sequence of int
        Primitive cells along each axis.
    rates : mapping, optional
        Each species' ν, by name: its rate where ΔE is zero. By default A and B have 1.
    counts : mapping, optional
        Numbers of atoms, by name. The species with no count fills the remaining sites. By default
        the second of two species takes 30% of the sites.
    lattice : str
        square, triangular, honeycomb, sc, bcc, fcc, hcp or diamond.
    energies : mapping, optional
        The energy of a bond, by pair: ``"A-B"`` or ``("A", "B")``, and ``"B-vacancy"``. Negative
        energies attract, and pairs that are left out have zero.
    kT : float
        The temperature, in the units of the energies.
    sweeps : int, optional
        Sweeps of Metropolis swaps that turn a random configuration into an equilibrium one. By
        default they are chosen from how long the energy takes to settle. `estimate` starts from
        this many, and makes more if its replicas disagree.

    Examples
    --------
    >>> alloy = InteractingAlloy(size=3, counts={"B": 1}, energies={"B-vacancy": -0.2}, kT=0.1)
    >>> sorted(round(move.rate, 4) for move in alloy.transitions(".BAAAAAAA"))
    [0.3679, 0.3679, 1.0, 1.0]
    """

    energies: dict[tuple[str, str], float]
    """The energies that were given, by pair."""

    def __init__(
        self,
        size: int | Sequence[int] = 16,
        rates: Mapping[str, float] | None = None,
        counts: Mapping[str, int] | None = None,
        lattice: str = "square",
        *,
        energies: Mapping[Any, float] | None = None,
        kT: float = 1.0,
        sweeps: int | None = None,
    ) -> None:
        super().__init__(size, {"A": 1, "B": 1} if rates is None else rates, counts, lattice)
        if VACANCY in self.species:
            raise MarkovGraphError(f"{VACANCY!r} stands for the vacancy. Rename that species.")
        if frozen := [name for name in self.species if self.counts[name] and not self.rates[name]]:
            raise MarkovGraphError(
                f"The rate of {frozen[0]!r} is 0, so the alloy could never reach the equilibrium "
                "that its energies set. Give a small positive rate."
            )
        if not is_real(kT) or kT <= 0:
            raise MarkovGraphError(f"kT is {kT!r}. Give a positive number.")
        if sweeps is not None and not (is_real(sweeps) and sweeps == int(sweeps) > 0):
            raise MarkovGraphError(f"sweeps is {sweeps!r}. Give a whole number from 1, or None.")
        self.kT, self.sweeps = float(kT), None if sweeps is None else int(sweeps)
        self.energies = _checked_energies({} if energies is None else energies, self.species)

        values = [0.0, *self.energies.values()]
        coldest = (max(values) - min(values)) * self.lattice.coordination / _WIDEST_SPREAD
        if self.kT < coldest:
            raise MarkovGraphError(
                f"kT is {kT!r}, and with these energies the rates would overflow below "
                f"{coldest:.3g}. Give kT in the units of the energies."
            )

    @property
    def bond_matrix(self) -> Floats:
        """(species + 1, species + 1): the bond energies over kT, with the vacancy last."""
        names = [*self.species, VACANCY]
        matrix = np.zeros((len(names), len(names)))
        for pair, energy in self.energies.items():
            first, second = map(names.index, pair)
            matrix[first, second] = matrix[second, first] = energy / self.kT
        return matrix

    def exchange_rates(self, occupancy: Ints, vacancy: int) -> Floats:
        neighbours, bonds = self.lattice.neighbours, self.bond_matrix
        shell = neighbours[vacancy]
        movers = occupancy[..., shell]
        # What a bond to each occupant costs the mover, over what it costs the vacancy.
        excess = bonds - bonds[-1]
        made = excess[movers[..., None], movers[..., None, :]] * (shell[:, None] != shell)
        beyond = neighbours[shell]
        broken = excess[movers[..., None], occupancy[..., beyond]] * (beyond != vacancy)
        return self.rate_array[movers] * np.exp((broken - made).sum(axis=-1) / 2)

    def log_weight(self, occupancy: Ints) -> Floats:
        bonds = self.bond_matrix[occupancy[..., None], occupancy[..., self.lattice.neighbours]]
        return -bonds.sum(axis=(-2, -1)) / 2

    def equilibrium_state(self, rng: np.random.Generator) -> str:
        """Draw a configuration from the Boltzmann law, by swaps from a random one."""
        occupancy = self._walker.equilibrium(rng)
        return self.encode(occupancy[self.lattice.seen_from(int(occupancy.argmax()))])

    def network(self) -> Network:
        """Enumerate every configuration into a `Network`.

        Frozen atoms split the configurations into pieces. These are joined in a row by bridges
        with no displacement and a negligible rate, which makes D their equilibrium average.
        """
        from markovgraph.models.alloy.enumeration import enumerate_alloy

        return enumerate_alloy(self)

    def walker(self, method: str, trap_limit: int | None = None) -> "Walker":
        """Return the compiled kMC walker. `method` is "kmc" or "auto"."""
        return self._walker.using(method)

    @functools.cached_property
    def _walker(self) -> "GasWalker":
        from markovgraph.models.alloy.symmetry import is_isotropic
        from markovgraph.models.gas.kmc.walker import GasWalker
        from markovgraph.models.gas.lattice_gas import LatticeGas

        # No change of energy reaches twice this barrier, and the frequencies make up for it.
        gas = LatticeGas(
            self.lattice.name,
            self.size,
            self.counts,
            temperature=self.kT,
            boltzmann=1,
            barrier=_WIDEST_SPREAD * self.kT,
            attempt_frequency={
                x: rate * math.exp(_WIDEST_SPREAD) for x, rate in self.rates.items()
            },
            pair_energies=self.energies,
        )
        return GasWalker(gas._kinetics, isotropic=is_isotropic(self.lattice), sweeps=self.sweeps)

    def _arguments(self) -> dict[str, Any]:
        own = {"energies": self.energies, "kT": self.kT}
        return super()._arguments() | own | ({"sweeps": self.sweeps} if self.sweeps else {})


def _checked_energies(
    energies: Mapping[Any, float], species: tuple[str, ...]
) -> dict[tuple[str, str], float]:
    """Key the energies by pairs of names, in the order of the species."""
    if not isinstance(energies, Mapping):
        raise MarkovGraphError(
            f"energies is {energies!r}. Give them by pair, such as {{'{species[-1]}-vacancy': -1}}."
        )
    names = [*species, VACANCY]
    pairs: dict[Any, tuple[str, str]] = {}
    for index, first in enumerate(species):
        for second in names[index:]:
            for key in ((first, second), (second, first)):
                pairs[key] = pairs["-".join(key)] = first, second

    checked: dict[tuple[str, str], float] = {}
    for key, energy in energies.items():
        if key not in pairs:
            raise MarkovGraphError(
                f"energies names {key!r}, which is not a bond. Join two of {names} by a hyphen, "
                f"as in '{species[-1]}-vacancy'. The one vacancy has no bond to another."
            )
        if not is_real(energy):
            raise MarkovGraphError(f"The energy of {key!r} is {energy!r}. Give a finite number.")
        if checked.setdefault(pairs[key], float(energy)) != energy:
            raise MarkovGraphError(
                f"The bond {key!r} has two energies, {checked[pairs[key]]!r} and {energy!r}. "
                "The order of a pair does not matter, so give it once."
            )
    return checked
