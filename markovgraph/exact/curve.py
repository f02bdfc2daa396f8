"""The exact diffusion matrix after a finite number of steps."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from markovgraph._compile.decorators import kernel
from markovgraph._compile.small import by_size
from markovgraph._support.types import Floats
from markovgraph.errors import MarkovGraphError, TooLargeError
from markovgraph.exact.diffusion import Diffusion, diffusion
from markovgraph.exact.steps import (
    Steps,
    add_step,
    mean_square,
    own_spread,
    require_in_range,
    steps_of,
)
from markovgraph.network.graphs import Observable
from markovgraph.network.network import Network, as_network
from markovgraph.network.reversibility import reversible
from markovgraph.network.wording import label

# The kernel returns after about this many edges, which lets Python notice Ctrl-C.
_EDGES_PER_CALL = 10**7
# A dense product gets through about this many terms in the time that a step spends on one edge.
_PRODUCT_SPEEDUP = 200
_MOST_DENSE_STATES = 3000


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

    D_1 is the uncorrelated matrix and D_2 the intra one. The curve falls to D along even lags.

    Parameters
    ----------
    system : graph, Network or model
        A reversible chain with a displacement.
    lags : int or iterable of int
        Numbers of steps, from 1, in any order.
    observable, tolerance, max_states
        As in `diffusion`.
    max_work : float, optional
        More work is refused. It is at most the longest lag times the number of edges. On a network
        of up to a few thousand states it grows only as the logarithm of a long lag.

    Returns
    -------
    ndarray, shape (lags, k, k)

    See Also
    --------
    mean_square_displacement : Against real time.

    Examples
    --------
    >>> ring = Network.from_edges([0, 1, 1, 0], [1, 0, 0, 1], [1, 1, 2, 2], [1, -1, 1, -1])
    >>> diffusion_curve(ring, [1, 2, 3]).ravel().round(4)
    array([1.5   , 1.3333, 1.3889])
    """
    wanted = _checked(lags)
    network = as_network(system, observable, need_observable=True, max_states=max_states)
    near, far = _split(sorted(set(wanted)), len(network), len(network.rate), max_work)
    steps, _ = steps_of(reversible(network, tolerance))
    with np.errstate(over="ignore", invalid="ignore"):
        found = _by_stepping(steps, own_spread(steps, network.covariance), near)
        if far:
            found |= _by_squaring(network, steps, diffusion(network, tolerance=tolerance), far)
    dims = steps.displacement.shape[1]
    if found:
        moves = np.asarray(steps.displacement.any(axis=0)) & (min(found) == 1)
        require_in_range(np.sum(list(found.values()), axis=0), moves)
    return np.array([found[lag] for lag in wanted]).reshape(len(wanted), dims, dims)


def _split(lags: list[int], count: int, edges: int, max_work: float) -> tuple[list[int], list[int]]:
    """Divide ascending lags between stepping and squaring, so that the work is least."""
    stepping = np.array([0.0, *lags]) * edges
    products = np.array([lag.bit_length() for lag in lags] + [0], float)
    squaring = np.cumsum(products[::-1])[::-1] * (1e4 + count**3 / _PRODUCT_SPEEDUP)
    if count > _MOST_DENSE_STATES:
        squaring[:-1] = np.inf
    cut = int(np.argmin(stepping + squaring))
    if stepping[cut] + squaring[cut] > max_work:
        raise TooLargeError(
            f"A lag of {lags[-1]:.3g} on {count:,} states takes about "
            f"{stepping[cut] + squaring[cut]:.2g} updates, and the limit is max_work={max_work:g}. "
            "Raise it, or call diffusion for D itself."
        )
    return lags[:cut], lags[cut:]


def _by_stepping(steps: Steps, own: Floats, lags: list[int]) -> dict[int, Floats]:
    """Apply the law of total variance at every step, which leaves only positive terms."""
    dims = len(own)
    mean, spare = np.zeros((2, len(steps.weight), dims))
    variance, scratch = np.zeros((2, dims, dims)), np.empty((dims + 1, dims))
    advance = by_size(_advance, max(lags, default=0) * len(steps.target) / 10)
    found, done = {}, 0
    for lag in lags:
        while done < lag:
            count = min(lag - done, 1 + _EDGES_PER_CALL // (1 + len(steps.target)))
            advance(steps, mean, spare, variance, scratch, count)
            done += count
            if count % 2:
                mean, spare = spare, mean
        found[lag] = own + (variance.sum(axis=0) + mean_square(steps.weight, mean)) / lag
    return found


def _by_squaring(
    network: Network, steps: Steps, limit: Diffusion, lags: list[int]
) -> dict[int, Floats]:
    """Use D_ℓ = D + E[(μ(χ_ℓ) − μ(χ_0))²] / (2 ℓ τ̄), with dense powers of the jump matrix."""
    jumps = np.zeros((len(network), len(network)))
    np.add.at(jumps, (network.source, network.target), network.probability)
    relaxation = np.array(list(limit.relaxation.values())).reshape(len(network), -1)
    gaps = (relaxation[:, None] - relaxation).reshape(jumps.size, -1)
    found = {}
    for lag in lags:
        power = jumps
        for bit in f"{lag:b}"[1:]:
            power = power @ power @ jumps if bit == "1" else power @ power
            power /= power.sum(axis=1, keepdims=True)  # Or its round-off would double each time.
        weight = (steps.weight[:, None] * power).ravel()
        found[lag] = limit.matrix + mean_square(weight, gaps) / float(lag)
    return found


def _checked(lags: Any) -> list[int]:
    wanted = list(lags) if isinstance(lags, Iterable) else [lags]
    for lag in wanted:
        number = isinstance(lag, int | float | np.integer | np.floating)
        if not (number and 1 <= lag < 1e300 and lag == int(lag)):
            raise MarkovGraphError(f"A lag is {label(lag)}. Give whole numbers of steps, from 1.")
    return [int(lag) for lag in wanted]


@kernel(_nrt=False)
def _advance(
    steps: Steps, mean: Floats, spare: Floats, variance: Floats, scratch: Floats, count: int
) -> None:
    """Apply the law of total variance for `count` more steps."""
    for _ in range(count):
        add_step(steps, mean, 1.0, spare, variance, scratch)
        mean, spare = spare, mean
