"""meshio's meshes, whose regions and boundaries are arrays of whole numbers."""

from __future__ import annotations

import contextlib
import io
import re
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import meshio
import numpy as np

from fe2frac.formats.meshes.contents import Block, Contents, Request, by_value, listed
from fe2frac.formats.meshes.groups import Names
from fe2frac.meshing.rows import label_rows
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError, require_name

SHAPES = {
    "vertex": (0, 1), "line": (1, 2), "triangle": (2, 3), "quad": (2, 4), "tetra": (3, 4),
    "pyramid": (3, 5), "wedge": (3, 6), "hexahedron": (3, 8), "VTK_LAGRANGE_CURVE": (1, 2),
    "VTK_LAGRANGE_TRIANGLE": (2, 3), "VTK_LAGRANGE_QUADRILATERAL": (2, 4),
    "VTK_LAGRANGE_TETRAHEDRON": (3, 4), "VTK_LAGRANGE_HEXAHEDRON": (3, 8),
}  # fmt: skip
"""meshio's name of a type, without its count of nodes: dimension and corners."""
FAMILIES = "cell_tags"
"""The array of MED's families, by meshio's name for it."""
_PHYSICAL = "gmsh:physical"
_BOOKKEEPING = ("gmsh:geometrical", "vtkOriginal", "vtkGhost")
"""Arrays that programs add for their own use."""

Arrays = dict[str, dict[int, Array]]
"""By name, and then by block."""


class Cells(NamedTuple):
    """Elements of one of meshio's types."""

    type: str
    data: Array


class Tagged(NamedTuple):
    """The parts of a meshio mesh that are used here."""

    points: Array
    cells: list[Cells]
    cell_data: dict[str, list[Array]]
    point_data: dict[str, Array]
    field_data: dict[str, list[int]]

    @property
    def dim(self) -> int:
        """The highest dimension of any element."""
        return max((_block(cells).dim for cells in self.cells), default=0)


@contextlib.contextmanager
def listening(request: Request) -> Iterator[None]:
    """Turn what meshio prints or raises into our warnings and errors."""
    said = io.StringIO()
    try:
        with contextlib.redirect_stderr(said), warnings.catch_warnings(action="ignore"):
            yield
    except meshio.ReadError as error:
        if str(error):
            raise InputError(f"meshio cannot read it: {str(error)[:200]}") from None
        raise
    except KeyError as error:
        if re.fullmatch(r"'(wedge|pyramid|pixel)\d*'", str(error)):
            raise InputError(f"meshio cannot read its cells of the type {error}") from None
        raise
    plain = " ".join(re.sub(r"\x1b\[[0-9;]*m", "", said.getvalue()).split())
    for text in dict.fromkeys(filter(None, map(str.strip, plain.split("Warning:")))):
        if "cannot handle" in text:
            raise InputError(f"some of its cells would be lost. meshio: {text}")
        # These concern partitions and Neper's orientations, which are of no use here.
        if "tag data" not in text and "Orientations" not in text:
            request.warn(f"meshio: {text}")


def _is_tags(values: Any) -> bool:
    if values.size != len(values) or values.dtype.kind not in "biuf":
        return False
    return values.dtype.kind != "f" or bool(
        ((abs(values) < 2**53) & (values == values.round())).all()
    )


def _block(cells: Cells) -> Block:
    if (shape := cells.type.rstrip("0123456789")) not in SHAPES:
        raise InputError(f"its cells of the type {cells.type} are not supported")
    nodes = np.asarray(cells.data, int)
    if cells.type == "VTK_LAGRANGE_HEXAHEDRON":  # their order depends on the version of VTK
        nodes = nodes[:, :20]
    return Block(*SHAPES[shape], nodes, {})


def _gather(meshes: list[Tagged]) -> tuple[list[Block], Arrays]:
    blocks: list[Block] = []
    arrays: Arrays = {}
    for mesh in meshes:
        start = len(blocks)
        blocks += map(_block, mesh.cells)
        dims = {block.dim for block in blocks[start:]}
        for name, data in mesh.cell_data.items():
            while any(blocks[i].dim in dims for i in arrays.get(name, ())):
                name += "'"
            own = {start + i: values for i, values in enumerate(data) if values is not None}
            if all(map(_is_tags, own.values())):
                arrays.setdefault(name, {}).update({i: own[i].ravel().astype(int) for i in own})
    return blocks, arrays


def _overlap(blocks: list[Block], first: list[int], second: list[int]) -> bool:
    """Whether two lists of blocks have an element in common."""
    for a, b in ((blocks[i].nodes, blocks[j].nodes) for i in first for j in second):
        if a.shape[1] == b.shape[1]:
            labels = label_rows(np.concatenate([a, b]))
            if np.isin(labels[: len(a)], labels[len(a) :]).any():
                return True
    return False


def _choose(arrays: Arrays, blocks: list[Block], key: str, request: Request) -> list[str]:
    """Of arrays that tag the same elements, the one that the case names, or else the first."""
    if (word := getattr(request, key)) is not None:
        return [require_name(word, arrays, key, "array of whole numbers")]
    names = [name for name in arrays if not name.startswith(_BOOKKEEPING)] or list(arrays)
    chosen: list[str] = []
    for name in sorted(names, key=lambda name: name != _PHYSICAL):
        taken = [i for other in chosen for i in arrays[other]]
        own = list(arrays[name])
        # Grids of facet tags may overlap, since a facet can be in two boundaries.
        if not set(own) & set(taken) and (
            key != "region_array" or not _overlap(blocks, own, taken)
        ):
            chosen.append(name)
    if others := [repr(name) for name in names if name not in chosen]:
        request.warn(
            f"the array {listed(map(repr, chosen))} is used, and not {listed(others)}. "
            f"Choose one with the key {key}."
        )
    return chosen


def _within(arrays: Arrays, which: set[int]) -> Arrays:
    parts = {name: {i: v for i, v in own.items() if i in which} for name, own in arrays.items()}
    return {name: own for name, own in parts.items() if own}


def _stored_names(mesh: Tagged) -> Names:
    """Those that meshio keeps when it converts a gmsh file."""
    pairs = {name: np.ravel(value) for name, value in mesh.field_data.items()}
    return Names(
        {(int(p[1]), int(p[0])): n for n, p in pairs.items() if len(p) == 2 and _is_tags(p)}
    )


def contents_of(
    meshes: list[Tagged],
    request: Request,
    names: Names | None = None,
    families: dict[int, list[str]] | None = None,
) -> Contents:
    """The first mesh, with the elements and tags of the others, which have the same nodes.

    `families` has the groups that each number in the array `FAMILIES` stands for.
    """
    mesh, (blocks, arrays) = meshes[0], _gather(meshes)
    names = names or _stored_names(mesh)
    dim = request.mesh.dim if request.mesh else max((block.dim for block in blocks), default=0)
    upper = _within(arrays, {i for i, b in enumerate(blocks) if b.dim == dim and not request.mesh})
    lower = _within(arrays, {i for i, block in enumerate(blocks) if block.dim < dim})
    regions = _choose(upper, blocks, "region_array", request)
    if request.boundary_array is not None:
        on_nodes = {name: values for name, values in mesh.point_data.items() if _is_tags(values)}
        for name in on_nodes.keys() - lower.keys():
            lower[name] = {len(blocks): on_nodes[name].ravel().astype(int)}
            blocks.append(Block(0, 1, np.arange(len(mesh.points))[:, None], {}))
    elif both := [name for name in regions if name in lower]:
        covered = lower[both[0]].keys()
        lower = {n: own for n, own in lower.items() if n in both or not own.keys() & covered}
    boundaries = _choose(lower, blocks, "boundary_array", request)

    sources: dict[tuple[int, int], set[str]] = {}
    for name, own in [*((n, upper[n]) for n in regions), *((n, lower[n]) for n in boundaries)]:
        named = name == _PHYSICAL or _PHYSICAL not in arrays
        for i, values in own.items():
            for tag, rows in by_value(values).items():
                sources.setdefault((blocks[i].dim, tag), set()).add(name)
                words = families.get(tag) if families and name == FAMILIES else None
                for word in words or (names.of(blocks[i].dim, tag) if named else [str(tag)]):
                    blocks[i].groups[word] = np.union1d(blocks[i].groups.get(word, rows), rows)
    if shared := [tag for (_, tag), users in sources.items() if len(users) > 1]:
        request.warn(
            f"several arrays use the tag {listed(shared)}, which means the elements of them all. "
            "Choose one with the key region_array or boundary_array."
        )
    present = {(block.dim, word) for block in blocks for word in block.groups}
    tags = {(d, tag): name for (d, tag), name in names.tags.items() if (d, name) in present}
    return Contents(np.asarray(mesh.points, float), blocks, "vtk", tags)
