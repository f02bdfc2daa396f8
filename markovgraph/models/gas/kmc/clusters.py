"""The features of a gas's corrector: how often each small cluster of particles occurs.

A corrector is then a cluster expansion with vector coefficients. Clusters that a translation
relates are one feature. No other symmetry is assumed, so any crystal is served.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from markovgraph._support.types import Floats, Ints
from markovgraph.models.gas.energies import Members
from markovgraph.models.gas.kinetics import Kinetics
from markovgraph.models.gas.kmc.layout import ANYTHING, Corrector, as_vectors


class Clusters:
    """Single particles, pairs within a `reach`, and with `triplets` a site and two neighbours."""

    def __init__(self, kinetics: Kinetics, reach: float | None, *, triplets: bool) -> None:
        self._cell, self._composition = cell, composition = kinetics.cell, kinetics.composition
        self._pairs, self._triplets = cell.neighbours(reach), triplets
        present = composition.allowed[:, :-1] & (composition.counts[:-1] > 0)
        self._occupants = [np.flatnonzero(row).tolist() for row in present]
        options = present.sum(axis=1)
        pairs = options[self._pairs.home] @ options[cell.basis(self._pairs.other)] // 2
        near = np.bincount(cell.target, options[cell.basis(cell.source)], cell.sublattices)
        self.most = int(options.sum() + pairs + triplets * (options @ near**2) / 2)
        """An upper bound on `count`, which is known before any cluster is listed."""

    @cached_property
    def terms(self) -> dict[tuple[int, int], dict[Members, int]]:
        """For a basis site and its species: the other members of each cluster, and its feature."""
        cell, mobile = self._cell, self._composition.mobile.tolist()
        terms: dict[tuple[int, int], dict[Members, int]] = defaultdict(dict)
        features = itertools.count()
        for shape in self._shapes():
            seen_from = cell.relative(shape, shape[:, None]).tolist()
            for species in itertools.product(*(self._occupants[b] for b in cell.basis(shape))):
                views = [list(zip(sites, species, strict=True)) for sites in seen_from]
                keys = [(view.pop(own), tuple(sorted(view))) for own, view in enumerate(views)]
                if keys[0][1] not in terms[keys[0][0]] and any(mobile[x] for x in species):
                    feature = next(features)
                    for particle, others in keys:
                        terms[particle][others] = feature
        return terms

    @cached_property
    def count(self) -> int:
        """The number of features."""
        return 1 + max(max(own.values(), default=0) for own in self.terms.values())

    @cached_property
    def reach(self) -> list[Ints]:
        """For each basis site, the sites with which a mobile particle on it can share a cluster."""
        found: list[set[int]] = [set() for _ in range(self._cell.sublattices)]
        for (basis, species), own in self.terms.items():
            if self._composition.mobile[species]:
                found[basis].update(site for others in own for site, _ in others)
        return [np.array(sorted(sites), np.int64) for sites in found]

    @cached_property
    def stencil(self) -> Ints:
        """(jumps, 2, sites): the `reach` of each jump's end and of its start, padded."""
        cell = self._cell
        table = np.zeros((cell.sublattices, max(map(len, self.reach))), np.int64)
        for row, sites in zip(table, self.reach, strict=True):
            row[: len(sites)] = sites
        ends = np.column_stack([cell.target, cell.source])
        return cell.translate(table[cell.basis(ends)], ends[..., None])

    def changes(self, channels: Ints, occupants: Ints) -> Any:
        """Return what some hops do to the features, as a sparse (hops, features) matrix.

        `occupants` are those of each hop's `stencil`, before it is made.
        """
        cell, vacant = self._cell, self._composition.vacant
        jumps, movers = np.divmod(channels, vacant)
        left = self.stencil[jumps] == cell.source[jumps, None, None]
        occupants = np.where(left, vacant, occupants.reshape(left.shape))
        entries = []
        for side, (sign, end) in enumerate([(1.0, cell.target), (-1.0, cell.source)]):
            bases = cell.basis(end)[jumps]
            for (basis, species), (places, needed, feature) in self._arrays.items():
                hops = np.flatnonzero((bases == basis) & (movers == species))
                held = (occupants[hops, side][:, places] == needed) | (needed == ANYTHING)
                hop, term = np.nonzero(held[..., 0] & held[..., 1])
                entries.append((np.full(len(hop), sign), hops[hop], feature[term]))
        signs, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((signs, (rows, columns)), shape=(len(channels), self.count))

    def tabulate(self, weights: Floats, offsets: Floats) -> Corrector:
        """Lay out a corrector for the kernels, with no room yet for a replica.

        `weights` is (features, species, dims). The (jumps, species, dims) `offsets` are what the
        channels' vectors already add to each jump.
        """
        cell, count = self._cell, self._composition.vacant
        rows: list[tuple[int, ...]] = []
        vectors: list[Floats] = []

        def add(vector: Floats, others: Members, site: int = 0, species: int = 0) -> None:
            third, needed = others[0] if others else (0, ANYTHING)
            rows.append((cell.offset[site], species, cell.offset[third], needed))
            vectors.append(vector)

        by_particle = np.zeros((cell.sublattices, count, 2), np.uint32)
        for (basis, species), own in self.terms.items():
            by_particle[basis, species, 0] = len(rows)
            for others, feature in own.items():
                for index, (site, other) in enumerate(others):
                    if self._composition.mobile[other]:
                        add(weights[feature], others[:index] + others[index + 1 :], site, other)
            by_particle[basis, species, 1] = len(rows)

        by_channel = [len(rows)]
        for jump, species in np.ndindex(len(cell.jumps), count):
            mover = (int(cell.source[jump]), species)
            arrives = self.terms.get((int(cell.target[jump]), species), {})
            leaves = self.terms.get((mover[0] % cell.sublattices, species), {})
            if () in arrives and () in leaves:
                constant = weights[arrives[()]] - weights[leaves[()]]
                constant[species] -= offsets[jump, species]
                # The potential at the target counts the mover itself, which is still at the source.
                for others, feature in arrives.items():
                    if others == (mover,):
                        constant -= weights[feature]
                    elif mover in others:
                        add(-weights[feature], tuple(m for m in others if m != mover))
                add(constant, ())
            by_channel.append(len(rows))
        return Corrector.idle()._replace(
            active=True,
            rows=np.array(rows, np.uint32),
            weights=as_vectors(np.array(vectors)),
            by_particle=by_particle,
            by_channel=np.array(by_channel, np.uint32),
        )

    @cached_property
    def _arrays(self) -> dict[tuple[int, int], tuple[Ints, Ints, Ints]]:
        """Each mobile particle's terms: two places in its `reach`, their species, the feature."""
        arrays: dict[tuple[int, int], tuple[Ints, Ints, Ints]] = {}
        for (basis, species), own in self.terms.items():
            if own and self._composition.mobile[species]:
                members = np.array([[*others, *[(0, ANYTHING)] * 2][:2] for others in own])
                places = np.searchsorted(self.reach[basis], members[..., 0])
                arrays[basis, species] = places, members[..., 1], np.array(list(own.values()))
        return arrays

    def _shapes(self) -> Iterator[Ints]:
        cell, pairs = self._cell, self._pairs
        for home in range(cell.sublattices):
            yield np.array([home])
            for other in np.setdiff1d(pairs.other[pairs.home == home], home):
                yield np.array([home, other])
            near = np.unique(cell.source[cell.target == home]) if self._triplets else ()
            for two in itertools.combinations(near, 2):
                yield np.array([home, *two])
