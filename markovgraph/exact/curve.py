"""The exact diffusion matrix after a finite number of steps."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from markovgraph._jit import kernel
from markovgraph._types import Floats
from markovgraph.errors import MarkovGraphError, TooLargeError
from markovgraph.exact.steps import Steps, add_step, mean_square, own_spread, steps_of
from markovgraph.network.graphs import Observable
from markovgraph.network.network import as_network
from markovgraph.network.reversibility import reversible
from markovgraph.network.wording import label
from markovgraph.reduction.factors import beyond_range

# The kernel returns after about this many edges, which lets Python notice Ctrl-C.
_EDGES_PER_CALL = 10**7


def diffusion_curve(
    system: Any,
    lags: int | Iterable[int],
    *,
    observable: Observable = None,
    tolerance: float | None = None,
    max_states: int | None = None,
    max_work: float = 1e11,
) -> Floats:
    """Return D_ℓ = E[(d_1 + … + d_ℓ)²] / (2 ℓ τ̄) for each ℓ in `lags`, as an array (lags, k, k).

    `system` is a reversible graph, a `Network`, or a model of at most `max_states` states. `lags`
    are numbers of steps, from 1, in any order. `observable` and `tolerance` are as in `diffusion`.
    The work is the longest lag times the number of edges, and is refused beyond `max_work`.

    D_1 is the uncorrelated matrix and D_2 the intra one. The curve falls to D along even lags.

    >>> from markovgraph import Network
    >>> ring = Network.from_edges([0, 1, 1, 0], [1, 0, 0, 1], [1, 1, 2, 2], [1, -1, 1, -1])
    >>> diffusion_curve(ring, [1, 2, 3]).ravel().round(4)
    array([1.5   , 1.3333, 1.3889])
    """
    wanted = _checked(lags)
    network = as_network(system, observable, need_observable=True, max_states=max_states)
    work = max(wanted, default=0) * len(network.rate)
    if work > max_work:
        raise TooLargeError(
            f"A lag of {max(wanted):,} on {len(network.rate):,} edges takes {work:.3g} updates, "
            f"and the limit is max_work={max_work:g}. Raise it, or call diffusion for D itself."
        )
    steps, _ = steps_of(reversible(network, tolerance))
    dims = steps.displacement.shape[1]
    mean, spare = np.zeros((2, len(network), dims))
    variance, scratch = np.zeros((2, dims, dims)), np.empty((dims + 1, dims))
    found, done = {}, 0
    with np.errstate(over="ignore", invalid="ignore"):
        own = own_spread(steps, network.covariance)
        for lag in sorted(set(wanted)):
            while done < lag:
                count = min(lag - done, 1 + _EDGES_PER_CALL // (1 + len(network.rate)))
                _advance(steps, mean, spare, variance, scratch, count)
                done += count
                if count % 2:
                    mean, spare = spare, mean
            # The law of total variance, applied at every step, leaves only positive terms.
            found[lag] = own + (variance.sum(axis=0) + mean_square(steps.weight, mean)) / lag
    curve = np.array([found[lag] for lag in wanted]).reshape(len(wanted), dims, dims)
    if not np.isfinite(curve).all():
        raise beyond_range("The diffusion matrix")
    return curve


def _checked(lags: Any) -> list[int]:
    wanted = list(lags) if isinstance(lags, Iterable) else [lags]
    for lag in wanted:
        number = isinstance(lag, int | float | np.integer | np.floating)
        if not (number and 1 <= lag < np.inf and lag == int(lag)):
            raise MarkovGraphError(f"A lag is {label(lag)}. Give whole numbers of steps, from 1.")
    return [int(lag) for lag in wanted]


@kernel(_nrt=False)
def _advance(
    steps: Steps, mean: Floats, spare: Floats, variance: Floats, scratch: Floats, count: int
) -> None:
    for _ in range(count):
        add_step(steps, mean, 1.0, spare, variance, scratch)
        mean, spare = spare, mean
