"""The one SIMD type: a few numbers that kernels hold and add up as one value, a *vector*.

LLVM maps a vector onto whatever instructions the processor has. Its own vectoriser cannot do that
for rows as short as ours, whose lengths are not known when compiling. Vectors add, subtract and
multiply lane by lane, a number on the right fills every lane, and ``vector[i]`` reads one lane.

A *quad* is a vector of four doubles. The solvers of traps keep a weight in its last lane, and that
weight times a mean displacement in the first three. Arrays are the views of `structs`.
"""

import math
import operator
from typing import Any, TypeAlias

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.typing import templates
from numba.extending import intrinsic as _intrinsic
from numba.extending import lower_builtin, models, register_model, type_callable

from markovgraph._compile.structs import ViewType, locate, read, write

Vector: TypeAlias = Any
WEIGHT = 3
"""The lane of a quad's weight."""
WIDE = 16
"""Rows of tables are padded to this many lanes, and a short row is one such vector."""
SWEEP = 16 if binding.get_host_cpu_features().get("avx512f") else 8
"""The lanes of the vectors that sweep along longer rows: two registers, so that several fit."""

_LANE = ir.IntType(32)
_CACHE_LINE = 64
intrinsic: Any = _intrinsic(prefer_literal=True)


class VectorType(types.Type):
    """The type of `lanes` numbers of one `element` type."""

    def __init__(self, element: Any, lanes: int) -> None:
        self.element, self.lanes, self.bitwidth = element, lanes, lanes * element.bitwidth
        super().__init__(f"{element}x{lanes}")


@register_model(VectorType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        element = manager[kind.element].get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.lanes))


_QUAD = VectorType(types.float64, 4)


class Quads(np.ndarray):  # type: ignore[type-arg]
    """An array of shape (..., 4), which kernels index as an array of quads."""

    vector_type = _QUAD


def aligned_zeros(shape: tuple[int, ...], dtype: Any = np.float64) -> Any:
    """Allocate zeros that start on a cache line, so that few vectors straddle two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.zeros(size + _CACHE_LINE, np.uint8)
    skip = -room.ctypes.data % _CACHE_LINE
    return room[skip : skip + size].view(dtype).reshape(shape)


def quad_array(*shape: int) -> Any:
    """Allocate zero quads."""
    return aligned_zeros((*shape, 4)).view(Quads)


def as_quads(vectors: Any) -> Any:
    """Copy an array (..., k) into quads (..., blocks), with zeros to fill the last block."""
    *shape, width = vectors.shape
    quads = quad_array(*shape, -(-width // 4))
    quads.reshape(*shape, 4 * quads.shape[-2])[..., :width] = vectors
    return quads


def padded(length: Any) -> Any:
    """Round lengths up to whole wide vectors."""
    return length + -length % WIDE


def wide_array(*shape: int, dtype: Any = np.float64) -> Any:
    """Allocate zeros whose rows are lengthened to whole wide vectors."""
    return aligned_zeros((*shape[:-1], padded(shape[-1])), dtype)


def _shuffled(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_LANE, len(lanes))(lanes))


def _broadcast(builder: Any, number: Any, lanes: int) -> Any:
    vector = builder.insert_element(ir.VectorType(number.type, lanes)(None), number, _LANE(0))
    return _shuffled(builder, vector, [0] * lanes)


@intrinsic
def load(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """``load(array, index, lanes)``: read the vector that starts there. `lanes` is a constant."""
    kind = VectorType(getattr(array.item, "element", array.item), lanes.literal_value)

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return read(
            context, builder, kind, locate(builder, array, arguments[0], [arguments[1]]), kind
        )

    return kind(array, types.intp, lanes), emit


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """``store(array, index, vector)``: write a vector that starts there."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        pointer = locate(builder, array, arguments[0], [arguments[1]])
        write(context, builder, vector, pointer, arguments[2], vector)

    return types.void(array, types.intp, vector), emit


@intrinsic
def flat(_: Any, quads: Any) -> Any:
    """``flat(quads)``: a row of quads as a row of four times as many numbers."""

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        length = builder.extract_value(arguments[0], 1)
        return builder.insert_value(arguments[0], builder.mul(length, length.type(4)), 1)

    return ViewType(types.float64, 1)(ViewType(_QUAD, 1)), emit


@intrinsic
def filled(_: Any, number: Any, lanes: Any) -> Any:
    """``filled(number, lanes)``: a vector with the same number in every lane."""
    kind = VectorType(number, lanes.literal_value)
    return kind(number, lanes), lambda _, builder, __, x: _broadcast(builder, x[0], kind.lanes)


@intrinsic
def keep_lanes(_: Any, vector: Any, start: Any, stop: Any) -> Any:
    """``keep_lanes(vector, start, stop)``: clear the lanes outside ``range(start, stop)``."""

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        lanes = ir.VectorType(_LANE, vector.lanes)(list(range(vector.lanes)))
        low, high = (_broadcast(builder, bound, vector.lanes) for bound in arguments[1:])
        kept = builder.and_(
            builder.icmp_signed(">=", lanes, low), builder.icmp_signed("<", lanes, high)
        )
        return builder.select(kept, arguments[0], arguments[0].type(None))

    return vector(vector, types.int32, types.int32), emit


@intrinsic
def sum_lanes(_: Any, vector: Any) -> Any:
    """``sum_lanes(vector)``: add up a vector of doubles, in any order."""

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        zero, name = ir.DoubleType()(-0.0), f"llvm.vector.reduce.fadd.v{vector.lanes}f64"
        kind = ir.FunctionType(zero.type, [zero.type, arguments[0].type])
        reduce = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.call(reduce, [zero, arguments[0]], fastmath=["reassoc"])

    return types.float64(vector), emit


@intrinsic
def only_weight(_: Any, weight: Any) -> Any:
    """``only_weight(weight)``: the quad (0, 0, 0, weight)."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        zeros = context.get_value_type(_QUAD)(None)
        return builder.insert_element(zeros, arguments[0], _LANE(WEIGHT))

    return _QUAD(types.float64), emit


@intrinsic
def without_weight(_: Any, quad: Any) -> Any:
    """``without_weight(quad)``: the quad with its weight cleared."""

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.insert_element(arguments[0], ir.DoubleType()(0), _LANE(WEIGHT))

    return _QUAD(_QUAD), emit


@intrinsic
def shuffled(_: Any, vector: Any, lanes: Any) -> Any:
    """``shuffled(vector, lanes)``: the vector of the lanes that a constant tuple lists."""
    order = [lane.literal_value for lane in lanes]
    kind = VectorType(vector.element, len(order))
    return kind(vector, lanes), lambda _, builder, __, x: _shuffled(builder, x[0], order)


@templates.infer_global(operator.getitem)
class _GetLane(templates.AbstractTemplate):
    def generic(self, arguments: Any, _: Any) -> Any:
        vector = arguments[0]
        return vector.element(vector, types.intp) if isinstance(vector, VectorType) else None


@lower_builtin(operator.getitem, VectorType, types.intp)
def _get_lane(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
    return builder.extract_element(*arguments)


def _define(function: Any, instruction: str) -> None:
    @type_callable(function)
    def _(_: Any) -> Any:
        return lambda left, right: left if isinstance(left, VectorType) else None

    @lower_builtin(function, VectorType, VectorType)
    @lower_builtin(function, VectorType, types.float64)
    def _(_: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = arguments
        if right.type != left.type:
            right = _broadcast(builder, right, signature.return_type.lanes)
        return getattr(builder, instruction)(left, right, flags=["contract"])


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
