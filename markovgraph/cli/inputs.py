"""What commands work on: a network file, a registered model, and states named by the user."""

import argparse
import ast
import json
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import markovgraph as mg
from markovgraph.cli.options import given, number, positive, whole
from markovgraph.errors import MarkovGraphError

STATES_HELP = "states, or the name of a list of them in the file, such as A"

READING = ("format", "kT", "max_energy", "rate", "transpose", "kind", "time_step", "sheet")
_ANY_FILE = ("observable", "tolerance", "encoding", "decimal", "max_bytes", "max_depth")
_LEAST_READ_LIMIT = 250_000


def add_input(parser: argparse.ArgumentParser, *, models: bool = False) -> None:
    """Add the file to read with the options of `read`, and with `models` also ``--model``."""
    what = (
        "a network: JSON, GraphML, GML, GEXF, an edge table or a matrix (as text or .xlsx), or a "
        "PATHSAMPLE or DISCOTRESS folder"
    )
    parser.add_argument("file", metavar="FILE", nargs="?" if models else None, help=what)
    if models:
        parser.add_argument(
            "--model",
            nargs="+",
            metavar=("NAME", "KEY=VALUE"),
            help="in place of a file, a model that 'markovgraph models' lists, and its parameters",
        )
    add = parser.add_argument_group("reading the file").add_argument
    add("--format", help="its format, such as csv or matrix (default: found from the content)")
    add("--kT", "--kt", type=positive, help="the temperature, for PATHSAMPLE, in its energy unit")
    add("--max-energy", type=number, metavar="E", help="leave out transition states above E")
    add("--rate", metavar="NAME", help="the column or attribute that holds the rates")
    add("--observable", metavar="NAME", help="the one to use in place of the displacement")
    add("--transpose", action="store_true", default=None, help="a matrix's columns are the sources")
    add("--kind", help="what a matrix holds: rate, generator, stochastic or counts")
    add("--time-step", type=positive, metavar="T", help="the lag time of probabilities or counts")
    add("--tolerance", type=number, metavar="X", help="the relative rounding to allow in the rates")
    add("--largest", action="store_true", help="keep only the largest connected piece")
    add("--make-reversible", action="store_true", help="balance the fluxes of noisy rates")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--encoding", metavar="NAME", help="the code page, such as cp1251, if it is not Unicode")
    add("--decimal", metavar="MARK", help="the decimal mark, '.' or ',', where that is ambiguous")
    add("--max-bytes", type=whole, metavar="N", help="raise the limit on the file's size")
    add("--max-depth", type=whole, metavar="N", help="raise the limit on its nesting")
    add("--max-states", type=whole, metavar="N", help="the most states to enumerate or to draw")


def load(arguments: argparse.Namespace) -> Any:
    """Return the graph or the model that the arguments name."""
    model = getattr(arguments, "model", None)
    if (arguments.file is None) == (model is None):
        raise MarkovGraphError("Give either a FILE, or --model NAME with its KEY=VALUE parameters.")
    if model is not None:
        refuse_unused(arguments, READING, "a model, whose parameters are given as KEY=VALUE")
        system = mg.models.load_model(model[0], **parameters(model[1:]))
        return _made_reversible(system, arguments) if arguments.make_reversible else system
    options = given(arguments, *READING, *_ANY_FILE)
    # A low --max-states limits what is drawn or listed, and not what is read.
    if (arguments.max_states or 0) > _LEAST_READ_LIMIT:
        options["max_states"] = arguments.max_states
    try:
        graph = mg.read(arguments.file, **options)
    except MarkovGraphError:
        if arguments.format is None and is_log(arguments):
            problem = f"{arguments.file} is an event log, which only 'markovgraph estimate' reads."
            raise MarkovGraphError(problem) from None
        raise
    graph = _largest_piece(graph) if arguments.largest else graph
    return _made_reversible(graph, arguments) if arguments.make_reversible else graph


def is_log(arguments: argparse.Namespace) -> bool:
    """Tell whether the file is an event log, and not a network."""
    from markovgraph.io.events.logs import is_event_log

    if arguments.format is not None:
        return bool(arguments.format == "events")
    # Whichever reader is chosen meets the same doubts again, and warns of them then.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return is_event_log(arguments.file, encoding=arguments.encoding)


def refuse_unused(arguments: argparse.Namespace, names: Iterable[str], subject: str) -> None:
    """Refuse options that would do nothing, and so mislead."""
    for name in given(arguments, *names):
        raise MarkovGraphError(f"--{name.replace('_', '-')} does not apply to {subject}.")


def parameters(words: Sequence[str]) -> dict[str, Any]:
    """Parse KEY=VALUE words. A value is a literal or else text, and ``a.b=1`` fills a dictionary.

    >>> parameters(["size=8", "lattice=fcc", "rates.A=1", "rates.B=1e5", "counts={'B': 3}"])
    {'size': 8, 'lattice': 'fcc', 'rates': {'A': 1, 'B': 100000.0}, 'counts': {'B': 3}}
    """
    found: dict[str, Any] = {}
    for word in words:
        key, equals, text = word.partition("=")
        name, dot, entry = key.partition(".")
        if not (name and equals):
            raise MarkovGraphError(f"{word!r} is not a parameter. Write it as KEY=VALUE.")
        holder = found.setdefault(name, {}) if dot else found
        if not isinstance(holder, dict) or (entry or name) in holder:
            raise MarkovGraphError(f"The parameter {key!r} is given twice. Give it once.")
        holder[entry or name] = _literal(text)
    return found


def states(graph: Any, words: Sequence[str]) -> list[Any]:
    """Find states. A word names a state, a list in the file, or several of those with commas."""
    from markovgraph.io.labels import parse_state
    from markovgraph.network.wording import label, some

    found: list[Any] = []
    for word in words:
        if named := [state for state in (parse_state(word), word) if state in graph]:
            found.append(named[0])
        elif isinstance(graph.graph.get(word), list | tuple | set):
            found += graph.graph[word]
        elif "," in word and "(" not in word:
            found += states(graph, [part for part in word.split(",") if part])
        else:
            raise MarkovGraphError(
                f"Unknown state {label(parse_state(word))}. Give some of {some(graph, len(graph))}."
            )
    return list(dict.fromkeys(found))


def size_of(graph: Any) -> dict[str, int]:
    """Count a graph's states and edges."""
    return {"states": graph.number_of_nodes(), "edges": graph.number_of_edges()}


def _literal(text: str) -> Any:
    for parse in (json.loads, ast.literal_eval):
        try:
            return parse(text)
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            continue
    return text


def _largest_piece(graph: Any) -> Any:
    from markovgraph.network.pieces import pieces

    network = mg.Network.from_graph(graph, observable=False)
    piece = pieces(network, "strong").tolist()
    [(largest, _)] = Counter(piece).most_common(1)
    kept = graph.copy()
    kept.remove_nodes_from(s for s, i in zip(network.states, piece, strict=True) if i != largest)
    if network.time_step is not None:
        # A step that would have left the piece stays put, so that every step takes as long.
        for u, v, rate in graph.out_edges(kept, data="rate"):
            if v not in kept:
                stay = 0 if kept.is_multigraph() else kept.get_edge_data(u, u, {}).get("rate", 0)
                kept.add_edge(u, u, rate=stay + rate)
    for name in ("A", "B"):
        if isinstance(kept.graph.get(name), list):
            kept.graph[name] = [state for state in kept.graph[name] if state in kept]
    return kept


def _made_reversible(system: Any, arguments: argparse.Namespace) -> Any:
    graph = mg.make_reversible(system, **given(arguments, "observable", "max_memory"))
    warnings.warn(
        f"--make-reversible turned {graph.graph['flux_change']:.2%} of the flux round, and changed "
        f"no rate by more than {graph.graph['rate_change']:.2%}.",
        stacklevel=2,
    )
    return graph
