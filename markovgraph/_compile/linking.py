"""Kernels that are optimised and made into machine code only as part of their callers.

Numba would otherwise do both for every kernel along with all that it calls, so once more for each
level of calls. Sparing that halves the time to compile, and needs private parts of Numba. Where one
of them is missing, these kernels are compiled in the ordinary way.
"""

import functools
from typing import Any


@functools.cache
def linked_only() -> dict[str, Any]:
    """Return the options of `numba.njit` for a kernel that only other kernels call."""
    try:
        pipeline = _pipeline()
    except (ImportError, AttributeError, TypeError):
        return {}
    wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return {"pipeline_class": pipeline, "_nrt": False, **wrappers}


def _pipeline() -> type:
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler
    from numba.core.cpu import CPUTargetOptions

    for option in ("_nrt", "no_cpython_wrapper", "no_cfunc_wrapper"):
        getattr(CPUTargetOptions, option)

    class LinkedOnly(JITCodeLibrary):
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

    class PrivateCompiler(Compiler):
        def define_pipelines(self) -> Any:
            try:
                library = LinkedOnly(self.state.targetctx.codegen(), "private")
                _require_hooks(library)
                self.state.library = library
            except (AttributeError, TypeError):
                pass  # Numba then makes a library of its own.
            return super().define_pipelines()

    def _require_hooks(library: Any) -> None:
        for method in ("_optimize_functions", "_optimize_final_module"):
            getattr(JITCodeLibrary, method)
        _ = library._shared_module, library._final_module, library._codegen._data_layout

    return PrivateCompiler
