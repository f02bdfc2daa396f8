"""The exported names, which programs rely on, and the order of the folders."""

import ast
import re
from pathlib import Path

import pytest

import markovgraph as mg

PACKAGE = Path(mg.__file__).parent
RANK = {"network": 1, "reduction": 2, "exact": 3, "sampling": 4, "estimation": 5, "models": 6}
RANK |= {"io": 7, "plot": 7, "cli": 8}
EXPORTS = {
    mg: """AbsorbingChain Coefficient ConvergenceWarning Curve Diffusion Estimate MarkovGraphError
        Measurement Model Network NotReversibleError ReactiveFlux Recorder Saddle TooLargeError
        Trajectory Transition absorbing_chain add_transition build_network check_reversible
        committor diffusion diffusion_curve draw draw_reduction eliminate estimate
        estimate_from_events first_passage_times first_passage_variance insert_saddles
        mean_first_passage_time models plot reactive_flux read relaxation_times simulate
        stationary_distribution write""",
    mg.models: """Arrhenius Crystal InteractingAlloy Jump ModelInfo RandomAlloy Sweep
        available_models load_model sweep""",
    mg.plot: "Drawing arrhenius configuration curve sweep",
}


@pytest.mark.parametrize("module", EXPORTS, ids=lambda module: module.__name__)
def test_exported_names(module):
    assert module.__all__ == EXPORTS[module].split()
    assert all(getattr(module, name).__doc__ for name in module.__all__)


def imported_folders(path):
    """Imports inside functions count too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            home = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                package, folder, *_ = f"{home}{alias.name}.".split(".")
                if package == "markovgraph":
                    yield folder


def test_a_folder_imports_only_from_those_above_it():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(RANK)
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py", PACKAGE / "__main__.py"}:
        own = path.relative_to(PACKAGE).parts[0]
        for folder in set(imported_folders(path)) - {own}:
            # The bare package gives every name, so only the command may import it.
            rank = RANK.get(folder, 0) if folder else RANK["plot"]
            assert rank == 0 or rank < RANK.get(own, 0), f"{path} imports {folder or 'the package'}"


def test_the_papers_figures_use_public_names_only():
    text = (Path(__file__).parents[1] / "benchmarks" / "paper_figures.py").read_text("utf-8")
    assert not re.search(r"(from|import) markovgraph\.|from markovgraph|\._[a-z]", text)
    assert set(re.findall(r"\bmg\.(\w+)", text)) <= set(mg.__all__)
