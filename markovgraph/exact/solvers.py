"""The choice between elimination and iteration, for a circuit."""

import contextlib
import math
import warnings

import numpy as np

from markovgraph._support.types import Floats
from markovgraph.errors import ConvergenceWarning, MarkovGraphError, TooLargeError
from markovgraph.exact.circuit import Branches, Circuit, Minimum, star_to_mesh
from markovgraph.exact.iterative import GOAL, conjugate_gradients, iterative_memory
from markovgraph.reduction.plan import check_memory, plan_elimination

_METHODS = ("auto", "direct", "iterative")
# Elimination is chosen while its work is below this much for each pair of edges, or this in all.
_WORK_PER_PAIR, _SMALL_WORK = 2000, 3e8
# Where iteration falls short of these relative bounds, elimination gets this much work after all.
_GOOD_ENOUGH, _DOUBTFUL = 1e-12, 1e-8
_WORK_FOR_LAST_DIGITS, _WORK_IF_DOUBTFUL = 3e10, 1e12


def check_method(method: str, known: tuple[str, ...] = _METHODS) -> None:
    """Refuse a method that is not among the `known`."""
    if method not in known:
        raise MarkovGraphError(f"method is {method!r}. Give one of {known}.")


def minimise(
    circuit: Circuit, tree: Branches, method: str, max_memory: float, goal: float = GOAL
) -> tuple[str, Minimum]:
    """Eliminate if the fill is small. Otherwise iterate, and eliminate only if that falls short."""
    eliminated = np.arange(circuit.size) != tree.conductance.argmax()

    def direct(max_work: float) -> tuple[str, Minimum]:
        plan = plan_elimination(
            circuit.source, circuit.target, eliminated, max_memory=max_memory, max_work=max_work
        )
        return "direct", star_to_mesh(circuit, plan, max_memory)

    if method == "direct":
        return direct(math.inf)
    if method == "auto":
        with contextlib.suppress(TooLargeError):
            return direct(max(_SMALL_WORK, _WORK_PER_PAIR * len(circuit.source)))
    needed = iterative_memory(circuit.size, *circuit.displacement.shape)
    check_memory(needed, max_memory, circuit.size)
    minimum = conjugate_gradients(circuit, tree, goal)
    bound = _relative(minimum.excess, minimum.value)
    if method == "auto" and bound > _GOOD_ENOUGH:
        with contextlib.suppress(TooLargeError):
            return direct(_WORK_IF_DOUBTFUL if bound > _DOUBTFUL else _WORK_FOR_LAST_DIGITS)
    return "iterative", minimum


def warn_if_doubtful(excess: Floats, matrix: Floats) -> None:
    """Warn the caller's caller if the bound on the `excess` of a diffusion matrix is not small."""
    if _relative(excess, matrix) > _DOUBTFUL:
        warnings.warn(
            f"The iterative solver bounds the relative error of D only by "
            f"{_relative(excess, matrix):.2g}; the matrix is an upper bound. Use "
            "method='direct', with a larger max_memory if need be.",
            ConvergenceWarning,
            stacklevel=3,
        )


def _relative(excess: Floats, matrix: Floats) -> float:
    return float(np.max(excess / np.maximum(matrix.diagonal(), 1e-307)))
