"""Reference values, none of which comes from markovgraph. Each table says where it is from.

``python -m tests.make_reference`` makes anew those that are marked "Made by", and compares them.
"""

# D_XY per direction, from a solve over all configurations of one vacancy in size^dims cells,
# with the neighbour distance 1. Made by `alloys`.
ALLOY_EXACT = [
    {
        "lattice": "square",
        "size": 3,
        "counts": [5, 3],
        "rates": [1, 100],
        "matrix": [[0.6223860586, 0.2613941354], [0.2613941354, 11.36058646]],
    },
    {
        "lattice": "square",
        "size": 4,
        "counts": [13, 2],
        "rates": [1, 4],
        "matrix": [[0.8424737004, 0.09677186499], [0.09677186499, 0.1462458734]],
    },
    {
        "lattice": "square",
        "size": 4,
        "counts": [13, 2],
        "rates": [1, 100],
        "matrix": [[0.8653546184, 0.131204823], [0.131204823, 0.2128510316]],
    },
    {
        "lattice": "square",
        "size": 4,
        "counts": [12, 3],
        "rates": [1, 100000.0],
        "matrix": [[0.799998022, 0.1977980897], [0.1977980897, 220.1910313]],
    },
    {
        "lattice": "square",
        "size": 4,
        "counts": [8, 7],
        "rates": [1, 100000.0],
        "matrix": [[0.5333296235, 0.3709877142], [0.3709877142, 9567.895247]],
    },
    {
        "lattice": "square",
        "size": 5,
        "counts": [20, 4],
        "rates": [1, 100000.0],
        "matrix": [[0.8333316676, 0.166569582], [0.166569582, 9.708462273]],
    },
    {
        "lattice": "square",
        "size": 5,
        "counts": [18, 6],
        "rates": [1, 10],
        "matrix": [[0.7297277737, 0.2027222628], [0.2027222628, 0.4727773725]],
    },
    {
        "lattice": "square",
        "size": 3,
        "counts": [3, 3, 2],
        "rates": [1, 10, 100],
        "matrix": [
            [0.3629871467, 0.1111439912, 0.08984541505],
            [0.1111439912, 2.530405368, 1.081547202],
            [0.08984541505, 1.081547202, 5.199986479],
        ],
    },
    {
        "lattice": "triangular",
        "size": 4,
        "counts": [11, 4],
        "rates": [1, 1000],
        "matrix": [[1.099622697, 0.377303284], [0.377303284, 22.69671598]],
    },
    {
        "lattice": "sc",
        "size": 3,
        "counts": [23, 3],
        "rates": [1, 100],
        "matrix": [[0.8835851965, 0.103018807], [0.103018807, 1.236580843]],
    },
    {
        "lattice": "bcc",
        "size": 3,
        "counts": [24, 2],
        "rates": [1, 100],
        "matrix": [[1.229822648, 0.09465828158], [0.09465828158, 0.7905820984]],
    },
    {
        "lattice": "fcc",
        "size": 3,
        "counts": [23, 3],
        "rates": [1, 100],
        "matrix": [[1.767290372, 0.1940397303], [0.1940397303, 3.672950043]],
    },
]

# D_BB on the square lattice by kinetic path sampling, from the slope between steps/2 and steps,
# with one standard error. Those with 200 steps and D_BB under 2 may be about 1% high.
# The lattice has ν_A = 1. They come from a separate sampler, which is not part of the project, and
# the cells are too large to enumerate, so no script here makes them.
ALLOY_SAMPLED = [
    {"size": 8, "n_B": 19, "nu_B": 100000, "D_BB": 20.78, "error": 0.25, "steps": 200},
    {"size": 16, "n_B": 26, "nu_B": 100000, "D_BB": 0.1325, "error": 0.00016, "steps": 1000},
    {"size": 16, "n_B": 51, "nu_B": 100000, "D_BB": 0.38787, "error": 0.0011, "steps": 1000},
    {"size": 16, "n_B": 77, "nu_B": 100000, "D_BB": 0.96146, "error": 0.0092, "steps": 200},
    {"size": 16, "n_B": 90, "nu_B": 100000, "D_BB": 1.78, "error": 0.031, "steps": 200},
    {"size": 16, "n_B": 102, "nu_B": 100000, "D_BB": 7.5695, "error": 0.19, "steps": 200},
    {"size": 16, "n_B": 115, "nu_B": 100000, "D_BB": 60.525, "error": 0.96, "steps": 200},
    {"size": 16, "n_B": 128, "nu_B": 100000, "D_BB": 453.27, "error": 3.7, "steps": 200},
    {"size": 16, "n_B": 153, "nu_B": 100000, "D_BB": 7846.4, "error": 27, "steps": 200},
    {"size": 16, "n_B": 179, "nu_B": 100000, "D_BB": 29829.0, "error": 52, "steps": 200},
    {"size": 16, "n_B": 230, "nu_B": 100000, "D_BB": 78347.0, "error": 36, "steps": 200},
    {"size": 24, "n_B": 345, "nu_B": 100000, "D_BB": 5592.2, "error": 41, "steps": 200},
    {"size": 32, "n_B": 614, "nu_B": 100000, "D_BB": 4518.2, "error": 39, "steps": 200},
]

# Tracer correlation factors: published for infinite lattices, exact for finite cells, by
# primitive cells a side. Made by `tracers`, from the lattice's Green function, but for three:
# honeycomb and diamond follow from ⟨cos θ⟩ = −1/(z − 1), and hcp is the published value alone.
TRACER = [
    {
        "lattice": "square",
        "infinite": 0.46694221,
        "finite": {"3": "7/11", "4": "17/31", "8": "233/481"},
    },
    {"lattice": "triangular", "infinite": 0.56006, "finite": {"4": "25/39"}},
    {"lattice": "honeycomb", "infinite": 0.33333333},
    {"lattice": "sc", "infinite": 0.65310884, "finite": {"3": "34/47"}},
    {"lattice": "bcc", "infinite": 0.72719414, "finite": {"3": "71/91"}},
    {"lattice": "fcc", "infinite": 0.78145142, "finite": {"3": "367/443", "4": "199/249"}},
    {"lattice": "diamond", "infinite": 0.5},
    {"lattice": "hcp", "infinite": {"basal": 0.78120488, "c": 0.78145142}},
]

# Closed forms for interstitial diffusion, and the parameters of carbon in iron, as the tests and
# examples of the Onsager package use them. ot, to, tt and oo are the rates of single jumps between
# octahedral and tetrahedral sites, and S = to + 2*ot. The values of D are made by `interstitials`.
INTERSTITIAL = [
    {"case": "fcc octahedral-tetrahedral", "D": "a^2*ot*to/(2*S)"},
    {
        "case": "hcp octahedral-tetrahedral",
        "D_basal": "a^2*ot*to/S",
        "D_c": "(3*c^2/4)*ot*to*tt/(S*(3*to+2*tt)) + c^2*oo*to/(4*S)",
        "example": {
            "a": 3,
            "c_squared": 24,
            "kT": 1,
            "prefactors": 1,
            "site_energy": {"o": 0, "t": 1},
            "saddle_energy": {"oo": 3, "ot": 1.5, "tt": 1.25},
            "D_basal": 1.15694147,
            "D_c": 0.705694102,
        },
    },
    {
        "case": "carbon in bcc iron, octahedral sites",
        "a_nm": 0.28553,
        "attempt_THz": 10,
        "barrier_eV": 0.816,
        "D0_cm2_per_s": 0.0013588,
    },
]

# D of the centre of mass of a repton chain, by its number of beads, from a solve over all shapes.
# Made by `reptons`.
REPTON = {
    2: 0.3333333333,
    3: 0.1111111111,
    4: 0.05793650794,
    5: 0.03459631017,
    6: 0.02255736564,
    8: 0.01146222265,
    10: 0.006789241766,
    12: 0.004438164459,
}

# Lattice gases at kT = 1 with the rate ν·exp(−ΔE/2 − shifts), from an independent solve over all
# configurations. The matrix is D_XY of the whole cell and the tracer is D*, both per direction.
GAS_EXACT = [
    {
        "lattice": "square",
        "size": 4,
        "counts": {"A": 5},
        "attempt_frequency": {"A": 1},
        "pair_energies": {"A-A": [1.5, 0]},
        "barrier_shifts": {},
        "matrix": [[2.926773692]],
        "tracer": {"A": 0.4910809717},
    },
    {
        "lattice": "sc",
        "size": 3,
        "counts": {"A": 3},
        "attempt_frequency": {"A": 1},
        "pair_energies": {"A-A": [-1, 0]},
        "barrier_shifts": {},
        "matrix": [[2.32028689]],
        "tracer": {"A": 0.7490397926},
    },
    {
        "lattice": "honeycomb",
        "size": 3,
        "counts": {"A": 4},
        "attempt_frequency": {"A": 1},
        "pair_energies": {"A-A": [1.0, 0.3]},
        "barrier_shifts": {},
        "matrix": [[2.556442736]],
        "tracer": {"A": 0.5406816091},
    },
    {
        "lattice": "triangular",
        "size": 4,
        "counts": {"A": 2, "B": 1},
        "attempt_frequency": {"A": 1, "B": 4},
        "pair_energies": {"A-B": [-1.0, 0]},
        "barrier_shifts": {"A-B": 0.6, "B-A": -0.4, "A-A": 0.2},
        "matrix": [[1.453981475, -0.0055943735], [-0.0055943735, 6.998006701]],
        "tracer": {"A": 0.70693209, "B": 6.998006701},
    },
    {
        "lattice": "square",
        "size": 4,
        "counts": {"A": 3, "B": 2},
        "attempt_frequency": {"A": 1, "B": 5},
        "pair_energies": {"A-A": [0.5, -0.2], "A-B": [-0.7, 0.1]},
        "barrier_shifts": {},
        "matrix": [[1.807005383, 0.1947934417], [0.1947934417, 4.642457859]],
        "tracer": {"A": 0.5592712453, "B": 2.237301044},
    },
    {
        "lattice": "square",
        "size": 3,
        "counts": {"A": 4, "B": 3},
        "attempt_frequency": {"A": 1, "B": 30},
        "pair_energies": {},
        "barrier_shifts": {},
        "matrix": [[0.9875005488, 0.3749835366], [0.3749835366, 11.2504939]],
        "tracer": {"A": 0.2135616292, "B": 2.679630738},
    },
]

# One species whose neighbours cost J kT, from an independent kMC program in C with windows of
# 40,000 steps. D is per particle and direction, with one standard error.
GAS_SAMPLED = [
    {
        "lattice": "sc",
        "size": 10,
        "particles": 500,
        "J": 0.0,
        "collective": [0.500507, 4.7e-05],
        "tracer": [0.423585, 0.00022],
    },
    {
        "lattice": "sc",
        "size": 10,
        "particles": 500,
        "J": 0.7,
        "collective": [0.470955, 0.001],
        "tracer": [0.395073, 0.00029],
    },
    {
        "lattice": "square",
        "size": 32,
        "particles": 512,
        "J": 1.0,
        "collective": [0.469897, 0.0018],
        "tracer": [0.327916, 0.00036],
    },
]

# A dilute solute in infinite fcc, from the Onsager package of D. R. Trinkle. The host jumps at w0,
# w1 turns the vacancy round the solute, w2 exchanges them, w3 parts them and w4 joins them. The
# drag is L(solute, vacancy) / L(solute, solute). The cells are by primitive cells along a side.
FIVE_FREQUENCY = {
    "w": [1, 0.8, 1.25, 0.5, 1.5],
    "correlation_factor": 0.6117704,
    "drag": -0.752842,
    "cells": {8: 0.614635, 12: 0.612608},
}
