"""Mesh files of any format, cleaned into one kind of grid."""

from __future__ import annotations

import logging
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from fe2frac.case.meshed import Macro, Meshed
from fe2frac.formats import SINGLE_ROUND_OFF
from fe2frac.formats.meshes import collapsed, read_contents
from fe2frac.formats.meshes.boundaries import attach, collect
from fe2frac.formats.meshes.contents import Block, Contents, Request
from fe2frac.formats.meshes.wedges import into_tetrahedra
from fe2frac.meshing.element import Element
from fe2frac.meshing.grid import Grid
from fe2frac.meshing.rows import label_rows
from fe2frac.meshing.shapes import cut_into_simplices
from fe2frac.support import limits
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError, concerning

_CELLS = {(2, 3): "triangle", (2, 4): "quadrilateral", (3, 4): "tetrahedron", (3, 8): "hexahedron"}


@dataclass(frozen=True, eq=False)
class FileGrid(Grid):
    """A grid whose digest stays the same when a reader learns a new kind of boundary."""

    unused: dict[str, bool] = field(default_factory=dict)
    """Such boundaries that the case does not name, and whether each counts as an empty one."""

    def name(self, kind: str, word: str, key: str) -> str:
        """Also warn of a region without cells, such as a set of trusses."""
        name = super().name(kind, word, key)
        if kind == "region" and not len(self.regions[name]):
            logging.getLogger("fe2frac").warning("%s: the region %r has no cells.", key, name)
        return name

    def digest(self) -> str:
        """As in the checkpoints that were written before those boundaries were read."""
        counted = {
            name: rows[:0] if name in self.unused else rows
            for name, rows in self.boundaries.items()
            if self.unused.get(name, True)
        }
        return Grid.digest(replace(self, boundaries=counted))


def _cells(block: Block, contents: Contents) -> Grid:
    """One block as a linear grid, with its curved geometry beside it."""
    kind = _CELLS[block.dim, block.vertices]
    linear, quadratic = Element(kind), Element(kind, 2)
    curved = None
    if block.nodes.shape[1] == len(quadratic.nodes):
        curved = contents.points[block.nodes[:, quadratic.order(contents.convention)]]
    cells = block.nodes[:, linear.order(contents.convention)]
    return Grid(contents.points, cells, linear, curved=curved)


def _flatten(points: Array, used: Array) -> Array:
    """The in-plane coordinates of a 2D mesh."""
    if points.shape[1] == 3:
        extent = np.ptp(points[used], axis=0)
        if extent[2] > SINGLE_ROUND_OFF * extent.max():
            raise InputError(
                "its cells are 2D but do not lie in a plane z = constant. If it is a solid, "
                "put its volumes in a physical group so that they are saved"
            )
    return points[:, :2]


def _one_kind(contents: Contents, request: Request) -> list[Grid]:
    """The blocks of cells, as grids of the same element."""
    solid = [block for block in contents.blocks if block.dim == contents.dim]
    parts = [replace(_cells(block, contents), regions=block.groups) for block in solid]
    for width in {
        block.nodes.shape[1]
        for block, part in zip(solid, parts, strict=True)
        if part.curved is None and block.nodes.shape[1] > block.vertices
    }:
        request.warn(f"only the corners of {width}-node cells are read.")
    if len({part.element for part in parts}) > 1:
        if contents.dim == 3:
            raise InputError("it mixes tetrahedra and hexahedra; use one kind")
        request.warn("it mixes triangles and quadrilaterals; the latter are cut in two.")
        parts = [part if part.element.simplex else cut_into_simplices(part) for part in parts]
        parts = [replace(part, curved=None) for part in parts]
    return parts


def _join(parts: list[Grid]) -> Grid:
    """Each cell once: gmsh 2.2 and XDMF repeat a cell for each group that it is in."""
    cells = np.concatenate([part.cells for part in parts])
    labels = label_rows(cells)
    first = np.sort(np.unique(labels, return_index=True)[1])
    number = np.empty(len(first), int)
    number[labels[first]] = np.arange(len(first))
    pieces: dict[str, list[Array]] = {}
    for part, start in zip(parts, np.cumsum([0, *(len(p.cells) for p in parts)]), strict=False):
        for name, members in part.regions.items():
            pieces.setdefault(name, []).append(number[labels[start + members]])
    regions = {name: np.unique(np.concatenate(own)) for name, own in pieces.items()}
    loose = np.setdiff1d(np.arange(len(first)), np.concatenate([first[:0], *regions.values()]))
    if len(loose):
        regions["0"] = np.union1d(regions.get("0", loose), loose)
    curved = [part.curved for part in parts if part.curved is not None]
    geometry = np.concatenate(curved)[first] if len(curved) == len(parts) else None
    return replace(parts[0], cells=cells[first], regions=regions, curved=geometry)


def _needs_cutting(contents: Contents, given: set[int]) -> bool:
    """Whether solids of other shapes remain, once those with the `given` corners are resolved."""
    solid = [block for block in contents.blocks if block.dim == 3]
    corners = {int(n) for block in solid for n in np.unique(collapsed.distinct_corners(block))}
    return not corners <= {4, 8} or (len(corners) > 1 and corners != given)


def _assemble(contents: Contents, named: Collection[str], request: Request) -> Grid:
    contents = replace(contents, blocks=[block for block in contents.blocks if len(block.nodes)])
    dim = contents.dim
    solid = [block for block in contents.blocks if block.dim == dim]
    limits.check_cells(sum(len(block.nodes) for block in solid))
    used = np.concatenate([block.nodes.ravel() for block in solid])
    if not np.isfinite(contents.points[used]).all():
        raise InputError("some of its coordinates are not finite")
    if dim == 2:
        contents = replace(contents, points=_flatten(contents.points, used))
    elif contents.points.shape[1] < 3:
        raise InputError("its cells are 3D, but its nodes have two coordinates")
    contents = collapsed.resolve(contents, request)
    if dim == 3 and _needs_cutting(contents, {block.vertices for block in solid}):
        request.warn(
            "it has wedges, pyramids or collapsed hexahedra, so all cells are cut into tetrahedra "
            "with straight edges. Linear tetrahedra are stiff in bending; degree = 2 makes up "
            "for that."
        )
        contents = into_tetrahedra(contents)
        limits.check_cells(sum(len(block.nodes) for block in contents.blocks if block.dim == dim))

    body = _join(_one_kind(contents, request))
    corners = np.bincount(body.cells.ravel(), minlength=len(body.points)) > 0
    tags = {
        ("region" if of == dim else "boundary", tag): name
        for (of, tag), name in sorted(contents.tags.items())
    }
    numbered = {name.casefold() for (of, tag), name in tags.items() if tag.casefold() in named}
    lower = [block for block in contents.blocks if block.dim < dim]
    boundaries, unused = collect(lower, corners, {*named, *numbered}, request)
    known = {"region": body.regions, "boundary": boundaries}
    tags = {(of, tag): name for (of, tag), name in tags.items() if name in known[of]}
    grid = FileGrid(
        body.points, body.cells, body.element, body.regions, boundaries, tags, body.curved,
        unused=unused,
    )  # fmt: skip
    return grid.keep(np.ones(len(grid.cells), bool))


def read_mesh(
    path: Path,
    spec: Meshed | None = None,
    named: Iterable[str] = (),
    *,
    plane: str = "strain",
    thickness: float | None = 1.0,
) -> Grid:
    """The linear grid of a file. Coincident nodes stay apart, so slits stay open.

    `spec` has the keys that choose among a file's contents, and `named` the boundaries that the
    case uses. A file that states another `plane` or `thickness` gets a warning.
    """
    request = Request(path, plane=plane, thickness=thickness)
    if spec:
        curves = isinstance(spec, Macro) and spec.adapts
        request = replace(request, region_array=spec.region_array, grid=spec.grid, curves=curves)
    second, array = (
        (spec.boundary_file, spec.boundary_array) if isinstance(spec, Macro) else (None, None)
    )
    limits.check_file(path)
    with concerning(path):
        contents = read_contents(request if second else replace(request, boundary_array=array))
        if contents.dim < 2:
            raise InputError(
                "it has no 2D or 3D cells. In gmsh, put the surfaces in a physical group"
            )
    if second:
        limits.check_file(second)
        with concerning(second):
            other = Request(second, None, array, None, plane, thickness, contents)
            contents = attach(contents, read_contents(other))
    with concerning(path):
        return _assemble(contents, {word.strip().casefold() for word in named}, request)
