"""Write docs/api.md from the signatures and docstrings of the public names."""

import ast
import functools
import inspect
import itertools
import re
import textwrap
from pathlib import Path

import markovgraph as mg

HEADER = """\
# API

Made from the docstrings by `python docs/make_api.py`. The examples assume that markovgraph is
imported as `mg`, and its names too. What the manual does not name is internal, and may change.
"""
INTERNAL = {"atoms", "bond_matrix", "count_array", "decode", "displacements", "encode", "exchanged"}
INTERNAL |= {"fastest", "has_own_time", "rate_array", "shuffled"}


def definition(thing):
    return ast.parse(textwrap.dedent(inspect.getsource(thing))).body[0]


def signature(name, function):
    """Write a call with the defaults as they stand in the source, and with no types."""
    arguments = definition(function).args
    for argument in ast.walk(arguments):
        if isinstance(argument, ast.arg):
            argument.annotation = None
    text = re.sub(r"^(self|cls)(, |$)", "", ast.unparse(arguments))
    for constant in set(re.findall(r"\b[A-Z][A-Z_]+\b", text)) & function.__globals__.keys():
        text = text.replace(constant, repr(function.__globals__[constant]))
    return f"{name}({text})"


def prose(thing):
    """Turn a docstring into Markdown: fence the examples, and list the arguments."""
    paragraphs = []
    for text in inspect.cleandoc(thing.__doc__ or "").split("\n\n"):
        if text.startswith(">>>"):
            text = f"```pycon\n{text}\n```"
        elif text.startswith(("Args:", "Attributes:")):
            text = re.sub(r"(?m)^    ([\w*]+):", r"- `\1`:", text.partition("\n")[2])
            text = text.replace("\n        ", "\n  ").replace("``", "`")
        else:
            text = text.replace("``", "`")
        paragraphs.append(text)
    return "\n\n".join(paragraphs)


def fields(kind):
    """List the attributes that a class describes under their annotations."""
    for node, after in itertools.pairwise([*definition(kind).body, None]):
        public = isinstance(node, ast.AnnAssign) and not node.target.id.startswith("_")
        if public and f"    {node.target.id}:" not in kind.__doc__:
            note = after.value.value if isinstance(after, ast.Expr) else ""
            note = " ".join(note.replace("``", "`").split())
            yield f"- `{node.target.id}`" + (f": {note}" if note else "")


def members(kind):
    """Describe the documented methods and properties that a class has from this package."""
    for base in kind.__mro__:
        for name, member in vars(base).items() if "markovgraph" in base.__module__ else ():
            if (
                name[0] == "_"
                or name in INTERNAL
                or member is not inspect.getattr_static(kind, name)
            ):
                continue
            if isinstance(member, property | functools.cached_property) and member.__doc__:
                yield f"**`.{name}`**: {prose(member)}"
            elif (
                inspect.isfunction(function := getattr(member, "__func__", member))
                and function.__doc__
            ):
                yield f"**`.{signature(name, function)}`**\n\n{prose(function)}"


def entry(name, thing):
    parts = [f"### `{name}`"]
    function = vars(thing).get("__init__") if inspect.isclass(thing) else thing
    if inspect.isfunction(function) and function.__code__.co_filename.endswith(".py"):
        call = textwrap.fill(signature(name, function), 100, subsequent_indent="    ")
        parts.append(f"```text\n{call}\n```")
    parts.append(prose(thing))
    if inspect.isclass(thing):
        parts += ["\n".join(fields(thing)), *members(thing)]
    return "\n\n".join(filter(None, parts))


def page():
    parts = [HEADER.rstrip()]
    for prefix, module in [("mg", mg), ("mg.models", mg.models), ("mg.plot", mg.plot)]:
        things = {name: getattr(module, name) for name in module.__all__}
        for title, wanted in [("functions", inspect.isfunction), ("classes", inspect.isclass)]:
            parts.append(f"## `{prefix}`: {title}")
            parts += [entry(f"{prefix}.{name}", x) for name, x in things.items() if wanted(x)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(page(), encoding="utf-8")
