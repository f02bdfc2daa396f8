"""Numba's cache on disk, keyed on all the source that a kernel is built from.

Numba checks only a kernel's own file, and would keep stale copies of the kernels and constants
that it takes from other files. Widening that check needs private parts of Numba. Where one of them
is missing, nothing is cached: every process compiles again, and none runs stale code.
"""

import contextlib
import functools
import hashlib
import re
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

_IMPORTED_FROM = re.compile(rb"^from ([\w.]+) import", re.MULTILINE)


def enable_cache(dispatcher: Any) -> None:
    """Cache what a Numba dispatcher compiles, if that can be done safely."""
    # With no writable folder Numba raises RuntimeError.
    with contextlib.suppress(ImportError, AttributeError, TypeError, RuntimeError, OSError):
        # The cache is attached last, so that a failure on the way leaves the kernel with none.
        dispatcher._cache = _cache_of(dispatcher.py_func)


def _cache_of(function: Any) -> Any:
    from numba.core.caching import FunctionCache

    cache = FunctionCache(function)
    files = cache._cache_file
    del files._source_stamp  # Fails if Numba has renamed it, where an assignment would not.
    files._source_stamp = source_digest(function.__module__)
    files._load_index = functools.partial(_index_or_empty, files._load_index)
    return cache


def _index_or_empty(load_index: Any) -> Any:
    try:
        return load_index()
    except (ImportError, AttributeError):
        # An index that an older markovgraph left behind may name types that are gone.
        return {}


@functools.cache
def source_digest(module_name: str) -> str:
    """Hash a module's source, with that of every module of its package that it draws on."""
    module = sys.modules[module_name]
    source = Path(str(module.__file__)).read_bytes()
    # The import lines are read because a constant does not know which module it came from.
    imported = {name.decode() for name in _IMPORTED_FROM.findall(source)}
    if not hasattr(module, "__path__"):
        imported |= {item.__name__ for item in vars(module).values() if type(item) is ModuleType}
    package = module_name.partition(".")[0]
    digest = hashlib.sha256(source)
    for name in sorted(imported):
        if name.startswith(f"{package}."):
            digest.update(source_digest(name).encode())
    return digest.hexdigest()
