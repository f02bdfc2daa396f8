"""The periodic network of one particle in a crystal."""

import contextlib
import math
import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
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
from markovgraph.models.crystals.cif import read_cif
from markovgraph.models.crystals.inputs import PerJump, PerPair
from markovgraph.models.crystals.jumps import Jump, as_arrays
from markovgraph.models.crystals.percolation import Connectivity, percolation_cutoffs
from markovgraph.models.crystals.rates import (
    activated_rates,
    barriers_over,
    warn_of_default_frequency,
)
from markovgraph.models.crystals.structures import Selection, crystal_arguments, structure_of_atoms
from markovgraph.models.crystals.weights import boltzmann_weights
from markovgraph.network.edges import read_only
from markovgraph.network.model import Model, Transition
from markovgraph.network.network import Network, bridged

if TYPE_CHECKING:
    import networkx as nx

    from markovgraph.sampling.walker import Walker


class Crystal(Model):
    """One particle that hops between the sites of a periodic cell, in any dimension.

    A state is the index of a site. With a `temperature`, or with rates that need none, the crystal
    is a system for `diffusion`, `estimate`, `simulate` and `draw`. If its jumps leave it in
    separate layers, channels or cages, each piece counts by its Boltzmann weight.

    Parameters
    ----------
    cell : array_like
        The periodic vectors as rows, or the side lengths of a box.
    sites : array_like or mapping
        Fractional coordinates: rows, or a mapping from each kind of site to its rows.
    cutoff : float or mapping
        Every periodic image of a site within this distance is a jump. A cutoff for each pair of
        kinds, ``{("o", "t"): 2.0}``, leaves out the other pairs.
    barrier, saddle_energy, rate : float, mapping or callable
        Give one of them. The rate is `attempt_frequency` · exp(−barrier / kT), and a saddle's
        barrier is its energy less that of the site left. Each is one number, a mapping by pair of
        kinds (from, to), or a function of the `Jump`. A pair stands for both directions unless its
        reverse has an entry too. A rate function also gets the temperature: ``rate(jump, T)``.
    site_energy : mapping or array_like, optional
        By kind or by site. It goes with `saddle_energy`.
    attempt_frequency : float, mapping or callable, default 1
        In the same forms as `barrier`.
    temperature : float, optional
        In kelvin. It is the one option that may be assigned later.
    boltzmann : float, optional
        Boltzmann's constant, by default in eV/K. Give 1 for reduced units.
    length_unit : str, optional
        That of the cell, "Å" or "nm". With rates per second, it lets `arrhenius` convert D.
    kinds : sequence, optional
        The kind of each row of `sites`.
    occupancies : sequence of mappings, optional
        For each site, the fraction of it that each element holds. One particle ignores them.
    periodic : bool or sequence of bool, default True
        Whether the cell repeats along each of its vectors.
    max_jumps : int, optional
        More jumps than this are refused.

    Examples
    --------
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
    occupancies: tuple[Mapping[str, float], ...]
    """For each site, the fraction of it that each element holds. Empty where none was given."""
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
        occupancies: Sequence[Mapping[str, float]] | None = None,
        periodic: bool | Sequence[bool] = True,
        max_jumps: int = 1_000_000,
    ) -> None:
        self.cell = read_only(inputs.checked_cell(cell))
        fractions, self.kinds = inputs.checked_sites(sites, kinds, len(self.cell))
        self.positions = read_only(fractions @ self.cell)
        self.occupancies = inputs.checked_occupancies(occupancies, len(fractions))
        self._periods = inputs.checked_periods(self.cell, periodic)
        self.jumps = inputs.jumps_within(
            cutoff, self.positions, self._periods, self.kinds, max_jumps
        )
        self._max_jumps = max_jumps
        self.temperature = temperature
        self._boltzmann = inputs.positive("boltzmann", boltzmann)
        self._length_unit = length_unit
        if length_unit is not None:
            metres(length_unit)

        inputs.check_one_way_to_rates(barrier, saddle_energy, site_energy, attempt_frequency, rate)
        self._rate_function = rate if callable(rate) else None
        self._default_frequency = attempt_frequency is None and rate is None
        energies = 0.0 if site_energy is None else site_energy
        self._site_energies = inputs.per_site("site_energy", energies, self.kinds)
        if saddle_energy is None:
            self._barriers = self._per_jump("barrier", 0.0 if barrier is None else barrier)
        else:
            saddles = self._per_jump("saddle_energy", saddle_energy, -math.inf)
            self._barriers = barriers_over(saddles, self._site_energies, self.jumps)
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
        select: Selection = None,
        kinds: Sequence[Hashable] | None = None,
        merge: float = 0.0,
        **options: Any,
    ) -> "Crystal":
        """Take the cell and the sites from ASE's atoms, in Å.

        Parameters
        ----------
        atoms : ase.Atoms
            With a periodic cell. The occupancies that ASE read from a CIF file are kept.
        cutoff, **options
            As in `Crystal`.
        select, merge
            As in `from_cif`.
        kinds : sequence, optional
            One for each atom. By default the kind of a site is its selected element.

        Returns
        -------
        Crystal
        """
        arguments = crystal_arguments(structure_of_atoms(atoms, kinds), select, merge)
        return cls(cutoff=cutoff, **arguments | options)

    @classmethod
    def from_cif(
        cls,
        path: str | os.PathLike[str],
        cutoff: PerPair,
        *,
        select: Selection = None,
        merge: float = 0.0,
        **options: Any,
    ) -> "Crystal":
        """Take the cell and the sites from a CIF file, in Å, expanded by its symmetry.

        Parameters
        ----------
        path : path-like
            The file. Its first structure is read.
        cutoff, **options
            As in `Crystal`. `kinds` has one entry for each site of the whole structure.
        select : str or iterable, optional
            Elements or labels, by default all. A site counts if it holds any of them, and its kind
            is the label of that occupant, such as "Li1".
        merge : float, optional
            Selected sites within this many Å become one, at their centre. Sites that differ only by
            rounding always do, and others within 0.5 Å bring a warning.

        Returns
        -------
        Crystal
        """
        structure = read_cif(path)
        if (kinds := options.pop("kinds", None)) is not None:
            structure = structure.labelled(kinds)
        return cls(cutoff=cutoff, **crystal_arguments(structure, select, merge) | options)

    @property
    def temperature(self) -> float | None:
        """The temperature at which the crystal is a system. Assign it to change the rates."""
        return self._temperature

    @temperature.setter
    def temperature(self, value: float | None) -> None:
        self._temperature = None if value is None else inputs.positive("The temperature", value)
        for cached in ("_network", "_equilibrium", "_connectivity"):
            vars(self).pop(cached, None)

    def __setattr__(self, name: str, value: Any) -> None:
        # A subclass may keep its own copy of an argument that the crystal does not store.
        built = type(self) is Crystal and "_frequencies" in vars(self)
        if name in inputs.FIXED and (built or name in vars(self)):
            raise MarkovGraphError(
                f"A crystal's {name} cannot be changed, since its jumps and rates follow from it. "
                "Build a new Crystal. Only its temperature may be assigned."
            )
        super().__setattr__(name, value)

    @property
    def dimensionality(self) -> int:
        """In how many dimensions the jumps percolate: 0 for cages, 1 for channels, 2 for layers.

        It is that of the piece that extends furthest. A jump whose rate is given as 0 is closed.
        """
        return len(self._connectivity.thresholds)

    def percolation_cutoffs(self) -> dict[int, float]:
        """Return the least cutoff at which the sites percolate in 1, 2, 3, … dimensions.

        Returns
        -------
        dict
            For each dimensionality, one cutoff for all pairs of kinds, in the cell's unit.

        Examples
        --------
        >>> layers = Crystal([2, 2, 5], [0, 0, 0], cutoff=2, rate=1)
        >>> layers.dimensionality, layers.percolation_cutoffs()
        (2, {1: 2.0, 2: 2.0, 3: 5.0})
        """
        longest = max(jump.length for jump in self.jumps)
        return percolation_cutoffs(self.positions, self._periods, longest, self._max_jumps)

    def graph(self, temperature: float | None = None) -> "nx.MultiDiGraph":
        """Return the periodic network as a graph.

        Parameters
        ----------
        temperature : float, optional
            By default the crystal's own.

        Returns
        -------
        networkx.MultiDiGraph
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
        """Return the exact D against temperature, with its activation energy and prefactor.

        Parameters
        ----------
        temperatures : array_like
            One or more.
        direction : array_like, optional
            A Cartesian direction, in place of the mean over directions.
        unit : str, optional
            The unit to convert D to, such as "m^2/s" or "cm^2/s".

        Returns
        -------
        Arrhenius

        Examples
        --------
        >>> chain = Crystal(2, [0], 2, barrier=0.5, attempt_frequency=1e13, length_unit="Å")
        >>> print(chain.arrhenius([300, 600, 900], unit="m^2/s"))
        D = 4e-07 m²/s × exp(−0.5 eV / kT)
        """
        from markovgraph.exact.diffusion import diffusion

        factor, name = conversion(self._length_unit, unit)
        weights = direction_weights(direction, len(self.cell))
        self._connectivity.require_transport(weights, self.percolation_cutoffs)
        if unit is not None and self._default_frequency:
            warn_of_default_frequency(stacklevel=2)
        return fit_arrhenius(
            lambda temperature: factor * diffusion(self._network_at(temperature)).matrix,
            temperatures,
            weights,
            self._boltzmann,
            name,
        )

    @property
    def state_count(self) -> int:
        """The number of sites."""
        return len(self.kinds)

    @property
    def thermal_energy(self) -> float | None:
        """kT, in the unit of the barriers. It is None if the crystal has no temperature."""
        return None if self._temperature is None else self._boltzmann * self._temperature

    def network(self, temperature: float | None = None) -> Network:
        """Return the periodic network as arrays.

        Parameters
        ----------
        temperature : float, optional
            By default the crystal's own.

        Returns
        -------
        Network
        """
        return self._network if temperature is None else self._network_at(temperature)

    def transitions(self, state: int) -> list[Transition]:
        """List the jumps out of the site `state`, at the crystal's own temperature."""
        network, site = self._network, self._network.index(state)
        assert network.displacement is not None
        edges = slice(network.offsets[site], network.offsets[site + 1])
        targets, rates = network.target[edges].tolist(), network.rate[edges].tolist()
        return list(map(Transition, targets, rates, network.displacement[edges]))

    def equilibrium_state(self, rng: np.random.Generator) -> int:
        """Draw a site from the equilibrium law with `rng`, at the crystal's own temperature."""
        return int(rng.choice(len(self.kinds), p=self._equilibrium))

    def walker(self, method: str, trap_limit: int | None = None) -> "Walker":
        """Return the compiled walker of the crystal's network, for `estimate`."""
        from markovgraph.sampling.network.setup import graph_walker

        return graph_walker(
            bridged(self._network),
            method,
            tolerance=None,
            trap_limit=trap_limit,
            corrector=None,
            features=None,
        )

    def __repr__(self) -> str:
        sites, dims = self.positions.shape
        return f"<Crystal of {sites} sites and {len(self.jumps)} jumps in {dims}D>"

    @cached_property
    def _network(self) -> Network:
        return self._network_at(None)

    @cached_property
    def _equilibrium(self) -> Floats:
        from markovgraph.exact.equilibrium import stationary_distribution

        return np.array(list(stationary_distribution(self._network).values()))

    @cached_property
    def _connectivity(self) -> Connectivity:
        rates = self._frequencies
        if self._rate_function:
            # With no temperature, a function that needs one leaves every jump open.
            with contextlib.suppress(*([TypeError] if self._temperature is None else [])):
                rates = self._rates(self._temperature)
        return Connectivity(self.positions, self._periods).add(*as_arrays(self.jumps, rates > 0))

    def _network_at(self, temperature: float | None) -> Network:
        source, target, vector = as_arrays(self.jumps)
        temperature = self._temperature if temperature is None else temperature
        rates, sites = self._rates(temperature), range(len(self.kinds))
        network = Network.from_edges(source, target, rates, vector, states=sites)
        kT = math.inf if temperature is None else self._boltzmann * temperature
        weights = boltzmann_weights(network, self.kinds, -self._site_energies / kT)
        return replace(network, log_weight=weights, given_as="crystal")

    def _rates(self, temperature: float | None) -> Floats:
        if temperature is not None:
            temperature = inputs.positive("The temperature", temperature)
        if function := self._rate_function:
            return self._per_jump("rate", lambda jump: function(jump, temperature))
        if not (self._barriers.any() or np.ptp(self._site_energies)):
            return self._frequencies
        return activated_rates(self._frequencies, self._barriers, temperature, self._boltzmann)

    def _per_jump(self, option: str, given: PerJump, least: float = 0) -> Floats:
        return inputs.per_jump(option, given, self.jumps, self.kinds, least)
