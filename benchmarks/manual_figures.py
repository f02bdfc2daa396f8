"""Make the pictures of docs/transport.md and docs/landscapes.md."""

from pathlib import Path

from matplotlib.figure import Figure

import markovgraph as mg

ROOT = Path(__file__).parents[1]

if __name__ == "__main__":
    lattice = mg.read(ROOT / "data" / "trap_lattice.json")
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    mg.plot.mean_square_displacement(lattice, ax=left)
    mg.plot.diffusion_spectrum(lattice, ax=right)
    figure.savefig(ROOT / "docs" / "images" / "kinetics.png", dpi=110)

    wells = mg.read(ROOT / "data" / "landscape.json")
    paths = mg.pathways(wells, wells.graph["B"], wells.graph["A"])
    target = ROOT / "docs" / "images" / "pathways.png"
    mg.draw(wells, target, sets=mg.metastable_sets(wells), paths=paths, dpi=130)
