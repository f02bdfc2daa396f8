"""Built-in models and the plugin registry."""

# ruff: noqa: F401
import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from markovgraph.models.alloy.interacting import InteractingAlloy
    from markovgraph.models.alloy.random_alloy import RandomAlloy
    from markovgraph.models.crystals.arrhenius import Arrhenius
    from markovgraph.models.crystals.crystal import Crystal
    from markovgraph.models.crystals.jumps import Jump
    from markovgraph.models.registry import ModelInfo, available_models, load_model
    from markovgraph.models.sweeps import Sweep, sweep

# Each name is imported on first use, so that one model does not load what the others need.
_HOMES = {
    "Sweep": "sweeps",
    "sweep": "sweeps",
    "Arrhenius": "crystals.arrhenius",
    "Crystal": "crystals.crystal",
    "Jump": "crystals.jumps",
    "InteractingAlloy": "alloy.interacting",
    "RandomAlloy": "alloy.random_alloy",
    "ModelInfo": "registry",
    "available_models": "registry",
    "load_model": "registry",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'markovgraph.models' has no attribute {name!r}")
    return getattr(importlib.import_module(f"markovgraph.models.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
