"""Any grid as triangles or tetrahedra, which is what can be refined locally."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np
from scipy import sparse

from fe2frac.meshing.element import Element
from fe2frac.meshing.grid import Grid
from fe2frac.meshing.rows import is_among
from fe2frac.support.arrays import Array


def _triangles(grid: Grid) -> Array:
    """(cell, piece, corner). The diagonals alternate, so that they favour no direction."""
    edges, count = grid.facets.reshape(-1, 2).astype(np.int32), len(grid.points)
    graph = sparse.csr_array((np.ones(len(edges)), edges.T), shape=(count, count))
    starts = np.unique(sparse.csgraph.connected_components(graph, False)[1], return_index=True)[1]
    depth = sparse.csgraph.dijkstra(graph, False, starts, unweighted=True, min_only=True)
    pieces = np.array([[[0, 1, 3], [0, 3, 2]], [[0, 1, 2], [1, 3, 2]]])
    return np.asarray(pieces[depth[grid.cells[:, 0]].astype(int) % 2])


def _tetrahedra(grid: Grid) -> Array:
    """Cones from each cell's lowest node. A face is cut from its own, so that both sides agree."""
    apex, rows, pieces = grid.cells.argmin(axis=1), np.arange(len(grid.cells))[:, None], []
    for axis in range(3):
        a, b = (1 << other for other in range(3) if other != axis)
        face = (~apex & 1 << axis)[:, None] + np.array([0, a, b, a + b])
        low = face[rows[:, 0], grid.cells[rows, face].argmin(axis=1)]
        pieces += [np.column_stack([apex, low, low ^ side, low ^ a ^ b]) for side in (a, b)]
    return np.stack(pieces, axis=1)


def as_simplices(grid: Grid) -> Grid:
    """Of a linear grid, with its regions, boundaries and curved geometry."""
    if grid.element.simplex:
        return grid
    corners = _triangles(grid) if grid.dim == 2 else _tetrahedra(grid)
    element, count = Element("triangle" if grid.dim == 2 else "tetrahedron"), corners.shape[1]
    cells = np.take_along_axis(grid.cells[:, None], corners, 2).reshape(-1, grid.dim + 1)
    curved = None
    if grid.curved is not None:
        weights = element.values(Element(element.cell, 2).nodes)
        xi = weights @ grid.element.nodes[corners]
        shapes = Element(grid.element.cell, 2).values(xi.reshape(-1, grid.dim))
        curved = shapes.reshape(len(corners), -1, shapes.shape[1]) @ grid.curved
        curved = curved.reshape(len(cells), -1, grid.dim)
    regions = {k: (c[:, None] * count + np.arange(count)).ravel() for k, c in grid.regions.items()}
    cut = replace(grid, cells=cells, element=element, regions=regions, curved=curved)

    def halves(rows: Array) -> Array:
        triples = rows[:, [*itertools.combinations(range(4), 3)]].reshape(-1, 3)
        return np.asarray(triples[is_among(triples, cut.facets.reshape(-1, 3))])

    named = {k: halves(rows) if rows.shape[1] == 4 else rows for k, rows in grid.boundaries.items()}
    return replace(cut, boundaries=named)
