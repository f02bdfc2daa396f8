# %% [markdown]
# # The random alloy, and what conditioning buys
#
# One vacancy moves through a lattice of A and B atoms. It swaps with a neighbour at a rate that
# depends only on that neighbour's species. With B 10⁵ times faster than A, the vacancy is trapped
# in whichever cluster of B atoms it touches.

# %%
import numpy as np
from matplotlib import pyplot

import markovgraph as mg

alloy = mg.models.RandomAlloy(size=16, rates={"A": 1, "B": 1e5}, counts={"B": 51})
rng = np.random.default_rng(1)
states = [alloy.equilibrium_state(rng) for _ in range(10)]
deepest = max(states, key=lambda state: len(alloy.configuration(state).trap))
mg.plot.configuration(alloy, deepest).figure.savefig("configuration.png", dpi=150)

# %% [markdown]
# ## The paper's protocol
#
# Kinetic path sampling (`"kps"`) leaves each trap in one step. From the same trajectories come
# three estimates. The *standard* one is the mean square displacement. The *conditioned* one uses
# all the steps that could have been taken, and not only the one that was. The *optimal* one is
# their best mixture, and η says how many times longer the standard one needs for the same error.

# %%
run = mg.estimate(alloy, method="kps", trajectories=4000, steps=200, corrector=None, rng=1)
for species in ("A", "B"):
    found = run.coefficient(species)
    print(f"D({species}) at the lag of 200 steps, with η = {found.variance_reduction:.1f}")
    for estimator in ("standard", "conditioned", "optimal"):
        print(f"  {estimator:12}", getattr(found, estimator))

figure, axes = pyplot.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
for species, ax in zip("AB", axes, strict=True):
    mg.plot.curve(run, species, ax=ax)
figure.savefig("conditioning.png", dpi=150)

# %% [markdown]
# Conditioning gains most where consecutive steps are nearly independent, as for the slow species.
# All three estimate D at the last lag L, which lies above the limit by a term in 1/L. The result's
# `value` is taken from the slope, which is free of it.
#
# ## The default run
#
# Left to itself, `estimate` chooses the method and the lengths, fits a corrector that takes out
# much of the remaining noise, and stops at the precision that you ask for.

# %%
best = mg.estimate(alloy, precision=0.02, rng=1)
print(best)
print("corrector:", best.corrector)

# %% [markdown]
# ## A check
#
# A small cell can be enumerated and solved exactly.

# %%
small = mg.models.RandomAlloy(size=4, rates={"A": 1, "B": 100}, counts={"B": 2})
exact = mg.diffusion(small).coefficient("B")
sampled = mg.estimate(small, precision=0.01, rng=1).coefficient("B")
print(f"exact {exact:.5f}, sampled {sampled}")

# %% [markdown]
# For a whole range of compositions, use the command, which can be stopped and resumed. See
# `markovgraph alloy --help`.
