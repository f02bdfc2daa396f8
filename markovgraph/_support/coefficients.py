"""Named coefficients of a diffusion matrix, shared by exact results and estimates."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from markovgraph._support.summaries import Row, Summary
from markovgraph._support.types import Floats
from markovgraph.errors import MarkovGraphError

OWN_UNIT = "(unit of the displacements)² × (unit of the rates)"


def coefficient_weights(
    shape: tuple[int, ...],
    species: Sequence[str] | None,
    first: str | int | None = None,
    second: str | int | None = None,
) -> Floats:
    """Return the symmetric (k, k) weights W such that the coefficient is ``(W * D).sum()``.

    The coefficient is a mean over directions. `first` and `second` are species, by name or index,
    or sums such as ``"A+B"``. `second` defaults to `first`, and `first` to the sum of all species.
    """
    count = species_count(shape, species)
    dims = math.prod(shape) // count
    if second is None and isinstance(first, str) and first not in (species or ()) and "," in first:
        first, second = first.split(",", 1)
    left = _selection(first, count, species)
    right = left if second is None else _selection(second, count, species)
    pairs = np.outer(left, right)
    return np.kron((pairs + pairs.T) / 2, np.eye(dims) / dims)


def unit_vector(direction: ArrayLike, dims: int) -> Floats:
    """Check the user's direction, and give it the length 1."""
    try:
        vector = np.array(direction, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        vector = np.zeros(dims)
    if vector.shape != (dims,) or not 0 < vector @ vector < np.inf:
        raise MarkovGraphError(
            f"direction is {direction!r}. Give {dims} Cartesian components, not all zero."
        )
    return vector / np.sqrt(vector @ vector)


def species_count(shape: tuple[int, ...], species: Sequence[str] | None) -> int:
    """A plain vector is one species in several directions, unless its entries are named."""
    return shape[0] if len(shape) > 1 or (shape and species) else 1


def coefficient_names(species: Sequence[str] | None) -> list[str]:
    """List what a table shows: each species, each pair, and their sum. Empty with no species."""
    names = list(species or ())
    pairs = [f"{a},{b}" for i, a in enumerate(names) for b in names[i + 1 :]]
    return names + pairs + (["+".join(names)] if pairs else [])


def coefficient_keys(species: Sequence[str] | None) -> dict[str, str | None]:
    """Map the rows of a table to what picks them. With no species there is one, for the mean."""
    return {name: name for name in coefficient_names(species)} or {"all": None}


def coefficient_summary(rows: Sequence[Row], unit: str, upper_bound: bool = False) -> Summary:
    """Lay out coefficients with their parts, and explain them to someone who has read nothing."""
    header, body, _ = Summary.of(rows)
    header = ["", "D", *header[2:]]
    body = [[name, f"≤ {value}" if upper_bound else value, *rest] for name, value, *rest in body]
    notes = [f"D is ⟨x²⟩ / 2t along one axis, in {unit}."]
    names = [row["coefficient"] for row in rows]
    if names == ["all"]:
        header, body = header[1:], [row[1:] for row in body]
    else:
        notes.append("x is the summed displacement of a species.")
    if pair := next((name for name in names if "," in name), None):
        notes[1] += f" {pair} is a cross coefficient; {names[-1]} takes all as one."
    if "intra" in header:
        notes.append(
            "D = intra − extra. The intra part is D as measured over just two steps, and "
            "the extra part is what longer memory takes away."
        )
    return Summary(header, body, notes)


def _selection(choice: str | int | None, count: int, species: Sequence[str] | None) -> Floats:
    if choice is None:
        return np.ones(count)
    names = list(species or ())
    if isinstance(choice, int | np.integer) and 0 <= choice < count:
        return np.eye(count)[choice]
    parts = [choice] if choice in names else [part.strip() for part in str(choice).split("+")]
    for part in parts:
        if part not in names:
            known = f"one of {names}" if names else "no name: this observable has no named species"
            raise MarkovGraphError(f"Unknown species {part!r}. Give {known}.")
    return np.eye(count)[[names.index(part) for part in parts]].sum(axis=0)
