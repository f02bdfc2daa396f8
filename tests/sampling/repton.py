"""The repton model of a polymer in a gel, as functions on an array and as a Python class.

Each bead sits in a cell of a line, and the state is the links: the differences −1, 0 or +1 between
the cells of successive beads. Event 2i moves bead i up, and event 2i + 1 down, at the rate 1. All
shapes are equally likely. The observable is the centre of mass, and `REPTON` in tests/reference.py
has its exact D.
"""

import numpy as np

import markovgraph as mg


def rates(links, parameters, out):
    last = len(links)
    out[0], out[1] = links[0] >= 0, links[0] <= 0
    for bead in range(1, last):
        # An inner bead shares a cell with one neighbour, and can move to that of the other.
        bend = links[bead] - links[bead - 1]
        out[2 * bead], out[2 * bead + 1] = bend == 1, bend == -1
    out[2 * last], out[2 * last + 1] = links[last - 1] <= 0, links[last - 1] >= 0


def apply(links, event, parameters):
    bead, step = event // 2, 1 - 2 * (event % 2)
    if bead > 0:
        links[bead - 1] += step
    if bead < len(links):
        links[bead] -= step


def update(links, event, parameters, out, changed):
    count, last = 0, len(links)
    for bead in range(max(event // 2 - 1, 0), min(event // 2 + 1, last) + 1):
        if bead == 0:
            up, down = links[0] >= 0, links[0] <= 0
        elif bead == last:
            up, down = links[last - 1] <= 0, links[last - 1] >= 0
        else:
            bend = links[bead] - links[bead - 1]
            up, down = bend == 1, bend == -1
        out[2 * bead], out[2 * bead + 1] = up, down
        changed[count], changed[count + 1] = 2 * bead, 2 * bead + 1
        count += 2
    return count


FEATURES = 3


def features(links, parameters, out):
    """The beads flow along a tube of occupied cells, which itself moves only at its ends."""
    beads, rank, mean_rank = len(links) + 1, 0, 0.0
    for link in links:
        rank += link != 0  # The bead's place along the tube
        mean_rank += rank / beads
    rank = 0
    for i, link in enumerate(links):
        rank += link != 0
        place = rank - 0.5 - mean_rank
        out[0] += link * (i + 1 - beads / 2)
        out[1] += link * place
        out[2] += link * place**3


def equilibrium(links, parameters, rng):
    for i in range(len(links)):
        links[i] = int(3 * rng.random()) - 1


def array_repton(beads, **options):
    start, displacements = np.zeros(beads - 1, np.int8), np.tile([1, -1], beads) / beads
    return mg.ArrayModel(start, rates, apply, displacements, **options)


class Repton(mg.Model):
    def __init__(self, beads=10):
        self.beads, self.start = beads, (0,) * (beads - 1)

    def transitions(self, links):
        found, size = [], 1 / self.beads
        for step in (1, -1):
            if links[0] != -step:
                found.append(((links[0] - step, *links[1:]), 1.0, step * size))
            if links[-1] != step:
                found.append(((*links[:-1], links[-1] + step), 1.0, step * size))
        for i in range(1, len(links)):
            bend = links[i] - links[i - 1]
            if bend in (1, -1):
                swapped = (*links[: i - 1], links[i], links[i - 1], *links[i + 1 :])
                found.append((swapped, 1.0, bend * size))
        return found
