"""The transport coefficients of a lattice gas, as its user sees them."""

import contextlib
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import constants

from markovgraph._support.summaries import Summary, Tabular
from markovgraph._support.types import Floats
from markovgraph.errors import ConvergenceWarning, MarkovGraphError, TooLargeError
from markovgraph.estimation.measurement import Measurement
from markovgraph.estimation.results import Estimate, Series
from markovgraph.models.crystals.arrhenius import conversion, direction_weights, metres
from markovgraph.models.crystals.rates import warn_of_default_frequency
from markovgraph.models.gas.composition import require_known
from markovgraph.models.gas.kinetics import Kinetics
from markovgraph.models.gas.quantities import (
    NEED_OPEN_CELL,
    NEED_TRACERS,
    TENSORS,
    Scales,
    quantities,
    title,
    value_text,
)
from markovgraph.models.gas.sources import COLLECTIVE, TRACER, UNCORRELATED, SampledRun, SolvedCell
from markovgraph.models.gas.thermodynamics import Factor

_SIEMENS_PER_METRE = {"S/m": 1.0, "S/cm": 100.0, "mS/cm": 0.1}


class Transport(Tabular):
    """The transport coefficients of a `LatticeGas`, from its method ``transport``.

    Each is a `Measurement`: a float with a standard ``error``. It is a mean over directions, unless
    a Cartesian `direction` is given, and `tensor` gives all components. Diffusion coefficients come
    in the lattice's unit of length squared times the rates' unit, unless a `unit` such as "cm^2/s"
    is given. A `species` may be left out where only one is mobile.

    Attributes
    ----------
    species : tuple of str
        The mobile species.
    estimate : Estimate or None
        The run behind the results, or None if they are exact. Beside each species "X" it has the
        tracer "X*", as in ``estimate.curve("X*")``.

    Examples
    --------
    >>> import markovgraph as mg
    >>> found = mg.models.LatticeGas("square", 3, {"A": 4}).transport(exact=True)
    >>> round(found.collective("A"), 6), round(found.haven_ratio(), 3)
    (0.625, 0.866)
    """

    def __init__(
        self,
        kinetics: Kinetics,
        scales: Scales,
        source: SampledRun | SolvedCell,
        factor: Callable[[int], Factor],
    ) -> None:
        composition = kinetics.composition
        self.species = tuple(composition.species[x] for x in composition.carriers)
        self.estimate: Estimate | None = getattr(source, "estimate", None)
        self._composition, self._cell, self._scales = composition, kinetics.cell, scales
        self._counts = composition.counts[composition.carriers]
        self._source, self._find_factor = source, factor
        self._factor: Factor | None = None

    @property
    def complete(self) -> bool:
        """False if Ctrl-C or the time limit ended the run."""
        return all(part.complete for part in (self.estimate, self._factor) if part is not None)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each `ConvergenceWarning` that has been raised."""
        own = self._source.warnings
        return (*own, self._factor.doubt) if self._factor and self._factor.doubt else own

    def onsager(
        self,
        first: str | None = None,
        second: str | None = None,
        *,
        direction: ArrayLike | None = None,
        unit: str | None = None,
    ) -> Measurement:
        """Return D_XY = lim ⟨R_X R_Y⟩ / 2t, where R_X is a species' summed displacement.

        It is for the whole cell. Divided by the volume and kT, it is Onsager's L_XY.

        Parameters
        ----------
        first, second : str, optional
            The species X and Y. `second` defaults to `first`.
        direction : array_like, optional
            A Cartesian direction, in place of the mean over directions.
        unit : str, optional
            Such as "cm^2/s".

        Returns
        -------
        Measurement
        """
        return self._along(self._onsager(first, second, unit=unit), direction)

    def collective(
        self,
        species: str | None = None,
        *,
        direction: ArrayLike | None = None,
        unit: str | None = None,
    ) -> Measurement:
        """Return the collective, or jump, diffusion coefficient: D_XX for each particle.

        Parameters
        ----------
        species, direction, unit
            As in `onsager`.

        Returns
        -------
        Measurement
        """
        return self._along(self._collective(species, unit=unit), direction)

    def tracer(
        self,
        species: str | None = None,
        *,
        direction: ArrayLike | None = None,
        unit: str | None = None,
    ) -> Measurement:
        """Return D*, the diffusion coefficient of one particle, as a mean over the species.

        Parameters
        ----------
        species, direction, unit
            As in `onsager`.

        Returns
        -------
        Measurement
        """
        return self._along(self._tracer(species, unit=unit), direction)

    def correlation_factor(
        self, species: str | None = None, *, direction: ArrayLike | None = None
    ) -> Measurement:
        """Return f: D* over what it would be if a particle's hops were independent.

        Parameters
        ----------
        species, direction
            As in `onsager`.

        Returns
        -------
        Measurement
        """
        own, axes = self._one(species), direction_weights(direction, self._cell.dims)
        top, bottom = self._blocks(TRACER, own), self._blocks(UNCORRELATED, own / self._counts)
        return self._source.ratio(np.kron(top, axes), np.kron(bottom, axes))

    def haven_ratio(self, *, direction: ArrayLike | None = None) -> Measurement:
        """Return Σ q_X² n_X D*_X / Σ q_X q_Y D_XY. With one mobile species it needs no charge.

        Parameters
        ----------
        direction : array_like, optional
            As in `onsager`.

        Returns
        -------
        Measurement
        """
        charges = self._charges("The Haven ratio") if len(self.species) > 1 else np.ones(1)
        axes = direction_weights(direction, self._cell.dims)
        top = self._blocks(TRACER, charges**2 * self._counts)
        bottom = self._blocks(COLLECTIVE, np.outer(charges, charges))
        return self._source.ratio(np.kron(top, axes), np.kron(bottom, axes))

    def conductivity(
        self, unit: str | None = "S/cm", *, direction: ArrayLike | None = None
    ) -> Measurement:
        """Return the ionic conductivity, Σ q_X q_Y D_XY / (V kT).

        Parameters
        ----------
        unit : str or None, default "S/cm"
            "S/cm", "mS/cm" or "S/m", or "S" for the sheet conductance of a gas in two dimensions.
            They need kelvin, eV, a unit of length, and rates per second. None gives the formula's
            value in the gas's own units.
        direction : array_like, optional
            A Cartesian direction, in place of the mean over directions.

        Returns
        -------
        Measurement
        """
        return self._along(self._conductivity(unit=unit), direction)

    def thermodynamic_factor(self, species: str | None = None) -> Measurement:
        """Return ⟨n⟩ / Var(n) of the same cell, open to its one mobile species.

        It is worked out when first asked for. Free particles are solved exactly, and so are up to
        18 sites after ``exact=True``. Otherwise it is sampled, with the run's precision and
        time limit.

        Parameters
        ----------
        species : str, optional

        Returns
        -------
        Measurement
        """
        if len(self.species) > 1:
            raise MarkovGraphError(
                f"The thermodynamic factor and the chemical D need one mobile species, and this "
                f"gas has {list(self.species)}. Use onsager for a mixture."
            )
        self._one(species)
        if self._factor is None:
            self._factor = self._find_factor(int(self._composition.carriers[0]))
            if self._factor.doubt:
                warnings.warn(self._factor.doubt, ConvergenceWarning, stacklevel=2)
        return self._factor.value

    def chemical(
        self,
        species: str | None = None,
        *,
        direction: ArrayLike | None = None,
        unit: str | None = None,
    ) -> Measurement:
        """Return the D of Fick's law: the collective one times the thermodynamic factor.

        Parameters
        ----------
        species, direction, unit
            As in `onsager`.

        Returns
        -------
        Measurement
        """
        factor = self.thermodynamic_factor(species)
        return _product(self.collective(species, direction=direction, unit=unit), factor)

    def tensor(self, quantity: str, *species: str, **unit: str | None) -> Series:
        """Return all Cartesian components of a quantity.

        Parameters
        ----------
        quantity : {"onsager", "collective", "tracer", "chemical", "conductivity"}
        *species, unit
            As for the method of that name. For two species the tensor is the symmetric part.

        Returns
        -------
        value, error : ndarray
            (dims, dims) each, as a named tuple.
        """
        if quantity not in TENSORS:
            raise MarkovGraphError(f"There is no tensor {quantity!r}. Give one of {TENSORS}.")
        chemical = quantity == "chemical"
        factor = self.thermodynamic_factor(*species) if chemical else Measurement(1, 0)
        blocks = getattr(self, "_collective" if chemical else f"_{quantity}")(*species, **unit)
        axes = np.eye(self._cell.dims)
        found = np.zeros((2, *axes.shape))
        for a, b in zip(*np.triu_indices(len(axes)), strict=True):
            pair = np.outer(axes[a], axes[b])
            entry = _product(self._source.value(np.kron(blocks, (pair + pair.T) / 2)), factor)
            found[:, a, b] = found[:, b, a] = entry.value, entry.error
        return Series(*found)

    @property
    def rows(self) -> tuple[dict[str, Any], ...]:
        """Every result that the gas allows, with its quantity, species, value, error and unit.

        Where the gas has units, D is in cm²/s and the conductivity in S/cm.
        """
        rows = []
        for quantity in quantities(self._composition, self._cell.dims, self._scales):
            name, species, unit = quantity
            if name in NEED_TRACERS and not self._source.tracers:
                continue
            if name in NEED_OPEN_CELL and self._factor is None and not self.complete:
                continue  # Whoever stopped the run does not want to wait for another.
            options = {"unit": unit or None} if name in TENSORS else {}
            # An exact tracer D may be too large to solve, where the collective one was not.
            with contextlib.suppress(TooLargeError):
                found = getattr(self, name)(*species, **options)
                row = {"quantity": name, "species": ",".join(species), "value": found.value}
                rows.append(row | {"error": found.error, "unit": unit})
        return tuple(rows)

    def _summary(self) -> Summary:
        body = [
            (title(quantity, species), value_text(value, error), unit)
            for quantity, species, value, error, unit in map(dict.values, self.rows)
        ]
        return Summary(("", "", ""), body, [f"Warning: {warning}" for warning in self.warnings])

    def __repr__(self) -> str:
        return f"<Transport\n{self}>"

    # Each of these returns a quantity's weights on the blocks of the matrix.

    def _onsager(
        self, first: str | None = None, second: str | None = None, *, unit: str | None = None
    ) -> Floats:
        left = self._one(first, or_immobile=True)
        right = left if second is None else self._one(second, or_immobile=True)
        pair = np.outer(left, right) * self._converted(unit)
        return self._blocks(COLLECTIVE, (pair + pair.T) / 2)

    def _collective(self, species: str | None = None, *, unit: str | None = None) -> Floats:
        own = self._one(species, or_immobile=True)
        return self._blocks(COLLECTIVE, own / self._counts * self._converted(unit))

    def _tracer(self, species: str | None = None, *, unit: str | None = None) -> Floats:
        return self._blocks(TRACER, self._one(species, or_immobile=True) * self._converted(unit))

    def _conductivity(self, *, unit: str | None = "S/cm") -> Floats:
        charges = self._charges("A conductivity")
        temperature, boltzmann, length_unit, *_ = self._scales
        known = {3: _SIEMENS_PER_METRE, 2: {"S": 1.0}}.get(self._cell.dims, {})
        if temperature is None or (unit is not None and not self._scales.physical):
            raise MarkovGraphError(
                f"A conductivity{f' in {unit}' if unit else ''} needs units. Give the gas a "
                "temperature in kelvin, and a Crystal with length_unit='Å', or for a named lattice "
                "spacing= and length_unit=. For reduced units ask for conductivity(unit=None)."
            )
        factor = 1 / (self._cell.volume * boltzmann * temperature)
        if unit is not None:
            if unit not in known:
                raise MarkovGraphError(
                    f"Cannot give a conductivity in {unit!r} for a gas in {self._cell.dims} "
                    f"dimensions. Give one of {[*known, None]}."
                )
            factor *= constants.e * metres(str(length_unit)) ** (2 - self._cell.dims) / known[unit]
            self._check_frequency()
        return self._blocks(COLLECTIVE, factor * np.outer(charges, charges))

    def _blocks(self, part: int, weights: Floats) -> Floats:
        """Spread the weights of one part's species, a matrix or its diagonal, over all blocks."""
        if part != COLLECTIVE and not self._source.tracers:
            raise MarkovGraphError(
                "The tracer D, the correlation factor and the Haven ratio need single particles to "
                "be followed. Run transport again with tracers=True."
            )
        return np.kron(np.diag(np.eye(3)[part]), weights if weights.ndim > 1 else np.diag(weights))

    def _along(self, blocks: Floats, direction: ArrayLike | None) -> Measurement:
        return self._source.value(np.kron(blocks, direction_weights(direction, self._cell.dims)))

    def _one(self, name: str | None, *, or_immobile: bool = False) -> Floats:
        """Pick a species among the mobile ones."""
        if name is None and len(self.species) > 1:
            raise MarkovGraphError(f"Name a species: one of {list(self.species)}.")
        name = self.species[0] if name is None else name
        require_known("The call", [name], self._composition.species)
        if name not in self.species and not or_immobile:
            raise MarkovGraphError(f"No {name!r} hops. Give one of {list(self.species)}.")
        return np.array([float(own == name) for own in self.species])

    def _converted(self, unit: str | None) -> float:
        if unit is not None and self._scales.length_unit:
            self._check_frequency()
        return conversion(self._scales.length_unit, unit)[0]

    def _check_frequency(self) -> None:
        if self._scales.default_frequency:
            self._scales = self._scales._replace(default_frequency=False)  # Once is enough.
            warn_of_default_frequency(stacklevel=5)

    def _charges(self, purpose: str) -> Floats:
        given = self._scales.charges
        if not set(self.species) <= set(given):
            example = {name: given.get(name, 1) for name in self.species}
            raise MarkovGraphError(
                f"{purpose} needs the charge of each mobile species, 0 for a neutral one. Build "
                f"the gas with charges such as {example}."
            )
        return np.array([given[name] for name in self.species])


def _product(first: Measurement, second: Measurement) -> Measurement:
    """Multiply independent measurements."""
    return Measurement(first * second, math.hypot(first.error * second, second.error * first))
