"""VTK files. meshio is quick, but fails on much that ParaView saves; VTK itself reads those."""

from __future__ import annotations

import itertools
import re
from pathlib import Path

import meshio
import numpy as np

from fe2frac.formats.meshes.contents import Contents, Request
from fe2frac.formats.meshes.tagged import Cells, Tagged, contents_of, listening
from fe2frac.formats.vtk_worker import ask_vtk
from fe2frac.support.errors import InputError

_TYPES = {
    1: "vertex", 3: "line", 5: "triangle", 8: "quad", 9: "quad", 10: "tetra", 11: "hexahedron",
    12: "hexahedron", 13: "wedge", 14: "pyramid", 21: "line", 22: "triangle", 23: "quad",
    24: "tetra", 25: "hexahedron", 26: "wedge", 27: "pyramid", 28: "quad", 29: "hexahedron",
    32: "wedge", 68: "line", 69: "triangle", 70: "quad", 71: "tetra", 72: "VTK_LAGRANGE_HEXAHEDRON",
}  # fmt: skip
_ROW_BY_ROW = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}
"""Pixels and voxels do not list their corners around a face."""


def _by_vtk(path: Path) -> Tagged:
    if (found := ask_vtk(path)) is None:
        raise InputError("it is not a whole VTK file with cells: VTK itself cannot read it")
    types, points, offsets, nodes, on_cells, on_nodes, fields = found
    changes = np.flatnonzero(np.diff(types) | np.diff(offsets, 2)) + 1
    cells = []
    for start, end in itertools.pairwise([0, *changes, len(types)]):
        kind = int(types[start])
        if kind not in _TYPES:
            raise InputError(f"its cells of VTK's type {kind} are not supported")
        rows = nodes[offsets[start] : offsets[end]].reshape(end - start, -1)
        cells.append(Cells(_TYPES[kind], rows[:, _ROW_BY_ROW.get(kind, slice(None))]))
    data = {name: np.split(values, changes) for name, values in on_cells.items()}
    return Tagged(points, cells, data, on_nodes, fields)


def read(request: Request) -> Contents:
    """The mesh with its tags."""
    path = request.path
    xml = path.suffix.lower() == ".vtu"
    if xml and len(re.findall(rb"<Piece\s", path.read_bytes())) > 1:
        raise InputError(
            "it has several pieces, which share no nodes. Join them first, as ParaView's "
            "Clean to Grid does"
        )
    try:
        with listening(request):
            mesh = (meshio.vtu if xml else meshio.vtk).read(str(path))
    except Exception:
        mesh = _by_vtk(path)
    return contents_of([mesh], request)
