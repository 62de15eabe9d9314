"""Periodicity between faces whose nodes do not pair up."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from fe2frac.meshing import periodic, search
from fe2frac.meshing.grid import Grid
from fe2frac.meshing.tolerances import NEGLIGIBLE
from fe2frac.support.arrays import Array
from fe2frac.support.errors import InputError

REACH = 0.3
"""A node this near to a facet, relative to the facet's size, lies opposite it.

One outline, drawn as two polygons, differs by less: even a circle from its inscribed triangle.
"""

FINER = 2
"""A lower face with more than this many times the nodes of the upper one follows it instead.

The few nodes of a coarse follower would load a fine face like needles.
"""


def _opposite(grid: Grid, facets: Array, points: Array, side: Array) -> tuple[Array, Array, Array]:
    """The points that lie on some of these facets; their elements, and shape functions there.

    Between the lips of a slit, the facet nearer to the point's `side` is taken.
    """
    x = grid.points[grid.facets[*facets.T]]
    reach = REACH * np.linalg.norm(np.ptp(x, axis=1), axis=1)
    low, high = x.min(axis=1) - reach[:, None], x.max(axis=1) + reach[:, None]
    point, facet = search.in_boxes(points, low, high)
    distance, values = search.nearest_on_facets(grid, facets[facet], points[point])
    rank = distance + 1e-6 * np.linalg.norm(x.mean(axis=1)[facet] - side[point], axis=1)
    order = np.argsort(rank, kind="stable")
    order = order[(distance <= reach[facet])[order]]
    found, first = np.unique(point[order], return_index=True)
    return found, facets[facet[order[first]], 0], values[order[first]]


def _pruned(matrix: sparse.csr_array) -> sparse.csr_array:
    """Without negligible weights, and with rows that add up to 1."""
    matrix.data[np.abs(matrix.data) < NEGLIGIBLE] = 0
    matrix.eliminate_zeros()
    matrix.data /= np.repeat(matrix.sum(axis=1), np.diff(matrix.indptr))
    return matrix


def _follows(shift: Array, behind: Array, nodes: Array, boxed: bool) -> bool:
    """Whether the face with this shift follows the one opposite, and not the other way round."""
    own, other = (len(np.unique(nodes[(behind == s).all(axis=1)])) for s in (shift, -shift))
    # The corners of a hexagon could follow each other in a circle.
    if boxed and max(own, other) > FINER * min(own, other):
        return own > other
    return tuple(shift) > tuple(-shift)


def interpolating(grid: Grid, xi: Array, lattice: Array) -> tuple[sparse.csr_array, Array]:
    """The matrix from independent nodes to all, where faces follow the faces opposite.

    Also a mask of the nodes on either face that have no material opposite, and stay free.
    """
    count, behind = len(xi), periodic.seams(grid, xi, lattice)
    surface, nodes = np.argwhere(grid.exterior), grid.facets[grid.exterior]
    follows, alone = np.zeros((2, count), bool)
    matrix, joined = sparse.csr_array((count, count)), [np.zeros(grid.dim)]
    for shift in np.unique(behind[behind.any(axis=1)], axis=0)[::-1]:
        face = nodes[(behind == shift).all(axis=1)]
        own, first = np.unique(face, return_index=True)
        side = grid.points[face].mean(axis=1)[first // face.shape[1]]
        found, cells, values = _opposite(
            grid,
            surface[(behind == -shift).all(axis=1)],
            grid.points[own] - shift @ lattice,
            side - shift @ lattice,
        )
        alone[np.delete(own, found)] = True
        if len(found) and _follows(shift, behind, nodes, periodic.fits(xi)):
            new = ~follows[own[found]]
            rows = np.repeat(own[found[new]], values.shape[1])
            entries = values[new].ravel(), (rows, grid.cells[cells[new]].ravel())
            matrix += sparse.csr_array(entries, shape=matrix.shape)
            follows[own[found]] = True
            joined.append(shift)
    if np.linalg.matrix_rank(joined) < grid.dim:
        raise InputError(
            "the mesh cannot be periodic: along one period, its opposite faces have no material "
            'in common. Check `lattice`, or set boundary = "dirichlet"'
        )
    chained = _pruned(matrix + sparse.diags_array(1.0 * ~follows))
    for _ in range(8):  # edges and corners follow nodes that themselves follow
        if not follows[chained.indices].any():
            return sparse.csr_array(chained[:, ~follows]), alone
        chained = _pruned(chained @ chained)
    raise InputError("the mesh is too coarse for its faces to be interpolated")
