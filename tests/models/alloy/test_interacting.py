import collections

import numpy as np
import pytest

import markovgraph as mg
from markovgraph.models import InteractingAlloy, RandomAlloy
from markovgraph.models.lattices import LATTICES
from tests.models.alloy.sampled import assert_agrees, assert_walks_on

RATES = {"A": 1, "B": 3}
ENERGIES = {"B-B": -0.3, "A-B": 0.1, "B-vacancy": -0.5, ("vacancy", "A"): 0.1}


def small(lattice="square", size=3, solutes=2, kT=0.5):
    return InteractingAlloy(size, RATES, {"B": solutes}, lattice, energies=ENERGIES, kT=kT)


def boltzmann_law(alloy):
    """Count the bonds of each state one by one."""
    bond = {"AA": 0.0, "BB": -0.3, "AB": 0.1, ".B": -0.5, ".A": 0.1}
    weights = {}
    for state in alloy.network().states:
        pairs = [(i, j) for i, shell in enumerate(alloy.lattice.neighbours) for j in shell if i < j]
        energy = sum(bond["".join(sorted(state[i] + state[j]))] for i, j in pairs)
        weights[state] = np.exp(-energy / alloy.kT)
    return {state: weight / sum(weights.values()) for state, weight in weights.items()}


@pytest.mark.parametrize("lattice", LATTICES)
def test_rates_balance_the_boltzmann_law(lattice):
    alloy = small(lattice, size=2)
    mg.check_reversible(alloy)
    assert mg.stationary_distribution(alloy) == pytest.approx(boltzmann_law(alloy), rel=1e-10)


@pytest.mark.parametrize("lattice", ["square", "honeycomb"])
def test_equilibrium_states_follow_the_boltzmann_law(lattice):
    alloy, rng = small(lattice, size=(3, 2)), np.random.default_rng(0)
    hits = collections.Counter(alloy.equilibrium_state(rng) for _ in range(1500))
    law = boltzmann_law(alloy)
    square = sum((hits[state] - 1500 * share) ** 2 / (1500 * share) for state, share in law.items())
    assert square < len(law) + 4 * (2 * len(law)) ** 0.5


@pytest.mark.parametrize(
    "alloy",
    [
        *(small(lattice, size=2) for lattice in ("triangular", "hcp", "diamond")),
        small(solutes=6),
        small(size=12, solutes=1, kT=0.15),
        InteractingAlloy(
            3, RATES | {"C": 0.2}, {"B": 2, "C": 1}, energies=ENERGIES | {"B-C": -1.0}, kT=0.7
        ),
    ],
    ids=lambda alloy: f"{alloy.lattice.name}-{alloy.counts['B']}",
)
def test_sums_match_the_network(alloy):
    assert_walks_on(alloy.walker("kmc"), alloy.network(), count=400)


@pytest.mark.parametrize("kT", [1.0, 0.3])
def test_estimates_agree_with_the_enumeration(kT):
    alloy = small(size=4, solutes=3, kT=kT)
    assert_agrees(mg.estimate(alloy, precision=0.03, rng=1, workers=1), mg.diffusion(alloy))


def test_no_interaction_gives_the_random_alloy():
    alloy, exact = (
        InteractingAlloy(4, RATES, {"B": 3}),
        mg.diffusion(RandomAlloy(4, RATES, {"B": 3})),
    )
    np.testing.assert_allclose(mg.diffusion(alloy).matrix, exact.matrix, atol=1e-10)
    assert_agrees(mg.estimate(alloy, precision=0.02, rng=1, workers=1), exact)


def test_an_energy_for_each_atom_changes_nothing():
    own = {"A": 0.4, "B": -0.7, "vacancy": 0.2}
    pairs = [(x, y) for x in "AB" for y in own]
    alloy = InteractingAlloy(3, RATES, energies={(x, y): own[x] + own[y] for x, y in pairs})
    np.testing.assert_allclose(alloy.network().rate, RandomAlloy(3, RATES).network().rate)


def test_a_state_of_a_separating_alloy_comes_with_a_warning():
    alloy = InteractingAlloy(40, energies={"A-B": 1}, kT=0.4)
    with pytest.warns(mg.ConvergenceWarning, match="still falling"):
        alloy.equilibrium_state(np.random.default_rng(0))


def test_repr_rebuilds_the_alloy():
    alloy = InteractingAlloy(3, energies={"vacancy-B": -1}, kT=2, sweeps=5)
    rebuilt = eval(repr(alloy))
    assert (rebuilt.energies, rebuilt.kT, rebuilt.sweeps) == ({("B", "vacancy"): -1}, 2, 5)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"energies": {"A-C": 1}}, "'A-C', which is not a bond"),
        ({"energies": {"A-B": 1, "B-A": 2}}, "two energies"),
        ({"energies": {"A-B": float("inf")}}, "finite"),
        ({"energies": [1]}, "by pair"),
        ({"energies": {"A-B": 1}, "kT": 1e-3}, "overflow"),
        ({"kT": 0}, "kT is 0"),
        ({"sweeps": 0}, "sweeps is 0"),
        ({"rates": {"A": 1, "B": 0}}, "small positive rate"),
        ({"rates": {"A": 1, "vacancy": 1}}, "Rename"),
    ],
)
def test_bad_alloys_are_refused(arguments, words):
    with pytest.raises(mg.MarkovGraphError, match=words):
        InteractingAlloy(**arguments)


def test_path_sampling_is_refused():
    with pytest.raises(mg.MarkovGraphError, match="method='kmc'"):
        mg.estimate(small(), method="kps")
