"""From any system to its source of steps."""

import inspect
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from markovgraph._support.types import State
from markovgraph.errors import ConvergenceWarning, MarkovGraphError
from markovgraph.estimation.control.correctors import CorrectorChoice
from markovgraph.estimation.control.run import Goal
from markovgraph.network.graphs import Observable
from markovgraph.network.model import is_model
from markovgraph.network.network import as_network
from markovgraph.sampling.batches import Pool
from markovgraph.sampling.walker import Draw, Features, Walker


class WalkerOptions(NamedTuple):
    """The options of `estimate` that define the chain to walk."""

    method: str
    observable: Observable
    tolerance: float | None
    trap_limit: int | None


class Source(NamedTuple):
    """A system's walker, and what comes with it."""

    walker: Walker
    bases: Sequence[Features]
    """The candidates for a corrector."""
    split_draw: Draw | None
    """Samples the term of D that the walker leaves out."""
    warnings: list[str]
    """Each `ConvergenceWarning` that was raised on the way, which belongs with the result."""


def find_source(
    system: Any,
    options: WalkerOptions,
    choice: CorrectorChoice,
    goal: Goal,
    rng: np.random.Generator,
    pool: Pool,
) -> Source:
    """Set up the walker of a graph, a `Network` or a model."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        walker, split_draw = _walker(system, options, choice, rng, pool), None
        if goal.two_levels is not False and (split := walker.split()):
            walker, split_draw = split
        # With both counts given, a graph's curves and parts stay comparable with its exact ones.
        comparable = goal.is_fixed and not is_model(system)
        automatic = choice.automatic and not (goal.intra_only or comparable)
        bases = list(walker.features()) if automatic or choice.features else []
        bases = [basis for basis in bases if not (goal.is_fixed and basis.is_guess)]
    kept = [found for found in caught if issubclass(found.category, ConvergenceWarning)]
    for found in caught:
        if found not in kept:
            warnings.warn_explicit(found.message, found.category, found.filename, found.lineno)
    if goal.two_levels and not walker.can_draw:
        raise MarkovGraphError(
            "two_levels is True, but this system cannot draw equilibrium states. "
            "Give the model a method equilibrium_state(rng), or leave the option out."
        )
    return Source(walker, bases, split_draw, [str(found.message) for found in kept])


def _walker(
    system: Any,
    options: WalkerOptions,
    choice: CorrectorChoice,
    rng: np.random.Generator,
    pool: Pool,
) -> Walker:
    method, observable, tolerance, trap_limit = options
    given: dict[str, Any] = {"corrector": choice.function, "features": choice.features}
    limits: dict[str, Any] = {"tolerance": tolerance, "trap_limit": trap_limit}
    if not is_model(system):
        from markovgraph.sampling.network.setup import graph_walker

        network = as_network(system, observable, need_observable=True)
        return graph_walker(network, method, **limits, **given)
    if observable is not None:
        raise MarkovGraphError(
            f"observable is {observable!r}, but a model's observable is the displacement of "
            "its transitions. Leave the option out, or estimate build_network(model)."
        )
    # A model's own walker cannot call a Python function of the state.
    if hasattr(system, "walker") and not any(given.values()):
        if "tolerance" not in inspect.signature(system.walker).parameters:
            del limits["tolerance"]
        return system.walker(method, **limits)
    from markovgraph.sampling.model.setup import model_walker

    model = _Watched(system, pool.check_time) if pool.is_watched else system
    return model_walker(model, method, rng=rng, **limits, **given)


class _Watched:
    """A model in Python, whose every call attends to the time limit and the progress bar."""

    def __init__(self, model: Any, check: Callable[[], None]) -> None:
        self._model, self._check = model, check

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, name)

    def __reduce__(self) -> tuple[Any, ...]:
        # Another process gets the bare model: the caller watches the time as it waits.
        return _same, (self._model,)

    def transitions(self, state: State) -> Any:
        self._check()
        return self._model.transitions(state)


def _same(model: Any) -> Any:
    return model
