"""PATHSAMPLE databases: minima and transition states, with harmonic transition-state rates."""

import math
from collections.abc import Iterator
from numbers import Real
from pathlib import Path

import networkx as nx
import numpy as np

from markovgraph._parsing.text import error_at
from markovgraph._support.types import Floats, Ints
from markovgraph.errors import MarkovGraphError
from markovgraph.io.columns import Columns, missing_file, read_columns, within_range
from markovgraph.io.folders import SETS, names_file, numbered_sets, write_folder
from markovgraph.io.graphs import graph_of_rates
from markovgraph.io.losses import Losses
from markovgraph.io.options import ReadOptions
from markovgraph.io.state_sets import add_set, counted_members
from markovgraph.network.network import Network, as_network
from markovgraph.network.pieces import pieces

FILES = ("min.data", "ts.data", "min.A", "min.B")

_POINT = ["energy", "log product of frequencies", "point-group order"]
_ENERGY, _FREQUENCIES, _ORDER = range(3)


def read_pathsample(folder: Path, options: ReadOptions) -> nx.DiGraph:
    """Read a database at the temperature `kT`. Every minimum is a state, numbered from 1."""
    kT = _checked_temperature(folder, options.kT)
    for name in FILES[:2]:
        if not (folder / name).is_file():
            raise missing_file(folder, name, "PATHSAMPLE")
    minima = read_columns(folder / "min.data", _POINT, options)
    saddles = read_columns(folder / "ts.data", [*_POINT, "minimum", "other minimum"], options)
    count = len(minima.lines)
    if not count:
        raise MarkovGraphError(f"{minima.path} lists no minima. Check that it was copied in full.")
    for points in (minima, saddles):
        problem = "the point-group order {} is not positive. Check the order of the columns."
        points.require(points.values[:, _ORDER] > 0, _ORDER, problem)
    ends = np.stack([saddles.states(3, count), saddles.states(4, count)], axis=1)
    # A transition state that joins a minimum to itself changes no state, and so no result.
    used = ends[:, 0] != ends[:, 1]
    if options.max_energy is not None:
        used &= saddles.values[:, _ENERGY] <= options.max_energy
    source, target = ends[used].ravel(), ends[used, ::-1].ravel()
    rate = _rates(minima, saddles, source, np.flatnonzero(used).repeat(2), kT)
    graph = graph_of_rates(range(1, count + 1), source, target, rate)
    for data, energy in zip(graph.nodes.values(), minima.values[:, _ENERGY].tolist(), strict=True):
        data["energy"] = energy
    graph.graph["kT"] = kT
    for name in SETS:
        add_set(graph, name, folder / f"min.{name}", options, counted_members)
    return graph


def _checked_temperature(folder: Path, kT: float | None) -> float:
    if kT is None:
        raise MarkovGraphError(
            f"The PATHSAMPLE folder {folder} holds energies, so its rates depend on the "
            "temperature. Give kT=, in the units of the energies."
        )
    if not (isinstance(kT, Real) and 0 < kT < math.inf):
        raise MarkovGraphError(f"kT is {kT!r}. Give a positive, finite energy.")
    return float(kT)


def _rates(minima: Columns, saddles: Columns, minimum: Ints, saddle: Ints, kT: float) -> Floats:
    """Return the rate out of each minimum over its transition state."""
    low, high = minima.values[minimum], saddles.values[saddle]
    barrier = high[:, _ENERGY] - low[:, _ENERGY]
    log_prefactor = np.log(low[:, _ORDER] / high[:, _ORDER] / (2 * math.pi))
    log_prefactor += (low[:, _FREQUENCIES] - high[:, _FREQUENCIES]) / 2
    with np.errstate(over="ignore"):
        log_rate = log_prefactor - barrier / kT
    fits = within_range(log_rate)
    if not fits.all():
        worst = np.argmax(np.abs(log_rate))
        room = 700 + np.sign(barrier) * log_prefactor
        cut = high[~fits, _ENERGY].min()
        remedy = f"leave out transition states with a max_energy= below {cut:.10g}"
        if (np.abs(log_prefactor) < 700).all():
            remedy = f"raise kT= to {1.01 * (np.abs(barrier) / room).max():.3g}, or {remedy}"
        raise error_at(
            saddles.path,
            saddles.lines[saddle[worst]],
            f"at kT = {kT:g}, the rate out of minimum {minimum[worst] + 1} is about "
            f"1e{log_rate[worst] / math.log(10):.0f}, beyond the range of a double, as "
            f"{(~fits).sum():,} rates are in all. To read the database, {remedy}.",
        )
    return np.exp(log_rate)


def write_pathsample(graph: nx.Graph, folder: Path, kT: float | None) -> None:
    """Write a reversible chain as the free energies that give back its rates at `kT`."""
    from markovgraph.network.reversibility import reversible

    kT = _checked_temperature(folder, graph.graph.get("kT") if kT is None else kT)
    network, losses = as_network(graph, False), Losses(folder, "a PATHSAMPLE folder")
    losses.attributes(graph, whole=[*SETS, "kT"])
    numbers = losses.numbers(network, 1)
    source, target, rate = losses.one_rate_a_pair(network)
    source, target = numbers[source] - 1, numbers[target] - 1
    chain = Network.from_edges(source, target, rate, states=range(len(network)))
    energy = np.zeros(len(network))
    for members, piece in _pieces(chain, network, numbers):
        energy[members] = -kT * reversible(piece).balance.log()
        energy[members] -= energy[members].min()
    once = source < target
    top = energy[source[once]] - kT * (np.log(rate[once]) + math.log(2 * math.pi))
    saddles = zip(
        top.tolist(), (source[once] + 1).tolist(), (target[once] + 1).tolist(), strict=True
    )
    files = {
        "min.data": (f"{value!r} 0.0 1 1.0 1.0 1.0" for value in energy.tolist()),
        "ts.data": (f"{value!r} 0.0 1 {u} {v} 1.0 1.0 1.0" for value, u, v in saddles),
        **{
            f"min.{name}": map(str, [len(members), *members])
            for name, members in numbered_sets(graph, network, numbers).items()
        },
    }
    write_folder(folder, files | names_file(network, numbers), FILES)
    losses.warn()


def _pieces(chain: Network, network: Network, numbers: Ints) -> Iterator[tuple[Ints, Network]]:
    """Yield the positions and the network of each piece with edges, under the user's names."""
    piece = pieces(chain)
    names = [network.states[index] for index in np.argsort(numbers)]
    states, edges = np.argsort(piece, kind="stable"), np.argsort(piece[chain.source], kind="stable")
    groups = zip(
        np.split(states, np.bincount(piece).cumsum()),
        np.split(edges, np.bincount(piece[chain.source], minlength=piece.max() + 1).cumsum()),
        strict=True,
    )
    for members, own in groups:
        if len(own):
            source, target = np.searchsorted(members, [chain.source[own], chain.target[own]])
            labels = [names[index] for index in members]
            yield members, Network.from_edges(source, target, chain.rate[own], states=labels)
