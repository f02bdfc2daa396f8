"""Inverting a Laplace transform whose poles all lie on the negative real axis.

The Bromwich integral is taken along a hyperbola round that axis, by the midpoint rule, with the
parameters of Weideman and Trefethen, Math. Comp. 76, 1341 (2007). Unlike Talbot's contour, one
hyperbola serves a whole range of times.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from markovgraph._support.types import Complexes, Floats, Ints
from markovgraph.errors import MarkovGraphError

# A contour serves times up to this far apart. A wider range would save few nodes a decade.
_WIDEST_RANGE = 1000.0


class Contour(NamedTuple):
    """The nodes s in the upper half plane, for some of the times."""

    served: Ints
    nodes: Complexes
    weights: Complexes
    """ds / (π s)."""


def contours(times: Floats, digits: float, growing: bool = False) -> list[Contour]:
    """Cover positive times with hyperbolas, each aiming at so many decimal `digits`.

    A function that is `growing` as t does needs more nodes to have them at its earliest times.
    """
    found, left = [], np.argsort(times)
    while len(left):
        served, left = np.split(left, [np.sum(times[left] / _WIDEST_RANGE <= times[left[0]])])
        last = times[served[-1]]
        span = last / times[served[0]]
        angle = np.linspace(0.8, 1.5, 200)
        opening = 4 * angle - math.pi
        stretch = (math.pi - 2 * angle) * span + opening
        length = np.arccosh(stretch / (opening * np.sin(angle)))
        rate = math.pi * (math.pi - 2 * angle) / length
        best = rate.argmax()
        count = math.ceil((digits * math.log(10) + 2 * growing * math.log(span)) / rate[best])
        step = length[best] / count
        turned = 1j * step * (np.arange(count) + 0.5) - angle[best]
        nodes = math.pi * opening[best] / step / last * (1 + np.sin(turned))
        weights = 1j * np.cos(turned) / (1 + np.sin(turned)) * step / math.pi
        found.append(Contour(served, nodes, weights))
    return found


def invert(transform: Callable[[complex], Any], times: Floats, paths: list[Contour]) -> Floats:
    """Return f at the times, where ``transform(s)`` is the array s · ∫ exp(−st) f(t) dt."""
    parts = []
    for served, nodes, weights in paths:
        values = np.array([transform(s) for s in nodes.tolist()])
        parts.append(np.tensordot(np.exp(np.outer(times[served], nodes)) * weights, values, 1).imag)
    return np.concatenate(parts)[np.argsort(np.concatenate([path.served for path in paths]))]


def checked_values(name: str, given: Any, signed: bool = False) -> Floats:
    """Check the user's times or frequencies: one, or several in any order."""
    try:
        listed = given if hasattr(given, "__len__") or np.isscalar(given) else list(given)
        if np.iscomplexobj(listed):
            raise TypeError
        values = np.array(listed, dtype=float, ndmin=1)
    except (TypeError, ValueError, OverflowError):
        values = np.empty((0, 0))
    if values.ndim != 1:
        raise MarkovGraphError(f"{name} is {given!r:.60}. Give a real number, or a list of them.")
    size = np.abs(values) if signed else values
    for value in values[~((size == 0) | ((size > 1e-300) & (size < 1e300)))].tolist():
        wanted = "a size" if signed else "values"
        raise MarkovGraphError(f"{name} holds {value!r}. Give 0, or {wanted} from 1e-300 to 1e300.")
    return values


def whole_steps(times: Floats, time_step: float) -> Floats:
    """Count the steps that a chain in discrete time has made, forgiving round-off in the times."""
    steps = times / time_step
    return np.where(np.abs(steps - np.rint(steps)) < 1e-12 * steps, np.rint(steps), np.floor(steps))
