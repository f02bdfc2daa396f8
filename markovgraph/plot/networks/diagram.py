"""What a drawing shows, before anything has a place: states, lines and traps."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import networkx as nx
import numpy as np

from markovgraph._support.types import Bools, Floats, Ints, State
from markovgraph.network.network import Network
from markovgraph.plot.networks.selection import Strengths, choose_edges, effective_rates

# With more lines than this, on average, a picture is all ink.
_LINES_PER_STATE = 5
_FEW_LINES = 500
# A trap's strongest flux is at least this many times the flux out of it.
_TRAP_DEPTH = math.log(100) - 1e-6


class Line(NamedTuple):
    """A transition from `first` to `second`, with its reverse if it has one."""

    first: int
    second: int
    rates: tuple[float, ...]
    """Forward, then backward unless the line is one-way. Infinite out of a saddle."""
    log_flux: float
    displacement: Floats | None
    edges: tuple[int, ...] = ()
    """The network's edge for each rate."""
    share: float = 0.0
    color: str = ""
    """That of the path which takes it from `first` to `second`, if any does."""

    def reversed(self) -> "Line":
        back = None if self.displacement is None else -self.displacement
        turned = self._replace(first=self.second, second=self.first, displacement=back)
        return turned._replace(rates=self.rates[::-1], edges=self.edges[::-1])

    @property
    def one_way(self) -> bool:
        return len(self.rates) == 1

    @property
    def timed_rates(self) -> list[float]:
        return [rate for rate in self.rates if math.isfinite(rate)]

    @property
    def log_rate(self) -> float:
        """The decimal log of the geometric mean of the rates; infinite between two saddles."""
        logs = [math.log10(rate) for rate in self.timed_rates]
        return sum(logs) / len(logs) if logs else math.inf


@dataclass(frozen=True)
class Diagram:
    """The part of a network that is drawn. Lines and traps hold indices into `states`."""

    states: list[State]
    timeless: Bools
    """Per state: it has no holding time."""
    probability: Floats
    lines: list[Line]
    thinned: bool
    """There were too many lines, and only the strongest are here."""


def make_diagram(network: Network, strength: Strengths, states: Ints, priority: Floats) -> Diagram:
    """Pair the edges among `states` into lines. If there are too many, `priority` chooses."""
    limit = max(_FEW_LINES, _LINES_PER_STATE * len(states))
    edges, thinned = choose_edges(network, priority, states, limit)
    rates = effective_rates(network)
    # Only a plain vector can be a move in space.
    moves = network.displacement if len(network.shape) < 2 and not network.species else None
    lines = [
        Line(
            int(np.searchsorted(states, network.source[channel[0]])),
            int(np.searchsorted(states, network.target[channel[0]])),
            tuple(rates[channel].tolist()),
            float(strength.log_flux[channel].min()),
            None if moves is None else moves[channel[0]],
            tuple(channel),
        )
        for channel in _channels(network, edges)
    ]
    return Diagram(
        [network.states[state] for state in states],
        network.holding_time[states] == 0,
        strength.probability[states],
        lines,
        thinned,
    )


def _channels(network: Network, edges: Ints) -> Iterator[list[int]]:
    """Yield each edge with its reverse, which is the one of most nearly opposite displacement."""
    moves = network.displacement
    waiting = defaultdict(list)
    for edge in edges[np.argsort(-network.rate[edges], kind="stable")].tolist():
        waiting[int(network.source[edge]), int(network.target[edge])].append(edge)
    for first, second in sorted(waiting):
        forward, backward = waiting[first, second], waiting.get((second, first), [])
        while forward:
            edge = forward.pop(0)
            if not backward:
                # A loop that moves nothing is its own reverse.
                still = first == second and (moves is None or not _moves(network, edge))
                yield [edge, edge] if still else [edge]
            elif moves is None:
                yield [edge, backward.pop(0)]
            else:
                mismatch = np.abs(moves[backward] + moves[edge]).sum(axis=1)
                if first == second and mismatch.min() > np.abs(moves[edge]).sum() / 2:
                    yield [edge] if _moves(network, edge) else [edge, edge]
                else:
                    yield [edge, backward.pop(int(mismatch.argmin()))]


def _moves(network: Network, edge: int) -> bool:
    """Tell whether an edge's displacement is more than round-off, beside its state's others."""
    assert network.displacement is not None
    state = network.source[edge]
    others = network.displacement[network.offsets[state] : network.offsets[state + 1]]
    return bool(np.abs(network.displacement[edge]).max() > 1e-9 * np.abs(others).max())


def connected_groups(lines: Iterable[Line], members: Iterable[int]) -> list[set[int]]:
    """Return the sets of two or more `members` that lines join without leaving them."""
    graph = nx.Graph((line.first, line.second) for line in lines).subgraph(members)
    return [group for group in nx.connected_components(graph) if len(group) > 1]


def find_traps(lines: Sequence[Line]) -> list[set[int]]:
    """Return the groups of states that exchange flux far faster than they lose it.

    Joining states in order of falling flux grows one basin around each peak of flux. A basin that
    meets a higher one well below its own peak is distinct. Its trap is what is joined to the peak
    above the midpoint, in logs, between that peak and the pass.

    Unlike `metastable_sets`, this takes any part of any chain, solves nothing, and leaves out the
    states between the traps.
    """
    ranked = sorted(
        (line for line in lines if line.first != line.second and not line.one_way),
        key=lambda line: -line.log_flux,
    )
    basins = nx.utils.UnionFind()
    peak: dict[int, Line] = {}
    pass_level: dict[tuple[int, float], float] = {}
    lowest_pass = math.inf
    for line in ranked:
        roots = basins[line.first], basins[line.second]
        if roots[0] == roots[1]:
            continue
        low, high = sorted((peak.pop(root, line) for root in roots), key=lambda top: top.log_flux)
        if low.log_flux - line.log_flux >= _TRAP_DEPTH:
            for top in (low, high):
                pass_level.setdefault((top.first, top.log_flux), line.log_flux)
        basins.union(*roots)
        peak[basins[line.first]] = high
        lowest_pass = line.log_flux
    if len(peak) == 1 and not pass_level:  # A lone basin never meets another.
        (top,) = peak.values()
        if top.log_flux - lowest_pass >= _TRAP_DEPTH:
            pass_level[top.first, top.log_flux] = lowest_pass

    graph = nx.Graph()
    graph.add_weighted_edges_from((line.first, line.second, line.log_flux) for line in ranked[::-1])
    traps = [_above(graph, start, (top + level) / 2) for (start, top), level in pass_level.items()]
    # Shading nearly every state would set nothing apart.
    return [trap for trap in traps if len(trap) <= 0.8 * len(graph)]


def _above(graph: nx.Graph, start: int, level: float) -> set[int]:
    strong = nx.subgraph_view(graph, filter_edge=lambda u, v: graph[u][v]["weight"] > level)
    return nx.node_connected_component(strong, start)
