"""States and attribute values as JSON, with their types kept and nothing evaluated.

A value that JSON lacks is an object with one key, its tag: ``{"$bytes": "00ff"}``.
"""

import json
import math
import re
from collections.abc import Callable, Collection, Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from markovgraph._parsing.text import excerpt
from markovgraph.errors import MarkovGraphError

MALFORMED = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError)
"""What decoding raises when a file is not as it should be."""

_NATIVE = {str, int, bool, type(None)}
_ARRAY_TYPE = re.compile(r"bool|u?int\d+|float(16|32|64)|complex(64|128)|str")
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))


def encode(value: Any) -> Any:
    """Return a value as JSON data that describes itself. NumPy scalars become Python's own."""
    if type(value) in _NATIVE:
        return value
    match value:
        case float():
            return float(value) if math.isfinite(value) else {"$float": repr(float(value))}
        case np.generic() if not isinstance(value.item(), np.generic):
            return encode(value.item())
        case int() | str():
            return json.loads(json.dumps(value))  # The plain value of an enumeration.
        case list():
            return [encode(item) for item in value]
        case tuple():
            return {"$tuple": [encode(item) for item in value]}
        case set() | frozenset():
            tag = "$set" if isinstance(value, set) else "$frozenset"
            return {tag: sorted((encode(item) for item in value), key=json.dumps)}
        case Mapping() if all(type(key) is str and not key.startswith("$") for key in value):
            return {key: encode(item) for key, item in value.items()}
        case Mapping():
            return {"$dict": [[encode(key), encode(item)] for key, item in value.items()]}
        case bytes():
            return {"$bytes": value.hex()}
        case complex():
            return {"$complex": encode([value.real, value.imag])}
        case Fraction():
            return {"$fraction": [int(value.numerator), int(value.denominator)]}
        case np.ndarray() if _ARRAY_TYPE.fullmatch(dtype := _array_type(value)):
            return {"$array": [dtype, list(value.shape), encode(value.ravel().tolist())]}
        case _ if isinstance(value, _saddle_type()):
            return {"$saddle": encode([value.first, value.second, value.index])}
    raise MarkovGraphError(
        f"{excerpt(repr(value))} is a {type(value).__name__}, which a file cannot hold. Replace it "
        "with numbers, text, tuples or arrays; networkx.relabel_nodes renames states."
    )


def decode(data: Any) -> Any:
    """Return the value that `encode` stands for."""
    if type(data) is list:
        return [decode(item) for item in data]
    if type(data) is not dict:
        return data
    if len(data) == 1 and (tag := next(iter(data))).startswith("$"):
        if tag not in _DECODERS:
            raise ValueError(f"the tag {excerpt(tag)} is unknown")
        return _DECODERS[tag](decode(data[tag]))
    return {key: decode(item) for key, item in data.items()}


def pack(value: Any) -> tuple[Any, str]:
    """Return JSON data and its kind, with vectors as the bare lists that other programs expect.

    The kind is "array" for an array of doubles, "tuple" for nested tuples, or else "value".
    """
    if type(value) is np.ndarray and value.dtype == float and value.ndim and value.size:
        # A sum is finite only if every term is, and is the quickest test of a short vector.
        if math.isfinite(sum(value.ravel().tolist())):
            return value.tolist(), "array"
    elif isinstance(value, tuple) and (nested := _as_lists(value)) is not None:
        return nested, "tuple"
    return encode(value), "value"


def unpack(data: Any, kind: str) -> Any:
    """Return the value that `pack` stands for."""
    if kind == "array" and type(data) is list:
        return np.array(data, dtype=float)
    return as_tuples(data) if kind == "tuple" else decode(data)


def as_tuples(data: Any) -> Any:
    """Turn nested lists into nested tuples."""
    return tuple(map(as_tuples, data)) if type(data) is list else data


def set_aside(attributes: Mapping[Any, Any], reserved: Collection[str]) -> Mapping[str, Any]:
    """Move the attributes whose names a format cannot use into one named ``$attributes``."""
    awkward = {
        name: value
        for name, value in attributes.items()
        if type(name) is not str or name in reserved or name[:1] in "$" or not name.isprintable()
    }
    if not awkward:
        return attributes
    usable = {name: value for name, value in attributes.items() if name not in awkward}
    return {**usable, "$attributes": awkward}


def nesting(text: str) -> int:
    """Return how deeply JSON text nests, without parsing it."""
    if "\\" in text:
        text = re.sub(r"\\.", "", text)
    marks = np.frombuffer(text.encode("ascii", "ignore").translate(None, _NOT_STRUCTURE), np.uint8)
    marks = marks[~np.logical_xor.accumulate(marks == ord('"'))]
    steps = np.zeros(256, np.int8)
    steps[list(b"[{")], steps[list(b"]}")] = 1, -1
    return int(np.cumsum(steps[marks], dtype=np.int32).max(initial=0))


def _as_lists(value: tuple[Any, ...]) -> list[Any] | None:
    """Return nested tuples of plain values as lists, or None if they hold anything else."""
    items = []
    for item in value:
        if isinstance(item, tuple):
            if (item := _as_lists(item)) is None:
                return None
        elif isinstance(item := encode(item), list | dict):
            return None
        items.append(item)
    return items


def _saddle_type() -> Any:
    """Import `Saddle` late: its module loads Numba, which most files do not need."""
    from markovgraph.reduction.saddles import Saddle

    return Saddle


def _array_type(array: np.ndarray) -> str:
    return "str" if array.dtype.kind == "U" else array.dtype.name


def _array(parts: list[Any]) -> np.ndarray:
    dtype, shape, items = parts
    if not _ARRAY_TYPE.fullmatch(dtype):
        raise ValueError(f"an array cannot be of type {excerpt(dtype)}")
    return np.array(items, dtype=dtype).reshape(shape)


_DECODERS: dict[str, Callable[[Any], Any]] = {
    "$float": float,
    "$tuple": tuple,
    "$set": set,
    "$frozenset": frozenset,
    "$dict": dict,
    "$bytes": bytes.fromhex,
    "$complex": lambda parts: complex(parts[0], parts[1]),
    "$fraction": lambda parts: Fraction(parts[0], parts[1]),
    "$saddle": lambda parts: _saddle_type()(*parts),
    "$array": _array,
}
