"""Detailed balance, channel by channel, and the equilibrium that follows from it."""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from markovgraph._compile.decorators import kernel
from markovgraph._compile.small import by_size
from markovgraph._support.types import Floats, Ints
from markovgraph.errors import ConvergenceWarning, MarkovGraphError, NotReversibleError
from markovgraph.network.channels import reverse_edges
from markovgraph.network.cycles import worst_cycle
from markovgraph.network.graphs import Observable
from markovgraph.network.network import Network, as_network, bridged
from markovgraph.network.pieces import require_connected
from markovgraph.network.scaled import Scaled
from markovgraph.network.tree import Tree, strongest_tree
from markovgraph.network.wording import labels, vector

TOLERANCE = 2e-5
"""The default imbalance per step. Two rates rounded to six digits are off by at most 1e-5."""
_ROUND_OFF = 1e-13
# Two rates rounded to three digits are off by at most this. More is a drive, whatever is tolerated.
_MOST_ROUNDING = 1e-2
# Round a long cycle a slight drive adds up, and the equilibrium is off by as much as its sum.
_MOST_IN_A_CYCLE = 0.1


@dataclass(frozen=True, eq=False)
class Reversible:
    """What detailed balance gives for a connected network. Every array follows its order."""

    network: Network
    reverse: Ints
    """(edges,): the first edge of the reverse channel.

    ``reverse[reverse]`` is the first of the edge's own channel: the edge itself, unless parallel
    edges share its displacement.
    """
    channel_rate: Floats
    """(edges,): the summed rate of the edge's channel."""
    tree: Tree
    """The spanning tree of greatest conductance."""
    balance: Scaled
    """(n,): weights w, of any scale, with w(u) k(u → v) = w(v) k(v → u)."""

    @cached_property
    def weight(self) -> Scaled:
        """(n,): ρ, the law of the jump chain."""
        total = self.network.total_rate
        return self.balance.times(total if total.any() else np.ones(1)).normalised()

    @cached_property
    def log_weight(self) -> Floats:
        """(n,): the natural logarithm of ρ."""
        return self.weight.log()

    @cached_property
    def flux(self) -> Scaled:
        """(edges,): ρ P, the share of all steps that take each edge: its conductance."""
        return self.balance.take(self.network.source).times(self.network.rate).normalised()

    @cached_property
    def equilibrium(self) -> Scaled:
        """(n,): π ∝ ρ τ, the share of the time spent in each state."""
        if len(self.network) == 1:
            return self.weight
        if not self.network.holding_time.any():
            raise MarkovGraphError(
                "Every state has a holding_time of 0, so no time passes. Give some a positive one."
            )
        return self.weight.times(self.network.holding_time).normalised()


def check_reversible(
    system: Any, *, observable: Observable = None, tolerance: float = TOLERANCE
) -> None:
    """Raise `NotReversibleError` unless every edge's flux equals that of its reverse.

    Parameters
    ----------
    system : graph, Network or small model
        One in pieces is refused.
    observable : str or callable, optional
        The reverse of an edge is the one with the opposite observable, by default ``displacement``
        where there is one.
    tolerance : float, optional
        By how much, per step, the products of the rates each way round a cycle may differ. The
        default accepts rates that were saved with six digits. An imbalance above 1% a step,
        or 10% round a cycle, is no rounding: it brings a `ConvergenceWarning` even if tolerated.

    Raises
    ------
    NotReversibleError
        It names the worst cycle, or an edge with no reverse.

    Examples
    --------
    >>> check_reversible(Network.from_edges([0, 0], [0, 0], [2, 1], [+1, -1]))
    Traceback (most recent call last):
    markovgraph.errors.NotReversibleError: The chain is not reversible: the pair of loops 0 → 0 ...
    """
    reversible(bridged(as_network(system, observable)), tolerance=tolerance)


def reversible(network: Network, tolerance: float | None = TOLERANCE) -> Reversible:
    """Check detailed balance, and refuse a network in pieces. None is the default `tolerance`."""
    chain = balanced(network, tolerance)
    if (chain.tree.parent[1:] < 0).any():
        require_connected(network)
    return chain


def balanced(network: Network, tolerance: float | None) -> Reversible:
    """Check detailed balance within each piece. Weights in different pieces do not compare."""
    tolerance = checked_tolerance(tolerance)
    reverse = reverse_edges(network, tolerance)
    rate = _channel_rates(network.rate, reverse)
    tree, balance = strongest_tree(network, reverse, rate)
    imbalance = by_size(_imbalances, len(rate))(
        network.source, network.target, reverse, rate, balance
    )
    if imbalance.max(initial=0) > tolerance:
        cycle = worst_cycle(network, imbalance, tolerance)
        if cycle:
            raise _unbalanced(network, cycle, rate[cycle], rate[reverse[cycle]], tolerance)
    _warn_of_drive(network, imbalance, tolerance)
    return Reversible(network, reverse, rate, tree, balance)


def _warn_of_drive(network: Network, imbalance: Floats, tolerance: float) -> None:
    """Warn of an imbalance that was tolerated, but is large for one step or for a whole cycle."""
    total, amount = imbalance.max(initial=0), ""
    if total > _MOST_IN_A_CYCLE:
        amount = f"{total:.2g} in all"
    if min(tolerance, total) > _MOST_ROUNDING:
        cycle = worst_cycle(network, imbalance, _MOST_ROUNDING)
        amount = f"{imbalance[cycle].mean():.2g} per step" if cycle else amount
    if amount:
        warnings.warn(
            f"tolerance={tolerance:g} lets through a cycle with an imbalance of {amount}, which is "
            "more than rounding explains. The chain is treated as reversible, so results may be "
            "far off. If it is driven, drift_diffusion gives its velocity and D.",
            ConvergenceWarning,
            stacklevel=5,
        )


def checked_tolerance(tolerance: float | None) -> float:
    """Fill in the default, and leave room for round-off."""
    if tolerance is None:
        return TOLERANCE
    if not (isinstance(tolerance, int | float | np.number) and tolerance >= 0):
        raise MarkovGraphError(f"tolerance is {tolerance!r}. Give a number that is not negative.")
    return max(float(tolerance), _ROUND_OFF)


def _channel_rates(rate: Floats, reverse: Ints) -> Floats:
    channel = reverse[reverse]
    return np.bincount(channel, rate, len(rate)).astype(float, copy=False)[channel]


@kernel
def _imbalances(source: Ints, target: Ints, reverse: Ints, rate: Floats, weight: Scaled) -> Floats:
    """Return the log of each channel's flux over its reverse's. The weights cancel in a cycle."""
    imbalance = np.empty(len(rate))
    for edge in range(len(rate)):
        u, v = source[edge], target[edge]
        forward, raised = math.frexp(rate[edge])
        backward, lowered = math.frexp(rate[reverse[edge]])
        ratio = (weight.mantissa[u] * forward) / (weight.mantissa[v] * backward)
        shift = weight.exponent[u] + raised - weight.exponent[v] - lowered
        imbalance[edge] = math.log(ratio) + shift * math.log(2.0)
    return imbalance


def _unbalanced(
    network: Network, cycle: list[int], forward: Floats, backward: Floats, tolerance: float
) -> NotReversibleError:
    total = math.fsum(np.log(forward) - np.log(backward))
    factor = f"{math.exp(total):.7g}" if total < 700 else f"1e{total / math.log(10):.0f}"
    visited = [*network.source[cycle[:10]], network.source[cycle[0]]]
    names = labels(network.states[i] for i in visited)
    if len(cycle) > 10:
        names.insert(-1, f"… ({len(cycle):,} steps)")
    path = " → ".join(names)
    if network.displacement is not None and len(cycle) <= 2:
        path += " by " + " then ".join(vector(network.displacement[edge]) for edge in cycle)
    if len(cycle) == 1:
        fault = (
            f"the pair of loops {path} and back has the rates {forward[0]:g} and {backward[0]:g}"
        )
    else:
        fault = f"its worst cycle is {path}"
    rounded = ""
    if total / len(cycle) <= _MOST_ROUNDING:
        rounded = f" or, if they were rounded, raise tolerance= from {tolerance:g}"
    return NotReversibleError(
        f"The chain is not reversible: {fault}. The rates that way round multiply to {factor} "
        f"times those the other way, an imbalance of {total / len(cycle):.3g} per step. Mend the "
        f"rates{rounded}. If the chain is driven, drift_diffusion gives its velocity and D. If its "
        "rates are noisy estimates, make_reversible gives the reversible chain with the same "
        "equilibrium."
    )
