"""The note by which a file of probabilities carries the time step of its chain."""

import re
from collections.abc import Iterable

from markovgraph._parsing.numbers import Notation
from markovgraph._parsing.text import Source
from markovgraph.errors import MarkovGraphError
from markovgraph.io.graphs import check_version

VERSION = 1
_NOTE = re.compile(r"markovgraph probabilities (\d+): time_step = ([^\s\"]+?)[,;]*(?:[\s\"]|$)")


def step_note(time_step: float) -> str:
    """Write the note, which is a comment in text and an array in an .npz file."""
    return f"markovgraph probabilities {VERSION}: time_step = {time_step!r}"


def noted_step(path: Source, lines: Iterable[str]) -> float | None:
    """Return the time step, if one of the lines has the note."""
    for match in filter(None, map(_NOTE.search, lines)):
        check_version(path, int(match[1]), VERSION)
        try:
            return Notation().number(match[2])
        except MarkovGraphError as error:
            raise MarkovGraphError(f"{path}, its time_step: {error}") from None
    return None
