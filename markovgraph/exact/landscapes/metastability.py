"""Metastable sets: the wells that a walker explores long before it leaves them.

The slow modes are nearly constant on each well. A pivoted QR factorisation of them picks one state
from each, and the combinations that are 1 on one of those states and 0 on the rest are the wells'
memberships, as in the inner simplex step of PCCA+. Where round-off hides a membership, or none has
a majority, the state goes to the well that it is likeliest to reach first.
"""

import warnings
from typing import Any

import numpy as np

from markovgraph._support.types import Floats, Ints, State
from markovgraph.errors import MarkovGraphError
from markovgraph.exact.landscapes.basins import merges
from markovgraph.exact.spectrum import KilledChain, slowest_modes, slowest_times
from markovgraph.network.network import Network, as_network, states_in
from markovgraph.network.reversibility import Reversible, reversible
from markovgraph.reduction.absorbing import absorb
from markovgraph.reduction.plan import MAX_MEMORY

# The gap is sought among at least and at most so many timescales.
_FEWEST, _MOST = 20, 200
_LEAST_GAP = 2.0
# A gap needs only rough timescales, whose error is the square of this residual.
_RESIDUAL = 1e-3
# The modes' round-off reaches a membership multiplied by √(π of the core / π of the state).
_LARGEST_GAIN = 1e5
# A set is minor if it has less than this part of the mean weight, and of the mean number of states.
_MINOR = 0.5


def metastable_sets(
    system: Any,
    count: int | None = None,
    *,
    tolerance: float | None = None,
    max_states: int | None = None,
    max_memory: float = MAX_MEMORY,
) -> list[set[State]]:
    """Divide the states of a reversible chain into metastable sets, at any stiffness.

    Parameters
    ----------
    system : graph, Network or model
    count : int, optional
        The number of sets. By default it follows from the widest gap between successive relaxation
        times: n slow ones mean n + 1 sets. Minor traps, which are both light and small, are left
        within the wells if a gap of half as many decades sets them apart. A warning says if there
        is no gap.
    tolerance, max_states, max_memory
        As in `diffusion`.

    Returns
    -------
    list of set
        Every state is in one set. The set of the greatest equilibrium weight is first.

    See Also
    --------
    relaxation_times, coarse_grain

    References
    ----------
    Deuflhard and Weber, Linear Algebra Appl. 398, 161 (2005). Damle, Minden and Ying, Inf.
    Inference 8, 181 (2019).

    Examples
    --------
    >>> rates = [1, 1, 1e-20, 2e-20, 1, 1]
    >>> metastable_sets(Network.from_edges([0, 1, 1, 2, 2, 3], [1, 0, 2, 1, 3, 2], rates))
    [{0, 1}, {2, 3}]
    """
    network = as_network(system, False, max_states=max_states)
    balance = reversible(network, tolerance)
    most = int(np.count_nonzero(balance.equilibrium.mantissa))
    if not (count is None or (isinstance(count, int | np.integer) and 1 <= count <= most)):
        raise MarkovGraphError(f"count is {count!r}. Give a whole number, from 1 to {most:,}.")
    if count == 1 or most == 1:
        return [set(network.states)]
    killed = KilledChain(balance, max_memory)
    if count is None:
        label = _by_gap(killed, balance)
    else:
        label = _labels(killed, slowest_times(killed, count - 1, _RESIDUAL))
    weight = balance.equilibrium.sums(label).log().round(9)
    return [set(states_in(network, label == i)) for i in np.argsort(-weight, kind="stable")]


def _by_gap(killed: KilledChain, balance: Reversible) -> Ints:
    # The barriers say, for next to nothing, how far down the spectrum the gap may lie.
    rough = merges(balance).log_lifetimes()[:_MOST]
    expected = np.argmax(np.append(-np.diff(rough[np.isfinite(rough)]), 0.0))
    times = slowest_times(killed, max(_FEWEST, int(expected) + 5), _RESIDUAL)
    gaps, equilibrium = -np.diff(np.log(times)), balance.equilibrium.values()
    if not len(gaps):
        return _labels(killed, times)
    slow = int(gaps.argmax()) + 1
    if gaps.max() < np.log(_LEAST_GAP):
        warnings.warn(
            f"The {len(times)} slowest relaxation times have no clear gap: the widest is a factor "
            f"of {np.exp(gaps.max()):.3g}. The {slow + 1} sets are hardly metastable. Give count= "
            "to choose their number.",
            stacklevel=3,
        )
    label = _labels(killed, times[:slow])
    size = np.maximum(np.bincount(label, equilibrium), np.bincount(label) / len(label))
    major = np.count_nonzero(size > _MINOR / (slow + 1))
    clear = 1 + np.flatnonzero(gaps >= gaps.max() / 2)
    fewer = clear[clear + 1 >= major][0]
    return label if fewer == slow else _labels(killed, times[:fewer])


def _labels(killed: KilledChain, times: Floats) -> Ints:
    """Number each state's set, given the relaxation times between the sets."""
    from scipy.linalg import qr

    count, root = len(times) + 1, killed.root
    modes = slowest_modes(killed, count, times[-1])
    cores = qr(modes.T, mode="r", pivoting=True)[1][:count]
    with np.errstate(over="ignore", invalid="ignore"):
        gain = root[cores].T / root
        membership = np.linalg.solve(modes[cores].T, modes.T).T * gain
    membership[gain > _LARGEST_GAIN] = 0
    label = np.full(len(killed.network), -1)
    label[killed.timed] = np.where(membership.max(axis=1) > 0.5, membership.argmax(axis=1), -1)
    return _completed(killed.network, label, killed.max_memory)


def _completed(network: Network, label: Ints, max_memory: float) -> Ints:
    """Give each state with no label that of the set for which its committor is greatest."""
    if label.min() >= 0:
        return label
    sets = np.arange(label.max() + 1)
    sink = (label[:, None] == sets).argmax(axis=0)[label]
    factors = absorb(network, label < 0, max_memory=max_memory, sink=sink)
    return factors.harmonic(1.0 * (label[:, None] == sets)).argmax(axis=1)
