"""The options of `read`, as every reader receives them, and the limits that they set."""

from dataclasses import dataclass

from markovgraph._parsing.text import FilePath
from markovgraph.errors import TooLargeError

MAX_STATES = 10_000_000
_MOST_IDLE_STATES = 250_000
"""A graph takes half a kilobyte for each state, even if the file spends nothing on it."""


@dataclass(frozen=True)
class ReadOptions:
    """See `read` for the meaning of each field."""

    kT: float | None
    max_energy: float | None
    rate: str | None
    observable: str | None
    transpose: bool
    kind: str | None
    time_step: float | None
    tolerance: float | None
    sheet: str | None
    encoding: str | None
    decimal: str | None
    max_bytes: int
    max_depth: int
    max_states: int

    def check_size(self, path: FilePath, size: int) -> None:
        """Refuse a file, or what it unpacks to, if it is past the limit."""
        if size > self.max_bytes:
            raise TooLargeError(
                f"{path} holds {size:,} bytes, past the limit of {self.max_bytes:,}. "
                "Raise max_bytes= if you have the memory: a graph can take 25 times as much."
            )

    def check_depth(self, path: FilePath, depth: int) -> None:
        """Refuse a file that nests past the limit."""
        if depth > self.max_depth:
            raise TooLargeError(
                f"{path} is nested more than {self.max_depth} levels deep. "
                "Raise max_depth= if that is meant."
            )

    def check_states(self, path: FilePath, count: int) -> None:
        """Refuse a small file that declares more states than the limit."""
        if count > self.max_states:
            raise TooLargeError(
                f"{path} has {count:,} states, past the limit of {self.max_states:,}. "
                "Raise max_states= if you have the memory."
            )

    def check_declared(self, path: FilePath, count: int, entries: int) -> None:
        """Refuse, too, a size far beyond what the `entries` can mention, unless given a limit."""
        self.check_states(path, count)
        if count - 2 * entries > _MOST_IDLE_STATES and self.max_states == MAX_STATES:
            raise TooLargeError(
                f"{path} declares {count:,} states, but its entries mention at most "
                f"{2 * entries:,}. Correct the size or, if it is meant, give "
                f"max_states={count + (count == MAX_STATES)}."
            )
