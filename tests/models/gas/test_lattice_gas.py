import math
import pickle

import numpy as np
import pytest

import markovgraph as mg
from markovgraph.models import Crystal, LatticeGas
from tests.models.gas.gases import REDUCED, twin_rates, two_kinds, varied

GASES = varied()


@pytest.mark.parametrize(
    ("lattice", "size", "reach"),
    [("square", 3, 1), ("triangular", 4, 1), ("honeycomb", 3, 1.8), ("fcc", 3, 1), ("hcp", 3, 1)],
)
def test_rates_follow_the_definitions(lattice, size, reach):
    gas = LatticeGas(
        lattice,
        size,
        {"A": 3, "B": 2},
        barrier={"A": 0.2, "B": 0.9},
        pair_energies={"A-A": [0.6, -0.3], ("B", "A"): -1.5, "B-vacancy": [0.2, 0.1]},
        barrier_shifts={"A-A": 0.3, "A-B": -0.6, "B-vacancy": 0.1},
        barrier_range=reach,
        **REDUCED,
    )
    state = "".join(np.random.default_rng(1).permutation(list(gas.start)))
    pairs = {"AA": (0.6, -0.3), "AB": (-1.5, 0), ".B": (0.2, 0.1)}
    shifts = {"AA": 0.3, "AB": -0.6, "B.": 0.1}
    found = {
        (target, tuple(step.sum(axis=0).round(6) + 0.0)): rate
        for target, rate, step, _ in gas.transitions(state)
    }
    expected = twin_rates(gas, state, pairs, {"A": 0.2, "B": 0.9}, shifts, reach)
    assert found == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("name", [name for name in GASES if name != "frozen"])
def test_the_rates_balance_the_boltzmann_law(name):
    gas = GASES[name]
    law = mg.stationary_distribution(gas)
    assert len(law) == gas.state_count
    some = list(law)[:: 1 + len(law) // 20]
    ratios = [law[state] * math.exp(gas.energy(state)) for state in some]
    assert ratios == pytest.approx([ratios[0]] * len(some), rel=1e-10)


def test_it_is_a_model_like_any_other():
    gas = pickle.loads(pickle.dumps(GASES["clipped"]))
    graph = mg.build_network(gas)
    assert len(graph) == math.comb(8, 3)
    np.testing.assert_allclose(mg.diffusion(graph).matrix, mg.diffusion(gas).matrix, atol=1e-12)
    assert set(mg.simulate(gas, steps=20, rng=1).states) <= set(graph)
    assert gas.equilibrium_state(np.random.default_rng(0)) in graph


@pytest.mark.parametrize(
    "crystal",
    [
        two_kinds(),
        two_kinds(attempt_frequency={("low", "high"): 3, ("high", "low"): 1, ("low", "low"): 2}),
        Crystal(1, {"a": [0], "b": [0.3]}, 0.8, rate={("a", "b"): 2, ("b", "a"): 5}),
        Crystal([1, 1], [0, 0], 1.5, rate=lambda jump, T: T / jump.length, temperature=2),
        Crystal([1, 3], [[0, 0], [0, 0.5]], 1, site_energy=[0, 1], saddle_energy=2, **REDUCED),
    ],
    ids=["energies", "entropies", "rates", "function", "channels"],
)
def test_one_particle_moves_as_in_its_crystal(crystal):
    found = LatticeGas(crystal, 2, {"A": 1}).transport(exact=True).tensor("tracer")
    np.testing.assert_allclose(found.value, mg.diffusion(crystal).matrix, atol=1e-12)


def test_one_vacancy_is_the_random_alloy():
    rates = {"A": 1, "B": 30}
    gas = LatticeGas("bcc", 2, {"A": 4, "B": 3}, attempt_frequency=rates)
    alloy = mg.models.RandomAlloy(2, rates, {"B": 3}, "bcc")
    np.testing.assert_allclose(mg.diffusion(gas).matrix, mg.diffusion(alloy).matrix, atol=1e-10)


def test_frozen_disorder_is_a_plain_mean_over_arrangements():
    gas, values = GASES["frozen"], []
    for other in range(1, 9):
        start = "B" + "".join("B" if site == other else "." for site in range(1, 9))
        graph = mg.build_network(gas, start=start.replace(".", "A", 2))
        values.append(mg.diffusion(graph).coefficient("A"))
    assert mg.diffusion(gas).coefficient("A") == pytest.approx(np.mean(values), rel=1e-9)
    assert gas.transport(exact=True).onsager("A") == pytest.approx(np.mean(values), rel=1e-9)


def test_counts_come_from_the_occupancies():
    sites = {"a": [[0, 0]], "b": [[0.5, 0.5]]}
    shares = [{"Li": 0.25, "La": 0.5}, {"Li": 0.5, "La": 0.25}]
    crystal = Crystal([1, 1], sites, 0.8, rate=1, occupancies=shares)
    gas = LatticeGas(crystal, 4, immobile=["La"])
    assert gas.counts == {"Li": 12, "La": 12}
    state = gas.equilibrium_state(np.random.default_rng(0))
    assert (state[::2].count("b"), state[1::2].count("b")) == (8, 4)
    with pytest.raises(mg.MarkovGraphError, match="immobile="):
        LatticeGas(crystal, 4)


def test_a_barrier_function_sees_the_surroundings():
    seen = []

    def barrier(hop):
        groups = hop.near_start, hop.near_end, hop.near_both
        seen.append((hop.species, *map(len, groups), sum(groups, ()).count("B")))
        assert np.linalg.norm(hop.near_end_positions - hop.vector, axis=1) == pytest.approx(1)
        return 1.0

    LatticeGas("fcc", 4, {"A": 62, "B": 1}, barrier={"A": barrier, "B": 1}, **REDUCED)
    assert set(seen) == {("A", 7, 7, 4, 0), ("A", 7, 7, 4, 1)}


def test_a_gas_cannot_be_changed():
    gas = GASES["clipped"]
    for name in ("temperature", "barrier", "pair_energies", "counts"):
        with pytest.raises(mg.MarkovGraphError, match="Build a new"):
            setattr(gas, name, 2)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"counts": {"A": 17}}, "too many for the 16"),
        ({"counts": {"A": 16}}, "no vacancy"),
        ({"counts": {"A": 0}}, "No particle"),
        ({"counts": {"A": 0.5}}, "whole number"),
        ({"counts": None}, "no counts"),
        ({"counts": {"vacancy": 1}}, "cannot name"),
        ({"lattice": "cubic"}, "Unknown lattice"),
        ({"size": 2, "pair_energies": {"A-A": [1, 1, 1]}}, r"own periodic image.*\(3, 3\)"),
        ({"size": (1, 8)}, "jumps to its own"),
        ({"size": (4, 4, 4)}, "one number, or 2"),
        ({"pair_energies": {"A-C": 1}}, "'A-C', which is not a pair"),
        ({"pair_energies": {"A-A": "high"}}, "finite number"),
        ({"pair_energies": {"A-vacancy": 1, "vacancy-A": 2}}, "two energies"),
        ({"pair_energies": {"A-A": 500}}, "range of a double"),
        ({"barrier": {"C": 1}}, "not a species"),
        ({"barrier": {"A": 1}, "counts": {"A": 1, "B": 1}}, "no entry for 'B'"),
        ({"barrier": 1, "temperature": None}, "need a temperature"),
        ({"barrier": -1}, "from 0"),
        ({"barrier": lambda hop: hop.near_start.count("A")}, r"near_start=\(.*reverse hop"),
        ({"barrier": lambda hop: None}, "gave None"),
        ({"barrier_shifts": {"vacancy-A": 1}}, "species that hops"),
        ({"charges": {"Li": 1}}, "not a species"),
        ({"immobile": ["A"]}, "No particle"),
        ({"sublattices": {"A": "oct"}}, "not a kind of site"),
        ({"site_energies": {"A": {"oct": 1}}}, "not a kind of site"),
        ({"lattice": "honeycomb", "sublattices": {"A": 0}}, "no jump joins"),
        (
            {"lattice": two_kinds(), "size": 2, "counts": {"A": 5}, "sublattices": {"A": "low"}},
            "4 sites",
        ),
        ({"lattice": two_kinds(), "spacing": 2}, "own lengths"),
        ({"cluster_expansion": 3}, "icet"),
    ],
)
def test_bad_gases_are_refused(arguments, words):
    with pytest.raises(mg.MarkovGraphError, match=words):
        LatticeGas(**{"lattice": "square", "size": 4, "counts": {"A": 3}, **REDUCED, **arguments})


def test_other_refusals():
    with pytest.raises(mg.MarkovGraphError, match="not a state"):
        GASES["free"].transitions("AAA......")
    with pytest.raises(mg.MarkovGraphError, match="method='kmc'"):
        mg.estimate(GASES["free"], method="kps")
    with pytest.raises(mg.TooLargeError, match="configurations"):
        LatticeGas("sc", 40, {"A": 32000}).transport(exact=True)


def shared_sites(**shares):
    return Crystal([1, 1], {"Li1": [[0, 0]]}, 1, rate=1, occupancies=[shares])


def test_counts_change_only_the_species_that_they_name():
    crystal = shared_sites(La=0.5, Li=0.125)
    counted, filled = (
        LatticeGas(crystal, 4, {"Li": 4}),
        LatticeGas(crystal, 4, filling={"Li": 0.25}),
    )
    assert counted.counts == filled.counts == {"La": 8, "Li": 4}
    assert counted.transitions(counted.start)[0].rate == 1
    assert all(hop[0].startswith("a" * 8) for hop in counted.transitions(counted.start))
    assert LatticeGas(crystal, 4, {"La": 0}).counts == {"La": 0, "Li": 2}


@pytest.mark.parametrize("charges", [None, {"Li": 1}, {"Li": 1, "La": 3}])
def test_the_conducting_ion_is_not_advised_to_be_immobile(charges):
    with pytest.raises(mg.MarkovGraphError, match=r"immobile=\['La'\]"):
        LatticeGas(shared_sites(La=0.5, Li=0.125), 4, charges=charges)


@pytest.mark.parametrize("size", [3, 5])  # Halves of 9 both round down, and those of 15 up.
def test_full_sites_stay_exactly_full(size):
    with pytest.raises(mg.MarkovGraphError, match=r"leave no vacancy.*filling="):
        LatticeGas(shared_sites(Li=0.5, Mg=0.5), (3, size), immobile=["Mg"])


@pytest.mark.parametrize("read", [str, lambda found: found.conductivity("S")])
def test_physical_units_with_the_default_attempt_frequency_warn(read, recwarn):
    options = {"spacing": 3, "length_unit": "Å", "temperature": 300, "charges": {"A": 1}}
    read(LatticeGas("square", 3, {"A": 1}, attempt_frequency=1, **options).transport(exact=True))
    assert not recwarn
    with pytest.warns(UserWarning, match="No attempt_frequency"):
        read(LatticeGas("square", 3, {"A": 1}, **options).transport(exact=True))
