# %% [markdown]
# # An ion conductor, from its structure to its conductivity
#
# A solid electrolyte has more sites than ions. The ions hop into vacant sites and repel each other,
# so their hops are correlated, and the conductivity does not follow from the D of one ion.
#
# The structure here is made up: an antifluorite, with Li on 70% of its tetrahedral sites (Li1) and
# on 10% of its octahedral ones (Li2). Use your own CIF file in its place.

# %%
from pathlib import Path

import markovgraph as mg

Path("conductor.cif").write_text("""data_conductor
_cell_length_a 5.7
_cell_length_b 5.7
_cell_length_c 5.7
_cell_angle_alpha 90
_cell_angle_beta 90
_cell_angle_gamma 90
_symmetry_space_group_name_H-M 'F m -3 m'
loop_
_atom_site_label
_atom_site_type_symbol
_atom_site_fract_x
_atom_site_fract_y
_atom_site_fract_z
_atom_site_occupancy
S1 S 0 0 0 1
Li1 Li 0.25 0.25 0.25 0.7
Li2 Li 0.5 0.5 0.5 0.1
""")

# %% [markdown]
# ## Sites and jumps
#
# Every pair of Li sites within the cutoff is a jump. A cutoff of 2.5 Å joins each tetrahedral site
# to four octahedral ones. Energies are in eV, and frequencies per second.

# %%
crystal = mg.models.Crystal.from_cif(
    "conductor.cif", cutoff=2.5, select="Li", barrier=0.3, attempt_frequency=1e13
)
print(crystal, "percolates in", crystal.dimensionality, "dimensions")

# %% [markdown]
# ## The gas
#
# The gas repeats the crystal's cell, and takes the number of ions from its occupancies. An
# octahedral site costs 0.1 eV. Two ions cost 0.04 eV at the shortest distance between sites, and
# 0.02 eV at the next. A hop's saddle lies 0.3 eV above the mean of the energies before and after.


# %%
def conductor(temperature, **options):
    return mg.models.LatticeGas(
        crystal,
        size=2,
        temperature=temperature,
        site_energies={"Li": {"Li2": 0.1}},
        pair_energies={"Li-Li": [0.04, 0.02]},
        charges={"Li": 1},
        **options,
    )


gas = conductor(600)
print(gas, "with shells at", gas.shells(2).round(2), "Å")
mg.plot.configuration(gas, rng=1).figure.savefig("ions.png", dpi=150)

# %% [markdown]
# ## All the coefficients from one run
#
# Each ± is one standard error. The *tracer* D is that of one ion, as NMR or an isotope sees it. The
# *collective* D is that of the ions' summed displacement, for each ion, and sets the conductivity.
# The *Haven ratio* is the first over the second. It is under 1 here, so the Nernst–Einstein
# relation with the tracer D would give too low a conductivity.

# %%
found = gas.transport(precision=0.02, rng=1)
print(found)

# %% [markdown]
# `tensor` gives every Cartesian component. This crystal is cubic, so the three directions agree.

# %%
value, error = found.tensor("conductivity", unit="mS/cm")
print(value.diagonal().round(1), "±", error.diagonal().round(1), "mS/cm")

# %% [markdown]
# ## The activation energy
#
# A sweep runs one gas after another, and saves each to a CSV file. If it is stopped, the same call
# takes up where it left off. The activation energy is the slope of ln σT against 1/kT. It differs
# from the barrier, since an ion must also climb to an octahedral site, against its neighbours.

# %%
gases = [conductor(temperature) for temperature in (600, 750, 1000)]
heated = mg.models.sweep(gases, "heated.csv", precision=0.02, rng=1)
print("activation energy:", heated.activation_energy("conductivity"), "eV")
mg.plot.sweep(heated, "conductivity").figure.savefig("arrhenius.png", dpi=150)

# %% [markdown]
# ## Against the filling
#
# `filling` replaces the file's occupancies with a fraction of all the sites. A dilute gas has a
# Haven ratio near 1, since its ions seldom meet.

# %%
gases = [conductor(750, filling={"Li": filling}) for filling in (0.05, 0.4, 0.8)]
filled = mg.models.sweep(gases, precision=0.02, rng=1)
mg.plot.sweep(filled, "haven_ratio").figure.savefig("haven.png", dpi=150)

# %% [markdown]
# This cell has 96 sites, to keep the tutorial quick. For a result to publish, raise `size` until it
# no longer matters. The command `markovgraph gas` does all of this from a CIF and a TOML file.
