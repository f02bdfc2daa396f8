"""What a site's exits add to a step's sums, as columns that are eliminated along with its bonds.

Up to a shift, the observable at an exit is the site's position for the fast species and half a
jump for the mover. So each of its moments is a number for the site times a number for the jump.
"""

from typing import NamedTuple

import numpy as np

from markovgraph._compile.simd import wide_array
from markovgraph._support.types import Floats, Ints
from markovgraph.models.alloy.kps.dissection.ordering import dissection
from markovgraph.models.alloy.kps.rules import FAST, SaddleRules
from markovgraph.models.lattices import Lattice

ESCAPE, TIME, MEAN = range(3)
"""The first columns: the rate of escape, 1, and then that rate times each component."""


class ExitMoments(NamedTuple):
    """The columns of a site are `of_site` times the sum of `of_jump` over its slots."""

    summed: bool
    """Whether there is more than the rate of escape. If not, a step must list a trap's exits."""
    width: int
    """The number of columns."""
    dims: int
    of_site: Floats
    """(sites, padded width)."""
    of_jump: Floats
    """(2, jumps, padded width): for an open trap and for a sealed one."""
    product: Ints
    """(k, k): below the diagonal, the column of two components' product, or 0 if it vanishes."""


def exit_moments(rules: SaddleRules, lattice: Lattice, summed: bool) -> ExitMoments:
    """Tabulate the columns: all of them if the exits are to be `summed`."""
    species, dims = rules.species, lattice.dims
    components = species * dims
    # Component -1 is the constant 1.
    site = np.ones((lattice.sites, components + 1))
    if summed:
        site[:, :dims] = dissection(lattice).position[:, :dims]
    jump = np.ones((len(rules.displacement) - 1, components + 1))
    jump[:, dims:-1] = rules.displacement[:-1].reshape(len(jump), -1)[:, dims:components]

    pairs, product = [(-1, -1)], np.zeros((components, components), np.int64)
    if summed:
        pairs += [(row, -1) for row in (-1, *range(components))]
        for row, column in np.transpose(np.tril_indices(components)).tolist():
            # One exit moves only one slow species.
            if column // dims in (FAST, row // dims):
                product[row, column] = len(pairs)
                pairs.append((row, column))
    width, (left, right) = len(pairs), np.transpose(pairs)
    of_site = wide_array(lattice.sites, width)
    of_site[:, :width] = site[:, left] * site[:, right]
    of_jump = wide_array(2, len(jump), width)
    rates = np.tile(rules.exit_rates, len(rules.hop))
    of_jump[..., :width] = rates[..., None] * jump[:, left] * jump[:, right]
    of_jump[..., TIME] = summed / lattice.coordination
    return ExitMoments(summed, width, dims, of_site, of_jump, product)
