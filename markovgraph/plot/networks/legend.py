"""The key under a drawing."""

import textwrap
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from markovgraph.plot import palette
from markovgraph.plot.canvas import INK, Canvas, Mark, Pen, text_size
from markovgraph.plot.networks.curves import arc
from markovgraph.plot.networks.highlights import SharePens, percentage
from markovgraph.plot.networks.style import (
    Coloring,
    RatePens,
    Scale,
    magnification,
    shade,
    state_mark,
)

_FONT_SIZE = 9.0
_ROW_HEIGHT = 19.0
_SAMPLE_WIDTH = 22.0
_BAR_WIDTH = 72


class Entry(NamedTuple):
    """A symbol of some width, which paints itself about a centre, and the text after it."""

    text: str
    width: float = 0.0
    paint: Callable[[Canvas, complex], object] | None = None

    @property
    def full_width(self) -> float:
        return self.width + 4 + text_size(self.text, _FONT_SIZE).real + (9 if self.paint else 5)


def kind_entries(kinds: Collection[str], traps: bool, one_way: bool) -> list[Entry]:
    """Explain the kinds of node and line, unless the picture has only plain ones."""
    entries = [
        _mark_entry(kind, state_mark(kind, 11))
        for kind in ("stable", "transient", "saddle")
        if kind in kinds and set(kinds) - {"image"} != {"stable"}
    ]
    if "image" in kinds:
        entries.append(_mark_entry("periodic image", Mark(11, 11, "#e9f4fc", outline="#a6a6a6")))
    if traps:
        entries.append(Entry("trap", _SAMPLE_WIDTH, _paint_trap))
    if one_way:
        entries.append(Entry("one way", _SAMPLE_WIDTH, partial(_paint_line, Pen(1, INK), True)))
    return entries


def rate_entries(pens: RatePens) -> list[Entry]:
    return [Entry("rate")] + [
        Entry(palette.number_text(10**log), _SAMPLE_WIDTH, partial(_paint_line, pens(log), False))
        for log in pens.samples()
    ]


def share_entries(pens: SharePens, title: str) -> list[Entry]:
    samples = [
        (share, pens(share)) for share in (pens.largest, pens.largest / 3, pens.largest / 10)
    ]
    return [Entry(title)] + [
        Entry(percentage(share), _SAMPLE_WIDTH, partial(_paint_line, pen, False))
        for share, pen in samples
    ]


def path_entries(key: Mapping[str, str]) -> list[Entry]:
    return [
        Entry(name, _SAMPLE_WIDTH, partial(_paint_line, Pen(1.8, color), True))
        for name, color in key.items()
    ]


def color_entries(coloring: Coloring) -> list[Entry]:
    if coloring.scale:
        low, high = (palette.number_text(end, 2) for end in coloring.scale.ends)
        note = " (log scale)" if coloring.scale.logarithmic else ""
        return [
            Entry(f"{coloring.title}{note}   {low}".strip()),
            Entry(high, _BAR_WIDTH, _paint_bar),
        ]
    entries = [_mark_entry(name, Mark(11, 11, fill)) for name, fill in coloring.categories.items()]
    return [Entry(coloring.title), *entries] if entries and coloring.title else entries


def size_entries(scale: Scale, diameter: float, title: str) -> list[Entry]:
    diameters = {end: diameter * magnification(scale, end) for end in scale.ends}
    return [Entry(title)] + [
        _mark_entry(palette.number_text(value, 2), Mark(size, size, "#ffffff"))
        for value, size in diameters.items()
    ]


def paint_legend(canvas: Canvas, groups: Sequence[Sequence[Entry]], notes: Sequence[str]) -> None:
    """Set the groups of entries, and then the notes, in centred rows under the picture."""
    low, high = canvas.bounds()
    centre, room = (low.real + high.real) / 2, max(high.real - low.real, 260)
    rows: list[list[Entry]] = []
    for group in filter(None, groups):
        if rows and _width([*rows[-1], *group]) + 14 <= room:
            rows[-1] += [Entry("", 8), *group]
            continue
        rows.append([])
        for entry in group:
            if rows[-1] and _width([*rows[-1], entry]) > max(room, 360):
                rows.append([])
            rows[-1].append(entry)
    top = low.imag - 10
    for row in rows:
        discs = [entry.width for entry in row if entry.width not in (_SAMPLE_WIDTH, _BAR_WIDTH)]
        height = max(_ROW_HEIGHT, max(discs, default=0) + 4)
        at = complex(centre - _width(row) / 2, top - height / 2)
        for entry in row:
            if entry.paint:
                entry.paint(canvas, at + entry.width / 2)
            if entry.text:
                middle = entry.width + 4 + text_size(entry.text, _FONT_SIZE).real / 2
                canvas.text(at + middle, entry.text, _FONT_SIZE)
            at += entry.full_width
        top -= height
    if notes:
        text = "\n".join(textwrap.fill(note, int(room / 4.9)) for note in notes)
        height = text_size(text, _FONT_SIZE).imag
        canvas.text(complex(centre, top - 4 - height / 2), text, _FONT_SIZE)


def _width(row: Sequence[Entry]) -> float:
    return sum(entry.full_width for entry in row)


def _mark_entry(text: str, mark: Mark) -> Entry:
    return Entry(text, mark.width, lambda canvas, at: canvas.node(at, mark, "legend"))


def _paint_trap(canvas: Canvas, at: complex) -> None:
    canvas.shade([at - 5, at + 5], 6, palette.TRAP)


def _paint_line(pen: Pen, arrow: bool, canvas: Canvas, at: complex) -> None:
    start, end = at - _SAMPLE_WIDTH / 2, at + _SAMPLE_WIDTH / 2
    curve = arc(start, end - arrow * pen.arrow_length, 0)
    canvas.line(
        (canvas.anchor(start), canvas.anchor(end)), curve, pen, "legend", end if arrow else None
    )


def _paint_bar(canvas: Canvas, at: complex) -> None:
    for x in range(1, _BAR_WIDTH, 2):
        color = shade((x - 1) / (_BAR_WIDTH - 2))
        canvas.node(at + x - _BAR_WIDTH / 2, Mark(2, 9, color, "box", color), "legend")
