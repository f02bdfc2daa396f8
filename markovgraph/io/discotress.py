"""DISCOTRESS folders: pairs of states, with their log rates or their probabilities."""

from collections.abc import Iterable
from pathlib import Path

import networkx as nx
import numpy as np

from markovgraph._parsing.numbers import Notation
from markovgraph._parsing.text import error_at, read_lines
from markovgraph._support.types import Floats, Ints
from markovgraph.errors import MarkovGraphError, NotReversibleError
from markovgraph.io.columns import Columns, missing_file, read_columns, within_range
from markovgraph.io.folders import SETS, names_file, numbered_sets, write_folder
from markovgraph.io.graphs import graph_of_rates
from markovgraph.io.losses import Losses
from markovgraph.io.options import ReadOptions
from markovgraph.io.state_sets import add_set
from markovgraph.network.network import Network, as_network

FILES = ("edge_conns.dat", "edge_weights.dat", "stat_prob.dat", "nodes.A", "nodes.B")

_ROUNDING = 1e-4


class _Keywords:
    """The keywords of input.kmc, if the folder has one."""

    def __init__(self, folder: Path, options: ReadOptions) -> None:
        self.path = folder / "input.kmc"
        self.entries: dict[str, tuple[int, list[str]]] = {}
        if self.path.is_file():
            options.check_size(self.path, self.path.stat().st_size)
            for number, line, _ in read_lines(self.path, encoding=options.encoding):
                if words := line.split():
                    self.entries[words[0].upper()] = number, words[1:]

    def positive(self, keyword: str) -> float | None:
        """Return the number after a keyword, or None if the keyword is absent."""
        if keyword not in self.entries:
            return None
        line, words = self.entries[keyword]
        value = Notation().numbers(words[:1] or [""], lambda _: f"{self.path}, line {line}")[0]
        if value <= 0:
            raise error_at(self.path, line, f"{keyword} is {value:g}. Give a positive number.")
        return float(value)

    def set_file(self, name: str) -> Path:
        """Return the file that lists a set. Only the folder itself is looked in."""
        words = self.entries.get(f"NODES{name}FILE", (0, []))[1]
        return self.path.with_name((words and Path(words[0]).name) or f"nodes.{name}")


def read_discotress(folder: Path, options: ReadOptions) -> nx.DiGraph:
    """Read a folder. The states are numbered from 1."""
    for name in FILES[:2]:
        if not (folder / name).is_file():
            raise missing_file(folder, name, "DISCOTRESS")
    keywords = _Keywords(folder, options)
    discrete = "DISCRETETIME" in keywords.entries
    pairs = read_columns(folder / FILES[0], ["state", "other state"], options)
    weights = read_columns(folder / FILES[1], ["forward", "reverse"], options, logs=not discrete)
    rows = len(pairs.lines)
    if len(weights.lines) != rows:
        raise MarkovGraphError(
            f"{pairs.path} has {rows:,} rows, but {weights.path.name} has {len(weights.lines):,}. "
            "They must match line for line: check that neither was cut off."
        )
    count = int(keywords.positive("NNODES") or pairs.values.max(initial=0))
    if count < 1:
        raise MarkovGraphError(f"{pairs.path} lists no states. Check that it was copied in full.")
    options.check_declared(folder, count, rows)
    ends = np.stack([pairs.states(0, count), pairs.states(1, count)], axis=1)
    source, target = ends.ravel(), ends[:, ::-1].ravel()
    if discrete:
        step = options.time_step or keywords.positive("TAU")
        if step is None:
            raise MarkovGraphError(
                f"{keywords.path} says DISCRETETIME but gives no TAU. Add it, or give time_step=."
            )
        source, target, chance = _with_stays(weights, source, target, count)
        rate = chance / step
    else:
        if options.time_step is not None:
            raise MarkovGraphError(
                f"{folder} holds rates, since no input.kmc says DISCRETETIME. Leave time_step= out."
            )
        rate = _exponentials(weights)
    graph = graph_of_rates(range(1, count + 1), source, target, rate)
    if discrete:
        graph.graph["time_step"] = step
    for name in SETS:
        add_set(graph, name, keywords.set_file(name), options)
    return graph


def _exponentials(weights: Columns) -> Floats:
    problem = "the log rate {} is beyond the range of a double, ±708. Change the unit of time."
    for column, logs in enumerate(weights.values.T):
        weights.require(within_range(logs) | np.isneginf(logs), column, problem)
    return np.exp(weights.values.ravel())


def _with_stays(
    weights: Columns, source: Ints, target: Ints, count: int
) -> tuple[Ints, Ints, Floats]:
    """Add what each state's probabilities lack of 1 as a self-loop, so that a step is a step."""
    problem = "{} is not a probability. If these are log rates, remove DISCRETETIME from input.kmc."
    for column, values in enumerate(weights.values.T):
        weights.require((values >= 0) & (values <= 1), column, problem)
    chance = np.where(source == target, 0.0, weights.values.ravel())
    stay = 1 - np.bincount(source, chance, count)
    if stay.min() < -_ROUNDING:
        state = np.argmin(stay)
        problem = f"the probabilities out of state {state + 1} sum to {1 - stay[state]:g}, above 1."
        line = weights.lines[np.argmax(source == state) // 2]
        raise error_at(weights.path, line, f"{problem} Correct them.")
    stay[stay < 4 * np.finfo(float).eps] = 0
    states = np.arange(count)
    return np.append(source, states), np.append(target, states), np.append(chance, stay)


def write_discotress(graph: nx.Graph, folder: Path) -> None:
    """Write a folder. An existing input.kmc keeps the settings of its run."""
    network, losses = as_network(graph, False), Losses(folder, "a DISCOTRESS folder")
    step = network.time_step
    losses.attributes(graph, whole=[*SETS, *(["time_step"] if step else [])])
    numbers = losses.numbers(network, 1)
    source, target, rate = losses.one_rate_a_pair(network, loops=step is not None)
    # In discrete time the reader rebuilds each loop from what the other probabilities lack of 1.
    source, target, rate = (column[source != target] for column in (source, target, rate))
    source, target, count = numbers[source] - 1, numbers[target] - 1, len(network)
    if not within_range(np.log(rate)).all():
        raise losses.refusal("a rate at the very end of the range of a double")
    codes = np.minimum(source, target) * count + np.maximum(source, target)
    pairs, pair = np.unique(codes, return_inverse=True)
    weights = np.full((len(pairs), 2), 0.0 if step else -np.inf)
    weights[pair, (source > target).astype(int)] = (
        np.minimum(rate * step, 1) if step else np.log(rate)
    )
    if np.isneginf(weights).any():
        losses.notes.append("one-way edges get a reverse log rate of -inf, which it may not read")
    sets = numbered_sets(graph, network, numbers)
    files: dict[str, Iterable[str]] = {
        "edge_conns.dat": (f"{code // count + 1} {code % count + 1}" for code in pairs.tolist()),
        "edge_weights.dat": (f"{forth!r} {back!r}" for forth, back in weights.tolist()),
        **{f"nodes.{name}": map(str, members) for name, members in sets.items()},
        **names_file(network, numbers),
    }
    try:
        law = _log_equilibrium(Network.from_edges(source, target, rate, states=range(count)))
        files["stat_prob.dat"] = map(repr, law.tolist())
    except MarkovGraphError:
        losses.notes.append("it lacks stat_prob.dat, as not every state has an equilibrium weight")
    keywords = [f"NNODES {count}", f"NEDGES {len(pairs)}"]
    keywords += [f"NODES{name}FILE nodes.{name} {len(members)}" for name, members in sets.items()]
    keywords += ["DISCRETETIME", f"TAU {step!r}"] if step else []
    files["input.kmc"] = keywords + _other_keywords(folder / "input.kmc", step is not None)
    write_folder(folder, files, FILES)
    losses.warn()


def _other_keywords(path: Path, discrete: bool) -> list[str]:
    """Return the lines of an existing input.kmc that set up a run rather than the network."""
    ours = ["NNODES", "NEDGES", "NODESAFILE", "NODESBFILE", "DISCRETETIME", *["TAU"] * discrete]
    lines = [line for _, line, _ in read_lines(path)] if path.is_file() else []
    return [line for line in lines if (line.upper().split() or [""])[0] not in ours]


def _log_equilibrium(chain: Network) -> Floats:
    """Return the log of the equilibrium law, which may be far below the range of a double."""
    from markovgraph.exact.equilibrium import stationary_distribution
    from markovgraph.network.reversibility import reversible

    try:
        return reversible(chain, 0).equilibrium.log()
    except NotReversibleError:
        law = np.array(list(stationary_distribution(chain).values()))
    if not law.all():
        raise MarkovGraphError("Some states are transient.")
    return np.log(law)
