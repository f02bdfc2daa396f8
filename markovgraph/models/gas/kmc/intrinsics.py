"""Three operations that Numba has no words for."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from markovgraph._compile.decorators import intrinsic
from markovgraph.models.gas.kmc.layout import LANES


@intrinsic
def add_row(_: Any, target: Any, row: Any, source: Any, other: Any, factor: Any) -> Any:
    """Do ``target[row] += factor * source[other]`` at once, for C arrays of `LANES` columns."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(ir.DoubleType(), LANES)

        def address(position: int) -> Any:
            array = context.make_array(signature.args[position])
            data = array(context, builder, arguments[position]).data
            rows = builder.bitcast(data, vector.as_pointer())
            return builder.gep(rows, [arguments[position + 1]], source_etype=vector)

        factors = ir.Constant(vector, ir.Undefined)
        for lane in range(LANES):
            factors = builder.insert_element(factors, arguments[4], ir.IntType(32)(lane))
        place, fused = address(0), ("contract",)
        added = builder.fmul(factors, builder.load(address(2), align=8), flags=fused)
        builder.store(
            builder.fadd(builder.load(place, align=8), added, flags=fused), place, align=8
        )

    return types.void(target, types.int64, source, types.int64, types.float64), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring an item of a C array, by its flat index, into the processor's cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(8).as_pointer())
        whole = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, whole, whole, whole])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, whole(0), whole(3), whole(1)])

    return types.void(array, types.int64), generate


@intrinsic
def call_back(_: Any, address: Any, first: Any, second: Any) -> Any:
    """Call the C function at an address with two integers. One from ctypes takes the GIL itself."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        function = ir.FunctionType(ir.VoidType(), [ir.IntType(64)] * 2)
        builder.call(builder.inttoptr(arguments[0], function.as_pointer()), arguments[1:])

    return types.void(types.int64, types.int64, types.int64), generate
