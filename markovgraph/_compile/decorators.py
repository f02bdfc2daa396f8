"""The one way that kernels are compiled: without the GIL, and cached on disk where possible."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast, overload

import numba
import numpy as np
from numba import extending

from markovgraph._compile.cache import enable_cache
from markovgraph._compile.linking import linked_only

Function = TypeVar("Function", bound=Callable[..., Any])

# Casts for kernels. An unsigned index spares Numba's test for a negative one, but mixed with a
# signed number it gives a float.
signed: Callable[[Any], int] = np.int64  # type: ignore[assignment]
unsigned: Callable[[Any], int] = np.uint64  # type: ignore[assignment]
unsigned32: Callable[[Any], int] = np.uint32  # type: ignore[assignment]
intrinsic: Callable[[Any], Callable[..., Any]] = extending.intrinsic


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(**options: Any) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """Compile a function with Numba. Use it bare, or with options such as ``inline="always"``."""
    if function is None:
        return functools.partial(kernel, **options)
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    enable_cache(compiled)
    return compiled


def inner(function: Function) -> Function:
    """Compile a kernel that allocates nothing, and that only other kernels call.

    It has no wrapper for Python, and is cached only within its callers.
    """
    return _compile_linked(function)


def inlined(function: Function) -> Function:
    """Compile an `inner` kernel into its callers, where a call would cost more than its work."""
    return _compile_linked(function, forceinline=True)


def _compile_linked(function: Function, **options: Any) -> Function:
    compiled = numba.njit(error_model="numpy", **options, **linked_only())(function)
    # Numba would compile it once more for each constant that a caller passes or starts a loop with.
    if typed_call := getattr(compiled, "get_call_template", None):
        compiled.get_call_template = lambda arguments, keywords: typed_call(
            tuple(map(numba.types.unliteral, arguments)), keywords
        )
    return cast(Function, compiled)
