"""Conditioning a kMC run from inside its own loop."""

import functools
import math
import operator
from array import array
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from markovgraph._support.types import Floats
from markovgraph.errors import MarkovGraphError
from markovgraph.estimation.events.candidates import Events, check_events
from markovgraph.estimation.events.estimator import LogEstimator, LogOptions
from markovgraph.estimation.events.summed import RowChecker, rows_per_block
from markovgraph.estimation.results import Estimate
from markovgraph.network.wording import label

_BUFFER_BYTES = 2**19
_FEW_EVENTS = 64
"""On fewer numbers than this, plain Python screens a step more quickly than NumPy does."""


class Recorder:
    """Gathers the steps of your own kMC loop, in constant memory, and estimates D from them.

    Call `record` or `record_sums` at every step, and `end_run` between independent runs if there
    are several. The result is that of `estimate_from_events` on a log of the same steps.

    Parameters
    ----------
    species : sequence of str, optional
        Names for the first axis of a displacement.
    steps : int, optional
        The length of the trajectories that the runs are cut into. By default it is chosen from the
        runs.
    burn_in : int, optional
        How many steps to leave out at the start of each run.
    start : {"boltzmann", "jump-chain"}, optional
        The law that each run starts from, if you know it: equilibrium in time, or equilibrium in
        steps, which weighs each state by its total rate. Runs may then be short. By default they
        must be long enough to show that they have settled.

    Examples
    --------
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
        self,
        *,
        species: Sequence[str] | None = None,
        steps: int | None = None,
        burn_in: int = 0,
        start: str | None = None,
    ) -> None:
        self._options = LogOptions(species, steps, burn_in, start)
        self._estimator: LogEstimator | None = None
        self._position = 0
        self._clear()

    def record(self, rates: ArrayLike, displacements: ArrayLike, taken: int) -> None:
        """Record one step. The arguments are copied, so you may reuse your arrays.

        Parameters
        ----------
        rates : array_like
            The rate of every event that the step could have taken.
        displacements : array_like
            For each of those events a number, a vector, or a (species, dims) array.
        taken : int
            The index of the event that was taken, from 0.
        """
        rate, displacement = _numbers(rates, "rates"), _numbers(displacements, "displacements")
        if rate.ndim != 1 or not len(rate) or displacement.shape[:1] != rate.shape:
            raise MarkovGraphError(
                f"The rates have the shape {rate.shape}, and the displacements "
                f"{displacement.shape}. Give one of each for every candidate event."
            )
        taken = _index(taken, len(rate))
        _check_values(rate, displacement, taken)
        self._require_shape(displacement.shape[1:])
        if self._rows:
            self._flush()
        self._rate += rate.tobytes()
        self._displacement += displacement.tobytes()
        self._steps.extend((len(rate), taken, self._position))
        self._position += 1
        if len(self._displacement) > _BUFFER_BYTES:
            self._flush()

    def record_sums(
        self, rate: ArrayLike, drift: ArrayLike, square: ArrayLike, displacement: ArrayLike
    ) -> None:
        """Record one step, or consecutive steps, by three sums over the candidate events.

        The sums run over every event that the step could have taken, of rate k and displacement d,
        in the state before the step. For several steps, give each argument a first axis of their
        number. The arguments are copied, so you may reuse your arrays.

        Parameters
        ----------
        rate : float or array_like
            Σk, the total rate.
        drift : array_like
            Σk·d, in the shape of a displacement.
        square : array_like
            Σk·d⊗d: a number, or a symmetric matrix over the flattened displacement, or an array
            with the axes of a displacement twice.
        displacement : array_like
            That of the event which was taken: a number, a vector, or a (species, dims) array.

        Examples
        --------
        A walker that steps either way at the rate 3 has D = 3:

        >>> import markovgraph as mg
        >>> moves = np.random.default_rng(1).choice([-1, 1], 10_000)
        >>> recorder, sixes = mg.Recorder(), np.full(10_000, 6)
        >>> recorder.record_sums(sixes, np.zeros(10_000), sixes, moves)
        >>> round(recorder.estimate().coefficient().value, 6)
        3.0
        """
        parts = (
            _numbers(rate, "rate"),
            _numbers(drift, "drift"),
            _numbers(square, "square"),
            _numbers(displacement, "displacement"),
        )
        shape, count = _observable_shape(*parts), parts[0].size
        if not count:
            return
        if self._estimator is None:
            self._checker = RowChecker(math.prod(shape))
        else:
            self._require_shape(shape)
        if not parts[0].ndim:
            row = np.concatenate(parts, axis=None)[None]
            self._checker.check(row, _step_error)
            self._keep(row, shape)
            return

        def blocks() -> Iterator[tuple[int, Floats]]:
            size = rows_per_block(math.prod(shape))
            for first in range(0, count, size):
                pieces = (part[first : first + size] for part in parts)
                rows = np.hstack([piece.reshape(len(piece), -1) for piece in pieces])
                yield first, np.ascontiguousarray(rows)

        # All are checked before any is kept, so that a refusal leaves the recorder as it was.
        for first, rows in blocks():
            self._checker.check(rows, functools.partial(_row_error, first))
        for _, rows in blocks():
            self._keep(rows, shape)

    def end_run(self) -> None:
        """Mark the end of a run: the next step does not continue from the last."""
        self._position = 0

    def estimate(self) -> Estimate:
        """Estimate the diffusion matrix from the steps so far. Recording may go on afterwards.

        Returns
        -------
        Estimate
            The matrix, with its errors and any warnings.

        Raises
        ------
        MarkovGraphError
            If there are no steps, or if they hold only the events that were executed.
        """
        estimator = self._flush()
        if estimator is None:
            raise MarkovGraphError("There are no steps to estimate from. Record some first.")
        return estimator.estimate()

    def _require_shape(self, shape: tuple[int, ...]) -> None:
        """Take the shape of the first step, and hold the others to it."""
        if self._estimator is None:
            if len(shape) > 2 or 0 in shape:
                raise MarkovGraphError(
                    f"A displacement has the shape {shape}. Give a number, a vector, or a "
                    "(species, dims) array for each event."
                )
            self._estimator = LogEstimator(shape, self._options)
            self._checker = RowChecker(math.prod(shape))
        elif shape != self._estimator.shape:
            raise MarkovGraphError(
                f"A displacement has the shape {shape}, but those before had "
                f"{self._estimator.shape}. Give it one shape everywhere."
            )

    def _keep(self, rows: Floats, shape: tuple[int, ...]) -> None:
        self._require_shape(shape)
        if self._steps:
            self._flush()
        self._rows += rows.data
        self._row_positions += np.arange(self._position, self._position + len(rows), dtype="q").data
        self._position += len(rows)
        if len(self._rows) > _BUFFER_BYTES:
            self._flush()

    def _clear(self) -> None:
        self._rate, self._displacement, self._steps = bytearray(), bytearray(), array("q")
        self._rows, self._row_positions = bytearray(), bytearray()

    def _flush(self) -> LogEstimator | None:
        """Pass on the steps that wait, which are all of one kind."""
        if self._estimator is not None and self._steps:
            counts, chosen, position = np.array(self._steps).reshape(-1, 3).T.copy()
            rate = np.frombuffer(self._rate)
            displacement = np.frombuffer(self._displacement).reshape(len(rate), -1)
            self._clear()
            offsets = np.concatenate([[0], counts.cumsum()])
            self._estimator.add_events(Events(offsets, rate, displacement, chosen), position)
        if self._estimator is not None and self._rows:
            position = np.frombuffer(self._row_positions, np.int64)
            rows = np.frombuffer(self._rows).reshape(len(position), -1)
            self._clear()
            self._estimator.add_rows(rows, position)
        return self._estimator


def _numbers(values: ArrayLike, name: str) -> Floats:
    try:
        return np.asarray(values, float)
    except (TypeError, ValueError, OverflowError):
        raise MarkovGraphError(
            f"{name} is {label(values)}. Give real numbers, in one shape throughout."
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
    if len(rate) < _FEW_EVENTS:
        rates = rate.tolist()
        total, least, moved = sum(rates), min(rates), sum(displacement.ravel().tolist())
    else:
        with np.errstate(all="ignore"):
            total, least, moved = rate.sum(), rate.min(), displacement.sum()
    if not (1e-300 < total < 1e300 and least >= 0 and rate[taken] > 0 and math.isfinite(moved)):
        flat = displacement.reshape(len(rate), -1)
        check_events(Events(np.array([0, len(rate)]), rate, flat, np.array([taken])), _step_error)


def _step_error(row: int, problem: str) -> MarkovGraphError:
    return MarkovGraphError(problem[0].upper() + problem[1:])


def _row_error(first: int, row: int, problem: str) -> MarkovGraphError:
    return MarkovGraphError(f"At index {first + row} of the arrays, {problem}")


def _observable_shape(rate: Floats, drift: Floats, square: Floats, made: Floats) -> tuple[int, ...]:
    """Check that the four arguments of `record_sums` fit together."""
    lead, shape = rate.shape, made.shape[rate.ndim :]
    width = math.prod(shape)
    squares = lead + shape + shape, (*lead, width, width), lead if width == 1 else None
    if (
        rate.ndim > 1
        or not drift.shape == made.shape == lead + shape
        or square.shape not in squares
    ):
        raise MarkovGraphError(
            f"The rate has the shape {lead}, the drift {drift.shape}, the square {square.shape} "
            f"and the displacement {made.shape}. For one step in three dimensions give (), (3,), "
            "(3, 3) and (3,). With rates k and a row of d for each event, the square is "
            "(d.T * k) @ d. For several steps, give each a first axis of their number."
        )
    return shape
