"""Numbers held as a mantissa and a power of two, which keep every digit at any magnitude."""

import math
from typing import NamedTuple

import numpy as np

from markovgraph._support.types import Floats, Ints


class Scaled(NamedTuple):
    """The numbers ``mantissa * 2**exponent``, each mantissa being in [1/2, 1) or zero."""

    mantissa: Floats
    exponent: Ints

    def times(self, factors: Floats) -> "Scaled":
        """Multiply by finite numbers that are not negative."""
        mantissa, shift = np.frexp(factors)
        mantissa, carry = np.frexp(self.mantissa * mantissa)
        return Scaled(mantissa, self.exponent + shift + carry)

    def take(self, positions: Ints) -> "Scaled":
        """Pick entries."""
        return Scaled(self.mantissa[positions], self.exponent[positions])

    def normalised(self) -> "Scaled":
        """Divide by the sum, which must be positive."""
        shifted = Scaled(self.mantissa, self.exponent - self.exponent[self.mantissa > 0].max())
        mantissa, carry = np.frexp(self.mantissa / shifted.values().sum())
        return Scaled(mantissa, shifted.exponent + carry)

    def values(self) -> Floats:
        """Convert to doubles. What is too small becomes zero."""
        with np.errstate(under="ignore"):
            return np.ldexp(self.mantissa, np.clip(self.exponent, -2000, 2000).astype(np.int32))

    def log(self) -> Floats:
        """Return the natural logarithms."""
        with np.errstate(divide="ignore"):
            return np.log(self.mantissa) + self.exponent * math.log(2)

    def over(self, other: "Scaled") -> "Scaled":
        """Divide by other such numbers."""
        with np.errstate(divide="ignore", invalid="ignore"):
            mantissa, carry = np.frexp(self.mantissa / other.mantissa)
        return Scaled(mantissa, self.exponent - other.exponent + carry)

    def sums(self, group: Ints) -> "Scaled":
        """Add up the numbers of each group. The groups are numbered from 0."""
        scale = np.full(group.max() + 1, -(2**40))
        np.maximum.at(scale, group[self.mantissa > 0], self.exponent[self.mantissa > 0])
        terms = Scaled(self.mantissa, self.exponent - scale[group]).values()
        mantissa, carry = np.frexp(np.bincount(group, terms))
        return Scaled(mantissa, scale + carry)
