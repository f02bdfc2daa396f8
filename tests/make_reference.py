"""Makes the numbers in tests/reference.py anew, with NumPy and SciPy and none of markovgraph.

``python -m tests.make_reference`` prints each beside its stored value, and fails if they differ.
To add a kind, write a function that yields (label, stored, made), and list it in `KINDS`.
"""

import itertools
import math
from fractions import Fraction

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from tests import reference

# Primitive vectors, and half of the neighbours in their units.
LATTICES = {
    "square": ([[1, 0], [0, 1]], [[1, 0], [0, 1]]),
    "triangular": ([[1, 0], [0.5, math.sqrt(0.75)]], [[1, 0], [0, 1], [1, -1]]),
    "sc": (np.eye(3), np.eye(3, dtype=int)),
    "bcc": ((1 - 2 * np.eye(3)) / math.sqrt(3), [[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1]]),
    "fcc": (
        (1 - np.eye(3)) / math.sqrt(2),
        [[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, -1, 0], [0, 1, -1], [1, 0, -1]],
    ),
}


def neighbours(lattice):
    """Return the jumps in primitive cells, and as vectors of length 1."""
    basis, half = map(np.array, LATTICES[lattice])
    jumps = np.concatenate([half, -half])
    return jumps, jumps @ basis


def uniform_diffusion(source, target, rate, displacement):
    """D = min Σ k (d + Δφ)² / 2n, for a chain whose n states are equally likely."""
    count = source.max() + 1
    rates = sparse.csr_array((rate, (source, target)), shape=(count, count))
    laplacian = sparse.diags_array(rates.sum(axis=1)) - rates
    jacobi = sparse.diags_array(1 / rates.sum(axis=1))
    corrected = []
    for d in displacement.T:
        drift = np.bincount(source, rate * d)
        phi, failed = cg(laplacian, drift - drift.mean(), rtol=1e-11, atol=1e-11, M=jacobi)
        assert not failed
        corrected.append(d + phi[target] - phi[source])
    return np.array(corrected) * rate @ np.array(corrected).T / (2 * count)


def arrangements(sites, counts):
    """List every way to put the species on the sites, as rows of species numbers."""
    rows = [np.zeros(sites, np.int8)]
    for species, count in enumerate(counts[1:], 1):
        chosen = [(r, c) for r in rows for c in itertools.combinations(np.where(r == 0)[0], count)]
        rows = [row.copy() for row, _ in chosen]
        for row, (_, places) in zip(rows, chosen, strict=True):
            row[list(places)] = species
    return np.array(rows)


def alloy_matrix(lattice, size, counts, rates):
    """D_XY along x, over all configurations as they are seen from the vacancy."""
    jumps, vectors = neighbours(lattice)
    shape = (size,) * jumps.shape[1]
    cells = np.array(list(np.ndindex(shape)))
    states = np.pad(arrangements(len(cells) - 1, counts), [(0, 0), (1, 0)])
    place_value = len(counts) ** np.arange(len(cells))
    codes = states @ place_value
    order, edges = codes.argsort(), []
    for jump, vector in zip(jumps, vectors, strict=True):
        shifted = np.ravel_multi_index((cells + jump).T, shape, mode="wrap")
        atom, after = states[:, shifted[0]], states.copy()
        after[:, 0], after[:, shifted[0]] = atom, 0
        target = order[codes[order].searchsorted(after[:, shifted] @ place_value)]
        moved = -vector[0] * np.eye(len(counts))[atom]
        edges.append((np.arange(len(states)), target, np.array(rates, float)[atom], moved))
    return uniform_diffusion(*map(np.concatenate, zip(*edges, strict=True)))


def alloys():
    for row in reference.ALLOY_EXACT:
        given = {name: value for name, value in row.items() if name != "matrix"}
        yield f"alloy {given}", row["matrix"], alloy_matrix(**given)


def mean_cosine(lattice, size):
    """⟨cos θ⟩ between a tracer's successive jumps, from the Green function of the torus."""
    jumps, vectors = neighbours(lattice)
    waves = np.array(list(np.ndindex((size,) * jumps.shape[1])))[1:] * 2 * math.pi / size
    phase, x = waves @ jumps.T, vectors[:, 0]
    terms = (np.sin(phase) @ x) ** 2 / (1 - np.cos(phase)).sum(axis=1)
    return -terms.sum() / ((len(waves) + 1) * (x @ x))


def tracers():
    def factor(cosine):
        return (1 + cosine) / (1 - cosine)

    for row in reference.TRACER:
        name = row["lattice"]
        for size, value in row.get("finite", {}).items():
            made = factor(mean_cosine(name, int(size)))
            yield f"tracer {name} {size}", float(Fraction(value)), made
        if name in LATTICES:
            # The error of a torus of N sites falls as 1/N, which two sizes remove.
            dims = len(LATTICES[name][0])
            small, large = (mean_cosine(name, n * (8 if dims == 2 else 1)) for n in (32, 64))
            made = factor(large + (large - small) / (2**dims - 1))
            yield f"tracer {name}", row["infinite"], round(made, len(str(row["infinite"])) - 2)


def interstitials():
    _, hcp, iron = reference.INTERSTITIAL
    cell = hcp["example"]
    site, saddle = cell["site_energy"], cell["saddle_energy"]
    ot, to = (math.exp(site[start] - saddle["ot"]) for start in "ot")
    oo, tt = (math.exp(site[kind] - saddle[2 * kind]) for kind in "ot")
    total, c2 = to + 2 * ot, cell["c_squared"]
    yield "hcp basal", cell["D_basal"], cell["a"] ** 2 * ot * to / total
    along = 3 * c2 / 4 * ot * to * tt / (total * (3 * to + 2 * tt)) + c2 * oo * to / (4 * total)
    yield "hcp c", cell["D_c"], along
    prefactor = (iron["a_nm"] * 1e-7) ** 2 * iron["attempt_THz"] * 1e12 / 6
    yield "carbon in iron", iron["D0_cm2_per_s"], round(prefactor, 7)


def repton_coefficient(beads):
    """D of the centre of mass, over all shapes. It works on the beads' cells, not on links."""
    links = np.array(list(itertools.product((-1, 0, 1), repeat=beads - 1)))
    cells, edges = np.pad(links.cumsum(axis=1), [(0, 0), (1, 0)]), []
    for bead, step in itertools.product(range(beads), (1, -1)):
        after = np.diff(cells + step * (np.arange(beads) == bead))
        # The chain stays connected, and an inner bead keeps to the cells of its neighbours.
        allowed = (abs(after) <= 1).all(axis=1)
        if 0 < bead < beads - 1:
            allowed &= abs(links[:, bead - 1 : bead + 1]).sum(axis=1) == 1
            allowed &= abs(after[:, bead - 1 : bead + 1]).sum(axis=1) == 1
        target = (after[allowed] + 1) @ 3 ** np.arange(beads - 1)[::-1]
        ones = np.ones(len(target))
        edges.append((np.flatnonzero(allowed), target, ones, ones[:, None] * step / beads))
    return uniform_diffusion(*map(np.concatenate, zip(*edges, strict=True))).item()


def reptons():
    for beads, value in reference.REPTON.items():
        yield f"repton of {beads}", value, repton_coefficient(beads)


KINDS = [alloys, tracers, interstitials, reptons]


def main():
    wrong = 0
    for label, stored, made in itertools.chain.from_iterable(kind() for kind in KINDS):
        agrees = np.allclose(made, stored, rtol=1e-7, atol=0)
        wrong += not agrees
        print(f"{'ok' if agrees else 'DIFFERS'}: {label}: {np.array(made).tolist()}, for {stored}")
    return wrong


if __name__ == "__main__":
    raise SystemExit(main() > 0)
