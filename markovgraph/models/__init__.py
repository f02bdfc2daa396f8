"""Built-in models and the plugin registry."""

# ruff: noqa: F401
from typing import TYPE_CHECKING

from markovgraph._support.lazy import lazy_names

if TYPE_CHECKING:
    from markovgraph.models.alloy.interacting import InteractingAlloy
    from markovgraph.models.alloy.random_alloy import RandomAlloy
    from markovgraph.models.crystals.arrhenius import Arrhenius
    from markovgraph.models.crystals.crystal import Crystal
    from markovgraph.models.crystals.jumps import Jump
    from markovgraph.models.gas.hops import Hop
    from markovgraph.models.gas.lattice_gas import LatticeGas
    from markovgraph.models.gas.transport import Transport
    from markovgraph.models.registry import ModelInfo, available_models, load_model
    from markovgraph.models.sweeps import Sweep, sweep

_EXPORTS = {
    "alloy.interacting": ["InteractingAlloy"],
    "alloy.random_alloy": ["RandomAlloy"],
    "crystals.arrhenius": ["Arrhenius"],
    "crystals.crystal": ["Crystal"],
    "crystals.jumps": ["Jump"],
    "gas.hops": ["Hop"],
    "gas.lattice_gas": ["LatticeGas"],
    "gas.transport": ["Transport"],
    "registry": ["ModelInfo", "available_models", "load_model"],
    "sweeps": ["Sweep", "sweep"],
}
__all__, __getattr__, __dir__ = lazy_names(__name__, _EXPORTS)
