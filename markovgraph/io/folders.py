"""What PATHSAMPLE and DISCOTRESS folders share: the two sets of states, and writing many files."""

import shutil
import tempfile
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

import networkx as nx

from markovgraph._parsing.cells import quoted
from markovgraph._support.types import Ints
from markovgraph.errors import MarkovGraphError
from markovgraph.io.labels import state_text
from markovgraph.network.network import Network

SETS = ("A", "B")
NAMES_FILE = "state_names.csv"


def numbered_sets(graph: nx.Graph, network: Network, numbers: Ints) -> dict[str, list[int]]:
    """Return the numbers of the states in those of the sets A and B that the graph has."""
    sets = {}
    for name in SETS:
        if name in graph.graph:
            states = graph.graph[name]
            if isinstance(states, str) or not isinstance(states, Iterable):
                raise MarkovGraphError(f"G.graph[{name!r}] is {states!r}. Give a list of states.")
            sets[name] = numbers[network.indices(states)].tolist()
    return sets


def names_file(network: Network, numbers: Ints) -> dict[str, Iterable[str]]:
    """Return the table that tells the user which number each state got, if they were renumbered."""
    pairs = list(zip(numbers.tolist(), network.states, strict=True))
    if all(number == state for number, state in pairs):
        return {}
    return {NAMES_FILE: ["number,state", *(f"{i},{quoted(state_text(s))}" for i, s in pairs)]}


def write_folder(folder: Path, files: Mapping[str, Iterable[str]], own: Collection[str]) -> None:
    """Write the lines of several files, all of them before any takes its place.

    Of an existing folder, the format's `own` files are replaced or removed, and the rest is kept.
    """
    target = folder.resolve()
    if not target.parent.is_dir():
        raise MarkovGraphError(
            f"Cannot write {folder}: its parent does not exist. Create it first."
        )
    if target.exists() and not target.is_dir():
        raise MarkovGraphError(
            f"Cannot write the folder {folder}: it is a file. Give another name."
        )
    scratch = Path(tempfile.mkdtemp(prefix=".", dir=target if target.exists() else target.parent))
    try:
        staged = scratch / "files"
        staged.mkdir()
        for name, lines in files.items():
            with (staged / name).open("w", encoding="utf-8", newline="\n") as file:
                file.writelines(line + "\n" for line in lines)
        if not target.exists():
            staged.rename(target)
            return
        for name in files:
            (staged / name).replace(target / name)
        for name in {*own, NAMES_FILE} - set(files):
            (target / name).unlink(missing_ok=True)
    finally:
        shutil.rmtree(scratch)
