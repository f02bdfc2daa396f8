"""NetworkX's node-link JSON: our lossless, versioned form of it, and the plain one."""

import json
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import networkx as nx

from markovgraph._parsing.numbers import Notation
from markovgraph._parsing.text import error_at, excerpt, read_text
from markovgraph._support.files import replacing
from markovgraph._support.types import State
from markovgraph.errors import MarkovGraphError
from markovgraph.io.graphs import (
    EDGE_PARAMETERS,
    NODE_PARAMETERS,
    EdgeRow,
    assemble,
    check_version,
    edge_rows,
)
from markovgraph.io.options import ReadOptions
from markovgraph.io.values import (
    MALFORMED,
    as_tuples,
    decode,
    encode,
    nesting,
    pack,
    set_aside,
    unpack,
)

VERSION = 1

_STRING = r'("(?:[^"\\\n]|\\.)*+")'
_COMMENT = re.compile(_STRING + r"|(?://|#|```).*|/\*[\s\S]*?(?:\*/|\Z)")
_TRAILING_COMMA = re.compile(_STRING + r"|,(?=\s*+[\]}])")
_HUGE_EXPONENT = re.compile(r"[eE][-+]?0*(?:[3-9]\d\d|[1-9]\d{3})")
_NODE_FIELDS = {"id", *NODE_PARAMETERS}
_EDGE_FIELDS = {"source", "target", "key", *EDGE_PARAMETERS}


def write_json(graph: nx.Graph, path: Path) -> None:
    """Write a graph in full, with one node or edge on each line."""
    ids = _identifiers(graph)
    types = {
        "graph": _usual_kinds([graph.graph]),
        "nodes": _usual_kinds(data for _, data in graph.nodes(data=True)),
        "edges": _usual_kinds(data for *_, data in edge_rows(graph)),
    }

    def node(state: State, data: Mapping[Any, Any]) -> dict[str, Any]:
        return _naming("id", state, ids[state]) | _record(data, _NODE_FIELDS, types["nodes"])

    def edge(source: State, target: State, key: Any, data: Mapping[Any, Any]) -> dict[str, Any]:
        ends = {"source": ids[source], "target": ids[target]}
        if graph.is_multigraph():
            plain = type(key) in (int, str)
            ends |= _naming("key", key, key if plain else _Alias(json.dumps(encode(key))))
        return ends | _record(data, _EDGE_FIELDS, types["edges"])

    head = {
        "format": "markovgraph",
        "version": VERSION,
        "directed": graph.is_directed(),
        "multigraph": graph.is_multigraph(),
        "types": types,
        "graph": _record(graph.graph, (), types["graph"]),
    }
    lists = {
        "nodes": (node(*item) for item in graph.nodes(data=True)),
        "edges": (edge(*row) for row in edge_rows(graph)),
    }
    with replacing(path) as scratch, scratch.open("w", encoding="ascii", newline="\n") as file:
        file.write("{\n" + ",\n".join(f' "{name}": {json.dumps(head[name])}' for name in head))
        for name, records in lists.items():
            file.write(f',\n "{name}": [')
            for index, record in enumerate(records):
                file.write((",\n  " if index else "\n  ") + json.dumps(record))
            file.write("\n ]")
        file.write("\n}\n")


def read_json(path: Path, options: ReadOptions) -> nx.Graph:
    """Read our JSON, or a plain node-link file."""
    document = _parse(path, options)
    if not isinstance(document, dict) or not ("edges" in document or "links" in document):
        raise MarkovGraphError(
            f"{path} is JSON, but not a network: it has no list of 'edges' or 'links'. "
            "Save the graph with markovgraph.write or networkx.node_link_data."
        )
    ours = document.get("format") == "markovgraph"
    if ours:
        check_version(path, document.get("version"), VERSION)
    reader = _Reader(path, document.get("types", {}) if ours else None)
    nodes = reader.each(document, "nodes", reader.node)
    edges = reader.each(document, "edges" if "edges" in document else "links", reader.edge)
    attributes = document.get("graph") or {}
    try:
        attributes = reader.attributes(dict(attributes), "graph")
    except MALFORMED as error:
        raise MarkovGraphError(f"{path}: its 'graph' entry is malformed: {error}.") from error
    flags = {"directed": document.get("directed", True), "multigraph": document.get("multigraph")}
    for name, flag in flags.items():
        if flag not in (True, False, None):
            raise MarkovGraphError(f"{path}: {name!r} is {flag!r}. Write true or false, unquoted.")
    return assemble(path, nodes, edges, attributes, **flags)


class _Reader:
    """Turns the records of one file into nodes and edges. `types` is None for a plain file."""

    def __init__(self, path: Path, types: dict[str, dict[str, str]] | None) -> None:
        self.path, self.types = path, types
        self.states: dict[Any, State] = {}

    def each(self, document: dict[str, Any], name: str, convert: Any) -> list[Any]:
        records = document.get(name, [])
        if not isinstance(records, list):
            raise MarkovGraphError(f"{self.path}: {name!r} must be a list, in square brackets.")
        converted = []
        for number, record in enumerate(records, 1):
            try:
                if not isinstance(record, dict):
                    raise TypeError("it must be an object, in braces")
                converted.append(convert(dict(record)))
            except MALFORMED as error:
                problem = f"it has no {error}" if isinstance(error, KeyError) else error
                raise MarkovGraphError(
                    f"{self.path}: entry {number} of {name!r}, {excerpt(json.dumps(record))}, "
                    f"cannot be read: {problem}. Correct it."
                ) from error
        return converted

    def node(self, record: dict[str, Any]) -> tuple[State, dict[Any, Any]]:
        name = as_tuples(record.pop("id", len(self.states)))
        if name in self.states:
            raise ValueError("an earlier node has the same id")
        state = self.states[name] = self._named(record, "$id", name)
        return state, self.attributes(record, "nodes")

    def edge(self, record: dict[str, Any]) -> EdgeRow:
        source, target = self._state(record.pop("source")), self._state(record.pop("target"))
        key = self._named(record, "$key", as_tuples(record.pop("key", None)))
        return source, target, key, self.attributes(record, "edges")

    def attributes(self, record: dict[Any, Any], domain: str) -> dict[Any, Any]:
        if self.types is None:
            return record
        kinds = self.types.get(domain, {})
        if "$types" in record:
            kinds = kinds | record.pop("$types")
        for name, data in record.items():
            if type(data) is list or type(data) is dict:
                record[name] = unpack(data, kinds.get(name, "value"))
        record.update(record.pop("$attributes", ()))
        return record

    def _named(self, record: dict[str, Any], field: str, name: Any) -> State:
        value = decode(record.pop(field)) if self.types is not None and field in record else name
        hash(value)
        return value

    def _state(self, data: Any) -> State:
        name = as_tuples(data)
        hash(name)
        if self.states and name not in self.states:
            raise ValueError(f"no node has the id {name!r}")
        return self.states.get(name, name)


def _parse(path: Path, options: ReadOptions) -> Any:
    text = read_text(path, encoding=options.encoding)
    # Python would quietly round 1e-400 to zero, which means no edge.
    parse_float = Notation().number if _HUGE_EXPONENT.search(text) else float

    def load(text: str) -> Any:
        options.check_depth(path, nesting(text))
        try:
            return json.loads(text, parse_float=parse_float, strict=False)
        except json.JSONDecodeError:
            raise
        except (ValueError, RecursionError) as error:
            raise MarkovGraphError(f"{path}: {error}") from error

    try:
        return load(text)
    except json.JSONDecodeError:
        # People who type JSON add comments and trailing commas. Line numbers are kept.
        text = _COMMENT.sub(lambda match: match[1] or "\n" * match[0].count("\n"), text)
        text = _TRAILING_COMMA.sub(lambda match: match[1] or "", text)
    try:
        return load(text)
    except json.JSONDecodeError as error:
        rest = text[error.pos :].strip()
        where = f"at {excerpt(rest.splitlines()[0])}. Correct it" if rest else "but the file ends"
        problem = f"this is not valid JSON: {error.msg.removesuffix(' at').lower()}, {where}."
        raise error_at(path, error.lineno, problem) from error


def _identifiers(values: Collection[Any]) -> dict[Any, Any]:
    """Give each state an id that NetworkX can read: itself, a flat list, or unique text."""
    ids = {}
    for value in values:
        data, kind = pack(value)
        nested = kind == "tuple" and any(isinstance(item, list) for item in data)
        if nested or isinstance(data, dict):
            data = _Alias(json.dumps(data))
            while data in values:
                data = _Alias(data + "'")
        ids[value] = data
    return ids


class _Alias(str):
    """Text that stands in for a state or key whose own form NetworkX cannot read."""


def _naming(field: str, value: Any, name: Any) -> dict[str, Any]:
    return {field: name, "$" + field: encode(value)} if type(name) is _Alias else {field: name}


def _usual_kinds(records: Iterable[Mapping[Any, Any]]) -> dict[str, str]:
    """Return the kind that most of each attribute's vectors have."""
    counts = Counter((name, type(value)) for data in records for name, value in data.items())
    kinds = {"ndarray": "array", "tuple": "tuple", "list": "value"}
    usual = {
        name: kinds[kind.__name__]
        for (name, kind), _ in reversed(counts.most_common())
        if kind.__name__ in kinds and type(name) is str
    }
    return {name: kind for name, kind in usual.items() if kind != "value"}


def _record(
    attributes: Mapping[Any, Any], reserved: Collection[str], usual: dict[str, str]
) -> dict[str, Any]:
    """Return attributes as JSON data, with a note of the vectors that are not of the usual kind."""
    record, unusual = {}, {}
    for name, value in set_aside(attributes, reserved).items():
        try:
            record[name], kind = pack(value)
        except MarkovGraphError as error:
            raise MarkovGraphError(f"Cannot write the attribute {name!r}: {error}") from None
        if isinstance(record[name], list | dict) and kind != usual.get(name, "value"):
            unusual[name] = kind
    return record | {"$types": unusual} if unusual else record
