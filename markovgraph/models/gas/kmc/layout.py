"""The structs that the gas's kernels work on.

Their types are the same for every lattice, size and number of species, so nothing compiles twice.
An *offset* names the site ``wrap[corner[site] + offset]``, as in `Supercell`. A *channel* is a jump
by one species, numbered ``jump * species + x``. An *event* is a vacancy with one of the jumps into
it. Arrays of *vectors* hold quads, so that one instruction adds two displacements.
"""

from typing import Any, NamedTuple

import numpy as np

from markovgraph._compile.simd import quad_array
from markovgraph._support.types import Floats, Ints

ANYTHING = 255
"""In place of a species, a condition that always holds."""
MOVED, DRIFT, UNCORRELATED = range(3)
"""The parts of a running sum: Σ d; Σ e; and Σ ±d of the bare jumps, with random signs."""

FACTOR = np.dtype(
    [
        *((name, np.uint32) for name in ("offset", "column", "first", "last")),
        *((name, np.float64) for name in ("value", "inverse")),
    ]
)
"""A factor that applies if the conditions ``first:last`` hold, to a rate or to a site's field."""

CHANNEL = np.dtype(
    [
        *((name, np.float64) for name in ("frequency", "prefactor", "pair")),
        *((name, np.uint32) for name in ("slot", "energy", "barrier", "end", "local", "called")),
    ]
)
"""ν, ν·exp(−B), and the factor that takes the mover's bond to itself out of exp(−ΔE/2).

The factors ``energy:barrier`` do the same for larger clusters, and ``barrier:end`` mend exp(−B) for
sites that neighbour both ends. The barrier may be `local`, and a function may be `called` for it.
"""


def as_vectors(array: Floats) -> Any:
    """Copy an array (..., dims) into quads."""
    quads = quad_array(*array.shape[:-1])
    quads[..., : array.shape[-1]] = array
    return quads


FOUND = np.dtype(
    [
        *((name, np.int32) for name in ("source", "target", "jump", "species")),
        *((name, np.int32) for name in ("channel", "event", "particle")),
        ("rate", np.float64),
    ],
    align=True,
)
"""An event whose rate is to be updated, with the label of its particle."""


class Lookup(NamedTuple):
    """A cache of a barrier function, keyed by Zobrist hashing of the surroundings."""

    first: Ints
    """(jumps + 1,): each jump's rows of `offsets` and `keys`."""
    offsets: Ints
    keys: Ints
    """(2, rows, species + 1): random numbers to sum. The first set ignores what the function
    usually does not read, and the second tells all surroundings apart."""
    channel_keys: Ints
    """(2, channels)."""
    cache: Ints
    """(a power of 2, entries, 2): a key xor a value's bits, and those bits. Threads share it with
    no lock, since an entry that is half written matches no key."""
    callback: int
    """The address of a function of (jump, species), which fills in `answer`."""
    occupants: Ints
    """The surroundings that it is asked about."""
    answer: Floats
    """exp(−B), or NaN after an error; and whether the first set of keys is enough for it."""


class Rules(NamedTuple):
    """What is the same in every replica."""

    species: int
    """Their number, which is also the occupant of a vacant site."""
    first_label: Ints
    number: Ints
    """(species + 1,): an occupant's labels are `number` in a row from `first_label`."""
    wrap: Ints
    corner: Ints
    basis: Ints
    first_jump: Ints
    source: Ints
    """(jumps,): the offset of each jump's start from its end."""
    channels: Any
    vectors: Any
    """(channels,) vectors: the displacement, with a corrector's offsets of the sites."""
    factors: Any
    conditions: Ints
    """(rows, 2): an offset, and the species that must be there."""
    first_factor: Ints
    """(sublattices, species + 1, 2): the factors that an occupant puts on the fields around it."""
    bonds: Ints
    """(rows, 4): the offsets of two sites, the jump from the first to the second, and back."""
    first_bond: Ints
    """(jumps, 3): where the bonds that touch a jump's ends begin, where the other bonds whose rates
    it changes begin, and where those end."""
    allowed: Ints
    """(sublattices, species + 1): whether a swap may bring an occupant to a site."""
    slot_bits: int
    """An event's index is its vacancy's label shifted by this, plus its jump's `slot`."""
    low_bits: int
    high_bits: int
    """An event's index, shifted by these, is its place in the two levels of partial sums."""
    large: bool
    """Whether a replica is too large for the processor's nearer caches."""


class Corrector(NamedTuple):
    """A cluster expansion φ, and one replica's share in it. φ has a vector for each species."""

    active: bool
    rows: Ints
    """(rows, 4): the offset and the species of a potential; an offset, and what it must hold."""
    weights: Any
    """(rows, species) vectors."""
    by_particle: Ints
    """(sublattices, species, 2): the rows that a particle adds to the potentials around it."""
    by_channel: Ints
    """(channels + 1,): the rows that turn the potentials at a jump's ends into its change of φ."""
    potential: Any
    """(sites, species on the site, species) vectors."""
    flow: Any
    """(events, species) vectors."""

    @classmethod
    def idle(cls) -> "Corrector":
        """Return one that does nothing."""
        rows, by_particle, by_channel = (np.zeros((0,) * n, np.uint32) for n in (2, 3, 1))
        weights, potential, flow = (quad_array(*(0,) * n) for n in (2, 3, 2))
        return cls(False, rows, weights, by_particle, by_channel, potential, flow)


class Replica(NamedTuple):
    """One copy of the gas. Vacancies and particles have *labels*, the vacancies' first."""

    rules: Rules
    lookup: Lookup
    corrector: Corrector
    occupant: Ints
    label: Ints
    site: Ints
    """(sites,): where each label is."""
    field: Floats
    """(sites, columns): exp(E/2) for the energy E that each species would have on the site. Then,
    if there are shifts, exp(−shift) for the sum of those from the site's neighbours."""
    rate: Floats
    """By event."""
    low_sums: Floats
    high_sums: Floats
    found: Any
    """Room for the events to update."""
    kept: Ints
    """Room for the numbers of their bonds."""
    drift: Any
    """(species,) vectors: Σ k·d."""
    exposure: Floats
    """(channels,): −Σ Δk·t over the changes of rates, which is ∫ k dt once all are 0 again."""
    tracing: bool
    particles: Any
    """(labels, 2) vectors: each particle's Σ k·d, and its −Σ Δk·d·t, as for `exposure`."""
    moved: Any
    """(labels,) vectors."""


class Sums(NamedTuple):
    """What a walk gathers, for each of n trajectories."""

    checkpoints: Ints
    collective: Any
    """(parts, n, checkpoints, species) vectors."""
    time: Floats
    """(n, checkpoints): Σ τ."""
    exposure: Floats
    """(n, channels)."""
    drift_square: Any
    """(n, species, dims, species) vectors: Σ e ⊗ e, in the blocks from the diagonal up."""
    step_square: Any
    """Likewise Σ d ⊗ d, if there is a `Corrector`."""
    tracer_square: Any
    """(n, species, dims) vectors: an unbiased estimate of Σ e ⊗ e, summed over the particles."""
    traced: Ints
    """The labels of the particles whose paths are kept."""
    tracers: Floats
    """(2, n, traced, checkpoints, dims): their Σ d and Σ e."""
    running: Any
    """Room for one checkpoint of `collective`."""
    step: Any
    """(species,) vectors: room for one corrected displacement."""
    stencil: Ints
    """(jumps, sites): the offsets of the sites to note around each hop, if any."""
    hops: Ints
    """(steps, 1 + sites): the channel of each hop, and the occupants of its `stencil`."""
    jumps: Any
    """(jumps,) vectors: the bare displacements."""
