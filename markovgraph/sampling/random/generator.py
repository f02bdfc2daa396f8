"""Random numbers for kernels: xoshiro256++ (Blackman and Vigna), with its state in an array."""

import math

import numpy as np
from numpy.typing import NDArray

from markovgraph._compile.decorators import kernel
from markovgraph._support.types import Seed
from markovgraph.errors import MarkovGraphError

Stream = NDArray[np.uint64]


def seed_of(rng: Seed) -> int:
    """Turn what a user passes as `rng` into the integer that repeats the run."""
    if isinstance(rng, int | np.integer) and not isinstance(rng, bool) and rng >= 0:
        return int(rng)
    if rng is None or isinstance(rng, np.random.Generator | np.random.SeedSequence):
        # 53 bits survive JSON readers that hold every number as a double.
        return int(np.random.default_rng(rng).integers(2**53))
    raise MarkovGraphError(
        f"rng is {rng!r}. Give an integer that is not negative, a NumPy Generator, or None."
    )


def stream(rng: np.random.Generator) -> Stream:
    """Seed a stream for the kernels below."""
    return rng.integers(1, 2**64, size=4, dtype=np.uint64)


@kernel(_nrt=False)
def random_bits(state: Stream) -> np.uint64:
    """Draw 64 bits."""
    a, b, c, d = state[0], state[1], state[2], state[3]
    total = a + d
    result = ((total << np.uint64(23)) | (total >> np.uint64(41))) + a
    c ^= a
    d ^= b
    state[0] = a ^ d
    state[1] = b ^ c
    state[2] = c ^ (b << np.uint64(17))
    state[3] = (d << np.uint64(45)) | (d >> np.uint64(19))
    return result


@kernel(_nrt=False)
def uniform(state: Stream) -> float:
    """Draw from [0, 1)."""
    return float(np.int64(random_bits(state) >> np.uint64(11))) * 2.0**-53


@kernel(_nrt=False)
def below(state: Stream, count: int) -> int:
    """Draw an integer from [0, count)."""
    return int(uniform(state) * count)


@kernel(_nrt=False)
def normal(state: Stream) -> float:
    """Draw from the standard normal law, by Marsaglia's polar method."""
    while True:
        x, y = 2 * uniform(state) - 1, 2 * uniform(state) - 1
        radius = x * x + y * y
        if 0 < radius < 1:
            return x * math.sqrt(-2 * math.log(radius) / radius)
