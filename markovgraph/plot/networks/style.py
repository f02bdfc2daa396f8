"""From the user's values to colours, sizes and line widths."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, TypeAlias

import matplotlib
import matplotlib.colors
import numpy as np

from markovgraph._support.types import Floats, State
from markovgraph.errors import MarkovGraphError
from markovgraph.plot import palette
from markovgraph.plot.canvas import INK, Mark, Pen, text_size
from markovgraph.plot.networks.diagram import Line

PerState: TypeAlias = str | Mapping[Any, Any] | Callable[[Any], Any]
"""A value for each state: the name of a node attribute, a mapping, or a function of the state."""


def per_state(
    option: str, choice: PerState, states: Sequence[State], nodes: Mapping[State, Mapping[str, Any]]
) -> list[Any]:
    """Return the value of each state, with None where it has none."""
    if isinstance(choice, str):
        values = [nodes.get(state, {}).get(choice) for state in states]
        if all(value is None for value in values):
            known = sorted({str(name) for state in states for name in nodes.get(state, {})})
            raise MarkovGraphError(
                f"{option}={choice!r}: no state has that attribute. The states have {known}."
            )
        return values
    if isinstance(choice, Mapping):
        return [choice.get(state) for state in states]
    if callable(choice):
        return [choice(state) for state in states]
    raise MarkovGraphError(
        f"{option} is a {type(choice).__name__}. Give the name of a node attribute, "
        "a {state: value} mapping, or a function of the state."
    )


@dataclass(frozen=True)
class Scale:
    """Maps numbers onto 0 to 1: by their logs if they are positive and span over three decades."""

    low: float
    high: float

    @classmethod
    def spanning(cls, values: Floats) -> "Scale":
        finite = values[np.isfinite(values)]
        return cls(float(finite.min()), float(finite.max())) if len(finite) else cls(0.0, 0.0)

    @property
    def logarithmic(self) -> bool:
        return self.high > 1e3 * self.low > 0

    def __call__(self, value: float) -> float:
        if self.low == self.high:
            return 0.5
        at, low, high = (math.log(x) if self.logarithmic else x for x in (value, *self.ends))
        return (at - low) / (high - low)

    @property
    def ends(self) -> tuple[float, float]:
        return self.low, self.high


@dataclass(frozen=True)
class Coloring:
    """The fill of each state (None for that of its kind), and what the legend says about it."""

    fills: Sequence[str | None]
    title: str = ""
    scale: Scale | None = None
    categories: Mapping[str, str] = field(default_factory=dict)


def shade(fraction: float) -> str:
    """Return a colour of the viridis map, which darkens from yellow at 0 to violet at 1."""
    return matplotlib.colors.to_hex(matplotlib.colormaps["viridis_r"](float(fraction)))


def make_coloring(values: Sequence[Any], title: str) -> Coloring:
    """Colour numbers by a scale, colours as themselves, and anything else by category."""
    given = [value for value in values if value is not None]
    if given and all(isinstance(value, Real) and not isinstance(value, bool) for value in given):
        numbers = np.array([np.nan if value is None else value for value in values], dtype=float)
        scale = Scale.spanning(numbers)
        fills = [shade(scale(x)) if math.isfinite(x) else palette.NO_VALUE for x in numbers]
        return Coloring(fills, title, scale)
    if all(_is_color(value) for value in given):
        return Coloring([value and matplotlib.colors.to_hex(value) for value in values])
    names = sorted({str(value) for value in given})
    if len(names) > len(palette.CATEGORIES):
        raise MarkovGraphError(
            f"colors has {len(names)} categories, and only {len(palette.CATEGORIES)} can be told "
            "apart. Give numbers, fewer categories, or colours such as '#0072b2'."
        )
    colors = dict(zip(names, palette.CATEGORIES, strict=False))
    fills = [palette.NO_VALUE if value is None else colors[str(value)] for value in values]
    return Coloring(fills, title, categories=colors)


def _is_color(value: Any) -> bool:
    return isinstance(value, str) and (
        value in matplotlib.colors.CSS4_COLORS or bool(re.fullmatch("#[0-9a-fA-F]{6}", value))
    )


def size_values(states: Sequence[State], values: Sequence[Any]) -> Floats:
    """Check the values that set the states' sizes. NaN stands for none."""
    for state, value in zip(states, values, strict=True):
        if value is not None and not isinstance(value, Real):
            raise MarkovGraphError(f"The size of state {state!r} is {value!r}. Give a number.")
    return np.array([np.nan if value is None else value for value in values], dtype=float)


def magnification(scale: Scale, value: float) -> float:
    """Return the factor on a state's diameter. Its area is linear in the scaled value."""
    return math.sqrt(1 + 4 * scale(value)) if math.isfinite(value) else 1.0


def state_mark(kind: str, diameter: float, label: str = "", fill: str | None = None) -> Mark:
    """Return the mark of a "stable", "transient" or "saddle" state, large enough for its label."""
    default = {"stable": palette.STABLE, "transient": palette.TRANSIENT, "saddle": palette.SADDLE}
    fill = fill or default[kind]
    width = height = diameter * {"stable": 1, "transient": 0.88, "saddle": 1.1}[kind]
    if label:
        text = text_size(label) * {"stable": 1.15, "transient": 1, "saddle": 1.6}[kind]
        height = max(height, text.imag + 6)
        width = max(height, text.real + 6)
    brightness = np.dot(matplotlib.colors.to_rgb(fill), [0.3, 0.59, 0.11])
    return Mark(
        width,
        height,
        fill,
        shape={"stable": "ellipse", "transient": "box", "saddle": "diamond"}[kind],
        label=label,
        text_color=INK if brightness > 0.5 else "#ffffff",
    )


@dataclass(frozen=True)
class RatePens:
    """Lines grow wider and darker with the decimal log of their rate."""

    low: float
    high: float
    widest: float
    opacity: float

    @classmethod
    def spanning(cls, log_rates: Iterable[float], widest: float, opacity: float) -> "RatePens":
        return cls(*Scale.spanning(np.array(list(log_rates))).ends, widest, opacity)

    def __call__(self, log_rate: float) -> Pen:
        # Rates within a factor of 10 do not use the whole range, which would exaggerate them.
        middle, span = (self.low + self.high) / 2, max(self.high - self.low, 1)
        fraction = min(max(0.5 + (log_rate - middle) / span, 0), 1)
        opacity = round(255 * self.opacity * (0.38 + 0.55 * fraction))
        return Pen(max(self.widest * 0.22 ** (1 - fraction), 0.15), f"{INK}{opacity:02x}")

    def of(self, line: Line) -> Pen:
        return self(line.log_rate)

    def samples(self) -> list[float]:
        """Return the log rates that the legend shows: whole decades, if the range holds enough."""
        first, last = math.ceil(self.low - 1e-6), math.floor(self.high + 1e-6)
        if last - first >= 2:
            return [float(decade) for decade in sorted({first, (first + last) // 2, last})]
        return [self.low, self.high] if self.high - self.low > 0.005 else [self.low]
