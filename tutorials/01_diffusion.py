# %% [markdown]
# # A network and its diffusion matrix
#
# A chain is a NetworkX graph whose edges have a `rate`, and a `displacement` that says how far the
# step moves the particle. One cell of a periodic structure is enough: an edge that leaves the cell
# comes back to a site inside it, and its displacement remembers where it really went.
#
# Here is a cell with two sites. Along x, a fast bond and a slow one alternate. Along y, only site
# `a` is joined to the next cell. `add_transition` adds both directions, and flips the sign.

# %%
import networkx as nx

import markovgraph as mg

G = nx.MultiDiGraph()  # Two sites may be joined in several ways.
G.add_node("a", pos=(0, 0))
G.add_node("b", pos=(0.4, 0))
mg.add_transition(G, "a", "b", rate=9, reverse_rate=18, displacement=(0.4, 0))
mg.add_transition(G, "a", "b", rate=1, reverse_rate=2, displacement=(-0.6, 0))
mg.add_transition(G, "a", "a", rate=12, displacement=(0, 0.5))

mg.draw(G, "cell.png", rate_labels=True)

# %% [markdown]
# The faint states are those of the neighbouring cells. Site `b` is left twice as fast as `a`, so it
# is occupied half as often.

# %%
mg.check_reversible(G)
print(mg.stationary_distribution(G))

# %% [markdown]
# ## Exactly
#
# D is the limit of ⟨x ⊗ x⟩ / 2t. The bonds along x are resistors in series, so D_xx is
# (2/3) / (1/9 + 1/1) = 0.6. Along y it is (2/3) · 12 · 0.5² = 2.

# %%
exact = mg.diffusion(G)
print(exact.matrix)

# %% [markdown]
# If steps were independent, D would be the `uncorrelated` part. But a fast step tends to be undone
# at once. The law of total diffusion splits D into `intra`, which needs only the events open to
# each state, less `extra`, which needs trajectories.

# %%
for part in ("uncorrelated", "intra", "extra"):
    print(f"{part:13} xx: {getattr(exact, part)[0, 0]:.4f}")

# %% [markdown]
# ## By sampling
#
# Where a system is too large to solve, `estimate` takes the same input. It runs until each diagonal
# entry has the `precision` asked for, and `rng` makes the run repeatable.

# %%
sampled = mg.estimate(G, precision=0.01, rng=1)
print(sampled)
print("D_xx =", mg.Measurement(sampled.matrix[0, 0], sampled.error[0, 0]))

# %% [markdown]
# With fixed counts and no corrector, the run is plain kinetic Monte Carlo. The same trajectories
# then give two curves: the usual mean square displacement, and the conditioned one.

# %%
plain = mg.estimate(G, method="kmc", trajectories=2000, steps=100, corrector=None, rng=1)
mg.plot.curve(plain, exact=G).figure.savefig("lags.png", dpi=150)
