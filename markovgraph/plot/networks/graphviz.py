"""The calls into the Graphviz that pygraphviz bundles."""

import contextlib
import functools
import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from html import escape
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pygraphviz

from markovgraph._support.types import Floats

# Graphviz keeps global state, and so does the environment.
_LOCK = threading.Lock()
_SYSTEM_FONTS = ["/usr/share/fonts", "/usr/local/share/fonts", "~/.local/share/fonts", "~/.fonts"]


def render(dot: str, file_format: str, dpi: float = 72) -> bytes:
    """Paint DOT text in which every node and edge already has its place."""
    with _opened(dot) as graph:
        if file_format == "png":
            graph.graph_attr["dpi"] = f"{dpi:.2f}"
        graph.has_layout = True
        return graph.draw(format=file_format)


def neato(dot: str, count: int) -> Floats:
    """Lay out DOT text whose nodes are 0 to ``count - 1``. Return their places, in inches."""
    with _opened(dot) as graph:
        graph.layout("neato")
        places = [graph.get_node(node).attr["pos"].split(",") for node in range(count)]
    return np.array(places, dtype=float) / 72


@contextlib.contextmanager
def _opened(dot: str) -> Iterator[Any]:
    with _LOCK:
        _load_fonts()
        graph = pygraphviz.AGraph(string=dot)
        try:
            yield graph
        finally:
            graph.close()


@functools.cache
def _load_fonts() -> None:
    """Show Graphviz's font library the DejaVu Sans that matplotlib ships, and the system's fonts.

    Left alone, it paints empty boxes on a machine with no fonts. It reads its settings once, when
    it first paints, and then complains of every system file that is newer than itself.
    """
    if sys.platform != "linux" or "FONTCONFIG_FILE" in os.environ:
        return
    folders = [str(Path(matplotlib.get_data_path(), "fonts", "ttf")), *_SYSTEM_FONTS]
    listing = "".join(f"<dir>{escape(folder)}</dir>" for folder in folders)
    cache = f"<cachedir>{escape(matplotlib.get_cachedir())}/fontconfig</cachedir>"
    with tempfile.NamedTemporaryFile() as settings, _muted():
        Path(settings.name).write_text(f"<fontconfig>{listing}{cache}</fontconfig>", "utf-8")
        os.environ["FONTCONFIG_FILE"] = settings.name
        try:
            pygraphviz.AGraph(string="graph { a }").draw(format="png", prog="dot")
        finally:
            del os.environ["FONTCONFIG_FILE"]


@contextlib.contextmanager
def _muted() -> Iterator[None]:
    """Discard what C libraries write to the standard error stream."""
    with open(os.devnull, "wb") as nowhere:
        stream = os.dup(2)
        os.dup2(nowhere.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(stream, 2)
            os.close(stream)
