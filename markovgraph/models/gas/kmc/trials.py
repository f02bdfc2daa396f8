"""Short runs that tell a walker how to treat its gas.

Their seed is fixed, so what they show is a property of the gas, the same in every estimate.
"""

import math
from typing import NamedTuple

import numpy as np

from markovgraph._support.types import Floats
from markovgraph.errors import MarkovGraphError
from markovgraph.models.gas.kmc.chain import Chain, Engine

_MOST_SWEEPS = 2048
_SAFETY = 4
"""A burn-in has this many times the sweeps after which no fall in energy can be seen."""
_NO_FALL = 2e-3
"""In kT for each particle that swaps: what a small cell could not see, a large one may ignore."""
_ARRANGEMENTS_TO_TRY = 256
_HOPS_PER_CARRIER = (4, 16, 64, 256)
_ESCAPED = 3.0
"""A carrier has left its cage when its mean square displacement is this many hops' worth."""
_TRIAL_STEPS = (4096, 2**21)


def settling_sweeps(engine: Engine) -> tuple[int, str | None]:
    """Double the sweeps of some replicas until their energy no longer falls.

    Returns the sweeps to give each replica, and a warning if they may be too few.
    """
    energies, sites = engine.kinetics.energies, engine.kinetics.cell.sites
    if not (energies.interacting or energies.site.any()):
        return 1, None
    rng, carriers = np.random.default_rng(0), int(engine.counts[engine.picked].sum())
    chains = [Chain(engine, rng) for _ in range(min(max(2**17 // sites, 2), 32))]

    def energies_after(sweeps: int) -> Floats:
        for chain in chains:
            chain.swap(sweeps * sites)
        return np.array([chain.load(chain.replica.occupant) for chain in chains])

    done, before = 2, energies_after(2)
    while _SAFETY * done <= _MOST_SWEEPS:
        fall = before - energies_after(done)
        if fall.mean() <= 1.5 * fall.std() / math.sqrt(len(chains)) + _NO_FALL * carriers:
            return _SAFETY * done, None
        done, before = 2 * done, before - fall
    return _MOST_SWEEPS, (
        f"The energy was still falling after {done} sweeps of swaps, as it does where particles "
        f"order or separate. Replicas get {_MOST_SWEEPS} sweeps, and may be out of equilibrium. "
        "Raise the temperature, or use a smaller cell."
    )


class Trial(NamedTuple):
    """What some steps show."""

    mean_time: float
    updates: float
    """The rates that a step updates."""
    warning: str | None = None
    """That the particles stay caged."""


def try_steps(engine: Engine) -> Trial:
    """Lengthen some trajectories until the particles are seen to get away, or never do."""
    kinetics, chain = engine.kinetics, _able_to_move(engine)
    chain.trace()
    labels = np.arange(engine.counts[-1], kinetics.cell.sites)
    lengths = np.repeat((kinetics.cell.vector**2).sum(axis=1), kinetics.composition.vacant)
    fewest, most = _TRIAL_STEPS
    for hops in _HOPS_PER_CARRIER:
        steps = min(hops * engine.carriers, most)
        count = min(math.ceil(fewest / steps), math.ceil(most / len(labels)))
        sums, updates = chain.walk(count, np.array([0, steps]), labels)
        useful = float((sums.tracers[0] ** 2).sum() / (sums.exposure * lengths).sum())
        trial = Trial(sums.time[:, -1].mean() / steps, updates / (count * steps))
        if useful * (_HOPS_PER_CARRIER[-1] if steps == most else hops) > _ESCAPED:
            return trial
        if steps == most:
            break
    return trial._replace(
        warning=f"Flickers take nearly all the steps: the particles get {useful:.1%} as far, in "
        "mean square, as independent hops would. A gas's traps are not eliminated, so rare escapes "
        "may be missed. Merge sites that fast hops join, raise the lowest barriers, or check the "
        "result at a higher temperature."
    )


def _able_to_move(engine: Engine) -> Chain:
    rng = np.random.default_rng(0)
    for _ in range(_ARRANGEMENTS_TO_TRY):
        chain = Chain(engine, rng)
        chain.burn_in(min(engine.first_burn_in, _TRIAL_STEPS[1]))
        if chain.total_rate() > 0:
            return chain
    raise MarkovGraphError(
        "No particle can move in any of the arrangements that were tried: immobile particles "
        "or forbidden hops block them all. Use fewer immobile particles, or more vacancies."
    )
