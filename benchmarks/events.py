"""How fast event logs are read, beside a bare pass over the same file, and in how much memory.

Run: python benchmarks/events.py
"""

import csv
import json
import tempfile
import time
from collections import deque
from pathlib import Path

import numpy as np
from timing import peak_memory, print_header, print_row

import markovgraph as mg

MOVES = [[1, 0], [-1, 0], [0, 1], [0, -1]]
ROWS = 1_000_000


def steps(count):
    """Walk on a square lattice with a new rate at each step, in runs of 1,000 steps."""
    rng = np.random.default_rng(1)
    for step in range(count):
        yield step // 1000, step % 1000, [1 + rng.random()] * 4, int(4 * rng.random())


def write_table(path, count):
    with path.open("w") as log:
        log.write("run,step,rate,dx,dy,taken\n")
        for run, step, rates, taken in steps(count):
            for event, (dx, dy) in enumerate(MOVES):
                log.write(f"{run},{step},{rates[event]:.6e},{dx},{dy},{int(event == taken)}\n")


def write_lines(path, count):
    with path.open("w") as log:
        for run, _, rates, taken in steps(count):
            rates = [round(rate, 6) for rate in rates]
            print(
                json.dumps({"run": run, "rates": rates, "displacements": MOVES, "taken": taken}),
                file=log,
            )


def seconds(job, *arguments):
    start = time.perf_counter()
    job(*arguments)
    return time.perf_counter() - start


def record(count):
    recorder, rates, moves = mg.Recorder(), np.ones(4), np.array(MOVES, float)
    for taken in np.random.default_rng(1).integers(4, size=count).tolist():
        recorder.record(rates, moves, taken)
    recorder.estimate()


def main():
    record(10_000)
    print_header("input", "candidate events", "seconds", "bare parser, seconds", "peak GiB")
    formats = [
        ("CSV", write_table, csv.reader),
        ("JSON Lines", write_lines, lambda log: map(json.loads, log)),
    ]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log")
        for name, write, parser in formats:
            for rows in (ROWS // 10, ROWS):
                write(path, rows // 4)
                with path.open() as log:
                    bare = seconds(deque, parser(log), 0)
                print_row(
                    name, f"{rows:,}", seconds(mg.estimate_from_events, path), bare, peak_memory()
                )
    print_row("Recorder", f"{ROWS:,}", seconds(record, ROWS // 4), "", peak_memory())


if __name__ == "__main__":
    main()
