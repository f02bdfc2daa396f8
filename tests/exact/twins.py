"""Random networks, and dense 400-digit twins that share no code with the exact methods."""

import itertools
from dataclasses import dataclass

import mpmath
import networkx as nx
import numpy as np

mp = mpmath.mp.clone()
mp.dps = 400


@dataclass
class Chain:
    """A chain in high precision. Its graph holds the same numbers rounded to doubles."""

    count: int
    edges: list
    """(source, target, rate, displacement as an object array)."""

    def graph(self):
        graph = nx.MultiDiGraph()
        graph.add_nodes_from(range(self.count))
        for u, v, rate, step in self.edges:
            graph.add_edge(u, v, rate=float(rate), displacement=floats(step))
        return graph

    def totals(self):
        return self.sums((u, rate) for u, _, rate, _ in self.edges)

    def sums(self, terms):
        sums = [mp.zero] * self.count
        for state, term in terms:
            sums[state] = term + sums[state]
        return sums

    def rates(self):
        """The negative of the generator."""
        matrix = mp.diag(self.totals())
        for u, v, rate, _ in self.edges:
            matrix[u, v] -= rate
        return matrix

    def occupation(self, transient):
        """The mean time spent in each transient state, from each; zero elsewhere."""
        full = self.rates()
        inverse = mp.matrix([[full[u, v] for v in transient] for u in transient]) ** -1
        result = np.full((self.count, self.count), mp.zero)
        result[np.ix_(transient, transient)] = inverse.tolist()
        return result

    def equilibrium(self):
        weight = -np.array(self.rates().tolist())[0] @ self.occupation(range(1, self.count))
        weight[0] = mp.one
        return weight / weight.sum()

    def relaxation(self, transient):
        velocity = self.sums((u, step * rate) for u, _, rate, step in self.edges)
        return self.occupation(transient) @ np.array(velocity)

    def variance(self, transient):
        mean = self.relaxation(transient)
        gaps = [(u, rate, step + mean[v] - mean[u]) for u, v, rate, step in self.edges]
        source = self.sums((u, np.outer(gap, gap) * rate) for u, rate, gap in gaps)
        return np.tensordot(self.occupation(transient), np.array(source), 1)

    def diffusion(self):
        weight, mean = self.equilibrium(), self.relaxation(range(1, self.count))
        gaps = [(weight[u] * rate, step + mean[v] - mean[u]) for u, v, rate, step in self.edges]
        return sum(np.outer(gap, gap) * flux for flux, gap in gaps) / 2

    def shares(self):
        """Each edge's term of the trace of D, over that trace."""
        weight, mean = self.equilibrium(), self.relaxation(range(1, self.count))
        terms = [weight[u] * k * sum((d + mean[v] - mean[u]) ** 2) for u, v, k, d in self.edges]
        return np.array(terms) / sum(terms)

    def velocity(self):
        weight = self.equilibrium()
        return sum(step * (weight[u] * rate) for u, _, rate, step in self.edges)

    def driven_diffusion(self):
        """Half the second derivative of the tilted generator's eigenvalue, by perturbation."""
        weight, drift = self.equilibrium(), self.velocity()
        local = np.array(self.sums((u, step * rate) for u, _, rate, step in self.edges)) - drift
        mean = self.occupation(range(1, self.count)) @ local
        mean = mean - weight @ mean
        half = sum(np.outer(d, d / 2 + mean[v]) * (weight[u] * k) for u, v, k, d in self.edges)
        return (half + half.T) / 2

    def modes(self):
        """The rates λ of a reversible chain, and its modes ψ as columns with E[ψ²] = 1."""
        root = [mp.sqrt(weight) for weight in self.equilibrium()]
        rates, vectors = mp.eigsy(mp.diag(root) * self.rates() * mp.diag([1 / r for r in root]))
        return list(rates), np.array(vectors.tolist()) / np.array(root)[:, None]

    def correlations(self):
        """D_1, and each mode's rate λ and matrix A, so that D(s) = D_1 − Σ A / (s + λ)."""
        weight, (rates, modes) = self.equilibrium(), self.modes()
        first = sum(np.outer(d, d) * (weight[u] * k / 2) for u, _, k, d in self.edges)
        overlaps = modes.T @ np.array(
            self.sums((u, d * (weight[u] * k)) for u, _, k, d in self.edges)
        )
        return first, [(rate, np.outer(a, a)) for rate, a in zip(rates, overlaps, strict=True)][1:]

    def curve(self, longest):
        """D_1 … D_longest, from the raw first and second moments of the sum."""
        weight, total = self.equilibrium(), self.totals()
        dims = len(self.edges[0][3])
        first = np.full((self.count, dims), mp.zero)
        second = np.full((self.count, dims, dims), mp.zero)
        for lag in range(1, longest + 1):
            steps = [(u, v, rate / total[u], step) for u, v, rate, step in self.edges]
            second = self.sums(
                (u, (np.outer(d, d + first[v]) + np.outer(first[v], d) + second[v]) * chance)
                for u, v, chance, d in steps
            )
            first = self.sums((u, (d + first[v]) * chance) for u, v, chance, d in steps)
            yield sum(second[u] * weight[u] * total[u] for u in range(self.count)) / (2 * lag)

    def committor(self, sources, targets):
        between = [u for u in range(self.count) if u not in (*sources, *targets)]
        into = self.sums((u, rate) for u, v, rate, _ in self.edges if v in targets)
        chance = self.occupation(between) @ np.array(into)
        chance[list(targets)] = mp.one
        return chance


def floats(values):
    return np.array(values, dtype=object).astype(float)


def _power(rng, decades):
    return mp.mpf(rng.uniform(1, 10)) * mp.mpf(10) ** -int(rng.integers(decades + 1))


def _sites(rng, count):
    """Positions in thirds and sevenths, and a skewed cell, none of them exact in binary."""
    position = rng.integers(1, 30, (count, 2)) * np.array([mp.one / 3, mp.one / 7])
    return position, np.array([[31, 0], [11, 17]]) * (mp.one / 3)


def _links(rng, count, extra):
    """A random tree, then extra links that may be loops, be parallel, or cross the boundary."""
    position, cell = _sites(rng, count)
    for link in range(1, count + extra):
        u, v = (link, rng.integers(link)) if link < count else rng.integers(count, size=2)
        winding = rng.integers(-1, 2, 2) * (rng.random() < 0.4)
        if link >= count + extra - 2:
            winding = np.eye(2, dtype=int)[link % 2]
        yield int(u), int(v), position[v] - position[u] + winding @ cell


def _balanced(rng, count, links, decades):
    weight = [_power(rng, decades // 3) for _ in range(count)]
    edges = []
    for u, v, step in links:
        flux = _power(rng, decades - decades // 3)
        edges += [(u, v, flux / weight[u], step), (v, u, flux / weight[v], -step)]
    return Chain(count, edges)


def reversible_chain(seed, count=9, decades=2):
    """A reversible multigraph whose rates span about so many decades."""
    rng = np.random.default_rng(seed)
    return _balanced(rng, count, _links(rng, count, count + 2), decades)


def rough_lattice(seed, size=4, decades=2):
    """A periodic square lattice with displaced sites and random rates."""
    rng = np.random.default_rng(seed)
    jitter = rng.integers(0, 9, (size * size, 2)) * (mp.one / 70)
    links = []
    for x, y, (dx, dy) in itertools.product(range(size), range(size), [(1, 0), (0, 1)]):
        u, v = x * size + y, (x + dx) % size * size + (y + dy) % size
        links.append((u, v, np.array([dx, dy]) * (mp.one * 3 / 10) + jitter[v] - jitter[u]))
    return _balanced(rng, size * size, links, decades)


def wells(seed, depths, links, size=5):
    """Cliques of `size` states, with weights 10^-depth, and links (well, well, decades of flux)."""
    rng = np.random.default_rng(seed)
    weight = [_power(rng, 0) * mp.mpf(10) ** -depth for depth in depths for _ in range(size)]
    position, edges = _sites(rng, len(weight))[0], []
    pairs = [
        (well * size + i, well * size + j, depth)
        for well, depth in enumerate(depths)
        for i, j in itertools.combinations(range(size), 2)
    ]
    for a, b, decades in links:
        pairs.append(
            (a * size + int(rng.integers(size)), b * size + int(rng.integers(size)), decades)
        )
    for number, (u, v, decades) in enumerate(pairs):
        # The last link crosses the periodic boundary.
        step = position[v] - position[u] + np.array([40, 0]) * (number == len(pairs) - 1)
        flux = _power(rng, 0) * mp.mpf(10) ** -decades
        edges += [(u, v, flux / weight[u], step), (v, u, flux / weight[v], -step)]
    return Chain(len(weight), edges)


def driven_chain(seed, count=9, decades=2):
    """A strongly connected multigraph with no detailed balance and some one-way edges."""
    rng = np.random.default_rng(seed)
    edges = []
    for number, (u, v, step) in enumerate(_links(rng, count, count + 2)):
        edges.append((u, v, _power(rng, decades), step))
        if number < count or rng.random() < 0.5:
            edges.append((v, u, _power(rng, decades), -step))
    return Chain(count, edges)


def assert_matrix(found, exact, tolerance=1e-12):
    """Compare positive semidefinite matrices, each entry on the scale of its two variances."""
    exact = floats(exact)
    root = np.sqrt(np.abs(np.diagonal(exact, axis1=-2, axis2=-1)))
    scale = root[..., :, None] * root[..., None, :]
    assert np.shape(found) == exact.shape
    assert (np.abs(found - exact) <= tolerance * scale + 1e-300).all(), (found, exact)


def assert_values(found, exact, tolerance=1e-12):
    """Compare a mapping keyed by 0, 1, … with an array, each entry relative to itself."""
    np.testing.assert_allclose(
        list(found.values()), floats(exact)[list(found)], rtol=tolerance, atol=1e-300
    )
