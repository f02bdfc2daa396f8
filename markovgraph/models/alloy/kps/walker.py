"""Kinetic path sampling in the random alloy: a walker that steps from saddle to saddle."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from markovgraph._compile.structs import Reference
from markovgraph._support.types import Ints
from markovgraph.errors import MarkovGraphError
from markovgraph.models.alloy.base import Alloy
from markovgraph.models.alloy.kps.chain import NO_CORRECTOR, SaddleChain
from markovgraph.models.alloy.kps.corrector import build_corrector
from markovgraph.models.alloy.kps.draws import draw_saddles, draw_winding
from markovgraph.models.alloy.kps.features import Fit, SaddleOccupations
from markovgraph.models.alloy.kps.winding.survey import NEGLIGIBLE
from markovgraph.models.alloy.stencil import MOST_FEATURES, saddle_stencil
from markovgraph.models.alloy.walker import EXCHANGES_PER_CLUSTER, AlloyWalker
from markovgraph.sampling.walker import Draws, Features, Paths, RareStates, Split, Walker

_RADII = {2: (2.5, 4.5, 7.5), 3: (1.6, 2.3, 3.2)}
"""The reach of the candidate correctors, by dimension."""


def kps_walker(alloy: Alloy, trap_limit: int | None = None) -> Walker:
    """Return the alloy's kPS walker. In traps of over `trap_limit` sites it makes plain steps."""
    whole = isinstance(trap_limit, int | np.integer) and not isinstance(trap_limit, bool)
    if trap_limit is not None and not (whole and trap_limit > 0):
        raise MarkovGraphError(
            f"trap_limit is {trap_limit!r}. Give a number of sites, 1 or more, or None."
        )
    return SaddleWalker(SaddleChain(alloy, trap_limit))


class SaddleWalker(AlloyWalker):
    """Walks a `SaddleChain`, with or without the `winding` term, and with any corrector's `fit`.

    It stands beside the kPS walker of networks because the alloy's traps are too many to list: each
    is found and eliminated when the vacancy comes to it.
    """

    method = "kps"
    can_draw = True

    def __init__(self, chain: SaddleChain, winding: bool = True, fit: Fit | None = None) -> None:
        alloy = chain.alloy
        super().__init__(alloy, alloy.rate_array * (np.arange(alloy.shape[0]) != alloy.fastest))
        self.chain, self.winding, self.fit = chain, winding, fit
        if self.is_rare.any():
            # Traps that only a rare mover can open hold much of the time, but few of the steps.
            self.mean_time = chain.mean_time
        self.choices: dict[str, str] = {
            "trapped species": alloy.species[alloy.fastest],
            "flickers": "kept" if alloy.keep_flickers else "cancelled",
        }
        if not winding:
            self.choices["paths that wind round the cell"] = "measured separately, and added to D"

    def __reduce__(self) -> tuple[Any, ...]:
        return SaddleWalker, (self.chain, self.winding, self.fit)

    @functools.cached_property
    def corrector(self) -> Reference:
        """The `BondCorrector`, as kernels take it."""
        if self.fit is None:
            return NO_CORRECTOR
        (radius, weights), lattice = self.fit, self.alloy.lattice
        stencil = saddle_stencil(lattice, radius)
        return Reference(build_corrector(self.chain.rules, lattice, stencil, weights))

    @property
    def doubts(self) -> tuple[str, ...]:  # type: ignore[override]
        wrapping = self.chain.survey.warnings(self.alloy)
        return *wrapping, *self._rare_species_warnings(), *super().doubts

    def walk(self, count: int, marks: Ints, rng: np.random.Generator, stop: Ints) -> Paths:
        return self.chain.walk(self.corrector, count, marks, rng, stop, self.winding)

    def draw(self, count: int, rng: np.random.Generator) -> Draws:
        options = {"winding": self.winding, "evenly": bool(self.is_rare.any())}
        return draw_saddles(self.chain, self.corrector, count, rng, **options)

    def split(self) -> Split | None:
        chain = self.chain
        if not (self.winding and chain.survey.roots):
            return None
        winding_term = functools.partial(draw_winding, chain, chain.survey)
        return Split(SaddleWalker(chain, False, self.fit), winding_term)

    def rare_states(self) -> RareStates | None:
        wrapping = self.chain.survey.rare_states(self.alloy, EXCHANGES_PER_CLUSTER)
        kinds = [kind for kind in (self.winding and wrapping, self._rarest_saddles()) if kind]
        if not kinds:
            return None
        names, chances, contributions, _ = zip(*kinds, strict=True)
        return RareStates(" and ".join(names), min(chances), np.sum(contributions, axis=0))

    def features(self) -> Sequence[Features]:
        candidates: list[Features] = []
        walker_of = functools.partial(SaddleWalker, self.chain, self.winding)
        # The corrector is defined on saddles, and a limit adds states that are not saddles.
        for radius in () if self.chain.limited else _RADII[self.alloy.lattice.dims]:
            features = SaddleOccupations(self.chain, radius, walker_of)
            if features.count > MOST_FEATURES:
                break
            if features.count:
                candidates.append(features)
            if features.stencil.whole:
                break
        return candidates

    def _rarest_saddles(self) -> RareStates | None:
        """Half of each jump starts on its saddle, so missing those loses half of a species' D."""
        if not self.is_rare.any():
            return None
        rarest = int(np.where(self.is_rare, self.step_shares, 1.0).argmin())
        name, contribution = self.alloy.species[rarest], np.zeros(self.shape)
        contribution[rarest] = self.uncorrelated[rarest] / 2
        return RareStates(f"jumps of {name}", self.step_shares[rarest], contribution.ravel())

    def _rare_species_warnings(self) -> Iterator[str]:
        """Say what importance sampling of the saddles cannot mend."""
        alloy, rare = self.alloy, self.is_rare
        for name in itertools.compress(alloy.species, rare):
            if alloy.concentrations[name] < NEGLIGIBLE:
                yield (
                    f"{name} is both far slower than the other atoms and so scarce that the "
                    f"vacancy may never have been beside it, and D({name}) may be too low by half. "
                    f"Use a smaller cell, or more atoms of {name}."
                )
        walls = alloy.count_array[rare | (alloy.rate_array == 0)].sum()
        if rare.any() and not self.chain.uniform:
            slow_atoms = np.delete(alloy.count_array, alloy.fastest).sum()
            if (chance := (walls / slow_atoms) ** alloy.lattice.coordination) > 10 * NEGLIGIBLE:
                yield (
                    f"The vacancy may spend up to {chance:.1%} of its time enclosed by atoms that "
                    "seldom jump, which trajectories miss, so the extra parts may be too large by "
                    "that share. With no frozen species, no trap_limit and keep_flickers=True, "
                    "that time is known exactly."
                )
