"""Where each state goes: at its own position, between two others, or where Graphviz puts it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from markovgraph._support.types import Floats, State
from markovgraph.errors import MarkovGraphError
from markovgraph.plot.networks.diagram import Diagram, Line
from markovgraph.plot.networks.graphviz import neato
from markovgraph.plot.networks.periodic import image_shifts
from markovgraph.reduction.saddles import Saddle

# How x, y and z appear on the page. The slant is chosen so that the sites of cubic and hexagonal
# cells do not hide each other.
_AXES = np.array([1, 0.41 + 0.27j, 1j])


def given_positions(states: Sequence[State], known: Mapping[State, Any]) -> Floats:
    """Return the known positions as rows, with NaN for a state that has none."""
    rows = {}
    for index, state in enumerate(states):
        if known.get(state) is not None:
            rows[index] = _coordinates(state, known[state])
        elif isinstance(state, Saddle) and state.first not in states:
            # A reduced network has lost the two states, but the caller may still know their places.
            ends = [end for end in (state.first, state.second) if known.get(end) is not None]
            if len(ends) == 2:
                rows[index] = np.mean([_coordinates(end, known[end]) for end in ends], axis=0)
    positions = np.full((len(states), max(map(len, rows.values()), default=2)), np.nan)
    for index, row in rows.items():
        positions[index] = np.pad(row, (0, positions.shape[1] - len(row)))
    return positions


def _coordinates(state: State, value: Any) -> Floats:
    try:
        numbers = value.rstrip("!").split(",") if isinstance(value, str) else value
        row = np.array(numbers, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        row = np.array([])
    if row.ndim != 1 or not len(row) or not np.isfinite(row).all():
        raise MarkovGraphError(
            f"The position of state {state!r} is {value!r}. Give finite numbers, such as (x, y)."
        )
    return row


def complete_positions(
    diagram: Diagram, positions: Floats, traps: Sequence[set[int]], cell: Floats | None
) -> Floats:
    """Return `positions` with every missing row filled in."""
    missing = np.isnan(positions[:, 0])
    if not missing.any():
        return positions
    halves = {saddle: ends for saddle, ends in _saddle_ends(diagram).items() if missing[saddle]}
    whole = {saddle: _joined(saddle, *ends) for saddle, ends in halves.items()}
    lines = [line for line in diagram.lines if not {line.first, line.second} & halves.keys()]
    lines += whole.values()
    positions = positions.copy()
    others = np.setdiff1d(np.arange(len(positions)), list(halves))
    if missing[others].any():
        positions = _by_graphviz(lines, positions, others, traps)
    shifts = image_shifts(lines, positions, cell) * (not missing[others].any())
    for (saddle, line), shift in zip(whole.items(), shifts[len(lines) - len(whole) :], strict=True):
        positions[saddle] = (positions[line.first] + positions[line.second] + shift) / 2
    return positions


def _saddle_ends(diagram: Diagram) -> dict[int, list[Line]]:
    """Find the timeless states that have just two lines, both to ordinary states."""
    touching = defaultdict(list)
    for line in diagram.lines:
        for end in (line.first, line.second):
            if diagram.timeless[end]:
                touching[end].append(line)
    return {
        saddle: lines
        for saddle, lines in touching.items()
        if len(lines) == 2
        and not any(diagram.timeless[[line.first, line.second]].all() for line in lines)
    }


def _joined(saddle: int, entry: Line, way_out: Line) -> Line:
    """Return the line that a saddle split in two."""
    first = entry.first + entry.second - saddle
    second = way_out.first + way_out.second - saddle
    move = None
    if entry.displacement is not None and way_out.displacement is not None:
        move = entry.displacement * (1 if entry.second == saddle else -1)
        move = move + way_out.displacement * (1 if way_out.first == saddle else -1)
    return entry._replace(first=first, second=second, displacement=move)


def _by_graphviz(
    lines: Sequence[Line], positions: Floats, states: np.ndarray, traps: Sequence[set[int]]
) -> Floats:
    """Place `states` by stress minimisation, around those that have a position already."""
    positions = np.pad(positions, [(0, 0), (0, max(0, 2 - positions.shape[1]))])
    pinned = ~np.isnan(positions[states, 0])
    fixed = positions[states[pinned], :2]
    unit = _typical_distance(fixed)
    number = {state: index for index, state in enumerate(states.tolist())}
    trap_of = {state: index for index, trap in enumerate(traps) for state in trap}
    statements = [str(index) for index in range(len(states))]
    for index, (x, y) in zip(np.flatnonzero(pinned), (fixed - fixed[:1]) / unit, strict=True):
        statements[index] += f' [pos="{x:.4f},{y:.4f}!"]'
    for first, second in sorted({(line.first, line.second) for line in lines}):
        if first != second:
            together = trap_of.get(first, -1) == trap_of.get(second, -2)
            statements.append(f"{number[first]} -- {number[second]} [len={0.7 if together else 1}]")
    # Gradient descent is the faster on large graphs, and majorisation the more regular on small
    # ones, though it misplaces states among pinned ones.
    mode = "sgd" if len(states) > 150 or pinned.any() else "major"
    settings = (
        f"mode={mode}; start=1; epsilon={0.01 if mode == 'sgd' else 1e-7:.7f}; node [shape=point]"
    )
    places = neato(f"graph {{ {settings}; {'; '.join(statements)} }}", len(states)) * unit
    places = places + (fixed - places[pinned]).mean(axis=0) if pinned.any() else _upright(places)
    positions[states[~pinned]] = 0
    positions[states[~pinned], :2] = places[~pinned]
    return positions


def _typical_distance(points: Floats) -> float:
    points = np.unique(points, axis=0)
    return float(np.median(KDTree(points).query(points, k=2)[0][:, 1])) if len(points) > 1 else 1.0


def _upright(places: Floats) -> Floats:
    """Turn a layout so that its box is smallest, and wider than tall."""
    turns = np.exp(1j * np.radians(np.arange(0, 180, 0.5)))
    turned = turns[:, None] * (places[:, 0] + 1j * places[:, 1])
    best = turned[(np.ptp(turned.real, axis=1) + 1.2 * np.ptp(turned.imag, axis=1)).argmin()]
    if best[0].real > best.real.mean():  # The first state reads best on the left.
        best = -best
    return np.column_stack([best.real, best.imag])


def on_page(vectors: Floats) -> np.ndarray:
    """Project vectors onto the page. Coordinates beyond the third are dropped."""
    axes = _AXES if vectors.shape[1] > 2 else np.array([1, 1j])[: vectors.shape[1]]
    return vectors[:, : len(axes)] @ axes.astype(complex)


def nearest_distances(points: np.ndarray, others: np.ndarray) -> Floats:
    """Return the distance from each point to the nearest of `others` that is not on top of it."""
    distinct = np.unique(others)
    tolerance = 1e-6 * np.abs(distinct - distinct[0]).max()
    distances = KDTree(_rows(distinct)).query(_rows(points), k=8)[0]
    return np.where(distances > tolerance, distances, np.inf).min(axis=1)


def fan_out(points: np.ndarray, diagram: Diagram, gap: float) -> np.ndarray:
    """Set saddles that share a place side by side, across the line between their two states."""
    points = points.copy()
    sharing = defaultdict(list)
    for saddle, (entry, _) in _saddle_ends(diagram).items():
        heading = points[entry.first + entry.second - saddle] - points[saddle]
        sharing[np.round(points[saddle], 1)].append((saddle, heading))
    for group in sharing.values():
        heading = group[0][1]
        for rank, (saddle, _) in enumerate(group):
            if abs(heading) > 0.1:
                points[saddle] += 1j * heading / abs(heading) * gap * (rank - (len(group) - 1) / 2)
            else:  # The saddle of a loop lies on its own state.
                points[saddle] += 1.5j * gap * np.exp(2j * np.pi * rank / len(group))
    return points


def separate(points: np.ndarray, radii: Floats) -> np.ndarray:
    """Push overlapping discs apart, and leave the others where they are."""
    points = points.copy()
    for _ in range(60):
        pairs = KDTree(_rows(points)).query_pairs(2 * radii.max(), output_type="ndarray")
        first, second = pairs.T
        apart = points[second] - points[first]
        overlap = np.maximum(radii[first] + radii[second] - np.abs(apart), 0)
        if not (overlap > 0.05 * radii[first]).any():
            break
        # Discs on one spot leave it by the golden angle, which spreads any number of them evenly.
        heading = np.where(np.abs(apart) > 1e-6, np.angle(apart), 2.39996 * second)
        push = np.zeros_like(points)
        np.add.at(push, second, 0.55 * overlap * np.exp(1j * heading))
        np.add.at(push, first, -0.55 * overlap * np.exp(1j * heading))
        points += push / np.maximum(1, np.abs(push) / radii)
    return points


def _rows(points: np.ndarray) -> Floats:
    return np.column_stack([points.real, points.imag])
