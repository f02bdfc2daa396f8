"""Drawings of networks, and figures of results."""

# ruff: noqa: F401
from typing import TYPE_CHECKING

from markovgraph._support.lazy import lazy_names

if TYPE_CHECKING:
    from markovgraph.plot.figures.configurations import configuration
    from markovgraph.plot.figures.kinetics import (
        diffusion_spectrum,
        first_passage,
        mean_square_displacement,
    )
    from markovgraph.plot.figures.lag import curve
    from markovgraph.plot.figures.landscape import disconnectivity
    from markovgraph.plot.figures.sweeps import sweep
    from markovgraph.plot.figures.temperature import arrhenius
    from markovgraph.plot.networks.drawing import Drawing

_EXPORTS = {
    "networks.drawing": ["Drawing"],
    "figures.configurations": ["configuration"],
    "figures.kinetics": ["diffusion_spectrum", "first_passage", "mean_square_displacement"],
    "figures.lag": ["curve"],
    "figures.landscape": ["disconnectivity"],
    "figures.sweeps": ["sweep"],
    "figures.temperature": ["arrhenius"],
}
__all__, __getattr__, __dir__ = lazy_names(__name__, _EXPORTS)
