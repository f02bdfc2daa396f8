"""The Arrhenius plot."""

import numpy as np
from matplotlib.axes import Axes

from markovgraph.errors import MarkovGraphError
from markovgraph.models.crystals.arrhenius import BOLTZMANN, Arrhenius
from markovgraph.plot import palette
from markovgraph.plot.figures.axes import add_legend, axes_or_new, mark_temperatures

_MARKERS = "osD^"


def arrhenius(result: Arrhenius, *, label: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot log D against 1/T, with the fitted law.

    Parameters
    ----------
    result : Arrhenius
        From `Crystal.arrhenius`.
    label : str, optional
        Its name in the legend, beside its activation energy and prefactor.
    ax : matplotlib.axes.Axes, optional
        By default that of a new figure. Plot several laws on the same one to compare them.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import markovgraph as mg
    >>> chain = mg.models.Crystal(2, [0], 2, barrier=0.5, attempt_frequency=1e13, length_unit="Å")
    >>> mg.plot.arrhenius(chain.arrhenius([300, 600, 900], unit="m^2/s")).get_ylabel()
    'D (m²/s)'
    """
    if not isinstance(result, Arrhenius):
        raise MarkovGraphError(
            f"Cannot plot a {type(result).__name__}. Give crystal.arrhenius(temperatures), or "
            "for the sweep of a gas use plot.sweep."
        )
    ax = axes_or_new(ax)
    kelvin = result.boltzmann == BOLTZMANN
    numerator = 1000 if kelvin else 1
    rank = len(ax.lines) // 2
    color = palette.CATEGORIES[rank % len(palette.CATEGORIES)]
    ends = np.array([result.temperatures.min(), result.temperatures.max()])
    law = result.prefactor * np.exp(-result.activation_energy / (result.boltzmann * ends))
    text = (
        f"Q = {palette.number_text(result.activation_energy)}{' eV' * kelvin}, "
        f"D₀ = {palette.number_text(result.prefactor)} {result.unit}"
    )
    ax.plot(numerator / ends, law, color=color, linewidth=1.2)
    ax.plot(
        numerator / result.temperatures,
        result.value,
        _MARKERS[rank % len(_MARKERS)],
        color=color,
        markersize=4.5,
        label=(f"{label}: {text}" if label else text).strip(),
    )
    ax.set_yscale("log")
    ax.set_xlabel("1000 / T (1/K)" if kelvin else "1 / T")
    ax.set_ylabel(f"D ({result.unit})" if result.unit else "D")
    if kelvin:
        mark_temperatures(ax)
    add_legend(ax, loc="lower left")
    return ax
