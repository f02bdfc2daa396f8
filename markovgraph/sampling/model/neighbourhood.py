"""The states around a model's start, in equilibrium among themselves.

Replicas that all began in one state would agree with each other for as long as none had left its
basin. So they begin anywhere in this neighbourhood, and any slow passage within it shows as
disagreement. These are the overdispersed starts of Gelman and Rubin.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from markovgraph._support.types import Floats, State
from markovgraph.network.edges import checked_rates, stacked
from markovgraph.network.model import Exits
from markovgraph.network.reversibility import reversible
from markovgraph.sampling.model.states import joined, network_among, place_among
from markovgraph.sampling.steps import step_moments
from markovgraph.sampling.walker import RareStates

_RARE = 0.01


class Neighbourhood(NamedTuple):
    """States to start from, with their chances."""

    states: list[State]
    cumulative: Floats
    rare_states: RareStates | None = None
    """Those among them that plain steps seldom visit, although D depends on them."""

    @classmethod
    def of(
        cls, known: Mapping[State, Exits], tolerance: float | None, *, slow_only: bool = False
    ) -> "Neighbourhood":
        """Weigh the `known` states by their share of the steps, or of the slow steps."""
        rows = list(known.values())
        place = place_among(known, rows)
        rate = checked_rates(joined(rows, "rate"), place)
        offsets = np.cumsum([0, *(len(row.rate) for row in rows)])
        steps = stacked(joined(rows, "displacement"), "displacement", place).reshape(len(rate), -1)
        time, drift, variance, _ = step_moments(offsets, rate, steps, np.zeros(len(rows), np.int64))

        inside = network_among(known)[0]
        # The inner network lacks the steps that lead out of it, but has the same Boltzmann weights.
        log_law = reversible(inside, tolerance).weight.log() + np.log(inside.holding_time / time)
        law = np.exp(log_law - log_law.max())
        law /= law.sum()
        if not slow_only:
            return cls(list(known), law.cumsum(), _rare_among(law, time, drift, variance))
        slow = np.add.reduceat(rate * joined(rows, "slow"), offsets[:-1]) * time
        return cls(list(known), (law * slow if (law * slow).any() else law).cumsum())

    @classmethod
    def at(cls, start: State) -> "Neighbourhood":
        """Hold one state alone."""
        return cls([start], np.ones(1))

    def draw(self, rng: np.random.Generator) -> State:
        """Draw a state."""
        return self.states[self.cumulative.searchsorted(rng.random() * self.cumulative[-1])]


def _rare_among(law: Floats, time: Floats, drift: Floats, variance: Floats) -> RareStates | None:
    """Find whether a small share of the steps gives the mean time, or the mean square step."""
    terms = np.column_stack([time, variance.diagonal(axis1=1, axis2=2) + drift**2])
    mean = law @ terms
    relative = terms / np.where(mean > 0, mean, np.inf)
    second = (law[:, None] * relative * relative).sum(axis=0)
    rare = second > 1 / _RARE
    if not rare.any():
        return None
    intra = law @ variance.diagonal(axis1=1, axis2=2) / (2 * mean[0])
    return RareStates("rarely visited states", 1 / second.max(), intra * (rare[0] | rare[1:]))
