"""States and vectors as single pieces of text, for table cells and GraphML."""

import contextlib
import json
import re

import numpy as np

from markovgraph._parsing.cells import cell_text, guarded
from markovgraph._parsing.numbers import Notation
from markovgraph._support.types import Floats, State
from markovgraph.io.values import MALFORMED, as_tuples, decode, encode

_INTEGER = re.compile(r"(0|-?[1-9][0-9]{0,999})(?:\.0+)?")
# numpy.savetxt writes state 12 as 1.200000000000000000e+01.
_SAVED_INTEGER = re.compile(r"[0-9]\.[0-9]+[eE]\+(0[0-9]|1[0-4])")
_INTEGER_TUPLE = re.compile(r"\([-0-9(), ]*\)")


def state_text(state: State) -> str:
    """Return the text from which `parse_state` recovers a state and its type.

    >>> [state_text(state) for state in (1, "1", (0, (1, 2)), "Fe", b"a")]
    ['1', "'1", '(0, (1, 2))', 'Fe', '{"$bytes": "61"}']
    """
    data = encode(state)
    if type(data) is int:
        return str(data)
    if type(data) is str:
        if data and data.isprintable():
            return guarded(data)
    elif isinstance(state, tuple) and _INTEGER_TUPLE.fullmatch(text := repr(decode(data))):
        return text
    return json.dumps(data if type(data) is dict else {"$value": data})


def parse_state(cell: str) -> State:
    """Return the state that a piece of text names: a whole number, a tuple of them, or text.

    >>> [parse_state(cell) for cell in (" 12", "007", "(0, 1)", "'12")]
    [12, '007', (0, 1), '12']
    """
    if cell.isascii() and cell.isdigit() and cell[0] != "0" and len(cell) < 20:
        return int(cell)  # The commonest case, and large tables have millions.
    text = cell.strip()
    with contextlib.suppress(*MALFORMED):
        if match := _INTEGER.fullmatch(text):
            return int(match[1])
        if _SAVED_INTEGER.fullmatch(text) and float(text).is_integer():
            return int(float(text))
        if _INTEGER_TUPLE.fullmatch(text):
            lists = text.replace(",)", ")").replace("(", "[").replace(")", "]")
            return as_tuples(json.loads(lists))
        if text.startswith('{"$'):
            data = json.loads(text)
            state = decode(data.get("$value", data))
            hash(state)
            return state
    return cell_text(cell)


def parse_vector(text: str) -> Floats | None:
    """Return the vector in text such as "(1, 0)" or "[1. 0.]", or None if it holds none."""
    if not re.fullmatch(r"\s*[(\[].*[)\]]\s*", text):
        return None
    try:
        words = re.findall(r"[^\s,;]+", text.strip()[1:-1])
        return np.array([Notation().number(word) for word in words]) if words else None
    except ValueError:
        return None
