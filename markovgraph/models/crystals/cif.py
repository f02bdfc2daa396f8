"""The structure in a CIF file: its cell, and its sites expanded by its symmetry."""

import contextlib
import math
import re
import warnings
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from markovgraph._parsing.text import FilePath
from markovgraph._support.types import Floats
from markovgraph.errors import MarkovGraphError
from markovgraph.models.crystals.cif_text import Block, import_gemmi, read_blocks
from markovgraph.models.crystals.jumps import shortest_jump
from markovgraph.models.crystals.space_groups import Setting, listed_setting, named_settings
from markovgraph.models.crystals.structures import Occupant, Structure, coinciding

_LEAST_REACH, _MOST_REACH = 0.01, 0.25
"""Å. The bounds on how far apart rounding is taken to leave two copies of one site."""
_SHORTEST_BOND = 0.9
"""Å. The standard axes are given up only if they bring atoms closer than this."""
_ROUNDED_SIXTHS = (16, 17, 33, 66, 67, 83)


class _Row(NamedTuple):
    """One line of the table of atomic sites."""

    occupant: Occupant
    symbol: str
    """The type as written, which tells Fe2+ from Fe3+."""
    coordinates: Floats
    multiplicity: int | None


def read_cif(path: FilePath) -> Structure:
    """Return the first structure in a file."""
    for block in read_blocks(path):
        if block.column("_atom_site_fract_x", "_atom_site_cartn_x"):
            cell = _cell(block)
            rows = _rows(block, cell)
            if listed := listed_setting(block):
                return _by_listed_operations(block, cell, rows, listed)
            return _by_name(block, cell, rows)
    raise MarkovGraphError(f"{path} holds no atomic sites. Give a CIF file of a structure.")


def _cell(block: Block) -> Floats:
    """Return the vectors as rows, with a along x and b in the xy plane."""
    lengths = [f"_cell_length_{axis}" for axis in "abc"]
    angles = [f"_cell_angle_{angle}" for angle in ("alpha", "beta", "gamma")]
    sides = np.array([block.number(block.text(tag), tag) for tag in lengths])
    degrees = np.array([block.number(block.text(tag) or "90", tag) for tag in angles])
    bc, ac, ab = np.sin(np.radians(90 - degrees))  # The cosines, exactly 0 at a right angle.
    cosines = np.array([[1, ab, ac], [ab, 1, bc], [ac, bc, 1]])
    if sides.min() <= 0 or np.linalg.eigvalsh(cosines)[0] < 1e-9:
        raise MarkovGraphError(
            f"{block.path}: the lengths {sides.tolist()} and angles {degrees.tolist()} make no "
            "cell. Give positive lengths in Å, and angles in degrees."
        )
    return sides[:, None] * np.linalg.cholesky(cosines)


def _rows(block: Block, cell: Floats) -> list[_Row]:
    form = "fract" if block.column("_atom_site_fract_x") else "cartn"
    count = len(block.column(f"_atom_site_{form}_x"))

    def column(*names: str) -> list[str]:
        values = block.column(*(f"_atom_site_{name}" for name in names)) or [""] * count
        if len(values) != count:
            raise MarkovGraphError(
                f"{block.path}: _atom_site_{names[0]} has {len(values)} values for {count} sites. "
                "Keep the columns of the sites in one loop."
            )
        return values

    rows = []
    for label, symbol, occupancy, multiplicity, flag, *place in zip(
        column("label"),
        column("type_symbol"),
        column("occupancy"),
        column("symmetry_multiplicity", "site_symmetry_multiplicity"),
        column("calc_flag"),
        *(column(f"{form}_{axis}") for axis in "xyz"),
        strict=True,
    ):
        if flag.lower() == "dum":  # A dummy: an atom of the formula that was never located.
            continue
        element = _element(symbol or label)
        name = label or element
        if not any(place):
            problem = f"the site {name} has no coordinates, and is left out"
            warnings.warn(f"{block.path}: {problem}. Add them if it is needed.", stacklevel=4)
            continue
        point = np.array([block.number(text, f"a coordinate of the site {name}") for text in place])
        fraction = max(block.number(occupancy or "1", f"the occupancy of the site {name}"), 0.0)
        rows.append(
            _Row(
                Occupant(element, name, fraction),
                symbol,
                point if form == "fract" else point @ np.linalg.inv(cell),
                int(multiplicity) if multiplicity.isdigit() else None,
            )
        )
    if not rows:
        raise MarkovGraphError(f"{block.path} locates no atomic site. Give their coordinates.")
    return rows


def _element(text: str) -> str:
    """Return the element of a type or a label, such as Li of "LI1", "Li+" or "Li(2)"."""
    word = next(iter(re.findall("[A-Za-z]+", text)), "X")
    if word.lower() == "wat":
        return "O"
    gemmi = import_gemmi()
    symbols = word[:2].capitalize(), word[0].upper()
    return next((symbol for symbol in symbols if gemmi.Element(symbol).atomic_number), word)


def _by_listed_operations(
    block: Block, cell: Floats, rows: list[_Row], listed: Setting
) -> Structure:
    """The operations decide, since a name leaves the setting open. A conflict brings a warning."""
    structure = _expanded(cell, rows, listed)
    named = []
    with contextlib.suppress(MarkovGraphError), warnings.catch_warnings(action="ignore"):
        named = [setting for setting in named_settings(block) if setting.fits(cell)]
    conflict = ""
    if not listed.fits(cell):
        conflict = "do not keep the lengths and angles of the cell"
    elif named and len(named[0].rotations) > len(listed.rotations):
        count = min(len(_expanded(cell, rows, setting).positions) for setting in named)
        if count > len(structure.positions):
            conflict = (
                f"give {len(structure.positions)} sites, but the group {named[0].name!r} gives "
                f"{count}"
            )
    if conflict:
        warnings.warn(
            f"{block.path}: the symmetry operations that are listed {conflict}. They were used as "
            "they are. To go by the group's name, remove the list.",
            stacklevel=4,
        )
    return structure


def _by_name(block: Block, cell: Floats, rows: list[_Row]) -> Structure:
    """Of the settings that a name allows, take the one that the rest of the file bears out."""
    named = named_settings(block)
    fitting = [setting for setting in named if setting.fits(cell)]
    if not fitting:
        raise MarkovGraphError(
            f"{block.path}: the cell's lengths and angles do not have the symmetry of "
            f"{named[0].name!r}. Correct the cell or the group, or list the symmetry operations."
        )
    options = {setting.name: _expanded(cell, rows, setting) for setting in fitting}
    options = {n: s for n, s in options.items() if _agrees(block, rows, s)} or options
    first = next(iter(options.values()))
    if all(_same_sites(first, other) for other in options.values()):
        return first
    # The wrong setting crowds the atoms. Rounding lets the standard setting win a tie.
    closest = {name: round(_closest(structure), 2) for name, structure in options.items()}
    axes = next(iter(options)).partition(":")[0]
    standard = [name for name in options if name.partition(":")[0] == axes]
    roomy = max(map(closest.__getitem__, standard)) >= _SHORTEST_BOND
    best = max(standard if roomy else options, key=closest.__getitem__)
    warnings.warn(
        f"{block.path} does not say which setting of its space group it uses: "
        f"{', '.join(map(repr, options))} give different sites. {best!r} was taken, judging by "
        "the distances between atoms. Name the right one in the file, or list its operations.",
        stacklevel=4,
    )
    return options[best]


def _closest(structure: Structure) -> float:
    return shortest_jump(structure.positions, structure.cell, 1.0, 10**7)


def _same_sites(first: Structure, second: Structure) -> bool:
    both = np.vstack([first.positions, second.positions])
    count = len(coinciding(both, first.cell, _LEAST_REACH)[1])
    return count == len(first.positions) == len(second.positions)


def _agrees(block: Block, rows: list[_Row], structure: Structure) -> bool:
    """Check the sites against the multiplicities and the formula, where the file gives them."""
    everyone = [occupant for site in structure.occupants for occupant in site]
    copies = Counter(occupant.label for occupant in everyone)
    if any(row.multiplicity not in (None, copies[row.occupant.label]) for row in rows):
        return False
    terms = re.findall(r"([A-Z][a-z]?)(\d*\.?\d+)?", block.text("_chemical_formula_sum"))
    found: defaultdict[str, float] = defaultdict(float)
    for occupant in everyone:
        found[occupant.element] += occupant.fraction
    # Each element tells how many formula units the cell holds. Hydrogen is often not located.
    units = [
        found[e] / float(n or 1) for e, n in terms if e in found and float(n or 1) and e != "H"
    ]
    if (stated := block.text("_cell_formula_units_z")).isdigit():
        units.append(int(stated))
    return all(math.isclose(count, units[0], rel_tol=0.05) for count in units)


def _expanded(cell: Floats, rows: list[_Row], setting: Setting) -> Structure:
    """Apply every operation to every row, and merge the copies that only rounding keeps apart."""
    orbits = [_orbit(row.coordinates, setting) for row in rows]
    sizes = [len(orbit) for orbit in orbits]
    reach = np.repeat([_reach(row.coordinates, cell) for row in rows], sizes)
    group, centres = coinciding(np.vstack(orbits) @ cell, cell, reach)
    sites: list[list[Occupant]] = [[] for _ in centres]
    listed_at: dict[tuple[int, str, str], int] = {}
    for row, members in zip(rows, np.split(group, np.cumsum(sizes)[:-1]), strict=True):
        for site in dict.fromkeys(members.tolist()):
            # A file may list atoms that its symmetry makes too. Each counts once.
            key = site, row.occupant.element, row.symbol
            if listed_at.setdefault(key, members[0]) == members[0]:
                sites[site].append(row.occupant)
    return Structure(cell, np.ones(3, bool), centres, sites)


def _orbit(coordinates: Floats, setting: Setting) -> Floats:
    """Return the distinct images of a point within the cell, the point itself first."""
    images = setting.rotations @ coordinates + setting.translations
    images -= np.floor(images + 1e-9)
    return images[np.sort(np.unique(images.round(8), axis=0, return_index=True)[1])]


def _reach(coordinates: Floats, cell: Floats) -> float:
    """Return how far apart, in Å, the rounding of these coordinates may leave two copies."""
    units = [_last_place(value) for value in coordinates.tolist()]
    return float(np.clip(units @ np.linalg.norm(cell, axis=1), _LEAST_REACH, _MOST_REACH))


def _last_place(value: float) -> float:
    """Return the unit of the last decimal that is not zero, or 0 for a value such as 0.25."""
    decimals = len(f"{value:.10f}".rstrip("0").partition(".")[2])
    exact = decimals <= 2 and round(100 * abs(value)) % 100 not in _ROUNDED_SIXTHS
    return 0.0 if exact else 10.0**-decimals
