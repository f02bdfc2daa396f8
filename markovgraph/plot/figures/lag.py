"""The diffusion coefficient against the lag."""

from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from markovgraph._support.coefficients import coefficient_weights
from markovgraph._support.types import Floats
from markovgraph.errors import MarkovGraphError
from markovgraph.plot import palette
from markovgraph.plot.figures.axes import STANDARD_ERRORS, add_legend, axes_or_new, spans_decades

if TYPE_CHECKING:
    from markovgraph.estimation.results import Estimate

_STYLES = {
    "standard": (palette.VERMILION, "--"),
    "conditioned": (palette.BLUE, "-"),
    "optimal": (palette.GREEN, "-."),
    "intra": (palette.PURPLE, ":"),
    "drift": (palette.ORANGE, "-"),
    "extra": (palette.SKY, "-"),
}


def curve(
    estimate: "Estimate | None" = None,
    coefficient: str | int | None = None,
    *,
    exact: Any = None,
    lags: ArrayLike | None = None,
    estimators: Sequence[str] = ("standard", "conditioned"),
    ax: Axes | None = None,
) -> Axes:
    """Plot D against the lag, with 95% confidence bands and the best estimate of the limit.

    Parameters
    ----------
    estimate : Estimate, optional
    coefficient : str or int, optional
        Species, as in ``"B"``, ``"A,B"`` or ``"A+B"``.
    exact : float, graph, Network or model, optional
        The known limit, or a system small enough to solve, whose exact curve is added. A corrector
        or path sampling changes the curve but not its limit, so beside such an estimate only the
        limit is drawn.
    lags : array_like, optional
        Those of the exact curve. By default the estimate's.
    estimators : sequence of str, optional
        The curves of the `estimate` to show, out of standard, conditioned, optimal, intra, drift
        and extra.
    ax : matplotlib.axes.Axes, optional
        By default that of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import markovgraph as mg
    >>> alloy = mg.models.RandomAlloy(size=3, rates={"A": 1, "B": 4}, counts={"B": 2})
    >>> mg.plot.curve(coefficient="B", exact=alloy).get_ylabel()
    'D(B)'
    """
    if estimate is None and (exact is None or isinstance(exact, Real)):
        raise MarkovGraphError("There is nothing to plot. Give an estimate, or a system as exact=.")
    if estimate is not None and not hasattr(estimate, "curve"):
        raise MarkovGraphError(
            f"A {type(estimate).__name__} is not an Estimate. Give a system to solve as exact=."
        )
    names = [estimators] if isinstance(estimators, str) else list(estimators)
    for name in names:
        if name not in _STYLES:
            raise MarkovGraphError(f"Unknown estimator {name!r}. Give some of {list(_STYLES)}.")
    curves = None if estimate is None else estimate.curve(coefficient)
    ax = axes_or_new(ax)
    shown: list[float] = []
    if estimate is not None and curves is not None:
        for name in names:
            (value, error), (color, style) = getattr(curves, name), _STYLES[name]
            if name == "extra":  # It is zero at the first lag, which a log scale cannot show.
                value = np.where(curves.lags > 1, value, np.nan)
            band = value - STANDARD_ERRORS * error, value + STANDARD_ERRORS * error
            ax.fill_between(curves.lags, *band, color=color, alpha=0.22, linewidth=0)
            ax.plot(curves.lags, value, style, color=color, linewidth=1.4, label=name)
            shown += value.tolist()
        shown.append(_plot_best(ax, estimate, coefficient))
    if exact is not None:
        if lags is None:
            lags = (
                np.unique([1, *2 * np.geomspace(1, 500, 40).round()])
                if curves is None
                else curves.lags
            )
        with_curve = estimate is None or (estimate.method, estimate.corrector) == ("kmc", None)
        shown += _plot_exact(
            ax, exact, coefficient, np.asarray(lags, dtype=int), with_curve
        ).tolist()
    ax.set_xscale("log")
    if spans_decades(shown):
        ax.set_yscale("log")
    ax.set_xlabel("lag ℓ (steps)")
    ax.set_ylabel("D" if coefficient is None else f"D({coefficient})", parse_math=False)
    _make_room_for_legend(ax)
    add_legend(ax, loc="upper right")
    return ax


def _make_room_for_legend(ax: Axes) -> None:
    """Raise the top of the axes until the right half of every band passes under the legend."""
    outlines = [path.vertices for band in ax.collections for path in band.get_paths()]
    points = np.vstack([*outlines, *(line.get_xydata() for line in ax.lines)])
    right = points[points[:, 0] >= np.sqrt(np.prod(ax.get_xlim())), 1]
    scale = ax.yaxis.get_transform()
    bottom, top, peak = scale.transform(
        [*ax.get_ylim(), np.nanmax(right, initial=ax.get_ylim()[0])]
    )
    free = 0.95 - 0.065 * min(len(ax.get_legend_handles_labels()[1]), 9)
    ax.set_ylim(top=scale.inverted().transform([max(top, bottom + (peak - bottom) / free)])[0])


def _plot_best(ax: Axes, estimate: "Estimate", coefficient: str | int | None) -> float:
    best = estimate.coefficient(coefficient)
    label = "upper bound" if estimate.upper_bound else "estimated limit"
    if np.isfinite(half := STANDARD_ERRORS * best.error):
        ax.axhspan(best.value - half, best.value + half, color="0.5", alpha=0.25, linewidth=0)
    label += " (in doubt)" if estimate.warnings else ""
    ax.axhline(best.value, color="0.45", linewidth=1, label=label)
    return best.value


def _plot_exact(
    ax: Axes, exact: Any, coefficient: str | int | None, lags: np.ndarray, with_curve: bool
) -> Floats:
    from markovgraph.exact.curve import diffusion_curve
    from markovgraph.exact.diffusion import diffusion
    from markovgraph.network.network import as_network

    values = np.empty(0)
    if isinstance(exact, Real):
        limit = float(exact)
    else:
        network = as_network(exact, need_observable=True)
        weights = coefficient_weights(network.shape, network.species, coefficient)
        limit = float((weights * diffusion(network).matrix).sum())
        if with_curve:
            values = (weights * diffusion_curve(network, lags)).sum(axis=(1, 2))
            ax.plot(lags, values, "o", color="black", markersize=2.5, label="exact")
    ax.axhline(limit, color="black", linewidth=1, linestyle=":", label="exact limit")
    return np.append(values, limit)
