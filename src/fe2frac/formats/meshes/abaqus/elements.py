"""The element types of Abaqus, and the data lines of an *Element card."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from fe2frac.formats.meshes.abaqus.cards import Card, items, key
from fe2frac.formats.meshes.contents import whole
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError

_CORNERS = {
    1: {2: 2, 3: 2},
    2: {3: 3, 4: 4, 6: 3, 8: 4, 9: 4},
    3: {4: 4, 5: 5, 6: 6, 8: 8, 10: 4, 15: 6, 20: 8, 27: 8},
}
# Pattern, dimension, whether it is a solid, and the count of nodes unless the name has it.
_FAMILIES = (
    (r"D?C3D(\d\d?)[A-Z]*", 3, True, 0),
    (r"D?C(?:PEG|PE|PS|2D)(\d)[A-Z]*", 2, True, 0),
    (r"STRI65", 2, False, 6),
    (r"(?:S|STRI|DS|R3D|M3D|SFM3D)(\d)(?:[A-Z]+5?)?", 2, False, 0),
    (r"CAX(4)P", 2, False, 0),  # meshio's name for any quadrilateral
    (r"(?:T[23]D|R2D|RB[23]D)(\d)[A-Z]*", 1, False, 0),
    (r"(?:B|PIPE)[23][13][A-Z]*", 1, False, 2),
    (r"(?:B|PIPE)[23]2[A-Z]*", 1, False, 3),
)
_FULL_LINE = 16
"""The most entries that Abaqus takes on a line."""


@dataclass(frozen=True)
class Kind:
    """An element type. One whose shape is unknown has no nodes here."""

    name: str
    dim: int = 0
    nodes: int = 0
    solid: bool = False

    @property
    def corners(self) -> int:
        """How many of the nodes are corners."""
        return _CORNERS[self.dim][self.nodes]

    @property
    def arc(self) -> bool:
        """Whether it is a line of three nodes."""
        return (self.dim, self.nodes) == (1, 3)

    @property
    def plane(self) -> str | None:
        """The plane state that it stands for."""
        states = {"CPEG": "generalised plane strain", "CPE": "plane strain", "CPS": "plane stress"}
        return next((state for start, state in states.items() if self.name.startswith(start)), None)


def kind_of(card: Card) -> Kind:
    """The type of an *Element card."""
    name = key(card.required("type")).upper()
    for pattern, dim, solid, count in _FAMILIES:
        if found := re.fullmatch(pattern, name):
            count = count or int(found[1])
            if count in _CORNERS[dim]:
                return Kind(name, dim, count, solid)
    if re.match(r"CG?AX", name):
        raise InputError(f"{name} is axisymmetric, and only plane and 3D solids are supported")
    if re.match(r"C3D|CP[ES]|CCL", name):
        raise InputError(f"the solid element type {name} is not supported")
    return Kind(name)


def read_elements(card: Card, kind: Kind) -> tuple[Array, Array]:
    """The numbers of the elements, and of their nodes with the corners first."""
    if "file" in card.options:
        raise InputError("its parameter FILE is not supported; list the elements, or use INPUT=")
    # A beam may have one more node, which only orients it.
    most = kind.nodes + 1 + kind.name.startswith(("B", "PIPE"))
    rows: list[list[int]] = []
    goes_on = False
    for line in card.lines:
        words = [word for word in items(line) if word]
        if not words:
            continue
        if not goes_on:
            rows.append([])
        rows[-1] += map(whole, words if kind.nodes else words[:1])
        if not kind.nodes:
            goes_on = line.endswith(",") and len(words) >= _FULL_LINE
        else:
            goes_on = len(rows[-1]) <= kind.nodes
    for row in rows if kind.nodes else ():
        if not kind.nodes < len(row) <= most:
            raise InputError(
                f"element {row[0]} does not have the {kind.nodes} nodes of a {kind.name}"
            )
    table = np.array([row[: kind.nodes + 1] for row in rows], np.int64).reshape(-1, kind.nodes + 1)
    nodes = table[:, 1:]
    if kind.arc:  # the middle node is listed between the ends
        nodes = nodes[:, [0, 2, 1]]
    elif kind.nodes == 27:  # the last seven are not in VTK's order
        nodes = nodes[:, :20]
    return table[:, 0], nodes
