import itertools
import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import markovgraph as mg
from markovgraph.models import Crystal
from tests.reference import INTERSTITIAL

K = 8.617333262145e-5
RATES = [(1, 1, 1, 1), (0.3, 7, 11, 0.02), (1e-15, 1e9, 1e20, 1e-12)]
HCP_SITES = {
    "o": [[0, 0, 0], [0, 0, 1 / 2]],
    "t": [[1 / 3, 2 / 3, z] for z in (5 / 8, 7 / 8)] + [[2 / 3, 1 / 3, z] for z in (1 / 8, 3 / 8)],
}
IRON_CIF = """data_carbon_in_iron
_cell_length_a 2.8553
_cell_length_b 2.8553
_cell_length_c 2.8553
_cell_angle_alpha 90
_cell_angle_beta 90
_cell_angle_gamma 90
_symmetry_space_group_name_H-M 'I m -3 m'
_symmetry_Int_Tables_number 229
loop_
_atom_site_label
_atom_site_type_symbol
_atom_site_fract_x
_atom_site_fract_y
_atom_site_fract_z
Fe1 Fe 0 0 0
C1 C 0.5 0 0
H1 H 0.5 0.25 0
"""


def hcp(a, c, **options):
    cell = [[a, 0, 0], [-a / 2, a * math.sqrt(3) / 2, 0], [0, 0, c]]
    cutoff = {("o", "o"): c / 2, ("o", "t"): 0.65 * a, ("t", "t"): c / 4}
    return Crystal(cell, HCP_SITES, cutoff, **options)


@pytest.mark.parametrize(("ot", "to"), [rates[:2] for rates in RATES])
def test_fcc_octahedral_tetrahedral(ot, to):
    a = 3.52
    sites = {"o": [0.5] * 3, "t": [[0.25] * 3, [0.75] * 3]}
    crystal = Crystal(
        a / 2 * (1 - np.eye(3)), sites, 0.45 * a, rate={("o", "t"): ot, ("t", "o"): to}
    )
    expected = a**2 * ot * to / (2 * (to + 2 * ot))
    assert mg.diffusion(crystal).matrix / expected == pytest.approx(np.eye(3), abs=1e-12)


@pytest.mark.parametrize(("ot", "to", "tt", "oo"), RATES)
def test_hcp_octahedral_tetrahedral(ot, to, tt, oo):
    a, c, total = 3.2, 5.2, to + 2 * ot
    rates = {("o", "t"): ot, ("t", "o"): to, ("t", "t"): tt, ("o", "o"): oo}
    basal = a**2 * ot * to / total
    axial = 3 * c**2 / 4 * ot * to * tt / (total * (3 * to + 2 * tt)) + c**2 * oo * to / (4 * total)
    diagonal = mg.diffusion(hcp(a, c, rate=rates)).matrix.diagonal()
    assert diagonal / [basal, basal, axial] == pytest.approx(1, rel=1e-12)


def test_hcp_from_energies():
    row = INTERSTITIAL[1]["example"]
    saddles = {tuple(pair): energy for pair, energy in row["saddle_energy"].items()}
    energies = {"site_energy": row["site_energy"], "saddle_energy": saddles}
    crystal = hcp(row["a"], row["c_squared"] ** 0.5, boltzmann=1, **energies)
    diagonal = mg.diffusion(crystal.graph(row["kT"])).matrix.diagonal()
    assert diagonal == pytest.approx([row["D_basal"], row["D_basal"], row["D_c"]], rel=1e-8)
    assert crystal.arrhenius(1, direction=(0, 0, 2)).value == pytest.approx([row["D_c"]], rel=1e-8)


def test_carbon_in_iron():
    row = INTERSTITIAL[2]
    a, frequency, barrier = row["a_nm"], 1e12 * row["attempt_THz"], row["barrier_eV"]
    sites = [*np.eye(3) / 2, *(1 - np.eye(3)) / 2]
    iron = Crystal(
        [a] * 3, sites, a / 2, barrier=barrier, attempt_frequency=frequency, length_unit="nm"
    )
    law = iron.arrhenius([50, 300, 1200], unit="cm^2/s")
    assert law.prefactor == pytest.approx(row["D0_cm2_per_s"], abs=5e-8)
    assert law.prefactor == pytest.approx((1e-7 * a) ** 2 * frequency / 6, rel=1e-10)
    assert [law.activation_energy, *law.local_activation_energy] == pytest.approx(
        [barrier] * 4, rel=1e-8
    )
    assert law.value / np.exp(-barrier / K / law.temperatures) == pytest.approx(law.prefactor)
    assert str(law) == "D = 0.0013588 cm²/s × exp(−0.816 eV / kT)"


def test_units():
    chain = Crystal(2, [0], 2, rate=1e12, length_unit="Å")
    assert mg.diffusion(chain).coefficient() == pytest.approx(4e12)
    assert chain.arrhenius(300, unit="m²/s").value / 4e-8 == pytest.approx(1)


def test_the_local_activation_energy_of_competing_jumps():
    crystal = Crystal(1, [0], 2, barrier=lambda jump: jump.length, boltzmann=1)
    law = crystal.arrhenius([0.1, 1, 10])
    short, long = np.exp(-1 / law.temperatures), 4 * np.exp(-2 / law.temperatures)
    assert law.value == pytest.approx(short + long)
    assert law.local_activation_energy == pytest.approx(
        (short + 2 * long) / (short + long), rel=1e-8
    )
    slope, intercept = np.polyfit(1 / law.temperatures, np.log(short + long), 1)
    assert (law.activation_energy, law.prefactor) == pytest.approx((-slope, np.exp(intercept)))
    assert crystal.arrhenius(1).activation_energy == law.local_activation_energy[1]


def test_a_rate_function_gets_the_jump_and_the_temperature():
    crystal = Crystal([1, 1], [0, 0], 1, rate=lambda jump, t: t if jump.vector[0] else 2)
    assert mg.diffusion(crystal.graph(5)).matrix == pytest.approx(np.diag([5, 2]))


def test_the_shortest_image_in_a_skewed_cell():
    crystal = Crystal([[1, 0], [0.9, 0.5]], [[0, 0], [0.4, 0.4]], 0.32, rate=1)
    (move,) = (move for _, _, move in crystal.graph().out_edges(0, data="displacement"))
    assert move == pytest.approx([-0.24, 0.2])


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(1, 4), st.integers(0, 2**32))
def test_every_image_is_found_whatever_the_choice_of_cell(dims, seed):
    rng = np.random.default_rng(seed)
    cell = np.eye(dims) + rng.uniform(-0.1, 0.1, (dims, dims))
    positions = rng.random((3, dims)) @ cell
    periods = np.array(list(itertools.product(range(-3, 4), repeat=dims))) @ cell
    lengths = np.linalg.norm(positions[:, None, None] - positions[:, None] + periods, axis=3)
    skewed = (np.eye(dims) + np.triu(rng.integers(-9, 10, (dims, dims)), 1)) @ cell
    sites = positions @ np.linalg.inv(skewed) + rng.integers(-2, 3, (3, dims))
    crystal = Crystal(skewed, sites, 1.4, rate=1)
    expected = np.sort(lengths[(lengths > 0) & (lengths < 1.4)])
    assert sorted(jump.length for jump in crystal.jumps) == pytest.approx(expected)
    for jump in crystal.jumps:
        shift = (jump.start + jump.vector - crystal.positions[jump.target]) @ np.linalg.inv(cell)
        assert shift == pytest.approx(shift.round(), abs=1e-8)


def test_a_surface_repeats_in_two_directions():
    surface = Crystal([1, 1, 1], [0, 0, 0], 1, rate=3, periodic=[True, True, False])
    assert mg.diffusion(surface).matrix == pytest.approx(np.diag([3, 3, 0]))
    with pytest.raises(mg.MarkovGraphError, match="D is zero"):
        surface.arrhenius(300, direction=[0, 0, 1])


def test_a_crystal_is_a_system():
    energies = {"site_energy": [0, 0.05], "saddle_energy": 0.1, "temperature": 600}
    crystal = pickle.loads(pickle.dumps(Crystal([1, 1], [[0, 0], [0.3, 0.4]], 0.85, **energies)))
    exact = mg.diffusion(crystal).coefficient()
    assert mg.diffusion(mg.build_network(crystal)).coefficient() == pytest.approx(exact)
    sampled = mg.estimate(crystal, trajectories=2000, steps=64, rng=1, workers=1).coefficient()
    assert abs(sampled.value - exact) < 4 * sampled.error < 0.2 * exact
    law = mg.stationary_distribution(crystal)
    assert law[1] / law[0] == pytest.approx(math.exp(-0.05 / K / 600))
    rng = np.random.default_rng(1)
    occupied = np.mean([crystal.equilibrium_state(rng) for _ in range(2000)])
    assert abs(occupied - law[1]) < 4 * math.sqrt(law[0] * law[1] / 2000)
    assert mg.draw(crystal).positions == {0: (0, 0), 1: (0.3, 0.4)}


def test_from_atoms():
    from ase.build import bulk, fcc111

    salt = bulk("NaCl", "rocksalt", a=5.64)
    sodium = Crystal.from_atoms(salt, 4.0, select="Na", rate=1)
    assert (sodium.kinds, len(sodium.jumps)) == (("Na",), 12)
    assert sodium.arrhenius(300, unit="nm^2/s").value == pytest.approx([0.564**2])
    sheet = Crystal.from_atoms(fcc111("Pt", (1, 1, 1), a=2**0.5), 1.1, rate=1)
    assert mg.diffusion(sheet).matrix == pytest.approx(np.diag([1.5, 1.5, 0]))
    with pytest.raises(mg.MarkovGraphError, match=r"no 'Li'.*'Na', 'Cl'"):
        Crystal.from_atoms(salt, 4.0, select="Li", rate=1)


@pytest.mark.parametrize(
    ("select", "count", "cutoff", "fraction"), [("C", 6, 1.5, 6), ("H1", 12, 1.1, 12)]
)
def test_from_cif_applies_the_symmetry(tmp_path, select, count, cutoff, fraction):
    (tmp_path / "iron@1.txt").write_text(IRON_CIF)
    crystal = Crystal.from_cif(tmp_path / "iron@1.txt", cutoff, select=select, rate=1)
    assert crystal.kinds == (select[0] + "1",) * count
    assert mg.diffusion(crystal).coefficient() == pytest.approx(2.8553**2 / fraction)


@pytest.mark.parametrize("text", [None, "", "not a structure", IRON_CIF[:-8]])
def test_a_bad_cif_is_refused_by_name(tmp_path, text):
    if text is not None:
        (tmp_path / "bad.cif").write_text(text)
    with pytest.raises(mg.MarkovGraphError, match=r"bad\.cif"):
        Crystal.from_cif(tmp_path / "bad.cif", 2, rate=1)


def test_assigning_the_temperature_gives_fresh_results():
    crystal = Crystal([1, 1], [0, 0], cutoff=1, barrier=0.5, temperature=300)
    for temperature in (300, 600):
        crystal.temperature = temperature
        expected = math.exp(-0.5 / K / temperature)
        assert mg.diffusion(crystal).coefficient() == pytest.approx(expected, rel=1e-9, abs=0)
    with pytest.raises(mg.MarkovGraphError, match="temperature is -1"):
        crystal.temperature = -1


@pytest.mark.parametrize("name", ["barrier", "cutoff", "cell", "jumps", "kinds", "boltzmann"])
def test_the_rest_cannot_be_assigned(name):
    with pytest.raises(mg.MarkovGraphError, match="Build a new Crystal"):
        setattr(Crystal(1, [0], 1, rate=1), name, 2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cell": [[1, 1], [2, 2]]}, "independent vectors"),
        ({"cell": [1, np.nan]}, "finite numbers"),
        ({"sites": [[0, 0, 0]]}, "rows of 2 fractional"),
        ({"sites": [[0, 0], [1, 0]]}, "Sites 0 and 1 are at the same place"),
        ({"cutoff": 0.1}, "nearest two sites are 0.707107 apart"),
        ({"cutoff": -1}, "cutoff is -1"),
        ({"cutoff": 1e6}, "max_jumps"),
        ({"cutoff": {("a", "c"): 1}}, r"key \('a', 'c'\)"),
        ({"barrier": None}, "exactly one of"),
        ({"rate": 1}, "exactly one of"),
        ({"site_energy": [0, 1]}, "site_energy goes with saddle_energy"),
        ({"barrier": {("a", "b"): 1}}, r"no entry for \('a', 'a'\)"),
        ({"barrier": lambda jump: math.nan}, "barrier for the jump of length"),
        ({"barrier": None, "saddle_energy": 1, "site_energy": [0, 2]}, "below its site's 2"),
        ({"barrier": None, "saddle_energy": 1, "site_energy": {"a": 0}}, "kind 'b'"),
        ({"temperature": None}, "need a temperature"),
        ({"temperature": 0}, "temperature is 0"),
        ({"temperature": 1}, "boltzmann=1"),
        ({"length_unit": "mile"}, "Unknown length_unit"),
        ({"periodic": False}, "periodic is False"),
    ],
)
def test_bad_input_is_refused(changes, message):
    good = {"cell": [1, 1], "sites": {"a": [0, 0], "b": [0.5, 0.5]}, "cutoff": 1, "barrier": 1}
    with pytest.raises(mg.MarkovGraphError, match=message):
        Crystal(**{**good, "temperature": 300, **changes}).graph()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"temperatures": []}, "no temperatures"),
        ({"temperatures": [300, -5]}, "temperature is -5"),
        ({"unit": "furlongs"}, "Unknown unit"),
        ({"unit": "m^2/s"}, "length_unit="),
        ({"direction": [0]}, "not all zero"),
    ],
)
def test_bad_requests_for_a_law_are_refused(options, message):
    with pytest.raises(mg.MarkovGraphError, match=message):
        Crystal(1, [0], 1, barrier=0.1).arrhenius(**{"temperatures": 300, **options})


def test_converting_with_the_default_attempt_frequency_warns(recwarn):
    options = {"barrier": 0.5, "length_unit": "Å"}
    mg.models.Crystal(2, [0], 2, **options).arrhenius([300])
    mg.models.Crystal(2, [0], 2, attempt_frequency=1, **options).arrhenius([300], unit="m^2/s")
    assert not recwarn
    with pytest.warns(UserWarning, match="No attempt_frequency"):
        mg.models.Crystal(2, [0], 2, **options).arrhenius([300], unit="m^2/s")


def test_a_misspelt_kind_of_site_is_named():
    with pytest.raises(mg.MarkovGraphError, match="site_energy names 'O'"):
        mg.models.Crystal(
            2, {"o": [0], "t": [0.5]}, 1, saddle_energy=1, site_energy={"O": 0, "t": 0}
        )
