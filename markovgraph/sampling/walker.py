"""The seam between every source of steps and the one estimator.

A walker yields additive sums and knows nothing of estimates. In the formulas a step from a state
has displacement d, with mean e and variance V given the state, and takes a mean time τ. The
observable is flattened, species first, to k components. The `marks` are checkpoints: the numbers of
steps after which a trajectory's running sums are noted.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from markovgraph._support.types import Floats, Ints


class Paths(NamedTuple):
    """Sums over the steps of n independent trajectories."""

    time: Floats
    """(n,): Σ τ over every state that a step leaves."""
    variance: Floats
    """(n, k, k): Σ V over those states."""
    drift_square: Floats
    """(n, k, k): Σ e ⊗ e over those states."""
    displacement: Floats
    """(n, marks, k): Σ d over the first ``marks[j]`` steps."""
    drift: Floats
    """(n, marks, k): Σ e over the states that those steps leave."""
    work: float
    """Nominal nanoseconds, from counted operations. Never a clock, never a cache's hit rate."""

    @classmethod
    def zeros(cls, count: int, marks: int, width: int) -> "Paths":
        """Allocate the sums, for a kernel to fill. Set `work` with ``_replace``."""
        variance, drift_square = np.zeros((2, count, width, width))
        displacement, drift = np.zeros((2, count, marks, width))
        return cls(np.zeros(count), variance, drift_square, displacement, drift, 0.0)

    @property
    def sums(self) -> tuple[Floats, ...]:
        """The arrays, without `work`."""
        return self[:5]

    def part(self, rows: slice) -> "Paths":
        """Copy some of the trajectories."""
        return Paths._make([*(array[rows].copy() for array in self.sums), 0.0])


class Draws(NamedTuple):
    """Sums over equilibrium states, in n independent and identically distributed groups.

    States may carry any weights for which E[variance] / (2 E[time]) is the intra part.
    """

    time: Floats
    """(n,): the weighted Σ τ."""
    variance: Floats
    """(n, k, k): the weighted Σ V."""
    work: float
    """Nominal nanoseconds, as in `Paths`."""


Draw = Callable[[int, np.random.Generator], Draws]


class RareStates(NamedTuple):
    """States that a model knows to carry transport although trajectories seldom visit them."""

    name: str
    """What to call them in a warning, such as "clusters that wrap the cell"."""
    probability: float
    """The chance, per step, of a fresh visit."""
    contribution: Floats
    """(k,): their rough share of each diagonal entry of D."""
    with_corrector: bool = True
    """Whether the walkers of its features miss that share too."""


class ExactSlopes(NamedTuple):
    """What the slopes of ℓ·D_ℓ will be on average, for a chain that can be solved."""

    slopes: Floats
    """(lags − 1, k, k): between each lag that was asked for and the next, or an upper bound."""
    limit: Floats
    """(k, k): D."""


class LeastErrors(NamedTuple):
    """Errors from known slow modes, which a run has whether or not its samples show them."""

    bias: Floats
    """(lags − 1, k, k): how far each slope lies above D."""
    noise: Floats | None = None
    """(k, k): the covariance of the relative errors of one replica's diagonal coefficients."""
    sizes: Floats | None = None
    """(k,): roughly those coefficients, to any common factor."""


class Split(NamedTuple):
    """D as a sum of two parts that are sampled independently."""

    walker: "Walker"
    """Walks the same chain with one part left out. So do the walkers of its features."""
    draw: Draw
    """Like `Walker.draw`, for that part. It can be pickled."""


class Features(ABC):
    """Functions f of the state, from which a corrector φ = f · weights is fitted."""

    name: str
    """What to report, such as "occupations within 4 sites"."""
    count: int
    """How many independent numbers the fit finds for a component, once symmetry is used."""
    exact: bool = False
    """Whether `moments` sums over every step, whatever it is asked for."""
    is_guess: bool = False
    """Whether the system did not offer them itself. A run of fixed counts then goes without."""
    slowdown: float = 1.0
    """Roughly how many times dearer a step becomes, where that should deter a trial."""
    components: slice = slice(None)
    """The components of the observable that it is meant to improve."""

    @abstractmethod
    def moments(self, samples: int, rng: np.random.Generator) -> tuple[Floats, Floats, float]:
        """Return Σ Δf ⊗ Δf, Σ Δf ⊗ d and the work, over `samples` steps in equilibrium.

        The weights are the solution of ``gram @ weights = -cross``. Symmetry may be used to
        average both sums, or to shrink them to any basis that `corrected` understands.

        Parameters
        ----------
        samples : int
        rng : numpy.random.Generator

        Returns
        -------
        gram, cross : ndarray
        work : float
            Nominal nanoseconds, as in `Paths`.
        """

    @abstractmethod
    def corrected(self, weights: Floats) -> "Walker":
        """Return a walker of the same chain, with d + φ(after) − φ(before) as its observable.

        Parameters
        ----------
        weights : ndarray
            The fit to the sums of `moments`.

        Returns
        -------
        Walker
        """


class Walker(ABC):
    """A source of trajectories of a reversible jump chain, each started from the chain's law.

    A walker can be pickled, and its results depend on the arguments of each call alone.
    """

    shape: tuple[int, ...]
    """The shape of the observable."""
    species: tuple[str, ...] | None = None
    """Names for the first axis of the observable."""
    isotropic: bool = False
    """Whether symmetry makes D the same along every axis, so that the axes may be averaged."""
    method: str = "kmc"
    """``"kmc"`` or ``"kps"``."""
    choices: Mapping[str, str] = MappingProxyType({})
    """What it chose for the user, in words: how it starts, which edges are slow."""
    doubts: tuple[str, ...] = ()
    """Warnings of its own, such as a start that may not be in equilibrium."""
    threaded: bool = True
    """Whether calls release the GIL and may run at once. If not, they run in the caller."""
    can_draw: bool = False
    """Whether `draw` works."""
    mean_time: float | None = None
    """The exact τ̄, if the best estimate is to use it because long waits may be rare."""
    tail: float | None = None
    """An exponent, if the slope is known to near its limit at least as fast as 1 / lag**tail."""
    knows_rare_jumps: bool = False
    """Whether jumps that are too rare to be taken are known not to be undone at once. If not, the
    standard estimate must confirm the conditioned one."""
    has_kps: bool = True
    """Whether a warning may advise kinetic path sampling."""
    first_steps: int = 1
    """The shortest trajectory that is worth trying, such as a few hops for each particle."""
    hint: str | None = None
    """How to go faster, said once when a run is going to take long."""

    @abstractmethod
    def walk(self, count: int, marks: Ints, rng: np.random.Generator, stop: Ints) -> Paths:
        """Run `count` trajectories of ``marks[-1]`` steps.

        Parameters
        ----------
        count : int
        marks : ndarray of int
            Rising step counts, from 0, at which to note the running sums.
        rng : numpy.random.Generator
        stop : ndarray of int
            Return soon after ``stop[0]`` turns non-zero. The result is then thrown away.

        Returns
        -------
        Paths
        """

    def draw(self, count: int, rng: np.random.Generator) -> Draws:
        """Draw `count` groups of equilibrium states.

        Parameters
        ----------
        count : int
        rng : numpy.random.Generator

        Returns
        -------
        Draws
        """
        raise TypeError(f"{type(self).__name__} cannot draw equilibrium states.")

    def split(self) -> "Split | None":
        """Offer to leave a heavy-tailed part of D out of the paths, and to draw it separately."""
        return None

    def features(self) -> Sequence[Features]:
        """Offer sets of features for a corrector, from the cheapest to the richest."""
        return ()

    def rare_states(self) -> RareStates | None:
        """Describe the rare states that carry transport, if any are known."""
        return None

    def exact_slopes(self, lags: Sequence[int]) -> ExactSlopes | None:
        """Compute the slopes between falling `lags`, if the chain can be solved.

        Parameters
        ----------
        lags : sequence of int

        Returns
        -------
        ExactSlopes or None
        """
        return None

    def least_errors(self, lags: Sequence[int], steps: int) -> LeastErrors | None:
        """Bound from below the errors of slopes between falling `lags`, in runs of `steps`.

        Parameters
        ----------
        lags : sequence of int
        steps : int
            Those of one independent replica or trajectory.

        Returns
        -------
        LeastErrors or None
        """
        return None
