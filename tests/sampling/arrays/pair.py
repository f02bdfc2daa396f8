"""Two particles of different species on a rough triangular torus, never on the same site."""

from typing import NamedTuple

import numpy as np

import markovgraph as mg

JUMPS = np.array([[1, 0], [0, 1], [1, 1], [-1, 0], [0, -1], [-1, -1]])


class Landscape(NamedTuple):
    energy: np.ndarray
    speed: tuple


def neighbour(state, event, size):
    who, jump = event // 6, JUMPS[event % 6]
    return (state[who, 0] + jump[0]) % size, (state[who, 1] + jump[1]) % size


def rates(state, landscape, out):
    energy = landscape.energy
    for event in range(12):
        who, (x, y) = event // 6, neighbour(state, event, len(energy))
        if x != state[1 - who, 0] or y != state[1 - who, 1]:
            rise = energy[x, y] - energy[state[who, 0], state[who, 1]]
            out[event] = landscape.speed[who] * np.exp(-rise / 2)


def apply(state, event, landscape):
    state[event // 6, 0], state[event // 6, 1] = neighbour(state, event, len(landscape.energy))


def update(state, event, landscape, out, changed):
    for other in range(12):
        out[other], changed[other] = 0.0, other
    rates(state, landscape, out)
    return 12


def features(state, landscape, out):
    out[0], out[1] = landscape.energy[state[0, 0], state[0, 1]], state[1, 0] == state[0, 1]


def equilibrium(state, landscape, rng):
    energy, size = landscape.energy, len(landscape.energy)
    while True:
        a, b = int(rng.random() * size * size), int(rng.random() * size * size)
        state[0, 0], state[0, 1], state[1, 0], state[1, 1] = (
            a // size,
            a % size,
            b // size,
            b % size,
        )
        if a != b and rng.random() < np.exp(-energy.flat[a] - energy.flat[b]):
            return


def pair(size=3, roughness=2.0, **options):
    landscape = Landscape(np.random.default_rng(5).random((size, size)) * roughness, (1.0, 3.0))
    displacements = np.zeros((12, 2, 2))
    displacements[:6, 0] = displacements[6:, 1] = JUMPS
    start = [[0, 0], [1, 1]]
    return mg.ArrayModel(
        start, rates, apply, displacements, landscape, species=["A", "B"], **options
    )
