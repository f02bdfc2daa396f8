"""The errors and warnings that markovgraph raises."""


class MarkovGraphError(ValueError):
    """Input that markovgraph cannot use. The message names the place and the remedy."""


class NotReversibleError(MarkovGraphError):
    """A chain without detailed balance, or an observable that is not antisymmetric."""


class TooLargeError(MarkovGraphError):
    """A job past a size limit. The message names the option that raises the limit."""


class ConvergenceWarning(UserWarning):
    """A result or its error bar is in doubt. The message says what to change."""
