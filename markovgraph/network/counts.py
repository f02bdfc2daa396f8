"""The reversible Markov state model that is most likely, given counts of its transitions.

With counts c, the likelihood is greatest at p(i → j) ∝ (c_ij + c_ji) σ(u_i − u_j), where σ is the
logistic function, and u minimises the convex function Σ c_ij log(1 + exp(u_j − u_i)). Its Hessian
is a graph Laplacian, so Newton's method takes a few sparse solves, where the usual fixed-point
iteration needs about as many sweeps as the chain needs steps to relax.

Trendelkamp-Schroer, Wu, Paul and Noé, J. Chem. Phys. 143, 174101 (2015), derive the estimate.
"""

import warnings
from typing import Any

import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.errors import ConvergenceWarning, MarkovGraphError
from markovgraph.network.components import components
from markovgraph.network.edges import Edges
from markovgraph.network.wording import some_of

_NEWTON_STEPS, _CONVERGED = 200, 1e-8
_SAFE_STEP = 0.5
"""A step that changes no difference of u by more than this needs no line search."""
_ALWAYS_DIRECT, _CG_STEPS = 500, 500


def reversible_estimate(counts: Edges) -> Edges:
    """Return the transition probabilities on the largest strongly connected set of states."""
    from scipy.sparse import coo_array
    from scipy.special import expit

    counts = _largest_connected(counts)
    size = len(counts.states)
    matrix = coo_array((counts.rate, (counts.source, counts.target)), (size, size))
    both = (matrix + matrix.T).tocoo()
    source, target = both.row.astype(np.int64), both.col.astype(np.int64)
    moves = counts.source != counts.target
    u = _minimiser(size, counts.source[moves], counts.target[moves], counts.rate[moves])
    weight = both.data * expit(u[source] - u[target])
    return Edges(counts.states, source, target, weight / np.bincount(source, weight)[source])


def _largest_connected(counts: Edges) -> Edges:
    """Keep the strongly connected set with the most states, or of those the most counts."""
    states, source, target = counts.states, counts.source, counts.target
    piece = components(len(states), source, target, "strong")
    inner = piece[source] == piece[target]
    if not inner.any():
        raise MarkovGraphError(
            "No state is ever returned to, so these counts have no connected set. Give counts from "
            "longer trajectories, or between fewer states."
        )
    if not piece.any():
        return counts
    totals = np.bincount(piece[source[inner]], counts.rate[inner], piece.max() + 1)
    kept = piece == np.lexsort((-totals, -np.bincount(piece)))[0]
    inner &= kept[source]
    warnings.warn(
        f"The estimate keeps the largest connected set: {kept.sum():,} of {len(states):,} states, "
        f"with {counts.rate[inner].sum() / counts.rate.sum():.1%} of the counts. It leaves out "
        f"{some_of(states, ~kept)}, which it does not reach both ways.",
        stacklevel=5,
    )
    position = np.cumsum(kept) - 1
    names = tuple(states[i] for i in np.flatnonzero(kept).tolist())
    return Edges(names, position[source[inner]], position[target[inner]], counts.rate[inner])


def _minimiser(size: int, source: Ints, target: Ints, count: Floats) -> Floats:
    """Find u by Newton's method, with backtracking."""
    from scipy.special import expit

    def cost(u: Floats) -> float:
        return float(count @ np.logaddexp(0, u[target] - u[source]))

    u = np.zeros(size)
    if size == 1:
        return u
    for _ in range(_NEWTON_STEPS):
        gap = u[target] - u[source]
        pull = count * expit(gap)
        descent: Any = np.bincount(source, pull, size) - np.bincount(target, pull, size)
        step = _solve_laplacian(source, target, pull * expit(-gap), descent)
        length = full = np.abs(step[source] - step[target]).max()
        # Far from the minimum the function is nearly linear, and the full step far too long.
        length = min(length, 8 * _SAFE_STEP)
        while length > _SAFE_STEP and cost(u + step * (length / full)) >= cost(u):
            length /= 2
        u += step * (length / full if full else 0)
        if full < _CONVERGED:
            return u
    warnings.warn(
        f"The estimate from these counts has converged only to about {full:.1g}. It is reversible, "
        "but may not be the most likely. Check for counts that differ by over 15 powers of ten.",
        ConvergenceWarning,
        stacklevel=5,
    )
    return u


def _solve_laplacian(source: Ints, target: Ints, weight: Floats, right: Floats) -> Floats:
    """Solve with one state held at zero.

    Conjugate gradients are quick on the well-connected graphs where elimination fills in, and
    elimination is quick on the long, thin ones where they are slow.
    """
    from scipy.sparse import csc_array, diags_array
    from scipy.sparse.linalg import cg, spsolve

    size = len(right)
    links = csc_array((weight, (source, target)), (size, size))
    links = links + links.T
    degree = links.sum(axis=0)
    free = np.flatnonzero(np.arange(size) != degree.argmax())
    matrix = (diags_array(degree) - links).tocsc()[free][:, free]
    solution, failed = np.zeros(size), True
    if size > _ALWAYS_DIRECT:
        scaling = diags_array(1 / degree[free])
        solution[free], failed = cg(matrix, right[free], rtol=1e-10, maxiter=_CG_STEPS, M=scaling)
    if failed:
        solution[free] = spsolve(matrix, right[free], permc_spec="MMD_AT_PLUS_A")
    return solution
