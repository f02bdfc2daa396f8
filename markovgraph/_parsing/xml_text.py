"""XML, parsed with no entities and in any common encoding."""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any
from xml.parsers import expat

from markovgraph._parsing.text import FilePath, error_at, open_bytes, read_chunks

_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding=["'](?!utf)([-\w]+)""", re.IGNORECASE)


def xml_chunks(path: FilePath, encoding: str | None) -> Iterator[str]:
    """Yield the decoded text of an XML file, less its declaration."""
    with open_bytes(path) as file:
        declared = _DECLARED_ENCODING.match(file.read(400))
    encoding = encoding or (declared[1].decode() if declared else None)
    for index, chunk in enumerate(read_chunks(path, encoding=encoding)):
        # The text is decoded already, and a declaration after an empty line is an error.
        yield chunk if index else re.sub(r"<\?xml\s.*?\?>", "", chunk, count=1)


def xml_parser(path: FilePath) -> Any:
    """Return an expat parser that refuses a DOCTYPE. It puts a space after a tag's namespace."""
    parser = expat.ParserCreate(namespace_separator=" ")

    def refuse(*declaration: object) -> None:
        problem = "a DOCTYPE can define XML entities, which are never expanded. Remove it."
        raise error_at(path, parser.CurrentLineNumber, problem)

    parser.buffer_text, parser.StartDoctypeDeclHandler = True, refuse
    return parser


def parse_xml(path: FilePath, parser: Any, chunks: Iterable[str | bytes]) -> None:
    """Feed a parser, and name the line of a fault."""
    try:
        for chunk in chunks:
            parser.Parse(chunk)
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        problem = f"this is not valid XML: {expat.ErrorString(error.code)}."
        raise error_at(path, error.lineno, f"{problem} Is the file whole?") from error


def vet_xml(
    path: FilePath, chunks: Iterable[str | bytes], visit: Callable[[str, dict[str, str], int], None]
) -> None:
    """Check XML before another library reads it. `visit` gets each tag, its fields and depth."""
    parser, depth = xml_parser(path), 0

    def start(tag: str, fields: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        visit(tag.rpartition(" ")[2], fields, depth)

    def end(_: str) -> None:
        nonlocal depth
        depth -= 1

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parse_xml(path, parser, chunks)
