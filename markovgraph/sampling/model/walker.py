"""The walker of a user's own model, by plain kMC or by kinetic path sampling."""

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from markovgraph._support.types import Floats, Ints, State
from markovgraph.errors import MarkovGraphError
from markovgraph.network.edges import checked_rates
from markovgraph.network.model import exits_of, hashable, start_state
from markovgraph.network.wording import label
from markovgraph.sampling.model.starts import BurnIn, Rejection, candidate
from markovgraph.sampling.model.states import (
    SpotChecks,
    StateFunction,
    Survey,
    checked_row,
    network_among,
    place_among,
)
from markovgraph.sampling.model.table import Rules, Table, at_node
from markovgraph.sampling.model.traps import TRAP_LIMIT
from markovgraph.sampling.network.setup import graph_walker
from markovgraph.sampling.steps import Steps, record_steps
from markovgraph.sampling.walker import Draws, Features, Paths, Walker

LISTED_STATES = 1000
"""A model with only a start is listed whole if it has no more states than this."""
_SURVEYED_STATES = 32
_PILOT_STEPS = 128
_TRAPPED = 1 / 300
"""The share of slow steps below which a step of kinetic path sampling is worth its cost."""
_DRAWS_PER_GROUP = 4
_STEPS_PER_FIT_START = 64
_STEPS_BETWEEN_CHECKS = 4096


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
    start = hashable(model.equilibrium_state(rng)) if drawn else start_state(model, rng)
    # Equilibrium draws may fall in pieces that the start does not reach, so those are not listed.
    listing = not drawn and burn_in is None
    survey = Survey.around(model, start, LISTED_STATES if listing else _SURVEYED_STATES)
    SpotChecks(model, tolerance, method == "kps").verify(survey.known)
    if not drawn and not any(survey.known[start].rate):
        raise MarkovGraphError(
            f"The model's start {label(start)} has no transitions. Start where something moves."
        )
    features = features or getattr(model, "features", None)
    if listing and survey.whole and not (method == "kps" and survey.has_slow):
        return _listed_walker(survey, method, tolerance, trap_limit, corrector, features)

    rules = Rules.of(model, survey, tolerance=tolerance)
    choices = {}
    if method == "auto":
        method, choices["method"] = _better_method(rules, start, drawn, survey.has_slow, rng)
    if method == "kps":
        rules = rules._replace(trap_limit=trap_limit or TRAP_LIMIT)
        choices["traps"] = (
            f"found on the fly from the slow marks, up to {rules.trap_limit:,} states"
        )
    table = Table(rules)
    starts: Rejection | BurnIn
    if drawn:
        starts = Rejection.tuned(table, rng)
    elif burn_in is None:
        starts = BurnIn.tuned(table, start, rng)
    else:
        starts = BurnIn.fixed(table, start, burn_in)

    offer = None
    if features is not None:
        count = len(checked_row(features(start), "features", start, None))
        offer = StateFunction(features, "features", count)
    if corrector is not None:
        rules = rules._replace(corrector=StateFunction(corrector, "corrector", survey.width))
    degree = float(np.mean([table.degree(starts.draw(table, rng).node) for _ in range(4)]))
    cost = 1e3 * (1 + degree) if method == "kmc" else 1e5 + 5e3 * degree
    return ModelWalker(rules, starts, survey.species, choices, offer, cost)


def _listed_walker(
    survey: Survey,
    method: str,
    tolerance: float | None,
    trap_limit: int | None,
    corrector: Callable[[State], Any] | None,
    features: Callable[[State], Floats] | None,
) -> Walker:
    """Walk a small model as a network: compiled, and started from its exact law."""
    network = network_among(survey.known, survey.species)[0]
    walker, offers = graph_walker(
        network,
        method,
        tolerance=tolerance,
        trap_limit=trap_limit,
        corrector=corrector,
        features=features,
    )
    start = f"drawn by the jump chain's exact weights, after listing all {len(network):,} states"
    walker.choices = {**walker.choices, "start": start}
    return _Offering(walker, offers)


def _better_method(
    rules: Rules, start: State, drawn: bool, has_slow: bool, rng: np.random.Generator
) -> tuple[str, str]:
    """Choose by the share of plain steps that take a slow transition."""
    model = rules.model
    if drawn:
        states = [hashable(model.equilibrium_state(rng)) for _ in range(_PILOT_STEPS)]
    elif has_slow:
        states = Table(rules).path(start, 8 * _PILOT_STEPS, rng)[0][::8]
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


class ModelWalker(Walker):
    """Walks a model in Python. Each thread and each process fills a table of its own."""

    threaded = False

    def __init__(
        self,
        rules: Rules,
        starts: Rejection | BurnIn,
        species: tuple[str, ...] | None,
        choices: Mapping[str, str],
        offer: StateFunction | None,
        step_cost: float,
    ) -> None:
        self.rules, self.starts, self.offer, self.step_cost = rules, starts, offer, step_cost
        self.shape, self.species = rules.shape, species
        self.method = "kmc" if rules.trap_limit is None else "kps"
        self.choices = {"start": starts.words, **choices}
        self.can_draw = isinstance(starts, Rejection)
        self.doubts = starts.doubts if isinstance(starts, BurnIn) else ()
        self._local = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        fields = self.rules, self.starts, self.species, self.choices, self.offer, self.step_cost
        return ModelWalker, fields

    @property
    def table(self) -> Table:
        """This thread's table of recent states."""
        if not hasattr(self._local, "table"):
            self._local.table = Table(self.rules)
        return self._local.table

    def walk(self, count: int, marks: Ints, rng: np.random.Generator, stop: Ints) -> Paths:
        """Run trajectories from the jump chain's law."""
        table, length = self.table, int(marks[-1])
        paths = Paths.zeros(count, len(marks), math.prod(self.shape))
        weight, idle = np.ones(count), np.zeros(count)
        done, cost = 0, count * length

        def record(steps: Steps) -> None:
            nonlocal done
            record_steps(paths, marks, done, steps)
            done += len(steps.time)

        # The noise has a stream of its own, since when it is drawn depends on the table.
        noise = np.random.default_rng(rng.integers(2**63)) if table.traps else None
        with table.recording(record, noise):
            for row in range(count):
                node, weight[row], idle[row], spent = self.starts.draw(table, rng)
                cost += spent
                for taken in range(0, length, _STEPS_BETWEEN_CHECKS):
                    if stop[0]:
                        return paths
                    node = table.advance(node, min(length - taken, _STEPS_BETWEEN_CHECKS), rng)
        # Displacements and drifts enter every estimate as squares.
        weights, roots = weight[:, None, None], np.sqrt(weight)[:, None, None]
        return Paths(
            weight * paths.time + length * idle,
            weights * paths.variance,
            weights * paths.drift_square,
            roots * paths.displacement,
            roots * paths.drift,
            cost * self.step_cost,
        )

    def draw(self, count: int, rng: np.random.Generator) -> Draws:
        """Weigh each draw by its steps per unit time, so that it stands for one unit of time."""
        table, width = self.table, math.prod(self.shape)
        weight = np.zeros(count * _DRAWS_PER_GROUP)
        pieces: list[Floats] = [np.zeros((0, width, width))]
        with table.recording(lambda steps: pieces.append(steps.variance)):
            for i in range(len(weight)):
                node, weight[i] = candidate(table, rng)
                if weight[i]:
                    table.visit(node)
                table.make_room()
        variance = np.zeros((len(weight), width, width))
        variance[weight > 0] = weight[weight > 0, None, None] * np.concatenate(pieces)
        grouped = variance.reshape(count, _DRAWS_PER_GROUP, width, width).sum(axis=1)
        return Draws(
            np.full(count, float(_DRAWS_PER_GROUP)), grouped, 3 * len(weight) * self.step_cost
        )

    def features(self) -> Sequence[Features]:
        """Offer the user's features."""
        return () if self.offer is None else (_ModelFeatures(self, self.offer),)


class _ModelFeatures(Features):
    def __init__(self, walker: ModelWalker, function: StateFunction) -> None:
        self._walker, self._function = walker, function
        self.name, self.count = f"fitted on {function.size:,} features of the state", function.size

    def moments(self, samples: int, rng: np.random.Generator) -> tuple[Floats, Floats, float]:
        walker, function, table = self._walker, self._function, self._walker.table
        gram = np.zeros((self.count, self.count))
        cross = np.zeros((self.count, math.prod(walker.shape)))
        cost = 2 * samples
        for done in range(0, samples, _STEPS_PER_FIT_START):
            start = walker.starts.draw(table, rng)
            length = min(samples - done, _STEPS_PER_FIT_START)
            nodes, pieces = table.path(start.node, length, rng)
            change = np.diff([at_node(node, function, function) for node in nodes], axis=0)
            gram += start.weight * change.T @ change
            cross += start.weight * change.T @ np.concatenate([p.displacement for p in pieces])
            cost += start.cost
        return gram, cross, cost * walker.step_cost

    def corrected(self, weights: Floats) -> Walker:
        walker = self._walker
        rules = walker.rules._replace(corrector=replace(self._function, weights=weights))
        # The features are then needed at every target, not only where the walk goes.
        cost = walker.step_cost * (3 if rules.trap_limit is None else 1.5)
        return ModelWalker(rules, walker.starts, walker.species, walker.choices, None, cost)


class _Offering(Walker):
    """A network's walker, together with the features that are offered for it."""

    def __init__(self, walker: Walker, offers: Sequence[Features]) -> None:
        self._walker, self._offers = walker, offers
        for name in ("shape", "species", "method", "choices", "can_draw", "mean_time"):
            setattr(self, name, getattr(walker, name))

    def __reduce__(self) -> tuple[Any, ...]:
        # Offers are fitted in the calling process, and may hold functions that do not pickle.
        return _Offering, (self._walker, ())

    def walk(self, count: int, marks: Ints, rng: np.random.Generator, stop: Ints) -> Paths:
        return self._walker.walk(count, marks, rng, stop)

    def draw(self, count: int, rng: np.random.Generator) -> Draws:
        return self._walker.draw(count, rng)

    def features(self) -> Sequence[Features]:
        return self._offers

    def rare_states(self) -> Any:
        return self._walker.rare_states()
