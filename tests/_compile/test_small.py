"""Small inputs run uncompiled, whatever is cached."""

import os
import subprocess
import sys
from pathlib import Path

from markovgraph._compile.small import SMALL, always_compiled, by_size
from markovgraph.reduction.fronts import sort_by_key

FIRST_RESULT = """
import sys
import markovgraph as mg

graph = mg.read("data/trap_lattice.json")
reduced = mg.eliminate(graph, list(graph)[::2])
assert abs(mg.diffusion(reduced).coefficient() / mg.diffusion(graph).coefficient() - 1) < 1e-12
ours = [module for name, module in sys.modules.items() if name.startswith("markovgraph")]
print([name for m in ours for name, item in vars(m).items() if getattr(item, "signatures", None)])
"""


def test_a_first_result_on_a_small_network_loads_no_kernel():
    plain = {name: value for name, value in os.environ.items() if name != "MARKOVGRAPH_COMPILE"}
    command = [sys.executable, "-c", FIRST_RESULT]
    assert subprocess.check_output(command, cwd=Path(__file__).parents[2], env=plain) == b"[]\n"


def test_only_the_size_chooses():
    assert by_size(sort_by_key, SMALL + 1) is sort_by_key
    with always_compiled():
        assert by_size(sort_by_key, 1) is sort_by_key
    assert by_size(sort_by_key, SMALL) is not sort_by_key
