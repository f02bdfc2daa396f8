"""The API reference: a page for each public name, from its docstring, grouped by its folder."""

import inspect
import pkgutil
from pathlib import Path

import markovgraph as mg
from markovgraph.sampling import walker

TOPICS = {
    "network": "Networks and the model protocol",
    "exact": "Exact results",
    "reduction": "Saddles and elimination",
    "estimation": "Estimates",
    "sampling": "Paths and compiled models",
    "models": "Gases, alloys and crystals",
    "io": "Files and event logs",
    "plot": "Pictures",
    "errors": "Errors and warnings",
}
WALKER_NAMES = ["Walker", "Paths", "Draws", "Features", "RareStates", "Split"]
INTRODUCTION = """\
API reference
=============

After ``import markovgraph as mg``, each name is ``mg.NAME``, as in ``mg.diffusion`` or
``mg.models.LatticeGas``. ``help(mg.NAME)`` shows the same text.
"""


def write_reference(folder: Path) -> None:
    """Write the index, and the page of each name."""
    topics: dict[str, list[str]] = {title: [] for title in TOPICS.values()}
    for package in (mg, mg.models, mg.plot):
        for name in package.__all__:
            if not inspect.ismodule(thing := getattr(package, name)):
                title = TOPICS[thing.__module__.split(".")[1]]
                topics[title].append(f"{package.__name__}.{name}")
    topics["A walker of your own"] = [f"{walker.__name__}.{name}" for name in WALKER_NAMES]
    folder.mkdir()
    lines = [INTRODUCTION, ".. currentmodule:: markovgraph", ""]
    for title, names in topics.items():
        lines += [title, "-" * len(title), "", ".. autosummary::", "   :toctree:"]
        lines += ["   :nosignatures:", ""]
        lines += [*(f"   {name.removeprefix('markovgraph.')}" for name in names), ""]
        for name in names:
            (folder / f"{name}.rst").write_text(page_of(name), encoding="utf-8")
    (folder / "index.rst").write_text("\n".join(lines), encoding="utf-8")


def page_of(name: str) -> str:
    """Document a function, or a class with its members."""
    title, (module, _, own) = name.removeprefix("markovgraph."), name.rpartition(".")
    lines = [title, "=" * len(title), "", f".. currentmodule:: {module}", ""]
    thing = pkgutil.resolve_name(name)
    if not inspect.isclass(thing):
        lines += [f".. autofunction:: {own}"]
    elif issubclass(thing, Exception):
        lines += [f".. autoexception:: {own}", "   :show-inheritance:"]
    else:
        # A result's constructor is of no use to a reader.
        bare = "()" if hasattr(thing, "_repr_html_") else ""
        lines += [f".. autoclass:: {own}{bare}", "   :members:"]
        lines += ["   :inherited-members: float, tuple"]
    return "\n".join(lines) + "\n"
