"""Finding models by name. Packages register them in the entry-point group `markovgraph.models`."""

import difflib
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from importlib import metadata
from typing import Any

from markovgraph.errors import MarkovGraphError
from markovgraph.network.model import is_model

GROUP = "markovgraph.models"


@dataclass(frozen=True)
class ModelInfo:
    """A registered model, as `available_models` lists it."""

    name: str
    package: str
    """The installed package that offers it."""
    summary: str
    """The first line of its docstring."""
    parameters: tuple[inspect.Parameter, ...]
    """What `load_model` takes, with the defaults."""
    error: str | None
    """Why it cannot be loaded, or None if it can."""


def available_models() -> list[ModelInfo]:
    """List the installed models by name. One that fails to load is listed with its error.

    Returns
    -------
    list of ModelInfo

    Examples
    --------
    >>> "random-alloy" in [model.name for model in available_models()]
    True
    """
    return [_describe(entry) for entry in _entries()]


def load_model(name: str, /, **parameters: Any) -> Any:
    """Build the installed model called `name`, passing it the `parameters`.

    Parameters
    ----------
    name : str
        Where two packages offer one name, write ``"package:name"``.
    **parameters
        The model's own.

    Returns
    -------
    Model

    Examples
    --------
    >>> load_model("random-alloy", size=3, counts={"B": 2}).state_count
    28
    """
    entry = _find(name)
    try:
        factory = _load(entry)
    except (Exception, SystemExit) as error:
        raise MarkovGraphError(
            f"The model {name!r} cannot be loaded: {_words(error)}. Mend or uninstall the package "
            f"{_package(entry)}."
        ) from error
    _check_parameters(name, factory, parameters)
    model = factory(**parameters)
    if not is_model(model):
        raise MarkovGraphError(
            f"The model {name!r}, from the package {_package(entry)}, gave {type(model).__name__}, "
            "which has no transitions(state) method. Its entry point must name a model's class, or "
            "a function that returns a model."
        )
    return model


def _entries() -> list[metadata.EntryPoint]:
    return sorted(metadata.entry_points(group=GROUP), key=lambda e: (e.name, _package(e)))


def _package(entry: metadata.EntryPoint) -> str:
    return entry.dist.name if entry.dist else "unknown"


def _find(name: str) -> metadata.EntryPoint:
    entries = _entries()
    found = [entry for entry in entries if name in (entry.name, f"{_package(entry)}:{entry.name}")]
    if len(found) > 1:
        full = " or ".join(repr(f"{_package(entry)}:{entry.name}") for entry in found)
        raise MarkovGraphError(f"Several packages offer a model called {name!r}. Give {full}.")
    if not found:
        names = sorted({entry.name for entry in entries})
        close = difflib.get_close_matches(str(name), names, n=1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise MarkovGraphError(
            f"Unknown model {name!r}.{hint} The installed ones are: {', '.join(names) or 'none'}."
        )
    return found[0]


def _load(entry: metadata.EntryPoint) -> Callable[..., Any]:
    factory = entry.load()
    if not callable(factory):
        raise TypeError(f"{entry.value} is neither a class nor a function")
    return factory


def _describe(entry: metadata.EntryPoint) -> ModelInfo:
    try:
        factory = _load(entry)
    except (Exception, SystemExit) as error:
        return ModelInfo(entry.name, _package(entry), "", (), _words(error))
    signature = _signature(factory)
    parameters = tuple(signature.parameters.values()) if signature else ()
    summary = inspect.cleandoc(factory.__doc__ or "").partition("\n")[0]
    return ModelInfo(entry.name, _package(entry), summary, parameters, None)


def _signature(factory: Callable[..., Any]) -> inspect.Signature | None:
    try:
        return inspect.signature(factory)
    except (TypeError, ValueError):  # Compiled classes may have none.
        return None


def _check_parameters(name: str, factory: Callable[..., Any], parameters: dict[str, Any]) -> None:
    """Try the signature first, so that a TypeError from the model's own code stays its own."""
    signature = _signature(factory)
    if signature is None:
        return
    try:
        signature.bind_partial(**parameters)
        signature.bind(**parameters)
    except TypeError as error:
        known = ", ".join(signature.parameters) or "no parameters"
        raise MarkovGraphError(
            f"Cannot build the model {name!r}: {error}. It takes {known}."
        ) from None


def _words(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"
