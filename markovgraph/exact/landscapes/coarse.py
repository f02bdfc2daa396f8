"""Coarse-grained networks, with one state for each set of states."""

import warnings
from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from markovgraph._support.types import Floats, Ints
from markovgraph.errors import MarkovGraphError, TooLargeError
from markovgraph.exact.diffusion import diffusion
from markovgraph.exact.landscapes.lumping import lump
from markovgraph.network.graphs import Observable, is_graph
from markovgraph.network.network import Network, as_network, states_in
from markovgraph.network.reversibility import reversible
from markovgraph.network.scaled import Scaled
from markovgraph.network.wording import label as label_of
from markovgraph.network.wording import some_of
from markovgraph.reduction.attributes import attribute_name
from markovgraph.reduction.eliminate import reduced_network
from markovgraph.reduction.factors import beyond_range
from markovgraph.reduction.fronts import SMALLEST
from markovgraph.reduction.gauge import balance_if_any
from markovgraph.reduction.plan import MAX_MEMORY
from markovgraph.reduction.states import States, mask_of

if TYPE_CHECKING:
    import networkx as nx

# Dropping negative rates is worth a warning beyond these, in a relaxation time and in a current.
_ACCURACY, _MOST_DROPPED = 1e-4, 1e-3
_MOST_CHANGE_OF_D = 0.01


def coarse_grain(
    system: Any,
    sets: Iterable[States] | Mapping[Hashable, States],
    *,
    observable: Observable = None,
    tolerance: float | None = None,
    max_sets: int = 300,
    max_states: int | None = None,
    max_memory: float = MAX_MEMORY,
) -> "nx.DiGraph":
    """Return a reversible network with one state for each set, and the slow kinetics of the whole.

    The sets keep their equilibrium weights exactly. The rates are the optimal ones of Hummer and
    Szabo, which keep the slow relaxation times where the sets are metastable. Some of those rates
    may be negative. They are dropped, and the others are adjusted to keep the relaxation times. A
    warning says so if that leaves a time off by 1e-4, or a flux by 1e-3.

    Parameters
    ----------
    system : graph, Network or model
        A reversible chain.
    sets : list or mapping of collections of states
        Every state must be in just one, as in the result of `metastable_sets`. The new states are
        their positions in the list, or their keys.
    max_sets : int, optional
        More sets are refused, since the work grows as the cube of their number.
    observable, tolerance, max_states, max_memory
        As in `diffusion`.

    Returns
    -------
    networkx.DiGraph
        Each node has its ``members``, their ``probability``, and the likeliest one as ``core``,
        whose ``pos`` it takes. Edges carry the mean displacement between the cores and a
        covariance, which keep D as well as the sets are metastable, with a warning if it is off by
        1%. A chain in discrete time keeps its step.

    See Also
    --------
    eliminate : Keeps some states, with their mean first-passage times and D exactly.

    References
    ----------
    Hummer and Szabo, J. Phys. Chem. B 119, 9029 (2015). Kannan, Sharpe, Swinburne and Wales,
    J. Chem. Phys. 153, 244108 (2020).

    Examples
    --------
    >>> rates = [1, 1, 1e-20, 2e-20, 1, 1]
    >>> wells = Network.from_edges([0, 1, 1, 2, 2, 3], [1, 0, 2, 1, 3, 2], rates)
    >>> print(f"{coarse_grain(wells, {'a': [0, 1], 'b': [2, 3]})['a']['b']['rate']:.6g}")
    5e-21
    """
    network = as_network(system, observable, max_states=max_states)
    equilibrium = reversible(network, tolerance).equilibrium
    names, label = _partition(network, sets, max_sets)
    cores = _cores(equilibrium, label, names)
    transient = np.ones(len(network), bool)
    transient[cores] = False
    mesh = reduced_network(network, transient, True, tolerance=tolerance, max_memory=max_memory)
    ends = label[~transient][mesh.source], label[~transient][mesh.target]
    chance = np.zeros((len(names), len(names)))
    chance[ends] = mesh.probability
    weight = equilibrium.sums(label)
    # How often each core is left, for each unit of time that is spent in its set.
    pace = equilibrium.take(cores).over(weight).values() / network.holding_time[cores]

    rate: Floats = np.diag(pace)
    if len(names) > 1:
        rate, joined, dropped, error = lump(network, equilibrium, label, cores, chance, max_memory)
        if not ((rate[joined] > SMALLEST) & (rate[joined] < 1 / SMALLEST)).all():
            raise beyond_range("A rate between the sets")
        if error > _ACCURACY or dropped > _MOST_DROPPED:
            warnings.warn(
                "The optimal rates between some sets are negative, and were dropped. That "
                f"changes a relaxation time by up to {error:.1e} of itself, and a flux by up to "
                f"{dropped:.1e}. The sets are not metastable enough: merge some, or use eliminate.",
                stacklevel=2,
            )
    graph = _nodes(system, network, names, label, cores, equilibrium)
    if network.time_step is not None:
        staying = 1 / network.time_step - rate.sum(axis=1)
        if staying.min() * network.time_step > -1e-12:
            rate = rate + np.diag(np.maximum(staying, 0))
            graph.graph["time_step"] = network.time_step
    columns = {"rate": rate}
    if mesh.displacement is not None:
        name = attribute_name(observable)
        columns[name], columns[f"{name}_covariance"] = _moments(mesh, ends, chance, pace, rate)
    for u, v in np.argwhere(rate).tolist():
        data = {key: values[u, v] for key, values in columns.items()}
        graph.add_edge(
            names[u], names[v], **{k: x if x.ndim else float(x) for k, x in data.items()}
        )
    if mesh.displacement is not None:
        _check_transport(mesh, Network.from_graph(graph, observable=name), tolerance)
    return graph


def _check_transport(mesh: Network, coarse: Network, tolerance: float | None) -> None:
    """Compare D with that of the cores' mesh, which is exact."""
    if balance_if_any(mesh, tolerance) is None:  # Elimination has added up the rates' rounding.
        return
    exact, kept = (
        diffusion(each, tolerance=tolerance).matrix.diagonal() for each in (mesh, coarse)
    )
    change = np.max(np.abs(kept - exact) / np.maximum(np.maximum(kept, exact), SMALLEST))
    if change > _MOST_CHANGE_OF_D:
        warnings.warn(
            f"Coarse-graining changes D by {change:.0%}, since the sets are not metastable enough. "
            "eliminate keeps D exactly.",
            stacklevel=3,
        )


def _partition(network: Network, sets: Any, max_sets: int) -> tuple[list[Hashable], Ints]:
    """Return the names of the sets, and the number of each state's set."""
    if isinstance(sets, str) or not isinstance(sets, Iterable):
        raise MarkovGraphError(
            f"sets is {label_of(sets)}. Give a list of sets of states, as metastable_sets returns."
        )
    named = dict(sets) if isinstance(sets, Mapping) else dict(enumerate(sets))
    if len(named) > max_sets:
        raise TooLargeError(
            f"There are {len(named):,} sets, and the limit is max_sets={max_sets:,}. Raise it, or "
            "keep one state of each with eliminate."
        )
    label = np.full(len(network), -1)
    for number, members in enumerate(named.values()):
        inside = mask_of(network, members)
        if (twice := inside & (label >= 0)).any():
            raise MarkovGraphError(
                f"The states {some_of(network.states, twice)} are in two sets. Put each in one."
            )
        label[inside] = number
    if label.min() < 0:
        raise MarkovGraphError(
            f"The states {some_of(network.states, label < 0)} are in no set. Put each in one, or "
            "first remove them with eliminate."
        )
    return list(named), label


def _cores(equilibrium: Scaled, label: Ints, names: list[Hashable]) -> Ints:
    """Return the likeliest state of each set."""
    order = np.argsort(-equilibrium.log(), kind="stable")
    order = order[equilibrium.mantissa[order] > 0]
    present, first = np.unique(label[order], return_index=True)
    for number in np.setdiff1d(np.arange(len(names)), present):
        raise MarkovGraphError(
            f"The set {label_of(names[number])} has no state in which time passes. Give it one."
        )
    return order[first]


def _nodes(
    system: Any, network: Network, names: list[Hashable], label: Ints, cores: Ints, law: Scaled
) -> "nx.DiGraph":
    import networkx as nx

    graph, weight = nx.DiGraph(), law.sums(label)
    for number, (name, probability) in enumerate(zip(names, weight.values().tolist(), strict=True)):
        core, members = network.states[cores[number]], states_in(network, label == number)
        graph.add_node(name, members=members, probability=probability, core=core)
        if is_graph(system) and "pos" in system.nodes[core]:
            graph.nodes[name]["pos"] = system.nodes[core]["pos"]
    if network.species is not None:
        graph.graph["species"] = network.species
    if is_graph(system):
        graph.graph.update(
            {key: system.graph[key] for key in ("kT", "cell") if key in system.graph}
        )
        for key in ("A", "B"):  # A landscape's two sets become the new states that they dominate.
            if isinstance(system.graph.get(key), list | tuple | set | frozenset):
                inside = mask_of(network, [state for state in system.graph[key] if state in system])
                part = law.times(1.0 * inside).sums(label).over(weight).values()
                graph.graph[key] = [names[i] for i in np.flatnonzero(part > 0.5)]
    return graph


def _moments(
    mesh: Network, ends: tuple[Ints, Ints], chance: Floats, pace: Floats, rate: Floats
) -> tuple[Floats, Floats]:
    """Return the mean displacement and the covariance between the sets, from the cores' `mesh`."""
    assert mesh.displacement is not None
    assert mesh.covariance is not None
    count, dims = len(rate), mesh.displacement.shape[1]
    mean = np.zeros((count, count, dims))
    mean[ends] = mesh.displacement
    # Cores that a third one keeps apart take the displacement of the likeliest way between them.
    width, apart = np.minimum(chance, chance.T), (chance == 0) & ~np.eye(count, dtype=bool)
    for middle in range(count):
        through = np.minimum(width[:, middle, None], width[middle])
        better = apart & (through > width)
        width[better] = through[better]
        mean[better] = (mean[:, middle, None] + mean[middle])[better]
    # The spread that a set gathers per unit of time is shared evenly by the steps out of it.
    spread = np.zeros((count, dims, dims))
    np.add.at(spread, ends[0], mesh.probability[:, None, None] * mesh.covariance)
    spread *= (pace / rate.sum(axis=1))[:, None, None]
    covariance = np.repeat(spread[:, None], count, axis=1)
    mean = mean.reshape(count, count, *mesh.shape)
    return mean, covariance if mesh.shape else covariance[:, :, 0, 0]
