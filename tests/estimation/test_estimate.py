"""The estimator on graphs, against exact results and against its own definitions."""

import pickle
import tracemalloc

import networkx as nx
import numpy as np
import pytest

import markovgraph as mg
from tests.estimation import systems

PAPER = {"corrector": None, "method": "kmc", "workers": 1}


def assert_near(found, exact, errors=4):
    assert np.all(np.abs(np.asarray(found.value) - exact) <= errors * np.asarray(found.error))


def direction_mean(matrices):
    return np.trace(matrices, axis1=-2, axis2=-1) / matrices.shape[-1]


@pytest.fixture(scope="module")
def lattice():
    return systems.rough_lattice(6, 1.0)


@pytest.fixture(scope="module")
def papers_run(lattice):
    return mg.estimate(lattice, trajectories=20_000, steps=200, rng=1, **PAPER)


def test_the_best_estimate_is_of_the_limit(lattice, papers_run):
    exact = mg.diffusion(lattice)
    assert np.all(np.abs(papers_run.matrix - exact.matrix) <= 4 * papers_run.error)
    assert_near(papers_run.coefficient(), exact.coefficient())
    assert papers_run.coefficient().error < 0.01 * exact.coefficient()


def test_the_papers_estimates_are_of_the_curve(lattice, papers_run):
    curve = papers_run.curve()
    exact = direction_mean(mg.diffusion_curve(lattice, curve.lags))
    for series in (curve.standard, curve.conditioned, curve.optimal):
        assert_near(series, exact)
    parts = curve.intra.value + curve.drift.value - curve.extra.value
    assert parts == pytest.approx(curve.conditioned.value)
    assert papers_run.coefficient().optimal == curve.optimal.value[-1]


def test_the_parts_and_their_ratio(lattice, papers_run):
    exact, found = mg.diffusion(lattice), papers_run.coefficient()
    intra, extra = direction_mean(exact.intra), direction_mean(exact.extra)
    assert_near(found.intra, intra)
    assert_near(found.extra, extra)
    assert_near(found.correlation_ratio, intra / extra)
    assert_near(papers_run.mean_holding_time, exact.mean_holding_time)


def test_the_optimal_estimate_blends_the_other_two(papers_run):
    found = papers_run.coefficient()
    weight = found.control_variate
    assert found.optimal == pytest.approx(
        (1 - weight) * found.standard + weight * found.conditioned
    )
    assert found.variance_reduction == pytest.approx(
        (found.standard.error / found.optimal.error) ** 2
    )
    assert found.optimal.error < min(found.standard.error, found.conditioned.error)


def test_eta_and_c_match_their_definitions_over_repeated_runs(lattice, papers_run):
    network = mg.Network.from_graph(lattice)
    runs = [mg.estimate(network, trajectories=128, steps=200, rng=i, **PAPER) for i in range(200)]
    found = [run.coefficient() for run in runs]
    standard, conditioned = np.array([[c.standard, c.conditioned] for c in found]).T
    gap = conditioned - standard
    weight = -np.cov(standard, gap)[0, 1] / gap.var(ddof=1)
    reduction = standard.var() / (standard + weight * gap).var()
    # Two hundred runs are as noisy as two hundred batches of one.
    slack = np.sqrt(1 + 400 / 200)
    assert_near(papers_run.coefficient().control_variate, weight, 4 * slack)
    assert_near(papers_run.coefficient().variance_reduction, reduction, 4 * slack)
    for field in ("control_variate", "correlation_ratio", "standard", "optimal"):
        values = [getattr(c, field) for c in found]
        assert np.std(values) == pytest.approx(np.median([v.error for v in values]), rel=0.3)


def test_the_slope_removes_the_bias_of_short_trajectories():
    graph = systems.ring([1, 4, 4])
    found = mg.estimate(graph, trajectories=200_000, steps=40, rng=2, **PAPER).coefficient()
    assert_near(found, 2)
    assert found.optimal - 2 > 6 * found.optimal.error


def test_covariances_are_drawn_for_the_standard_estimate():
    graph = systems.reduced_lattice()
    curve = mg.estimate(graph, trajectories=20_000, steps=64, rng=3, **PAPER).curve()
    exact = direction_mean(mg.diffusion_curve(graph, curve.lags))
    assert_near(curve.standard, exact)
    assert_near(curve.conditioned, exact)


def test_species_and_other_observables():
    graph = systems.rough_lattice(4, 0.7)
    graph.graph["species"] = ("A", "B")
    for u, v, data in graph.edges(data=True):
        data["both"] = np.outer([1, (u[0] + v[0]) % 3], data["displacement"])
    exact = mg.diffusion(graph, observable="both")
    found = mg.estimate(graph, observable="both", rng=4)
    assert found.matrix.shape == (4, 4)
    for names in [(), ("A",), ("B",), ("A", "B"), ("A+B",)]:
        assert_near(found.coefficient(*names), exact.coefficient(*names))
    with pytest.raises(mg.MarkovGraphError, match="Unknown species 'C'"):
        found.coefficient("C")


def test_one_site_has_no_noise_to_speak_of():
    graph = nx.MultiDiGraph()
    mg.add_transition(graph, 0, 0, 1, displacement=(1, 0))
    mg.add_transition(graph, 0, 0, 2, displacement=(1, 1))
    found = mg.estimate(graph, rng=5)
    assert found.matrix == pytest.approx(np.array([[3, 2], [2, 2]]), rel=1e-12)
    assert not any(np.isnan(value) for value in vars(found.coefficient()).values())


def test_rare_long_waits_do_not_escape_the_best_estimate():
    graph = systems.ring([1.0] * 4)
    mg.add_transition(graph, 0, "well", 1e-9, 1e-12, displacement=0.5)
    assert mg.estimate(graph, method="kmc", rng=6).coefficient().value == pytest.approx(4 / 1004)


def test_lags_can_be_chosen(lattice):
    found = mg.estimate(lattice, trajectories=200, steps=100, lags=[7, 3], rng=1, **PAPER)
    assert found.curve().lags.tolist() == [3, 7, 100]


def test_the_result_records_its_run_and_can_be_pickled(papers_run):
    copy = pickle.loads(pickle.dumps(papers_run))
    assert (copy.trajectories, copy.steps, copy.draws, copy.seed) == (20_000, 200, 0, 1)
    assert (copy.method, copy.corrector, copy.complete, copy.warnings) == ("kmc", None, True, ())
    assert pickle.loads(pickle.dumps(copy.coefficient())) == papers_run.coefficient()
    assert str(copy).startswith(f"D = {copy.coefficient()}")


def test_a_run_with_no_seed_can_be_repeated(lattice):
    first = mg.estimate(lattice, rng=np.random.default_rng(8))
    assert np.array_equal(mg.estimate(lattice, rng=first.seed).matrix, first.matrix)


def test_memory_does_not_grow_with_the_steps(lattice):
    network = mg.Network.from_graph(lattice)

    def peak(**counts):
        tracemalloc.start()
        mg.estimate(network, rng=1, **counts, **PAPER)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(trajectories=100, steps=30_000) < 2 * peak(trajectories=100, steps=1000)
    assert peak(trajectories=50_000, steps=200) < 1.5 * peak(trajectories=10_000, steps=200)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trajectories": 0}, "trajectories is 0"),
        ({"steps": 2.5}, "steps is 2.5"),
        ({"precision": 5}, "0.01 for 1%"),
        ({"precision": float("nan")}, "precision is nan"),
        ({"method": "exact"}, "method is 'exact'"),
        ({"corrector": "yes"}, "corrector is 'yes'"),
        ({"corrector": lambda state: 1.0}, r"gave 1.0 for the state \(0, 0\)"),
        ({"corrector": {}}, r"no value for the state \(0, 0\)"),
        ({"two_levels": "on"}, "two_levels is 'on'"),
        ({"workers": -1}, "workers is -1"),
        ({"rng": -1}, "rng is -1"),
        ({"time_limit": 0}, "time_limit is 0"),
        ({"executor": "dask"}, "executor is 'dask'"),
        ({"steps": 10, "lags": [20]}, "lag 20 is past steps=10"),
    ],
)
def test_bad_options_are_named(lattice, options, message):
    with pytest.raises(mg.MarkovGraphError, match=message):
        mg.estimate(lattice, **options)


def test_a_chain_that_drifts_is_refused():
    with pytest.raises(mg.NotReversibleError):
        mg.estimate(mg.Network.from_edges([0, 0], [0, 0], [2, 1], [1, -1]))


def test_lags_past_the_usual_length_are_kept():
    found = mg.estimate(systems.ring([1, 2]), lags=[1000], rng=1)
    assert 1000 in found.curve().lags


@pytest.mark.parametrize(("rate", "step"), [(1, 1e-100), (1e-300, 1), (1e300, 1), (1e-100, 1e140)])
def test_the_units_do_not_matter(rate, step):
    def run(rate, step):
        rates, steps = [rate, 2 * rate, 5 * rate] * 2, [step] * 3 + [-step] * 3
        ring = mg.Network.from_edges([0, 1, 2, 1, 2, 0], [1, 2, 0, 0, 1, 2], rates, steps)
        found = mg.estimate(ring, trajectories=400, steps=64, corrector=None, rng=1).coefficient()
        return np.array([found.value, found.error]) / step / rate / step

    assert run(rate, step) == pytest.approx(run(1, 1), rel=1e-9)


def test_a_result_beyond_a_double_is_refused():
    ring = mg.Network.from_edges([0, 0], [0, 0], [1e300] * 2, [1e20, -1e20])
    with pytest.raises(mg.MarkovGraphError, match="range of a double"):
        mg.estimate(ring, trajectories=400, steps=64, corrector=None, rng=1)
