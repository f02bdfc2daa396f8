"""One or more networks side by side, with one set of positions, one scale and one legend."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from markovgraph._support.types import Floats, State
from markovgraph.errors import MarkovGraphError
from markovgraph.plot import palette
from markovgraph.plot.canvas import Canvas, Mark, bounds, text_size
from markovgraph.plot.networks import legend
from markovgraph.plot.networks.diagram import Diagram, Line
from markovgraph.plot.networks.highlights import Highlights, SharePens
from markovgraph.plot.networks.layout import fan_out, nearest_distances, on_page, separate
from markovgraph.plot.networks.panel import Node, Panel, make_panel, paint
from markovgraph.plot.networks.periodic import image_shifts
from markovgraph.plot.networks.style import (
    Coloring,
    PerState,
    RatePens,
    Scale,
    magnification,
    make_coloring,
    per_state,
    size_values,
    state_mark,
)
from markovgraph.reduction.saddles import Saddle

_MOST_LABELS = 40
_LONGEST_LABEL = 24
_DIAMETER = 13.0
_PAGE_WIDTH = 500.0  # Two columns of a journal.
_LARGEST_EXTENT = 2400.0


@dataclass(frozen=True)
class Options:
    """The options that `draw` and `draw_reduction` share."""

    labels: PerState | bool | None
    colors: PerState | bool | None
    color_label: str | None
    sizes: PerState | None
    rate_labels: bool
    min_rate: float
    title: str | None
    legend: bool

    def __post_init__(self) -> None:
        if not (isinstance(self.min_rate, Real) and self.min_rate >= 0):
            raise MarkovGraphError(f"min_rate is {self.min_rate!r}. Give a number, from 0.")


class View(NamedTuple):
    """One network of a page."""

    diagram: Diagram
    transient: Collection[State]
    traps: Sequence[Collection[State]]
    title: str = ""
    sets: Mapping[str, Collection[State]] | None = None
    """By name. They are shaded in place of the traps, each in its own colour."""


@dataclass(frozen=True)
class Scene:
    """What the views of a page share. `diagram` has the states of them all."""

    diagram: Diagram
    nodes: Mapping[State, Mapping[str, Any]]
    positions: Floats
    cell: Floats | None
    periodic: bool
    """False where Graphviz chose the positions, so that no line can cross a boundary."""
    highlights: Highlights | None = None

    def rows(self, view: View) -> list[int]:
        row_of = {state: row for row, state in enumerate(self.diagram.states)}
        return [row_of[state] for state in view.diagram.states]


def compose(scene: Scene, views: Sequence[View], options: Options, notes: Sequence[str]) -> Canvas:
    """Paint the views from left to right, with the title above and the legend below."""
    labels, coloring = _labels(scene, options), _coloring(scene, options, views[0])
    size_scale, factors = _sizes(scene, options)
    shifts = [_shifts(scene, view) for view in views]

    def marks(view: View, diameter: float) -> list[Mark]:
        return [
            replace(
                state_mark(kind, diameter * factors[row], labels[row], coloring.fills[row]),
                tooltip=str(scene.diagram.states[row])[:200],
            )
            for row, kind in zip(scene.rows(view), _kinds(view), strict=True)
        ]

    everything = View(scene.diagram, (), ())
    diameter = 20.0 if any(labels) else _DIAMETER / factors.mean() ** 0.5
    points = on_page(scene.positions)
    images = [
        points[scene.rows(view)][[line.second for line in view.diagram.lines]] + shift
        for view, shift in zip(views, shifts, strict=True)
    ]
    radii = np.array([mark.radius for mark in marks(everything, diameter)])
    gap = 66 if options.rate_labels else 16 if scene.diagram.timeless.any() else 26
    zoom, shrink = _zoom(
        points, np.concatenate([points, *images]), radii, gap, any(labels), len(views)
    )
    diameter, radii = diameter * shrink, radii * shrink
    points = fan_out(points * zoom, scene.diagram, 2 * diameter)
    points = separate(points, radii + 1.5 * shrink)

    panels = [
        _panel(
            view, points[scene.rows(view)], marks(view, diameter), shift * zoom, options.min_rate
        )
        for view, shift in zip(views, shifts, strict=True)
    ]
    lines = [stroke.line for panel in panels for stroke in panel.strokes]
    pens, line_key = _pens_and_key(panels, lines, 3.6 * max(shrink, 0.3), scene.highlights)
    canvas = Canvas()
    _paint_panels(canvas, panels, [view.title for view in views], pens, options)

    kinds = {node.kind for panel in panels for node in panel.nodes}
    traps = any(panel.bands for panel in panels) and not views[0].sets
    size_title = options.sizes if isinstance(options.sizes, str) else "size"
    groups = [
        legend.kind_entries(kinds, traps, any(line.one_way for line in lines)),
        *line_key,
        legend.color_entries(coloring),
        legend.size_entries(size_scale, diameter, size_title) if size_scale else [],
    ]
    legend.paint_legend(canvas, groups if options.legend else [], notes)
    return canvas


def _kinds(view: View) -> list[str]:
    return [
        "saddle"
        if timeless or isinstance(state, Saddle)
        else ("transient" if state in view.transient else "stable")
        for state, timeless in zip(view.diagram.states, view.diagram.timeless, strict=True)
    ]


def _labels(scene: Scene, options: Options) -> list[str]:
    states = scene.diagram.states
    if options.labels is None or isinstance(options.labels, bool):
        names = ["" if isinstance(state, Saddle) else str(state) for state in states]
        readable = sum(map(bool, names)) <= _MOST_LABELS and max(map(len, names)) <= _LONGEST_LABEL
        return (
            names if options.labels or (options.labels is None and readable) else [""] * len(names)
        )
    values = per_state("labels", options.labels, states, scene.nodes)
    return ["" if value is None else str(value) for value in values]


def _coloring(scene: Scene, options: Options, view: View) -> Coloring:
    diagram, choice = scene.diagram, options.colors
    if choice is None and view.sets:
        key = {name: palette.set_color(number) for number, name in enumerate(view.sets)}
        fill = {state: key[name] for name, members in view.sets.items() for state in members}
        fills = [fill.get(state, palette.NO_VALUE) for state in diagram.states]
        return Coloring(fills, "set", categories=key if len(key) <= _MOST_LABELS else {})
    if choice is None or isinstance(choice, bool):
        # Where there are too many states to name, their weights show the shape of the landscape.
        uneven = Scale.spanning(diagram.probability).logarithmic
        if choice or (choice is None and len(diagram.states) > _MOST_LABELS and uneven):
            return make_coloring(list(diagram.probability), options.color_label or "probability")
        return Coloring([None] * len(diagram.states))
    title = options.color_label or (choice if isinstance(choice, str) else "")
    return make_coloring(per_state("colors", choice, diagram.states, scene.nodes), title)


def _sizes(scene: Scene, options: Options) -> tuple[Scale | None, Floats]:
    states = scene.diagram.states
    if options.sizes is None:
        return None, np.ones(len(states))
    values = size_values(states, per_state("sizes", options.sizes, states, scene.nodes))
    scale = Scale.spanning(values)
    return scale, np.array([magnification(scale, value) for value in values])


def _shifts(scene: Scene, view: View) -> np.ndarray:
    if not scene.periodic:
        return np.zeros(len(view.diagram.lines), dtype=complex)
    return on_page(image_shifts(view.diagram.lines, scene.positions[scene.rows(view)], scene.cell))


def _zoom(
    points: np.ndarray, others: np.ndarray, radii: Floats, gap: float, labelled: bool, views: int
) -> tuple[float, float]:
    """Return the points per unit of position, and the factor by which the marks must shrink.

    Most marks get `gap` between them and their nearest neighbour. Marks without text then shrink
    to fit the page, down to a size that can still be seen.
    """
    low, high = bounds(others)
    extent = max((high - low).real, (high - low).imag)
    if extent == 0:
        return 1.0, 1.0
    needed = (2 * radii + gap) / nearest_distances(points, others)
    zoom = float(np.quantile(needed, 0.75 if labelled else 0.5)) or 100 / extent
    if labelled or gap > 60:
        return min(zoom, _LARGEST_EXTENT / extent), 1.0
    fit = min(1, _PAGE_WIDTH / views**0.5 / (zoom * extent))
    fit = min(max(fit, 0.2), _LARGEST_EXTENT / (zoom * extent))
    return zoom * fit, max(min(1, 1.5 * fit), 0.2)


def _panel(
    view: View, points: np.ndarray, marks: Sequence[Mark], shifts: np.ndarray, min_rate: float
) -> Panel:
    nodes = [Node(*parts) for parts in zip(points.tolist(), marks, _kinds(view), strict=True)]
    lines = view.diagram.lines
    shown = [i for i, line in enumerate(lines) if max(line.timed_rates or [np.inf]) >= min_rate]
    index = {state: row for row, state in enumerate(view.diagram.states)}
    traps = [{index[state] for state in trap if state in index} for trap in view.traps]
    colors = [palette.TRAP] * len(traps)
    if view.sets:
        colors = [palette.tint(palette.set_color(number)) for number in range(len(traps))]
    return make_panel(nodes, [lines[i] for i in shown], shifts[shown], traps, colors)


def _pens_and_key(
    panels: Sequence[Panel], lines: list[Line], widest: float, highlights: Highlights | None
) -> tuple[RatePens | SharePens, list[list[legend.Entry]]]:
    """Let the lines show their shares if they have any, and otherwise their rates."""
    if highlights is None:
        pens = _pens(panels, widest)
        return pens, [legend.rate_entries(pens)] * any(line.timed_rates for line in lines)
    shares = SharePens.spanning(lines, max(1.8 * widest, 4) if highlights.title else 2.5)
    widths = legend.share_entries(shares, highlights.title) if highlights.title else []
    return shares, [widths, legend.path_entries(highlights.key)]


def _pens(panels: Sequence[Panel], widest: float) -> RatePens:
    """Where lines would cover much of a panel, make them all thinner and paler."""
    log_rates = [stroke.line.log_rate for panel in panels for stroke in panel.strokes]
    pens = RatePens.spanning(log_rates, widest, 1)
    crowding = max(1, *(panel.inked_fraction(pens) / 0.15 for panel in panels))
    return RatePens.spanning(log_rates, widest / crowding**0.6, 1 / crowding**0.35)


def _paint_panels(
    canvas: Canvas,
    panels: Sequence[Panel],
    titles: Sequence[str],
    pens: RatePens | SharePens,
    options: Options,
) -> None:
    """Give every panel the same frame, so that a state has the same place in each."""
    low, high = bounds([point for panel in panels for point in panel.extremes()])
    centre = (low.real + high.real) / 2
    pitch = max(high.real - low.real, *(text_size(title, 12).real for title in titles)) + 28
    for column, (panel, title) in enumerate(zip(panels, titles, strict=True)):
        paint(canvas, panel, column * pitch, pens, options.rate_labels)
        if title:
            canvas.text(complex(centre + column * pitch, high.imag + 18), title, 12)
    if options.title:
        low, high = canvas.bounds()
        above = high.imag + 10 + text_size(options.title, 13).imag / 2
        canvas.text(complex((low.real + high.real) / 2, above), options.title, 13)
