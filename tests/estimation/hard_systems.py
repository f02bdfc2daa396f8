"""A seeded generator of hard systems with exact answers.

`FAMILIES[name](rng)` gives a `Case`. Each family of periodic graphs also comes as an endless model,
which has only a start, and whose states name their periodic image.
"""

import functools
import itertools
import warnings
from collections.abc import Callable
from typing import NamedTuple

import networkx as nx
import numpy as np

import markovgraph as mg
from tests.estimation.events.summed_runs import LAWS, summed_runs


class Case(NamedTuple):
    run: Callable
    """Takes options of `estimate`, and gives the `Estimate`."""
    exact: float
    species: str | None = None
    system: object = None
    """The finite graph or model, which has the same walk."""


def join(graph, u, v, conductance, step):
    """Add a pair of edges in detailed balance with the nodes' weights."""
    graph.add_nodes_from([u, v])
    rates = (conductance / graph.nodes[end].get("weight", 1.0) for end in (u, v))
    mg.add_transition(graph, u, v, *rates, displacement=np.array(step, float))


def square_bonds(size):
    for site, step in itertools.product(np.ndindex(size, size), np.eye(2, dtype=int)):
        yield site, tuple(((site + step) % size).tolist()), step


def rough(rng):
    """A square lattice with Gaussian site and saddle energies."""
    size, spread, graph = int(rng.integers(3, 8)), rng.uniform(0.5, 2.0), nx.MultiDiGraph()
    for site in np.ndindex(size, size):
        graph.add_node(site, weight=np.exp(spread / 2 * rng.normal()))
    for u, v, step in square_bonds(size):
        join(graph, u, v, np.exp(spread * rng.normal()), step)
    return graph


def hierarchical(rng):
    """A ring whose every 2nd, 4th, 8th, … barrier is higher by the same factor."""
    levels, factor, graph = int(rng.integers(2, 5)), rng.uniform(1.5, 4), nx.MultiDiGraph()
    for site in range(count := 2**levels):
        height = ((site + 1) & -(site + 1)).bit_length() - 1
        join(graph, site, (site + 1) % count, factor**-height, 1)
    return graph


def percolating(rng):
    """Fast and slow bonds at random, near the threshold of the fast ones."""
    share, slow, graph = rng.uniform(0.35, 0.65), 10 ** -rng.uniform(1, 2.5), nx.MultiDiGraph()
    for u, v, step in square_bonds(int(rng.integers(4, 9))):
        join(graph, u, v, 1.0 if rng.random() < share else slow, step)
    return graph


def dead_ends(rng):
    """A ring with side channels that run along it and lead nowhere."""
    count, graph = int(rng.integers(3, 20)), nx.MultiDiGraph()
    for site in range(count):
        join(graph, site, (site + 1) % count, 1.0, 1)
    for channel in range(rng.integers(1, 3)):
        sites = [(channel, depth) for depth in range(rng.integers(2, 25))]
        join(graph, int(rng.integers(count)), sites[0], 10 ** -rng.uniform(0, 1), 0)
        for u, v in itertools.pairwise(sites):
            join(graph, u, v, 1.0, 1)
    return graph


def channels(rng):
    """Parallel channels of unlike speeds and weights, weakly coupled."""
    count, length, graph = int(rng.integers(2, 4)), int(rng.integers(1, 4)), nx.MultiDiGraph()
    coupling = 10 ** -rng.uniform(0.5, 2.5)
    for channel in range(count):
        graph.add_nodes_from([(channel, x) for x in range(length)], weight=rng.uniform(0.3, 1))
        speed = 10 ** rng.uniform(-0.5, 0.5)
        for x in range(length):
            join(graph, (channel, x), (channel, (x + 1) % length), speed * rng.uniform(0.5, 1), 1)
        if channel:
            join(graph, (channel - 1, 0), (channel, 0), coupling, 0)
    return graph


GRAPHS = [rough, hierarchical, percolating, dead_ends, channels]


def long_ring(rng, wall=0.0):
    """Up to 1,000 sites. One bond has a further resistance, of `wall` times that of all others."""
    count, graph = int(10 ** rng.uniform(1.3, 3)), nx.MultiDiGraph()
    for site in range(count):
        join(graph, site, (site + 1) % count, 1.0 if site else 1 / (1 + wall * count), 1)
    return graph


def rare_walls(rng):
    """A long ring with one slow bond."""
    return long_ring(rng, wall=10 ** rng.uniform(-1, 2))


def rare_traps(rng):
    """A long ring with one site beside it, which holds much of the time."""
    graph = long_ring(rng)
    graph.add_node("trap", weight=len(graph) * rng.uniform(0.2, 3))
    join(graph, 0, "trap", 10 ** -rng.uniform(0, 6), 0)
    return graph


def long_dead_ends(rng):
    """A long ring with a side channel of about its own length."""
    graph = long_ring(rng)
    sites = [("side", depth) for depth in range(int(len(graph) * rng.uniform(0.3, 1)))]
    join(graph, 0, sites[0], 10 ** -rng.uniform(0, 4), 0)
    step = rng.integers(2)
    for u, v in itertools.pairwise(sites):
        join(graph, u, v, 1.0, step)
    return graph


def separate_channels(rng):
    """Two channels whose speeds differ up to a thousandfold, and which hardly ever meet."""
    length, graph = int(rng.choice([1, 3, 30])), nx.MultiDiGraph()
    for channel in range(2):
        graph.add_nodes_from([(channel, x) for x in range(length)], weight=rng.uniform(0.1, 1))
        speed = 10 ** rng.uniform(-2, 1)
        for x in range(length):
            join(graph, (channel, x), (channel, (x + 1) % length), speed, 1)
    join(graph, (0, 0), (1, 0), 10 ** -rng.uniform(3, 8), 0)
    return graph


def deep_hierarchy(rng):
    """A ring whose barriers come in levels, each 10 to 1,000 times slower than the last."""
    base, levels, factor = rng.choice([2, 4, 8]), rng.integers(2, 4), 10 ** rng.uniform(1, 3)
    graph = nx.MultiDiGraph()
    for site in range(count := int(base**levels)):
        height = sum((site + 1) % base**level == 0 for level in range(1, levels + 1))
        join(graph, site, (site + 1) % count, factor**-height, 1)
    return graph


class Endless:
    """A periodic graph unrolled. A state is a node and the displacement that led to it."""

    def __init__(self, graph, start):
        self.exits = {
            node: [
                (v, data["rate"], data["displacement"], np.ravel(data["displacement"]).tolist())
                for _, v, data in graph.out_edges(node, data=True)
            ]
            for node in graph
        }
        self.start = (start, *(0.0 for _ in self.exits[start][0][3]))

    def transitions(self, state):
        node, *place = state
        return [
            ((v, *map(float.__add__, place, move)), rate, step)
            for v, rate, step, move in self.exits[node]
        ]


def estimated(system, exact, species=None):
    run = functools.partial(mg.estimate, system, precision=0.02, workers=1)
    return Case(run, exact, species, system)


def as_graph(make, rng):
    """With the default corrector a graph is easy, so half of them go without."""
    graph = make(rng)
    case = estimated(graph, mg.diffusion(graph).coefficient())
    return case._replace(run=functools.partial(case.run, corrector=rng.choice(["auto", None])))


def as_model(make, rng):
    graph = make(rng)
    model = Endless(graph, list(graph)[rng.integers(len(graph))])
    # It runs in Python, so less is asked.
    run = functools.partial(mg.estimate, model, precision=0.05)
    return Case(run, mg.diffusion(graph).coefficient(), system=graph)


def as_log(sizes, rng):
    """Runs of another program on one of the graphs, which mostly start in the wrong law."""
    graph = GRAPHS[rng.integers(len(GRAPHS))](rng)
    law, size = LAWS[rng.integers(len(LAWS))], sizes[rng.integers(len(sizes))]

    def run(rng, **_):
        return mg.estimate_from_events(summed_runs(graph, law, *size, rng))

    return Case(run, mg.diffusion(graph).coefficient(), system=graph)


def any_species(model, rng):
    species = str(rng.choice([name for name in model.species if model.counts[name]]))
    return estimated(model, mg.diffusion(model).coefficient(species), species)


def three_species(rng):
    """A random alloy whose rates span up to ten decades."""
    rates = {"A": 10 ** -rng.uniform(0, 6), "B": 1, "C": 10 ** rng.uniform(0, 4)}
    size, most = [(3, 3), (4, 2)][rng.integers(2)]
    counts = {name: int(rng.integers(1, most + 1)) for name in "AC"}
    return any_species(mg.models.RandomAlloy(size, rates, counts), rng)


def interacting(span, rng):
    """A binary alloy, whose unlike bonds have an energy within `span`."""
    size = int(rng.integers(3, 5))
    energies = {"A-B": rng.uniform(*span), "B-vacancy": rng.uniform(-1, 1)}
    counts, rates = {"B": int(rng.integers(2, size**2 // 2))}, {"A": 1, "B": rng.uniform(0.3, 5)}
    return any_species(mg.models.InteractingAlloy(size, rates, counts, energies=energies), rng)


REDUCED = {"temperature": 1, "boltzmann": 1}
SMALL_CELLS = [("square", (3, 4)), ("triangular", (3, 4)), ("honeycomb", (2, 3)), ("sc", (2, 2, 3))]


def gases(rng):
    """One species on 12 sites, from clustering to order, with barriers that neighbours shift."""
    energies = {
        "pair_energies": {"A-A": rng.uniform(-2, 3)},
        "barrier_shifts": {"A-A": rng.uniform(-0.3, 1)},
        "barrier": rng.uniform(0, 4),
    }
    cell, count = SMALL_CELLS[rng.integers(4)], int(rng.integers(2, 11))
    return mg.models.LatticeGas(*cell, {"A": count}, **energies, **REDUCED)


def gases_in_order(rng):
    """A checkerboard, perfect or with a defect, up to where it is all but frozen."""
    pairs, count = {"A-A": rng.uniform(1.5, 4.5)}, int(rng.integers(7, 10))
    return mg.models.LatticeGas(
        "square", 4, {"A": count}, barrier=9, pair_energies=pairs, **REDUCED
    )


def gases_mixed(rng):
    """Two species whose rates differ up to 150-fold, and that may bind."""
    counts = {"A": int(rng.integers(1, 5)), "B": int(rng.integers(1, 5))}
    energies = {
        "barrier": {"A": 2, "B": rng.uniform(2, 7)},
        "pair_energies": {pair: rng.uniform(-1.5, 1.5) for pair in ("A-A", "A-B")},
    }
    return mg.models.LatticeGas(
        ("square", "triangular")[rng.integers(2)], 3, counts, **energies, **REDUCED
    )


def gases_in_crystals(rng):
    """Three unlike sites in a cell, with rough barriers and perhaps immobile obstacles."""
    sites, heights = rng.uniform(0, 2, 3), rng.uniform(2, 6, (3, 3))
    crystal = mg.models.Crystal(
        [2, 2],
        [[0, 0], [0.5, 0], [0, 0.5]],
        1.5,
        site_energy=sites,
        saddle_energy=lambda jump: heights[min(jump.kinds), max(jump.kinds)],
        **REDUCED,
    )
    counts, pairs = {"A": int(rng.integers(2, 5)), "X": int(rng.integers(3))}, {"A-X": rng.normal()}
    return mg.models.LatticeGas(crystal, 2, counts, immobile="X", pair_energies=pairs)


GASES = [gases, gases_in_order, gases_mixed, gases_in_crystals]


def as_gas(make, rng):
    """Half of the cases ask for a tracer D, which the run names with a star."""
    gas = make(rng)
    solved = gas.transport(exact=True)
    species = str(rng.choice(solved.species))
    if rng.random() < 0.5:
        return bounded(estimated(gas, float(solved.onsager(species)), species))

    def run(**options):
        return gas.transport(workers=1, **options).estimate

    return bounded(Case(run, float(solved.tracer(species)), f"{species}*", gas))


def bounded(case):
    """Traps are not eliminated in a gas, so some would take hours. One that is cut short warns."""
    return case._replace(run=functools.partial(case.run, precision=0.03, time_limit=20))


FAMILIES = {
    **{make.__name__: functools.partial(as_graph, make) for make in GRAPHS},
    **{f"endless {make.__name__}": functools.partial(as_model, make) for make in GRAPHS},
    "three species": three_species,
    "interacting": functools.partial(interacting, (-2.5, 1)),
    "ordered alloys": lambda rng: bounded(interacting((-5, -2.5), rng)),
    **{make.__name__.replace("_", " "): functools.partial(as_gas, make) for make in GASES},
    "logs": functools.partial(as_log, [(1, 2**20), (16, 2**16), (256, 2**12)]),
    "logs of short runs": functools.partial(as_log, [(400, 128), (2000, 300), (300, 1024)]),
}

OUT_OF_REACH = {
    f"endless {make.__name__}": functools.partial(as_model, make)
    for make in [rare_walls, rare_traps, long_dead_ends, separate_channels, deep_hierarchy]
}
"""Their slow modes may outlast any run in Python, and then a warning is the right answer."""


def case(family, seed):
    return (FAMILIES | OUT_OF_REACH)[family](np.random.default_rng([seed, *family.encode()]))


def trial(family, seed, **options):
    """Return how many standard errors one system's estimate is off, and the estimate."""
    made = case(family, seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mg.ConvergenceWarning)
        run = made.run(rng=seed, **options)
    found = run.coefficient(made.species)
    return (found.value - made.exact) / found.error, run
