"""First passage by iteration, with a bound on the relative error at every state.

The values x solve (I − P) x = b on the transient states, and G = (I − P)⁻¹ has no negative entry.
So any y with (I − P) y ≥ x is at least G x, and a residual within ε x leaves an error within ε y.
The bound is poor where the chain is stiff or some x is tiny, and elimination then takes over.
"""

import math

import numpy as np

from markovgraph._support.types import Bools, Floats
from markovgraph.exact.choice import FOR_EACH_VALUE
from markovgraph.network.network import Network

_FIRST_REDUCTION = 1e-12
_MOST_ITERATIONS, _REFINEMENTS = 1000, 3
_ROUND_OFF = 1e-15


class TransientSystem:
    """The equations (I − P) x = b on the transient states, which must all have a way out."""

    def __init__(self, network: Network, transient: Bools) -> None:
        from scipy import sparse

        self.transient, size = transient, int(transient.sum())
        source, target, chance = network.source, network.target, network.probability
        arriving = ~transient[target]
        self.leak = np.bincount(source[arriving], chance[arriving], len(network))[transient]
        inner = np.flatnonzero(transient[source] & ~arriving & (source != target))
        index = np.int32 if len(inner) < 2**31 else np.int64
        offsets = np.append(inner.searchsorted(network.offsets[:-1][transient]), len(inner))
        columns = (np.cumsum(transient) - 1).astype(index)[target[inner]]
        self.jumps = sparse.csr_array((chance[inner], columns, offsets.astype(index)), (size, size))
        self.leaving = self.leak + self.jumps @ np.ones(size)

    def solve(self, values: Floats) -> tuple[Floats, float]:
        """Return G · values on every state, and the bound. It is inf if there is none."""
        wanted, result = values[self.transient], np.zeros(len(values))
        if not wanted.any():
            return result, 0.0
        with np.errstate(all="ignore"):
            result[self.transient], bound = self._bounded(wanted)
        return result, bound if bound >= 0 else math.inf

    def _bounded(self, wanted: Floats) -> tuple[Floats, float]:
        found = self._iterate(wanted, np.ones(len(wanted)), _FIRST_REDUCTION)
        if not (found > 0).all():
            return found, math.inf
        # A residual of norm 1/2 is below 1/2 at every state, which leaves the image positive.
        scale = found * self.leaving
        above = self._iterate(scale, found, 0.5 / math.sqrt(len(found)))
        image = self.leaving * above - self.jumps @ above - 100 * _ROUND_OFF * np.abs(above)
        if not (image > 0).all():
            return found, math.inf
        bound = math.inf
        for refinement in range(_REFINEMENTS + 1):
            reached, lost = self._apply(found)
            residual = wanted - reached
            excess = (np.abs(residual) + lost + _ROUND_OFF * wanted) / image
            previous, bound = bound, float(excess.max() * np.abs(above / found).max())
            if not FOR_EACH_VALUE < bound < previous / 10 or refinement == _REFINEMENTS:
                break
            found = found + self._iterate(
                residual, found, max(0.03 * FOR_EACH_VALUE / bound, 1e-10)
            )
        return found, bound

    def _apply(self, values: Floats) -> tuple[Floats, Floats]:
        """Return (I − P) x from differences, which loses little where x is flat, and that loss."""
        jumps, ones = self.jumps, np.ones(len(values))
        gaps = jumps.data * (values.repeat(np.diff(jumps.indptr)) - values.take(jumps.indices))
        pattern = jumps.indices, jumps.indptr
        sums = [type(jumps)((each, *pattern), jumps.shape) @ ones for each in (gaps, np.abs(gaps))]
        return self.leak * values + sums[0], _ROUND_OFF * (self.leak * np.abs(values) + sums[1])

    def _iterate(self, wanted: Floats, scale: Floats, reduction: float) -> Floats:
        """Run van der Vorst's BiCGSTAB, with each state's error measured against its `scale`."""
        from scipy.sparse.linalg import LinearOperator, bicgstab

        inverse = 1 / (self.leaving * scale)

        def apply(values: Floats) -> Floats:
            return values - self.jumps @ (values * scale) * inverse

        right = wanted * inverse
        size = np.abs(right).max()
        operator = LinearOperator(self.jumps.shape, apply, dtype=float)
        found, _ = bicgstab(operator, right / size, rtol=reduction, maxiter=_MOST_ITERATIONS)
        return found * size * scale
