"""`ArrayModel`: a user's own model, as two functions on an array."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from markovgraph._support.frozen import Frozen
from markovgraph._support.types import Bools, Floats, State
from markovgraph.errors import MarkovGraphError
from markovgraph.network.edges import checked_species, stacked
from markovgraph.network.model import Model, Transition
from markovgraph.network.wording import label
from markovgraph.sampling.arrays.checks import PilotSummary, moving_state, require_step, run_pilot
from markovgraph.sampling.arrays.engine import ArrayEngine
from markovgraph.sampling.arrays.functions import ArrayFunctions, as_tuple
from markovgraph.sampling.arrays.walker import ArrayDraws, ArrayReplicas, ArraySetting
from markovgraph.sampling.model.local_chain import LocalChain
from markovgraph.sampling.model.neighbourhood import Neighbourhood
from markovgraph.sampling.model.setup import LISTED_STATES, model_walker
from markovgraph.sampling.model.states import SURVEY_BYTES, StateListing
from markovgraph.sampling.walker import Walker

_ENTRY_BYTES = 40
"""What an entry of an array may take in a tuple."""
_TRAPPED = 1e-5
"""The share of slow steps below which path sampling in Python beats plain compiled steps."""


class ArrayModel(Frozen, Model):
    """A model whose state is an array, and which is sampled at compiled speed.

    You write two functions that Numba can compile. `estimate` then runs them in a compiled loop, on
    threads or on an executor, after spot checks of their indices, rates and reversibility.
    All else that takes a model works too, and names a state by the flat tuple of its entries.

    Parameters
    ----------
    start : array_like
        A state: integers, booleans or floats, in any shape.
    rates : callable
        ``rates(state, parameters, out)`` sets ``out[event]`` to each event's rate. `out` comes
        filled with zeros, the rate of an event that cannot happen.
    apply : callable
        ``apply(state, event, parameters)`` carries out an event, changing `state` in place.
    displacements : array_like
        For each event a number, a vector or a (species, dims) array, which changes sign on the
        reverse event. Its length is the number of events.
    parameters : tuple, array or number, optional
        Numbers and arrays for the functions, which get a read-only copy. New values of the same
        types need no new compiling.
    update : callable, optional
        ``update(state, event, parameters, out, changed)`` is called after `apply`, with the rates
        from before in `out`. It rewrites those that the event may have changed, lists their events
        in `changed`, and returns how many it listed. A step then costs the same at any size.
    features : callable, optional
        ``features(state, parameters, out)`` fills `out` with the `feature_count` numbers on which
        a corrector is fitted.
    feature_count : int, optional
        The number of features.
    equilibrium : callable, optional
        ``equilibrium(state, parameters, rng)`` turns a copy of `start` into a draw from the
        equilibrium law, given a NumPy generator. No burn-in is needed then.
    species : sequence of str, optional
        Names for the first axis of a displacement.
    slow : array_like of bool, optional
        Which events leave a trap, for kinetic path sampling. That is not compiled.
    burn_in : int, optional
        The steps that a copy of the system needs to forget `start`, if you know them.
    state_count : int, optional
        The number of states, so that a job too large is refused at once.

    Raises
    ------
    MarkovGraphError
        If Numba cannot compile a function, or if one gives a faulty rate or indexes out of bounds.
        The message names the line. Functions are compiled at their first use.

    Examples
    --------
    A walker on a line whose bonds have the rates 1 and 4 in turn has D = 1.6:

    >>> import markovgraph as mg
    >>> def rates(state, parameters, out):
    ...     out[0], out[1] = parameters[state[0]], parameters[1 - state[0]]
    >>> def apply(state, event, parameters):
    ...     state[0] = 1 - state[0]
    >>> model = mg.ArrayModel([0], rates, apply, [+1, -1], parameters=(1.0, 4.0))
    >>> round(mg.diffusion(model).coefficient(), 12)
    1.6
    """

    start: tuple[Any, ...]
    """The start, as the flat tuple that names it."""

    def __init__(
        self,
        start: ArrayLike,
        rates: Callable[..., Any],
        apply: Callable[..., Any],
        displacements: ArrayLike,
        parameters: Any = (),
        *,
        update: Callable[..., Any] | None = None,
        features: Callable[..., Any] | None = None,
        feature_count: int | None = None,
        equilibrium: Callable[..., Any] | None = None,
        species: Sequence[str] | None = None,
        slow: ArrayLike | None = None,
        burn_in: int | None = None,
        state_count: int | None = None,
    ) -> None:
        array, steps = _checked_start(start), _checked_displacements(displacements)
        if (features is None) != (feature_count is None):
            raise MarkovGraphError("Give features= and feature_count= together, or neither.")
        optional = {"update": update, "features": features, "equilibrium": equilibrium}
        given = {"rates": rates, "apply": apply} | {
            k: f for k, f in optional.items() if f is not None
        }
        count = _checked_count("feature_count", feature_count, 1) or 0
        flat = steps.reshape(len(steps), -1)
        self._functions = ArrayFunctions(given, array, parameters, flat, count)
        self._steps, self._slow = steps, _checked_slow(slow, len(steps))
        self.start, self.species = as_tuple(array), checked_species(species, steps.shape[1:])
        self.burn_in, self.state_count = _checked_count("burn_in", burn_in, 0), state_count

    def __repr__(self) -> str:
        names = ", ".join(function.__name__ for function in self._functions.fast.values())
        size = f"{len(self._steps):,} events on a state of shape {self._functions.start.shape}"
        return f"<ArrayModel of {names}: {size}>"

    @property
    def parameters(self) -> Any:
        """The read-only copy of the parameters that the functions get."""
        return self._functions.parameters

    def array(self, state: ArrayLike) -> np.ndarray:
        """Turn the tuple that names a state into an array like the start.

        Parameters
        ----------
        state : array_like
            A state, as graphs and trajectories hold it.

        Returns
        -------
        numpy.ndarray
            A new array, of the start's shape and type.
        """
        return self._functions.array(state)

    def transitions(self, state: State) -> list[Transition]:
        """List the transitions out of a state.

        Parameters
        ----------
        state : tuple
            The entries of the state's array.

        Returns
        -------
        list of Transition
            One for each event whose rate is above zero.
        """
        functions, array = self._functions, self.array(state)  # type: ignore[arg-type]
        rate = functions.rates(array)
        events = np.flatnonzero(rate)
        if not events.size and self.equilibrium_state is None and as_tuple(array) == self.start:
            require_step(array, rate, start=True)
        targets = [as_tuple(functions.after(array, event)) for event in events.tolist()]
        columns = (values[events].tolist() for values in (rate, self._steps, self._slow))
        return list(map(Transition, targets, *columns))

    @property
    def equilibrium_state(self) -> Callable[[np.random.Generator], State] | None:
        """The `equilibrium` function in the form that any model has it, or None."""
        return self._draw if "equilibrium" in self._functions.fast else None

    @property
    def features(self) -> Callable[[State], Floats] | None:
        """The `features` function in the form that any model has it, or None."""
        return self._features if "features" in self._functions.fast else None

    def _draw(self, rng: np.random.Generator) -> State:
        return as_tuple(self._functions.drawn(rng))

    def _features(self, state: Any) -> Floats:
        return self._functions.features(self.array(state))

    def walker(
        self, method: str = "auto", trap_limit: int | None = None, tolerance: float | None = None
    ) -> Walker:
        """Check the model, and return the source of its trajectories. `estimate` calls this.

        Parameters
        ----------
        method, trap_limit, tolerance
            As for `estimate`.

        Returns
        -------
        Walker
            The compiled loop; or that of any model, for path sampling and for a model so small
            that it is listed and starts from its exact law.
        """
        functions, rng = self._functions, np.random.default_rng(0)
        pilot = run_pilot(functions, self._slow, tolerance)
        trapped = method == "auto" and self._slow.any() and pilot.slow_share < _TRAPPED
        survey = None if method == "kps" or trapped else self._survey(pilot, rng)
        unguided = self.equilibrium_state is None and self.burn_in is None
        if method == "kps" or trapped or (unguided and survey and survey.whole):
            walker = model_walker(self, method, rng=rng, tolerance=tolerance, trap_limit=trap_limit)
            walker.hint = None  # It would suggest an ArrayModel.
            return walker
        chain = LocalChain.of(survey.known, tolerance) if survey else None
        species = None if self.species is None else tuple(self.species)
        engine, setting = (
            ArrayEngine(functions, pilot),
            ArraySetting(self._steps.shape[1:], species, tolerance),
        )
        if self.equilibrium_state is not None:
            return ArrayDraws(engine, setting, chain)
        starts = Neighbourhood.at(self.start)
        if unguided and survey and chain:
            starts = Neighbourhood.of(survey.known, chain)
        return ArrayReplicas(engine, setting, chain, starts, self.burn_in)

    def _survey(self, pilot: PilotSummary, rng: np.random.Generator) -> StateListing | None:
        """List the states near a start, unless the neighbours of one alone would be too large."""
        functions = self._functions
        drawn = self.equilibrium_state is not None
        start = moving_state(functions, rng) if drawn else functions.start
        possible = max(pilot.possible, float(np.count_nonzero(functions.rates(start))))
        if possible * start.size * _ENTRY_BYTES > SURVEY_BYTES:
            return None
        return StateListing.around(self, as_tuple(start), LISTED_STATES)


def _checked_start(start: ArrayLike) -> np.ndarray:
    try:
        array = np.array(start, order="C")
    except ValueError:
        array = np.array(None)
    numeric = array.dtype.kind in "biu" or array.dtype in (np.float32, np.float64)
    if not (numeric and array.ndim and array.size and np.isfinite(array).all()):
        raise MarkovGraphError(
            f"start is {label(start)}. Give an array of integers, booleans or finite floats, such "
            "as [0]."
        )
    return array.astype(array.dtype.newbyteorder("="))


def _checked_displacements(displacements: Any) -> Floats:
    listed = isinstance(displacements, Sequence) or np.ndim(displacements) > 0
    if listed and len(displacements):
        steps = stacked(displacements, "displacement", lambda event: f"event {event}")
        if steps.size and steps.ndim <= 3:
            return steps
    raise MarkovGraphError(
        f"displacements is {label(displacements)}. Give a number, a vector or a (species, dims) "
        "array for each event."
    )


def _checked_slow(slow: ArrayLike | None, events: int) -> Bools:
    marks = np.zeros(events, bool) if slow is None else np.array(slow)
    if marks.shape != (events,) or marks.dtype != bool:
        raise MarkovGraphError(
            f"slow is {label(slow)}. Give True or False for all {events} events."
        )
    return marks


def _checked_count(name: str, count: Any, least: int) -> int | None:
    if count is not None and not (isinstance(count, int | np.integer) and count >= least):
        raise MarkovGraphError(f"{name} is {count!r}. Give a whole number, {least} or more.")
    return None if count is None else int(count)
