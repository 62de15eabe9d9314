"""Exodus II files. meshio drops the numbers of their blocks, and their side sets."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fe2frac.formats.meshes.contents import FACES, Block, Contents, Request, by_value
from fe2frac.support import limits
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError

# The start of a type's name: dimension and corners.
_SHAPES = {
    "SPH": (0, 1), "CIR": (0, 1), "BAR": (1, 2), "BEA": (1, 2), "TRU": (1, 2), "EDG": (1, 2),
    "TRI": (2, 3), "QUA": (2, 4), "SHE": (2, 4), "TET": (3, 4), "PYR": (3, 5), "WED": (3, 6),
    "HEX": (3, 8),
}  # fmt: skip
_SIDES = {
    (2, 3): (0, 1, 2),
    (2, 4): (0, 1, 2, 3),
    (3, 4): (1, 2, 3, 0),
    (3, 5): (1, 2, 3, 4, 0),
    (3, 6): (2, 3, 4, 0, 1),
    (3, 8): (2, 3, 4, 5, 0, 1),
}
"""Which of `FACES` each side is."""


@contextlib.contextmanager
def _variables(path: Path) -> Iterator[Any]:
    """Those of a netCDF file, which is HDF5 from version 4 on."""
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"\x89HDF":
        import h5py

        with h5py.File(path, "r") as stored:
            yield stored
    elif start in (b"CDF\x01", b"CDF\x02"):
        from scipy.io import netcdf_file

        with netcdf_file(path, mmap=False) as stored:
            yield stored.variables
    else:
        raise InputError("it is not netCDF in the classic, 64-bit offset or netCDF-4 format")


def _text(value: Any) -> str:
    data = value.encode() if isinstance(value, str) else np.asarray(value).tobytes()
    return data.partition(b"\0")[0].decode(errors="replace").strip()


def _groups(variables: Any, kind: str, prefix: str) -> Iterator[tuple[int, str, str]]:
    """The position, number and name of each block or set that has members."""
    numbers = variables[f"{kind}_prop1"][:] if f"{kind}_prop1" in variables else []
    names = variables[f"{kind}_names"][:] if f"{kind}_names" in variables else []
    positions = [name.removeprefix(prefix) for name in variables if name.startswith(prefix)]
    for i in sorted(int(word) for word in positions if word.isdigit()):
        number = str(int(numbers[i - 1]) if i <= len(numbers) else i)
        yield i, number, (_text(names[i - 1]) if i <= len(names) else "") or number


def _shape(kind: str, width: int, axes: int) -> tuple[int, int]:
    """The dimension and corners of a type with so many nodes."""
    if kind[:3] not in _SHAPES:
        raise InputError(f"its elements of the type {kind!r} are not supported")
    if kind[:3] == "SHE" and width not in (4, 8, 9):
        return (1, 2) if width == 2 or (width, axes) == (3, 2) else (2, 3)
    return _SHAPES[kind[:3]]


def _sides(variables: Any, cells: list[Block]) -> Iterator[tuple[str, str, int, int, Array]]:
    """Of each side set, in parts: its number and name, a block, a side, and the block's rows."""
    starts = np.cumsum([0, *(len(block.nodes) for block in cells)])
    for i, number, name in _groups(variables, "ss", "elem_ss"):
        elements = np.array(variables[f"elem_ss{i}"][:], int) - 1
        sides = np.array(variables[f"side_ss{i}"][:], int)
        if len(elements) and not 0 <= elements.min() <= elements.max() < starts[-1]:
            raise InputError(f"its side set {name!r} has elements that are not defined")
        for block, which in by_value(np.searchsorted(starts, elements, "right") - 1).items():
            for side, rows in by_value(sides[which]).items():
                yield number, name, block, side, elements[which[rows]] - starts[block]


def _triangles(
    kinds: list[str], used: set[tuple[int, int]], dim: int, request: Request
) -> set[int]:
    """The blocks of triangles in space that count as shells, given each (block, side) in use.

    All do by the standard, but some programs number the edges of a plane mesh from 1 to 3.
    """
    blocks = {i for i, kind in enumerate(kinds) if kind[:3] == "TRI" and "SHELL" not in kind}
    sides = {side for block, side in used if block in blocks}
    if dim == 3 or max(sides, default=4) > 3:
        return blocks
    edges = "3 to 5, as in a shell" if sides == {3} else "1 to 3, as in a plane"
    request.warn(
        f"its triangles have three coordinates, and the sides {edges}, are taken as edges."
    )
    return blocks if sides == {3} else set()


def _face(name: str, block: Block, side: int, rows: Array, shell: bool) -> Block:
    shape = block.dim, block.vertices
    faces = [FACES[shape][face] for face in _SIDES.get(shape, ())]
    if shell or block.dim == 1:  # its own two faces come first
        faces = [tuple(range(block.vertices))] * 2 + faces
    if not 1 <= side <= len(faces):
        raise InputError(f"its side set {name!r} has a side {side}, which does not exist")
    corners = block.nodes[rows][:, faces[side - 1]]
    return Block.of(name, min(corners.shape[1] - 1, 2), corners)


def read(request: Request) -> Contents:
    """Element blocks are regions; side sets and node sets are boundaries."""
    with _variables(request.path) as variables:
        axes = [variables[f"coord{axis}"][:] for axis in "xyz" if f"coord{axis}" in variables]
        if not axes and "coord" not in variables:
            raise InputError("it has no coordinates, so it is not an Exodus mesh")
        points = np.array(axes or variables["coord"][:], float).T
        cells, kinds, tags = [], [], {}
        for i, number, name in _groups(variables, "eb", "connect"):
            table = variables[f"connect{i}"]
            limits.check_cells(table.shape[0])
            kind = _text(table.attrs["elem_type"] if hasattr(table, "attrs") else table.elem_type)
            kinds.append(kind.upper())
            dim, corners = _shape(kinds[-1], table.shape[1], points.shape[1])
            # The middle nodes of a hexahedron's faces are not in VTK's order.
            nodes = np.array(table[:], int)[:, :20] - 1
            cells.append(Block(dim, corners, nodes, {name: np.arange(len(nodes))}))
            tags[dim, number] = name
        top = max((block.dim for block in cells), default=0)
        blocks, sides = list(cells), list(_sides(variables, cells))
        shells = {i for i, kind in enumerate(kinds) if "SHELL" in kind}
        if points.shape[1] == 3:
            shells |= _triangles(kinds, {side[2:4] for side in sides}, top, request)
        for number, name, i, side, rows in sides:
            blocks.append(_face(name, cells[i], side, rows, i in shells))
            tags[top - 1, number] = name
        for i, number, name in _groups(variables, "ns", "node_ns"):
            blocks.append(Block.of(name, 0, np.array(variables[f"node_ns{i}"][:], int) - 1))
            tags[0, number] = name
    return Contents(points, blocks, tags=tags)
