"""The time and memory that reading a network takes, and how they grow with its size.

python benchmarks/files.py            edge tables of 1e5 and 1e6 edges
python benchmarks/files.py --all      the other formats too, at 1e5 edges
"""

import multiprocessing
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from timing import peak_memory, print_header, print_row

import markovgraph as mg


def save_lattice(path, edges):
    """Save a periodic square lattice with random rates, and return its number of edges."""
    side = round((edges / 4) ** 0.5)
    x, y = np.divmod(np.arange(side**2).repeat(4), side)
    dx, dy = np.tile([[1, -1, 0, 0], [0, 0, 1, -1]], side**2)
    rate = 10 ** np.random.default_rng(1).uniform(-10, 0, side**2).repeat(4)
    source, target = x * side + y, (x + dx) % side * side + (y + dy) % side
    if path.suffix == ".csv":
        columns = (column.tolist() for column in (source, target, rate, dx, dy))
        with path.open("w") as file:
            file.write("source,target,rate,dx,dy\n")
            file.writelines(map("{},{},{},{},{}\n".format, *columns))
    else:
        network = mg.Network.from_edges(source, target, rate, np.stack([dx, dy], axis=1))
        with warnings.catch_warnings(action="ignore"):
            mg.write(network, path)
    return len(rate)


def measure(path):
    """Return the seconds and the MiB that one reading takes, imports apart."""
    read = mg.read
    before, start = peak_memory(), time.perf_counter()
    graph = read(path)
    return time.perf_counter() - start, (peak_memory() - before) * 1024, graph.size()


def in_new_process(function, *arguments):
    """Run a function where no earlier work has raised the peak memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main():
    cases = [("lattice.csv", 10**5), ("lattice.csv", 10**6)]
    if "--all" in sys.argv:
        names = ["lattice.json", "lattice.graphml", "lattice.npz", "lattice.mtx", "discotress"]
        cases += [(name, 10**5) for name in names]
    print_header("file", "edges", "seconds", "MiB", "µs an edge", "bytes an edge")
    with tempfile.TemporaryDirectory() as folder:
        for name, size in cases:
            edges = in_new_process(save_lattice, Path(folder, name), size)
            seconds, memory, found = in_new_process(measure, Path(folder, name))
            assert found == edges
            each = seconds / edges * 1e6, round(memory * 2**20 / edges)
            print_row(name, f"{edges:,}", seconds, round(memory), *each)


if __name__ == "__main__":
    main()
