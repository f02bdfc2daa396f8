"""The symmetry operations that a CIF file lists, or that its space group's name stands for."""

import re
import warnings
from typing import Any, NamedTuple

import numpy as np

from markovgraph._support.types import Floats
from markovgraph.errors import MarkovGraphError
from markovgraph.models.crystals.cif_text import Block, import_gemmi

_OPERATIONS = "_space_group_symop_operation_xyz", "_symmetry_equiv_pos_as_xyz"
_HALL = "_space_group_name_hall", "_symmetry_space_group_name_hall"
_NAME = "_space_group_name_h-m_alt", "_symmetry_space_group_name_h-m", "_space_group_name_h-m_ref"
_NUMBER = "_space_group_it_number", "_symmetry_int_tables_number"
_ORIGIN = "_space_group_it_coordinate_system_code", "_symmetry_space_group_setting"
# ICSD writes S and Z for the two origins, and others "(origin choice 2)" or "O2".
_SUFFIX = re.compile(r"\s*(?::\s*|\(?origin(?: choice)? *|\bO)([12])\)?$|\s*([SZ])$", re.IGNORECASE)
_AXES = re.compile(r"[\s:]*(?:HR|RH|H|R|\((?:hex|rhomb)[a-z ]*\))$", re.IGNORECASE)
_REMARK = re.compile(r"\s*\{.*\}$|\s+\((?:[a-z -]{3,}|(?:no. *)?\d+)\)$", re.IGNORECASE)
_STRAIN = 0.02
"""How far an operation may distort the cell's metric before the two are said to disagree."""


class Setting(NamedTuple):
    """A space group with one choice of axes and origin, acting on fractional coordinates."""

    name: str
    rotations: Floats
    """(operations, 3, 3), the identity first."""
    translations: Floats

    def fits(self, cell: Floats) -> bool:
        """Tell whether the operations keep the lengths and angles of a cell."""
        metric = cell @ cell.T
        turned = self.rotations.transpose(0, 2, 1) @ metric @ self.rotations
        lengths = np.sqrt(metric.diagonal())
        return bool((np.abs(turned - metric) <= _STRAIN * np.outer(lengths, lengths)).all())


def listed_setting(block: Block) -> Setting | None:
    """Return the group that the file's own operations make, if it lists any."""
    gemmi = import_gemmi()
    operations = {}
    for text in filter(None, ["x,y,z", *block.column(*_OPERATIONS)]):
        try:
            operation = gemmi.Op(re.sub(r"\d*\.\d+", _as_fraction, text.lower())).wrap()
            if abs(operation.det_rot()) != gemmi.Op.DEN**3:
                raise ValueError("it does not keep volumes")
        except (RuntimeError, ValueError) as error:
            raise MarkovGraphError(
                f"{block.path}: cannot use the symmetry operation {text!r} ({error}). Write it "
                "like '-x, y+1/2, z'."
            ) from None
        operations[operation.triplet()] = operation
    if not block.column(*_OPERATIONS):
        return None
    # Some files list only generators, or leave out the products with the centring.
    group = list(operations.values())
    generators = group[1:]
    for operation in group:
        for generator in generators:
            product = operation * generator
            if product.triplet() not in operations:
                operations[product.triplet()] = product
                group.append(product)
        if len(group) > 48 * 32:
            raise MarkovGraphError(
                f"{block.path}: the symmetry operations make no space group. Check them for a "
                "mistyped one, or remove the list and name the group."
            )
    return _setting("its own operations", group)


def named_settings(block: Block) -> list[Setting]:
    """Return each setting that the file's Hall symbol, name or number may stand for.

    The standard one comes first. A name that is not known is refused, and a file with none is P 1.
    """
    gemmi = import_gemmi()
    hall, name, number = block.text(*_HALL), block.text(*_NAME), block.text(*_NUMBER)
    if hall:
        try:
            return [_setting(hall, gemmi.symops_from_hall(hall.replace(";", " ")))]
        except (RuntimeError, ValueError):
            pass  # The name or the number may still do.
    groups = _groups_named(name) if name else []
    if groups and number.isdigit() and int(number) not in (0, groups[0].number):
        warnings.warn(
            f"{block.path}: the space group {name!r} is number {groups[0].number}, but the file "
            f"says {number}. The name was used. Correct one of them.",
            stacklevel=5,
        )
    if not groups and number.isdigit():
        groups = [g for g in gemmi.spacegroup_table_itb() if g.number == int(number)]
        groups = [g for g in groups if not name or g.hm[0] == name[0].upper()]
    if not groups and (hall or name or number):
        raise MarkovGraphError(
            f"{block.path}: the space group {name or hall or number!r} is not known. Write its "
            "Hermann–Mauguin name, such as 'P 21/c' or 'F d -3 m :2', or list its operations."
        )
    origin = _origin(name) or block.text(*_ORIGIN)[:1]
    groups = [g for g in groups if g.ext == origin] or groups or [gemmi.SpaceGroup("P 1")]
    return [_setting(group.xhm(), group.operations()) for group in groups]


def _groups_named(name: str) -> list[Any]:
    """Look a name up, whatever its origin and, if it is rhombohedral or monoclinic, its axes."""
    gemmi = import_gemmi()
    bare = _REMARK.sub("", _SUFFIX.sub("", name))
    bare = _AXES.sub("", bare) if bare[:1] in "Rr" else bare
    bare = re.sub(r"[_()]", "", bare)
    letters = bare.split()
    # A full symbol such as "P 21/n 21/m 21/a" is short for its planes; "P 4/m 2/m 2/m" keeps 4/m.
    planes = [word.rpartition("/")[2] for word in letters]
    spellings = [bare, " ".join(planes), " ".join(letters[:2] + planes[2:])]
    spellings += [re.sub(r"(?<=[a-z])( ?)3", r"\1-3", spelling) for spelling in spellings]
    found = next(filter(None, map(gemmi.find_spacegroup_by_name, filter(None, spellings))), None)
    if found is None:
        return []

    def symbol(group: Any) -> str:
        return group.hm if " 1" in bare else group.hm.replace(" 1", "")

    others = [g for g in gemmi.spacegroup_table() if g.number == found.number and g != found]
    return [found, *(g for g in others if symbol(g) == symbol(found))]


def _origin(name: str) -> str:
    match = _SUFFIX.search(name)
    return "" if match is None else match[1] or {"S": "1", "Z": "2"}[match[2].upper()]


def _as_fraction(decimal: re.Match[str]) -> str:
    """Write a translation such as 0.333 exactly."""
    parts = 24 * float(decimal[0])
    return f"{round(parts)}/24" if abs(parts - round(parts)) < 0.1 else decimal[0]


def _setting(name: str, operations: Any) -> Setting:
    matrices = np.array([operation.float_seitz() for operation in operations])
    return Setting(name, matrices[:, :3, :3], matrices[:, :3, 3])
