"""Refusing a network that falls into pieces."""

import numpy as np

from markovgraph._support.types import Ints
from markovgraph.errors import MarkovGraphError
from markovgraph.network.components import components
from markovgraph.network.network import Network
from markovgraph.network.wording import some_of


def pieces(network: Network, connection: str = "weak") -> Ints:
    """Number each state's piece: joined by any edges ("weak"), or both ways ("strong")."""
    return components(len(network), network.source, network.target, connection)


def require_connected(network: Network, connection: str = "weak") -> None:
    """Refuse a network in pieces, naming them and how to keep the largest."""
    piece = pieces(network, connection)
    sizes = np.bincount(piece)
    if len(sizes) == 1:
        return
    largest = np.argsort(-sizes, kind="stable")[:3]
    words = [some_of(network.states, piece == k) for k in largest]
    more = f" and {len(sizes) - 3:,} more" if len(sizes) > 3 else ""
    raise MarkovGraphError(
        f"The network is in {len(sizes):,} pieces that do not all reach each other, so it has no "
        f"single equilibrium: {', '.join(words)}{more}. {_remedy(network)}"
    )


def _remedy(network: Network) -> str:
    if network.given_as == "crystal" and network.log_weight is None:
        return "Some of the crystal's jumps are one-way. Give each a positive rate both ways."
    if network.log_weight is not None:
        return (
            "Only transport and the equilibrium weight a crystal's pieces. To join them, raise "
            "its cutoff; crystal.percolation_cutoffs() says how far."
        )
    graph = {"graph": "its graph", "model": "build_network(model)"}
    return (
        "To keep the largest, drop any edges of rate zero and use "
        "G.subgraph(max(nx.strongly_connected_components(G), key=len)), where G is "
        f"{graph.get(network.given_as, 'network.to_graph()')}."
    )
