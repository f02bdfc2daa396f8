"""Spot checks of an array model: that its functions do their jobs, and that it is reversible."""

from typing import NamedTuple

import numpy as np

from markovgraph._support.polling import poll
from markovgraph._support.types import Bools, Floats
from markovgraph.errors import MarkovGraphError, NotReversibleError
from markovgraph.network.edges import Edges
from markovgraph.network.network import network_from
from markovgraph.network.reversibility import balanced
from markovgraph.sampling.arrays.functions import TOTAL_RATE, ArrayFunctions, as_tuple, name_of
from markovgraph.sampling.model.table import DeadEndError

_PILOT_STEPS = 512
_PILOT_WINDOWS = 4
_WINDOW_STATES = 128
_SEED_EVENTS = 3
_MOST_CALLS = 4096
"""How many events a window, or the pilot's trial of each new event, may apply."""
_MOST_BYTES = 2**24
WINDOW_WORK = 1e4 * _MOST_CALLS
"""The nominal nanoseconds of one window."""


class PilotSummary(NamedTuple):
    """What a short walk has shown."""

    possible: float
    """The mean number of events that a step chooses from."""
    changed: float
    """The mean number of events that `update` lists."""
    slow_share: float
    """The mean chance that a step takes a slow event."""


def run_pilot(functions: ArrayFunctions, slow: Bools, tolerance: float | None) -> PilotSummary:
    """Walk with every index checked, before any code runs that could overwrite memory."""
    rng = np.random.default_rng(0)
    state = functions.start.copy()
    drawn = "equilibrium" in functions.checked
    if drawn:
        _require_seeded(functions)
    untried, spare, seen = np.ones(functions.events, bool), _MOST_CALLS, []
    for step in range(_PILOT_STEPS):
        poll()
        if drawn and step % 8 == 0:
            state = moving_state(functions, rng)
        rate = _steady_rates(functions, state)
        require_step(state, rate, start=step == 0)
        if step % (_PILOT_STEPS // _PILOT_WINDOWS) == 0:
            check_balance(functions, state, rng, tolerance)
        # A rare event would seldom be taken here, so each is tried once when it is first possible.
        for event in np.flatnonzero(untried & (rate > 0))[:spare].tolist():
            untried[event], spare = False, spare - 1
            functions.after(state, event)
        cumulative = rate.cumsum()
        event = int(cumulative.searchsorted(rng.random() * cumulative[-1], "right"))
        state, changed = functions.after(state, event), 0
        if "update" in functions.checked:
            changed = check_update(functions, state, event, rate)
        seen.append((np.count_nonzero(rate), changed, rate[slow].sum() / cumulative[-1]))
    return PilotSummary(*np.array(seen).mean(axis=0).tolist())


def _require_seeded(functions: ArrayFunctions) -> None:
    for seed in range(_PILOT_WINDOWS):
        first, second = (functions.drawn(np.random.default_rng(seed)) for _ in range(2))
        if not np.array_equal(first, second):
            problem = "gave two states for one seed. Draw from its argument `rng`, not np.random."
            raise functions.error("equilibrium", problem)


def moving_state(functions: ArrayFunctions, rng: np.random.Generator) -> np.ndarray:
    """Draw from the equilibrium law until a state has an event."""
    for _ in range(_MOST_CALLS):
        if functions.rates(state := functions.drawn(rng)).any():
            return state
    raise functions.error(
        "equilibrium", f"gave {_MOST_CALLS:,} states with no event, so nothing moves."
    )


def require_step(state: np.ndarray, rate: Floats, *, start: bool = False) -> None:
    """Refuse a state whose rates allow no step."""
    with np.errstate(over="ignore"):
        total = rate.sum()
    if total == 0 and start:
        raise MarkovGraphError(
            f"Every rate is 0 in the start {name_of(state)}. Start where something moves, and "
            "write the rates into `out`, as in out[event] = ... or out[:] = ..."
        )
    if total == 0:
        raise DeadEndError(
            f"The chain is not reversible: the walk reached the state {name_of(state)}, in which "
            "every rate is 0. Give it the reverse of each event that leads to it."
        )
    if not TOTAL_RATE[0] < total < TOTAL_RATE[1]:
        raise MarkovGraphError(
            f"The rates out of state {name_of(state)} sum to {total:g}, so its holding time is "
            "beyond the range of a double. Choose another unit of time."
        )


def _steady_rates(functions: ArrayFunctions, state: np.ndarray) -> Floats:
    """Return the rates, having checked that they and the features are functions of the state."""
    used = state.copy()
    for name in ("features", "rates"):
        if name in functions.checked:
            call = getattr(functions, name)
            found = call(used)
            if not np.array_equal(used, state):
                raise functions.error(name, "changes the state. Only apply may do that.")
            if not np.array_equal(found, call(used)):
                raise functions.error(name, "gave two answers for one state. Draw nothing in it.")
    return found


def check_update(functions: ArrayFunctions, state: np.ndarray, event: int, before: Floats) -> int:
    """Compare `update` with `rates` in the state that an event has led to. Count what it lists."""
    rate, changed = functions.updated(state, event, before)
    listed = before.copy()
    listed[changed] = rate[changed]
    require_same_rates(functions, state, listed)
    return len(changed)


def require_same_rates(functions: ArrayFunctions, state: np.ndarray, kept: Floats) -> None:
    """Refuse rates that `update` has kept, if they are not those of the state."""
    right = functions.rates(state)
    for event in np.flatnonzero(~(np.abs(kept - right) <= 1e-9 * right))[:1]:
        raise functions.error(
            "update",
            f"leaves the rate of event {event} at {kept[event]:g} in the state {name_of(state)}, "
            f"where {functions.checked['rates'].__name__} gives {right[event]:g}. Rewrite every "
            "rate that an event changes, and list each in `changed`.",
        )


def check_balance(
    functions: ArrayFunctions, state: np.ndarray, rng: np.random.Generator, tolerance: float | None
) -> None:
    """Check detailed balance among some states near this one."""
    states, events = _window(functions, state, rng)
    try:
        balanced(network_from(_edges(functions, states, events)), tolerance)
    except NotReversibleError:
        # An event that was left out may be the reverse of one that is in.
        edges = _edges(functions, states, np.ones(functions.events, bool))
        try:
            balanced(network_from(edges._replace(states=tuple(map(as_tuple, states)))), tolerance)
        except NotReversibleError as error:
            exact = state.dtype.kind != "f"
            advice = "" if exact else " If round-off keeps a state from recurring, use integers."
            raise NotReversibleError(f"{error}{advice}") from None


def _key(state: np.ndarray) -> bytes:
    return (state + 0.0 if state.dtype.kind == "f" else state).tobytes()  # −0.0 is 0.0.


def _window(
    functions: ArrayFunctions, root: np.ndarray, rng: np.random.Generator
) -> tuple[list[np.ndarray], Bools]:
    """Search breadth first by a few events, and by those whose rates they change.

    A search by all the events of a large system would close no cycle but those of events too far
    apart to interact, which are always in balance.
    """
    first = functions.rates(root)
    local = np.zeros(functions.events, bool)
    local[rng.permutation(np.flatnonzero(first))[:_SEED_EVENTS]] = True
    states, parents, known = [root], [b""], {_key(root)}
    most = max(min(_WINDOW_STATES, _MOST_BYTES // root.nbytes), 4)
    for state, parent in zip(states, parents, strict=True):  # The lists grow as states are found.
        rate = functions.rates(state)
        local |= rate != first
        events = rng.permutation(np.flatnonzero(local & (rate > 0))).tolist()
        returns = not parent
        for event in events:
            target = functions.after(state, event)
            key = _key(target)
            returns |= key == parent
            if key not in known and len(states) < min(most, 4 + _MOST_CALLS // len(events)):
                known.add(key)
                states.append(target)
                parents.append(_key(state))
        if not returns:
            others = np.flatnonzero(~local & (rate > 0)).tolist()
            local[[e for e in others if _key(functions.after(state, e)) == parent]] = True
    return states, local


def _edges(functions: ArrayFunctions, states: list[np.ndarray], events: Bools) -> Edges:
    """List the transitions that some events make among some states."""
    positions = {_key(state): i for i, state in enumerate(states)}
    found: list[tuple[int, int, int, float]] = []
    for u, state in enumerate(states):
        rate = functions.rates(state)
        for event in np.flatnonzero(events & (rate > 0)).tolist():
            if (v := positions.get(_key(functions.after(state, event)))) is not None:
                found.append((u, v, event, rate[event]))
    columns = np.array(found).reshape(-1, 4).T
    source, target, taken = columns[:3].astype(np.int64)
    return Edges(range(len(states)), source, target, columns[3], functions.displacement[taken])
