"""A number that carries its standard error."""

from typing import Any

from markovgraph._support.summaries import with_error


class Measurement(float):
    """A number with its standard error. It is a float, with `value` and `error` beside.

    Parameters
    ----------
    value, error : float

    Examples
    --------
    >>> x = Measurement(0.13247, 0.00021)
    >>> x
    0.13247 ± 0.00021
    >>> x < 1, x.value, x.error
    (True, 0.13247, 0.00021)
    """

    __slots__ = ("_error",)
    _error: float

    def __new__(cls, value: Any, error: Any) -> "Measurement":
        number = super().__new__(cls, value)
        number._error = float(error)
        return number

    def __reduce__(self) -> tuple[Any, ...]:
        return Measurement, (self.value, self.error)

    @property
    def value(self) -> float:
        """The number, as a plain float."""
        return float(self)

    @property
    def error(self) -> float:
        """One standard error."""
        return self._error

    def __repr__(self) -> str:
        return with_error(self.value, self.error, digits=15)
