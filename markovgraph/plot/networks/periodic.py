"""Which lines cross the boundary of a periodic cell, and where their far ends then lie."""

import itertools
from collections.abc import Sequence

import networkx as nx
import numpy as np
from scipy.spatial import KDTree

from markovgraph._support.types import Floats
from markovgraph.plot.networks.diagram import Line


def image_shifts(lines: Sequence[Line], positions: Floats, cell: Floats | None) -> Floats:
    """Return, for each line, the vector from its second state to the image that it really reaches.

    Displacements tell which image that is, if they are moves in the space of the positions.
    Otherwise it is the nearest one, in the given cell or in a box guessed from the lines.
    A line with an end that has no position (NaN) gets no shift.
    """
    shifts = np.zeros((len(lines), positions.shape[1]))
    ends = np.array([(line.first, line.second) for line in lines], dtype=int).reshape(-1, 2)
    spans = positions[ends[:, 1]] - positions[ends[:, 0]]
    placed = np.flatnonzero(~np.isnan(spans).any(axis=1))
    if not len(placed):
        return shifts
    spans = spans[placed]
    moves = _moves_in_space([lines[index] for index in placed.tolist()], spans, cell)
    if cell is not None:
        shifts[placed] = _nearest_periods(-spans if moves is None else moves - spans, cell)
    elif moves is not None:
        lengths = np.linalg.norm([moves - spans, moves, spans], axis=2)
        wraps = (lengths[0] > 0.75 * lengths[1:].max(axis=0)) & (lengths[1] > 1e-9 * lengths.max())
        shifts[placed[wraps]] = (moves - spans)[wraps]
    else:
        shifts[placed] = _guessed_shifts(spans, np.nanmax(positions, 0) - np.nanmin(positions, 0))
    return shifts


def unwrapped(lines: Sequence[Line], positions: Floats, cell: Floats | None) -> Floats:
    """Move states by whole periods, so that a patch across the boundary lies in one piece."""
    graph = nx.DiGraph()
    for line, shift in zip(lines, image_shifts(lines, positions, cell), strict=True):
        graph.add_edge(line.first, line.second, shift=shift)
        graph.add_edge(line.second, line.first, shift=-shift)
    moved = np.zeros_like(positions)
    for piece in nx.weakly_connected_components(graph):
        for parent, child in nx.bfs_edges(graph, min(piece)):
            moved[child] = moved[parent] + graph[parent][child]["shift"]
    return positions + moved


def _moves_in_space(lines: Sequence[Line], spans: Floats, cell: Floats | None) -> Floats | None:
    """Return the lines' displacements, if some agree with the positions of their ends."""
    if lines[0].displacement is None:
        return None
    moves = np.array([line.displacement for line in lines])
    missing = spans.shape[1] - moves.shape[1]
    if missing < 0 or spans[:, moves.shape[1] :].any():
        return None
    moves = np.pad(moves, [(0, 0), (0, missing)])
    misfit = moves - spans
    if cell is not None:
        misfit -= _nearest_periods(misfit, cell)
    agree = np.linalg.norm(misfit, axis=1) < 1e-3 * np.linalg.norm(moves, axis=1)
    return moves if agree.any() or not spans.any() else None


def _nearest_periods(vectors: Floats, cell: Floats) -> Floats:
    """Return the lattice vector nearest to each vector. Rounding alone fails in a skewed cell."""
    nearest = np.round(vectors @ np.linalg.pinv(cell)) @ cell
    steps = np.array(list(itertools.product((0, -1, 1), repeat=len(cell)))) @ cell
    while True:
        distances = np.linalg.norm((vectors - nearest)[:, None] - steps, axis=2)
        distances[:, 0] *= 1 - 1e-9  # Stay put on a tie.
        best = distances.argmin(axis=1)
        if not best.any():
            return nearest
        nearest += steps[best]


def _guessed_shifts(spans: Floats, extent: Floats) -> Floats:
    """Fold the lines that run right across the picture, if that makes them short."""
    crossing = (np.abs(spans) > 0.7 * extent) & (extent > 0)
    inner = spans[~crossing.any(axis=1)]
    if not inner.any():
        return np.zeros_like(spans)
    longest = np.linalg.norm(inner, axis=1).max()
    steps = np.where(np.abs(inner) > 1e-6 * longest, np.abs(inner), longest).min(axis=0)
    shifts = -np.sign(spans) * crossing * (extent + steps)
    folded = (spans + shifts)[crossing.any(axis=1)]
    # In a lattice, each folded line repeats one of the lines inside.
    misfit = KDTree(np.concatenate([inner, -inner])).query(folded)[0]
    wide = extent[crossing.any(axis=0)] > 1.9 * longest
    return shifts if wide.all() and (misfit < 0.01 * longest).all() else np.zeros_like(spans)
