"""Closed forms for the random alloy's static averages.

All configurations are equally likely, so the occupants of a few sites are a draw without
replacement from the atoms.
"""

import itertools
import math

import numpy as np

from markovgraph._support.types import Bools, Floats
from markovgraph.models.alloy.base import Alloy

_MOST_COMPOSITIONS = 20_000


def mean_holding_time(alloy: Alloy) -> float:
    """Return τ̄ of the jump chain. It counts the time of vacancies that frozen atoms cage."""
    mean_rate = alloy.rate_array @ alloy.count_array / (alloy.lattice.sites - 1)
    return float(1 / (alloy.lattice.coordination * mean_rate))


def enclosed_fraction(alloy: Alloy, is_rare: Bools) -> float:
    """Return the chance that a rare mover's vacancy has only rare or frozen atoms beside it."""
    walls = int(alloy.count_array[is_rare | (alloy.rate_array == 0)].sum())
    others = _shell_size(alloy) - 1
    return math.comb(max(walls - 1, 0), others) / math.comb(alloy.lattice.sites - 2, others)


def free_fraction(alloy: Alloy) -> float:
    """Return the chance that the vacancy has a neighbour that can move."""
    frozen, shell = int(alloy.count_array[alloy.rate_array == 0].sum()), _shell_size(alloy)
    return 1 - math.comb(frozen, shell) / math.comb(alloy.lattice.sites - 1, shell)


def has_closed_intra(alloy: Alloy) -> bool:
    """Tell whether `intra_part` applies: the neighbours are distinct, and the species few."""
    z = alloy.lattice.coordination
    compositions = math.comb(z + len(alloy.species) - 1, z)
    return _shell_size(alloy) == z and compositions <= _MOST_COMPOSITIONS


def intra_part(alloy: Alloy) -> Floats:
    """Return the jump chain's intra part, as a sum over the compositions of the neighbours.

    With m_X neighbours of each species in any order, and a total rate R, the jumps summing to
    zero gives R·V_XY = ν_X m_X (δ_XY ((z − 1) R − z ν_X) + ν_Y m_Y) / (z (z − 1) R) · Σ jump².
    """
    lattice, rates, z = alloy.lattice, alloy.rate_array, alloy.lattice.coordination
    species = np.arange(len(rates))
    shells = np.array(list(itertools.combinations_with_replacement(species, z)))
    numbers = (shells[:, :, None] == species).sum(axis=1)
    ways = np.array([[math.comb(n, m) for m in range(z + 1)] for n in alloy.counts.values()], float)
    chances = ways[species, numbers].prod(axis=1) / float(math.comb(lattice.sites - 1, z))

    flows = numbers * rates
    total = flows.sum(axis=1)
    weighted = flows * (chances / np.where(total > 0, total, np.inf))[:, None]
    pairs = weighted.T @ flows
    # Written out so that the diagonal subtracts nothing, however far apart the rates are.
    others = flows @ (1 - np.eye(len(rates)))
    pairs[species, species] = (weighted * ((z - 1) * others + z * rates * (numbers - 1))).sum(0)
    squares = (lattice.jumps.mT @ lattice.jumps).mean(axis=0)
    return np.kron(pairs, squares) / (2 * z * (z - 1))


def change_moments(alloy: Alloy, spectators: Floats, mover: Floats) -> Floats:
    """Return E[Δ ⊗ Δ] over the jump chain's steps, as (species, m, species, m).

    In a step along (basis, slot), Δ[Y] is the sum of `spectators` (basis, z, sites, m) over the
    sites that hold Y, plus `mover` (basis, z, m) if it is a Y that moves.
    """
    width, others = mover.shape[-1], alloy.lattice.sites - 2
    each = spectators.reshape(-1, width)
    total, own = spectators.sum(axis=2).reshape(-1, width), mover.reshape(-1, width)

    # Row X is conditioned on an X being the mover.
    identity, flows = np.eye(len(alloy.species)), alloy.rate_array * alloy.count_array
    shares = (alloy.count_array - identity) / others
    movers = np.diag(flows / flows.sum())
    both, mixed = shares.T @ movers @ shares, shares.T @ movers
    covariance = np.diag(mixed.sum(axis=1)) - both
    terms = [
        (both, total.T @ total),
        (mixed, total.T @ own),
        (mixed.T, own.T @ total),
        (movers, own.T @ own),
        (covariance, (others * each.T @ each - total.T @ total) / (others - 1)),
    ]
    by_species, by_site = map(np.array, zip(*terms, strict=True))
    return np.tensordot(by_species, by_site, (0, 0)).transpose(0, 2, 1, 3) / len(own)


def _shell_size(alloy: Alloy) -> int:
    return len(set(alloy.lattice.neighbours[0].tolist()))
