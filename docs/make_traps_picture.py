"""Draw docs/images/traps.png: a kPS step in the random alloy, and the cuts for a large trap.

python docs/make_traps_picture.py
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.lines import Line2D

from markovgraph.models.alloy.kps.dissection.ordering import dissection
from markovgraph.models.lattices import build_lattice

# The fast atoms (B), the vacancy (v), and the slow atom that it is about to swap with (m).
CELL = [
    "........",
    ".B...B..",
    ".BB..BB.",
    "..Bvm.B.",
    "B...B...",
    "...BB..B",
    ".B......",
]
FAST, SLOW, EXIT, TRAP = "#0072b2", "#d9d9d9", "#d55e00", "#cfe6f5"
LEVELS = ["#222222", "#cc79a7", "#009e73", SLOW]
JUMPS = [(1, 0), (0, 1), (-1, 0), (0, -1)]


def sites_of(symbol):
    return [(x, -y) for y, row in enumerate(CELL) for x, at in enumerate(row) if at == symbol]


def neighbours(site):
    return [(site[0] + dx, site[1] + dy) for dx, dy in JUMPS]


def draw_side(axes, title, vacancy, mover):
    fast, trap = sites_of("B"), [vacancy]
    for site in trap:
        trap += [other for other in neighbours(site) if other in fast and other not in trap]
    for site in trap:
        axes.add_patch(plt.Rectangle(np.subtract(site, 0.5), 1, 1, color=TRAP, zorder=0))
        for other in neighbours(site):
            middle = np.add(site, other) / 2
            if other in trap:
                axes.plot(*np.transpose([site, other]), color=FAST, lw=2.5, zorder=1)
            elif (site, other) != (vacancy, mover):
                axes.plot(*middle, "D", color=EXIT, ms=5)
    axes.plot(*np.add(vacancy, mover) / 2, "*", color="black", ms=15, zorder=4)
    axes.scatter(*np.transpose(sites_of(".")), s=130, color=SLOW)
    axes.scatter(*mover, s=130, color=SLOW, edgecolor="black")
    axes.scatter(*np.transpose(fast), s=130, color=FAST)
    axes.scatter(*vacancy, s=130, marker="s", color="white", edgecolor="black", zorder=3)
    axes.set_title(title)


def draw_cuts(axes):
    cuts = dissection(build_lattice("square", 16))
    pivots = cuts.fronts[cuts.layout["pivots"][1] : cuts.layout["front"][2]]
    level = cuts.layout["level"][cuts.part] + 1
    level[(cuts.part == 1) & ~np.isin(np.arange(len(level)), pivots)] = 0
    places = -np.asarray(cuts.position)[:, :2]
    for place, each in zip(places, np.minimum(level, len(LEVELS) - 1), strict=True):
        axes.add_patch(plt.Rectangle(place - 0.5, 1, 1, color=LEVELS[each], ec="white", lw=0.4))
    axes.autoscale()
    axes.set_title("(c) a 16×16 cell, cut up for large traps")


def mark(label, marker, colour, size=9, **style):
    style = {"markerfacecolor": colour, "markeredgecolor": colour} | style
    return Line2D([], [], ls="", marker=marker, ms=size, label=label, **style)


if __name__ == "__main__":
    figure, (near, far, cell) = plt.subplots(1, 3, figsize=(11.5, 4.4), layout="constrained")
    (vacancy,), (mover,) = sites_of("v"), sites_of("m")
    draw_side(near, "(a) the trap on one side of a saddle", vacancy, mover)
    draw_side(far, "(b) the trap on its other side", mover, vacancy)
    draw_cuts(cell)
    for axes in (near, far, cell):
        axes.set_aspect("equal", adjustable="datalim")
        axes.set(xticks=[], yticks=[])
        axes.margins(0.05)

    atoms = [
        mark("fast atom", "o", FAST),
        mark("slow atom", "o", SLOW),
        mark("mover", "o", SLOW, markeredgecolor="black"),
        mark("vacancy", "s", "white", markeredgecolor="black"),
        mark("trap", "s", TRAP, 13),
        mark("present saddle", "*", "black", 12),
        mark("other exit", "D", EXIT, 5),
    ]
    names = "seam", "first cut", "second cuts", "pieces to cut further"
    figure.legend(handles=atoms, loc="outside lower left", ncols=4, frameon=False)
    cuts = [mark(name, "s", colour, 7) for name, colour in zip(names, LEVELS, strict=True)]
    figure.legend(handles=cuts, loc="outside lower right", ncols=2, frameon=False)
    figure.savefig(Path(__file__).parent / "images" / "traps.png", dpi=110)
