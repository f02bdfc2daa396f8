"""GraphML: our lossless form of it, and the plain files of NetworkX and other programs.

GraphML has only scalar attributes. Ours holds the others as JSON text, and lists them in the graph
attribute ``markovgraph``, with the version.
"""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple
from xml.sax.saxutils import escape, quoteattr

import networkx as nx

from markovgraph._parsing.numbers import Notation
from markovgraph._parsing.text import error_at, excerpt
from markovgraph._parsing.xml_text import parse_xml, xml_chunks, xml_parser
from markovgraph._support.files import replacing
from markovgraph._support.types import State
from markovgraph.errors import MarkovGraphError, TooLargeError
from markovgraph.io.graphs import NODE_PARAMETERS, EdgeRow, assemble, check_version, edge_rows
from markovgraph.io.labels import parse_state, parse_vector, state_text
from markovgraph.io.options import ReadOptions
from markovgraph.io.values import MALFORMED, encode, nesting, pack, set_aside, unpack

VERSION = 1

_MARK = "markovgraph"
_RESERVED = {
    "graph": {_MARK, "node_default", "edge_default"},
    "node": NODE_PARAMETERS,
    "edge": {"key"},
}
_SCALAR_TYPES = ("boolean", "long", "double", "string")
_INTEGER = re.compile(r"\s*[-+]?\d+\s*")
_NOT_FINITE = re.compile(r"\s*[-+]?(inf|infinity|nan)\s*", re.IGNORECASE)
_BOOLEANS = {"true": True, "1": True, "false": False, "0": False}


def write_graphml(graph: nx.Graph, path: Path) -> None:
    """Write a graph in full."""
    ids = {state: quoteattr(state_text(state)) for state in graph}
    top = dict(set_aside(graph.graph, _RESERVED["graph"]))
    records: dict[str, list[Mapping[str, Any]]] = {
        "graph": [top],
        "node": [set_aside(data, _RESERVED["node"]) for _, data in graph.nodes(data=True)],
        "edge": list(_edge_records(graph)),
    }
    forms = {domain: _forms(records[domain]) for domain in records}
    as_json = {
        domain: {name: form for name, form in forms[domain].items() if form not in _SCALAR_TYPES}
        for domain in forms
    }
    mark = {"version": VERSION, "multigraph": graph.is_multigraph(), "json": as_json}
    top[_MARK], forms["graph"][_MARK] = json.dumps(mark), "string"
    names = [(domain, name) for domain in forms for name in forms[domain]]
    keys = {name: f"d{index}" for index, name in enumerate(names)}

    def data(domain: str, record: Mapping[str, Any]) -> str:
        return "".join(
            f'<data key="{keys[domain, name]}">{_text(value, forms[domain][name])}</data>'
            for name, value in record.items()
        )

    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="\n") as file:
        file.write('<?xml version="1.0" encoding="UTF-8"?>\n')
        file.write('<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n')
        for (domain, name), key in keys.items():
            form = "string" if name in as_json[domain] else forms[domain][name]
            declared = f'attr.name={quoteattr(name)} attr.type="{form}"'
            file.write(f' <key id="{key}" for="{domain}" {declared}/>\n')
        file.write(
            f' <graph edgedefault="{"directed" if graph.is_directed() else "undirected"}">\n'
        )
        file.write(f"  {data('graph', top)}\n")
        for state, record in zip(graph, records["node"], strict=True):
            file.write(f"  <node id={ids[state]}>{data('node', record)}</node>\n")
        for (source, target), record in zip(graph.edges(), records["edge"], strict=True):
            ends = f"source={ids[source]} target={ids[target]}"
            file.write(f"  <edge {ends}>{data('edge', record)}</edge>\n")
        file.write(" </graph>\n</graphml>\n")


def _edge_records(graph: nx.Graph) -> Iterator[Mapping[str, Any]]:
    """Yield each edge's attributes, with its key unless NetworkX would give it that one anyway."""
    pair, expected = None, 0
    for source, target, key, data in edge_rows(graph):
        expected = expected + 1 if pair == (source, target) else 0
        pair, record = (source, target), set_aside(data, _RESERVED["edge"])
        if key is None or (type(key) is int and key == expected):
            yield record
        else:
            expected = -(2**62)  # Once one key is given, give the rest of the pair's too.
            yield {**record, "$key": key}


def _forms(records: Iterable[Mapping[str, Any]]) -> dict[str, str]:
    """Choose for each attribute a GraphML type, or else the kind of JSON that holds it."""
    found: dict[str, set[str]] = {}
    for record in records:
        for name, value in record.items():
            try:
                data, form = pack(value)
            except MarkovGraphError as error:
                raise MarkovGraphError(f"Cannot write the attribute {name!r}: {error}") from None
            if isinstance(value, float) or type(data) is float:
                form = "double"
            elif type(data) is int:
                form = "long" if abs(data) < 2**63 else "double"
            elif type(data) is bool:
                form = "boolean"
            elif type(data) is str and data.isprintable():
                form = "string"
            found.setdefault(name, set()).add(form)
    return {
        name: "double" if forms == {"long", "double"} else "value" if len(forms) > 1 else min(forms)
        for name, forms in found.items()
    }


def _text(value: Any, form: str) -> str:
    if form == "string":
        return escape(encode(value))
    if form == "double" and isinstance(value, float):
        return json.dumps(float(value))
    return escape(json.dumps(encode(value) if form == "value" else pack(value)[0]))


class _Key(NamedTuple):
    domain: str
    name: str | None
    type: str


class _Element(NamedTuple):
    """A graph, node or edge as it stands in the file."""

    line: int
    fields: dict[str, str]
    data: dict[str, str]


@dataclass
class _Document:
    """Collects the parts of a GraphML file as the XML parser meets them."""

    path: Path
    options: ReadOptions
    parser: Any = None
    keys: dict[str, _Key] = field(default_factory=dict)
    defaults: dict[str, str] = field(default_factory=dict)
    elements: dict[str, list[_Element]] = field(
        default_factory=lambda: {"graph": [], "node": [], "edge": []}
    )
    open: list[tuple[str, _Element]] = field(default_factory=list)
    text: list[str] = field(default_factory=list)

    def parse(self) -> None:
        self.parser = xml_parser(self.path)
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._start, self._end
        self.parser.CharacterDataHandler = self.text.append
        parse_xml(self.path, self.parser, xml_chunks(self.path, self.options.encoding))

    def _error(self, problem: str) -> MarkovGraphError:
        return error_at(self.path, self.parser.CurrentLineNumber, problem)

    def _start(self, tag: str, fields: dict[str, str]) -> None:
        tag = tag.rpartition(" ")[2]
        if not self.open and tag != "graphml":
            raise self._error(f"this XML is not GraphML: it starts with <{tag}>, not <graphml>.")
        if tag == "hyperedge" or (tag == "graph" and self.elements["graph"]):
            raise self._error("hyperedges and further graphs are not read. Save one flat graph.")
        element = _Element(self.parser.CurrentLineNumber, fields, {})
        if tag == "key":
            key = _Key(
                fields.get("for", "all"), fields.get("attr.name"), fields.get("attr.type", "")
            )
            self.keys[fields.get("id", "")] = key
        elif tag in self.elements and self.open[-1][0] in ("graphml", "graph"):
            self.elements[tag].append(element)
        self.open.append((tag, element))
        self.options.check_depth(self.path, len(self.open))
        self.text.clear()

    def _end(self, _: str) -> None:
        tag, element = self.open.pop()
        if tag == "data":
            self.open[-1][1].data[element.fields.get("key", "")] = "".join(self.text)
        elif tag == "default":
            self.defaults[self.open[-1][1].fields.get("id", "")] = "".join(self.text)

    def attributes(
        self, element: _Element, domain: str, forms: dict[str, str] | None
    ) -> dict[Any, Any]:
        """Return an element's attributes. `forms` names those in JSON; it is None if not ours."""
        record: dict[Any, Any] = {}
        # Values come after the defaults, and so replace them even under another key of one name.
        unset = {key: text for key, text in self.defaults.items() if key not in element.data}
        for identifier, text in (unset | element.data).items():
            if identifier not in self.keys:
                raise error_at(
                    self.path, element.line, f"no <key> declares {identifier!r}. Add it."
                )
            key = self.keys[identifier]
            if key.name is None or (identifier in unset and key.domain not in (domain, "all")):
                continue
            try:
                if forms and key.name in forms:
                    self.options.check_depth(self.path, nesting(text) if len(text) > 99 else 0)
                    record[key.name] = unpack(json.loads(text), forms[key.name])
                else:
                    record[key.name] = _scalar(text, key, ours=forms is not None)
                if key.name == "$attributes" and forms:
                    record.update(record.pop(key.name))
            except TooLargeError:
                raise
            except MALFORMED as error:
                problem = f"the {key.name!r} of this {domain}, {excerpt(text)}, cannot be read"
                raise error_at(self.path, element.line, f"{problem}: {error}") from error
        return record


def read_graphml(path: Path, options: ReadOptions) -> nx.Graph:
    """Read our GraphML, or a plain file."""
    document = _Document(path, options)
    document.parse()
    if not document.elements["graph"]:
        raise MarkovGraphError(f"{path} holds no <graph>. Check that it was saved in full.")
    top = document.elements["graph"][0]
    multigraph, forms = _read_mark(path, document.attributes(top, "graph", None).get(_MARK))
    unmarked = {key: text for key, text in top.data.items() if document.keys[key].name != _MARK}
    attributes = document.attributes(top._replace(data=unmarked), "graph", forms["graph"])
    directed = top.fields.get("edgedefault", "directed") == "directed"
    states = _states(document)
    nodes = [
        (states[element.fields["id"]], document.attributes(element, "node", forms["node"]))
        for element in document.elements["node"]
    ]
    edges: list[EdgeRow] = []
    for element in document.elements["edge"]:
        ends = element.fields.get("source", ""), element.fields.get("target", "")
        if unknown := [end for end in ends if end not in states]:
            raise error_at(path, element.line, f"no <node> has the id {unknown[0]!r}. Add it.")
        if _BOOLEANS.get(element.fields.get("directed", ""), directed) != directed:
            raise error_at(path, element.line, "directed and undirected edges mix. Use one kind.")
        data = document.attributes(element, "edge", forms["edge"])
        edges.append((states[ends[0]], states[ends[1]], data.pop("$key", None), data))
    return assemble(path, nodes, edges, attributes, directed=directed, multigraph=multigraph)


def _read_mark(path: Path, text: Any) -> tuple[bool | None, dict[str, Any]]:
    """Return whether the graph is a multigraph, and the attributes in JSON; Nones if not ours."""
    if text is None:
        return None, dict.fromkeys(_RESERVED)
    try:
        mark = json.loads(text)
        check_version(path, mark["version"], VERSION)
        return bool(mark["multigraph"]), {name: dict(mark["json"][name]) for name in _RESERVED}
    except MarkovGraphError:
        raise
    except MALFORMED as error:
        raise MarkovGraphError(f"{path}: its {_MARK!r} attribute is damaged. Remove it.") from error


def _states(document: _Document) -> dict[str, State]:
    """Return the state for each node id."""
    states: dict[str, State] = {}
    for element in document.elements["node"]:
        name = element.fields.get("id")
        if name is None or name in states:
            raise error_at(document.path, element.line, "give each <node> an id of its own.")
        states[name] = parse_state(name)
    # Another program's ids "1" and "1.0" are two states, so they stay text.
    return states if len(set(states.values())) == len(states) else {name: name for name in states}


def _scalar(text: str, key: _Key, *, ours: bool) -> Any:
    if key.type == "boolean":
        if (flag := _BOOLEANS.get(text.strip().lower())) is None:
            raise ValueError("write true or false.")
        return flag
    if key.type in ("int", "integer", "long", "float", "double"):
        if _INTEGER.fullmatch(text) and (ours or key.type not in ("float", "double")):
            return int(text)
        return float(text) if _NOT_FINITE.fullmatch(text) else Notation().number(text)
    # Other programs can save a vector only as text.
    vector = parse_vector(text) if not ours and key.name in ("displacement", "pos") else None
    return text if vector is None else vector
