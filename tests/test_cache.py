"""Compiled kernels are cached, and a cache left by another version is never trusted."""

import subprocess
import sys

KERNEL = """
from markovgraph._jit import kernel
from {home} import Pair

@kernel
def total(pair):
    return pair.first + {factor} * pair.second

print(total(Pair(1, 2)), total.stats.cache_hits.total())
"""
PAIR = "from collections import namedtuple\nPair = namedtuple('Pair', 'first second')\n"


def test_a_cache_that_names_a_removed_module_is_rebuilt(tmp_path):
    def run():
        return subprocess.check_output([sys.executable, "-B", "-c", "import sums"], cwd=tmp_path)

    (tmp_path / "old.py").write_text(PAIR)
    (tmp_path / "sums.py").write_text(KERNEL.format(home="old", factor=1))
    assert [run().split() for _ in range(2)] == [[b"3", b"0"], [b"3", b"1"]]
    (tmp_path / "old.py").rename(tmp_path / "new.py")
    (tmp_path / "sums.py").write_text(KERNEL.format(home="new", factor=10))
    assert run().split() == [b"21", b"0"]
