"""Models as a user would write them, and their exact results."""

import math

import numpy as np

import markovgraph as mg

STEPS = [(1, 0), (-1, 0), (0, 1), (0, -1)]


class UserAlloy(mg.Model):
    """The random alloy on a square lattice. A state is the solutes, seen from the vacancy."""

    species = ("A", "B")

    def __init__(self, size, solutes, rate):
        self.size, self.solutes, self.rate = size, solutes, rate
        self.sites = [(x, y) for x in range(size) for y in range(size)][1:]

    def equilibrium_state(self, rng):
        return frozenset(self.sites[i] for i in rng.permutation(len(self.sites))[: self.solutes])

    def transitions(self, solutes):
        n = self.size
        for dx, dy in STEPS:
            site = dx % n, dy % n
            swapped = ((0, 0) if atom == site else atom for atom in solutes)
            target = frozenset(((x - dx) % n, (y - dy) % n) for x, y in swapped)
            if site in solutes:
                yield mg.Transition(target, self.rate, ((0, 0), (-dx, -dy)))
            else:
                yield mg.Transition(target, 1.0, ((-dx, -dy), (0, 0)), slow=True)


class Enzyme:
    """A three-state cycle in equilibrium. The observable counts turnovers."""

    start = "E"
    cycle = ("E", "ES", "EP")
    weights = (0.6, 0.3, 0.1)
    fluxes = (1.0, 0.2, 3.0)

    def transitions(self, state):
        i = self.cycle.index(state)
        forward, backward = self.fluxes[i] / self.weights[i], self.fluxes[i - 1] / self.weights[i]
        return [
            (self.cycle[(i + 1) % 3], forward, +1 if i == 2 else 0),
            (self.cycle[i - 1], backward, -1 if i == 0 else 0),
        ]

    @property
    def exact(self):
        return 1 / sum(1 / flux for flux in self.fluxes)


class DrawnEnzyme(Enzyme):
    def equilibrium_state(self, rng):
        return self.cycle[np.searchsorted(np.cumsum(self.weights), rng.random())]


class Washboard:
    """A particle on an endless line, with periodic site and saddle energies."""

    start = 0

    def __init__(self, sites=(0, 1, 0.5, 2), saddles=(2, 1.5, 3, 2.5), slow=(), spacing=1.0):
        self.sites, self.saddles, self.slow, self.spacing = sites, saddles, slow, spacing

    def transitions(self, x):
        n = len(self.sites)
        bonds = ((x + 1, x % n, self.spacing), (x - 1, (x - 1) % n, -self.spacing))
        return [
            (y, math.exp(self.sites[x % n] - self.saddles[bond]), step, bond in self.slow)
            for y, bond, step in bonds
        ]

    @property
    def exact(self):
        means = np.exp(-np.array(self.sites)).mean() * np.exp(self.saddles).mean()
        return self.spacing**2 / means


def assert_agrees(found, exact, errors=4):
    assert abs(found.value - exact) <= errors * found.error + 1e-12 * abs(exact), (found, exact)
