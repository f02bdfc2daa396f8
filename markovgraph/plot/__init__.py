"""Drawings of networks, and figures of results."""

# ruff: noqa: F401
import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from markovgraph.plot.drawing import Drawing
    from markovgraph.plot.figures.alloy import configuration
    from markovgraph.plot.figures.lag import curve
    from markovgraph.plot.figures.sweeps import sweep
    from markovgraph.plot.figures.temperature import arrhenius

# Each name is imported on first use, so that a figure does not load Graphviz.
_HOMES = {
    "Drawing": "drawing",
    "arrhenius": "figures.temperature",
    "configuration": "figures.alloy",
    "curve": "figures.lag",
    "sweep": "figures.sweeps",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'markovgraph.plot' has no attribute {name!r}")
    return getattr(importlib.import_module(f"markovgraph.plot.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
