"""The states around a model's start, in equilibrium among themselves.

Replicas that all began in one state would agree with each other for as long as none had left its
basin. So they begin anywhere in this neighbourhood, and any slow passage within it shows as
disagreement. These are the overdispersed starts of Gelman and Rubin.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from markovgraph._support.types import Floats, State
from markovgraph.network.model import Exits
from markovgraph.sampling.model.local_chain import LocalChain


class Neighbourhood(NamedTuple):
    """States to start from, with their chances."""

    states: list[State]
    cumulative: Floats

    @classmethod
    def of(
        cls, known: Mapping[State, Exits], chain: LocalChain, *, slow_only: bool = False
    ) -> "Neighbourhood":
        """Weigh the `known` states by their share of the steps, or of the slow steps."""
        slow = chain.law * chain.slow_share
        chances = slow if slow_only and slow.any() else chain.law
        return cls(list(known), chances.cumsum())

    @classmethod
    def at(cls, start: State) -> "Neighbourhood":
        """Hold one state alone."""
        return cls([start], np.ones(1))

    def draw(self, rng: np.random.Generator) -> State:
        """Draw a state."""
        return self.states[self.cumulative.searchsorted(rng.random() * self.cumulative[-1])]
