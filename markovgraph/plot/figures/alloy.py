"""A configuration of an alloy, with the vacancy's trap."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection, PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from markovgraph._support.types import Floats, Seed
from markovgraph.errors import MarkovGraphError
from markovgraph.plot import palette
from markovgraph.plot.figures.axes import add_legend, axes_or_new
from markovgraph.plot.networks.layout import on_page

_HOST = "#c8c8c8"
_SOLUTES = (palette.BLUE, palette.VERMILION, palette.GREEN, palette.PURPLE, palette.SKY)
_TRAP = "#f5c76a"


def configuration(
    alloy: Any, state: Any = None, *, rng: Seed = None, ax: Axes | None = None
) -> Axes:
    """Show the atoms of an `alloy` in one `state`, with the vacancy and its trap marked.

    The trap is the set of sites that the vacancy reaches by exchanges with the fastest species.
    Without a `state`, one is drawn from equilibrium with `rng`. A cell in three dimensions is seen
    from an angle, with the atoms outside the trap small and pale. Returns `ax`, by default that of
    a new figure.

    >>> import markovgraph as mg
    >>> alloy = mg.models.RandomAlloy(size=16, rates={"A": 1, "B": 1e5}, counts={"B": 115})
    >>> [text.get_text() for text in mg.plot.configuration(alloy, rng=1).get_legend().get_texts()]
    ['A', 'B', 'vacancy', 'trap']
    """
    if not callable(getattr(alloy, "configuration", None)):
        raise MarkovGraphError(f"A {type(alloy).__name__} is not an alloy. Give a RandomAlloy.")
    if state is None:
        state = alloy.equilibrium_state(np.random.default_rng(rng))
    sites = alloy.configuration(state)
    solid = sites.positions.shape[1] == 3
    places = on_page(sites.positions)
    trapped = np.isin(np.arange(len(places)), sites.trap)
    colors = [_HOST] + [_SOLUTES[i % len(_SOLUTES)] for i in range(len(sites.species) - 1)]
    starts, ends = _trap_bonds(alloy.lattice, sites.positions, trapped)

    ax = axes_or_new(ax)
    halo, atom = (0.26, 0.3) if solid else (0.92, 0.62)
    if solid:
        _outline_cell(ax, sites.cell, sites.positions)
    fills = np.array([*colors, "#ffffff"])[sites.occupancy]
    outside = {"alpha": 0.4} if solid else {}
    _discs(
        ax,
        places[~trapped],
        0.14 if solid else atom,
        facecolors=fills[~trapped],
        zorder=1,
        **outside,
    )
    side = 0.5j * (0.1 if solid else halo) * np.exp(1j * np.angle(ends - starts))
    bands = np.column_stack([starts + side, ends + side, ends - side, starts - side])
    ax.add_collection(PolyCollection(_xy(bands), color=_TRAP, linewidth=0, zorder=2))
    _discs(ax, places[trapped], halo + 0.2 * solid, facecolors=_TRAP, zorder=2)
    _discs(ax, places[sites.trap[1:]], atom, facecolors=fills[sites.trap[1:]], zorder=3)
    square = places[sites.vacancy] + 0.45 * atom * np.array([[1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j]])
    ax.add_collection(PolyCollection(_xy(square), facecolor="white", edgecolor="black", zorder=4))

    ax.update_datalim(_xy(np.concatenate([places - 0.6 - 0.6j, places + 0.6 + 0.6j])))
    ax.margins(0.01)
    ax.autoscale_view()
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()
    handles = [Line2D([], [], color=color, marker="o", linestyle="") for color in colors]
    vacancy = Line2D([], [], color="black", marker="s", markerfacecolor="white", linestyle="")
    add_legend(
        ax,
        handles=[*handles, vacancy, Patch(color=_TRAP)],
        labels=[*sites.species, "vacancy", "trap"],
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=5,
        columnspacing=1,
        handletextpad=0.4,
    )
    return ax


def _trap_bonds(
    lattice: Any, positions: Floats, trapped: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each trapped site's half of its bonds in the trap, so that none streaks across."""
    site, slot = np.nonzero(trapped[:, None] & trapped[lattice.neighbours])
    middles = positions[site] + 0.52 * lattice.jumps[lattice.basis[site], slot]
    return on_page(positions[site]), on_page(middles)


def _outline_cell(ax: Axes, cell: Floats, positions: Floats) -> None:
    corners = np.array(list(np.ndindex(2, 2, 2)))
    places = on_page((corners - 0.5) @ cell + positions.mean(axis=0))
    first, second = np.nonzero(np.triu(np.abs(corners[:, None] - corners).sum(axis=2) == 1))
    edges = _xy(np.column_stack([places[first], places[second]]))
    ax.add_collection(LineCollection(edges, color="0.6", linewidth=0.6, zorder=0))


def _discs(ax: Axes, places: np.ndarray, diameter: float, **look: Any) -> None:
    """Add discs whose size is in units of the neighbour distance, whatever the figure's."""
    where = {"units": "xy", "offsets": _xy(places), "offset_transform": ax.transData}
    ax.add_collection(EllipseCollection(diameter, diameter, 0, linewidth=0, **where, **look))


def _xy(places: np.ndarray) -> Any:
    return np.stack([places.real, places.imag], axis=-1)
