"""From the user's system and options to the part of it that is drawn."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from markovgraph._support.types import Floats, State
from markovgraph.errors import MarkovGraphError
from markovgraph.models.crystals.crystal import Crystal
from markovgraph.network.build import build_network
from markovgraph.network.graphs import is_graph
from markovgraph.network.model import is_model
from markovgraph.network.network import Network, as_network
from markovgraph.network.wording import label
from markovgraph.plot.networks.diagram import Diagram, make_diagram
from markovgraph.plot.networks.highlights import Highlights, highlights_of
from markovgraph.plot.networks.layout import complete_positions, given_positions
from markovgraph.plot.networks.page import Scene
from markovgraph.plot.networks.periodic import unwrapped
from markovgraph.plot.networks.selection import choose_states, strengths


@dataclass(frozen=True)
class Subject:
    """A system, the part of it that is drawn, and what the reader must be told of the rest."""

    system: Any
    network: Network
    diagram: Diagram
    notes: list[str]
    highlights: Highlights | None = None

    @property
    def partial(self) -> bool:
        return len(self.diagram.states) < len(self.network)

    def members(self, option: str, states: Iterable[State]) -> set[State]:
        """Check that an option holds states of the network, and return them."""
        if isinstance(states, str) and states in self.network:
            return {states}
        if isinstance(states, str) or not isinstance(states, Iterable):
            raise MarkovGraphError(f"{option} holds {label(states)}. Give a collection of states.")
        return {self.network.states[index] for index in self.network.indices(states)}

    def rows(self, groups: Iterable[Iterable[State]]) -> list[set[int]]:
        """Turn groups of states into groups of their indices in the diagram."""
        row_of = {state: row for row, state in enumerate(self.diagram.states)}
        return [{row_of[state] for state in group if state in row_of} for group in groups]

    def groups(self, rows: Iterable[set[int]]) -> list[set[State]]:
        return [{self.diagram.states[row] for row in group} for group in rows]

    def scene(self, pos: Mapping[State, Any] | None, traps: Sequence[set[State]]) -> Scene:
        """Give every state of the diagram a position."""
        states = self.diagram.states
        graph = is_graph(self.system)
        nodes: dict[State, Any] = {
            state: self.system.nodes[state] if graph else {} for state in states
        }
        if pos is not None and not isinstance(pos, Mapping):
            raise MarkovGraphError(
                f"pos is a {type(pos).__name__}. Give a {{state: (x, y)}} mapping."
            )
        known = {state: data.get("pos") for state, data in nodes.items()} if pos is None else pos
        given = given_positions(states, known)
        cell = self.system.graph.get("cell") if graph and pos is None else None
        periodic = not np.isnan(given[~self.diagram.timeless | self.diagram.timeless.all()]).any()
        cell = _checked_cell(cell, given.shape[1]) if periodic and cell is not None else None
        positions = complete_positions(self.diagram, given, self.rows(traps), cell)
        if periodic and self.partial:
            positions = unwrapped(self.diagram.lines, positions, cell)
        return Scene(self.diagram, nodes, positions, cell, periodic, self.highlights)


def choose_subject(
    system: Any,
    around: State = None,
    depth: int | None = None,
    max_states: int = 10**9,
    shares: Any = None,
    paths: Any = None,
) -> Subject:
    """Take the whole of a system, or its strongest part, or a neighbourhood."""
    _check_count("max_states", max_states, 1)
    if depth is not None:
        _check_count("depth", depth, 0)
    total = ""
    if isinstance(system, Crystal):
        system = system.graph()
    if is_model(system):
        system = _explored(system, around, depth, max_states)
        around, total = next(iter(system)), "the model's"
    elif depth is not None and around is None:
        raise MarkovGraphError("depth counts steps from one state. Name that state with around=.")
    network = as_network(system)
    strength = strengths(network)
    centre = None if around is None else network.index(around)
    highlights, ranking = None, strength
    if shares is not None or paths is not None:
        highlights = highlights_of(system, network, shares, paths)
        ranking = strength._replace(log_flux=highlights.priority(strength.log_flux))
    states, cut = choose_states(network, ranking, centre, depth, max_states)
    diagram = make_diagram(network, strength, states, ranking.log_flux)
    diagram = highlights.applied(diagram) if highlights else diagram
    notes = []
    if cut:
        part = "most strongly joined" if around is None else f"nearest to {label(around)}"
        notes.append(
            f"Drawn: the {len(states):,} of {total or format(len(network), ',')} states {part}. "
            "Change this with max_states, around or depth."
        )
    if diagram.thinned:
        notes.append(f"Drawn: only the {len(diagram.lines):,} strongest lines.")
    return Subject(system, network, diagram, notes, highlights)


def _explored(model: Any, start: State, depth: int | None, max_states: int) -> Any:
    """Build a model's graph outwards, until it is whole, deep enough or past the limit."""
    reach, count = 0, 0
    while True:
        graph = build_network(model, start=start, depth=reach)
        if reach == depth or len(graph) == count or len(graph) > max_states:
            return graph
        reach, count = reach + 1 + reach // 8, len(graph)
        reach = reach if depth is None else min(reach, depth)


def _check_count(option: str, value: Any, least: int) -> None:
    if not isinstance(value, int | np.integer) or value < least:
        raise MarkovGraphError(f"{option} is {value!r}. Give a whole number, from {least}.")


def _checked_cell(value: Any, dims: int) -> Floats:
    try:
        cell = np.array(value, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        cell = np.full((1, dims), np.nan)
    if cell.ndim == 2 and cell.shape[1] <= dims and np.isfinite(cell).all():
        cell = np.pad(cell[cell.any(axis=1)], [(0, 0), (0, dims - cell.shape[1])])
        if len(cell) and np.linalg.matrix_rank(cell) == len(cell):
            return cell
    raise MarkovGraphError(
        f"The graph's 'cell' is {label(value)}. Give independent periodic vectors as rows, each "
        f"of {dims} numbers like the positions."
    )
