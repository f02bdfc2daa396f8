"""Text files as people save them, streamed in any common encoding and with any line ends."""

import codecs
import os
import re
import warnings
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple, TypeAlias

from markovgraph.errors import MarkovGraphError, TooLargeError

FilePath: TypeAlias = str | os.PathLike[str]


@dataclass(frozen=True)
class Sheet:
    """A sheet of a workbook as tab-separated text, which is read in the place of a file."""

    path: FilePath
    name: str
    text: str
    fault: str | None = None
    """Why its cells cannot be trusted, if they cannot."""

    def __str__(self) -> str:
        return f"{self.path}, sheet {self.name!r}"


Source: TypeAlias = FilePath | Sheet

_CHUNK = 2**18
_LONGEST_LINE = 2**24
# The mark of UTF-32 starts with that of UTF-16, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    (b"PK\x03\x04", b"PK\x05\x06"): "a workbook or an archive, not text",
    (b"\x93NUMPY",): "a NumPy array, not text",
    (b"\x89HDF",): "an HDF5 file, so export its table or matrix",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "a pickle, which is never loaded",
    (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "compressed, so unpack it first",
    (b"\xd0\xcf\x11\xe0",): "an old or protected workbook, so save it as .xlsx or CSV",
}
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_WESTERN = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


class Passage(NamedTuple):
    """Consecutive lines of a file, joined by line feeds, with none after the last."""

    first: int
    """The number of its first line, from 1."""
    text: str
    unterminated: bool
    """True for the file's last line alone, if no line end follows it: it may be cut off."""


def error_at(path: Source, line: int, problem: str) -> MarkovGraphError:
    """Return an error that names the file and the line."""
    return MarkovGraphError(f"{place(path, line)}: {problem}")


def place(path: Source, line: int) -> str:
    """Name a line of a file, or a row of a sheet."""
    return f"{path}, {'row' if isinstance(path, Sheet) else 'line'} {line}"


def excerpt(text: str) -> str:
    """Quote a piece of a file, short enough for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def open_bytes(path: FilePath) -> BinaryIO:
    """Open a file for reading, or say why that cannot be done."""
    try:
        return open(path, "rb")
    except OSError as error:
        raise MarkovGraphError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def marked_encoding(head: bytes) -> str | None:
    """Return the encoding that the first bytes of a file give away, if they do."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    # UTF-16 without a mark: every other byte of mostly Latin text is zero.
    even, odd = head[0:400:2], head[1:400:2]
    if odd.count(0) > len(odd) / 2 and not even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and not odd.count(0):
        return "utf-16-be"
    return None


def binary_kind(head: bytes) -> str | None:
    """Say what a file is, if its first bytes show a format that is not text."""
    return next((words for magic, words in _NOT_TEXT.items() if head.startswith(magic)), None)


def read_chunks(path: FilePath, *, encoding: str | None = None) -> Generator[str, None, None]:
    """Yield the text of a file in pieces, with every line end turned into a line feed.

    Unless a byte-order mark or `encoding` says otherwise, the text is UTF-8. Bytes that are not
    are then read as Windows-1252, with a warning, since no file names its code page.
    """
    with open_bytes(path) as file:
        data = file.read(_CHUNK)
        if kind := binary_kind(data):
            raise MarkovGraphError(f"{path} is {kind}.")
        name = marked_encoding(data) or encoding or "utf-8"
        guessing = encoding is None and name == "utf-8"
        decoder = _decoder(name, "surrogateescape" if guessing else "strict")
        line, held, warned = 1, "", False
        while True:
            try:
                text = held + decoder.decode(data, final=not data)
            except UnicodeError as error:
                valid = data[: getattr(error, "start", 0)].decode(name, "ignore")
                problem = f"this is not {name} text. Name the file's encoding, or save it as UTF-8."
                raise error_at(path, line + valid.count("\n"), problem) from error
            # A carriage return waits for the line feed that may open the next piece.
            held = "\r" if data and text.endswith("\r") else ""
            text = text.removesuffix(held).replace("\r\n", "\n").replace("\r", "\n")
            if line == 1:
                text = text.removeprefix("\ufeff")
            if guessing and not text.isascii() and (stray := _STRAY_BYTE.search(text)):
                if not warned:
                    _warn_of_code_page(path, line + text.count("\n", 0, stray.start()))
                text, warned = text.translate(_WESTERN), True
            yield text
            if not data:
                return
            line += text.count("\n")
            data = file.read(_CHUNK)


def read_text(path: FilePath, *, encoding: str | None = None) -> str:
    """Return the whole text of a file, decoded as by `read_chunks`."""
    return "".join(read_chunks(path, encoding=encoding))


def read_passages(path: Source, *, encoding: str | None = None) -> Generator[Passage, None, None]:
    """Yield a file as runs of whole lines, in constant memory."""
    if isinstance(path, Sheet):
        yield Passage(1, path.text, False)
        return
    first, rest = 1, ""
    for chunk in read_chunks(path, encoding=encoding):
        # Fixed-width exports and crashes leave NULs, and DOS editors an end-of-file mark.
        text, end, rest = (rest + chunk.replace("\0", "").replace("\x1a", "")).rpartition("\n")
        if end:
            yield Passage(first, text, False)
            first += text.count("\n") + 1
        if len(rest) > _LONGEST_LINE:
            raise TooLargeError(
                f"{path}, line {first}: the line is longer than {_LONGEST_LINE:,} characters. "
                "Check that the file is text, with one record on each line."
            )
    if rest:
        yield Passage(first, rest, True)


def read_lines(path: FilePath, *, encoding: str | None = None) -> Iterator[tuple[int, str, bool]]:
    """Yield each line's number, its text, and whether it lacks a line end and so may be cut off."""
    for passage in read_passages(path, encoding=encoding):
        for number, line in enumerate(passage.text.split("\n"), passage.first):
            yield number, line, passage.unterminated


def _decoder(encoding: str, errors: str) -> codecs.IncrementalDecoder:
    try:
        "".encode(encoding)  # Refuses codecs that are not for text, such as zlib.
        return codecs.getincrementaldecoder(encoding)(errors)
    except LookupError:
        raise MarkovGraphError(
            f"There is no encoding {encoding!r}. Give a name such as 'utf-8', 'cp1252' or 'gbk'."
        ) from None


def _warn_of_code_page(path: FilePath, line: int) -> None:
    warnings.warn(
        f"{path}, line {line}: the text is not UTF-8, and was read as Windows-1252. If names look "
        "wrong, give the file's encoding, such as encoding='cp1251', or save it as UTF-8.",
        stacklevel=2,
    )
