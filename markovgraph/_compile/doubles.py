"""Four doubles in one SIMD register, which Numba would not use for rows as short as ours.

The trap solver keeps a weight in the last lane, and that weight times a mean displacement in the
first three. Arrays of any shape are addressed as flat runs of quads, with no bounds checks.
"""

import operator
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from markovgraph._compile.decorators import intrinsic
from markovgraph._support.types import Floats

Quad: TypeAlias = Any
WEIGHT = 3
"""The lane of the weight."""

_INDEX = ir.IntType(32)
_CACHE_LINE = 64


def quad_array(*shape: int) -> Floats:
    """Allocate zeros of shape (*shape, 4) that start on a cache line."""
    count = 4 * int(np.prod(shape))
    room = np.zeros(count + _CACHE_LINE // 8)
    skip = -room.ctypes.data % _CACHE_LINE // 8
    return room[skip : skip + count].reshape(*shape, 4)


class Doubles(types.Type):
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(f"doubles{lanes}")


@register_model(Doubles)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Doubles) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.DoubleType(), kind.lanes))


_QUAD, _TWO_QUADS = Doubles(4), Doubles(8)


def _address(context: Any, builder: Any, array_type: Any, arguments: Any, kind: Doubles) -> Any:
    data = context.make_array(array_type)(context, builder, arguments[0]).data
    start = builder.gep(data, [builder.shl(arguments[1], arguments[1].type(2))])
    return builder.bitcast(start, context.get_value_type(kind).as_pointer())


def _shuffled(builder: Any, value: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.VectorType(_INDEX, len(lanes))(lanes))


def _loading(kind: Doubles, array: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, arguments, kind), align=8)

    return kind(array, types.intp), emit


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Read quad number `index`."""
    return _loading(_QUAD, array)


@intrinsic
def load_two(_: Any, array: Any, index: Any) -> Any:
    """Read that quad and the next, as one value."""
    return _loading(_TWO_QUADS, array)


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write one quad or two."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, array, arguments, value), align=8)

    return types.void(array, types.intp, value), emit


@intrinsic
def add_to(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Add to quad number `index`, in place."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        address = _address(context, builder, array, arguments, value)
        total = builder.fadd(builder.load(address, align=8), arguments[2], flags=["contract"])
        builder.store(total, address, align=8)

    return types.void(array, types.intp, value), emit


@intrinsic
def weighing(_: Any, weight: Any) -> Any:
    """Make the quad (0, 0, 0, weight)."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        zeros = context.get_value_type(_QUAD)([0.0] * 4)
        return builder.insert_element(zeros, arguments[0], _INDEX(WEIGHT))

    return _QUAD(types.float64), emit


@intrinsic
def moment(_: Any, value: Any) -> Any:
    """Clear the weight of a quad."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.insert_element(arguments[0], ir.DoubleType()(0), _INDEX(WEIGHT))

    return _QUAD(_QUAD), emit


@intrinsic
def twice(_: Any, value: Any) -> Any:
    """Put two copies of a quad side by side."""
    return _TWO_QUADS(_QUAD), lambda _, builder, __, x: _shuffled(builder, x[0], [0, 1, 2, 3] * 2)


@intrinsic
def weights(_: Any, value: Any) -> Any:
    """Fill each of two quads with its own weight."""
    lanes = [WEIGHT] * 4 + [4 + WEIGHT] * 4
    return value(_TWO_QUADS), lambda _, builder, __, x: _shuffled(builder, x[0], lanes)


@intrinsic
def lane(_: Any, value: Any, index: Any) -> Any:
    """Read one of the doubles."""
    return types.float64(value, types.intp), lambda _, builder, __, x: builder.extract_element(*x)


def _define(function: Any, instruction: str) -> None:
    """Define an operator lane by lane. A float on its right fills every lane."""

    @type_callable(function)
    def _(_: Any) -> Any:
        return lambda left, right: left if isinstance(left, Doubles) else None

    @lower_builtin(function, Doubles, Doubles)
    @lower_builtin(function, Doubles, types.float64)
    def _(_: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = arguments
        if right.type != left.type:
            right = builder.insert_element(left, right, _INDEX(0))
            right = _shuffled(builder, right, [0] * signature.return_type.lanes)
        return getattr(builder, instruction)(left, right, flags=["contract"])


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
