"""The random alloy: the vacancy swaps with each species at that species' own fixed rate."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from markovgraph._support.types import Floats, Ints, Seed
from markovgraph.errors import MarkovGraphError, TooLargeError
from markovgraph.models.alloy.base import Alloy
from markovgraph.models.alloy.choice import faster_method
from markovgraph.network.network import Network

if TYPE_CHECKING:
    from markovgraph.estimation.measurement import Measurement
    from markovgraph.sampling.walker import Walker


class RandomAlloy(Alloy):
    """One vacancy in a random alloy, with a fixed exchange rate for each species.

    The observable is each species' summed displacement, so D is per vacancy, in units of the
    neighbour distance. The defaults are the case of Athènes, Adjanor and Creuze.

    Parameters
    ----------
    size : int or sequence of int
        Primitive cells along each axis.
    rates : mapping, optional
        Each species' rate of exchange with the vacancy, by name. Zero freezes a species. The
        default is ``{"A": 1, "B": 1e5}``.
    counts : mapping, optional
        Numbers of atoms, by name. The species with no count fills the remaining sites. By default
        the second of two species takes 30% of the sites.
    lattice : str
        square, triangular, honeycomb, sc, bcc, fcc, hcp or diamond.
    keep_flickers : bool
        Whether kinetic path sampling counts a return to the same saddle as a step. It changes the
        parts of D, but not D.

    See Also
    --------
    InteractingAlloy : With energies between neighbours.
    LatticeGas : With many vacancies.

    References
    ----------
    M. Athènes, G. Adjanor and J. Creuze, "Mass transport computations via correlation splitting
    and a law of total diffusion".

    Examples
    --------
    >>> alloy = RandomAlloy(size=3, rates={"A": 1, "B": 100}, counts={"B": 3})
    >>> alloy.counts, alloy.state_count, alloy.start
    ({'A': 5, 'B': 3}, 56, '.AAAAABBB')
    """

    def __init__(
        self,
        size: int | Sequence[int] = 16,
        rates: Mapping[str, float] | None = None,
        counts: Mapping[str, int] | None = None,
        lattice: str = "square",
        *,
        keep_flickers: bool = True,
    ) -> None:
        super().__init__(size, {"A": 1, "B": 1e5} if rates is None else rates, counts, lattice)
        self.keep_flickers = bool(keep_flickers)

    def exchange_rates(self, occupancy: Ints, vacancy: int) -> Floats:
        return self.rate_array[occupancy[..., self.lattice.neighbours[vacancy]]]

    def log_weight(self, occupancy: Ints) -> Floats:
        return np.zeros(occupancy.shape[:-1])

    def equilibrium_state(self, rng: np.random.Generator) -> str:
        """Draw a configuration. All are equally likely."""
        return self.encode(self.shuffled(rng))

    def network(self) -> Network:
        """Enumerate every configuration into a `Network`.

        Frozen atoms split the configurations into pieces. These are joined in a row by bridges
        with no displacement and a negligible rate, which makes D their equilibrium average.
        """
        from markovgraph.models.alloy.enumeration import enumerate_alloy

        return enumerate_alloy(self)

    def walker(self, method: str, trap_limit: int | None = None) -> "Walker":
        """Return the compiled walker that `estimate` takes its steps from.

        Parameters
        ----------
        method : {"auto", "kmc", "kps"}
            "auto" takes the faster, and kMC wherever kPS would not fit in memory.
        trap_limit : int, optional
            For kPS, the most sites in a trap that is eliminated. Larger ones get plain steps.

        Returns
        -------
        markovgraph.sampling.walker.Walker
        """
        if method not in ("auto", "kmc", "kps"):
            raise MarkovGraphError(f"method is {method!r}. Give 'auto', 'kmc' or 'kps'.")
        if method == "kps" or (method == "auto" and faster_method(self) == "kps"):
            from markovgraph.models.alloy.kps.walker import kps_walker

            try:
                return kps_walker(self, trap_limit)
            except TooLargeError:
                if method == "kps":
                    raise
        from markovgraph.models.alloy.kmc.walker import PlainWalker

        return PlainWalker(self)

    def wrapping_part(self, *, precision: float = 0.02, rng: Seed = None) -> "Measurement":
        """Measure the part of the fastest species' D that comes from clusters that wrap the cell.

        This *winding term* is an effect of the cell's size, below the percolation threshold.

        Parameters
        ----------
        precision : float
            The relative standard error at which to stop. The run also stops after about a minute.
        rng : int or numpy.random.Generator, optional
            A seed, which repeats the result.

        Returns
        -------
        Measurement
            The term per direction, with its standard error.

        Warns
        -----
        ConvergenceWarning
            If such clusters exist but are too rare to sample. The value is then zero, and its
            error is a bound.
        """
        from markovgraph.models.alloy.kps.draws import wrapping_part

        return wrapping_part(self, precision, rng)

    def _arguments(self) -> dict[str, Any]:
        return super()._arguments() | ({} if self.keep_flickers else {"keep_flickers": False})
