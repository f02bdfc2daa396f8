import numpy as np
import pytest

import markovgraph as mg
from markovgraph.models import Crystal, LatticeGas
from tests.models.gas.kmc.checks import assert_rates_stay_right

pytestmark = pytest.mark.filterwarnings("ignore:Set OLD_ERROR_HANDLING")
icet = pytest.importorskip("icet")
ase = pytest.importorskip("ase")
bulk = pytest.importorskip("ase.build").bulk


def expansion(structure, cutoffs, symbols):
    space = icet.ClusterSpace(structure, cutoffs, symbols)
    return icet.ClusterExpansion(space, np.random.default_rng(0).normal(0, 0.02, len(space)))


def ternary():
    fitted = expansion(bulk("Ag", a=4.0), [4.1, 4.1, 3.0], ["Ag", "Pd", "X"])
    crystal = Crystal.from_atoms(bulk("Ag", a=4.0, cubic=True), 3.0, barrier=0.1, temperature=900)
    return fitted, LatticeGas(crystal, 2, {"Ag": 12, "Pd": 10}, cluster_expansion=fitted), []


def with_a_framework():
    fitted = expansion(bulk("LiO", "rocksalt", a=4.0), [3.0, 3.0], [["Li", "X"], ["O"]])
    structure = fitted.primitive_structure
    select = [symbol for symbol in structure.symbols if symbol != "O"]
    crystal = Crystal.from_atoms(structure, 3.0, select=select, barrier=0.1, temperature=900)
    oxygen = structure[structure.symbols == "O"].repeat(3)
    return fitted, LatticeGas(crystal, 3, {"Li": 12}, cluster_expansion=fitted), oxygen


@pytest.mark.parametrize("build", [ternary, with_a_framework])
def test_energies_are_those_that_icet_predicts(build):
    fitted, gas, framework = build()
    rng, gaps = np.random.default_rng(1), []
    for _ in range(4):
        state = "".join(rng.permutation(list(gas.start)))
        layout = gas.configuration(state)
        symbols = np.array([*gas.species, "X"])[layout.occupancy].tolist()
        atoms = ase.Atoms(symbols, layout.positions, cell=layout.cell, pbc=True)
        atoms += ase.Atoms(framework)
        gaps.append(len(atoms) * fitted.predict(atoms) - gas.energy(state))
    assert np.ptp(gaps) < 1e-11
    assert_rates_stay_right(gas)


def test_an_expansion_is_read_from_its_file_and_must_fit(tmp_path):
    fitted = expansion(bulk("Ag", a=4.0), [3.0], ["Ag", "X"])
    fitted.write(str(tmp_path / "fit.ce"))

    def gas(a=4.0, counts=None, given=tmp_path / "fit.ce"):
        crystal = Crystal.from_atoms(bulk("Ag", a=a), 3.0, barrier=0.1, temperature=900)
        return LatticeGas(crystal, 3, counts or {"Ag": 9}, cluster_expansion=given)

    assert gas().energy(gas().start) == pytest.approx(gas(given=fitted).energy(gas().start))
    with pytest.raises(mg.MarkovGraphError, match="primitive_structure"):
        gas(a=4.1)
    with pytest.raises(mg.MarkovGraphError, match="knows only"):
        gas(counts={"Ag": 0, "Au": 3})
    with pytest.raises(mg.MarkovGraphError, match="no symbol for a vacancy"):
        gas(counts={"Ag": 3, "Pd": 3}, given=expansion(bulk("Ag", a=4.0), [3.0], ["Ag", "Pd"]))
