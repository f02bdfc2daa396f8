"""Barriers and attempt frequencies, from a crystal and from the options of a gas."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from markovgraph._support.types import Bools, Floats
from markovgraph.errors import MarkovGraphError, NotReversibleError
from markovgraph.models.crystals import inputs
from markovgraph.models.crystals.crystal import Crystal
from markovgraph.models.gas.composition import VACANCY, by_pair, by_species
from markovgraph.models.gas.supercell import Supercell


class LoneParticle(NamedTuple):
    """The rates of one particle in a crystal, in the form of the gas's law. Energies are in kT."""

    site_energy: Floats
    """(sublattices,)."""
    barrier: Floats
    """(jumps,): the saddle above the mean of the two sites."""
    frequency: Floats


def lone_particle(
    crystal: Crystal, cell: Supercell, temperature: float | None, kT: float
) -> LoneParticle:
    """Rewrite a crystal's rates. Unequal attempt frequencies become free energies of the sites."""
    given = crystal._rates(temperature) if crystal._rate_function else crystal._frequencies
    forward = given[cell.order]
    frequency = np.maximum(forward, forward[cell.reverse])
    is_open = frequency > 0
    with np.errstate(divide="ignore", invalid="ignore"):
        slowing = np.where(is_open, np.log(frequency / forward), 0.0)
        climb = crystal._barriers[cell.order] / kT + slowing
        rise = climb - climb[cell.reverse]

    source = cell.basis(cell.source)
    energy = crystal._site_energies / kT
    unseen = set(range(cell.sublattices))
    while unseen:
        piece = [min(unseen)]
        unseen.remove(piece[0])
        for site in piece:
            for jump in range(cell.first_jump[site], cell.first_jump[site + 1]):
                if is_open[jump] and source[jump] in unseen:
                    unseen.remove(source[jump])
                    piece.append(source[jump])
                    energy[source[jump]] = energy[site] - rise[jump]
    with np.errstate(invalid="ignore"):
        balanced = np.abs(energy[cell.target] - energy[source] - rise) < 1e-7
    if (is_open & ~balanced).any():
        jump = cell.jumps[(is_open & ~balanced).argmax()]
        raise NotReversibleError(
            f"The crystal's rates break detailed balance round a cycle with "
            f"{inputs.described(jump)}. Build it from site_energy and saddle_energy."
        )
    return LoneParticle(energy - energy.min(), (climb + climb[cell.reverse]) / 2, frequency)


def for_each_species(option: str, given: Any, species: Sequence[str]) -> dict[str, Any]:
    """Spread one value over all species. Keys that are pairs name kinds of site, not species."""
    if isinstance(given, Mapping) and not (given and all(isinstance(k, tuple) for k in given)):
        return by_species(option, given, species)
    return {} if given is None else dict.fromkeys(species, given)


def tabulate(
    option: str,
    given: Mapping[str, Any],
    default: Floats | None,
    species: Sequence[str],
    mobile: Bools,
    cell: Supercell,
) -> Floats:
    """Return an option by jump and species. It is 0 for a function, or an immobile species."""
    table = np.zeros((len(cell.jumps), len(species)))
    for x, name in enumerate(species):
        if not mobile[x] or (option == "barrier" and callable(given.get(name))):
            continue
        if name not in given:
            if default is None:
                raise MarkovGraphError(
                    f"{option} has no entry for {name!r}. Add one, or give immobile=[{name!r}]."
                )
            table[:, x] = default
            continue
        values = inputs.per_jump(
            f"The {option} of {name!r}", given[name], cell.jumps, cell.kinds, 0
        )
        if not (same := np.isclose(values, values[cell.reverse], rtol=1e-9, atol=0)).all():
            jump = int(same.argmin())
            raise NotReversibleError(
                f"The {option} of {name!r} is {values[jump]:g} for "
                f"{inputs.described(cell.jumps[jump])}, but {values[cell.reverse[jump]]:g} on the "
                "way back. Give one for both directions, and the difference as site_energies."
            )
        table[:, x] = values
    return table


def cannot_move(barrier: Any, frequency: Any) -> bool:
    """Tell whether a species' own barrier or attempt frequency says that it is immobile."""
    return (np.isscalar(barrier) and barrier == math.inf) or (
        np.isscalar(frequency) and frequency == 0
    )


def functions_among(
    barriers: Mapping[str, Any], species: Sequence[str], mobile: Bools
) -> dict[int, Callable[..., float]]:
    """Pick the barriers that are functions, by the index of their species."""
    return {
        x: barriers[name]
        for x, name in enumerate(species)
        if mobile[x] and callable(barriers.get(name))
    }


def shift_table(given: Any, species: Sequence[str]) -> Floats:
    """Return the option `barrier_shifts` by hopping species and neighbouring occupant."""
    table = np.zeros((len(species), len(species) + 1))
    names = [*species, VACANCY]
    for (x, y), value in by_pair("barrier_shifts", given, species).items():
        if x == len(species):
            raise MarkovGraphError(
                f"barrier_shifts names '{VACANCY}-{names[y]}'. The first of a pair is the species "
                "that hops, and the second its neighbour."
            )
        table[x, y] = inputs.number(f"The shift of '{names[x]}-{names[y]}'", value)
    return table
