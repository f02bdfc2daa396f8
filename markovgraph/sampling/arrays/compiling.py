"""Compiling a user's function, with the helpers that it calls, as they are at this moment.

Numba freezes the globals that a function reads. In a notebook they change between models, so a
function is copied along with them, and a compiled copy is used again only if all of them agree.
"""

import hashlib
import threading
import types
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import numba
import numpy as np
from numba.core.registry import cpu_target
from numba.extending import is_jitted

_MOST_KEPT = 64
_KEPT_OPTIONS = ("fastmath", "error_model")

_kept: dict[Hashable, Any] = {}
_lock = threading.Lock()


def compiled(function: Any, *, checked: bool) -> Any:
    """Return a Numba dispatcher, which compiles at its first call. `checked` tests each index."""

    def jit(copy: Any, original: Any) -> Any:
        given = getattr(original, "targetoptions", {})
        options: dict[str, Any] = {"error_model": "numpy"}
        options |= {name: given[name] for name in _KEPT_OPTIONS if name in given}
        # These would otherwise be inherited from whichever kernel first calls the function.
        options |= {"_nrt": True, "forceinline": not checked and original is function}
        local_types = getattr(original, "locals", {})
        return numba.njit(boundscheck=checked or None, locals=local_types, **options)(copy)

    with _lock:
        cpu_target.typing_context.refresh()
        key = checked, _fingerprint(function, set(), top=True)
        found = _kept.pop(key, None) or _copied(function, jit, {})
        _kept[key] = found
        if len(_kept) > _MOST_KEPT:
            del _kept[next(iter(_kept))]
    return found


def interpreted(function: Any) -> Any:
    """Return the function and its helpers as plain Python, whose errors know their line."""
    return _copied(function, lambda copy, original: copy, {})


def python_of(function: Any) -> Any:
    """Return the Python function behind one that may be compiled."""
    return function.py_func if is_jitted(function) else function


def source_codes(function: Any) -> list[types.CodeType]:
    """Return the code of the function and of its helpers."""
    copies: dict[int, Any] = {}
    _copied(function, lambda copy, original: copy, copies)
    return [copy.__code__ for copy in copies.values()]


def source_files(function: Any) -> set[str]:
    """Name the files that the function and its helpers are written in."""
    return {code.co_filename for code in source_codes(function)}


def _is_helper(value: Any) -> bool:
    """Whether this is a function that is to be compiled along with its caller."""
    if is_jitted(value):
        # A declared signature on numbers converts them, and has no index to check.
        declared = [] if getattr(value, "_can_compile", True) else value.signatures
        return not declared or any(isinstance(t, numba.types.Array) for t in declared[0])
    if not isinstance(value, types.FunctionType):
        return False
    try:
        cpu_target.typing_context.resolve_value_type(value)
    except ValueError:  # Numba has no version of its own.
        return value.__module__ is None or not value.__module__.startswith(("numpy", "scipy"))
    return False


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _surroundings(function: Any) -> tuple[dict[str, Any], list[Any]]:
    """Return the globals that a function may read, and the contents of its closure."""
    space = function.__globals__
    read = {name: space[name] for name in _names(function.__code__) if name in space}
    return read, [cell.cell_contents for cell in function.__closure__ or ()]


def _copied(original: Any, wrap: Callable[[Any, Any], Any], copies: dict[int, Any]) -> Any:
    """Copy a function with its surroundings, and `wrap` it and each helper that it calls."""
    if id(original) in copies:
        return copies[id(original)]

    def kept(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return value.copy()
        return _copied(value, wrap, copies) if _is_helper(value) else value

    function = python_of(original)
    read, enclosed = _surroundings(function)
    space = {"__builtins__": function.__builtins__, "__name__": function.__module__}
    cells = tuple(types.CellType() for _ in enclosed)
    copy = types.FunctionType(function.__code__, space, None, function.__defaults__, cells)
    # It is noted before its surroundings are filled in, since it may be among them.
    copies[id(original)] = wrapped = wrap(copy, original)
    space.update({name: kept(value) for name, value in read.items()})
    for cell, value in zip(cells, enclosed, strict=True):
        cell.cell_contents = kept(value)
    return wrapped


class _Identity:
    """Compares by identity, and keeps its object alive so that no other takes its address."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and other.value is self.value


def _fingerprint(value: Any, seen: set[int], *, top: bool = False) -> Hashable:
    """Return a key that is equal for values that compile to the same code."""
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).digest()
    if isinstance(value, tuple):
        return type(value), *(_fingerprint(item, seen) for item in value)
    if isinstance(value, int | float | complex | str | np.generic):
        return type(value).__name__, repr(value)
    if id(value) in seen or not (top or _is_helper(value)):
        return _Identity(value)
    function = python_of(value)
    code, (read, enclosed) = function.__code__, _surroundings(function)
    values = [*read.values(), *enclosed, function.__defaults__]
    for module in [item for item in values if isinstance(item, types.ModuleType)]:
        values += [vars(module).get(name) for name in _names(code)]
    options = repr([getattr(value, name, None) for name in ("targetoptions", "locals")])
    return code, code.co_filename, options, _fingerprint(tuple(values), seen | {id(value)})
