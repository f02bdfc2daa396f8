"""The periodic network of one particle in a crystal."""

import math
import os
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from markovgraph._support.types import Floats
from markovgraph.errors import MarkovGraphError
from markovgraph.models.crystals import inputs
from markovgraph.models.crystals.arrhenius import (
    BOLTZMANN,
    Arrhenius,
    conversion,
    direction_weights,
    fit_arrhenius,
    metres,
)
from markovgraph.models.crystals.inputs import PerJump, PerPair
from markovgraph.models.crystals.jumps import ROUND_OFF, Jump, pairs_within, shortest_jump
from markovgraph.models.crystals.structures import read_cif, sites_of_atoms
from markovgraph.network.edges import read_only
from markovgraph.network.model import Model, Transition
from markovgraph.network.network import Network

if TYPE_CHECKING:
    import networkx as nx

    from markovgraph.sampling.walker import Walker


class Crystal(Model):
    """One particle that hops between the sites of a periodic cell, in any dimension.

    `cell` has the periodic vectors as rows, or is the side lengths of a box. `sites` holds
    fractional coordinates, as rows or as a mapping from each kind of site to its rows; `kinds` can
    name plain rows instead. A state is the index of a site. Every periodic image of a site within
    `cutoff` is a jump. A cutoff for each pair of kinds, ``{("o", "t"): 2.0}``, leaves out the rest.

    Give the rates in one of three ways:

    - `barrier`: k = `attempt_frequency` · exp(−barrier / kT).
    - `saddle_energy` and `site_energy`: the barrier is the saddle's energy less that of the site
      left. `site_energy` is a mapping by kind, or a list by site.
    - `rate`: the rate itself.

    `barrier`, `saddle_energy`, `attempt_frequency` and `rate` are each one number, a mapping by
    pair of kinds (from, to), or a function of the `Jump`. A pair stands for both directions unless
    its reverse has an entry too. A rate function also gets the temperature: ``rate(jump, T)``.

    Energies are in eV and temperatures in kelvin, unless `boltzmann` gives Boltzmann's constant in
    other units, such as 1. D comes in the cell's unit of length squared times the rates' unit;
    naming the first as `length_unit` ("Å" or "nm"), with rates per second, lets `arrhenius` convert
    it. With a `temperature`, or with rates that need none, the crystal is a system for `diffusion`,
    `estimate`, `simulate` and `draw`. `periodic` says for each cell vector whether the cell repeats
    along it. More than `max_jumps` jumps are refused.

    >>> import markovgraph as mg
    >>> chain = mg.models.Crystal(2.0, [0], cutoff=2.0, rate=1e12)  # Å and 1/s
    >>> print(f"{mg.diffusion(chain).coefficient():.3g} Å²/s")
    4e+12 Å²/s
    """

    start = 0
    cell: Floats
    """(dims, dims): the cell's vectors, as rows."""
    positions: Floats
    """(sites, dims): Cartesian."""
    kinds: tuple[Hashable, ...]
    """The kind of each site: its index, if none was given."""
    jumps: tuple[Jump, ...]
    """Every jump out of the sites of one cell, in both directions."""

    def __init__(
        self,
        cell: ArrayLike,
        sites: ArrayLike | Mapping[Any, ArrayLike],
        cutoff: PerPair,
        *,
        barrier: PerJump | None = None,
        saddle_energy: PerJump | None = None,
        site_energy: ArrayLike | Mapping[Any, float] | None = None,
        attempt_frequency: PerJump | None = None,
        rate: PerPair | Callable[[Jump, Any], float] | None = None,
        temperature: float | None = None,
        boltzmann: float = BOLTZMANN,
        length_unit: str | None = None,
        kinds: Sequence[Hashable] | None = None,
        periodic: bool | Sequence[bool] = True,
        max_jumps: int = 1_000_000,
    ) -> None:
        self.cell = read_only(inputs.checked_cell(cell))
        fractions, self.kinds = inputs.checked_sites(sites, kinds, len(self.cell))
        self.positions = read_only(fractions @ self.cell)
        if np.shape(periodic) not in ((), (len(self.cell),)) or not np.any(periodic):
            raise MarkovGraphError(
                f"periodic is {periodic!r}. Give True, or a flag for each cell vector, "
                "of which one at least is True."
            )
        self._periods = self.cell[np.full(len(self.cell), periodic, dtype=bool)]
        self.jumps = self._find_jumps(cutoff, max_jumps)
        self._temperature = temperature
        self._boltzmann = inputs.positive("boltzmann", boltzmann)
        self._length_unit = length_unit
        if temperature is not None:
            inputs.positive("The temperature", temperature)
        if length_unit is not None:
            metres(length_unit)

        _check_one_way_to_rates(barrier, saddle_energy, site_energy, attempt_frequency, rate)
        self._rate_function = rate if callable(rate) else None
        self._barriers = self._find_barriers(barrier, saddle_energy, site_energy)
        if rate is not None and not callable(rate):
            self._frequencies = self._per_jump("rate", rate)
        else:
            given = 1.0 if attempt_frequency is None else attempt_frequency
            self._frequencies = self._per_jump("attempt_frequency", given)

    @classmethod
    def from_atoms(
        cls,
        atoms: Any,
        cutoff: PerPair,
        *,
        select: str | Iterable[Hashable] | None = None,
        kinds: Sequence[Hashable] | None = None,
        **options: Any,
    ) -> "Crystal":
        """Take the cell and the sites from ASE's `atoms`, in Å.

        The kind of a site is its element, unless `kinds` has one for each atom. `select` names the
        elements or kinds that are sites, by default all. `cutoff` and `options` are as in
        `Crystal`.
        """
        return cls(cutoff=cutoff, **{**sites_of_atoms(atoms, select, kinds), **options})

    @classmethod
    def from_cif(
        cls,
        path: str | os.PathLike[str],
        cutoff: PerPair,
        *,
        select: str | Iterable[Hashable] | None = None,
        **options: Any,
    ) -> "Crystal":
        """Take the cell and the sites from the CIF file `path`, in Å. This needs the ``ase`` extra.

        The file's symmetry is applied. The kind of a site is its label there, such as "Li1".
        `select` names the elements or labels that are sites, by default all. `cutoff` and `options`
        are as in `Crystal`.
        """
        atoms, labels = read_cif(path)
        return cls.from_atoms(atoms, cutoff, select=select, **{"kinds": labels, **options})

    def graph(self, temperature: float | None = None) -> "nx.MultiDiGraph":
        """Return the periodic network at a `temperature`, by default the crystal's own.

        Its nodes have ``pos`` and ``kind``, and the graph has ``cell``.
        """
        graph = self._network_at(temperature).to_graph()
        graph.graph["cell"] = self._periods.copy()
        for site, kind in enumerate(self.kinds):
            graph.nodes[site].update(pos=self.positions[site].copy(), kind=kind)
        return graph

    def arrhenius(
        self,
        temperatures: ArrayLike,
        *,
        direction: ArrayLike | None = None,
        unit: str | None = None,
    ) -> Arrhenius:
        """Return the exact D at the `temperatures`, with its activation energy and prefactor.

        They are those of the mean over directions, or of a Cartesian `direction`. `unit` converts
        D, to "m^2/s" or "cm^2/s" for example.

        >>> chain = Crystal(2, [0], 2, barrier=0.5, attempt_frequency=1e13, length_unit="Å")
        >>> print(chain.arrhenius([300, 600, 900], unit="m^2/s"))
        D = 4e-07 m²/s × exp(−0.5 eV / kT)
        """
        from markovgraph.exact.diffusion import diffusion

        factor, name = conversion(self._length_unit, unit)
        return fit_arrhenius(
            lambda temperature: factor * diffusion(self._network_at(temperature)).matrix,
            temperatures,
            direction_weights(direction, len(self.cell)),
            self._boltzmann,
            name,
        )

    @property
    def state_count(self) -> int:
        """The number of sites."""
        return len(self.kinds)

    def network(self) -> Network:
        """Return the network at the crystal's own temperature."""
        return self._network

    def transitions(self, state: int) -> list[Transition]:
        """List the jumps out of the site `state`, at the crystal's own temperature."""
        network, site = self._network, self._network.index(state)
        assert network.displacement is not None
        return [
            Transition(
                int(network.target[edge]), float(network.rate[edge]), network.displacement[edge]
            )
            for edge in range(network.offsets[site], network.offsets[site + 1])
        ]

    def equilibrium_state(self, rng: np.random.Generator) -> int:
        """Draw a site from the equilibrium law with `rng`, at the crystal's own temperature."""
        return int(rng.choice(len(self.kinds), p=self._equilibrium))

    def walker(self, method: str, trap_limit: int | None = None) -> "Walker":
        """Return the compiled walker of the crystal's network, for `estimate`."""
        from markovgraph.sampling.network.setup import graph_walker

        return graph_walker(
            self._network,
            method,
            tolerance=None,
            trap_limit=trap_limit,
            corrector=None,
            features=None,
        )[0]

    def __repr__(self) -> str:
        return (
            f"<Crystal of {len(self.kinds)} sites and {len(self.jumps)} jumps in {len(self.cell)}D>"
        )

    @cached_property
    def _network(self) -> Network:
        return self._network_at(None)

    @cached_property
    def _equilibrium(self) -> Floats:
        from markovgraph.exact.equilibrium import stationary_distribution

        return np.array(list(stationary_distribution(self._network).values()))

    def _network_at(self, temperature: float | None) -> Network:
        source, target, _, _, vector, _ = zip(*self.jumps, strict=True)
        rates = self._rates(self._temperature if temperature is None else temperature)
        return Network.from_edges(source, target, rates, vector, states=range(len(self.kinds)))

    def _rates(self, temperature: float | None) -> Floats:
        if temperature is not None:
            temperature = inputs.positive("The temperature", temperature)
        if function := self._rate_function:
            return self._per_jump("rate", lambda jump: function(jump, temperature))
        if not self._barriers.any():
            return self._frequencies
        if temperature is None:
            raise MarkovGraphError(
                "These rates need a temperature. Build the crystal with temperature=, "
                "or use crystal.graph(temperature)."
            )
        exponents = self._barriers / (self._boltzmann * temperature)
        if exponents.max() > 690:
            raise MarkovGraphError(
                f"At the temperature {temperature:g}, the barrier {self._barriers.max():g} is "
                f"{exponents.max():.0f} kT, and its rate is below the range of a double. Energies "
                "are in eV and temperatures in kelvin; for reduced units, give boltzmann=1."
            )
        return self._frequencies * np.exp(-exponents)

    def _per_jump(self, option: str, given: PerJump, least: float = 0) -> Floats:
        return inputs.per_jump(option, given, self.jumps, self.kinds, least)

    def _find_barriers(self, barrier: PerJump | None, saddle: PerJump | None, site: Any) -> Floats:
        if saddle is None:
            return self._per_jump("barrier", 0.0 if barrier is None else barrier)
        sites = inputs.per_site("site_energy", 0.0 if site is None else site, self.kinds)
        saddles = self._per_jump("saddle_energy", saddle, -math.inf)
        barriers = saddles - sites[[jump.source for jump in self.jumps]]
        lowest = barriers.argmin()
        if barriers[lowest] < 0:
            raise MarkovGraphError(
                f"The saddle of {inputs.described(self.jumps[lowest])} has the energy "
                f"{saddles[lowest]:g}, below its site's {sites[self.jumps[lowest].source]:g}. "
                "Measure saddle_energy and site_energy from the same zero."
            )
        return barriers

    def _find_jumps(self, cutoff: PerPair, max_jumps: int) -> tuple[Jump, ...]:
        table = cutoff if isinstance(cutoff, Mapping) and cutoff else {}
        inputs.check_pairs("cutoff", table, self.kinds)
        longest = max(inputs.positive("The cutoff", value) for value in table.values() or [cutoff])
        jumps = []
        sources, targets, vectors = pairs_within(self.positions, self._periods, longest, max_jumps)
        for source, target, vector in zip(sources.tolist(), targets.tolist(), vectors, strict=True):
            kinds, length = (self.kinds[source], self.kinds[target]), math.hypot(*vector)
            if length < 1e-6 * longest:
                raise MarkovGraphError(
                    f"Sites {source} and {target} are at the same place, or one period apart. "
                    "List each site of the cell once."
                )
            if not table or length <= (inputs.for_pair(table, kinds) or 0) * ROUND_OFF:
                jumps += [
                    Jump(source, target, kinds, self.positions[source], read_only(vector), length),
                    Jump(
                        target,
                        source,
                        kinds[::-1],
                        self.positions[target],
                        read_only(-vector),
                        length,
                    ),
                ]
        if not jumps:
            shortest = shortest_jump(self.positions, self._periods, longest, max_jumps)
            raise MarkovGraphError(
                f"No jump lies within the cutoff {cutoff}. The nearest two sites are "
                f"{shortest:.6g} apart; raise the cutoff."
            )
        return tuple(sorted(jumps, key=lambda jump: jump.source))


def _check_one_way_to_rates(
    barrier: Any, saddle: Any, site: Any, frequency: Any, rate: Any
) -> None:
    if sum(option is not None for option in (barrier, saddle, rate)) != 1:
        raise MarkovGraphError("Give exactly one of barrier=, saddle_energy= and rate=.")
    if site is not None and saddle is None:
        raise MarkovGraphError(
            "site_energy goes with saddle_energy. A barrier or a rate already counts the energy of "
            "the site that is left."
        )
    if frequency is not None and rate is not None:
        raise MarkovGraphError(
            "A rate includes its attempt frequency. Leave out attempt_frequency=."
        )
