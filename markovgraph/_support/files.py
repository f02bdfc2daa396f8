"""Writing a file whole or not at all."""

import contextlib
import os
import secrets
from collections.abc import Iterator
from pathlib import Path

from markovgraph.errors import MarkovGraphError


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which takes the place of `path` on success."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise MarkovGraphError(f"Cannot write {path}: its folder does not exist. Create it first.")
    if target.is_dir():
        raise MarkovGraphError(f"Cannot write {path}: it is a folder. Give a file name.")
    scratch = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)
