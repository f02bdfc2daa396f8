"""Rejection-free kMC (Bortz, Kalos and Lebowitz) round a user's functions, with conditioning.

Each step needs Σk, Σk·d and Σk·d⊗d. Events with the same displacement form a *group*, and the sums
are one product of the groups' rates with a table that has a row (1, d, d⊗d) for each. So they cost
next to nothing beyond Σk, which any kMC step needs. The loop is compiled for each set of functions,
so that they are inlined and the short loops over a row are unrolled. It allocates nothing.

The project's other loops cannot serve here: they read rates from tables, or from a lattice's
energies, and are compiled once for all models.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core import cgutils

from markovgraph._compile.decorators import inlined, intrinsic, signed, unsigned
from markovgraph._support.types import Floats, Ints
from markovgraph.sampling.arrays.functions import TOTAL_RATE
from markovgraph.sampling.model.monitors import ROUND_OFF
from markovgraph.sampling.random.generator import Stream, uniform

_LEAST_TOTAL, _MOST_TOTAL = TOTAL_RATE
_MOST_CANCELLATION = 1e6
"""Running sums are made anew once the total rate has fallen so far below its peak."""


class LoopSignature(NamedTuple):
    """What a loop is compiled for. The functions are Numba dispatchers, or None if unused."""

    rates: Any
    apply: Any
    update: Any
    features: Any
    width: int
    columns: int
    """The length of a row of the table: 1, d, the squares of d, and then the other products."""


class Groups(NamedTuple):
    """The events, sorted by their displacement. With a corrector each has a group to itself."""

    offsets: Ints
    events: Ints
    """Group g has the events ``events[offsets[g]:offsets[g + 1]]``."""
    of_event: Ints


class LoopScratch(NamedTuple):
    """The arrays that one walk works in."""

    rate: Floats
    within: Floats
    """Cumulative rates within each group."""
    across: Floats
    """Cumulative rates of the groups."""
    tree: Floats
    """With `update`: a binary tree of sums, whose leaves are the rates."""
    changed: Ints
    table: Floats
    """(groups, columns). With a corrector its rows are rewritten at each step."""


class CorrectorArrays(NamedTuple):
    """What a corrector φ = features · weights needs. The arrays are empty if there is none."""

    weights: Floats
    """(k, features)."""
    displacement: Floats
    values: Floats
    trial: np.ndarray


class LoopOutput(NamedTuple):
    """The sums of n trajectories, as in `Paths` and `Trace`."""

    displacement: Floats
    drift: Floats
    monitors: Floats
    """(n, checkpoints, 1 + 2k): Σ τ, and the diagonals of Σ V and Σ e ⊗ e."""
    drift_square: Floats
    moments: Floats
    """(n, columns): the sum over the steps of each column's mean."""
    trail: np.ndarray
    """(checkpoints, size): the last trajectory's state at each checkpoint, if it has rows."""


@intrinsic
def _on_stack(context: Any, size: Any) -> Any:
    """Make room for a constant number of doubles, which LLVM can then keep in registers."""
    if not isinstance(size, numba.types.IntegerLiteral):
        return None

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        double = context.get_value_type(numba.float64)
        return cgutils.alloca_once(builder, double, size=max(size.literal_value, 1))

    return numba.types.CPointer(numba.float64)(size), build


if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    _on_stack = np.empty


@inlined
def _clear(values: Any, count: int) -> None:
    for i in range(count):
        values[i] = 0.0


@inlined
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(source.size):
        target.flat[i] = source.flat[i]


@inlined
def _sum_groups(groups: Groups, scratch: LoopScratch, sums: Any, columns: int) -> bool:
    """Set `sums` and the cumulative rates. Return False if a rate is negative."""
    _clear(sums, columns)
    negative = False
    for group in range(len(scratch.across)):
        total = 0.0
        for i in range(unsigned(groups.offsets[group]), unsigned(groups.offsets[group + 1])):
            value = scratch.rate[unsigned(groups.events[i])]
            negative |= value < 0
            total += value
            scratch.within[i] = total
        sums[0] += total
        scratch.across[group] = sums[0]
        for j in range(1, columns):
            sums[j] += total * scratch.table[group, j]
    return not negative


@inlined
def _choose(groups: Groups, scratch: LoopScratch, random: Stream) -> int:
    """Draw a group, and then one of its events."""
    group = _scan(scratch.across, unsigned(0), unsigned(len(scratch.across)), uniform(random))
    first, end = unsigned(groups.offsets[group]), unsigned(groups.offsets[group + unsigned(1)])
    return signed(groups.events[_scan(scratch.within, first, end, uniform(random))])


@inlined
def _scan(cumulative: Floats, first: int, end: int, draw: float) -> int:
    """Count the cumulative rates up to the draw, which takes no branch and is vectorised."""
    last = end - unsigned(1)
    found, level = first, draw * cumulative[last]
    for i in range(first, last):
        found += unsigned(cumulative[i] <= level)
    return found


@inlined
def _build_tree(rate: Floats, tree: Floats) -> None:
    leaves = len(tree) // 2
    for leaf in range(leaves):
        tree[leaves + leaf] = rate[leaf] if leaf < len(rate) else 0.0
    for node in range(leaves - 1, 0, -1):
        tree[node] = tree[2 * node] + tree[2 * node + 1]


@inlined
def _search_tree(tree: Floats, draw: float) -> int:
    node, leaves = 1, len(tree) // 2
    while node < leaves:
        left = tree[unsigned(2 * node)]
        # Round-off must not lead into a branch with no rate.
        right = (draw >= left) & (tree[unsigned(2 * node + 1)] > 0)
        node, draw = 2 * node + right, draw - left * right
    return node - leaves


@inlined
def _take_changes(
    groups: Groups, scratch: LoopScratch, count: int, sums: Any, columns: int
) -> bool:
    """Bring the tree and the running sums up to date. False if a rate or an event is faulty."""
    rate, _, _, tree, changed, table = scratch
    for i in range(min(count, len(changed))):
        event = unsigned(changed[i])
        if event >= unsigned(len(rate)) or rate[event] < 0:
            return False
        node, total = unsigned(len(tree) // 2) + event, rate[event]
        change = total - tree[node]
        if change != 0:
            for j in range(1, columns):
                sums[j] += change * table[unsigned(groups.of_event[event]), j]
            tree[node] = total
            while node > unsigned(1):
                total += tree[node ^ unsigned(1)]
                node >>= unsigned(1)
                tree[node] = total
    sums[0] = tree[1]
    return True


def _row_corrector(signature: LoopSignature) -> Callable[..., None]:
    """Compile what rewrites the table for d + φ(after) − φ(before), by trying each event."""
    apply, features, width = signature.apply, signature.features, signature.width

    def potential(
        state: np.ndarray, parameters: Any, correction: CorrectorArrays, out: Any
    ) -> None:
        values = correction.values
        _clear(values, len(values))
        features(state, parameters, values)
        for a in range(width):
            out[a] = 0.0
            for i in range(len(values)):
                out[a] += correction.weights[a, i] * values[i]

    def correct(
        state: np.ndarray, parameters: Any, scratch: LoopScratch, correction: CorrectorArrays
    ) -> None:
        before, after, table = _on_stack(width), _on_stack(width), scratch.table
        potential_at(state, parameters, correction, before)
        for event in range(len(scratch.rate)):
            if scratch.rate[event] > 0:
                _copy(state, correction.trial)
                apply(correction.trial, event, parameters)
                potential_at(correction.trial, parameters, correction, after)
                column = 1 + 2 * width
                for a in range(width):
                    moved = correction.displacement[event, a] + (after[a] - before[a])
                    table[event, 1 + a], table[event, 1 + width + a] = moved, moved * moved
                    for b in range(a):
                        table[event, column] = moved * table[event, 1 + b]
                        column += 1

    potential_at = inlined(potential)
    return inlined(correct)


def _compile(function: Callable[..., Any]) -> Callable[..., Any]:
    # With no count of references, threads that share the parameters do not contend for them.
    options: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True}
    return numba.njit(nogil=True, error_model="numpy", **options)(function)


@functools.lru_cache(maxsize=64)
def walk_kernel(signature: LoopSignature) -> Callable[..., bool]:
    """Return the loop for these functions. It compiles at its first call."""
    rates, apply, update, features, width, columns = signature
    incremental, corrected, squares = update is not None, features is not None, width * width
    correct: Any = _row_corrector(signature) if corrected else None

    def walk(
        state: np.ndarray,
        parameters: Any,
        starts: np.ndarray,
        checkpoints: Ints,
        groups: Groups,
        scratch: LoopScratch,
        correction: CorrectorArrays,
        out: LoopOutput,
        random: Stream,
        stop: Ints,
    ) -> bool:
        """Walk one trajectory after another, each from its row of `starts` if there are any.

        Returns False, with the state as it then is, if its rates allow no step.
        """
        rate, _, _, tree, changed, table = scratch
        sums, moments = _on_stack(columns), _on_stack(columns)
        moved, drifted, drift_square = _on_stack(width), _on_stack(width), _on_stack(squares)
        fresh_for, peak = 0, 0.0
        for row in range(len(out.moments)):
            if len(starts):
                _copy(starts[row], state)
                fresh_for = 0
            _clear(moments, columns)
            _clear(moved, width)
            _clear(drifted, width)
            _clear(drift_square, squares)
            time = 0.0
            for point in range(1, len(checkpoints)):
                for _ in range(checkpoints[point] - checkpoints[point - 1]):
                    if not incremental or fresh_for == 0:
                        _clear(rate, len(rate))
                        rates(state, parameters, rate)
                        if corrected:
                            correct(state, parameters, scratch, correction)
                        if not _sum_groups(groups, scratch, sums, columns):
                            return False
                        if incremental:
                            _build_tree(rate, tree)
                            fresh_for, peak = len(changed), 0.0
                    total = sums[0]
                    if stop[0] or not _LEAST_TOTAL < total < _MOST_TOTAL:
                        return False
                    if incremental:
                        event = _search_tree(tree, uniform(random) * total)
                    else:
                        event = _choose(groups, scratch, random)
                    group = unsigned(groups.of_event[unsigned(event)])

                    wait = 1 / total
                    time += wait
                    for j in range(1 + width, columns):
                        moments[j] += sums[j] * wait
                    for a in range(width):
                        drift = sums[1 + a] * wait
                        moved[a] += table[group, 1 + a]
                        drifted[a] += drift
                        for b in range(a + 1):
                            drift_square[a * width + b] += drift * (sums[1 + b] * wait)

                    apply(state, event, parameters)
                    if incremental:
                        count = update(state, event, parameters, rate, changed)
                        if not _take_changes(groups, scratch, count, sums, columns):
                            return False
                        peak = max(peak, total)
                        fresh_for = fresh_for - 1 if sums[0] * _MOST_CANCELLATION > peak else 0

                out.monitors[row, point, 0] = time
                for a in range(width):
                    out.displacement[row, point, a] = moved[a]
                    out.drift[row, point, a] = drifted[a]
                    square, own = moments[1 + width + a], drift_square[a * width + a]
                    out.monitors[row, point, 1 + a] = square - own
                    out.monitors[row, point, 1 + width + a] = own * (own > ROUND_OFF * square)
                if len(out.trail):
                    _copy(state, out.trail[point])
            for j in range(columns):
                out.moments[row, j] = moments[j]
            for a in range(width):
                for b in range(width):
                    out.drift_square[row, a, b] = drift_square[max(a, b) * width + min(a, b)]
        return True

    return _compile(walk)


@functools.lru_cache(maxsize=64)
def draw_kernel(equilibrium: Any, rates: Any) -> Callable[..., bool]:
    """Return the rejection sampler of the jump chain's law. It compiles at its first call."""

    def draw(
        start: np.ndarray,
        state: np.ndarray,
        parameters: Any,
        rate: Floats,
        bound: float,
        rng: np.random.Generator,
        states: np.ndarray,
        totals: Floats,
        counts: Floats,
    ) -> bool:
        """Accept equilibrium states in proportion to their total rate, up to `bound`.

        `counts` gets the draws made for each, and how many of them had no event. Returns False,
        with the state as it then is, if its rates are faulty.
        """
        row = 0
        while row < len(states):
            _copy(start, state)
            equilibrium(state, parameters, rng)
            _clear(rate, len(rate))
            rates(state, parameters, rate)
            total = 0.0
            for value in rate:
                total += value if value >= 0 else np.nan
            if not total < _MOST_TOTAL:
                return False
            counts[row, 0] += 1
            counts[row, 1] += total == 0
            if total > 0 and (total >= bound or rng.random() * bound < total):
                _copy(state, states[row])
                totals[row] = total
                row += 1
        return True

    return _compile(draw)
