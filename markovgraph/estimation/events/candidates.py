"""Steps that come with the list of events that they could have taken."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.errors import MarkovGraphError
from markovgraph.network.wording import vector

RowError = Callable[[int, str], MarkovGraphError]
"""Makes the error for a problem in a row, and says where that row is."""


class Events(NamedTuple):
    """Consecutive whole steps, each with its candidate events."""

    offsets: Ints
    """(steps + 1,): the candidates of step i are ``offsets[i]:offsets[i + 1]``."""
    rate: Floats
    displacement: Floats
    """(events, k), flattened species first."""
    chosen: Ints
    """(steps,): which of its candidates each step took, from 0."""


def check_events(events: Events, error: RowError) -> None:
    """Refuse values that no kMC step can have. Each candidate event is a row."""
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
        raise error(offsets[step], beyond_range(total[step]))


def beyond_range(total: float) -> str:
    """Say what is wrong with a total rate that is too large or too small."""
    return (
        f"the rates sum to {total:g}, so the holding time is beyond the range of a double. Choose "
        "another unit of time."
    )
