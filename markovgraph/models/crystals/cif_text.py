"""The tags and values of a CIF file, parsed by gemmi."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Any

from markovgraph._parsing.numbers import Notation
from markovgraph._parsing.text import FilePath, read_text
from markovgraph.errors import MarkovGraphError

_TYPOGRAPHY = str.maketrans("−–‘’′“”", "--'''\"\"", "\0\x1a")
_BLOCK = re.compile(r"^[ \t]*data_", re.IGNORECASE | re.MULTILINE)
_TEXT_FIELD = re.compile(r"(^;.*?^;)", re.DOTALL | re.MULTILINE)
# Two slips that the format forbids, but that people type and other readers accept.
_UNQUOTED_WORDS = re.compile(
    r"^([ \t]*_\S+[ \t]+)([^\s'\"_#]\S*(?:[ \t]+[^\s_#]\S*)+)", re.MULTILINE
)
_TERM = r"[-+xyz\d/.]+"
_UNQUOTED_OPERATION = re.compile(
    rf"^([ \t]*(?:\d+[ \t]+)?{_TERM}), *({_TERM}), *({_TERM})[ \t]*$", re.IGNORECASE | re.MULTILINE
)
_STRUCTURE = re.compile(
    r"_(cell|symmetry|space_group|atom_site(?![._]aniso)|chemical_formula[._]sum)", re.IGNORECASE
)
_UNCERTAINTY = re.compile(r"\(\d*\)?$")


@dataclass(frozen=True)
class Block:
    """One data block. Tags are in lower case, with ``_`` for the ``.`` of newer dictionaries."""

    path: FilePath
    values: dict[str, list[str]]
    """Unquoted. An unknown value, ``?`` or ``.``, is empty."""

    def column(self, *tags: str) -> list[str]:
        """Return the values of the first of the `tags` that has any."""
        return next((self.values[tag] for tag in tags if any(self.values.get(tag, ()))), [])

    def text(self, *tags: str) -> str:
        """Return the value of the first of the `tags` that has one, or ""."""
        return next(iter(self.column(*tags)), "")

    def number(self, text: str, what: str) -> float:
        """Return a value such as 0.2512(3), without its standard uncertainty."""
        try:
            if not text:
                raise MarkovGraphError("it is missing. Add it to the file.")
            return Notation().number(_UNCERTAINTY.sub("", text))
        except MarkovGraphError as error:
            raise MarkovGraphError(f"{self.path}, {what}: {error}") from None


def import_gemmi() -> Any:
    """Import gemmi, or say how to get it."""
    try:
        import gemmi
    except ImportError:
        raise MarkovGraphError(
            "Reading a CIF file needs gemmi, which is installed with markovgraph but is missing "
            "here. Install it with: pip install gemmi"
        ) from None
    return gemmi


def read_blocks(path: FilePath) -> list[Block]:
    """Parse a file in any common encoding."""
    cif = import_gemmi().cif
    text = _repaired(_plain_text(path))
    try:
        document = _parsed(cif, text)
    except (ValueError, RuntimeError) as error:
        place = re.match(r"\w+:(\d+)\S* *(?:in \S+ )?(.*)", str(error), re.DOTALL)
        where, problem = (f", line {place[1]}", place[2]) if place else ("", error)
        raise MarkovGraphError(
            f"{path}{where}: this is not valid CIF ({problem}). Mend the file, or export it again."
        ) from None
    blocks = []
    for block in document:
        values: dict[str, list[str]] = {}
        for item in block:
            if item.pair is not None:
                columns = [(item.pair[0], [item.pair[1]])]
            elif item.loop is not None:
                tags, cells = item.loop.tags, item.loop.values
                columns = [(tag, cells[i :: len(tags)]) for i, tag in enumerate(tags)]
            else:
                continue
            for tag, column in columns:
                plain = [cif.as_string(cell).strip() for cell in column]
                values[tag.lower().replace(".", "_")] = ["" if v == "?" else v for v in plain]
        blocks.append(Block(path, values))
    return blocks


def _parsed(cif: Any, text: str) -> Any:
    """Parse the text. A slip in the authors or the bond angles must not cost the structure."""
    # The checks that are left out refuse repeated tags and empty values anywhere in the file.
    try:
        return cif.read_string(text, check_level=0)
    except (ValueError, RuntimeError):
        return cif.read_string(_structure_only(text), check_level=0)


def _structure_only(text: str) -> str:
    """Blank every item and loop that is not about the cell, the symmetry or the sites."""
    lines = _TEXT_FIELD.sub(lambda field: "?" + "\n" * field[0].count("\n"), text).split("\n")
    wanted, in_header = False, False
    for index, line in enumerate(lines):
        word = (line.lower().split() or ["#"])[0]
        if word.startswith("data_"):
            wanted = " _" in line  # A block's name may not have spaces, but a tag may follow it.
            lines[index] = line if wanted else word
            continue
        if word == "loop_":
            tags = (later.lstrip() for later in lines[index + 1 : index + 20])
            first = line.lstrip()[5:].strip() or next((t for t in tags if t[:1] == "_"), "")
            wanted = bool(_STRUCTURE.match(first))
        elif word.startswith("_"):
            wanted = bool(_STRUCTURE.match(word)) or (in_header and wanted)
        in_header = word == "loop_" or (in_header and word[0] in "_#")
        lines[index] = line if wanted else ""
    return "\n".join(lines)


def _plain_text(path: FilePath) -> str:
    """Return the text as ASCII, which is all that CIF allows outside quotes."""
    try:
        text = read_text(path, encoding="utf-8")
    except MarkovGraphError:
        # Only names and remarks depend on the code page, and those are not read.
        text = read_text(path, encoding="latin-1")
    text = unicodedata.normalize("NFKD", text.translate(_TYPOGRAPHY))
    return text.encode("ascii", "replace").decode()


def _repaired(text: str) -> str:
    """Mend what is often typed wrongly. Every line keeps its number."""
    if start := _BLOCK.search(text):
        text = "\n" * text.count("\n", 0, start.start()) + text[start.start() :]
    else:
        text = f"data_unnamed {text}"
    parts = _TEXT_FIELD.split(text)
    parts[::2] = [
        _UNQUOTED_OPERATION.sub(r"\1,\2,\3", _UNQUOTED_WORDS.sub(r'\1"\2"', part))
        for part in parts[::2]
    ]
    return "".join(parts) + "\n"
