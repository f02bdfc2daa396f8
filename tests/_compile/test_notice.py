"""A wait for the compiler is explained once, and nothing else is."""

import sys
import time
from types import SimpleNamespace

import numba
import pytest
from numba.core import event

from markovgraph._compile.notice import CompileNotice


def from_the_library(function):
    eval("function()", {"__name__": "markovgraph.somewhere", "function": function})


@pytest.fixture
def wait(caplog):
    """Pretend to compile, in a kernel and its callee. Return how many notices there have been."""
    notice = CompileNotice(patience=0.25, pause=600)

    def compile_for(seconds, caller=from_the_library):
        def compiling():
            outer, inner = SimpleNamespace(data={}), SimpleNamespace(data={})
            notice.on_start(outer)
            notice.on_start(inner)
            notice.on_end(inner)
            time.sleep(seconds)
            notice.on_end(outer)

        caller(compiling)
        return caplog.text.count("compiling")

    return compile_for


def test_short_compilations_add_up_to_one_notice(wait):
    assert wait(0) == 0
    assert [wait(0.1) for _ in range(8)][-1] == 1


def test_each_cell_of_a_notebook_is_told(wait, monkeypatch):
    shell = SimpleNamespace(execution_count=1)
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    assert wait(0.6) == 1
    shell.execution_count += 1
    assert wait(0.6) == 2


def test_the_users_own_compiling_is_left_alone(wait):
    assert wait(0.4, caller=lambda function: function()) == 0


def test_numba_sets_it_off(caplog):
    assert any(isinstance(x, CompileNotice) for x in event._registered["numba:compile"])
    with event.install_listener("numba:compile", CompileNotice(patience=0)):
        from_the_library(numba.njit(lambda: 1))
    assert "compiling" in caplog.text
