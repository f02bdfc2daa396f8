"""Minimising a circuit's energy by conjugate gradients, with a bound on what is left.

Any potential φ gives an upper bound on D. Its currents do not quite balance at each state; sending
the difference along a spanning tree balances them, and by Thomson's principle the energy
Σ flow² / c of that correction is at least the excess of the upper bound.
"""

import numpy as np

from markovgraph._compile.decorators import kernel, unsigned
from markovgraph._support.types import Floats, Ints
from markovgraph.exact.circuits.circuit import Branches, Circuit, Minimum
from markovgraph.exact.circuits.preconditioner import approximate_factor, precondition
from markovgraph.exact.steps import mean_square

# The relative excess at which iteration stops. The drops are right only to its square root.
_GOAL, _GOAL_FOR_DROPS = 1e-13, 1e-22
_MOST_ITERATIONS = 400
_CHECK_EVERY = 4
_PATIENCE = 5
# Doubles cannot resolve Δφ across an edge this much stronger than any that carries displacement.
_RIGID = 1e15


def iterative_memory(count: int, pairs: int, dims: int) -> float:
    """Estimate the GiB that `conjugate_gradients` needs."""
    return (pairs * (120 + 8 * dims) + count * (100 + 8 * dims)) / 2**30


def conjugate_gradients(circuit: Circuit, tree: Branches, refine: bool = False) -> Minimum:
    """Minimise each component until its bound is small, or has stopped falling.

    To `refine` the drops, they are minimised once more as if they were the displacements, which
    removes the rounding of φ. The bound then leaves out the rigid edges, whose effect on any other
    drop is as small as their own.
    """
    count, source, target, conductance, displacement = circuit
    dims = displacement.shape[1]
    potential, excess = np.zeros((dims, count)), np.zeros(dims)
    drops = np.array(displacement.T, order="C")
    solvers: dict[int, _Solver] = {}
    for i, step in enumerate(drops):
        if not step.any():
            continue
        # Components that see the same rigid clusters share a preconditioner.
        rigid = _RIGID * conductance[step != 0].max()
        key = int(np.count_nonzero(tree.conductance > rigid))
        if key not in solvers:
            solvers = {key: _Solver(circuit, tree, rigid)}
        passes = [(tree, _GOAL)]
        if refine:
            shorted = np.where(tree.conductance > rigid, np.inf, tree.conductance)
            passes.append((tree._replace(conductance=shorted), _GOAL_FOR_DROPS))
        for routes, goal in passes:
            change, excess[i] = solvers[key].minimise(step, routes, goal)
            step += change[target] - change[source]
            potential[i] += change
    return Minimum(mean_square(conductance, drops.T), potential.T, excess, drops.T)


class _Solver:
    """Conjugate gradients on the circuit in which each rigid cluster is a single state."""

    def __init__(self, circuit: Circuit, tree: Branches, rigid: float) -> None:
        self.circuit = circuit
        cluster = np.empty(circuit.size, np.int64)
        self.count = _clusters(tree, rigid, cluster)
        source, target = cluster[circuit.source], cluster[circuit.target]
        self.edges = np.flatnonzero(source != target)
        source, target = source[self.edges], target[self.edges]
        self.conductance = circuit.conductance[self.edges]
        self.factor = approximate_factor(self.count, source, target, self.conductance)
        self.source, self.target, self.cluster = source, target, cluster

    def minimise(self, step: Floats, tree: Branches, goal: float) -> tuple[Floats, float]:
        """Return the best potential found for one component, and the bound on its excess."""
        ends = self.source, self.target, self.conductance
        solution, residual, direction, image = np.zeros((4, self.count))
        _outflow(*ends, step[self.edges], solution, residual)
        nothing = np.empty(0)
        best, least, stalled, previous = solution[self.cluster], np.inf, 0, np.inf
        energy = float(self.circuit.conductance @ step**2)
        for iteration in range(_MOST_ITERATIONS + 1):
            np.copyto(image, residual)
            precondition(self.factor, image)
            product = float(residual @ image)
            # This product estimates the excess. Only once it is small is the bound worth its cost.
            last = iteration == _MOST_ITERATIONS or not product > 0
            if last or (product < goal * energy and iteration % _CHECK_EVERY == 0):
                potential = solution[self.cluster]
                energy, excess = self._bound(step, potential, tree)
                stalled = 0 if excess < least / 2 else stalled + 1
                if excess < least:
                    best, least = potential, excess
                if last or least <= goal * energy or stalled == _PATIENCE:
                    break
            direction *= product / previous
            direction += image
            previous = product
            curvature = _outflow(*ends, nothing, direction, image)
            if curvature > 0:
                _advance(product / curvature, direction, image, solution, residual)
        return best, least

    def _bound(self, step: Floats, potential: Floats, tree: Branches) -> tuple[float, float]:
        count, source, target, conductance, _ = self.circuit
        flow = np.empty(count)
        energy = _outflow(source, target, conductance, step, potential, flow)
        return energy, _route(tree, flow)


@kernel(_nrt=False)
def _clusters(tree: Branches, rigid: float, cluster: Ints) -> int:
    """Number the sets of states that edges stronger than `rigid` hold together."""
    count = 0
    for state in range(len(cluster)):
        if tree.conductance[state] <= rigid:
            cluster[state] = count
            count += 1
    for state in tree.order:
        if tree.conductance[state] > rigid:
            cluster[state] = cluster[tree.parent[state]]
    return count


@kernel(_nrt=False)
def _outflow(
    source: Ints, target: Ints, conductance: Floats, step: Floats, potential: Floats, out: Floats
) -> float:
    """Sum the currents c (d + Δφ) out of each state, and return their energy. d may be empty."""
    for state in range(len(out)):
        out[state] = 0.0
    energy = 0.0
    for edge in range(len(source)):
        u, v = unsigned(source[edge]), unsigned(target[edge])
        drop = potential[v] - potential[u]
        if len(step):
            drop += step[edge]
        current = conductance[edge] * drop
        out[u] += current
        out[v] -= current
        energy += current * drop
    return energy


@kernel(_nrt=False)
def _advance(
    length: float, direction: Floats, outflow: Floats, solution: Floats, residual: Floats
) -> None:
    """Take one step of conjugate gradients."""
    for state in range(len(solution)):
        solution[state] += length * direction[state]
        residual[state] += length * outflow[state]


@kernel(_nrt=False)
def _route(tree: Branches, flow: Floats) -> float:
    """Send each state's imbalance towards the root, and return the energy of that flow."""
    energy = 0.0
    for position in range(len(flow) - 1, 0, -1):
        state = tree.order[position]
        energy += flow[state] * (flow[state] / tree.conductance[state])
        flow[tree.parent[state]] += flow[state]
    return energy
