"""Shares and paths, as the widths and colours of a drawing's lines."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import matplotlib.colors
import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.errors import MarkovGraphError
from markovgraph.network.edge_names import edge_names
from markovgraph.network.network import Network
from markovgraph.network.wording import arrow, label
from markovgraph.plot import palette
from markovgraph.plot.canvas import Pen
from markovgraph.plot.networks.diagram import Diagram, Line

_PATH_COLORS = (palette.VERMILION, palette.BLUE, palette.GREEN, palette.PURPLE)
_OTHER_PATHS, _FAINT = palette.ORANGE, "#9e9e9e"


class Highlights(NamedTuple):
    """What `shares` and `paths` say of each edge of a network."""

    share: Floats
    path: Ints
    """The number of the first path that takes the edge, or -1."""
    title: str
    key: dict[str, str]
    """The colour for each entry of the legend."""

    def priority(self, log_flux: Floats) -> Floats:
        """Rank the edges for a drawing that cannot show them all: paths, then shares, then flux."""
        keys = log_flux, self.share, np.where(self.path < 0, -np.inf, -self.path)
        return np.argsort(np.lexsort(keys)).astype(float)

    def applied(self, diagram: Diagram) -> Diagram:
        """Give each line its share and colour, and turn it the way that its path goes."""
        lines = []
        for line in diagram.lines:
            line = line._replace(share=float(self.share[list(set(line.edges))].sum()))
            for side in np.flatnonzero(self.path[list(line.edges)] >= 0)[:1]:
                line = line._replace(color=_path_color(self.path[line.edges[side]]))
                line = line.reversed() if side else line
            lines.append(line)
        return replace(
            diagram, lines=sorted(lines, key=lambda line: (bool(line.color), line.share))
        )


def highlights_of(system: Any, network: Network, shares: Any, paths: Any) -> Highlights:
    """Check the two options. Without `shares`, an edge has the summed shares of its paths."""
    share: Floats = np.zeros(len(network.rate))
    first, key = np.full(len(network.rate), -1), {}
    if hasattr(paths, "states"):
        paths = [paths]
    if not (paths is None or isinstance(paths, Iterable)):
        raise MarkovGraphError(f"paths is {label(paths)}. Give the result of pathways, or lists.")
    for number, path in enumerate(() if paths is None else paths):
        edges, part = (
            _edges_along(network, getattr(path, "states", path)),
            getattr(path, "share", 1),
        )
        share[edges] += part
        first[edges] = np.where(first[edges] < 0, number, first[edges])
        name = f"path {number + 1}" + (f" ({percentage(part)})" * hasattr(path, "share"))
        key[name if number < len(_PATH_COLORS) else "other paths"] = _path_color(number)
    title = "flux" if any("(" in name for name in key) else ""
    if shares is not None:
        share, title = (
            _edge_shares(system, network, getattr(shares, "transitions", shares)),
            "share",
        )
    return Highlights(share, first, title, key)


def percentage(share: float) -> str:
    return palette.number_text(100 * share, 2) + "%"


def _path_color(number: int) -> str:
    return _PATH_COLORS[number] if number < len(_PATH_COLORS) else _OTHER_PATHS


def _edges_along(network: Network, states: Any) -> list[int]:
    """Return the fastest edge for each step of a path."""
    if isinstance(states, str) or not isinstance(states, Iterable):
        raise MarkovGraphError(f"paths holds {label(states)}. Give each path as a list of states.")
    edges = []
    for u, v in itertools.pairwise(map(network.index, states)):
        exits = np.arange(network.offsets[u], network.offsets[u + 1])
        exits = exits[network.target[exits] == v]
        if not len(exits):
            step = arrow(network.states[u], network.states[v])
            raise MarkovGraphError(
                f"A path takes the step {step}, which is no edge. Mend the path."
            )
        edges.append(int(exits[network.rate[exits].argmax()]))
    return edges


def _edge_shares(system: Any, network: Network, shares: Any) -> Floats:
    """Put the size of each share on its edge. Parallel edges divide that of their two states."""
    if not isinstance(shares, Mapping):
        raise MarkovGraphError(
            f"shares is a {type(shares).__name__}. Give the result of sensitivity, or a mapping "
            "from edges to numbers."
        )
    edges: dict[Any, list[int]] = {}
    for edge, name in enumerate(edge_names(system, network, np.arange(len(network.rate)))):
        edges.setdefault(name, []).append(edge)
        edges.setdefault(name[:2], []).append(edge)
    result = np.zeros(len(network.rate))
    for name, share in shares.items():
        if name not in edges or not (isinstance(share, Real) and math.isfinite(share)):
            raise MarkovGraphError(
                f"shares has {label(share)} for {label(name)}. Give numbers, for edges (u, v) or "
                "(u, v, key) of the network."
            )
        rate = network.rate[edges[name]]
        result[edges[name]] += abs(float(share)) * rate / rate.sum()
    return result


@dataclass(frozen=True)
class SharePens:
    """Lines grow wider in proportion to their share. Unless paths colour them, they redden too."""

    largest: float
    widest: float
    plain: bool

    @classmethod
    def spanning(cls, lines: list[Line], widest: float) -> "SharePens":
        largest = max((line.share for line in lines), default=0.0)
        return cls(largest or 1.0, widest, any(line.color for line in lines))

    def __call__(self, share: float) -> Pen:
        fraction = share / self.largest
        ends = np.array([matplotlib.colors.to_rgb(end) for end in (_FAINT, palette.VERMILION)])
        color = ends[0] + (0 if self.plain else min(1, 2 * fraction) ** 0.5) * (ends[1] - ends[0])
        return Pen(self.widest * (0.07 + 0.93 * fraction), matplotlib.colors.to_hex(tuple(color)))

    def of(self, line: Line) -> Pen:
        pen = self(line.share)
        return Pen(max(pen.width, 0.16 * self.widest), line.color) if line.color else pen
