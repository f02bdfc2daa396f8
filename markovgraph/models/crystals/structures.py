"""Sites from ASE's atoms and from CIF files."""

import os
from collections.abc import Hashable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from markovgraph.errors import MarkovGraphError


def sites_of_atoms(
    atoms: Any, select: str | Iterable[Hashable] | None, kinds: Sequence[Hashable] | None
) -> dict[str, Any]:
    """Return the arguments of a `Crystal` on the atoms whose element or kind is selected."""
    if not hasattr(atoms, "get_chemical_symbols"):
        raise MarkovGraphError(
            f"Cannot take sites from a {type(atoms).__name__}. Give an ase.Atoms, or use from_cif."
        )
    if not atoms.pbc.any() or not atoms.cell.array[atoms.pbc].any(axis=1).all():
        raise MarkovGraphError("These atoms are not periodic. Set their cell, and pbc=True.")
    elements = atoms.get_chemical_symbols()
    kinds = elements if kinds is None else kinds
    if len(kinds) != len(atoms):
        raise MarkovGraphError(
            f"There are {len(kinds)} kinds for {len(atoms)} atoms. Give one for each atom."
        )
    known = list(dict.fromkeys([*elements, *kinds]))
    wanted = known if select is None else [select] if isinstance(select, str) else list(select)
    for name in wanted:
        if name not in known:
            raise MarkovGraphError(f"The structure has no {name!r}. Select some of {known}.")
    chosen = [i for i in range(len(atoms)) if elements[i] in wanted or kinds[i] in wanted]
    cell = atoms.cell.complete().array
    return {
        "cell": cell,
        "sites": atoms.positions[chosen] @ np.linalg.inv(cell),
        "kinds": [kinds[index] for index in chosen],
        "periodic": atoms.pbc,
        "length_unit": "Å",
    }


def read_cif(path: str | os.PathLike[str]) -> tuple[Any, list[str]]:
    """Return a file's first structure, expanded by its symmetry, and each atom's site label."""
    try:
        from ase.io.cif import parse_cif
    except ImportError:
        raise MarkovGraphError(
            "Reading a CIF file needs ASE. Install it with: pip install 'markovgraph[ase]'"
        ) from None
    try:
        with Path(path).open("rb") as file:
            block = next((block for block in parse_cif(file) if block.has_structure()), None)
        atoms = None if block is None else block.get_atoms()
    except OSError as error:
        raise MarkovGraphError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except Exception as error:  # ASE's parser raises errors of many types, AssertionError too.
        raise MarkovGraphError(f"Cannot read {path} as CIF ({error!r}). Check the file.") from error
    if block is None or atoms is None:
        raise MarkovGraphError(f"{path} holds no atomic sites. Give a CIF file of a structure.")
    labels = block.get("_atom_site_label")
    if labels is None or "spacegroup_kinds" not in atoms.arrays:
        return atoms, atoms.get_chemical_symbols()
    return atoms, [str(np.ravel(labels)[row]) for row in atoms.arrays["spacegroup_kinds"]]
