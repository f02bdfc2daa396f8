# %% [markdown]
# # First passage at low temperature
#
# How long does a system take to get from one well of an energy landscape to another, and which way
# does it go? Here two wells are joined by two channels, the upper one a little lower than the
# other. The landscape is put on a grid, and each hop has an Arrhenius rate.

# %%
import networkx as nx
import numpy as np

import markovgraph as mg


def energy(x, y):
    return (x**2 + y**2 - 1) ** 2 + y**2 - 0.1 * y


def landscape(kT):
    G = nx.DiGraph()
    for u, v in nx.grid_2d_graph(range(-6, 7), range(-5, 6)).edges:
        first, second = energy(*np.divide(u, 5)), energy(*np.divide(v, 5))
        saddle = max(first, second) + 0.02
        mg.add_transition(G, u, v, np.exp((first - saddle) / kT), np.exp((second - saddle) / kT))
    nx.set_node_attributes(G, {site: site for site in G}, "pos")
    return G


left, right = (-5, 0), (5, 0)

# %% [markdown]
# ## The mean time
#
# It solves a linear system, and an ordinary solver gets it right while the barrier is a few kT.
# Further down it returns nonsense without a word, because a state's small chance of escape is lost
# in a subtraction. markovgraph never subtracts, and keeps every digit.

# %%
times = {}
for kT in (0.1, 0.03, 0.02, 0.01):
    G = landscape(kT)
    times[kT] = mg.mean_first_passage_time(G, [right])[left]

    states = [left, *(site for site in G if site not in (left, right)), right]
    rates = nx.to_numpy_array(G, states, weight="rate")
    outflow = (np.diag(rates.sum(axis=1)) - rates)[:-1, :-1]
    ordinary = np.linalg.solve(outflow, np.ones(len(outflow)))[0]
    print(f"kT = {kT:<5} markovgraph {times[kT]:.6e}   numpy.linalg.solve {ordinary:.6e}")

# %% [markdown]
# ## The way over
#
# The committor is the chance of reaching the right well before the left one. It passes ½ at the
# top of the barrier. The reactive flux tells how much of the traffic takes each channel.

# %%
G = landscape(kT=0.02)
committor = mg.committor(G, [left], [right])
mg.draw(G, "committor.png", colors=committor, color_label="committor")

flux = mg.reactive_flux(G, [left], [right])
upper = sum(net for (u, v), net in flux.net_flux.items() if (u[0], v[0]) == (0, 1) and u[1] > 0)
print(f"rate {flux.rate:.4e}, of which {upper / flux.total:.1%} by the upper channel")
print(f"slowest relaxation time {mg.relaxation_times(G, 1)[0]:.4e}")

# %% [markdown]
# ## Single passages
#
# Plain kinetic Monte Carlo would need about 10¹⁵ steps for one crossing. Kinetic path sampling
# draws the time of each exactly, at a cost that does not depend on the depth of the wells.

# %%
samples = mg.first_passage_times(G, left, [right], samples=1000, rng=1)
mean = mg.Measurement(samples.mean(), samples.std() / np.sqrt(len(samples)))
print(f"sampled mean {mean}, exact {times[0.02]:.4e}")

# %% [markdown]
# ## Paths
#
# `pathways` splits the reactive flux into single paths, strongest first. On a grid many are nearly
# alike, so the first few carry only part of it, but they show the route and its bottleneck.

# %%
paths = mg.pathways(G, [left], [right], fraction=0.9)
for path in paths[:3]:
    print(f"{path.share:.0%} in {len(path.states) - 1} steps, limited by {path.bottleneck}")
mg.draw(G, "paths.png", paths=paths, colors=False, traps=[])

# %% [markdown]
# ## Wells, and a model of them
#
# In a database of minima nobody has marked the wells. `metastable_sets` finds them, and their
# number, from the gap in the relaxation times. Here is a rugged landscape of 40 minima in four
# funnels. Its *disconnectivity graph* joins minima at the height of the lowest way between them.

# %%
rng = np.random.default_rng(2)
rugged = nx.DiGraph(kT=0.15)
minimum = np.repeat([0.0, 0.9, 0.5, 0.2], 10) + np.tile(np.linspace(0, 1.2, 10), 4)
links = [(i, rng.integers(i - i % 10, i), rng.uniform(0.2, 0.7)) for i in range(40) if i % 10]
for u, v, barrier in [*links, (8, 17, 2.0), (14, 26, 1.8), (19, 35, 1.7), (27, 38, 2.9)]:
    saddle = max(minimum[u], minimum[v]) + barrier
    mg.add_transition(rugged, u, int(v), *np.exp((minimum[[u, v]] - saddle) / 0.15))

wells = mg.metastable_sets(rugged)
print("relaxation times", *(f"{time:.1e}" for time in mg.relaxation_times(rugged, 5)))
tree = mg.plot.disconnectivity(rugged, wells, attempt_frequency=1)
tree.figure.savefig("disconnectivity.png", dpi=150)

# %% [markdown]
# `coarse_grain` makes a network with one state for each well. It has their equilibrium weights and
# the slow relaxation times, and every other function takes it.

# %%
model = mg.coarse_grain(rugged, wells)
print("relaxation times", *(f"{time:.1e}" for time in mg.relaxation_times(model)))

# %% [markdown]
# ## When, exactly?
#
# A mean can mislead. From the second funnel a walker may reach the first fairly soon, or fall into
# the deep fourth and wait there far longer. The law of the time shows each as a peak.

# %%
law = mg.first_passage_distribution(rugged, 10, [0], np.logspace(6, 14, 200))
mg.plot.first_passage(law).figure.savefig("law.png", dpi=150)
median = law.times[np.argmax(law.survival < 0.5)]
print(f"mean {mg.mean_first_passage_time(rugged, [0])[10]:.1e}, median {median:.1e}")
