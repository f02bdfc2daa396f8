"""GML and GEXF, read by NetworkX once they have been checked against the limits."""

import copy
import io
import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import networkx as nx

from markovgraph._parsing.numbers import Notation, is_number
from markovgraph._parsing.text import error_at, read_text
from markovgraph._parsing.xml_text import vet_xml, xml_chunks
from markovgraph._support.types import State
from markovgraph.errors import MarkovGraphError
from markovgraph.io.graphs import assemble, edge_rows
from markovgraph.io.labels import parse_state, parse_vector
from markovgraph.io.options import ReadOptions

_GML_TOKEN = re.compile(
    r'(?P<text>"[^"]*")|(?P<comment>#.*)|(?P<bracket>[\[\]])'
    r"|(?<![\w.])(?P<mantissa>\d+\.?\d*|\.\d+)[eEdD](?P<exponent>[-+]?\d+)"
)
_GEXF = "http://www.gexf.net/1.2draft"
_DAMAGED = (nx.NetworkXError, ValueError, TypeError, LookupError, AttributeError, RuntimeError)


def read_gml(path: Path, options: ReadOptions) -> nx.Graph:
    """Read GML. The states are the nodes' labels, or their ids if those do not tell them apart."""
    text = _vetted_gml(path, options)
    if re.search(r"\bdirected\s+1\b", text) and not re.search(r"\bmultigraph\s+1\b", text):
        # Only NetworkX marks a multigraph, and it refuses the parallel edges of other programs.
        text = re.sub(r'("[^"]*")|\bgraph\s*\[', lambda m: m[1] or f"{m[0]} multigraph 1 ", text)
    try:
        graph = nx.parse_gml(text.split("\n"), label=None)
    except _DAMAGED as error:
        raise _damaged(path, "GML", error) from error
    labels = [data.get("label") for data in graph.nodes.values()]
    if all(isinstance(name, str | int) for name in labels) and len(set(labels)) == len(labels):
        return _tidied(path, graph, [data.pop("label") for data in graph.nodes.values()], options)
    return _tidied(path, graph, list(graph), options)


def _vetted_gml(path: Path, options: ReadOptions) -> str:
    """Check the nesting, and rewrite what NetworkX would misread."""
    text, depth = read_text(path, encoding=options.encoding).replace("\x1a", ""), 0

    def rewrite(token: re.Match[str]) -> str:
        nonlocal depth
        if token["bracket"]:
            depth += 1 if token[0] == "[" else -1
            options.check_depth(path, depth)
            return token[0]
        if token["text"]:
            return token[0].replace("\n", " ") + "\n" * token[0].count("\n")
        if token["comment"]:
            return ""
        # NetworkX takes 1e-5, which has no point, for the integer 1 and an attribute e.
        try:
            return f"{Notation().number(token[0]):.17e}"
        except MarkovGraphError as error:
            raise error_at(path, text.count("\n", 0, token.start()) + 1, str(error)) from None

    return _GML_TOKEN.sub(rewrite, text)


def read_gexf(path: Path, options: ReadOptions) -> nx.Graph:
    """Read GEXF, with its default values. The states are the nodes' ids."""
    text = "".join(xml_chunks(path, options.encoding))
    vet_xml(path, [text], lambda tag, fields, depth: options.check_depth(path, depth))
    root = ElementTree.fromstring(text)
    for element in root.iter():
        # NetworkX knows only some of the namespaces that are in use.
        space, _, tag = element.tag.rpartition("}")
        element.tag = f"{{{_GEXF}{'/viz' if 'viz' in space else ''}}}{tag}"
    _rewrite_numbers(path, root, options)
    for top in root.iterfind("{*}graph"):
        _one_kind_of_edge(top)
    try:
        graph = nx.read_gexf(io.BytesIO(ElementTree.tostring(root)))
    except _DAMAGED as error:
        raise _damaged(path, "GEXF", error) from error
    node_defaults, edge_defaults = (graph.graph.pop(f"{k}_default", {}) for k in ("node", "edge"))
    if options.rate == "weight":
        edge_defaults.setdefault("weight", 1.0)  # The format's default, which Gephi leaves out.
    graph.graph.pop("mode", None)
    for name, data in graph.nodes(data=True):
        if data.get("label") in (None, name):
            data.pop("label", None)
        data.update(node_defaults | data)
    for *_, data in edge_rows(graph):
        data.update(edge_defaults | data)
    return _tidied(path, graph, list(graph), options)


def _rewrite_numbers(path: Path, root: ElementTree.Element, options: ReadOptions) -> None:
    """Read the edges' real numbers as tables do. NetworkX would take 1e-400 for no edge."""
    declared = root.iterfind(".//{*}attributes[@class='edge']/{*}attribute")
    real = {key.get("id") for key in declared if key.get("type") in ("double", "float")}
    fields = [(edge, "weight") for edge in root.iterfind(".//{*}edge[@weight]")]
    values = root.iterfind(".//{*}edge/{*}attvalues/{*}attvalue[@value]")
    fields += [(value, "value") for value in values if value.get("for") in real]
    notation = Notation.of((element.attrib[name] for element, name in fields), " ", options.decimal)
    for element, name in fields:
        if any(map(str.isdigit, text := element.attrib[name])):  # INF and NaN are valid.
            try:
                element.set(name, repr(notation.number(text)))
            except MarkovGraphError as error:
                raise MarkovGraphError(f"{path}, the {name} of an edge: {error}") from None


def _one_kind_of_edge(top: ElementTree.Element) -> None:
    """If any edge is directed, write each of the others as two directed ones."""
    default = top.get("defaultedgetype", "undirected").lower()
    edges = [(group, edge) for group in top.iterfind("{*}edges") for edge in group]
    kinds = [edge.attrib.pop("type", default).lower() for _, edge in edges]
    directed = bool({default, *kinds} - {"undirected"})
    top.set("defaultedgetype", "directed" if directed else "undirected")
    for (group, edge), kind in zip(edges, kinds, strict=True):
        edge.attrib.pop("id", None)  # NetworkX would merge parallel edges that share one.
        if directed and kind != "directed":
            group.append(back := copy.deepcopy(edge))
            back.attrib.update(source=edge.get("target", ""), target=edge.get("source", ""))


def _damaged(path: Path, format: str, error: Exception) -> MarkovGraphError:
    problem = re.sub(r"at \((\d+), \d+\)", r"on line \1", str(error).partition("\n")[0])
    remedy = "Check that the file is whole"
    if "--" in problem and "duplicated" in problem:
        remedy = "Add 'directed 1' to the graph, or 'multigraph 1' for parallel edges"
    return MarkovGraphError(f"{path} cannot be read as {format}: {problem}. {remedy}.")


def _tidied(path: Path, graph: nx.Graph, names: list[Any], options: ReadOptions) -> nx.Graph:
    """Name the states as tables do, and recover the numbers and vectors that were saved as text."""
    options.check_states(path, len(graph))
    parsed: list[State] = [parse_state(name) if isinstance(name, str) else name for name in names]
    state = dict(zip(graph, parsed if len(set(parsed)) == len(names) else names, strict=True))
    nodes = [(state[node], _typed(path, data, options)) for node, data in graph.nodes(data=True)]
    edges = [
        (state[u], state[v], None, _typed(path, d, options)) for u, v, _, d in edge_rows(graph)
    ]
    attributes = _typed(path, graph.graph, options)
    for name in ("A", "B"):
        if isinstance(attributes.get(name), list):
            known = {node for node, _ in nodes}
            attributes[name] = [s if s in known else parse_state(str(s)) for s in attributes[name]]
    return assemble(path, nodes, edges, attributes, directed=graph.is_directed(), multigraph=None)


def _typed(path: Path, data: dict[str, Any], options: ReadOptions) -> dict[str, Any]:
    numeric = {"rate", "holding_time", "displacement", "pos", options.rate, options.observable}
    for name in filter(numeric.__contains__, data):
        if isinstance(text := data[name], str):
            vector = parse_vector(text)
            try:
                value = Notation().number(text) if is_number(text) else text
            except MarkovGraphError as error:
                raise MarkovGraphError(f"{path}, the attribute {name!r}: {error}") from None
            data[name] = value if vector is None else vector
    return data
