import pickle

import numpy as np
import pytest

import markovgraph as mg
from markovgraph.models.lattices import LATTICES, build_lattice

# Neighbours, and the area or volume of a site.
GEOMETRY = {
    "square": (4, 1),
    "triangular": (6, 3**0.5 / 2),
    "honeycomb": (3, 3 * 3**0.5 / 4),
    "sc": (6, 1),
    "bcc": (8, 4 / 3**1.5),
    "fcc": (12, 0.5**0.5),
    "hcp": (12, 0.5**0.5),
    "diamond": (4, 8 / 3**1.5),
}


@pytest.mark.parametrize("name", LATTICES)
def test_coordination_and_density(name):
    lattice = build_lattice(name, 3)
    volume = abs(np.linalg.det(lattice.cell)) / lattice.sites
    assert (lattice.coordination, volume) == pytest.approx(GEOMETRY[name])
    np.testing.assert_allclose(np.linalg.norm(lattice.jumps, axis=-1), 1)


@pytest.mark.parametrize("name", LATTICES)
@pytest.mark.parametrize("size", [(2, 2, 2), (3, 2, 5)])
def test_bonds_match_positions_and_lead_back(name, size):
    lattice = build_lattice(name, size[: build_lattice(name, 2).dims])
    jumps, opposite = lattice.jumps[lattice.basis], lattice.opposite[lattice.basis]
    gaps = lattice.positions[lattice.neighbours] - lattice.positions[:, None] - jumps
    images = gaps @ np.linalg.inv(lattice.cell)
    np.testing.assert_allclose(images, images.round(), atol=1e-12)
    assert (np.arange(lattice.sites) == lattice.neighbours[lattice.neighbours, opposite].T).all()
    np.testing.assert_allclose(jumps[lattice.neighbours, opposite], -jumps, atol=1e-12)


def test_a_pickled_lattice_is_small_and_read_only():
    saved = pickle.dumps(build_lattice("fcc", 12))
    assert len(saved) < 200
    assert not pickle.loads(saved).neighbours.flags.writeable


@pytest.mark.parametrize("size", [1, 0, -3, 2.5, "4", (4, 4, 4), (4, 1), None, True])
def test_bad_sizes_are_refused(size):
    with pytest.raises(mg.MarkovGraphError, match="size is"):
        build_lattice("square", size)


def test_unknown_and_huge_lattices_are_refused():
    with pytest.raises(mg.MarkovGraphError, match=r"'kagome'.*honeycomb"):
        build_lattice("kagome", 4)
    with pytest.raises(mg.TooLargeError, match="1,000,000,000 sites"):
        build_lattice("sc", 1000)
