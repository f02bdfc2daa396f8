"""Cells whose traps would not fit in memory, and set-ups that outlast the time limit."""

import pytest

import markovgraph as mg
from markovgraph.models import RandomAlloy
from markovgraph.models.alloy.kps.dissection import tree
from markovgraph.models.alloy.kps.dissection.moments import exit_moments
from markovgraph.models.alloy.kps.dissection.ordering import dissection
from markovgraph.models.alloy.kps.rules import build_rules
from markovgraph.sampling import batches


def test_a_cell_too_large_for_kps_is_refused_before_it_is_dissected(monkeypatch):
    assert RandomAlloy(12, counts={"B": 340}, lattice="sc").walker("auto").method == "kps"
    monkeypatch.setattr(tree, "dissection", None)
    alloy = RandomAlloy(64, counts={"B": 52_000}, lattice="sc")
    with pytest.raises(mg.TooLargeError, match=r"16 GiB.*trap_limit"):
        alloy.walker("kps")
    assert alloy.walker("auto").method == "kmc"


@pytest.mark.parametrize(
    ("lattice", "size"), [("square", 64), ("honeycomb", 40), ("sc", 14), ("fcc", 14), ("hcp", 10)]
)
def test_the_room_for_a_tree_is_foreseen(lattice, size):
    alloy = RandomAlloy(size, lattice=lattice)
    rules, cuts = build_rules(alloy, None), dissection(alloy.lattice)
    made = tree.new_tree(rules, cuts, exit_moments(rules, alloy.lattice, False))
    room = made.store.table.nbytes + 64 * made.seam_size**2
    assert tree.tree_bytes(cuts, rules.limit) == pytest.approx(room, rel=0.2)
    assert room / 5 < tree.least_tree_bytes(alloy.lattice, rules.limit) < 1.1 * room


@pytest.mark.parametrize("method", ["kps", "kmc"])
def test_the_set_up_heeds_the_time_limit_and_draws_the_bar(method, monkeypatch, capsys):
    monkeypatch.setattr(batches, "_GRACE_SECONDS", 0.0)
    monkeypatch.setattr(batches.Pool, "map", None)
    alloy = RandomAlloy(23, counts={"B": 150})
    with pytest.raises(mg.MarkovGraphError, match="time limit"):
        mg.estimate(alloy, method=method, time_limit=1e-9, progress=True)
    assert "0%" in capsys.readouterr().err
