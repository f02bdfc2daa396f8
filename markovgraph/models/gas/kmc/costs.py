"""What a gas's work is counted as, in nominal nanoseconds."""

import numpy as np

from markovgraph.models.gas.kmc.chain import SWAPS_PER_STEP, Chain, Engine


class Costs:
    """The work of a replica's parts, for a gas whose plain step updates so many rates."""

    def __init__(self, engine: Engine, updates: float) -> None:
        self._sites = engine.kinetics.cell.sites
        self._fields = float(np.ptp(engine.rules.first_factor, axis=2).max())
        self._restart = 20.0 * (int(engine.counts[-1]) << int(engine.rules.slot_bits))
        self._fixed = 60 + 4 * self._fields
        functions = engine.kinetics.functions
        self._update = 20.0 + (20 + 2 * functions.most_sites if functions else 0)
        self.step = self._fixed + self._update * updates

    def burn_in(self, swaps: int) -> float:
        """The work of setting up a replica, and of its burn-in."""
        set_up = 5e5 + 6 * self._restart + 60 * self._sites
        return set_up + swaps * (30 + 5 * self._fields + self.step / SWAPS_PER_STEP)

    def walk(self, chain: Chain, trajectories: int, steps: int, updates: int, noted: int) -> float:
        """The work of trajectories of `steps` steps, which have `noted` vectors each."""
        each_step, each_update, corrector = self._fixed, self._update, chain.replica.corrector
        if corrector.active:
            species = len(chain.replica.drift)
            each_step += 5 * species * float(np.ptp(corrector.by_particle, axis=2).max())
            each_update += species * (8 + 1.5 * float(np.diff(corrector.by_channel).max()))
        return (
            trajectories * (self._restart + 40 * noted + steps * each_step) + updates * each_update
        )
