"""List the installed models, with their parameters.

Packages add models under the entry-point group markovgraph.models. Run one with
  markovgraph estimate --model NAME KEY=VALUE ...
"""

import argparse
import inspect
from typing import Any

import markovgraph as mg
from markovgraph.cli.output import Report


def add_options(parser: argparse.ArgumentParser) -> None:
    """The command has no options of its own."""


def run(arguments: argparse.Namespace) -> Report:
    """List each model. One that cannot be loaded is listed with the reason."""
    lines, models = [], []
    for model in mg.models.available_models():
        words = " ".join(map(_usage, model.parameters)) or "no parameters"
        details = [f"BROKEN: {model.error}"] if model.error else [model.summary, words]
        lines += [f"{model.name} (from {model.package})", *(f"  {x}" for x in details if x), ""]
        models.append(vars(model) | {"parameters": list(map(_described, model.parameters))})
    return Report({"models": models}, lines[:-1] or ["No models are installed."])


def _usage(parameter: inspect.Parameter) -> str:
    if parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
        return "..."
    required = parameter.default is parameter.empty
    return f"{parameter.name}={'(required)' if required else repr(parameter.default)}"


def _described(parameter: inspect.Parameter) -> dict[str, Any]:
    required = _usage(parameter).endswith("=(required)")
    default = None if parameter.default is parameter.empty else parameter.default
    return {"name": parameter.name, "required": required, "default": default}
