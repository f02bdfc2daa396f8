import pytest

from markovgraph.cli import main
from tests.cli.commands import strict_json


class Command:
    def __init__(self, capsys):
        self._capsys = capsys

    def run(self, *words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return status, *self._capsys.readouterr()

    def text(self, *words):
        status, out, err = self.run(*words)
        assert status == 0, err
        return out

    def json(self, *words):
        return strict_json(self.text(*words, "--json"))

    def refusal(self, *words):
        status, out, err = self.run(*words)
        assert (status in (1, 2), out) == (True, "")
        return err


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Command(capsys)
