"""The law of an absorbing chain against time, by sums of positive terms, so for any chain.

Every value keeps its relative accuracy, however small. Stepping suits short times on large chains,
and squaring any time on small ones. Work is counted in nominal nanoseconds.
"""

import math
from typing import NamedTuple

import numpy as np

from markovgraph._support.types import Floats, Ints

# Over a time this many powers of two below any other, a single jump is exact to round-off.
_HALVINGS = 46
_MOST_DENSE_STATES = 4000
# Round-off grows with each step, and this many keep it below 1e-9.
_MOST_STEPS = 3e6


class Passage(NamedTuple):
    """A chain of transient states, then a goal, then a state for the walkers that never arrive."""

    source: Ints
    target: Ints
    rate: Floats
    """With no loops. In discrete time, the chance of the step, and there are loops."""
    start: Floats
    """The chance of starting in each state."""
    discrete: bool
    """Whether times are whole numbers of steps."""

    @property
    def goal(self) -> int:
        return len(self.start) - 2

    def rate_into(self, state: int) -> Floats:
        """Return the rate from each state to this one."""
        return np.bincount(self.source, self.rate * (self.target == state), len(self.start)) * 1.0

    def total_rate(self) -> Floats:
        return np.bincount(self.source, self.rate, len(self.start)) * 1.0

    def readings(self) -> Floats:
        """Return the (states, 2) matrix that turns a law into the survival and the arrival rate."""
        return np.column_stack([np.arange(len(self.start)) != self.goal, self.rate_into(self.goal)])


def work_until(chain: Passage, times: Floats) -> Floats:
    """Return the work that `propagate` needs for all the times up to each one."""
    return np.minimum(_stepping_work(chain, times), _squaring_work(chain, times))


def propagate(chain: Passage, times: Floats) -> Floats:
    """Return the survival and the rate of arrival at positive times, as (times, 2)."""
    if _stepping_work(chain, times).max() < _squaring_work(chain, times).max():
        return _by_stepping(chain, times)
    return _by_squaring(chain, times)


def _pace(chain: Passage) -> float:
    """Return a rate that exceeds every total rate by so much that the difference has its digits."""
    return 1.125 * float(chain.total_rate().max())


def _steps(chain: Passage, times: Floats) -> Floats:
    """Count the steps of the uniformised chain beyond which the Poisson weights underflow."""
    with np.errstate(over="ignore"):
        mean = _pace(chain) * times
    return times if chain.discrete else mean + 40 * np.sqrt(mean) + 200


def _stepping_work(chain: Passage, times: Floats) -> Floats:
    steps = _steps(chain, times)
    each = len(chain.rate) + 3 * len(chain.start) + 8000
    return np.where(steps > _MOST_STEPS, np.inf, np.minimum(steps, _MOST_STEPS) * each)


def _first_level(chain: Passage, times: Floats) -> int:
    return 0 if chain.discrete else math.frexp(min(times.min(), 1 / _pace(chain)))[1] - _HALVINGS


def _squaring_work(chain: Passage, times: Floats) -> Floats:
    count = len(chain.start)
    each = count**2 * (count + len(times)) / 15 + 20_000 if count <= _MOST_DENSE_STATES else np.inf
    return (np.frexp(times)[1] - _first_level(chain, times)) * each


def _one_step(chain: Passage, duration: float) -> tuple[Floats, Floats]:
    """Return the chance of each edge within a short `duration`, and that of staying put."""
    if chain.discrete:
        return chain.rate, 1.0 * (np.arange(len(chain.start)) >= chain.goal)
    return chain.rate * duration, 1 - chain.total_rate() * duration


def _by_stepping(chain: Passage, times: Floats) -> Floats:
    """Jensen's uniformisation: steps of one jump chain, taken at the times of a Poisson process."""
    from scipy import sparse

    chances, staying = _one_step(chain, 1 / _pace(chain))
    shape = len(chain.start), len(chain.start)
    onward = sparse.csr_array((chances, (chain.target, chain.source)), shape)
    onward = sparse.csr_array(onward + sparse.diags_array(staying))
    law, readings, ends = chain.start, chain.readings(), _steps(chain, times).astype(int)
    series = np.empty((ends.max() + 1, 2))
    for row in series:
        row[:] = law @ readings
        law = onward @ law
    if chain.discrete:
        return series[ends]
    found = np.empty((len(times), 2))
    for row, mean, end in zip(found, _pace(chain) * times, ends, strict=True):
        # Ratios outwards from the mode keep the digits that a factorial would lose.
        mode, begin = int(mean), max(int(2 * mean) - end, 0)
        below = np.cumprod(np.arange(mode, begin, -1) / mean)[::-1]
        weights = np.concatenate([below, [1.0], np.cumprod(mean / np.arange(mode + 1, end + 1))])
        row[:] = weights @ series[begin : end + 1] / weights.sum()
    return found


def _by_squaring(chain: Passage, times: Floats) -> Floats:
    """Square the transition matrix repeatedly, and apply it for each binary digit of a time."""
    first = _first_level(chain, times)
    chances, staying = _one_step(chain, 2.0**first)
    power = np.diag(staying)
    np.add.at(power, (chain.source, chain.target), chances)
    mantissa, exponent = np.frexp(times)
    digits, laws = np.ldexp(mantissa, 53).astype(np.int64), np.tile(chain.start, (len(times), 1))
    for level in range(first, exponent.max()):
        place = level - exponent + 53
        due = (place >= 0) & (digits >> np.clip(place, 0, 53) & 1 == 1)
        laws[due] = laws[due] @ power
        power = power @ power
        power /= power.sum(axis=1, keepdims=True)  # Or its round-off would double each time.
    return laws @ chain.readings()
