"""From the energies of a crystal's sites and saddles to the rates of its jumps."""

import warnings
from collections.abc import Sequence

import numpy as np

from markovgraph._support.types import Floats
from markovgraph.errors import MarkovGraphError
from markovgraph.models.crystals.inputs import described
from markovgraph.models.crystals.jumps import Jump

_HIGHEST_EXPONENT = 690


def barriers_over(saddles: Floats, site_energies: Floats, jumps: Sequence[Jump]) -> Floats:
    """Return the height of each jump's saddle above the site that it leaves."""
    starts = site_energies[[jump.source for jump in jumps]]
    lowest = int((saddles - starts).argmin())
    if saddles[lowest] < starts[lowest]:
        raise MarkovGraphError(
            f"The saddle of {described(jumps[lowest])} has the energy {saddles[lowest]:g}, below "
            f"its site's {starts[lowest]:g}. Measure saddle_energy and site_energy from the same "
            "zero."
        )
    return saddles - starts


def activated_rates(
    frequencies: Floats, barriers: Floats, temperature: float | None, boltzmann: float
) -> Floats:
    """Return the Arrhenius rates ν · exp(−barrier / kT)."""
    if temperature is None:
        raise MarkovGraphError(
            "These rates need a temperature. Build the crystal with temperature=, "
            "or use crystal.graph(temperature)."
        )
    exponents = barriers / (boltzmann * temperature)
    if exponents.max() > _HIGHEST_EXPONENT:
        raise MarkovGraphError(
            f"At the temperature {temperature:g}, the barrier {barriers.max():g} is "
            f"{exponents.max():.0f} kT, and its rate is below the range of a double. Energies "
            "are in eV and temperatures in kelvin; for reduced units, give boltzmann=1."
        )
    return frequencies * np.exp(-exponents)


def warn_of_default_frequency(stacklevel: int) -> None:
    """Warn that a result in physical units rests on an attempt frequency that nobody chose."""
    warnings.warn(
        "No attempt_frequency was given, so this result in physical units is for 1 attempt per "
        "second. A lattice vibration is about attempt_frequency=1e13. Give 1 if you mean 1.",
        stacklevel=stacklevel + 1,
    )
