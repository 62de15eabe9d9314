"""Nastran bulk data. meshio drops unknown cards, includes and coordinate systems in silence."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fe2frac.formats.meshes import sections
from fe2frac.formats.meshes.contents import (
    Block,
    Contents,
    Numbering,
    Request,
    by_value,
    listed,
    real,
    whole,
)
from fe2frac.formats.meshes.includes import Includes
from fe2frac.support.errors import InputError, concerning

# Card: dimension, corners, and the most nodes.
_ELEMENTS = {
    **dict.fromkeys(("CROD", "CBAR", "CBEAM"), (1, 2, 2)),
    **dict.fromkeys(("CTRIA3", "CTRIAR", "CPLSTN3", "CPLSTS3"), (2, 3, 3)),
    **dict.fromkeys(("CTRIA6", "CPLSTN6", "CPLSTS6", "CTPSTN"), (2, 3, 6)),
    **dict.fromkeys(("CQUAD4", "CQUADR", "CSHEAR", "CPLSTN4", "CPLSTS4"), (2, 4, 4)),
    **dict.fromkeys(("CQUAD8", "CPLSTN8", "CPLSTS8", "CQPSTN"), (2, 4, 8)),
    **dict.fromkeys(("CQUAD", "CQUAD9"), (2, 4, 9)),
    **dict.fromkeys(("CPYRAM", "CPYRA"), (3, 5, 13)),
    "CTETRA": (3, 4, 10),
    "CPENTA": (3, 6, 15),
    "CHEXA": (3, 8, 20),
}
_OTHER_ELEMENTS = re.compile(r"(?!CORD|CEND)C[A-Z0-9]+|RBE\d|RBAR|RROD|MPC")
_AXISYMMETRIC = re.compile(r"C(QUADX|TRIAX|TRAX|TAXI|QAXI)\d?")
_SHELLS = {"CTRIA3": 9, "CTRIAR": 9, "CQUAD4": 9, "CQUADR": 9, "CTRIA6": 13, "CQUAD8": 16}
"""These may give a thickness at each corner. The field says whether those are relative."""
_PROPERTIES = ("PSHELL", "PSHEAR", "PPLANE", "PLPLANE", "PCOMP")


def _lines(includes: Includes, path: Path, depth: int = 0) -> Iterator[str]:
    lines = iter(includes.text(path, depth).split("\n"))
    for line in lines:
        if line.lstrip().upper().startswith("INCLUDE"):
            name = line.lstrip()[7:].partition("$")[0].strip()
            while name.count("'") == 1 and (more := next(lines, None)) is not None:
                name += more.partition("$")[0].strip()
            source = includes.find(name.strip("'\""), path, "INCLUDE")
            yield from _lines(includes, source, depth + 1)
        elif line := line.partition("$")[0].rstrip().upper():
            yield line


def _cards(request: Request) -> list[list[str]]:
    """The name and fields of each card, from lines of small, large or free fields."""
    lines = list(_lines(Includes(request), request.path))
    start = next((i + 1 for i, line in enumerate(lines) if re.match(r"\s*BEGIN\s+BULK", line)), 0)
    cards: list[list[str]] = []
    for line in (line.expandtabs(8) for line in lines[start:]):
        name = (line.partition(",")[0] if "," in line else line[:8]).strip()
        if name.startswith("ENDDATA"):
            break
        count = 4 if "*" in name else 8
        if "," in line:
            fields = [field.strip() for field in line.split(",")[1:]]
            if len(fields) == count + 1 and not fields[-1].isdigit():  # a continuation mark
                fields.pop()
            fields = [field for field in fields if not re.match(r"\+[A-Z]", field)]
        else:
            fields = [line[at : at + 64 // count].strip() for at in range(8, 72, 64 // count)]
        fields += [""] * (count - len(fields))
        if name[:1] not in ("", "+", "*"):
            cards.append([name.rstrip("* "), *fields])
        elif cards:
            cards[-1] += fields
    return [card + [""] * 8 for card in cards]


def _thickness(name: str, fields: list[str]) -> float | None:
    """That which a property states."""
    if name != "PCOMP":
        return real(fields[2]) if name != "PLPLANE" and fields[2] else None
    total = ply = 0.0
    for at in range(8, len(fields) - 3, 4):
        if any(fields[at : at + 4]):
            total += (ply := real(fields[at + 1]) or ply)
    return total * (2 if fields[7].startswith("SY") else 1)


def _compare_sections(cards: list[list[str]], request: Request) -> None:
    """Shells are in plane stress, unless their property asks for plane strain."""
    properties = {}
    for name, *fields in (card for card in cards if card[0] in _PROPERTIES):
        strain = name == "PLPLANE" or (name, fields[3]) == ("PSHELL", "-1")
        properties[fields[0]] = strain, _thickness(name, fields)
    states, thicknesses = set(), set()
    for name, *fields in (card for card in cards if _ELEMENTS.get(card[0], (0,))[0] == 2):
        strain, thickness = properties.get(fields[1] or fields[0], (False, None))
        strain = "STN" in name or (strain and "STS" not in name)
        states.add((name, "plane strain" if strain else "plane stress"))
        fields += [""] * 8
        for word in fields[10 : 10 + _ELEMENTS[name][1]] if name in _SHELLS else [""]:
            relative = word and fields[_SHELLS[name]] == "1"
            thicknesses.add(real(word) * (thickness or 1 if relative else 1) or thickness)
    sections.compare(request, states, {thickness for thickness in thicknesses if thickness})


def read(request: Request) -> Contents:
    """The elements, grouped by the number of their property."""
    numbers, points, passed = [], [], Counter[str]()
    tables: dict[tuple[int, int, int], list[list[int]]] = {}
    cards = _cards(request)
    for name, *fields in cards:
        with concerning(f"{name} {fields[0]}"):
            if name.startswith("="):
                raise InputError("cards that repeat others are not supported; write them out")
            if name in ("GRID", "GRDSET") and whole(fields[1] or "0"):
                raise InputError("it uses a local coordinate system; export in the basic one")
            if _AXISYMMETRIC.fullmatch(name):
                raise InputError("it is axisymmetric, and only plane and 3D solids are supported")
            if name == "GRID":
                numbers.append(whole(fields[0]))
                points.append([real(field) for field in fields[2:5]])
            elif name in _ELEMENTS:
                dim, corners, most = _ELEMENTS[name]
                given = [field for field in fields[2 : 2 + most] if field not in ("", "0")]
                nodes = given if len(given) == most else fields[2 : 2 + corners]
                if corners < len(given) < most:
                    passed["mid-side nodes of elements that lack some"] += len(given) - corners
                row = [whole(field) for field in (fields[1] or "0", *nodes)]
                tables.setdefault((dim, corners, len(nodes)), []).append(row)
            elif _OTHER_ELEMENTS.fullmatch(name):
                passed[name] += 1
    if not numbers:
        raise InputError("it has no GRID cards, so it is not a Nastran deck with a mesh")
    if passed:
        request.warn(f"these are passed over: {listed(f'{n} {k}' for k, n in passed.items())}.")
    numbering, blocks = Numbering(numbers), []
    for (dim, corners, _), rows in tables.items():
        table = np.array(rows)
        groups = {str(tag): which for tag, which in by_value(table[:, 0]).items()}
        blocks.append(Block(dim, corners, numbering.rows(table[:, 1:], "an element"), groups))
    contents = Contents(np.reshape(points, (-1, 3)), blocks)
    if any(block.dim < contents.dim for block in blocks):
        request.warn("its bars and sheets add no stiffness; their properties only name boundaries.")
    if contents.dim == 2:
        try:
            _compare_sections(cards, request)
        except InputError as error:
            request.warn(f"its plane state and thickness cannot be checked: {error}.")
    return contents
