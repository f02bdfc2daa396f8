"""Figures against time and frequency."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from markovgraph._support.coefficients import coefficient_weights
from markovgraph._support.types import Floats
from markovgraph.errors import MarkovGraphError
from markovgraph.exact.diffusion import diffusion
from markovgraph.exact.kinetics import response
from markovgraph.exact.kinetics.distribution import FirstPassageDistribution
from markovgraph.exact.kinetics.laplace import checked_values
from markovgraph.exact.spectrum import relaxation_times
from markovgraph.network.network import as_network
from markovgraph.network.reversibility import reversible
from markovgraph.plot import palette
from markovgraph.plot.figures.axes import add_legend, axes_or_new

_GUIDE: dict[str, Any] = {"color": "#8c8c8c", "linewidth": 0.9, "zorder": 1}
_FEW_POINTS = 12


class _Transport:
    """One coefficient of a system: its two limits, and the times between which it changes."""

    def __init__(self, system: Any, coefficient: str | int | None, options: dict[str, Any]) -> None:
        reading = {name: options.pop(name, None) for name in ("observable", "max_states")}
        self.network, self.options = as_network(system, need_observable=True, **reading), options
        self.weights = coefficient_weights(self.network.shape, self.network.species, coefficient)
        self.result = diffusion(self.network, **options)
        self.limit, self.uncorrelated = self.of(
            np.array([self.result.matrix, self.result.uncorrelated])
        )

    def of(self, matrices: Any) -> Any:
        return np.tensordot(matrices, self.weights)

    def times(self, each_decade: int) -> Floats:
        """Span the first jumps, and the time at which 2 D t overtakes the offset of ⟨x²⟩."""
        first = last = self.result.mean_holding_time
        if self.limit:
            weight = reversible(self.network, self.options.get("tolerance")).equilibrium.values()
            ahead = np.array(list(self.result.relaxation.values())).reshape(len(weight), -1)
            ahead = ahead - weight @ ahead
            last = max(last, abs(self.of(ahead.T * weight @ ahead) / self.limit))
        elif self.network.piece is None:
            last = relaxation_times(self.network, 1, **self.options).max(initial=last)
        if not math.isfinite(first):
            raise MarkovGraphError("There is nothing to plot, since the network has no edges.")
        first, last = first / 100, last * 1000
        return np.geomspace(first, last, min(int(each_decade * math.log10(last / first)), 200))


def mean_square_displacement(
    system: Any,
    times: ArrayLike | None = None,
    coefficient: str | int | None = None,
    *,
    label: str | None = None,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Plot the exact mean square displacement per direction against time, on log scales.

    Parameters
    ----------
    system : graph, Network or model
    times : array_like, optional
        By default from before the first jump until well into normal diffusion.
    coefficient : str or int, optional
        Species, as in ``"B"`` or ``"A+B"``.
    label : str, optional
        Its name in the legend, to compare several on the same `ax`.
    ax : matplotlib.axes.Axes, optional
    **options
        Those of `markovgraph.mean_square_displacement`.

    Returns
    -------
    matplotlib.axes.Axes
        The straight lines are the limits at short and long times.
    """
    transport = _Transport(system, coefficient, options)
    times = transport.times(10) if times is None else _positive("times", times)
    if (step := transport.network.time_step) is not None:
        times = np.unique(np.maximum(np.rint(times / step), 1)) * step
    values = transport.of(response.mean_square_displacement(transport.network, times, **options))
    ax = axes_or_new(ax)
    first = _trace(ax, times, values, label or "⟨x²⟩")
    ax.set(xscale="log", yscale="log" if (values > 0).all() else "linear")
    ax.set(xlabel="time", ylabel="mean square displacement, per direction")
    ax.autoscale()
    limits = ax.get_ylim()
    for slope, style, name in [
        (transport.uncorrelated, ":", "2 D₁ t, uncorrelated"),
        (transport.limit, "--", "2 D t"),
    ]:
        if slope and (label is None or style == "--"):
            ax.plot(
                times,
                2 * slope * times,
                style,
                label=name if first else None,
                scaley=False,
                **_GUIDE,
            )
    ax.set_ylim(limits, auto=True)
    add_legend(ax, loc="lower right")
    return ax


def diffusion_spectrum(
    system: Any,
    frequencies: ArrayLike | None = None,
    coefficient: str | int | None = None,
    *,
    label: str | None = None,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Plot the exact D(ω), which is in proportion to the AC conductivity, on log scales.

    Parameters
    ----------
    system : graph, Network or model
    frequencies : array_like, optional
        Angular frequencies. By default they reach from one plateau to the other.
    coefficient, ax
        As in `mean_square_displacement`.
    label : str, optional
        Its name in the legend, to compare several. The imaginary part is then left out.
    **options
        Those of `markovgraph.diffusion_spectrum`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    transport = _Transport(system, coefficient, options)
    if frequencies is None:
        frequencies = 1 / transport.times(6)
        if (step := transport.network.time_step) is not None:
            frequencies = np.unique(np.minimum(frequencies, 3 / step))
    frequencies = _positive("frequencies", frequencies)
    values = transport.of(response.diffusion_spectrum(transport.network, frequencies, **options))
    ax = axes_or_new(ax)
    _trace(ax, frequencies, values.real, label or "real part")
    if label is None:
        if values.imag.any():
            _trace(ax, frequencies, values.imag, "imaginary part")
        for level, style, name in [
            (transport.uncorrelated, ":", "D₁, uncorrelated"),
            (transport.limit, "--", "D"),
        ]:
            if level:
                ax.axhline(level, linestyle=style, label=name, **_GUIDE)
    ax.set(xscale="log", yscale="log" if (values.real > 0).all() else "linear")
    ax.set(xlabel="angular frequency ω", ylabel="D(ω)" if label is None else "Re D(ω)")
    add_legend(ax, loc="best")
    return ax


def first_passage(
    distribution: FirstPassageDistribution, *, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the law of a first-passage time against the log of time.

    Parameters
    ----------
    distribution : FirstPassageDistribution
        From `first_passage_distribution`, best at times that are spaced evenly in their logs.
    label : str, optional
        Its name in the legend, to compare several on the same `ax`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
        It shows the survival, and the density of ln t. That has a peak for each timescale, whose
        area is the share of the walkers that arrive on it.
    """
    if not isinstance(distribution, FirstPassageDistribution):
        raise MarkovGraphError(
            f"Cannot plot a {type(distribution).__name__}. Give what first_passage_distribution "
            "returns."
        )
    times = _positive("times", distribution.times)
    order = np.argsort(distribution.times)[-len(times) :]
    ax, name = axes_or_new(ax), f"{label}: " if label else ""
    _trace(ax, times, distribution.survival[order], f"{name}survival")
    density, color = times * distribution.density[order], ax.lines[-1].get_color()
    ax.fill_between(times, density, color=color, alpha=0.25, label=f"{name}t × density")
    ax.set(xscale="log", xlabel="first-passage time t", ylabel="probability")
    ax.set_ylim(0, max(1.04, 1.04 * ax.dataLim.y1))
    add_legend(ax, loc="best")
    return ax


def _positive(name: str, given: Any) -> Floats:
    """Sort the values that a log scale can show."""
    values = np.sort(checked_values(name, given))
    if not values.any():
        raise MarkovGraphError(f"There is nothing to plot. Give some {name} above 0.")
    return values[values > 0]


def _trace(ax: Axes, x: Floats, y: Floats, label: str) -> bool:
    """Add a curve in the next colour, and tell whether it is the first."""
    rank = sum(line.get_color() != _GUIDE["color"] for line in ax.lines)
    color = palette.CATEGORIES[rank % len(palette.CATEGORIES)]
    ax.plot(x, y, "o-" if len(x) <= _FEW_POINTS else "-", color=color, markersize=4, label=label)
    return rank == 0
