"""What the figures share: new axes, their scale and their legend."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from markovgraph.plot import palette
from markovgraph.plot.canvas import printable

MARKERS = "osD^Ph<>"
LINE_COLORS = [color for color in palette.CATEGORIES if color != palette.YELLOW]
STANDARD_ERRORS = 1.96
"""The half-width of a 95% interval."""


def axes_or_new(ax: Axes | None) -> Axes:
    """Return `ax`, or the axes of a new pyplot figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.figure(figsize=(5.2, 3.8), layout="constrained").add_subplot()


def spans_decades(values: ArrayLike) -> bool:
    """Tell whether values need a log scale: none is negative, and they span a factor of 30."""
    array = np.asarray(values, dtype=float)
    above = array[(array > 0) & np.isfinite(array)]
    return bool(len(above) and not (array < 0).any() and above.max() > 30 * above.min())


def add_legend(ax: Axes, **options: Any) -> None:
    """Add a legend in which every label is plain text, whatever dollar signs it holds."""
    for text in ax.legend(frameon=False, fontsize="small", **options).get_texts():
        text.set(text=printable(text.get_text()), parse_math=False)


def mark_temperatures(ax: Axes) -> None:
    """Write round temperatures along the top, as many as fit."""
    top = ax.child_axes[0] if ax.child_axes else ax.secondary_xaxis("top")
    low, high = ax.get_xlim()
    hottest = 1000 / max(low, 1000 / 10**4, ax.dataLim.x0 * 0.9)
    marked: list[float] = []
    for temperature in MaxNLocator(20, steps=[1, 2, 5, 10]).tick_values(1000 / high, hottest):
        place = 1000 / max(temperature, 1e-9)
        if low <= place <= high and all(1000 / t - place > 0.11 * (high - low) for t in marked):
            marked.append(temperature)
    top.set_xticks([1000 / t for t in marked], [f"{t:g}" for t in marked])
    top.set_xlabel("T (K)")
