"""Give a fine zone of a nest the microstructure of its cell."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy

from fe2frac.case import Case
from fe2frac.materials.turned import about_z
from fe2frac.meshing.grid import Grid
from fe2frac.meshing.refinement import Nest, widths
from fe2frac.meshing.snapping import snapping
from fe2frac.meshing.tolerances import CLOSE
from fe2frac.micro.cell.cell import Cell
from fe2frac.problem import microstructure as micro
from fe2frac.problem.microstructure import cells_of
from fe2frac.problem.model import Model
from fe2frac.problem.twin import tiling_origin
from fe2frac.support.arrays import Array

SEAM = 2
"""Layers of elements. The free triangles at the old rim of a zone give way to pixels too."""


def _degrees(first: Model, root: Array) -> Array:
    return np.zeros(len(root)) if first.angles is None else first.angles[root, 0]


def _in_frame(case: Case, first: Model, points: Array, degrees: Array) -> Array:
    grid = first.part.grid
    origin = tiling_origin(case, grid)
    return np.asarray(((points - origin)[:, None] @ about_z(degrees, grid.dim))[:, 0])


def locate(case: Case, first: Model, zone: int, root: Array, points: Array) -> tuple[Array, Array]:
    """As `in_cell`, for points of the part in these elements of the first mesh."""
    local = _in_frame(case, first, points, _degrees(first, root))
    return micro.in_cell(cells_of(first)[zone], local)


def _phases(case: Case, first: Model, zone: int, root: Array, points: Array) -> Array:
    return micro.phases_at(cells_of(first)[zone], locate(case, first, zone, root, points)[1])


def _named(flat: Grid) -> Array:
    """A mask of the nodes of all boundaries."""
    nodes = np.concatenate([[], *flat.boundaries.values()], None).astype(int)
    return flat.share.at_nodes(flat.node_mask(nodes))


def _fitted(case: Case, first: Model, zone: int, nest: Nest, new: Array, old: Array) -> Nest:
    """With the nodes of the `new` elements moved onto the interfaces."""
    flat = nest.flat
    fixed = flat.nodes_in(old | ~np.isin(nest.root, first.zones[zone].cells)) | _named(flat)
    free = flat.nodes_in(new) & ~fixed
    free[free] = ~flat.on_surface(np.flatnonzero(free))
    moves = snapping(nest.grid(1), free, lambda x, at: _phases(case, first, zone, nest.root[at], x))
    return replace(nest, flat=replace(flat, points=flat.points + moves))


def _are_pixels(case: Case, first: Model, cell: Cell, nest: Nest, new: Array) -> bool:
    """Whether halving has put the nodes of the `new` elements on the corners of the pixels."""
    assert cell.voxels
    degrees = _degrees(first, nest.root[new]).repeat(3)
    local = _in_frame(case, first, nest.vertices(new).reshape(-1, 2), degrees)
    local /= cell.voxels.edges / cell.grid.element.degree
    return nest.flat.share.all(np.abs(local - local.round()) < CLOSE)


def _inlaid(
    case: Case, first: Model, cell: Cell, nest: Nest, new: Array, *rows: Array
) -> tuple[Nest, list[Array]]:
    """With the cell's pixels in place of the `new` elements, which go to the first rank for that.

    Also that mask and further rows, for the elements that there now are.
    """
    assert cell.voxels
    columns, pixel = [new, *rows], cell.voxels.edges / cell.grid.element.degree
    for degrees in nest.flat.share.distinct(_degrees(first, nest.root[new])):
        flat, named = nest.flat, _named(nest.flat)
        named[named] = ~flat.on_surface(np.flatnonzero(named))
        patch = columns[0] & (_degrees(first, nest.root) == degrees) & ~flat.touching(named)
        if flat.share.any(patch):
            nest, carry = nest.moved(np.where(patch, 0, flat.share.comm.rank))
            local = _in_frame(case, first, nest.grid(1).points, degrees[None])
            nest, step = nest.inlaid(carry(patch), local / pixel)
            columns = [carry(own)[step] for own in columns]
    return nest, columns


def with_phases(
    case: Case,
    first: Model,
    around: list[tuple[int, Array]],
    nest: Nest,
    phase: Array,
    parent: Array,
) -> tuple[Nest, Array, Array]:
    """Meshed `around` points of some zones: the nest, its phases, and its parents. Collective."""
    phase = phase.copy()
    for zone, points in around:
        cell, old = cells_of(first)[zone], phase != micro.HOMOGENIZED
        own = np.isin(nest.root, first.zones[zone].cells)
        new = own & ~old
        gaps = scipy.spatial.KDTree(points).query(nest.vertices(new).mean(axis=1))[0]
        # An RVE that is not reduced costs far more than the pixel that its element could be.
        fine = bool(cell.yields or cell.seams) and (
            widths(nest.vertices(new)) <= micro.meshed_width(case, cell)
        )
        new[new] = gaps <= micro.radius(cell) + fine * micro.grain(cell)
        if micro.takes_inlay(case, cell) and not _are_pixels(case, first, cell, nest, new):
            for _ in range(SEAM):
                new |= own & old & nest.flat.touching(nest.flat.nodes_in(new))
            nest, (new, phase, parent) = _inlaid(case, first, cell, nest, new, phase, parent)
        else:
            nest = _fitted(case, first, zone, nest, new, old)
        centres = nest.grid(1).points[nest.flat.cells[new]].mean(axis=1)
        phase[new] = _phases(case, first, zone, nest.root[new], centres)
    return nest, micro.without_crumbs(nest.flat, phase), parent
