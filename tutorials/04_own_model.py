# %% [markdown]
# # Your own model, at compiled speed
#
# The repton model describes a polymer that snakes through a gel. Its beads sit in the cells of a
# line, and successive beads are in the same cell or in neighbouring ones. The state is the array of
# these links, each −1, 0 or +1. How fast does a chain of N beads diffuse?
#
# An `ArrayModel` needs two functions, in Python that Numba can compile. One fills in the rate of
# every event, and the other carries an event out. Here event 2i moves bead i up, and event 2i + 1
# moves it down. Either shifts the centre of mass by 1/N.

# %%
import numpy as np
from matplotlib import pyplot

import markovgraph as mg


def rates(links, parameters, out):
    last = len(links)
    out[0], out[1] = links[0] >= 0, links[0] <= 0
    for bead in range(1, last):
        # An inner bead that shares a cell with one neighbour can move to that of the other.
        bend = links[bead] - links[bead - 1]
        out[2 * bead], out[2 * bead + 1] = bend == 1, bend == -1
    out[2 * last], out[2 * last + 1] = links[last - 1] <= 0, links[last - 1] >= 0


def apply(links, event, parameters):
    bead, step = event // 2, 1 - 2 * (event % 2)
    if bead > 0:
        links[bead - 1] += step
    if bead < len(links):
        links[bead] -= step


def repton(beads: int = 5, **options):
    """A polymer that snakes through a gel."""
    straight, shifts = np.zeros(beads - 1, int), np.tile([1, -1], beads) / beads
    return mg.ArrayModel(straight, rates, apply, shifts, **options)


# %% [markdown]
# ## Short chains, exactly
#
# Every function that takes a graph takes the model. While the 3^(N − 1) states can be listed, solve
# it exactly, which also checks that it is reversible. Three beads have D = 1/9.

# %%
exact = {beads: mg.diffusion(repton(beads)).coefficient() for beads in range(2, 9)}
for beads, value in exact.items():
    print(f"{beads} beads: D = {value:.6f}")

# %% [markdown]
# ## Longer chains, by sampling
#
# `estimate` checks the two functions, compiles them into its loop, and runs independent copies of
# the chain, each after a burn-in.

# %%
plain = mg.estimate(repton(8), precision=0.03, rng=1)
print(f"exact {exact[8]:.5f}, sampled {plain.coefficient()}")

# %% [markdown]
# Most moves only shuffle beads along the tube of occupied cells, and are soon undone. That noise
# grows with N. A *corrector* takes it out: a function of the state whose change is added to each
# displacement, which leaves D as it is. You supply features that may foretell where the centre of
# mass will relax to, and `estimate` fits their weights. Poor features cost time, but add no bias.
#
# All shapes are equally likely, so an equilibrium draw is easy too, and then no burn-in is needed.


# %%
def features(links, parameters, out):
    beads, rank, mean_rank = len(links) + 1, 0, 0.0
    for link in links:
        rank += link != 0  # The bead's place along the tube
        mean_rank += rank / beads
    rank = 0
    for i, link in enumerate(links):
        rank += link != 0
        place = rank - 0.5 - mean_rank
        out[0] += link * (i + 1 - beads / 2)
        out[1] += link * place
        out[2] += link * place**3


def equilibrium(links, parameters, rng):
    for i in range(len(links)):
        links[i] = int(3 * rng.random()) - 1


helped = {"features": features, "feature_count": 3, "equilibrium": equilibrium}
runs = {n: mg.estimate(repton(n, **helped), precision=0.03, rng=1) for n in (8, 10, 12)}
for beads, run in runs.items():
    print(f"{beads} beads: D = {run.coefficient()} from {run.trajectories * run.steps:,} steps")
print(f"Without the corrector, 8 beads took {plain.trajectories * plain.steps:,} steps.")

# %% [markdown]
# For long chains 3N²D tends to 1, but slowly.

# %%
figure, axes = pyplot.subplots(layout="constrained")
axes.plot([1 / n for n in exact], [3 * n**2 * d for n, d in exact.items()], "o-", label="exact")
sizes, found = np.array(list(runs)), [run.coefficient() for run in runs.values()]
values, errors = 3 * sizes**2 * np.array([(d.value, d.error) for d in found]).T
axes.errorbar(1 / sizes, values, errors, fmt="s", fillstyle="none", label="sampled")
axes.set(xlabel="1 / N", ylabel="3N²D", xlim=(0, None), ylim=(1, None))
axes.legend()
figure.savefig("repton.png", dpi=150)

# %% [markdown]
# ## Shipping it
#
# Save the first cell as `repton.py`, in a folder with this `pyproject.toml`:
#
# ```toml
# [project]
# name = "repton"
# version = "1.0"
# dependencies = ["markovgraph"]
#
# [project.entry-points."markovgraph.models"]
# repton = "repton:repton"
# ```
#
# After `pip install .` in that folder, the command knows the model. Its parameters are those of
# the function, and its description is the docstring's first line.
#
# ```sh
# markovgraph models
# markovgraph estimate --model repton beads=4 --precision 0.05
# ```
