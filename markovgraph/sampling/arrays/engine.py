"""Calling the compiled loops of an array model: their arrays, their cost, and their faults."""

from typing import Any, NamedTuple

import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.sampling.arrays.checks import PilotSummary, require_same_rates, require_step
from markovgraph.sampling.arrays.functions import ArrayFunctions, name_of
from markovgraph.sampling.arrays.loop import (
    CorrectorArrays,
    Groups,
    LoopOutput,
    LoopScratch,
    LoopSignature,
    draw_kernel,
    walk_kernel,
)
from markovgraph.sampling.random.generator import stream
from markovgraph.sampling.replicas import Trace
from markovgraph.sampling.walker import Paths


class Accepted(NamedTuple):
    """Equilibrium states that have passed a rejection test."""

    states: np.ndarray
    total_rate: Floats
    idle: Floats
    """For each, how many of the draws before it had no event."""
    work: float


class ArrayEngine:
    """Walks an array model at compiled speed. It keeps nothing between calls."""

    def __init__(
        self, functions: ArrayFunctions, pilot: PilotSummary, weights: Floats | None = None
    ) -> None:
        """With `weights`, (features, k), the observable is d + Δφ for φ = features · weights."""
        self.functions, self.pilot, self._weights = functions, pilot, weights
        d, width = functions.displacement, functions.width
        of_event = np.arange(len(d))
        if weights is None:
            d, of_event = np.unique(d + 0.0, axis=0, return_inverse=True)
        offsets = np.append(0, np.bincount(of_event := of_event.ravel()).cumsum())
        self._groups = Groups(offsets, of_event.argsort(kind="stable"), of_event)
        self._incremental = "update" in functions.fast and weights is None
        # Most products of two components vanish on a lattice, and those get no column.
        a, b = np.tril_indices(width, -1)
        used = ((d[:, a] != 0) & (d[:, b] != 0)).any(axis=0) | (weights is not None)
        self._pairs = a, b = np.r_[:width, a[used]], np.r_[:width, b[used]]
        self._table = np.ascontiguousarray(np.hstack([np.ones((len(d), 1)), d, d[:, a] * d[:, b]]))

        per_event, base = 2.5, 10 + width * width
        self._rates_cost = per_event * functions.events
        self.step_cost = base + self._rates_cost + self._table.size / 2
        if self._incremental:
            per_change = per_event + np.log2(functions.events)
            self.step_cost = base + per_change * (1 + pilot.changed)
        if weights is not None:
            per_trial = 15 + functions.start.nbytes / 16 + weights.size + len(weights)
            self.step_cost += per_trial * (1 + pilot.possible)

    def walk(
        self,
        state: np.ndarray,
        count: int,
        checkpoints: Ints,
        rng: np.random.Generator,
        stop: Ints,
        *,
        starts: np.ndarray | None = None,
        trail: np.ndarray | None = None,
    ) -> Trace:
        """Walk `count` trajectories in a row from `state`, which changes, or one from each start.

        `trail` gets a row with the state at each checkpoint after the first.
        """
        functions, events, columns = self.functions, self.functions.events, self._table.shape[1]
        width, none = functions.width, np.empty((0, state.size), state.dtype)
        paths = Paths.zeros(count, len(checkpoints), width)
        monitors = np.zeros((count, len(checkpoints), 1 + 2 * width))
        moments = np.zeros((count, columns))
        sums = paths.displacement, paths.drift, monitors, paths.drift_square, moments
        out, scratch = LoopOutput(*sums, none if trail is None else trail), self._scratch()
        sound = walk_kernel(self._signature())(
            state,
            functions.parameters,
            none if starts is None else starts,
            np.array(checkpoints, np.int64),
            self._groups,
            scratch,
            self._correction(state),
            out,
            stream(rng),
            stop,
        )
        if not stop[0]:
            self._check_end(state, scratch, sound, moments)

        a, b = self._pairs
        paths.variance[:, a, b] = paths.variance[:, b, a] = moments[:, 1 + width :]
        paths.variance[:] -= paths.drift_square
        # Where a step has no choice, this difference is round-off of either sign.
        diagonal = np.einsum("naa->na", paths.variance)
        np.maximum(diagonal, 0, out=diagonal)
        paths.time[:] = monitors[:, -1, 0]
        restarts = 1 if starts is None else count
        work = count * (self.step_cost * checkpoints[-1] + (2 + 3 * width) * len(checkpoints))
        work += restarts * (self._rates_cost if self._incremental else events)
        return Trace(paths._replace(work=float(work)), monitors)

    def accept(self, count: int, bound: float, rng: np.random.Generator) -> Accepted:
        """Draw equilibrium states, each kept with the chance of its total rate over `bound`."""
        functions = self.functions
        state, rate = functions.start.copy(), np.zeros(functions.events)
        states = np.empty((count, state.size), state.dtype)
        totals, counts = np.zeros(count), np.zeros((count, 2))
        draw = draw_kernel(functions.fast["equilibrium"], functions.fast["rates"])
        arguments = functions.start, state, functions.parameters, rate, float(bound), rng
        if not draw(*arguments, states, totals, counts):
            require_step(state, functions.rates(state))
            raise functions.error("rates", f"gave two answers for the state {name_of(state)}.")
        work = counts[:, 0].sum() * (self._rates_cost + 8 * state.size)
        return Accepted(states, totals, counts[:, 1], float(work))

    def _signature(self) -> LoopSignature:
        fast: dict[str, Any] = self.functions.fast
        update = fast["update"] if self._incremental else None
        features = None if self._weights is None else fast["features"]
        sizes = self.functions.width, self._table.shape[1]
        return LoopSignature(fast["rates"], fast["apply"], update, features, *sizes)

    def _scratch(self) -> LoopScratch:
        events = self.functions.events
        tree = np.zeros(2 << (events - 1).bit_length() if self._incremental else 0)
        changed = self.functions.room_for_changes() if self._incremental else np.zeros(0, np.int64)
        rate, within = np.zeros((2, events))
        return LoopScratch(
            rate, within, np.zeros(len(self._table)), tree, changed, self._table.copy()
        )

    def _correction(self, state: np.ndarray) -> CorrectorArrays:
        if self._weights is None:
            return CorrectorArrays(
                np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0), state[:0].copy()
            )
        weights, displacement = self._weights.T.copy(), self.functions.displacement.copy()
        return CorrectorArrays(weights, displacement, np.zeros(weights.shape[1]), state.copy())

    def _check_end(
        self, state: np.ndarray, scratch: LoopScratch, sound: bool, moments: Floats
    ) -> None:
        """Check the state where a walk has ended, and explain why if it ended early."""
        functions = self.functions
        if self._incremental:
            leaves = scratch.tree[len(scratch.tree) // 2 :][: functions.events]
            require_same_rates(functions, state, leaves if sound else scratch.rate)
        if not sound:
            require_step(state, functions.rates(state))
            if self._incremental:
                raise functions.error("update", "listed an event that the model does not have.")
            raise functions.error("rates", f"gave two answers for the state {name_of(state)}.")
        if self._weights is not None and not np.isfinite(moments).all():
            raise functions.error("features", "gave a value that is not finite during the run.")
