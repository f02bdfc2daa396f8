"""Compiled kernels are cached, and a cache left by another version is never trusted."""

import subprocess
import sys

import pytest

KERNEL = """
from markovgraph._compile.decorators import kernel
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


CALLEE = """
from markovgraph._compile.decorators import inner
from sums.constants import OFFSET

@inner
def scaled(x):
    return {factor} * x + OFFSET
"""
CALLER = """
from markovgraph._compile.decorators import kernel
from sums.callee import scaled

@kernel
def total(x):
    return scaled(x)

print(total(1), total.stats.cache_hits.total())
"""
# Loads Numba with one of its private names changed throughout, as a new release might.
RENAMING = """
import importlib.machinery
load = importlib.machinery.SourceFileLoader.get_code
def get_code(self, module):
    if module.startswith("numba.") and {name!r} in (source := self.get_source(module)):
        return compile(source.replace({name!r}, {name!r} + "_renamed"), self.path, "exec")
    return load(self, module)
importlib.machinery.SourceFileLoader.get_code = get_code
"""


def value_and_hits(folder, factor, offset, renamed=None):
    package = folder / "sums"
    package.mkdir(exist_ok=True)
    (package / "constants.py").write_text(f"OFFSET = {offset}\n")
    (package / "callee.py").write_text(CALLEE.format(factor=factor))
    if not (package / "caller.py").exists():
        (package / "caller.py").write_text(CALLER)
    program = (RENAMING.format(name=renamed) if renamed else "") + "import sums.caller"
    output = subprocess.check_output([sys.executable, "-B", "-c", program], cwd=folder)
    return tuple(map(int, output.split()))


def test_editing_a_callee_or_a_constant_recompiles_the_caller(tmp_path):
    edits = [(2, 0), (2, 0), (3, 0), (3, 10)]
    assert [value_and_hits(tmp_path, *edit) for edit in edits] == [(2, 0), (2, 1), (3, 0), (13, 0)]


@pytest.mark.parametrize("name", ["_cache_file", "_source_stamp", "_shared_module"])
def test_without_a_private_hook_kernels_are_still_right(tmp_path, name):
    assert [value_and_hits(tmp_path, factor, 0, name) for factor in (2, 3)] == [(2, 0), (3, 0)]
