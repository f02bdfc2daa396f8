# %% [markdown]
# # Hydrogen in a disordered solid
#
# In a glass or a concentrated alloy no two interstitial sites are alike. Hydrogen lingers in the
# deep ones, and to get anywhere it must find a way over the lower saddles. This tutorial asks what
# controls its diffusion, and what an experiment would see at short times and high frequencies.
#
# The model is a sheet of 12×12 sites, 2.5 Å apart and a little displaced, so that we can draw it.
# Site and saddle energies have normal distributions. The numbers are typical, not those of any one
# material, and the hydrogen is dilute: no atom blocks a site for another.

# %%
import matplotlib.pyplot as plt
import numpy as np

import markovgraph as mg

rng = np.random.default_rng(3)
size = 12
sites = (np.array(list(np.ndindex(size, size))) + rng.uniform(0.4, 0.6, (size**2, 2))) / size
site_energy = rng.normal(0, 0.04, size**2)  # eV
saddle_energy = rng.normal(0.45, 0.08, (size**2, size**2))
solid = mg.models.Crystal(
    [2.5 * size] * 2,
    sites,
    cutoff=3.05,
    kinds=["deep" if energy < -0.05 else "plain" for energy in site_energy],
    site_energy=site_energy,
    saddle_energy=lambda jump: saddle_energy[tuple(sorted([jump.source, jump.target]))],
    attempt_frequency=1e13,
    length_unit="Å",
    temperature=200,
)
result = mg.diffusion(solid)
print(f"D = {result.coefficient():.3g} Å²/s")
print(f"If jumps were independent it would be {np.trace(result.uncorrelated) / 2:.3g} Å²/s")

# %% [markdown]
# ## What controls D?
#
# Nearly every jump is undone by the next. A transition's *share* says by what part of a percent D
# would rise if that transition were one percent faster, both ways. The shares sum to 1. At 200 K a
# tenth of the saddles have most of it: they are the highest on the easiest ways across the cell.

# %%
control = mg.sensitivity(solid)
for edge, share in list(control.transitions.items())[:5]:
    print(f"{edge}: {share:.0%}, over a saddle at {saddle_energy[tuple(sorted(edge))]:.3f} eV")
mg.draw(solid, "shares.png", shares=control, traps=[], colors=False)

# %% [markdown]
# The sites matter in another way. Raising one by a small part of kT raises D by that part of its
# occupancy, so the deep ones hold the hydrogen back wherever they are. The activation energy is the
# saddles' energy averaged by share, less the sites' averaged by occupancy. It changes with
# temperature, so a disordered solid has a curved Arrhenius plot.

# %%
trapped = sum(share for site, share in control.states.items() if solid.kinds[site] == "deep")
print(f"{solid.kinds.count('deep')} deep sites hold {trapped:.0%} of the hydrogen")
energies = {}
for solid.temperature in (200, 400, 800):
    energies[solid.temperature] = mg.sensitivity(solid).activation_energy
    print(f"{solid.temperature:.0f} K: activation energy {energies[solid.temperature]:.3f} eV")

# %% [markdown]
# ## Short times and high frequencies
#
# For decades of time the atom only rattles among a few sites, and its mean square displacement
# grows more slowly than t. A simulation that stopped there would overestimate D. The same shows in
# D(ω), and so in the AC conductivity of a proton conductor, as a rise from a plateau.

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(9.5, 3.8), layout="constrained")
for solid.temperature in (300, 200):
    name = f"{solid.temperature:.0f} K"
    mg.plot.mean_square_displacement(solid, np.logspace(-9, 2, 80), label=name, ax=left)
    mg.plot.diffusion_spectrum(solid, np.logspace(-3, 10, 40), label=name, ax=right)
left.set(xlabel="time (s)", ylabel="⟨x²⟩ (Å²)")
right.set(xlabel="ω (1/s)", ylabel="Re D(ω) (Å²/s)")
figure.savefig("dispersion.png", dpi=150)

# %% [markdown]
# ## In a field
#
# A force F along x speeds up the jumps along it, and slows those against it. The chain is then
# driven round the periodic cell, and `drift_diffusion` takes over from `diffusion`. In a weak field
# the velocity is D F / kT, as Einstein's relation says. A strong one tilts the bottlenecks.

# %%
kT, ratios = solid.thermal_energy, {}
for force in (1e-5, 1e-3, 1e-2):  # eV/Å
    driven = solid.graph()
    for *_, jump in driven.edges(data=True):
        jump["rate"] *= np.exp(force * jump["displacement"][0] / (2 * kT))
    velocity = mg.drift_diffusion(driven).velocity[0]
    ratios[force] = velocity / (result.matrix[0, 0] * force / kT)
    print(f"F = {force:g} eV/Å: {velocity:.3g} Å/s, or {ratios[force]:.3f} times D F / kT")
