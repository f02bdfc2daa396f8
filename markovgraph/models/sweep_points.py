"""What a sweep needs to know of the kind of model that its points are."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from markovgraph.models.sweep_file import Row


class Points(ABC):
    """How one kind of model is run, and becomes rows of a sweep's table."""

    @abstractmethod
    def columns(self, model: Any) -> list[str]:
        """List the table's columns."""

    @abstractmethod
    def identity(self, model: Any) -> str:
        """Return text that tells any two points apart. Seeds rest on it, so it must not change."""

    @abstractmethod
    def labels(self, model: Any) -> list[tuple[str, str]]:
        """List the `label` of each row of a finished point."""

    @abstractmethod
    def defaults(self) -> dict[str, Any]:
        """Return the options that `run` takes, with their defaults."""

    @abstractmethod
    def run(self, model: Any, options: Mapping[str, Any]) -> list[Row] | None:
        """Return a point's rows, or None if it was cut short."""


def label(row: Row) -> tuple[str, str]:
    """Tell a row from the others of its point."""
    return row["coefficient"], row.get("species", "")


def point_text(row: Row) -> str:
    """Name the point that a row belongs to."""
    counts, rates = (
        " ".join(f"{value:g}" for name, value in row.items() if name.startswith(prefix))
        for prefix in ("count_", "rate_")
    )
    rest = f"rates {rates}" if rates else f"temperature {row['temperature']:g}"
    return f"{row['lattice']} size {row['size']}, counts {counts}, {rest}"


def as_text(options: Mapping[str, Any]) -> str:
    """Write down options, in the order of their names."""

    def text(value: Any) -> str:
        if callable(value):
            return getattr(value, "__qualname__", type(value).__qualname__)
        return str(np.asarray(value).tolist())

    return " ".join(f"{name}={text(options[name])}" for name in sorted(options))
