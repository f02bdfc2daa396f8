"""The lattice gas, as a model."""

import functools
import math
import string
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from markovgraph._support.frozen import Frozen
from markovgraph._support.types import Floats, Ints, State
from markovgraph.errors import MarkovGraphError
from markovgraph.models.crystals import inputs
from markovgraph.models.crystals.crystal import Crystal
from markovgraph.models.gas.assembly import Options, as_crystal, assemble
from markovgraph.models.gas.composition import by_species
from markovgraph.models.gas.enumeration import enumerate_gas
from markovgraph.models.gas.hops import GEOMETRY
from markovgraph.models.gas.quantities import Scales
from markovgraph.network.model import Model, Transition
from markovgraph.network.network import Network

if TYPE_CHECKING:
    from markovgraph.models.gas.kmc.walker import GasWalker
    from markovgraph.models.gas.transport import Transport

_VACANT = "."
_LETTERS = string.ascii_lowercase + string.ascii_uppercase + "".join(map(chr, range(256, 456)))


class Occupation(NamedTuple):
    """A gas's state, site by site."""

    positions: Floats
    """(sites, dims)."""
    cell: Floats
    """(dims, dims): the periodic vectors, as rows."""
    species: tuple[str, ...]
    occupancy: Ints
    """(sites,): the index in `species` of each site's particle, and -1 at a vacancy."""


class LatticeGas(Model, Frozen):
    """Many particles that hop into vacant sites, on any lattice or crystal.

    A hop that changes the energy by ΔE has the rate ν·exp(−max(B + ΔE/2, ΔE, 0) / kT), with a
    barrier B and an attempt frequency ν that are the same in both directions. The observable is the
    summed displacement of each species. `transport` gives every coefficient from one run.

    A state is a string with a character for each site: "." for a vacancy, and else the species'
    name if all names are single letters, or "a", "b", … in their order.

    Parameters
    ----------
    lattice : str or Crystal
        square, triangular, honeycomb, sc, bcc, fcc, hcp or diamond; or a `Crystal`, which brings
        its sites, jumps, energies, rates, temperature and units as the defaults.
    size : int or sequence of int
        The number of cells along each axis. Those of a named lattice are primitive.
    counts : mapping, optional
        The number of particles of each species in the whole cell. Other sites are vacant. An
        element of the crystal that is not named keeps its occupancy, rounded; 0 removes it.
    filling : mapping, optional
        For a species, the fraction of all sites that it holds, in place of a count.
    temperature : float, optional
        In kelvin. Rates that hold no energy need none.
    boltzmann : float, optional
        Boltzmann's constant, by default in eV/K. Give 1 for reduced units.
    barrier : float, mapping or callable, optional
        B: a number, a mapping by pair of kinds of site, or a function of a `Hop`; or a mapping from
        each species to one of those. It is 0 on a named lattice.
    attempt_frequency : float or mapping, optional
        ν, in the same forms, where a function takes a `Jump`. It is 1 on a named lattice.
    site_energies : mapping, optional
        By species and then by kind of site, as in ``{"Li": {"Li2": 0.1}}``. They add to the
        crystal's. The kinds of a named lattice are 0 and 1.
    pair_energies : mapping, optional
        By pair, as in ``"Li-Li"``, ``("Li", "Na")`` or ``"Li-vacancy"``. Each is a number for the
        nearest sites, a list by shell (see `shells`), or a mapping from distances to the energy of
        pairs up to that far apart. Negative energies attract.
    cluster_expansion : icet.ClusterExpansion or path-like, optional
        The energy per site, with "X" for a vacancy. It adds to the other energies.
    barrier_shifts : mapping, optional
        ``"X-Y"`` is added to X's barrier for each Y that neighbours either end of the hop, once.
    barrier_range : float, optional
        The distance within which sites neighbour an end, for shifts and for a barrier function. By
        default they are those one jump away.
    charges : mapping, optional
        By species, in units of the elementary charge.
    immobile : iterable of str, optional
        Species that never hop. Results are averaged over their random arrangements. By default they
        are the crystal's elements that have no count, filling, barrier or frequency of their own.
    sublattices : mapping, optional
        For a species, the kinds of site to which it is confined.
    spacing : float, optional
        The neighbour distance of a named lattice, by default 1.
    length_unit : str, optional
        The unit of `spacing`, "Å" or "nm".

    Examples
    --------
    >>> import markovgraph as mg
    >>> gas = mg.models.LatticeGas(
    ...     "square", 4, {"A": 5}, temperature=1, boltzmann=1, pair_energies={"A-A": 1.5}
    ... )
    >>> gas.state_count, gas.start
    (4368, 'AAAAA...........')
    """

    crystal: Crystal
    size: tuple[int, ...]
    """Cells along each axis."""
    species: tuple[str, ...]
    counts: dict[str, int]
    temperature: float | None
    boltzmann: float
    charges: dict[str, float]
    length_unit: str | None

    def __init__(
        self,
        lattice: str | Crystal = "square",
        size: int | Sequence[int] = 16,
        counts: Mapping[str, int] | None = None,
        *,
        filling: Mapping[str, float] | None = None,
        temperature: float | None = None,
        boltzmann: float | None = None,
        barrier: Any = None,
        attempt_frequency: Any = None,
        site_energies: Mapping[str, Any] | None = None,
        pair_energies: Mapping[Any, Any] | None = None,
        cluster_expansion: Any = None,
        barrier_shifts: Mapping[Any, float] | None = None,
        barrier_range: float | None = None,
        charges: Mapping[str, float] | None = None,
        immobile: Iterable[str] | None = None,
        sublattices: Mapping[str, Any] | None = None,
        spacing: float | None = None,
        length_unit: str | None = None,
    ) -> None:
        self.crystal = crystal = as_crystal(lattice, spacing, length_unit)
        self.lattice = lattice.lower() if isinstance(lattice, str) else lattice
        self.length_unit = crystal._length_unit
        self.temperature = (
            crystal.temperature
            if temperature is None
            else inputs.positive("temperature", temperature)
        )
        self.boltzmann = (
            crystal._boltzmann if boltzmann is None else inputs.positive("boltzmann", boltzmann)
        )
        options = Options(
            *(barrier, attempt_frequency, site_energies, pair_energies, cluster_expansion),
            *(barrier_shifts, barrier_range, immobile, sublattices, filling),
        )
        kinetics = assemble(
            crystal, size, counts, options, self.temperature, self.boltzmann, charges
        )
        self._kinetics, self.size = kinetics, kinetics.cell.size
        self.species = names = kinetics.composition.species
        self.counts = dict(zip(names, kinetics.composition.counts.tolist(), strict=False))
        given = by_species("charges", {} if charges is None else charges, names)
        self.charges = {x: inputs.number(f"The charge of {x!r}", q) for x, q in given.items()}
        self._options = options
        vars(self).update(options._asdict(), spacing=spacing)  # So that none can be assigned.
        initials = all(len(name) == 1 and name.isalnum() for name in names)
        self._symbols = ("".join(names) if initials else _LETTERS[: len(names)]) + _VACANT

    def transport(
        self, *, exact: bool = False, tracers: bool = True, **options: Any
    ) -> "Transport":
        """Find all the transport coefficients.

        Parameters
        ----------
        exact : bool, default False
            Solve over all configurations, with translated copies folded into one, in place of
            sampling. It takes `max_states`, `max_memory` and `method`, as `diffusion` does.
        tracers : bool, default True
            Whether to follow single particles. They need the longest trajectories, above all in
            layers and channels. Without them there is no tracer D, correlation factor or Haven
            ratio.
        **options
            Those of `estimate`, such as `precision`, `rng`, `time_limit`, `workers` and `executor`.
            The precision applies to the collective and the tracer D of each species.

        Returns
        -------
        Transport

        Examples
        --------
        >>> found = LatticeGas("sc", 4, {"A": 32}).transport(rng=1)
        >>> round(found.collective("A"), 2)  # (64 − 32) / (64 − 1)
        0.51
        """
        from markovgraph.models.gas.runs import sampled_transport, solved_transport

        scales = self._scales
        if exact:
            return solved_transport(self._kinetics, scales, tracers=tracers, **options)
        return sampled_transport(self, scales, tracers=tracers, **options)

    @property
    def sites(self) -> int:
        """The number of sites in the whole cell."""
        return self._kinetics.cell.sites

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the observable: (species, dims)."""
        return len(self.species), self._kinetics.cell.dims

    @property
    def state_count(self) -> int | float:
        """The number of configurations, or inf if it has many thousand digits."""
        choices = self._kinetics.composition.choices()
        return math.inf if math.inf in choices else math.prod(choices)

    @property
    def start(self) -> str:
        """The state in which the species take the first sites that are open to them."""
        return self._encode(self._kinetics.composition.arrangement(None))

    def shells(self, count: int) -> Floats:
        """Return the distances of the first `count` shells, to which `pair_energies` refer.

        Parameters
        ----------
        count : int

        Returns
        -------
        ndarray
            In the lattice's unit of length, shortest first.

        Examples
        --------
        >>> LatticeGas("fcc", 4, {"A": 1}).shells(3) ** 2
        array([1., 2., 3.])
        """
        return self._kinetics.cell.shells(count)

    def energy(self, state: State) -> float:
        """Return the energy of a state, up to a constant that depends on the counts alone.

        Parameters
        ----------
        state : str

        Returns
        -------
        float
        """
        kT = self.boltzmann * (self.temperature or 0.0)
        return kT * float(self._kinetics.energies.total(self._decode(state)[None])[0])

    def transitions(self, state: State) -> list[Transition]:
        """List the hops out of a state.

        Parameters
        ----------
        state : str

        Returns
        -------
        list of Transition
        """
        kinetics, table = self._kinetics, self._decode(state)[None]
        hops, text, found = kinetics.hops(table), str(state), []
        steps = kinetics.displacements()[hops.jump, hops.species]
        ends = np.sort([hops.source, hops.target], axis=0).T.tolist()
        for (i, j), rate, step in zip(
            ends, kinetics.rates(table, hops).tolist(), steps, strict=True
        ):
            if rate > 0:
                after = f"{text[:i]}{text[j]}{text[i + 1 : j]}{text[i]}{text[j + 1 :]}"
                found.append(Transition(after, rate, step))
        return found

    def equilibrium_state(self, rng: np.random.Generator) -> str:
        """Draw a state from the Boltzmann law, by swaps until the energy no longer falls."""
        return self._encode(self._walker.equilibrium(rng))

    def configuration(self, state: State) -> Occupation:
        """Lay out a state: the ``positions`` of the sites, and their ``occupancy``.

        Parameters
        ----------
        state : str

        Returns
        -------
        Occupation
            Its ``occupancy`` is an index into ``species``, and -1 at a vacancy.
        """
        cell, occupancy = self._kinetics.cell, self._decode(state).astype(np.int64)
        occupancy[occupancy == len(self.species)] = -1
        return Occupation(cell.positions, cell.cell, self.species, occupancy)

    def network(self) -> Network:
        """Enumerate every configuration into a `Network`."""
        return enumerate_gas(self._kinetics, functools.partial(_spelt, self._symbols))

    def walker(self, method: str = "auto", trap_limit: int | None = None) -> "GasWalker":
        """Return the compiled walker, for `estimate`. `method` is "kmc" or "auto"."""
        return self._walker.using(method)

    @property
    def _scales(self) -> Scales:
        unset = isinstance(self.lattice, str) or self.crystal._default_frequency
        unset = unset and self._options.attempt_frequency is None
        return Scales(self.temperature, self.boltzmann, self.length_unit, self.charges, unset)

    @functools.cached_property
    def _walker(self) -> "GasWalker":
        from markovgraph.models.gas.kmc.walker import GasWalker

        return GasWalker(self._kinetics, isotropic=self._is_isotropic())

    def _is_isotropic(self) -> bool:
        kinetics = self._kinetics
        symmetric = isinstance(self.lattice, str) and self.lattice != "hcp"
        directed = kinetics.functions is not None and GEOMETRY in kinetics.functions.usual
        alike = not np.ptp([kinetics.frequency, kinetics.barrier], axis=1).any()
        expanded = self._options.cluster_expansion is not None
        return symmetric and len(set(self.size)) == 1 and alike and not (directed or expanded)

    def _encode(self, occupancy: Ints) -> str:
        return _spelt(self._symbols, occupancy)

    def _decode(self, state: State) -> Ints:
        composition = self._kinetics.composition
        expected = dict(zip(self._symbols, composition.counts.tolist(), strict=True))
        fits = isinstance(state, str) and len(state) == self.sites
        if fits and all(str(state).count(symbol) == n for symbol, n in expected.items()):
            codes = str(state).translate({ord(s): code for code, s in enumerate(self._symbols)})
            occupancy = np.frombuffer(codes.encode("latin-1"), np.uint8)
            basis = self._kinetics.cell.basis(np.arange(self.sites))
            if composition.allowed[basis, occupancy].all():
                return occupancy
        raise MarkovGraphError(
            f"{state!r:.80} is not a state of this gas. Give a string with the characters "
            f"{expected}, one for each site, and each species on its own sublattices."
        )

    def __repr__(self) -> str:
        where = self.lattice if isinstance(self.lattice, str) else "crystal"
        hot = "" if self.temperature is None else f", at temperature {self.temperature:g}"
        size = "×".join(map(str, self.size))
        return f"<LatticeGas of {self.counts} on {self.sites:,} sites, {where} {size}{hot}>"


def _spelt(symbols: str, occupancy: Ints) -> str:
    return (
        occupancy.astype(np.uint8).tobytes().decode("latin-1").translate(dict(enumerate(symbols)))
    )
