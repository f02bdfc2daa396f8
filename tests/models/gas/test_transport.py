import math

import numpy as np
import pytest
from scipy import constants

import markovgraph as mg
from markovgraph.models import Crystal, LatticeGas
from tests import reference
from tests.models.gas.gases import REDUCED, assert_within, reference_gas, unclipped, varied

GASES = varied()


def row_id(row):
    return f"{row['lattice']}-{row['size']}"


@pytest.mark.parametrize("row", reference.GAS_EXACT, ids=row_id)
def test_reference_gases_solved_and_sampled(row):
    gas, names = reference_gas(row), list(row["counts"])
    solved, sampled = gas.transport(exact=True), gas.transport(precision=0.05, rng=1)
    for i, first in enumerate(names):
        assert solved.tracer(first) == pytest.approx(row["tracer"][first], rel=1e-8)
        assert_within(sampled.tracer(first), row["tracer"][first])
        assert_within(sampled.correlation_factor(first), solved.correlation_factor(first))
        for j, second in enumerate(names):
            assert solved.onsager(first, second) == pytest.approx(row["matrix"][i][j], rel=1e-8)
            assert_within(sampled.onsager(first, second), row["matrix"][i][j])


@pytest.mark.parametrize("name", ["function", "positions", "crystal", "confined", "frozen"])
def test_sampling_agrees_with_the_solver(name):
    gas = GASES[name]
    solved, sampled = gas.transport(exact=True), gas.transport(precision=0.03, rng=2)
    assert solved.onsager("A") == pytest.approx(mg.diffusion(gas).coefficient("A"), rel=1e-9)
    assert_within(sampled.correlation_factor("A"), solved.correlation_factor("A"))
    for quantity in ("collective", "tracer"):
        value, error = sampled.tensor(quantity, "A")
        assert (np.abs(value - solved.tensor(quantity, "A").value) <= 4 * error + 1e-9).all()


@pytest.mark.slow
@pytest.mark.parametrize("row", reference.GAS_SAMPLED, ids=row_id)
def test_large_gases_agree_with_another_program(row):
    counts, pairs = {"A": row["particles"]}, {"A-A": row["J"]}
    found = unclipped(row["lattice"], row["size"], counts, pair_energies=pairs).transport(rng=1)
    assert_within(found.collective(), row["collective"][0], expected_error=row["collective"][1])
    assert_within(found.tracer(), row["tracer"][0], expected_error=row["tracer"][1])


def five_frequency(size):
    w0, w1, w2, w3, w4 = reference.FIVE_FREQUENCY["w"]

    def host(hop):
        if "B" in hop.near_both:
            return 10 - math.log(w1)
        return 10 - math.log(math.sqrt(w3 * w4) if "B" in hop.near_start + hop.near_end else w0)

    return LatticeGas(
        "fcc",
        size,
        {"A": size**3 - 2, "B": 1},
        barrier={"A": host, "B": 10 - math.log(w2)},
        pair_energies={"B-vacancy": math.log(w3 / w4)},
        **REDUCED,
    ).transport(exact=True)


def test_the_five_frequency_model():
    expected = reference.FIVE_FREQUENCY
    small, large = five_frequency(8), five_frequency(12)

    def limit(quantity):
        return (quantity(large) * 12**3 - quantity(small) * 8**3) / (12**3 - 8**3)

    assert small.correlation_factor("B") == pytest.approx(expected["cells"][8], abs=1e-6)
    assert large.correlation_factor("B") == pytest.approx(expected["cells"][12], abs=1e-6)
    factor = limit(lambda found: found.correlation_factor("B"))
    assert factor == pytest.approx(expected["correlation_factor"], abs=5e-5)
    drag = limit(lambda found: -1 - found.onsager("A", "B") / found.onsager("B"))
    assert drag == pytest.approx(expected["drag"], abs=5e-4)
    with pytest.raises(mg.TooLargeError, match="one A told apart"):
        large.tracer("A")


def test_free_particles_have_closed_forms():
    found = LatticeGas("bcc", 4, {"A": 20}, attempt_frequency=3).transport(precision=0.03, rng=1)
    collective = 3 * 8 / 6 * (64 - 20) / (64 - 1)
    assert_within(found.collective(), collective)
    assert found.thermodynamic_factor() == pytest.approx(64 / 44)
    assert_within(found.chemical(), collective * 64 / 44)
    assert_within(found.haven_ratio(), found.correlation_factor())


def test_the_sum_rule():
    rates = {"A": 1, "B": 7}
    found = LatticeGas("square", 3, {"A": 4, "B": 2}, attempt_frequency=rates).transport(exact=True)
    for name, count in {"A": 4, "B": 2}.items():
        total = sum(found.onsager(name, other) / rates[other] for other in rates)
        assert total == pytest.approx(3 * count / 8)


def test_conductivity_and_haven_ratio_of_a_mixture():
    options = {"spacing": 3, "length_unit": "Å", "temperature": 600, "attempt_frequency": 1e13}
    options |= {"barrier": {"Mg": 0.3, "H": 0.25}, "pair_energies": {"Mg-H": -0.05}}
    gas = LatticeGas("sc", 2, {"Mg": 2, "H": 2}, charges={"Mg": 2, "H": -1}, **options)
    found, matrix = gas.transport(exact=True), mg.diffusion(gas)
    charge = (
        4 * matrix.coefficient("Mg") - 4 * matrix.coefficient("Mg", "H") + matrix.coefficient("H")
    )
    siemens = constants.e**2 * charge * 1e-20 / (6e-10**3 * constants.k * 600)
    assert found.conductivity(unit="S/m") == pytest.approx(siemens)
    assert found.conductivity() == pytest.approx(siemens / 100)
    assert found.tensor("conductivity").value.trace() == pytest.approx(3 * siemens / 100)
    assert found.haven_ratio() == pytest.approx(
        (8 * found.tracer("Mg") + 2 * found.tracer("H")) / charge
    )
    assert found.tracer("H", unit="cm^2/s") == pytest.approx(found.tracer("H") * 1e-16)
    sampled = gas.transport(precision=0.03, rng=1)
    assert_within(sampled.conductivity(), found.conductivity())
    assert_within(sampled.haven_ratio(), found.haven_ratio())
    assert "S/cm" in str(sampled)


def test_separate_layers_conduct_only_along_themselves():
    layers = Crystal([1, 1, 3], [0, 0, 0], 1, rate=1)
    gas = LatticeGas(layers, 2, {"A": 5})
    solved, (value, error) = (
        gas.transport(exact=True),
        gas.transport(precision=0.03, rng=1).tensor("collective"),
    )
    assert solved.tensor("collective").value == pytest.approx(np.diag([3 / 7, 3 / 7, 0]))
    assert abs(value[0, 0] - 3 / 7) < 4 * error[0, 0]
    assert value[2, 2] == 0
    assert solved.collective(direction=[1, 0, 1]) == pytest.approx(3 / 14)


@pytest.mark.parametrize("coupling", [1.5, -0.8])
def test_the_thermodynamic_factor_of_a_ring(coupling):
    """The twin is the transfer matrix, whose trace counts a ring's states."""
    sites, count = 12, 4

    def log_partition(mu):
        half = math.exp(mu / 2)
        transfer = np.array([[1, half], [half, math.exp(mu - coupling)]])
        return math.log(np.linalg.matrix_power(transfer, sites).trace())

    mu, step = 0.0, 1e-3
    for _ in range(30):
        low, middle, high = (log_partition(mu + s) for s in (-step, 0, step))
        variance = (low - 2 * middle + high) / step**2
        mu += np.clip((count - (high - low) / (2 * step)) / variance, -1, 1)
    ring = Crystal(1, [0], 1, rate=1)
    gas = LatticeGas(ring, sites, {"A": count}, pair_energies={"A-A": coupling}, **REDUCED)
    assert gas.transport(exact=True).thermodynamic_factor() == pytest.approx(count / variance, 1e-5)
    sampled = gas.transport(precision=0.02, tracers=False, rng=1).thermodynamic_factor()
    assert_within(sampled, count / variance)
    assert sampled.error < 0.02 * sampled


def test_the_thermodynamic_factor_of_two_phases_is_in_doubt():
    gas = LatticeGas("square", 5, {"A": 2}, pair_energies={"A-A": -4}, **REDUCED)
    found = gas.transport(exact=True)
    with pytest.warns(mg.ConvergenceWarning, match="two phases"):
        found.thermodynamic_factor()
    assert found.warnings


def test_results_that_a_gas_cannot_give_are_refused():
    single, mixture = (GASES[name].transport(exact=True) for name in ("free", "one vacancy"))
    charged = LatticeGas("sc", 2, {"A": 2}, charges={"A": 1}, **REDUCED).transport(exact=True)
    assert charged.conductivity(unit=None) == pytest.approx(charged.onsager() / 8)
    for call, words in [
        (single.conductivity, "charges such as"),
        (charged.conductivity, "needs units"),
        (lambda: single.tracer("Li"), "not a species"),
        (lambda: single.tracer(unit="cm^2/s"), "length_unit"),
        (lambda: single.tensor("haven_ratio"), "no tensor"),
        (GASES["free"].transport(exact=True, tracers=False).haven_ratio, "tracers=True"),
        (mixture.tracer, "Name a species"),
        (mixture.haven_ratio, "charges such as"),
        (lambda: mixture.chemical("A"), "one mobile species"),
        (lambda: GASES["free"].transport(exact=True, steps=5), "no use for steps"),
    ]:
        with pytest.raises(mg.MarkovGraphError, match=words):
            call()
