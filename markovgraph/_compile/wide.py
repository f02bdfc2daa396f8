"""Sixteen doubles as one value, a *run*, and the bit masks that go with them.

LLVM maps them onto whatever vector instructions the processor has. Arrays of any shape are
addressed as flat, by single numbers, with no bounds checks.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from markovgraph._compile.decorators import intrinsic
from markovgraph._compile.doubles import Doubles, quad_array
from markovgraph._support.types import Floats

RUN = 16
BLOCK = 64
"""The bytes that `unequal` compares."""

_RUN = Doubles(RUN)
_VECTOR = ir.VectorType(ir.DoubleType(), RUN)
_ZEROS = ir.Constant(_VECTOR, None)
_LANES = ir.VectorType(ir.IntType(32), RUN)


def whole_runs(length: Any) -> Any:
    """Round lengths up to a multiple of a run."""
    return length + -length % RUN


def run_array(*shape: int) -> Floats:
    """Allocate zeros whose rows are lengthened to whole runs, and start on cache lines."""
    length = whole_runs(shape[-1])
    return quad_array(*shape[:-1], length // 4).reshape(*shape[:-1], length)


def _pointer(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [index])


def _call(builder: Any, name: str, result: Any, *arguments: Any, **options: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, name)
    return builder.call(function, arguments, **options)


@intrinsic
def zero_run(_: Any) -> Any:
    """Make a run of zeros."""
    return _RUN(), lambda *_: _ZEROS


@intrinsic
def load_run(_: Any, array: Any, index: Any) -> Any:
    """Read the run that starts at `index`."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        start = _pointer(context, builder, array, *arguments)
        return builder.load(builder.bitcast(start, _VECTOR.as_pointer()), align=8)

    return _RUN(array, types.intp), emit


@intrinsic
def store_run(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a run there."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        start = _pointer(context, builder, array, *arguments[:2])
        builder.store(arguments[2], builder.bitcast(start, _VECTOR.as_pointer()), align=8)

    return types.void(array, types.intp, _RUN), emit


@intrinsic
def spread_run(_: Any, array: Any, index: Any, mask: Any) -> Any:
    """Deal the numbers from `index` on to the lanes whose bits are set. The others are zero."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        start = _pointer(context, builder, array, *arguments[:2])
        lanes = builder.bitcast(arguments[2], ir.VectorType(ir.IntType(1), RUN))
        return _call(builder, f"llvm.masked.expandload.v{RUN}f64", _VECTOR, start, lanes, _ZEROS)

    return _RUN(array, types.intp, types.uint16), emit


def _split(builder: Any, count: Any) -> Any:
    """Flag the first `count` lanes."""
    bound = builder.insert_element(ir.Constant(_LANES, None), count, count.type(0))
    bound = builder.shuffle_vector(bound, bound, ir.Constant(_LANES, None))
    return builder.icmp_signed("<", _LANES(list(range(RUN))), bound)


@intrinsic
def before(_: Any, value: Any, count: Any) -> Any:
    """Keep the first `count` lanes, which may be none or all, and clear the others."""

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.select(_split(builder, arguments[1]), arguments[0], _ZEROS)

    return _RUN(_RUN, types.int32), emit


@intrinsic
def after(_: Any, value: Any, count: Any) -> Any:
    """Clear the first `count` lanes."""

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.select(_split(builder, arguments[1]), _ZEROS, arguments[0])

    return _RUN(_RUN, types.int32), emit


@intrinsic
def sum_run(_: Any, value: Any) -> Any:
    """Add up the lanes."""

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        name, zero = f"llvm.vector.reduce.fadd.v{RUN}f64", ir.DoubleType()(-0.0)
        return _call(builder, name, zero.type, zero, arguments[0], fastmath=["reassoc"])

    return types.float64(_RUN), emit


@intrinsic
def unequal(_: Any, first: Any, second: Any, index: Any) -> Any:
    """Set a bit for each byte in which two arrays differ, in the block that starts at `index`."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        block, blocks = ir.VectorType(ir.IntType(8), BLOCK).as_pointer(), []
        for kind, array in zip((first, second), arguments, strict=False):
            start = _pointer(context, builder, kind, array, arguments[2])
            blocks.append(builder.load(builder.bitcast(start, block), align=1))
        return builder.bitcast(builder.icmp_unsigned("!=", *blocks), ir.IntType(BLOCK))

    return types.int64(first, second, types.intp), emit


@intrinsic
def count_bits(_: Any, mask: Any) -> Any:
    """Count the bits that are set."""
    return types.int64(types.int64), lambda _, builder, __, x: builder.ctpop(x[0])
