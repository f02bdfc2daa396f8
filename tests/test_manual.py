"""Every example in the README and the manual runs, and every link leads somewhere."""

import re
import shlex
import shutil
import warnings
from pathlib import Path

import pytest
from matplotlib import pyplot

import markovgraph as mg
from markovgraph.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"))


def commands(page):
    """The calls of our command. Those after a set-up are run with what is installed already."""
    lines = "".join(blocks(page, "sh")).splitlines()
    calls = (re.search(r"(^|\.venv/bin/)markovgraph (.*)", line) for line in lines)
    return [shlex.split(call[2]) for call in calls if call]


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    with warnings.catch_warnings():
        warnings.simplefilter(
            "ignore", UserWarning
        )  # Notes on what a file or a picture leaves out.
        warnings.simplefilter("error", mg.ConvergenceWarning)
        yield
    pyplot.close("all")


@pytest.mark.usefixtures("scratch")
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.stem)
def test_python_examples(page):
    names = {"__name__": "example"}
    for number, block in enumerate(blocks(page, "python"), 1):
        exec(compile(block, f"{page.name}, example {number}", "exec"), names)


@pytest.mark.usefixtures("scratch")
@pytest.mark.parametrize("page", [p for p in PAGES if commands(p)], ids=lambda p: p.stem)
def test_commands(page):
    for words in commands(page):
        assert main(words) == 0, words


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.stem)
def test_links(page):
    text = re.sub(r"(?ms)^```.*?^```", "", page.read_text(encoding="utf-8"))
    for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


def test_the_readme_lists_every_page():
    text = PAGES[0].read_text(encoding="utf-8")
    assert [
        page for page in PAGES[1:] if f"({page.relative_to(ROOT).as_posix()})" not in text
    ] == []


@pytest.mark.usefixtures("scratch")
def test_the_readme_shows_what_its_example_prints(capsys):
    def numbers(text):
        return [tuple(map(float, pair)) for pair in re.findall(r"(\S+) ± (\S+)", text)]

    exec(blocks(PAGES[0], "python")[0], {})
    printed, shown = numbers(capsys.readouterr().out), numbers(blocks(PAGES[0], "text")[0])
    assert len(printed) == 8
    for (value, error), (expected, margin) in zip(printed, shown, strict=True):
        assert abs(value - expected) < 4 * (error + margin)


@pytest.mark.slow
@pytest.mark.usefixtures("scratch")
def test_the_readmes_picture_has_its_dip():
    names = {}
    exec(blocks(PAGES[0], "python")[0] + blocks(PAGES[0], "py")[0], names)
    values = names["sweep"].to_dataframe().query("coefficient == 'conductivity'")["value"].tolist()
    assert values[9] < 0.6 * max(values)
    assert values == pytest.approx(values[::-1], rel=0.05)  # Particles and vacancies are alike.
    assert Path("conductivity.png").exists()
