import copy
import operator
import pickle
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import markovgraph as mg
from markovgraph.models import RandomAlloy
from markovgraph.models.lattices import LATTICES, build_lattice
from tests.models.alloy.sampled import by_species, reference_alloy
from tests.reference import ALLOY_EXACT, TRACER


def tracer_factors(lattice, size):
    """Return 1/N, and the correlation factor along each axis."""
    alloy = RandomAlloy(size, {"A": 1, "B": 1}, {"B": 1}, lattice)
    exact, dims = mg.diffusion(alloy), alloy.lattice.dims
    return 1 / alloy.lattice.sites, (exact.matrix.diagonal() / exact.uncorrelated.diagonal())[dims:]


@pytest.mark.parametrize("row", ALLOY_EXACT)
def test_reference_matrices(row):
    alloy = reference_alloy(row)
    found = by_species(mg.diffusion(alloy).matrix, alloy)
    np.testing.assert_allclose(found, row["matrix"], rtol=1e-8)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    lattice=st.sampled_from(LATTICES),
    size=st.lists(st.integers(2, 3), min_size=3, max_size=3),
    exponents=st.lists(st.floats(-3, 3), min_size=3, max_size=3),
)
def test_sum_rule(lattice, size, exponents):
    size = size[: build_lattice(lattice, 2).dims]
    rates = dict(zip("ABC", 10.0 ** np.array(exponents), strict=True))
    alloy = RandomAlloy(size, rates, {"B": 1, "C": 1}, lattice)
    found = by_species(mg.diffusion(alloy).matrix, alloy) @ (1 / alloy.rate_array)
    uncorrelated = alloy.lattice.coordination / (2 * alloy.lattice.dims)
    expected = [uncorrelated * share for share in alloy.concentrations.values()]
    np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("lattice", "size", "factor"),
    [(row["lattice"], *item) for row in TRACER for item in row.get("finite", {}).items()],
)
def test_finite_tracer_factors(lattice, size, factor):
    assert tracer_factors(lattice, int(size))[1].mean() == pytest.approx(Fraction(factor), 1e-10)


@pytest.mark.parametrize("row", TRACER, ids=lambda row: row["lattice"])
def test_infinite_tracer_factors_by_extrapolation(row):
    sizes = (16, 24) if build_lattice(row["lattice"], 2).dims == 2 else (6, 8)
    expected = row["infinite"]
    if isinstance(expected, dict):
        expected = [expected["basal"], expected["basal"], expected["c"]]
    (x, small), (y, large) = (tracer_factors(row["lattice"], size) for size in sizes)
    np.testing.assert_allclose((x * large - y * small) / (x - y), expected, rtol=1e-3)


@pytest.mark.parametrize("lattice", LATTICES)
@pytest.mark.parametrize("size", [2, 3])
def test_the_fast_enumeration_matches_the_transitions(lattice, size):
    alloy = RandomAlloy(size, {"A": 1, "B": 7}, {"B": 4 - size}, lattice)
    network = alloy.network()
    assert len(network) == alloy.state_count == len(set(network.states))
    for index, state in enumerate(network.states):
        edges = slice(*network.offsets[index : index + 2])
        targets, rates, steps, _ = zip(*alloy.transitions(state), strict=True)
        assert list(targets) == [network.states[target] for target in network.target[edges]]
        assert list(rates) == list(network.rate[edges])
        np.testing.assert_array_equal(np.ravel(steps), network.displacement[edges].ravel())


@pytest.mark.parametrize("lattice", LATTICES)
@pytest.mark.parametrize("only", ["A", "B"])
def test_pure_metal(lattice, only):
    alloy = RandomAlloy(2, {"A": 3, "B": 5}, {"B" if only == "A" else "A": 0}, lattice)
    value = alloy.rates[only] * alloy.lattice.coordination / (2 * alloy.lattice.dims)
    expected = np.kron(np.diag([only == "A", only == "B"]), value * np.eye(alloy.lattice.dims))
    np.testing.assert_allclose(mg.diffusion(alloy).matrix, expected, atol=1e-12)


@pytest.mark.parametrize(("rates", "slow_rate"), [({"A": 1, "B": 9}, 1), ({"A": 9, "B": 2}, 2)])
def test_the_faster_species_is_trapped_whatever_its_name(rates, slow_rate):
    alloy = RandomAlloy(3, rates, {"B": 2})
    graph = mg.build_network(alloy)
    assert {d["rate"] for *ends, d in graph.edges(data=True) if alloy.is_slow(*ends, d)} == {
        slow_rate
    }
    augmented = mg.diffusion(mg.insert_saddles(graph, alloy.is_slow))
    np.testing.assert_allclose(augmented.matrix, mg.diffusion(alloy).matrix, atol=1e-10)


def test_frozen_atoms_give_the_average_over_their_arrangements():
    alloy = RandomAlloy(3, {"A": 2, "B": 0}, {"B": 4})
    states = list(alloy.network().states)
    links = nx.Graph((state, move.target) for state in states for move in alloy.transitions(state))
    pieces = list(nx.connected_components(links))
    assert len(pieces) > 1
    assert len(links) < len(states)  # Some vacancies are caged.
    parts = [
        len(piece) * mg.diffusion(mg.build_network(alloy, start=min(piece))).matrix
        for piece in pieces
    ]
    np.testing.assert_allclose(mg.diffusion(alloy).matrix, sum(parts) / len(states), atol=1e-10)


def test_the_default_is_the_case_of_the_paper_and_too_large_to_list():
    alloy = RandomAlloy()
    assert (alloy.size, alloy.lattice.name) == ((16, 16), "square")
    assert (alloy.rates, alloy.counts) == ({"A": 1, "B": 1e5}, {"A": 178, "B": 77})
    for job in (alloy.network, lambda: mg.diffusion(alloy), RandomAlloy(128).network):
        with pytest.raises(mg.TooLargeError, match="estimate"):
            job()


def test_repr_rebuilds_the_alloy():
    alloy = RandomAlloy((3, 2), {"Fe": 1, "Cr": 2}, {"Cr": 2}, "honeycomb", keep_flickers=False)
    assert repr(eval(repr(alloy))) == repr(alloy)
    assert "keep_flickers=False" in repr(alloy)
    assert alloy.start == ".aaaaaaaaabb"


def test_equilibrium_states_are_uniform():
    alloy, rng = RandomAlloy(2, counts={"B": 1}, lattice="honeycomb"), np.random.default_rng(0)
    states, hits = np.unique(
        [alloy.equilibrium_state(rng) for _ in range(2800)], return_counts=True
    )
    assert set(states) == set(alloy.network().states)
    assert np.abs(hits - 200).max() < 4 * 200**0.5


@pytest.mark.parametrize("lattice", ["square", "honeycomb", "fcc"])
def test_a_configuration_marks_the_fast_cluster(lattice):
    alloy = RandomAlloy(5, lattice=lattice)
    layout = alloy.configuration(alloy.equilibrium_state(np.random.default_rng(3)))
    assert np.bincount(layout.occupancy + 1).tolist() == [1, *alloy.counts.values()]
    assert layout.trap[0] == layout.vacancy == layout.occupancy.argmin()
    bonds = nx.Graph(dict(enumerate(alloy.lattice.neighbours.tolist())))
    open_sites = bonds.subgraph(np.flatnonzero(layout.occupancy != 0).tolist())
    assert set(layout.trap) == nx.node_connected_component(open_sites, layout.vacancy)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"rates": {"A": 1, "B": -1}}, "rate of 'B' is -1"),
        ({"rates": {"A": 1, "B": float("nan")}}, "rate of 'B' is nan"),
        ({"rates": {"A": 1, "B": "2"}}, "rate of 'B' is '2'"),
        ({"rates": [1, 2]}, "by name"),
        ({"rates": {}}, "by name"),
        ({"rates": {"A+B": 1}}, "cannot name a species"),
        ({"rates": {"A": 0, "B": 1}, "counts": {"B": 0}}, "No atom can move"),
        ({"rates": {"A": 1, "B": 2, "C": 3}, "counts": {"B": 1}}, r"\['A', 'C'\] have no count"),
        ({"counts": {"C": 1}}, "'C', which has no rate"),
        ({"counts": {"B": 0.3}}, "whole number"),
        ({"counts": {"B": -1}}, "count of 'B' is -1"),
        ({"counts": {"B": 256}}, "holds 255 atoms"),
        ({"counts": {"A": 1, "B": 2}}, "Leave out one species"),
        ({"counts": 77}, "by name"),
    ],
)
def test_bad_alloys_are_refused(arguments, words):
    with pytest.raises(mg.MarkovGraphError, match=words):
        RandomAlloy(**arguments)


@pytest.mark.parametrize("state", [".AAB", "A.AAAAAAB", ".AAAAAABB", 7])
def test_foreign_states_are_refused(state):
    with pytest.raises(mg.MarkovGraphError, match="not a state of this alloy"):
        RandomAlloy(3, counts={"B": 1}).transitions(state)


@pytest.mark.parametrize(
    "change",
    [
        lambda alloy: setattr(alloy, "rates", {"A": 1, "B": 2}),
        lambda alloy: setattr(alloy, "size", 5),
        lambda alloy: setattr(alloy, "keep_flickers", False),
        lambda alloy: delattr(alloy, "counts"),
        lambda alloy: operator.setitem(alloy.rates, "B", 2.0),
        lambda alloy: operator.ior(alloy.rates, {"B": 2.0}),
        lambda alloy: alloy.counts.update(B=1),
        lambda alloy: alloy.counts.pop("B"),
    ],
)
def test_an_alloy_and_its_copies_refuse_changes(change):
    alloy = RandomAlloy(3, counts={"B": 2})
    for each in (alloy, pickle.loads(pickle.dumps(alloy)), copy.deepcopy(alloy)):
        with pytest.raises(mg.MarkovGraphError, match="Build a new RandomAlloy"):
            change(each)
        assert repr(each) == repr(RandomAlloy(3, counts={"B": 2}))
    assert RandomAlloy(3, alloy.rates | {"B": 2}, alloy.counts).rates == {"A": 1, "B": 2}


def test_a_subclass_may_change_attributes_of_its_own():
    class Logged(RandomAlloy):
        notes: dict

    alloy = Logged(3)
    alloy.notes = {}
    alloy.notes["run"] = 1
    alloy.notes = alloy.notes | {"seed": 2}
    assert alloy.notes == {"run": 1, "seed": 2}
