"""The thermodynamic factor ⟨n⟩ / Var(n), of the same cell open to its one mobile species."""

import math
import time
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, softmax

from markovgraph._support.types import Floats, Ints
from markovgraph.estimation.measurement import Measurement
from markovgraph.models.gas.kinetics import Kinetics
from markovgraph.models.gas.kmc.chain import Chain, Engine

_MOST_LISTED_SITES = 18
_REPLICAS = 32
_SWEEPS = (128, 512, 2048, 8192)
_MOST_UPDATES = 2**23
"""Of sites, past which a replica that has not settled is made no longer."""
_UNMIXED = 0.05
"""The most of the variance that may lie between the halves of replicas: a split R-hat of 1.025."""
_OFF_TARGET = 0.1
"""How far ⟨n⟩ may miss n, in standard deviations, for a correction of first order to do."""
_MOST_REPLICAS = 100_000


class Factor(NamedTuple):
    """The thermodynamic factor, with a warning if it is in doubt."""

    value: Measurement
    doubt: str | None = None
    complete: bool = True


def exact_factor(kinetics: Kinetics, species: int, *, by_listing: bool) -> Factor | None:
    """Solve free particles, or `by_listing` a small cell. Return None for any other gas."""
    composition = kinetics.composition
    if composition.disordered:
        return None
    count, occupancy = int(composition.counts[species]), composition.arrangement(None)
    sites = _open_sites(kinetics, occupancy, species)
    if not kinetics.energies.interacting:
        energy = kinetics.energies.site[kinetics.cell.basis(sites), species]
        excess = _potential(energy, count) - energy
        return Factor(Measurement(count / (expit(excess) * expit(-excess)).sum(), 0.0))
    if not by_listing or len(sites) > _MOST_LISTED_SITES:
        return None
    filled = np.arange(2 ** len(sites))[:, None] >> np.arange(len(sites)) & 1
    table = np.tile(occupancy, (len(filled), 1))
    table[:, sites] = np.where(filled, species, composition.vacant)
    logs, numbers = np.full(len(sites) + 1, -np.inf), np.arange(len(sites) + 1)
    np.logaddexp.at(logs, filled.sum(axis=1), -kinetics.energies.total(table))
    reach = np.abs(np.diff(logs)).max() + 50
    potential = brentq(lambda mu: softmax(logs + mu * numbers) @ numbers - count, -reach, reach)
    variance = softmax(logs + potential * numbers) @ (numbers - count) ** 2
    return Factor(Measurement(count / variance, 0.0))


def sampled_factor(
    engine: Engine, species: int, precision: float, seed: int, time_limit: float | None
) -> Factor:
    """Sample the open cell by grand-canonical Monte Carlo, in independent replicas."""
    kinetics, rng = engine.kinetics, np.random.default_rng([seed, 1])
    sites = kinetics.cell.sites
    count, deadline = int(engine.counts[species]), time.monotonic() + (time_limit or math.inf)

    def started() -> Chain:
        chain = Chain(engine, rng)
        chain.swap(engine.first_burn_in)
        return chain

    def run(replicas: int, sweeps: int) -> Floats:
        rows: list[Floats] = []
        while len(rows) < replicas and (len(rows) < 2 or time.monotonic() < deadline):
            # The first fifth of the sweeps is a burn-in.
            history = started().open_sweeps(species, math.exp(potential), sweeps + sweeps // 4)
            rows.append(_moments(history[-sweeps:] - count))
        return np.array(rows)

    # Given its surroundings, a site is filled as if it were alone, which gives a first potential.
    energies = []
    for replica in (started().replica for _ in range(4)):
        own = _open_sites(kinetics, replica.occupant, species)
        energies.append(2 * np.log(replica.field[own, species]))
    potential = _potential(np.concatenate(energies), len(energies) * count)

    for sweeps in _SWEEPS:
        rows = run(_REPLICAS, sweeps)
        found = _Summary.of(rows, kinetics.composition.disordered)
        if found.settled or time.monotonic() > deadline or 4 * sweeps * sites > _MOST_UPDATES:
            break
        potential -= float(np.clip(found.miss / max(found.variance, 1e-9), -2, 2))
    while found.settled and found.error > precision * found.variance:
        if time.monotonic() > deadline or len(rows) >= _MOST_REPLICAS:
            break
        wanted = len(rows) * (1.1 * (found.error / (precision * found.variance)) ** 2 - 1)
        rows = np.concatenate([rows, run(math.ceil(min(wanted, 4 * len(rows))), sweeps)])
        found = _Summary.of(rows, kinetics.composition.disordered)._replace(settled=True)

    factor = count / found.variance if found.variance > 0 else math.inf
    value = Measurement(
        factor, factor * found.error / found.variance if found.variance > 0 else factor
    )
    if time.monotonic() > deadline:
        stopped = "The time limit cut the thermodynamic factor short. Allow more time."
        return Factor(value, stopped, complete=False)
    if not found.settled:
        return Factor(
            value,
            f"The thermodynamic factor and the chemical D are in doubt: after {sweeps:,} sweeps, "
            "replicas of the open cell disagree on its filling, as they do where a gas orders or "
            "separates into two phases. Raise the temperature, or change the filling.",
        )
    if value.error > precision * value:
        return Factor(value, f"The thermodynamic factor, {value!r}, falls short of the precision.")
    return Factor(value)


class _Summary(NamedTuple):
    """What the replicas say of the number of particles."""

    miss: float
    """Its mean, less the number wanted."""
    variance: float
    """Its variance, corrected to first order for that miss."""
    error: float
    settled: bool

    @classmethod
    def of(cls, rows: Floats, disordered: bool) -> "_Summary":
        mean, variance, skew, halves = rows.T
        # Under frozen disorder the replicas' means differ for good, and only their halves need not.
        between = halves if disordered else (mean - mean.mean()) ** 2
        total = (variance + between).mean()
        each = variance + between - mean * skew.mean() / max(total, 1e-300)
        error, uncertain = (x.std(ddof=1) / math.sqrt(len(rows)) for x in (each, mean))
        settled = (between + halves).mean() < _UNMIXED * total
        settled &= abs(mean.mean()) < _OFF_TARGET * math.sqrt(total) + 2 * uncertain
        return cls(mean.mean(), each.mean(), error, bool(settled))


def _moments(history: Ints) -> Floats:
    """The mean, the second and third central moments, and the variance of the halves' means."""
    spread = history - history.mean()
    halves = history.reshape(2, -1).mean(axis=1)
    return np.array([history.mean(), (spread**2).mean(), (spread**3).mean(), halves.var()])


def _open_sites(kinetics: Kinetics, occupancy: Ints, species: int) -> Ints:
    composition = kinetics.composition
    allowed = np.tile(composition.allowed[:, species], composition.cells)
    return np.flatnonzero(allowed & np.isin(occupancy, (species, composition.vacant)))


def _potential(energy: Floats, count: int) -> float:
    """Find the chemical potential at which independent sites hold `count` particles."""
    return brentq(lambda mu: expit(mu - energy).sum() - count, energy.min() - 50, energy.max() + 50)
