"""Running `LatticeGas.transport`: by the one estimator, or by exact solves."""

import functools
from typing import Any

from markovgraph._support.types import Seed
from markovgraph.errors import MarkovGraphError
from markovgraph.estimation.estimate import estimate
from markovgraph.models.gas.kinetics import Kinetics
from markovgraph.models.gas.kmc.chain import Engine
from markovgraph.models.gas.kmc.walker import GasWalker
from markovgraph.models.gas.quantities import Scales
from markovgraph.models.gas.sources import SampledRun, SolvedCell
from markovgraph.models.gas.thermodynamics import Factor, exact_factor, sampled_factor
from markovgraph.models.gas.transport import Transport
from markovgraph.network.enumeration import MAX_STATES
from markovgraph.sampling.random.generator import seed_of

_PRECISION = 0.01


class _Carriers:
    """A gas as `estimate` is to see it: its mobile species, and perhaps their tracers."""

    def __init__(self, gas: Any, tracing: bool) -> None:
        self._gas, self._tracing = gas, tracing

    def walker(self, method: str, trap_limit: int | None = None) -> GasWalker:
        return self._gas.walker(method).of_carriers(tracing=self._tracing)

    def transitions(self, state: Any) -> list[Any]:
        raise MarkovGraphError("The particles of a traced gas have no states to list.")


def sampled_transport(gas: Any, scales: Scales, *, tracers: bool, **options: Any) -> Transport:
    """Sample all coefficients in one run."""
    corrector = options.get("corrector")
    if corrector is not None and not isinstance(corrector, str):
        raise MarkovGraphError("transport fits its own corrector. Give corrector='auto' or None.")
    if options.get("intra_only"):
        raise MarkovGraphError(
            "Ratios of upper bounds bound nothing. Use estimate(gas, intra_only=True) instead."
        )
    run = estimate(_Carriers(gas, tracers), **options)
    effort = options.get("precision") or _PRECISION, run.seed or 0, options.get("time_limit")
    kinetics = gas._kinetics
    return Transport(
        kinetics,
        scales,
        SampledRun(run, tracers),
        functools.partial(_factor, kinetics, False, effort),
    )


def solved_transport(
    kinetics: Kinetics,
    scales: Scales,
    *,
    tracers: bool,
    max_states: float = MAX_STATES,
    precision: float = _PRECISION,
    rng: Seed = 0,
    **options: Any,
) -> Transport:
    """Solve a small cell. `precision` and `rng` serve a thermodynamic factor that is sampled."""
    if unknown := sorted(options.keys() - {"max_memory", "method"}):
        raise MarkovGraphError(f"An exact solve has no use for {unknown[0]}. Leave it out.")
    factor = functools.partial(_factor, kinetics, True, (precision, seed_of(rng), None))
    return Transport(kinetics, scales, SolvedCell(kinetics, tracers, max_states, options), factor)


def _factor(
    kinetics: Kinetics, exact: bool, effort: tuple[float, int, float | None], species: int
) -> Factor:
    found = exact_factor(kinetics, species, by_listing=exact)
    return found or sampled_factor(Engine(kinetics), species, *effort)
