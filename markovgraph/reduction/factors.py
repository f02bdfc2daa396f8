"""The one elimination engine, as the rest of the package calls it, and solves with its factors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from markovgraph._compile.decorators import kernel
from markovgraph._compile.small import by_size
from markovgraph._support.types import Floats, Ints, State
from markovgraph.errors import MarkovGraphError
from markovgraph.network.wording import label
from markovgraph.reduction.fronts import (
    SMALLEST,
    SortedEntries,
    Triangles,
    Workspace,
    eliminate_fronts,
    label_stack,
    sort_by_key,
)
from markovgraph.reduction.moments import VECTOR, Moments, aligned
from markovgraph.reduction.plan import Plan, check_memory


@dataclass(frozen=True, eq=False)
class Factors:
    """An elimination that has been carried out. Its arguments and results are in state order."""

    plan: Plan
    triangles: Triangles
    left: Floats
    """The entries that the traps leave between kept states."""

    def left_ends(self) -> tuple[Ints, Ints]:
        """Return the source and the target of each entry of `left`."""
        row, column = np.empty((2, len(self.left)), np.int64)
        by_size(label_stack, len(row) / 4)(self.plan.fronts, row, column)
        return self.plan.order[row], self.plan.order[column]

    def too_deep(self) -> Ints:
        """Return the states whose chance of leaving has underflowed."""
        return self.plan.order[np.flatnonzero(np.abs(self.triangles.leaving) < SMALLEST)]

    def carried(self, values: Floats) -> Floats:
        """Add to each kept state's value the mean sum of those met before the next kept state."""
        return self._sweep(values, forward=True, backward=False)

    def solve(self, values: Floats) -> Floats:
        """Return G · values, the mean sum of `values` over the visits before a kept state."""
        return self._sweep(values, forward=True, backward=True)

    def harmonic(self, values: Floats) -> Floats:
        """Fill in each eliminated state with its value plus the mean over its later exits."""
        return self._sweep(values, forward=False, backward=True)

    def visits(self, starts: Floats) -> Floats:
        """Return starts · G, the mean visits of walkers that set out in the numbers `starts`."""
        ordered = np.array(starts[self.plan.order], float)
        by_size(_visits, self.plan.size)(self.triangles, ordered)
        return ordered[self.plan.position]

    def _sweep(self, values: Floats, *, forward: bool, backward: bool) -> Floats:
        columns = values[self.plan.order].reshape(len(values), -1).T
        ordered = np.array(columns, self.left.dtype, order="C")
        for column in ordered:
            if forward:
                by_size(_forward_substitution, self.plan.size)(self.triangles, column)
            if forward and backward:
                column[len(self.triangles.leaving) :] = 0
            if backward:
                by_size(_back_substitution, self.plan.size)(self.triangles, column)
        return ordered.T[self.plan.position].reshape(values.shape)


def factorise(
    plan: Plan,
    source: Ints,
    target: Ints,
    entries: Floats,
    *,
    max_memory: float,
    dims: int = 0,
    drift: bool = True,
    keep_moments: bool = False,
) -> Factors:
    """Carry out a plan on the `entries` of the edges. Those between kept states are ignored.

    `drift` is whether closed paths may have a mean displacement, which has `dims` components.
    `keep_moments` stores every plane of the exits in the factors, not only their chances.
    """
    count, planes = len(plan.order), entries.shape[1]
    pivots, size = int(plan.fronts.first[-1]), len(plan.fronts.parent)
    stored = planes if keep_moments else 1
    dtype, doubles = entries.dtype, entries.itemsize // 8
    check_memory(doubles * plan.memory(planes, stored), max_memory, pivots)
    row, column = plan.position[source], plan.position[target]
    offsets, order = grouped(np.minimum(row, column), count)
    edges = SortedEntries(offsets, row[order], column[order], entries.take(order, axis=0))
    triangles = Triangles(
        offsets=np.zeros(pivots + 1, np.int64),
        later=np.empty(plan.fill, np.int32),
        exit=np.empty((plan.fill, stored), dtype),
        entry=np.empty(plan.fill, dtype),
        leaving=np.empty(pivots, dtype),
    )
    work = Workspace(
        local=np.empty(count, np.int64),
        members=np.empty(plan.widest, np.int64),
        stack=np.empty((plan.stack, planes), dtype),
        stacked=np.empty(size, np.int64),
        top=np.zeros(2, np.int64),
    )
    padded = plan.widest + -plan.widest % VECTOR
    buffer, moments = aligned(doubles * plan.widest * planes * padded).view(dtype), None
    if dims:
        moments = Moments(dims, drift, aligned((dims + 2) * padded).reshape(dims + 2, padded))
    index, advance = 0, by_size(eliminate_fronts, max(plan.size, len(source), plan.stack / 4))
    while index < size:
        index = advance(plan.fronts, edges, triangles, work, buffer, index, moments)
    return Factors(plan, triangles, work.stack[: work.top[1]].copy())


def grouped(keys: Ints, count: int) -> tuple[Ints, Ints]:
    """Sort by keys below `count`: the items with key k are ``order[offsets[k]:offsets[k + 1]]``."""
    offsets, order = np.zeros(count + 1, np.int64), np.empty(len(keys), np.int64)
    by_size(sort_by_key, count + len(keys))(np.require(keys, np.int64, ["C", "W"]), offsets, order)
    return offsets, order


def beyond_range(what: str) -> MarkovGraphError:
    """Word the refusal of a result that a double cannot hold."""
    return MarkovGraphError(
        f"{what} is beyond the range of a double (1e-308 to 1e308). Choose other units, or narrow "
        "the span of the rates, as by a higher temperature."
    )


def too_deep(state: State) -> MarkovGraphError:
    """Word the refusal of a trap whose chance of escape underflows."""
    return beyond_range(f"The number of returns to state {label(state)} before it is left for good")


def require_finite(values: Floats, what: str, states: Sequence[State], rows: Ints) -> None:
    """Refuse `values` that have overflowed. Row i belongs to ``states[rows[i]]``."""
    finite = np.isfinite(values)
    if not finite.all():
        row = np.argmin(finite.reshape(len(values), -1).all(axis=1))
        raise beyond_range(f"{what} state {label(states[rows[row]])}")


@kernel(_nrt=False)
def _forward_substitution(factors: Triangles, values: Floats) -> None:
    for pivot in range(len(factors.leaving)):
        if values[pivot] != 0:
            value = values[pivot] = values[pivot] / factors.leaving[pivot]
            for slot in range(factors.offsets[pivot], factors.offsets[pivot + 1]):
                values[factors.later[slot]] += factors.entry[slot] * value


@kernel(_nrt=False)
def _back_substitution(factors: Triangles, values: Floats) -> None:
    for pivot in range(len(factors.leaving) - 1, -1, -1):
        total = 0.0
        for slot in range(factors.offsets[pivot], factors.offsets[pivot + 1]):
            total += factors.exit[slot, 0] * values[factors.later[slot]]
        values[pivot] += total


@kernel(_nrt=False)
def _visits(factors: Triangles, values: Floats) -> None:
    """Substitute forward and back with the transposed factors."""
    pivots = len(factors.leaving)
    for pivot in range(pivots):
        if values[pivot] != 0:
            for slot in range(factors.offsets[pivot], factors.offsets[pivot + 1]):
                values[factors.later[slot]] += factors.exit[slot, 0] * values[pivot]
    for kept in range(pivots, len(values)):
        values[kept] = 0.0
    for pivot in range(pivots - 1, -1, -1):
        total = values[pivot]
        for slot in range(factors.offsets[pivot], factors.offsets[pivot + 1]):
            total += factors.entry[slot] * values[factors.later[slot]]
        values[pivot] = total / factors.leaving[pivot]
