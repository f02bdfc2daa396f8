"""Small networks, and a reader of what an SVG drawing really shows."""

import re
from dataclasses import dataclass
from xml.etree import ElementTree

import networkx as nx
import numpy as np

import markovgraph as mg

SVG = "{http://www.w3.org/2000/svg}"


def network(*rows):
    """Build a graph from reversible (u, v, rate) or (u, v, rate, displacement)."""
    graph = nx.MultiDiGraph()
    for u, v, rate, *move in rows:
        mg.add_transition(graph, u, v, rate, **({"displacement": move[0]} if move else {}))
    return graph


def two_traps():
    fast = [("a", "b", 1e4), ("b", "c", 2e4), ("c", "a", 5e3), ("d", "e", 1e3), ("e", "f", 3e3)]
    return network(*fast, ("c", "d", 1), ("f", "a", 0.1), ("d", "g", 2))


def is_slow(u, v, data):
    return data["rate"] < 10


def torus(size, fast=(), cell=True, displacements=True):
    graph = nx.MultiDiGraph(**({"cell": size * np.eye(2)} if cell else {}))
    graph.add_nodes_from((site, {"pos": site}) for site in np.ndindex(size, size))
    for x, y in list(graph):
        for move in [(1, 0), (0, 1)]:
            far = (x + move[0]) % size, (y + move[1]) % size
            rate = 1e3 if (x, y) in fast and far in fast else 1
            mg.add_transition(
                graph, (x, y), far, rate, **({"displacement": move} if displacements else {})
            )
    return graph


@dataclass
class Shape:
    kind: str
    points: np.ndarray
    text: str
    fill: str
    width: float
    arrow: bool

    @property
    def centre(self):
        return complex(
            (self.points.real.min() + self.points.real.max()) / 2,
            (self.points.imag.min() + self.points.imag.max()) / 2,
        )

    @property
    def size(self):
        return complex(np.ptp(self.points.real), np.ptp(self.points.imag))

    @property
    def length(self):
        return abs(self.points[-1] - self.points[0])


class Picture:
    """The nodes and lines of a drawing as Graphviz painted them, with y upwards."""

    def __init__(self, drawing):
        self.root = ElementTree.fromstring(drawing._repr_svg_())
        groups = [g for g in self.root.iter(f"{SVG}g") if " " in g.get("class", "")]
        self.shapes = [_shape(group) for group in groups]
        self.texts = [shape.text for shape in self.shapes if shape.text]

    def of(self, *kinds):
        return [shape for shape in self.shapes if shape.kind in kinds]

    def __getitem__(self, label):
        (shape,) = (s for s in self.of("stable", "transient", "saddle") if s.text == label)
        return shape


def _shape(group):
    parts = [e for e in group.iter() if e.tag in (f"{SVG}ellipse", f"{SVG}polygon", f"{SVG}path")]
    text = "\n".join(element.text for element in group.iter(f"{SVG}text"))
    kind = group.get("class").split()[1]
    if not parts:
        return Shape(kind, np.empty(0), text, "", 0, False)
    first = parts[0]
    if first.tag == f"{SVG}ellipse":
        x, y, a, b = (float(first.get(name)) for name in ("cx", "cy", "rx", "ry"))
        numbers = [x - a, y - b, x + a, y + b]
    else:
        numbers = re.findall(r"-?[\d.]+", first.get("points") or first.get("d"))
    points = np.array(numbers, dtype=float).view(complex).conj()
    width = float(first.get("stroke-width", 1))
    return Shape(kind, points, text, first.get("fill"), width, len(parts) > 1)
