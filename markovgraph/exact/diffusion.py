"""The exact diffusion matrix of a reversible chain, and the parts of the law of total diffusion."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from markovgraph._support.coefficients import (
    OWN_UNIT,
    coefficient_keys,
    coefficient_summary,
    coefficient_weights,
)
from markovgraph._support.summaries import Row, Summary, Tabular, with_error
from markovgraph._support.types import Floats, State
from markovgraph.exact.choice import check_method, warn_if_doubtful
from markovgraph.exact.circuits.circuit import too_weak
from markovgraph.exact.circuits.solvers import minimise, relative_excess
from markovgraph.exact.steps import (
    Steps,
    mean_square,
    one_step,
    own_spread,
    require_in_range,
    steps_of,
)
from markovgraph.network.graphs import Observable
from markovgraph.network.network import Network, as_network
from markovgraph.network.reversibility import Reversible, reversible
from markovgraph.reduction.absorbing import displacement_moments
from markovgraph.reduction.gauge import Gauge, reversible_gauge
from markovgraph.reduction.plan import MAX_MEMORY
from markovgraph.reduction.states import StateMap

_ROUND_OFF = 1e-13


@dataclass(frozen=True, eq=False)
class Diffusion(Tabular):
    """The exact diffusion matrix and its parts. Matrices are (k, k), flattened species first."""

    matrix: Floats
    """D, the limit of E[(d_1 + … + d_ℓ)²] / (2 ℓ τ̄)."""
    uncorrelated: Floats
    """D_1, which D would be if the steps were independent."""
    intra: Floats
    """D_2, which takes in the correlation of consecutive steps. It bounds D from above."""
    extra: Floats
    """intra − D, which is never negative."""
    mean_holding_time: float
    """τ̄, the mean time of a step."""
    relaxation: Mapping[State, Any] = field(repr=False)
    """μ, the mean of all the displacement still to come from each state, with E[μ] = 0."""
    error: Floats
    """A bound on the error of each entry of `matrix`, with an allowance for round-off."""
    method: str
    """``"direct"`` or ``"iterative"``."""
    shape: tuple[int, ...]
    """The shape of the observable."""
    species: tuple[str, ...] | None

    def coefficient(self, first: str | int | None = None, second: str | int | None = None) -> float:
        """Return a diffusion coefficient, as a mean over directions.

        Parameters
        ----------
        first, second : str or int, optional
            Species, by name or index: ``coefficient("B")``, ``coefficient("A", "B")`` or
            ``coefficient("A+B")``. By default all species are summed.

        Returns
        -------
        float
        """
        weights = coefficient_weights(self.shape, self.species, first, second)
        return float((weights * self.matrix).sum())

    @property
    def rows(self) -> list[Row]:
        """A dictionary for each species, each pair and their sum, with its value and its parts."""
        parts = {"value": self.matrix, "error": self.error}
        parts |= {name: getattr(self, name) for name in ("intra", "extra", "uncorrelated")}
        rows: list[Row] = []
        for name, key in coefficient_keys(self.species).items():
            weights = coefficient_weights(self.shape, self.species, key)
            numbers = {title: float((weights * part).sum()) for title, part in parts.items()}
            rows.append({"coefficient": name, **numbers})
        return rows

    def _summary(self, unit: str = OWN_UNIT) -> Summary:
        def shown(value: float, error: float) -> str:
            return f"{value + 0:.10g}" if error <= 1e-10 * abs(value) else with_error(value, error)

        rows = [{**r, "value": shown(r["value"], r["error"]), "error": None} for r in self.rows]
        summary = coefficient_summary(rows, unit)
        independent = "Uncorrelated is what D would be if the steps were independent."
        return summary._replace(notes=[*summary.notes, independent])


def diffusion(
    system: Any,
    *,
    observable: Observable = None,
    method: str = "auto",
    tolerance: float | None = None,
    max_states: int | None = None,
    max_memory: float = MAX_MEMORY,
) -> Diffusion:
    """Compute the diffusion matrix of a reversible chain exactly, at any stiffness.

    Parameters
    ----------
    system : graph, Network or model
        A reversible chain with a displacement.
    observable : str or function, optional
        The name of an edge attribute to use in place of ``displacement``, or a function ``(u, v,
        data)``.
    method : {"auto", "direct", "iterative"}
        Elimination with no subtraction, conjugate gradients with a bound on the error, or a choice
        from an estimate of the fill. A bound that is not small brings a `ConvergenceWarning`.
    tolerance : float, optional
        The relative imbalance that still counts as reversible, as in `check_reversible`.
    max_states : int, optional
        The most states of a model to list.
    max_memory : float, optional
        A job that needs more GiB than this raises `TooLargeError`.

    Returns
    -------
    Diffusion
        The matrix, its parts, and a bound on its error.

    See Also
    --------
    drift_diffusion : For a chain that is not reversible.
    sensitivity, diffusion_spectrum, mean_square_displacement

    References
    ----------
    Athènes, Adjanor and Creuze, "Mass transport computations via correlation splitting and a law
    of total diffusion", for the parts. Grassmann, Taksar and Heyman, Oper. Res. 33, 1107 (1985),
    for the elimination.

    Examples
    --------
    >>> from markovgraph import Network
    >>> ring = Network.from_edges([0, 1, 1, 0], [1, 0, 0, 1], [1, 1, 2, 2], [1, -1, 1, -1])
    >>> round(diffusion(ring).coefficient(), 12)
    1.333333333333
    """
    check_method(method)
    network = as_network(system, observable, need_observable=True, max_states=max_states)
    balance = reversible(network, tolerance)
    steps, mean_holding_time = steps_of(balance)
    gauge = reversible_gauge(balance)
    excess: Floats
    with np.errstate(over="ignore", invalid="ignore"):
        if spans_too_widely(balance, steps):
            # Excursions work with chances instead of conductances, so the span does not matter.
            bare, home = replace(network, covariance=None), int(np.argmax(steps.weight))
            value, potential = excursion_spread(bare, steps.flux, home, gauge, max_memory)
            method, excess = "direct", np.zeros(len(value))
        else:
            method, _, minimum = minimise(balance, steps.flux, gauge.shifted, method, max_memory)
            loops = np.flatnonzero(network.source == network.target)
            value = minimum.value + mean_square(steps.flux[loops], gauge.shifted[loops])
            potential, excess = minimum.potential, minimum.excess
        relaxation = potential - gauge.potential
        relaxation -= _piece_means(balance, relaxation)

        own = own_spread(steps, network.covariance)
        matrix = own + value
        mean_step, variance = one_step(steps, np.zeros(relaxation.shape))
        intra = own + variance
        uncorrelated = intra + mean_square(steps.weight, mean_step)
        error = _outer_root(excess) + _ROUND_OFF * _outer_root(matrix.diagonal())
        # E[Var(μ(χ′) | χ)] / 2τ̄ keeps its digits where the extra part is far below the intra part.
        # It loses them where μ barely differs across the busiest edges, and the difference tells.
        extra = one_step(steps, np.ascontiguousarray(relaxation), moving=False)[1]
        if (np.abs(intra - matrix - extra) > 1e-14 * _outer_root(intra.diagonal())).any():
            extra = intra - matrix
    moves = np.array([column.any() for column in gauge.shifted.T])
    require_in_range(matrix, moves)
    require_in_range(uncorrelated + extra, moves)
    doubt = "the relative error of D only by {}; the matrix is an upper bound"
    warn_if_doubtful(relative_excess(excess, matrix), doubt)
    return Diffusion(
        matrix=matrix,
        uncorrelated=uncorrelated,
        intra=intra,
        extra=extra,
        mean_holding_time=mean_holding_time,
        relaxation=StateMap(network, relaxation.reshape(len(network), *network.shape)),
        error=error,
        method=method,
        shape=network.shape,
        species=network.species,
    )


def _piece_means(balance: Reversible, values: Floats) -> Floats:
    """Return the mean over the steps, for each state within its own piece."""
    piece = balance.network.piece
    if piece is None:
        return balance.weight.values() @ values
    heaviest = np.full(piece.max() + 1, -np.inf)
    np.maximum.at(heaviest, piece, balance.log_weight)
    weight = np.exp(balance.log_weight - heaviest[piece])
    sums = np.column_stack([np.bincount(piece, weight * column) for column in values.T])
    return (sums / np.bincount(piece, weight)[:, None])[piece]


def _outer_root(diagonal: Floats) -> Floats:
    """Bound the entries of a positive semidefinite matrix by its diagonal."""
    root = np.sqrt(np.abs(diagonal))
    return np.outer(root, root)


def spans_too_widely(balance: Reversible, steps: Steps) -> bool:
    """Tell whether some state hangs on conductances that are close to underflow."""
    weakest = steps.flux[balance.tree.edge[balance.tree.order[1:]]].min(initial=np.inf)
    return too_weak(weakest, steps.flux.max(initial=0))


def excursion_spread(
    network: Network, flux: Floats, home: int, gauge: Gauge, max_memory: float
) -> tuple[Floats, Floats]:
    """Return D from the excursions away from `home`, and the mean displacement until it is reached.

    The excursions are independent of each other, and must have no mean. `flux` is ρ P / 2τ̄.
    """
    flat = gauge._replace(potential=np.zeros_like(gauge.potential))
    _, mean, covariance = displacement_moments(
        network, np.arange(len(network)) != home, flat, max_memory
    )
    edges = slice(network.offsets[home], network.offsets[home + 1])
    flux, target = flux[edges], network.target[edges]
    spread = covariance[target] + (0 if network.covariance is None else network.covariance[edges])
    value = mean_square(flux, gauge.shifted[edges] + mean[target])
    return value + np.tensordot(flux, spread, 1), mean
