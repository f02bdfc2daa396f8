"""The nominal nanoseconds of what the kernels count. They share out effort, and bias no result."""

STEP = 80.0
"""A kPS step's own sums and random numbers, or the start of a trajectory."""
ROW = 50.0
"""A row of a front, from its assembly to its last substitution."""
LOOK = 5.0
"""A look at one site, neighbour or exit."""
VECTOR = 1.0
"""A number or a SIMD vector that is multiplied and added."""
