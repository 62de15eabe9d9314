"""The shipped geometries, as structured grids."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fe2frac.case.meshed import Macro
from fe2frac.case.microstructure import Microstructure
from fe2frac.meshing.element import Element
from fe2frac.meshing.grid import Grid
from fe2frac.meshing.packing import random_phases
from fe2frac.support import limits
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError

FACES = (("left", "right"), ("bottom", "top"), ("back", "front"))


def block(axes: Sequence[Array]) -> Grid:
    """The tensor grid of some coordinates. Cells are in the order of an array `[x, y, z]`."""
    dim, shape = len(axes), [len(axis) for axis in axes]
    number = np.arange(math.prod(shape)).reshape(shape)
    element = Element("quadrilateral" if dim == 2 else "hexahedron")
    corners = [
        number[tuple(slice(int(c), n - 1 + int(c)) for c, n in zip(corner, shape, strict=True))]
        for corner in element.nodes
    ]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, dim)
    return Grid(points, np.stack(corners, axis=-1).reshape(-1, 2**dim), element)


def box(size: Sequence[float], cells: Sequence[int]) -> Grid:
    """A uniform grid from the origin."""
    limits.check_voxels(math.prod(cells))
    return block([np.linspace(0, a, n + 1) for a, n in zip(size, cells, strict=True)])


def cut_into_simplices(grid: Grid) -> Grid:
    """Kuhn's subdivision, which gives opposite faces of a structured grid the same diagonals."""
    paths = [np.cumsum([0, *p]) for p in itertools.permutations(2 ** np.arange(grid.dim))]
    count, piece = len(paths), grid.piece
    if piece:
        piece = replace(piece, cells=piece.within_cells(count), cell_count=count * piece.cell_count)
    return replace(
        grid,
        piece=piece,
        cells=grid.cells[:, paths].reshape(-1, grid.dim + 1),
        element=Element("triangle" if grid.dim == 2 else "tetrahedron"),
        regions={
            k: (c[:, None] * count + np.arange(count)).ravel() for k, c in grid.regions.items()
        },
    )


def per_axis(values: Sequence[Any], dim: int, key: str) -> tuple[Any, ...]:
    """One value for each axis, from one for all or one for each."""
    if len(values) not in (1, dim):
        raise InputError(f"{key} has {len(values)} entries, but the mesh is {dim}D")
    return tuple(values) * (dim // len(values))


def _notch(grid: Grid, size: Sequence[float]) -> Grid:
    """Give the cells above the left half of the mid-plane their own nodes."""
    x, y = (grid.points / size).T[:2]
    slit = np.flatnonzero((np.abs(y - 0.5) < 1e-9) & (x < 0.5 - 1e-9))
    twin = np.arange(len(grid.points))
    twin[slit] = len(grid.points) + np.arange(len(slit))
    above = grid.centres[:, 1:2] > size[1] / 2
    points = np.concatenate([grid.points, grid.points[slit]])
    return replace(grid, points=points, cells=np.where(above, twin[grid.cells], grid.cells))


def macro_dimension(spec: Macro) -> int:
    """Of a shape."""
    given = max(2, len(spec.size or ()), len(spec.cells or ()))
    return {"box": 3, "notched_square": given}.get(spec.shape or "", 2)


def macro_shape(spec: Macro) -> Grid:
    """A part, with its faces named."""
    size, cells, dim = spec.size or (480.0,), spec.counts, macro_dimension(spec)
    if spec.shape == "cook" and len(size) > 1:
        raise InputError("size is one number for cook: the width")
    size, cells = per_axis(size, dim, "size"), per_axis(cells, dim, "cells")
    if spec.shape == "notched_square" and (cells[0] % 2 or cells[1] % 2):
        raise InputError("cells must be even along x and y, so that the notch ends on a node")
    limits.check_cells(math.prod(cells))
    grid = box(size, cells)
    if spec.shape == "notched_square":
        grid = _notch(grid, size)
    if spec.simplices:
        grid = cut_into_simplices(grid)
    facets, unit = grid.facets[grid.exterior], grid.points / size
    boundaries = {
        name: facets[(np.abs(unit[facets, axis] - side) < 1e-9).all(axis=1)]
        for axis in range(dim)
        for side, name in enumerate(FACES[axis])
    }
    points = grid.points
    if spec.shape == "cook":
        x, y = unit.T
        points = size[0] / 48 * np.column_stack([48 * x, 44 * x + (44 - 28 * x) * y])
    return replace(grid, points=points, boundaries=boundaries)


def _cross(spec: Microstructure, size: Array, cells: Sequence[int]) -> tuple[Grid, Array]:
    width, span = spec.width or size[0] * 12 / 128, spec.span or size[0] * 76 / 128
    if not width <= span <= size.max():
        raise InputError(f"a cross needs width ≤ span ≤ size, not {width}, {span}, {size.max()}")
    grid = box(list(size), cells)
    offset = np.sort(np.abs(grid.centres - size / 2), axis=1) * (1 + 1e-12)
    return grid, (offset[:, -2] < width / 2) & (offset[:, -1] < span / 2)


def _laminate(spec: Microstructure, size: Array, cells: Sequence[int]) -> tuple[Grid, Array]:
    axis, fraction = "xyz".index(spec.normal), spec.fraction or 0.5
    if axis >= len(size) or cells[axis] < 2:
        raise InputError(f"a laminate needs two or more cells along its normal, {spec.normal}")
    grid = box(list(size), cells)
    layer = np.clip(round(fraction * cells[axis]), 1, cells[axis] - 1) / cells[axis]
    across = np.interp(grid.points[:, axis] / size[axis], [0, layer, 1], [0, fraction, 1])
    grid.points[:, axis] = across * size[axis]
    return grid, grid.centres[:, axis] < fraction * size[axis]


def _fibre(spec: Microstructure, size: Array, cells: Sequence[int]) -> tuple[Grid, Array]:
    """A central square of cells is mapped onto the disc, and the rings around it follow."""
    n, fraction = cells[0], spec.fraction or 0.3
    if n != cells[1] or size[0] != size[1] or n < 4 or fraction > 0.75:
        raise InputError("a fibre needs a square section, 4 or more cells, and fraction ≤ 0.75")
    grid = box(list(size), cells)
    xy = 2 * grid.points[:, :2] / size[0] - 1
    ring, radius = np.abs(xy).max(axis=1), 2 * math.sqrt(fraction / math.pi)
    inner = 1 - 2 / n * np.clip(round((1 - 0.85 * radius) * n / 2), 1, n // 2 - 1)
    square = xy / np.maximum(ring, 1e-300)[:, None]
    circle = np.sin(square * math.pi / 4)
    circle = np.where(
        np.abs(square) < 1 - 1e-9, circle, square * np.cos(square * math.pi / 4)[:, ::-1]
    )
    segments = 4 * round(inner * n)  # the polygon gets the area of the disc
    radius *= math.sqrt(2 * math.pi / segments / math.sin(2 * math.pi / segments))
    t = (ring / inner)[:, None]
    out = ((ring - inner) / (1 - inner))[:, None]
    inside = radius * t * (t * circle + (1 - t) * 0.85 * square)
    mapped = np.where(t <= 1, inside, (1 - out) * radius * circle + out * square)
    fibre = 1 * (ring[grid.cells] <= inner + 1e-9).all(axis=1)
    if spec.interphase:
        coated = radius + 2 * spec.interphase / size[0]
        rings = round((1 - inner) * n / 2)
        if coated > 0.98 or rings < 2:
            raise InputError("the interphase needs room in the cell, and two rings of cells")
        share = np.clip(round(rings * (coated - radius) / (1.15 - radius)), 1, rings - 1) / rings
        layer, rest = out / share, (out - share) / (1 - share)
        around = np.where(
            layer <= 1,
            (radius + layer * (coated - radius)) * circle,
            (1 - rest) * coated * circle + rest * square,
        )
        mapped = np.where(t <= 1, inside, around)
        fibre[(layer[grid.cells, 0] <= 1 + 1e-9).all(axis=1) & (fibre == 0)] = 2
    grid.points[:, :2] = (mapped + 1) * size[0] / 2
    return grid, fibre


def _random(spec: Microstructure, size: Array, cells: Sequence[int]) -> tuple[Grid, Array]:
    grid = box(list(size), cells)
    return grid, random_phases(spec, size, grid.centres)


def rve_shape(spec: Microstructure, dim: int | None) -> Grid:
    """A cell, with the regions `matrix`, `inclusion` and perhaps `interphase`."""
    cells = spec.counts
    dim = dim or max(2, len(spec.size), len(cells))
    size, cells = np.array(per_axis(spec.size, dim, "size")), per_axis(cells, dim, "cells")
    build = {"cross": _cross, "laminate": _laminate, "fibre": _fibre, "random": _random}[
        spec.shape or ""
    ]
    grid, inside = build(spec, size, cells)
    names = ("matrix", "inclusion", "interphase")[: 2 + bool(spec.interphase)]
    regions = {name: np.flatnonzero(inside == k) for k, name in enumerate(names)}
    grid = replace(grid, regions=regions)
    return cut_into_simplices(grid) if spec.simplices else grid
