"""Objects that refuse to be changed, because what they have worked out would then be stale."""

import inspect
from collections.abc import Mapping
from typing import Any, NoReturn, TypeVar

from markovgraph.errors import MarkovGraphError

Key = TypeVar("Key")
Value = TypeVar("Value")


def _refuse(owner: str, name: str) -> NoReturn:
    raise MarkovGraphError(
        f"{owner}.{name} cannot be changed, since results would keep its old value. "
        f"Build a new {owner} with the value that you want."
    )


class Frozen:
    """A base class for objects whose arguments and annotated attributes are set only once.

    A dict among them is stored as a read-only copy. Attributes that users add, in a subclass or
    on an instance, work as usual.
    """

    _fixed: frozenset[str] = frozenset()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.__module__.startswith("markovgraph."):
            cls._fixed |= {*inspect.signature(cls).parameters, *inspect.get_annotations(cls)}

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._fixed:
            if name in vars(self) or isinstance(getattr(type(self), name, None), property):
                _refuse(type(self).__name__, name)
            if isinstance(value, dict):
                value = FrozenDict(value, type(self).__name__, name)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        if name in self._fixed:
            _refuse(type(self).__name__, name)
        super().__delattr__(name)


class FrozenDict(dict[Key, Value]):
    """The attribute `name` of a `Frozen` class `owner`. ``copy`` and ``|`` give plain dicts."""

    def __init__(self, items: Mapping[Key, Value], owner: str = "object", name: str = "") -> None:
        super().__init__(items)
        self._attribute = owner, name

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenDict, (dict(self), *self._attribute)

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        _refuse(*self._attribute)

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse
