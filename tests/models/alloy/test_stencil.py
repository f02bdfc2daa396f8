import numpy as np
import pytest

from markovgraph.models.alloy.stencil import saddle_stencil, vacancy_stencil
from markovgraph.models.alloy.symmetry import is_isotropic, symmetry
from markovgraph.models.lattices import LATTICES, build_lattice

POINT_GROUPS = {"square": 8, "triangular": 12, "honeycomb": 12, "hcp": 24}


def fields_on_sites(stencil, site, centre, sites):
    anchor, offsets, wrap = stencil.addresses
    fields = np.zeros((sites, *stencil.fields.shape[2:]))
    np.add.at(fields, wrap[anchor[site] + offsets[centre]], stencil.fields[centre])
    return fields


@pytest.mark.parametrize("name", LATTICES)
def test_an_even_cell_keeps_the_whole_point_group(name):
    lattice = build_lattice(name, 4)
    group = symmetry(lattice)
    assert len(group.rotations) == POINT_GROUPS.get(name, 48)
    for image in lattice.site(*group.apply(lattice.coordinates, lattice.basis)):
        assert (np.sort(image[lattice.neighbours]) == np.sort(lattice.neighbours[image])).all()


@pytest.mark.parametrize("name", LATTICES)
def test_only_even_cells_of_cubic_and_plane_lattices_are_isotropic(name):
    even = build_lattice(name, 4)
    assert is_isotropic(even) == (name != "hcp")
    assert not is_isotropic(build_lattice(name, (6, 4, 4)[: even.dims]))


def test_an_oblong_cell_loses_operations():
    assert len(symmetry(build_lattice("square", (4, 6))).rotations) == 4
    assert len(symmetry(build_lattice("sc", (4, 4, 6))).rotations) == 16


@pytest.mark.parametrize(
    ("name", "radius", "sites"),
    [("square", 4, 48), ("triangular", 2, 18), ("fcc", 2, 54), ("bcc", 1.2, 14), ("hcp", 1, 12)],
)
def test_shells_have_their_known_sizes(name, radius, sites):
    stencil = vacancy_stencil(build_lattice(name, 10), radius)
    assert stencil.sites.shape[1] == sites
    assert not stencil.whole


def test_a_small_cell_is_covered_once():
    stencil = vacancy_stencil(build_lattice("square", 4), 8)
    assert stencil.whole
    assert sorted(stencil.sites[0]) == list(range(1, 16))


@pytest.mark.parametrize("name", ["square", "honeycomb", "bcc", "fcc", "diamond"])
def test_the_first_shell_has_only_the_radial_field(name):
    lattice = build_lattice(name, 5)
    stencil = vacancy_stencil(lattice, 1)
    assert stencil.fields.shape[-1] == 1
    for site in range(lattice.sublattices):
        fields = fields_on_sites(stencil, site, site, lattice.sites)[lattice.neighbours[site], :, 0]
        np.testing.assert_allclose(np.abs((fields * lattice.jumps[site]).sum(axis=1)), 1)


@pytest.mark.parametrize("name", LATTICES)
@pytest.mark.parametrize("size", [(2, 2, 2), (3, 2, 4), (6, 6, 6)])
def test_a_saddle_looks_the_same_from_both_ends(name, size):
    lattice = build_lattice(name, size[: build_lattice(name, 2).dims])
    stencil, z, site = saddle_stencil(lattice, 2), lattice.coordination, lattice.sites - 1
    for slot, other in enumerate(lattice.neighbours[site]):
        back = lattice.basis[other] * z + lattice.opposite[lattice.basis[site], slot]
        fields = fields_on_sites(stencil, site, lattice.basis[site] * z + slot, lattice.sites)
        assert fields.any()
        assert not fields[[site, other]].any()
        mirrored = fields_on_sites(stencil, other, back, lattice.sites)
        np.testing.assert_allclose(fields, mirrored, atol=1e-12)
