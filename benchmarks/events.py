"""How fast event logs are read, beside a bare pass over the same file, and in how much memory.

The two logs of sums take 320 MB and 1.3 GB in the temporary folder.

Run: python benchmarks/events.py
"""

import csv
import json
import tempfile
import time
import tracemalloc
from collections import deque
from pathlib import Path

import numpy as np
from timing import best_time, peak_memory, print_header, print_row

import markovgraph as mg

MOVES = [[1, 0], [-1, 0], [0, 1], [0, -1]]
ROWS = 1_000_000
SUMMED_STEPS = 10_000_000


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


def write_sums(path, count, dims):
    """Walk on a cubic lattice with a new rate at each step, and save a row of sums a step."""
    rng, block = np.random.default_rng(1), 100_000
    moves = np.vstack([np.eye(dims), -np.eye(dims)])
    sums = np.concatenate([[len(moves)], np.zeros(dims), (moves.T @ moves).ravel()])
    with path.open("wb") as log:
        header = {"descr": "<f8", "fortran_order": False, "shape": (count, (dims + 1) ** 2)}
        np.lib.format.write_array_header_1_0(log, header)
        for _ in range(count // block):
            rows = np.outer(1 + rng.random(block), sums), rng.choice(moves, block)
            log.write(np.hstack(rows).data)


def summed_logs(path):
    print_header("`.npy` of sums", "steps", "seconds", "NumPy, seconds", "ratio", "traced MiB")
    for dims in (1, 3):
        for count in (SUMMED_STEPS // 10, SUMMED_STEPS):
            write_sums(path, count, dims)
            tracemalloc.start()
            mg.estimate_from_events(path)
            held = tracemalloc.get_traced_memory()[1] / 2**20
            tracemalloc.stop()
            ours = seconds(mg.estimate_from_events, path)
            bare = best_time(lambda: np.load(path).sum(), 1)
            print_row(f"{dims} dimensions", f"{count:,}", ours, bare, ours / bare, held)


def many_candidates():
    rates, moves = np.ones(760), np.tile(np.array(MOVES, float), (190, 1))
    sums = rates.sum(), rates @ moves, moves.T @ moves
    taken = np.random.default_rng(1).integers(760, size=5000).tolist()
    lists, summed = mg.Recorder(), mg.Recorder()
    print_header("760 candidates a step", "µs a step")
    for name, job in [
        ("`record`", lambda: [lists.record(rates, moves, event) for event in taken]),
        ("`record_sums`", lambda: [summed.record_sums(*sums, moves[event]) for event in taken]),
    ]:
        print_row(name, 1e6 * best_time(job, 2) / len(taken))


def candidate_logs(path):
    print_header("input", "candidate events", "seconds", "bare parser, seconds", "peak GiB")
    formats = [
        ("CSV", write_table, csv.reader),
        ("JSON Lines", write_lines, lambda log: map(json.loads, log)),
    ]
    for name, write, parser in formats:
        for rows in (ROWS // 10, ROWS):
            write(path, rows // 4)
            with path.open() as log:
                bare = seconds(deque, parser(log), 0)
            ours = seconds(mg.estimate_from_events, path)
            print_row(name, f"{rows:,}", ours, bare, peak_memory())
    print_row("Recorder", f"{ROWS:,}", seconds(record, ROWS // 4), "", peak_memory())


if __name__ == "__main__":
    record(10_000)
    with tempfile.TemporaryDirectory() as folder:
        candidate_logs(Path(folder, "log"))
        many_candidates()
        summed_logs(Path(folder, "sums.npy"))
