"""What only a real process shows: signals, pipes, start-up, and the first run."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import markovgraph as mg
from markovgraph.models.sweep_file import read_sweep
from tests.cli.commands import SMALL_ALLOY, start, strict_json, wait_until
from tests.io.events import standalone_kmc as kmc

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and pipes")


@pytest.mark.parametrize(
    "name",
    ["alloy", "compile", "diffusion", "estimate", "passage", "reduce", "draw", "convert", "models"],
)
def test_help(command, name):
    assert name in command.text("--help")
    assert command.text(name, "--help").startswith(f"usage: markovgraph {name}")


def test_parsing_imports_nothing_heavy():
    script = "import sys, markovgraph.cli as cli; cli.build_parser(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "numba", "networkx", "matplotlib", "scipy"} & set(loaded)


def test_a_closed_pipe_is_quiet():
    reading, writing = os.pipe()
    os.close(reading)
    process = start("convert", "--help", stdout=writing), start("models", stdout=writing)
    os.close(writing)
    assert [each.communicate()[1] for each in process] == ["", ""]
    assert process[1].returncode == 141


def test_a_terminal_without_unicode(command):
    words = [*SMALL_ALLOY, "--trajectories", 64, "--steps", 8, "--corrector", "none", "--seed", 1]
    expected = command.text(*words).splitlines()[3].replace("±", "+-")
    process = start(*words, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert expected in process.communicate()[0]


def test_ctrl_c_prints_what_was_gathered():
    endless = ["--trajectories", "1e12", "--steps", 8, "--corrector", "none"]
    with start(*SMALL_ALLOY, *endless, "--progress", "--json") as process:
        seen = ""
        while seen.count("sampling") < 8:
            seen += process.stderr.read(1)
            assert process.poll() is None, seen
        process.send_signal(signal.SIGINT)
        out, err = process.communicate()
    result = strict_json(out)
    assert (process.returncode, result["complete"], "Traceback" in err) == (130, False, False)
    assert any("Ctrl-C" in warning for warning in result["warnings"])


def test_a_sweep_survives_a_kill_and_ctrl_c(command):
    words = [*SMALL_ALLOY, "--solutes", "1:12", "--trajectories", 20_000, "--steps", 128]
    words += ["--corrector", "none", "--output"]
    path, saved = Path("sweep.csv"), []
    for stop, status in ((signal.SIGKILL, -9), (signal.SIGINT, 130)):
        process = start(*words, path)
        wait_until(lambda: path.exists() and len(read_sweep(path)) > len(saved), process)  # noqa: B023
        process.send_signal(stop)
        out, err = process.communicate()
        assert (process.returncode, "Traceback" in err) == (status, False)
        saved = read_sweep(path)
        assert {row["trajectories"] for row in saved} == {20_000}
    assert "INCOMPLETE" in out
    assert 8 <= len(saved) < 48
    command.text(*words, path)
    command.text(*words, "unbroken.csv", "--seed", saved[0]["seed"])
    assert path.read_bytes() == Path("unbroken.csv").read_bytes()


@pytest.mark.slow
def test_the_first_run_says_that_it_compiles_even_from_a_read_only_package(tmp_path):
    package = tmp_path / "site" / "markovgraph"
    shutil.copytree(Path(mg.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    # Permissions do not bind root, but nobody can make a folder where a file has its name.
    for module in list(package.rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    (tmp_path / "log.csv").write_text("".join(kmc.csv_lines(kmc.walk([100], 1))))
    environment = {name: value for name, value in os.environ.items() if "NUMBA" not in name}
    environment |= {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    words = ["estimate", tmp_path / "log.csv", "--json"]
    first, second = (start(*words, cwd=package.parent, env=environment).communicate() for _ in "12")
    assert (first[1].count("compiling"), second[1].count("compiling")) == (1, 0)
    assert strict_json(first[0]) == strict_json(second[0])
