"""The disconnectivity graph of a landscape."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from markovgraph._support.types import Floats, Ints, State
from markovgraph.errors import MarkovGraphError
from markovgraph.exact.landscapes.basins import Merges, merges
from markovgraph.network.graphs import is_graph
from markovgraph.network.network import as_network
from markovgraph.network.reversibility import reversible
from markovgraph.plot import palette
from markovgraph.plot.canvas import INK, printable
from markovgraph.plot.figures.axes import axes_or_new
from markovgraph.reduction.states import mask_of

_MOST_LABELS = 30


@dataclass
class _Basin:
    """A state, or the basins that are one below a threshold."""

    height: float
    deepest: int
    parts: list["_Basin"] = field(default_factory=list)


def disconnectivity(
    system: Any,
    sets: Iterable[Iterable[State]] | None = None,
    *,
    kT: float | None = None,
    attempt_frequency: float | None = None,
    levels: int = 30,
    most: int = 300,
    tolerance: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the tree of a landscape's minima, which join at the height of the lowest way between.

    The heights are free energies that follow from the rates: −kT ln π for a state, and
    −kT ln(π k / ν) for a saddle. So any reversible chain has such a tree.

    Parameters
    ----------
    system : graph, Network or model
    sets : list of collections of states, optional
        Sets to colour, such as those of `metastable_sets`.
    kT : float, optional
        The unit of the heights. By default the graph's attribute ``kT``, or else 1.
    attempt_frequency : float, optional
        ν. By default the fastest transition is taken to have a barrier of kT.
    levels : int, default 30
        The number of thresholds at which basins are joined.
    most : int, default 300
        Draw only so many of the lowest states. The ways between them may pass through any.
    tolerance : float, optional
        As in `diffusion`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    References
    ----------
    Becker and Karplus, J. Chem. Phys. 106, 1495 (1997).
    """
    kT = system.graph.get("kT") if kT is None and is_graph(system) else kT
    given = {"kT": kT, "attempt_frequency": attempt_frequency, "levels": levels, "most": most}
    for name, value in given.items():
        if not (value is None or (isinstance(value, Real) and 0 < float(value) < math.inf)):
            raise MarkovGraphError(f"{name} is {value!r}. Give a number above 0.")
    network = as_network(system, False)
    tree = merges(reversible(network, tolerance))
    energy, saddle = (x * (kT or 1) for x in _free_energies(tree, len(network), attempt_frequency))
    shown = np.argsort(energy, kind="stable")[: min(math.ceil(most), np.isfinite(energy).sum())]
    root, step = _basins(tree.children, energy, saddle, shown, levels)
    group = np.full(len(network), -1)
    for number, members in enumerate(() if sets is None else sets):
        group[mask_of(network, members)] = number

    branches: list[tuple[list[tuple[float, float]], int]] = []
    leaves: list[int] = []
    x, _ = _lay_out(root, step, group, leaves, branches)
    branches.append(([(x, root.height), (x, root.height + step)], -1))
    ax = axes_or_new(ax)
    colors = [INK if number < 0 else palette.set_color(number) for _, number in branches]
    width = float(np.clip(120 / len(leaves), 0.5, 1.4))
    ax.add_collection(LineCollection([b for b, _ in branches], colors=colors, linewidths=width))
    for x, state in enumerate(leaves if len(leaves) <= _MOST_LABELS else ()):
        text = printable(str(network.states[state]))[:24]
        look: dict[str, Any] = {"ha": "center", "va": "top", "rotation": 90 * (len(text) > 3)}
        ax.text(x, energy[state] - step / 3, text, fontsize="small", parse_math=False, **look)
    ax.margins(0.04, 0.06)
    ax.autoscale_view()
    ax.spines[["top", "right", "bottom"]].set_visible(False)
    ax.set(xticks=[], ylabel="free energy" if kT else "free energy / kT")
    if len(shown) < np.isfinite(energy).sum():
        ax.set_xlabel(f"the {len(shown):,} lowest of {len(network):,} states", fontsize="small")
    return ax


def _free_energies(tree: Merges, count: int, frequency: float | None) -> tuple[Floats, Floats]:
    """Return those of the states and of the merges, over kT and from the lowest state."""
    energy, saddle = -tree.log_weight[:count], -tree.log_flux
    lowest = energy.tolist()
    for first, second in tree.children.tolist():
        lowest.append(min(lowest[first], lowest[second]))
    barrier = saddle - np.array(lowest)[tree.children].max(axis=1)
    least = barrier[np.isfinite(barrier)].min(initial=np.inf)
    saddle = saddle + (1 - least if frequency is None else math.log(frequency))
    return energy - energy.min(), saddle - energy.min()


def _basins(
    children: Ints, energy: Floats, saddle: Floats, shown: Ints, levels: int
) -> tuple[_Basin, float]:
    """Return the tree of the `shown` states, and the step between its thresholds."""
    size, joins = np.isin(np.arange(len(energy)), shown).tolist(), []
    for (first, second), height in zip(children.tolist(), saddle.tolist(), strict=True):
        size.append(size[first] or size[second])
        joins += [height] * (size[first] and size[second])
    step = max([*joins, energy[shown[-1]]]) / levels or 1.0
    basins = {int(state): _Basin(energy[state], int(state)) for state in shown}
    for node, (pair, height) in enumerate(zip(children.tolist(), saddle, strict=True), len(energy)):
        parts = [basins.pop(child) for child in pair if child in basins]
        if len(parts) == 2:
            height = step * math.ceil(max(height, *(part.height for part in parts)) / step - 1e-9)
            merged = [p.parts if p.parts and p.height == height else [p] for p in parts]
            joined = sorted(merged[0] + merged[1], key=lambda part: energy[part.deepest])
            parts = [_Basin(height, joined[0].deepest, joined)]
        if parts:
            basins[node] = parts[0]
    return basins.popitem()[1], step


def _lay_out(
    basin: _Basin, step: float, group: Ints, leaves: list[int], branches: list[Any]
) -> tuple[float, int]:
    """Place a basin's states with the deepest in the middle. Return its place and its set."""
    if not basin.parts:
        leaves.append(basin.deepest)
        return len(leaves) - 1, group[basin.deepest]
    # The lone side branch of one level goes left, and that of the next right.
    parts = (basin.parts[1::2][::-1] + basin.parts[::2])[:: (-1) ** round(basin.height / step)]
    placed = [_lay_out(part, step, group, leaves, branches) for part in parts]
    stem = next(x for (x, _), part in zip(placed, parts, strict=True) if part is basin.parts[0])
    for (x, number), part in zip(placed, parts, strict=True):
        bend = max(basin.height - step, part.height)
        branches.append(([(stem, basin.height), (x, bend), (x, part.height)], number))
    numbers = {number for _, number in placed}
    return stem, numbers.pop() if len(numbers) == 1 else -1
