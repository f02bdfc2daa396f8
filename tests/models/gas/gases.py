"""Small gases of every kind, and a plain twin of their rate law."""

import itertools
import math

import numpy as np

from markovgraph.models import Crystal, LatticeGas

REDUCED = {"temperature": 1, "boltzmann": 1}


def unclipped(lattice, size, counts, attempt_frequency=None, **options):
    """A gas whose rates are ν·exp(−ΔE/2 − shifts)."""
    attempts = attempt_frequency or dict.fromkeys(counts, 1)
    attempts = {name: rate * math.exp(10) for name, rate in attempts.items()}
    return LatticeGas(
        lattice, size, counts, barrier=10, attempt_frequency=attempts, **REDUCED, **options
    )


def reference_gas(row):
    return unclipped(**{key: row[key] for key in row.keys() - {"matrix", "tracer"}})


def two_kinds(**options):
    """A rectangular net of low sites, with a higher site on each bond along x."""
    return Crystal(
        [2.0, 1.2],
        {"low": [[0, 0]], "high": [[0.4, 0]]},
        {("low", "high"): 1.25, ("low", "low"): 1.25},
        site_energy={"low": 0, "high": 0.7},
        saddle_energy=lambda jump: 1.0 if jump.length < 1 else 2.5,
        **REDUCED | options,
    )


def crowded(hop):
    """A barrier that is not linear in the counts."""
    sides = hop.near_start.count("A") * hop.near_end.count("A")
    return 0.4 + 0.5 * sides + 0.8 * (None in hop.near_both)


def in_line(hop):
    """A barrier that depends on positions, but only if a B is near."""
    occupants = hop.near_start + hop.near_end
    if occupants.count("B") < 2:
        return 0.5
    places = np.concatenate([hop.near_start_positions, hop.near_end_positions]) - hop.vector / 2
    along = np.abs(places @ hop.vector)
    return 0.5 + sum(x for x, occupant in zip(along, occupants, strict=True) if occupant == "B")


def varied():
    """Gases that between them use every option."""
    pairs = {"A-A": [0.6, -0.3], "A-B": -0.5, "B-vacancy": [0.2, 0.1], "vacancy-vacancy": 0.3}
    shifts = {"A-A": 0.3, "A-B": -0.2, "B-A": 0.5, "B-vacancy": 0.1}
    mixed = {"pair_energies": pairs, "barrier": {"A": 0.2, "B": 0.9}, **REDUCED}
    return {
        "free": LatticeGas("square", 3, {"A": 4}),
        "clipped": LatticeGas("honeycomb", 2, {"A": 3}, pair_energies={"A-A": 1.5}, **REDUCED),
        "shifts": LatticeGas("triangular", 3, {"A": 2, "B": 1}, barrier_shifts=shifts, **mixed),
        "wide shifts": LatticeGas(
            "square", (3, 4), {"A": 2, "B": 1}, barrier_shifts=shifts, barrier_range=1.5, **mixed
        ),
        "one vacancy": LatticeGas("square", 3, {"A": 6, "B": 2}, **mixed),
        "function": LatticeGas("triangular", (3, 4), {"A": 4}, barrier=crowded, **REDUCED),
        "positions": LatticeGas("square", 4, {"A": 1, "B": 2}, barrier=in_line, **REDUCED),
        "crystal": LatticeGas(two_kinds(), (2, 3), {"A": 3}, pair_energies={"A-A": {1.3: 0.8}}),
        "confined": LatticeGas(
            two_kinds(),
            (2, 2),
            {"A": 2, "B": 1},
            sublattices={"B": "low"},
            pair_energies={"A-B": 1},
        ),
        "frozen": LatticeGas(
            "square", 3, {"A": 2, "B": 2}, immobile="B", pair_energies={"A-B": -1}, **REDUCED
        ),
    }


def images(gas, reach):
    """List (i, j, vector) for every image of a site j within `reach` of a site i."""
    layout = gas.configuration(gas.start)
    found = []
    for shift in itertools.product(range(-2, 3), repeat=len(layout.cell)):
        vectors = layout.positions + shift @ layout.cell - layout.positions[:, None]
        lengths = np.linalg.norm(vectors, axis=-1)
        found += [(i, j, vectors[i, j]) for i, j in np.argwhere((lengths > 0) & (lengths < reach))]
    return found


def twin_rates(gas, state, pairs, barriers, shifts, reach=1.0):
    """The hops of a gas on a named lattice at kT = 1, straight from the definitions."""
    distances = gas.shells(2)
    bonds = images(gas, distances[-1] + 1e-6)
    near = images(gas, reach + 1e-6)

    def energy(text):
        total = 0.0
        for i, j, vector in bonds:
            shell = int(np.abs(distances - np.linalg.norm(vector)).argmin())
            total += pairs.get("".join(sorted(text[i] + text[j])), (0, 0))[shell] / 2
        return total

    rates = {}
    for i, j, vector in images(gas, 1 + 1e-6):
        if state[i] != "." and state[j] == ".":
            after = list(state)
            after[i], after[j] = ".", state[i]
            around = {other for site, other, _ in near if site in (i, j)} - {i, j}
            barrier = barriers[state[i]] + sum(shifts.get(state[i] + state[k], 0) for k in around)
            change = energy(after) - energy(state)
            rate = math.exp(-max(barrier + change / 2, change, 0))
            rates["".join(after), tuple(vector.round(6) + 0.0)] = rate
    return rates


def assert_within(found, expected, errors=4.0, expected_error=0.0):
    assert abs(found - expected) <= errors * math.hypot(found.error, expected_error) + 1e-9
