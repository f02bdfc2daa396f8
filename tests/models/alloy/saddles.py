"""Steps of the kPS walker at known saddles, and the same steps from the generic reductions."""

from typing import NamedTuple

import networkx as nx
import numpy as np

import markovgraph as mg
from markovgraph.models.alloy.kps.rules import species_order
from markovgraph.models.alloy.kps.trajectories import EndStates
from markovgraph.models.alloy.stencil import addresses
from tests.models.alloy.sampled import NEVER, outer


class Step(NamedTuple):
    time: float
    drift: np.ndarray
    variance: np.ndarray


class Place(NamedTuple):
    """A saddle: a state of the alloy, and a slot of its vacancy."""

    state: str
    slot: int


def new_record(alloy, count):
    lattice = alloy.lattice
    everywhere = np.tile(np.arange(lattice.sites), (lattice.sublattices * lattice.coordination, 1))
    occupants = np.zeros((count, 2, lattice.sites), np.uint8)
    return EndStates(addresses(lattice, everywhere), np.zeros((count, 2, 2), np.int64), occupants)


def place_of(alloy, record, row, end):
    centre, slot = record.places[row, end].tolist()
    occupancy = species_order(alloy)[record.occupants[row, end]]
    occupancy[centre // alloy.lattice.coordination] = len(alloy.species)
    return Place(alloy.encode(occupancy), slot)


def single_steps(walker, count, seed=0):
    """Yield places and steps. The saddle is moved about, so a large trap is updated."""
    alloy, rng = walker.chain.alloy, np.random.default_rng(seed)
    record = new_record(alloy, count)
    paths = walker.chain.single_steps(walker.corrector, count, rng, record, winding=walker.winding)
    for row in range(count):
        step = Step(paths.time[row], paths.drift[row, 1], paths.variance[row])
        yield place_of(alloy, record, row, 0), step


def step_after(walker, steps, seed=0):
    """Return a trajectory's place after some steps, and its step from there."""
    alloy, runs = walker.chain.alloy, []
    records = [new_record(alloy, 1) for _ in range(2)]
    for length, record in zip((steps, steps + 1), records, strict=True):
        marks, rng = np.array([0, length]), np.random.default_rng(seed)
        paths = walker.chain.walk(walker.corrector, 1, marks, rng, NEVER, walker.winding, record)
        runs.append((paths.time[0], paths.drift[0, 1], paths.variance[0]))
    return place_of(alloy, records[0], 0, 1), Step(*(b - a for a, b in zip(*runs, strict=True)))


def untranslated_graph(alloy):
    """Like `build_network`, but a configuration and its translated copies are different states."""
    graph, lattice = nx.MultiDiGraph(), alloy.lattice
    queue = [alloy.decode(alloy.start)]
    for occupancy, vacancy in queue:
        for slot, other in enumerate(lattice.neighbours[vacancy]):
            mover, after = occupancy[other], occupancy.copy()
            after[[vacancy, other]] = after[[other, vacancy]]
            if alloy.encode(after) not in graph:
                queue.append((after, other))
            graph.add_edge(
                alloy.encode(occupancy),
                alloy.encode(after),
                rate=alloy.rate_array[mover],
                displacement=alloy.displacements[lattice.basis[vacancy], slot, mover],
                slow=mover != alloy.fastest,
            )
    return graph


def reduced_graph(alloy):
    """Return the whole kPS chain, and the saddle at each place.

    To the walker, a step to a translated copy of its saddle is no flicker.
    """
    folded = mg.build_network(alloy)
    graph = folded if alloy.keep_flickers else untranslated_graph(alloy)
    saddled = mg.insert_saddles(graph, alloy.is_slow)
    saddles = {}
    for state in folded:
        occupancy, vacancy = alloy.decode(state)
        for slot, other in enumerate(alloy.lattice.neighbours[vacancy]):
            half = alloy.displacements[vacancy, slot, occupancy[other]] / 2
            for _, target, data in saddled.out_edges(state, data=True):
                if target not in graph and np.allclose(data["displacement"].ravel(), half):
                    saddles[Place(state, slot)] = target
    return mg.eliminate(saddled, list(graph), keep_flickers=alloy.keep_flickers), saddles


def graph_step(graph, state):
    edges = [data for *_, data in graph.out_edges(state, data=True)]
    chances = np.array([data["rate"] for data in edges])
    chances /= chances.sum()
    steps = np.array([data["displacement"].ravel() for data in edges])
    drift = chances @ steps
    spreads = outer(steps - drift)
    spreads += [data.get("displacement_covariance", 0 * spreads[0]) for data in edges]
    return Step(graph.nodes[state]["holding_time"], drift, np.tensordot(chances, spreads, 1))


def trap_graph(alloy, place):
    """Return the graph of a saddle, the traps on its two sides, and their exits, and its inside.

    Flickers lead back to the saddle if they are cancelled, and to exits of their own if not.
    """
    (occupancy, vacancy), lattice = alloy.decode(place.state), alloy.lattice
    across = int(lattice.neighbours[vacancy, place.slot])
    moves, graph = alloy.displacements[lattice.basis], nx.MultiDiGraph()
    graph.add_node("saddle", holding_time=0.0)
    occupancy[vacancy] = alloy.fastest
    ends = (vacancy, place.slot), (across, lattice.opposite[vacancy, place.slot])
    for side, (entry, back) in enumerate(ends):
        half = moves[entry, back, occupancy[lattice.neighbours[entry, back]]] / 2
        graph.add_edge("saddle", (side, entry), rate=1.0, displacement=-half)
        trap = [entry]
        for site in trap:
            for slot, other in enumerate(lattice.neighbours[site].tolist()):
                mover = occupancy[other]
                rate, move, target = (
                    alloy.rate_array[mover],
                    moves[site, slot, mover],
                    (side, other),
                )
                if mover != alloy.fastest:
                    flicker = (site, slot) == (entry, back) and not alloy.keep_flickers
                    rate, move = 2 * rate, move / 2
                    target = "saddle" if flicker else f"exit {side} {site} {slot}"
                elif target not in graph:
                    trap.append(other)
                if rate:
                    graph.add_edge((side, site), target, rate=rate, displacement=move)
        occupancy[[vacancy, across]] = occupancy[[across, vacancy]]
    return graph, [state for state, degree in graph.out_degree if degree]


def trap_step(alloy, place):
    chain = mg.absorbing_chain(*trap_graph(alloy, place))
    return Step(chain.time["saddle"], chain.relaxation["saddle"], chain.variance["saddle"])


def assert_same_step(step, expected, tolerance=1e-9, floor=0.0):
    """Each entry of V is held to the scale of its own two components, however stiff the others."""
    scale = np.sqrt(np.abs(expected.variance.diagonal()) + 1e-3)
    assert abs(step.time / expected.time - 1) < tolerance
    assert np.abs(step.drift - expected.drift).max() < tolerance
    assert (np.abs(step.variance - expected.variance) < tolerance * outer(scale) + floor).all()
