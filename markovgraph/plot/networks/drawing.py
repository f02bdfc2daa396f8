"""Drawings of networks, through Graphviz."""

import math
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from types import MappingProxyType
from typing import Any

import networkx as nx

from markovgraph._support.files import replacing
from markovgraph._support.types import State
from markovgraph.errors import MarkovGraphError
from markovgraph.network.graphs import is_graph
from markovgraph.plot.networks.diagram import connected_groups, find_traps
from markovgraph.plot.networks.graphviz import render
from markovgraph.plot.networks.page import Options, Scene, View, compose
from markovgraph.plot.networks.style import PerState
from markovgraph.plot.networks.subject import Subject, choose_subject

_FORMATS = {".svg": "svg", ".png": "png", ".pdf": "pdf", ".dot": "dot", ".gv": "dot"}
_MOST_PIXELS = 8000


@dataclass(frozen=True, eq=False)
class Drawing:
    """A finished drawing. It shows itself in Jupyter, and `save` writes it to a file."""

    dot: str = field(repr=False)
    """The drawing as DOT text, with every node and line in its place."""
    positions: Mapping[State, tuple[float, ...]] = field(repr=False)
    """The position of each state drawn. Pass it as ``pos=`` to make another drawing match."""
    traps: tuple[frozenset[State], ...] = field(repr=False)
    """The groups of states that are shaded."""
    size: tuple[float, float]
    """The width and the height, in inches."""
    notes: tuple[str, ...]
    """What was left out to keep the drawing readable."""

    def save(self, path: str | os.PathLike[str], *, dpi: float = 200) -> None:
        """Write the drawing to a file.

        Parameters
        ----------
        path : path-like
            Its suffix chooses SVG, PNG, PDF or DOT.
        dpi : float, default 200
            The resolution of a PNG.
        """
        file_format = _format_of(path)
        if not (isinstance(dpi, Real) and 10 <= dpi < math.inf):
            raise MarkovGraphError(f"dpi is {dpi!r}. Give a number of dots per inch, from 10.")
        dpi = min(dpi, _MOST_PIXELS / max(self.size))
        with replacing(path) as scratch:
            plain = file_format == "dot"
            scratch.write_bytes(self.dot.encode() if plain else render(self.dot, file_format, dpi))

    def _repr_svg_(self) -> str:
        return render(self.dot, "svg").decode()


def draw(
    system: Any,
    path: str | os.PathLike[str] | None = None,
    *,
    transient: Iterable[State] = (),
    traps: Iterable[Iterable[State]] | None = None,
    sets: Iterable[Iterable[State]] | Mapping[Any, Iterable[State]] | None = None,
    shares: Any = None,
    paths: Any = None,
    pos: Mapping[State, Any] | None = None,
    labels: PerState | bool | None = None,
    colors: PerState | bool | None = None,
    color_label: str | None = None,
    sizes: PerState | None = None,
    rate_labels: bool = False,
    min_rate: float = 0.0,
    around: State = None,
    depth: int | None = None,
    max_states: int = 1000,
    title: str | None = None,
    legend: bool = True,
    dpi: float = 200,
) -> Drawing:
    """Draw a graph, a `Network` or a model.

    Stable states are discs, saddles are diamonds, and the `transient` states are open squares.
    A reversible pair is one line, wider and darker with the log of its rate. A one-way edge has an
    arrow. An edge that crosses the periodic boundary leads to a faint image of its far end.

    Parameters
    ----------
    system : graph, Network or model
    path : path-like, optional
        A file to write: SVG, PNG, PDF or DOT.
    transient : collection of states, optional
    traps : list of collections of states, optional
        Groups to shade. By default, the connected sets of `transient` states, or if there are
        none, the groups whose inner flux is at least 100 times the flux out of them.
    sets : list or mapping of collections of states, optional
        Groups to shade in a colour each, such as those of `metastable_sets`.
    shares : Sensitivity or mapping, optional
        The result of `sensitivity`, or a number for each of some edges. The widths of the lines
        then show their sizes, in place of the rates.
    paths : list, optional
        The result of `pathways`, or lists of states. They are drawn as coloured arrows, as wide as
        the flux that they carry.
    pos : mapping, optional
        A position for each state, in place of the node attribute ``pos``. Graphviz places the
        states that have none, so ``pos={}`` lays out all of them afresh.
    labels, colors, sizes : str, mapping, callable or bool, optional
        A value for each state, as the name of a node attribute, a mapping (such as a committor) or
        a function of the state. ``labels=True`` names the states, as is the default for up to 40.
        ``colors=True`` shows the equilibrium law, as is the default for more than 40 if it is very
        uneven. ``False`` turns either off.
    color_label : str, optional
        The name of the colour scale in the legend.
    rate_labels : bool, default False
        Write each rate on its line, nearer to the state that it leaves.
    min_rate : float, optional
        Hide the lines whose rates are all below this.
    around : state, optional
    depth : int, optional
        Draw only the states within `depth` steps of the state `around`.
    max_states : int, default 1000
        Of a larger network, draw the strongest part (by `paths` and `shares`, if given) or the
        states nearest to `around`, and say so in the picture and in a warning.
    title : str, optional
    legend : bool, default True
    dpi : float, default 200
        The resolution of a PNG.

    Returns
    -------
    Drawing

    Examples
    --------
    >>> import networkx as nx
    >>> import markovgraph as mg
    >>> G = nx.DiGraph()
    >>> for u, v, rate in [("a", "b", 1e4), ("b", "c", 1.0), ("c", "a", 1.0)]:
    ...     mg.add_transition(G, u, v, rate)
    >>> [sorted(trap) for trap in mg.draw(G).traps]
    [['a', 'b']]
    """
    if path is not None:
        _format_of(path)
    options = Options(labels, colors, color_label, sizes, rate_labels, min_rate, title, legend)
    subject = choose_subject(system, around, depth, max_states, shares, paths)
    leaving = subject.members("transient", transient)
    named = None
    if sets is not None:
        if traps is not None or not isinstance(sets, Iterable):
            raise MarkovGraphError("Give sets as a list of sets of states, and no traps with them.")
        items = sets.items() if isinstance(sets, Mapping) else enumerate(sets)
        named = {str(name): subject.members("sets", members) for name, members in items}
        groups = list(named.values())
    elif traps is not None:
        groups = [subject.members("traps", trap) for trap in traps]
    elif leaving:
        groups = _connected(subject, leaving)
    else:
        groups = subject.groups(find_traps(subject.diagram.lines))
    view = View(subject.diagram, leaving, groups, sets=named)
    return _finish(subject.scene(pos, groups), [view], options, subject.notes, path, dpi)


def draw_reduction(
    graph: nx.Graph,
    slow: Iterable[tuple[State, State]] | Callable[[Any, Any, Any], bool],
    path: str | os.PathLike[str] | None = None,
    *,
    transient: Iterable[State] | None = None,
    keep_flickers: bool = False,
    pos: Mapping[State, Any] | None = None,
    labels: PerState | bool | None = None,
    colors: PerState | bool | None = None,
    color_label: str | None = None,
    sizes: PerState | None = None,
    rate_labels: bool = False,
    min_rate: float = 0.0,
    around: State = None,
    depth: int | None = None,
    max_states: int = 200,
    title: str | None = None,
    legend: bool = True,
    dpi: float = 200,
) -> Drawing:
    """Draw the physical, augmented and reduced networks side by side, in matching positions.

    Where only a part of `graph` is drawn, it is that part alone that is reduced.

    Parameters
    ----------
    graph : networkx.Graph
    slow : collection of pairs of states, or predicate ``(u, v, data)``
        The augmented network is ``insert_saddles(graph, slow)``.
    transient : collection of states, optional
        What `eliminate` removes from it. By default all the states of `graph`.
    keep_flickers : bool, default False
        As in `eliminate`.
    path, pos, labels, colors, color_label, sizes, rate_labels, min_rate
        As in `draw`.
    around, depth, max_states, title, legend, dpi
        As in `draw`.

    Returns
    -------
    Drawing

    Examples
    --------
    >>> import networkx as nx
    >>> import markovgraph as mg
    >>> G = nx.DiGraph()
    >>> for u, v, rate in [("a", "b", 1e4), ("b", "c", 1.0), ("c", "a", 1.0)]:
    ...     mg.add_transition(G, u, v, rate)
    >>> len(mg.draw_reduction(G, [("b", "c"), ("c", "a")]).positions)  # With the two saddles.
    5
    """
    from markovgraph.reduction.eliminate import eliminate
    from markovgraph.reduction.saddles import insert_saddles

    if isinstance(slow, str | os.PathLike):
        raise MarkovGraphError("Give the slow edges before the path: (graph, slow, path).")
    if path is not None:
        _format_of(path)
    options = Options(labels, colors, color_label, sizes, rate_labels, min_rate, title, legend)
    physical = choose_subject(graph, around, depth, max_states)
    shown = set(physical.diagram.states)
    leaving = shown if transient is None else physical.members("transient", transient) & shown
    part = physical.system if is_graph(physical.system) else physical.network.to_graph()
    if len(shown) < len(part):
        part = part.subgraph(shown)
        if isinstance(slow, Iterable):
            slow = [pair for pair in slow if shown.issuperset(pair[:2])]
    augmented = choose_subject(insert_saddles(part, slow))
    if len(leaving) == len(augmented.network):
        raise MarkovGraphError(
            "No slow edge is among those drawn, so that elimination would leave nothing. "
            "Give slow edges, or the states to eliminate as transient=."
        )
    reduced = choose_subject(eliminate(augmented.system, leaving, keep_flickers=keep_flickers))
    groups = _connected(augmented, leaving)
    views = [
        View(physical.diagram, (), groups, "(a) physical"),
        View(augmented.diagram, leaving, groups, "(b) augmented"),
        View(reduced.diagram, (), (), "(c) reduced"),
    ]
    notes = list(dict.fromkeys(physical.notes + augmented.notes + reduced.notes))
    return _finish(augmented.scene(pos, groups), views, options, notes, path, dpi)


def _connected(subject: Subject, states: set[State]) -> list[set[State]]:
    return subject.groups(connected_groups(subject.diagram.lines, subject.rows([states])[0]))


def _finish(
    scene: Scene,
    views: Sequence[View],
    options: Options,
    notes: Sequence[str],
    path: str | os.PathLike[str] | None,
    dpi: float,
) -> Drawing:
    canvas = compose(scene, views, options, notes)
    low, high = canvas.bounds()
    positions = dict(zip(scene.diagram.states, map(tuple, scene.positions.tolist()), strict=True))
    drawing = Drawing(
        canvas.to_dot(),
        MappingProxyType(positions),
        tuple(map(frozenset, views[0].traps)),
        (round((high - low).real / 72, 2), round((high - low).imag / 72, 2)),
        tuple(notes),
    )
    if path is not None:
        drawing.save(path, dpi=dpi)
    for note in notes:
        warnings.warn(note, stacklevel=3)
    return drawing


def _format_of(path: str | os.PathLike[str]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in _FORMATS:
        raise MarkovGraphError(
            f"Cannot tell what to write to {path}. End its name in one of {', '.join(_FORMATS)}."
        )
    return _FORMATS[suffix]
