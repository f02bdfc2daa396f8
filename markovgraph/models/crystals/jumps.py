"""All the jumps within a cutoff, in a periodic cell of any shape and dimension."""

import itertools
import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from markovgraph._support.types import Bools, Floats, Ints
from markovgraph.errors import TooLargeError

# A jump whose length is the cutoff itself counts, whichever way it was rounded.
ROUND_OFF = 1 + 1e-9


class Jump(NamedTuple):
    """One jump of a `Crystal`, as its rate and energy functions receive it.

    Attributes
    ----------
    source, target : int
        The index of the site that it leaves, and of the one that it reaches in whichever cell.
    kinds : tuple
        The kinds of those two sites.
    start : ndarray
        The Cartesian position of `source`.
    vector : ndarray
        The Cartesian displacement.
    length : float
        The length of `vector`.
    """

    source: int
    target: int
    kinds: tuple[Hashable, Hashable]
    start: Floats
    vector: Floats
    length: float


def as_arrays(
    jumps: Sequence[Jump], chosen: Bools | slice = slice(None)
) -> tuple[Ints, Ints, Floats]:
    """Return the sources, the targets and the vectors of some jumps, by default all."""
    source, target, _, _, vector, _ = zip(*jumps, strict=True)
    return np.array(source)[chosen], np.array(target)[chosen], np.array(vector)[chosen]


def pairs_within(
    positions: Floats, periods: Floats, cutoff: float, max_jumps: int
) -> tuple[Ints, Ints, Floats]:
    """Return the ends and the vector of one direction of every jump, to every periodic image."""
    periods = _reduced(periods)
    dual = np.linalg.pinv(periods)
    inside = positions - np.floor(positions @ dual) @ periods
    # The cutoff spans this many lattice planes, which in a skewed cell is more than cutoff / |a|.
    planes = np.floor(cutoff * ROUND_OFF * np.linalg.norm(dual, axis=0)) + 1
    images = math.prod((2 * planes + 1).tolist()) * len(positions)
    if images > 16 * max_jumps:
        raise _too_many(f"reaches {images:.1e} images of the sites", cutoff, max_jumps)
    cells = np.array(list(itertools.product(*(range(-int(n), int(n) + 1) for n in planes))))
    copies = ((cells @ periods)[:, None] + inside).reshape(-1, positions.shape[1])
    near, far = KDTree(inside), KDTree(copies)
    count = near.count_neighbors(far, cutoff * ROUND_OFF) - len(positions)
    if count > max_jumps:
        raise _too_many(f"gives {count:,} jumps", cutoff, max_jumps)
    found = near.sparse_distance_matrix(far, cutoff * ROUND_OFF, output_type="ndarray")
    found.sort(order=["i", "j"])
    source, (cell, target) = found["i"], np.divmod(found["j"], len(positions))
    # Opposite cells are listed on opposite sides of the middle one.
    forward = (source < target) | ((source == target) & (cell > len(cells) // 2))
    return source[forward], target[forward], (copies[found["j"]] - inside[source])[forward]


def shortest_jump(positions: Floats, periods: Floats, cutoff: float, max_jumps: int) -> float:
    """Return the length of the shortest jump, where none is shorter than `cutoff`."""
    if len(positions) + len(periods) < 2:
        return math.inf
    while not len(vectors := pairs_within(positions, periods, cutoff, max_jumps)[2]):
        cutoff *= 1.5
    return float(np.linalg.norm(vectors, axis=1).min())


def _reduced(periods: Floats) -> Floats:
    """Return shorter vectors of the same lattice, so that a very skewed cell needs few images."""
    periods = periods.copy()
    shortened = True
    while shortened:
        shortened = False
        for i, j in itertools.permutations(range(len(periods)), 2):
            overlap = periods[i] @ periods[j] / (periods[j] @ periods[j])
            if abs(overlap) > 0.51:
                periods[i] -= round(overlap) * periods[j]
                shortened = True
    return periods


def _too_many(problem: str, cutoff: float, limit: int) -> TooLargeError:
    return TooLargeError(
        f"The cutoff {cutoff:g} {problem}, and the limit is max_jumps={limit:,}. Check that the "
        "cutoff is in the units of the cell, or raise the limit."
    )
