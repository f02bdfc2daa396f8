"""A tutorial in the percent format as a page: its prose, its code, and what each cell puts out."""

import contextlib
import io
import re
import shutil
import warnings
from pathlib import Path

import matplotlib

matplotlib.use("agg")


def tutorial_page(script: Path, folder: Path, *, run: bool) -> str:
    """Return the page's Markdown. The script runs in `folder`, which stands beside the page."""
    folder.mkdir(parents=True)
    shutil.copy(script, folder)
    names = {"__name__": "__main__", "__file__": str(script)}
    _, *cells = re.split(r"(?m)^# %%(.*)\n", script.read_text(encoding="utf-8"))
    parts = []
    for kind, text in zip(cells[::2], cells[1::2], strict=True):
        if "[markdown]" in kind:
            parts.append(re.sub(r"(?m)^# ?", "", text).strip())
        else:
            parts.append(f"```python\n{text.strip()}\n```")
            parts += output_of(text, names, folder) if run else []
    parts.append(f"Download this tutorial: {{download}}`{folder.name}/{script.name}`.")
    return "\n\n".join(parts) + "\n"


def output_of(code: str, names: dict, folder: Path) -> list[str]:
    """Run a cell, and return what it prints, its warnings, and the pictures that it saves."""
    before, printed = set(folder.iterdir()), io.StringIO()
    with (
        contextlib.chdir(folder),
        contextlib.redirect_stdout(printed),
        warnings.catch_warnings(record=True) as caught,
    ):
        exec(compile(code, f"a cell of {folder.name}", "exec"), names)
    lines = [printed.getvalue().rstrip(), *(f"Warning: {found.message}" for found in caught)]
    text = "\n".join(filter(None, lines))
    parts = [f"```{{code-block}} text\n:class: output\n\n{text}\n```"] if text else []
    pictures = sorted(p for p in set(folder.iterdir()) - before if p.suffix in (".png", ".svg"))
    return parts + [f"![{picture.name}]({folder.name}/{picture.name})" for picture in pictures]
