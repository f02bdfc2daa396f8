"""The public interface as plain data. ``python -m tests.promises.interface`` prints it.

A release keeps that output beside this file, under its version's name.
"""

import argparse
import inspect
import json

import markovgraph as mg
from markovgraph.cli import build_parser
from markovgraph.sampling import walker

WALKER_NAMES = ["Draws", "Features", "Paths", "RareStates", "Split", "Walker"]


def parameters(function):
    """Write each parameter as it would stand in a signature, with no type."""
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values()]
    text = [f"{p} (keyword)" if p.kind is p.KEYWORD_ONLY else str(p) for p in bare]
    return [entry for entry in text if entry != "self" and not entry.startswith("_")]


def members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("markovgraph")]
    names = {name for base in ours for name in [*vars(base), *inspect.get_annotations(base)]}
    return sorted(name for name in names if not name.startswith("_"))


def public_objects():
    for module in (mg, mg.models, mg.plot):
        for name in module.__all__:
            yield f"{module.__name__}.{name}", getattr(module, name)
    for name in WALKER_NAMES:
        yield f"{walker.__name__}.{name}", getattr(walker, name)


def library():
    """Map each name to its parameters, or to None if it is not called."""
    found = {}
    for name, thing in public_objects():
        is_error = inspect.isclass(thing) and issubclass(thing, Exception)
        found[name] = parameters(thing) if callable(thing) and not is_error else None
        for member in members(thing) if inspect.isclass(thing) else []:
            value = getattr(thing, member, None)
            called = inspect.isfunction(value) or inspect.ismethod(value)
            found[f"{name}.{member}"] = parameters(value) if called else None
    return found


def flags():
    """Map each command's flags to the values that they take, and their choices."""
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        f"{command} {flag}": [action.nargs, sorted(map(str, action.choices or []))]
        for command, parser in commands.choices.items()
        for action in parser._actions
        for flag in action.option_strings or [action.dest]
    }


if __name__ == "__main__":
    rows = [f"{json.dumps(k)}: {json.dumps(v)}" for k, v in (library() | flags()).items()]
    print("{\n" + ",\n".join(rows) + "\n}")
