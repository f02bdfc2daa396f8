"""A configuration of an alloy, with the vacancy's trap, or of a lattice gas."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection, PolyCollection
from matplotlib.colors import to_rgba_array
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
    """Show one state of an alloy, with the vacancy and its trap marked, or of a lattice gas.

    The trap is the set of sites that the vacancy reaches by exchanges with the fastest species. A
    cell in three dimensions is seen from an angle, with the atoms outside the trap small and pale.

    Parameters
    ----------
    alloy : RandomAlloy, InteractingAlloy or LatticeGas
    state : str, optional
        By default one is drawn from equilibrium.
    rng : int or numpy.random.Generator, optional
        For that draw.
    ax : matplotlib.axes.Axes, optional
        By default that of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import markovgraph as mg
    >>> alloy = mg.models.RandomAlloy(size=16, rates={"A": 1, "B": 1e5}, counts={"B": 115})
    >>> [text.get_text() for text in mg.plot.configuration(alloy, rng=1).get_legend().get_texts()]
    ['A', 'B', 'vacancy', 'trap']
    """
    if not callable(getattr(alloy, "configuration", None)):
        raise MarkovGraphError(
            f"A {type(alloy).__name__} is not an alloy. Give a RandomAlloy or a LatticeGas."
        )
    if state is None:
        state = alloy.equilibrium_state(np.random.default_rng(rng))
    sites = alloy.configuration(state)
    if not hasattr(sites, "trap"):
        return _gas(sites, min(jump.length for jump in alloy.crystal.jumps), axes_or_new(ax))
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
    handles = [Line2D([], [], color=color, marker="o", linestyle="") for color in colors]
    vacancy = Line2D([], [], color="black", marker="s", markerfacecolor="white", linestyle="")
    labels = [*sites.species, "vacancy", "trap"]
    return _finished(ax, [*handles, vacancy, Patch(color=_TRAP)], labels)


def _gas(sites: Any, spacing: float, ax: Axes) -> Axes:
    """Draw particles as discs and vacancies as rings, those further back first and paler."""
    solid, places = sites.positions.shape[1] == 3, on_page(sites.positions)
    colors = [_SOLUTES[i % len(_SOLUTES)] for i in range(len(sites.species))]
    fills = to_rgba_array([*colors, "white"])[sites.occupancy]
    edges = np.where(sites.occupancy[:, None] < 0, to_rgba_array("0.45"), fills)
    order = np.arange(len(places))
    if solid:
        _outline_cell(ax, sites.cell, sites.positions)
        axes = on_page(np.eye(3))
        depth = sites.positions @ np.cross(axes.real, axes.imag)
        order, haze = np.argsort(depth), 0.75 * (depth.max() - depth)[:, None] / np.ptp(depth)
        fills, edges = (color + haze * (1 - color) for color in (fills, edges))
    look = {"facecolors": fills[order], "edgecolors": edges[order], "linewidth": 0.6}
    _discs(ax, places[order], spacing * (0.3 if solid else 0.7), **look)
    ax.update_datalim(
        _xy(places + spacing * np.array([[0.6 + 0.6j], [-0.6 - 0.6j]])).reshape(-1, 2)
    )
    handles = [Line2D([], [], color=color, marker="o", linestyle="") for color in colors]
    handles.append(Line2D([], [], color="0.45", marker="o", markerfacecolor="white", linestyle=""))
    return _finished(ax, handles, [*sites.species, "vacancy"])


def _finished(ax: Axes, handles: list[Any], labels: list[str]) -> Axes:
    ax.margins(0.01)
    ax.autoscale_view()
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "ncols": 5}
    add_legend(ax, handles=handles, labels=labels, columnspacing=1, handletextpad=0.4, **below)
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
    look.setdefault("linewidth", 0)
    where = {"units": "xy", "offsets": _xy(places), "offset_transform": ax.transData}
    ax.add_collection(EllipseCollection(diameter, diameter, 0, **where, **look))


def _xy(places: np.ndarray) -> Any:
    return np.stack([places.real, places.imag], axis=-1)
