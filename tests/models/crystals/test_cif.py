"""Structures from CIF files. Counts and distances are those of the International Tables."""

import sys

import numpy as np
import pytest

import markovgraph as mg
from markovgraph.models import Crystal

pytestmark = pytest.mark.filterwarnings("error")
CUBE, SPINEL = [3, 3, 3, 90, 90, 90], [8.245] * 3 + [90] * 3
HEXAGONAL, RHOMBOHEDRAL = [2.816, 2.816, 14.05, 90, 90, 120], [4.96] * 3 + [32.99] * 3
OLIVINE, HCP = [4.69, 10.33, 6.01, 90, 90, 90], [3.2, 3.2, 5.2256, 90, 90, 120]


def cif_text(cell, symmetry, *sites):
    names = ["length_a", "length_b", "length_c", "angle_alpha", "angle_beta", "angle_gamma"]
    columns = ["label", "type_symbol", "fract_x", "fract_y", "fract_z", "occupancy"]
    lines = ["data_test", *(f"_cell_{n} {v}" for n, v in zip(names, cell, strict=True)), symmetry]
    return "\n".join([*lines, "loop_", *(f"_atom_site_{c}" for c in columns), *sites]) + "\n"


def named(name):
    return f"_symmetry_space_group_name_H-M '{name}'"


def listed(*operations):
    return "\n".join(["loop_", "_symmetry_equiv_pos_as_xyz", *operations])


@pytest.fixture
def read(tmp_path):
    def crystal(*parts, cutoff=5, **options):
        (tmp_path / "test.cif").write_text(cif_text(*parts))
        return Crystal.from_cif(tmp_path / "test.cif", cutoff, rate=1, **options)

    return crystal


@pytest.mark.parametrize(
    ("cell", "symmetry", "place", "count", "nearest"),
    [
        (RHOMBOHEDRAL, named("R -3 m :R"), "0 0 0", 1, 2.817),
        (RHOMBOHEDRAL, named("R -3 m"), "0 0 0", 1, 2.817),
        (RHOMBOHEDRAL, "_space_group_IT_number 166", "0 0 0", 1, 2.817),
        (HEXAGONAL, named("R -3 m") + "\n_symmetry_cell_setting trigonal", "0 0 0", 3, 2.816),
        (HEXAGONAL, named("R -3 m HR"), "0 0 0", 3, 2.816),
        (HEXAGONAL, named("R -3 m {hexagonal axes}"), "0 0 0", 3, 2.816),
        (OLIVINE, named("Pbnm (cab)"), "0 0 0", 4, 3.005),
        (SPINEL, named("F d -3 m :2"), ".125 .125 .125", 8, 3.570),
        (SPINEL, named("F d -3 m :1"), ".125 .125 .125", 16, 2.915),
        (SPINEL, named("F d 3 m Z"), "1/8 1/8 1/8", 8, 3.570),
        (SPINEL, named("F 41/d -3 2/m S"), "0 0 0", 8, 3.570),
        (SPINEL, named("Fd-3m") + "\n_space_group.IT_coordinate_system_code 2", "0 0 0", 16, 2.915),
        (SPINEL, "_space_group_name_Hall '-F 4vw 2vw 3'", ".125 .125 .125", 8, 3.570),
        (
            SPINEL,
            named("F d -3 m") + "\n_chemical_formula_sum Li\n_cell_formula_units_Z 16",
            "0 0 0",
            16,
            2.915,
        ),
        (OLIVINE, named("P b n m") + "\n_symmetry_Int_Tables_number 62", "0 0 0", 4, 3.005),
        (OLIVINE, named("P 21/b 21/n 21/m"), "0 0 0", 4, 3.005),
        (OLIVINE, "_symmetry_space_group_name_H-M P b n m", "0 0 0", 4, 3.005),
        ([4, 5, 6, 90, 90, 100], named("P 21/m"), "0 0 0", 2, 3),
        ([4, 5, 6, 90, 100, 90], named("P2_1/m"), "0 0 0", 2, 2.5),
        (CUBE, listed("'x,y,z'", "'-x,-y,-z'"), "0.25 0 0", 2, 1.5),
        (CUBE, listed("X, Y, Z", "0.5+X, 0.5+Y, 0.5+Z"), "0 0 0", 2, 2.598),
        (HEXAGONAL, listed("x,y,z", "x+0.667,y+0.333,z+0.333"), "0 0 0", 3, 2.816),
        (CUBE, "", "0.1(2) 0.2(11) 0", 1, 3),
    ],
)
def test_settings(read, cell, symmetry, place, count, nearest):
    crystal = read(cell, symmetry, f"Li1 Li {place} 1")
    assert crystal.state_count == count
    assert min(jump.length for jump in crystal.jumps) == pytest.approx(nearest, abs=1e-3)


@pytest.mark.parametrize(("place", "taken"), [("0 0 0", ":1"), (".125 .125 .125", ":2")])
def test_an_origin_that_is_a_guess_brings_a_warning(read, place, taken):
    with pytest.warns(UserWarning, match=f"{taken}' was taken"):
        assert read(SPINEL, named("F d -3 m"), f"Si Si {place} 1").state_count == 8


def test_operations_that_contradict_the_name_bring_a_warning(read):
    symmetry = named("I m -3 m") + "\n" + listed("x,y,z")
    assert read(CUBE, symmetry, "A Fe 0 0 0 1", "B Fe .5 .5 .5 1").state_count == 2
    with pytest.warns(UserWarning, match="give 1 sites, but the group 'I m -3 m' gives 2"):
        read(CUBE, symmetry, "A Fe 0 0 0 1")


@pytest.mark.parametrize("thirds", ["0.333 0.667", "0.33 0.67", "0.3333 0.6666", ".33300 .66700"])
def test_rounded_thirds_are_one_site(read, thirds):
    crystal = read(HCP, named("P 63/m m c"), f"Mg1 Mg {thirds} 0.25 1", cutoff=3.3)
    assert crystal.occupancies == ({"Mg": 1}, {"Mg": 1})
    assert crystal.positions[0] == pytest.approx([1 / 3, 2 / 3, 1 / 4] @ crystal.cell, abs=1e-12)
    assert mg.diffusion(crystal).coefficient() == pytest.approx(2 * 3.2**2, rel=1e-4)


def test_a_split_site_brings_a_warning_and_can_be_merged(read):
    parts = CUBE, named("P -1"), "Li1 Li 0.02 0 0 0.4"
    with pytest.warns(UserWarning, match=r"0\.12 Å apart.*merge=0\.5"):
        assert read(*parts).state_count == 2
    merged = read(*parts, cutoff=3, merge=0.5)
    assert merged.occupancies == ({"Li": 0.8},)
    assert mg.diffusion(merged).coefficient() == pytest.approx(9)


PEROVSKITE = (
    [4, 4, 8, 90, 90, 90],
    named("P 4/m m m"),
    *("La1 La3+ 0 0 0.5 0.3", "Li1 Li+ 0 0 0.5 0.5", "La2 La3+ 0 0 0 0.8", "Li2 Li+ 0 0 0 0.2"),
)
SHARES = ({"La": 0.3, "Li": 0.5}, {"La": 0.8, "Li": 0.2})


def test_a_shared_site_counts_for_each_of_its_elements(read):
    lithium = read(*PEROVSKITE, cutoff=4.1, select="Li")
    assert (lithium.kinds, lithium.occupancies) == (("Li1", "Li2"), SHARES)
    assert mg.diffusion(lithium).matrix == pytest.approx(16 * np.eye(3))
    assert read(*PEROVSKITE, select="La").kinds == ("La1", "La2")
    assert read(*PEROVSKITE).kinds == ("Li1", "La2")
    assert read(*PEROVSKITE, select="Li2").occupancies == SHARES[1:]
    assert read(*PEROVSKITE, select="b", kinds="ab").kinds == ("b",)


def test_atoms_that_ase_read_keep_their_shared_sites(tmp_path):
    import ase.io

    (tmp_path / "a.cif").write_text(cif_text(*PEROVSKITE))
    crystal = Crystal.from_atoms(ase.io.read(tmp_path / "a.cif"), 4.1, select="Li", rate=1)
    assert (crystal.kinds, crystal.occupancies) == (("Li", "Li"), SHARES)


def test_occupancies_add_over_valences_but_not_over_copies(read):
    rows = "A Fe2+ 0 0 0 0.3", "B Fe3+ 0 0 0 0.2", "C Fe2+ .5 .5 .5 0.3"
    assert read(CUBE, named("I m -3 m"), *rows).occupancies == ({"Fe": 0.5}, {"Fe": 0.5})


def test_an_empty_site_counts_unless_another_element_fills_it(read):
    rows = "Li1 Li 0 0 0 0", "Li2 Li .5 .5 .5 0", "La1 La .5 .5 .5 ?"
    assert read(CUBE, "", *rows, select="Li").kinds == ("Li1",)


@pytest.mark.parametrize(
    ("row", "select", "element"),
    [
        ("LI1 LI", "Li", "Li"),
        ("LI1 ?", "Li1", "Li"),
        ("Ow2 .", "O", "O"),
        ("D1 D", "D", "D"),
        ("D1 D", "H", "D"),
        ("M1 Na1+", "Na", "Na"),
        ("M1 Na1+", "Na+", "Na"),
    ],
)
def test_elements_as_files_spell_them(read, row, select, element):
    assert read(CUBE, "", f"{row} 0 0 0 1", select=select).occupancies == ({element: 1},)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_as_windows_saves_them(tmp_path, encoding):
    remarks = "_publ_author_name Müller\n_publ_section_title\n;\n_a title, at 3 Å\n;\n"
    text = "Exported today\n" + cif_text(CUBE, remarks + named("I m -3 m"), "Fe Fe 0 0 0 1")
    (tmp_path / "a.cif").write_bytes((text + "\x1a").replace("\n", "\r\n").encode(encoding))
    assert Crystal.from_cif(tmp_path / "a.cif", 3, rate=1).state_count == 2


@pytest.mark.parametrize(
    ("cell", "symmetry", "row", "message"),
    [
        (CUBE, named("Q 7"), "Li Li 0 0 0 1", "'Q 7' is not known"),
        (OLIVINE, named("F m -3 m"), "Li Li 0 0 0 1", "do not have the symmetry"),
        (CUBE, listed("x,y"), "Li Li 0 0 0 1", "operation 'x,y'"),
        (CUBE, listed("x,x,z"), "Li Li 0 0 0 1", "does not keep volumes"),
        ([3, 3, "?", 90, 90, 90], "", "Li Li 0 0 0 1", "_cell_length_c: it is missing"),
        ([3, 3, 3, 120, 120, 120], "", "Li Li 0 0 0 1", "make no cell"),
        (CUBE, "", "Li1 Li 0 zero 0 1", "site Li1: 'zero' is not a number"),
        (CUBE, "", "Li1 Li 0 0 1", r"line \d+: this is not valid CIF"),
    ],
)
def test_a_faulty_file_is_refused_by_name(read, cell, symmetry, row, message):
    with pytest.raises(mg.MarkovGraphError, match=rf"test\.cif.*{message}"):
        read(cell, symmetry, row)


@pytest.mark.parametrize(
    "slip",
    [
        "_chemical_name_common 'iron",
        "loop_\n_geom_bond_atom\n_geom_bond_distance\nFe 2.5 Fe",
        "_publ_section_title\n ;\n Iron, again\n ;",
        "_publ_section_title\n;\n_cell_length_a 9\n;\nstray words",
    ],
)
def test_a_slip_outside_the_structure_is_ignored(read, slip):
    crystal = read(CUBE, f"{slip}\n{listed('x,y,z', 'x+1/2,y+1/2,z+1/2')}", "Fe Fe 0 0 0 1")
    assert crystal.positions.tolist() == [[0, 0, 0], [1.5, 1.5, 1.5]]


def test_a_number_alone_stands_for_the_standard_axes(read):
    with pytest.warns(UserWarning, match="'P n m a' was taken"):
        read(OLIVINE, "_symmetry_Int_Tables_number 62", "Li Li .1 .2 .3 1")
    with pytest.warns(UserWarning, match="'P 1' is number 1, but the file says 62"):
        read(OLIVINE, named("P 1") + "\n_symmetry_Int_Tables_number 62", "Li Li .1 .2 .3 1")


def test_a_label_is_no_isotope(read):
    assert read(CUBE, "", "T Si 0 0 0 1", "D1 D .5 .5 .5 1", select="H").kinds == ("D1",)


def test_a_missing_library_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "gemmi", None)
    with pytest.raises(mg.MarkovGraphError, match="pip install gemmi"):
        Crystal.from_cif("a.cif", 2, rate=1)
