"""The exported names, which programs rely on, and the order of the folders."""

import ast
import re
from pathlib import Path

import networkx as nx
import pytest

import markovgraph as mg

PACKAGE = Path(mg.__file__).parent
FOLDERS = """_support _compile _parsing network reduction exact sampling estimation models io plot
    cli"""
RANK = {folder: rank for rank, folder in enumerate(FOLDERS.split(), 1)}
EXPORTS = {
    mg: """AbsorbingChain ArrayModel Coefficient ConvergenceWarning Curve Diffusion
        DriftDiffusion Estimate FirstPassageDistribution MarkovGraphError Measurement Model
        Network NotReversibleError Pathway ReactiveFlux Recorder Saddle Sensitivity
        TooLargeError Trajectory Transition absorbing_chain add_transition build_network
        check_reversible coarse_grain committor diffusion diffusion_curve diffusion_spectrum
        draw draw_reduction drift_diffusion eliminate estimate estimate_from_events
        first_passage_distribution first_passage_times first_passage_variance insert_saddles
        make_reversible mean_first_passage_time mean_square_displacement metastable_sets models
        pathways plot reactive_flux read relaxation_times sensitivity simulate
        stationary_distribution write""",
    mg.models: """Arrhenius Crystal Hop InteractingAlloy Jump LatticeGas ModelInfo RandomAlloy Sweep
        Transport available_models load_model sweep""",
    mg.plot: """Drawing arrhenius configuration curve diffusion_spectrum disconnectivity
        first_passage mean_square_displacement sweep""",
}


@pytest.mark.parametrize("module", EXPORTS, ids=lambda module: module.__name__)
def test_exported_names(module):
    assert module.__all__ == EXPORTS[module].split()
    assert all(getattr(module, name).__doc__ for name in module.__all__)


def module_name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    )


def import_graph():
    """Which module imports which. Imports inside functions, and those for types, count too."""
    paths = {module_name(path): path for path in PACKAGE.rglob("*.py")}
    graph = nx.DiGraph()
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                home = getattr(node, "module", None)
                for alias in node.names:
                    name = f"{home}.{alias.name}" if home else alias.name
                    if (imported := name if name in paths else home) in paths:
                        graph.add_edge(module, imported)
    return graph


def test_a_folder_imports_only_from_those_above_it():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(RANK)

    def rank(module):
        # The bare package gives every name, so only the command may import it.
        folder = f"{module}.".split(".")[1]
        return {"": RANK["cli"] - 0.5, "__main__": RANK["cli"]}.get(folder, RANK.get(folder, 0))

    assert [(u, v) for u, v in import_graph().edges if rank(v) > rank(u)] == []


def test_no_files_import_each_other_in_a_circle():
    assert [
        part for part in nx.strongly_connected_components(import_graph()) if len(part) > 1
    ] == []


def test_the_tests_mirror_the_folders():
    tests = Path(__file__).parent
    folders = {path.parent.relative_to(tests) for path in tests.rglob("test_*.py")}
    assert {str(f) for f in folders if not (PACKAGE / f).is_dir()} == {"promises"}


def test_the_papers_figures_use_public_names_only():
    text = (Path(__file__).parents[1] / "benchmarks" / "paper_figures.py").read_text("utf-8")
    assert not re.search(r"(from|import) markovgraph\.|from markovgraph|\._[a-z]", text)
    assert set(re.findall(r"\bmg\.(\w+)", text)) <= set(mg.__all__)
