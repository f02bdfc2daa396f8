"""Gamma, binomial and Poisson draws for counts of any size, which are held as doubles.

The usual samplers take 64-bit integers and lose their accuracy well before those overflow.
"""

import math

from markovgraph._compile.decorators import kernel
from markovgraph.sampling.random.generator import Stream, normal, uniform

_FEW = 24.0
_NORMAL = 2.0**40
"""From this mean on a binomial law is taken as normal. Its skewness is then below 1e-6."""
_SURE_GAMMA = 1e8
"""From this shape on, fewer than 1e-9 of the gamma proposals would be rejected."""


@kernel(_nrt=False)
def exponential(random: Stream) -> float:
    """Draw a waiting time of mean one."""
    return -math.log(1 - uniform(random))


@kernel(_nrt=False)
def gamma(random: Stream, shape: float) -> float:
    """Draw the sum of `shape` waiting times, by the method of Marsaglia and Tsang."""
    centre = shape - 1 / 3
    width = 1 / (3 * math.sqrt(centre))
    while True:
        z = normal(random)
        cube = (1 + width * z) ** 3
        if cube > 0:
            draw = 1 - uniform(random)
            if shape > _SURE_GAMMA or draw < 1 - 0.0331 * z**4:
                return centre * cube
            if math.log(draw) < z * z / 2 + centre * (1 - cube + math.log(cube)):
                return centre * cube


@kernel(_nrt=False)
def split(random: Stream, count: float, first: float, second: float) -> tuple[float, float, float]:
    """Split `count` items between two sides with the odds `first` : `second`.

    Returns the two numbers, and the excess of the first over its mean. The excess keeps its digits
    even where it is too small to show in the numbers themselves.
    """
    chance = min(first, second) / (first + second)
    mean = count * chance
    if mean > _NORMAL:
        excess = normal(random) * math.sqrt(mean * (1 - chance))
        fewer = (mean + excess + 0.5) // 1
    else:
        fewer = _binomial(random, count, chance)
        excess = fewer - mean
    if first <= second:
        return fewer, count - fewer, excess
    return count - fewer, fewer, -excess


@kernel(_nrt=False)
def poisson(random: Stream, mean: float) -> float:
    """Draw a count that has this mean, as the successes of very many unlikely trials."""
    if mean > _NORMAL:
        return (mean + normal(random) * math.sqrt(mean) + 0.5) // 1
    return _binomial(random, 2.0**120, mean * 2.0**-120)


@kernel(_nrt=False)
def _binomial(random: Stream, count: float, chance: float) -> float:
    """Count the uniform points, out of `count`, that fall below `chance`, which is at most ½.

    The point of the expected rank follows a beta law. Only those between it and `chance` are then
    left to count, and they are about the square root as many.
    """
    total, sign = 0.0, 1.0
    while count * chance > _FEW:
        rank = (count * chance) // 1
        below = gamma(random, rank)
        point = below / (below + gamma(random, count + 1 - rank))
        if point <= chance:
            total += sign * rank
            count, chance = count - rank, (chance - point) / (1 - point)
        else:
            total, sign = total + sign * (rank - 1), -sign
            count, chance = rank - 1, (point - chance) / point
    draw, found = uniform(random), 0.0
    # The chance of none is at least 1 − mean, which often settles it without a logarithm.
    if draw >= 1 - count * chance:
        term = math.exp(count * math.log1p(-chance))
        while draw >= term > 0 and found < count:
            draw -= term
            term *= (count - found) * chance / ((1 - chance) * (found + 1))
            found += 1
    return total + sign * found
