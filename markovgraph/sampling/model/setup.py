"""From a user's own model to its walker: the method, and how trajectories start."""

from collections.abc import Callable
from typing import Any

import numpy as np

from markovgraph._support.types import Floats, State
from markovgraph.errors import MarkovGraphError
from markovgraph.network.edges import checked_rates
from markovgraph.network.model import exits_of, hashable, start_state
from markovgraph.network.wording import label
from markovgraph.sampling.model.indicators import Indicators
from markovgraph.sampling.model.local_chain import LocalChain
from markovgraph.sampling.model.neighbourhood import Neighbourhood
from markovgraph.sampling.model.starts import Rejection, node_near
from markovgraph.sampling.model.states import (
    SpotChecks,
    StateFunction,
    StateListing,
    checked_row,
    network_among,
    place_among,
)
from markovgraph.sampling.model.table import ChainRules, StateTable
from markovgraph.sampling.model.traps import TRAP_LIMIT
from markovgraph.sampling.model.walker import REVISIT_COST, BurnInWalker, DrawnWalker
from markovgraph.sampling.network.setup import graph_walker
from markovgraph.sampling.walker import Walker

LISTED_STATES = 1000
"""So many are listed around the start. A model with only a start and no more is walked whole."""
_CALL_COST = 1e3
"""Nominal nanoseconds for each transition of a new state."""
_PILOT_STEPS = 128
_TRAPPED = 1 / 300
"""The share of slow steps below which a step of kinetic path sampling is worth its cost."""


def model_walker(
    model: Any,
    method: str,
    *,
    rng: np.random.Generator,
    tolerance: float | None = None,
    trap_limit: int | None = None,
    corrector: Callable[[State], Any] | None = None,
    features: Callable[[State], Floats] | None = None,
) -> Walker:
    """Look a model over, settle the method and how trajectories start, and return its walker.

    `corrector` gives an array of the observable's shape for each state. `features` gives a vector,
    and replaces the model's own.
    """
    drawn = getattr(model, "equilibrium_state", None) is not None
    burn_in = getattr(model, "burn_in", None)
    if not (burn_in is None or (isinstance(burn_in, int | np.integer) and burn_in >= 0)):
        raise MarkovGraphError(
            f"The model's burn_in is {burn_in!r}. Give a whole number of steps, or None."
        )
    start = hashable(model.equilibrium_state(rng)) if drawn else start_state(model, rng)
    # Equilibrium draws may fall in pieces that the start does not reach, so those are not listed.
    listing = not drawn and burn_in is None
    survey = StateListing.around(model, start, LISTED_STATES)
    SpotChecks(model, tolerance, method == "kps").verify(survey.known)
    if not drawn and not any(survey.known[start].rate):
        raise MarkovGraphError(
            f"The model's start {label(start)} has no transitions. Start where something moves."
        )
    features = features or getattr(model, "features", None)
    if listing and survey.whole and not (method == "kps" and survey.has_slow):
        return _listed_walker(survey, method, tolerance, trap_limit, corrector, features)

    rules = ChainRules.of(model, survey, tolerance=tolerance)
    choices = {}
    if method == "auto":
        method, choices["method"] = _better_method(rules, start, drawn, survey.has_slow, rng)
    if method == "kps":
        rules = rules._replace(trap_limit=trap_limit or TRAP_LIMIT)
        choices["traps"] = (
            f"found on the fly from the slow marks, up to {rules.trap_limit:,} states"
        )
    table = StateTable(rules)
    starts: Rejection | Neighbourhood
    chain = LocalChain.of(survey.known, tolerance) if any(survey.known[start].rate) else None
    if drawn:
        starts = Rejection.tuned(table, rng)
    elif listing and chain:
        starts = Neighbourhood.of(survey.known, chain, slow_only=method == "kps")
    else:
        starts = Neighbourhood.at(start)

    basis = None
    if features is None and corrector is None and chain:
        features = Indicators.among(chain.states)
    if features is not None:
        count = len(checked_row(features(start), "features", start, None))
        basis = StateFunction(features, "features", count)
    if corrector is not None:
        given = StateFunction(corrector, "corrector", survey.width)
        rules, chain = rules._replace(corrector=given), chain and chain.corrected(given)
    node = (
        starts.draw(table, rng).node if isinstance(starts, Rejection) else node_near(table, start)
    )
    kind = DrawnWalker if isinstance(starts, Rejection) else BurnInWalker
    cost = _step_cost(table, node, rng)
    return kind(rules, starts, survey.species, choices, basis, cost, chain)


def _step_cost(table: StateTable, node: Any, rng: np.random.Generator) -> float:
    """Count the work of a step on a short walk. Most of it is in meeting new states."""
    nodes = dict.fromkeys(table.path(node, _PILOT_STEPS, rng)[0])
    transitions = sum(1 + table.degree(node) for node in nodes) / _PILOT_STEPS
    if table.traps is None:
        return REVISIT_COST + _CALL_COST * transitions
    return _CALL_COST * (100 * len(nodes) / _PILOT_STEPS + 5 * transitions)


def _listed_walker(
    survey: StateListing,
    method: str,
    tolerance: float | None,
    trap_limit: int | None,
    corrector: Callable[[State], Any] | None,
    features: Callable[[State], Floats] | None,
) -> Walker:
    """Walk a small model as a network: compiled, and started from its exact law."""
    network = network_among(survey.known, survey.species)[0]
    walker = graph_walker(
        network,
        method,
        tolerance=tolerance,
        trap_limit=trap_limit,
        corrector=corrector,
        features=features,
    )
    start = f"drawn by the jump chain's exact weights, after listing all {len(network):,} states"
    walker.choices = {**walker.choices, "start": start}
    return walker


def _better_method(
    rules: ChainRules, start: State, drawn: bool, has_slow: bool, rng: np.random.Generator
) -> tuple[str, str]:
    """Choose by the share of plain steps that take a slow transition."""
    model = rules.model
    if drawn:
        states = [hashable(model.equilibrium_state(rng)) for _ in range(_PILOT_STEPS)]
    elif has_slow:
        states = StateTable(rules).path(start, 8 * _PILOT_STEPS, rng)[0][::8]
    else:
        states = []
    slow = total = 0.0
    for state in states:
        exits = exits_of(model, state)
        rate = checked_rates(list(exits.rate), place_among([state], [exits]))
        # Equilibrium states make steps in proportion to their rates; a walk's make one each.
        rate = rate if drawn else rate / (rate.sum() or 1)
        slow, total = slow + rate[np.array(exits.slow, bool)].sum(), total + rate.sum()
        has_slow = has_slow or any(exits.slow)
    if not (has_slow and total):
        return "kmc", "kMC, since no transition that was seen is marked slow"
    share = f"since about {slow / total:.2g} of plain steps take a slow transition"
    return ("kps", f"kPS, {share}") if slow < _TRAPPED * total else ("kmc", f"kMC, {share}")
