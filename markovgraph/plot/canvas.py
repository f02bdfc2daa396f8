"""Shapes at fixed places, written as DOT. Lengths are points, and places complex numbers."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

INK = "#1a1a1a"
FONT_SIZE = 10.0
_FONTS = "DejaVu Sans,Verdana,Helvetica,Arial,sans-serif"


@dataclass(frozen=True)
class Mark:
    """How one node looks."""

    width: float
    height: float
    fill: str
    shape: str = "ellipse"
    outline: str = INK
    label: str = ""
    text_color: str = INK
    tooltip: str = ""

    @property
    def radius(self) -> float:
        return max(self.width, self.height) / 2


@dataclass(frozen=True)
class Pen:
    """How one line looks."""

    width: float
    color: str

    @property
    def arrow_length(self) -> float:
        return 4.5 + 1.6 * self.width


class Canvas:
    """Collects the statements of one DOT graph, and the box that holds them."""

    def __init__(self) -> None:
        self._statements: list[str] = []
        self._background: list[str] = []
        self._corners: list[complex] = []

    def bounds(self) -> tuple[complex, complex]:
        """Return the lower left and upper right corners of all that is drawn."""
        return bounds(self._corners)

    def node(self, at: complex, mark: Mark, kind: str) -> str:
        """Add a node and return its name. `kind` becomes its class in SVG."""
        return self._node(
            at,
            complex(mark.width, mark.height),
            f'class={kind}, shape={mark.shape}, style=filled, fillcolor="{mark.fill}", '
            f'color="{mark.outline}", penwidth={min(0.9, mark.height / 12):.2f}, '
            f'label={quoted(mark.label)}, fontcolor="{mark.text_color}"'
            + (f", tooltip={_quoted_tooltip(mark.tooltip)}" if mark.tooltip else ""),
        )

    def text(self, at: complex, text: str, size: float = FONT_SIZE, backed: bool = False) -> None:
        """Add centred text, on a white patch if it is `backed`."""
        look = 'shape=box, style="filled,rounded", color=white' if backed else "shape=none"
        self._node(
            at,
            text_size(text, size) + 4 * backed,
            f"class=text, {look}, fontsize={size}, label={quoted(text)}",
        )

    def anchor(self, at: complex) -> str:
        """Add an unseen node for a line to end at, and return its name."""
        return self._node(at, 1 + 1j, 'style=invis, label=""')

    def line(
        self,
        ends: tuple[str, str],
        curve: Sequence[complex],
        pen: Pen,
        kind: str,
        tip: complex | None = None,
    ) -> None:
        """Add a cubic Bézier curve, with an arrow from its end to `tip` if there is one."""
        points = " ".join(_point(point) for point in curve)
        arrow = ""
        if tip is not None:
            points = f"e,{_point(tip)} {points}"
            arrow = f", dir=forward, arrowsize={(pen.arrow_length - pen.width) / 10:.2f}"
        self._statements.append(
            f'{ends[0]} -> {ends[1]} [class={kind}, pos="{points}", '
            f'penwidth={pen.width:.2f}, color="{pen.color}"{arrow}]'
        )
        self._corners.extend(along(curve, np.linspace(0, 1, 5)))

    def shade(self, corners: Sequence[complex], radius: float, color: str) -> None:
        """Shade a polygon, or all within `radius` of a segment, behind the nodes and lines."""
        outline = list(corners)
        if len(corners) == 2:
            start, end = corners
            cap = radius * np.exp(1j * (np.angle(end - start) + np.linspace(-0.5, 0.5, 13) * np.pi))
            outline = [*(end + cap), *(start - cap)]
        points = " ".join(_point(point, " ") for point in outline)
        self._background.append(
            f"c {len(color)} -{color} C {len(color)} -{color} P {len(outline)} {points} "
        )
        self._corners.extend(bounds(outline))

    def to_dot(self) -> str:
        """Return DOT text that ``neato -n2`` paints as it stands."""
        for corner in self.bounds():  # Graphviz does not count the background in the page's size.
            self.anchor(corner)
        background = "\n    + ".join(f'"{shape}"' for shape in self._background or [""])
        lines = [
            "graph [layout=nop2, notranslate=true, outputorder=edgesfirst, pad=0.08]",
            f"graph [_background={background}]",
            f'node [fixedsize=shape, margin=0, fontname="{_FONTS}", fontsize={FONT_SIZE}]',
            "edge [dir=none]",
            *self._statements,
        ]
        return "digraph markovgraph {\n" + "".join(f"  {line};\n" for line in lines) + "}\n"

    def _node(self, at: complex, size: complex, attributes: str) -> str:
        name = f"n{len(self._statements)}"
        self._statements.append(
            f'{name} [pos="{_point(at)}", width={size.real / 72:.4f}, '
            f"height={size.imag / 72:.4f}, {attributes}]"
        )
        self._corners += [at - size / 2, at + size / 2]
        return name


def along(curve: Sequence[complex], t: float | np.ndarray) -> np.ndarray:
    """Return the points of a cubic Bézier curve at the parameters `t`."""
    s = 1 - np.asarray(t)
    return s**3 * curve[0] + 3 * s * t * (s * curve[1] + t * curve[2]) + t**3 * curve[3]


def bounds(points: Sequence[complex] | np.ndarray) -> tuple[complex, complex]:
    """Return the lower left and upper right corners of the box around some points."""
    x, y = np.real(points), np.imag(points)
    return complex(x.min(), y.min()), complex(x.max(), y.max())


def text_size(text: str, size: float = FONT_SIZE) -> complex:
    """Estimate the width and height of text in DejaVu Sans, the widest of the fonts named."""
    lines = printable(text).split("\n")
    return size * complex(max(sum(map(_advance, line)) for line in lines), 1.2 * len(lines))


def _advance(character: str) -> float:
    if character in " .,:;'!|iljI":
        return 0.32
    if character in "()[]/\\-frt⁻⁰¹²³⁴⁵⁶⁷⁸⁹":
        return 0.42
    if character in "mwMW%@" or unicodedata.east_asian_width(character) in "WF":
        return 1.0
    return 0.76 if character.isupper() or character in "<>=+×&#" else 0.63


def printable(text: str) -> str:
    """Spell out the control characters that no picture format can hold."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def quoted(text: str) -> str:
    """Quote text so that Graphviz sees no escape, entity or markup in it."""
    plain = printable(text).replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
    return '"' + plain.replace("\n", "\\n") + '"'


def _quoted_tooltip(text: str) -> str:
    """Graphviz reads a tooltip's escapes twice, so its backslashes are doubled once more."""
    return quoted(printable(text).replace("\\", "\\\\"))


def _point(point: complex, separator: str = ",") -> str:
    return f"{point.real:.2f}{separator}{point.imag:.2f}"
