"""The slow modes of a model, as far as the states around its start reveal them.

Trajectories cannot show a relaxation that is far slower than they are, such as that behind a rare
wall or between weakly coupled channels. The listed states can, by a few sparse solves. A walk that
leaves them is taken to forget everything, so what is found here errs on the low side.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from markovgraph._support.types import Floats, Ints, State
from markovgraph.network.edges import checked_rates, stacked
from markovgraph.network.model import Exits, hashable
from markovgraph.network.reversibility import reversible
from markovgraph.sampling.model.states import joined, network_among, place_among
from markovgraph.sampling.steps import Steps, step_moments
from markovgraph.sampling.walker import LeastErrors, Walker

_SLOWEST_RATE = 1e-13
"""Per step. Slower modes would be lost in round-off, and no run is that long."""
_SUBSTEPS = 4
"""Backward Euler steps to an octave of lags. They follow a decay over five times to about 10%."""
_INTERIOR = 8
"""The power of the chance of not having left, which weights a state. The edge drops out."""


@dataclass(frozen=True, eq=False)
class LocalChain:
    """The jump chain on some listed states, with the transitions that lead out of them."""

    states: list[State]
    """The listed states, and then those one step outside."""
    offsets: Ints
    target: Ints
    rate: Floats
    displacement: Floats
    law: Floats
    """Each listed state's share of the steps, in local equilibrium."""
    slow_share: Floats
    """Each listed state's chance of taking a transition that is marked slow."""
    _excess: list[Floats] = field(default_factory=list, init=False)

    @classmethod
    def of(cls, known: Mapping[State, Exits], tolerance: float | None) -> "LocalChain":
        """Build it from connected states, each of which has a transition."""
        rows = list(known.values())
        place = place_among(known, rows)
        rate = checked_rates(joined(rows, "rate"), place)
        offsets = np.cumsum([0, *(len(row.rate) for row in rows)])
        moves = stacked(joined(rows, "displacement"), "displacement", place).reshape(len(rate), -1)
        numbers = {state: i for i, state in enumerate(known)}
        # A transition of rate zero may lead nowhere.
        ends = zip(joined(rows, "target"), rate > 0, strict=True)
        target = [numbers.setdefault(hashable(v), len(numbers)) if real else 0 for v, real in ends]

        total = np.add.reduceat(rate, offsets[:-1])
        log_law = reversible(network_among(known)[0], tolerance).balance.log() + np.log(total)
        law = np.exp(log_law - log_law.max())
        slow = np.add.reduceat(rate * joined(rows, "slow"), offsets[:-1]) / total
        return cls(list(numbers), offsets, np.array(target), rate, moves, law / law.sum(), slow)

    def corrected(self, corrector: Callable[[State], Floats]) -> "LocalChain":
        """Add a corrector's change to each displacement."""
        values = np.array([corrector(state) for state in self.states])
        rises = values[self.target] - values[self._source]
        return replace(self, displacement=self.displacement + rises)

    def least_errors(self, lags: Sequence[int], steps: int | None, *, kps: bool) -> LeastErrors:
        """Bound the bias between falling `lags`, and the noise of a replica of so many `steps`."""
        slow = float(self.law @ self.slow_share)
        # A step of kinetic path sampling stands for the plain steps between two slow ones.
        stride = 1 / max(slow, _SLOWEST_RATE) if kps and slow else 1.0
        bias = np.array([self._excess_at(stride * 1.5 * lag) for lag in lags[1:]])
        if kps or steps is None:
            return LeastErrors(bias)
        time, _, variance, _ = self._steps
        squares = variance.diagonal(axis1=1, axis2=2)
        means = self.law @ squares
        influence = (squares / np.where(means > 0, means, np.inf)) - (time / self._time)[:, None]
        # Over m steps the correlations add up as the resolvent at the rate 2/m has them.
        summed = 2 * self._resolvent(2 / steps).solve(influence) - influence
        noise = self._product(influence, summed) / steps
        return LeastErrors(bias, noise, means / (2 * self._time))

    def _excess_at(self, lag: float) -> Floats:
        """How far the slope at a lag lies above its limit, between the two nearest octaves."""
        octave, share = divmod(math.log2(min(max(lag, 1), 1e3 / _SLOWEST_RATE)), 1)
        while len(self._excess) < octave + 2:
            self._excess.append(next(self._excess_by_octave))
        early, late = self._excess[int(octave) : int(octave) + 2]
        return np.sign(late) * np.abs(early) ** (1 - share) * np.abs(late) ** share

    @cached_property
    def _excess_by_octave(self) -> Iterator[Floats]:
        """Yield Σ_{t ≥ ℓ} E[e(0) ⊗ e(t)] / τ̄ for ℓ = 1, 2, 4, …"""
        green, half_lag = self._resolvent(0.0), 0.5
        # The drift that is expected after half the lag, and the chance of not having left by then.
        expected = np.column_stack([self._steps.drift, np.ones(len(self.law))])
        while True:
            inner = expected[:, :-1] * expected[:, -1:] ** _INTERIOR
            yield self._product(inner, green.solve(inner)) / self._time
            if self.law @ expected[:, -1] ** (2 * _INTERIOR) < _SLOWEST_RATE:
                expected[:] = 0.0
            if expected[:, :-1].any():
                rate = _SUBSTEPS / half_lag
                advance = self._resolvent(rate)
                for _ in range(_SUBSTEPS):
                    expected = rate * advance.solve(expected)
            half_lag *= 2

    def _product(self, first: Floats, second: Floats) -> Floats:
        """E[f ⊗ g]. Not by BLAS, whose sums depend on its number of threads."""
        return np.einsum("n,na,nb->ab", self.law, first, second)

    def _resolvent(self, rate: float) -> Any:
        """Factorise rate + I − P."""
        count, source = len(self.law), self._source
        chance = self.rate * self._steps.time[source] * (self.target != source)
        inside = self.target < count
        hops = sparse.csc_array(
            (chance[inside], (source[inside], self.target[inside])), shape=(count, count)
        )
        leaving = np.bincount(source, chance, count) + rate + _SLOWEST_RATE
        matrix = sparse.diags_array(leaving, format="csc") - hops
        return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0)

    @cached_property
    def _steps(self) -> Steps:
        first = np.zeros(len(self.law), np.int64)
        return step_moments(self.offsets, self.rate, self.displacement, first)

    @property
    def _time(self) -> float:
        return float(self.law @ self._steps.time)

    @property
    def _source(self) -> Ints:
        return np.arange(len(self.law)).repeat(np.diff(self.offsets))


class LocalChainWalker(Walker):
    """A walker of a user's model, whose errors are bounded by the states around its start."""

    local_chain: LocalChain | None

    def least_errors(self, lags: Sequence[int], steps: int) -> LeastErrors | None:
        """Ask the states around the start. Equilibrium draws show their own noise."""
        if self.local_chain is None:
            return None
        walked = None if self.can_draw else steps
        return self.local_chain.least_errors(lags, walked, kps=self.method == "kps")
