"""The choice between elimination and iteration."""

import contextlib
import math
import warnings

import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.errors import ConvergenceWarning, MarkovGraphError, TooLargeError
from markovgraph.exact.circuit import (
    Branches,
    Circuit,
    Minimum,
    leading_edges,
    star_to_mesh,
    unit_of,
)
from markovgraph.exact.iterative import conjugate_gradients, iterative_memory
from markovgraph.network.reversibility import Reversible
from markovgraph.reduction.plan import check_memory, plan_elimination

_METHODS = ("auto", "direct", "iterative")
# Elimination is chosen while its work is below this much for each pair of edges, or this in all.
_WORK_PER_PAIR, _SMALL_WORK = 2000, 3e8
# Where iteration falls short of these relative bounds, elimination gets this much work after all.
_GOOD_ENOUGH, GOOD_ENOUGH_FOR_EACH, DOUBTFUL = 1e-12, 1e-10, 1e-8
_WORK_FOR_LAST_DIGITS, _WORK_IF_DOUBTFUL = 3e10, 1e12


def check_method(method: str, known: tuple[str, ...] = _METHODS) -> None:
    """Refuse a method that is not among the `known`."""
    if method not in known:
        raise MarkovGraphError(f"method is {method!r}. Give one of {known}.")


def work_before_iterating(pairs: int) -> float:
    """Return the most work at which elimination is chosen, for so many pairs of edges."""
    return max(_SMALL_WORK, _WORK_PER_PAIR * pairs)


def work_after_iterating(bound: float) -> float:
    """Return the work that elimination is worth, where iteration has left this relative bound."""
    return _WORK_FOR_LAST_DIGITS if bound <= DOUBTFUL else _WORK_IF_DOUBTFUL


def minimise(
    balance: Reversible,
    flux: Floats,
    displacement: Floats,
    method: str,
    max_memory: float,
    refine: bool = False,
) -> tuple[str, Ints, Minimum]:
    """Solve the circuit whose edges have this `flux`. Return the method, its pairs and the minimum.

    Eliminate if the fill is small. Otherwise iterate, and eliminate only if that falls short.
    `refine` asks that each pair's share of the minimum be right, and not only their sum.
    """
    network, tree, unit = balance.network, balance.tree, unit_of(flux)
    pairs, conductance = leading_edges(balance, flux / unit)
    ends = network.source[pairs], network.target[pairs]
    circuit = Circuit(len(network), *ends, conductance[pairs], displacement[pairs])
    strength = np.zeros(len(network))
    strength[tree.order[1:]] = conductance[balance.reverse[tree.edge[tree.order[1:]]]]
    branches = Branches(tree.order, tree.parent, strength)
    method, found = _minimise(circuit, branches, method, max_memory, refine)
    return method, pairs, found._replace(value=unit * found.value, excess=unit * found.excess)


def _minimise(
    circuit: Circuit, tree: Branches, method: str, max_memory: float, refine: bool
) -> tuple[str, Minimum]:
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
            return direct(work_before_iterating(len(circuit.source)))
    needed = iterative_memory(circuit.size, *circuit.displacement.shape)
    check_memory(needed, max_memory, circuit.size)
    minimum = conjugate_gradients(circuit, tree, refine)
    bound = share_bound(minimum) if refine else relative_excess(minimum.excess, minimum.value)
    if method == "auto" and bound > (GOOD_ENOUGH_FOR_EACH if refine else _GOOD_ENOUGH):
        with contextlib.suppress(TooLargeError):
            return direct(work_after_iterating(bound))
    return "iterative", minimum


def relative_excess(excess: Floats, matrix: Floats) -> float:
    """Return the worst bound on a diagonal entry of a diffusion matrix, relative to that entry."""
    return float(np.max(excess / np.maximum(matrix.diagonal(), 1e-307)))


def share_bound(minimum: Minimum) -> float:
    """Bound the error of any pair's share of a minimum, by the Cauchy–Schwarz inequality."""
    return 2 * math.sqrt(relative_excess(minimum.excess, minimum.value))


def warn_if_doubtful(bound: float, what: str, stacklevel: int = 3) -> None:
    """Warn if iteration has left a `bound` that is not small. It fills the braces in `what`."""
    if not bound <= DOUBTFUL:
        warnings.warn(
            f"The iterative solver bounds {what.format(f'{bound:.2g}')}. Use method='direct', "
            "with a larger max_memory if need be.",
            ConvergenceWarning,
            stacklevel=stacklevel,
        )
