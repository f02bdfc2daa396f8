"""Steps with their candidate events, from a log or a recorder, on their way to an estimate."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.errors import MarkovGraphError
from markovgraph.estimation.events.checks import Drift, RateFit
from markovgraph.estimation.events.stream import StepStream
from markovgraph.estimation.results import Estimate
from markovgraph.network.edges import checked_species
from markovgraph.network.wording import vector
from markovgraph.sampling.steps import Steps, step_moments


class Events(NamedTuple):
    """Consecutive whole steps, each with the events that it could have taken."""

    offsets: Ints
    """(steps + 1,): the candidates of step i are ``offsets[i]:offsets[i + 1]``."""
    rate: Floats
    displacement: Floats
    """(events, k), flattened species first."""
    chosen: Ints
    """(steps,): which of its candidates each step took, from 0."""


def check_events(events: Events, error: Callable[[int, str], MarkovGraphError]) -> None:
    """Refuse values that no kMC step can have. `error` names the place of a candidate event."""
    offsets, rate, displacement, chosen = events
    for event in np.flatnonzero(~((rate >= 0) & (rate < math.inf)))[:1]:
        raise error(event, f"a rate is {rate[event]:g}. It must be finite and not negative.")
    for event in np.flatnonzero(~np.isfinite(displacement).all(axis=1))[:1]:
        raise error(event, f"a displacement is {vector(displacement[event])}. It must be finite.")
    taken = offsets[:-1] + chosen
    for event in taken[rate[taken] == 0][:1]:
        raise error(event, "the event taken has a rate of 0. Check which one is marked as taken.")
    with np.errstate(over="ignore"):
        total = np.add.reduceat(rate, offsets[:-1])
        beyond = np.isinf(total) | np.isinf(1 / total)
    for step in np.flatnonzero(beyond)[:1]:
        problem = f"the rates sum to {total[step]:g}, so the holding time is beyond the range"
        raise error(offsets[step], f"{problem} of a double. Choose another unit of time.")


class EventSums:
    """Feeds checked events to the estimator, and to the tests of the run that made them."""

    def __init__(
        self, shape: tuple[int, ...], species: Sequence[str] | None, steps: int | None, burn_in: int
    ) -> None:
        names = checked_species(species, shape)
        components = _component_names(shape, names)
        self._stream = StepStream(shape, names, steps)
        self._fit, self._drift = RateFit(components), Drift(components)
        self._burn_in = burn_in
        self.count = 0

    def add(self, events: Events, position: Ints) -> None:
        """Add steps. `position` is the number of each within its run, from 0."""
        self.count += len(position)
        self._fit.add(*events)
        steps = step_moments(*events)
        if self._burn_in:
            kept = position >= self._burn_in
            steps, position = Steps(*(part[kept] for part in steps)), position[kept] - self._burn_in
        if len(position):
            self._drift.add(steps.displacement)
            self._stream.add(steps, position)

    def estimate(self, warnings: Sequence[str] = ()) -> Estimate:
        """Estimate from the steps so far, with `warnings` added to those of the checks."""
        doubts = (*warnings, *self._fit.doubts(), *self._drift.doubts())
        start = "as logged" + (f", less {self._burn_in} steps of each run" if self._burn_in else "")
        return self._stream.estimate(warnings=doubts, choices={"start": start})


def check_options(steps: int | None, burn_in: int) -> None:
    """Refuse numbers of steps that are not counts."""
    for name, count, least in (
        ("steps", 1 if steps is None else steps, 1),
        ("burn_in", burn_in, 0),
    ):
        if not isinstance(count, int | np.integer) or count < least:
            raise MarkovGraphError(f"{name} is {count!r}. Give a whole number, {least} or more.")


def _component_names(shape: tuple[int, ...], species: Sequence[str] | None) -> list[str]:
    if species is not None:
        return [
            f"the displacement of {species[index[0]] if index else species[0]}"
            + "".join(f" along axis {axis}" for axis in index[1:])
            for index in np.ndindex(shape)
        ]
    return [f"displacement{list(index) or ''}" for index in np.ndindex(shape)]
