"""The side files that list the sets A and B. A faulty one brings a warning, and is left out."""

import os
import re
import warnings
from collections.abc import Callable
from pathlib import Path

import networkx as nx
import numpy as np

from markovgraph._parsing.cells import is_blank
from markovgraph._parsing.numbers import Notation, is_number
from markovgraph._parsing.text import error_at, excerpt, read_lines
from markovgraph.errors import MarkovGraphError, TooLargeError
from markovgraph.io.columns import Columns, without_comments
from markovgraph.io.options import ReadOptions

Words = list[tuple[int, str]]
"""The words of a file, each with its line."""


def add_set(
    graph: nx.Graph,
    name: str,
    path: Path,
    options: ReadOptions,
    members: Callable[[Path, Words], Words] = lambda path, words: words,
) -> None:
    """Read a list of states, numbered from 1, into ``graph.graph[name]``, if the file exists.

    `members` picks the words that name states.
    """
    if not os.path.lexists(path):
        return
    try:
        words = members(path, _words(path, options))
        lines = np.array([line for line, _ in words], np.int64)
        values = Notation().numbers([w for _, w in words], lambda i: f"{path}, line {lines[i]}")
        states = Columns(path, lines, values[:, None]).states(0, len(graph)) + 1
    except TooLargeError:
        raise
    except MarkovGraphError as error:
        warnings.warn(f"{error} The network was read without the set {name}.", stacklevel=4)
        return
    if not len(states):
        warnings.warn(f"{path} lists no states, so the set {name} is empty.", stacklevel=4)
    graph.graph[name] = list(dict.fromkeys(states.tolist()))


def counted_members(path: Path, words: Words) -> Words:
    """Read as PATHSAMPLE's setup.f does: a count, and from the next line on that many minima."""
    if not words:
        return words
    (first, count), rest = words[0], words[1:]
    if not (count.isascii() and count.isdigit() and len(count) < 19):
        problem = f"{excerpt(count)} is not a count. Start the file with the number of its minima."
        raise error_at(path, first, problem)
    # PATHSAMPLE skips the rest of the count's line, so it cannot read a list that starts there.
    below = [word for word in rest if word[0] > first]
    listed = below if len(below) >= int(count) or len(rest) != int(count) else rest
    if len(listed) < int(count):
        problem = f"the count is {count}, but {len(listed):,} minima follow."
        raise error_at(path, first, f"{problem} Start the file with the number that it lists.")
    if surplus := [line for line, word in listed[int(count) :] if is_number(word)]:
        warnings.warn(
            f"{path}, line {surplus[0]}: the count is {count}, so the numbers from here on are "
            "ignored, as PATHSAMPLE ignores them. Raise the count to take them in.",
            stacklevel=5,
        )
    return listed[: int(count)]


def _words(path: Path, options: ReadOptions) -> Words:
    """List the words from the first line that starts with a number."""
    if not path.is_file():
        raise MarkovGraphError(f"{path} is not a file.")
    options.check_size(path, path.stat().st_size)
    found: Words = []
    title = None
    for number, line, _ in read_lines(path, encoding=options.encoding):
        words = [] if is_blank(line) else re.findall(r'[^\s,;"]+', without_comments(line))
        if words and (found or is_number(words[0])):
            found += [(number, word) for word in words]
        elif words:
            title = title or (number, line)
    if title and not found:
        raise error_at(path, title[0], f"{excerpt(title[1])} is not a list of state numbers.")
    return found
