"""What the figures share: new axes, their scale and their legend."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from markovgraph.plot.canvas import printable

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
