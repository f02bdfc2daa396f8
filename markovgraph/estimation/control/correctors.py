"""Fitting a corrector φ, which leaves D alone and shrinks the noisy extra part."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from markovgraph._support.types import Floats, State
from markovgraph.errors import MarkovGraphError
from markovgraph.estimation.control.constants import (
    FIT_SHARE,
    GROWTH,
    PILOT_SAMPLES,
    SAMPLES_PER_WEIGHT,
    UNNOTICED_WORK,
)
from markovgraph.estimation.control.sampler import Seeds
from markovgraph.sampling.batches import Pool
from markovgraph.sampling.walker import Features, Walker


class CorrectorChoice(NamedTuple):
    """The meaning of the `corrector` option. At most one field is set."""

    automatic: bool = False
    function: Callable[[State], Any] | None = None
    features: Callable[[State], Floats] | None = None

    @classmethod
    def parse(cls, corrector: Any) -> "CorrectorChoice":
        """Read the option."""
        if corrector is None:
            return cls()
        if isinstance(corrector, str) and corrector == "auto":
            return cls(automatic=True)
        if isinstance(corrector, Mapping):
            return cls(function=_Table(corrector))
        if callable(corrector):
            return cls(function=corrector)
        if isinstance(corrector, list | tuple) and corrector and all(map(callable, corrector)):
            return cls(features=_Stack(corrector))
        raise MarkovGraphError(
            f"corrector is {corrector!r:.80}. Give 'auto', None, a function of the state, a "
            "mapping from states to values, or a list of functions to fit as features."
        )


@dataclass(frozen=True)
class _Table:
    values: Mapping[State, Any]

    def __call__(self, state: State) -> Any:
        if state not in self.values:
            raise MarkovGraphError(f"The corrector has no value for the state {state!r}. Add one.")
        return self.values[state]


@dataclass(frozen=True)
class _Stack:
    functions: Sequence[Callable[[State], Any]]

    def __call__(self, state: State) -> Floats:
        return np.concatenate([np.ravel(f(state)) for f in self.functions], dtype=float)


def fit(
    features: Features, expected: float, seeds: Seeds, pool: Pool, *, insist: bool = False
) -> Walker | None:
    """Minimise the mean of (d + Δφ)², and return the corrected walker.

    Returns None if a sound fit is too dear beside the `expected` work of the whole estimate, unless
    told to `insist`.
    """
    done, expected = PILOT_SAMPLES, max(expected, FIT_SHARE * UNNOTICED_WORK)
    gram, cross, work = features.moments(done, seeds.next_generator())
    pool.advance(work)
    cost, fewest = work / done, SAMPLES_PER_WEIGHT * features.count
    while not features.exact:
        # More samples cost time now, and save it later in inverse proportion.
        best = math.sqrt(2 * features.count * expected / cost)
        affordable = FIT_SHARE * expected / cost
        # The trial overstates the cost by each call's overhead, so it cannot rule the fit out.
        if affordable < fewest and done > PILOT_SAMPLES and not insist:
            return None
        wanted = max(min(best, affordable), fewest) - done
        if wanted < done / GROWTH and done >= fewest:
            break
        samples = math.ceil(min(wanted, GROWTH**2 * done, UNNOTICED_WORK / cost))
        more_gram, more_cross, work = features.moments(samples, seeds.next_generator())
        gram, cross = gram + more_gram, cross + more_cross
        done, cost = done + samples, work / samples
        pool.advance(work)
        pool.check_time()
    return features.corrected(least_squares(gram, cross))


def least_squares(gram: Floats, cross: Floats) -> Floats:
    """Solve gram @ weights = −cross, giving no weight to features that repeat others."""
    size = np.sqrt(np.diag(gram))
    size[size == 0] = 1
    scaled = gram / np.outer(size, size)
    weights = np.linalg.lstsq(scaled, -(cross.T / size).T, rcond=1e-11)[0]
    return (weights.T / size).T
