"""Sixteen single-precision numbers held as one value, so that kernels can sum rows in registers.

LLVM maps the value onto whatever vector instructions the processor has. Its own vectoriser cannot
do this for short rows whose length is not known when compiling.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from markovgraph._compile.decorators import intrinsic
from markovgraph._support.types import Floats

LANES = 16
_BYTES = 4 * LANES
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: _LanesType) -> None:
        super().__init__(manager, lanes_type, _VECTOR)


_LANES = _LanesType()


def aligned(values: Floats) -> Floats:
    """Copy to a flat single-precision array in which no group of lanes straddles a cache line."""
    room = np.empty(values.size + LANES, np.float32)
    copy = room[-room.ctypes.data % _BYTES // 4 :][: values.size]
    copy[:] = values.ravel()
    return copy


def _pointer(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


@intrinsic
def zero_lanes(typing: Any) -> Any:
    """``zero_lanes()``: sixteen zeros."""
    return _LANES(), lambda *_: ir.Constant(_VECTOR, None)


@intrinsic
def add_lanes(typing: Any, total: Any, array: Any, index: Any) -> Any:
    """``add_lanes(total, array, index)``: `total` plus ``array[index : index + LANES]``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _pointer(context, builder, array, *arguments[1:])
        return builder.fadd(arguments[0], builder.load(pointer, align=4))

    return (_LANES(_LANES, array, types.uint64), emit) if array.dtype == types.float32 else None


@intrinsic
def store_lanes(typing: Any, value: Any, array: Any, index: Any) -> Any:
    """``store_lanes(value, array, index)``: set ``array[index : index + LANES]``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[0], _pointer(context, builder, array, *arguments[1:]), align=4)
        return context.get_dummy_value()

    return (types.none(_LANES, array, types.uint64), emit) if array.dtype == types.float32 else None
