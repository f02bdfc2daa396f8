"""After `markovgraph compile`, no ordinary job needs any other compiled code."""

import subprocess
import sys

import pytest

from tests.cli.commands import DATA

# A kernel's signatures are those that this process has compiled or has loaded from the cache.
SCRIPT = """
import contextlib, gc, io, shlex, sys
from markovgraph._compile.small import always_compiled
from markovgraph.cli import main

def run(line):
    with always_compiled(), contextlib.redirect_stdout(io.StringIO()):
        assert main(shlex.split(line)) == 0, line
    kernels = [x for x in gc.get_objects() if type(x).__name__.endswith("Dispatcher")]
    return {(k.py_func.__name__, s) for k in kernels for s in getattr(k, "signatures", ())}

ready = run(sys.argv[1])
assert ready
for line in sys.argv[2:]:
    for name, signature in run(line) - ready:
        print(line, "needs", name, signature)
"""
NETWORKS = [
    "diffusion trap_lattice.json",
    "diffusion two_ways.csv --method iterative",
    "diffusion --model random-alloy size=3 counts.B=2",
    "passage landscape.json --variance --flux --relaxation 2 --json",
]
SAMPLED = [
    "estimate trap_lattice.json --seed 1",
    "estimate enzyme.json --seed 1",
    "gas --size 4 --seed 1",
    "alloy --seed 1 --precision 3%",
    "alloy --size 6 --rates 1 4 --seed 1",
    "alloy --size 4 --rates 1 4 --energies B-vacancy=-0.5 --seed 1 --precision 5%",
]


@pytest.mark.parametrize(
    "lines",
    [
        ["compile networks", *NETWORKS],
        pytest.param(["compile --lattices square --species 2", *SAMPLED], marks=pytest.mark.slow),
    ],
    ids=["networks", "everything"],
)
def test_nothing_is_left_to_compile(lines):
    missing = subprocess.check_output([sys.executable, "-c", SCRIPT, *lines], cwd=DATA, text=True)
    assert missing == ""


def test_an_unknown_part(command):
    assert "networks, sampling, gas, alloy" in command.refusal("compile", "alloys")
