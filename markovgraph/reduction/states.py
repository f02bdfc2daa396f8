"""Sets of states as masks, who reaches whom, and results keyed by state."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from markovgraph._compile.decorators import kernel
from markovgraph._compile.small import by_size
from markovgraph._support.types import Bools, Floats, Ints, State
from markovgraph.errors import MarkovGraphError
from markovgraph.network.network import Network
from markovgraph.network.wording import some_of
from markovgraph.reduction.factors import grouped

States: TypeAlias = Iterable[State] | State | Callable[[Any], bool]
"""Several states, a single one, a boolean mask, or a function that says whether a state belongs."""

_LARGEST_DICT = 250_000


class StateMap(Mapping[State, Any]):
    """A read-only mapping from states to the rows of `array`, with no Python object per state."""

    def __init__(self, network: Network, array: Floats, rows: Ints | None = None) -> None:
        self.array = array
        self.array.flags.writeable = False
        self._network = network
        self._rows = np.arange(len(network)) if rows is None else rows

    def __getitem__(self, state: State) -> Any:
        value = self.array[row_of(self._network, self._rows, state)]
        return value if value.ndim else float(value)

    def __iter__(self) -> Iterator[State]:
        return map(self._network.states.__getitem__, self._rows.tolist())

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return repr(dict(self)) if len(self) <= 20 else f"<mapping of {len(self):,} states>"


def row_of(network: Network, rows: Ints, state: State) -> int:
    """Find a state among the ascending positions `rows`, or raise `KeyError`."""
    try:
        index = network.index(state)
    except MarkovGraphError:
        raise KeyError(state) from None
    row = int(rows.searchsorted(index))
    if row == len(rows) or rows[row] != index:
        raise KeyError(state)
    return row


def keyed(network: Network, values: Floats, rows: Ints | None = None) -> Mapping[State, Any]:
    """Key values by state: as a dict or, for a huge network, as a `StateMap`."""
    lazy = StateMap(network, values, rows)
    if len(values) > _LARGEST_DICT:
        return lazy
    return dict(zip(lazy, values.tolist() if values.ndim == 1 else values, strict=True))


def is_predicate(choice: Any) -> bool:
    """Tell a function from a collection. NetworkX's views, such as ``G.nodes``, are both."""
    return callable(choice) and not isinstance(choice, Iterable)


def mask_of(network: Network, states: Any) -> Bools:
    """Mark a collection of states, a single state, or those that a function accepts."""
    mask = np.zeros(len(network), bool)
    if isinstance(states, bool | np.bool_) and not isinstance(network.states[0], bool | np.bool_):
        raise MarkovGraphError(
            f"{states} is not a set of states. List the states, or give True or False for each."
        )
    if not isinstance(states, np.ndarray) and states in network:
        mask[network.index(states)] = True
    elif is_predicate(states):
        mask[:] = [bool(states(state)) for state in network.states]
    elif isinstance(states, Iterable) and not isinstance(states, str):
        mask[network.indices(states)] = True
    else:
        network.index(states)  # Refuses the unknown state.
    return mask


def reaching(network: Network, goal: Bools, through: Bools) -> Bools:
    """Mark the goal, and the states with a path to it that lies within `through`."""
    offsets, order = grouped(network.target, len(network))
    reached = goal.copy()
    by_size(_spread_back, len(network) + len(order))(
        offsets, network.source[order], through.copy(), reached, np.empty_like(offsets)
    )
    return reached


def require_way_out(network: Network, transient: Bools) -> None:
    """Refuse transient states from which no other state can be reached."""
    stuck = ~reaching(network, ~transient, transient)
    if stuck.any():
        raise MarkovGraphError(
            f"The transient states {some_of(network.states, stuck)} have no "
            "way out: no path leads from them to a state that is kept. Keep one of them, or "
            "remove them from the network."
        )


@kernel(_nrt=False)
def _spread_back(offsets: Ints, source: Ints, through: Bools, reached: Bools, queue: Ints) -> None:
    """Search depth first, against the direction of the edges."""
    waiting = 0
    for state in range(len(reached)):
        if reached[state]:
            queue[waiting] = state
            waiting += 1
    while waiting:
        waiting -= 1
        state = queue[waiting]
        for edge in range(offsets[state], offsets[state + 1]):
            if through[source[edge]] and not reached[source[edge]]:
                reached[source[edge]] = True
                queue[waiting] = source[edge]
                waiting += 1
