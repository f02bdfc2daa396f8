"""Plugins, tested with a separate package that pip installs into a scratch folder."""

import subprocess
import sys
import zipfile

import pytest

import markovgraph as mg
from markovgraph.models import available_models, load_model

RING = '''
class Ring:
    """A particle on a ring.

    More words.
    """

    start = 0

    def __init__(self, sites, rate=2.0):
        self.sites, self.rate = sites + 0, rate

    def transitions(self, site):
        return [((site + step) % self.sites, self.rate, step) for step in (1, -1)]

def nothing():
    return 7

CONSTANT = 3
'''
FILES = {
    "ring_plugin/__init__.py": RING,
    "ring_plugin/broken.py": "import a_module_that_is_not_installed",
    "ring_plugin/quits.py": "raise SystemExit('goodbye')",
    "ring_plugin-1.0.dist-info/METADATA": "Metadata-Version: 2.1\nName: ring-plugin\nVersion: 1.0",
    "ring_plugin-1.0.dist-info/WHEEL": (
        "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
    ),
    "ring_plugin-1.0.dist-info/entry_points.txt": """[markovgraph.models]
ring = ring_plugin:Ring
broken = ring_plugin.broken:Model
quits = ring_plugin.quits:Model
constant = ring_plugin:CONSTANT
nothing = ring_plugin:nothing
interacting-alloy = ring_plugin:Ring
""",
    "ring_plugin-1.0.dist-info/RECORD": "",
}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    pytest.importorskip("pip")
    folder = tmp_path_factory.mktemp("plugin")
    wheel = folder / "ring_plugin-1.0-py3-none-any.whl"
    with zipfile.ZipFile(wheel, "w") as archive:
        for name, text in FILES.items():
            archive.writestr(name, text)
    install = ["install", "--no-index", "--disable-pip-version-check", "--target", folder / "site"]
    subprocess.run([sys.executable, "-m", "pip", *install, wheel], check=True, capture_output=True)
    return folder / "site"


@pytest.fixture(autouse=True)
def _installed(site, monkeypatch):
    monkeypatch.syspath_prepend(site)


def test_a_plugin_is_listed_with_its_parameters():
    ring = {model.name: model for model in available_models()}["ring"]
    assert (ring.package, ring.summary, ring.error) == (
        "ring-plugin",
        "A particle on a ring.",
        None,
    )
    assert list(map(str, ring.parameters)) == ["sites", "rate=2.0"]


def test_a_plugin_runs():
    assert mg.diffusion(load_model("ring", sites=5, rate=3)).coefficient() == pytest.approx(3)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("broken", "ModuleNotFoundError"), ("quits", "goodbye"), ("constant", "neither a class")],
)
def test_a_broken_plugin_breaks_only_itself(name, cause):
    errors = {model.name: model.error for model in available_models()}
    assert cause in errors[name]
    assert errors["random-alloy"] is None
    with pytest.raises(mg.MarkovGraphError, match=f"{cause}.*ring-plugin"):
        load_model(name)


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("rign", {}, "Did you mean 'ring'"),
        ("ring", {}, "missing.*'sites'"),
        ("ring", {"size": 3}, "'size'. It takes sites, rate"),
        ("nothing", {}, "no transitions"),
        ("interacting-alloy", {}, "'markovgraph:interacting-alloy' or 'ring-plugin:"),
    ],
)
def test_refusals(name, parameters, message):
    with pytest.raises(mg.MarkovGraphError, match=message):
        load_model(name, **parameters)


def test_the_package_settles_a_shared_name():
    assert load_model("ring-plugin:interacting-alloy", sites=4).sites == 4


def test_a_models_own_error_arrives_intact():
    with pytest.raises(TypeError, match="concatenate"):
        load_model("ring", sites="four")
