"""A user's own model, by kMC and by kPS, against exact results."""

import concurrent.futures
import inspect
import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import markovgraph as mg
from markovgraph.network.network import as_network
from markovgraph.sampling.model import setup
from markovgraph.sampling.model.setup import model_walker
from markovgraph.sampling.model.table import StateTable
from markovgraph.sampling.model.traps import Crossing
from tests.sampling.models import DrawnEnzyme, Enzyme, UserAlloy, Washboard, assert_agrees

GO = np.zeros(1, np.int64)
quietly = pytest.mark.filterwarnings("ignore::markovgraph.ConvergenceWarning")


def walker_of(model, method="kmc", **options):
    return model_walker(model, method, rng=np.random.default_rng(0), **options)


def walk(walker, count, steps, seed=1):
    return walker.walk(count, np.array([0, 1, steps]), np.random.default_rng(seed), GO)


def estimate(model, **options):
    return mg.estimate(model, rng=1, workers=1, **options)


def built_in(size, solutes, rate):
    return mg.models.RandomAlloy(size=size, rates={"A": 1, "B": rate}, counts={"B": solutes})


def test_the_alloy_as_a_users_model_is_short_and_exact():
    assert len(inspect.getsourcelines(UserAlloy)[0]) < 40
    found, expected = mg.diffusion(UserAlloy(4, 2, 100)), mg.diffusion(built_in(4, 2, 100))
    assert_allclose(found.matrix, expected.matrix, atol=1e-12)


@pytest.mark.parametrize(
    ("alloy", "options"),
    [
        ((4, 2, 4), {"method": "kmc"}),
        ((3, 3, 100), {"method": "kps"}),
        ((3, 3, 1e12), {"method": "kps", "two_levels": True}),
        ((3, 3, 5), {"method": "kps", "trap_limit": 3}),
        ((3, 3, 5), {"method": "kps", "trap_limit": 1, "two_levels": True}),
        ((3, 8, 5), {"method": "kps"}),
    ],
)
def test_the_users_alloy_gives_the_built_in_ones_results(alloy, options):
    found = estimate(UserAlloy(*alloy), trajectories=600, steps=100, corrector=None, **options)
    exact = mg.diffusion(built_in(*alloy))
    assert found.method == options["method"]
    for name in ("A", "B", "A+B"):
        assert_agrees(found.coefficient(name), exact.coefficient(name))
    assert found.coefficient("A+B").error < 0.05 * exact.coefficient("A+B")


def test_the_users_alloy_has_the_built_in_walkers_parts():
    run = {"method": "kps", "trajectories": 400, "steps": 50, "corrector": None}
    ours, theirs = (estimate(make(4, 2, 100), **run) for make in (UserAlloy, built_in))
    for part in ("intra", "extra", "conditioned"):
        a, b = (getattr(result.coefficient("B"), part) for result in (ours, theirs))
        assert abs(a - b) < 4 * np.hypot(a.error, b.error)


@pytest.mark.parametrize("rate", [100, 1e40])
def test_each_saddles_step_is_that_of_the_reduced_graph(rate):
    model = UserAlloy(3, 3, rate)
    graph = mg.build_network(model)
    augmented = mg.insert_saddles(graph, lambda u, v, data: data.get("slow", False))
    reduced = as_network(mg.eliminate(augmented, list(graph)))
    traps = walker_of(model, "kps").table.traps

    def moments(time, chance, mean, covariance):
        square = np.einsum("e,eab->ab", chance, covariance + mean[:, :, None] * mean[:, None])
        return np.r_[time, chance @ mean, square.ravel()]

    checked = 0
    for i, saddle in enumerate(reduced.states):
        u, v = saddle.first, saddle.second
        ways = [j for j, t in enumerate(model.transitions(u)) if t.slow and t.target == v]
        if len(ways) == 1:
            ours = traps.exits_of(Crossing(u, v, ways[0]))
            edges = slice(*reduced.offsets[i : i + 2])
            theirs = (
                part[edges]
                for part in (reduced.probability, reduced.displacement, reduced.covariance)
            )
            chance = np.array(ours.rate) / sum(ours.rate)
            expected = moments(reduced.holding_time[i], *theirs)
            found = moments(ours.time, chance, ours.displacement, ours.covariance)
            assert_allclose(found, expected, rtol=1e-10, atol=1e-12 * np.sqrt(expected.max()))
            checked += 1
    assert checked > 50


@pytest.mark.parametrize(
    ("model", "start"), [(Enzyme(), "exact weights"), (DrawnEnzyme(), "rejection")]
)
def test_the_turnover_of_an_enzyme_cycle_has_its_closed_form(model, start):
    found = estimate(model, trajectories=1500, steps=200)
    assert start in found.choices["start"]
    assert_agrees(found.coefficient(), model.exact)
    assert found.coefficient().error < 0.15 * model.exact
    assert mg.diffusion(model).coefficient() == pytest.approx(model.exact, rel=1e-13)


def test_an_endless_model_starts_by_burn_in():
    found = estimate(Washboard(), precision=0.01)
    assert (found.method, found.choices["start"][:7]) == ("kmc", "burn-in")
    assert_agrees(found.coefficient(), Washboard().exact)


def test_a_model_may_set_its_own_burn_in():
    model = Washboard()
    model.burn_in = 2000
    found = estimate(model, trajectories=300, steps=60)
    assert "burn-in of 2,000 steps" in found.choices["start"]
    assert_agrees(found.coefficient(), model.exact)
    model.burn_in = -1
    with pytest.raises(mg.MarkovGraphError, match="burn_in is -1"):
        estimate(model)


def test_a_burn_in_that_does_not_settle_warns():
    class Ageing(Washboard):
        def transitions(self, x):
            return [(y, 1 / (1 + abs(x + y)), y - x) for y in (x - 1, x + 1)]

    with pytest.warns(mg.ConvergenceWarning) as caught:
        estimate(Ageing(), trajectories=50, steps=20)
    assert any("not forgotten its start" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("depth", [14, 130])
def test_auto_takes_kps_for_deep_traps(depth):
    model = Washboard(saddles=(2, depth, 3, depth + 1), slow=(1, 3), spacing=0.1)
    found = estimate(model)
    assert found.method == "kps"
    assert "slow transition" in found.choices["method"]
    assert_agrees(found.coefficient(), model.exact)


def test_auto_keeps_kmc_where_slow_steps_are_common():
    assert walker_of(UserAlloy(4, 2, 4), "auto").method == "kmc"


@pytest.mark.parametrize("method", ["kmc", "kps"])
def test_starts_follow_the_jump_chains_law_whatever_the_bar(method):
    walker = walker_of(UserAlloy(3, 3, 10), method)
    first_steps = []
    for bound in walker.starts.bound / 4, walker.starts.bound * 2:
        walker.starts = walker.starts._replace(bound=bound)
        paths = walker.walk(4000, np.array([0, 1]), np.random.default_rng(1), GO)
        first_steps.append((paths.variance[:, 2, 2] / 2, paths.time))
    draws = walker.draw(1500, np.random.default_rng(1))
    graph = mg.build_network(UserAlloy(3, 3, 10))
    if method == "kps":
        slow = mg.insert_saddles(graph, lambda u, v, data: data.get("slow", False))
        graph = mg.eliminate(slow, list(graph))
    intra = mg.diffusion(graph).intra[2, 2]
    for variance, time in [*first_steps, (draws.variance[:, 2, 2] / 2, draws.time)]:
        residual = variance - intra * time
        assert abs(residual.mean()) < 4 * residual.std() / np.sqrt(len(time))


def test_equilibrium_states_that_never_move_count_as_time():
    class HalfFrozen:
        def equilibrium_state(self, rng):
            return bool(rng.random() < 0.5)

        def transitions(self, free):
            return [(free, 2.0 * free, 1), (free, 2.0 * free, -1)]

    for two_levels in (False, True):
        found = estimate(HalfFrozen(), trajectories=2000, steps=16, two_levels=two_levels)
        assert_agrees(found.coefficient(), 1.0)


class Featured(Washboard):
    def features(self, x):
        return [x % 4 == i for i in range(4)]


def test_correctors_remove_the_extra_part_and_keep_d():
    model, run = Washboard(), {"trajectories": 300, "steps": 100}
    offset = np.cumsum(np.r_[0, 4 * np.exp(model.saddles) / np.exp(model.saddles).sum() - 1])
    plain = estimate(model, corrector=None, **run).coefficient()
    given = estimate(model, corrector=lambda x: offset[x % 4], **run).coefficient()
    fitted = estimate(model, corrector=[Featured().features], **run).coefficient()
    assert abs(given.extra) < 1e-12 < 0.05 * plain.intra < plain.extra
    assert fitted.extra < plain.extra / 5
    for found in (plain, given, fitted):
        assert_agrees(found, model.exact)


def test_a_models_own_features_are_used_when_they_pay():
    model = Featured(saddles=(1, 1, 4, 1))
    found = estimate(model, precision=0.01)
    assert "4 features" in found.corrector
    assert_agrees(found.coefficient(), model.exact)


def test_a_corrector_leaves_d_alone_under_kps():
    def corrector(solutes):
        return [[0, 0], [0.2 * (((1, 0) in solutes) - ((2, 0) in solutes)), 0]]

    run = {"method": "kps", "trajectories": 400, "steps": 60}
    found = estimate(UserAlloy(3, 2, 20), corrector=corrector, **run)
    assert_agrees(found.coefficient("B"), mg.diffusion(built_in(3, 2, 20)).coefficient("B"))
    with pytest.raises(mg.MarkovGraphError, match=r"corrector gave 1.0 for the state.*4 finite"):
        estimate(UserAlloy(3, 2, 20), corrector=lambda state: 1.0, **run)


@pytest.mark.parametrize("options", [{}, {"method": "kps"}, {"method": "kps", "trap_limit": 2}])
def test_results_do_not_depend_on_what_is_cached(options):
    walker = walker_of(UserAlloy(4, 3, 10), **options)
    cold = walk(pickle.loads(pickle.dumps(walker)), 6, 30)
    walk(walker, 6, 30, seed=2)
    warm = walk(walker, 6, 30)
    walker._local.table = StateTable(walker.rules._replace(capacity=16))
    for found in (warm, walk(walker, 6, 30)):
        for ours, expected in zip(found, cold, strict=True):
            assert_array_equal(ours, expected)


@quietly
def test_an_executor_gives_the_serial_result():
    run = {"trajectories": 200, "steps": 40}
    with concurrent.futures.ThreadPoolExecutor(2) as executor:
        shared = estimate(UserAlloy(4, 3, 3), executor=executor, **run)
    assert_array_equal(shared.matrix, estimate(UserAlloy(4, 3, 3), **run).matrix)


def test_recent_states_are_cached_within_a_bound():
    class Counted(DrawnEnzyme):
        calls = 0

        def transitions(self, state):
            self.calls += 1
            return super().transitions(state)

    model = Counted()
    walk(walker_of(model), 10, 1000)
    assert model.calls < 20

    class Space:
        start, burn_in = 0, 0

        def transitions(self, x):
            return [(x + sign * 1000**axis, 1.0, sign) for axis in range(4) for sign in (1, -1)]

    walker, peaks = walker_of(Space()), []
    walker.rules = walker.rules._replace(capacity=2000)
    walk(walker, 1, 2000)
    for steps in (1500, 6000):
        tracemalloc.start()
        walk(walker, 1, steps)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


@pytest.fixture
def short_sight(monkeypatch):
    monkeypatch.setattr(setup, "LISTED_STATES", 4)


class Faulty(Washboard):
    """A walk on a line whose transitions out of one site, out of first sight, are replaced."""

    burn_in = 0

    def __init__(self, answer, site=30):
        self.answer, self.site = answer, site

    def transitions(self, x):
        if x != self.site:
            return [(x + 1, 1.0, 1), (x - 1, 1.0, -1)]
        if isinstance(self.answer, BaseException):
            raise self.answer
        return self.answer


@pytest.mark.parametrize("method", ["kmc", "kps"])
@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ([(31, 1.0, 1)], "29 → 30 is one-way"),
        ([(31, 1.0, 1), (29, 1.0, 1)], "not antisymmetric.*(29 → 30|30 → 29)"),
        ([(31, 2.0, 1), (29, -1.0, -1)], "transition 30 → 29 is -1"),
        ([(31, 1.0, 1), (29, np.nan, -1)], "transition 30 → 29 is nan"),
        ([(31, 1.0, 1), (29, "1", -1)], "transition 30 → 29 is '1'"),
        ([(31, 1.0, 1), (29, 1.0, (1, 0))], r"transition 30 → 29 has the shape \(2,\)"),
        ([([31], 1.0, 1), ([29], 1.0, -1)], "not hashable"),
        ([], "30.* no transitions"),
    ],
)
@pytest.mark.usefixtures("short_sight")
def test_the_transition_at_fault_is_named(answer, message, method):
    with pytest.raises(mg.MarkovGraphError, match=message):
        estimate(Faulty(answer), method=method, trap_limit=4, trajectories=50, steps=2000)


def test_an_unbalanced_cycle_and_a_lopsided_slow_mark_are_named():
    class Swirl:
        start = (0, 0)

        def transitions(self, site):
            x, y = site
            up = 2.0 if x % 2 else 1.0
            steps = [(1, 0, 1.0), (-1, 0, 1.0), (0, 1, up), (0, -1, 1.0)]
            return [((x + dx, y + dy), rate, (dx, dy)) for dx, dy, rate in steps]

    with pytest.raises(mg.NotReversibleError, match=r"worst cycle is \("):
        estimate(Swirl())
    with pytest.raises(mg.NotReversibleError, match=r"(2 → 3|3 → 2) and its reverse is marked"):
        estimate(Faulty([(3, 1.0, 1, True), (1, 1.0, -1)], site=2), method="kps")


@pytest.mark.parametrize("error", [TypeError("a"), KeyError("b"), IndexError("c"), ValueError("d")])
@pytest.mark.parametrize("method", ["kmc", "kps"])
@pytest.mark.usefixtures("short_sight")
def test_an_exception_in_the_users_code_arrives_intact(error, method):
    with pytest.raises(type(error)) as caught:
        estimate(Faulty(error), method=method, trap_limit=4, trajectories=50, steps=2000)
    assert caught.value is error
    assert caught.traceback[-1].name == "transitions"
