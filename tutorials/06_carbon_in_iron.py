# %% [markdown]
# # Carbon in iron
#
# Carbon sits on the octahedral sites of body-centred cubic iron: the middles of the cube's edges
# and faces. It hops half a lattice parameter at a time, over a barrier of 0.816 eV.
#
# Energies are in eV and temperatures in kelvin. With lengths in Å and frequencies per second, D
# comes in Å²/s.

# %%
import numpy as np

import markovgraph as mg

a = 2.8553
sites = {
    "x": [[0.5, 0, 0], [0, 0.5, 0.5]],  # Named for the axis of their two nearest iron atoms.
    "y": [[0, 0.5, 0], [0.5, 0, 0.5]],
    "z": [[0, 0, 0.5], [0.5, 0.5, 0]],
}
common = {"cutoff": 0.6 * a, "attempt_frequency": 1e13, "length_unit": "Å"}
iron = mg.models.Crystal([a, a, a], sites, barrier=0.816, **common)
print(iron)

# %% [markdown]
# At any temperature the crystal is an ordinary graph.

# %%
G = iron.graph(temperature=300)
print(f"D = {mg.diffusion(G).coefficient():.3g} Å²/s at 300 K")
mg.draw(G, "sites.png", labels="kind", colors="kind")

# %% [markdown]
# ## The Arrhenius law
#
# With one barrier, the activation energy is that barrier, and the prefactor is a²ν / 6.

# %%
temperatures = np.linspace(300, 1100, 9)
law = iron.arrhenius(temperatures, unit="m^2/s")
print(law)

# %% [markdown]
# ## Under strain
#
# Suppose that tension along z lowers the energy of the z sites by 0.1 eV, and leaves the saddles
# as they were. Carbon then lingers on the z sites, from which no jump goes along z. D becomes
# anisotropic, and its activation energy changes with the temperature.

# %%
energies = {"x": 0, "y": 0, "z": -0.1}
saddles = {("x", "y"): 0.816, ("x", "z"): 0.816, ("y", "z"): 0.816}
strained = mg.models.Crystal(
    [a, a, a], sites, site_energy=energies, saddle_energy=saddles, **common
)
along = strained.arrhenius(temperatures, direction=[0, 0, 1], unit="m^2/s")
print("local activation energies:", along.local_activation_energy.round(3))

ax = mg.plot.arrhenius(law, label="free")
mg.plot.arrhenius(along, label="strained", ax=ax)
ax.figure.savefig("arrhenius.png", dpi=150)

# %% [markdown]
# `Crystal.from_cif("iron.cif", cutoff, select="C", ...)` takes the cell and the sites from a
# file, and `Crystal.from_atoms` from an ASE structure.
