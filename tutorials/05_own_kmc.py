# %% [markdown]
# # Conditioning your own kMC program
#
# At every step, a kinetic Monte Carlo program works out the rates of all the events open to it,
# takes one, and forgets the rest. Conditioning uses the rest too. It needs no further rate, which
# matters most where rates are costly.
#
# This stands for your program: a particle on a ring of bonds with different rates. Its exact D is
# the harmonic mean of those rates.

# %%
import csv
import random
import statistics

import markovgraph as mg

BONDS = [1.0, 2.0, 1.5, 3.0, 1.2, 2.5]
exact = statistics.harmonic_mean(BONDS)


def kmc(steps, seed):
    draw, site = random.Random(seed), 0
    for _ in range(steps):
        rates, moves = [BONDS[site - 1], BONDS[site]], [-1, +1]
        [taken] = draw.choices([0, 1], rates)
        yield rates, moves, taken
        site = (site + moves[taken]) % len(BONDS)


# %% [markdown]
# ## From inside the loop
#
# In Python, add one line to the loop. The recorder's memory does not grow with the run. The chain
# must be reversible and in equilibrium, so `burn_in` leaves out the first steps.

# %%
recorder = mg.Recorder(burn_in=100)
for rates, moves, taken in kmc(steps=50_000, seed=1):
    recorder.record(rates, moves, taken)

recorded = recorder.estimate().coefficient()
print(f"exact {exact:.4f}, estimated {recorded}")
print("standard:   ", recorded.standard)
print("conditioned:", recorded.conditioned)
print(f"The standard estimator needs {recorded.variance_reduction:.0f} times as many steps.")

# %% [markdown]
# ## From a log
#
# A program in any other language writes a table, with a row for each event that a step could have
# taken. Add `dy` and `dz` for more directions, and `run` if there are several runs.

# %%
with open("events.csv", "w", newline="") as file:
    log = csv.writer(file)
    log.writerow(["step", "rate", "dx", "taken"])
    for step, (rates, moves, taken) in enumerate(kmc(steps=50_000, seed=1)):
        for event in range(len(rates)):
            log.writerow([step, rates[event], moves[event], int(event == taken)])

logged = mg.estimate_from_events("events.csv", burn_in=100)
print(logged)
mg.plot.curve(logged, exact=exact).figure.savefig("events.png", dpi=150)

# %% [markdown]
# `markovgraph estimate events.csv` does the same from a shell. Either way you are warned if the
# events taken do not fit the rates, or if the run drifts. Both usually point to a bug in the
# program that wrote the log.
