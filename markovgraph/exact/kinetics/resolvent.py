"""A first-passage law from its Laplace transform, by elimination with a rate of loss."""

from typing import Any

import numpy as np

from markovgraph._compile.small import compiled_if_repeated
from markovgraph._support.types import Complexes, Floats
from markovgraph.exact.kinetics.laplace import contours, invert
from markovgraph.exact.kinetics.propagation import Passage
from markovgraph.network.components import components
from markovgraph.network.edges import Edges
from markovgraph.network.network import network_from
from markovgraph.reduction.factors import Factors, beyond_range, factorise
from markovgraph.reduction.gauge import balance_if_any
from markovgraph.reduction.plan import plan_elimination

# The first contour gives the result, and its distance from the second is taken for its error.
_DIGITS = (15.0, 13.5)
_POWER_ITERATIONS = 20


def has_real_spectrum(chain: Passage) -> bool:
    """Tell whether detailed balance holds within each set of states that reach each other."""
    piece = components(len(chain.start), chain.source, chain.target, "strong")
    inner = piece[chain.source] == piece[chain.target]
    edges = Edges(range(len(piece)), chain.source[inner], chain.target[inner], chain.rate[inner])
    return balance_if_any(network_from(edges), None, in_pieces=True) is not None


def by_contours(chain: Passage, times: Floats, max_memory: float) -> tuple[Floats, Floats]:
    """Return the survival and the density at positive times, as (times, 2), and their errors.

    A real spectrum does not ensure accuracy: the modes of a steep descent cancel one another.
    """
    resolvent = _Resolvent(chain, max_memory)
    paths = [contours(times, digits) for digits in _DIGITS]
    solves = sum(len(contour.nodes) for path in paths for contour in path)
    with compiled_if_repeated(resolvent.plan.size, solves), np.errstate(all="ignore"):
        # With the slowest decay taken out, the tail keeps its relative accuracy.
        decay = resolvent.slowest_decay()
        law, check = (invert(lambda s: s * resolvent(s - decay), times, path) for path in paths)
        envelope = np.exp(-decay * times)[:, None]
        return law * envelope, np.abs(law - check) * envelope


class _Resolvent:
    """The transforms of the survival and the density, planned once for every s."""

    def __init__(self, chain: Passage, max_memory: float) -> None:
        count = chain.goal
        self.max_memory, self.start, self.lost = (
            max_memory,
            chain.start[:-1].copy(),
            chain.start[-1],
        )
        self.start[count] = 0
        self.source = np.concatenate([chain.source, np.arange(count)])
        self.target = np.concatenate([np.minimum(chain.target, count), np.full(count, count)])
        self.time = 1 / chain.total_rate()[:count]
        self.chance = chain.rate * self.time[chain.source]
        into = [chain.rate_into(state)[:count] * self.time for state in (count, count + 1)]
        self.values = np.pad(np.column_stack([self.time, *into]), [(0, 1), (0, 0)])
        transient = np.arange(count + 1) < count
        self.plan = plan_elimination(self.source, self.target, transient, max_memory=max_memory)

    def __call__(self, s: complex) -> Complexes:
        waiting, arrived, lost = self.start @ self._factors(s).solve(self.values)
        return np.array([waiting + (self.lost + lost) / s, arrived])

    def slowest_decay(self) -> float:
        """Bound the slowest rate of decay from below, as Collatz and Wielandt do."""
        if self.lost or self.values[:, 2].any():
            return 0.0
        factors, mode = self._factors(0.0), np.ones(len(self.start))
        if factors.too_deep().size:
            raise beyond_range("The number of steps to the targets")
        for _ in range(_POWER_ITERATIONS):
            image = factors.solve(mode * self.values[:, 0])
            longest = (image / mode)[:-1].max()
            mode = np.maximum(image / longest, 1e-200)
        return float(1 / longest)

    def _factors(self, s: complex) -> Factors:
        entries: Any = np.concatenate([self.chance, s * self.time])[:, None]
        return factorise(self.plan, self.source, self.target, entries, max_memory=self.max_memory)
