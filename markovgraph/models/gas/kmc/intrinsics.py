"""Two operations that Numba has no words for."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from markovgraph._compile.decorators import intrinsic
from markovgraph._compile.structs import locate


@intrinsic
def prefetch(_: Any, view: Any, index: Any) -> Any:
    """Start to bring an entry of a struct's array into the processor's cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address, whole = locate(builder, view, arguments[0], [arguments[1]]), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, whole, whole, whole])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, whole(0), whole(3), whole(1)])

    return types.void(view, types.int64), generate


@intrinsic
def call_back(_: Any, address: Any, first: Any, second: Any) -> Any:
    """Call the C function at an address with two integers. One from ctypes takes the GIL itself."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        function = ir.FunctionType(ir.VoidType(), [ir.IntType(64)] * 2)
        builder.call(builder.inttoptr(arguments[0], function.as_pointer()), arguments[1:])

    return types.void(types.int64, types.int64, types.int64), generate
