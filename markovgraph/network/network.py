"""The validated arrays that stand for a graph everywhere inside the package."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from markovgraph._support.types import Bools, Floats, Ints, State
from markovgraph.errors import MarkovGraphError
from markovgraph.network.arrays import edges_from_arrays
from markovgraph.network.bridges import bridges
from markovgraph.network.components import components
from markovgraph.network.edges import Edges, read_only, validated
from markovgraph.network.enumeration import explore, first_state, state_limit
from markovgraph.network.graphs import Observable, edges_from_graph, graph_from, is_graph
from markovgraph.network.matrices import TOLERANCE, edges_from_matrix
from markovgraph.network.model import is_model
from markovgraph.network.wording import label

if TYPE_CHECKING:
    import networkx as nx


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """A chain as validated, read-only arrays. Edges are sorted by source, and rates are positive.

    Build one with `from_graph`, `from_edges` or `from_matrix`. Every function that takes a graph
    takes a `Network`, which is validated only once and needs no Python object per edge.
    """

    states: Sequence[State]
    """The user's states, in the order of the arrays."""
    offsets: Ints
    """(n + 1,): the edges out of state i are ``offsets[i]:offsets[i + 1]``."""
    source: Ints
    target: Ints
    rate: Floats
    holding_time: Floats
    """(n,): the node's own, or else 1 / (sum of rates); inf at a dead end."""
    displacement: Floats | None
    """(edges, k), flattened species first; None where there is no observable."""
    covariance: Floats | None
    """(edges, k, k); None where no edge has one."""
    shape: tuple[int, ...]
    """The shape of the observable on one edge."""
    species: tuple[str, ...] | None
    time_step: float | None = None
    """What every step takes, in a chain in discrete time; None in continuous time."""
    log_weight: Floats | None = None
    """(n,): −E / kT, where it is known and says how the pieces of a network compare."""
    piece: Ints | None = None
    """(n,): each state's piece, in a network whose pieces `bridged` has joined."""
    given_as: str = "Network"
    """What the user holds, so that advice can fit it: "Network", "graph", "model" or "crystal"."""

    @classmethod
    def from_graph(cls, graph: "nx.Graph", *, observable: Observable = None) -> "Network":
        """Validate a NetworkX graph whose edges have a ``rate``.

        Parameters
        ----------
        graph : networkx.Graph
        observable : str, function or False, optional
            An edge attribute to use in place of ``displacement``, a function ``(u, v, data)``, or
            False to leave the observable out.

        Returns
        -------
        Network

        Examples
        --------
        >>> import networkx as nx
        >>> graph = nx.DiGraph([("a", "b", {"rate": 2}), ("b", "a", {"rate": 4})])
        >>> Network.from_graph(graph).holding_time
        array([0.5 , 0.25])
        """
        return network_from(edges_from_graph(graph, observable))

    @classmethod
    def from_edges(
        cls,
        source: ArrayLike | Sequence[State],
        target: ArrayLike | Sequence[State],
        rate: ArrayLike,
        displacement: ArrayLike | None = None,
        *,
        states: Sequence[State] | None = None,
        holding_time: ArrayLike | None = None,
        covariance: ArrayLike | None = None,
        species: Sequence[str] | None = None,
    ) -> "Network":
        """Validate arrays with one entry per directed edge. The arrays are copied.

        Parameters
        ----------
        source, target : array_like
            The states at the ends of each edge or, if `states` is given, their positions in it.
        rate : array_like or float
            The rate of each edge, or one for all.
        displacement : array_like, optional
            Of shape (edges,), (edges, dims) or (edges, species, dims).
        states : sequence, optional
        holding_time : array_like, optional
            One for each state. NaN stands for 1 / (sum of rates).
        covariance : array_like, optional
            (edges, k, k): the spread about each displacement.
        species : sequence of str, optional
            Names for the first axis of the observable.

        Returns
        -------
        Network

        Examples
        --------
        >>> Network.from_edges([0, 1], [1, 0], [2.0, 4.0], [0.5, -0.5])
        <Network of 2 states and 2 edges, with an observable of shape ()>
        """
        edges = edges_from_arrays(source, target, rate, states)
        return network_from(
            edges._replace(
                displacement=displacement,
                covariance=covariance,
                holding_time=holding_time,
                species=species,
            )
        )

    @classmethod
    def from_matrix(
        cls,
        rates: Any,
        *,
        kind: str = "auto",
        states: Sequence[State] | None = None,
        time_step: float = 1.0,
        tolerance: float = TOLERANCE,
    ) -> "Network":
        """Validate a matrix of rates, probabilities or counts, whose rows are the source states.

        Parameters
        ----------
        rates : array_like, SciPy sparse matrix or pandas.DataFrame
            A DataFrame's labels are the states, and its columns are matched to its rows by name.
        kind : {"auto", "rate", "generator", "stochastic", "counts"}
            The diagonal of ``"rate"`` holds self-loops. The rows of ``"generator"`` sum to zero,
            and those of ``"stochastic"`` to one. ``"counts"`` of observed transitions give the
            reversible maximum-likelihood estimate on the largest connected set. ``"auto"`` tells
            the first three apart, and warns where it is in doubt.
        states : sequence, optional
            The names of the rows, which are otherwise numbered from 0.
        time_step : float, default 1
            The lag time of probabilities or counts. They give a chain in discrete time.
        tolerance : float, optional
            By how much a row's sum may be off. Probabilities may also be off by their rounding.

        Returns
        -------
        Network

        References
        ----------
        Trendelkamp-Schroer, Wu, Paul and Noé, J. Chem. Phys. 143, 174101 (2015).

        Examples
        --------
        >>> Network.from_matrix([[90, 10], [10, 30]], kind="counts", time_step=5).probability
        array([0.9 , 0.1 , 0.25, 0.75])
        >>> Network.from_matrix([[-1, 1], [2, -2]], states="ab").rate
        array([1., 2.])
        """
        return network_from(edges_from_matrix(rates, kind, states, time_step, tolerance))

    def to_graph(self) -> "nx.MultiDiGraph":
        """Return the chain as a new graph, which `from_graph` turns back into the same arrays.

        Returns
        -------
        networkx.MultiDiGraph
        """
        return graph_from(self)

    @cached_property
    def total_rate(self) -> Floats:
        """(n,): the sum of the rates out of each state."""
        return read_only(np.bincount(self.source, self.rate, len(self)).astype(float, copy=False))

    @cached_property
    def probability(self) -> Floats:
        """(edges,): the chance that a step from the edge's source takes that edge."""
        return read_only(self.rate / self.total_rate[self.source])

    @property
    def has_own_time(self) -> np.ndarray:
        """(n,): whether a state's holding time differs from 1 / (sum of rates)."""
        with np.errstate(divide="ignore", over="ignore"):
            return self.holding_time != 1 / self.total_rate

    @property
    def is_bridge(self) -> Bools:
        """(edges,): whether the edge is none of the user's, but one that joins two pieces."""
        if self.piece is None:
            return np.zeros(len(self.rate), bool)
        return self.piece[self.source] != self.piece[self.target]

    def index(self, state: State) -> int:
        """Return the position of a state in the arrays, or refuse an unknown one.

        Parameters
        ----------
        state : hashable

        Returns
        -------
        int
        """
        try:
            if isinstance(self.states, range):
                # A range searches one by one for anything but a plain int.
                if state == int(state):  # type: ignore[call-overload]
                    return self.states.index(int(state))  # type: ignore[call-overload]
                raise KeyError(state)
            return self._positions[state]
        except (KeyError, TypeError, ValueError, OverflowError):
            examples = ", ".join(label(self.states[i]) for i in range(min(len(self), 4)))
            raise MarkovGraphError(
                f"Unknown state {label(state)}. Give one of the network's {len(self):,} states, "
                f"such as {examples}."
            ) from None

    def indices(self, states: Iterable[State]) -> Ints:
        """Return the positions of several states, or of those that a boolean mask marks.

        Parameters
        ----------
        states : iterable
            A mask has an entry for each state, in order, or is a mapping or a Series by state.

        Returns
        -------
        ndarray of int
        """
        if hasattr(states, "items") and _are_flags([flag for _, flag in states.items()]):
            return np.fromiter((self.index(s) for s, flag in states.items() if flag), np.int64)
        chosen: list[Any] = states.tolist() if isinstance(states, np.ndarray) else list(states)
        if _are_flags(chosen) and not _are_flags([self.states[0]]):
            if len(chosen) != len(self):
                raise MarkovGraphError(
                    f"The mask has {len(chosen):,} entries, and the network {len(self):,} states. "
                    "Give True or False for each state, or list the states themselves."
                )
            return np.flatnonzero(chosen)
        if len(chosen) == len(self) > 2 and all(_is_bit(state) for state in chosen):
            warnings.warn(
                f"{label(chosen)} was taken as a list of the states 0 and 1. If it is a mask, give "
                "it as True and False.",
                stacklevel=2,
            )
        return np.fromiter(map(self.index, chosen), np.int64)

    @cached_property
    def _positions(self) -> dict[State, int]:
        return {state: i for i, state in enumerate(self.states)}

    def __contains__(self, state: object) -> bool:
        try:
            self.index(state)
        except MarkovGraphError:
            return False
        return True

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __repr__(self) -> str:
        tail = "" if self.displacement is None else f", with an observable of shape {self.shape}"
        tail += "" if self.time_step is None else f", in steps of {self.time_step:g}"
        return f"<Network of {len(self):,} states and {len(self.rate):,} edges{tail}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Network, tuple(getattr(self, field.name) for field in fields(self))

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                read_only(value)


def _are_flags(values: list[Any]) -> bool:
    return bool(values) and all(isinstance(value, bool | np.bool_) for value in values)


def _is_bit(value: Any) -> bool:
    return isinstance(value, int | float | np.number) and value in (0, 1)


def states_in(network: Network, chosen: Bools) -> list[State]:
    """List the states that a mask marks."""
    return [network.states[i] for i in np.flatnonzero(chosen).tolist()]


def network_from(edges: Edges) -> Network:
    """Validate raw edges. Every way of making a `Network` ends here."""
    return Network(**validated(edges))


def as_network(
    system: Any,
    observable: Observable = None,
    *,
    need_observable: bool = False,
    max_states: int | None = None,
) -> Network:
    """Turn a graph, a `Network` or a model of at most `max_states` states into a `Network`.

    `observable` is None for ``displacement`` where there is one, another attribute's name, a
    function ``(u, v, data)``, or False to leave it out, which is quicker. Jobs that
    `need_observable` find transport at equilibrium, so they get the network `bridged`.
    """
    if is_graph(system):
        edges = edges_from_graph(system, observable, need_observable)
        network = Network(**validated(edges), given_as="graph")
    else:
        if isinstance(system, Network):
            network = system
        elif is_model(system):
            network = _enumerated(system, max_states)
        else:
            raise MarkovGraphError(
                f"Cannot use this {type(system).__name__} as a chain. Give a NetworkX graph, a "
                "Network (Network.from_matrix takes a matrix, and read takes a file), or an "
                "instance of a model with a transitions(state) method."
            )
        network = _with_observable(network, observable)
    if need_observable and network.displacement is None:
        raise MarkovGraphError(
            "No edge has a 'displacement'. Add one to the edges, or pass observable= with the "
            "name of another edge attribute or a function (u, v, data)."
        )
    return bridged(network) if need_observable else network


def bridged(network: Network) -> Network:
    """Join the pieces of a network that has a `log_weight`. Return any other as it is."""
    if network.log_weight is None:
        return network
    piece = components(len(network), network.source, network.target)
    if not piece.any():
        return network
    added = bridges(piece, network.log_weight, network.rate)

    def padded(values: Floats | None, *shape: int) -> Floats | None:
        if values is None:
            return None
        shape = values.shape[1:] if values.ndim == 3 else shape
        return np.concatenate([values.reshape(-1, *shape), np.zeros((len(added.rate), *shape))])

    edges = Edges(
        network.states,
        np.r_[network.source, added.source],
        np.r_[network.target, added.target],
        np.r_[network.rate, added.rate],
        padded(network.displacement, *network.shape),
        padded(network.covariance),
        np.where(network.has_own_time, network.holding_time, np.nan),
        network.species,
    )
    return replace(network_from(edges), piece=piece, given_as=network.given_as)


def _enumerated(model: Any, max_states: int | None) -> Network:
    """List every state that the model reaches, by its own ``network()`` if it has one."""
    limit = state_limit(model, max_states)
    if callable(getattr(model, "network", None)):
        return model.network()
    edges = explore(model, first_state(model), np.inf, limit)[0]
    return Network(**validated(edges), given_as="model")


def _with_observable(network: Network, observable: Observable) -> Network:
    if observable is None or observable == "displacement":
        return network
    if observable is False:
        return replace(network, displacement=None, covariance=None, shape=(), species=None)
    edges = edges_from_graph(network.to_graph(), observable)
    return Network(**validated(edges), given_as=network.given_as)
