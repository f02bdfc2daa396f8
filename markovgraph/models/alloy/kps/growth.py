"""Equilibrium configurations, drawn one site at a time as the vacancy's cluster grows.

Most questions about a trap are settled by the few sites around it, so the rest are drawn only
when they are needed.
"""

from typing import NamedTuple

import numpy as np

from markovgraph._compile.decorators import inlined, inner
from markovgraph._compile.wide import BLOCK
from markovgraph._support.types import Floats, Ints
from markovgraph.models.alloy.kps.rules import AT_REST, FAST, Rules
from markovgraph.sampling.random.generator import Stream, below, uniform

UNKNOWN = 255
"""The occupant of a site that is not drawn yet."""


class Draft(NamedTuple):
    """A configuration that is partly drawn."""

    occupant: Ints
    """(sites,)."""
    drawn: Ints
    """(sites,): the sites whose occupants are known, in order, the vacancy's first."""
    left: Ints
    """(species + 1,): the atoms that are not placed, and then the number of known sites."""


def new_draft(rules: Rules) -> Draft:
    """Make a draft in which nothing is known."""
    sites = len(rules.neighbours)
    # Configurations are compared in whole blocks.
    occupant = np.full(sites + BLOCK, UNKNOWN, np.uint8)[:sites]
    return Draft(occupant, np.zeros(sites, np.uint32), _all_left(rules))


def _all_left(rules: Rules) -> Ints:
    # The vacancy is placed like one more fast atom.
    left = np.append(rules.counts, 0)
    left[FAST] += 1
    return left


@inlined
def place(draft: Draft, site: int, species: int) -> None:
    """Put an atom on an unknown site."""
    draft.occupant[site] = species
    draft.drawn[draft.left[-1]] = site
    draft.left[species] -= 1
    draft.left[-1] += 1


@inlined
def reveal(draft: Draft, site: int, stream: Stream) -> int:
    """Draw the occupant of an unknown site from the atoms that are left."""
    rank, species = below(stream, len(draft.occupant) - draft.left[-1]), 0
    for index in range(len(draft.left) - 2):
        rank -= draft.left[index]
        species += rank >= 0
    place(draft, site, species)
    return species


@inlined
def rewind(draft: Draft, known: int) -> None:
    """Forget all but the first `known` sites."""
    for index in range(known, draft.left[-1]):
        site = draft.drawn[index]
        draft.left[draft.occupant[site]] += 1
        draft.occupant[site] = UNKNOWN
    draft.left[-1] = known


@inner
def grow(rules: Rules, draft: Draft, done: int, stream: Stream) -> bool:
    """Draw the neighbours of the fast sites, from known site `done` on, as long as there are any.

    Stop early and return True if the cluster passes the size limit.
    """
    while rules.counts[FAST] + 1 - draft.left[FAST] <= rules.limit:
        if done == draft.left[-1]:
            return False
        site = draft.drawn[done]
        done += 1
        if draft.occupant[site] == FAST:
            for slot in range(rules.neighbours.shape[1]):
                if draft.occupant[rules.neighbours[site, slot]] == UNKNOWN:
                    reveal(draft, rules.neighbours[site, slot], stream)
    return True


def start_odds(rules: Rules) -> Floats:
    """Return the summed odds of starting on a saddle with each mover, and then at rest beside it.

    They are the fluxes of the chain's states, before those that do not exist are rejected.
    """
    on_saddle = rules.exit_rates.sum(axis=0)
    at_rest = rules.exit_rates[0].copy()
    at_rest[FAST] = rules.fast_rate
    at_rest *= rules.limit <= rules.counts[FAST]
    return np.cumsum(np.r_[on_saddle * rules.counts, at_rest * rules.counts])


@inner
def draw_state(
    rules: Rules, draft: Draft, odds: Floats, stream: Stream, stop: Ints
) -> tuple[int, int, int]:
    """Draw from the law of the chain that keeps its flickers.

    Return the vacancy's site and slot, and the number of sites drawn.
    """
    sites, z = rules.neighbours.shape
    species, drawn = len(rules.counts), 0
    while True:
        rewind(draft, 0)
        site, slot, choice = below(stream, sites), below(stream, z), 0
        target = uniform(stream) * odds[-1]
        while odds[choice] <= target:
            choice += 1
        mover = choice % species
        place(draft, site, FAST)
        place(draft, rules.neighbours[site, slot], mover)
        if choice >= species:
            slot, exists = AT_REST, grow(rules, draft, 0, stream)
        elif rules.exit_rates[0, mover] == 0:
            exists = not grow(rules, draft, 0, stream) and is_sealed(rules, draft)
        else:
            exists = True
        if exists or stop[0]:
            break
        drawn += draft.left[-1]
    for other in range(sites):
        if draft.occupant[other] == UNKNOWN:
            reveal(draft, other, stream)
    return site, slot, drawn + sites


@inlined
def is_sealed(rules: Rules, draft: Draft) -> bool:
    """Tell whether no mobile slow atom has been placed."""
    escape = 0.0
    for species in range(len(rules.counts)):
        escape += rules.exit_rates[0, species] * (rules.counts[species] - draft.left[species])
    return escape == 0
