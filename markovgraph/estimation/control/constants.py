"""The numbers that steer a run, each with its reason. Work is in nominal nanoseconds.

The limits of the diagnostics, which also judge event logs, stand in `statistics/diagnostics.py`.
"""

from markovgraph.sampling.batches import MILLISECOND

DEFAULT_PRECISION = 0.01

# How long trajectories are.

FIRST_STEPS = 64
"""The shortest trajectory that has a slope to read, longer ones to check it, and shorter ones."""
BIAS_SHARE = 0.4
"""The bias that is accepted, in standard errors. In quadrature it widens the error by 8%."""
TRUSTED_LAG = 32
"""Before this lag, too few octaves have passed for the fall of a sizeable extra part to show."""

# How much is sampled.

GROWTH = 4
"""The factor by which a length or a count grows at once. All that came before is then a third."""
PILOT_SAMPLES = 32
"""The fewest independent samples whose spread is worth reading."""
STEADY_SAMPLES = 64
"""With these, 1.96 standard errors hold 94.6% of Student's law."""
MARGIN = 1.1
"""Aim a little past the goal, so that the next round is usually the last."""
TASK_WORK = 3 * MILLISECOND
"""The least work that hides Python's overhead on a task, a replica or a forecast."""
UNNOTICED_WORK = 400 * MILLISECOND
"""A wait that nobody minds. Within it, a run outweighs its set-up even if that beats the goal."""
PATIENCE = 5000 * MILLISECOND
"""The work that a flaw may cost beyond what the precision needs, before it becomes a warning."""
BURN_IN_SHARE = 1 / 8
"""Of a replica's work. Replicas that pass R-hat are 24 relaxation times long, so this is three."""

# Correctors.

FIT_SHARE = 0.1
"""Of the expected work, the most that one attempt at a corrector may spend on its fit."""
SAMPLES_PER_WEIGHT = 30
"""A fit of m weights to n samples adds about m / n of D to the extra part that it should remove."""
PARTS_SHARE = 0.03
"""Of a corrected run's work, the most that is added to measure the uncorrected intra part."""
NEGLIGIBLE_EXTRA = 0.02
"""An extra part under this share of D leaves a corrector nothing to gain."""
