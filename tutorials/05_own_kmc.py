# %% [markdown]
# # Conditioning your own kMC program
#
# At every step, a kinetic Monte Carlo program works out the rate k of every event open to it, takes
# one, and forgets the rest. Conditioning uses the rest too, through three sums: Σk, Σk·d and
# Σk·d⊗d, where d is an event's displacement. It needs no further rate.
#
# This stands for your program: ions that fill half of a square lattice, and repel their neighbours.
# Their summed displacement gives the collective D, and so the conductivity. It is one number for
# the whole cell, which makes its usual estimate very noisy.

# %%
import numpy as np

import markovgraph as mg

SIZE, REPULSION = 8, 0.7
MOVES = np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])
SITES = np.array(list(np.ndindex(SIZE, SIZE)))
NEIGHBOURS = (SITES[:, None] + MOVES) % SIZE @ (SIZE, 1)
d = np.tile(MOVES, (len(SITES), 1)).astype(float)  # An event for each site and direction


def kmc(steps, seed):
    rng = np.random.default_rng(seed)
    occupied = rng.permutation(len(SITES)) % 2
    for _ in range(steps):
        near = occupied[NEIGHBOURS].sum(axis=1)
        rise = REPULSION * (near[NEIGHBOURS] - 1 - near[:, None])
        k = (occupied[:, None] * (1 - occupied[NEIGHBOURS]) * np.exp(-rise / 2)).ravel()
        cumulative = k.cumsum()
        taken = cumulative.searchsorted(rng.random() * cumulative[-1], "right")
        yield k.sum(), k @ d, (k * d.T) @ d, d[taken]  # The one line to add
        occupied[taken // 4], occupied[NEIGHBOURS.flat[taken]] = 0, 1


# %% [markdown]
# ## From inside the loop
#
# In Python, hand each step's sums to a recorder, whose memory does not grow with the run. The ions
# start at random, so `burn_in` leaves out the steps in which they settle.

# %%
recorder, rows = mg.Recorder(burn_in=1000), []
for sums in kmc(steps=60_000, seed=1):
    recorder.record_sums(*sums)
    rows.append(np.concatenate(sums, axis=None))  # For the log below

recorded = recorder.estimate().coefficient()
print("best:       ", recorded)
print("standard:   ", recorded.standard)
print("conditioned:", recorded.conditioned)
print(f"The standard estimator needs {recorded.variance_reduction.value:.0f} times as many steps.")

# %% [markdown]
# ## From a log
#
# A program in any other language writes those numbers as one row a step, in a table or in an `.npy`
# file. `docs/events.md` has the lines to add in C and in Fortran.

# %%
np.save("sums.npy", rows)
logged = mg.estimate_from_events("sums.npy", burn_in=1000)
print(logged)

# %% [markdown]
# `markovgraph estimate sums.npy --burn-in 1000` does the same from a shell. Either way you are
# warned if the steps do not fit the sums, if the run drifts, or if it has not settled.
#
# ## A second opinion
#
# This particular model is built in. Its barrier only has to be high enough that no hop is
# barrierless, and the attempt frequency makes up for it.

# %%
gas = mg.models.LatticeGas(
    "square",
    SIZE,
    {"ion": SIZE**2 // 2},
    temperature=1,
    boltzmann=1,
    barrier=5,
    attempt_frequency=np.exp(5),
    pair_energies={"ion-ion": REPULSION},
)
built_in = gas.transport(precision=0.003, tracers=False, rng=1).onsager("ion", "ion")
print(f"your program {recorded}, built in {built_in}")
mg.plot.curve(logged).figure.savefig("sums.png", dpi=150)
