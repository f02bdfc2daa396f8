"""Running kernels as plain Python on small inputs, where compiling would take far longer.

The choice depends on the input's size and never on what is cached, so a result repeats to the
last digit. The two ways run the same source, and differ only by round-off.
"""

import contextlib
import functools
import os
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from types import FunctionType
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

SMALL = 500
"""The most edges, or entries of a factor, that are worked through uncompiled."""

_always = ContextVar("always", default=os.environ.get("MARKOVGRAPH_COMPILE") == "always")


def by_size(kernel: Function, size: float) -> Function:
    """Return the kernel or, if `size` is at most `SMALL`, the same function uncompiled."""
    return kernel if size > SMALL or _always.get() else cast(Function, _uncompiled(kernel))


@contextlib.contextmanager
def always_compiled() -> Iterator[None]:
    """Compile whatever the size, for a caller that solves small networks by the thousand."""
    token = _always.set(True)
    try:
        yield
    finally:
        _always.reset(token)


def compiled_if_repeated(size: float, repeats: int) -> contextlib.AbstractContextManager[None]:
    """Compile for a job that solves a small network so often that the wait pays."""
    return always_compiled() if size * repeats > 20 * SMALL else contextlib.nullcontext()


@functools.cache
def _uncompiled(kernel: Any) -> Any:
    # Compiled arithmetic overflows in silence, and the callers check the results.
    return np.errstate(all="ignore")(_python_function(kernel))


@functools.cache
def _python_function(kernel: Any) -> Any:
    """Copy a kernel's function, with each kernel that it calls replaced likewise."""
    function = getattr(kernel, "py_func", None)
    if function is None:  # NUMBA_DISABLE_JIT is set.
        return kernel
    names = dict(function.__globals__)
    for name in function.__code__.co_names:
        if hasattr(names.get(name), "py_func"):
            names[name] = _python_function(names[name])
    return FunctionType(function.__code__, names, function.__name__, function.__defaults__)
