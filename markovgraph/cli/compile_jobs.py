"""Tiny jobs that between them call every kernel, with every type of argument that it takes."""

import contextlib
import itertools
import os
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import networkx as nx
import numpy as np

import markovgraph as mg
from markovgraph._compile.small import always_compiled

_SIDE = 4
_BRIEF: dict[str, Any] = {"trajectories": 64, "steps": 8, "rng": 1, "progress": False}


@contextlib.contextmanager
def trial_runs() -> Iterator[None]:
    """Compile even for small inputs, and drop the doubts about results that nobody will read."""
    with always_compiled(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def cache_folder() -> str | None:
    """Return the folder under which compiled code is kept, or None if it cannot be kept."""
    from markovgraph.exact.steps import add_step
    from markovgraph.sampling.random.generator import uniform

    kernels: list[Any] = [add_step, uniform]
    paths = [kernel.stats.cache_path if hasattr(kernel, "stats") else "" for kernel in kernels]
    return os.path.commonpath(paths) if all(paths) else None


def networks() -> None:
    """The exact solvers, elimination, and the checks of a graph."""
    far = _SIDE**2 - 1
    for graph in (_torus(), _torus(width=4), _torus(drive=2.0)):
        mg.drift_diffusion(graph)
        mg.stationary_distribution(graph)
        mg.first_passage_variance(graph, [far])
        mg.pathways(graph, [0], [far])
        mg.absorbing_chain(graph, [0, 1]).green[0]
        reduced = mg.eliminate(mg.insert_saddles(graph, lambda u, v, data: True), list(graph))
        mg.drift_diffusion(mg.eliminate(reduced, list(reduced)[:3]), waits="exponential")
        with contextlib.suppress(mg.NotReversibleError):
            mg.check_reversible(graph)
    graph = _torus()
    for method in ("direct", "iterative"):
        mg.sensitivity(graph, method=method)
        mg.diffusion(graph, method=method)
        mg.committor(graph, [0], [far], method=method)
    mg.diffusion_curve(graph, [1, 2, 64])
    mg.mean_square_displacement(graph, [1.0])
    mg.first_passage_distribution(graph, 0, [far], [1.0], method="contour")
    mg.relaxation_times(graph, 2)
    mg.coarse_grain(graph, mg.metastable_sets(graph, 2))
    mg.make_reversible(_torus(drive=1.01))


def sampling() -> None:
    """Estimates and paths on networks and on models in Python, and event logs."""
    graph, far = _torus(), _SIDE**2 - 1
    for method in ("kmc", "kps"):
        mg.estimate(graph, method=method, precision=0.1, rng=1, progress=False)
        mg.estimate(_Chain(), method=method, **_BRIEF)
    mg.simulate(graph, steps=8, rng=1)
    mg.simulate(graph, steps=8, transient=[1, 2], rng=1)
    mg.simulate(_Chain(), steps=8, rng=1)
    mg.first_passage_times(graph, 0, [far], samples=8, rng=1)
    by_candidates, by_sums = mg.Recorder(), mg.Recorder()
    for taken in np.random.default_rng(1).integers(2, size=256).tolist():
        by_candidates.record([1.0, 1.0], [-1.0, 1.0], taken)
        by_sums.record_sums(2.0, 0.0, 2.0, 2.0 * taken - 1)
    by_candidates.estimate(), by_sums.estimate()


def gas() -> None:
    """The lattice gas, which needs the same code on every lattice."""
    options: dict[str, Any] = {"temperature": 1, "boltzmann": 1, "pair_energies": {"A-A": 1.0}}
    model = mg.models.LatticeGas("square", 6, {"A": 18}, **options)
    model.transport(precision=0.1, **_BRIEF).chemical()
    _with_corrector(model.walker("kmc"))
    mg.models.LatticeGas("square", 3, {"A": 2}, **options).transport(exact=True).tracer()


def alloy(lattices: Sequence[str], species: Sequence[int]) -> None:
    """The random alloy. Its kMC is compiled for each lattice and number of species."""
    for lattice, count in itertools.product(lattices, species):
        rates = {f"X{index}": 10.0**index for index in range(count)}
        counts = dict.fromkeys(list(rates)[1:], 2)
        model = mg.models.RandomAlloy(_SIDE, rates, counts or None, lattice)
        mg.estimate(model, method="kmc", corrector=None, **_BRIEF)
        _with_corrector(model.walker("kmc"))
    model = mg.models.RandomAlloy(_SIDE, counts={"B": 5})
    mg.estimate(model, method="kps", **_BRIEF)
    _with_corrector(model.walker("kps"))


def _with_corrector(walker: Any) -> None:
    """Walk with a corrector, which so brief an estimate would not try."""
    from markovgraph.estimation.control.correctors import least_squares

    rng = np.random.default_rng(1)
    for basis in walker.features()[:1]:
        gram, cross, _ = basis.moments(8, rng)
        corrected = basis.corrected(least_squares(gram, cross))
        corrected.walk(1, np.array([0, 8]), rng, np.zeros(1, np.int64))


def _torus(width: int = 2, drive: float = 1.0) -> Any:
    """A periodic square lattice with one fast bond, and an observable of `width` components."""
    graph: Any = nx.MultiDiGraph()
    for site, axis in itertools.product(range(_SIDE**2), range(2)):
        row, column = divmod(site, _SIDE)
        target = (row + axis) % _SIDE * _SIDE + (column + 1 - axis) % _SIDE
        rate = 1e4 if (site, axis) == (1, 0) else 1.0 + site % 3
        mg.add_transition(graph, site, target, drive * rate, rate, displacement=np.eye(width)[axis])
    return graph


class _Chain:
    """An endless chain of fast and slow bonds."""

    start = 0

    def transitions(self, site: int) -> list[tuple[int, float, int]]:
        return [(site + step, 1e3 if min(site, site + step) % 2 else 1.0, step) for step in (-1, 1)]
