"""The API reference: a page for each public name, from its docstring, grouped by its folder."""

import inspect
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
    """Write the index. Sphinx makes the page of each name that it lists."""
    topics: dict[str, list[str]] = {title: [] for title in TOPICS.values()}
    for package in (mg, mg.models, mg.plot):
        for name in package.__all__:
            if not inspect.ismodule(thing := getattr(package, name)):
                title = TOPICS[thing.__module__.split(".")[1]]
                topics[title].append(f"{package.__name__}.{name}")
    topics["A walker of your own"] = [f"{walker.__name__}.{name}" for name in WALKER_NAMES]
    lines = [INTRODUCTION, ".. currentmodule:: markovgraph", ""]
    for title, names in topics.items():
        lines += [title, "-" * len(title), "", ".. autosummary::", "   :toctree:"]
        lines += ["   :nosignatures:", "   :template: name.rst", ""]
        lines += [*(f"   {name.removeprefix('markovgraph.')}" for name in names), ""]
    folder.mkdir()
    (folder / "index.rst").write_text("\n".join(lines), encoding="utf-8")
