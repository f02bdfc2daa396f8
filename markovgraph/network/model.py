"""Models: chains given by a rule for the transitions out of any state."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from markovgraph._support.types import State
from markovgraph.errors import MarkovGraphError
from markovgraph.network.wording import label


class Transition(NamedTuple):
    """One way out of a state. A plain tuple of two to four of these fields does as well.

    Parameters
    ----------
    target : hashable
        The state that it leads to.
    rate : float
    displacement : array_like, default 0
    slow : bool, default False
    """

    target: State
    rate: float
    displacement: ArrayLike = 0.0
    """A number, a vector or a (species, dims) array, which changes sign on the way back."""
    slow: bool = False
    """Whether it leaves a trap, for kinetic path sampling. Mark both directions alike."""


class Model(ABC):
    """A chain given by its `transitions`, whose states may be far too many to list.

    Any object with these members is a model; subclassing is optional. Besides `transitions` it
    needs one or both of:

    - ``start``: a state, or a method that returns one;
    - ``equilibrium_state(rng)``: a draw from the equilibrium law, given a NumPy generator.

    It may also have:

    - ``species``: names for the first axis of the displacement;
    - ``features(state)``: a vector of numbers on which a corrector is fitted;
    - ``burn_in``: the steps to discard after ``start``, in place of a pilot run's choice;
    - ``state_count``: the number of states, so that a job too large is refused at once;
    - ``network()``: its own fast enumeration, as a `Network`;
    - ``walker(method, trap_limit=None)``: its own fast walker.

    Examples
    --------
    >>> import markovgraph as mg
    >>> class Ring(mg.Model):
    ...     start = 0
    ...     def transitions(self, site):
    ...         return [mg.Transition((site + step) % 5, 1.0, step) for step in (1, -1)]
    >>> len(mg.build_network(Ring()))
    5
    """

    species: Sequence[str] | None = None

    @abstractmethod
    def transitions(self, state: Any) -> Iterable[Transition | tuple[Any, ...]]:
        """List the transitions out of a hashable `state`, the same ones at every call.

        Parameters
        ----------
        state : hashable

        Returns
        -------
        iterable of Transition or tuple
            Each is ``(target, rate, displacement)``, and may add `slow`.
        """


def is_model(system: object) -> bool:
    """Tell a model by its `transitions` method."""
    return callable(getattr(system, "transitions", None)) and not isinstance(system, type)


def start_state(model: Any, rng: np.random.Generator) -> State:
    """Return the model's own start, or else a draw from its equilibrium."""
    start = getattr(model, "start", None)
    if start is not None:
        return hashable(start() if callable(start) else start)
    if getattr(model, "equilibrium_state", None) is not None:
        return hashable(model.equilibrium_state(rng))
    raise MarkovGraphError(
        f"The model {type(model).__name__} has nowhere to start. Give it an attribute `start` "
        "that holds a state, or a method equilibrium_state(rng)."
    )


def hashable(state: Any) -> State:
    """Refuse a state that cannot be a key."""
    try:
        hash(state)
    except TypeError:
        raise MarkovGraphError(
            f"The state {label(state)} is not hashable. Use a tuple, a frozenset or bytes."
        ) from None
    return state


class Exits(NamedTuple):
    """The transitions out of a state, as columns. The values are as the model gave them."""

    target: tuple[State, ...]
    rate: tuple[float, ...]
    displacement: tuple[Any, ...]
    slow: tuple[bool, ...]


def exits_of(model: Any, state: State) -> Exits:
    """Call the model, and check the form of its answer. Its own exceptions pass untouched."""
    answer = model.transitions(state)
    if type(answer) is not list:
        if not hasattr(answer, "__iter__"):
            raise _malformed(state, answer)
        answer = list(answer)
    try:
        columns = tuple(zip(*answer, strict=True))
    except (TypeError, ValueError):
        columns = ()
    if len(columns) == 4:
        return tuple.__new__(Exits, columns)  # Half the cost of Exits._make, at every step.
    if len(columns) == 3:
        return tuple.__new__(Exits, (*columns, (False,) * len(answer)))
    if not answer:
        return Exits((), (), (), ())
    for entry in answer:
        if not isinstance(entry, tuple | list) or not 2 <= len(entry) <= 4:
            raise _malformed(state, entry)
    return Exits._make(zip(*(Transition(*entry) for entry in answer), strict=True))


def _malformed(state: State, value: object) -> MarkovGraphError:
    return MarkovGraphError(
        f"transitions({label(state)}) gave {label(value)}. Return or yield tuples of "
        "(target, rate, displacement, slow), of which the last two are optional."
    )
