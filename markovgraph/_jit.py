"""The one way that kernels are compiled: without the GIL, and cached on disk where possible."""

import contextlib
import functools
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba
import numpy as np
from numba import extending
from numba.core import caching, codegen, compiler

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
    # With no writable folder Numba raises RuntimeError: the kernel then compiles in each process.
    with contextlib.suppress(RuntimeError, AttributeError, OSError):
        compiled.enable_caching()
        files = compiled._cache._cache_file
        files.__class__ = _CacheFiles
        # Numba checks only the kernel's own file, and would keep stale copies of its callees.
        files._source_stamp = _source_digest(function.__module__)
    return compiled


class _CacheFiles(caching.IndexDataCacheFile):
    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except (ImportError, AttributeError):
            # An index that an older markovgraph left behind may name types that are gone.
            return {}


class _LinkedOnly(codegen.JITCodeLibrary):
    """Code that is optimised and made into machine code only as part of its callers.

    Numba would otherwise do both for every kernel along with all that it calls, so once more for
    each level of calls. If Numba renames these methods, compiling is merely slower.
    """

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        for function in self._shared_module.functions:
            if not function.is_declaration and function.linkage.name == "external":
                function.linkage = "linkonce_odr"
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"


class _PrivateCompiler(compiler.Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _LinkedOnly(self.state.targetctx.codegen(), "private")
        return super().define_pipelines()


# These kernels have no wrappers for Python, and are cached only within their callers.
_private: Any = functools.partial(
    numba.njit,
    error_model="numpy",
    _nrt=False,
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
    pipeline_class=_PrivateCompiler,
)


def inner(function: Function) -> Function:
    """Compile a kernel that allocates nothing, and that only other kernels call."""
    return cast(Function, _private()(function))


def inlined(function: Function) -> Function:
    """Compile an `inner` kernel into its callers, where a call would cost more than its work."""
    return cast(Function, _private(forceinline=True)(function))


@functools.cache
def _source_digest(module_name: str) -> str:
    """Hash a module's source, with that of each module of ours that it imports names from."""
    module = sys.modules[module_name]
    homes = {str(getattr(value, "__module__", "")) for value in vars(module).values()}
    ours = sorted(home for home in homes if home.startswith("markovgraph."))
    digest = hashlib.sha256(Path(str(module.__file__)).read_bytes())
    for home in ours:
        if home != module_name:
            digest.update(_source_digest(home).encode())
    return digest.hexdigest()
