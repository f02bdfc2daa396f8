"""Back substitution for the differences of a potential, without forming the potential itself.

Across a fast edge a committor or a corrector may be flat to a hundred digits, and subtracting its
two values would give only round-off. But a pivot's value is the mean of its exits', so its rise to
one exit follows from the rises between the exits. Those are known by then, since elimination has
joined all the exits. The chain must be reversible.
"""

import numpy as np

from markovgraph._compile.decorators import kernel, signed
from markovgraph._compile.small import by_size
from markovgraph._support.types import Bools, Floats, Ints
from markovgraph.reduction.factors import Factors
from markovgraph.reduction.fronts import Triangles


def differences(factors: Factors, source: Ints, target: Ints, kept: Floats | Bools) -> Floats:
    """Return φ(target) − φ(source) for edges of the eliminated network, as (edges, k).

    `kept` (states, k) holds φ on the kept states. On any other, φ is the mean over its exits, plus
    its mean displacement on leaving if the factors are in the symmetric form.
    """
    triangles, plan = factors.triangles, factors.plan
    known = np.ascontiguousarray(kept[plan.order], float)
    rises = np.zeros((triangles.offsets[-1], kept.shape[1]))
    result = np.zeros((len(source), kept.shape[1]))
    substitute = by_size(_back_substitution, max(plan.size, len(source)))
    substitute(triangles, known, rises, plan.position[source], plan.position[target], result)
    return result


@kernel(_nrt=False)
def _back_substitution(
    factors: Triangles, known: Floats, rises: Floats, source: Ints, target: Ints, result: Floats
) -> None:
    """Find the rise along each entry of the factors, and read off those from source to target."""
    for pivot in range(len(factors.leaving) - 1, -1, -1):
        begin, end = factors.offsets[pivot], factors.offsets[pivot + 1]
        # Measured from the likeliest exit, every term is as small as the rise that it adds to.
        likeliest = begin
        for slot in range(begin, end):
            if factors.exit[slot, 0] > factors.exit[likeliest, 0]:
                likeliest = slot
        for slot in range(begin, end):
            origin, other = signed(factors.later[likeliest]), signed(factors.later[slot])
            _look_up(factors, known, rises, origin, other, rises, slot)
        for i in range(rises.shape[1]):
            height = factors.mean_step[pivot, i] if factors.mean_step.shape[1] else 0.0
            for slot in range(begin, end):
                height += factors.exit[slot, 0] * rises[slot, i]
            for slot in range(begin, end):
                rises[slot, i] -= height
    for edge in range(len(source)):
        _look_up(factors, known, rises, source[edge], target[edge], result, edge)


@kernel(_nrt=False)
def _look_up(
    factors: Triangles, known: Floats, rises: Floats, u: int, v: int, out: Floats, row: int
) -> None:
    """Write the rise from position u to v. It stays zero if their entry has underflowed."""
    early, late = min(u, v), max(u, v)
    if early >= len(factors.leaving):
        for i in range(out.shape[1]):
            out[row, i] = known[v, i] - known[u, i]
        return
    low, high = factors.offsets[early], factors.offsets[early + 1]
    while high - low > 1:
        middle = (low + high) // 2
        if factors.later[middle] <= late:
            low = middle
        else:
            high = middle
    if low < high and factors.later[low] == late:
        for i in range(out.shape[1]):
            out[row, i] = rises[low, i] if u < v else -rises[low, i]
