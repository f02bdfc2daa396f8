"""The choice between elimination and iteration. *Work* is the summed squares of pivots' degrees."""

import contextlib
import math
import warnings
from collections.abc import Callable
from typing import TypeVar

from markovgraph.errors import ConvergenceWarning, MarkovGraphError, TooLargeError

Result = TypeVar("Result")

FOR_EACH_VALUE = 1e-10
"""The bound that iteration must reach where each of many values matters."""
DOUBTFUL = 1e-8
"""A bound above this brings a warning."""

_METHODS = ("auto", "direct", "iterative")
# Work that is always worth doing, work that buys the last digits, and work that removes a doubt.
_SMALL_WORK, _WORK_FOR_LAST_DIGITS, _WORK_IF_DOUBTFUL = 3e8, 3e10, 1e12


def check_method(method: str, known: tuple[str, ...] = _METHODS) -> None:
    """Refuse a method that is not among the `known`."""
    if method not in known:
        raise MarkovGraphError(f"method is {method!r}. Give one of {known}.")


def eliminate_or_iterate(
    method: str,
    eliminate: Callable[[float], Result],
    iterate: Callable[[], tuple[Result, float]],
    break_even: float | None,
    good_enough: float,
) -> tuple[str, Result, float]:
    """Eliminate if the fill is small. Otherwise iterate, and eliminate only if that falls short.

    `eliminate` takes the most work that it may do, and `iterate` returns a bound with its result.
    `break_even` is the work that costs as much as iterating, or None to iterate first. Return the
    method used, the result and the bound.
    """
    if method == "direct":
        return "direct", eliminate(math.inf), 0.0
    if method == "auto" and break_even is not None:
        with contextlib.suppress(TooLargeError):
            return "direct", eliminate(max(_SMALL_WORK, break_even)), 0.0
    result, bound = iterate()
    if method == "auto" and not bound <= good_enough:
        with contextlib.suppress(TooLargeError):
            work = _WORK_FOR_LAST_DIGITS if bound <= DOUBTFUL else _WORK_IF_DOUBTFUL
            return "direct", eliminate(work), 0.0
    return "iterative", result, bound


def warn_if_doubtful(bound: float, what: str, stacklevel: int = 3) -> None:
    """Warn if iteration has left a `bound` that is not small. It fills the braces in `what`."""
    if not bound <= DOUBTFUL:
        warnings.warn(
            f"The iterative solver bounds {what.format(f'{bound:.2g}')}. Use method='direct', "
            "with a larger max_memory if need be.",
            ConvergenceWarning,
            stacklevel=stacklevel,
        )
