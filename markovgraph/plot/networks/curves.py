"""The shapes of lines: straight where they can be, and bent round whatever is in the way."""

import cmath
import itertools
from collections.abc import Collection, Sequence

import numpy as np

from markovgraph._support.types import Floats
from markovgraph.plot.canvas import Mark, along

Curve = tuple[complex, complex, complex, complex]


def arc(start: complex, end: complex, bend: int) -> Curve:
    """Return a curve that bows to the left by `bend` notches."""
    chord = end - start
    notch = min(max(0.16 * abs(chord), 12), 22)
    bow = 1j * cmath.rect(1, cmath.phase(chord)) * bend * notch
    return start, start + chord / 4 + bow, end - chord / 4 + bow, end


def clearest_bend(
    start: complex, end: complex, taken: Collection[int], points: np.ndarray, radii: Floats
) -> int:
    """Return the smallest bend not yet `taken` that touches the fewest of some discs."""
    near = np.abs(points - start) + np.abs(points - end) < abs(end - start) + 100
    points, radii = points[near], radii[near]
    bends = (sign * size for size in itertools.count() for sign in ((1, -1) if size else (1,)))
    if not len(points):
        return next(bend for bend in bends if bend not in taken)
    steps = np.linspace(0, 1, 8 + int(abs(end - start) / 4))[:, None]
    hits = {}
    for bend in itertools.islice((bend for bend in bends if bend not in taken), 5):
        path = along(arc(start, end, bend), steps)
        hits[bend] = int((np.abs(path - points) < radii).any(axis=0).sum())
        if not hits[bend]:
            break
    return min(hits, key=hits.__getitem__)


def loop(at: complex, mark: Mark, heading: float) -> Curve:
    """Return a loop that leaves a node in the direction `heading`."""
    rim = abs(complex(mark.width * np.cos(heading), mark.height * np.sin(heading))) / 2
    reach = 1.55 * (rim + max(8, 1.1 * mark.height))
    return at, at + cmath.rect(reach, heading - 0.55), at + cmath.rect(reach, heading + 0.55), at


def widest_gap(headings: Sequence[float]) -> float:
    """Return the direction farthest from all of `headings`."""
    if not headings:
        return np.pi / 2
    angles = np.sort(np.mod(headings, 2 * np.pi))
    gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
    widest = gaps.round(6).argmax()
    return float(angles[widest] + gaps[widest] / 2)


def with_arrow(curve: Curve, target: Mark, length: float) -> tuple[Curve, complex]:
    """Cut a curve short of its target, and return it with the place of the arrow's tip."""
    steps = np.linspace(0, 1, 400)
    path = along(curve, steps)
    offset = path - curve[3]
    x, y = np.abs(offset.real) / (target.width / 2), np.abs(offset.imag) / (target.height / 2)
    outside = {"ellipse": np.hypot, "box": np.maximum, "diamond": np.add}[target.shape](x, y) > 1.05
    tip = np.flatnonzero(outside).max(initial=2)
    base = np.flatnonzero(np.abs(path[:tip] - path[tip]) >= length).max(initial=1)
    # De Casteljau's construction gives the control points of the part before `t`.
    t = steps[base]
    first = curve[0] + t * (curve[1] - curve[0])
    second = first + t * (curve[1] + t * (curve[2] - curve[1]) - first)
    return (curve[0], first, second, complex(path[base])), complex(path[tip])
