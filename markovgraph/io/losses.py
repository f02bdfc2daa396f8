"""Fitting a graph into a format that holds less, and saying what is left behind."""

import warnings
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

import networkx as nx
import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.errors import MarkovGraphError
from markovgraph.io.graphs import edge_rows
from markovgraph.network.network import Network
from markovgraph.network.wording import label

_REMEDY = "Write JSON or GraphML, which hold everything."


@dataclass
class Losses:
    """Gathers what one file leaves out, for a single warning."""

    path: Path
    holder: str
    """The format in words, such as "a matrix"."""
    notes: list[str] = field(default_factory=list)

    def refusal(self, what: str) -> MarkovGraphError:
        """Return the error for something without which the file would describe another chain."""
        return MarkovGraphError(
            f"Cannot write {self.path}: {self.holder} cannot hold {what}. {_REMEDY}"
        )

    def attributes(
        self, graph: nx.Graph, *, edge: Collection[str] = (), whole: Collection[str] = ()
    ) -> None:
        """Note the attributes of edges, states and the whole graph, but for those named."""
        found = {
            "edge": {name for *_, data in edge_rows(graph) for name in data} - {"rate", *edge},
            "state": {name for data in graph.nodes.values() for name in data} - {"holding_time"},
            "graph": set(graph.graph) - set(whole),
        }
        for owner, names in found.items():
            if names:
                listed = ", ".join(sorted(map(repr, names)))
                self.notes.append(f"{owner} attributes are left out ({listed})")

    def timed_rates(self, network: Network) -> Floats:
        """Return rates that give each state its holding time, with the same odds of each exit."""
        own = network.has_own_time[network.source]
        with np.errstate(divide="ignore", over="ignore", under="ignore"):
            rate = np.where(
                own, network.probability / network.holding_time[network.source], network.rate
            )
        unfit = ~np.isfinite(rate) | (rate == 0)
        if unfit.any():
            index = network.source[np.argmax(unfit)]
            state, time = label(network.states[index]), network.holding_time[index]
            raise self.refusal(f"the holding_time of state {state}, which is {time:g}")
        if not np.allclose(rate, network.rate, rtol=1e-12, atol=0):
            self.notes.append("the rates are scaled to give each state its holding_time")
        if (network.has_own_time & (network.total_rate == 0)).any():
            self.notes.append("the holding_time of dead ends is left out")
        return rate

    def one_rate_a_pair(
        self, network: Network, *, loops: bool = False
    ) -> tuple[Ints, Ints, Floats]:
        """Return the sources, targets and rates, with parallel edges summed, and `loops` or not."""
        moving = (network.source != network.target) | loops
        if not moving.all():
            self.notes.append("self-loops are left out")
        codes = network.source[moving].astype(np.int64) * len(network) + network.target[moving]
        pairs, pair = np.unique(codes, return_inverse=True)
        if len(pairs) < len(codes):
            self.notes.append("parallel edges are summed")
        rate = np.bincount(pair, self.timed_rates(network)[moving], len(pairs))
        return pairs // len(network), pairs % len(network), rate.astype(float)

    def numbers(self, network: Network, first: int) -> Ints:
        """Number the states from `first`. States that already are those numbers keep them."""
        numbers = range(first, first + len(network))
        if set(network.states) == set(numbers):
            return np.array(network.states, dtype=np.int64)
        self.notes.append(f"the states are numbered from {first}, in the graph's order")
        return np.array(numbers)

    def warn(self) -> None:
        """Warn of all that was noted."""
        if self.notes:
            warnings.warn(
                f"{self.path} is {self.holder}, so {'; '.join(self.notes)}. {_REMEDY}", stacklevel=4
            )
