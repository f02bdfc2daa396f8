"""Conditioning a kMC run from inside its own loop."""

import math
import operator
from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from markovgraph._support.types import Floats
from markovgraph.errors import MarkovGraphError
from markovgraph.estimation.events.sums import Events, EventSums, check_events, check_options
from markovgraph.estimation.results import Estimate
from markovgraph.network.wording import label

_BUFFER_BYTES = 2**19


class Recorder:
    """Gathers the steps of your own kMC loop, in constant memory, and estimates D from them.

    Call `record` at every step, and `end_run` between independent runs if there are several. The
    result is that of `estimate_from_events` on a log of the same steps.

    Args:
        species: Names for the first axis of a displacement.
        steps: The length of the trajectories that the runs are cut into. By default it is chosen
            from the runs.
        burn_in: How many steps to leave out at the start of each run.

    A walker on a ring whose bonds have the rates 1 and 4 in turn has D = 1.6:

    >>> import random
    >>> import markovgraph as mg
    >>> recorder, draw, site = mg.Recorder(), random.Random(1), 0
    >>> for _ in range(20_000):
    ...     rates, moves = ([1, 4] if site % 2 else [4, 1]), [-1, +1]
    ...     [taken] = draw.choices([0, 1], rates)
    ...     recorder.record(rates, moves, taken)
    ...     site += moves[taken]
    >>> result = recorder.estimate().coefficient()
    >>> abs(result.value - 1.6) < 4 * result.error < 0.2
    True
    """

    def __init__(
        self, *, species: Sequence[str] | None = None, steps: int | None = None, burn_in: int = 0
    ) -> None:
        check_options(steps, burn_in)
        self._options = species, steps, burn_in
        self._sums: EventSums | None = None
        self._shape: tuple[int, ...] = ()
        self._position = 0
        self._clear()

    def record(self, rates: ArrayLike, displacements: ArrayLike, taken: int) -> None:
        """Record one step. The arguments are copied, so you may reuse your arrays.

        Args:
            rates: The rate of every event that the step could have taken.
            displacements: For each of those events a number, a vector, or a (species, dims) array.
            taken: The index of the event that was taken, from 0.
        """
        rate, displacement = _numbers(rates, "rates"), _numbers(displacements, "displacements")
        if rate.ndim != 1 or not len(rate) or displacement.shape[:1] != rate.shape:
            raise MarkovGraphError(
                f"The rates have the shape {rate.shape}, and the displacements "
                f"{displacement.shape}. Give one of each for every candidate event."
            )
        taken = _index(taken, len(rate))
        if self._sums is None:
            self._start(displacement.shape[1:])
        elif displacement.shape[1:] != self._shape:
            raise MarkovGraphError(
                f"A displacement has the shape {displacement.shape[1:]}, but those before had "
                f"{self._shape}. Give it one shape everywhere."
            )
        _check_values(rate, displacement, taken)
        self._rate += rate.tobytes()
        self._displacement += displacement.tobytes()
        self._steps.extend((len(rate), taken, self._position))
        self._position += 1
        if len(self._displacement) > _BUFFER_BYTES:
            self._flush()

    def end_run(self) -> None:
        """Mark the end of a run: the next step does not continue from the last."""
        self._position = 0

    def estimate(self) -> Estimate:
        """Estimate the diffusion matrix from the steps so far. Recording may go on afterwards."""
        sums = self._flush()
        if sums is None:
            raise MarkovGraphError("There are no steps to estimate from. Record some first.")
        return sums.estimate()

    def _start(self, shape: tuple[int, ...]) -> None:
        if len(shape) > 2 or 0 in shape:
            raise MarkovGraphError(
                f"A displacement has the shape {shape}. Give a number, a vector, or a "
                "(species, dims) array for each event."
            )
        self._sums, self._shape = EventSums(shape, *self._options), shape

    def _clear(self) -> None:
        self._rate, self._displacement, self._steps = bytearray(), bytearray(), array("q")

    def _flush(self) -> EventSums | None:
        if self._sums is not None and self._steps:
            counts, chosen, position = np.array(self._steps).reshape(-1, 3).T.copy()
            rate = np.frombuffer(self._rate)
            displacement = np.frombuffer(self._displacement).reshape(len(rate), -1)
            self._clear()
            offsets = np.concatenate([[0], counts.cumsum()])
            self._sums.add(Events(offsets, rate, displacement, chosen), position)
        return self._sums


def _numbers(values: ArrayLike, name: str) -> Floats:
    try:
        return np.asarray(values, float)
    except (TypeError, ValueError, OverflowError):
        raise MarkovGraphError(
            f"The {name} are {label(values)}. Give real numbers, in one shape for every event."
        ) from None


def _index(taken: Any, count: int) -> int:
    if isinstance(taken, float) and taken.is_integer():  # As a table of floats holds it.
        taken = int(taken)
    if hasattr(taken, "__index__") and not isinstance(taken, bool) and 0 <= taken < count:
        return operator.index(taken)
    raise MarkovGraphError(
        f"taken is {label(taken)}. Give the index of the event that was taken, from 0 to "
        f"{count - 1}."
    )


def _check_values(rate: Floats, displacement: Floats, taken: int) -> None:
    # On a few numbers plain Python is many times quicker than NumPy, so it screens each step.
    rates = rate.tolist()
    ordinary = 1e-300 < sum(rates) < 1e300 and min(rates) >= 0 and rates[taken] > 0
    if not (ordinary and math.isfinite(sum(displacement.ravel().tolist()))):
        flat = displacement.reshape(len(rate), -1)
        step = Events(np.array([0, len(rate)]), rate, flat, np.array([taken]))
        check_events(step, lambda _, problem: MarkovGraphError(problem[0].upper() + problem[1:]))
