# %% [markdown]
# # Your own model, as a plugin
#
# A model is a class that lists the transitions out of a state, and says where to start. Sampling
# visits only the states that it meets, so there may be far too many to list.
#
# Here a solute atom moves by swapping with a vacancy, on a periodic square lattice. The state is
# the position of the vacancy as seen from the solute, and the observable is the solute's move.

# %%
import markovgraph as mg


class SolutePair(mg.Model):
    """One solute and one vacancy in a square lattice."""

    def __init__(self, size: int = 4, exchange: float = 5.0):
        self.size, self.exchange = size, exchange

    def transitions(self, state):
        for dx, dy in [(1, 0), (-1, 0), (0, 1), (0, -1)]:
            target = (state[0] + dx) % self.size, (state[1] + dy) % self.size
            if target == (0, 0):  # The two swap places.
                beyond = dx % self.size, dy % self.size
                yield mg.Transition(beyond, self.exchange, displacement=(-dx, -dy))
            else:
                yield mg.Transition(target, 1.0, displacement=(0, 0), slow=True)

    def equilibrium_state(self, rng):
        """Every site but the solute's own is equally likely."""
        return divmod(int(rng.integers(1, self.size**2)), self.size)


# %% [markdown]
# Where no draw from equilibrium is known, give an attribute `start` instead, and the walker burns
# in. Every function that takes a graph takes the model. While it is small, solve it exactly, which
# also checks that it is reversible.

# %%
model = SolutePair()
exact = mg.diffusion(model).coefficient()
sampled = mg.estimate(model, precision=0.03, rng=1).coefficient()
print(f"exact {exact:.5f}, sampled {sampled}")

# %% [markdown]
# ## Traps
#
# With a very fast exchange, the pair flickers and plain kinetic Monte Carlo gets nowhere. The
# model marks its other transitions as `slow`, which lets kinetic path sampling find the traps.

# %%
stiff = SolutePair(exchange=1e9)
stiff_exact = mg.diffusion(stiff).coefficient()
stiff_sampled = mg.estimate(stiff, method="kps", precision=0.03, rng=1).coefficient()
print(f"exact {stiff_exact:.5f}, sampled {stiff_sampled}")

# %% [markdown]
# ## Shipping it
#
# Save the first cell as `solute_pair.py`, in a folder with this `pyproject.toml`:
#
# ```toml
# [project]
# name = "solute-pair"
# version = "1.0"
# dependencies = ["markovgraph"]
#
# [project.entry-points."markovgraph.models"]
# solute-pair = "solute_pair:SolutePair"
# ```
#
# After `pip install .` in that folder, the command knows the model. Its parameters are those of
# `__init__`, and its description is the docstring's first line.
#
# ```sh
# markovgraph models
# markovgraph estimate --model solute-pair size=4 exchange=100 --precision 0.05
# ```
