"""Writing an edge table that reads back as the same chain."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

from markovgraph._parsing.cells import format_row, quoted
from markovgraph._parsing.displacement_columns import DISPLACEMENT
from markovgraph._parsing.table import column_name
from markovgraph._support.files import replacing
from markovgraph.io.edge_table import COLUMNS, two_way_rows
from markovgraph.io.labels import state_text
from markovgraph.io.losses import Losses
from markovgraph.network.graphs import directed_edges
from markovgraph.network.network import Network, as_network


def write_edge_table(graph: nx.Graph, path: Path, delimiter: str) -> None:
    """Write a row for each directed edge, and one of rate zero for each state that has none."""
    network, losses = as_network(graph), Losses(path, "an edge table")
    if network.covariance is not None and network.covariance.any():
        raise losses.refusal("displacement_covariance, without which diffusion would be wrong")
    titles = _displacement_titles(network, losses)
    records = [data for *_, data in directed_edges(graph) if data["rate"] > 0]
    extras = _spare_columns(records)
    step = network.time_step
    if step:
        records = [data | {"time_step": step} for data in records]
        extras = list(dict.fromkeys([*extras, "time_step"]))
    named = network.species and titles[0].endswith(network.species[0])
    losses.attributes(
        graph,
        edge={*extras, *(["displacement", "displacement_covariance"] if titles else [])},
        whole=[*(["species"] if named else []), *(["time_step"] if step else [])],
    )
    names = [quoted(state_text(state)) for state in network.states]
    numbers = [losses.timed_rates(network)]
    if network.displacement is not None:
        numbers.extend(network.displacement.T)
    columns = [
        *(map(names.__getitem__, ends.tolist()) for ends in (network.source, network.target)),
        *(map(repr, column.tolist()) for column in numbers),
        *([format_row([data.get(name)])[:-1] for data in records] for name in extras),
    ]
    lone = np.setdiff1d(np.arange(len(network)), np.union1d(network.source, network.target))
    filler = ["0"] * len(numbers) + [""] * len(extras)
    # Excel reads a file as UTF-8 only if it has a byte-order mark.
    plain = all(map(str.isascii, [*names, *titles, *extras]))
    with (
        replacing(path) as scratch,
        scratch.open("w", encoding="utf-8" if plain else "utf-8-sig", newline="\n") as file,
    ):
        file.write(delimiter.join(["source", "target", "rate", *titles, *extras]) + "\n")
        file.writelines(delimiter.join(row) + "\n" for row in zip(*columns, strict=True))
        file.writelines(delimiter.join([names[i], names[i], *filler]) + "\n" for i in lone)
    losses.warn()


def _displacement_titles(network: Network, losses: Losses) -> list[str]:
    if network.displacement is None:
        return []
    if len(network.shape) > 2:
        raise losses.refusal(f"a displacement of shape {network.shape}")
    count = network.shape[-1] if network.shape else 1
    numbered = count > 3 or network.shape == (1,)
    axes = [f"d{axis + 1}" if numbered else "d" + "xyz"[axis] for axis in range(count)]
    if len(network.shape) < 2:
        return axes
    species: Sequence[object] = network.species or ()
    if not species or not all(str(name).isalnum() for name in species):
        species = range(network.shape[0])
    return [f"{axis}_{name}" for name in species for axis in axes]


def _spare_columns(records: list[dict[str, Any]]) -> list[str]:
    """Return the other edge attributes that would read back as they are."""
    clear = {name.replace("_", "") for names, _ in COLUMNS.values() for name in names}
    taken = clear | set(COLUMNS["reverse_rate"][1])
    spare = []
    for name in dict.fromkeys(name for data in records for name in data):
        if not (isinstance(name, str) and name.isidentifier() and column_name(name)):
            continue
        if column_name(name).replace("_", "") in taken or DISPLACEMENT.fullmatch(name):
            continue
        values = [data[name] for data in records if name in data]
        if two_way_rows(name, [str(value) for value in values]) is not None:
            continue
        text = all(type(value) is str and value and value.isprintable() for value in values)
        if text or all(_is_plain_number(value) for value in values):
            spare.append(name)
    return spare


def _is_plain_number(value: Any) -> bool:
    if isinstance(value, float):
        return bool(np.isfinite(value))
    return (
        isinstance(value, int | np.integer) and type(value) is not bool and abs(int(value)) < 2**53
    )
