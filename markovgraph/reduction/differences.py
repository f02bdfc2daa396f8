"""Forward and back substitution on edges, where sums over states would lose their digits.

Across a fast edge a committor or a corrector may be flat to a hundred digits, and subtracting its
two values would give only round-off. But a pivot's value is the mean of its exits', so its rise to
one exit follows from the rises between the exits. Those are known by then, since elimination has
joined all the exits. Likewise a current that is driven along a fast edge is kept on an edge, and
never split into a source and a sink that would have to cancel. Every edge must have a reverse.
"""

import numpy as np

from markovgraph._compile.decorators import kernel, signed
from markovgraph._compile.small import by_size
from markovgraph._support.types import Bools, Floats, Ints
from markovgraph.reduction.factors import Factors
from markovgraph.reduction.fronts import Triangles


def mean_steps(factors: Factors, source: Ints, target: Ints, current: Floats) -> Floats:
    """Return each state's mean displacement on leaving for a later state, as (states, k).

    The weights of the `factors` are conductances c, and one state is kept. `current` is c · d from
    `source` to `target`, with each pair of edges given once.
    """
    triangles, plan = factors.triangles, factors.plan
    currents = np.zeros((triangles.offsets[-1], current.shape[1]), current.dtype)
    steps = np.zeros((len(plan.order), current.shape[1]), current.dtype)
    ends = plan.position[source], plan.position[target]
    substitute = by_size(_forward_substitution, max(plan.size, len(source)))
    substitute(triangles, *ends, np.ascontiguousarray(current), currents, steps)
    return steps[plan.position]


def differences(factors: Factors, source: Ints, target: Ints, values: Floats | Bools) -> Floats:
    """Return φ(target) − φ(source), as (edges, k), for φ = ``factors.harmonic(values)``."""
    triangles, plan = factors.triangles, factors.plan
    ordered = np.ascontiguousarray(values[plan.order], factors.left.dtype)
    rises = np.zeros((triangles.offsets[-1], values.shape[1]), ordered.dtype)
    result = np.zeros((len(source), values.shape[1]), ordered.dtype)
    substitute = by_size(_back_substitution, max(plan.size, len(source)))
    substitute(triangles, ordered, rises, plan.position[source], plan.position[target], result)
    return result


@kernel(_nrt=False)
def _forward_substitution(
    factors: Triangles, source: Ints, target: Ints, given: Floats, currents: Floats, steps: Floats
) -> None:
    """Pass each pivot's driven currents on to the entries from its likeliest exit to the others."""
    for edge in range(len(source)):
        _add_current(factors, currents, source[edge], target[edge], given, edge)
    for pivot in range(len(factors.leaving)):
        begin, end = factors.offsets[pivot], factors.offsets[pivot + 1]
        for i in range(currents.shape[1]):
            for slot in range(begin, end):
                steps[pivot, i] += currents[slot, i]
            for slot in range(begin, end):
                currents[slot, i] -= factors.exit[slot, 0] * steps[pivot, i]
            steps[pivot, i] /= factors.leaving[pivot]
        hub = _likeliest_exit(factors, pivot)
        for slot in range(begin, end):
            _add_current(factors, currents, hub, signed(factors.later[slot]), currents, slot)


@kernel(_nrt=False)
def _back_substitution(
    factors: Triangles, values: Floats, rises: Floats, source: Ints, target: Ints, result: Floats
) -> None:
    """Find the rise along each entry of the factors, and read off those from source to target."""
    for pivot in range(len(factors.leaving) - 1, -1, -1):
        begin, end = factors.offsets[pivot], factors.offsets[pivot + 1]
        # Measured from the likeliest exit, every term is as small as the rise that it adds to.
        hub = _likeliest_exit(factors, pivot)
        for slot in range(begin, end):
            _read_rise(factors, values, rises, hub, signed(factors.later[slot]), rises, slot)
        for i in range(rises.shape[1]):
            height = values[pivot, i]
            for slot in range(begin, end):
                height += factors.exit[slot, 0] * rises[slot, i]
            for slot in range(begin, end):
                rises[slot, i] -= height
    for edge in range(len(source)):
        _read_rise(factors, values, rises, source[edge], target[edge], result, edge)


@kernel(_nrt=False, forceinline=True)
def _add_current(
    factors: Triangles, currents: Floats, u: int, v: int, given: Floats, row: int
) -> None:
    """Add ``given[row]`` to the current from position u to v."""
    slot = _slot(factors.offsets, factors.later, u, v) if u != v else -1
    if slot >= 0:
        for i in range(currents.shape[1]):
            currents[slot, i] += given[row, i] if u < v else -given[row, i]


@kernel(_nrt=False, forceinline=True)
def _read_rise(
    factors: Triangles, values: Floats, rises: Floats, u: int, v: int, out: Floats, row: int
) -> None:
    """Write the rise from position u to v into ``out[row]``."""
    if min(u, v) >= len(factors.leaving):
        for i in range(out.shape[1]):
            out[row, i] = values[v, i] - values[u, i]
        return
    slot = _slot(factors.offsets, factors.later, u, v)
    if slot >= 0:
        for i in range(out.shape[1]):
            out[row, i] = rises[slot, i] if u < v else -rises[slot, i]


@kernel(_nrt=False, forceinline=True)
def _likeliest_exit(factors: Triangles, pivot: int) -> int:
    state, most = pivot, 0.0
    for slot in range(factors.offsets[pivot], factors.offsets[pivot + 1]):
        chance = abs(factors.exit[slot, 0].real) + abs(factors.exit[slot, 0].imag)
        if chance > most:
            state, most = signed(factors.later[slot]), chance
    return state


@kernel(_nrt=False, forceinline=True)
def _slot(offsets: Ints, later: Ints, u: int, v: int) -> int:
    """Find the entry between two positions by bisection. It is -1 if its weight has underflowed."""
    low, high, wanted = offsets[min(u, v)], offsets[min(u, v) + 1], max(u, v)
    while high - low > 1:
        middle = (low + high) // 2
        if later[middle] <= wanted:
            low = middle
        else:
            high = middle
    return low if low < high and later[low] == wanted else -1
