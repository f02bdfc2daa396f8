"""Named tuples and dataclasses of arrays, handed to kernels as one pointer, as C structs are.

Numba passes a tuple of a hundred arrays as some eight hundred separate numbers, at every call, and
compiling those calls takes most of its time. `Reference` lays the tuple out in memory once.

In a kernel the fields are read by name, as in Python, with these differences:

- The numbers of a dataclass can be assigned. They change in the `Reference`, not in the dataclass.
- An array is a *view*: it has a `len`, a `shape` and whole-number indices, and nothing else.
  An index is neither checked nor counted from the end. Narrow integers are read as 64-bit ones.
- An entry of a structured array, or of a plain tuple of structs, is a struct.
- Arrays of different types must not share memory, and the compiler is told so.
"""

import dataclasses
import functools
import hashlib
import operator
import struct
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import templates
from numba.extending import (
    NativeValue,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    type_callable,
    unbox,
)

from markovgraph._compile.decorators import intrinsic

_ANY_STRUCT: Any = object
_NUMBERS = int, float, np.generic
_POINTER, _WORD = ir.IntType(8).as_pointer(), ir.IntType(64)


class Constant(int):
    """A field that is compiled in, so that loops over it unroll. Each value compiles anew."""


class Reference(_ANY_STRUCT):  # type: ignore[misc]
    """A struct as kernels take it. It keeps its arrays alive, and shares their memory.

    To a type checker it passes for whichever struct a kernel's signature names.
    """

    def __init__(self, value: Any) -> None:
        words: list[int] = []
        self.value, self._numba_type_ = value, _struct_type(_lay_out(value, words))
        self._memory = np.array(words, np.int64)
        self.address = self._memory.ctypes.data

    def __reduce__(self) -> tuple[Any, ...]:
        return Reference, (self.value,)


class _Field(NamedTuple):
    type: Any
    offset: int
    assignable: bool = False
    constant: int | None = None
    """The value of a `Constant`, or the length of a tuple of structs."""


class StructType(types.Type):
    """The type of a pointer to a struct."""

    def __init__(self, label: str, fields: dict[str, _Field], bitwidth: int) -> None:
        self.label, self.fields, self.bitwidth = label, fields, bitwidth
        digest = hashlib.sha256(repr((fields, bitwidth)).encode()).hexdigest()
        super().__init__(f"{label}_{digest[:12]}")


class ViewType(types.Type):
    """The type of a contiguous array in a struct. Its value is a pointer, and then the shape."""

    def __init__(self, item: Any, ndim: int) -> None:
        self.item, self.ndim = item, ndim
        super().__init__(f"view{ndim}_{item}")


def _lay_out(value: Any, words: list[int]) -> tuple[Any, ...]:
    """Append the fields of a struct to `words`, and return a key that settles its type."""
    start, fields, mutable = len(words), [], dataclasses.is_dataclass(value)
    for name, entry in (vars(value) if mutable else value._asdict()).items():
        offset = 8 * (len(words) - start)
        if isinstance(entry, np.ndarray):
            if not entry.flags.c_contiguous:
                raise TypeError("The arrays of a struct must be contiguous.")
            vector = getattr(entry, "vector_type", None)
            form: tuple[Any, ...] = "array", entry.dtype, entry.ndim, vector
            words += entry.ctypes.data, *entry.shape
        elif isinstance(entry, Constant):
            form = "constant", int(entry)
        elif isinstance(entry, _NUMBERS):
            number = np.array(entry)
            form = "number", number.dtype, mutable
            words += struct.unpack("q", number.tobytes().ljust(8, b"\0"))
        elif type(entry) is tuple:
            (item,) = {_lay_out(each, words) for each in entry}
            form = "tuple", item, len(entry)
        else:
            form = "struct", _lay_out(entry, words)
        fields.append((name, offset, form))
    return type(value).__name__, tuple(fields), 64 * (len(words) - start)


@functools.cache
def _struct_type(key: tuple[Any, ...]) -> StructType:
    label, fields, bitwidth = key
    return StructType(label, {name: _field(at, form) for name, at, form in fields}, bitwidth)


def _field(offset: int, form: tuple[Any, ...]) -> _Field:
    match form:
        case "array", dtype, ndim, None:
            return _Field(ViewType(_item_type(dtype), ndim), offset)
        case "array", _, ndim, vector:
            return _Field(ViewType(vector, ndim - 1), offset)
        case "constant", value:
            return _Field(types.int64, offset, constant=value)
        case "number", dtype, assignable:
            return _Field(numba.from_dtype(dtype), offset, assignable)
        case "tuple", item, length:
            return _Field(ViewType(_struct_type(item), 1), offset, constant=length)
    return _Field(_struct_type(form[1]), offset)


def _item_type(dtype: Any) -> Any:
    if not dtype.fields:
        return numba.from_dtype(dtype)
    fields = {
        name: _Field(numba.from_dtype(kind), offset, assignable=True)
        for name, (kind, offset) in dtype.fields.items()
    }
    return StructType("Entry", fields, 8 * dtype.itemsize)


@register_model(StructType)
class _StructModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: StructType) -> None:
        super().__init__(manager, kind, _POINTER)


@register_model(ViewType)
class _ViewModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: ViewType) -> None:
        super().__init__(manager, kind, ir.LiteralStructType([_POINTER] + [_WORD] * kind.ndim))


@unbox(StructType)
def _unbox(_: Any, reference: Any, call: Any) -> Any:
    address = call.pyapi.object_getattr_string(reference, "address")
    pointer = call.pyapi.long_as_voidptr(address)
    call.pyapi.decref(address)
    return NativeValue(pointer)


# Reading and writing memory.


def _as_read(kind: Any) -> Any:
    is_narrow = getattr(kind, "bitwidth", 64) < 64 and isinstance(kind, types.Integer)
    return types.int64 if is_narrow else kind


def _tag(builder: Any, access: Any, group: Any) -> Any:
    """Tell LLVM that an access can meet only those of the same `group`. None is never written."""
    node = builder.module.add_metadata
    if group is None:
        access.set_metadata("invariant.load", node([]))
    else:
        kind = node([str(getattr(group, "element", group)), node(["markovgraph"]), _WORD(0)])
        access.set_metadata("tbaa", node([kind, kind, _WORD(0)]))
    return access


def read(context: Any, builder: Any, kind: Any, pointer: Any, group: Any) -> Any:
    """Emit the load of a value. A struct is its own pointer."""
    if isinstance(kind, StructType):
        return pointer
    model = context.data_model_manager[kind]
    pointer = builder.bitcast(pointer, model.get_data_type().as_pointer())
    data = _tag(builder, builder.load(pointer, align=1), group)
    return context.cast(builder, model.from_data(builder, data), kind, _as_read(kind))


def write(context: Any, builder: Any, kind: Any, pointer: Any, value: Any, group: Any) -> None:
    """Emit the store of a value."""
    data = context.data_model_manager[kind].as_data(builder, value)
    _tag(builder, builder.store(data, builder.bitcast(pointer, data.type.as_pointer()), 1), group)


def locate(builder: Any, kind: ViewType, view: Any, indices: list[Any]) -> Any:
    """Emit the address of an entry of a view, given its first few indices."""
    place = indices[0]
    for axis in range(1, kind.ndim):
        place = builder.mul(place, builder.extract_value(view, axis + 1), flags=["nsw"])
        if axis < len(indices):
            place = builder.add(place, indices[axis], flags=["nsw"])
    place = builder.mul(place, _WORD(getattr(kind.item, "bitwidth", 8) // 8), flags=["nsw"])
    return builder.gep(builder.extract_value(view, 0), [place], inbounds=True)


# The fields of a struct.


@templates.infer_getattr
class _StructFields(templates.AttributeTemplate):
    key = StructType

    def generic_resolve(self, kind: StructType, name: str) -> Any:  # type: ignore[override]
        return _as_read(kind.fields[name].type) if name in kind.fields else None


@lower_getattr_generic(StructType)
def _get_field(context: Any, builder: Any, kind: StructType, base: Any, name: str) -> Any:
    field = kind.fields[name]
    pointer = builder.gep(base, [_WORD(field.offset)], inbounds=True)
    if field.constant is not None:
        number = _WORD(field.constant)
        is_tuple = isinstance(field.type, ViewType)
        return cgutils.pack_struct(builder, [pointer, number]) if is_tuple else number
    if isinstance(field.type, ViewType):
        words = [builder.bitcast(pointer, _POINTER.as_pointer())]
        shape = builder.bitcast(pointer, _WORD.as_pointer())
        words += [builder.gep(shape, [_WORD(axis + 1)]) for axis in range(field.type.ndim)]
        return cgutils.pack_struct(builder, [_tag(builder, builder.load(w), None) for w in words])
    group = f"{kind.label}.{name}" if field.assignable else None
    return read(context, builder, field.type, pointer, group)


@lower_setattr_generic(StructType)
def _set_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    (kind, given), (base, value) = signature.args, arguments
    field = kind.fields[name]
    if not field.assignable:
        raise TypeError(f"{kind.label}.{name} cannot be assigned: only a dataclass's numbers can.")
    pointer = builder.gep(base, [_WORD(field.offset)], inbounds=True)
    value = context.cast(builder, value, given, field.type)
    write(context, builder, field.type, pointer, value, f"{kind.label}.{name}")


# The entries of a view.


def _index_type(index: Any) -> Any:
    return (
        types.UniTuple(types.intp, len(index)) if isinstance(index, types.BaseTuple) else types.intp
    )


def _indices(builder: Any, index: Any) -> list[Any]:
    return [index] if index.type == _WORD else cgutils.unpack_tuple(builder, index)


@templates.infer_global(operator.getitem)
class _GetEntry(templates.AbstractTemplate):
    def generic(self, arguments: Any, _: Any) -> Any:
        view, index = arguments
        if not isinstance(view, ViewType) or not isinstance(index, types.Integer | types.BaseTuple):
            return None
        left = view.ndim - getattr(index, "count", 1)
        entry = ViewType(view.item, left) if left else _as_read(view.item)
        return templates.signature(entry, view, _index_type(index))


@templates.infer_global(operator.setitem)
class _SetEntry(templates.AbstractTemplate):
    def generic(self, arguments: Any, _: Any) -> Any:
        view, index, _ = arguments
        if not isinstance(view, ViewType) or getattr(index, "count", 1) != view.ndim:
            return None
        return templates.signature(types.none, view, _index_type(index), view.item)


@lower_builtin(operator.getitem, ViewType, types.Any)
def _get_entry(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, view, indices = signature.args[0], arguments[0], _indices(builder, arguments[1])
    pointer = locate(builder, kind, view, indices)
    if len(indices) == kind.ndim:
        return read(context, builder, kind.item, pointer, kind.item)
    shape = [builder.extract_value(view, axis + 1) for axis in range(len(indices), kind.ndim)]
    return cgutils.pack_struct(builder, [pointer, *shape])


@lower_builtin(operator.setitem, ViewType, types.Any, types.Any)
def _set_entry(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    kind, (view, index, value) = signature.args[0], arguments
    pointer = locate(builder, kind, view, _indices(builder, index))
    write(context, builder, kind.item, pointer, value, kind.item)


@type_callable(len)
def _type_length(_: Any) -> Any:
    return lambda view: types.intp if isinstance(view, ViewType) else None


@lower_builtin(len, ViewType)
def _length(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
    return builder.extract_value(arguments[0], 1)


@templates.infer_getattr
class _ViewShape(templates.AttributeTemplate):
    key = ViewType

    def resolve_shape(self, kind: ViewType) -> Any:
        return types.UniTuple(types.intp, kind.ndim)


@lower_getattr_generic(ViewType)
def _shape(_: Any, builder: Any, kind: ViewType, view: Any, __: str) -> Any:
    return cgutils.pack_array(
        builder, [builder.extract_value(view, n + 1) for n in range(kind.ndim)]
    )


@intrinsic
def window(_: Any, view: Any, start: Any, shape: Any) -> Any:
    """``window(view, start, shape)``: a flat view from `start` on, in another shape."""

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        pointer = locate(builder, view, arguments[0], [arguments[1]])
        return cgutils.pack_struct(builder, [pointer, *_indices(builder, arguments[2])])

    result = ViewType(view.item, getattr(shape, "count", 1))
    return result(view, types.intp, _index_type(shape)), emit
