"""A kMC program that knows nothing of markovgraph: a particle on a rough, periodic square lattice.

Usage: python standalone_kmc.py RUNS STEPS SEED > events.csv
"""

import math
import random
import sys

SIZE = 3
MOVES = [(1, 0), (-1, 0), (0, 1), (0, -1)]
SITES = [(x, y) for x in range(SIZE) for y in range(SIZE)]


def neighbour(site, move):
    return (site[0] + move[0]) % SIZE, (site[1] + move[1]) % SIZE


def rate(site, move):
    """Arrhenius rates, from made-up energies of the sites and of the saddles between them."""
    low, high = sorted([site, neighbour(site, move)])
    saddle = 2 + 1.5 * math.sin(7 * low[0] + 3 * low[1] + 5 * high[0] + 11 * high[1])
    return math.exp(0.5 * math.cos(2 * site[0] + site[1]) - saddle)


RATES = {site: [rate(site, move) for move in MOVES] for site in SITES}


def walk(lengths, seed):
    """Yield (run, step, rates, taken). Each run starts after a burn-in."""
    draw = random.Random(seed)
    for run, length in enumerate(lengths):
        site = draw.choice(SITES)
        for step in range(-60, length):
            [taken] = draw.choices(range(4), RATES[site])
            if step >= 0:
                yield run, step, RATES[site], taken
            site = neighbour(site, MOVES[taken])


def csv_lines(steps):
    yield "run,step,rate,dx,dy,taken\n"
    for run, step, rates, taken in steps:
        for event, (dx, dy) in enumerate(MOVES):
            yield f"{run},{step},{rates[event]!r},{dx},{dy},{int(event == taken)}\n"


if __name__ == "__main__":
    runs, length, seed = map(int, sys.argv[1:])
    sys.stdout.writelines(csv_lines(walk([length] * runs, seed)))
