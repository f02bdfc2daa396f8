# %% [markdown]
# # Saddles, elimination and the three networks
#
# A walker in a trap takes many fast steps for each slow one that gets it anywhere. Elimination
# removes those steps exactly. Here is a periodic 4×4 lattice in which three sites are joined by
# bonds a thousand times faster than the rest.

# %%
import networkx as nx

import markovgraph as mg

size, trap = 4, {(1, 1), (2, 1), (1, 2)}
G = nx.MultiDiGraph(cell=[(size, 0), (0, size)])
G.add_nodes_from(((x, y), {"pos": (x, y)}) for x in range(size) for y in range(size))
for x, y in list(G):
    for dx, dy in [(1, 0), (0, 1)]:
        neighbour = (x + dx) % size, (y + dy) % size
        rate = 1000 if {(x, y), neighbour} <= trap else 1
        mg.add_transition(G, (x, y), neighbour, rate, displacement=(dx, dy))


def slow(u, v, data):
    return data["rate"] < 10


# %% [markdown]
# ## The augmented network
#
# A saddle is a state of no duration in the middle of a transition. With one on every slow bond,
# each trap is fenced in by saddles, and can be solved alone.

# %%
augmented = mg.insert_saddles(G, slow)
print(len(G), "states become", len(augmented))

# %% [markdown]
# The absorbing chain tells what happens between a start in the trap and the first saddle reached.

# %%
chain = mg.absorbing_chain(augmented, trap)
start = (1, 1)
print(f"{sum(chain.green[start].values()):.0f} steps, which take the time {chain.time[start]:.4f}")
print("mean displacement:", chain.relaxation[start])

# %% [markdown]
# ## The reduced network
#
# Eliminating every old state leaves the saddles. This is the chain that kinetic path sampling
# walks. Its edges carry the mean and the covariance of the paths that they stand for.

# %%
reduced = mg.eliminate(augmented, list(G))
mg.draw_reduction(G, slow, "reduction.png", labels=False)

# %% [markdown]
# All three networks have the same D, but a step of the reduced one covers far more time.

# %%
results = {"physical": G, "augmented": augmented, "reduced": reduced}
results = {name: mg.diffusion(network) for name, network in results.items()}
for name, result in results.items():
    print(f"{name:10} D = {result.coefficient():.12f}   step time = {result.mean_holding_time:.4f}")
