"""The velocity of a chain with no detailed balance, and the spread about that drift."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from markovgraph._support.coefficients import coefficient_keys, coefficient_weights
from markovgraph._support.summaries import Row, Summary, Tabular
from markovgraph._support.types import Floats
from markovgraph.errors import MarkovGraphError
from markovgraph.exact.diffusion import diffusion, excursion_spread
from markovgraph.exact.equilibrium import ROUND_OFF, jump_law, step_rates, time_shares
from markovgraph.exact.passage import has_exponential_waits
from markovgraph.network.graphs import Observable
from markovgraph.network.network import Network, as_network
from markovgraph.reduction.factors import beyond_range
from markovgraph.reduction.gauge import balance_if_any, general_gauge
from markovgraph.reduction.plan import MAX_MEMORY


@dataclass(frozen=True, eq=False)
class DriftDiffusion(Tabular):
    """The long-time motion of a driven chain. Its k components are flattened species first."""

    velocity: Floats
    """(k,): V, the limit of ⟨x⟩ / t."""
    matrix: Floats
    """(k, k): D, the limit of Cov(x) / 2t."""
    shape: tuple[int, ...]
    """The shape of the observable."""
    species: tuple[str, ...] | None

    def coefficient(self, first: str | int | None = None, second: str | int | None = None) -> float:
        """Return a diffusion coefficient, as a mean over directions.

        Parameters
        ----------
        first, second : str or int, optional
            As in `Diffusion.coefficient`.

        Returns
        -------
        float
        """
        weights = coefficient_weights(self.shape, self.species, first, second)
        return float((weights * self.matrix).sum())

    @property
    def rows(self) -> list[Row]:
        """A dictionary for each species, each pair and their sum, with its D as ``value``."""
        keys = coefficient_keys(self.species)
        return [{"coefficient": name, "value": self.coefficient(key)} for name, key in keys.items()]

    def _summary(self) -> Summary:
        body: list[list[object]] = [["velocity", self.velocity.reshape(self.shape)[()]]]
        for row in self.rows:
            body.append([f"D({row['coefficient']})" if self.species else "D", row["value"]])
        return Summary((), body, ["D is the variance of x along one axis, over 2t."])


def drift_diffusion(
    system: Any,
    *,
    observable: Observable = None,
    waits: str = "auto",
    max_states: int | None = None,
    max_memory: float = MAX_MEMORY,
) -> DriftDiffusion:
    """Compute the velocity and the diffusion matrix of any chain, such as a motor or an enzyme.

    Parameters
    ----------
    system : graph, Network or model
        It may be driven and have one-way edges, but must have one closed set of states. The
        observable need not change sign on the way back, so it may count events.
    waits : {"auto", "exponential", "fixed"}
        The law of the time between steps, as in `first_passage_variance`. It changes D only where
        there is a drift. A reduced network has lost that law, so give the original one.
    observable, max_states, max_memory
        As in `diffusion`.

    Returns
    -------
    DriftDiffusion
        On a reversible chain the velocity is 0, and the matrix is that of `diffusion`.

    Notes
    -----
    The returns to one state cut a path into independent excursions. D follows from the variance of
    x − Vt over one of them, which elimination gives as a sum of positive terms.

    References
    ----------
    Derrida, J. Stat. Phys. 31, 433 (1983), for the closed form on a ring.

    Examples
    --------
    >>> biased = drift_diffusion(Network.from_edges([0, 0], [0, 0], [3.0, 1.0], [1, -1]))
    >>> biased.velocity, biased.coefficient()
    (array([2.]), 2.0)
    """
    network = as_network(system, observable, need_observable=True, max_states=max_states)
    exponential = has_exponential_waits(network, waits)
    assert network.displacement is not None
    velocity: Floats = np.zeros(network.displacement.shape[1])
    if balance_if_any(network, ROUND_OFF) is not None:
        matrix = diffusion(network, max_memory=max_memory).matrix
    elif network.piece is not None:
        raise MarkovGraphError(
            "The crystal is driven and in pieces that no jump joins, so it has no single velocity. "
            "Raise its cutoff, or keep the sites of one piece."
        )
    else:
        with np.errstate(over="ignore", invalid="ignore"):
            velocity, matrix = _driven(network, exponential, max_memory)
        if not np.isfinite(matrix).all():
            raise beyond_range("The diffusion matrix")
    return DriftDiffusion(velocity, matrix, network.shape, network.species)


def _driven(network: Network, exponential: bool, max_memory: float) -> tuple[Floats, Floats]:
    law = jump_law(network, max_memory)
    shares = time_shares(network, law)
    flux = step_rates(network, law, shares).values()
    gauge = general_gauge(network, np.ones(len(network), bool), ROUND_OFF, max_memory)
    # The shift has taken the busiest edges out of this sum, where they would all but cancel.
    velocity = flux @ gauge.shifted
    drifted = network.holding_time[network.source, None] * velocity
    covariance = network.covariance
    if exponential:
        covariance = drifted[:, :, None] * drifted[:, None, :] + (
            0 if covariance is None else covariance
        )
    matrix, _ = excursion_spread(
        replace(network, covariance=covariance),
        flux / 2,
        int(np.argmax(shares.values())),
        gauge._replace(shifted=gauge.shifted - drifted, drift=gauge.drift or bool(velocity.any())),
        max_memory,
    )
    return velocity, matrix
