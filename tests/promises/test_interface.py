"""Every call and every flag that a release offered still works."""

import json
from pathlib import Path

import pytest

from tests.promises.interface import flags, library

RELEASES = sorted(Path(__file__).parent.glob("*.json"))

# Defaults that gave a wrong result for some input, and the ones that took their place.
CORRECTED = {"waits='exponential' (keyword)": "waits='auto' (keyword)"}


def accepts(now, then):
    """Whether every call that fitted the parameters `then` means the same `now`."""
    then = [CORRECTED.get(p, p) for p in then]
    positional = [p for p in then if not p.endswith("(keyword)") and not p.startswith("**")]
    added = [p for p in now if p not in then]
    return (
        now[: len(positional)] == positional
        and set(then) <= set(now)
        and all("=" in p or p.startswith("*") for p in added)
    )


@pytest.mark.parametrize(
    ("now", "fits"),
    [
        (["a", "b=1", "c=2 (keyword)", "d=3 (keyword)"], True),
        (["b=1", "a", "c=2 (keyword)"], False),
        (["a", "b=2", "c=2 (keyword)"], False),
        (["a", "b=1"], False),
        (["a", "b=1", "c=2 (keyword)", "d (keyword)"], False),
    ],
)
def test_only_optional_parameters_may_be_added(now, fits):
    assert accepts(now, ["a", "b=1", "c=2 (keyword)"]) == fits


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_a_release_is_still_served(release):
    calls, options = library(), flags()
    for name, then in json.loads(release.read_text(encoding="utf-8")).items():
        if name.startswith("markovgraph."):
            assert name in calls
            assert then is None or accepts(calls[name], then), (name, calls[name], then)
        else:
            values, choices = options[name]
            assert values == then[0], name
            assert not choices or set(choices) >= set(then[1]), name
