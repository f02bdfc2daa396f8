"""The law of a first-passage time: its survival and its density."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from markovgraph._support.summaries import Columns, Row, Tabular
from markovgraph._support.types import Bools, Floats, State
from markovgraph.errors import MarkovGraphError, TooLargeError
from markovgraph.exact.choice import check_method
from markovgraph.exact.crossing import start_chances
from markovgraph.exact.kinetics.laplace import checked_values, whole_steps
from markovgraph.exact.kinetics.propagation import Passage, propagate, work_until
from markovgraph.exact.kinetics.resolvent import by_contours, has_real_spectrum
from markovgraph.exact.passage import some_states
from markovgraph.network.edges import Edges
from markovgraph.network.network import Network, as_network, network_from
from markovgraph.reduction.eliminate import reduced_network
from markovgraph.reduction.plan import MAX_MEMORY
from markovgraph.reduction.states import States, reaching

_ACCURACY = 1e-9
# Up to the first, propagation is as quick as the contours. The second is spent after them, where
# a value is so small that they have left it few digits.
_SMALL_WORK, _WORK_FOR_LAST_DIGITS = 1e9, 1e8


@dataclass(frozen=True, eq=False)
class FirstPassageDistribution(Tabular):
    """The law of the time T at which a walker first reaches its targets."""

    times: Floats
    """The times, as given."""
    survival: Floats
    """P(T > t). It levels off above 0 if arrival is not certain."""
    density: Floats
    """−d survival / dt. In discrete time, the chance of arrival at the latest step, per time."""
    error: Floats
    """(times, 2): the estimated absolute errors of the two. Zero stands for round-off alone."""

    @property
    def rows(self) -> Sequence[Row]:
        """A dictionary for each time, with its survival and its density."""
        columns = {"time": self.times, "survival": self.survival, "density": self.density}
        return Columns({name: np.ravel(column) for name, column in columns.items()})


def first_passage_distribution(
    system: Any,
    start: States | Mapping[State, float],
    targets: States,
    times: ArrayLike,
    *,
    method: str = "auto",
    max_states: int | None = None,
    max_memory: float = MAX_MEMORY,
    max_work: float = 1e11,
) -> FirstPassageDistribution:
    """Compute the survival and the density of a first-passage time, at any stiffness.

    Parameters
    ----------
    system : graph, Network or model
        Any chain. Its waits are taken to be exponential, unless it is in discrete time. A reduced
        network has lost their law, so give the original one.
    start : state, mapping or collection of states
        A state, a weight for each of several, or a set in which the walker is at local equilibrium.
    targets : state, collection of states, boolean mask or predicate
    times : array_like
        In any order.
    method : {"auto", "propagation", "contour"}
        ``"propagation"`` takes powers of the transition matrix with no subtraction, for any chain
        of up to some thousand states, and for short times on larger ones. ``"contour"`` inverts a
        Laplace transform that elimination gives, for reversible chains of any size. It is checked
        against a second contour, and times that fail the check are propagated.
    max_states, max_memory
        As in `diffusion`.
    max_work : float, optional
        The most work of propagation, in nominal nanoseconds. More raises `TooLargeError`.

    Returns
    -------
    FirstPassageDistribution

    References
    ----------
    Jensen, Skand. Aktuarietidskr. 36, 87 (1953), for uniformisation. Weideman and Trefethen,
    Math. Comp. 76, 1341 (2007), for the contour.

    Examples
    --------
    >>> deep = Network.from_edges([0, 1, 1], [1, 0, 2], [1, 1, 2e-30])
    >>> first_passage_distribution(deep, 0, [2], [0, 1e30, 2e30]).survival.round(6)
    array([1.      , 0.367879, 0.135335])
    """
    check_method(method, ("auto", "propagation", "contour"))
    times = checked_values("times", times)
    network = as_network(system, False, max_states=max_states)
    goal = some_states(network, targets, "targets")
    chain = _passage(network, start_chances(network, start, goal, max_memory), goal, max_memory)
    if network.time_step is None:
        law, error = _solve(chain, times, method, max_memory, max_work)
    else:
        steps = whole_steps(times, network.time_step)
        both = np.concatenate([steps, np.maximum(steps - 1, 0)])
        now, before = np.split(_solve(chain, both, method, max_memory, max_work)[0], 2)
        law = np.column_stack([now[:, 0], before[:, 1] * (steps > 0) / network.time_step])
        error = np.zeros_like(law)
    return FirstPassageDistribution(times, law[:, 0].clip(0, 1), law[:, 1].clip(0), error)


def _passage(network: Network, start: Floats, goal: Bools, max_memory: float) -> Passage:
    """Keep the states on the way from the start to the goal, but for those where no time passes."""
    hopeful = reaching(network, goal, ~goal) & ~goal
    backwards = replace(network, source=network.target, target=network.source)
    transient = reaching(backwards, hopeful & (start > 0), hopeful)
    count = int(transient.sum())
    number = np.where(transient, np.cumsum(transient) - 1, np.where(goal, count, count + 1))
    # One more state leads to the start, so that elimination carries the start's weights along.
    edges, first = np.flatnonzero(transient[network.source]), np.flatnonzero(start)
    lumped = network_from(
        Edges(
            range(count + 3),
            np.concatenate([number[network.source[edges]], np.full(len(first), count + 2)]),
            np.concatenate([number[network.target[edges]], number[first]]),
            np.concatenate([network.probability[edges], start[first]]),
            holding_time=np.append(network.holding_time[transient], [np.nan] * 3),
        )
    )
    if not lumped.holding_time.all():
        lumped = reduced_network(lumped, lumped.holding_time == 0, True, max_memory=max_memory)
    source, target, chance = lumped.source, lumped.target, lumped.probability
    starting, discrete = source == len(lumped) - 1, network.time_step is not None
    start = np.bincount(target[starting], chance[starting], len(lumped) - 1).astype(float)
    rate = chance if discrete else chance / lumped.holding_time[source]
    kept = ~starting & ((source != target) | discrete)
    return Passage(source[kept], target[kept], rate[kept], start, discrete)


def _solve(
    chain: Passage, times: Floats, method: str, max_memory: float, max_work: float
) -> tuple[Floats, Floats]:
    """Return the survival and the rate of arrival as (times, 2), and their errors."""
    law = np.tile(chain.start @ chain.readings(), (len(times), 1))
    error, later = np.zeros_like(law), np.flatnonzero(times)
    if not (len(later) and len(chain.rate)):
        return law, error
    work = work_until(chain, times[later])
    needed: Any = np.ones(len(later), bool)
    wanted = needed
    reason = ""
    if method == "contour" or (method == "auto" and work.max() > min(_SMALL_WORK, max_work)):
        if not chain.discrete and has_real_spectrum(chain):
            law[later], error[later] = by_contours(chain, times[later], max_memory)
            scale = np.column_stack([np.ones(len(later)), 1 / times[later]])
            needed = ~(error[later] <= _ACCURACY * scale).all(axis=1)
            wanted = ~(error[later] <= _ACCURACY * law[later]).all(axis=1)
            wanted &= work <= min(_WORK_FOR_LAST_DIGITS, max_work)
            reason = " The contour integral fails there, as it does for a nearly certain time."
        elif method == "contour":
            raise MarkovGraphError(
                "method='contour' needs a reversible chain in continuous time. Leave method out."
            )
        else:
            reason = " Only a reversible chain in continuous time has a quicker way."
    if not (work[needed] <= max_work).all():
        raise TooLargeError(
            f"Following these {chain.goal:,} states to the time {times[later][needed].max():.3g}"
            f"{' steps' * chain.discrete} takes more than max_work={max_work:g}.{reason} Ask for "
            "shorter times, or draw samples with first_passage_times."
        )
    if len(due := later[needed | wanted]):
        law[due], error[due] = propagate(chain, times[due]), 0
    return law, error
