"""One network on the page: its nodes, their periodic images, its lines and its traps."""

import cmath
import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import networkx as nx
import numpy as np

from markovgraph.plot import palette
from markovgraph.plot.canvas import Canvas, Mark, along, bounds, text_size
from markovgraph.plot.networks.curves import Curve, arc, clearest_bend, loop, widest_gap, with_arrow
from markovgraph.plot.networks.diagram import Line
from markovgraph.plot.networks.highlights import SharePens
from markovgraph.plot.networks.style import RatePens

# In a denser picture every line touches some node, and bending them only adds to the clutter.
_MOST_BENT_LINES = 400
_RATE_FONT_SIZE = 8.0


class Node(NamedTuple):
    at: complex
    mark: Mark
    kind: str


class Stroke(NamedTuple):
    """A line between two nodes. One that crosses the boundary has a stroke on each side."""

    first: int
    second: int
    curve: Curve
    line: Line


class Band(NamedTuple):
    """A piece of a trap's shading: a segment with a margin, or a polygon."""

    corners: list[complex]
    radius: float
    color: str


@dataclass(frozen=True)
class Panel:
    nodes: list[Node]
    strokes: list[Stroke]
    bands: list[Band]

    def extremes(self) -> list[complex]:
        """Return points whose box holds the whole panel."""
        sizes = [complex(node.mark.width, node.mark.height) for node in self.nodes]
        discs = [(node.at, size / 2) for node, size in zip(self.nodes, sizes, strict=True)]
        discs += [(at, radius * (1 + 1j)) for corners, radius, _ in self.bands for at in corners]
        middles = [complex(along(stroke.curve, 0.5)) for stroke in self.strokes]
        return [at + sign * corner for at, corner in discs for sign in (1, -1)] + middles

    def inked_fraction(self, pens: RatePens) -> float:
        """Return the area of the lines, as a fraction of the panel's."""
        low, high = bounds(self.extremes())
        ink = sum(
            pens.of(line).width * abs(curve[3] - curve[0]) for *_, curve, line in self.strokes
        )
        return ink / ((high - low).real + 20) / ((high - low).imag + 20)


def make_panel(
    states: Sequence[Node],
    lines: Sequence[Line],
    shifts: np.ndarray,
    traps: Sequence[set[int]],
    colors: Sequence[str],
) -> Panel:
    """Give each line its curve. `shifts` leads from its second state to the image it meets."""
    nodes = list(states)
    images: dict[tuple[int, complex], int] = {}

    def image(state: int, shift: complex) -> int:
        key = state, complex(np.round(shift))
        if key not in images:
            images[key] = len(nodes)
            nodes.append(Node(nodes[state].at + shift, _faded(nodes[state].mark), "image"))
        return images[key]

    ends = []
    for line, shift in zip(lines, shifts, strict=True):
        if abs(shift) < 1:
            ends.append((line.first, line.second, line))
        else:
            ends.append((line.first, image(line.second, shift), line))
            ends.append((image(line.first, -shift), line.second, line))
    strokes = _strokes(nodes, ends)
    return Panel(nodes, strokes, _bands(nodes, strokes, traps, colors))


def _faded(mark: Mark) -> Mark:
    return replace(mark, fill=palette.tint(mark.fill), outline="#a6a6a6", text_color="#737373")


def _strokes(nodes: Sequence[Node], ends: Sequence[tuple[int, int, Line]]) -> list[Stroke]:
    points = np.array([node.at for node in nodes])
    radii = np.array([node.mark.radius + 2 for node in nodes])
    taken: dict[tuple[int, int], set[int]] = defaultdict(set)
    pairs = [(min(u, v), max(u, v)) for u, v, _ in ends]
    parallel = dict(
        zip(*np.unique([u * len(nodes) + v for u, v in pairs], return_counts=True), strict=True)
    )
    headings = defaultdict(list)
    strokes = []
    for (first, second, line), (low, high) in zip(ends, pairs, strict=True):
        if first == second:
            continue
        if (
            parallel[low * len(nodes) + high] % 2 == 0
        ):  # An even number fans out with none straight.
            taken[low, high].add(0)
        obstacles = np.full(len(nodes), len(ends) <= _MOST_BENT_LINES)
        obstacles[[low, high]] = False
        bend = clearest_bend(
            points[low], points[high], taken[low, high], points[obstacles], radii[obstacles]
        )
        taken[low, high].add(bend)
        curve = arc(points[first], points[second], bend if first == low else -bend)
        headings[first].append(cmath.phase(curve[1] - curve[0]))
        headings[second].append(cmath.phase(curve[2] - curve[3]))
        strokes.append(Stroke(first, second, curve, line))
    for first, second, line in ends:
        if first == second:
            heading = widest_gap(headings[first])
            headings[first].append(heading)
            strokes.append(
                Stroke(first, first, loop(points[first], nodes[first].mark, heading), line)
            )
    return strokes


def _bands(
    nodes: Sequence[Node],
    strokes: Sequence[Stroke],
    traps: Sequence[set[int]],
    colors: Sequence[str],
) -> list[Band]:
    trap_of = {state: index for index, trap in enumerate(traps) for state in trap}
    bands = []
    for state in trap_of:
        at, mark, _ = nodes[state]
        half = (mark.width - mark.height) / 2
        bands.append(Band([at - half, at + half], _halo(mark), colors[trap_of[state]]))
    inner = nx.Graph()
    for first, second, _, line in strokes:
        if trap_of.get(line.first, -1) == trap_of.get(line.second, -2) and first != second:
            inner.add_edge(first, second, color=colors[trap_of[line.first]])
    for first, second in inner.edges:
        radius = min(_halo(nodes[first].mark), _halo(nodes[second].mark))
        color = inner[first][second]["color"]
        bands.append(Band([nodes[first].at, nodes[second].at], radius, color))
    # Triangles and squares of lines would each leave a white speck in their middle.
    for cycle in itertools.islice(nx.chordless_cycles(inner, 4), 4 * len(inner.edges)):
        bands.append(
            Band([nodes[node].at for node in cycle], 0, inner[cycle[0]][cycle[1]]["color"])
        )
    return bands


def _halo(mark: Mark) -> float:
    return mark.height * (0.62 if mark.shape == "box" else 0.5) + 5


def paint(
    canvas: Canvas, panel: Panel, origin: complex, pens: RatePens | SharePens, rate_labels: bool
) -> None:
    """Add a panel to the canvas, moved by `origin`."""
    for corners, radius, color in panel.bands:
        canvas.shade([corner + origin for corner in corners], radius, color)
    names = [canvas.node(at + origin, mark, kind) for at, mark, kind in panel.nodes]
    for first, second, curve, line in panel.strokes:
        pen, tip = pens.of(line), None
        if line.one_way or line.color:
            curve, tip = with_arrow(curve, panel.nodes[second].mark, pen.arrow_length)
            tip += origin
        moved = [point + origin for point in curve]
        canvas.line((names[first], names[second]), moved, pen, "transition", tip)
    if rate_labels:
        _label_rates(canvas, panel, origin)


def _label_rates(canvas: Canvas, panel: Panel, origin: complex) -> None:
    """Write each rate on its line, nearer to the state that it leaves, and clear of the others."""
    centres = [node.at for node in panel.nodes]
    sizes = [complex(node.mark.width, node.mark.height) for node in panel.nodes]
    for stroke in panel.strokes:
        texts = [palette.number_text(rate) for rate in stroke.line.rates]
        wanted = [(texts[0], 0.5)] if len(set(texts)) == 1 else zip(texts, (0.3, 0.7), strict=True)
        for text, step in wanted:
            if text == "inf":
                continue
            size = text_size(text, _RATE_FONT_SIZE) + 2
            places = along(
                stroke.curve, step + np.array([0, -0.06, 0.06, -0.12, 0.12, -0.18, 0.18])
            )
            apart, room = places[:, None] - centres, (np.array(sizes) + size) / 2
            clashes = (np.abs(apart.real) < room.real) & (np.abs(apart.imag) < room.imag)
            centres.append(complex(places[clashes.sum(axis=1).argmin()]))
            sizes.append(size)
            canvas.text(centres[-1] + origin, text, _RATE_FONT_SIZE, backed=True)
