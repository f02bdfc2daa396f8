"""What the exact solvers tell a network's walker, so that no slow mode is hidden from it."""

import contextlib
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from markovgraph._support.types import Floats
from markovgraph.errors import ConvergenceWarning, MarkovGraphError, TooLargeError
from markovgraph.exact.curve import diffusion_curve
from markovgraph.exact.diffusion import Diffusion, diffusion
from markovgraph.network.network import Network
from markovgraph.sampling.walker import ExactSlopes

_NEGLIGIBLE = 1e-9
"""An extra part under this share of D is round-off."""
_CURVE_WORK = 2e8
"""About a second. Past the lags that this reaches, the last slope bounds the others."""


@dataclass(eq=False)
class Solution:
    """The exact D and relaxation vector of a network, found when they are first asked for."""

    network: Network
    tolerance: float | None

    @cached_property
    def exact(self) -> Diffusion | None:
        """The solution, or None if the network is too large for one that can be trusted."""
        with warnings.catch_warnings(), contextlib.suppress(TooLargeError):
            warnings.simplefilter("ignore", ConvergenceWarning)
            found = diffusion(self.network, tolerance=self.tolerance)
            if (found.error.diagonal() <= 1e-4 * found.matrix.diagonal()).all():
                return found
        return None

    @property
    def is_correlated(self) -> bool:
        """Whether there is an extra part, for a corrector to remove."""
        exact = self.exact
        return exact is not None and _exceeds(exact.intra, exact.matrix)

    def relaxation(self) -> Floats:
        """Return μ, the perfect corrector, as (n, k)."""
        assert self.exact is not None
        return np.array(list(self.exact.relaxation.values())).reshape(len(self.network), -1)

    def slopes(
        self, displacement: Floats, intra: Floats, lags: Sequence[int]
    ) -> ExactSlopes | None:
        """Find the slopes between falling `lags`, for a `displacement` with the part `intra`."""
        if self.exact is None or not lags[-1]:
            return None
        slopes = np.repeat(intra[None], len(lags) - 1, axis=0)
        network = replace(self.network, displacement=displacement)
        for first in range(len(slopes) if _exceeds(intra, self.exact.matrix) else 0):
            with warnings.catch_warnings(), contextlib.suppress(MarkovGraphError):
                warnings.simplefilter("ignore", ConvergenceWarning)
                reach = np.array(lags[first:])
                curve = diffusion_curve(
                    network, reach, tolerance=self.tolerance, max_work=_CURVE_WORK
                )
                shares = (reach[1:] / -np.diff(reach))[:, None, None]
                slopes[first:] = curve[:-1] + shares * (curve[:-1] - curve[1:])
                slopes[:first] = slopes[first]
                break
        return ExactSlopes(slopes, self.exact.matrix)


def _exceeds(intra: Floats, limit: Floats) -> bool:
    return bool((intra.diagonal() > (1 + _NEGLIGIBLE) * limit.diagonal()).any())
