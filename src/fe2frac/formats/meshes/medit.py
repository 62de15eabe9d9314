"""Medit files. meshio stops at keywords that it does not know, and skips quadratic cells."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator

import numpy as np
from meshio.medit._medit_internal import medit_codes

from fe2frac.formats.meshes.contents import Contents, Request
from fe2frac.formats.meshes.tagged import Cells, Tagged, contents_of
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError
from fe2frac.support.text import decode

# Keyword in lower case: meshio's name of the type, and the count of nodes.
_TYPES = {
    "edges": ("line", 2), "edgesp2": ("line", 3), "triangles": ("triangle", 3),
    "trianglesp2": ("triangle", 6), "quadrilaterals": ("quad", 4), "quadrilateralsq2": ("quad", 9),
    "tetrahedra": ("tetra", 4), "tetrahedrap2": ("tetra", 10), "pyramids": ("pyramid", 5),
    "pyramidsp2": ("pyramid", 14), "prisms": ("wedge", 6), "pentahedra": ("wedge", 6),
    "prismsp2": ("wedge", 18), "hexahedra": ("hexahedron", 8), "hexaedra": ("hexahedron", 8),
    "hexahedraq2": ("hexahedron", 27),
}  # fmt: skip
_FULLER = {"Quadrilaterals": (8, 9), "Hexahedra": (20, 27), "Prisms": (15, 18)}
"""gmsh lists all nodes of these cells when they are quadratic, without a change of keyword."""
_UNSUPPORTED = re.compile(r"(?!.*solat)\w+[pq]([3-9]|\dordering)|poly(gons|hedra)\w*", re.I)
_KEYWORD = re.compile(r"(?<!\S)([A-Za-z]\w*)(?!\S)")

Sections = Iterator[tuple[str, Array]]
"""Each keyword, and for those that are read, rows that end in a reference."""
_UNREAD = np.zeros((0, 0))


def _rows(keyword: str, words: list[str], width: int, kind: type) -> Array:
    """A count, and then as many rows."""
    with contextlib.suppress(IndexError, ValueError, OverflowError):
        count = int(words[0])
        values: Array = np.array(words[1:], kind)
        for nodes in (width, *_FULLER.get(keyword, ())):
            if values.size == count * (nodes + 1):
                return values.reshape(count, nodes + 1)
    raise InputError(f"its {keyword} are not the numbers that it announces")


def _from_text(text: str) -> Sections:
    _, *parts = _KEYWORD.split(re.sub(r'#.*|".*"', "", text))
    dim, single = 3, False
    for keyword, body in zip(parts[::2], parts[1::2], strict=True):
        key, words, rows = keyword.lower(), body.split(), _UNREAD
        if key == "meshversionformatted":
            single = words[:1] in (["0"], ["1"])
        elif key == "dimension":
            dim = 2 if words[:1] == ["2"] else 3
        elif key == "vertices":
            rows = _rows(keyword, words, dim, float)
            with np.errstate(over="ignore"):
                rows[:, :-1] = rows[:, :-1].astype(np.float32 if single else float)
        elif key in _TYPES:
            rows = _rows(keyword, words, _TYPES[key][1], int)
        yield keyword, rows


def _from_binary(data: bytes) -> Sections:
    """A section is its keyword's code, the position of the next one, a count and the rows."""
    at = 4

    def take(kind: str, count: int = 1) -> Array:
        nonlocal at
        dtype = np.dtype(kind).newbyteorder("<" if data[0] else ">")
        if not 0 <= count <= (len(data) - at) // dtype.itemsize:
            raise InputError("it is cut short")
        at += count * dtype.itemsize
        return np.frombuffer(data, dtype, count, at - count * dtype.itemsize)

    version, dim = take("i4")[0], 3
    if not 1 <= version <= 4:
        raise InputError(f"its version {version} is not supported")
    real, position, whole = (f"{k}{8 if version > v else 4}" for v, k in enumerate("fii", 1))
    while at < len(data) and (name := medit_codes.get(take("i4")[0], "?")[0]) != "GmfEnd":
        keyword, following, rows = name.removeprefix("Gmf"), int(take(position)[0]), _UNREAD
        if keyword == "Dimension":
            dim = 2 if take("i4")[0] == 2 else 3
        elif keyword == "Vertices":
            nodes = take(f"({dim},){real},{whole}", int(take(whole)[0]))
            rows = np.column_stack([nodes["f0"], nodes["f1"]])
        elif keyword.lower() in _TYPES:
            width = 1 + _TYPES[keyword.lower()][1]
            rows = take(whole, int(take(whole)[0]) * width).reshape(-1, width)
        elif following < at:
            return
        else:
            at = following
        yield keyword, rows


def read(request: Request) -> Contents:
    """The elements, grouped by their references."""
    data = request.path.read_bytes()
    binary = data[:4] in (b"\1\0\0\0", b"\0\0\0\1")
    if not binary and b"meshversionformatted" not in data[:65536].replace(b"\0", b"").lower():
        raise InputError("it is not a Medit mesh, which starts with MeshVersionFormatted")
    nodes, cells, references = None, [], []
    for keyword, rows in _from_binary(data) if binary else _from_text(decode(data)):
        if _UNSUPPORTED.fullmatch(keyword):
            raise InputError(f"its section {keyword} is not supported")
        if keyword.lower() == "vertices":
            nodes = rows
        elif keyword.lower() in _TYPES:
            kind = _TYPES[keyword.lower()][0]
            # Programs disagree on the order of a hexahedron's further nodes.
            cells.append(Cells(kind, rows[:, :-1][:, : 20 if kind == "hexahedron" else None] - 1))
            references.append(rows[:, -1])
    if nodes is None:
        raise InputError("it has no Vertices")
    mesh = Tagged(nodes[:, :-1], cells, {"medit:ref": references}, {"medit:ref": nodes[:, -1]}, {})
    return contents_of([mesh], request)
