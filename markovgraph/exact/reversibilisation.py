"""The reversible chain with the same equilibrium and mean fluxes as a given one."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.exact.equilibrium import jump_law
from markovgraph.network.channels import nearest_reverses
from markovgraph.network.graphs import Observable, directed_edges, is_graph
from markovgraph.network.network import Network, as_network
from markovgraph.network.pieces import require_connected
from markovgraph.network.reversibility import TOLERANCE
from markovgraph.network.wording import arrow
from markovgraph.reduction.attributes import attribute_name, edge_data, graph_without_edges
from markovgraph.reduction.factors import beyond_range
from markovgraph.reduction.plan import MAX_MEMORY

if TYPE_CHECKING:
    import networkx as nx

_DRIVEN = 0.1
"""A chain of which a larger share of the flux must be turned round is driven, not just noisy."""


def make_reversible(
    system: Any,
    *,
    observable: Observable = None,
    max_states: int | None = None,
    max_memory: float = MAX_MEMORY,
) -> "nx.MultiDiGraph":
    """Return the reversible chain with the same equilibrium and mean fluxes.

    Each transition and its reverse get the mean of their two equilibrium fluxes. A one-way
    transition gains a reverse. Holding times, and the time step of a discrete chain, are kept.

    Parameters
    ----------
    system : graph, Network or model
        A chain whose states all reach each other.
    observable : str or callable, optional
        What tells parallel transitions apart, by default ``displacement``.
    max_states : int, optional
        The most states to list of a model.
    max_memory : float, optional
        A job that needs more GiB than this is refused.

    Returns
    -------
    networkx.MultiDiGraph
        ``G.graph["flux_change"]`` is the share of the flux between states that was turned round,
        from 0 to 1/2. ``G.graph["rate_change"]`` is the largest relative change of a given rate.
        A flux change above a tenth brings a warning.

    References
    ----------
    J. A. Fill, Ann. Appl. Probab. 1, 62 (1991), calls this the additive reversiblization.

    Examples
    --------
    >>> ring = Network.from_edges([0, 1, 2, 1, 2, 0], [1, 2, 0, 0, 1, 2], [1.1] * 3 + [0.9] * 3)
    >>> G = make_reversible(ring)
    >>> round(G.edges[0, 1, 0]["rate"], 12), round(G.graph["flux_change"], 12)
    (1.0, 0.05)
    """
    network = as_network(system, observable, max_states=max_states)
    require_connected(network, "strong")
    source, target = network.source, network.target
    reverse = nearest_reverses(network, TOLERANCE)
    flux, back = _fluxes_and_reversed_rates(network, max_memory)
    ratio = _opposing_ratio(network.rate, back, reverse)
    rates = network.rate * ((1 + ratio) / 2)

    name = attribute_name(observable)
    data = edge_data(network, name)
    given = [d for _, _, d in directed_edges(system) if d["rate"] > 0] if is_graph(system) else data
    timed = np.flatnonzero(network.has_own_time).tolist()
    graph = graph_without_edges(system, network, observable, timed)
    states = list(network.states)
    for edge, (u, v) in enumerate(zip(source.tolist(), target.tolist(), strict=True)):
        key = graph.add_edge(states[u], states[v])
        graph[states[u]][states[v]][key].update(given[edge] | data[edge], rate=float(rates[edge]))
    for edge in np.flatnonzero(reverse < 0).tolist():
        turned = {name: 0.0 - data[edge][name]} if name in data[edge] else {}
        u, v = states[target[edge]], states[source[edge]]
        graph.add_edges_from([(u, v, data[edge] | turned | {"rate": float(back[edge] / 2)})])

    if network.time_step is not None:
        graph.graph["time_step"] = network.time_step
    moving = (source != target) | (reverse != np.arange(len(reverse)))
    lost = flux @ np.maximum(1 - ratio, 0) / 2
    graph.graph["flux_change"] = change = float(lost / flux[moving].sum()) if lost else 0.0
    graph.graph["rate_change"] = float(np.abs(ratio - 1).max(initial=0) / 2)
    if change > _DRIVEN:
        warnings.warn(
            f"make_reversible turned {change:.0%} of the flux round, so the chain was far from "
            "reversible and its kinetics have changed. First passage and drift_diffusion take a "
            "driven chain as it is.",
            stacklevel=2,
        )
    return graph


def _fluxes_and_reversed_rates(network: Network, max_memory: float) -> tuple[Floats, Floats]:
    """Return each edge's share of the steps, and the rate that would carry that flux back."""
    if not len(network.rate):
        return network.rate, network.rate
    law = jump_law(as_network(network, False), max_memory)
    flux = law.take(network.source).times(network.probability)
    arrival = law.take(network.target)
    share = flux._replace(
        mantissa=flux.mantissa / arrival.mantissa, exponent=flux.exponent - arrival.exponent
    )
    back = share.times(network.total_rate[network.target]).values()
    for edge in np.flatnonzero(back < 1e-307)[:1]:
        ends = network.states[network.target[edge]], network.states[network.source[edge]]
        raise beyond_range(f"The reversed rate {arrow(*ends)}")
    return flux.values(), back


def _opposing_ratio(rate: Floats, back: Floats, reverse: Ints) -> Floats:
    """Return the flux against each edge over that along it, with parallel edges taken together."""
    paired = np.flatnonzero(reverse >= 0)
    channel = reverse[reverse[paired]]
    along = np.bincount(channel, rate[paired], len(rate))
    against = np.bincount(reverse[paired], back[paired], len(rate))
    ratio = np.zeros(len(rate))
    ratio[paired] = against[channel] / along[channel]
    return ratio
