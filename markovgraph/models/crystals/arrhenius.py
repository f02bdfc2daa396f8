"""Diffusion against temperature, and its activation energy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import constants

from markovgraph._support.coefficients import unit_vector
from markovgraph._support.summaries import Columns, Row, Summary, Tabular
from markovgraph._support.types import Floats
from markovgraph.errors import MarkovGraphError
from markovgraph.models.crystals.inputs import positive

BOLTZMANN = constants.Boltzmann / constants.electron_volt
"""Boltzmann's constant in eV/K."""
_METRES = {"Å": 1e-10, "angstrom": 1e-10, "nm": 1e-9, "µm": 1e-6, "um": 1e-6, "cm": 1e-2, "m": 1.0}
_SQUARED = ["²/s", "^2/s", "2/s"]
# The relative step in 1/T of the central difference, which balances its bias against round-off.
_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class Arrhenius(Tabular):
    """D against temperature, and the law D = prefactor · exp(−activation_energy / kT) that fits it.

    Attributes
    ----------
    temperatures : ndarray
        As given.
    matrix : ndarray, shape (temperatures, dims, dims)
        The exact diffusion matrix at each.
    value : ndarray
        The coefficient at each: the mean over directions, or that along one direction.
    activation_energy : float
        From the least-squares line of ln D against 1/kT, or its tangent at a single temperature.
    prefactor : float
        D₀, from the same line.
    local_activation_energy : ndarray
        −d ln D / d(1/kT) at each temperature. It varies where jumps with different barriers
        compete, and one law is then only an approximation.
    unit : str
        The unit of D, or "" if the crystal names no unit of length.
    boltzmann : float
        The crystal's Boltzmann constant, which sets the units of energy and temperature.
    """

    temperatures: Floats
    matrix: Floats
    value: Floats
    activation_energy: float
    prefactor: float
    local_activation_energy: Floats
    unit: str
    boltzmann: float

    @property
    def rows(self) -> Sequence[Row]:
        """A dictionary for each temperature, with its value and local activation energy."""
        local = {"local_activation_energy": self.local_activation_energy}
        return Columns({"temperature": self.temperatures, "value": self.value, **local})

    def _summary(self) -> Summary:
        summary = Summary.of(self.rows, [str(self)])
        return summary._replace(header=["temperature", f"D {self.unit}", *summary.header[2:]])

    def __str__(self) -> str:
        prefactor = f"{self.prefactor:.5g} {self.unit}".strip()
        energy = f"{self.activation_energy:.5g}" + (" eV" if self.boltzmann == BOLTZMANN else "")
        return f"D = {prefactor} × exp(−{energy} / kT)"


def metres(length_unit: str) -> float:
    if length_unit not in _METRES:
        raise MarkovGraphError(f"Unknown length_unit {length_unit!r}. Give one of {list(_METRES)}.")
    return _METRES[length_unit]


def conversion(length_unit: str | None, unit: str | None) -> tuple[float, str]:
    """Return the factor that turns D into `unit`, and that unit's name."""
    if unit is None:
        return 1.0, f"{length_unit}²/s" if length_unit else ""
    lengths = {length + squared: length for length in _METRES for squared in _SQUARED}
    if unit not in lengths:
        raise MarkovGraphError(
            f"Unknown unit {unit!r}. Give 'm^2/s', 'cm^2/s', 'nm^2/s' or 'Å^2/s'."
        )
    if length_unit is None:
        raise MarkovGraphError(
            f"Cannot convert to {unit}: the crystal names no unit of length. "
            "Build it with length_unit='Å' or 'nm'."
        )
    return (metres(length_unit) / metres(lengths[unit])) ** 2, f"{lengths[unit]}²/s"


def direction_weights(direction: ArrayLike | None, dims: int) -> Floats:
    """Return the matrix W such that the coefficient is ``(W * D).sum()``."""
    if direction is None:
        return np.eye(dims) / dims
    vector = unit_vector(direction, dims)
    return np.outer(vector, vector)


def fit_arrhenius(
    matrix_at: Callable[[float], Floats],
    temperatures: ArrayLike,
    weights: Floats,
    boltzmann: float,
    unit: str,
) -> Arrhenius:
    """Compute D at each temperature, and fit the law to the coefficient that `weights` picks."""
    given = np.array([positive("A temperature", t) for t in np.ravel(temperatures).tolist()])
    if not len(given):
        raise MarkovGraphError("There are no temperatures. Give at least one.")
    matrices = np.array([[matrix_at(t / (1 + s)) for s in (0, _STEP, -_STEP)] for t in given])
    values = (matrices * weights).sum(axis=(2, 3))
    if (values <= 1e-13 * np.abs(matrices * weights).sum(axis=(2, 3))).any():
        raise MarkovGraphError(
            "D is zero, so it has no activation energy: no chain of jumps crosses the cell"
            " in this direction. Raise the cutoff."
        )
    beta, logs = 1 / (boltzmann * given), np.log(values[:, 0])
    local = np.log(values[:, 2] / values[:, 1]) / (2 * _STEP * beta)
    spread = beta - beta.mean()
    energy = -(spread @ (logs - logs.mean())) / (spread @ spread) if np.ptp(given) else local[0]
    arrays = given, matrices[:, 0], values[:, 0], local
    for array in arrays:
        array.flags.writeable = False
    prefactor = np.exp(logs.mean() + energy * beta.mean())
    return Arrhenius(*arrays[:3], float(energy), float(prefactor), local, unit, boltzmann)
