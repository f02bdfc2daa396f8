"""Where one run of a log ends and the next begins, from the names and numbers of its steps."""

from typing import Any

from markovgraph.network.wording import label

_REMEMBERED_RUNS = 10_000


class RunNames:
    """Notices runs whose steps are interleaved, which would look like many runs of one step."""

    def __init__(self) -> None:
        self._seen: set[str] = set()

    def problem(self, name: object) -> str | None:
        """Take the name of a run that starts, and say what is wrong if it has been seen before."""
        if str(name) in self._seen:
            return f"the run {label(name)} comes back after another. Sort by run, and then by step."
        if len(self._seen) < _REMEMBERED_RUNS:
            self._seen.add(str(name))
        return None


def starts_run(renamed: Any, before: Any, step: Any) -> Any:
    """A run starts where its name changes, or where the count of steps goes back to 0 or 1."""
    return renamed | ((step <= before) & (step <= 1))


def skipped_steps(before: float, step: float) -> str:
    """Say what is wrong with a step that does not follow the one before."""
    return (
        f"step {step:.15g} follows step {before:.15g}. Log every step, in order. To start another "
        "run, give it another name, or count again from 0 or 1."
    )
