from pathlib import Path

import pytest

import markovgraph as mg

CIF = """data_example
_cell_length_a 4
_cell_length_b 4
_cell_length_c 9
_cell_angle_alpha 90
_cell_angle_beta 90
_cell_angle_gamma 90
_symmetry_space_group_name_H-M 'P 1'
loop_
_atom_site_label
_atom_site_type_symbol
_atom_site_fract_x
_atom_site_fract_y
_atom_site_fract_z
_atom_site_occupancy
Li1 Li 0 0 0 0.5
Mg1 Mg 0 0 0 0.25
Li2 Li 0.5 0.5 0 0.25
O1 O 0.5 0.5 0.5 1
"""
ENERGIES = """cutoff = 3  # Å
barrier = { Li = { Li1-Li2 = 0.3 } }
site_energies = { Li = { Li2 = 0.05 } }
charges = { Li = 1 }

[pair_energies]
Li-Li = { "3.0" = 0.04 }
"""
SMALL = ["--size", "2x2x1", "-T", 500, "--exact"]


@pytest.fixture
def files(command):
    Path("layers.cif").write_text(CIF, encoding="utf-8")
    Path("layers.toml").write_text(ENERGIES, encoding="utf-8-sig", newline="\r\n")
    return "gas", "layers.cif", "layers.toml"


def test_a_structure_and_its_energies_give_the_librarys_results(command, files):
    crystal = mg.models.Crystal.from_cif("layers.cif", 3, select="Li", rate=1e13)
    gas = mg.models.LatticeGas(
        crystal,
        (2, 2, 1),
        temperature=500,
        barrier={"Li": 0.3},
        site_energies={"Li": {"Li2": 0.05}},
        pair_energies={"Li-Li": 0.04},
        charges={"Li": 1},
    )
    expected, data = gas.transport(exact=True), command.json(*files, *SMALL)
    assert data["counts"] == {"Li": 3, "Mg": 1}
    conductivity = data["results"][0]
    assert (conductivity["quantity"], conductivity["unit"]) == ("conductivity", "S/cm")
    assert conductivity["value"] == pytest.approx(expected.conductivity())
    assert conductivity["tensor"][0][0] == pytest.approx(1.5 * expected.conductivity())
    assert "in 2D only" in command.text(*files, *SMALL, "--tensors")


def test_the_example_prints_a_table_with_units(command):
    lines = command.text("gas", "--size", 3, "--precision", 0.05, "--seed", 1).splitlines()
    assert lines[0] == "14 Li on 27 sites (3x3x3 cells of sc), at 600 K."
    assert [line.split()[-1] for line in lines if line.startswith(("conduct", "tracer"))] == [
        "S/cm",
        "cm²/s",
    ]


def test_a_sweep_is_saved_fitted_and_plotted(command):
    Path("free.toml").write_text("barrier = 0.25\nspacing = 3\ncharges = { Na = 1 }")
    words = ["gas", "square", "free.toml", "--size", 2, "-T", "400:600:100", "--counts", "1,2"]
    text = command.text(*words, "--exact", "-o", "sweep.csv", "--plot", "sweep.svg")
    assert "6 points" in text
    assert text.count(" 0.25 eV") == 6
    assert "Haven ratio" in Path("sweep.svg").read_text(encoding="utf-8")
    assert "other settings" in command.refusal(*words, "-o", "sweep.csv")


@pytest.mark.parametrize(
    ("settings", "words", "message"),
    [
        ("barier = 0.3", [], "Did you mean 'barrier'"),
        ("barrier = 0,3", [], "line 1"),
        ("[charges]\nLi = 1\ncutoff = 3", [], "Move it above"),
        ("barrier = 0.3", [], "which element"),
        ("select = 'Li'", [], "in 2D from 2.83 Å"),
        ("select = 'Li'\ncutoff = 3", [], "--barrier 0.3"),
        ("select = 'Li'\ncutoff = 3\nbarrier = 0.3", [], "--temperature"),
        ("select = 'Li'\ncutoff = 3\nbarrier = 'low'", ["-T", 500], "'low'"),
        (ENERGIES.replace('"3.0"', "3.0"), ["-T", 500], "in quotes"),
        (ENERGIES, ["-T", 500, "--filling", 1], "too many"),
        (ENERGIES, ["-T", 500, "--counts", "Li=3", "--filling", 0.5], "both"),
        (ENERGIES, ["-T", 500, "--exact", "--steps", 8], "--steps does not apply"),
        (ENERGIES, ["-T", 500, "--exact"], "--max-states"),
    ],
)
def test_mistakes_are_refused(command, files, settings, words, message):
    Path("layers.toml").write_text(settings, encoding="utf-8")
    assert message in command.refusal(*files, *words)


def test_an_unknown_structure_is_refused(command):
    assert "neither a file nor a lattice" in command.refusal("gas", "cubic")
    assert "before energies.toml" in command.refusal("gas", "energies.toml")


def test_counts_keep_the_other_elements(command, files):
    data = command.json(*files, *SMALL, "--counts", "Li=2")
    assert data["counts"] == {"Li": 2, "Mg": 1}


def test_a_gas_with_no_charges_says_how_to_get_a_conductivity(command):
    text = command.text("gas", "square", "--size", 2, "--counts", "Li=1", "--exact")
    assert "charges = { Li = 1 }" in text
