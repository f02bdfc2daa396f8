# %% [markdown]
# # A concentrated alloy with local barriers
#
# In a real alloy, the barrier of an exchange with the vacancy depends on the atoms around it. Here
# it is a Python function of those atoms. With one solute, that function is the five-frequency model
# of fcc, whose answer is known, so it can be checked before it is used at any concentration.
#
# The five rates are those of a vacancy far from the solute (w0), turning round it (w1), exchanging
# with it (w2), leaving it (w3), and joining it (w4). Energies are in units of kT.

# %%
import math

from matplotlib import pyplot

import markovgraph as mg

w0, w1, w2, w3, w4 = 1.0, 0.8, 1.25, 0.5, 1.5

# %% [markdown]
# ## The barriers
#
# A hop has the rate ν·exp(−B − ΔE/2). The barrier B must be the same in both directions, so what
# differs between w3 and w4 is an energy: the vacancy's bond to the solute. Their geometric mean is
# left for the barrier.
#
# The function gets the occupants of the sites that neighbour only the start of the hop, only its
# end, or both. Each result is cached, so the steps still run compiled.

# %%
HEIGHT = 10  # Any barrier will do that is well above ΔE/2. The attempt frequency makes up for it.


def host_barrier(hop):
    turning = hop.near_both.count("B")
    passing = hop.near_start.count("B") + hop.near_end.count("B")
    # Each solute has its full effect when alone, and a crowd of them has less than their sum.
    rate = w0 * (w1 / w0) ** math.sqrt(turning) * (math.sqrt(w3 * w4) / w0) ** math.sqrt(passing)
    return HEIGHT - math.log(rate)


def alloy(size, solutes):
    return mg.models.LatticeGas(
        "fcc",
        size,
        {"A": size**3 - solutes - 1, "B": solutes},  # One site stays vacant.
        temperature=1,
        boltzmann=1,
        barrier={"A": host_barrier, "B": HEIGHT - math.log(w2)},
        attempt_frequency=math.exp(HEIGHT),
        pair_energies={"B-vacancy": math.log(w3 / w4)},
    )


# %% [markdown]
# ## The check
#
# With one solute and one vacancy, `exact=True` needs only their relative position, so it solves
# large cells. The solute's *correlation factor* is its D over what it would be if its hops were
# independent. It nears its limit as 1/N for N sites, and two cells are enough to extrapolate.

# %%
small, large = (alloy(size, 1).transport(exact=True).correlation_factor("B") for size in (6, 9))
limit = (9**3 * large - 6**3 * small) / (9**3 - 6**3)
print(f"f = {small:.5f} and {large:.5f}, so {limit:.5f} in an infinite crystal")

# %% [markdown]
# Manning's formula, whose polynomials are a fit, gives nearly the same.

# %%
x = w4 / w0
escape = 7 - (10 * x**4 + 180.5 * x**3 + 927 * x**2 + 1341 * x) / (
    2 * x**4 + 40.2 * x**3 + 254 * x**2 + 597 * x + 436
)
manning = (2 * w1 + escape * w3) / (2 * w1 + 2 * w2 + escape * w3)
print(f"Manning's formula: {manning:.5f}")

# %% [markdown]
# ## At any concentration
#
# With more solutes there are too many configurations to list, so they are sampled. One run gives
# both tracers and the Onsager matrix D_XY. Its cross term says whether a flux of vacancies drags
# the solute along.

# %%
fractions = [0.05, 0.3, 0.6]
runs = [alloy(4, round(63 * fraction)).transport(precision=0.03, rng=1) for fraction in fractions]
print(runs[1])

figure, ax = pyplot.subplots(figsize=(5.2, 3.8), layout="constrained")
for species in "AB":
    factors = [run.correlation_factor(species) for run in runs]
    bars = [1.96 * factor.error for factor in factors]
    ax.errorbar(fractions, factors, bars, marker="o", label=species)
ax.plot(0, limit, "k*", markersize=9, label="five-frequency model")
ax.set(xlabel="fraction of B", ylabel="correlation factor")
ax.legend(frameon=False)
figure.savefig("correlation.png", dpi=150)

# %% [markdown]
# Every D is for one vacancy in the cell. To scale it to a real alloy, multiply by the real fraction
# of vacant sites over 1/N. A cluster expansion from icet can take the place of `pair_energies`.
